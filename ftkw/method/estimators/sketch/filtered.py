"""Which sums of the vectors T_j(H) phi a sketch keeps, and how they make up the shells.

Shells that smear are kept as they are, u_m = w_m(H)^2 phi. Shells that do not smear need the typical state phi resolved
in energy, the more finely the longer the signal is followed. For them the T_j(H) phi themselves are kept, stretch by
stretch, so that the recurrence can go on later. Since phi has weight in a part of the band only, the vectors of one
stretch are nearly dependent, and fewer combinations of them suffice: Slepian's prolate sequences (BSTJ 57, 1371).
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftkw.krylov.chebyshev import Interval
from ftkw.method.filters import amplitudes
from ftkw.statistics.grid import Grid

LONGEST_STRETCH = 256  # steps
_ANGLES = 64  # The energies with weight are rounded outwards to these, so that most samples share their combinations.
_DEPENDENT = 1e-12  # a combination with a smaller mean square on those energies is left out
_EXTRA_COMBINATIONS = 20  # at most, for the two ends of those energies, in a stretch
_NODE_EDGES = 4.3  # so many edges beyond its shell, a filter is below 1e-9


@dataclass(frozen=True)
class Filtered:
    """The kept states of one sample at one base temperature."""

    grid: Grid
    interval: Interval
    shells: np.ndarray  # those that may have weight
    tolerance: float

    @property
    def filter_steps(self) -> int:
        """The steps after which the Chebyshev series of w_m^2 is within a third of the squared tolerance.

        Its coefficients fall as exp(-(edge epsilon k / 2 half)^2), and light shells need more than the tolerance.
        """
        digits = 2 * math.sqrt(-math.log(self.tolerance**2 / 3))
        return 8 + math.ceil(digits * self.interval.half / (self.grid.edge * self.grid.epsilon))

    def stretches(self, durations: Sequence[float]) -> list[range]:
        """Return the stretches of steps that it takes to follow the signal for each of these rising durations in turn.

        Without smearing, the polynomials must hold w_m(E)^2 exp(iEt). The second half of the filter's coefficients
        matters only at the latest times, when the signal is down to the tolerance too.
        """
        if self.grid.smears:
            return [range(self.filter_steps)]
        ends = {max(self.filter_steps, self.filter_steps // 2 + self.interval.steps_until(t)) for t in durations}
        stretches: list[range] = []
        for start, end in itertools.pairwise([0, *sorted(ends)]):
            count = math.ceil((end - start) / LONGEST_STRETCH)
            stretches += itertools.starmap(
                range, itertools.pairwise(start + (end - start) * k // count for k in range(count + 1))
            )
        return stretches

    def combinations(self, stretch: range) -> np.ndarray:
        """Return the matrix [state, step] that sums the vectors of a stretch into the kept states."""
        if self.grid.smears:
            return self.interval.coefficients(self.windows, len(stretch))
        if self.tolerance**2 < 100 * _DEPENDENT:
            return np.eye(len(stretch))
        return _prolate(stretch, *self._angles)

    def most_states(self, stretches: Sequence[range]) -> int:
        """Bound the number of states that these stretches keep."""
        if self.grid.smears:
            return len(self.shells)
        low, high = self._angles if self.tolerance**2 >= 100 * _DEPENDENT else (0, _ANGLES)
        lengths = (len(stretch) for stretch in stretches)
        return sum(min(n, math.ceil(n * (high - low) / _ANGLES) + _EXTRA_COMBINATIONS) for n in lengths)

    def windows(self, energies: np.ndarray) -> np.ndarray:
        """Return w_m(E)^2 as [shell, energy], for the shells that are held."""
        return amplitudes(self.grid, energies, self.shells) ** 2

    def resolved(
        self, combinations: Sequence[np.ndarray], mean_energies: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Resolve the states of the first stretches in energy. Return E[i], windows[shell, i] and matrix[i, state].

        Any smooth f(H) phi is the sum of f(E_i) l_i(H) phi over the Chebyshev nodes E_i, where the polynomial l_i is 1
        at its own node and 0 at the others. The matrix gives the l_i(H) phi from the kept states.
        """
        if self.grid.smears:
            return mean_energies[self.shells], np.eye(len(self.shells)), np.eye(len(self.shells))
        ends = list(itertools.accumulate((matrix.shape[1] for matrix in combinations), initial=0))
        count = (
            ends[-1] + self.filter_steps // 2
        )  # The filter's next coefficients then fold back onto none that is kept.
        nodes, (low, high) = self.interval.nodes(count), self._energies
        nodes = nodes[(nodes > low) & (nodes < high)]
        cardinals = np.split(self.interval.cardinals(nodes, count, ends[-1]), ends[1:-1], axis=1)
        matrix = np.hstack([stretch @ kept.T for stretch, kept in zip(cardinals, combinations, strict=True)])
        return nodes, self.windows(nodes), matrix

    @property
    def _energies(self) -> tuple[float, float]:
        """The range that the filters of the held shells reach."""
        centres, reach = self.grid.centres[self.shells], (1 + _NODE_EDGES * self.grid.edge) * self.grid.epsilon
        return (centres[0] - reach, centres[-1] + reach) if len(centres) else (self.interval.centre,) * 2

    @property
    def _angles(self) -> tuple[int, int]:
        """The same range in the angle arccos((E - centre) / half), in units of pi / _ANGLES."""
        cosines = (np.array(self._energies) - self.interval.centre) / self.interval.half
        high, low = np.arccos(cosines.clip(-1, 1)) / math.pi * _ANGLES
        return min(math.floor(low), _ANGLES - 1), max(math.ceil(high), math.floor(low) + 1)


@functools.lru_cache(64)
def _prolate(stretch: range, low: int, high: int) -> np.ndarray:
    """Return orthonormal rows that span the sequences cos(j angle), for the steps j and all angles in a range."""
    steps = np.array(stretch)

    def mean_cosine(n: np.ndarray) -> np.ndarray:
        return (high * np.sinc(n * high / _ANGLES) - low * np.sinc(n * low / _ANGLES)) / (high - low)

    squares, vectors = np.linalg.eigh((mean_cosine(steps[:, None] - steps) + mean_cosine(steps[:, None] + steps)) / 2)
    return np.ascontiguousarray(vectors[:, squares > _DEPENDENT].T)
