"""A Pauli sum that is ready to act on the vectors of a space."""

from __future__ import annotations

import math

import numpy as np

from ftkw.operators import kernel
from ftkw.operators.pauli import PauliSum
from ftkw.operators.plan import make_plan
from ftkw.operators.space import TILES_PER_THREAD, Space
from ftkw.operators.team import Team


class Operator:
    """Acts as the Pauli sum divided by `scale`, so that float32 holds it in any units.

    The scale is a power of two, which makes multiplying by it exact.
    """

    def __init__(self, terms: PauliSum, space: Space) -> None:
        if not (space.is_complex or terms.is_real):
            raise ValueError("a complex operator cannot act on real vectors")
        self.space = space
        self.scale = 2.0 ** math.frexp(terms.bound)[1]
        scaled = terms * (1 / self.scale)
        self.plan = make_plan(scaled.on_pairs() if space.is_complex else scaled, space.dtype, space.tile_bytes)

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        team: Team,
        a: float = 1.0,
        b: float = 0.0,
        c: float = 0.0,
        previous: np.ndarray | None = None,
    ) -> float:
        """out = w + b x with w = a P x + c previous; returns the real part of <x|w>."""
        sums = np.empty(self.space.tiles)
        old = out if previous is None else previous
        team.split(
            lambda k, n: kernel.product(self.plan, x, old, out, a, b, c, sums, k, n), len(sums) // TILES_PER_THREAD
        )
        return kernel.in_order(sums)
