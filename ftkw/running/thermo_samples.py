"""The samples of `ftkw thermo`: their Lanczos runs, and what they estimate at each temperature."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.thermodynamics import Densities, exact_advice, magnetic, thermal
from ftkw.blocks.kinds import basis_for
from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.moment import state_moments
from ftkw.method.thermodynamics import FieldStep, TypicalStates, field_steps
from ftkw.planning.budget import PROGRAM_BYTES
from ftkw.planning.symmetries import symmetry_for
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.running.thermo_states import Solved, StateSearch
from ftkw.statistics.diagnostics import Diagnostics, thermodynamic_diagnostics
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.moments import StateMoments
from ftkw.statistics.quadrature import Quadrature, steps_for
from ftkw.statistics.strata import Draw, draws_of
from ftkw.symmetry.sampling import GroupSize

_MOST_STEPS, _SHORT_RUN = 10_000, 1000


@dataclass(frozen=True)
class ThermoEstimates:
    """What the samples 0 to `samples` - 1 give. The lists are [temperature]."""

    samples: int
    thermals: list[Estimate]
    magnetics: list[list[Estimate]]  # [temperature][direction]
    diagnostics: list[Diagnostics]
    sampled_shares: list[float]  # of Z, beside the exact states


class _Series:
    """The runs of every sample under some Hamiltonians that share their random vectors, down to one temperature."""

    def __init__(
        self, states: TypicalStates, hamiltonians: Sequence[PauliSum], beta: float, solved: Solved | None
    ) -> None:
        self.states, self.walk = replace(states, low=solved.low if solved else None), states.basis.walk
        self.hamiltonians, self.beta, self.solved = hamiltonians, min(beta, solved.frozen) if solved else beta, solved
        self.quadratures: list[list[Quadrature]] = [[] for _ in hamiltonians]  # [Hamiltonian][sample]

    def draws(self, samples: int) -> list[Draw]:
        return draws_of(self.walk, [(self.states.seed, sample) for sample in range(samples)])

    def densities(self) -> list[Densities]:
        exact = self.solved.states.density(self.states.basis.multiplets.log2_states) if self.solved else None
        return [Densities(quadratures, exact) for quadratures in self.quadratures]


class _Direction(NamedTuple):
    """What gives the magnetisation and the susceptibility along one direction."""

    fields: list[FieldStep]
    series: list[_Series]  # for each of those
    moments: StateMoments | None


class ThermoSamples:
    """Sample n is a run under H and under each of its neighbours in the field. It depends on n and the seed alone."""

    def __init__(
        self, search: StateSearch, columns: ThermoColumns, sectors: bool | int, aim: float | None, remedy: str
    ) -> None:
        """Find the exact states and lay out the runs, or refuse with the `remedy` if they exceed the budget."""
        job, budget, betas, hamiltonian = search.job, search.budget, columns.betas, search.job.magnet.hamiltonian
        self.columns, self.count, self._job, self._sectors = columns, 0, job, sectors
        self._log2_states = job.magnet.cluster.multiplets.log2_states
        plain = self._typical_states([hamiltonian], job.single)
        budget.require(sum(plain.bytes_needed()), job, remedy)
        runs, is_too_cold = 1 + 3 * len(columns.directions), lanczos_steps(job, betas.max()) > _MOST_STEPS
        solved = search.chosen(plain.operators(hamiltonian), betas, aim, runs, is_too_cold)
        self._series, self.exact_states = (
            [_Series(plain, [hamiltonian], betas.max(), solved)],
            solved.states if solved else None,
        )
        if (steps := lanczos_steps(job, self._series[0].beta)) > _MOST_STEPS:
            raise too_cold_for_samples(job, max(columns.temperatures, key=job.magnet.units.beta))
        self._directions = [self._direction(search, job.magnet.moment(along)) for along in columns.directions]
        self.fields = [field for direction in self._directions for field in direction.fields]
        self._series += [series for direction in self._directions for series in direction.series]
        self._censuses = {series.walk.group: series.solved.census for series in self._series if series.solved}
        self.walk = self._series[0].walk
        self.most_sectors = max(series.walk.count for series in self._series)
        self.largest_order = max(series.walk.group.order for series in self._series)
        self.runs_each = sum(len(series.hamiltonians) for series in self._series)

        vector_bytes, stored_bytes = zip(*(series.states.bytes_needed() for series in self._series), strict=True)
        run_bytes = max(vector_bytes) + 16 * int(steps) ** 2
        budget.require(run_bytes + sum(stored_bytes), job, remedy)
        # Half of the spare memory is for runs side by side, and half for the samples' quadratures and replicas.
        half = (budget.size - PROGRAM_BYTES - run_bytes - sum(stored_bytes)) // 2
        sample_bytes = (self.runs_each + 6) * (16 * int(steps) + 500) + 8 * 32 * len(betas)
        self._most_at_once = 1 + half // (run_bytes + max(stored_bytes))
        self.most = min(limits.SAMPLES, half // sample_bytes)

    def _typical_states(self, hamiltonians: Sequence[PauliSum], is_single: bool) -> TypicalStates:
        job, cluster = self._job, self._job.magnet.cluster
        basis = basis_for(
            hamiltonians, is_single, symmetry_for(self._sectors, hamiltonians, cluster), cluster.multiplets
        )
        return TypicalStates(basis, job.given.sampling.seed, job.tailors)

    def _direction(self, search: StateSearch, moment: PauliSum) -> _Direction:
        """The differences between fields need double precision, and sectors that the moment keeps."""
        hamiltonian, betas = self._job.magnet.hamiltonian, self.columns.betas
        if not self.exact_states:
            fields = field_steps(hamiltonian, moment, betas)
            series = [
                _Series(self._typical_states(f.hamiltonians, False), f.hamiltonians, betas[f.temperatures].max(), None)
                for f in fields
            ]
            return _Direction(fields, series, None)
        states = self._typical_states([hamiltonian, hamiltonian - moment], False)
        solved = search.counted(states.operators(hamiltonian), self.exact_states.count, [states.basis(moment)])
        assert solved
        fields = field_steps(hamiltonian, moment, betas, solved.frozen)
        series = [_Series(states, f.hamiltonians, betas[f.temperatures].max(), solved) for f in fields]
        return _Direction(fields, series, state_moments(solved.low, solved.states, states.basis(moment), search.pool))

    def extend(self, count: int, pool: ThreadPool, show: Callable[[int], None]) -> None:
        """Run the samples up to `count`, and call show(runs so far) from one thread at a time."""
        runs, lock = self.count * self.runs_each, threading.Lock()

        def after_each() -> None:
            nonlocal runs
            with lock:
                runs += 1
                show(runs)

        for series in self._series:
            states, walk = series.states, series.walk
            for hamiltonian, quadratures in zip(series.hamiltonians, series.quadratures, strict=True):
                samples = range(self.count, count)
                quadratures += states.densities(hamiltonian, samples, series.beta, pool, self._most_at_once, after_each)
            if walk.group not in self._censuses:  # It tells what the sectors weigh that the samples do not reach.
                self._censuses[walk.group] = states.census(series.hamiltonians[-1], pool) if count < walk.count else []
        self.count = count

    def estimates(self) -> ThermoEstimates:
        """Return what all samples so far give."""
        betas, plain = self.columns.betas, self._series[0]
        (densities,), draws = plain.densities(), plain.draws(self.count)
        thermals = [thermal(densities, self._log2_states, beta, draws) for beta in betas]
        by_direction = [self._magnetic(direction) for direction in self._directions]
        magnetics = [[estimates[t] for estimates in by_direction] for t in range(len(betas))]
        draws_by_group = {series.walk.group: series.draws(self.count) for series in self._series}
        sampled = [densities.sampled(beta, self._log2_states, self.count) for beta in betas]
        diagnostics = [
            self._diagnostics(draws_by_group, beta, *pair) for beta, pair in zip(betas, sampled, strict=True)
        ]
        return ThermoEstimates(self.count, thermals, magnetics, diagnostics, [share for share, _ in sampled])

    def _magnetic(self, direction: _Direction) -> list[Estimate]:
        """Return M and chi at each temperature. No field polarises at T = inf, and the coldest need no samples."""
        betas, moments = self.columns.betas, direction.moments
        estimates: dict[int, Estimate] = {}
        for field, series in zip(direction.fields, direction.series, strict=True):
            by_field, draws = series.densities(), series.draws(self.count)
            estimates |= {t: magnetic(by_field, field.step, betas[t], draws, moments) for t in field.temperatures}
        for t, beta in enumerate(betas):
            if t not in estimates:
                value = np.array(moments.moment_and_susceptibility(beta) if moments and beta else [0.0, 0.0])
                estimates[t] = Estimate(value, np.tile(value, (self.count, 1)) if 0 < beta < math.inf else None)
        return [estimates[t] for t in range(len(betas))]

    def _diagnostics(
        self, draws_by_group: dict[GroupSize, list[Draw]], beta: float, share: float, purity: float
    ) -> Diagnostics:
        """Return each kind of doubt at its worst, since a field may leave a smaller group than H has."""
        return Diagnostics.worst(
            thermodynamic_diagnostics(draws, self._censuses, purity, beta, share=share)
            for draws in draws_by_group.values()
        )


def lanczos_steps(job: Job, beta: float) -> float:
    """Return a bound on the steps that samples need for this 1/T."""
    magnet = job.magnet
    return (
        beta
        if math.isinf(beta)
        else steps_for(beta, 2 * magnet.hamiltonian.bound, magnet.cluster.multiplets.log2_states)
    )


def too_cold_for_samples(job: Job, temperature: float) -> InputError:
    """Return the refusal of a temperature that needs exact states, where there are none."""
    log2_states, powers = job.magnet.cluster.multiplets.log2_states, (10.0**power for power in range(-12, 12))
    low = next((t for t in powers if lanczos_steps(job, job.magnet.units.beta(t)) <= _SHORT_RUN), math.inf)
    reason, remedy = "the ground level has too many states to solve", "Give"
    if job.given.solver.exact_states == 0:
        reason, remedy = "solver.exact_states is 0", "Remove that, or give"
    return InputError(
        f"-T {temperature:g}: typical states cannot go that low, and {reason}. {remedy} a low T above 0, like "
        f"-T {low:g}; well below the gap it gives the ground state." + exact_advice(log2_states)
    )
