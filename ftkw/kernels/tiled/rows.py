"""The product between sectors of spins 1/2 on some rows of the result alone, as a sketch needs it."""

import numpy as np

from ftkw.kernels.jit import compiled
from ftkw.kernels.pauli_tables import PauliTables
from ftkw.kernels.registers import ROW_REGISTERS
from ftkw.kernels.simd import flip_lanes, lane_count, load, load_repeated, load_swapped, multiply_add, store, zeros
from ftkw.kernels.tiled.gather import ROW_WORDS, gather
from ftkw.kernels.tiled.layout import ELEMENT, SHIFT, TILE, SectorTables
from ftkw.kernels.tiled.product import Stages
from ftkw.kernels.vectors import scratch_like


@compiled
def product(
    tables: PauliTables,
    stages: Stages,
    sector: SectorTables,
    x: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
    thread: int,
    threads: int,
) -> None:
    """Set row k of `out` to row rows[k] of P x. Of each source, only the rows that are read are gathered."""
    # Handing the tables to a function for each bundle would count their references, which takes longer than its work.
    flips, is_wide, tile_entries, row_entries, coefficients = tables
    sources, bounds = stages
    maps, roots, phases, _, is_complex, keeps_chunks = sector
    zero = zeros(x, ROW_REGISTERS)
    lanes = lane_count(zero)
    length, tile_rows = lanes * ROW_REGISTERS, len(row_entries)
    gathered = scratch_like(x, length)
    for k in range(len(rows) * thread // threads, len(rows) * (thread + 1) // threads):
        tile, row = divmod(rows[k], tile_rows)
        is_padding = tile >= len(sources)
        total = zero
        for stage in range(0 if is_padding else len(bounds) - 1):
            source, element = sources[tile, stage, TILE], sources[tile, stage, ELEMENT]
            if source < 0:
                continue
            translation, factor, held = element % len(maps), phases[element] * (roots[source] / roots[tile]), -1
            for bundle in range(bounds[stage], bounds[stage + 1]):
                if tile_entries[tile, bundle] < 0:
                    continue
                source_row = row ^ (flips[bundle] // length)
                if source_row != held:
                    shift = np.int64(sources[tile, stage, SHIFT] ^ maps[translation, ROW_WORDS + source_row])
                    indices = (source * tile_rows * length, translation * maps.shape[1], shift, np.int64(1))
                    gather((gathered, x, maps), indices, factor, (is_complex, keeps_chunks))
                    held = source_row
                entry = tile_entries[tile, bundle] ^ row_entries[row, bundle]
                lane_flip, i = flips[bundle] & (lanes - 1), flips[bundle] & (length - lanes)
                total = flip_lanes(total, lane_flip)
                if is_wide[bundle]:
                    total = multiply_add(load(coefficients, entry, zero), load_swapped(gathered, i, zero), total)
                else:
                    total = multiply_add(load_repeated(coefficients, entry, zero), load(gathered, i, zero), total)
                total = flip_lanes(total, lane_flip)
        store(out, k * length, total)
