"""Thermodynamics for one site or for a mole of formula units, from the totals for the cluster."""

from __future__ import annotations

from dataclasses import replace

from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError
from ftkw.model.units import GAS_CONSTANT, MOLAR_SUSCEPTIBILITY, Units

DERIVED = ("chi_T", "inverse_chi", "mu_eff", "M_over_H", "C_over_T")  # the columns of `--with`
_EXTENSIVE = ("energy", "heat_capacity", "entropy", "log_z", "magnetisation", "susceptibility")


def check_per(per: str | None, units: Units, magnetic: bool) -> None:
    """Refuse an amount that these units do not give. `magnetic` says whether the table has the magnetic columns."""
    if per not in (None, "site", "mole"):
        raise InputError(f'per = {per!r:.40}: give "site" or "mole", or None for the whole cluster.')
    if per == "mole" and not units.energy:
        raise InputError(
            '--per mole needs physical units. Use an input with units.energy = "meV" or "K", or give --per site.'
        )
    if per == "mole" and magnetic and not units.field:
        raise InputError(
            '--per mole needs the field in tesla for its magnetic columns. Use an input with units.field = "T", in '
            "which any model.field is in tesla, or give --per site."
        )


def amount_of(table: Table) -> str | None:
    """Return the `per` with which a table was made. One that has lost its `about` may still say so in its units."""
    if stated := table.about.get("per"):
        return stated
    energy_unit = table.units.get("energy", "")
    if energy_unit == "J/mol":
        return "mole"
    return "site" if "per site" in energy_unit else None


def per_amount(table: Table, per: str | None, name: str = "this table") -> Table:
    """Convert a table of thermodynamics to a "site" or a "mole". With None it stays as it is."""
    if per is None or per == amount_of(table):
        return table
    if amount_of(table) or not table.about.get("sites", "").isdigit():
        reason = f"is per {amount_of(table)} already" if amount_of(table) else "does not state one number of sites"
        raise InputError(f"--per {per}: {name} {reason}. Give --per {per} to the command that makes it.")
    units = Units(table.units.get("energy", ""), field="T" if table.units.get("magnetisation") == "mu_B" else "")
    check_per(per, units, "susceptibility" in table.columns)
    scales = {key: (1.0, f"{table.units.get(key, '1')} per site") for key in _EXTENSIVE}
    if per == "mole":
        scales |= {
            "energy": (GAS_CONSTANT / units.boltzmann, "J/mol"),
            "heat_capacity": (GAS_CONSTANT, "J/(mol K)"),
            "entropy": (GAS_CONSTANT, "J/(mol K)"),
            "susceptibility": (MOLAR_SUSCEPTIBILITY, "cm^3/mol"),
        }
    formula = table.about.get("sites per formula", "1") if per == "mole" else "1"
    if not formula.isdigit() or int(formula) < 1:
        raise InputError(
            f"--per mole: {name} does not state one formula unit. Give --per mole to the command that makes it."
        )
    if formula != "1":
        scales |= {key: (1.0, f"{table.units.get(key, '1')} per formula unit") for key in ("log_z", "magnetisation")}
    sites, columns = int(table.about["sites"]) / int(formula), dict(table.columns)
    for key in DERIVED:  # They are for the whole cluster.
        columns = {each: column for each, column in columns.items() if each.removesuffix("_error") != key}
    for key in columns:
        if (quantity := key.removesuffix("_error")) in scales:
            columns[key] = columns[key] * (scales[quantity][0] / sites)
    named = {key: unit for key, (_, unit) in scales.items() if key in columns and table.units}
    about = {
        "quantity": "thermodynamics of "
        + ("one site" if per == "site" else "a mole of sites" if formula == "1" else "a mole of formula units"),
        "unit of heat_capacity and entropy": "J/(mol K)" if per == "mole" else "k_B per site",
        "per": per,
    }
    return replace(table, columns=columns, units=table.units | named, about=table.about | about)
