"""How Z is divided between the exact states and the rest, as far as a plan can know."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.quadrature import Quadrature


@dataclass(frozen=True)
class Populations:
    """Levels with their numbers of states, of which the first `solved` are exact. Energies count from the lowest."""

    energies: np.ndarray
    counts: np.ndarray
    solved: int = 0

    @staticmethod
    def of(density: Quadrature, states: int, exact: ExactStates | None = None) -> Populations:
        """Take the `density` of a Hilbert space with so many states, or else some `exact` ones and their rest."""
        if exact is None:
            return Populations(density.nodes - density.nodes[0], density.with_lowest_state(states).weights * states)
        order = np.argsort(exact.energies)
        energies = np.append(exact.energies[order], exact.rest.nodes) - exact.lowest
        return Populations(energies, np.append(exact.copies[order], exact.rest.weights * float(states)), len(order))

    def log_z_from_each(self, beta: float) -> np.ndarray:
        """Return ln Z of the levels from each one upwards, and last that of none."""
        with np.errstate(divide="ignore"):
            terms = np.append(np.log(self.counts) - beta * self.energies, -np.inf)
        return np.logaddexp.accumulate(terms[::-1])[::-1]

    def log_rest(self, beta: float) -> float:
        """Return ln Z of the states that are sampled."""
        return float(logsumexp(-beta * self.energies[self.solved :], b=self.counts[self.solved :]))

    def share(self, beta: float) -> float:
        """Return their share of Z."""
        log_z = self.log_z_from_each(beta)
        return float(np.exp(log_z[self.solved] - log_z[0]))

    def purity(self, beta: float) -> float:
        """Return the sum of their squared probabilities. Without exact states that is Z(2 beta) / Z(beta)^2."""
        return min(1.0, float(np.exp(self.log_z_from_each(2 * beta)[self.solved] - 2 * self.log_z_from_each(beta)[0])))

    @property
    def spread(self) -> float:
        """The standard deviation of the energy at infinite temperature."""
        mean = np.average(self.energies, weights=self.counts)
        return float(np.sqrt(np.average((self.energies - mean) ** 2, weights=self.counts)))
