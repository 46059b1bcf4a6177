"""How a sector's amplitudes are arranged: a dense tile for each representative of some of the spins.

The sites are split into two sets that the group maps onto themselves. A vector holds psi(a, b) for the least
configuration a of each orbit of the outer set, and for all configurations b of the inner set. Each tile is scaled by
the root of the length of its orbit, which keeps the norm. A tile whose a has a stabiliser holds its amplitudes
several times over.
"""

from __future__ import annotations

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ftkw.algebra.gf2 import Span, combinations, linear_map
from ftkw.algebra.pauli import parity
from ftkw.symmetry.group import Group, generated

_MOST_OUTER = 24  # sites, since all their configurations are listed
_MOST_ORBITS_COMBINED = 6  # With more orbits of sites, only a few of the ways to split them are tried.
# The cost of reading from one source tile, in units of one term of H on one number: for each number, and once.
_GATHER, _TILE_START = 2.0, 200.0
_SMALLEST_TILE = 64  # numbers; a smaller tile costs as much
_CACHE_PRICES = {13: 1.1, 15: 1.2, 17: 1.4, 19: 1.4}  # factors on the cost of a tile of more than so many bits


@dataclass(frozen=True)
class Tiling:
    """One split of the sites, and the order of the amplitudes within its tiles."""

    group: Group
    inner: tuple[int, ...]  # sites
    flips: tuple[int, ...]  # of H; they decide the order within a tile
    lane_bits: int = 0  # So many of a tile's lowest bits, those within one vector register, should be kept together.

    @staticmethod
    def of(group: Group, flips: Sequence[int]) -> Tiling:
        """Choose the split for which a product with these flips costs least."""
        orbits = group.orbits
        counts = range(1, len(orbits))
        if len(orbits) == 1:
            choices = [tuple(orbits)]
        elif len(orbits) <= _MOST_ORBITS_COMBINED:
            choices = [choice for count in counts for choice in itertools.combinations(orbits, count)]
        else:
            choices = [tuple(order[:count]) for order in (orbits, orbits[::2] + orbits[1::2]) for count in counts]
        inner_sets = [tuple(sorted(site for orbit in choice for site in orbit)) for choice in choices]
        possible = [inner for inner in inner_sets if group.spins - len(inner) <= _MOST_OUTER]
        return min((Tiling(group, inner, tuple(flips)) for inner in possible), key=lambda tiling: tiling.cost)

    def with_lanes(self, bits: int) -> Tiling:
        return replace(self, lane_bits=bits)

    @property
    def bits(self) -> int:
        """The number of bits in an index within a tile. The parity fixes one inner spin."""
        return len(self.inner) - 1 if self.group.has_parity else len(self.inner)

    @cached_property
    def outer(self) -> list[int]:
        return [site for site in range(self.group.spins) if site not in self.inner]

    @property
    def outer_mask(self) -> int:
        return sum(1 << site for site in self.outer)

    @cached_property
    def tiles(self) -> int:
        """The number of tiles. By Burnside's lemma it is the mean number of outer configurations that an element keeps.

        Each cycle of a translation can be set in two ways. With the flip, that needs cycles of an even length.
        """
        lengths = [len(generated(self.group.spins, [g])) for g in self.group.translations]
        if self.group.has_flip:
            lengths += [length for length in lengths if length % 2 == 0 or not self.outer]
        return sum(2 ** (len(self.outer) // length) for length in lengths) // self.group.elements

    @cached_property
    def cost(self) -> float:
        """The cost of a product with H, in multiply-adds of one number."""
        source_tiles = len({flip & self.outer_mask for flip in self.flips})
        cache_factor = np.prod([price for bits, price in _CACHE_PRICES.items() if self.bits > bits])
        of_numbers = max(_SMALLEST_TILE, 2**self.bits) * (len(self.flips) + _GATHER * source_tiles) * cache_factor
        return self.tiles * (of_numbers + _TILE_START * source_tiles)

    @cached_property
    def representatives(self) -> np.ndarray:
        """The outer configuration of each tile, in rising order."""
        least = combinations([1 << site for site in self.outer])
        for element in range(1, self.group.elements):
            least = least[least <= self.images(element, least)]
        return least

    def images(self, element: int, outer: np.ndarray) -> np.ndarray:
        """Return what an element of the group makes of these outer configurations."""
        return self.group.move(element, outer) & self.outer_mask

    @cached_property
    def stabilisers(self) -> np.ndarray:
        """Whether an element keeps a tile's outer configuration, as [tile, element]."""
        outer = self.representatives
        return np.array([self.images(element, outer) == outer for element in range(self.group.elements)]).T

    def origins(self, sector_parity: int) -> np.ndarray:
        """Return the configuration at index 0 of each tile. Its inner spins are up, but for what the parity needs."""
        outer = self.representatives
        return np.where(parity(outer) == sector_parity, outer, outer ^ self._parity_spin)

    @property
    def _parity_spin(self) -> int:
        """The mask of the inner spin that follows from the others and the parity, or 0 without a parity."""
        return 1 << self.inner[0] if self.group.has_parity else 0

    def _inner_part(self, flip: int) -> int:
        """Return what a flip does to the index within a tile, as a flip of inner spins that keeps the parity."""
        inner = flip & ~self.outer_mask
        return inner ^ self._parity_spin if inner.bit_count() % 2 else inner

    @cached_property
    def basis(self) -> list[int]:
        """The flip that each bit stands for: first those of the index within a tile, the outer sites, the parity."""
        by_source_tile = defaultdict(list)
        for flip in self.flips:
            by_source_tile[flip & self.outer_mask].append(self._inner_part(flip))
        # With the commonest flips as basis vectors, few terms have to swap lanes.
        counts = Counter(flip ^ flips[0] for flips in by_source_tile.values() for flip in flips)
        commonest_first = [flip for flip, _ in counts.most_common()]
        single_spins = [self._inner_part(1 << site) for site in self.inner]
        basis = Span([*(self._lanes or ()), *commonest_first, *single_spins]).basis
        basis += [1 << site | self._parity_spin for site in self.outer]
        if self.group.has_parity:
            basis.append(self._parity_spin)
        return basis

    def coordinates(self, configurations: np.ndarray) -> np.ndarray:
        """Write the configurations in the bits of `basis`."""
        return linear_map(self._unit_coordinates, configurations)

    @cached_property
    def _unit_coordinates(self) -> list[int]:
        span = Span(self.basis)
        return [span.split(1 << site)[1] for site in range(self.group.spins)]

    def locate(self, configurations: np.ndarray, flips: Sequence[int] = (0,)) -> Iterator[tuple[np.ndarray, ...]]:
        """Find where psi(s) = chi(h)^* psi(h s) is stored, for s = configurations ^ flip and each flip in turn.

        Yield the tile, h, and the index of h s. An element moves the configurations and the flip apart, and only once.
        """
        elements, bits = np.arange(self.group.elements), self.group.elements.bit_length()
        images = np.array([self.group.move(element, configurations) for element in elements.tolist()])
        moved = np.array([self.group.move(element, np.array([0, *flips])) for element in elements.tolist()])
        keys = (images & self.outer_mask) << bits | elements[:, None]  # The least has the first of the best elements.
        for changes in (moved[:, 1:] ^ moved[:, :1]).T:
            best = (keys ^ ((changes & self.outer_mask) << bits)[:, None]).min(axis=0) % 2**bits
            stored = np.take_along_axis(images, best[None], 0)[0] ^ changes[best]
            tiles = np.searchsorted(self.representatives, stored & self.outer_mask)
            yield tiles, best, self.coordinates(stored) % 2**self.bits

    def index_maps(self) -> np.ndarray:
        """Return the linear map that each translation induces on the index within a tile, as [translation, bit]."""
        flips = np.array(self.basis[: self.bits], np.int64)
        return np.array([self.coordinates(self.group.move(g, flips)) for g in range(len(self.group.translations))])

    @property
    def keeps_lanes(self) -> bool:
        """Whether a translation only shuffles the numbers within a vector register, and never mixes two registers."""
        return self._lanes is not None

    @cached_property
    def _lanes(self) -> list[int] | None:
        """A basis of `lane_bits` flips whose span every translation maps onto itself, if there is one."""
        spans = sorted(set(self._small_invariant_spans()), key=lambda span: (-len(span), span))

        def completed(basis: list[int], first_span: int) -> list[int] | None:
            """Search depth first for spans that fill the basis up."""
            if len(basis) == min(self.lane_bits, self.bits):
                return basis
            for k in range(first_span, len(spans)):
                larger = Span([*basis, *spans[k]]).basis
                if len(basis) < len(larger) <= self.lane_bits and (lanes := completed(larger, k + 1)) is not None:
                    return lanes
            return None

        return completed([], 0)

    def _small_invariant_spans(self) -> Iterator[tuple[int, ...]]:
        """Yield bases of up to `lane_bits` flips that span all the translations of one flip.

        A flip with so few images is kept by a large subgroup, so it is made of whole orbits of that subgroup.
        """
        group = self.group
        origins = [orbit[0] for orbit in group.orbits if orbit[0] in self.inner][:4]
        for subgroup in group.subgroups:
            if len(group.translations) >= len(subgroup) * 2**self.lane_bits:
                continue
            by_origin = []
            for origin in origins:
                orbit_masks = dict.fromkeys(sum(1 << h[g[origin]] for h in subgroup) for g in group.translations)
                by_origin.append(combinations(list(orbit_masks))[1:])
            flips = np.concatenate([*by_origin, *(by_origin[0] ^ other for other in by_origin[1:])])
            if group.has_parity:
                flips = flips[parity(flips) == 0]
            for images in np.array([group.move(g, flips) for g in range(len(group.translations))]).T.tolist():
                basis = Span(sorted(set(images))).basis
                if len(basis) <= self.lane_bits:
                    yield tuple(basis)
