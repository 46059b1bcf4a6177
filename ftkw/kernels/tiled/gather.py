"""Reading a tile through an affine map of its index, with a factor. Indices here count words."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ftkw.kernels.registers import (
    I32,
    I64,
    ROW_BYTES,
    addresses_of,
    fused,
    has_feature,
    has_wide_registers,
    intrinsic,
    shuffle,
)

WORD_BYTES = 4
CHUNK_WORDS = 8  # what one instruction can permute on every processor with AVX2
ROW_WORDS = ROW_BYTES // WORD_BYTES
_PERMUTING = {8: "llvm.x86.avx2.permps", 16: "llvm.x86.avx512.permvar.sf.512"}  # by the words of a register


def register_words() -> int:
    """Return the words that the code takes at a time: one chunk, or two with AVX-512. No rounding depends on it."""
    return 2 * CHUNK_WORDS if has_wide_registers() else CHUNK_WORDS


class Chunks:
    """Writes the instructions that load and store so many `words` of an array of `dtype` at a time."""

    def __init__(self, builder: Any, address: Any, dtype: Any, words: int = CHUNK_WORDS) -> None:
        self.builder, self.words = builder, words
        self.number_words = dtype.bitwidth // (8 * WORD_BYTES)
        number_type = ir.DoubleType() if self.number_words == 2 else ir.FloatType()
        self.type = ir.VectorType(number_type, words // self.number_words)
        self._first_word = builder.bitcast(address, ir.FloatType().as_pointer())

    def address(self, index: Any, as_type: Any = None) -> Any:
        return self.builder.bitcast(self.builder.gep(self._first_word, [index]), (as_type or self.type).as_pointer())

    def load(self, index: Any, as_type: Any = None) -> Any:
        return self.builder.load(self.address(index, as_type), align=1)

    def store(self, index: Any, value: Any) -> None:
        self.builder.store(value, self.address(index), align=1)

    def flipped(self, numbers: Any, flip: int) -> Any:
        """Apply the part of a flip that lies within a register."""
        lane_flip = flip % self.words // self.number_words
        return shuffle(self.builder, numbers, [k ^ lane_flip for k in range(self.type.count)])


def _repeated(builder: Any, vector_type: Any, values: list[Any]) -> Any:
    """Fill an LLVM vector with these values, over and over."""
    vector = ir.Constant(vector_type, None)
    for k, value in enumerate(values):
        vector = builder.insert_element(vector, value, I32(k))
    return shuffle(builder, vector, [k % len(values) for k in range(vector_type.count)])


class MappedTile:
    """Writes the instructions that read a register of factor * x[M i ^ shift], at i = base ^ offset.

    The `offsets` are constants, and `seek` sets the base. `linear_map` holds the images under M of the words of a
    row, and then those of each row's first word. If M keeps chunks together, a load for each and one permutation fetch
    a register. Otherwise its amplitudes are picked one by one.
    """

    def __init__(
        self, x: Chunks, linear_map: Any, factor: Any, offsets: list[int], is_complex: bool, keeps_chunks: bool
    ) -> None:
        builder = self._builder = x.builder
        self._x, self._map, self._is_complex = x, linear_map, is_complex
        self._permutes = keeps_chunks and has_feature("avx2")
        self._run = CHUNK_WORDS if self._permutes else x.number_words << is_complex  # words of one load
        real, imag = cgutils.unpack_tuple(builder, factor)
        if x.number_words == 1:
            real, imag = builder.fptrunc(real, x.type.element), builder.fptrunc(imag, x.type.element)
        self._real_factor = _repeated(builder, x.type, [real])
        self._imag_factor = _repeated(builder, x.type, [builder.fneg(imag), imag])
        self._order_type = ir.VectorType(I32, x.words)
        order = builder.load(builder.bitcast(linear_map, self._order_type.as_pointer()), align=1)
        order = builder.and_(order, self._order_type([self._run - 1] * x.words))
        order = builder.or_(order, self._order_type([k & -self._run for k in range(x.words)]))
        images = {offset: self._image(I64(offset)) for offset in offsets}
        self._starts = {offset: self._start(image) for offset, image in images.items()}
        self._orders = {offset: builder.xor(order, self._in_lanes(image)) for offset, image in images.items()}
        self._run_starts = [I64(0), *(self._start(self._image(I64(k))) for k in range(self._run, x.words, self._run))]

    def _image(self, index: Any) -> Any:
        """Compute M index, as the xor of the images of its word within the row and of its row."""
        builder = self._builder
        word = builder.and_(index, I64(ROW_WORDS - 1))
        row = builder.add(builder.lshr(index, I64(ROW_WORDS.bit_length() - 1)), I64(ROW_WORDS))
        word_image, row_image = (builder.load(builder.gep(self._map, [entry])) for entry in (word, row))
        return builder.zext(builder.xor(word_image, row_image), I64)

    def _start(self, index: Any) -> Any:
        """Round an index down to the start of its run."""
        return self._builder.and_(index, I64(-self._run))

    def _in_lanes(self, index: Any) -> Any:
        """Put an index's place within its run into every lane."""
        place = self._builder.trunc(self._builder.and_(index, I64(self._run - 1)), I32)
        return _repeated(self._builder, self._order_type, [place])

    def seek(self, base: Any, shift: Any) -> None:
        image = self._builder.xor(shift, self._image(base))
        self._base_start, self._base_lanes = self._start(image), self._in_lanes(image)

    def read(self, offset: int) -> Any:
        builder, x = self._builder, self._x
        start = builder.xor(self._base_start, self._starts[offset])
        starts = [builder.xor(start, run_start) for run_start in self._run_starts]
        if self._permutes:
            runs = [x.load(each, ir.VectorType(ir.FloatType(), self._run)) for each in starts]
            words = builder.shuffle_vector(runs[0], runs[-1], self._order_type(list(range(x.words))))
            signature = ir.FunctionType(words.type, [words.type, self._order_type])
            permute = cgutils.get_or_insert_function(builder.module, signature, _PERMUTING[x.words])
            words = builder.call(permute, [words, builder.xor(self._orders[offset], self._base_lanes)])
        else:
            amplitude_type = ir.IntType(8 * WORD_BYTES * self._run)
            amplitudes = [x.load(each, amplitude_type) for each in starts]
            words = _repeated(builder, ir.VectorType(amplitude_type, len(amplitudes)), amplitudes)
        numbers = builder.bitcast(words, x.type)
        result = builder.fmul(numbers, self._real_factor)
        if self._is_complex:
            parts_swapped = shuffle(builder, numbers, [n ^ 1 for n in range(x.type.count)])
            result = fused(builder, parts_swapped, self._imag_factor, result)
        return result


