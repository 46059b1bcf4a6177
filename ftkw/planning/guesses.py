"""Guesses at what only a run can measure. A wrong one costs a wrong forecast or some time, and never accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.multipoles import deviation
from ftkw.algebra.pauli import PauliSum
from ftkw.statistics.quadrature import Quadrature

# Half the bandwidth, over that of as many independent Gaussian levels. It is 0.55 for the Kitaev model, 0.65 to 0.8 for
# Heisenberg models and 0.85 for the Ising chain.
_BAND = 0.68
_ONE_LEVEL = 1e-5  # of the bandwidth


def guessed_density(hamiltonian: PauliSum, spins: Multiplets) -> Quadrature:
    """Return a density of states (1 - x^2)^p with the true mean and variance, which costs no product."""
    mean, sigma = hamiltonian.terms.get((0, 0), 0j).real, deviation(hamiltonian, spins)
    half = max(1.8, _BAND * math.sqrt(2 * math.log(2) * spins.log2_states))  # in units of sigma
    x = np.linspace(-0.998, 0.998, 61)
    weights = (1 - x**2) ** ((half**2 - 3) / 2)
    return Quadrature(mean + sigma * half * x, weights / weights.sum(), False)


def sector_shares(census: Sequence[Quadrature], states: int, beta: float) -> np.ndarray:
    """Return each sector's share of Z. The lowest level of each counts as one state at least, if it has any."""
    each = (density.with_lowest_state(states) if density.weights.any() else density for density in census)
    logarithms = np.array([logsumexp(-beta * density.nodes, b=density.weights) for density in each])
    return np.exp(logarithms - logsumexp(logarithms))


def excited_share(density: Quadrature, beta: float) -> float:
    """Return the share of Z that lies above the lowest level."""
    weights = density.boltzmann(beta, density.nodes[0])
    return float(weights[density.nodes > density.nodes[0] + _ONE_LEVEL * np.ptp(density.nodes)].sum() / weights.sum())


def breadth(hamiltonian: PauliSum, probes: Sequence[PauliSum], eta: float) -> float:
    """Guess by how much a spectrum is noisier than its signal C(t) is at any one time.

    The noise lasts for the time 1 / (2 eta). The signal lasts as long if it is a sharp line, and otherwise for about
    one over its rms frequency, which at infinite temperature is |[H, B]| / |B|.
    """
    frequency = max((probe.commutator_norm(hamiltonian) / (probe.deviation or 1) for probe in probes[:3]), default=0.0)
    return max(1.0, frequency / (2 * eta))
