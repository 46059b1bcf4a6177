"""The output of a running job: what it holds already, its checkpoint, and folding the one into the other."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ftkw.errors import InputError, RunError, Stopped
from ftkw.statistics.grid import Grid
from ftkw.storage.atomic import is_same_file
from ftkw.storage.claim import Claim
from ftkw.storage.header import Header, difference
from ftkw.storage.journal import JournalWriter, journal_path
from ftkw.storage.layout import FORMAT_VERSION
from ftkw.storage.reading import ResultFile, stored_header
from ftkw.storage.shares import part_share
from ftkw.storage.tasks import Tasks
from ftkw.storage.writing import write_result

# A run that is told to stop goes on reading or writing only so much, and for so long. Slurm kills it after 30 s.
_STOP_BYTES, _STOP_SECONDS = 200_000_000, 8.0
LONG_JOURNAL_BYTES = 1 << 28


def output_path(source: Path, given: Path | None, part: tuple[int, int] | None = None) -> Path:
    path = given or Path(f"{source.stem}.part-{part[0]}-of-{part[1]}.h5" if part else f"{source.stem}.h5")
    if os.path.realpath(path) == os.path.realpath(source):
        raise InputError(f"-o {path}: that is the input, which would be lost. Choose another name.")
    return path


class Output:
    """The result file and journal that a job writes, to be used while their lock is held.

    With `force`, another job's file stays until a finished result takes its place.
    """

    def __init__(
        self,
        path: Path,
        resolved: dict[str, Any],
        part: str,
        force: bool,
        claim: Claim | None = None,
        stop: threading.Event | None = None,
    ) -> None:
        """Once `stop` is set, reading and folding raise Stopped unless they are quick. Nothing is lost by that."""
        self.path, self._claim, self._stop = path, claim, stop or threading.Event()
        self.done_before = 0  # shells
        self._journal: os.stat_result | None = None  # of the one that this run appends to
        self.grid: Grid | None = None  # of this job's earlier run
        self.is_current = False  # the file alone holds all that is known, and lists every sample
        self._foreign, self._kept = False, 0
        self._takes_journal = False  # whether the file can stay as it is while a new journal adds to it
        if os.path.exists(path) and os.path.getsize(path):
            try:
                stored = stored_header(path)
                _check_same_job(path, stored, resolved, part)
                self.grid = stored.grid
            except InputError as error:
                if not force:
                    raise InputError(f"{error} To replace it, give --force; to keep it, another -o.") from None
                self._foreign = True

    def read(self, header: Header) -> ResultFile:
        """Open all that the job has so far, also while the file itself still holds another job."""
        file = ResultFile(self.path, None if self.grid else header, attend=self._watch())
        if file.is_evened and not header.part:  # A sample has another random vector now, and two must not mix.
            file.forget_incomplete_samples()
        return file

    def _watch(self) -> Callable[[], None]:
        """Return a function that raises Stopped if the run is to stop, and the work in hand is not quick."""
        is_large, deadline = sum(self._sizes()) > _STOP_BYTES, math.inf

        def attend() -> None:
            nonlocal deadline
            if self._stop.is_set():
                deadline = min(deadline, time.monotonic() + _STOP_SECONDS)
                if is_large or time.monotonic() > deadline:
                    raise Stopped(f"{self.path} and its journal hold all that is done; the same command resumes")

        return attend

    def _sizes(self) -> tuple[int, int]:
        """Return the bytes of this job's file and of the journal."""
        file, journal = (os.path.getsize(p) if os.path.exists(p) else 0 for p in (self.path, journal_path(self.path)))
        return 0 if self._foreign else file, journal

    def has_long_journal(self, header: Header) -> bool:
        """Whether folding would now save much room. With twice the file's size, all folds together stay cheap."""
        file, journal = self._sizes()
        can_shrink = not self._foreign and len(header.samples) > header.walk.bins
        return can_shrink and journal > max(LONG_JOURNAL_BYTES, 2 * file)

    def outstanding(self, header: Header, keeps_round: bool = False) -> tuple[Header, Tasks]:
        """Return the header with which the job goes on, and the work that is left of it or of its part.

        That header has the stored walk, stages, pauses and exact states, and any further samples that have been begun.
        With `keeps_round` it has all samples that the file lists, which are the round in progress.
        """
        with self.read(header) as old:
            begun = [old.header.samples[s][1] for s in old.computed(old.header).samples]
            count = max(len(header.samples), max(begun, default=0) + 1, len(old.header.samples) if keeps_round else 0)
            samples = [(header.samples[0][0], n) for n in range(count)]
            walk, stages, states = old.header.walk, old.header.stages, old.header.states or header.states
            pauses = tuple(sorted({*old.header.pauses, *header.pauses}))
            header = dataclasses.replace(
                header, samples=samples, walk=walk, stages=stages, states=states, pauses=pauses
            )
            work = old.outstanding(header) & part_share(header)
            self.done_before = int((old.computed(header).shells & ~work.shells).sum())
            is_like = (old.format_version, old.header.solves, old.header.level_count) == (
                FORMAT_VERSION,
                header.solves,
                header.level_count,
            )
            self._takes_journal = bool(self.grid) and not old.journal and is_like
            self._kept = old.journal.end if old.journal else 0
            is_unchanged = (old.header.samples, old.header.aim) == (header.samples, header.aim)
            self.is_current = bool(self.grid) and not old.journal and is_unchanged
        return header, work

    def begin(self, header: Header) -> JournalWriter:
        """Open the journal. The file is written first only if it is new, of an older format, or has a journal."""
        if not self._takes_journal:
            self.fold(header, finished=False)
        self.check_alone()
        keep = self._kept if self._foreign else 0
        if not keep:  # a job that still has the old one open must not write into the new one
            journal_path(self.path).unlink(missing_ok=True)
        journal = JournalWriter(self.path, header, keep)
        self._journal = os.stat(journal_path(self.path))
        return journal

    def fold_and_go_on(self, header: Header, journal: JournalWriter) -> None:
        """Fold the journal within a run, and begin an empty one."""
        if not self._foreign:
            self.fold(header, finished=False)
            journal.begin_again(header)
            self._journal = os.stat(journal_path(self.path))

    def check_alone(self) -> None:
        """Raises if another job has begun to write this output."""
        if self._claim is not None:
            self._claim.check()
        if self._journal and not is_same_file(journal_path(self.path), self._journal):
            raise self._disturbed("its checkpoint was removed or replaced")

    def _disturbed(self, sign: str) -> RunError:
        return RunError(
            f"this run could not finish {self.path}: {sign}, probably by another job with the same output. "
            "Let that one end and repeat the command, or choose another -o."
        )

    def fold(self, header: Header, finished: bool) -> None:
        """Move the shells of the journal into the result file, and remove the journal."""
        if finished or not self._foreign:
            self.check_alone()
            with self.read(header) as old:
                if not _is_of(old, header):
                    raise self._disturbed("it was replaced")
                write_result(self.path, header, [old], keeps_order=True, attend=old.attend)
            self.check_alone()
            journal_path(self.path).unlink(missing_ok=True)
            self.grid, self._journal, self._foreign = header.grid, None, False
        if finished and not self._is_whole(header):
            raise self._disturbed("shells that it computed were lost")

    def _is_whole(self, header: Header) -> bool:
        """Whether the file that now has the output's name holds all of this job, without any checkpoint."""
        with contextlib.suppress(InputError), ResultFile(self.path) as file:
            if _is_of(file, header) and file.header.samples == header.samples and not file.journal:
                return not file.left
        return False


def _is_of(file: ResultFile, header: Header) -> bool:
    stored = file.header
    return (stored.grid, stored.part) == (header.grid, header.part) and not difference(stored.input, header.input)


def _check_same_job(path: Path, header: Header, resolved: dict[str, Any], part: str) -> None:
    change = difference(header.input, resolved)
    if len({seed for seed, _ in header.samples}) > 1:
        change = "its samples have several seeds"
    elif header.part != part:
        change = f"it is {f'part {header.part}' if header.part else 'a whole job'}, not {part or 'a whole job'}"
    elif part and (samples := header.input["sampling"]["samples"]) != resolved["sampling"]["samples"]:
        change = f"it is a part of {samples} samples, and another number divides the work differently"
    if change:
        raise InputError(f"{path} holds another job: {change}.")
