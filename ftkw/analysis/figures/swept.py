"""Figures of a sweep: thermodynamics against the swept key, and spectra as curves or as a map over it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftkw.analysis.figures.curves import band, intensity_label, thermo_figure, thermo_label, thermo_names
from ftkw.analysis.figures.style import (
    INTENSITY,
    MOST_PANELS,
    caption,
    cell_edges,
    colours,
    key_label,
    momentum_title,
    panels,
    temperature_label,
    value_label,
    with_unit,
)
from ftkw.analysis.tables.contents import shared
from ftkw.analysis.tables.stacking import unstacked
from ftkw.analysis.tables.table import Spectra, Table
from ftkw.errors import InputError


def swept_thermo_figure(tables: dict[str, Table], key: str, against: str | None, chosen: Sequence[str]) -> Figure:
    """Draw thermodynamics against T or the key, by default against the one that has more values."""
    if against and against.casefold() not in ("t", key.casefold()):
        raise InputError(f"--against {against}: give T or {key}.")
    first = next(iter(tables.values()))
    names = {label: f"{label}, " if len(tables) > 1 else "" for label in tables}
    if not against:
        against = key if len(np.unique(first[key])) >= len(np.unique(first["T"])) else "T"
    if against.casefold() != "t":
        curves = {
            names[label] + temperature_label(t, table.units.get("T", "")): rows
            for label, table in tables.items()
            for t, rows in unstacked(table, "T").items()
        }
        return _thermo_against_key(curves, key, chosen)
    curves = {
        names[label] + value_label(key, value, table.units.get(key, "")): rows
        for label, table in tables.items()
        for value, rows in unstacked(table, key).items()
    }
    return thermo_figure(curves, chosen)


def _thermo_against_key(curves: dict[str, Table], key: str, chosen: Sequence[str]) -> Figure:
    first, names = next(iter(curves.values())), thermo_names(curves, chosen)
    figure, all_axes = panels(len(names), 2, (3.4, 2.2))
    for axes, name in zip(all_axes, names, strict=True):
        for (label, table), colour in zip(curves.items(), colours(len(curves)), strict=True):
            rows, errors = np.argsort(table[key]), table.columns.get(f"{name}_error", 0 * table[name])
            band(axes, table[key][rows], table[name][rows], errors[rows], colour, label)
            axes.lines[-1].set(marker=".", clip_on=False)
        axes.set(xlabel=key_label(key, first.units.get(key, "")), ylabel=thermo_label(first, name))
        axes.set_yscale("log" if name == "z2_over_z_squared" else "linear")
    all_axes[0].legend(ncols=1 + len(curves) // 9)
    return caption(figure, shared([table.about for table in curves.values()]))


def thermo_map(table: Table, key: str, chosen: Sequence[str]) -> Figure:
    """Draw each quantity as colours over the key and T, with one cell for each row of the table."""
    is_shown = (table["T"] > 0) & np.isfinite(table["T"]) & np.isfinite(table[key])
    (values, across), (temperatures, up) = (
        np.unique(table[name][is_shown], return_inverse=True) for name in (key, "T")
    )
    if min(len(values), len(temperatures)) < 2:
        raise InputError(
            f"--map needs two or more values of {key}, and of T above 0. Without it the table is drawn as curves."
        )
    names = [name for name in thermo_names({"": table}, chosen) if chosen or name != "z2_over_z_squared"]
    is_logarithmic = np.ptp(np.diff(np.log(temperatures))) < np.ptp(np.diff(temperatures)) / temperatures.mean()
    edges = np.exp(cell_edges(np.log(temperatures))) if is_logarithmic else cell_edges(temperatures)
    figure, all_axes = panels(len(names), 2, (3.6, 2.5))
    for axes, name in zip(all_axes, names, strict=True):
        cells = np.full((len(temperatures), len(values)), np.nan)
        cells[up, across] = table[name][is_shown]
        mesh = axes.pcolormesh(cell_edges(values), edges, np.ma.masked_invalid(cells), cmap=INTENSITY, rasterized=True)
        axes.set(xlabel=key_label(key, table.units.get(key, "")), ylabel=with_unit("$T$", table.units.get("T", "")))
        axes.set_yscale("log" if is_logarithmic else "linear")
        figure.colorbar(mesh, label=thermo_label(table, name))
    return caption(figure, table.about)


def _panels(spectra: Sequence[Spectra], key: str, chosen: Sequence[int]) -> tuple[Figure, list[tuple[Axes, int, int]]]:
    """Make a panel for each temperature t and chosen momentum k, as (axes, t, k)."""
    first = spectra[0]
    if any(each.q != first.q or each.temperatures.tolist() != first.temperatures.tolist() for each in spectra):
        raise InputError(f"the temperatures or momenta change with {key}. Give -T, or draw each job by itself.")
    places = list(itertools.product(range(len(first.temperatures)), chosen))
    if len(places) > MOST_PANELS:
        raise InputError(f"{len(places)} spectra for each {key} are over {MOST_PANELS} panels. Give fewer -T or --q.")
    figure, all_axes = panels(len(places))
    for axes, (t, k) in zip(all_axes, places, strict=True):
        temperature = temperature_label(first.temperatures[t], first.units.temperature_name)
        axes.set(title=f"{momentum_title(first, k)}, {temperature}")
        axes.set(xlabel=with_unit(r"$\omega$", first.units.energy))
    about = {name: text for name, text in shared([each.about for each in spectra]).items() if " or " not in text}
    return caption(figure, about), [(axes, t, k) for axes, (t, k) in zip(all_axes, places, strict=True)]


def swept_spectra(by_value: Mapping[float, Spectra], key: str, unit: str, chosen: Sequence[int]) -> Figure:
    """Draw a curve for each value, with its band of one standard error."""
    figure, places = _panels(list(by_value.values()), key, chosen)
    for axes, t, k in places:
        for (value, spectra), colour in zip(by_value.items(), colours(len(by_value)), strict=True):
            band(axes, spectra.omega, spectra.S[t, k], spectra.error[t, k], colour, value_label(key, value, unit))
            axes.set(ylabel=intensity_label(spectra, k))
    places[0][0].legend(ncols=1 + len(by_value) // 9)
    return figure


def swept_map(by_value: Mapping[float, Spectra], key: str, unit: str, chosen: Sequence[int]) -> Figure:
    """Draw one stripe for each value. Nothing is interpolated between them."""
    values, spectra = np.array(list(by_value)), list(by_value.values())
    if len(values) < 2 or not np.isfinite(values).all():
        raise InputError(f"a map needs two or more finite values of {key}. `ftkw plot spectra` draws any.")
    figure, places = _panels(spectra, key, chosen)
    for axes, t, k in places:
        lowest, highest = (pick([pick(each.S[t, k]) for each in spectra]) for pick in (np.nanmin, np.nanmax))
        scale = (0, highest) if lowest > -0.05 * highest else (lowest, highest)
        for each, edges in zip(spectra, _stripes(values), strict=True):
            mesh = axes.pcolormesh(cell_edges(each.omega), edges, each.S[t, k][None], cmap=INTENSITY, rasterized=True)
            mesh.set_clim(*scale)
        axes.set(ylabel=key_label(key, unit))
        figure.colorbar(mesh, label=intensity_label(spectra[0], k))
    return figure


def _stripes(values: np.ndarray) -> Iterator[tuple[float, float]]:
    """Return the edges of each stripe. The first and the last are as wide outwards as inwards."""
    edges = cell_edges(values)
    edges[[0, -1]] += edges[[0, -1]] - edges[[1, -2]]
    return itertools.pairwise(edges)
