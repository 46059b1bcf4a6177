"""The average of a function over all directions, by a product rule that is refined until its error is small.

The rule is Clenshaw and Curtis's in cos(theta) on each hemisphere, times equal steps in phi. Both can be doubled
without losing a point, and the change from the last doubling is taken as the error. The nodes crowd at the equator,
where the moment of an Ising spin turns over in a strong field.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

FIRST_STEPS = 4, 12  # in cos(theta) on a hemisphere, and in phi. Half of the latter still sees a sixfold anisotropy.
_MOST_STEPS = 256, 384
MOST_DIRECTIONS = 3000  # that are evaluated, roughly; no doubling is begun beyond half of that


class SphereAverage(NamedTuple):
    value: np.ndarray
    error: np.ndarray  # of the quadrature
    directions: int  # at which the function was evaluated


def sphere_average(
    function: Callable[[np.ndarray], np.ndarray],
    key: Callable[[np.ndarray], Hashable],
    allowed: Callable[[np.ndarray], np.ndarray],
) -> SphereAverage:
    """Average function(unit vector), which is called once for all directions with the same key(unit vector).

    allowed(average) gives the error that each entry may have.
    """
    known: dict[Hashable, np.ndarray] = {}

    def at(direction: np.ndarray) -> np.ndarray:
        if (name := key(direction)) not in known:
            known[name] = function(direction)
        return known[name]

    @functools.cache
    def rule(polar: int, azimuthal: int) -> np.ndarray:
        return sum((weight * at(direction) for direction, weight in points(polar, azimuthal)), np.zeros(()))

    steps = np.array(FIRST_STEPS)
    while True:
        value = rule(*steps)
        with np.errstate(invalid="ignore"):  # An entry that is not finite has no error.
            changes = [np.nan_to_num(np.abs(value - rule(*steps // halved))) for halved in ((2, 1), (1, 2))]
        grows = np.array([(change > allowed(value) / 2).any() for change in changes]) & (steps < _MOST_STEPS)
        if not grows.any() or 2 * len(known) > MOST_DIRECTIONS:
            return SphereAverage(value, changes[0] + changes[1], len(known))
        steps = steps * (1 + grows)


def points(polar: int, azimuthal: int) -> list[tuple[np.ndarray, float]]:
    """Return the directions and the weights of the rule with so many steps. The pole comes first."""
    angles, orders = math.pi * np.arange(polar + 1) / polar, np.arange(0, polar + 1, 2)
    ends, last = np.where(np.arange(polar + 1) % polar, 2, 1), np.where(orders % polar, 2, 1)
    weights = ends * (np.cos(np.outer(angles, orders)) @ (last / (1 - orders**2))) / (4 * polar * azimuthal)
    turns = np.exp(2j * math.pi * np.arange(azimuthal) / azimuthal)
    return [
        (np.array([across.real, across.imag, sign * height]).round(15), float(weight))
        for height, weight in zip(np.cos(angles / 2) ** 2, weights, strict=True)
        for sign in (1, -1)
        for across in math.sqrt(1 - height**2) * turns
    ]
