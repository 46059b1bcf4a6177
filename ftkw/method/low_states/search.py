"""The search for the lowest states in all sectors, and the store of their vectors."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Tridiagonal
from ftkw.method.checkpoint import Shelf
from ftkw.method.low_states.families import Family, seen_through
from ftkw.method.low_states.subspace import SPARE_VECTORS, Iteration, Subspace, TooManyStates
from ftkw.method.low_states.survey import Survey
from ftkw.method.operators import Operators, SectorKernels
from ftkw.statistics.exact_states import EQUAL, SINGLE_ACCURACY, ExactStates
from ftkw.statistics.quadrature import Quadrature, summed
from ftkw.symmetry.group import Sector
from ftkw.symmetry.point_group import Operation

FEWEST_VECTORS = 1 + SPARE_VECTORS + 2
_DOUBLE_ACCURACY = 1e-9  # the best of an eigenstate's amplitudes
_ONE_LEVEL = 1e-5  # of the bound on H: rounding may mix the states of closer energies, so they stay together
_KEY = (0, 0, 0, 2)
_WORTH_SAVING_SECONDS = 5.0
_AMPLE_VECTORS = 32  # With room for fewer, no sector's vectors are kept while another is searched.


class Spectrum(NamedTuple):
    """What is known of the levels, in rising order. It is exact up to the cut, and coarse above."""

    energies: np.ndarray
    counts: np.ndarray  # of the states at each
    cut: float


Pick = Callable[[Spectrum], float]  # the energy of the highest state that is wanted, or -inf for none


def equal_within(operators: Operators) -> float:
    """Return the distance within which two energies are equal. In single precision it is their rounding."""
    return max(EQUAL, 10 * operators.space.rounding) * operators.terms.bound


def by_count(count: int) -> Pick:
    """Pick at least so many states."""

    def pick(known: Spectrum) -> float:
        return float(known.energies[np.searchsorted(np.cumsum(known.counts)[:-1], count - 0.5)])

    return pick


@dataclass(frozen=True)
class _Found:
    """The search in one sector, after the first so many cuts."""

    cuts: int
    survey: Survey
    subspace: Subspace | None = None  # None while the sector has no state below the cut

    def saved(self) -> dict[str, Any]:
        survey = vars(self.survey.tridiagonal) | {"is_exact": self.survey.is_exact, "states": self.survey.states}
        return survey | (vars(self.subspace) if self.subspace else {})

    @staticmethod
    def restored(cuts: int, saved: dict[str, Any]) -> _Found:
        tridiagonal = Tridiagonal(saved["diagonal"], saved["norms"], saved["scale"])
        subspace = Subspace(saved["vectors"], saved["energies"], saved["residuals"]) if "vectors" in saved else None
        return _Found(cuts, Survey(tridiagonal, saved["is_exact"], saved["states"]), subspace)


class LowStates:
    """The eigenstates below a cut, which is raised step by step.

    A sector's vectors follow from the cuts alone. Those for which `room` bytes do not suffice are therefore dropped,
    and read from the `shelf` or found again when they are needed.
    """

    def __init__(
        self,
        operators: Operators,
        families: Sequence[Family],
        room: int,
        shelf: Shelf | None = None,
        eta: float = 0.0,
        accuracy: float | None = None,
    ) -> None:
        """Energies that are far closer than `eta` count as one level. The `accuracy` is that of the amplitudes."""
        self.accuracy = max(
            accuracy or 0.0, SINGLE_ACCURACY if operators.space.dtype.itemsize == 4 else _DOUBLE_ACCURACY
        )
        self.operators, self.families = operators, {family.sector: family for family in families}
        self.room, self._shelf = room, shelf or Shelf()
        self.kept_bytes = room  # of the vectors that stay in memory
        self.level_width = max(_ONE_LEVEL * operators.terms.bound, 1e-3 * eta) or 1.0
        self.cuts: tuple[float, ...] = ()
        self.show: Callable[[float], None] = lambda done: None  # is told the share of the sectors that are done
        self._held: dict[int, _Found] = {}  # the one that was used last comes last
        self._outlines: dict[int, _Found] = {}  # the same without vectors, for every sector
        self._counts: dict[int, int] = {}  # of each sector's exact states, once they are settled
        self._top = -math.inf  # likewise, their highest energy
        self._lock = threading.RLock()
        self._images = functools.cache(functools.partial(seen_through, operators))

    def lowest(self, pick: Pick, pool: ThreadPool, most: float = math.inf) -> float:
        """Raise the cut until the states that are picked lie below it, in whole levels. Return the highest energy.

        If a sector has more than `most` of them, or more than fit, raise TooManyStates and leave the cut where it was.
        """
        if not self._outlines:
            self._survey(pool)
        while True:
            known = self.known()
            if (top := pick(known)) == -math.inf:
                return top
            energies = known.energies[known.energies >= top]
            top = float(energies[np.argmax(np.append(np.diff(energies), np.inf) > self.level_width)])
            if top + self.level_width <= known.cut:
                return top
            self._raise_cut(top + 2 * self.level_width, pool, most)

    def _survey(self, pool: ThreadPool) -> None:
        def survey(sector: int, _: int, threads: ThreadPool) -> None:
            self._outlines[sector] = self._restored(sector, 0) or self._surveyed(sector, threads)
            self.show(len(self._outlines) / len(self.families))

        pool.for_each(survey, list(self.families), self._workers(pool))
        self._outlines = dict(sorted(self._outlines.items()))

    def _raise_cut(self, cut: float, pool: ThreadPool, most: float) -> None:
        self.cuts, outlines = (*self.cuts, cut), {}
        try:
            for sector in self.families:
                found = self.found(sector, pool, most)
                bare = found.subspace and dataclasses.replace(found.subspace, vectors=np.zeros(0))
                outlines[sector] = dataclasses.replace(found, subspace=bare)
                self.show(len(outlines) / len(self.families))
        except TooManyStates:
            self.cuts, self._held = self.cuts[:-1], {}
            raise
        self._outlines = outlines

    def known(self) -> Spectrum:
        """Each vector of a subspace counts as a state. Above those, the survey's weights stand in."""
        energies, counts = [], []
        for sector, found in self._outlines.items():
            density, vectors = found.survey.density, found.subspace.energies if found.subspace else np.zeros(0)
            if len(vectors) < found.survey.states:
                weights = density.with_lowest_state(found.survey.states).weights * found.survey.states
                is_above = density.nodes > vectors.max(initial=-np.inf)
                energies.append(density.nodes[is_above])
                counts.append(weights[is_above] * len(self.families[sector].members))
            energies.append(vectors)
            counts.append(np.full(len(vectors), len(self.families[sector].members)))
        order = np.argsort(np.concatenate(energies), kind="stable")
        return Spectrum(np.concatenate(energies)[order], np.concatenate(counts)[order], max(self.cuts, default=-np.inf))

    def settle(self, top: float, pool: ThreadPool) -> tuple[ExactStates, list[Quadrature]]:
        """Take the states up to this energy as the exact ones. Return them, and a census of the rest of each sector."""
        by_sector = {
            sector: found.subspace.energies[found.subspace.energies <= top]
            for sector, found in self._outlines.items()
            if found.subspace
        }
        sectors = np.concatenate([np.full(len(energies), sector) for sector, energies in by_sector.items()])
        energies = np.concatenate(list(by_sector.values()))
        begins_level = (np.diff(sectors, prepend=-1) != 0) | (np.diff(energies, prepend=-np.inf) > self.level_width)
        energies[energies <= energies.min() + equal_within(self.operators)] = energies.min()
        rests = {sector: self._rest(sector, top, pool) for sector in self.families}
        basis = self.operators.basis
        listed = zip(basis.sectors, basis.shares, strict=True)
        census = [rests[self._family_of(sector).sector].scaled(share) for sector, share in listed]
        copies = np.array([len(self.families[sector].members) for sector in sectors.tolist()])
        return ExactStates(energies, copies, sectors, np.cumsum(begins_level) - 1, summed(census), self.cuts), census

    def _rest(self, sector: int, top: float, pool: ThreadPool) -> Quadrature:
        """Return the density of a sector's states above an energy, whose weights are their share of the sector.

        Its lowest states count one by one, since a random vector may hardly touch them.
        """
        outline = self._outlines[sector]
        states = outline.survey.states
        if not outline.subspace:
            return outline.survey.density.with_lowest_state(states)
        energies = outline.subspace.energies
        spare = energies[energies > top]
        parts = [Quadrature(spare, np.full(len(spare), 1 / states), True)] if len(spare) else []
        if len(energies) < states:
            subspace = self.found(sector, pool).subspace
            assert subspace
            kernels = SectorKernels(self.operators, sector).without(subspace.vectors, top)
            above = Survey.of(kernels, pool).density.above(energies[len(energies) - len(spare)])
            parts.append(above.scaled(1 - len(energies) / states))
        return summed(parts) if parts else Quadrature(np.array([top]), np.zeros(1), True)

    def adopt(self, states: ExactStates, kept_bytes: int) -> None:
        """Serve the vectors of these exact states from now on, which an earlier search may have found."""
        if states.cuts != self.cuts:
            self.cuts, self._held, self._outlines = states.cuts, {}, {}
        self._counts = {sector: int((states.sectors == sector).sum()) for sector in self.families}
        self._top, held, self._held, self.kept_bytes = float(states.energies.max()), self._held, {}, kept_bytes
        while held:
            self._hold(*held.popitem())

    def vectors(self, sector: int, pool: ThreadPool) -> np.ndarray:
        """Return the exact states of a sector that is solved."""
        if not (count := self._counts[sector]):
            return self.operators.space_of(sector).vectors(0)
        subspace = self.found(sector, pool).subspace
        assert subspace
        return subspace.vectors[:count]

    def kernels(self, sector: int, operation: Operation | None = None) -> SectorKernels:
        """Return the kernels of a sector that is solved, which measure what holds in one member of its family."""
        return SectorKernels(self.operators, sector).measuring(self._images(operation))

    def rest_of(self, sector: Sector, weight: float, pool: ThreadPool) -> SectorKernels:
        """Return the kernels for the random vectors of any sector with this `weight`, less its exact states."""
        family = self._family_of(sector)
        kernels = self.kernels(family.sector, family.members[sector])
        kernels.weight = weight
        return kernels.without(self.vectors(family.sector, pool), self._top)

    def _family_of(self, sector: Sector) -> Family:
        return next(family for family in self.families.values() if sector in family.members)

    def found(self, sector: int, pool: ThreadPool, most: float = math.inf) -> _Found:
        """Return a sector's search after all the cuts. It goes on from what is held, or else from what was saved."""
        with self._lock:
            found, started = self._held.pop(sector, None), time.monotonic()
            for cuts in range(len(self.cuts), found.cuts if found else -1, -1):
                if saved := self._restored(sector, cuts):
                    found, started = saved, time.monotonic()
                    break
            if not found:
                outline = self._outlines.get(sector)
                found = outline if outline and not outline.subspace else self._surveyed(sector, pool)
            if found.cuts < len(self.cuts):
                self._forget_beyond(self.room // 2 if self._is_ample else 0)
                while found.cuts < len(self.cuts):
                    found = self._advanced(sector, found, pool, most)
                self._save(sector, found, started)
            return self._hold(sector, found)

    def _hold(self, sector: int, found: _Found) -> _Found:
        if found.subspace and (count := self._counts.get(sector, math.inf)) < len(found.subspace.vectors):
            vectors = self.operators.space_of(sector).vectors(int(count))
            vectors[:] = found.subspace.vectors[: len(vectors)]
            found = dataclasses.replace(found, subspace=dataclasses.replace(found.subspace, vectors=vectors))
        self._forget_beyond(self.kept_bytes - _bytes_of(found))
        self._held[sector] = found
        return found

    def forget(self) -> None:
        """Drop all vectors."""
        self._forget_beyond(0)

    def _forget_beyond(self, size: int) -> None:
        while self._held and sum(map(_bytes_of, self._held.values())) > size:
            del self._held[next(iter(self._held))]

    @property
    def _is_ample(self) -> bool:
        return self.room >= _AMPLE_VECTORS * self.operators.space.vector_bytes

    def _workers(self, pool: ThreadPool) -> int:
        return min(pool.threads, _AMPLE_VECTORS // 4) if self._is_ample else 1

    def _surveyed(self, sector: int, pool: ThreadPool) -> _Found:
        started = time.monotonic()
        found = _Found(0, Survey.of(SectorKernels(self.operators, sector), pool))
        self._save(sector, found, started)
        return found

    def iteration(self, sector: int, ends: np.ndarray, pool: ThreadPool, most: float = math.inf) -> Iteration:
        """Set up the iteration in a sector whose spectrum has these ends."""
        hamiltonian, vectors = SectorKernels(self.operators, sector).hamiltonian, self.most_vectors
        most_vectors = int(min(most + SPARE_VECTORS, vectors))
        return Iteration(hamiltonian, (ends[0], ends[-1]), self.accuracy, _KEY, most_vectors, self._workers(pool), pool)

    @property
    def most_vectors(self) -> int:
        """The most vectors of one sector's subspace. While it grows, it is there twice."""
        vectors = self.room // self.operators.space.vector_bytes
        return max(1 + SPARE_VECTORS, (vectors - 2) // 2)

    def _advanced(self, sector: int, found: _Found, pool: ThreadPool, most: float) -> _Found:
        cut, survey = self.cuts[found.cuts], found.survey
        if not found.subspace:
            if not survey.decides(cut):
                survey = Survey.of(SectorKernels(self.operators, sector), pool, cut)
            if survey.rules_out(cut):
                return _Found(found.cuts + 1, survey)
        density = survey.density
        expected = max(1, round(density.weights[density.nodes <= cut].sum() * survey.states))
        if expected > 4 * min(most, self.most_vectors) + 20:  # No chance makes a random vector's weight that large.
            raise TooManyStates
        iteration = self.iteration(sector, density.nodes, pool, most)
        return _Found(found.cuts + 1, survey, iteration.converged(found.subspace, cut, expected))

    def _name(self, sector: int, cuts: int) -> str:
        """Name a stage of the search by all that decides it."""
        space = self.operators.space_of(sector)
        layout = space.basis.group, space.sector, space.is_complex, space.dtype.str, space.size
        text = repr((sorted(self.operators.terms.terms.items()), layout, self.accuracy, self.cuts[:cuts]))
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def _save(self, sector: int, found: _Found, started: float) -> None:
        if time.monotonic() > started + _WORTH_SAVING_SECONDS:
            self._shelf.save(self._name(sector, found.cuts), found.saved())

    def _restored(self, sector: int, cuts: int) -> _Found | None:
        saved = self._shelf.load(self._name(sector, cuts))
        return _Found.restored(cuts, saved) if saved else None


def _bytes_of(found: _Found) -> int:
    return found.subspace.vectors.nbytes if found.subspace else 0
