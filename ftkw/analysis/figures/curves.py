"""Curves with error bands: spectra, probability distributions, thermodynamics and residuals."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ftkw.analysis.figures.style import (
    caption,
    colours,
    momentum_title,
    panels,
    plain_log_ticks,
    temperature_colours,
    temperature_label,
    with_unit,
)
from ftkw.analysis.tables.amounts import amount_of
from ftkw.analysis.tables.comparison import differences, same_temperature
from ftkw.analysis.tables.contents import shared
from ftkw.analysis.tables.table import POWDER, Spectra, Table
from ftkw.errors import InputError

_THERMO_LABELS = {
    "energy": "$E$",
    "heat_capacity": "$C$",
    "entropy": "$S$",
    "z2_over_z_squared": r"$Z(2\beta)\,/\,Z(\beta)^2$",
    "magnetisation": "$M$",
    "susceptibility": r"$\chi$",
    "chi_T": r"$\chi T$",
    "inverse_chi": r"$1/\chi$",
    "mu_eff": r"$\mu_\mathrm{eff}$",
    "M_over_H": "$M/H$",
    "C_over_T": "$C/T$",
}


def band(axes: Axes, x: np.ndarray, y: np.ndarray, error: np.ndarray, colour: Any, label: str | None = None) -> None:
    axes.plot(x, y, color=colour, label=label)
    axes.fill_between(x, y - error, y + error, color=colour, alpha=0.3, linewidth=0)
    axes.margins(x=0)


def intensity_label(spectra: Spectra, k: int) -> str:
    if spectra.name == "kappa":
        return with_unit(r"$\kappa(\omega)$", spectra.unit(spectra.q[k]))
    symbol = "S" if spectra.name == "S" else r"\chi''"
    is_response = f"unit of {spectra.q[k]}".casefold() in map(str.casefold, spectra.about)
    momentum = "Q" if spectra.about.get("momenta") == POWDER else r"\mathbf{Q}"
    arguments = r"\omega" if is_response else rf"{momentum}, \omega"
    return with_unit(f"${symbol}({arguments})$", spectra.unit(spectra.q[k]))


def spectra_figure(spectra: Spectra, chosen: Sequence[int], exact: Spectra | None = None) -> Figure:
    """Draw a panel for each chosen q, with bands of one standard error and the exact curves of the same T and q."""
    figure, all_axes = panels(len(chosen))
    other = ", ".join(differences(spectra, exact, [spectra.q[k] for k in chosen])) if exact else ""
    exact_label = textwrap.fill(f"exact, with other {other}", 30).replace("$", r"\$") if other else "exact"
    for axes, k in zip(all_axes, chosen, strict=True):
        for t, colour in enumerate(temperature_colours(spectra.temperatures)):
            name = temperature_label(spectra.temperatures[t], spectra.units.temperature_name)
            band(axes, spectra.omega, spectra.S[t, k], spectra.error[t, k], colour, name)
        if exact and spectra.q[k] in exact.q:
            for temperature in spectra.temperatures:
                for values in exact.S[same_temperature(exact.temperatures, temperature), exact.q.index(spectra.q[k])]:
                    axes.plot(exact.omega, values, "k--", linewidth=0.6, label=exact_label)
        axes.set(xlabel=with_unit(r"$\omega$", spectra.units.energy), ylabel=intensity_label(spectra, k))
        axes.set(title=momentum_title(spectra, k), xlim=(spectra.omega[0], spectra.omega[-1]))
    lines = [line for axes in all_axes for line in axes.lines if line.get_label() == exact_label][:1]
    count = len(spectra.temperatures)
    all_axes[0].legend(handles=[*all_axes[0].lines[:count], *lines], ncols=1 + count // 9)
    return caption(figure, spectra.about)


def distribution_figure(table: Table) -> Figure:
    figure, (axes,) = panels(1)
    temperatures, unit = np.array(list(dict.fromkeys(table["T"]))), table.units.get("energy", "")
    for temperature, colour in zip(temperatures, temperature_colours(temperatures), strict=True):
        energy, values, errors = (table[name][table["T"] == temperature] for name in ("energy", "probability", "error"))
        label = temperature_label(temperature, table.units.get("T", ""))
        if len(energy) > 1:
            band(axes, energy, values / (energy[1] - energy[0]), errors / (energy[1] - energy[0]), colour, label)
        else:
            axes.axvline(energy[0], color=colour, label=label)
    axes.set(xlabel=with_unit("$E$", unit), ylabel=with_unit("$P(E)$", f"1/{unit}" if unit else ""), ylim=(0, None))
    axes.legend()
    return caption(figure, table.about)


def thermo_names(tables: dict[str, Table], chosen: Sequence[str]) -> list[str]:
    """Return the columns to be drawn: the chosen ones, or all that every table has."""
    first = next(iter(tables.values()))
    for label, table in tables.items():
        if amount_of(table) != amount_of(first):
            raise InputError(f"{label} is for another number of sites than the first table. Make both with one --per.")
        if (
            any(table.units.get(name) != first.units.get(name) for name in ("T", "energy"))
            and table.units
            and first.units
        ):
            raise InputError(f"{label} has other units than the first table. Draw them separately.")
    names = [name for name in _THERMO_LABELS if all(name in table.columns for table in tables.values())]
    if unknown := [name for name in chosen if name not in names]:
        raise InputError(f"--column {unknown[0]} is not in every table. Choose from: {', '.join(names)}.")
    return list(chosen) or names


def thermo_label(table: Table, name: str) -> str:
    unit = table.units.get(name, "k_B" if name in ("heat_capacity", "entropy") else "")
    return with_unit(_THERMO_LABELS[name], unit)


def thermo_figure(tables: dict[str, Table], chosen: Sequence[str] = ()) -> Figure:
    """Draw a panel for each quantity, with a curve against T for each table. The tables' names may hold formulas."""
    first, names = next(iter(tables.values())), thermo_names(tables, chosen)
    for label, table in tables.items():
        if not ((table["T"] > 0) & (table["T"] < np.inf)).any():
            raise InputError(f"{label or '-T'} has no temperature above 0 and below inf. The axis of T needs some.")
    figure, all_axes = panels(len(names), 2, (3.4, 2.2))
    for axes, name in zip(all_axes, names, strict=True):
        for (label, table), colour in zip(tables.items(), colours(len(tables)), strict=True):
            rows = [k for k in np.argsort(table["T"]) if 0 < table["T"][k] < np.inf]
            errors = table.columns.get(f"{name}_error", 0 * table[name])
            band(axes, table["T"][rows], table[name][rows], errors[rows], colour, label)
        axes.set(
            xscale="log",
            xlabel=with_unit("$T$", first.units.get("T", "")),
            ylabel=thermo_label(first, name),
        )
        if axes.get_xlim()[1] < 100 * axes.get_xlim()[0]:
            plain_log_ticks(axes.xaxis)
        axes.set_yscale("log" if name == "z2_over_z_squared" else "linear")
    if len(tables) > 1:
        all_axes[0].legend(ncols=1 + len(tables) // 9)
    return caption(figure, shared([table.about for table in tables.values()]))


def residual_figure(energies: np.ndarray, steps: np.ndarray, residuals: np.ndarray, unit: str) -> Figure:
    """Draw residuals[shell, solve, point] over steps[shell, solve], for the few shells at these energies."""
    titles = ["filter", "Green's function"][: steps.shape[1]]
    figure, all_axes = panels(len(titles))
    for solve, (axes, title) in enumerate(zip(all_axes, titles, strict=True)):
        for m, colour in enumerate(colours(len(energies))):
            x = np.linspace(1, steps[m, solve], residuals.shape[2])
            axes.semilogy(x, residuals[m, solve], color=colour, label=f"$E_m$ = {energies[m]:.3g} {unit}")
        axes.set(title=title, xlabel="BiCG step", ylabel="largest residual")
    figure.legend(handles=all_axes[0].lines, loc="outside right center")
    return figure
