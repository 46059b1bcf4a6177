"""Tables as CSV and HDF5 files."""

from __future__ import annotations

import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import h5py
import numpy as np

from ftkw.analysis.table import Spectra, Table
from ftkw.errors import InputError
from ftkw.input.text import decode
from ftkw.model.units import Units
from ftkw.results.atomic import check_target, replacing
from ftkw.results.layout import TABLE_FORMAT, add_axis, add_variable, as_stored
from ftkw.results.reading import holds_shells

_ROWS_AT_ONCE = 10_000
_TEXT_COLUMNS = ("q", "observable", "file", "status", "units")
_COORDINATES = re.compile(r"(-?[0-9.]+(e[+-]?[0-9]+)? ?)+")


def check_output(path: Path | None, suffixes: Sequence[str] = (".csv", ".h5")) -> None:
    if path is not None:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"-o {path}: give a name that ends in {' or '.join(suffixes)}.")
        check_target(path)
        if holds_shells(path):
            raise InputError(f"-o {path}: that is a result file, and its shells would be lost. Choose another name.")


def write_table(table: Table, path: Path | None) -> None:
    if path is None:
        return _write_csv(table, sys.stdout)
    with replacing(path) as stream:
        if path.suffix.lower() == ".h5":
            with h5py.File(stream, "w") as file:
                file.attrs["format"] = TABLE_FORMAT
                add_axis(file, "row", np.arange(len(table["T"])))
                for name, column in table.columns.items():
                    dataset = add_variable(file, name, ("row",), data=as_stored(column))
                    dataset.attrs.update({"units": table.units[name]} if name in table.units else {})
        else:
            text = io.TextIOWrapper(stream, "utf-8", errors="replace", newline="")
            _write_csv(table, text)
            text.detach()


def _write_csv(table: Table, stream: TextIO) -> None:
    """Physical units go into a last column, since the header's names are fixed."""
    units = ["; ".join(f"{name}: {unit}" for name, unit in table.units.items())] if table.units else []
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*table.columns, *["units"] * len(units)])
    for start in range(0, len(table["T"]), _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in table.columns.values()]
        writer.writerows([*row, *units] for row in zip(*cells, strict=True))


def _cells(column: np.ndarray) -> Iterable[str]:
    if column.dtype.kind not in "OU":
        return [f"{value:.12g}" for value in column.tolist()]
    # The apostrophe keeps a spreadsheet from running a label as a formula.
    return [
        f"'{text}" if text.lstrip()[:1] in tuple("=+-@") and not _COORDINATES.fullmatch(text) else text
        for text in column
    ]


def read_table(path: Path, needed: Sequence[str]) -> Table:
    """A table that a command wrote, or any CSV file with these columns."""
    try:
        table = _read_hdf5(path) if h5py.is_hdf5(path) else _read_csv(path)
        if missing := [name for name in needed if name not in table.columns]:
            raise ValueError(f"it has no column {missing[0]}")
    except (OSError, ValueError, csv.Error) as error:
        reason = getattr(error, "strerror", None) or str(error)[:100]
        raise InputError(f"cannot read {path}: {reason}. Give a table with the columns {', '.join(needed)}.") from None
    return table


def _read_hdf5(path: Path) -> Table:
    with h5py.File(path, "r", locking=False) as file:
        if str(file.attrs.get("format")) != TABLE_FORMAT:
            raise ValueError("it is not a table that ftkw wrote")
        columns = {name: (data.asstr() if data.dtype.kind == "O" else data)[:] for name, data in file.items()}
        return Table(columns, {name: data.attrs["units"] for name, data in file.items() if "units" in data.attrs})


def _read_csv(path: Path) -> Table:
    names, *rows = [row for row in csv.reader(decode(path.read_bytes()).split("\n")) if row] or [[]]
    if not rows or any(len(row) != len(names) for row in rows):
        raise ValueError("it has no rows, or rows of unequal length")
    columns = {
        name: np.array([re.sub(r"^'(?=\s*[=+@-])", "", x) for x in cells], object)
        if name in _TEXT_COLUMNS
        else np.array(cells, float)
        for name, cells in zip(map(str.strip, names), zip(*rows, strict=True), strict=True)
    }
    return Table(columns, dict(re.findall(r"(\w+): ([^;]+)", columns.pop("units", [""])[0])))


def read_spectra(path: Path) -> Spectra:
    table = read_table(path, ("T", "q", "omega"))
    name = "chi" if "chi" in table.columns else "S"
    temperatures, labels, omega = (list(dict.fromkeys(table[name].tolist())) for name in ("T", "q", "omega"))
    shape = (len(temperatures), len(labels), len(omega))
    units = Units(table.units.get("omega", ""), "K" * (table.units.get("T") == "K"))
    if len(table.columns.get(name, ())) == np.prod(shape):
        errors = table.columns.get("error", np.zeros(shape)).reshape(shape)
        found = Spectra(
            np.array(temperatures), labels, np.array(omega), table[name].reshape(shape), errors, units, name
        )
        if all((found.table()[name] == table[name]).all() for name in ("T", "q", "omega")):
            return found
    raise InputError(
        f"{path} is not a whole table of spectra. Give S for every q and omega at each T, ordered by T, q and omega."
    )
