"""What the census, a coarse density of states for each symmetry sector, says about the sectors that were not run."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ftkw.statistics.quadrature import Quadrature


def sector_weights(census: Sequence[Quadrature], beta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each sector's share of Z, and its share of the Hilbert space."""
    lowest = min(density.nodes[0] for density in census if density.weights.any())
    z = np.array([density.above(lowest).boltzmann(beta, lowest).sum() for density in census])
    return z / z.sum(), np.array([density.weights.sum() for density in census])


def unevenness(census: Sequence[Quadrature], beta: float) -> float:
    """Return the relative scatter between the sectors of the mean Boltzmann weight of a state."""
    of_z, of_states = sector_weights(census, beta)
    return math.sqrt(of_states @ (of_z / np.maximum(of_states, 1e-300) - 1) ** 2)


def weight_left_out(census: Sequence[Quadrature], sectors: Sequence[int], beta: float) -> float:
    """Return the share of Z outside the `sectors` that were run, or 0 if those can stand for the others.

    They can if the sectors are so alike that the choice among them changes Z by under 10%, and if the others hold
    hardly more of Z than of the Hilbert space.
    """
    of_z, of_states = sector_weights(census, beta)
    is_missed = ~np.isin(np.arange(len(census)), sectors)
    missed_z, missed_states = of_z[is_missed].sum(), of_states[is_missed].sum()
    scatter = unevenness(census, beta) * math.sqrt(missed_states / len(set(sectors)))
    if scatter > 0.1 or missed_z > 1.1 * missed_states + 0.02:
        return float(missed_z)
    return 0.0


def overcount(census: Sequence[Quadrature], sectors: Sequence[int], beta: float) -> float:
    """Return by how much ln Z is too high when the `sectors` that were run stand for all."""
    if len(set(sectors)) == len(census):
        return 0.0
    of_z, _ = sector_weights(census, beta)
    return math.log(max(1.0, len(census) * of_z[list(sectors)].mean()))
