"""The exact states in a result file: which they are, and the responses of those that have been solved."""

from __future__ import annotations

import json
from collections.abc import Callable

import h5py
import numpy as np

from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.quadrature import Quadrature
from ftkw.storage.header import Header
from ftkw.storage.layout import add_axis, add_variable, state_shapes, state_variables

_LISTS = {"energies": "state_energy", "copies": "state_copies", "sectors": "state_sector", "levels": "state_level"}


def read_states(file: h5py.File) -> ExactStates | None:
    """Read which states are exact, if any are."""
    if "state" not in file:
        return None
    search, rest = (
        json.loads(file.attrs["exact_states"]),
        Quadrature(file["rest_nodes"][:], file["rest_weights"][:], False),
    )
    lists = {name: file[dataset][:] for name, dataset in _LISTS.items()}
    return ExactStates(**lists, rest=rest, cuts=tuple(search["cuts"]), in_every_part=search["in_every_part"])


def empty_rows(header: Header, row: str) -> np.ndarray:
    """Return zeros [state, ...] for one of the arrays of a StatesRecord."""
    assert header.states
    kind = {"steps": int, "error": float}.get(row, complex)
    return np.zeros((len(header.states.energies), *state_shapes(header)[row]), kind)


def read_rows(file: h5py.File, header: Header, row: str) -> np.ndarray:
    """Read one such array for all states."""
    rows = empty_rows(header, row)
    for variable in state_variables(header):
        if variable.row == row:
            target = rows[:, *variable.index]
            (target.imag if variable.imaginary else target.real)[...] = file[variable.name][...].reshape(target.shape)
    return rows


def write_states(file: h5py.File, header: Header, is_solved: np.ndarray, rows_of: Callable[[str], np.ndarray]) -> None:
    """Write the header's exact states, with rows_of(name) for those whose level `is_solved`."""
    if not (states := header.states):
        return
    file.attrs["exact_states"] = json.dumps({"cuts": states.cuts, "in_every_part": states.in_every_part})
    add_axis(file, "state", np.arange(len(states.energies)))
    add_axis(file, "rest_node", np.arange(len(states.rest.nodes)))
    for name, dataset in _LISTS.items():
        add_variable(file, dataset, ("state",), data=getattr(states, name))
    for name in ("nodes", "weights"):
        add_variable(file, f"rest_{name}", ("rest_node",), data=getattr(states.rest, name))
    is_done = is_solved[states.levels]
    add_variable(file, "state_status", ("state",), data=is_done.astype(np.int8))
    for row in state_shapes(header):
        rows = rows_of(row)
        for variable in (variable for variable in state_variables(header) if variable.row == row):
            dtype, fill = (np.int32, 0) if row == "steps" else (np.float64, np.nan)
            chunks = (1, *(len(file[axis]) for axis in variable.axes)) if "omega" in variable.axes else True
            options = {"dtype": dtype, "fillvalue": fill, "chunks": chunks, "fletcher32": True}
            dataset = add_variable(file, variable.name, ("state", *variable.axes), **options)
            if is_done.any():
                values = rows[is_done][:, *variable.index]
                dataset[np.flatnonzero(is_done)] = (values.imag if variable.imaginary else values.real).reshape(
                    -1, *dataset.shape[1:]
                )
