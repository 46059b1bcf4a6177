"""Writing tables as CSV and HDF5 files."""

from __future__ import annotations

import csv
import io
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TextIO

import h5py
import numpy as np

from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError
from ftkw.input.hdf5 import TABLE_FORMAT
from ftkw.input.tables.about import about_file_text, about_path, has_about_file
from ftkw.storage.atomic import check_target, replacing
from ftkw.storage.layout import add_axis, add_variable, as_stored
from ftkw.storage.reading import holds_shells

_ROWS_AT_ONCE = 10_000
_COORDINATES = re.compile(r"(-?[0-9.]+(e[+-]?[0-9]+)?;? ?)+")


def check_output(path: Path | None, suffixes: Sequence[str] = (".csv", ".h5")) -> None:
    """Refuse, before any work, a name that has another suffix, cannot be written, or is that of a result file."""
    if path is not None:
        if path.suffix.lower() not in suffixes:
            raise InputError(f"-o {path}: give a name that ends in {' or '.join(suffixes)}.")
        check_target(path)
        if holds_shells(path):
            raise InputError(f"-o {path}: that is a result file, and its shells would be lost. Choose another name.")


def write_table(table: Table, path: Path | None, about: bool | None = None) -> None:
    """Write HDF5 or CSV by the suffix, or CSV to standard output. A CSV file gets the same bytes as the latter.

    What a CSV table holds goes into a last column if `about` is True, nowhere if it is False, and by default into
    NAME.csv.about.
    """
    if path is None:
        _write_csv(table, sys.stdout, bool(about))
    elif path.suffix.lower() == ".h5":
        _write_hdf5(table, path)
    else:
        with replacing(path) as stream:
            text = io.TextIOWrapper(stream, "utf-8", errors="replace", newline="")
            _write_csv(table, text, bool(about))
            text.detach()
        if about is None and table.about:
            with replacing(about_path(path)) as stream:
                stream.write(about_file_text(path, table.about).encode(errors="replace"))
        elif has_about_file(path):
            about_path(path).unlink(missing_ok=True)


def _write_hdf5(table: Table, path: Path) -> None:
    with replacing(path) as stream, h5py.File(stream, "w", track_order=True) as file:
        file.attrs.update({"format": TABLE_FORMAT} | table.about)
        add_axis(file, "row", np.arange(table.rows))
        for name, column in table.columns.items():
            dataset = add_variable(file, name, ("row",), data=as_stored(column))
            dataset.attrs.update({"units": table.units[name]} if name in table.units else {})


def about_text(about: dict[str, str]) -> str:
    """One line, "key: value | ...", without the characters that end a cell or start a comment."""
    pairs = (re.sub(r'[\s,;|#"]+', " ", f"{key}: {value}") for key, value in about.items())
    return " | ".join(pairs)


def _write_csv(table: Table, stream: TextIO, about: bool) -> None:
    """Physical units go into a further column. With `about`, so does the number of sites, whose heading says the rest.

    Comment lines would break csv and pandas, and cells of text would break numpy.loadtxt on a table of numbers.
    """
    added = {"units": "; ".join(f"{name}: {unit}" for name, unit in table.units.items())} if table.units else {}
    if about and table.about:
        sites = table.about.get("sites", "")
        added[f"sites ({about_text(table.about)})"] = sites if sites.isdigit() else "nan"
    csv.writer(stream, lineterminator="\n").writerow([*table.columns, *added])
    ending = "".join(f",{_quoted(text)}" for text in added.values()) + "\n"
    for start in range(0, table.rows, _ROWS_AT_ONCE):
        cells = [_cells(column[start : start + _ROWS_AT_ONCE]) for column in table.columns.values()]
        stream.write(ending.join(map(",".join, zip(*cells, strict=True))) + ending)


def _cells(column: np.ndarray) -> list[str]:
    """Most columns repeat a few values, each of which is formatted once."""
    if column.dtype.kind in "OU":
        known = {text: _quoted(_defused(text)) for text in set(column.tolist())}
        return [known[text] for text in column.tolist()]
    bits, places = np.unique(column.astype(float).view(np.int64), return_inverse=True)
    return np.array([f"{value:.12g}" for value in bits.view(float).tolist()], object)[places].tolist()


def _defused(text: str) -> str:
    """The apostrophe keeps a spreadsheet from running a label as a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") and not _COORDINATES.fullmatch(text) else text


def _quoted(text: str) -> str:
    """As the csv module writes it in a row of several cells."""
    csv.writer(line := io.StringIO(), lineterminator="\n").writerow([text, ""])
    return line.getvalue().removesuffix(",\n")
