"""The rounds of a run, as rank 0 sees them: it solves some samples, measures its error, and adds more until it is met.

Each verdict is on the samples 0 to n - 1, and decides the next n. Neither depends on threads, ranks or interruptions.
"""

from __future__ import annotations

import contextlib
import dataclasses
import time

from ftkw.errors import InputError, Stopped
from ftkw.input import limits
from ftkw.method.settings import Aim
from ftkw.planning.choosing import Planned
from ftkw.running.outlook import far_aim_warning
from ftkw.running.progress import Progress
from ftkw.running.report import Report
from ftkw.running.verdict import Verdict, judge
from ftkw.running.writer import Writer
from ftkw.storage.header import Header
from ftkw.storage.output import Output
from ftkw.storage.shares import rank_share
from ftkw.storage.tasks import Tasks


class _WholeRun(Report):
    """Shows the progress of one round as that of all the samples which the aim is expected to take."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self.round_share = 1.0  # of the expected samples, that which is done at the end of this round
        self.verdict: Verdict | None = None
        self._earlier: float | None = None  # samples that earlier runs have done
        self.samples = 0

    def warn(self, text: str) -> None:
        self._report.warn(text)

    def progress(self, fraction: float, text: str, earlier: float = 0.0) -> None:
        if self._earlier is None:
            self._earlier = earlier * self.samples
        if self.verdict:
            text += f", error {self.verdict.error:.2%} so far"
        self._report.progress(fraction * self.round_share, text, self._earlier / self.samples * self.round_share)


class Rounds:
    """`aim` is None for a job whose samples are fixed. It has a single round."""

    def __init__(
        self,
        planned: Planned,
        output: Output,
        header: Header,
        aim: Aim | None,
        ranks: int,
        threads: int,
        report: Report,
    ) -> None:
        self._planned, self._output, self._aim, self._report = planned, output, aim, report
        self._ranks, self._threads = ranks, threads
        self._shown = _WholeRun(report)
        self._solving_seconds, self._solved_samples = 0.0, 0
        self._has_warned = False
        self.header = header
        self.writer: Writer | None = None  # of the round that is under way

    @property
    def verdict(self) -> Verdict | None:
        """The last one, if the run measures its error."""
        return self._shown.verdict

    def begin(self, wanted: Tasks) -> None:
        """Open the journal for the solves of the header that are still wanted."""
        planned, header, samples = self._planned, self.header, len(self.header.samples)
        expected = (self.verdict.needed or 0) if self.verdict else planned.expected_samples
        self._shown.samples, self._shown.round_share = samples, samples / max(samples, expected if self._aim else 0)
        work = dataclasses.replace(planned.plan, stages=header.stages).work(header.grid, planned.density, self._threads)
        share = rank_share(header.settings, wanted, 0, self._ranks)
        progress = Progress(
            header, wanted, share, work, self._shown, self._output.done_before, planned.costs(1).state_products
        )
        self.writer = Writer(self._output, header, wanted, self._output.begin(header), progress, self._ranks == 1)
        self._begun_at = time.monotonic()

    def end(self) -> None:
        """Fold the round into the file. Raise unless it is finished."""
        assert self.writer
        with contextlib.closing(self):
            try:
                self.writer.close()
            except Stopped as stopped:
                if self.verdict:
                    raise Stopped(f"the error is {self.verdict.error:.2%} so far; {stopped}") from None
                raise
            if not self.writer.wanted.levels.any():  # Exact states would count as the samples' time.
                self._solving_seconds += time.monotonic() - self._begun_at
                self._solved_samples += len(self.writer.wanted.samples)

    def close(self) -> None:
        if self.writer:
            self.writer.journal.close()
        self.writer = None

    def measure(self) -> Tasks | None:
        """Judge the samples so far. If more would meet the aim, add a round to the header, and return its solves."""
        if self._aim is None:
            return None
        try:
            self._shown.verdict = verdict = judge(self._output.path, self._aim)
        except InputError:  # The shells do not cover a temperature. The report at the end of the run says so.
            return None
        if verdict.is_met or verdict.needed is None:
            return None
        samples = len(self.header.samples)
        if self._solved_samples and not self._has_warned:
            pace = self._solving_seconds / self._solved_samples
            if warning := far_aim_warning(self._planned.plan.job, verdict, samples, pace):
                self._has_warned = True
                self._report.warn(warning)
        if verdict.needed > limits.SAMPLES and self._solved_samples:
            return None
        if samples >= limits.SAMPLES:
            return None
        longer = self.header.with_more_samples([min(count, limits.SAMPLES - samples) for count in verdict.more])
        self.header, wanted = self._output.outstanding(longer)
        if verdict.stage:
            self.header = dataclasses.replace(self.header, stages=(*self.header.stages, verdict.stage))
        return wanted
