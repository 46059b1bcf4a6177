"""A short Lanczos run in one sector: where its spectrum lies, and whether it can have a state below some energy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos, Tridiagonal
from ftkw.method.operators import SectorKernels
from ftkw.statistics.quadrature import Quadrature

_KEY = (0, 0, 0, 1)  # no sample has it
_FEWEST_STEPS, _MOST_STEPS = 40, 400
_SETTLED = 1e-3  # of the bandwidth: the residual at which the lowest energy is known well enough to plan with
_UNLIKELY = 1e-6  # of its mean weight; a random vector gives a state less with a chance of 1e-3 at most


@dataclass(frozen=True)
class Survey:
    tridiagonal: Tridiagonal
    is_exact: bool  # whether the run has found every level
    states: int  # of the sector

    @staticmethod
    def of(kernels: SectorKernels, pool: ThreadPool, cut: float = -math.inf) -> Survey:
        """Run until the lowest energy has settled, and it is known whether any state lies below the cut."""
        space = kernels.space
        pair = space.vectors(2)
        kernels.randomise(pair[0], _KEY, pool)
        lanczos, steps = Lanczos(kernels.hamiltonian, pair, pool), _FEWEST_STEPS
        while True:
            lanczos.advance(steps)
            survey = Survey(lanczos.tridiagonal, lanczos.exhausted, space.states)
            nodes, vectors = survey.tridiagonal.ritz()
            is_settled = abs(vectors[-1, 0]) * survey.tridiagonal.beta[-1] <= _SETTLED * np.ptp(nodes)
            if survey.is_exact or steps >= _MOST_STEPS or (is_settled and survey.decides(cut)):
                return survey
            steps += max(5, steps // 10)

    @property
    def density(self) -> Quadrature:
        """The density of the states that the run's vector had, with weights that add up to 1."""
        nodes, vectors = self.tridiagonal.ritz()
        return Quadrature(nodes, vectors[0] ** 2, self.is_exact)

    def decides(self, cut: float) -> bool:
        """Tell whether a state below the cut is either certain or ruled out."""
        return self.density.nodes[0] <= cut or self.rules_out(cut)

    def rules_out(self, cut: float) -> bool:
        """Tell whether no state lies below the cut.

        Below its lowest node, a Gauss quadrature leaves room for no more weight than one over the sum of its squared
        orthonormal polynomials (Chebyshev, Markov and Stieltjes).
        """
        if self.density.nodes[0] <= cut:
            return False
        if self.is_exact or cut == -math.inf:
            return True
        previous, polynomial, squares, before = 0.0, 1.0, 1.0, 0.0
        for alpha, beta in zip(self.tridiagonal.alpha, self.tridiagonal.beta, strict=True):
            previous, polynomial, before = polynomial, ((cut - alpha) * polynomial - before * previous) / beta, beta
            if (squares := squares + polynomial**2) > self.states / _UNLIKELY:
                return True
        return False
