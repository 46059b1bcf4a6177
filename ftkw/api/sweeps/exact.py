"""The results of diagonalising one or more jobs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ftkw.analysis.averages import Temperatures, listed
from ftkw.analysis.tables.derived import Names
from ftkw.analysis.tables.stacking import Swept
from ftkw.analysis.tables.table import Table
from ftkw.api.arguments import Direction, thread_count
from ftkw.api.exact import Exact
from ftkw.api.reporting import new_report
from ftkw.api.sweeps.jobs import table_of_all, validate_each
from ftkw.api.sweeps.solvers import exact_solver
from ftkw.api.sweeps.sweep import Sweep
from ftkw.api.sweeps.thermodynamics import thermodynamics_of_all
from ftkw.errors import InputError
from ftkw.input.job import Job


class ExactSweep(Sweep):
    """A sweep whose jobs are diagonalised whenever a table is asked for."""

    def __init__(self, jobs: Swept[Job], threads: int | None) -> None:
        super().__init__(jobs)
        self._threads = threads

    def __getitem__(self, value: float) -> Exact:
        return _exact(self._swept.members[value], self._threads)

    def _table(self, read: Callable[[Exact], Table]) -> Table:
        validate_each(self._swept, lambda job: job.spectrum if job.given.spectrum else None)

        def table(value: float, threads: int) -> Table:
            return read(_exact(self._swept.members[value], threads))

        return table_of_all(self._swept, table, self._threads, progress=True, is_dense=True)

    def distribution(self, temperatures: Temperatures, *arguments: Any, **keywords: Any) -> Table:
        raise InputError("exact results have no distribution. Use compute or run.")

    def thermodynamics(  # type: ignore[override]
        self,
        temperatures: Temperatures,
        direction: Direction = None,
        *,
        per: str | None = None,
        with_columns: Names = None,
    ) -> Table:
        """Return the thermodynamics for every value. If any job has a field, all have the magnetic columns."""
        return thermodynamics_of_all(
            self._swept,
            exact_solver(),
            listed(temperatures),
            direction,
            per,
            with_columns,
            self._threads,
            progress=True,
        )


def _exact(job: Job, threads: int | None) -> Exact:
    return Exact(job, thread_count(threads), new_report())
