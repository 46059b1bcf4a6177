"""How many exact states pay for a table of thermodynamics."""

from __future__ import annotations

import math

import numpy as np

from ftkw.method.low_states.search import Pick, Spectrum, by_count
from ftkw.method.operators import Operators
from ftkw.planning.exact_states import cheapest
from ftkw.planning.prices import INTERPRETER_STEP, Prices
from ftkw.planning.speed import nominal_speed
from ftkw.statistics.curves import FAINTEST
from ftkw.statistics.quadrature import steps_for

FROZEN_AT = 40  # Where 1/T times their distance from the ground level is more, the sampled states add nothing to Z.
_SIGMAS = 3  # by which the confidence limit of a whole curve exceeds its largest noise
_LEAST_VECTORS = 200  # times the purity: Z then has a noise of 10%


def paying_states(operators: Operators, betas: np.ndarray, aim: float, runs: int, families: int, most: int) -> Pick:
    """Pick the states for this aim, if a sample is so many Lanczos `runs`. More than one means that chi is wanted."""

    def pick(known: Spectrum) -> float:
        prices, samples = thermo_work(operators, betas, aim, runs, families, known)
        return cheapest(prices, lambda _: samples, most)(known)

    return pick


def thermo_work(
    operators: Operators, betas: np.ndarray, aim: float, runs: int, families: int, known: Spectrum
) -> tuple[Prices, np.ndarray]:
    """Return the prices, and a guess at the samples that the aim takes if the first 0, 1, ... levels are exact.

    A sampled state scatters by its own weight, with which it adds (beta (E - mean))^2 - C to C.
    """
    walk, speed, betas = operators.basis.walk, nominal_speed(operators), betas[(betas > 0) & np.isfinite(betas)]
    energies = known.energies - known.energies[0]
    logs = np.log(known.counts + 1e-300) - betas[:, None] * energies
    probability = np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))
    squares = (betas[:, None] * (energies - probability @ energies[:, None])) ** 2
    capacity = (probability * squares).sum(axis=1, keepdims=True)
    scale = np.maximum(capacity, max(FAINTEST * capacity.max(initial=0), 1e-140))
    of_one = probability / np.sqrt(np.maximum(known.counts, 1))
    noise = (of_one * (squares - capacity) / scale) ** 2 + (runs > 1) * of_one**2
    each = np.maximum(2 * (_SIGMAS / aim) ** 2 * noise, _LEAST_VECTORS * of_one**2)
    from_each = np.cumsum(each[:, ::-1], axis=1)[:, ::-1].max(axis=0, initial=0)
    width, step = float(np.ptp(energies)), speed.step + INTERPRETER_STEP
    beta = min(betas.max(initial=0), FROZEN_AT / 1e-3 / (width or 1))
    seconds = runs * (steps_for(beta, width, operators.space.spins) * step + 1e-3)
    prices = Prices(seconds, 0.0, step * math.sqrt(runs), speed.multiply, walk.group.order, families)
    return prices, walk.count * np.append(from_each, 0)


def at_least_the_ground_level(pick: Pick | None) -> Pick:
    return lambda known: max(by_count(1)(known), pick(known) if pick else -math.inf)
