"""Whether the scatter between the samples can be believed.

The purity Z(2 beta) / Z(beta)^2 bounds the noise beforehand, but the bound is far too high where one state holds nearly
all the weight. The scatter measures the noise, but a few samples may agree by chance. So both are consulted.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.quadrature import Quadrature

FAINTEST = 0.2  # of the median norm. A spectrum with no weight, as at Gamma in a singlet, has no relative error.
TOSSES = 8  # so many tosses of a coin are all alike in less than 1% of all runs
_CONFIDENCE = 0.95
_LEAST_UNSEEN = 0.01  # a relative noise below this is not worth a doubt
_UNSEEN_OVER_MEASURED = 5  # a scatter that is this much smaller than expected may be a coincidence
_ROUNDING = 1e-9  # an error bar below this is no noise
_ONE_LEVEL = 1e-4  # of the bandwidth: a Lanczos run may find a level several times, and nearer nodes are such copies


@dataclass(frozen=True)
class ExpectedNoise:
    """What the Boltzmann weights alone say about the relative noise of a thermal average."""

    bound: float = 0.0
    degrees_of_freedom: float = 1.0  # of the measured variance
    unseen: float = 0.0  # the noise from so few random signs that all samples of a sector may have drawn the same

    def at_most(self, measured: float) -> float:
        """Return the smaller of `bound` and the 95% confidence limit s sqrt(nu / chi^2) of the measured noise s."""
        nu = self.degrees_of_freedom
        limit = measured * math.sqrt(nu / chdtri(nu, _CONFIDENCE))
        return self.bound if math.isnan(limit) else min(self.bound, limit)

    def missed_by(self, measured: float) -> float:
        """Return the unseen noise if it matters and is far above the measured one; otherwise 0."""
        return self.unseen if self.unseen > max(_LEAST_UNSEEN, _UNSEEN_OVER_MEASURED * measured) else 0.0


def noise_bound(purity: float, vectors: float) -> float:
    """Return sqrt(2 purity / n), the largest relative noise of a mean over n random vectors of the whole Hilbert space.

    This follows the paper's Eq. (10). The factor 2 is for real vectors.
    """
    return math.sqrt(2 * min(1, purity) / vectors)


def relative_noise(estimate: Estimate) -> float:
    """Return the largest standard error among the rows of value[row, ...], in the 2-norm and relative to its row."""
    return relative_norm(estimate.noise, estimate.value)


def relative_norm(error: np.ndarray, value: np.ndarray) -> float:
    """Return the largest 2-norm among the rows of error[row, ...], each relative to that of its value."""
    norms, errors = (np.linalg.norm(each.reshape(len(value), -1), axis=1) for each in (value, error))
    errors[errors < _ROUNDING] = 0
    return float(np.max(errors / np.maximum(norms, max(FAINTEST * np.median(norms), _ROUNDING))))


def effective_samples(norms: np.ndarray) -> float:
    """Count the samples that carry Z, as Kish's (sum of the norms)^2 over the sum of their squares."""
    shares = norms / norms.sum()
    return float(1 / (shares @ shares))


def degrees_of_freedom(norms: np.ndarray, strata: int) -> float:
    """Count those of a variance to which each sample adds as the square v of its share of Z. There is at least one.

    They are (sum v)^2 / sum(v^2) by the Welch-Satterthwaite formula, less one sample in each stratum for its mean.
    """
    variances = (norms / norms.max()) ** 2
    return max(1.0, variances.sum() ** 2 / (variances @ variances) * (1 - strata / len(norms)))


def interference(levels: Quadrature, boltzmann: np.ndarray, one_state: np.ndarray, reach: float) -> float:
    """Sum p_i p_j over all pairs of different states of an evened vector that lie within `reach` in energy.

    `boltzmann` is each node's share of Z, and `one_state` that of a single state at its energy. The relative signs of
    such pairs are the only noise that evening leaves.
    """
    nodes = levels.nodes
    firsts = np.flatnonzero(np.diff(nodes, prepend=-np.inf) > _ONE_LEVEL * max(np.ptp(nodes), abs(nodes[0])))
    energies, shares, single = nodes[firsts], np.add.reduceat(boltzmann, firsts), one_state[firsts]
    below = np.append(0, np.cumsum(shares))
    just_below = below[:-1] - below[np.searchsorted(energies, energies - reach)]
    degenerate = np.where(shares > 1.5 * single, shares - single, 0)  # the level holds two states or more
    return float(shares @ (2 * just_below + degenerate))


def unseen_noise(variances: Sequence[Sequence[float]]) -> float:
    """Return the noise from random signs, given what each sample alone would have of it as variances[sector][sample].

    It is 0 if there are enough signs for the scatter to show it. The error bars take care of a lone sample.
    """
    counts = np.array([len(sector) for sector in variances if len(sector) > 1])
    of_mean = np.array([np.mean(sector) / len(sector) for sector in variances if len(sector) > 1])
    if not of_mean.sum() > _LEAST_UNSEEN**2:
        return 0.0
    freedom = of_mean.sum() ** 2 / np.sum(of_mean**2 / (counts - 1))
    return math.sqrt(of_mean.sum()) if round(freedom, 6) < TOSSES - 1 else 0.0
