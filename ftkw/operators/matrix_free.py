"""A Pauli sum that is ready to act on the vectors of a space."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from ftkw.operators import kernel
from ftkw.operators.passes import divide
from ftkw.operators.pauli import PauliSum
from ftkw.operators.plan import Plan, make_plan
from ftkw.operators.space import TILES_PER_THREAD, Space
from ftkw.operators.tailored import Sweep
from ftkw.operators.team import Team

_TAILORED_FROM = 1 << 18  # numbers in a vector; on fewer, a whole job may take less time than the compiler
_TAILORED_STRINGS = 1000  # at most, since each lengthens the code


def is_worth_tailoring(terms: PauliSum, space: Space) -> bool:
    """For an operator that is applied thousands of times. The rounding depends on this, so nothing else may."""
    return space.size >= _TAILORED_FROM and len(terms.terms) <= _TAILORED_STRINGS


class Operator:
    """Acts as the Pauli sum divided by `scale`, so that float32 holds it in any units.

    The scale is a power of two, which makes multiplying by it exact.
    """

    def __init__(self, terms: PauliSum, space: Space, tailored: bool = False) -> None:
        if not (space.is_complex or terms.is_real):
            raise ValueError("a complex operator cannot act on real vectors")
        self.space = space
        self.scale = 2.0 ** math.frexp(terms.bound)[1]
        scaled = terms * (1 / self.scale)
        real = scaled.on_pairs() if space.is_complex else scaled
        self.plan: Plan | None = None  # of the general kernel
        self.sweeps: list[Callable[..., None]] = []
        if tailored:
            passes = divide({flip for flip, _ in real.terms}, real.spins, space.dtype.itemsize, space.tile_bytes)
            self.sweeps += [Sweep(real, which, space.dtype) for which in passes]
        else:
            self.plan = make_plan(real, space.dtype, space.tile_bytes)
            self.sweeps.append(functools.partial(kernel.product, self.plan))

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
        for sweep in self.sweeps:
            team.split(functools.partial(sweep, x, old, out, a, b, c, sums), len(sums) // TILES_PER_THREAD)
            old, c = out, 1.0
        return kernel.in_order(sums)
