"""Finding the translations and the half turns of all spins that keep a Hamiltonian, from its Pauli strings."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.algebra.rotation import principal_axes, rotated
from ftkw.symmetry.group import Group, Permutation, generated, permuted

_LONGEST_ROTATED = 6  # sites in a string; a general rotation makes 3^n strings of one
_RELABELLINGS = [np.eye(3)[list(order)] for order in itertools.permutations(range(3))]
_ROUNDING = 1e-12  # of an operator's bound
_FrozenTerms = tuple[tuple[tuple[int, int], complex], ...]


@dataclass(frozen=True)
class Symmetry:
    """A group, and the spin axes in which its parity and its flip are the half turns about z and x."""

    group: Group
    axes: np.ndarray

    def __call__(self, operator: PauliSum) -> PauliSum:
        """Write an operator in those axes."""
        return rotated(operator, self.axes)

    def within(self, group: Group) -> Symmetry:
        """Keep the axes, and use this subgroup."""
        return replace(self, group=group)


def find_symmetry(
    operators: Sequence[PauliSum],
    translations: Sequence[Permutation],
    multiplets: Multiplets | None = None,
    keeps_z: bool = False,
) -> Symmetry:
    """Find those of the lattice's translations, and the half turns of all spins, that keep each Hermitian operator.

    The half turns are sought about the input's axes, and about the principal axes of the couplings. Of equally good
    axes, those are taken in which the operators are real. Sectors of spins above 1/2 need the `multiplets`. With
    `keeps_z`, the input's axes stay as they are.
    """
    frozen = tuple(tuple(operator.terms.items()) for operator in operators)
    symmetry = _search(operators[0].spins, frozen, tuple(translations), keeps_z)
    if multiplets is None or multiplets.are_halves:
        return symmetry
    return symmetry.within(replace(symmetry.group, larger=multiplets))


@functools.lru_cache(16)  # One job asks for the same symmetry in several places.
def _search(
    spins: int, frozen: tuple[_FrozenTerms, ...], translations: tuple[Permutation, ...], keeps_z: bool
) -> Symmetry:
    operators = [PauliSum(spins, dict(terms)) for terms in frozen]
    kept = generated(spins, [g for g in translations if all(_is_kept(operator, g) for operator in operators)])
    most_half_turns = 2 if spins % 2 == 0 else 1  # On an odd number of spins 1/2 the two do not commute.
    candidates = []
    for axes, turned in [(np.eye(3), operators)] if keeps_z else _in_each_frame(operators):
        strings = [string for operator in turned for string in operator.terms]
        has_parity = all(flip.bit_count() % 2 == 0 for flip, _ in strings)
        has_flip = has_parity and most_half_turns == 2 and all(sign.bit_count() % 2 == 0 for _, sign in strings)
        half_turns, is_real = [has_parity, has_flip].count(True), all(operator.is_real for operator in turned)
        candidates.append(((half_turns, is_real), Symmetry(Group(spins, kept, has_parity, has_flip), axes)))
        if half_turns == most_half_turns and is_real:
            break
    _, best = max(candidates, key=lambda candidate: candidate[0])
    return best


def _is_kept(operator: PauliSum, translation: Permutation) -> bool:
    moved = permuted(operator, translation)
    return moved == operator or (moved - operator).bound <= _ROUNDING * operator.bound


def _in_each_frame(operators: Sequence[PauliSum]) -> Iterator[tuple[np.ndarray, list[PauliSum]]]:
    """Yield the input's axes in every order, and then the principal axes, each with the operators in them."""
    yield from _in_each_order(operators, np.eye(3))
    if all((flip | sign).bit_count() <= _LONGEST_ROTATED for operator in operators for flip, sign in operator.terms):
        yield from _in_each_order(operators, principal_axes(operators))


def _in_each_order(operators: Sequence[PauliSum], axes: np.ndarray) -> Iterator[tuple[np.ndarray, list[PauliSum]]]:
    """Only the rotation to the axes is slow. A relabelling takes each string to a single one."""
    turned = [rotated(operator, axes) for operator in operators]
    for relabelling in _RELABELLINGS:
        handedness = round(np.linalg.det(relabelling))
        yield relabelling @ axes * handedness, [rotated(operator, relabelling * handedness) for operator in turned]
