"""The symmetry groups whose sectors a job can be sampled in."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.kinds import cheapest_group
from ftkw.model.cluster import Cluster
from ftkw.symmetry.detection import Symmetry, find_symmetry


def usable_symmetries(operators: Sequence[PauliSum], cluster: Cluster, keeps_z: bool = False) -> Iterator[Symmetry]:
    """From the largest group down: for each number of translations, those with which a product costs least."""
    whole = find_symmetry(operators, cluster.translations(), cluster.multiplets, keeps_z)
    flips = sorted({flip for operator in operators for flip, _ in whole(operator).terms})
    for _, subgroups in itertools.groupby(whole.group.subgroups, len):
        groups = [dataclasses.replace(whole.group, translations=subgroup) for subgroup in subgroups]
        if groups[0].order > 1 and (group := cheapest_group(groups, flips)):
            yield whole.within(group)


def symmetry_for(sectors: bool | int | None, operators: Sequence[PauliSum], cluster: Cluster) -> Symmetry | None:
    """What `sampling.sectors` asks for: the largest group, the largest with at most so many sectors, or none."""
    if not sectors:
        return None
    return next((s for s in usable_symmetries(operators, cluster) if sectors is True or s.group.order <= sectors), None)


def component_symmetry(sectors: bool | int, hamiltonian: PauliSum, cluster: Cluster) -> Symmetry | None:
    """Do the same for an H that conserves S^z, which is to stay diagonal. Spins 1/2 keep their half turns for that."""
    symmetries = list(usable_symmetries([hamiltonian], cluster, keeps_z=True))
    allowed = [s for s in symmetries if sectors is True or s.group.order <= sectors]
    return allowed[0] if allowed else symmetries[-1] if cluster.multiplets.are_halves else None
