"""The protocols of a space in which state vectors live. A new kind of space implements all three.

- A `Basis` is the spin axes in which a job writes its operators, with the blocks into which H falls.
- A `Block` is either the whole Hilbert space or one symmetry sector.
- An `Operator` is a Pauli sum that acts on a block's vectors.

A vector is an array of real numbers. In a complex block the real and imaginary parts of the amplitudes alternate. The
array may be longer than the block's dimension, because the kernels work on whole rows and tiles.
"""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.kernels import lanczos, vectors
from ftkw.kernels.registers import row_length
from ftkw.kernels.threads import ThreadPool
from ftkw.symmetry.detection import Symmetry
from ftkw.symmetry.group import Group, Permutation, Sector
from ftkw.symmetry.sampling import SectorWalk

BYTES_PER_THREAD = 1 << 18  # fewer are done before another thread has woken up
_RANDOM_CHUNK = 1 << 18  # each run of so many numbers has a seed of its own, so that threads can share the drawing
Tables = TypeVar("Tables")


class Basis(ABC):
    """It holds what all blocks of one kind share. A kind must define `suits` and `block_of`.

    With a symmetry there is a block for each sector of its group, and otherwise one for the whole Hilbert space. If H
    is real, the momenta k and -k have the same spectrum, and only one of the two is listed in `sectors`.
    """

    also_kept: tuple[PauliSum, ...] = ()  # operators that a symmetry must keep beside H, to map blocks onto blocks

    def __init__(
        self, hamiltonians: Sequence[PauliSum], dtype: np.dtype, multiplets: Multiplets, symmetry: Symmetry | None
    ) -> None:
        """Several Hamiltonians may share a basis, so that one random vector is the same state for all of them."""
        self.dtype, self.multiplets, self._symmetry = dtype, multiplets, symmetry
        self.states = multiplets.states  # of the whole Hilbert space
        self.hamiltonians = [self(hamiltonian) for hamiltonian in hamiltonians]
        self.is_real = all(hamiltonian.is_real for hamiltonian in self.hamiltonians)
        self.group = symmetry.group if symmetry else None
        self.sectors, self.walk = [Sector()], SectorWalk()
        self.shares = np.ones(1)  # [sector]: the share of the Hilbert space that each stands for
        self._tables: dict[Hashable, Any] = {}
        if self.group:
            self._list_sectors(self.group)

    def _list_sectors(self, group: Group) -> None:
        distinct = [sector for sector in group.sectors if not (self.is_real and group.conjugate(sector) < sector)]
        self.sectors = [sector for sector in distinct if group.dimension(sector)]
        copies = [2 if self.is_real and not group.is_real(sector) else 1 for sector in self.sectors]
        self.shares = np.array([group.dimension(sector) for sector in self.sectors]) * copies / self.states
        flips = group.order // len(group.translations) if distinct == self.sectors else 1
        self.walk = SectorWalk(len(self.sectors), flips, group.size)

    @staticmethod
    @abstractmethod
    def suits(multiplets: Multiplets, has_sectors: bool) -> bool:
        """Tell whether this kind can hold the states of these spins, in sectors or in the whole Hilbert space."""

    @staticmethod
    def cheapest_group(groups: Sequence[Group], flips: Sequence[int]) -> Group | None:
        """Choose among groups of equal order, for an H whose terms have these flips. None means that none will do."""
        return groups[0]

    @abstractmethod
    def block_of(self, sector: Sector, is_complex: bool) -> Block:
        """Return the block of any sector of the group, with real or with complex vectors."""

    def stored_bytes(self, probes: int) -> int:
        """Estimate the bytes of the tables and matrices that grow with the Hilbert space, for H and so many probes."""
        return 0

    def __call__(self, operator: PauliSum) -> PauliSum:
        """Write an operator in this basis."""
        return self._symmetry(operator) if self._symmetry else operator

    def block(self, number: int, is_complex: bool = False, mirrored: bool = False) -> Block:
        """Return the block of `sectors[number]`. It is real unless H, the sector or the caller needs complex vectors.

        Where k stands for -k too, `mirrored` gives the block of -k.
        """
        sector = self.sectors[number]
        if mirrored and self.is_real and self.group:
            sector = self.group.conjugate(sector)
        return self.block_of(sector, is_complex or not self.is_real_in(sector))

    def states_in(self, sector: Sector) -> int:
        return self.group.dimension(sector) if self.group else self.states

    def is_real_in(self, sector: Sector) -> bool:
        """Tell whether H is a real matrix in a sector."""
        return self.is_real and (self.group is None or self.group.is_real(sector))

    def target(self, terms: PauliSum, source: Sector) -> Sector:
        """Return the sector to which the terms lead: its character is that of the source times that of the terms."""
        if self.group is None:
            return source
        return self.group.product(source, self.once(_character, terms, self.group))

    def once(self, build: Callable[..., Tables], terms: PauliSum, *arguments: Hashable) -> Tables:
        """Return build(terms, *arguments), which is computed at the first call and then shared by all blocks."""
        key = build, tuple(terms.terms.items()), arguments
        if (tables := self._tables.get(key)) is None:
            tables = self._tables[key] = build(terms, *arguments)
        return tables