class PlainTile:
    """Does what `MappedTile` does for a source that is stored as it is: M and the factor are 1, the shift known."""

    def __init__(self, x: Chunks, shift: int) -> None:
        self._x, self._shift = x, shift

    def seek(self, base: Any, _shift: Any) -> None:
        self._base = base

    def read(self, offset: int) -> Any:
        x = self._x
        numbers = x.load(x.builder.xor(self._base, I64((offset ^ self._shift) & -x.words)))
        return x.flipped(numbers, self._shift)


@intrinsic
def gather(_context: Any, arrays: Any, indices: Any, factor: Any, modes: Any) -> Any:
    """Set out[i] = factor * x[M i ^ shift] for the words i of some rows of one tile.

    `arrays` are out, x and the maps. `indices` are the start of the tile in x, the start of M in the maps, the shift,
    and the number of rows. `modes` say whether the amplitudes are complex, and whether M keeps chunks together.
    """

    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> None:
        array_values, index_values, factor_value, mode_values = args
        out, x, maps = addresses_of(context, builder, arrays, array_values)
        tile_start, map_start, shift, rows = cgutils.unpack_tuple(builder, index_values)
        target = Chunks(builder, out, arrays[0].dtype)
        source = Chunks(builder, builder.gep(x, [tile_start]), arrays[0].dtype)
        offsets, linear_map = list(range(0, ROW_WORDS, CHUNK_WORDS)), builder.gep(maps, [map_start])

        def copy(is_complex: bool, keeps_chunks: bool) -> None:
            tile = MappedTile(source, linear_map, factor_value, offsets, is_complex, keeps_chunks)
            with cgutils.for_range(builder, rows) as loop:
                base = builder.mul(loop.index, I64(ROW_WORDS))
                tile.seek(base, shift)
                for offset in offsets:
                    target.store(builder.add(base, I64(offset)), tile.read(offset))

        # The modes are known only at run time, so there is a loop for each of their four values.
        complex_value, chunks_value = cgutils.unpack_tuple(builder, mode_values)
        with builder.if_else(complex_value) as complex_branches:
            for is_complex, complex_branch in zip((True, False), complex_branches, strict=True):
                with complex_branch, builder.if_else(chunks_value) as chunk_branches:
                    for keeps_chunks, chunk_branch in zip((True, False), chunk_branches, strict=True):
                        with chunk_branch:
                            copy(is_complex, keeps_chunks)

    return types.void(arrays, indices, types.complex128, modes), generate
