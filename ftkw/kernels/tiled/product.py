"""The general kernel for sectors of spins 1/2: the product with any Pauli sum, from tables.

A tile is done in one stage for each source. The source is gathered into a buffer, in the order of the target tile and
with its character, so that the terms then act as they do on a plain vector.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.kernels import lanczos
from ftkw.kernels.jit import compiled, inlined
from ftkw.kernels.pauli_tables import Bundle, PauliTables, bundles_of, tables_of
from ftkw.kernels.registers import ROW_REGISTERS
from ftkw.kernels.simd import (
    add_lanes,
    add_products,
    flip_lanes,
    lane_count,
    load,
    load_repeated,
    load_swapped,
    multiply_add,
    prefetch,
    splat,
    store,
    zeros,
)
from ftkw.kernels.tiled.gather import ROW_WORDS, gather
from ftkw.kernels.tiled.layout import ELEMENT, SHIFT, TILE, Layout, SectorTables
from ftkw.kernels.vectors import ALONE, add_scaled, scratch_like, sum_in_order


class Stages(NamedTuple):
    sources: np.ndarray  # [tile, stage, 3]: a location, whose tile is -1 where all terms of the stage vanish
    bounds: np.ndarray  # stage k has the bundles from bounds[k] to before bounds[k + 1]


def tabulate(terms: PauliSum, layout: Layout) -> list[tuple[PauliTables, Stages]]:
    """Return the first two arguments of `product`, for each parity of the target sector."""
    bundles: list[Bundle] = []
    located_flips, bounds = [], [0]
    for stage_terms in layout.by_source(terms):
        located_flip = min(flip for flip, _ in stage_terms.terms)  # gathering does this flip, and the tables the rest
        bundles += bundles_of(layout.within_tile(stage_terms, located_flip), layout.dtype, layout.tile_length)
        located_flips.append(located_flip)
        bounds.append(len(bundles))
    tables = tables_of(bundles, layout.dtype, layout.tile_length, layout.tile_numbers)
    sources = layout.locate(located_flips)
    vanishes = np.logical_and.reduceat(tables.tile_entries < 0, bounds[:-1], axis=1)
    sources[vanishes, TILE] = -1
    by_parity = zip(np.split(tables.tile_entries, layout.parities), np.split(sources, layout.parities), strict=True)
    return [
        (tables._replace(tile_entries=entries), Stages(located, np.array(bounds))) for entries, located in by_parity
    ]


@compiled
def product(
    tables: PauliTables,
    stages: Stages,
    sector: SectorTables,
    x: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    a: float,
    b: float,
    c: float,
    tile_sums: np.ndarray,
    thread: int,
    threads: int,
) -> None:
    """Set out = w + b x with w = a P x + c previous, for x in `sector`. The sums are those of <x|w>."""
    flips, is_wide, tile_entries, row_entries, coefficients = tables
    sources, bounds = stages
    maps, roots, phases, _, is_complex, keeps_chunks = sector
    zero = zeros(x, ROW_REGISTERS)
    lanes = lane_count(zero)
    row_length, rows = lanes * ROW_REGISTERS, len(row_entries)
    tile_length, last_stage = rows * row_length, len(bounds) - 2
    gathered = scratch_like(x, 2 * tile_length + row_length)
    partial_sums = gathered[tile_length + row_length :]
    end = min(len(sources), len(tile_sums) * (thread + 1) // threads)
    for tile in range(len(tile_sums) * thread // threads, end):
        for stage in range(last_stage + 1):
            source, element = sources[tile, stage, TILE], sources[tile, stage, ELEMENT]
            if source >= 0:
                map_start, shift = element % len(maps) * maps.shape[1], np.int64(sources[tile, stage, SHIFT])
                indices = (source * tile_length, map_start, shift, rows)
                factor = phases[element] * (roots[source] / roots[tile])
                gather((gathered, x, maps), indices, factor, (is_complex, keeps_chunks))
            elif stage > 0:  # the first stage must clear the sums even if it has no terms
                continue
            next_source = sources[tile, min(stage + 1, last_stage), TILE] * tile_length
            for offset in range(0, tile_length, row_length):
                prefetch(x, next_source + offset)
                total = load(partial_sums, offset, zero) if stage > 0 else zero
                for k in range(bounds[stage], bounds[stage + 1]):
                    bundle = np.uint64(k)  # numba tests a signed index for being negative
                    if tile_entries[np.uint64(tile), bundle] >= 0:
                        row_entry = row_entries[np.uint64(offset // row_length), bundle]
                        entry = tile_entries[np.uint64(tile), bundle] ^ row_entry
                        lane_flip, i = flips[bundle] & (lanes - 1), (flips[bundle] ^ offset) & -lanes
                        if lane_flip != 0:
                            total = flip_lanes(total, lane_flip)
                        if is_wide[bundle]:
                            factors, numbers = load(coefficients, entry, zero), load_swapped(gathered, i, zero)
                            total = multiply_add(factors, numbers, total)
                        else:
                            factors, numbers = load_repeated(coefficients, entry, zero), load(gathered, i, zero)
                            total = multiply_add(factors, numbers, total)
                        if lane_flip != 0:
                            total = flip_lanes(total, lane_flip)
                store(partial_sums, offset, total)
        finish_tile(partial_sums, x, previous, out, (a, b, c), tile_sums, tile)
    if thread == 0:
        clear_padding(out, tile_sums, len(sources))


@compiled
def finish_tile(
    total: np.ndarray,
    x: np.ndarray,
    previous: np.ndarray,
    out: np.ndarray,
    factors: tuple[float, float, float],
    tile_sums: np.ndarray,
    tile: int,
) -> None:
    """On one tile, set out = w + b x with w = a total + c previous and (a, b, c) = factors, and sum <x|w>."""
    a, b, c = factors
    tile_length = len(x) // len(tile_sums)
    start = tile * tile_length
    zero = zeros(x, 1)
    overlap = zeros(tile_sums, 2)
    for offset in range(0, tile_length, lane_count(zero)):
        x_register = load(x, start + offset, zero)
        old = multiply_add(splat(c, zero), load(previous, start + offset, zero), zero) if c != 0 else zero
        w = multiply_add(splat(a, zero), load(total, offset, zero), old)
        overlap = add_products(x_register, w, overlap)
        store(out, start + offset, multiply_add(splat(b, zero), x_register, w))
    tile_sums[tile] = add_lanes(overlap)


@compiled
def clear_padding(out: np.ndarray, tile_sums: np.ndarray, used_tiles: int) -> None:
    """Zero the tiles at the end of a vector that hold no amplitudes, and their sums."""
    for tile in range(used_tiles, len(tile_sums)):
        tile_sums[tile] = 0
    for i in range(len(out) // len(tile_sums) * used_tiles, len(out)):
        out[i] = 0


@compiled
def project(sector: SectorTables, x: np.ndarray, thread: int, threads: int) -> None:
    """Apply the sum of chi(g)* g / |S| over its stabiliser S to each tile, which leaves what belongs to the sector."""
    maps, roots, phases, copies, is_complex, keeps_chunks = sector
    zero = zeros(x, ROW_REGISTERS)
    row_length, rows = lane_count(zero) * ROW_REGISTERS, maps.shape[1] - ROW_WORDS
    tile_length = rows * row_length
    buffer = np.empty(2 * tile_length, x.dtype)  # a gathered copy, and then the sum so far
    begin, tiles_seen = 0, 0
    while begin < len(copies):
        tile = copies[begin, TILE]
        order = round(roots[tile] ** 2)
        if tiles_seen % threads == thread:
            for k in range(begin, begin + order):
                element = copies[k, ELEMENT]
                indices = (tile * tile_length, element % len(maps) * maps.shape[1], np.int64(copies[k, SHIFT]), rows)
                gather((buffer, x, maps), indices, phases[element], (is_complex, keeps_chunks))
                for offset in range(0, tile_length, row_length):
                    total = load(buffer, tile_length + offset, zero) if k > begin else zero
                    total = multiply_add(splat(1 / order, zero), load(buffer, offset, zero), total)
                    if k < begin + order - 1:
                        store(buffer, tile_length + offset, total)
                    else:
                        store(x, tile * tile_length + offset, total)
        begin += order
        tiles_seen += 1


@inlined
def _multiply(context: tuple, x: np.ndarray, y: np.ndarray, a: float, c: float) -> float:
    tables, stages, sector, tile_sums = context
    product(tables, stages, sector, x, y, y, a, 0.0, c, tile_sums, *ALONE)
    return sum_in_order(tile_sums)


@inlined
def _add(context: tuple, x: np.ndarray, y: np.ndarray, b: float) -> float:
    _, _, sector, tile_sums = context
    add_scaled(x, y, b, tile_sums, *ALONE)
    project(sector, y, *ALONE)
    return sum_in_order(tile_sums)


@compiled
def lanczos_steps(
    tables: PauliTables,
    stages: Stages,
    sector: SectorTables,
    tile_sums: np.ndarray,
    pair: np.ndarray,
    diagonal: np.ndarray,
    norms: np.ndarray,
    start: int,
    until: int,
    breakdown: float,
) -> int:
    """Run `lanczos.steps` on one thread, without the interpreter between the products."""
    context = tables, stages, sector, tile_sums
    return lanczos.inlined_steps(_multiply, _add, context, pair, diagonal, norms, start, until, breakdown)
