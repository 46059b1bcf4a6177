"""The energy shells and their filters."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erfc

GROUND_SHELLS = 32  # in a sample of a ground level that has too many states to solve
GAUSSIAN_EDGE = 1.5  # from this edge on, a filter is so nearly a Gaussian that reweighting is exact


@dataclass(frozen=True)
class Grid:
    """Shell m is centred on E_m = e_b + (2m + 1) epsilon, as in the paper's Eq. (30)."""

    e_b: float
    epsilon: float
    shells: int
    filter: str  # "smooth", "unsmeared" or "contour"
    points: int  # M of the contour filter
    edge: float  # the width of the smooth filter's edge, over epsilon
    floor: float  # shells with a smaller probability are skipped

    @property
    def centres(self) -> np.ndarray:
        return self.e_b + (2 * np.arange(self.shells) + 1) * self.epsilon

    @property
    def top(self) -> float:
        return self.e_b + 2 * self.shells * self.epsilon

    @property
    def rms_width(self) -> float:
        """The width by which a shell smears a dense spectrum, beside eta."""
        return self.epsilon * (1 / 3 + (self.edge**2 / 2 if self.filter != "contour" else 0)) ** 0.5

    @property
    def reach(self) -> float:
        """The distance from a shell's centre beyond which its smooth filter lets nothing pass."""
        return (1 + 3 * self.edge) * self.epsilon

    @property
    def smears(self) -> bool:
        """Whether all levels of a shell count as having its mean energy in a spectrum."""
        return self.filter != "unsmeared"

    @property
    def reweights_exactly(self) -> bool:
        """Whether the shells are reweighted by their centres, which then leaves no error within a shell.

        Gaussian filters reproduce an exponential: the sum of w_m(E)^2 exp(-b E_m) over the shells is a constant times
        exp(-b E), whatever their width. What is left of the shells' spacing is the `ripple`.
        """
        return not self.smears and self.edge >= GAUSSIAN_EDGE

    def ripple(self, change: float) -> float:
        """Bound the relative error in a level's weight after exact reweighting by this change of 1/T.

        It is the first term of Poisson's sum over the shells, for the filter's box convolved with its Gaussian.
        """
        x = abs(change) * self.epsilon
        return 2 * x / math.hypot(x, math.pi) * math.exp(-((math.pi * self.edge / 2) ** 2))

    def log_gain(self, change: float) -> float:
        """Return the logarithm of the constant by which exact reweighting multiplies the weight of every level."""
        if not (self.reweights_exactly and (x := abs(change) * self.epsilon)):
            return 0.0
        return x + math.log(-math.expm1(-2 * x) / (2 * x)) + (x * self.edge) ** 2 / 4

    def shift(self, change: float) -> float:
        """Return by how much a level lies above the mean centre of its shells, after this change of 1/T.

        Exact reweighting tilts the filter by exp(-change E). That moves its Gaussian by the change times the variance,
        and its box by epsilon times Langevin's function. Together they are about change * rms_width^2.
        """
        if not self.reweights_exactly:
            return 0.0
        x = change * self.epsilon
        langevin = x / 3 if abs(x) < 1e-4 else 1 / math.tanh(x) - 1 / x
        return self.epsilon * (langevin + x * self.edge**2 / 2)

    def smooth_squares(self, energies: np.ndarray, shells: np.ndarray | slice) -> np.ndarray:
        """Return w[shell, energy]^2 = [erf((E - E_m + epsilon) / s) - erf((E - E_m - epsilon) / s)] / 2.

        Here s is the edge times epsilon. These squares of the smooth filter add up to one over an endless grid.
        """
        distance = np.abs(energies - self.centres[shells, None]) / self.epsilon
        return (erfc((distance - 1) / self.edge) - erfc((distance + 1) / self.edge)) / 2

    def lost_shares(self, energies: np.ndarray, chosen: np.ndarray, change: float = 0.0) -> np.ndarray:
        """Return the share of each level's weight that is not in the shells of the mask `chosen`.

        With exact reweighting by this change of 1/T, a level has its weight in all the shells that its shifted filter
        reaches. Otherwise it counts as lying in one.
        """
        if self.reweights_exactly:
            return (1 - self.smooth_squares(energies - self.shift(change), chosen).sum(axis=0)).clip(0)
        index = np.clip(np.floor((energies - self.e_b) / (2 * self.epsilon)), -1, self.shells).astype(int)
        return 1.0 - np.append(chosen, False)[index]
