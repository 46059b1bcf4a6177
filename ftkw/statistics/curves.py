"""A confidence limit for the largest error of curves, such as the heat capacity over many temperatures.

Each point's error, divided by its measured noise, follows Student's t distribution. The more points are judged, the
likelier it is that one of them strays. But neighbours share most of their error, so each adds only the chance that the
curve leaves the limit between its predecessor and itself. That is Rice's count of crossings, which for Student's t is
the volume-of-tube formula of Hotelling and Weyl.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtr

from ftkw.statistics.jackknife import Estimate

FAINTEST = 0.1  # of a curve's largest value; a smaller value is judged against that
RISK = 0.05  # the chance that some point lies beyond the limit


@dataclass(frozen=True)
class Curve:
    """The noise of a curve. The arrays are [point], in the order in which the points lie along it."""

    noise: np.ndarray  # the standard error, relative to what the point is judged against
    freedom: np.ndarray  # the degrees of freedom of that noise
    angles: np.ndarray  # the arc cosine of the correlation with the point before; pi for the first

    @staticmethod
    def of(points: Sequence[Estimate], scales: np.ndarray) -> Curve:
        """Measure it from one number's estimate at each point, whose errors count relative to `scales`."""
        residuals = np.array([point.replicas for point in points])
        residuals -= residuals.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(residuals, axis=1, keepdims=True)
        residuals /= np.where(lengths > 0, lengths, 1)
        correlations = np.abs(np.sum(residuals[1:] * residuals[:-1], axis=1))
        return Curve(
            np.array([point.noise for point in points]) / scales,
            np.array([_freedom(row**2, point) for row, point in zip(residuals, points, strict=True)]),
            np.append(math.pi, np.arccos(np.minimum(correlations, 1))),
        )

    def chance_beyond(self, limit: float) -> float:
        """Bound the chance that the relative error of any point exceeds a limit."""
        with np.errstate(divide="ignore", over="ignore"):
            t = limit / self.noise
            alone = 2 * stdtr(self.freedom, -t)
            higher = np.maximum(t, np.append(0, t[:-1]))
            crossing = self.angles / math.pi * (1 + higher**2 / self.freedom) ** (-self.freedom / 2)
        rising = np.maximum(np.diff(alone, prepend=0), 0)  # where the noise grows, the limit comes to meet the curve
        return float(np.minimum(alone, rising + crossing).sum())

    def with_more_samples(self, factor: float) -> Curve:
        """Forecast the curve of so many times the samples."""
        return Curve(self.noise / math.sqrt(factor), self.freedom * factor, self.angles)


def _freedom(shares: np.ndarray, estimate: Estimate) -> float:
    """Return the degrees of freedom of a variance to which the samples add these shares.

    A variance with nu degrees of freedom has the relative variance 2 / nu, and the scatter of the shares measures that.
    So a few outlying samples lower nu. It is at most the Welch-Satterthwaite number of the strata.
    """
    if not shares.any():
        return 1.0
    numbers = np.zeros(len(shares), int) if estimate.strata is None else estimate.strata.numbers
    of_strata = np.sum(np.bincount(numbers, shares) ** 2 / np.maximum(np.bincount(numbers) - 1, 1))
    of_outliers = (shares @ shares - 1 / len(shares)) / 2
    return 1 / float(max(of_strata, of_outliers))


def confidence_limit(curves: Sequence[Curve]) -> float:
    """Return the relative error that no point of any curve exceeds, but for the chance RISK."""
    noise = float(np.max([curve.noise.max() for curve in curves]))
    if not noise > 0:
        return 0.0 if noise == 0 else math.inf

    def excess(log_factor: float) -> float:
        return sum(curve.chance_beyond(noise * math.exp(log_factor)) for curve in curves) - RISK

    return noise * math.exp(brentq(excess, 0, 30, xtol=1e-6))


def growth_needed(curves: Sequence[Curve], aim: float) -> float:
    """Forecast the factor by which the samples must grow for the confidence limit to fall to the aim."""

    def excess(log_factor: float) -> float:
        return sum(curve.with_more_samples(math.exp(log_factor)).chance_beyond(aim) for curve in curves) - RISK

    return math.exp(brentq(excess, 0, 100, xtol=1e-3)) if excess(0) > 0 else 1.0
