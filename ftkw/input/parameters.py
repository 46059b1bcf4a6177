"""[parameters], and the expressions in which they stand.

All are replaced by numbers before the input is validated. So a job depends on those numbers alone, however they are
written.
"""

from __future__ import annotations

import difflib
import graphlib
import re
from collections.abc import Iterator
from typing import Any

from ftkw.errors import InputError
from ftkw.input import limits, values
from ftkw.input.messages import refuse
from ftkw.model.arithmetic import CONSTANTS, FUNCTIONS, NAME, NUMBER, Reader, Unreadable, evaluate, names_in, nonzero
from ftkw.model.expressions import SPINS

_RESERVED = (*FUNCTIONS, *CONSTANTS, "i", "inf", "nan", "infinity")
# The keys under which all text is arithmetic, and those under which it is an operator.
_NUMBERS = {
    "lattice": re.compile(r"(sites|size|supercell|vectors|basis|length|distance_tolerance)\b"),
    "model": re.compile(
        r"(spin|anisotropy|phi|j[023]?|k|gamma(_prime)?|field(_strength)?|g)\b"
        r"|bonds(\[\d+])?\.(from|to|offset|exchange|dm)\b|sites(\[\d+])?\.(site|spin|anisotropy|g|orbital)\b"
    ),
}
_OPERATORS = {"model": re.compile(r"terms\b"), "spectrum": re.compile(r"observables\.|responses(\[\d+])?\.[ab]$")}
_PIECE = re.compile(
    rf"\s+|(?:\^|\*\*)\s*[0-9]+|[ij]?(?i:{SPINS.pattern})|(?P<name>{NAME})|(?P<number>{NUMBER})|.", re.DOTALL
)


class UnknownName(ValueError):
    """An expression has a name that is no parameter."""


class _Parameters:
    """The values of the parameters, and which of them have been asked for."""

    def __init__(self, table: Any) -> None:
        if not isinstance(table, dict) or len(table) > limits.PARAMETERS:
            refuse(
                "parameters", table, f"give a table of up to {limits.PARAMETERS} names with their values, like J = 85"
            )
        self.given, self._values = table, dict[str, float]()
        self._needs = {name: names_in(value) if _is_text(value) else [] for name, value in table.items()}
        self._asked: set[str] = set()
        for name, value in table.items():
            if not re.fullmatch(NAME, name) or name.lower() in _RESERVED:
                remedy = f"give another name, of letters and then digits or _, and none of {', '.join(_RESERVED)}"
                refuse(f"parameters.{name}", value, remedy)
        for name in self._in_order():
            try:
                value = table[name]
                self._values[name] = values.number(evaluate(value, self) if _is_text(value) else value)
            except ValueError as problem:
                refuse(f"parameters.{name}", table[name], str(problem))
        self._asked.clear()

    def _in_order(self) -> list[str]:
        try:
            return [name for name in graphlib.TopologicalSorter(self._needs).static_order() if name in self.given]
        except graphlib.CycleError as cycle:
            names = cycle.args[1][::-1]
            circle = " needs ".join(names if len(names) <= 6 else [*names[:3], "...", names[-1]])
            refuse(f"parameters.{names[0]}", self.given[names[0]], f"{circle}. Give one of them a number")

    def __call__(self, name: str) -> float:
        if name not in self._values:
            like = [known for known in self.given if known.lower() == name.lower()]
            like = like or difflib.get_close_matches(name[:100], [*self.given, *FUNCTIONS], 1)
            remedy = f"did you mean {like[0]}?" if like else "give a number, or define it under [parameters]"
            raise UnknownName(f"{name[:40]} is no parameter; {remedy}")
        self._asked.add(name)
        return self._values[name]

    @property
    def unused(self) -> tuple[str, ...]:
        used, waiting = set(self._asked), list(self._asked)
        while waiting:
            waiting += (new := set(self._needs[waiting.pop()]) - used)
            used |= new
        return tuple(name for name in self.given if name not in used)


def with_numbers(document: dict[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the sections without [parameters] and with every expression evaluated, and the names that none uses."""
    sections = [name for name in document if name.strip().lower() == "parameters"]
    if len(sections) > 1:
        raise InputError("[parameters] is given twice. Join the two sections.")
    parameters = _Parameters(document[sections[0]] if sections else {})

    def replaced(entry: Any, key: str, depth: int) -> Any:
        if depth > 8:  # No key goes so deep, and the validation says so.
            return entry
        if isinstance(entry, dict):
            return {name: replaced(each, f"{key}.{name}", depth + 1) for name, each in entry.items()}
        if isinstance(entry, list):
            return [replaced(each, f"{key}[{k}]", depth + 1) for k, each in enumerate(entry)]
        return _evaluated(entry, key, parameters) if isinstance(entry, str) else entry

    others = {name: replaced(table, name, 0) for name, table in document.items() if name not in sections}
    return others, parameters.unused


def _is_text(value: Any) -> bool:
    """Tell whether a value is text that is no plain number or fraction, nor one with a decimal comma."""
    if not isinstance(value, str) or re.search(r"\d,\d", value):
        return False
    return not re.fullmatch(rf"\s*[+\u2212-]?(∞|inf(inity)?|nan|{NUMBER}(\s*/\s*{NUMBER})?)\s*", value, re.IGNORECASE)


def _evaluated(text: str, key: str, parameters: _Parameters) -> str | float:
    spelt = re.sub(r"\s", "", key.replace("Γ", "gamma").replace("'", "_prime").lower().replace("-", "_"))
    section, _, rest = spelt.partition(".")
    try:
        if section in _OPERATORS and _OPERATORS[section].match(rest):
            has_arithmetic = parameters.given or any(name in text for name in (*FUNCTIONS, *CONSTANTS))
            return (
                "".join(_with_plain_coefficients(text.replace("\u2212", "-"), parameters)) if has_arithmetic else text
            )
        if section in _NUMBERS and _NUMBERS[section].match(rest) and _is_text(text):
            return evaluate(text, parameters)
    except ValueError as problem:
        # Text that was never meant as an expression gets the message of its key, which says what that takes.
        if (
            parameters.given
            or section not in _NUMBERS
            or not (isinstance(problem, Unreadable) or rest.endswith("spin"))
        ):
            refuse(key, text, str(problem))
    return text


def _with_plain_coefficients(text: str, parameters: _Parameters) -> Iterator[str]:
    """Yield the pieces of an operator, with each factor of arithmetic as a number in parentheses."""

    def arithmetic(name: str) -> float:
        if name in ("i", "j") and name not in parameters.given:
            raise Unreadable("the imaginary unit must be a factor of its own")
        return parameters(name)

    text, at, last = text.replace("²", "^2").rstrip(), 0, ""
    while match := _PIECE.match(text, at):
        piece, end = match[0], match.end()
        is_divisor = piece == "/" and last not in ("", *"(+-*/")
        is_unit = piece in ("i", "j") and piece not in parameters.given
        is_name = bool(match["name"]) and not is_unit
        if is_divisor or is_name or match["number"] or piece == "(":
            reader = Reader(text, arithmetic, end if is_divisor else at)
            try:
                value = reader.power()
                if is_divisor or not (match["number"] and reader.at == end):
                    piece, end = f" * ({1 / nonzero(value)!r})" if is_divisor else f"({value!r})", reader.at
            except (Unreadable, UnknownName):
                if piece != "(":  # Parentheses may hold spins, and are then read piece by piece.
                    raise
        yield piece
        at, last = end, piece.strip()[-1:] or last
