"""The quantum numbers of a level: its momenta, and its total spin or what else of the spin is conserved."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import Basis, Block
from ftkw.kernels.dense_products import scalar_products
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.families import Family
from ftkw.model.cluster import Cluster
from ftkw.model.momenta import all_allowed
from ftkw.symmetry.conserved import conserved_axes, total_spin
from ftkw.symmetry.detection import find_symmetry
from ftkw.symmetry.group import Permutation, Sector

Label = tuple[float, ...]  # the value of one quantum number, or the coordinates of a momentum


class QuantumNumbers:
    """Those that one H has. `columns` names them."""

    def __init__(self, hamiltonian: PauliSum, cluster: Cluster, basis: Basis) -> None:
        self._basis, self._cluster = basis, cluster
        kept = find_symmetry([hamiltonian], cluster.translations(), cluster.multiplets).group.translations
        used = basis.group.translations if basis.group else kept[:1]
        self._translations = kept if basis.block(0).can_translate else used
        self.axes = conserved_axes([hamiltonian], cluster.multiplets)
        self._spins = [basis(total_spin(cluster.multiplets, axis)) for axis in self.axes]
        self.columns = ["momenta"] if len(self._translations) > 1 else []
        if len(self.axes):
            self.columns.append("spin" if len(self.axes) > 1 else "spin_component")
        elif basis.group and basis.group.has_parity:
            self.columns.append("half_turns")

    def of(self, family: Family, block: Block, vectors: np.ndarray, pool: ThreadPool) -> dict[str, set[Label]]:
        """Return the values that a level has in all sectors of a family, given its states in the one that is solved."""
        finders = {
            "momenta": lambda: self._momenta(family, block, vectors),
            "spin": lambda: ((spin,) for spin in self.total_spins(block, vectors, pool)),
            "spin_component": lambda: self._components(family, block, vectors, pool),
            "half_turns": lambda: map(self._half_turns, family.members),
        }
        found = {name: set(finders[name]()) for name in self.columns}
        halves: dict[str, set[Label]] = {
            name: {(round(2 * x) / 2 + 0.0,) for (x,) in found[name]} for name in found if "spin" in name
        }
        return found | halves

    def total_spins(self, block: Block, vectors: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Return the total spin of each eigenstate of its square, in the span of these vectors."""
        return np.round(2 * np.sqrt(0.25 + self._squares(block, vectors, pool)) - 1) / 2

    def _momenta(self, family: Family, block: Block, vectors: np.ndarray) -> Iterator[Label]:
        """A state of momentum k has psi(g s) = exp(i k R) psi(s), where the translation g moves all spins by R."""
        group, translations = self._basis.group, self._translations
        assert group
        if translations == group.translations:
            traces = len(vectors) * group.characters(block.sector)[: len(translations)]
        else:
            traces = block.translated(vectors, translations)
        offsets, repeats = self._cluster.translation_offsets(), self._cluster.lattice.repeats
        by_phases: dict[bytes, tuple[Label, np.ndarray]] = {}
        reciprocal = self._cluster.lattice.reciprocal
        for q in sorted(
            all_allowed(self._cluster),
            key=lambda q: (np.linalg.norm(q.coordinates @ reciprocal).round(9), np.negative(q.coordinates).tolist()),
        ):
            phases = np.exp(2j * np.pi * np.array([offsets[g] for g in translations]) @ q.coordinates[:repeats])
            by_phases.setdefault((phases.round(8) + 0.0).tobytes(), (q.coordinates[:repeats], phases))
        for operation in family.members.values():
            sites = operation.sites if operation else translations[0]
            theirs = traces[[translations.index(_conjugated(g, sites)) for g in translations]]
            theirs = theirs.conj() if operation and operation.conjugates else theirs
            yield from (q for q, phases in by_phases.values() if np.mean(theirs * phases.conj()).real > 0.5)

    def _images(self, operator: PauliSum, block: Block, vectors: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Apply an operator to the vectors. In a real block, an imaginary one is made real."""
        kernel = block.operator(operator if block.is_complex or operator.is_real else operator * 1j)
        images = block.vectors(len(vectors))
        for vector, image in zip(vectors, images, strict=True):
            kernel.apply(vector, image, pool, a=kernel.scale)
        return images.view(block.amplitude_type)

    def _squares(self, block: Block, vectors: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Return the eigenvalues of the sum of the conserved components' squares."""
        group, matrix = self._basis.group, 0
        for spin in self._spins:
            for part in group.split(spin).values() if group else [spin]:
                images = self._images(part, block, vectors, pool)
                matrix = matrix + scalar_products(images, images, pool)
        return np.linalg.eigvalsh(np.asarray(matrix)).clip(0)

    def _components(self, family: Family, block: Block, vectors: np.ndarray, pool: ThreadPool) -> Iterator[Label]:
        """A component that changes the sector, or that is imaginary where H is real, has both signs."""
        (spin,), group = self._spins, self._basis.group
        if (group and list(group.split(spin)) != [Sector()]) or (self._basis.is_real and not spin.is_real):
            yield from ((sign * x,) for x in np.sqrt(self._squares(block, vectors, pool)) for sign in (1, -1))
            return
        images = self._images(spin, block, vectors, pool)
        values = np.linalg.eigvalsh(scalar_products(vectors.view(images.dtype), images, pool))
        for operation in family.members.values():
            is_reversed = operation and (operation(spin) + spin).bound < spin.bound
            yield from ((-x if is_reversed else x,) for x in values)

    def _half_turns(self, sector: Sector) -> Label:
        assert self._basis.group
        return ((-1) ** sector.parity, (-1) ** sector.flip)[: 1 + self._basis.group.has_flip]


def _conjugated(translation: Permutation, sites: Permutation) -> Permutation:
    """Return the translation as it acts after the spin of each site l has moved to sites[l]."""
    return tuple(np.array(sites)[list(translation)][np.argsort(sites)].tolist())


def label_text(labels: set[Label]) -> str:
    """List some values, like "-0.25; 0.25"."""
    return "; ".join(" ".join(f"{x + 0.0:g}" for x in label) for label in sorted(labels))
