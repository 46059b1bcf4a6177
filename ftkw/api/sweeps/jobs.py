"""The jobs of an input, and doing the same work for each: in turn, or side by side if they are small."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ftkw.analysis.tables.stacking import Swept, stacked
from ftkw.analysis.tables.table import Table
from ftkw.api.arguments import thread_count
from ftkw.api.reporting import reporting_to
from ftkw.api.sweeps.report import JobReports, reports_for
from ftkw.input.job import Job
from ftkw.input.source import KeyValues, Overrides, Source, job_of
from ftkw.input.sweep import swept_jobs
from ftkw.planning.sweeps import hardest_first, jobs_at_once, sharing_kernels
from ftkw.running.processes import can_fork, side_by_side
from ftkw.running.report import Report

Outcome = TypeVar("Outcome")
Work = Callable[[float, int, int], Outcome]  # of a value, its threads, and the number of jobs that run at once


def jobs_of(source: Source, overrides: Overrides, sweep: KeyValues | None) -> Swept[Job]:
    """Return the validated job for each value of the sweep, or the single job."""
    if sweep is None:
        return Swept.single(job_of(source, overrides))
    jobs = swept_jobs(source, overrides, sweep)
    return jobs.holding(sharing_kernels(jobs.members))


def validate_each(jobs: Swept[Job], validate: Callable[[Job], object]) -> None:
    """Let `validate` refuse any job of a sweep before the first begins. A single job is validated by its own work."""
    if jobs.key is not None:
        for value, job in jobs.members.items():
            with jobs.naming(value):
                validate(job)


def for_each(
    jobs: Swept[Job],
    values: Sequence[float],
    work: Work[Outcome],
    threads: int,
    workers: int,
    reports: JobReports,
    stop: threading.Event | None = None,
    compiles: bool = True,
) -> Iterator[tuple[float, Outcome]]:
    """Yield each value with the outcome of its work, of which `workers` run at a time.

    If the work `compiles` kernels, the first goes alone, and the others inherit them. What the API reports within
    `work` goes to `reports`.
    """
    leading = 1 if compiles else 0
    workers = min(workers, len(values) - leading) if can_fork() else 1
    alone, together = (values[:leading], values[leading:]) if workers > 1 else (values, ())

    def in_a_worker(value: float, report: Report) -> Outcome:
        report.describes = False
        with threadpool_limits(threads // workers), reporting_to(report), jobs.naming(value):
            return work(value, threads // workers, workers)

    for value in alone:
        with reporting_to(reports.of(value)), jobs.naming(value):
            outcome = work(value, threads, 1)
        reports.finish(value)
        yield value, outcome
    if together:
        for value, outcome in side_by_side(in_a_worker, together, workers, reports.of, stop or threading.Event()):
            reports.finish(value)
            yield value, outcome


def table_of_all(
    jobs: Swept[Job], table: Callable[[float, int], Table], threads: int | None, progress: bool, is_dense: bool = False
) -> Table:
    """Stack table(value, threads) of every job."""
    return stacked(jobs.holding(tables_of_all(jobs, table, threads, progress, is_dense)))


def tables_of_all(
    jobs: Swept[Job], table: Callable[[float, int], Table], threads: int | None, progress: bool, is_dense: bool
) -> dict[float, Table]:
    """Return table(value, threads) of every job. `is_dense` is for work that diagonalises."""
    threads = thread_count(threads)
    order, workers = hardest_first(jobs.members, by_width=True), jobs_at_once(jobs.members.values(), threads, is_dense)

    def work(value: float, job_threads: int, _: int) -> Table:
        return table(value, job_threads)

    with reports_for(jobs, progress) as reports:
        tables = dict(for_each(jobs, order, work, threads, workers, reports, compiles=not is_dense))
    return {value: tables[value] for value in jobs.members}


def forecast_of_all(
    jobs: Swept[Job], forecast: Callable[[Job, int], dict[str, Any]], threads: int | None
) -> dict[str, Any]:
    """Return forecast(job, threads) of every job, with what they cost together. They take turns, as each is timed."""
    validate_each(jobs, lambda job: job.checked_for_run() if job.given.spectrum else None)
    threads, order = thread_count(threads), hardest_first(jobs.members, by_width=False)

    def work(value: float, job_threads: int, _: int) -> dict[str, Any]:
        return forecast(jobs.members[value], job_threads)

    with reports_for(jobs, progress=True) as reports:
        by_value = dict(for_each(jobs, order, work, threads, 1, reports))
    forecasts = [by_value[value] for value in jobs.members]
    if jobs.key is None:
        return forecasts[0]
    summary: dict[str, Any] = {"key": jobs.key, "values": list(jobs.members), "jobs": forecasts}
    if "seconds" not in forecasts[0]:
        return summary
    workers = jobs_at_once(jobs.members.values(), threads, is_dense=False)
    return summary | {
        "threads": threads,
        "jobs_at_once": workers,
        "memory_bytes": max(each["memory_bytes"] for each in forecasts) * workers,
        "file_bytes": sum(each["file_bytes"] for each in forecasts),
        "seconds": round(sum(each["seconds"] for each in forecasts), 1),
    }
