"""The vectors of a job, allocated once and divided between shell states and Krylov vectors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftkw.blocks.block import Block
from ftkw.kernels.vectors import discard

FEWEST_VECTORS = 5
_KRYLOV_VECTORS = 32  # with fewer Krylov vectors at a time, adding them into the states waits for memory
_SHARED_VECTOR_BYTES = 8 << 20  # from this size on the threads share each product, not the shells


@dataclass(frozen=True)
class VectorCounts:
    states: int  # shell states in one batch
    work: int  # other vectors
    workers: int  # shells solved at the same time
    budget: int  # bytes

    @staticmethod
    def of(space: Block, budget: int, shells: int, threads: int) -> VectorCounts:
        """Divide `budget` bytes, enough for FEWEST_VECTORS, for up to `shells` states."""
        vectors = max(FEWEST_VECTORS, budget // space.vector_bytes)
        workers = threads if space.vector_bytes < _SHARED_VECTOR_BYTES else 1
        work = min(max(_KRYLOV_VECTORS + 2, 2 * workers), max(3, vectors // 4, vectors - shells - 1))
        return VectorCounts(min(shells + 1, vectors - work), work, min(workers, work // 2), budget)

    def batches(self, count: int, reserved: int = 0) -> list[slice]:
        """Cut `count` states into the fewest batches of about equal size. `reserved` states serve another purpose."""
        number = -(-count // (self.states - reserved))
        return [slice(count * k // number, count * (k + 1) // number) for k in range(number)]


class Workspace:
    """Its vectors are allocated at their first use, and take up memory once they are written to."""

    def __init__(self, space: Block, counts: VectorCounts) -> None:
        self.counts, self._space, self._length = counts, space, space.size

    @cached_property
    def _states(self) -> np.ndarray:
        return self._space.vectors(self.counts.states)

    @cached_property
    def _work(self) -> np.ndarray:
        return self._space.vectors(self.counts.work)

    def use(self, space: Block) -> Workspace:
        """Cut the same memory into the vectors of another sector, which are no longer than the first one's."""
        self._length = space.size
        return self

    def _cut(self, vectors: np.ndarray) -> np.ndarray:
        return vectors.ravel()[: len(vectors) * self._length].reshape(len(vectors), -1)

    @property
    def states(self) -> np.ndarray:
        return self._cut(self._states)

    @property
    def work(self) -> np.ndarray:
        return self._cut(self._work)

    @property
    def pair(self) -> np.ndarray:
        """The two vectors of a recurrence."""
        return self.work[:2]

    def pair_of(self, worker: int) -> np.ndarray:
        """Return the pair of one of the workers that solve shells at the same time."""
        return self.work[2 * worker : 2 * worker + 2]

    def make_room(self, needed: int) -> bool:
        """Free `needed` bytes of the budget, if need be by forgetting every vector but the pair."""
        free = self.counts.budget - (len(self.states) + len(self.work)) * self._space.vector_bytes
        if needed > free:
            discard(self._states)
            discard(self._work[2:])
        return needed <= self.counts.budget - self.pair.nbytes
