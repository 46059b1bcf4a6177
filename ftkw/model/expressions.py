"""Operators that users write: sums of spin products, such as `0.5 Sx[0] Sx[1] - S[0].S[2]`.

`Sz[3]` is a site of the cluster. `Sz[1@0,1]` is basis site 1 in the cell n + (0, 1); a product of such factors is
summed over every cell n. A factor may be a sum in parentheses, and have a power: `(S[0@0].S[0@1])^2`.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ftkw.algebra.multipoles import in_multipoles
from ftkw.algebra.pauli import PauliSum
from ftkw.errors import InputError
from ftkw.model.bonds import bilinear
from ftkw.model.cluster import Cluster
from ftkw.model.lattice import Link, Offset

MOST_STRINGS = 20_000
_MOST_POWER, _MOST_DEPTH = 8, 4
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_SITE = r"\s*[\[(]([^\[\]()]*)[\])]"
_SIGN = re.compile(r"(?:\s*[+-])+")  # joined strings give several in a row, as in "+ -0.5"
_CLOSE = re.compile(r"\s*\)")
_POWER = re.compile(r"\s*(?:\^|\*\*)\s*([+-]?[0-9.]*)")
_FACTOR = re.compile(
    rf"\s*(?:\*(?P<signs>[\s+-]*))?"
    rf"(?:S{_SITE}\s*[.·]\s*S{_SITE}|S\^?([xyz+-]){_SITE}|({_NUMBER})(?:\s*/\s*({_NUMBER}))?|([ij])|(\())",
    re.IGNORECASE | re.ASCII,
)
SPINS = re.compile(rf"S{_SITE}\s*[.·]\s*S{_SITE}|S\^?[xyz+-]{_SITE}", re.IGNORECASE | re.ASCII)  # one such factor
Site = tuple[int, Offset | None]
Term = tuple[complex, list["Factor"]]


class Factor(NamedTuple):
    kind: str  # an axis with its site, "." with two sites, or "(" with terms
    sites: list[Site]
    terms: list[Term]


@dataclass(frozen=True)
class Product:
    """A written product of spins, in one cell."""

    operator: PauliSum
    places: list[tuple[int, np.ndarray]]  # if it has cell offsets: each factor's site and Cartesian place, unwrapped

    def spans(self, first: int, second: int) -> np.ndarray:
        """Rows: the vectors between two sites. There are several if the product winds round the cluster."""
        return np.array([b - a for i, a in self.places if i == first for j, b in self.places if j == second])


def parse_operator(text: str, cluster: Cluster, key: str) -> PauliSum:
    return parse_sum(text, cluster, key)[0]


def parse_sum(text: str, cluster: Cluster, key: str) -> tuple[PauliSum, list[Product]]:
    """The operator, and its products."""
    n = cluster.bits
    try:
        written, _ = _terms(text.replace("\u2212", "-").replace("²", "^2").strip(), cluster)
        terms = [_copies(c, factors, cluster) for c, factors in written]
        operator = PauliSum.total(n, (PauliSum.total(n, (copy.operator for copy in copies)) for copies in terms))
        if len(operator.terms) > MOST_STRINGS:
            raise ValueError(f"it has over {MOST_STRINGS} Pauli strings")
    except ValueError as problem:
        raise InputError(
            f'{key} = "{text[:80]}": {problem}. Write a sum of products like "0.5 Sx[0] Sx[1] - S[0].S[2]".'
        ) from None
    return operator, [copy for copies in terms for copy in copies]


def _terms(text: str, cluster: Cluster, at: int = 0, depth: int = 0) -> tuple[list[Term], int]:
    """The sum that starts at `at`, and where it ends: with the text or, within `depth` parentheses, before a ")"."""
    terms: list[Term] = []

    def has_ended() -> bool:
        return at == len(text) or bool(depth and _CLOSE.match(text, at))

    while not (has_ended() and terms):
        c, factors, numbers = 1 + 0j, [], 0
        if sign := _SIGN.match(text, at):
            c, at = complex((-1) ** sign[0].count("-")), sign.end()
        start = at
        while match := _FACTOR.match(text, at):
            signs, left, right, axis, site, number, divisor, _, opening = match.groups()
            at = match.end()
            if signs and signs.count("-") % 2:
                c = -c
            if opening:
                if depth == _MOST_DEPTH:
                    raise ValueError(f"it has over {_MOST_DEPTH} parentheses within each other")
                inner, at = _terms(text, cluster, at, depth + 1)
                if not (closing := _CLOSE.match(text, at)):
                    raise ValueError('a ")" is missing')
                factors.append(Factor("(", [], inner))
                at = closing.end()
            elif left is not None:
                factors.append(Factor(".", [_site(left, cluster), _site(right, cluster)], []))
            elif axis:
                factors.append(Factor(axis.lower(), [_site(site, cluster)], []))
            elif number:
                if (numbers or factors) and "*" not in match[0]:
                    raise ValueError(f"a sign or * is missing before {number}")
                numbers += 1
                c *= float(number) / (float(divisor or 1) or math.nan)
            else:
                c *= 1j
            if (opening or axis or left is not None) and (power := _POWER.match(text, at)):
                if left is not None:
                    raise ValueError("put a scalar product in parentheses before its power, like (S[0].S[1])^2")
                if power[1] not in map(str, range(1, _MOST_POWER + 1)):
                    raise ValueError(f"a power must be a whole number from 1 to {_MOST_POWER}")
                factors, at = factors + factors[-1:] * (int(power[1]) - 1), power.end()
        if at == start or not (has_ended() or _SIGN.match(text, at)):
            raise ValueError(f'cannot read "{text[at : at + 20].strip()}"' if at < len(text) else "a term is missing")
        if not abs(c) < 1e60:
            raise ValueError("a coefficient is out of range")
        terms.append((c if abs(c) > 1e-60 else 0j, factors))  # cos(90°)^4 is 1e-65
    return terms, at


def _site(text: str, cluster: Cluster) -> Site:
    match = re.fullmatch(
        r"(\d{1,4})(?:@([+-]?\d{1,4}(?:,[+-]?\d{1,4})*))?", re.sub(r"\s*([@,])\s*", r"\1", text.strip())
    )
    if not match:
        raise ValueError(f"[{text}] is not a site number")
    offset = tuple(map(int, match[2].split(","))) if match[2] else None
    count, what = (cluster.sites, "sites") if offset is None else (len(cluster.lattice.basis), "basis sites")
    if int(match[1]) >= count:
        raise ValueError(f"[{text}] does not exist: the {what} are 0 to {count - 1}")
    if offset is not None and len(offset) != cluster.lattice.repeats:
        raise ValueError(f"the offset in [{text}] must have {cluster.lattice.repeats} entries")
    return int(match[1]), offset


def _sites_of(factors: list[Factor]) -> list[Site]:
    """Each once, in the order in which they are written."""
    distinct = {id(factor): factor for factor in factors}.values()  # a power repeats its factor
    by_factor = (factor.sites + [site for _, inner in factor.terms for site in _sites_of(inner)] for factor in distinct)
    return list(dict.fromkeys(site for sites in by_factor for site in sites))


def _copies(c: complex, factors: list[Factor], cluster: Cluster) -> list[Product]:
    sites = _sites_of(factors)
    relative = {offset is not None for _, offset in sites}
    if len(relative) > 1:
        raise ValueError("one product mixes site numbers with sites that have a cell offset")
    copies: list[Product] = []
    for cell in cluster.cells if True in relative else cluster.cells[:1]:
        located = ((site, site[0] if site[1] is None else cluster.site(cell, site[1], site[0])) for site in sites)
        if len(numbers := {site: number for site, number in located if number is not None}) == len(sites):
            places = [
                (number, cluster.lattice.span(Link(0, site, offset)))
                for (site, offset), number in numbers.items()
                if offset is not None
            ]
            copies.append(Product(_product(c, factors, numbers, cluster, MOST_STRINGS // (len(copies) + 1)), places))
    if not copies:
        raise ValueError("a product fits nowhere within the open boundaries")
    return copies


def _product(c: complex, factors: list[Factor], numbers: dict[Site, int], cluster: Cluster, most: int) -> PauliSum:
    """In one cell, whose sites have these numbers. It may have at `most` so many strings."""
    product, known = PauliSum.of(cluster.bits, [(0, 0, c)]), {}
    for factor in factors:
        if id(factor) not in known:
            sites = [numbers[site] for site in factor.sites]
            if factor.kind == "(":
                parts = (_product(*term, numbers, cluster, most) for term in factor.terms)
                known[id(factor)] = PauliSum.total(cluster.bits, parts)
            elif factor.kind == ".":
                known[id(factor)] = bilinear(cluster, sites[0], sites[1], np.eye(3))
            else:
                known[id(factor)] = cluster.spin(sites[0], factor.kind)
        if len(product.terms) * len(known[id(factor)].terms) > 50 * MOST_STRINGS:
            raise ValueError(f"it has over {MOST_STRINGS} Pauli strings")
        product = in_multipoles(product @ known[id(factor)], cluster.multiplets)
        if len(product.terms) > most:
            raise ValueError(f"it has over {MOST_STRINGS} Pauli strings")
        if not product.bound < 1e70:
            raise ValueError("a coefficient is out of range")
    return product
