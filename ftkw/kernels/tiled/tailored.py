"""A sector kernel that is compiled for one operator. It applies the Hamiltonian in every large job of spins 1/2.

This file divides the terms into the stages that `unrolled` describes, and tabulates their coefficients.
"""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ftkw.algebra.gf2 import Span, combinations
from ftkw.algebra.pauli import PauliSum
from ftkw.kernels.jit import compiled_for
from ftkw.kernels.pauli_tables import JoinedTables, String, acts_on_tiles, coefficient_table, parities
from ftkw.kernels.tiled.gather import CHUNK_WORDS, WORD_BYTES, register_words
from ftkw.kernels.tiled.layout import ELEMENT, SHIFT, TILE, Layout, SectorTables
from ftkw.kernels.tiled.product import clear_padding, finish_tile
from ftkw.kernels.tiled.unrolled import Stage, Term, add_stage, encode
from ftkw.kernels.vectors import scratch_like

_CORE_BITS = 3  # the chunks of a larger core would not fit the registers
_TURN_BITS = 3  # one turn of a loop takes eight registers
_TABLE_BITS = 6  # strings with more independent signs go into several bundles


class StageTables(NamedTuple):
    sources: np.ndarray  # [tile, stage, 3]: a location, whose tile is -1 where all terms of the stage vanish
    entries: np.ndarray  # [tile, bundle]: where its coefficients start, in words
    coefficients: np.ndarray
    next_stages: np.ndarray  # [stage]: the first one after it that has another source


def tailor(terms: PauliSum, layout: Layout) -> list[Callable[..., None]]:
    """Return the kernel for each parity of the target sector. It is called like `product.product` from `sector` on."""
    builder = _Builder(layout)
    for source_terms in layout.by_source(terms):
        stages = _divide(source_terms, layout)
        for place, (located_flip, stage_terms) in enumerate(stages):
            builder.add_stage(located_flip, layout.within_tile(stage_terms, located_flip), (place, len(stages)))
    locations = layout.locate(builder.located_flips)
    locations[~np.column_stack(builder.is_needed), TILE] = -1
    sources, entries = (np.split(each, layout.parities) for each in (locations, np.column_stack(builder.entries)))
    coefficients = builder.tables.joined(layout.dtype)
    next_stages = np.array([k + stage.share[1] - stage.share[0] for k, stage in enumerate(builder.stages)])
    code = encode(builder.stages, layout.tile_words, layout.is_complex, layout.tiling.keeps_lanes, register_words())
    tables = (StageTables(*pair, coefficients, next_stages) for pair in zip(sources, entries, strict=True))
    return [functools.partial(_kernel(code), each) for each in tables]


def _divide(terms: PauliSum, layout: Layout) -> list[tuple[int, PauliSum]]:
    """Divide the terms of one source into stages, each with the flip that reading does. Its others fit one core."""
    flips, stages = sorted({flip for flip, _ in terms.terms}), []
    chunk_flips = {flip: layout.shift(flip) & -CHUNK_WORDS for flip in flips}  # of those still to place
    while chunk_flips:
        located_flip, core = min(chunk_flips), Span()
        relative = {flip: chunks ^ chunk_flips[located_flip] for flip, chunks in chunk_flips.items()}
        for chunks in relative.values():
            if len(core.basis) < _CORE_BITS:
                core.add(chunks)
        taken = {flip for flip, chunks in relative.items() if core.split(chunks)[0] == 0}
        strings = {(flip, sign): c for (flip, sign), c in terms.terms.items() if flip in taken}
        stages.append((located_flip, PauliSum(terms.spins, strings)))
        chunk_flips = {flip: chunks for flip, chunks in chunk_flips.items() if flip not in taken}
    return stages


