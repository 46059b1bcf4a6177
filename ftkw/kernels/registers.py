"""Vector registers as a numba type, and the portable LLVM that acts on them.

A register is 64 bytes on every processor (LLVM splits it where the hardware is narrower), so the order of
all arithmetic, and with it every rounding, is the same everywhere.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

REGISTER_BYTES = 64
ROW_REGISTERS = 4
ROW_BYTES = REGISTER_BYTES * ROW_REGISTERS
I32, I64 = ir.IntType(32), ir.IntType(64)
intrinsic: Any = extending.intrinsic  # its own annotations ask callers for the typing context


def register_length(dtype: np.dtype) -> int:
    """Return how many numbers a register holds, which is its number of lanes."""
    return REGISTER_BYTES // dtype.itemsize


def row_length(dtype: np.dtype) -> int:
    """Return how many numbers a row holds."""
    return ROW_BYTES // dtype.itemsize


def has_feature(name: str) -> bool:
    """Tell whether the code is compiled for a processor with this feature, such as "avx2".

    Only a private name of numba tells. Without it the answer is no, which leads to code that is right everywhere.
    """
    try:
        from numba.core.registry import cpu_target

        return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    except (ImportError, AttributeError, TypeError, IndexError):
        return False


def has_wide_registers() -> bool:
    """Tell whether the code is compiled for 32 registers of 64 bytes."""
    return has_feature("avx512f")


class Registers(types.Type):
    """A few registers that are handled as one value."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count, self.lanes = dtype, count, 8 * REGISTER_BYTES // dtype.bitwidth
        super().__init__(name=f"Registers({dtype}, {count})")

    @property
    def vector(self) -> Any:
        """The LLVM type of one register."""
        return ir.VectorType(ir.DoubleType() if self.dtype.bitwidth == 64 else ir.FloatType(), self.lanes)


@register_model(Registers)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Registers) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.count))


def addresses_of(context: Any, builder: Any, array_types: Any, arrays: Any) -> list[Any]:
    """Return the address of the first element for each of a tuple of arrays."""
    typed_arrays = zip(array_types, cgutils.unpack_tuple(builder, arrays), strict=True)
    return [context.make_array(array_type)(context, builder, array).data for array_type, array in typed_arrays]


def cases(builder: Any, selector: Any, numbers: Iterable[int]) -> Iterator[int]:
    """Write a switch. What the caller writes while a number is yielded runs if `selector` equals that number."""
    end = builder.append_basic_block()
    switch = builder.switch(selector, end)
    for number in numbers:
        case = builder.append_basic_block()
        switch.add_case(selector.type(number), case)
        builder.position_at_end(case)
        yield number
        builder.branch(end)
    builder.position_at_end(end)


def unpack(builder: Any, registers: Any) -> list[Any]:
    """Split a value of the type `Registers` into single registers."""
    return [builder.extract_value(registers, k) for k in range(registers.type.count)]


def shuffle(builder: Any, register: Any, order: list[int]) -> Any:
    """Return the register whose lane k holds the number from the lane order[k]."""
    return builder.shuffle_vector(register, register, ir.Constant(ir.VectorType(I32, len(order)), order))


def flipped(builder: Any, registers: Any, mask: int) -> Any:
    """Return the registers in each of which lane k holds the number from the lane k ^ mask."""
    order = [k ^ mask for k in range(registers.type.element.count)]
    return cgutils.pack_array(builder, [shuffle(builder, register, order) for register in unpack(builder, registers)])


def ask_for(builder: Any, address: Any, registers: int = ROW_REGISTERS) -> None:
    """Ask the processor to bring the row at this address, or so many registers, into its caches."""
    start = builder.bitcast(address, cgutils.voidptr_t)
    signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, I32, I32, I32])
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
    for_reading, into_all_caches, as_data = I32(0), I32(3), I32(1)
    for k in range(registers):
        builder.call(function, [builder.gep(start, [I32(k * REGISTER_BYTES)]), for_reading, into_all_caches, as_data])


def fused(builder: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c, which is rounded only once on a processor that can do so."""
    name = f"llvm.fmuladd.v{a.type.count}f{64 if isinstance(a.type.element, ir.DoubleType) else 32}"
    function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(a.type, [a.type] * 3), name)
    return builder.call(function, [a, b, c])
