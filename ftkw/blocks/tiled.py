"""The symmetry sectors of spins 1/2, with their amplitudes arranged in tiles as `symmetry.tiling` describes."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from ftkw.algebra.gf2 import combinations, linear_map
from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import BYTES_PER_THREAD, Basis, Block, Operator, fill_with_gaussians, scale_of
from ftkw.blocks.operator import TAILORED_FROM, FusedKernels, FusedOperator, is_worth_tailoring
from ftkw.kernels.pauli_tables import PauliTables
from ftkw.kernels.threads import ThreadPool
from ftkw.kernels.tiled import product, rows
from ftkw.kernels.tiled.layout import Layout, SectorTables
from ftkw.kernels.tiled.tailored import tailor
from ftkw.symmetry.detection import Symmetry
from ftkw.symmetry.group import Group, Permutation, Sector
from ftkw.symmetry.tiling import Tiling


class TiledBasis(Basis):
    """All its sectors share the tiling in which a product with the Hamiltonians costs least."""

    def __init__(
        self, hamiltonians: Sequence[PauliSum], dtype: np.dtype, multiplets: Multiplets, symmetry: Symmetry | None
    ) -> None:
        super().__init__(hamiltonians, dtype, multiplets, symmetry)
        assert self.group
        flips = {flip for hamiltonian in self.hamiltonians for flip, _ in hamiltonian.terms}
        self.tiling = tiling = Tiling.of(self.group, sorted(flips | {0}))
        self._layout = functools.cache(lambda is_complex: Layout(tiling, is_complex, dtype))

    @staticmethod
    def suits(multiplets: Multiplets, has_sectors: bool) -> bool:
        return multiplets.are_halves and has_sectors

    @staticmethod
    def cheapest_group(groups: Sequence[Group], flips: Sequence[int]) -> Group | None:
        """A tiling needs two orbits of sites, an inner and an outer one, unless the group has no translation."""
        usable = [group for group in groups if len(group.orbits) > 1 or len(group.translations) == 1]
        return min(usable, key=lambda group: Tiling.of(group, flips).cost, default=None)

    def block_of(self, sector: Sector, is_complex: bool) -> TiledBlock:
        if not (is_complex or self.tiling.group.is_real(sector)):
            raise ValueError("a sector with complex characters needs complex vectors")
        return TiledBlock(self, sector, is_complex, self._layout(is_complex))


@dataclass(frozen=True)
class TiledBlock(Block):
    basis: TiledBasis
    layout: Layout
    can_translate = True

    @cached_property
    def size(self) -> int:
        return self.layout.size

    @cached_property
    def tiles(self) -> int:
        return self.size // self.layout.tile_length

    @cached_property
    def useful_threads(self) -> int:
        return min(self.tiles, self.vector_bytes // BYTES_PER_THREAD)

    @cached_property
    def _sector_tables(self) -> SectorTables:
        return self.layout.sector_tables(self.sector)

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        """The view holds the padding too, and the copies within each tile that has a stabiliser."""
        return vector.view(self.amplitude_type)

    def project(self, vector: np.ndarray, pool: ThreadPool) -> None:
        """Make the copies of each amplitude agree, since a recurrence would amplify their rounding errors."""
        copied_bytes = len(self._sector_tables.copies) * self.layout.tile_length * self.dtype.itemsize
        work = functools.partial(product.project, self._sector_tables, vector)
        pool.split(work, copied_bytes // (8 * BYTES_PER_THREAD))

    def randomise(self, out: np.ndarray, key: Sequence[int], pool: ThreadPool) -> None:
        fill_with_gaussians(out, key, pool)
        tiling, by_tile = self.layout.tiling, out.reshape(self.tiles, -1)
        by_tile[tiling.tiles :] = 0
        by_tile[:, 1 << (tiling.bits + self.is_complex) :] = 0
        self.project(out, pool)

    def _by_tile(self, vectors: np.ndarray) -> np.ndarray:
        """View vectors[..., number] as [..., tile, amplitude], without the padding."""
        tiling, amplitudes = self.layout.tiling, vectors.view(self.amplitude_type)
        return amplitudes.reshape(*vectors.shape[:-1], self.tiles, -1)[..., : tiling.tiles, : 2**tiling.bits]

    def convert(self, source: Block, vector: np.ndarray, out: np.ndarray) -> None:
        """The order within a tile depends on how many amplitudes a register holds."""
        assert isinstance(source, TiledBlock)
        tiling, theirs = self.layout.tiling, source.layout.tiling
        places = theirs.coordinates(combinations(tiling.basis[: tiling.bits])) % 2**tiling.bits
        self._by_tile(out)[:] = source._by_tile(vector)[:, places]

    def translated(self, vectors: np.ndarray, translations: Sequence[Permutation]) -> np.ndarray:
        """A translation's matrix in the span follows from as many well-chosen configurations as there are vectors."""
        tiling, by_tile = self.layout.tiling, self._by_tile(vectors)
        remaining, chosen = np.eye(len(vectors), dtype=by_tile.dtype), []  # combinations that vanish where chosen
        for _ in vectors:
            sizes = np.abs(np.tensordot(remaining[0], by_tile, 1))
            tile, index = np.unravel_index(sizes.argmax(), sizes.shape)
            chosen.append(tiling.origins(self.sector.parity)[tile] ^ linear_map(tiling.basis, np.array([index]))[0])
            remaining = scipy.linalg.null_space((remaining @ by_tile[:, tile, index])[None]).T @ remaining

        def wave_functions(configurations: np.ndarray) -> np.ndarray:
            tiles, elements, indices = next(tiling.locate(configurations))
            tables = self._sector_tables
            return by_tile[:, tiles, indices] * tables.phases[elements] * tables.roots[tiles]

        inverse = np.linalg.inv(wave_functions(np.array(chosen)))
        moved = (linear_map([1 << site for site in g], np.array(chosen)) for g in translations)
        return np.array([np.trace(wave_functions(configurations) @ inverse) for configurations in moved])

    def operator(self, terms: PauliSum, often: bool = False) -> Operator:
        target = self.basis.block_of(self.basis.target(terms, self.sector), self.is_complex)
        if often and is_worth_tailoring(terms, self):
            kernel = self.basis.once(_tailored, terms, self.layout)[target.sector.parity]
            kernels = FusedKernels([functools.partial(kernel, self._sector_tables)])
        else:
            tables = *self.basis.once(_tabulated, terms, self.layout)[target.sector.parity], self._sector_tables
            kernels = FusedKernels(
                [functools.partial(product.product, *tables)],
                functools.partial(rows.product, *tables),
                functools.partial(product.lanczos_steps, *tables),
            )
        return FusedOperator(terms, target, kernels)

    def cost(self, hamiltonian: PauliSum) -> float:
        """It is the tiling's own estimate, raised for vectors that outgrow the cache and for the general kernel."""
        cache_factor = 1.3 if self.vector_bytes > 1 << 22 else 1
        kernel_factor = 1 if self.basis.block(0).size >= TAILORED_FROM else 1.7
        return self.basis.tiling.cost * (1 + self.is_complex) * cache_factor * kernel_factor


def _tailored(terms: PauliSum, layout: Layout) -> list[Callable[..., None]]:
    return tailor(terms * (1 / scale_of(terms)), layout)


def _tabulated(terms: PauliSum, layout: Layout) -> list[tuple[PauliTables, product.Stages]]:
    return product.tabulate(terms * (1 / scale_of(terms)), layout)
