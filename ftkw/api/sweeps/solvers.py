"""The two ways to thermodynamics, from typical states and by diagonalisation, with what they tell the user."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ftkw.analysis.tables.stacking import Swept
from ftkw.analysis.tables.table import Table
from ftkw.api.reporting import new_report
from ftkw.api.sweeps.thermodynamics import Solver
from ftkw.input.job import Job
from ftkw.planning.zeeman import CommutingField
from ftkw.running.report import Report
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.storage.description import describe_model


def _input_warnings(jobs: Sequence[Job]) -> list[str]:
    """Return those of the job with the strongest field, which are also those of jobs that differ in nothing else."""
    return max(jobs, key=lambda job: abs(job.field_strength)).warnings("thermo")


def sampling_solver(progress: bool, is_alone: bool) -> Solver:
    """Return that of `ftkw thermo`. Ctrl-C leaves a table only of a calculation that `is_alone`, or has all jobs."""
    from ftkw.kernels.threads import ThreadPool
    from ftkw.running.thermo import reweighted_thermodynamics, typical_thermodynamics

    def alone(job: Job, columns: ThermoColumns, threads: int) -> Table:
        with new_report(progress) as report:
            for warning in _input_warnings([job]):
                report.warn(warning)
            return typical_thermodynamics(job, columns, ThreadPool(threads), report, is_alone and not columns.is_turned)

    def reweighted(
        jobs: Swept[Job], columns: Sequence[ThermoColumns], field: CommutingField, threads: int
    ) -> list[Table]:
        survives = (is_alone or len(columns) > 1) and not columns[0].is_turned
        with new_report(progress) as report:
            for warning in _input_warnings(list(jobs.members.values())):
                report.warn(warning)
            return reweighted_thermodynamics(jobs, columns, field, ThreadPool(threads), report, survives)

    return Solver(alone, reweighted, is_dense=False)


def describe(job: Job, report: Report) -> None:
    """Report the warnings about an input, and its model."""
    for warning in _input_warnings([job]):
        report.warn(warning)
    report.note(f"model     {describe_model(job)}")


def exact_solver(describe: Callable[[Job, Report], None] = describe) -> Solver:
    """Return that of `ftkw exact --thermo`. It calls describe(job, report) after each calculation."""
    from ftkw.running.exact_thermo import exact_thermodynamics, reweighted_exact

    def alone(job: Job, columns: ThermoColumns, threads: int) -> Table:
        with new_report() as report:
            table = exact_thermodynamics(job, columns, threads, report)
            describe(job, report)
        return table

    def reweighted(
        jobs: Swept[Job], columns: Sequence[ThermoColumns], field: CommutingField, threads: int
    ) -> list[Table] | None:
        job = max(jobs.members.values(), key=lambda job: abs(job.field_strength))
        with new_report() as report:
            if tables := reweighted_exact(job, columns, field, threads, report):
                describe(job, report)
        return tables

    return Solver(alone, reweighted, is_dense=True)
