"""The ways to cut H into blocks for dense diagonalisation, and the choice between them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol, TypeVar

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.method.exact.lehmann import Averages, Request
from ftkw.method.exact.matrices import BlockMatrices, Progress
from ftkw.method.exact.sector_blocks import SectorBlocks
from ftkw.method.exact.spin_blocks import SpinBlocks
from ftkw.method.exact.strings import StringBlocks
from ftkw.model.cluster import Cluster
from ftkw.symmetry.conserved import conserved_axes

LARGEST_BLOCK = 1 << 14  # LAPACK counts its workspace in 32 bits.
SMALL_BLOCK = 512  # Up to this size, diagonalising costs less than a search for symmetries.


class Blocks(Protocol):
    """One way to cut H into blocks that are diagonalised one at a time."""

    size: int  # the number of states in the largest block

    def cost(self, with_vectors: bool) -> float:
        """Return the sum of `diagonalisation_cost` over all blocks that must be diagonalised."""

    def bytes_needed(self, request: None) -> int:
        """Return the least memory."""

    def matrices(self, progress: Progress) -> Iterator[BlockMatrices]:
        """Yield the matrices of H in the blocks, with those of the moment if one was given."""


class Blocking(Blocks, Protocol):
    """One that also gives spectra, for which the eigenvectors of several blocks are needed together."""

    hamiltonian: PauliSum  # in the basis in which it is block diagonal

    def change_basis(self, operator: PauliSum) -> PauliSum:
        """Bring an operator into the basis of `hamiltonian`."""

    def bytes_needed(self, request: Request | None) -> int:
        """Return the least memory for `averages`, or without a request for diagonalising one block at a time."""

    def averages(self, request: Request, memory: int, progress: Progress) -> list[Averages]:
        """Return the Lehmann sums for each temperature of the request, using at most `memory` bytes."""


Kind = TypeVar("Kind", bound=Blocks)


def blockings(hamiltonian: PauliSum, cluster: Cluster) -> list[Blocking]:
    """Return the blockings for spectra that LAPACK can take, the cheapest first, or else the smallest one."""
    kinds: list[Blocking] = [StringBlocks(hamiltonian)] if cluster.multiplets.are_halves else []
    if not (kinds and kinds[0].size <= SMALL_BLOCK):
        kinds.append(SectorBlocks(hamiltonian, cluster))
    return _cheapest_first(kinds, with_vectors=True)


def single_blocks(hamiltonian: PauliSum, cluster: Cluster, moment: PauliSum | None = None) -> list[Blocks]:
    """Do the same for the levels, and for the matrix elements of a `moment` if there is one.

    A conserved string would lead out of the states of larger spins, so those have no blocks of strings.
    """
    kinds: list[Blocks] = [StringBlocks(hamiltonian, moment)] if cluster.multiplets.are_halves else []
    if not (kinds and kinds[0].size <= SMALL_BLOCK):
        is_small = cluster.multiplets.states <= SMALL_BLOCK
        axes = np.zeros((0, 3)) if is_small else conserved_axes([hamiltonian], cluster.multiplets)
        if len(axes) > 1 and moment and len(along := conserved_axes([moment], cluster.multiplets)):
            axes = along
        kinds.append(
            SpinBlocks(hamiltonian, cluster, axes[-1], moment)
            if len(axes)
            else SectorBlocks(hamiltonian, cluster, moment)
        )
    return _cheapest_first(kinds, with_vectors=False)


def _cheapest_first(kinds: list[Kind], with_vectors: bool) -> list[Kind]:
    possible = [kind for kind in kinds if kind.size <= LARGEST_BLOCK] or [min(kinds, key=lambda kind: kind.size)]
    return sorted(possible, key=lambda kind: kind.cost(with_vectors)) if len(possible) > 1 else possible
