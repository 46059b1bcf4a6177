"""The magnetic moment M in the exact states, and their part of Kubo's formula for the susceptibility.

That formula is a sum over pairs of states. The pairs with one exact state or two are summed here, and the pairs within
the rest are left to the samples.
"""

from __future__ import annotations

import math

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import Operator
from ftkw.kernels.dense_products import project_out
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos
from ftkw.method.low_states.search import LowStates
from ftkw.method.operators import SectorKernels
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.moments import StateMoments

_SETTLED = 1e-7  # the relative change of a Van Vleck sum over a fifth of the steps
_ZERO = 10  # times the states' accuracy and the bound on M: a smaller matrix element is zero


def state_moments(low: LowStates, states: ExactStates, moment: PauliSum, pool: ThreadPool) -> StateMoments:
    """Measure a moment that is written in the states' basis, and that keeps each sector."""
    zero, diagonal, pairs = _ZERO * low.accuracy * moment.bound, [], [np.zeros((3, 0))]
    for sector in dict.fromkeys(states.sectors.tolist()):
        kernels, numbers = (
            low.rest_of(low.operators.basis.sectors[sector], 1.0, pool),
            np.flatnonzero(states.sectors == sector),
        )
        space, operator, pair = kernels.space, kernels.space.operator(moment), kernels.space.vectors(2)
        for k, (number, vector) in enumerate(zip(numbers, kernels.left_out, strict=True)):
            operator.apply(vector, pair[0], pool, a=operator.scale)
            elements = project_out(
                kernels.left_out.view(space.amplitude_type), pair[0].view(space.amplitude_type), pool
            )
            elements[np.abs(elements) <= zero] = 0
            diagonal.append(elements[k].real)
            energies, strengths = states.energies[numbers[k + 1 :]], np.abs(elements[k + 1 :]) ** 2
            if space.dot(pair[0], pair[0], pool) > zero**2:
                nodes, weights = _spectrum(kernels, pair, states.energies[number], pool)
                energies, strengths = np.append(energies, nodes), np.append(strengths, weights)
            pairs.append(np.array([np.full(len(energies), number), energies - states.energies[number], strengths]))
    lower, gaps, strengths = np.hstack(pairs)
    return StateMoments(states, np.array(diagonal), lower.astype(int), gaps, strengths, zero)


def _spectrum(
    kernels: SectorKernels, pair: np.ndarray, energy: float, pool: ThreadPool
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for pair[0], which lies in the rest, once its Van Vleck sum has settled."""
    lanczos, van_vleck = Lanczos(WithinTheRest(kernels, kernels.hamiltonian), pair, pool), math.inf
    squared_norm = lanczos.norm**2
    while True:
        lanczos.advance(lanczos.steps + max(10, lanczos.steps // 4))
        nodes, vectors = lanczos.tridiagonal.ritz()
        weights, is_real_state = squared_norm * vectors[0] ** 2, nodes > kernels.floor
        nodes, weights = nodes[is_real_state], weights[is_real_state]
        before, van_vleck = van_vleck, weights @ (1 / (nodes - energy))
        if lanczos.exhausted or abs(van_vleck - before) <= _SETTLED * van_vleck:
            return nodes, weights


class WithinTheRest(Operator):
    """An operator between the states of a sector that are not exact ones. Its results are projected back onto those."""

    def __init__(self, kernels: SectorKernels, whole: Operator) -> None:
        self.space, self.scale, self._kernels, self._whole = whole.space, whole.scale, kernels, whole

    def product(
        self, x: np.ndarray, previous: np.ndarray, out: np.ndarray, a: float, b: float, c: float, pool: ThreadPool
    ) -> float:
        overlap = self._whole.product(x, previous, out, a, b, c, pool)
        self._kernels.project(out, pool)
        return overlap
