"""Thermodynamics in any field that commutes with H, from the density of states of each value m of the moment.

In the field h, Z is the sum of Z_m exp(h m / T). So a field reweights the values of m, as a temperature reweights the
shells. The magnetisation is the mean of m, and the susceptibility its variance over T.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftkw.analysis.thermodynamics import COLUMNS, Densities, boltzmann_sums, from_boltzmann_sums
from ftkw.statistics.curves import FAINTEST
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.strata import Draw

_ROUNDING = 1e-14  # of the largest moment; a smaller magnetisation is zero


class Component(NamedTuple):
    """The states of one value of the moment."""

    moments: tuple[float, ...]  # that value, and its opposite if that has the same levels
    densities: Densities
    draws: Sequence[Draw] | None  # None if the densities are exact


class InFields(NamedTuple):
    """What holds at one temperature. The first axis of each entry is that of the fields."""

    thermals: list[Estimate]
    magnetics: list[Estimate]
    shares: np.ndarray  # [field, component]: that of Z which its samples hold
    stakes: np.ndarray  # [field, component, C or chi]: a bound on the change by a relative error of 1 in those samples


def in_fields(
    components: Sequence[Component], fields: np.ndarray, beta: float, log2_states: float, equal: float
) -> InFields:
    """Reweight the components to each field. At T = 0, energies within `equal` of the lowest are the ground level.

    Replica n leaves out sample n of every component that has the most samples. The noise of the others is left out.
    """
    parts = [boltzmann_sums(each.densities, beta, each.draws, equal=equal) for each in components]
    owners = [number for number, each in enumerate(components) for _ in each.moments]
    moments = np.concatenate([each.moments for each in components])
    energies = np.array([components[owner].densities.lowest for owner in owners]) - fields[:, None] * moments
    lowest = energies.min(axis=1)
    above = energies - lowest[:, None]  # [field, value]
    factors = 1.0 * (above <= equal) if math.isinf(beta) else np.exp(-beta * above)
    total = _stacked(parts)
    total = Estimate(total.value, None) if math.isinf(beta) else total  # Only exact states have weight.
    weights = factors * total.value[owners, 0]
    centre = weights @ moments / weights.sum(axis=1)  # Counted from it, the variance suffers no cancellation.
    offsets = moments - centre[:, None]

    def quantities(sums: np.ndarray) -> np.ndarray:
        z, first, second, twice = np.moveaxis(sums[..., owners, :], -1, 0)
        shifted = (
            z @ factors.T,
            first @ factors.T + z @ (factors * above).T,
            second @ factors.T + 2 * first @ (factors * above).T + z @ (factors * above**2).T,
            twice @ (factors**2).T,
        )
        mean, square = (z @ (factors * offsets**n).T / shifted[0] for n in (1, 2))
        moment, variance = centre + mean, np.maximum(square - mean**2, 0)
        moment = np.where(np.abs(moment) > _ROUNDING * np.abs(moments).max(), moment, 0.0)
        is_free = variance > (_ROUNDING * np.abs(moments).max()) ** 2
        susceptibility = np.where(is_free, math.inf, 0.0) if math.isinf(beta) else beta * variance
        thermal = from_boltzmann_sums(np.stack(shifted, axis=-1), beta, lowest, log2_states)
        return np.concatenate([thermal, moment[..., None], susceptibility[..., None]], axis=-1)

    with np.errstate(invalid="ignore", divide="ignore"):
        estimate = total.map(quantities)
    z, first, second, _ = np.array(
        [np.zeros(4) if c.draws is None else p[0].value for c, p in zip(components, parts, strict=True)]
    )[owners].T
    scaled, by_owner = factors / weights.sum(axis=1, keepdims=True), np.eye(len(components))[owners]
    stakes = np.zeros((len(fields), len(components), 2))
    if 0 < beta < math.inf:
        apart = energies - estimate.value[:, [COLUMNS.index("energy")]]
        capacity, susceptibility = estimate.value[:, [COLUMNS.index("heat_capacity")]], estimate.value[:, -1:]
        stakes[..., 0] = scaled * (beta**2 * (second + 2 * apart * first + apart**2 * z) + capacity * z) @ by_owner
        stakes[..., 1] = scaled * z * (beta * offsets**2 + susceptibility) @ by_owner
    rows = [estimate[field] for field in range(len(fields))]
    return InFields(
        [row.map(lambda x: x[..., : len(COLUMNS)]) for row in rows],
        [row.map(lambda x: x[..., len(COLUMNS) :]) for row in rows],
        scaled * z @ by_owner,
        stakes,
    )


def influences(by_temperature: Sequence[InFields], betas: np.ndarray) -> np.ndarray:
    """Return for each component its largest stake, relative to what `sampling.error` judges the value against."""
    judged = [each for each, beta in zip(by_temperature, betas, strict=True) if 0 < beta < math.inf]
    if not judged:
        return np.zeros(by_temperature[0].shares.shape[1])
    capacity = COLUMNS.index("heat_capacity")
    values = np.array(
        [
            (thermal.value[capacity], magnetic.value[1])
            for each in judged
            for thermal, magnetic in zip(*each[:2], strict=True)
        ]
    )
    scales = np.maximum(values, FAINTEST * values.max(axis=0)) + 1e-300
    return (np.concatenate([each.stakes for each in judged]) / scales[:, None]).max(axis=(0, 2))


def _stacked(parts: Sequence[tuple[Estimate, np.ndarray]]) -> Estimate:
    """Join the sampled and the exact sums of the components into one estimate of [component, sum]."""
    value = np.array([sampled.value + exact for sampled, exact in parts])
    if not (count := max(len(sampled.replicas) if sampled.replicas is not None else 0 for sampled, _ in parts)):
        return Estimate(value, None)
    replicas, strata = np.tile(value, (count, 1, 1)), []
    for number, (sampled, exact) in enumerate(parts):
        if sampled.replicas is not None and len(sampled.replicas) == count:
            replicas[:, number] = sampled.replicas + exact
            strata += [sampled.strata] if sampled.strata else []
    return Estimate(value, replicas, max(strata, key=lambda each: each.numbers.max(), default=None))
