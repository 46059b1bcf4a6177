"""Spectra and tables as xarray Datasets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import xarray

Columns = dict[str, np.ndarray]


def table_dataset(columns: Columns, units: dict[str, str], about: dict[str, str], axes: Columns) -> xarray.Dataset:
    """Return each column of a `Table` over its axes. An `error` has the unit of its value."""
    if "probability" in columns and not axes:
        coordinates, variables = _by_shell(columns)
    else:
        axes = axes or ({"T": columns["T"]} if "T" in columns else {"level": np.arange(len(columns["energy"]))})
        shape = [len(values) for values in axes.values()]
        coordinates = {name: ((name,), values) for name, values in axes.items()}
        variables = {name: (tuple(axes), column.reshape(shape)) for name, column in columns.items() if name not in axes}
        for name in variables.keys() & {"distance", "allowed"}:
            first = tuple(slice(None) if axis == "q" else 0 for axis in axes)
            coordinates[name] = ("q",), variables.pop(name)[1][first]
    dataset = _xarray().Dataset(variables, coordinates, dict(about))
    values = [name for name in variables if name in ("S", "chi", "kappa", "value", "probability")] or list(variables)
    has_units_by_row = any(key.startswith("unit of ") for key in about)  # as responses have
    for name in (*coordinates, *variables):
        measured = values[0] if name == "error" else name.removesuffix("_error")
        stated = about.get("unit") if measured in ("S", "chi", "kappa") and not has_units_by_row else None
        if name == ("distance" if "distance" in coordinates else "q"):
            stated = about.get("Q unit")
        if unit := units.get(measured, stated):
            dataset[name].attrs["units"] = unit
    return dataset


def _by_shell(columns: Columns) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the coordinates and variables [T, shell] of a distribution. A shorter grid ends in NaN."""
    starts = np.flatnonzero((columns["T"][1:] != columns["T"][:-1]) | (np.diff(columns["energy"]) <= 0)) + 1

    def padded(name: str) -> tuple[tuple[str, str], np.ndarray]:
        rows = np.split(columns[name], starts)
        shells = max(map(len, rows))
        return ("T", "shell"), np.array([np.pad(row, (0, shells - len(row)), constant_values=np.nan) for row in rows])

    coordinates = {"T": (("T",), columns["T"][[0, *starts]]), "energy": padded("energy")}
    return coordinates, {name: padded(name) for name in ("probability", "error")}


def _xarray() -> Any:
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray() needs the package xarray. Install it with: pip install xarray") from error
    return xarray