class _Builder:
    """Collects the stages and their tables."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._number_words = layout.dtype.itemsize // WORD_BYTES
        self._words = register_words()
        self._chunk_length = CHUNK_WORDS // self._number_words
        self.stages: list[Stage] = []
        self.located_flips: list[int] = []
        self.is_needed: list[np.ndarray] = []  # [stage, tile]
        self.entries: list[np.ndarray] = []
        self.tables = JoinedTables()

    def add_stage(self, located_flip: int, terms: PauliSum, share: tuple[int, int]) -> None:
        """Add a stage, given its terms as `Layout.within_tile` writes them."""
        is_needed = np.full(len(self._layout.tile_numbers), not self.stages)  # The first stage also clears the sums.
        unrolled_terms = []
        for flip, bundles in self._bundles_by_flip(terms).items():
            unrolled_terms.append(Term(flip, []))
            for strings in bundles:
                masks, acts = self._tabulate(strings)
                unrolled_terms[-1].bundles.append((len(self.entries) - 1, masks))
                is_needed |= acts
        self.located_flips.append(located_flip)
        self.is_needed.append(is_needed)
        self.stages.append(
            Stage(*self._loop_over(unrolled_terms), unrolled_terms, self._layout.shift(located_flip), share)
        )

    def _bundles_by_flip(self, terms: PauliSum) -> dict[int, list[list[String]]]:
        """Pack the strings of each flip, which counts words here, into bundles with small tables."""
        by_flip: dict[int, list[list[String]]] = defaultdict(lambda: [[]])
        triples = terms.triples() or [(0, 0, 0j)]
        for flip, sign, c in sorted(triples, key=lambda term: term[1] % self._layout.tile_length):
            bundles = by_flip[flip * self._number_words]
            signs = [*(earlier for earlier, _ in bundles[-1]), sign]
            if len(Span(each // self._chunk_length for each in signs).basis) > _TABLE_BITS:
                bundles.append([])
            bundles[-1].append((sign, c.real))
        return by_flip

    def _tabulate(self, strings: list[String]) -> tuple[list[int], np.ndarray]:
        """Add the table of a bundle. Return its masks in words within a tile, and whether it acts on each tile."""
        length, tile_length = self._words // self._number_words, self._layout.tile_length  # of a register, a tile
        table, masks = coefficient_table(strings, length, np.arange(length))
        tile_parities = parities(self._layout.tile_numbers * tile_length, masks)
        register_parities = parities(np.arange(0, tile_length, length), masks)
        entries = (self.tables.append(table) + tile_parities * length) * self._number_words
        self.entries.append(entries.astype(np.int32))
        word_masks = [mask % tile_length * self._number_words for mask in masks]
        return word_masks, acts_on_tiles(table, tile_parities, register_parities)

    def _loop_over(self, terms: list[Term]) -> tuple[list[int], list[int], int]:
        """Choose the registers of one turn of the loop: the core of the terms, and cosets of it. See `Stage`."""
        span = Span(term.flip & -self._words for term in terms)
        core_bits = len(span.basis)
        sign_bits = 0
        for term in terms:
            for _, masks in term.bundles:
                for mask in masks:
                    sign_bits |= mask
        # The next chunk shares a cache line. After it come the bits that no sign reads, which need no new coefficient.
        bits = [1 << bit for bit in range(self._words.bit_length() - 1, self._layout.tile_words.bit_length() - 1)]
        for bit in sorted(bits, key=lambda bit: bit > CHUNK_WORDS and bit & sign_bits != 0):
            if len(span.basis) < _TURN_BITS:
                span.add(bit)
        core, cosets = combinations(span.basis[:core_bits]), combinations(span.basis[core_bits:])
        return core.tolist(), cosets.tolist(), span.leading_bits


@functools.cache
def _kernel(code: str) -> Any:
    def sector_product(
        tables: StageTables,
        sector: SectorTables,
        x: np.ndarray,
        previous: np.ndarray,
        out: np.ndarray,
        a: float,
        b: float,
        c: float,
        tile_sums: np.ndarray,
        thread: int,
        threads: int,
    ) -> None:
        sources, entries, coefficients, next_stages = tables
        maps, roots, phases = sector.maps, sector.roots, sector.phases
        length, stages = len(x) // len(tile_sums), sources.shape[1]  # the length is that of a tile
        total = scratch_like(x, length)
        end = min(len(sources), len(tile_sums) * (thread + 1) // threads)
        for tile in range(len(tile_sums) * thread // threads, end):
            for stage in range(stages):
                source, element = sources[tile, stage, TILE], sources[tile, stage, ELEMENT]
                if source >= 0:
                    if next_stages[stage] < stages:
                        next_source = sources[tile, next_stages[stage], TILE]
                    else:
                        next_source = sources[min(tile + 1, end - 1), 0, TILE]
                    map_start, shift = element % len(maps) * maps.shape[1], np.int64(sources[tile, stage, SHIFT])
                    indices = (source * length, next_source * length, map_start, shift, tile * entries.shape[1])
                    factor = phases[element] * (roots[source] / roots[tile])
                    case = 2 * stage + (element == 0 and roots[source] == roots[tile])
                    add_stage(code, case, (total, x, maps, coefficients, entries), indices, factor)
            finish_tile(total, x, previous, out, (a, b, c), tile_sums, tile)
        if thread == 0:
            clear_padding(out, tile_sums, len(sources))

    return compiled_for(code, sector_product)
