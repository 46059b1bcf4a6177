"""The product of spins 1/2 on some rows of the result alone, as a sketch needs it."""

import numpy as np

from ftkw.kernels.jit import compiled
from ftkw.kernels.pauli_tables import PauliTables
from ftkw.kernels.registers import ROW_REGISTERS
from ftkw.kernels.simd import flip_lanes, lane_count, load, load_repeated, load_swapped, multiply_add, store, zeros


@compiled
def product(tables: PauliTables, x: np.ndarray, rows: np.ndarray, out: np.ndarray, thread: int, threads: int) -> None:
    """Set row k of `out` to row rows[k] of P x."""
    flips, is_wide, tile_entries, row_entries, coefficients = tables
    zero = zeros(x, ROW_REGISTERS)
    lanes = lane_count(zero)
    row_length = lanes * ROW_REGISTERS
    for k in range(len(rows) * thread // threads, len(rows) * (thread + 1) // threads):
        tile, row = divmod(rows[k], len(row_entries))
        total = zero
        for bundle in range(len(flips)):
            if tile_entries[tile, bundle] >= 0:
                entry, source = (
                    tile_entries[tile, bundle] ^ row_entries[row, bundle],
                    rows[k] * row_length ^ flips[bundle],
                )
                total = flip_lanes(total, source & (lanes - 1))
                if is_wide[bundle]:
                    total = multiply_add(load(coefficients, entry, zero), load_swapped(x, source & -lanes, zero), total)
                else:
                    total = multiply_add(
                        load_repeated(coefficients, entry, zero), load(x, source & -lanes, zero), total
                    )
                total = flip_lanes(total, source & (lanes - 1))
        store(out, k * row_length, total)
