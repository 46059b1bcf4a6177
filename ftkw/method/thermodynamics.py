"""The Lanczos runs behind thermodynamics, which are those of the finite-temperature Lanczos method.

A short run from a random vector gives a quadrature for the density of states, and with it Z = Tr exp(-H/T). The
magnetisation and the susceptibility are the first and second derivative of T ln Z by the field. They are taken as
differences between three nearby fields, which is right even where the moment does not commute with H.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.blocks.block import Basis
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.moment import WithinTheRest
from ftkw.method.low_states.search import LowStates
from ftkw.method.operators import Operators, SectorKernels
from ftkw.method.typical import census, quadrature
from ftkw.statistics.quadrature import Quadrature

# At the lowest temperature that it serves, a field step changes the logarithm of no Boltzmann factor by more than this.
# That keeps the error of the differences below 1e-4.
_LARGEST_TILT = 0.015
_TEMPERATURE_RATIO = 30.0  # Up to so many times that temperature, their rounding stays below 1e-4 too.


@dataclass(frozen=True)
class FieldStep:
    """H at the fields -step, 0 and +step beside its own, for the differences at some of the temperatures."""

    step: float
    hamiltonians: list[PauliSum]
    temperatures: list[int]  # as places in the list of all


def field_steps(
    hamiltonian: PauliSum, moment: PauliSum, betas: np.ndarray, frozen: float = math.inf
) -> list[FieldStep]:
    """Return steps along one moment, so that each 1/T below `frozen` has one that is small enough, and large enough."""
    steps, is_left = [], (betas > 0) & (betas < frozen)
    while is_left.any():
        coldest = betas[is_left].max()
        is_served = is_left & (betas >= coldest / _TEMPERATURE_RATIO)
        step = _LARGEST_TILT / (coldest * moment.bound or 1)
        hamiltonians = [hamiltonian - moment * step * sign for sign in (-1, 0, 1)]
        steps.append(FieldStep(step, hamiltonians, np.flatnonzero(is_served).tolist()))
        is_left &= ~is_served
    return steps


@dataclass(frozen=True)
class TypicalStates:
    """The random vectors of one seed in one basis. Hamiltonians that share the basis see the very same states."""

    basis: Basis
    seed: int
    tailors: bool  # whether a large H gets a kernel of its own
    low: LowStates | None = None  # the exact states of one H, which the random vectors leave out

    def bytes_needed(self) -> tuple[int, int]:
        """Return the bytes of the two vectors of a Lanczos run, and those that the basis keeps between runs."""
        longest = max(self.basis.block(sector).vector_bytes for sector in range(self.basis.walk.count))
        return 2 * longest, self.basis.stored_bytes(0)

    def densities(
        self,
        hamiltonian: PauliSum,
        samples: range,
        beta: float,
        pool: ThreadPool,
        most_at_once: int,
        after_each: Callable[[], None],
    ) -> list[Quadrature]:
        """Return each sample's estimate of the density of states, good down to the temperature 1 / beta.

        Samples whose vectors are too short to keep all threads busy run side by side, and call `after_each` from there.
        """
        operators, densities = self.operators(hamiltonian), {}
        sectors = {sample: self.basis.walk.sector(self.seed, sample) for sample in samples}

        is_conserved = not self.low or operators.terms.commutes_with(self.low.operators.terms)

        def run(sample: int, _: int, threads: ThreadPool) -> None:
            if (kernels := self._kernels(operators, is_conserved, sectors[sample], threads)).weight:
                densities[sample] = quadrature(kernels, (self.seed, sample, 0), beta, threads)
            else:  # All states of its sector are exact ones.
                densities[sample] = Quadrature(np.array([kernels.floor]), np.zeros(1), True)
            after_each()

        workers = most_at_once if self.basis.block(0).useful_threads < pool.threads else 1
        pool.for_each(run, sorted(samples, key=sectors.__getitem__), workers)  # a sector's tables are then built once
        return [densities[sample] for sample in samples]

    def _kernels(self, operators: Operators, keeps_the_rest: bool, sector: int, pool: ThreadPool) -> SectorKernels:
        """Return the kernels of a sample. A field that mixes the rest with the exact states acts within the rest."""
        kernels = SectorKernels(operators, sector)
        if not self.low:
            return kernels
        kernels = self.low.rest_of(self.basis.sectors[sector], kernels.weight, pool)
        kernels.floor -= (operators.terms - self.low.operators.terms).bound
        hamiltonian = operators.hamiltonian_on(kernels.space)
        kernels.hamiltonian = hamiltonian if keeps_the_rest else WithinTheRest(kernels, hamiltonian)
        return kernels

    def census(self, hamiltonian: PauliSum, pool: ThreadPool) -> list[Quadrature]:
        """Return a coarse density of states for every sector."""
        return census(self.operators(hamiltonian), pool)

    def operators(self, hamiltonian: PauliSum) -> Operators:
        return replace(Operators.of(hamiltonian, basis=self.basis), tailors=self.tailors)
