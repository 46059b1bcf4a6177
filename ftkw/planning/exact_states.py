"""How many of the lowest states it pays to solve, and the search for them.

Each costs some time, and takes its squared probability out of the variance of the samples. The choice is the count at
which the states and the samples that are still needed take least time together. It decides only how soon a run ends.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Sequence

import numpy as np

from ftkw.input import limits
from ftkw.input.messages import refuse
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.search import LowStates, Pick, Spectrum, by_count
from ftkw.method.low_states.subspace import TooManyStates
from ftkw.planning.populations import Populations
from ftkw.planning.prices import Prices
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.quadrature import Quadrature

MOST_GROUND_STATES = 128  # that are solved for T = 0 alone; a larger ground level is sampled
_WORTH_A_SEARCH = 0.8  # The cut is raised only if that leaves at most this share of the time.
Found = tuple[ExactStates, list[Quadrature]]  # with the census of the rest


def cheapest(prices: Prices, samples: Callable[[Populations], np.ndarray], most_in_a_sector: int) -> Pick:
    """Pick the states that pay. samples(levels) counts those needed if the first 0, 1, ... levels are exact."""

    def pick(known: Spectrum) -> float:
        counts = np.append(0, np.cumsum(known.counts))
        needed = samples(Populations(known.energies - known.energies[0], known.counts))
        seconds = prices.of_states(counts) + prices.sample * needed
        seconds[counts > min(limits.EXACT_STATES, most_in_a_sector * prices.sectors / 2)] = np.inf
        seconds[1:-1][np.diff(known.energies) <= 1e-5 * np.ptp(known.energies)] = np.inf  # within one level
        found = int(np.searchsorted(known.energies, known.cut))
        best, best_found = int(seconds.argmin()), int(seconds[: found + 1].argmin())
        chosen = best if seconds[best] < _WORTH_A_SEARCH * seconds[best_found] else best_found
        return float(known.energies[chosen - 1]) if chosen else -math.inf

    return pick


def as_known(populations: Populations, lowest: float) -> Spectrum:
    """Return what a census says of the levels."""
    return Spectrum(populations.energies + lowest, populations.counts, -math.inf)


def guessed_states(known: Spectrum, top: float, states: int) -> ExactStates:
    """Stand in for the exact states up to an energy, in a forecast. An entry may hold any number of them."""
    is_exact, numbers = known.energies <= top, np.arange(np.count_nonzero(known.energies <= top))
    rest = Quadrature(np.maximum(known.energies, top), np.where(is_exact, 0, known.counts / states), False)
    return ExactStates(known.energies[is_exact], known.counts[is_exact], 0 * numbers, numbers, rest)


def chosen_states(low: LowStates, pick: Pick, pool: ThreadPool) -> Found | None:
    """Find the states that are picked. If a sector has too many, take those that were found until then."""
    try:
        top = low.lowest(pick, pool)
    except TooManyStates:
        known = low.known()
        gaps = np.diff(known.energies, append=np.inf)
        top = known.energies[(known.energies + low.level_width <= known.cut) & (gaps > low.level_width)].max(
            initial=-math.inf
        )
    return None if top == -math.inf else low.settle(top, pool)


def given_states(low: LowStates, count: int, pool: ThreadPool) -> Found:
    """Find the states that `solver.exact_states` asks for, or refuse it."""
    try:
        return low.settle(low.lowest(by_count(count), pool), pool)
    except TooManyStates:
        refuse(
            "solver.exact_states",
            count,
            f"their levels have more states in one sector than the {low.most_vectors} that fit in memory. Lower it, "
            "raise solver.memory, or set sampling.sectors = true",
        )


def ground_level(low: LowStates, pool: ThreadPool) -> Found | None:
    """Find the ground states, unless they are too many."""
    with contextlib.suppress(TooManyStates):
        found = low.settle(low.lowest(by_count(1), pool, MOST_GROUND_STATES), pool)
        return found if len(found[0].energies) <= MOST_GROUND_STATES else None
    return None


def distinct_sectors(census: Sequence[Quadrature], sectors: int) -> int:
    """Count the families among so many sectors, which share a run in the census. A hasty one has a single run."""
    runs = len({float(density.nodes[0]) for density in census})
    return runs if runs > 1 else math.ceil(sectors / 4)
