"""Writing a result file, one row at a time."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import json
import operator
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np

from ftkw.method.records import HISTORY_POINTS, BaseRecord
from ftkw.statistics.quadrature import Quadrature
from ftkw.storage.atomic import replacing
from ftkw.storage.bins import Row, gathered, mean_quadrature, mean_shells
from ftkw.storage.header import Header, Key
from ftkw.storage.layout import (
    FORMAT,
    FORMAT_VERSION,
    PARTIAL,
    SHELL_AXES,
    ZONE_BASIS,
    add_axis,
    add_variable,
    row_shapes,
    variables,
)
from ftkw.storage.reading import ResultFile
from ftkw.storage.shares import part_share
from ftkw.storage.shells import OUTSTANDING, Shells, fitted
from ftkw.storage.states import empty_rows, write_states
from ftkw.version import __version__

Value = TypeVar("Value")
_UNSYNCED_BYTES = 1 << 27  # so that the last wait for the disk, which no signal ends, is short
_CHUNK_NUMBERS = 512  # short rows share a chunk; chunks with no shell that is done take no room


def write_result(
    path: Path,
    header: Header,
    sources: Sequence[ResultFile],
    keeps_order: bool = False,
    attend: Callable[[], None] = lambda: None,
) -> None:
    """Gather what the sources have of the header's samples, and sum it in bins. The caller holds the lock.

    With `keeps_order`, a sample is not summed before the earlier ones of its bin that the job will still compute.
    `attend` is called for every sample, and may raise to leave the old file in place.
    """
    header = dataclasses.replace(header, solves=max(each.solves for each in (header, *(s.header for s in sources))))
    left = functools.reduce(operator.and_, (source.outstanding(header) for source in sources))
    incomplete = {header.samples[s] for s in left.samples}
    awaited = {header.samples[s] for s in (left & part_share(header)).samples} if keeps_order else set()
    begun = [row for source in sources for row in source.rows]
    begun += map(Row, frozenset.intersection(*header.idle_samples))  # They have nothing to do, and leave no record.
    chains = gathered(header, begun, incomplete, awaited)
    firsts, sums = [chain[0].first for chain in chains], _Sums(header, sources, attend)
    with replacing(path, ".tmp") as stream, h5py.File(stream, "w") as file:
        _write_axes(file, header, firsts)
        _write_attributes(file, header)
        _write_quadratures(file, "quadrature", ("sample", "node"), [sums.quadrature(chain) for chain in chains])
        if header.walk.group:
            _write_sectors(file, header, firsts)
        _write_shells(file, sums, chains, stream.fileno())
        write_states(file, header, ~left.levels, functools.partial(_state_rows, header, sources, attend))
        file.attrs["finished"] = np.int8(not left)


def _state_rows(header: Header, sources: Sequence[ResultFile], attend: Callable[[], None], row: str) -> np.ndarray:
    """Gather one array of the exact states. Each level comes from the first source that has it."""
    rows = empty_rows(header, row)
    for source in reversed(sources):
        attend()
        if header.states and source.solved_levels.any():
            is_there = source.solved_levels[header.states.levels]
            rows[is_there] = fitted(row, source.state_rows(row), rows.shape[1:], rows.shape[:1])[is_there]
    return rows


class _Sums:
    """The means over chains of rows, which are read from the sources one at a time."""

    def __init__(self, header: Header, sources: Sequence[ResultFile], attend: Callable[[], None]) -> None:
        self.header, self._attend = header, attend
        self._holders: dict[Row, list[ResultFile]] = defaultdict(list)  # several for a sample that parts have divided
        for source in sources:
            for row in source.rows:
                self._holders[row].append(source)

    def quadrature(self, chain: Sequence[Row]) -> Quadrature | None:
        def read(row: Row) -> Quadrature | None:
            return next(filter(None, (source.quadrature(row.first) for source in self._holders[row])), None)

        def add(first: Quadrature | None, size: int, second: Quadrature | None, more: int) -> Quadrature | None:
            return mean_quadrature(self.header, first, size, second, more) if first and second else first or second

        return self._mean(chain, read, add)

    def shells(self, base: int, chain: Sequence[Row]) -> Shells:
        header, names = self.header, row_shapes(self.header)

        def read(row: Row) -> Shells:
            shares = (source.shells(base, row.first, names, header) for source in self._holders[row])
            held = functools.reduce(Shells.joined, shares, Shells.empty(header.grid.shells))
            if row.first in header.idle_samples[base] and OUTSTANDING in held.status:
                return Shells.of(BaseRecord.empty(base, row.first[1], header.grid.centres), [], names)
            return held

        return self._mean(chain, read, mean_shells)

    def _mean(
        self, chain: Sequence[Row], read: Callable[[Row], Value], add: Callable[[Value, int, Value, int], Value]
    ) -> Value:
        self._attend()
        mean, size = read(chain[0]), chain[0].size
        for row in chain[1:]:
            self._attend()
            mean, size = add(mean, size, read(row), row.size), size + row.size
        return mean


def _write_axes(file: h5py.File, header: Header, firsts: Sequence[Key]) -> None:
    channels, units = header.channels, header.units
    add_axis(file, "base_temperature", header.temperatures, units.temperature_name)
    add_axis(file, "sample", np.arange(len(firsts)))
    add_axis(file, "shell", np.arange(header.grid.shells))
    add_axis(file, "omega", channels.omega, units.energy)
    add_axis(file, "solve", np.arange(header.solves))
    for name, values in (
        ("q", channels.momenta),
        ("component", channels.components),
        ("response", channels.responses),
        ("observable", channels.observables),
        ("correlation", range(channels.count - channels.listed)),
        ("lattice_vector", range(len(header.reciprocal))),
        ("cartesian", range(len(header.reciprocal[0]))),
        ("history", np.linspace(0, 1, HISTORY_POINTS if header.settings.history else 0)),
    ):
        if len(values):
            add_axis(file, name, values)
    seeds, numbers = np.array(firsts, np.int64).T
    add_variable(file, "seed", ("sample",), data=seeds)
    add_variable(file, "sample_number", ("sample",), data=numbers)
    add_variable(file, "shell_centre", ("shell",), data=header.grid.centres)
    add_variable(file, "reciprocal", ("lattice_vector", "cartesian"), data=header.reciprocal)
    if channels.momenta:
        add_variable(file, "q_coordinates", ("q", "lattice_vector"), data=header.coordinates)
        add_variable(file, "q_allowed", ("q",), data=np.array(header.allowed, np.int8))
    if channels.zone:
        entries = channels.zone.basis.tocoo()
        first, second = np.divmod(entries.col, 3 * header.sites)
        add_axis(file, "zone_entry", np.arange(entries.nnz))
        for name, values in zip(
            ZONE_BASIS, (entries.row, first, second, entries.data.real, entries.data.imag), strict=True
        ):
            add_variable(file, name, ("zone_entry",), data=values)


def _write_attributes(file: h5py.File, header: Header) -> None:
    file.attrs.update(
        format=FORMAT,
        format_version=FORMAT_VERSION,
        program_version=__version__,
        input=header.text,
        overrides=json.dumps(header.overrides),
        resolved_input=json.dumps(header.resolved),
        given_discretization=json.dumps(header.input["discretization"]),
        grid=json.dumps(dataclasses.asdict(header.grid)),
        stages=json.dumps([dataclasses.asdict(stage) for stage in header.stages]),
        pauses=json.dumps([dataclasses.asdict(pause) for pause in header.pauses]),
        samples=json.dumps(sorted(Counter(seed for seed, _ in header.samples).items())),
        bins=header.walk.bins,
        part=header.part,
        sites=header.sites,
        eta=header.channels.eta,
        J=header.input["model"].get("J", 0.0),
        K=header.input["model"].get("K", 0.0),
        energy_unit=header.units.energy,
        temperature_unit=header.units.temperature_name,
    )


def _write_sectors(file: h5py.File, header: Header, firsts: Sequence[Key]) -> None:
    walk = header.walk
    file.attrs["sectors"] = json.dumps(dataclasses.asdict(walk))
    add_axis(file, "sector", np.arange(walk.count))
    if not walk.chances:
        add_variable(file, "sample_sector", ("sample",), data=np.array([walk.sector(*key) for key in firsts]))
    _write_quadratures(file, "census", ("sector", "census_node"), header.census)


def _write_quadratures(
    file: h5py.File, prefix: str, axes: tuple[str, str], quadratures: Sequence[Quadrature | None]
) -> None:
    add_axis(file, axes[1], np.arange(max((len(q.nodes) for q in quadratures if q), default=1)))
    add_variable(file, f"{prefix}_exact", axes[:1], data=np.array([bool(q and q.exact) for q in quadratures], np.int8))
    for name in ("nodes", "weights"):
        dataset = add_variable(file, f"{prefix}_{name}", axes, dtype=float, fillvalue=np.nan)
        for s, quadrature in enumerate(quadratures):
            if quadrature:
                dataset[s, : len(quadrature.nodes)] = getattr(quadrature, name)


def _write_shells(file: h5py.File, sums: _Sums, chains: Sequence[Sequence[Row]], descriptor: int) -> None:
    header, shells = sums.header, sums.header.grid.shells
    log_norm = add_variable(file, "log_norm", SHELL_AXES[:2], dtype=float, fillvalue=np.nan)
    lines = {"status": add_variable(file, "status", SHELL_AXES, dtype=np.int8, fillvalue=OUTSTANDING)}
    lines["status"].attrs.update(flag_values=np.arange(3, dtype=np.int8), flag_meanings="outstanding done skipped")
    for name in ("probability", "energy", "width"):
        lines[name] = add_variable(file, name, SHELL_AXES, dtype=float, fillvalue=np.nan, chunks=(1, 1, shells))
    datasets = []
    for variable in variables(header):
        row = [len(file[axis]) for axis in variable.axes]
        chunks = (1, 1, int(np.clip(_CHUNK_NUMBERS // np.prod(row), 1, shells)), *row)
        dtype, fill = (np.int32, 0) if variable.row == "steps" else (np.float64, np.nan)
        options = {"dtype": dtype, "fillvalue": fill, "chunks": chunks, "fletcher32": True}
        datasets.append((variable, add_variable(file, variable.name, SHELL_AXES + variable.axes, **options)))

    counts, synced = np.zeros(log_norm.shape, np.int64), 0
    for b, (s, chain) in itertools.product(range(len(header.temperatures)), enumerate(chains)):
        held = sums.shells(b, chain)
        if OUTSTANDING not in held.status:
            counts[b, s] = sum(row.size for row in chain)
        if np.isnan(held.log_norm):
            continue
        log_norm[b, s] = held.log_norm
        for name, dataset in lines.items():
            dataset[b, s] = getattr(held, name)
        for variable, dataset in datasets if held.rows else ():
            values = held.rows[variable.row][:, *variable.index]
            values = (values.imag if variable.imaginary else values.real).reshape(-1, *dataset.shape[3:])
            dataset[b, s, np.flatnonzero(held.done)] = values
        if held.pieces:
            _write_pieces(file.create_group(f"{PARTIAL}/{b}-{s}"), held)
        if (size := os.fstat(descriptor).st_size) > synced + _UNSYNCED_BYTES:
            os.fsync(descriptor)
            synced = size
    add_variable(file, "sample_count", SHELL_AXES[:2], data=counts)


def _write_pieces(group: h5py.Group, held: Shells) -> None:
    pieces = list(held.pieces.values())
    arrays = {"shell": np.array(list(held.pieces)), "solves": np.array([piece.solves for piece in pieces], np.int8)}
    arrays |= {f"sum_{name}": np.array([piece.rows[name] for piece in pieces]) for name in pieces[0].rows}
    for name, array in arrays.items():
        group.create_dataset(name, data=array, fletcher32=array.size > 0)
