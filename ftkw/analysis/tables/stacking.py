"""Anything over the axis of a sweep; and its table, which has those of the jobs one below the other."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError, RunError
from ftkw.model.bonds import NEIGHBOUR_ORDER

Member = TypeVar("Member")
Other = TypeVar("Other")
KEY_COLUMN = re.compile(
    r"(parameters|lattice|model|sampling|spectrum|discretization|solver)(\.[\w'-]+|\[[0-9]+])+", re.IGNORECASE
)
_ENERGIES = {*map(str.lower, NEIGHBOUR_ORDER), "j0", "exchange", "dm", "anisotropy", "eta", "omega", "epsilon", "e_b"}


@dataclass(frozen=True)
class Swept(Generic[Member]):
    """One member, such as a job, a file or a table, for each value of an input key.

    A single job is a sweep of one that has no key. Its table has no column for one, and its messages name no value.
    """

    members: dict[float, Member]
    key: str | None  # as it was typed
    unit: str = ""
    option: str = ""  # by which the user gave the key

    @staticmethod
    def single(member: Other) -> Swept[Other]:
        """Return the sweep of one."""
        return Swept({0.0: member}, None)

    @property
    def only(self) -> Member:
        """The member of a sweep of one."""
        (member,) = self.members.values()
        return member

    def holding(self, members: dict[float, Other]) -> Swept[Other]:
        """Return other members over the same key."""
        return Swept(members, self.key, self.unit, self.option)

    def map(self, function: Callable[[Member], Other]) -> Swept[Other]:
        """Return function(member) for each value."""
        return self.holding({value: function(member) for value, member in self.members.items()})

    def name(self, value: float) -> str:
        """Return the name of a job, like "model.phi=95". A single job has none."""
        return "" if self.key is None else setting(self.key, value)

    @contextlib.contextmanager
    def naming(self, value: float) -> Iterator[None]:
        """Make a refusal or a failure say which job of the sweep it is about."""
        try:
            yield
        except (InputError, RunError) as error:
            if not (name := self.name(value)):
                raise
            if isinstance(error, RunError):
                raise RunError(f"{name}: {error}") from error
            reason = str(error).removeprefix(f"--set {name}: ")
            raise InputError(f"{self.option} {name}: {reason}".lstrip()) from None


def setting(key: str, value: float) -> str:
    """Return text like "model.phi=95", with every digit of the value."""
    return f"{key}={int(value) if float(value).is_integer() and abs(value) < 1e18 else float(value)!r}"


def key_unit(key: str, units: Mapping[str, str]) -> str:
    """Return the physical unit of an input key, given the resolved [units]. It is empty if there is none."""
    names = set(re.findall(r"\w+", key.lower()))
    if names & {"field", "field_strength"}:
        return units.get("field") or units.get("energy", "")
    if names & {"temperatures", "error_at"}:
        return units.get("temperature") or units.get("energy", "")
    return units.get("energy", "") if names & _ENERGIES else ""


def stacked(tables: Swept[Table]) -> Table:
    """Return one table, with the key as a first column. What the descriptions do not share is called "various"."""
    if tables.key is None:
        return tables.only
    key, unit = tables.key, tables.unit
    parts, values = list(tables.members.values()), np.array(list(tables.members), float)
    first, rows = parts[0], [table.rows for table in parts]
    columns = {key: np.repeat(values, rows)}
    for name, column in {name: column for table in parts for name, column in table.columns.items()}.items():
        absent = np.array([""], object) if column.dtype == object else np.array([np.nan])
        columns[name] = np.concatenate([table.columns.get(name, absent.repeat(table.rows)) for table in parts])
    units = {name: its_unit for table in parts for name, its_unit in table.units.items()}
    about = {name: text for table in parts for name, text in table.about.items()}
    about |= {name: "various" for name, text in about.items() if any(t.about.get(name) != text for t in parts)}
    if "T" in columns and "probability" not in columns and all(_axes(table) == _axes(first) for table in parts):
        axes = {key: values} | (first.axes or {"T": first["T"]})
    else:
        axes = {"row": np.arange(sum(rows))}
    return Table(columns, {key: unit} | units if unit and units else units, about, axes)


def _axes(table: Table) -> dict[str, list]:
    return {name: values.tolist() for name, values in (table.axes or {"T": table["T"]}).items()}


def swept_key(table: Table, by: str | None = None) -> str | None:
    """Return the name of the table's column of swept values, if it has one. It must be `by`, if that is given."""
    key = next((name for name in table.columns if KEY_COLUMN.fullmatch(name)), None)
    if by and by.casefold() != (key or "").casefold():
        remedy = f"Give --by {key}, or leave it out" if key else f"Make it with --sweep or --by {by}"
        raise InputError(f"--by {by}: the table has no such column. {remedy}.")
    return key


def unstacked(table: Table, key: str) -> dict[float, Table]:
    """Return the rows of each value in the column `key`, in ascending order."""
    others = {name: column for name, column in table.columns.items() if name != key}
    return {
        value: replace(table, columns={name: column[table[key] == value] for name, column in others.items()}, axes={})
        for value in np.unique(table[key]).tolist()
    }


def by_value(table: Table, by: str | None = None) -> Swept[Table]:
    """Take apart what `stacked` has joined. The table's key must be `by`, if that is given."""
    if (key := swept_key(table, by)) is None:
        return Swept.single(table)
    return Swept(unstacked(table, key), key, table.units.get(key, ""))
