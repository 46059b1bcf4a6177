"""Arithmetic that users write, such as `ratio * J` or `sqrt(3) / 2`. It is parsed, and never executed as code."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

MOST_TOKENS, MOST_DEPTH = 500, 20  # of an expression: its numbers, names and signs; its nested parentheses
NUMBER = r"(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
NAME = r"[^\W\d]\w*'*"
FUNCTIONS: dict[str, Callable[[float], float]] = {"sqrt": math.sqrt, "sin": math.sin, "cos": math.cos}
CONSTANTS = {"pi": math.pi, "π": math.pi}
_TOKEN = re.compile(rf"\s*({NUMBER}|{NAME}|\*\*|\S|$)")
_ROUNDING = 1e-15  # of its angle; a smaller sine or cosine is zero, so that cos(pi / 2) leaves no term in H
Values = Callable[[str], float]  # gives the value of a name, or raises ValueError


class Unreadable(ValueError):
    """The text is no arithmetic. Any other ValueError is about its names or its value."""


def evaluate(text: str, values: Values) -> float:
    """Return the value of an expression, or raise ValueError with the reason."""
    reader = Reader(text.replace("\u2212", "-").rstrip(), values)
    value = reader.sum()
    if token := reader.peek():
        follows_factor = token == "(" or re.fullmatch(f"{NUMBER}|{NAME}", token)
        raise Unreadable(f'a sign or * is missing before "{token}"' if follows_factor else f'cannot read "{token}"')
    return value


def names_in(text: str) -> list[str]:
    """Return the names in an expression, but for the functions and constants."""
    names = (name for name in re.findall(f"{NUMBER}|({NAME})", text) if name)
    return [name for name in names if name not in FUNCTIONS and name not in CONSTANTS]


class Reader:
    """Reads arithmetic from a place in a text. A power binds more tightly than a sign, and from the right."""

    def __init__(self, text: str, values: Values, at: int = 0) -> None:
        self._text, self._values, self.at = text, values, at
        self._tokens = self._depth = 0

    def _next(self) -> re.Match[str]:
        match = _TOKEN.match(self._text, self.at)
        assert match
        return match

    def peek(self) -> str:
        """Return the next token, which is empty at the end."""
        return self._next()[1]

    def _take(self) -> str:
        match, self._tokens = self._next(), self._tokens + 1
        if self._tokens > MOST_TOKENS:
            raise ValueError(f"it has over {MOST_TOKENS} numbers, names and signs. Divide it between parameters")
        self.at = match.end()
        return match[1]

    def sum(self) -> float:
        value = self._product()
        while self.peek() in ("+", "-"):
            value = _finite(value + self._product())  # The sign is read with the next factor.
        return value

    def _product(self) -> float:
        value = self._signed()
        while self.peek() in ("*", "/"):
            is_product, factor = self._take() == "*", self._signed()
            value = _finite(value * factor if is_product else value / nonzero(factor))
        return value

    def _signed(self) -> float:
        sign = 1
        while self.peek() in ("+", "-"):
            sign *= -1 if self._take() == "-" else 1
        return sign * self.power()

    def power(self) -> float:
        """Read a number, a name, a function or parentheses, with any exponent."""
        if (depth := self._depth) == MOST_DEPTH:
            raise ValueError(f"it has over {MOST_DEPTH} parentheses or powers within each other")
        self._depth += 1
        value = self._atom()
        if self.peek() in ("^", "**"):
            self._take()
            exponent = self._signed()
            try:
                value = math.pow(value, exponent)
            except (ValueError, OverflowError):
                raise ValueError(f"{value:g} to the power {exponent:g} is no real number in range") from None
        self._depth = depth
        return _finite(value)

    def _atom(self) -> float:
        token = self._take()
        if token == "(":
            value = self.sum()
            if self._take() != ")":
                raise Unreadable('a ")" is missing')
            return value
        if token in FUNCTIONS:
            if self.peek() != "(":
                raise ValueError(f"{token} needs parentheses, like {token}(2)")
            argument = _finite(self._atom())
            if token == "sqrt" and argument < 0:
                raise ValueError(f"sqrt({argument:g}) is no real number")
            value = FUNCTIONS[token](argument)
            return 0.0 if token != "sqrt" and abs(value) < _ROUNDING * min(abs(argument), 100) else value
        if re.fullmatch(NUMBER, token):
            return float(token)
        if re.fullmatch(NAME, token):
            return CONSTANTS[token] if token in CONSTANTS else self._values(token)
        raise Unreadable(f'cannot read "{token}"' if token else "it ends too early")


def nonzero(divisor: float) -> float:
    if divisor == 0:
        raise ValueError("it divides by zero")
    return divisor


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise ValueError("a number in it is out of range")
    return value
