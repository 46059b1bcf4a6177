"""`ftkw fit`: the line shape against temperature, for each model among some files."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ftkw.analysis.averages import Warn
from ftkw.analysis.spectra.fitting import PARAMETERS, fit_peak
from ftkw.analysis.spectra.selection import Query
from ftkw.analysis.tables.comparison import same_temperature
from ftkw.analysis.tables.contents import shared
from ftkw.analysis.tables.table import Spectra, Table, pick
from ftkw.api.reporting import new_report
from ftkw.api.result import HOW_IT_WAS_RUN, Result
from ftkw.api.sweeps.stored import in_any_files, in_result_files
from ftkw.errors import InputError
from ftkw.input.names import readable
from ftkw.input.tables.reading import holds_table, spectra_of
from ftkw.model.units import Units
from ftkw.statistics.jackknife import Estimate
from ftkw.storage.header import difference
from ftkw.storage.reading import ResultFile


@dataclass(frozen=True)
class _Curves:
    """The spectra [q, omega] of one model or table, by temperature."""

    path: Path
    phi: float
    units: Units
    about: dict[str, str]
    omega: np.ndarray
    labels: dict[int, str]  # of those that are to be fitted, by their places
    spectra: list[tuple[float, Estimate]]
    swept: dict[str, float] = field(default_factory=dict)  # the key of its sweep, with its value
    swept_unit: str = ""


def fit(
    paths: Sequence[Path],
    temperatures: list[float] | None,
    component: str | None,
    q: str | None,
    window: tuple[float, float],
    by: str | None = None,
) -> Table:
    """Return a row of line-shape parameters for each model or table, temperature and momentum.

    Result files of one model are pooled. The temperatures default to those that each file has.
    """
    rows: list[dict[str, Any]] = []
    named: dict[str, str] = {}
    keys: dict[str, str] = {}  # of sweeps, with their units
    abouts = []
    for curves in _swept_curves(paths, by, temperatures, component, q, new_report().warn):
        abouts.append({key: value for key, value in curves.about.items() if key != "quantity"})
        if (units := curves.units).energy:
            named = {"T": units.temperature_name, "gamma_f": units.energy, "epsilon_f": units.energy}
        keys |= dict.fromkeys(curves.swept, curves.swept_unit)
        for temperature, estimate in curves.spectra:
            for k in curves.labels:
                peak = fit_peak(curves.omega, estimate[k], window)
                row = {"file": readable(str(curves.path)), "phi": curves.phi, "T": temperature, "q": curves.labels[k]}
                for name, value, error in zip(PARAMETERS, peak.values, peak.errors, strict=True):
                    row |= {name: value, f"{name}_error": error}
                rows.append(curves.swept | row | {"residual": peak.residual, "status": peak.status})
    about = {"quantity": f"line shape from omega = {window[0]:g} to {window[1]:g}"} | shared(abouts)
    about = {re.sub("^unit", "spectrum's unit", key): value for key, value in about.items()}
    columns = {name: np.array([row.get(name, math.nan) for row in rows]) for name in keys | rows[0]}
    named = {key: unit for key, unit in keys.items() if unit and named} | named
    return Table(columns, named, about if any(abouts) else {})


def select_fits(fits: Table, temperatures: list[float] | None, q: str | None) -> Table:
    """Return the rows of a table of fits at these temperatures and this momentum."""
    kept = np.ones(len(fits["T"]), bool)
    if q and "q" in fits.columns:
        labels = list(dict.fromkeys(fits["q"]))
        kept &= fits["q"] == labels[pick(labels, [q])[0]]
    if temperatures:
        for temperature in temperatures:
            Units(fits.units.get("gamma_f", ""), "K" if fits.units.get("T") == "K" else "").check(temperature)
        matches = np.array([kept & same_temperature(fits["T"], t) for t in temperatures])
        if not (present := matches.any(axis=1)).all():
            raise InputError(f"-T {temperatures[present.argmin()]:g} is not in the table. Leave -T out to draw it all.")
        kept &= matches.any(axis=0)
    return replace(fits, columns={name: column[kept] for name, column in fits.columns.items()})


def _swept_curves(
    paths: Sequence[Path],
    by: str | None,
    temperatures: list[float] | None,
    component: str | None,
    q: str | None,
    warn: Warn,
) -> Iterator[_Curves]:
    """Yield the curves of the tables, each of which may be a sweep, and then those of the result files."""
    tables = list(filter(holds_table, paths))
    sweeps = [in_any_files([path], by, ("T", "q", "omega")) for path in tables]
    if result_files := [path for path in paths if path not in tables]:
        sweeps.append(in_result_files(result_files, by))
    for swept in sweeps:
        for value, (group, rows) in swept.members.items():
            if rows is None:
                all_curves = list(_from_result_files(group, temperatures, component, q, warn))
            else:
                curves = _from_table(group[0], spectra_of(rows, group[0]), temperatures, component, q, warn)
                all_curves = [replace(curves, phi=value) if str(swept.key).lower() == "model.phi" else curves]
            for curves in all_curves:
                yield curves if swept.key is None else replace(curves, swept={swept.key: value}, swept_unit=swept.unit)


def _from_result_files(
    paths: Sequence[Path], temperatures: list[float] | None, component: str | None, q: str | None, warn: Warn
) -> Iterator[_Curves]:
    models: list[tuple[dict[str, Any], list[Path]]] = []
    for path in paths:
        with ResultFile(path) as file:
            resolved = file.header.input
        same = next((group for known, group in models if not difference(known, resolved, HOW_IT_WAS_RUN)), None)
        if same:
            same.append(path)
        else:
            models.append((resolved, [path]))
    for resolved, group in models:
        with Result(group, functools.partial(_warn_of, group[0], warn)) as result:
            values, header = temperatures or result.header.temperatures, result.header
            names, about, estimates = result._labelled_estimates(values, Query(component, q))
            labels, spectra = dict(enumerate(names)), list(zip(values, estimates, strict=True))
            yield _Curves(group[0], _phi(resolved), header.units, about, header.channels.omega, labels, spectra)


def _warn_of(path: Path, warn: Warn, text: str) -> None:
    warn(f"{path}: {text}")


def _from_table(
    path: Path, table: Spectra, temperatures: list[float] | None, component: str | None, q: str | None, warn: Warn
) -> _Curves:
    """Return the curves of a table. It lacks the samples, so the errors of a fit are unknown unless it is exact."""
    if component and component.casefold() != table.about.get("component", "").casefold() and table.q != [component]:
        warn(f"--component {component} has no effect on {path}, which is a table. Give it to the command that makes it")
    if "resolution" in table.about:
        warn(f"{path} has Gaussian lines, which the fit's Lorentzian does not describe. Make it without --resolution")
    if gaps := int((~np.isfinite(table.S)).sum()):
        warn(f"{path} has {gaps} cell(s) of {table.name} without a number; the fit leaves them out")
    spectra = []
    for temperature in temperatures or table.temperatures:
        table.units.check(temperature)
        if not len(rows := np.flatnonzero(same_temperature(table.temperatures, temperature))):
            raise InputError(f"-T {temperature:g} is not in {path}. Leave -T out to fit the temperatures that it has.")
        values = table.S[min(rows, key=lambda row: table.temperatures[row] != temperature)]
        spectra.append((temperature, Estimate(values, values[None] if table.error.any() else None)))
    labels = {k: table.q[k] for k in pick(table.q, [q] if q else [])}
    return _Curves(path, math.nan, table.units, table.about, table.omega, labels, spectra)


def _phi(resolved: dict[str, Any]) -> float:
    """Return the Kitaev-Heisenberg angle atan2(K, 2J) in degrees, or NaN for any other model."""
    j, k = (resolved["model"].get(name, 0.0) for name in "JK")
    if resolved["lattice"]["kind"] != "honeycomb" or isinstance(j, list) or isinstance(k, list):
        return math.nan
    return round(math.degrees(math.atan2(k, 2 * j)) % 360, 9)
