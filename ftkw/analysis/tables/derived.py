"""The columns of `--with`, which follow from those of a table of thermodynamics."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ftkw.analysis.tables.amounts import DERIVED, amount_of
from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError
from ftkw.model.units import BOHR_MAGNETON, BOLTZMANN, IN_MEV, MOLAR_SUSCEPTIBILITY

Names = str | Iterable[str] | None


def derived_names(names: Names, is_magnetic: bool, remedy: str = "Give --direction") -> list[str]:
    """Return the distinct names in their own spelling, or refuse them. The table `is_magnetic` if it has M and chi."""
    spellings, chosen = {name.lower(): name for name in DERIVED}, []
    if not isinstance(names, str | Iterable | None):
        names = [names]
    for entry in [names] if isinstance(names, str) else names or ():
        for word in map(str.strip, str(entry).split(",")):
            if not (name := spellings.get(word.lower())):
                raise InputError(f"--with {word[:40]}: give some of {', '.join(DERIVED)}, with commas between them.")
            if name != "C_over_T" and not is_magnetic:
                raise InputError(f"--with {name}: the table has no magnetic columns. {remedy}.")
            chosen.append(name)
    return list(dict.fromkeys(chosen))


def with_derived(table: Table, names: Iterable[str], field: float | np.ndarray = math.nan) -> Table:
    """Append these columns and their errors. M/H needs the `field`, in the input's unit, and is chi where that is 0.

    For a mole, T counts in kelvin. A limit that the table cannot give, such as C/T at T = 0, is nan.
    """
    columns, units, is_molar = dict(table.columns), dict(table.units), amount_of(table) == "mole"
    t_unit, chi_unit = table.units.get("T", ""), table.units.get("susceptibility", "")
    in_mev = table["T"] * IN_MEV.get(t_unit, 1)
    t, t_unit = (in_mev / BOLTZMANN, "K") if is_molar and t_unit != "K" else (table["T"], t_unit)
    for name in names:
        source = "heat_capacity" if name == "C_over_T" else "susceptibility"
        values, errors = table[source], table.columns.get(f"{source}_error", 0 * table[source])
        is_exact = errors == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            if name == "chi_T":
                values, errors, unit = values * t, errors * t, _changed(chi_unit, f" {t_unit}")
            elif name == "inverse_chi":
                values, errors, unit = 1 / values, errors / values**2, _inverse(chi_unit)
            elif name == "mu_eff":
                curie, unit = _curie_factor(chi_unit, in_mev)
                values, errors = np.sqrt(curie * values), np.sqrt(curie * (values + errors)) - np.sqrt(curie * values)
            elif name == "M_over_H":
                factor, unit = (MOLAR_SUSCEPTIBILITY if is_molar else 1) / np.asarray(field), chi_unit
                values = np.where(field, table["magnetisation"] * factor + 0.0, values)
                errors = np.where(field, table.columns.get("magnetisation_error", 0) * abs(factor), errors)
                is_exact = errors == 0
            else:
                values, errors = values / t, errors / t
                unit = "J/(mol K^2)" if is_molar else _changed(table.units.get(source, ""), f"/{t_unit}")
        columns[name], columns[f"{name}_error"] = values, np.where(is_exact, 0.0, errors)
        if table.units and unit:
            units[name] = unit
    return replace(table, columns=columns, units=units)


def _changed(unit: str, factor: str) -> str:
    """Multiply a unit by a factor like " K" or "/K", before what it is counted for."""
    if unit == "cm^3/mol":
        return f"cm^3{factor}/mol"
    bare, per, amount = unit.partition(" per ")
    above, _, below = bare.partition("/")
    return (f"{above}{factor}/{below}".removeprefix("1 ") if below else f"{above}{factor}") + per + amount


def _inverse(unit: str) -> str:
    bare, _, amount = unit.partition(" per ")
    above, _, below = bare.partition("/")
    return f"{amount} {below}/{above}".strip().removesuffix("/1")


def _curie_factor(chi_unit: str, in_mev: np.ndarray) -> tuple[np.ndarray, str]:
    """Return what turns chi into the squared effective moment, 3 k_B T chi, and the unit of that moment."""
    bare = chi_unit.partition(" per ")[0]
    if bare in ("cm^3/mol", "mu_B/T"):
        return 3 * in_mev / BOHR_MAGNETON / (MOLAR_SUSCEPTIBILITY if bare == "cm^3/mol" else 1), "mu_B"
    return 3 * in_mev / IN_MEV.get(bare.removeprefix("1/"), 1), ""
