"""The states with one value of a conserved S^z, within the blocks of another basis.

H does not mix the S^z of a vector's entries. So the vectors and the kernels are those of that basis, and the entries
with any other value are kept at zero.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import Basis, Block, Operator
from ftkw.kernels.threads import ThreadPool
from ftkw.kernels.vectors import keep_where
from ftkw.symmetry.conserved import Z_AXIS, total_spin
from ftkw.symmetry.group import Group, Permutation, Sector
from ftkw.symmetry.sampling import GroupSize, SectorWalk


class ComponentBasis(Basis):
    """The states with so many `lowerings` from all spins up. The `whole` basis must have S^z diagonal.

    If its group has the flip, a sector holds sums of the states with S^z and -S^z. Both signs of such sums have the
    same levels, so only the even ones are taken, and they stand for the states with S^z. The shares of the sectors
    remain those of the whole Hilbert space.
    """

    def __init__(self, whole: Basis, lowerings: int) -> None:
        vars(self).update(vars(whole))  # The tables of the kernels are shared too.
        self.whole, self.lowerings, spins = whole, lowerings, whole.multiplets
        group = whole.group or Group(spins.bits, (tuple(range(spins.bits)),), larger=spins)
        self._counted = replace(group, has_flip=group.has_flip and 2 * lowerings == spins.bits)
        self.sectors = [sector for sector in whole.sectors if self.states_in(sector)]
        copies = [2 if self.is_real and not group.is_real(sector) else 1 for sector in self.sectors]
        self.shares = np.array([self.states_in(sector) for sector in self.sectors]) * copies / self.states
        self.walk = SectorWalk(len(self.sectors), 1, GroupSize(len(group.translations), 1 + self._counted.has_flip))
        spin, value = total_spin(spins, Z_AXIS), spins.bits / 2 - lowerings
        self.label, self.value = (spin @ spin, value**2) if group.has_flip else (spin, value)
        self.also_kept = (self.label,)

    @staticmethod
    def suits(multiplets: Multiplets, has_sectors: bool) -> bool:
        return False

    def __call__(self, operator: PauliSum) -> PauliSum:
        return self.whole(operator)

    def states_in(self, sector: Sector) -> int:
        return 0 if sector.flip > self._counted.has_flip else self._counted.dimension(sector, self.lowerings)

    def block_of(self, sector: Sector, is_complex: bool) -> ComponentBlock:
        return ComponentBlock(self, sector, is_complex, self.whole.block_of(sector, is_complex))

    def stored_bytes(self, probes: int) -> int:
        """Beside the tables there is a mask, with a byte for each number, and two vectors while it is made."""
        block = self.whole.block(0, is_complex=True)
        return self.whole.stored_bytes(probes) + block.size + 2 * block.vector_bytes


@dataclass(frozen=True)
class ComponentBlock(Block):
    basis: ComponentBasis
    whole: Block

    @property
    def can_translate(self) -> bool:  # type: ignore[override]
        return self.whole.can_translate

    @cached_property
    def size(self) -> int:
        return self.whole.size

    @cached_property
    def tiles(self) -> int:
        return self.whole.tiles

    @cached_property
    def useful_threads(self) -> int:
        return self.whole.useful_threads

    @cached_property
    def _mask(self) -> np.ndarray:
        """Whether each number belongs to the block. The label is diagonal, so its product with ones lists it."""
        (ones, values), label = self.whole.vectors(2), self.whole.operator(self.basis.label)
        ones[:] = 1
        label.product(ones, values, values, label.scale, -self.basis.value, 0.0, ThreadPool())
        return np.abs(values, out=values) < 0.25

    def _keep(self, vector: np.ndarray, pool: ThreadPool) -> None:
        pool.split(functools.partial(keep_where, self._mask, vector), self.useful_threads)

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        return self.whole.amplitudes(vector)

    def project(self, vector: np.ndarray, pool: ThreadPool) -> None:
        """Rounding may leave other values of S^z, and a recurrence would amplify those that have lower energies."""
        self.whole.project(vector, pool)
        self._keep(vector, pool)

    def randomise(self, out: np.ndarray, key: Sequence[int], pool: ThreadPool) -> None:
        self.whole.randomise(out, key, pool)
        self._keep(out, pool)

    def convert(self, source: Block, vector: np.ndarray, out: np.ndarray) -> None:
        assert isinstance(source, ComponentBlock)
        self.whole.convert(source.whole, vector, out)

    def translated(self, vectors: np.ndarray, translations: Sequence[Permutation]) -> np.ndarray:
        return self.whole.translated(vectors, translations)

    def operator(self, terms: PauliSum, often: bool = False) -> Operator:
        """The terms must keep S^z and the sector."""
        return _Within(self.whole.operator(terms, often), self)

    def cost(self, hamiltonian: PauliSum) -> float:
        return self.whole.cost(hamiltonian)


class _Within(Operator):
    """An operator of the whole block, whose results are projected onto one value of S^z."""

    def __init__(self, whole: Operator, space: ComponentBlock) -> None:
        self.space, self.scale, self._whole = space, whole.scale, whole

    def product(
        self, x: np.ndarray, previous: np.ndarray, out: np.ndarray, a: float, b: float, c: float, pool: ThreadPool
    ) -> float:
        return self._whole.product(x, previous, out, a, b, c, pool)
