"""The object that `ftkw.exact` returns."""

from __future__ import annotations

import contextlib
from typing import Any

from ftkw.analysis.averages import Temperatures, listed
from ftkw.analysis.tables.derived import Names
from ftkw.analysis.tables.stacking import Swept
from ftkw.analysis.tables.table import Table
from ftkw.api.arguments import Direction
from ftkw.api.reporting import reporting_to
from ftkw.api.sweeps.solvers import exact_solver
from ftkw.api.sweeps.thermodynamics import thermodynamics_of_all
from ftkw.input.job import Job
from ftkw.method.exact.lehmann import Averages
from ftkw.running.exact import Canonical
from ftkw.running.report import Report
from ftkw.storage.description import describe_model


class Exact(Canonical, contextlib.AbstractContextManager):
    """The canonical averages of one input. It holds no file, and allows `with` only to stand in for a `Result`."""

    def __init__(self, job: Job, threads: int, report: Report) -> None:
        super().__init__(job, threads, report.warn, report.progress)
        self._report = report
        self._warned: set[str] = set()

    def __exit__(self, *_: object) -> None:
        pass

    def __repr__(self) -> str:
        return f"<ftkw.exact: {describe_model(self._job)}>"

    @property
    def input(self) -> dict[str, Any]:
        """The input with every default filled in."""
        return self._job.resolved_magnet() if self._job.given.spectrum is None else self._job.resolved()

    def thermodynamics(
        self,
        temperatures: Temperatures,
        direction: Direction = None,
        *,
        per: str | None = None,
        with_columns: Names = None,
    ) -> Table:
        """The columns of `ftkw.thermo`, from Z = sum_n exp(-E_n/T) over all levels. The input needs no [spectrum].

        >>> print(ftkw.exact(dimer).thermodynamics([0, float("inf")])["entropy"].round(4))
        [0.     1.3863]
        """
        solver, jobs = exact_solver(lambda *_: None), Swept.single(self._job)
        with reporting_to(self._report):
            table = thermodynamics_of_all(
                jobs, solver, listed(temperatures), direction, per, with_columns, self._threads, True
            )
        self._describe("thermo")
        return table

    def _diagonalise(self, temperatures: list[float]) -> list[Averages]:
        averages = super()._diagonalise(temperatures)
        self._describe("spectra")
        return averages

    def _describe(self, use: str) -> None:
        """Report the model, and once each warning about its input."""
        for warning in self._job.warnings(use):
            if warning not in self._warned:
                self._warned.add(warning)
                self._warn(warning)
        self._report.note(f"model     {describe_model(self._job)}")
