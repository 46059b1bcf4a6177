"""The spins of a cluster: their operators as Pauli sums, and their states as numbers.

A spin S is the sum of 2S spins 1/2, its bits, in their fully symmetric states. That is only how operators are written,
so that rotations and permutations act on every spin as they do on spins 1/2. Vectors hold the 2S + 1 states alone.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftkw.algebra.gf2 import linear_map
from ftkw.algebra.pauli import PauliSum


@dataclass(frozen=True)
class Multiplets:
    """A state's number has one digit for each site, site 0 the lowest. The digit is S - S^z, so 0 is up."""

    twice: tuple[int, ...]  # 2S of each site

    @cached_property
    def starts(self) -> list[int]:
        """The first bit of each site, and last the number of bits."""
        return [0, *itertools.accumulate(self.twice)]

    @cached_property
    def masks(self) -> list[int]:
        """The bits of each site, as a mask."""
        return [(1 << end) - (1 << start) for start, end in itertools.pairwise(self.starts)]

    @cached_property
    def strides(self) -> list[int]:
        """What one step of each site's digit adds to a state's number, and last the number of states."""
        return list(itertools.accumulate((n + 1 for n in self.twice), operator.mul, initial=1))

    @property
    def bits(self) -> int:
        return self.starts[-1]

    @property
    def states(self) -> int:
        return self.strides[-1]

    @property
    def log2_states(self) -> float:
        """The number of spins 1/2 that would have as many states."""
        return math.log2(self.states)

    @property
    def are_halves(self) -> bool:
        return self.bits == len(self.twice)

    def spin(self, site: int, axis: str) -> PauliSum:
        """Return S^axis of one site, for the axes x, y, z, + and -."""
        bits = range(self.starts[site], self.starts[site + 1])
        return PauliSum.total(self.bits, (PauliSum.spin(self.bits, bit, axis) for bit in bits))

    def on_bits(self, permutation: Sequence[int]) -> tuple[int, ...]:
        """Return the image of every bit, from that of every site. Each site must go to one with the same spin."""
        return tuple(self.starts[image] + k for image in permutation for k in range(self.twice[image]))

    def sites_in(self, mask: int) -> tuple[int, ...]:
        """Return the sites that have a bit in the mask."""
        return tuple(site for site, of_site in enumerate(self.masks) if mask & of_site)

    def digit(self, site: int, states: np.ndarray) -> np.ndarray:
        """Return S - S^z of one site in each state."""
        return states // self.strides[site] % (self.twice[site] + 1)

    def lowerings(self, states: np.ndarray) -> np.ndarray:
        """Return the sum of the digits. For spins 1/2 that is the number of spins that point down."""
        return np.bitwise_count(states) if self.are_halves else self._digit_sums([1] * len(self.twice), states)

    def with_lowerings(self, count: int) -> np.ndarray:
        """Return the states whose digits add up to `count`, in rising order."""
        by_sum = {0: np.zeros(1, np.int64)}  # the states of the sites so far that can still reach it
        for site, (twice, stride) in enumerate(zip(self.twice, self.strides, strict=False)):
            sums = range(max(0, count - (self.bits - self.starts[site + 1])), min(count, self.starts[site + 1]) + 1)
            by_sum = {
                total: np.concatenate([by_sum[total - d] + d * stride for d in range(twice + 1) if total - d in by_sum])
                for total in sums
            }
        return by_sum[count]

    def move(self, bits: Sequence[int], flips: bool, states: np.ndarray) -> np.ndarray:
        """Return the states after a permutation of the bits, as `on_bits` gives it, and then perhaps S^z -> -S^z."""
        if self.are_halves:
            images = linear_map([1 << bit for bit in bits], states)
        else:
            new_sites = [self.starts.index(bits[start]) for start in self.starts[:-1]]
            images = self._digit_sums([self.strides[site] for site in new_sites], states)
        return self.states - 1 - images if flips else images

    def _digit_sums(self, factors: Sequence[int], states: np.ndarray) -> np.ndarray:
        """Return the sum of each digit times its factor, from a table for each half of the sites."""
        middle = len(self.twice) // 2
        tables = [np.zeros(1, np.int64), np.zeros(1, np.int64)]
        for site, (n, factor) in enumerate(zip(self.twice, factors, strict=True)):
            half = 0 if site < middle else 1
            tables[half] = np.add.outer(factor * np.arange(n + 1), tables[half]).ravel()
        high, low = np.divmod(states, self.strides[middle])
        return tables[0][low] + tables[1][high]
