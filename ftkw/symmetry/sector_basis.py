"""Explicit bases of sectors, and operators as sparse matrices between them.

The group takes each configuration of the spins round an *orbit*, whose least member r is its *representative*. In the
sector with the character chi, an orbit gives the state

    |r, chi> = sum over the members s = g^-1 r of chi(g)^* |s>, divided by the root of their number,

provided that chi(g) = 1 for every g that keeps r. Otherwise it gives none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ftkw.algebra.pauli import PauliSum, parity
from ftkw.algebra.shifts import Shifts
from ftkw.symmetry.group import Group, Sector
from ftkw.symmetry.point_group import Operation

_ROUNDING = 1e-11
_CONFIGURATIONS_AT_ONCE, _ROWS_AT_ONCE = 1 << 20, 1 << 12


@dataclass(frozen=True)
class SectorBasis:
    """Orthonormal states of one sector."""

    sector: Sector
    states: sparse.csr_array  # [configuration, state]
    labels: np.ndarray  # H joins no states with different labels.
    is_real: bool  # whether H is a real matrix between these states
    configurations: np.ndarray | None = None  # those of the rows of `states` in rising order, unless all have a row

    @cached_property
    def states_by_label(self) -> list[np.ndarray]:
        return [np.flatnonzero(self.labels == label) for label in np.unique(self.labels)]

    def moved(self, operation: Operation) -> SectorBasis:
        """Return the images of the states. H has the same matrix in them, conjugated if the operation conjugates."""
        listed = np.arange(self.states.shape[0]) if self.configurations is None else self.configurations
        images, phases = operation.move(listed)
        states = sparse.diags_array(phases) @ (self.states.conj() if operation.conjugates else self.states)
        return replace(self, sector=operation.sectors[self.sector], states=states[np.argsort(images)])


class Lookup(NamedTuple):
    """The tables that lead from the rows of an operator between two sectors to its columns."""

    configurations: np.ndarray  # [row]: the representative of its orbit
    roots: np.ndarray  # [row]: the root of its orbit's size
    orbits: np.ndarray  # [configuration]
    elements: np.ndarray  # [configuration]: the element of the group that takes it to its representative
    columns: np.ndarray  # [orbit]: the number of its state in the source sector
    inverse_roots: np.ndarray  # [orbit]: one over the root of its size, or 0 if it gives the source sector no state
    phases: np.ndarray  # [element]: the conjugate of the source sector's character


class Orbits:
    """The orbits under a group of all configurations, or of those with so many `lowerings`.

    If H `keeps_size`, which is that of S^z, the labels of the bases tell its values apart.
    """

    def __init__(self, group: Group, lowerings: int | None = None, keeps_size: bool = False) -> None:
        self._group, self._keeps_size, spins = group, keeps_size, group.multiplets
        self._configurations = listed = None if lowerings is None else spins.with_lowerings(lowerings)
        count = spins.states if listed is None else len(listed)
        # The inverse of each element leads from a representative to the configuration that the element takes there.
        flips = (False, True) if group.has_flip else (False,)
        inverses = [(np.argsort(g).tolist(), is_flipped) for is_flipped in flips for g in group.translations]
        pieces = []
        for start in range(0, count, _CONFIGURATIONS_AT_ONCE):
            least = np.arange(start, min(start + _CONFIGURATIONS_AT_ONCE, count))
            least = least if listed is None else listed[least]
            for inverse in inverses[1:]:
                least = least[least <= spins.move(*inverse, least)]
            pieces.append(least)
        self._representatives = np.concatenate(pieces)
        self._orbit = np.empty(count, np.int32)
        self._element = np.empty(count, np.uint8)
        self._is_kept = np.empty((group.elements, len(self._representatives)), bool)  # [element, orbit]
        for element in reversed(range(group.elements)):  # Where several elements do the same, the first one stays.
            members = spins.move(*inverses[element], self._representatives)
            places = _places(listed, members)
            self._orbit[places], self._element[places] = np.arange(len(members)), element
            self._is_kept[element] = members == self._representatives
        self._sizes = group.elements // self._is_kept.sum(axis=0)
        self._parities = spins.lowerings(self._representatives) % (2 if group.has_parity else 1)

    def _gives_state(self, sector: Sector) -> np.ndarray:
        """Say for each orbit whether it gives a state of the sector."""
        has_phase = np.abs(self._group.characters(sector) - 1) > _ROUNDING
        return ~self._is_kept[has_phase].any(axis=0) & (self._parities == sector.parity)

    def lookup(self, target: Sector, source: Sector, dtype: np.dtype) -> Lookup:
        """Return the tables for operators from the source to the target, in the plain states |r, chi> of both."""
        is_row, is_column = self._gives_state(target), self._gives_state(source)
        roots = np.sqrt(self._sizes, dtype=np.finfo(dtype).dtype)
        phases = self._group.characters(source).conj()
        return Lookup(
            configurations=self._representatives[is_row],
            roots=roots[is_row],
            orbits=self._orbit,
            elements=self._element,
            columns=np.cumsum(is_column, dtype=np.uint32) - 1,
            inverse_roots=is_column / roots,
            phases=(phases if dtype.kind == "c" else phases.real).astype(dtype),
        )

    def sparse_rows(
        self, target: Sector, operator: Shifts, source: Sector, factor: float, dtype: np.dtype
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return factor times the operator's matrix between the plain states, in compressed sparse rows.

        The arrays are the unsigned starts of the rows, the unsigned columns, and the values. A column may occur more
        than once in a row.
        """
        lookup = self.lookup(target, source, np.dtype(complex))
        counts, columns, values = [np.zeros(1, int)], [np.zeros(0, np.uint32)], [np.zeros(0, dtype)]
        for start in range(0, len(lookup.configurations), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            reached, entries = operator.rows(lookup.configurations[rows])
            orbits = self._orbit[reached]
            is_entry = (entries != 0) & (lookup.inverse_roots[orbits] != 0)
            reached, entries, orbits = reached[is_entry], entries[is_entry], orbits[is_entry]
            counts.append(is_entry.sum(axis=1))
            columns.append(lookup.columns[orbits])
            entries = entries * (np.repeat(lookup.roots[rows], counts[-1]) * lookup.inverse_roots[orbits])
            entries = entries * (factor * lookup.phases)[self._element[reached]]
            values.append((entries if dtype.kind == "c" else entries.real).astype(dtype))
        return np.cumsum(np.concatenate(counts), dtype=np.uint64), np.concatenate(columns), np.concatenate(values)

    def basis(self, sector: Sector, operations: Sequence[Operation]) -> SectorBasis:
        """Return states that are adapted to those operations that keep the sector.

        Unitary operations label the states by their eigenvalues. An antiunitary one whose square is 1 makes H real.
        """
        plain = self._plain_basis(sector)
        representatives, dual = self._dual(plain)
        unitaries, conjugation = [], None
        for operation in operations:
            if operation.keeps_z_axis and operation.sectors[sector] == sector:
                action = dual @ plain.moved(operation).states[_places(self._configurations, representatives)]
                if not operation.conjugates:
                    unitaries.append(action)
                elif conjugation is None and _is_symmetric(action):  # Then action @ action.conj() is 1.
                    conjugation = action
        change, labels = _adapted(unitaries, conjugation, plain.labels)
        return replace(
            plain, states=sparse.csr_array(plain.states @ change), labels=labels, is_real=conjugation is not None
        )

    def _plain_basis(self, sector: Sector) -> SectorBasis:
        """Return the states |r, chi>."""
        characters, gives_state = self._group.characters(sector).astype(complex), self._gives_state(sector)
        configurations, size = np.flatnonzero(gives_state[self._orbit]), int(gives_state.sum())
        orbits = self._orbit[configurations]
        amplitudes = characters[self._element[configurations]].conj() / np.sqrt(self._sizes[orbits])
        columns = (np.cumsum(gives_state) - 1)[orbits]
        states = sparse.csr_array((amplitudes, (configurations, columns)), shape=(len(self._orbit), size))
        spins, labels = self._group.multiplets, np.zeros(size, int)
        if self._keeps_size:
            labels = np.abs(spins.bits - 2 * spins.lowerings(self._representatives[gives_state]).astype(int))
        return SectorBasis(sector, states, labels, False, self._configurations)

    def matrix(self, target: SectorBasis, operator: PauliSum, source: SectorBasis) -> sparse.csr_array:
        """Return the matrix of an operator that leads from the source's sector to the target's, and to no other.

        The source may be a basis of other orbits, with other lowerings. What leads to yet others is left out.
        """
        representatives, dual = self._dual(target)
        if self._group.larger:
            columns, values = Shifts(operator, self._group.larger).rows(representatives)
        else:
            columns, values = _rows(operator, representatives)
        if source.configurations is not None:
            places = _places(source.configurations, columns)
            columns, values = places, np.where(source.configurations[places] == columns, values, 0)
        row_starts = np.arange(len(representatives) + 1) * columns.shape[1]
        shape = (len(representatives), source.states.shape[0])
        rows = sparse.csr_array((values.ravel(), columns.ravel(), row_starts), shape=shape)
        return sparse.csr_array(dual @ (rows @ source.states))

    def _dual(self, basis: SectorBasis) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the representatives, and the matrix that turns a state's amplitudes there into its components.

        Within a sector, the amplitude at the representative fixes those of the whole orbit.
        """
        has_parity = self._parities == basis.sector.parity
        representatives, sizes = self._representatives[has_parity], self._sizes[has_parity].astype(float)
        amplitudes = basis.states[_places(self._configurations, representatives)]
        return representatives, sparse.csr_array(amplitudes.conj().T @ sparse.diags_array(sizes))


def _places(listed: np.ndarray | None, configurations: np.ndarray) -> np.ndarray:
    """Return where some configurations stand among those that are listed. One that is not there gets any place."""
    return configurations if listed is None else np.searchsorted(listed[:-1], configurations)


def _rows(operator: PauliSum, configurations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do for spins 1/2 what `Shifts.rows` does."""
    by_flip: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(configurations), complex))
    by_flip[0] = np.zeros(len(configurations), complex)  # Even an operator without terms needs a column.
    for flip, sign, c in operator.triples():
        by_flip[flip] += c * (1 - 2 * parity(configurations & sign))
    return configurations[:, None] ^ np.array(list(by_flip)), np.stack(list(by_flip.values()), axis=1)


