"""All eigenstates of one sector below an energy, by subspace iteration with a Chebyshev filter.

Each round multiplies some vectors by T_n(X), where X maps the energies above theirs onto -1 to 1. That amplifies all
lower states. H is then diagonalised among the vectors (Zhou, Saad, Tiago and Chelikowsky, J. Comput. Phys. 219, 172).
Unlike a Lanczos run, this finds every state of a degenerate level.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from ftkw.blocks.block import Block, Operator
from ftkw.errors import RunError
from ftkw.kernels.dense_products import recombine, scalar_products
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.chebyshev import Interval

SPARE_VECTORS = 2  # the fewest above the cut. They show that nothing below it is missing, and speed the others up.
_ROUNDING = 40  # units of the last place, times the largest energy: no residual gets much smaller
_CLEAR_OF_THE_CUT = 0.05  # the most that the first spare vector may overlap with any state below the cut
_LONGEST_ROUND, _SLOW, _MOST_STEPS = 400, 1000, 100_000
_SMALL_SECTOR, _WHOLE_FROM = 400, 30  # Up to so many states, and so many for each vector, all are found at once.
_IMAGE_BYTES = 1 << 25


class TooManyStates(Exception):
    """More states lie below an energy than may be held."""


@dataclass(frozen=True)
class Subspace:
    """Orthonormal vectors among which H is diagonal, in the order of their energies."""

    vectors: np.ndarray
    energies: np.ndarray
    residuals: np.ndarray  # the length of (H - energy) times each


@dataclass(frozen=True)
class Iteration:
    """The iteration in one sector."""

    hamiltonian: Operator
    ends: tuple[float, float]  # of the sector's spectrum, as a Lanczos run has found them
    accuracy: float  # the amplitude of other states that may be left in an eigenstate
    key: Sequence[int]  # of the random vectors
    most_vectors: int
    workers: int  # vectors that may be filtered at a time, each with one more beside it
    pool: ThreadPool

    @property
    def _space(self) -> Block:
        return self.hamiltonian.space

    def converged(self, subspace: Subspace | None, cut: float, expected: int = 1) -> Subspace:
        """Go on until the subspace holds every eigenstate up to the energy `cut`. Its vectors are overwritten."""
        subspace = subspace or self._grown(None, _with_spare_ones(expected))
        steps, top = 0, self.ends[1] + 0.02 * (self.ends[1] - self.ends[0])
        floor = _ROUNDING * self._space.rounding * max(map(abs, self.ends))
        while (size := len(subspace.energies)) < self._space.states:
            energies, residuals = subspace.energies, subspace.residuals
            below = int(np.searchsorted(energies, cut, "right"))
            if size - below < max(SPARE_VECTORS, below // 5) and size < self.most_vectors:
                subspace = self._grown(subspace, 2 * size if below == size else _with_spare_ones(below))
                continue
            if below == size:
                raise TooManyStates
            top = max(top, energies[-1] + 2 * residuals[-1] + floor)
            edge = min(energies[-1] + residuals[-1], (energies[-1] + top) / 2)
            allowed = np.maximum(self.accuracy * (edge - energies[: below + 1]), floor)
            allowed[below] = max(allowed[below], _CLEAR_OF_THE_CUT * (energies[below] - cut))
            if not len(left := np.flatnonzero(residuals[: below + 1] > allowed)):
                break
            interval = Interval((top + edge) / 2, (top - edge) / 2)
            needed = np.max(np.log(4 * residuals[left] / allowed[left]) / _rates(interval, energies[left]))
            if needed > _SLOW and steps > _SLOW and size < self.most_vectors:  # The cut lies within a dense cluster.
                subspace, steps = self._grown(subspace, _with_spare_ones(size)), 0
                continue
            # Beyond this factor, the lowest state would drown all others in its rounding.
            safe = math.log(self._space.rounding**-0.5 * 4) / _rates(interval, min(energies[0], self.ends[0]))
            degree = 2 * math.ceil(min(needed, safe, _LONGEST_ROUND) / 2)
            if (steps := steps + degree) > _MOST_STEPS:
                raise RunError(f"the lowest states did not converge in {steps} steps. Raise solver.memory.")
            self._filter(subspace.vectors[left[0] :], interval, degree)
            subspace = self.diagonalised(subspace.vectors)
        return subspace

    def _grown(self, subspace: Subspace | None, size: int) -> Subspace:
        """Add random vectors, up to so many in all."""
        space, held = self._space, len(subspace.energies) if subspace else 0
        is_small = space.states <= min(_SMALL_SECTOR, _WHOLE_FROM * size) or 3 * size > 2 * space.states
        vectors = space.vectors(min(space.states if is_small else size, self.most_vectors))
        if subspace:
            vectors[:held] = subspace.vectors
        for number in range(held, len(vectors)):
            space.randomise(vectors[number], (*self.key, number), self.pool)
        return self.diagonalised(vectors)

    def _filter(self, vectors: np.ndarray, interval: Interval, degree: int) -> None:
        """Multiply each vector by the Chebyshev polynomial of an even degree."""
        spare = self._space.vectors(self.workers)

        def one(number: int, worker: int, threads: ThreadPool) -> None:
            for k in range(degree):
                interval.step(self.hamiltonian, (vectors[number], spare[worker]), k, threads)

        self.pool.for_each(one, range(len(vectors)), self.workers)

    def diagonalised(self, vectors: np.ndarray) -> Subspace:
        """Turn some vectors into the orthonormal ones of their span among which H is diagonal (Rayleigh and Ritz)."""
        space, hamiltonian, pool = self._space, self.hamiltonian, self.pool
        amplitudes = vectors.view(space.amplitude_type)
        while True:
            overlaps = scalar_products(amplitudes, amplitudes, pool, in_double=True)
            lengths = np.sqrt(overlaps.diagonal().real)
            squares, axes = np.linalg.eigh(overlaps / np.outer(lengths, lengths))
            if squares[0] > 0.1 * squares[-1]:
                break
            recombine(amplitudes, axes / lengths[:, None] / np.sqrt(squares.clip(1e-15)), pool)
            for vector in vectors:
                space.project(vector, pool)
        images, columns = space.vectors(min(len(vectors), max(1, _IMAGE_BYTES // space.vector_bytes))), []
        for start in range(0, len(vectors), len(images)):
            batch = vectors[start : start + len(images)]
            for vector, image in zip(batch, images, strict=False):
                hamiltonian.apply(vector, image, pool)
            pool.poll(len(batch))
            columns.append(scalar_products(amplitudes, images[: len(batch)].view(amplitudes.dtype), pool))
        matrix = np.hstack(columns)
        values, rotation = scipy.linalg.eigh((matrix + matrix.conj().T) / 2, overlaps)
        recombine(amplitudes, rotation, pool)
        energies, residuals = np.empty((2, len(vectors)))
        for number, (vector, value) in enumerate(zip(vectors, values, strict=True)):
            # The kernels sum in double precision, which gives an energy one more digit than BLAS does.
            energies[number] = hamiltonian.apply(vector, images[0], pool, b=-value) / space.dot(vector, vector, pool)
            residuals[number] = math.sqrt(space.dot(images[0], images[0], pool))
            pool.poll(1)
        return Subspace(vectors, np.maximum.accumulate(energies) * hamiltonian.scale, residuals * hamiltonian.scale)


def _with_spare_ones(states: int) -> int:
    return states + max(SPARE_VECTORS, math.ceil(0.4 * states))


def _rates(interval: Interval, energies: np.ndarray | float) -> np.ndarray:
    """Return by which logarithm each step of the filter amplifies a state below the interval."""
    return np.arccosh(np.maximum((interval.centre - energies) / interval.half, 1 + 1e-12))
