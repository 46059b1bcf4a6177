"""An abelian group of translations and global spin flips, and its sectors.

An element g moves the spin of each site l to the site g[l], and may then flip all spins. A state of the sector with
the character chi has psi(g s) = chi(g) psi(s) for every configuration s. The parity of the number of down spins,
which is a turn by 180 degrees about z, selects configurations and moves none. For larger spins, read "bit" for "site".
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftkw.algebra.gf2 import linear_map
from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum, distinct_strings, parity, without_rounding
from ftkw.symmetry.sampling import GroupSize

Permutation = tuple[int, ...]


class Sector(NamedTuple):
    """A character of the group. It also says between which sectors an operator leads."""

    momentum: int = 0  # a row of Group.phases
    flip: int = 0  # 1 if flipping all spins changes the sign
    parity: int = 0  # 1 for an odd number of down spins


def compose(first: Permutation, second: Permutation) -> Permutation:
    """Return the permutation that does the first, and then the second."""
    return tuple(second[site] for site in first)


def generated(spins: int, generators: Iterable[Permutation]) -> tuple[Permutation, ...]:
    """Return the group of these commuting permutations in rising order, so that the identity comes first."""
    elements = {tuple(range(spins))}
    for generator in generators:
        while new := {compose(g, generator) for g in elements} - elements:
            elements |= new
    return tuple(sorted(elements))


@dataclass(frozen=True)
class Group:
    """Translations, perhaps with the half turn of all spins about z (the parity) and about x (the flip)."""

    spins: int  # the number of bits
    translations: tuple[Permutation, ...]  # as `generated` gives them; none but the identity fixes a site
    has_parity: bool = False
    has_flip: bool = False
    larger: Multiplets | None = None  # the spins that the bits make up, if any is above 1/2

    @cached_property
    def multiplets(self) -> Multiplets:
        return self.larger or Multiplets((1,) * self.spins)

    @cached_property
    def flip_labels(self) -> list[tuple[int, int]]:
        """The values that a sector's flip and parity can have."""
        return list(itertools.product((0, 1) if self.has_flip else (0,), (0, 1) if self.has_parity else (0,)))

    @property
    def order(self) -> int:
        """The number of sectors, empty ones included."""
        return len(self.translations) * len(self.flip_labels)

    @property
    def elements(self) -> int:
        """The number of elements that move configurations: the translations, and then each followed by the flip."""
        return len(self.translations) * (2 if self.has_flip else 1)

    @cached_property
    def orbits(self) -> list[list[int]]:
        """The sets of sites that the translations map onto themselves."""
        return sorted(map(list, {tuple(sorted(sites)) for sites in zip(*self.translations, strict=True)}))

    @cached_property
    def subgroups(self) -> list[tuple[Permutation, ...]]:
        """The subgroups of the translations, the largest first."""
        subgroups = {self.translations[:1]}
        for g in self.translations:
            subgroups |= {generated(self.spins, (*subgroup, g)) for subgroup in subgroups}
        return sorted(subgroups, key=lambda subgroup: (-len(subgroup), subgroup))

    @cached_property
    def phases(self) -> np.ndarray:
        """The whole numbers m[momentum, translation] of the characters exp(2 pi i m / n) of the n translations.

        They are built up from subgroups. If g^k is the lowest power of g in a subgroup, each of the subgroup's
        characters extends to g in k ways, by the k-th roots of its value at g^k.
        """
        n, identity = len(self.translations), self.translations[0]
        in_subgroup = {identity: np.zeros(1, int)}  # for each of its elements, the m of all its characters
        for g in self.translations:
            powers = [identity, g]
            while powers[-1] not in in_subgroup:
                powers.append(compose(powers[-1], g))
            k = len(powers) - 1
            roots = in_subgroup[powers[-1]] // k + n // k * np.arange(k)[:, None]
            in_subgroup = {
                compose(h, powers[power]): ((phases + power * roots) % n).ravel()
                for h, phases in in_subgroup.items()
                for power in range(k)
            }
        return np.unique(np.array([in_subgroup[g] for g in self.translations]).T, axis=0)

    def characters(self, sector: Sector) -> np.ndarray:
        """Return chi(g) for each of the elements. The values 1, i, -1 and -i are exact."""
        values = np.exp(2j * np.pi * self.phases[sector.momentum] / len(self.translations))
        values = np.where(np.abs(values - values.round()) < 1e-12, values.round(), values)
        return np.concatenate([values, values * (-1) ** sector.flip]) if self.has_flip else values

    @cached_property
    def _momenta(self) -> dict[tuple[int, ...], int]:
        return {tuple(phases): momentum for momentum, phases in enumerate(self.phases.tolist())}

    def momentum_of(self, phases: np.ndarray) -> int:
        """Return the momentum that has these phases, up to whole turns."""
        return self._momenta[tuple((phases % len(self.translations)).tolist())]

    def product(self, first: Sector, second: Sector) -> Sector:
        """Multiply two characters. An operator that makes the change `first` leads from `second` to the product."""
        momentum = self.momentum_of(self.phases[first.momentum] + self.phases[second.momentum])
        return Sector(momentum, first.flip ^ second.flip, first.parity ^ second.parity)

    def conjugate(self, sector: Sector) -> Sector:
        """Return the sector with -k in place of k."""
        return sector._replace(momentum=self.momentum_of(-self.phases[sector.momentum]))

    def is_real(self, sector: Sector) -> bool:
        """Say whether k is equivalent to -k, so that all characters of the sector are real."""
        return self.conjugate(sector) == sector

    @cached_property
    def sectors(self) -> list[Sector]:
        return [Sector(momentum, *label) for momentum in range(len(self.translations)) for label in self.flip_labels]

    def dimension(self, sector: Sector, lowerings: int | None = None) -> int:
        """Count the states of a sector as the trace of its projector, the sum of chi(g) Tr g over the group's order.

        With `lowerings`, only the states with that S^z count. If the group has the flip, it must be S^z = 0.
        """
        traces, with_parity = self._traces
        if lowerings is not None:  # What an element with the flip keeps has S^z = 0 anyway.
            traces = np.append(self._kept_by_lowerings[:, lowerings], traces[len(self.translations) :])
            with_parity = (-1) ** lowerings * traces
        if self.has_parity:
            traces = traces + (-1) ** sector.parity * with_parity
        return round(float((self.characters(sector) @ traces).real) / self.order)

    @cached_property
    def _kept_by_lowerings(self) -> np.ndarray:
        """The number of configurations that a translation keeps, as [translation, lowerings]."""
        rows = []
        for length in (len(generated(self.spins, [g])) for g in self.translations):
            counts = np.ones(1)
            for twice, sites in Counter(self.multiplets.twice).items():
                for _ in range(sites // length):  # The spins of a cycle are lowered together.
                    counts = np.convolve(counts, np.arange(twice * length + 1) % length == 0)
            rows.append(counts)
        return np.array(rows)

    @cached_property
    def _traces(self) -> np.ndarray:
        """The traces [without or with the parity, element], which are products over the cycles of each translation.

        All cycles of a translation have one length. A cycle of spins S contributes 2S + 1, since its spins must be
        alike. An odd number of half turns along it leaves only the trace of one half turn: 1 or 0, up to a sign.
        """
        lengths = np.array([len(generated(self.spins, [g])) for g in self.translations])
        traces = np.ones((2, 2, len(lengths)))  # [without or with the flip, without or with the parity, translation]
        for twice, sites in Counter(self.multiplets.twice).items():
            plain = np.full(len(lengths), twice + 1)
            turned = np.where(lengths % 2 == 0, twice + 1, (twice + 1) % 2)
            of_cycle = np.array([[plain, turned], [turned, turned * (-1.0) ** (twice * lengths // 2)]])
            traces *= of_cycle ** (sites // lengths)
        return np.hstack([traces[0], traces[1]]) if self.has_flip else traces[0]

    def move(self, element: int, configurations: np.ndarray) -> np.ndarray:
        """Return the images of configurations of the bits under one of the elements."""
        is_flipped, translation = divmod(element, len(self.translations))
        images = linear_map([1 << site for site in self.translations[translation]], configurations)
        return images ^ (2**self.spins - 1) if is_flipped else images

    def split(self, operator: PauliSum) -> dict[Sector, PauliSum]:
        """Split an operator into the parts O_c with O_c(g s, g s') = c(g) O_c(s, s'), by the change c that they make.

        O_c leads from a sector chi to the sector c chi. It is the Fourier component of the operator over the
        translations, restricted to the strings that commute or anticommute with the half turns as c says.
        """
        if not operator.terms:
            return {}
        flips, signs, values = operator.arrays()
        count = len(self.translations)
        flips, signs = (np.concatenate([self.move(g, masks) for g in range(count)]) for masks in (flips, signs))
        first, numbers = distinct_strings(flips, signs)
        flips, signs = flips[first], signs[first]
        table = np.zeros((count, len(first)), complex)  # [translation, string]
        table[np.arange(count)[:, None], numbers.reshape(count, -1)] = values
        parts = {}
        for change in self.sectors:
            component = self.characters(change)[:count] @ table / count
            component = without_rounding(component, 1e-13 * np.abs(values).max())
            belongs = component != 0
            if self.has_parity:
                belongs &= parity(flips) == change.parity
            if self.has_flip:
                belongs &= parity(signs) == change.flip
            if belongs.any():
                strings = zip(flips[belongs].tolist(), signs[belongs].tolist(), strict=True)
                parts[change] = PauliSum(self.spins, dict(zip(strings, component[belongs].tolist(), strict=True)))
        return parts

    def invariant_part(self, operator: PauliSum) -> PauliSum:
        """Return the part that changes no sector. It alone has a thermal average."""
        return self.split(operator).get(Sector(), PauliSum(self.spins, {}))

    @property
    def size(self) -> GroupSize:
        return GroupSize(len(self.translations), self.order // len(self.translations))


def permuted(operator: PauliSum, permutation: Sequence[int]) -> PauliSum:
    """Move what the operator does to each site l to the site permutation[l]."""
    images = [1 << site for site in permutation]
    flips, signs, _ = operator.arrays()
    strings = zip(linear_map(images, flips).tolist(), linear_map(images, signs).tolist(), strict=True)
    return PauliSum(operator.spins, dict(sorted(zip(strings, operator.terms.values(), strict=True))))
