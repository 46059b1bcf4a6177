"""The memory of vectors, and the compiled passes over them that need no operator.

A pass leaves one float64 sum for each tile. These are then added in order, so that no result depends on the number of
threads.
"""

import ctypes
import math
import mmap

import numpy as np

from ftkw.kernels.jit import compiled
from ftkw.kernels.registers import REGISTER_BYTES, ROW_REGISTERS, row_length
from ftkw.kernels.simd import add_lanes, add_products, lane_count, load, multiply_add, splat, store, zeros

PADDING_UNIT = 2048  # numbers; `matrix_products` takes a long vector in chunks whose length divides this
ALONE = np.int64(0), np.int64(1)  # thread and threads; for literals, numba would compile a kernel once more
_PAGE_BYTES = 4096


def padded_length(numbers: int, dtype: np.dtype) -> int:
    """Return the length of an array that holds so many numbers, and that every kernel can work on."""
    unit = PADDING_UNIT if 2 * numbers > PADDING_UNIT else row_length(dtype)
    return math.ceil(numbers / unit) * unit


def aligned(count: int, dtype: np.dtype) -> np.ndarray:
    """Allocate zeros that start on a page, so that no register straddles two cache lines."""
    raw = np.zeros(count * dtype.itemsize + _PAGE_BYTES, np.uint8)
    start = -raw.ctypes.data % _PAGE_BYTES
    return raw[start : start + count * dtype.itemsize].view(dtype)


@compiled
def scratch_like(x: np.ndarray, count: int) -> np.ndarray:
    """Allocate room for at least `count` numbers of the type of x, which starts on a cache line."""
    raw = np.empty(count + REGISTER_BYTES, x.dtype)
    return raw[-np.int64(raw.ctypes.data) % REGISTER_BYTES // x.itemsize :]


def discard(vectors: np.ndarray) -> None:
    """Give the memory of some adjacent vectors back to the system. What they held is lost."""
    skip = -vectors.ctypes.data % mmap.PAGESIZE
    length = (vectors.nbytes - skip) // mmap.PAGESIZE * mmap.PAGESIZE
    if length > 0:
        start = ctypes.c_void_p(vectors.ctypes.data + skip)
        ctypes.CDLL(None).madvise(start, ctypes.c_size_t(length), mmap.MADV_DONTNEED)


@compiled
def add_scaled(x: np.ndarray, y: np.ndarray, b: float, tile_sums: np.ndarray, thread: int, threads: int) -> None:
    """Set y = y + b x, rounded as the products round it. The sums are those of <y|y>.

    The pass runs backwards, because the last tiles of the product before it are still in the cache.
    """
    zero = zeros(x, ROW_REGISTERS)
    tile_length = len(x) // len(tile_sums)
    for tile in range(len(tile_sums) - 1 - thread, -1, -threads):
        squares = zeros(tile_sums, ROW_REGISTERS)
        for i in range(tile * tile_length, (tile + 1) * tile_length, lane_count(zero) * ROW_REGISTERS):
            new_y = multiply_add(splat(b, zero), load(x, i, zero), load(y, i, zero))
            squares = add_products(new_y, new_y, squares)
            store(y, i, new_y)
        tile_sums[tile] = add_lanes(squares)


@compiled
def scalar_product(x: np.ndarray, y: np.ndarray, tile_sums: np.ndarray, thread: int, threads: int) -> None:
    """Leave the sums of the real part of <x|y>."""
    zero = zeros(x, ROW_REGISTERS)
    tile_length = len(x) // len(tile_sums)
    for tile in range(thread, len(tile_sums), threads):
        products = zeros(tile_sums, ROW_REGISTERS)
        for i in range(tile * tile_length, (tile + 1) * tile_length, lane_count(zero) * ROW_REGISTERS):
            products = add_products(load(x, i, zero), load(y, i, zero), products)
        tile_sums[tile] = add_lanes(products)


@compiled
def keep_where(mask: np.ndarray, x: np.ndarray, thread: int, threads: int) -> None:
    """Set the numbers of x to zero where the mask is false."""
    start, end = len(x) * thread // threads, len(x) * (thread + 1) // threads
    numbers, is_kept = x[start:end], mask[start:end]
    for i in range(len(numbers)):
        numbers[i] *= is_kept[i]


@compiled
def sum_in_order(tile_sums: np.ndarray) -> float:
    """Add the numbers from first to last, which rounds alike with every version of NumPy."""
    total = 0.0
    for value in tile_sums:
        total += value
    return total
