"""The samples of `ftkw thermo` for one H, with M and chi from the differences between nearby fields."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.thermodynamics import magnetic, thermal, with_reversed
from ftkw.blocks.kinds import basis_for
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.moment import state_moments
from ftkw.method.thermodynamics import FieldStep, TypicalStates, field_steps
from ftkw.planning.symmetries import symmetry_for
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.running.thermo_series import Samples, Series, ThermoEstimates, is_too_cold, too_cold_for_samples
from ftkw.running.thermo_states import StateSearch
from ftkw.statistics.diagnostics import Diagnostics, thermodynamic_diagnostics
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.moments import StateMoments
from ftkw.statistics.strata import Draw
from ftkw.storage.description import describe_sectors, describe_states
from ftkw.symmetry.conserved import is_even_in_time, reversed_in_time
from ftkw.symmetry.sampling import GroupSize


def signed_hamiltonians(hamiltonian: PauliSum, columns: ThermoColumns) -> list[PauliSum]:
    """Return H, and its reverse in time if its field is so weak that M is below its own fluctuation at some T."""
    reverse, warmest = reversed_in_time(hamiltonian), columns.betas[columns.betas > 0].min(initial=math.inf)
    field = (hamiltonian - reverse).deviation / 2
    return [hamiltonian, reverse] if columns.directions and field and warmest * field < 1 else [hamiltonian]


class _Direction(NamedTuple):
    """What gives the magnetisation and the susceptibility along one direction."""

    fields: list[FieldStep]
    series: list[Series]  # for each of those
    moments: StateMoments | None


class ThermoSamples(Samples):
    """Sample n is a run under H and under each of its neighbours in the field."""

    def __init__(
        self, search: StateSearch, columns: ThermoColumns, sectors: bool | int, aim: float | None, remedy: str
    ) -> None:
        """Find the exact states and lay out the runs, or refuse with the `remedy` if they exceed the budget."""
        job, budget, betas, hamiltonian = search.job, search.budget, columns.betas, search.job.magnet.hamiltonian
        super().__init__(job, columns.temperatures, bool(columns.directions))
        self._sectors, self._log2_states = sectors, job.magnet.cluster.multiplets.log2_states
        self._is_even = is_even_in_time(hamiltonian)
        plain = self._typical_states([hamiltonian], job.single)
        budget.require(sum(plain.bytes_needed()), job, remedy)
        signs = signed_hamiltonians(hamiltonian, columns)
        runs = 1 + 3 * len(signs) * len(columns.directions)
        solved = search.chosen(plain.operators(hamiltonian), betas, aim, runs, is_too_cold(job, betas.max()))
        self._series = [Series(plain, [hamiltonian], betas.max(), solved)]
        self._exact_states = solved.states if solved else None
        if is_too_cold(job, self._series[0].beta):
            raise too_cold_for_samples(job, max(columns.temperatures, key=job.magnet.units.beta))
        self._directions = [self._direction(search, signs, job.magnet.moment(along)) for along in columns.directions]
        self._series += [series for signed in self._directions for direction in signed for series in direction.series]
        self._censuses = {series.walk.group: series.solved.census for series in self._series if series.solved}
        self.lay_out(self._series, budget, remedy)

    @property
    def description(self) -> list[str]:
        walk, lines = self._series[0].walk, []
        if self._job.given.sampling.sectors or walk.count > 1:
            lines.append(f"sectors   {describe_sectors(walk, self._job.magnet.cluster.multiplets.states)}")
        if self._exact_states:
            lines.append(f"states    {describe_states(self._exact_states)}")
        return lines

    def field_step(self, row: int) -> float:
        fields = (field for signed in self._directions for field in signed[0].fields)
        return min((field.step for field in fields if row in field.temperatures), default=math.inf)

    def keys_for(self, count: int) -> str:
        keys, given = f"samples = {count}", self._job.given
        if (order := max(series.walk.group.order for series in self._series)) > 1 and given.sampling.sectors is None:
            keys += f" and sectors = {order}"
        if self._exact_states and given.solver.exact_states is None:
            keys += f" and exact_states = {self._exact_states.count}"
        return keys

    def _typical_states(self, hamiltonians: Sequence[PauliSum], is_single: bool) -> TypicalStates:
        job, cluster = self._job, self._job.magnet.cluster
        basis = basis_for(
            hamiltonians, is_single, symmetry_for(self._sectors, hamiltonians, cluster), cluster.multiplets
        )
        return TypicalStates(basis, job.given.sampling.seed, job.tailors)

    def _direction(self, search: StateSearch, signs: Sequence[PauliSum], moment: PauliSum) -> list[_Direction]:
        """Prepare one direction for H and perhaps its reverse, which share their random vectors.

        The differences between fields need double precision, and sectors that the moment keeps.
        """
        betas, directions = self.betas, []
        if not self._exact_states:
            bases = [self._typical_states(f.hamiltonians, False) for f in field_steps(signs[0], moment, betas)]
            for fields in (field_steps(hamiltonian, moment, betas) for hamiltonian in signs):
                pairs = zip(bases, fields, strict=True)
                series = [Series(states, f.hamiltonians, betas[f.temperatures].max(), None) for states, f in pairs]
                directions.append(_Direction(fields, series, None))
            return directions
        states = self._typical_states([signs[0], signs[0] - moment], False)
        for hamiltonian in signs:
            solved = search.counted(states.operators(hamiltonian), self._exact_states.count, [states.basis(moment)])
            assert solved
            fields = field_steps(hamiltonian, moment, betas, solved.frozen)
            series = [Series(states, f.hamiltonians, betas[f.temperatures].max(), solved) for f in fields]
            moments = state_moments(solved.low, solved.states, states.basis(moment), search.pool)
            directions.append(_Direction(fields, series, moments))
        return directions

    def extend(self, count: int, pool: ThreadPool, show: Callable[[int], None]) -> None:
        self.run(self._series, count, pool, show)
        for series in self._series:
            if (
                series.walk.group not in self._censuses
            ):  # It tells what the sectors weigh that the samples do not reach.
                is_partial = count < series.walk.count
                self._censuses[series.walk.group] = (
                    series.states.census(series.hamiltonians[-1], pool) if is_partial else []
                )

    def estimates(self) -> ThermoEstimates:
        betas, plain = self.betas, self._series[0]
        (densities,), draws = plain.densities(), plain.draws(self.count)
        thermals = [thermal(densities, self._log2_states, beta, draws) for beta in betas]
        by_direction = [self._without_own_moment(signed) for signed in self._directions]
        magnetics = [[estimates[t] for estimates in by_direction] for t in range(len(betas))]
        draws_by_group = {series.walk.group: series.draws(self.count) for series in self._series}
        sampled = [densities.sampled(beta, self._log2_states, self.count) for beta in betas]
        diagnostics = [
            self._diagnostics(draws_by_group, beta, *pair) for beta, pair in zip(betas, sampled, strict=True)
        ]
        return ThermoEstimates(self.count, thermals, magnetics, diagnostics, [share for share, _ in sampled])

    def _without_own_moment(self, signed: Sequence[_Direction]) -> list[Estimate]:
        """Return M and chi at each temperature. An H without a field is its own reverse."""
        direct = self._magnetic(signed[0])
        if len(signed) == 1 and not self._is_even:
            return direct
        return list(map(with_reversed, direct, self._magnetic(signed[1]) if len(signed) > 1 else direct))

    def _magnetic(self, direction: _Direction) -> list[Estimate]:
        """Return M and chi at each temperature. No field polarises at T = inf, and the coldest need no samples."""
        betas, moments = self.betas, direction.moments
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
