"""The thermodynamics of all jobs of a call: in one calculation where that is possible, and for powders in a field."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ftkw.analysis.tables.derived import Names
from ftkw.analysis.tables.stacking import Swept, stacked
from ftkw.analysis.tables.table import Table
from ftkw.api.arguments import Direction, direction_text, thread_count
from ftkw.api.reporting import new_report, reporting_to
from ftkw.api.sweeps.jobs import tables_of_all
from ftkw.input.job import Job
from ftkw.method.exact.diagonalisation import TINY
from ftkw.planning.sweeps import directions
from ftkw.planning.zeeman import CommutingField, commuting_field
from ftkw.running.powder import field_directions, powder_tables
from ftkw.running.report import Report
from ftkw.running.thermo_columns import ThermoColumns, is_powder

_FIELD_KEY = re.compile(r"model\.field(_strength|-strength|\[[0-9]])", re.IGNORECASE)


@dataclass(frozen=True)
class Solver:
    """One of the two ways to thermodynamics. Each function gives totals for the cluster, and is told its threads."""

    alone: Callable[[Job, ThermoColumns, int], Table]
    reweighted: Callable[[Swept[Job], Sequence[ThermoColumns], CommutingField, int], list[Table] | None]  # or declines
    is_dense: bool  # whether it diagonalises


def sweeps_the_field(jobs: Swept[Job]) -> bool:
    """Tell whether the jobs differ in nothing but their field."""
    return jobs.key is None or bool(_FIELD_KEY.fullmatch(jobs.key))


def columns_of(jobs: Swept[Job], temperatures: Sequence[float], direction: Direction) -> dict[float, ThermoColumns]:
    """Check the direction for each job. If any job has a field, all get the magnetic columns."""
    along = dict.fromkeys(jobs.members, direction_text(direction))
    if direction is None and len(jobs.members) > 1:
        along = directions(jobs.members)
    columns = {}
    for value, job in jobs.members.items():
        with jobs.naming(value):
            columns[value] = ThermoColumns(job, temperatures, along[value])
    return columns


def shared_field(jobs: Swept[Job], columns: Sequence[ThermoColumns]) -> CommutingField | str:
    """Return the fields of all jobs if they only reweight one calculation, or else the reason why they do not."""
    first = columns[0].directions
    if len(first) != 1:
        return "no one direction is given"
    if any(np.abs(each.directions[0] - first[0]).max() > 1e-12 for each in columns):
        return "the field turns"
    return commuting_field([job.magnet for job in jobs.members.values()], first[0])


def thermodynamics_of_all(
    jobs: Swept[Job],
    solver: Solver,
    temperatures: Sequence[float],
    direction: Direction,
    per: str | None,
    with_columns: Names,
    threads: int | None,
    progress: bool,
) -> Table:
    """Return the table of `ftkw thermo` or of `ftkw exact --thermo`."""
    columns = columns_of(jobs, temperatures, direction)
    for each in columns.values():
        each.check(per, with_columns)
    if is_powder(direction_text(direction)):
        totals = _powder(jobs, solver, columns, threads, progress)
    else:
        totals = _totals(jobs, solver, columns, threads, progress)
    return stacked(jobs.holding({v: columns[v].finished(totals[v], per, with_columns) for v in jobs.members}))


def _totals(
    jobs: Swept[Job], solver: Solver, columns: dict[float, ThermoColumns], threads: int | None, progress: bool
) -> dict[float, Table]:
    def together(some: Swept[Job], some_threads: int) -> list[Table] | None:
        own = [columns[value] for value in some.members]
        field = shared_field(some, own)
        return None if isinstance(field, str) else solver.reweighted(some, own, field, some_threads)

    if len(jobs.members) > 1 and sweeps_the_field(jobs) and (tables := together(jobs, thread_count(threads))):
        return dict(zip(jobs.members, tables, strict=True))

    def table(value: float, job_threads: int) -> Table:
        job = jobs.members[value]
        tables = together(Swept({value: job}, None), job_threads)
        return tables[0] if tables else solver.alone(job, columns[value], job_threads)

    return tables_of_all(jobs, table, threads, progress, solver.is_dense)


def _powder(
    jobs: Swept[Job], solver: Solver, columns: dict[float, ThermoColumns], threads: int | None, progress: bool
) -> dict[float, Table]:
    """Without a field, three axes give the powder exactly. An isotropic model needs only one."""
    members = list(jobs.members.values())
    symmetries = [field_directions(job) for job in (members[:1] if sweeps_the_field(jobs) else members)]
    if not (any(job.magnet.field.any() for job in members) or all(each.is_isotropic for each in symmetries)):
        return _totals(jobs, solver, columns, threads, progress)
    if solver.is_dense and all(job.magnet.cluster.multiplets.states <= TINY for job in members):
        threads = 1  # Starting processes for each direction would take longer than its jobs.
    with new_report(progress) as display:
        report = _Once(display, is_alone=all(each.is_isotropic for each in symmetries))

        def along(turned: list[Job], direction: np.ndarray) -> list[Table]:
            some = jobs.holding(dict(zip(jobs.members, turned, strict=True)))
            with reporting_to(report):
                tables = _totals(
                    some, solver, {v: each.along(direction) for v, each in columns.items()}, threads, progress
                )
            report.describes = False
            return [tables[value] for value in jobs.members]

        aim = None if solver.is_dense else members[0].given.sampling.error
        return dict(zip(jobs.members, powder_tables(members, symmetries, along, aim and aim / 2, display), strict=True))


class _Once(Report):
    """Passes on the notes of the first direction, and each warning once."""

    def __init__(self, display: Report, is_alone: bool) -> None:
        self._display, self._is_alone = display, is_alone
        self._warned: set[str] = set()

    def note(self, text: str) -> None:
        if self.describes:
            self._display.note(text)

    def warn(self, text: str) -> None:
        if (kind := re.sub(r"[0-9.]+", "", text)) not in self._warned:
            self._warned.add(kind)
            self._display.warn(text)

    def progress(self, fraction: float, text: str, earlier: float = 0.0) -> None:
        if self._is_alone:
            self._display.progress(fraction, text, earlier)
