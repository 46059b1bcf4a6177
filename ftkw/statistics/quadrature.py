"""The density of states as nodes and weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Quadrature:
    """It gives <phi| f(H) |phi> as the sum of weights * f(nodes), for a normalised random vector or for the trace."""

    nodes: np.ndarray
    weights: np.ndarray
    exact: bool  # for every f; otherwise for polynomials up to twice the number of nodes

    def scaled(self, factor: float) -> Quadrature:
        return Quadrature(self.nodes, self.weights * factor, self.exact)

    def with_lowest_state(self, states: float) -> Quadrature:
        """Let the lowest node count as one of so many states at least. A random vector may hardly have touched it."""
        return Quadrature(self.nodes, np.append(max(self.weights[0], 1 / states), self.weights[1:]), self.exact)

    def above(self, floor: float) -> Quadrature:
        """Move up the nodes below an energy, where only rounding has left the vector any weight."""
        return Quadrature(np.maximum(self.nodes, floor), self.weights, self.exact)

    def boltzmann(self, beta: float, shift: float) -> np.ndarray:
        """Return the weights times exp(-beta (node - shift))."""
        return self.weights * np.exp(-beta * (self.nodes - shift))

    def reaches(self, beta: float, log2_states: float) -> bool:
        """Tell whether there are enough nodes for the thermodynamics at this temperature."""
        return self.exact or len(self.nodes) >= steps_for(beta, float(np.ptp(self.nodes)), log2_states)


def summed(quadratures: Sequence[Quadrature]) -> Quadrature:
    """Add up the densities of states of several sectors."""
    if len(quadratures) == 1:
        return quadratures[0]
    nodes, weights = (np.concatenate([getattr(q, name) for q in quadratures]) for name in ("nodes", "weights"))
    order = np.argsort(nodes)
    return Quadrature(nodes[order], weights[order], False)


def steps_for(beta: float, bandwidth: float, log2_states: float) -> int:
    """Count the nodes that give Z(2 beta) to about 1e-12, even if one state of all carries it.

    The Chebyshev coefficients of exp(-b H) fall as exp(-k^2 / (b bandwidth)), and n nodes reach the degree 2n.
    """
    return 15 + math.ceil(math.sqrt(2 * beta * bandwidth * (log2_states * math.log(2) + 28)) / 2)
