"""The lowest eigenstates of H, which are summed exactly, and what is known of the rest."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ftkw.statistics.quadrature import Quadrature

EQUAL = 1e-10  # Energies that are this close, relative to the bound on H, are equal.
SINGLE_ACCURACY = 1e-4  # of their amplitudes in single precision


@dataclass(frozen=True, eq=False)
class ExactStates:
    """The arrays are [state], in the order of the sectors, and within each of rising energy.

    Of sectors that a symmetry makes equal, only one is listed. All states of the ground level have the same energy to
    the last bit.
    """

    energies: np.ndarray
    copies: np.ndarray  # how many eigenstates it stands for, in equivalent sectors
    sectors: np.ndarray  # the number of its sector
    levels: np.ndarray  # the number of its task, which holds the states of one sector that rounding could mix
    rest: Quadrature  # a coarse density of all other states, whose weights are their share of the Hilbert space
    cuts: tuple[float, ...] = ()  # the rising energies up to which the search went; they fix its vectors bit for bit
    in_every_part: bool = False  # whether each part of a job solves all of them, in place of its share

    @property
    def count(self) -> int:
        """The number of eigenstates in all sectors together."""
        return round(float(self.copies.sum()))

    @property
    def level_count(self) -> int:
        return int(self.levels[-1]) + 1

    @property
    def lowest(self) -> float:
        return float(self.energies.min())

    @property
    def gap(self) -> float:
        """The distance from the ground level to the next, or inf if there is none."""
        above = np.append(self.energies, self.rest.nodes[self.rest.weights > 0]) - self.lowest
        return float(above[above > 0].min(initial=math.inf))

    def of_level(self, level: int) -> np.ndarray:
        """Return the numbers of the states of one task."""
        return np.flatnonzero(self.levels == level)

    def density(self, log2_states: float) -> Quadrature:
        """Return their part of the density of states, in a Hilbert space of this size."""
        order = np.argsort(self.energies, kind="stable")
        return Quadrature(self.energies[order], self.copies[order] / 2**log2_states, True)

    def log_weights(self, beta: float, log2_states: float) -> np.ndarray:
        """Return the logarithm of what each adds to Z over the number of states. At T = 0 the energy counts as 0."""
        logs = np.log(self.copies) - log2_states * math.log(2)
        return np.where(self.energies > self.lowest, -np.inf, logs) if math.isinf(beta) else logs - beta * self.energies

    def rest_share(self, beta: float, log2_states: float) -> float:
        """Return the share of Z that all other states have."""
        if math.isinf(beta) or not self.rest.weights.any():
            return 0.0
        log_rest = logsumexp(-beta * self.rest.nodes, b=self.rest.weights)
        return math.exp(log_rest - np.logaddexp(log_rest, logsumexp(self.log_weights(beta, log2_states))))
