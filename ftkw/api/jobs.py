"""Computing the shells of one job, alone or on several ranks.

The solvers are imported only once the input has been read, so that a mistake in it is reported at once.
"""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from ftkw.api.arguments import PathLike, thread_count
from ftkw.api.reporting import new_report
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.input.source import Overrides, Source, job_of
from ftkw.running.agreement import require_one_program
from ftkw.running.binding import report_threads
from ftkw.running.ranks import MpiRanks, Ranks
from ftkw.running.report import Report
from ftkw.storage.shares import parse_part


def start_ranks(mpi: bool) -> Ranks:
    """Return the processes that share a job: those of MPI, which this starts, or only this one."""
    return MpiRanks() if mpi else Ranks()


def run_on(
    ranks: Ranks,
    source: Source | Job,
    output: PathLike | None,
    *,
    overrides: Overrides,
    threads: int | None,
    force: bool,
    progress: bool = True,
    part: str | None = None,
    stop: threading.Event | None = None,
    warnings: Sequence[str] = (),
) -> Path:
    """Do `run` on every rank, for the whole job or its `part` "I/N". Setting `stop` ends it with Stopped.

    `warnings` are about the caller's own arguments. Like everything else, only rank 0 reports them.
    """
    with ranks.aborting(), new_report(progress) as display:
        require_one_program(ranks)
        report = Report() if ranks.rank else display
        for warning in warnings:
            report.warn(warning)
        job = ranks.together(lambda: job_of(source, overrides).checked_for_run())
        share = ranks.together(lambda: None if part is None else parse_part(part))
        from ftkw.kernels.threads import ThreadPool
        from ftkw.running.accuracy import report_accuracy, report_split_level, report_verdict
        from ftkw.running.run import run_job

        pool = ThreadPool(thread_count(threads, ranks.sharing_cores, ranks.sharing_node))
        pool.stop = stop or pool.stop
        path = ranks.together(lambda: _output_path(source, output, share))
        if not isinstance(source, Job):  # a sweep has done so for all its jobs
            report_threads(ranks, pool.threads, bool(threads), report)
        verdict = run_job(job, path, pool, ranks, report, force, share)
        if verdict:
            report_verdict(verdict, report)
        elif (job.given.sampling.error or job.given.solver.sketch) and not (share or ranks.rank):
            report_accuracy(path, report)
        if 0 in job.temperatures and not (job.settings.span or share or ranks.rank):
            report_split_level(path, report)
    return path


def _output_path(source: Source | Job, output: PathLike | None, part: tuple[int, int] | None) -> Path:
    from ftkw.storage.output import output_path

    if not isinstance(source, Mapping | Job):
        return output_path(Path(source), None if output is None else Path(output), part)
    if output is None:
        raise InputError('output is missing. Name the result file, like run(job, "job.h5"), or use compute(job).')
    return Path(output)
