"""The error of a table of thermodynamics as `sampling.error` defines it, and the samples that an aim needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ftkw.analysis.doubts import NOISE_WARNED, temperature_warnings
from ftkw.analysis.thermodynamics import COLUMNS, MAGNETIC_COLUMNS, powder_average
from ftkw.running.thermo_series import Samples, ThermoEstimates
from ftkw.statistics.curves import FAINTEST, Curve, confidence_limit, growth_needed
from ftkw.statistics.jackknife import Estimate

_FORECAST_FROM = 0.1  # of the least samples; Z then has a noise of a third
_VARIANCE_ROUNDING = 1e-12  # of the squared bound on H: what the quadratures, and single precision, leave in Var(H)
_ENERGY_ROUNDING = 1e-15  # of the bound on H: what double precision leaves in an energy


@dataclass(frozen=True)
class ThermoError:
    """The verdict on the samples 0 to n - 1. It depends on nothing else, so threads do not change it."""

    limit: float  # the relative error that no judged value exceeds, with 95% confidence
    worst: str  # the noisiest value, like "the heat capacity at T = 0.3"
    needed: int  # the forecast of all samples; n if the aim is met
    is_rough: bool  # whether that is only a least number
    settled: int  # the fewest samples that show their noise
    unresolved: dict[str, list[float]]  # for each column, the temperatures at which rounding is more than the aim

    @staticmethod
    def of(samples: Samples, estimates: ThermoEstimates, aim: float, bound: float) -> ThermoError:
        """Judge the heat capacity and the susceptibility at every finite T, for an H with this bound on its levels."""
        betas, temperatures, count = samples.betas, np.array(samples.temperatures), estimates.samples
        order = [
            t for t in np.argsort(betas, kind="stable") if 0 < betas[t] < math.inf
        ]  # At T = 0 and inf both columns are exact.
        curves, unresolved = {}, {}
        for name, (points, rounding) in _judged_columns(samples, estimates, order, bound).items():
            values = np.abs([point.value for point in points])
            scales = np.maximum(values, FAINTEST * values.max())
            is_unresolved = rounding > aim * scales
            curves[name] = Curve.of(points, np.maximum(scales, rounding / aim) + np.finfo(float).tiny)
            if is_unresolved.any():
                unresolved[name] = sorted(temperatures[order][is_unresolved])
        limit, worst, needed = 0.0, "every value", count
        if curves:
            limit, name = confidence_limit(list(curves.values())), max(curves, key=lambda n: curves[n].noise.max())
            worst = f"the {name} at {samples.place_of(order[curves[name].noise.argmax()])}"
        if limit > aim:
            growth = growth_needed(list(curves.values()), aim) if math.isfinite(limit) else 2
            needed = max(count + 1, math.ceil(count * growth))
        # Until each sector has two samples, their differences count as noise, and the forecast is too high. So it is
        # while the noise of Z is so large that a replica without one sample lies far off.
        least = _least_samples(samples, estimates)
        settled = max(least, 2 * samples.most_sectors)
        is_rough = count < max(_FORECAST_FROM * least, 2 * samples.most_sectors)
        needed = max(least, min(needed, settled) if is_rough else needed)
        return ThermoError(limit, worst, needed, is_rough, settled, unresolved)


def _judged_columns(
    samples: Samples, estimates: ThermoEstimates, order: list[int], bound: float
) -> dict[str, tuple[list[Estimate], np.ndarray]]:
    """Return each judged column's estimates at the temperatures in `order`, and the size of its rounding there."""
    if not order:
        return {}
    capacities = [estimates.thermals[t][COLUMNS.index("heat_capacity")] for t in order]
    shares = np.array(estimates.sampled_shares)[order]  # The exact states have no rounding to speak of.
    columns = {"heat capacity": (capacities, shares * _VARIANCE_ROUNDING * (samples.betas[order] * bound) ** 2)}
    if samples.has_moment:
        steps = np.array([samples.field_step(row) for row in order])
        susceptibilities = [_susceptibility(estimates.magnetics[t]) for t in order]
        columns["susceptibility"] = susceptibilities, shares * _ENERGY_ROUNDING * bound / steps**2
    return columns


def _susceptibility(by_direction: list[Estimate]) -> Estimate:
    """Return that of one direction, or of a powder. The most strata of any direction limit its degrees of freedom."""
    strata = [estimate.strata for estimate in by_direction if estimate.strata]
    mean = replace(powder_average(by_direction), strata=max(strata, key=lambda s: s.numbers.max(), default=None))
    return mean[MAGNETIC_COLUMNS.index("susceptibility")]


def _least_samples(samples: Samples, estimates: ThermoEstimates) -> int:
    """Count the samples below which their scatter cannot be believed, and a table would come with a warning.

    Where few states matter, a sample's Z is far from Gaussian, until so many are averaged that the purity bounds the
    noise of Z by NOISE_WARNED. And if sectors that were not run differ from the others, all must be run.
    """
    noise = max(diagnostics.noise for diagnostics in estimates.diagnostics)
    of_sectors = [replace(diagnostics, noise=0.0) for diagnostics in estimates.diagnostics]
    misses_sectors = temperature_warnings(samples.temperatures, of_sectors)
    least = math.ceil(estimates.samples * (noise / NOISE_WARNED) ** 2)
    return max(least, samples.most_sectors) if misses_sectors else least
