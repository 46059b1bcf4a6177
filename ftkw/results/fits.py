"""`ftkw fit`: the line shape against temperature, for each model among some files."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ftkw.analysis.averages import Warn
from ftkw.analysis.fitting import PARAMETERS, fit_peak
from ftkw.analysis.jackknife import Estimate
from ftkw.analysis.table import Table, pick
from ftkw.errors import InputError
from ftkw.model.units import Units
from ftkw.results.header import difference
from ftkw.results.reading import ResultFile, is_table
from ftkw.results.result import HOW_IT_WAS_RUN, Result
from ftkw.results.tables import read_spectra

Curves = tuple[Path, float, Units, np.ndarray, list[str], list[tuple[float, Estimate]]]


def fit_files(
    paths: Sequence[Path],
    temperatures: list[float] | None,
    component: str | None,
    q: str | None,
    window: tuple[float, float],
    warn: Warn,
) -> Table:
    """Result files of one model are pooled. Without temperatures, those that each file has."""
    rows: list[dict[str, Any]] = []
    named: dict[str, str] = {}
    for path, phi, units, omega, labels, spectra in _curves(paths, temperatures, component, warn):
        if units.energy:
            named = {"T": units.temperature_name, "gamma_f": units.energy, "epsilon_f": units.energy}
        for temperature, estimate in spectra:
            for k in pick(labels, [q] if q else []):
                fit = fit_peak(omega, estimate[k], window)
                row = {"file": str(path), "phi": phi, "T": temperature, "q": labels[k]}
                for name, value, error in zip(PARAMETERS, fit.values, fit.errors, strict=True):
                    row |= {name: value, f"{name}_error": error}
                rows.append(row | {"residual": fit.residual, "status": fit.status})
    return Table({name: np.array([row[name] for row in rows]) for name in rows[0]}, named)


def _curves(
    paths: Sequence[Path], temperatures: list[float] | None, component: str | None, warn: Warn
) -> Iterator[Curves]:
    models: list[tuple[dict[str, Any], list[Path]]] = []
    for path in paths:
        if is_table(path):
            yield _from_table(path, temperatures)
            continue
        with ResultFile(path) as file:
            settings = file.header.settings
        same = next((group for known, group in models if not difference(known, settings, HOW_IT_WAS_RUN)), None)
        if same:
            same.append(path)
        else:
            models.append((settings, [path]))
    for settings, group in models:
        with Result(group, functools.partial(_warn_of, group[0], warn)) as result:
            values, channels = temperatures or settings["sampling"]["temperatures"], result.header.channels
            spectra = list(zip(values, result.estimates(values, component), strict=True))
            yield group[0], _phi(settings), result.header.units, channels.omega, channels.select(component)[0], spectra


def _warn_of(path: Path, warn: Warn, text: str) -> None:
    warn(f"{path}: {text}")


def _from_table(path: Path, temperatures: list[float] | None) -> Curves:
    """A table does not say how its errors are correlated, so those of the fit are unknown unless it is exact."""
    table = read_spectra(path)
    spectra = []
    for temperature in temperatures or table.temperatures:
        if not len(rows := np.flatnonzero(np.isclose(table.temperatures, temperature, rtol=1e-9, atol=0))):
            raise InputError(f"-T {temperature:g} is not in {path}. Leave -T out to fit the temperatures that it has.")
        values = table.S[rows[0]]
        spectra.append((temperature, Estimate(values, values[None] if table.error.any() else None)))
    return path, math.nan, table.units, table.omega, table.q, spectra


def _phi(settings: dict[str, Any]) -> float:
    j, k = (settings["model"].get(name, 0.0) for name in "JK")
    if settings["lattice"]["kind"] != "honeycomb" or isinstance(j, list) or isinstance(k, list):
        return math.nan
    return round(math.degrees(math.atan2(k, 2 * j)) % 360, 9)
