"""Frames: named numbers and arrays in a file, written so that a torn or damaged one is recognised.

A frame is its length, its CRC-32, one line of JSON, and the raw arrays whose types and shapes that line gives. The
journal and the checkpoints are both sequences of frames. No array is copied, since one may fill half the memory.
"""

from __future__ import annotations

import contextlib
import json
import math
import os
import struct
import zlib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

_PREFIX = struct.Struct("<QI")
_LONGEST_LINE = 1 << 13
_PIECE = 1 << 26  # bytes in one call of the system
# NumPy parses a type with a comma in it as Python, which raises the SyntaxError.
_FROM_A_DAMAGED_LINE = ValueError, TypeError, KeyError, AttributeError, SyntaxError, struct.error


class Frame(NamedTuple):
    fields: dict[str, Any]
    end: int  # where the next frame starts


def _bytes_of(array: np.ndarray) -> memoryview:
    return array.reshape(-1).view(np.uint8).data


def write_frame(descriptor: int, fields: Mapping[str, Any], goes_on: Callable[[], bool] = lambda: True) -> bool:
    """Append a frame at the file's position. Its fields are arrays, or whatever JSON can hold.

    A long frame is left torn as soon as goes_on() is false. Return whether it is whole.
    """
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    line = {**fields, **{name: {"dtype": array.dtype.str, "shape": array.shape} for name, array in arrays.items()}}
    pieces = [memoryview(json.dumps(line, default=lambda number: number.item()).encode() + b"\n")]
    pieces += [_bytes_of(np.ascontiguousarray(array)) for array in arrays.values()]
    length, checksum = sum(map(len, pieces)), 0
    if length <= _PIECE:
        data = b"".join(pieces)
        _write(descriptor, memoryview(_PREFIX.pack(length, zlib.crc32(data)) + data))
        return True
    start = os.lseek(descriptor, _PREFIX.size, os.SEEK_CUR) - _PREFIX.size  # The checksum is known only at the end.
    for part in (piece[k : k + _PIECE] for piece in pieces for k in range(0, len(piece), _PIECE)):
        if not goes_on():
            return False
        checksum = zlib.crc32(part, checksum)
        _write(descriptor, part)
    os.pwrite(descriptor, _PREFIX.pack(length, checksum), start)
    return True


def _write(descriptor: int, left: memoryview) -> None:
    while left:
        left = left[os.write(descriptor, left) :]


def read_frame(descriptor: int, start: int, allocate: Callable[[int, np.dtype], np.ndarray] = np.empty) -> Frame | None:
    """Read the frame that begins at `start`, or return None if no whole frame does."""
    head = os.pread(descriptor, _PREFIX.size + _LONGEST_LINE, start)
    with contextlib.suppress(*_FROM_A_DAMAGED_LINE):
        length, expected = _PREFIX.unpack(head[: _PREFIX.size])
        line = head[_PREFIX.size : head.index(b"\n", _PREFIX.size) + 1]
        fields, position, end = json.loads(line), start + _PREFIX.size + len(line), start + _PREFIX.size + length
        layouts = {
            name: (np.dtype(value["dtype"]), value["shape"])
            for name, value in fields.items()
            if isinstance(value, dict) and "dtype" in value
        }
        size = sum(dtype.itemsize * math.prod(shape) for dtype, shape in layouts.values())
        if position + size != end or end > os.fstat(descriptor).st_size:
            return None
        checksum = zlib.crc32(line)
        for name, (dtype, shape) in layouts.items():
            fields[name] = allocate(math.prod(shape), dtype).reshape(shape)
            left = data = _bytes_of(fields[name])
            while left and (count := os.preadv(descriptor, [left[:_PIECE]], position)):
                left, position = left[count:], position + count
            checksum = zlib.crc32(data, checksum)
        return Frame(fields, end) if checksum == expected else None
    return None
