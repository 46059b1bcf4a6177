"""A random subset of a vector's rows, over which overlaps are estimated."""

from __future__ import annotations

import numpy as np

from ftkw.blocks.block import Block, Operator
from ftkw.kernels.matrix_products import overlaps
from ftkw.kernels.threads import ThreadPool

GROUPS = 4  # of rows, whose scatter shows the noise
SMALLEST_SKETCH = 2048  # numbers; every sketch is a multiple of this


def sketch_size(space: Block, asked: int) -> int:
    """Return how many numbers a sketch holds: what was asked for, rounded up, or the whole vector."""
    return min(space.size, -(-asked // SMALLEST_SKETCH) * SMALLEST_SKETCH)


class Rows:
    """Rows drawn without replacement, in groups that are each a random subset too."""

    def __init__(self, space: Block, asked: int, key: tuple[int, ...]) -> None:
        self._length = space.row_length
        self.size = sketch_size(space, asked)
        self.share = self.size / space.size
        self.groups = GROUPS if self.share < 1 else 1
        chance = np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=key[1:]))
        rows = np.arange(count := space.size // self._length, dtype=np.min_scalar_type(count))
        chance.shuffle(rows)
        chosen = rows[: self.size // self._length].astype(np.int64)
        self._rows = np.sort(chosen.reshape(self.groups, -1), axis=1).ravel()

    def take(self, vector: np.ndarray, out: np.ndarray, pool: ThreadPool) -> None:
        """Put the sketch of a vector into `out`."""
        source, target = vector.reshape(-1, self._length), out.reshape(-1, self._length)

        def copy(k: int, n: int) -> None:
            stretch = slice(len(target) * k // n, len(target) * (k + 1) // n)
            np.take(source, self._rows[stretch], axis=0, out=target[stretch], mode="clip")

        pool.split(copy, out.nbytes >> 20)

    def take_product(self, operator: Operator, vector: np.ndarray, out: np.ndarray, pool: ThreadPool) -> None:
        """Put the sketch of an operator's product with a vector into `out`. No other row of it is computed."""
        if self.share < 1:
            operator.apply_on_rows(vector, self._rows, out, pool)
        else:
            operator.apply(vector, out, pool)

    def overlaps(self, states: np.ndarray, vectors: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Return each group's estimate of the real parts of the whole vectors' overlaps, as [group, state, vector]."""
        pairs = zip(*(np.split(each, self.groups, axis=1) for each in (states, vectors)), strict=True)
        return np.array([overlaps(left, right, pool) for left, right in pairs]) * (self.groups / self.share)

    def variance_of_mean(self, estimates: np.ndarray) -> np.ndarray:
        """Estimate the variance that the choice of rows gives to the mean of estimates[group, ...]."""
        return estimates.var(axis=0) * (1 - self.share) / max(1, self.groups - 1)