def _is_symmetric(matrix: sparse.csr_array) -> bool:
    return bool(np.abs((matrix - matrix.T).data).max(initial=0) < _ROUNDING)


class _Pairing(NamedTuple):
    """A matrix that takes the state j to phases[j] times the state partners[j], and that one back to j."""

    partners: np.ndarray
    phases: np.ndarray


def _adapted(
    unitaries: Sequence[sparse.csr_array], conjugation: sparse.csr_array | None, labels: np.ndarray
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return a change of basis to common eigenstates of some of the unitaries, and their finer labels.

    A unitary is used if it only swaps states of one label, and its square is a multiple of 1. Then it halves each label
    into even and odd states, and the basis stays sparse. At the end, each state is made one that the conjugation keeps.
    """
    size = len(labels)
    change, index = sparse.eye_array(size, dtype=complex, format="csr"), np.arange(size)
    for unitary in unitaries:
        square = (unitary @ unitary).diagonal()[0]
        if abs(square) <= 0.5:
            continue
        pairing = _pairing(change.conj().T @ unitary @ change / np.sqrt(square), labels)
        if pairing is None or np.abs(pairing.phases * pairing.phases[pairing.partners] - 1).max() >= _ROUNDING:
            continue
        is_odd = np.where(pairing.partners == index, pairing.phases.real < 0, pairing.partners < index)
        finer_change, finer_labels = change @ _combinations(pairing, np.ones(size), 1), 2 * labels + is_odd
        if conjugation is None or _pairing(finer_change.conj().T @ conjugation @ finer_change.conj(), finer_labels):
            change, labels = finer_change, finer_labels
    if conjugation is not None:
        pairing = _pairing(change.conj().T @ conjugation @ change.conj(), labels)
        assert pairing is not None
        change = change @ _combinations(pairing, np.sqrt(pairing.phases), 1j)
    return change, labels


def _pairing(unitary: sparse.csr_array, labels: np.ndarray) -> _Pairing | None:
    """Read a matrix as a pairing, unless it does more than swap states of one label."""
    entries = sparse.csc_array(unitary)
    entries.data[np.abs(entries.data) < _ROUNDING] = 0
    entries.eliminate_zeros()
    partners = entries.indices
    if len(partners) != len(labels) or (partners[partners] != np.arange(len(labels))).any():
        return None
    return _Pairing(partners, entries.data) if (labels[partners] == labels).all() else None


def _combinations(pairing: _Pairing, single_factors: np.ndarray, odd_factor: complex) -> sparse.csr_array:
    """Return the normalised even and odd combinations of partners as columns.

    For partners j < k, column j is |j> + phase |k>, and column k is odd_factor (|j> - phase |k>). A state that is its
    own partner only takes its entry of `single_factors`.
    """
    partners, phases = pairing
    index = np.arange(len(partners))
    single, j = index[partners == index], index[partners > index]
    k, half = partners[j], np.full(len(j), 0.5**0.5)
    values = [single_factors[single], half, half * phases[j], odd_factor * half, -odd_factor * half * phases[j]]
    rows, columns = np.concatenate([single, j, k, j, k]), np.concatenate([single, j, j, k, k])
    return sparse.csr_array((np.concatenate(values), (rows, columns)), shape=(len(index), len(index)))
