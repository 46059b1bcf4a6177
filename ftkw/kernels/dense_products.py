"""Products of many vectors with a small dense matrix, through BLAS.

The arrays are [vector, amplitude], real or complex. They are taken in chunks that stay in the cache, and sums over the
chunks are added in a fixed order, so that the number of threads changes nothing.
"""

from __future__ import annotations

import numpy as np

from ftkw.kernels.threads import ThreadPool

_CHUNK = 1 << 12  # amplitudes
_LONG_CHUNK = 1 << 15  # for a single vector on one side, where a short one would wait for the interpreter
_SHARES = 16  # of the chunks, each with a sum of its own


def _shares(amplitudes: int, is_narrow: bool) -> list[list[slice]]:
    length = _LONG_CHUNK if is_narrow else _CHUNK
    chunks = [slice(start, start + length) for start in range(0, amplitudes, length)]
    count = min(_SHARES, len(chunks))
    return [chunks[len(chunks) * k // count : len(chunks) * (k + 1) // count] for k in range(count)]


def scalar_products(left: np.ndarray, right: np.ndarray, pool: ThreadPool, in_double: bool = False) -> np.ndarray:
    """Return <left[i]|right[j]>. With `in_double`, not even the sum within a chunk is left to single precision."""
    shares, double = _shares(left.shape[1], len(right) == 1), np.result_type(left.dtype, np.float64)
    sums, dtype = np.zeros((len(shares), len(left), len(right)), double), double if in_double else left.dtype

    def work(thread: int, threads: int) -> None:
        for share in range(thread, len(shares), threads):
            for chunk in shares[share]:
                piece = np.asarray(left[:, chunk], dtype)
                sums[share] += piece @ (piece if right is left else np.asarray(right[:, chunk], dtype)).conj().T

    pool.split(work, len(shares))
    return sums.sum(axis=0).conj()


def recombine(vectors: np.ndarray, matrix: np.ndarray, pool: ThreadPool) -> None:
    """Replace vector j by the sum over i of matrix[i, j] times vector i."""
    shares, factors = _shares(vectors.shape[1], False), np.ascontiguousarray(matrix.T, vectors.dtype)

    def work(thread: int, threads: int) -> None:
        for share in shares[thread::threads]:
            for chunk in share:
                vectors[:, chunk] = factors @ vectors[:, chunk]

    pool.split(work, len(shares))


def project_out(states: np.ndarray, vector: np.ndarray, pool: ThreadPool) -> np.ndarray:
    """Make a vector orthogonal to some orthonormal states, and return the overlaps <state|vector> that it had."""
    overlaps = scalar_products(states, vector[None], pool)[:, 0]
    shares, factors = _shares(len(vector), True), overlaps.astype(vector.dtype)

    def work(thread: int, threads: int) -> None:
        for share in shares[thread::threads]:
            for chunk in share:
                vector[chunk] -= factors @ states[:, chunk]

    pool.split(work, len(shares))
    return overlaps
