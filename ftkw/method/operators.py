"""H and the operators that are measured: as Pauli sums in a basis, and as kernels on the vectors of one sector."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import Basis, Block, Operator
from ftkw.blocks.kinds import basis_for
from ftkw.kernels.dense_products import project_out
from ftkw.kernels.threads import ThreadPool
from ftkw.symmetry.detection import Symmetry
from ftkw.symmetry.probes import Channel, reduce_with_chi
from ftkw.symmetry.sources import Probes, Reduction


@dataclass(frozen=True)
class Operators:
    """The operators of a job, written in its basis."""

    basis: Basis
    terms: PauliSum  # H
    solved: Probes
    observables: Sequence[PauliSum]
    tailors: bool = True  # whether a large H gets a kernel of its own

    @staticmethod
    def of(
        hamiltonian: PauliSum,
        channels: Sequence[Channel] = (),
        observables: Sequence[PauliSum] = (),
        single: bool = False,
        symmetry: Symmetry | None = None,
        basis: Basis | None = None,
        reduction: Reduction | None = None,
        multiplets: Multiplets | None = None,
    ) -> Operators:
        """Write the operators in the sectors of `symmetry` if there is one, or in a `basis` that others share.

        The channels are reduced to the fewest probes that give them. Without a basis, spins above 1/2 need their
        `multiplets`.
        """
        basis = basis or basis_for([hamiltonian], single, symmetry, multiplets)
        terms, measured = basis(hamiltonian), [basis(observable) for observable in observables]
        if group := basis.group:  # Only the invariant part has a trace.
            measured = [group.invariant_part(observable) for observable in measured]
        pairs = [[(basis(a), basis(b)) for a, b in channel] for channel in channels]
        sources, mixing, chi_mixing = reduce_with_chi(terms, pairs, group)
        plain = Probes.alone(sources, np.array([mixing, *chi_mixing]))
        return Operators(basis, terms, reduction(plain, basis, terms.is_real, group) if reduction else plain, measured)

    def bare(self) -> Operators:
        """Leave out the probes, which could make the vectors complex."""
        return replace(self, solved=Probes.alone([], np.zeros((3, 0, 0))))

    @property
    def probes(self) -> Sequence[PauliSum]:
        return self.solved.sources

    @property
    def mixing(self) -> np.ndarray:
        """The matrix [channel, column] that turns the solved spectra into the job's channels."""
        return self.solved.mixing[0]

    @cached_property
    def columns(self) -> list[slice]:
        """For each probe, the columns of the mixing that it gives: its own, and one for each partner."""
        ends = itertools.accumulate((1 + len(partners) for partners in self.solved.partners), initial=0)
        return list(itertools.starmap(slice, itertools.pairwise(ends)))

    @cached_property
    def _needs_complex(self) -> bool:
        """Whether the probes need complex vectors. In the whole space of a real H, only those with partners can."""
        operators = itertools.chain(self.probes, *self.solved.partners)
        return bool(self.basis.group or self.solved.is_shared) and not all(each.is_real for each in operators)

    def space_of(self, sector: int, mirrored: bool = False) -> Block:
        return self.basis.block(sector, self._needs_complex, mirrored)

    @cached_property
    def sizes(self) -> list[int]:
        """The length of each sector's vectors."""
        return [self.space_of(sector).size for sector in range(self.basis.walk.count)]

    @cached_property
    def space(self) -> Block:
        """The block with the longest vectors."""
        return self.space_of(int(np.argmax(self.sizes)))

    @cached_property
    def hamiltonian(self) -> Operator:
        """H on the longest vectors."""
        return self.hamiltonian_on(self.space)

    def hamiltonian_on(self, block: Block) -> Operator:
        return block.operator(self.terms, often=self.tailors)

    @cached_property
    def adjoints(self) -> list[list[PauliSum | None]]:
        """For each probe, its adjoint and those of its partners. None stands for a partner that is i times the last."""
        adjoints = []
        for probe, partners in zip(self.probes, self.solved.partners, strict=True):
            later = [None if a == last * 1j else a.adjoint() for last, a in itertools.pairwise([probe, *partners])]
            adjoints.append([probe.adjoint(), *later])
        return adjoints

    @cached_property
    def hermitian_terms(self) -> list[tuple[int, complex, PauliSum]]:
        """Each observable as O = P + i Q with Hermitian P and Q, in triples (its number, 1 or i, P or Q)."""
        triples = []
        for number, observable in enumerate(self.observables):
            for factor in (1 + 0j, 1j):
                turned = observable * (1 / factor)
                hermitian = (turned + turned.adjoint()) * 0.5
                if self.basis.is_real:  # An imaginary Hermitian matrix has no trace with a function of a real H.
                    hermitian = hermitian.real
                if hermitian.terms:
                    triples.append((number, factor, hermitian))
        return triples