def _character(terms: PauliSum, group: Group) -> Sector:
    """Find the character with which the terms transform. Any component with another character is rounding."""
    components = group.split(terms) or {Sector(): terms}
    return max(components, key=lambda character: components[character].bound)


@dataclass(frozen=True)
class Block(ABC):
    """A kind of block must define `operator` and `cost`. All else suits one amplitude for each state, then zeros."""

    basis: Basis
    sector: Sector
    is_complex: bool
    can_translate = False

    @abstractmethod
    def operator(self, terms: PauliSum, often: bool = False) -> Operator:
        """Make a Pauli sum ready to act on this block's vectors. Calling this again for the same terms is cheap.

        The terms are written in the block's basis, and lead from each sector to one other. Set `often` if they will
        be applied thousands of times, so that compiling a kernel for them may pay.
        """

    @abstractmethod
    def cost(self, hamiltonian: PauliSum) -> float:
        """Estimate the time of a Lanczos step, in multiply-adds of one number. It is the same on every machine.

        A kind whose basis has already laid out H may answer from that, without reading `hamiltonian`.
        """

    def memory(self, probes: int) -> int:
        """Estimate the bytes that H and so many probes need beside the vectors."""
        bytes_per_tile = 1000 if self.basis.group else 100
        return (1 + probes) * (self.tiles * bytes_per_tile + 50_000) + self.basis.stored_bytes(probes)

    @property
    def states(self) -> int:
        """The number of linearly independent states."""
        return self.basis.states_in(self.sector)

    @property
    def dimension(self) -> int:
        """The number of independent real numbers in a vector: `states`, or twice that in a complex block."""
        return self.states << self.is_complex

    @cached_property
    def size(self) -> int:
        """The length of a vector's array."""
        return vectors.padded_length(self.dimension, self.dtype)

    @property
    def spins(self) -> int:
        """The fewest spins 1/2 that have as many states as the whole Hilbert space."""
        return math.ceil(self.basis.multiplets.log2_states)

    @property
    def dtype(self) -> np.dtype:
        """The type of a vector's real numbers."""
        return self.basis.dtype

    @property
    def amplitude_type(self) -> np.dtype:
        """The type of an amplitude, real or complex."""
        return np.result_type(self.dtype, np.complex64) if self.is_complex else self.dtype

    @property
    def rounding(self) -> float:
        """The relative rounding error of one number."""
        return float(np.finfo(self.dtype).eps)

    @property
    def vector_bytes(self) -> int:
        return self.size * self.dtype.itemsize

    @property
    def row_length(self) -> int:
        """The numbers in a row, the unit in which kernels compute and sketches sample a vector."""
        return row_length(self.dtype)

    @cached_property
    def tiles(self) -> int:
        """The number of tiles. Sums are taken tile by tile and then added in order, whatever the threads do."""
        return max(1, self.size // vectors.PADDING_UNIT)

    @cached_property
    def useful_threads(self) -> int:
        """The number of threads that a pass over a vector keeps busy."""
        return self.vector_bytes // BYTES_PER_THREAD

    def vectors(self, count: int) -> np.ndarray:
        """Allocate zero vectors, as an array [vector, number]. They take up memory only once they are written to."""
        return vectors.aligned(count * self.size, self.dtype).reshape(count, self.size)

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        """View a vector as real or complex amplitudes, whose scalar products are those of the states."""
        return vector[: self.dimension].view(self.amplitude_type)

    def dot(self, x: np.ndarray, y: np.ndarray, pool: ThreadPool) -> float:
        """Return the real part of <x|y>, summed in float64."""
        tile_sums = np.empty(self.tiles)
        pool.split(functools.partial(vectors.scalar_product, x, y, tile_sums), self.useful_threads)
        return vectors.sum_in_order(tile_sums)

    def add(self, b: float, x: np.ndarray, y: np.ndarray, pool: ThreadPool) -> float:
        """Set y = y + b x, and return <y|y>."""
        tile_sums = np.empty(self.tiles)
        pool.split(functools.partial(vectors.add_scaled, x, y, b, tile_sums), self.useful_threads)
        return vectors.sum_in_order(tile_sums)

    def project(self, vector: np.ndarray, pool: ThreadPool) -> None:  # noqa: B027
        """Remove what does not belong to the block. Only a kind that stores an amplitude twice has any work here."""

    def randomise(self, out: np.ndarray, key: Sequence[int], pool: ThreadPool) -> None:
        """Draw a Gaussian random vector that depends on the key alone. Normalised, it is uniform on the unit sphere."""
        fill_with_gaussians(out[: self.dimension], key, pool)
        out[self.dimension :] = 0

    def convert(self, source: Block, vector: np.ndarray, out: np.ndarray) -> None:
        """Put into `out` the state that a vector holds in the same sector of a basis with another precision."""
        self.amplitudes(out)[:] = source.amplitudes(vector)

    def translated(self, vectors: np.ndarray, translations: Sequence[Permutation]) -> np.ndarray:
        """Return for each translation g the sum of psi(g s) / psi(s) over its eigenstates in the span of some vectors.

        The translations keep that span, and need not belong to the group. Only a kind that `can_translate` has this.
        """
        raise NotImplementedError


def fill_with_gaussians(out: np.ndarray, key: Sequence[int], pool: ThreadPool) -> None:
    """Fill an array with standard normal numbers that depend on the key, and not on the threads."""
    chunks = math.ceil(len(out) / _RANDOM_CHUNK)

    def fill(thread: int, threads: int) -> None:
        for k in range(thread, chunks, threads):
            pool.poll()
            seed = np.random.SeedSequence(key[0], spawn_key=(*key[1:], k))
            chunk = out[k * _RANDOM_CHUNK : (k + 1) * _RANDOM_CHUNK]
            chunk[:] = np.random.Generator(np.random.PCG64(seed)).standard_normal(len(chunk))

    pool.split(fill, chunks)


def scale_of(terms: PauliSum) -> float:
    """Return the power of two next above the bound on the eigenvalues. Dividing by it is exact."""
    return 2.0 ** math.frexp(terms.bound)[1]


class Operator(ABC):
    """A Pauli sum that is ready to act. A kind must define `product`, and the solvers in `krylov` need no more.

    It acts as P = terms / `scale`, which single precision can hold in any units. Its results lie in the block `space`.
    """

    def __init__(self, terms: PauliSum, space: Block) -> None:
        if not (space.is_complex or terms.is_real):
            raise ValueError("a complex operator cannot act on real vectors")
        self.space, self.scale = space, scale_of(terms)

    @abstractmethod
    def product(
        self, x: np.ndarray, previous: np.ndarray, out: np.ndarray, a: float, b: float, c: float, pool: ThreadPool
    ) -> float:
        """Set out = w + b x with w = a P x + c previous, and return the real part of <x|w>.

        `out` may be `previous`, but not x. If c is 0, `previous` is not read. The term b x must be rounded as
        `Block.add` rounds it, so that a Lanczos run can be replayed bit for bit.
        """

    def apply(
        self,
        x: np.ndarray,
        out: np.ndarray,
        pool: ThreadPool,
        a: float = 1.0,
        b: float = 0.0,
        c: float = 0.0,
        previous: np.ndarray | None = None,
    ) -> float:
        """Take the `product` and project it onto the block. By default, `previous` is what `out` held."""
        overlap = self.product(x, out if previous is None else previous, out, a, b, c, pool)
        self.space.project(out, pool)
        return overlap

    def apply_on_rows(self, x: np.ndarray, rows: np.ndarray, out: np.ndarray, pool: ThreadPool) -> None:
        """Set row k of `out` to row rows[k] of P x. The compiled kernels compute no other row."""
        (whole,) = self.space.vectors(1)
        self.apply(x, whole, pool)
        out[:] = whole.reshape(-1, self.space.row_length)[rows].ravel()

    def lanczos_steps(
        self, pair: np.ndarray, diagonal: np.ndarray, norms: np.ndarray, start: int, until: int, pool: ThreadPool
    ) -> int:
        """Take the Lanczos step `start`, and perhaps more before `until`. Return the number of the next step."""
        return lanczos.steps(self._multiply, self._add, pool, pair, diagonal, norms, start, start + 1, 0.0)

    def _multiply(self, pool: ThreadPool, x: np.ndarray, y: np.ndarray, a: float, c: float) -> float:
        return self.product(x, y, y, a, 0.0, c, pool)

    def _add(self, pool: ThreadPool, x: np.ndarray, y: np.ndarray, b: float) -> float:
        squared_norm = self.space.add(b, x, y, pool)
        self.space.project(y, pool)
        return squared_norm
