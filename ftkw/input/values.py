"""Single values, in the forms in which people type them."""

from __future__ import annotations

import math
import re
from typing import Any

from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.model.kelvin import Kelvin, without_kelvin

_RANGE = f"give a number between {1 / limits.LARGEST:g} and {limits.LARGEST:g} in size"
_WHOLE = 1e-12  # a computed whole number, like an entry of an inverse matrix, may be off by so much
_BYTES = {"k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def as_typed(value: Any) -> float:
    """A number, also in quotes or as a fraction; inf included. Raises ValueError with the remedy."""
    if isinstance(value, str):
        if re.search(r"\d,\d", value):
            raise ValueError("write decimals with a point, and lists in brackets")
        top, slash, bottom = value.replace("\u2212", "-").replace("∞", "inf").partition("/")
        try:
            value = float(top) / (float(bottom) if slash else 1)
        except (ValueError, ZeroDivisionError):
            raise ValueError("give a number") from None
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise ValueError("give a number")
    if limits.LARGEST < abs(value) < math.inf:
        raise ValueError(_RANGE)
    return float(value) + 0.0


def is_tiny(value: float) -> bool:
    return 0 < abs(value) < 1 / limits.LARGEST


def any_number(value: Any) -> float:
    """The same, but a tiny number is zero: it is what a computer leaves of one, as in cos(90°)^2 = 3.7e-33."""
    return 0.0 if is_tiny(result := as_typed(value)) else result


def _scale(value: Any) -> float:
    """A temperature or a width, for which zero has a meaning of its own, so that a tiny number is refused."""
    if is_tiny(result := as_typed(value)):
        raise ValueError(_RANGE)
    return result


def finite_scale(value: Any) -> float:
    return number(_scale(value))


def number(value: Any) -> float:
    if math.isinf(result := any_number(value)):
        raise ValueError("give a finite number")
    return result


def integer(value: Any) -> int:
    if isinstance(value, int) and not isinstance(value, bool):
        return value
    if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,30}\s*", value):
        return int(value)
    if abs((result := number(value)) - round(result)) > _WHOLE:
        raise ValueError("give a whole number")
    return round(result)


def temperature(value: Any) -> float:
    if (result := _scale(value)) < 0:
        raise ValueError("give a temperature of 0 or more, or inf")
    return result


def byte_count(value: Any) -> int:
    match = re.fullmatch(r"\s*([0-9]{1,9}(?:\.[0-9]+)?)\s*([kmgt]i?)b?\s*", str(value).lower())
    if not match or not float(match[1]):
        raise ValueError('give a size with its unit, like "8GB" or "500MB"')
    return int(float(match[1]) * _BYTES[match[2]])


def size_text(count: float) -> str:
    name = next((name for name in "tgm" if count >= _BYTES[name]), "k")
    return f"{count / _BYTES[name]:.3g} {name.upper()}B"


def temperature_list(text: str) -> list[float]:
    """The temperatures of `0.1,0.2,inf`, where an entry may also be `0.1:10:50` for 50 log-spaced values.

    An entry with a unit, like `15K` or `60mK:300K:50`, gives `Kelvin` numbers. A bare end has the unit of the other.
    """
    temperatures: list[float] = []
    try:
        if re.search(r"(^|[,:])\s*0,[0-9]+(?![0-9.])", text):
            raise ValueError("this may be a decimal comma; write 0.5 for a half, or 0.0,5 for two temperatures")
        for entry in text.split(","):
            words, marks = zip(*map(without_kelvin, entry.split(":")), strict=True)
            if len(words) == 3:
                first, last, count = words
                low, high = number(first) / (marks[0] or marks[1] or 1), number(last) / (marks[1] or marks[0] or 1)
                n = integer(count)
                if min(low, high) <= 0 or not 2 <= n <= limits.TEMPERATURES:
                    raise ValueError(f"a range needs two ends above 0, and 2 to {limits.TEMPERATURES} values")
                of_entry = [low * (high / low) ** (k / (n - 1)) for k in range(n - 1)] + [high]
            else:
                of_entry = [temperature(":".join(words)) / (marks[0] or 1)]
            temperatures += map(Kelvin if any(marks) else float, of_entry)
            if len(temperatures) > limits.TEMPERATURES:
                raise ValueError(f"give at most {limits.TEMPERATURES} temperatures")
    except ValueError as problem:
        raise InputError(f"-T {text[:80]}: {problem}. Examples: -T 0.1,0.2,inf or -T 0.1:10:50.") from None
    return temperatures


def evenly_spaced(entry: Any, most: int) -> list[float]:
    """One number, or the N values of `A:B:N` with both ends. Raises ValueError with the remedy."""
    if not (isinstance(entry, str) and ":" in entry):
        return [any_number(entry)]
    *ends, last = entry.split(":")
    if len(ends) != 2 or not 2 <= (count := integer(last)) <= most:
        raise ValueError(f"a range is A:B:N, with 2 to {most} values N")
    from fractions import Fraction  # slow to load

    low, high = (Fraction(repr(number(end))) for end in ends)  # so that 0 and 0.3 are met exactly
    return [float(f"{float(low + (high - low) * k / (count - 1)):.12g}") for k in range(count)]


def number_list(option: str, text: str) -> list[float]:
    try:
        return [number(entry) for entry in text.split(",", 31)]
    except ValueError:
        raise InputError(
            f"{option} {text[:80]}: give up to 32 numbers with commas between them, like 0.05,0.45."
        ) from None


def duration(text: str) -> float:
    """Seconds, from `90`, `90s`, `30m`, `12h`, `2d`, or Slurm's `[hours:]min:sec` and `days-hours[:min[:sec]]`."""
    if match := re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]+)?)\s*(s|m|min|h|d|)", text.strip().lower()):
        seconds = float(match[1]) * {"m": 60, "min": 60, "h": 3600, "d": 86400}.get(match[2], 1)
    elif re.fullmatch(r"[0-9]{1,4}-[0-9]{1,4}(:[0-9]{1,4}){0,2}", text.strip()):
        seconds = sum(
            int(part) * unit for part, unit in zip(re.split("[-:]", text), (86400, 3600, 60, 1), strict=False)
        )
    elif re.fullmatch(r"[0-9]{1,4}(:[0-9]{1,4}){1,2}", text.strip()):
        seconds = sum(int(part) * 60**place for place, part in enumerate(reversed(text.split(":"))))
    else:
        seconds = 0
    if not seconds:
        raise InputError(f"--max-time {text}: give a time above zero, like 90s, 30m, 12h, 11:30:00 or 2-12.")
    return seconds


def duration_warnings(text: str) -> list[str]:
    if not re.fullmatch(r"[0-9.]+", bare := text.strip()):
        return []
    return [f"--max-time {bare} means seconds here, but minutes to Slurm. Write {bare}s or {bare}m."]
