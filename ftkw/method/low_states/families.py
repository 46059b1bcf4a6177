"""Sectors that a symmetry of H makes equal. The states of only one of them are found.

If the operation g takes a sector to that one, whatever is measured there with A and B is measured in the one that is
solved with g(A) and g(B). So no vector ever has to be turned.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.method.operators import Operators
from ftkw.model.cluster import Cluster
from ftkw.model.isometries import site_permutations
from ftkw.symmetry.group import Group, Permutation, Sector
from ftkw.symmetry.point_group import Operation, find_operations

EQUIVALENT_FROM = 1 << 16  # numbers in a vector; on fewer, the search for symmetries takes longer than it saves


@dataclass(frozen=True)
class Family:
    """The sectors that are equal to one."""

    sector: int  # the number of the one that is solved
    members: dict[Sector, Operation | None]  # each, with the operation that takes it there; None for that one itself


def families_of(operators: Operators, cluster: Cluster, also_kept: Sequence[PauliSum] = ()) -> list[Family]:
    """Sort all sectors into families, by the operations that keep H and any operators that are `also_kept`."""
    basis = operators.basis
    if not (group := basis.group):
        return [Family(0, {Sector(): None})]
    if operators.space.size >= EQUIVALENT_FROM:
        kept = tuple(tuple(each.terms.items()) for each in (*basis.also_kept, *also_kept))
        operations = list(basis.once(_operations, operators.terms, kept, group, tuple(site_permutations(cluster))))
    else:
        operations = [_conjugation(group)] if basis.is_real else []
    operations.sort(key=lambda g: g.conjugates)  # Conjugation would part each partner from i times itself.
    families: list[Family] = []
    taken: set[Sector] = set()
    for number, sector in enumerate(basis.sectors):
        if sector not in taken:
            members: dict[Sector, Operation | None] = {sector: None}
            is_real = not operators.space_of(number).is_complex
            for g in operations:
                member = next(each for each, image in g.sectors.items() if image == sector)
                is_new = member not in members and member not in taken and basis.states_in(member)
                if is_new and (not is_real or _stays_real(operators, g)):
                    members[member] = g
            taken.update(members)
            families.append(Family(number, members))
    return families


def _operations(terms: PauliSum, kept: tuple, group: Group, candidates: Sequence[Permutation]) -> list[Operation]:
    return find_operations([terms, *(PauliSum(terms.spins, dict(each)) for each in kept)], group, candidates)


def _conjugation(group: Group) -> Operation:
    sectors = {sector: group.conjugate(sector) for sector in group.sectors}
    return Operation(group.translations[0], np.eye(3), True, sectors, group.multiplets)


def _stays_real(operators: Operators, operation: Operation) -> bool:
    """Tell whether the images of the probes can act on real vectors."""
    solved = seen_through(operators, operation).solved
    return all(each.is_real for family in (solved.sources, *solved.partners) for each in family)


def seen_through(operators: Operators, operation: Operation | None) -> Operators:
    """Return the operators with the images of the probes and observables.

    A probe and its partners may share any phase, so an imaginary one is made real.
    """
    if operation is None:
        return operators
    sources, partners = [], []
    for source, of_source in zip(operators.probes, operators.solved.partners, strict=True):
        image = operation(source)
        phase = 1 if image.real.terms else 1j
        sources.append(image * phase)
        partners.append([operation(partner) * phase for partner in of_source])
    solved = replace(operators.solved, sources=sources, partners=partners)
    # An operation that conjugates would conjugate the mean of an observable too, and the adjoint undoes that.
    observables = [operation(each.adjoint() if operation.conjugates else each) for each in operators.observables]
    return replace(operators, solved=solved, observables=observables)
