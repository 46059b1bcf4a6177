"""The density of states as nodes and weights."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Quadrature:
    """<phi| f(H) |phi> = sum of weights * f(nodes), for a normalised random vector or for the trace."""

    nodes: np.ndarray
    weights: np.ndarray
    exact: bool  # for every f; otherwise for polynomials up to twice the number of nodes


def steps_for(beta: float, bandwidth: float, spins: int) -> int:
    """Nodes that give Z(2 beta) to about 1e-12, even if one state of 2^spins carries it.

    The Chebyshev coefficients of exp(-b H) fall as exp(-k^2 / (b bandwidth)), and n nodes reach the degree 2n.
    """
    return 15 + math.ceil(math.sqrt(2 * beta * bandwidth * (spins * math.log(2) + 28)) / 2)
