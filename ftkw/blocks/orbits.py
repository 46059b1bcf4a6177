"""The symmetry sectors of larger spins: one amplitude for each orbit of configurations that the sector allows."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.algebra.shifts import Shifts
from ftkw.blocks.block import Basis, Block, Operator, scale_of
from ftkw.blocks.operator import StretchOperator
from ftkw.kernels.orbits.product import Matrix, matrix_product, orbit_product, orbit_tables
from ftkw.kernels.vectors import padded_length
from ftkw.symmetry.detection import Symmetry
from ftkw.symmetry.group import Sector
from ftkw.symmetry.sector_basis import Orbits

_KEPT_BYTES, _FEWEST_KEPT = 300_000_000, 4  # of the matrices that were used last
_ORBIT_BYTES, _LOOKUP_BYTES = 6, 32  # for each state of the whole space, and for each of a sector
_ENTRY_COST, _LOOKUP_COST = 10.0, 60.0  # of an entry that is stored and one that is looked up, in multiply-adds


class OrbitBasis(Basis):
    """Its operators look up each matrix element as they act. If the sectors are small, it keeps matrices instead."""

    def __init__(
        self, hamiltonians: Sequence[PauliSum], dtype: np.dtype, multiplets: Multiplets, symmetry: Symmetry | None
    ) -> None:
        super().__init__(hamiltonians, dtype, multiplets, symmetry)
        assert self.group
        self._group = self.group
        self.shifts = self.once(Shifts, self.hamiltonians[0], multiplets)
        self.most_states = max(map(self.states_in, self._group.sectors))  # all blocks have room for so many
        entries = max(self.shifts.entries, 2 * len(multiplets.twice))  # a spin wave has up to two for each site
        matrix_bytes = round(self.most_states * (8 + entries * (4 + 2 * dtype.itemsize)))
        self.keeps_matrices = _FEWEST_KEPT * matrix_bytes <= _KEPT_BYTES
        self._kernel_bytes = matrix_bytes if self.keeps_matrices else _LOOKUP_BYTES * self.most_states
        self._kept_kernels = max(_FEWEST_KEPT, _KEPT_BYTES // self._kernel_bytes)
        self.kernel = functools.lru_cache(self._kept_kernels)(self._kernel)

    @staticmethod
    def suits(multiplets: Multiplets, has_sectors: bool) -> bool:
        return not multiplets.are_halves and has_sectors

    def block_of(self, sector: Sector, is_complex: bool) -> OrbitBlock:
        return OrbitBlock(self, sector, is_complex)

    def stored_bytes(self, probes: int) -> int:
        """These are the orbits, the kept matrices, and one that is being built."""
        orbit_bytes = self.states * (_ORBIT_BYTES + 24 / self._group.elements)
        matrices = 2 + 1.5 * min(self._kept_kernels, (1 + 2 * probes) * self._group.order)
        return round(orbit_bytes + matrices * self._kernel_bytes)

    @cached_property
    def _orbits(self) -> Orbits:
        return Orbits(self._group)

    def _kernel(
        self, shifts: Shifts, scale: float, target: Sector, source: Sector, dtype: np.dtype
    ) -> Callable[..., None]:
        """Return the product with shifts / scale between two sectors, as a `StretchOperator` takes it."""
        if self.keeps_matrices:
            matrix = Matrix(*self._orbits.sparse_rows(target, shifts, source, 1 / scale, dtype))
            return functools.partial(matrix_product, matrix)
        lookup = self._orbits.lookup(target, source, dtype)
        return functools.partial(orbit_product, orbit_tables(lookup, shifts, 1 / scale, dtype))


@dataclass(frozen=True)
class OrbitBlock(Block):
    basis: OrbitBasis

    @cached_property
    def size(self) -> int:
        return padded_length(self.basis.most_states << self.is_complex, self.dtype)

    def operator(self, terms: PauliSum, often: bool = False) -> Operator:
        basis, dtype = self.basis, self.amplitude_type
        shifts, target = basis.once(Shifts, terms, basis.multiplets), basis.target(terms, self.sector)
        kernel = functools.partial(basis.kernel, shifts, scale_of(terms), target, self.sector, dtype)
        return StretchOperator(terms, basis.block_of(target, self.is_complex), kernel, dtype)

    def cost(self, hamiltonian: PauliSum) -> float:
        """Fetching an entry takes as long in double as in single precision, where it counts as more multiply-adds."""
        shifts = self.basis.shifts
        each = (shifts.entries + 3) * _ENTRY_COST if self.basis.keeps_matrices else len(shifts.terms) * _LOOKUP_COST
        return self.size * each * 4 / self.dtype.itemsize
