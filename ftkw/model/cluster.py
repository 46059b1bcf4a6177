"""A finite piece of a lattice."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.model.lattice import Lattice, Link, Offset, Supercell, small_combinations


def cell_count(supercell: Supercell) -> int:
    """The size of the determinant, in exact arithmetic."""

    def determinant(rows: Supercell) -> int:
        minors = ([row[:k] + row[k + 1 :] for row in rows[1:]] for k in range(len(rows)))
        return sum((-1) ** k * rows[0][k] * determinant(minor) for k, minor in enumerate(minors)) if rows else 1

    return abs(determinant(supercell))


@lru_cache(maxsize=1024)
def _spin(multiplets: Multiplets, site: int, axis: str) -> PauliSum:
    return multiplets.spin(site, axis)


@lru_cache(maxsize=4096)
def _spin_pair(multiplets: Multiplets, first: int, left: str, second: int, right: str) -> PauliSum:
    return _spin(multiplets, first, left) @ _spin(multiplets, second, right)


class Cluster:
    """Site number = cell number * sites in a cell + basis site. Cells are in rising order of their coordinates."""

    def __init__(
        self, lattice: Lattice, supercell: Supercell, periodic: Sequence[bool], twice: Sequence[int] = ()
    ) -> None:
        """`twice` is 2S for each basis site. By default all spins are 1/2."""
        self.lattice, self.supercell, self.periodic = lattice, np.array(supercell), np.array(periodic)
        self._count = cell_count(supercell)
        self._adjugate = np.rint(np.linalg.inv(self.supercell) * self._count).astype(int)
        cells = {(0,) * lattice.repeats}
        while len(cells) < self._count:
            cells |= {self._fold(cell + step)[0] for cell in np.array(list(cells)) for step in np.eye(len(supercell))}
        self.cells = sorted(cells)
        self.sites = self._count * len(lattice.basis)
        self.multiplets = Multiplets(tuple(twice or [1] * len(lattice.basis)) * self._count)
        self.bits = self.multiplets.bits  # of every Pauli sum on this cluster

    def spin(self, site: int, axis: str) -> PauliSum:
        """S^axis of one site, for the axes x, y, z, + and -."""
        return _spin(self.multiplets, site, axis)

    def spin_pair(self, first: int, left: str, second: int, right: str) -> PauliSum:
        """S^left of the first site times S^right of the second. It is cached, since each job of a sweep needs it."""
        return _spin_pair(self.multiplets, first, left, second, right)

    def _fold(self, cell: np.ndarray) -> tuple[Offset, np.ndarray]:
        """The cell's image in the cluster, and how many times it went round each direction."""
        turns = cell.astype(int) @ self._adjugate // self._count
        return tuple((cell.astype(int) - turns @ self.supercell).tolist()), turns

    def site(self, cell: Offset, offset: Offset, basis_site: int) -> int | None:
        """The site's number, or None beyond an open boundary."""
        image, turns = self._fold(np.add(cell, offset))
        if turns[~self.periodic].any():
            return None
        return self.cells.index(image) * len(self.lattice.basis) + basis_site

    def pairs(self, link: Link) -> list[tuple[int, int]]:
        """The link's copies in every cell, as site numbers."""
        ends = (self.site(cell, link.offset, link.end) for cell in self.cells)
        return [(n * len(self.lattice.basis) + link.start, end) for n, end in enumerate(ends) if end is not None]

    def offsets(self) -> np.ndarray:
        """Rows: the steps from one cell of the cluster to another, and to its nearer periodic images."""
        cells = np.array(self.cells)
        steps = np.unique((cells[:, None] - cells).reshape(-1, self.lattice.repeats), axis=0)
        if not self.periodic.any():
            return steps
        edges = self.supercell[self.periodic]
        images = small_combinations(edges @ self.lattice.vectors[: self.lattice.repeats], 3) @ edges
        return np.unique((steps[:, None] + images).reshape(-1, self.lattice.repeats), axis=0)

    def coinciding(self, tolerance: float) -> list[tuple[int, int]]:
        """The pairs of basis sites of which two copies in the cluster lie this close, in fractional coordinates."""
        pairs = []
        for (i, a), (j, b) in itertools.combinations(enumerate(self.lattice.basis), 2):
            offset = np.rint(a - b)
            if np.abs(a - b - offset).max() < tolerance and self.pairs(Link(i, j, tuple(map(int, offset)))):
                pairs.append((i, j))
        return pairs

    def translations(self) -> list[tuple[int, ...]]:
        """The lattice translations that map the cluster onto itself, each as the image of every bit."""
        return list(self.translation_offsets())

    def translation_offsets(self) -> dict[tuple[int, ...], Offset]:
        """The same, each with the cells by which it moves the spins."""
        n, offsets = len(self.lattice.basis), {}
        for offset in self.cells:
            if None not in (move := [self.site(cell, offset, 0) for cell in self.cells]):
                offsets[self.multiplets.on_bits([s + k for s in move if s is not None for k in range(n)])] = offset
        return offsets

    def shortest_spans(self, first: int, second: int) -> np.ndarray:
        """Cartesian rows: the shortest vectors from one site to the periodic images of another."""
        direct = self.positions[second] - self.positions[first]
        if not self.periodic.any():
            return direct[None]
        edges = self.supercell[self.periodic] @ self.lattice.vectors[: self.lattice.repeats]
        steps = small_combinations(edges, 1)
        short = steps[[3**k + len(steps) // 2 for k in range(len(edges))]] @ edges  # a basis of short edges
        spans = direct - np.rint(direct @ np.linalg.pinv(short)) @ short + small_combinations(short, 2) @ short
        lengths = np.linalg.norm(spans, axis=1)
        return spans[lengths <= lengths.min() * (1 + self.lattice.distance_tolerance)]

    @property
    def fractional(self) -> np.ndarray:
        """The true position of each spin, in lattice vectors."""
        cells = np.pad(self.cells, ((0, 0), (0, len(self.lattice.vectors) - self.lattice.repeats)))
        return np.array([cell + site for cell, site in itertools.product(cells, self.lattice.basis)])

    @cached_property
    def positions(self) -> np.ndarray:
        return self.fractional @ self.lattice.vectors
