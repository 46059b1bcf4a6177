"""The Lanczos recurrence in two vectors, and its replay to form functions of H on the starting vector.

Vectors are kept unnormalised, which saves a sweep: `norms[k]` is the length of vector k, and for k > 0 also the
off-diagonal element of the tridiagonal matrix, in units of the operator's scale.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from ftkw.errors import RunError
from ftkw.operators import kernel
from ftkw.operators.blocks import accumulate
from ftkw.operators.jit import compiled
from ftkw.operators.matrix_free import Operator
from ftkw.operators.plan import Plan
from ftkw.operators.space import TILES_PER_THREAD
from ftkw.operators.team import Team

_NUMBERS_PER_CALL = 1 << 24  # a compiled call cannot be interrupted, so it is kept this short


@dataclass(frozen=True)
class Tridiagonal:
    """What a Lanczos run found; enough to replay it."""

    diagonal: np.ndarray
    norms: np.ndarray  # one more than `diagonal`
    scale: float

    @property
    def alpha(self) -> np.ndarray:
        return self.diagonal * self.scale

    @property
    def beta(self) -> np.ndarray:
        """beta[k] joins vectors k and k + 1."""
        return self.norms[1:] * self.scale

    def ritz(self) -> tuple[np.ndarray, np.ndarray]:
        """Eigenvalues, and eigenvectors as columns."""
        values, vectors = eigh_tridiagonal(self.diagonal, self.norms[1:-1], lapack_driver="stevd")
        return values * self.scale, vectors


class Lanczos:
    """Starts from `pair[0]`, and overwrites both rows of `pair`. Vector k is in row k % 2."""

    def __init__(self, operator: Operator, pair: np.ndarray, team: Team) -> None:
        self._operator, self._pair, self._team = operator, pair, team
        self._diagonal = np.zeros(0)
        self._norms = np.array([math.sqrt(operator.space.dot(pair[0], pair[0], team))])
        self._breakdown = 16 * operator.space.rounding
        self.steps = 0

    @property
    def norm(self) -> float:
        """The length of the newest vector."""
        return float(self._norms[self.steps])

    @property
    def exhausted(self) -> bool:
        """The Krylov space has run out, so the tridiagonal matrix is exact."""
        return self.norm <= (self._breakdown if self.steps else 0.0)

    @property
    def tridiagonal(self) -> Tridiagonal:
        return Tridiagonal(self._diagonal[: self.steps], self._norms[: self.steps + 1], self._operator.scale)

    def advance(self, steps: int) -> None:
        """Go on until `steps` steps have been taken in all, or the space runs out."""
        if steps > len(self._diagonal):
            self._diagonal, self._norms = np.resize(self._diagonal, 2 * steps), np.resize(self._norms, 2 * steps + 1)
        space, plan = self._operator.space, self._operator.plan
        while self.steps < steps and not self.exhausted:
            before = self.steps
            if plan is None or (self._team.threads > 1 and space.tiles >= 2 * TILES_PER_THREAD):
                self._large_step()
            else:
                until = min(steps, before + max(1, _NUMBERS_PER_CALL // space.size))
                self.steps = _steps(plan, self._pair, self._diagonal, self._norms, before, until, self._breakdown)
            if not math.isfinite(self.norm):
                raise RunError(f"the Lanczos recurrence met {self.norm} at step {self.steps}")
            self._team.tick(self.steps - before)

    def _large_step(self) -> None:
        k, norm = self.steps, self.norm
        x, y = self._pair[k % 2], self._pair[1 - k % 2]
        dot = self._operator.apply(x, y, self._team, a=1 / norm, c=-norm / self._norms[k - 1] if k else 0.0)
        self._diagonal[k] = dot / norm
        self._norms[k + 1] = math.sqrt(self._operator.space.add(-self._diagonal[k] / norm, x, y, self._team))
        self.steps += 1


@compiled
def _steps(
    plan: Plan, pair: np.ndarray, diagonal: np.ndarray, norms: np.ndarray, start: int, until: int, breakdown: float
) -> int:
    """The arithmetic of `_large_step`, bit for bit, without the interpreter between small products."""
    sums = np.empty(len(plan.tile_entries))
    first, stride = np.int64(0), np.int64(1)  # not literals, for which numba would compile the kernel once more
    for k in range(start, until):
        x, y, norm = pair[k % 2], pair[1 - k % 2], norms[k]
        kernel.product(plan, x, y, y, 1 / norm, 0.0, -norm / norms[k - 1] if k else 0.0, sums, first, stride)
        diagonal[k] = kernel.in_order(sums) / norm
        kernel.add_scaled(x, y, -diagonal[k] / norm, sums, first, stride)
        norms[k + 1] = math.sqrt(kernel.in_order(sums))
        if not norms[k + 1] > breakdown:
            return k + 1
    return until


def replay(
    operator: Operator,
    tridiagonal: Tridiagonal,
    coefficients: np.ndarray,
    ring: np.ndarray,
    states: np.ndarray,
    team: Team,
) -> None:
    """states[m] = sum over k of coefficients[m, k] times the normalised Lanczos vector k.

    `ring` has at least two rows, the first of which holds the starting vector. The recurrence is repeated bit for
    bit: with any other rounding it would drift away from its coefficients exponentially.
    """
    diagonal, norms = tridiagonal.diagonal, tridiagonal.norms
    steps = int(np.flatnonzero(coefficients.any(axis=0))[-1]) + 1
    for state in states:
        team.tick()
        state[:] = 0
    for k in range(steps):
        row = k % len(ring)
        if row == len(ring) - 1 or k == steps - 1:
            taken = slice(k - row, k + 1)
            accumulate(states, coefficients[:, taken] / norms[taken], ring[: row + 1], team)
        if k < steps - 1:
            a, b, c = 1 / norms[k], -diagonal[k] / norms[k], -norms[k] / norms[k - 1] if k else 0.0
            operator.apply(ring[row], ring[(row + 1) % len(ring)], team, a, b, c, ring[row - 1])
            team.tick(1)
