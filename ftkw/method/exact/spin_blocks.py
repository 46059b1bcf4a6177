"""The blocks of an H that conserves a component of the total spin, within the sectors of the translations.

That component is turned onto z. Its value is then fixed by the number of *lowerings* from the state with all spins up.
Each value has a basis of its own, so those near saturation are cheap on a cluster of any size.
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ftkw.algebra.pauli import PauliSum
from ftkw.algebra.rotation import rotated
from ftkw.method.exact.matrices import BlockMatrices, Progress, eigenvalues, entry_bytes, silent
from ftkw.method.exact.moment import moment_bytes
from ftkw.method.exact.sectors import Sectors, sector_cost
from ftkw.model.cluster import Cluster
from ftkw.model.isometries import site_permutations
from ftkw.statistics.quadrature import Quadrature
from ftkw.symmetry.conserved import Z_AXIS, frame_about, is_even_in_time, total_spin
from ftkw.symmetry.detection import Symmetry, find_symmetry
from ftkw.symmetry.group import Group
from ftkw.symmetry.point_group import Operation, find_operations
from ftkw.symmetry.sector_basis import SectorBasis


class _Component(Sectors):
    """The sectors of one value of S^z. Only S^z = 0 is kept by the operations that reverse z."""

    def __init__(
        self,
        operators: Sequence[PauliSum],
        cluster: Cluster,
        group: Group,
        lowerings: int,
        may_reverse: bool,
        operations_of: Callable[[Group], list[Operation]],
    ) -> None:
        symmetry = Symmetry(replace(group, has_flip=group.has_flip and may_reverse), np.eye(3))
        super().__init__(operators, cluster, symmetry, lowerings)
        self._may_reverse, self._operations_of = may_reverse, operations_of

    @cached_property
    def operations(self) -> list[Operation]:
        found = self._operations_of(self.group)
        return [g for g in found if g.axes[2, 2] > 0 or (self._may_reverse and g.keeps_z_axis)]


class SpinBlocks:
    """The `Blocks` of an H that conserves the total spin along `axis`. The moment may have any direction."""

    def __init__(
        self, hamiltonian: PauliSum, cluster: Cluster, axis: np.ndarray, moment: PauliSum | None = None
    ) -> None:
        spins, frame = cluster.multiplets, frame_about(axis)
        self._operators = operators = [rotated(each, frame) for each in (hamiltonian, moment) if each is not None]
        self._cluster, self._has_moment = cluster, moment is not None
        self._is_chain = not operators[-1].commutes_with(total_spin(spins, Z_AXIS)) and self._has_moment
        self.is_mirrored = is_even_in_time(hamiltonian) and not self._has_moment  # S^z < 0 is then left out.
        self._group = find_symmetry(operators, cluster.translations(), spins, keeps_z=True).group
        self._operations_of = functools.cache(lambda g: find_operations(operators, g, site_permutations(cluster)))
        self._component = functools.cache(self._make_component)
        self.lowerings = range(spins.bits // 2 + 1 if self.is_mirrored else spins.bits + 1)
        self.size = max(map(self.size_of, self.lowerings))
        self._done = 0  # the cost of the sectors that have been handed out

    def _make_component(self, lowerings: int) -> _Component:
        may_reverse = 2 * lowerings == self._cluster.multiplets.bits and not self._is_chain
        return _Component(self._operators, self._cluster, self._group, lowerings, may_reverse, self._operations_of)

    def size_of(self, lowerings: int) -> int:
        """Return the number of states in the largest sector of one value."""
        return self._component(lowerings).largest

    def moments(self, lowerings: int, factor: float) -> tuple[float, ...]:
        """Return `factor` times the values of S^z for which these lowerings stand."""
        moment = factor * (self._cluster.multiplets.bits / 2 - lowerings)
        return (moment, -moment) if self.is_mirrored and moment else (moment,)

    def _bases(self, lowerings: int) -> list[SectorBasis]:
        return self._component(lowerings).distinct_bases(with_vectors=False)

    def cost(self, with_vectors: bool) -> float:
        return float(sum(sector_cost(basis) for lowerings in self.lowerings for basis in self._bases(lowerings)))

    def bytes_needed(self, request: None) -> int:
        bases, states = [basis for n in self.lowerings for basis in self._bases(n)], self._cluster.multiplets.states
        tables = 100 * len(self._operators[0].terms) * self.size + sum(3 * b.states.data.nbytes for b in bases)
        entry = entry_bytes(all(basis.is_real for basis in bases))
        size = max(len(in_label) for basis in bases for in_label in basis.states_by_label)
        needed = 60 * states + tables + entry * size**2
        if self._has_moment:  # A chain holds the eigenvectors of two whole sectors beside that.
            needed += moment_bytes(size, entry, states) + (2 * entry * self.size**2 if self._is_chain else 0)
        return needed

    def density(self, lowerings: int, progress: Progress = silent) -> Quadrature:
        """Return the levels of one value, each with its share of the whole Hilbert space."""
        blocks = [(eigenvalues(block.hamiltonian), block.copies) for block in self._of(lowerings, progress)]
        levels = np.concatenate([values for values, _ in blocks])
        copies, order = np.concatenate([np.full(len(values), n) for values, n in blocks]), np.argsort(levels)
        return Quadrature(levels[order], copies[order] / self._cluster.multiplets.states, exact=True)

    def matrices(self, progress: Progress) -> Iterator[BlockMatrices]:
        if self._is_chain:
            yield from self._chains(progress)
            return
        for lowerings in self.lowerings:
            twins = len(self.moments(lowerings, 1))
            yield from (block._replace(copies=twins * block.copies) for block in self._of(lowerings, progress))

    def _of(self, lowerings: int, progress: Progress) -> Iterator[BlockMatrices]:
        component = self._component(lowerings)
        copies = Counter(component.representatives(with_vectors=False).values())
        for basis in self._bases(lowerings):
            self._show(progress, basis)
            for in_label in zip(*(component.by_label(basis, operator) for operator in self._operators), strict=True):
                yield BlockMatrices(copies[basis.sector], *in_label)

    def _chains(self, progress: Progress) -> Iterator[BlockMatrices]:
        """Yield for each momentum the values in turn, since the moment joins each to the one before."""
        hamiltonian, moment = self._operators
        by_sector = [(basis.sector.momentum, n, basis) for n in self.lowerings for basis in self._bases(n)]
        last: tuple[int, int, SectorBasis] | None = None
        for momentum, lowerings, basis in sorted(by_sector, key=lambda entry: entry[:2]):
            self._show(progress, basis)
            component, to_last = self._component(lowerings), None
            if last and last[:2] == (momentum, lowerings - 1):
                to_last = component.orbits.matrix(basis, moment, last[2])
            within: list[sparse.csr_array] = [component.within(basis, each) for each in (hamiltonian, moment)]
            copies = Counter(component.representatives(with_vectors=False).values())[basis.sector]
            yield BlockMatrices(copies, within[0], within[1], to_last, basis.states_by_label)
            last = momentum, lowerings, basis

    def _show(self, progress: Progress, basis: SectorBasis) -> None:
        """Report the work that was done before this sector."""
        if progress is not silent:
            progress(self._done / self._cost, "diagonalising")
            self._done += sector_cost(basis)

    @cached_property
    def _cost(self) -> float:
        return self.cost(with_vectors=False)
