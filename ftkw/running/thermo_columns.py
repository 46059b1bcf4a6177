"""What `ftkw thermo` and `ftkw exact --thermo` share: the directions of the moment, and the table."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ftkw.analysis.tables.amounts import check_per, per_amount
from ftkw.analysis.tables.contents import Contents, numbers
from ftkw.analysis.tables.derived import Names, derived_names, with_derived
from ftkw.analysis.tables.table import Table
from ftkw.analysis.thermodynamics import powder_average, thermo_table
from ftkw.input.job import Job
from ftkw.statistics.jackknife import Estimate

POWDER = "all directions of a powder"


def is_powder(text: str | None) -> bool:
    return text is not None and text.strip().lower() == "powder"


class ThermoColumns:
    """The temperatures and the directions of a table of thermodynamics."""

    def __init__(self, job: Job, temperatures: Sequence[float], direction: str | None) -> None:
        self.temperatures, self._units = temperatures, job.magnet.units
        self.betas = np.array([self._units.beta(t) for t in temperatures])
        self.directions = _directions(job, direction)
        self._contents = Contents(job.resolved_magnet(), job.magnet.cluster.sites)
        self.is_turned = False  # whether they are for one direction of a powder
        self._described: dict[str, str] = {}
        self._field = job.field_strength  # by which M/H divides
        if len(self.directions) == 1:
            self._field = math.copysign(self._field, self.directions[0] @ job.magnet.field + 0.0)

    def along(self, direction: np.ndarray) -> ThermoColumns:
        """Return the same columns for one direction of a powder."""
        self._described = self._described or self._contents.thermodynamics(Table({}), direction=POWDER).about
        other = copy.copy(self)
        other.directions, other.is_turned = [direction], True
        return other

    def check(self, per: str | None, with_columns: Names) -> None:
        """Refuse an amount or further columns that this table cannot give."""
        check_per(per, self._units, bool(self.directions))
        derived_names(with_columns, bool(self.directions))

    def table(self, thermals: Sequence[Estimate], magnetics: Sequence[Sequence[Estimate]]) -> Table:
        """Tabulate the totals from thermals[temperature], and M and chi as magnetics[temperature][direction]."""
        averaged = [powder_average(along) if len(along) > 1 else along[0] for along in magnetics if along]
        table = thermo_table(self.temperatures, self._units, thermals, averaged)
        if self.is_turned:
            return replace(table, about=self._described)
        return self._contents.thermodynamics(table, **self._about())

    def finished(self, totals: Table, per: str | None, with_columns: Names) -> Table:
        """Convert a table of totals to an amount, and append the further columns."""
        return with_derived(per_amount(totals, per), derived_names(with_columns, True), self._field)

    def _about(self) -> dict[str, str]:
        if len(self.directions) != 1:
            return {"direction": POWDER} if self.directions else {}
        return {"direction": f"{numbers(self.directions[0].round(4).tolist())} in spin axes".replace(",", "")}


def _directions(job: Job, text: str | None) -> list[np.ndarray]:
    """Return the unit vectors along which the moment is taken: none, one, or for a powder in no field three."""
    magnet, model = job.magnet, job.given.model
    if is_powder(text):
        return list(np.eye(3))
    if text is None and model.field and model.field_strength is not None:  # also where that is 0 or negative
        text = ",".join(map(repr, model.field))
    along = magnet.direction(text)
    return [] if along is None else [along]
