"""The result file, as docs/file-format.md describes it: where each array of a sample's shells is kept."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from ftkw.method.records import HISTORY_POINTS, STATE_ROWS
from ftkw.storage.header import Header

FORMAT, FORMAT_VERSION = "ftkw shells", 3
PARTIAL = "partial"  # the group for shells that have only some of their solves
SHELL_AXES = ("base_temperature", "sample", "shell")
ZONE_BASIS = tuple(f"zone_basis_{name}" for name in ("correlation", "row", "column", "real", "imag"))


@dataclass(frozen=True)
class Variable:
    """A dataset over SHELL_AXES and `axes` that holds `rows[row][:, *index]`, or its imaginary part."""

    name: str
    axes: tuple[str, ...]
    row: str
    index: tuple[Any, ...] = ()
    imaginary: bool = False


def row_shapes(header: Header) -> dict[str, tuple[int, ...]]:
    channels, history = header.channels, header.settings.history
    return {
        "spectra": (2, channels.count, len(channels.omega)),
        "chi": (2, channels.count, len(channels.omega)),
        "static": (channels.count,),
        "tail": (channels.count, len(channels.omega)) if header.settings.sketch else (0,),
        "covariance": (len(channels.observables),),
        "expectation": (len(channels.observables),),
        "steps": (header.solves,),
        "error": (header.solves,),
        "sketch_noise": (header.solves,) if header.settings.sketch else (0,),
        "residual": (header.solves, HISTORY_POINTS) if history else (0,),
    }


def state_shapes(header: Header) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the arrays of one exact state. It always has a tail."""
    shapes = row_shapes(header)
    return {name: shapes["spectra"][1:] if name == "tail" else shapes[name] for name in STATE_ROWS}


def state_variables(header: Header) -> list[Variable]:
    """Return the datasets that have the axis `state` in place of SHELL_AXES."""
    each = (variable for variable in variables(header, has_tails=True) if variable.row in STATE_ROWS)
    return [replace(variable, name=f"state_{variable.name}") for variable in each]


def variables(header: Header, has_tails: bool = False) -> list[Variable]:
    channels = header.channels
    spin = channels.listed - len(channels.responses)
    stored = [Variable("steps", ("solve",), "steps"), Variable("error", ("solve",), "error")]
    if header.settings.sketch:
        stored.append(Variable("sketch_noise", ("solve",), "sketch_noise"))
    if header.settings.history:
        stored.append(Variable("residual", ("solve", "history"), "residual"))
    for suffix, imaginary in (("", False), ("_imag", True)):
        if channels.observables:
            stored += [
                Variable(row + suffix, ("observable",), row, (), imaginary) for row in ("expectation", "covariance")
            ]
        for prefix, axes, taken in (
            ("", ("q", "component"), slice(0, spin)),
            ("response_", ("response",), slice(spin, channels.listed)),
            ("zone_", ("correlation",), slice(channels.listed, 0 if imaginary else channels.count)),
        ):
            if taken.stop > taken.start and (header.is_complex or not imaginary):
                stored += [
                    Variable(f"{prefix}S{suffix}", (*axes, "omega"), "spectra", (0, taken), imaginary),
                    Variable(f"{prefix}G_real{suffix}", (*axes, "omega"), "spectra", (1, taken), imaginary),
                    Variable(f"{prefix}chi{suffix}", (*axes, "omega"), "chi", (0, taken), imaginary),
                    Variable(f"{prefix}chi_real{suffix}", (*axes, "omega"), "chi", (1, taken), imaginary),
                    Variable(f"{prefix}static{suffix}", axes, "static", (taken,), imaginary),
                ]
                if has_tails or header.settings.sketch:
                    stored.append(Variable(f"{prefix}tail{suffix}", (*axes, "omega"), "tail", (taken,), imaginary))
    return stored


def add_axis(file: h5py.File, name: str, values: Any, unit: str = "") -> None:
    """A dimension scale, by which xarray names an axis."""
    dataset = file.create_dataset(name, data=as_stored(values))
    dataset.make_scale(name)
    if unit:
        dataset.attrs["units"] = unit


def add_variable(file: h5py.File, name: str, axes: tuple[str, ...], **options: Any) -> h5py.Dataset:
    dataset = file.create_dataset(name, tuple(len(file[axis]) for axis in axes), **options)
    for dimension, axis in zip(dataset.dims, axes, strict=True):
        dimension.attach_scale(file[axis])
    return dataset


def as_stored(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.astype(h5py.string_dtype()) if array.dtype.kind in "UO" else array
