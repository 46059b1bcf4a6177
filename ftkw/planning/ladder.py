"""The base temperatures for a range of temperatures.

Reweighting from b to beta multiplies the variance of a one-sided sample by up to F = Z(2 beta - b) Z(b) / Z(beta)^2,
where Z is that of the sampled states. Each base temperature serves as far as that stays small.
"""

from __future__ import annotations

import math

import numpy as np

from ftkw.planning.populations import Populations

FROZEN = 0.05  # of the aim. If the exact states leave less of Z than this, no sample is run.
REACH = 2.2  # times 1 / epsilon: the change of 1/T that unsmeared shells allow
_FAINT = 0.25  # of the aim. Where the samples have less of Z, they may go beyond that reach.
_MOST_NOISE, _MOST_FACTOR = 3.0, 100.0  # F times the samples' squared share of Z, and F itself
_WARMER = 0.85  # The first base lies this much below the noisiest 1/T, since reweighting does better on cooling.
_POINTS = 80


def betas_of(populations: Populations, span: tuple[float, float]) -> np.ndarray:
    """Return rising values of 1/T that stand for a range. They end where even its lowest excitation has frozen out."""
    spread, energies = populations.spread or 1.0, populations.energies
    gap = energies[(energies > 1e-4 * energies.max()) & (populations.counts > 0)].min(initial=math.inf)
    frozen = 1.5 * (math.log(populations.counts.sum()) + 7) / gap if gap < math.inf else 1 / spread
    high = min(span[1], max(span[0], frozen))
    if high == 0 or math.isinf(high):
        return np.array([high] if high == 0 else [], float)
    return np.unique([span[0], *np.geomspace(max(span[0], min(high, 0.1 / spread)), high, _POINTS)])


def base_betas(populations: Populations, span: tuple[float, float], aim: float, epsilon: float) -> list[float]:
    """Choose 1/T of the bases for a range of 1/T, if the shells are no narrower than `epsilon`."""
    betas = betas_of(populations, span)
    shares = np.array([populations.share(beta) for beta in betas])
    count = int(np.count_nonzero(shares > FROZEN * aim))
    if count <= 1:  # The exact states serve alone, or nearly. One base stands by for a smaller error.
        return [float(betas[min(len(betas) - 1, int(betas[0] == 0))])] if len(betas) else []
    betas, shares = betas[:count], shares[:count]
    log_z = np.array([populations.log_rest(beta) for beta in betas])
    log_factors = np.array([[populations.log_rest(2 * beta - base) for beta in betas] for base in betas])
    log_factors += log_z[:, None] - 2 * log_z  # [base, beta]
    noise = log_factors + 2 * np.log(shares)
    is_served = (noise <= math.log(_MOST_NOISE)) & (log_factors <= math.log(_MOST_FACTOR))
    is_served &= (np.abs(betas[:, None] - betas) * epsilon <= REACH) | (shares <= _FAINT * aim)
    is_served[betas == 0] = False  # From a finite temperature it is no further to infinity.
    noisiest = betas[np.argmax([populations.purity(beta) for beta in betas])]
    bases = [max(int(betas[0] == 0), int(np.abs(betas - _WARMER * noisiest).argmin()))]
    while len(left := np.flatnonzero(~is_served[bases].any(axis=0))):
        nearest = left[np.abs(left - bases[0]).argmin()]
        candidates = np.flatnonzero(is_served[:, nearest])
        if not len(candidates):
            is_served[nearest, nearest], candidates = True, np.array([nearest])
        gains = [(is_served[base, left].sum(), -noise[base, left][is_served[base, left]].max()) for base in candidates]
        bases.append(int(candidates[gains.index(max(gains))]))
    return sorted(betas[bases].tolist())


def farthest_change(populations: Populations, span: tuple[float, float], aim: float, bases: list[float]) -> float:
    """Return the largest change of 1/T from the nearest base, at any temperature at which the samples matter."""
    betas = [beta for beta in betas_of(populations, span) if populations.share(beta) > _FAINT * aim]
    return max((min(abs(beta - base) for base in bases) for beta in betas), default=0.0)