class Probe(NamedTuple):
    """The kernels for <...| A^+ f(H) B |...>, where A is the probe B itself or one of its partners."""

    forward: Operator  # B
    adjoints: list[Operator | None]  # B^+, then each A^+; None stands for -i times the one before
    hamiltonian: Operator  # in the sector to which B leads

    @property
    def adjoint(self) -> Operator:
        assert self.adjoints[0]
        return self.adjoints[0]

    @property
    def scales(self) -> np.ndarray:
        """The scale of each adjoint."""
        pairs = itertools.pairwise([None, *self.adjoints])
        return np.array([(adjoint or before or self.adjoint).scale for before, adjoint in pairs])

    def measure(self, apply: Callable[[Operator, np.ndarray], object], out: np.ndarray) -> None:
        """Fill out[k] for each adjoint k. Those that have a kernel are left to apply(adjoint, out[k])."""
        for k, adjoint in enumerate(self.adjoints):
            if adjoint:
                apply(adjoint, out[k])
            else:
                before, turned = out[k - 1 : k + 1].view(np.result_type(out.dtype, np.complex64))
                np.multiply(before, -1j, out=turned)


class SectorKernels:
    """The operators, ready to act on the vectors of one sector."""

    def __init__(self, operators: Operators, sector: int, mirrored: bool = False) -> None:
        self.operators, self.space = operators, operators.space_of(sector, mirrored)
        self.hamiltonian = operators.hamiltonian_on(self.space)
        # A normalised random vector of this sector, drawn like any other, estimates Tr / 2^N with this factor.
        self.weight = float(operators.basis.shares[sector]) * operators.basis.walk.count
        self.left_out = self.space.vectors(0)  # the exact states, which its random vectors lack
        self.floor = -math.inf  # Those vectors have no energy below this.

    def measuring(self, operators: Operators) -> SectorKernels:
        """Return the kernels of the same vectors with other probes and observables."""
        kernels = copy.copy(self)
        kernels.operators = operators
        vars(kernels).pop("probes", None)
        return kernels

    def without(self, states: np.ndarray, floor: float) -> SectorKernels:
        """Return the kernels for the rest of the sector, beside all its eigenstates up to the energy `floor`."""
        kernels = copy.copy(self)
        kernels.left_out, kernels.floor = states, floor
        kernels.weight *= 1 - len(states) / self.space.states
        return kernels

    def randomise(self, out: np.ndarray, key: Sequence[int], pool: ThreadPool) -> None:
        """Draw a Gaussian random vector that is orthogonal to the states that are left out."""
        self.space.randomise(out, key, pool)
        self.project(out, pool)

    def project(self, vector: np.ndarray, pool: ThreadPool) -> None:
        """Remove the states that are left out from a vector."""
        if len(self.left_out):
            project_out(self.left_out.view(self.space.amplitude_type), vector.view(self.space.amplitude_type), pool)

    def probe(self, number: int) -> Probe:
        forward = self.space.operator(self.operators.probes[number])
        target = forward.space
        adjoints = [None if terms is None else target.operator(terms) for terms in self.operators.adjoints[number]]
        return Probe(forward, adjoints, self.operators.hamiltonian_on(target))

    @cached_property
    def probes(self) -> list[Probe]:
        return [self.probe(number) for number in range(len(self.operators.probes))]

    def expectations(
        self,
        left: Callable[[np.ndarray], np.ndarray],
        right: Callable[[], np.ndarray],
        pair: np.ndarray,
        pool: ThreadPool,
        energies: np.ndarray,
    ) -> np.ndarray:
        """Return values[m, 0, O] = <u_m| O |right> and values[m, 1, O] = <u_m| (H - E_m) O |right>.

        left(v) gives the real parts of all <u_m|v>. With the shells' mean `energies` as E_m, the second value is the
        covariance of O and H within a shell. If one of those energies is NaN, they are measured here. Otherwise right()
        may return its vector in pair[1].
        """
        values = np.zeros((len(energies), 2, len(self.operators.observables)), complex)

        def overlaps(vector: np.ndarray) -> np.ndarray:
            """Return <u_m|vector> and <u_m|H|vector> as two columns."""
            self.hamiltonian.apply(vector, pair[1], pool, a=self.hamiltonian.scale)
            return np.column_stack([left(vector), left(pair[1])])

        if triples := self.operators.hermitian_terms:
            if np.isnan(energies).any():
                norm, energy = overlaps(right()).T
                energies = energy / norm
            for number, factor, terms in triples:
                operator = self.space.operator(terms)
                operator.apply(right(), pair[0], pool)
                values[..., number] += factor * operator.scale * overlaps(pair[0])
            values[:, 1] -= energies[:, None] * values[:, 0]
        return values

    def expectations_in(self, left: np.ndarray, right: np.ndarray, pair: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Return the `expectations` for the whole vectors u_m = left[m]."""

        def overlaps(vector: np.ndarray) -> np.ndarray:
            return np.array([self.space.dot(state, vector, pool) for state in left])

        return self.expectations(overlaps, lambda: right, pair, pool, np.full(len(left), np.nan))
