"""The terms of one operator within a sector as straight code.

A stage takes a few terms that read one source tile. Their flips span a small space, the *core*. The chunks of one
coset of the core are closed under those flips, so they are fetched into registers once, and all terms act there. With
AVX-512 a register holds two chunks. Each number still gets the same terms in the same order.
"""

import json
import math
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ftkw.algebra.gf2 import products
from ftkw.kernels.registers import I64, REGISTER_BYTES, addresses_of, ask_for, cases, fused, intrinsic
from ftkw.kernels.tiled.gather import WORD_BYTES, Chunks, MappedTile, PlainTile

_HELD_COEFFICIENTS = {8: 6, 16: 12}  # in registers, at most, by the words of one
_LINE_WORDS = REGISTER_BYTES // WORD_BYTES


class Term(NamedTuple):
    """All strings of a stage that have one flip. Flips and masks count words."""

    flip: int
    bundles: list[tuple[int, list[int]]]  # each one's number, and the masks whose parities select its entry


class Stage(NamedTuple):
    core: list[int]  # all its elements
    cosets: list[int]  # an element of each coset that one turn of the loop takes
    skipped_bits: int  # the loop's counter leaves these out, so that it meets each turn once
    terms: list[Term]
    shift: int  # with which it reads a source that is stored as it is
    share: tuple[int, int]  # Which of the stages of its source it is, and of how many. They share the prefetching.


def encode(stages: list[Stage], tile_words: int, is_complex: bool, keeps_chunks: bool, words: int) -> str:
    """Write all that the code depends on as a string, which numba can treat as a constant."""
    return json.dumps([stages, tile_words, is_complex, keeps_chunks, words])


@intrinsic(prefer_literal=True)
def add_stage(_context: Any, code: Any, number: Any, arrays: Any, indices: Any, factor: Any) -> Any:
    """Add the terms of a stage to the sums of one tile; stage 0 sets them. `code` is a constant from `encode`.

    `number` is twice that of the stage, plus 1 if its source is stored as it is, which makes the code much shorter.
    `arrays` are the sums, x, the maps, the coefficients and the entries. `indices` are the starts in x of the source
    and of the next source, the start of the source's map, its shift, and the start of the tile's entries.
    """
    if not isinstance(code, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        _, number_value, array_values, index_values, factor_value = args
        stages, tile_words, is_complex, keeps_chunks, words = json.loads(code.literal_value)
        sums, x, maps, coefficients, entries = addresses_of(context, builder, arrays, array_values)
        source_start, next_start, map_start, shift, first_entry = cgutils.unpack_tuple(builder, index_values)
        addresses = (sums, builder.gep(x, [source_start]), builder.gep(x, [next_start]), coefficients)
        target, source, next_source, table = (Chunks(builder, address, arrays[0].dtype, words) for address in addresses)
        linear_map, tile_entries = builder.gep(maps, [map_start]), builder.gep(entries, [first_entry])
        for case in cases(builder, number_value, range(2 * len(stages))):
            number, is_plain = divmod(case, 2)
            stage = Stage(*stages[number])
            stage = stage._replace(terms=[Term(*term) for term in stage.terms])
            offsets = [coset ^ element for coset in stage.cosets for element in stage.core]
            tile = (
                PlainTile(source, stage.shift)
                if is_plain
                else MappedTile(source, linear_map, factor_value, offsets, is_complex, keeps_chunks)
            )
            turn = _Turn(stage, tile, target, table, tile_entries, adds=number > 0)
            counter, turns = cgutils.alloca_once_value(builder, I64(0)), tile_words // (words * len(offsets))
            place, sharing = stage.share
            lines = math.ceil(tile_words / _LINE_WORDS / sharing / turns)  # of the next source, for each turn
            with cgutils.for_range(builder, I64(turns)) as loop:
                ahead = builder.mul(loop.index, I64(lines * _LINE_WORDS))
                ask_for(builder, next_source.address(builder.add(ahead, I64(place * tile_words // sharing))), lines)
                base = builder.load(counter)
                tile.seek(base, shift)
                turn.write(base)
                # With the skipped bits set, the carry of the addition runs through them.
                raised = builder.add(builder.or_(base, I64(stage.skipped_bits)), I64(words))
                builder.store(builder.and_(raised, I64(~stage.skipped_bits)), counter)

    return types.void(code, types.int64, arrays, indices, types.complex128), generate


class _Turn:
    """Writes the instructions for one turn of a stage's loop, which does the chunks at base ^ coset ^ core element."""

    def __init__(
        self, stage: Stage, tile: MappedTile | PlainTile, sums: Chunks, table: Chunks, entries: Any, adds: bool
    ) -> None:
        self._stage, self._tile, self._sums, self._table, self._adds = stage, tile, sums, table, adds
        builder = self._builder = sums.builder
        self._masks = {bundle: masks for term in stage.terms for bundle, masks in term.bundles}
        self._tile_entries = {
            bundle: builder.zext(builder.load(builder.gep(entries, [I64(bundle)])), I64) for bundle in self._masks
        }
        offsets = [coset ^ element for coset in stage.cosets for element in stage.core]
        coefficients = {(bundle, self._entry_change(bundle, offset)) for bundle in self._masks for offset in offsets}
        self._holds_coefficients = len(coefficients) <= _HELD_COEFFICIENTS[sums.words]

    def _entry_change(self, bundle: int, offset: int) -> int:
        """Return what a constant offset xors onto the index of a bundle's entry."""
        return products(offset, self._masks[bundle]) * self._sums.words

    def _entry(self, bundle: int, base: Any) -> Any:
        """Compute the index of a bundle's entry at the base."""
        builder, entry = self._builder, self._tile_entries[bundle]
        for k, mask in enumerate(self._masks[bundle]):
            if mask & ~self._stage.skipped_bits != 0:
                parity = builder.and_(builder.ctpop(builder.and_(base, I64(mask))), I64(1))
                entry = builder.xor(entry, builder.mul(parity, I64(self._sums.words << k)))
        return entry

    def write(self, base: Any) -> None:
        builder, sums = self._builder, self._sums
        entries, loaded = {bundle: self._entry(bundle, base) for bundle in self._masks}, {}

        def coefficient(bundle: int, offset: int) -> Any:
            change = self._entry_change(bundle, offset)
            if not (self._holds_coefficients and (bundle, change) in loaded):
                loaded[bundle, change] = self._table.load(builder.xor(entries[bundle], I64(change)))
            return loaded[bundle, change]

        for coset in self._stage.cosets:
            chunks = {element: self._tile.read(coset ^ element) for element in self._stage.core}
            for element in self._stage.core:
                offset = coset ^ element
                index = builder.xor(base, I64(offset))
                total = sums.load(index) if self._adds else ir.Constant(sums.type, None)
                for flip, ((first_bundle, _), *other_bundles) in self._stage.terms:
                    factor = coefficient(first_bundle, offset)
                    for bundle, _ in other_bundles:
                        factor = builder.fadd(factor, coefficient(bundle, offset))
                    numbers = sums.flipped(chunks[element ^ (flip & -sums.words)], flip)
                    total = fused(builder, factor, numbers, total)
                sums.store(index, total)
