"""H in the sectors of the translations and the spin flips, as explicit matrices.

The point group helps in two ways. Sectors that it maps onto each other are equivalent, and only their *representative*
is diagonalised. The operations that keep a sector split it further by *labels*, and may make H real in it. So
does a conserved S^z.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ftkw.algebra.pauli import PauliSum
from ftkw.method.exact.matrices import diagonalisation_cost, eigenpairs, eigenvalues, entry_bytes
from ftkw.model.cluster import Cluster
from ftkw.model.isometries import site_permutations
from ftkw.symmetry.conserved import Z_AXIS, total_spin
from ftkw.symmetry.detection import Symmetry, find_symmetry
from ftkw.symmetry.group import Sector
from ftkw.symmetry.point_group import Operation, equivalence_classes, find_operations
from ftkw.symmetry.sector_basis import Orbits, SectorBasis

SMALL_SECTOR = 400  # Up to this size, matrix elements cost less than finding out which of them repeat.


class Sectors:
    """The sectors of the symmetries that keep each of some operators, of which the first is H.

    All that is slow to find is found when it is first needed, so that a cluster that is too large is refused at once.
    """

    def __init__(
        self,
        operators: Sequence[PauliSum],
        cluster: Cluster,
        symmetry: Symmetry | None = None,
        lowerings: int | None = None,
    ) -> None:
        """By default the symmetry is the largest. With `lowerings`, the sectors hold only the states with that S^z."""
        self._cluster, self._lowerings = cluster, lowerings
        self.symmetry = symmetry or find_symmetry(operators, cluster.translations(), cluster.multiplets)
        self.group = self.symmetry.group
        self.operators = [self.symmetry(operator) for operator in operators]
        self.hamiltonian = self.operators[0]
        dimensions = {sector: self.group.dimension(sector, lowerings) for sector in self.group.sectors}
        self.filled = [sector for sector, dimension in dimensions.items() if dimension]
        self.largest = max(dimensions.values())
        self.are_small = self.largest <= SMALL_SECTOR
        self._bases: dict[Sector, SectorBasis] = {}
        self._representatives: dict[bool, dict[Sector, Sector]] = {}

    @cached_property
    def operations(self) -> list[Operation]:
        return find_operations(self.operators, self.group, site_permutations(self._cluster))

    @cached_property
    def orbits(self) -> Orbits:
        spin = total_spin(self._cluster.multiplets, Z_AXIS)
        keeps_size = not self.are_small and all(operator.commutes_with(spin) for operator in self.operators)
        return Orbits(self.group, self._lowerings, keeps_size)

    def representatives(self, with_vectors: bool) -> dict[Sector, Sector]:
        """Map each sector that has states to the one that is diagonalised for it.

        Eigenvectors are carried over only by operations that keep the z axis. The others would fill a sparse basis.
        """
        if with_vectors not in self._representatives:
            usable = [g for g in self.operations if g.keeps_z_axis or not with_vectors]
            classes = equivalence_classes(self.group, usable)
            self._representatives[with_vectors] = {sector: classes[sector][0] for sector in self.filled}
        return self._representatives[with_vectors]

    def basis(self, sector: Sector) -> SectorBasis:
        if sector not in self._bases:
            # Operations that move few sectors come first: a conjugation that keeps both ends of a transition can make
            # its matrix elements real as well.
            operations = sorted(self.operations, key=lambda g: sum(s != image for s, image in g.sectors.items()))
            if self.are_small:
                operations = [g for g in operations if g.conjugates]
            self._bases[sector] = self.orbits.basis(sector, operations)
        return self._bases[sector]

    def distinct_bases(self, with_vectors: bool) -> list[SectorBasis]:
        """Return the bases of the representatives."""
        return [self.basis(sector) for sector in sorted(set(self.representatives(with_vectors).values()))]

    def carried_to(self, sector: Sector) -> tuple[SectorBasis, bool]:
        """Return a basis of the sector in which it has its representative's eigenvectors, and whether conjugated."""
        basis = self.basis(self.representatives(with_vectors=True)[sector])
        if basis.sector == sector:
            return basis, False
        operation = next(g for g in self.operations if g.keeps_z_axis and g.sectors[basis.sector] == sector)
        return basis.moved(operation), operation.conjugates and not basis.is_real

    def operation_between(self, start: Sector, end: Sector) -> Operation:
        """Return an operation that takes a sector to an equivalent one."""
        return next(g for g in self.operations if g.sectors[start] == end)

    def within(self, basis: SectorBasis, operator: PauliSum) -> sparse.csr_array:
        """Return the matrix within a sector of an operator that all the symmetries keep."""
        matrix = self.orbits.matrix(basis, operator, basis)
        return matrix.real if basis.is_real else matrix

    def by_label(self, basis: SectorBasis, operator: PauliSum) -> list[sparse.csr_array]:
        """Return the same within each label."""
        matrix = self.within(basis, operator)
        return [matrix[states][:, states] for states in basis.states_by_label]

    def eigenvalues(self, basis: SectorBasis) -> np.ndarray:
        return np.sort(np.concatenate([eigenvalues(matrix) for matrix in self.by_label(basis, self.hamiltonian)]))

    def eigenpairs(self, basis: SectorBasis) -> tuple[np.ndarray, np.ndarray]:
        """Return a sector's levels in rising order, and its eigenvectors as columns in that order."""
        return eigenpairs(self.within(basis, self.hamiltonian), basis.states_by_label)


def sector_cost(basis: SectorBasis) -> int:
    return sum(diagonalisation_cost(len(states), basis.is_real) for states in basis.states_by_label)


def eigenvector_bytes(basis: SectorBasis) -> int:
    return len(basis.labels) ** 2 * entry_bytes(basis.is_real)
