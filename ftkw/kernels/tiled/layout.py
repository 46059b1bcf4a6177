"""Where the kernels find each amplitude of a sector, for one precision and for real or complex vectors."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftkw.algebra.frame import Frame
from ftkw.algebra.gf2 import combinations
from ftkw.algebra.pauli import PauliSum
from ftkw.kernels.tiled.gather import CHUNK_WORDS, ROW_WORDS, WORD_BYTES
from ftkw.kernels.vectors import padded_length
from ftkw.symmetry.group import Sector
from ftkw.symmetry.tiling import Tiling

# A "location" is three integers: a tile, an element g of the group, and a shift in words. It stands for the
# amplitudes chi(g)* x[tile, M i ^ shift], where M is the linear map that g induces on the index i within a tile.
TILE, ELEMENT, SHIFT = range(3)
_TILES_AT_ONCE = 1 << 13  # Their images under all elements then stay in the cache.


class SectorTables(NamedTuple):
    """What the kernels know of a sector."""

    maps: np.ndarray  # [translation, :]: its M, as `gather.MappedTile` reads it
    roots: np.ndarray  # [tile]: the square root of the order of its stabiliser
    phases: np.ndarray  # [element]: chi(g)*
    copies: np.ndarray  # [copy, 3]: the location of each stabilised tile under each element of its stabiliser
    is_complex: bool
    keeps_chunks: bool  # whether every M maps whole chunks onto chunks


class Layout:
    """A tiling for one type of amplitude. All sectors share it."""

    def __init__(self, tiling: Tiling, is_complex: bool, dtype: np.dtype) -> None:
        self.is_complex, self.dtype = is_complex, dtype
        self.word_bits = (dtype.itemsize // WORD_BYTES).bit_length() - 1 + is_complex  # within one amplitude
        self.tiling = tiling.with_lanes(CHUNK_WORDS.bit_length() - 1 - self.word_bits)
        self.tile_words = max(ROW_WORDS, 1 << (tiling.bits + self.word_bits))  # a tiny tile is padded with zeros
        self.tile_length = self.tile_words * WORD_BYTES // dtype.itemsize
        self.size = padded_length(tiling.tiles * self.tile_length, dtype)
        self.parities = 2 if tiling.group.has_parity else 1
        self._copies = functools.cache(self._find_copies)

    def sector_tables(self, sector: Sector) -> SectorTables:
        phases = self.tiling.group.characters(sector).conj()
        copies = self._copies(sector.parity)
        return SectorTables(self._maps, self._roots, phases, copies, self.is_complex, self.tiling.keeps_lanes)

    @cached_property
    def tile_numbers(self) -> np.ndarray:
        """For the tiles of each parity in turn, the bits that `within_tile` puts above the index in a tile."""
        return self.tiling.coordinates(self._origins) >> self.tiling.bits

    def locate(self, flips: Sequence[int]) -> np.ndarray:
        """Return the location of the amplitudes that each flip brings, as [tile of each parity in turn, flip, 3]."""
        locations = np.empty((len(self._origins), len(flips), 3), np.int32)
        for start in range(0, len(locations), _TILES_AT_ONCE):
            some = slice(start, start + _TILES_AT_ONCE)
            for k, (tiles, elements, indices) in enumerate(self.tiling.locate(self._origins[some], flips)):
                locations[some, k] = np.column_stack([tiles, elements, indices << self.word_bits])
        return locations

    def shift(self, flip: int) -> int:
        """Return what a flip does to the index of a word within a tile."""
        return int(self.tiling.coordinates(np.array([flip]))[0]) % 2**self.tiling.bits << self.word_bits

    def by_source(self, terms: PauliSum) -> list[PauliSum]:
        """Divide the terms into those that flip the same outer spins, and so read the same tile."""
        by_outer_flip: dict[int, dict[tuple[int, int], complex]] = defaultdict(dict)
        for (flip, sign), c in (terms.terms or {(0, 0): 0j}).items():
            by_outer_flip[flip & self.tiling.outer_mask][flip, sign] = c
        return [PauliSum(terms.spins, strings) for _, strings in sorted(by_outer_flip.items())]

    def within_tile(self, terms: PauliSum, located_flip: int) -> PauliSum:
        """Return what terms of one source still do once their source is read at `locate([located_flip])`.

        The result is a real operator on the numbers of a tile. Its signs also read the `tile_numbers` above those.
        """
        bits = self.tiling.bits
        remaining = {(flip ^ located_flip, sign): c for (flip, sign), c in terms.terms.items()}
        reindexed = Frame((), tuple(self.tiling.basis), 0)(PauliSum(terms.spins, remaining))
        padding_bits = self.tile_length.bit_length() - 1 - self.is_complex - bits
        strings = {}
        for flip, sign, c in reindexed.triples():
            above, within = divmod(sign, 1 << bits)
            strings[flip, above << (bits + padding_bits) | within] = c
        padded = PauliSum(terms.spins + padding_bits, strings)
        return padded.on_pairs() if self.is_complex else padded

    @cached_property
    def _maps(self) -> np.ndarray:
        """A translation moves whole amplitudes, and leaves the words within each and the padding where they are."""
        identity = [1 << bit for bit in range(self.tile_words.bit_length() - 1)]
        row_bits, maps = ROW_WORDS.bit_length() - 1, []
        for moved in self.tiling.index_maps() << self.word_bits:
            images = [*identity[: self.word_bits], *moved.tolist(), *identity[self.word_bits + len(moved) :]]
            maps.append(np.concatenate([combinations(images[:row_bits]), combinations(images[row_bits:])]))
        return np.array(maps, np.int32)

    @cached_property
    def _roots(self) -> np.ndarray:
        return np.sqrt(self.tiling.stabilisers.sum(axis=1))

    @cached_property
    def _origins(self) -> np.ndarray:
        """The first configuration of the tiles of each parity in turn."""
        return np.concatenate([self.tiling.origins(parity) for parity in range(self.parities)])

    def _find_copies(self, parity: int) -> np.ndarray:
        tiling = self.tiling
        tiles, elements = np.nonzero(tiling.stabilisers & (self._roots > 1)[:, None])
        origins = tiling.origins(parity)[tiles]
        moved = np.zeros_like(origins)
        for element in np.unique(elements).tolist():
            moved[elements == element] = tiling.group.move(element, origins[elements == element])
        shifts = (tiling.coordinates(moved) % 2**tiling.bits) << self.word_bits
        return np.column_stack([tiles, elements, shifts]).astype(np.int32)
