"""The samples of `ftkw thermo` in fields that commute with H. They are taken for each value of S^z apart.

A value with few states is diagonalised in a basis of its own. Each other one has its own exact states and random
vectors. No run knows of the field, so all fields of a sweep share them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from ftkw.algebra.rotation import rotated
from ftkw.analysis.field_weights import Component, InFields, in_fields, influences
from ftkw.analysis.thermodynamics import Densities
from ftkw.blocks.component import ComponentBasis
from ftkw.blocks.kinds import basis_for
from ftkw.kernels.threads import ThreadPool
from ftkw.method.exact.spin_blocks import SpinBlocks
from ftkw.method.low_states.search import equal_within
from ftkw.method.thermodynamics import TypicalStates
from ftkw.method.typical import census
from ftkw.planning.symmetries import component_symmetry
from ftkw.planning.zeeman import CommutingField
from ftkw.running.thermo_series import Samples, Series, ThermoEstimates, is_too_cold, too_cold_for_samples
from ftkw.running.thermo_states import StateSearch
from ftkw.statistics.diagnostics import Diagnostics, thermodynamic_diagnostics
from ftkw.statistics.exact_states import EQUAL
from ftkw.statistics.quadrature import Quadrature, summed
from ftkw.symmetry.conserved import frame_about

FEW_STATES = 1500  # in a sector; diagonalising them takes a fraction of a second
_TOO_FEW_TO_SAMPLE = 4  # These are diagonalised even if the input wants no exact states.
_NEGLIGIBLE = 0.01  # of the aim: a value of S^z whose samples have less influence gets no more of them


@dataclass
class _Sampled:
    """One value of S^z that is sampled."""

    moments: tuple[float, ...]
    series: Series
    census: Sequence[Quadrature]
    rests: bool = False

    @property
    def count(self) -> int:
        return len(self.series.quadratures[0])

    @property
    def component(self) -> Component:
        return Component(self.moments, self.series.densities()[0], self.series.draws(self.count))


def sampled_lowerings(blocks: SpinBlocks, wants_exact_states: bool) -> list[int]:
    """Return those values of S^z that are not diagonalised."""
    most = FEW_STATES if wants_exact_states else _TOO_FEW_TO_SAMPLE
    return [lowerings for lowerings in blocks.lowerings if blocks.size_of(lowerings) > most]


class ComponentSamples(Samples):
    """Sample n is a run in each value of S^z. The rows of its estimates are all temperatures for each field in turn."""

    def __init__(
        self,
        search: StateSearch,
        field: CommutingField,
        temperatures: Sequence[float],
        names: Sequence[str],
        sectors: bool | int,
        aim: float | None,
    ) -> None:
        """Diagonalise what is small, and find the exact states of the rest. The `names` are those of the fields."""
        job, spins = search.job, search.job.magnet.cluster.multiplets
        super().__init__(job, list(temperatures) * len(names), has_moment=True)
        self._field, self._names, self._aim, self._betas = field, names, aim, self.betas[: len(temperatures)]
        self._log2_states, self._equal = (
            spins.log2_states,
            EQUAL * (field.hamiltonian.bound + abs(field.strengths).max() * field.factor * spins.bits),
        )
        blocks = SpinBlocks(field.hamiltonian, job.magnet.cluster, field.axis)
        lowerings = sampled_lowerings(blocks, job.given.solver.exact_states != 0)
        self._exact = [
            Component(blocks.moments(n, field.factor), Densities([blocks.density(n)]), None)
            for n in blocks.lowerings
            if n not in lowerings
        ]
        self._sampled: list[_Sampled] = []
        self._last: list[InFields] = []  # the last estimates
        self.is_exact = not lowerings
        if lowerings:
            self._prepare(
                replace(search, bases=len(lowerings)), {n: blocks.moments(n, field.factor) for n in lowerings}, sectors
            )

    def _prepare(self, search: StateSearch, moments: dict[int, tuple[float, ...]], sectors: bool | int) -> None:
        job, cluster, aim = search.job, search.job.magnet.cluster, self._aim
        hamiltonian = rotated(self._field.hamiltonian, frame_about(self._field.axis))
        symmetry = component_symmetry(sectors, hamiltonian, cluster)
        search.budget.require(8 * cluster.multiplets.states // (symmetry.group.order if symmetry else 1), job)
        whole = basis_for([hamiltonian], job.single, symmetry, cluster.multiplets)
        each = [TypicalStates(ComponentBasis(whole, n), job.given.sampling.seed, job.tailors) for n in moments]
        search.budget.require(sum(each[-1].bytes_needed()), job)
        aims: Sequence[float | None] = [None] * len(each)
        if aim:  # A value of S^z that never has much weight needs few exact states.
            coarse = [summed(census(states.operators(hamiltonian), search.pool, is_hasty=True)) for states in each]
            guessed = [Component(m, Densities([q]), []) for m, q in zip(moments.values(), coarse, strict=True)]
            stakes = influences(self._in_fields(guessed), self._betas)
            aims = (aim / stakes[: len(each)].clip(1e-30, 1)).tolist()
        needs_any = is_too_cold(job, self._betas.max())
        for states, own_moments, own_aim in zip(each, moments.values(), aims, strict=True):
            operators = states.operators(hamiltonian)
            solved = search.chosen(operators, self._betas, own_aim, 2, needs_any)
            series = Series(states, [hamiltonian], self._betas.max(), solved)
            if is_too_cold(job, series.beta):
                raise too_cold_for_samples(job, max(self.temperatures, key=job.magnet.units.beta))
            self._sampled.append(_Sampled(own_moments, series, solved.census if solved else []))
            self._equal = max(self._equal, 10 * equal_within(operators))
        self.lay_out([each.series for each in self._sampled], search.budget, "choose a smaller cluster")

    @staticmethod
    def _kept(stored_bytes: Sequence[int]) -> int:
        return max(stored_bytes)  # All values of S^z share one basis.

    @property
    def description(self) -> list[str]:
        exact, sampled = (sum(len(each.moments) for each in kind) for kind in (self._exact, self._sampled))
        lines = [f"field     it reweights {exact + sampled} values of the conserved spin; {exact} are diagonalised"]
        if count := sum(
            len(each.moments) * each.series.solved.states.count for each in self._sampled if each.series.solved
        ):
            lines.append(f"states    {count} exact in the other values")
        return lines

    def place_of(self, row: int) -> str:
        name = self._names[row // len(self._betas)]
        return super().place_of(row) + (f" and {name}" if name else "")

    def extend(self, count: int, pool: ThreadPool, show: Callable[[int], None]) -> None:
        if self._aim and self._last:
            for each, influence in zip(self._sampled, influences(self._last, self._betas), strict=False):
                each.rests |= influence < _NEGLIGIBLE * self._aim and each.count >= each.series.walk.count
            self._sampled[-1].rests &= not all(each.rests for each in self._sampled)
        active = [each for each in self._sampled if not each.rests]
        self.runs_each = len(active)
        self.run([each.series for each in active], count, pool, show)
        for each in active:  # It tells what the sectors weigh that the samples do not reach.
            if not each.census and count < each.series.walk.count:
                each.census = each.series.states.census(each.series.hamiltonians[0], pool)

    def _in_fields(self, sampled: Sequence[Component]) -> list[InFields]:
        components, strengths = [*sampled, *self._exact], self._field.strengths
        return [in_fields(components, strengths, beta, self._log2_states, self._equal) for beta in self._betas]

    def estimates(self) -> ThermoEstimates:
        components = [each.component for each in self._sampled]
        self._last = by_temperature = self._in_fields(components)
        doubts = [
            Diagnostics.worst(
                self._diagnostics(each, component, beta, share)
                for each, component, share in zip(self._sampled, components, at.shares.max(axis=0), strict=False)
            )
            for at, beta in zip(by_temperature, self._betas, strict=True)
        ]
        rows = [(t, at, field) for field in range(len(self._names)) for t, at in enumerate(by_temperature)]
        return ThermoEstimates(
            self.count,
            [at.thermals[field] for _, at, field in rows],
            [[at.magnetics[field]] for _, at, field in rows],
            [doubts[t] for t, _, _ in rows],
            [float(at.shares[field].sum()) for _, at, field in rows],
        )

    def _diagnostics(self, sampled: _Sampled, component: Component, beta: float, share: float) -> Diagnostics:
        """Judge the samples of one value of S^z, which hold at most this share of Z."""
        own_share, purity = component.densities.sampled(beta, self._log2_states, sampled.count)
        if not (own_share and share and math.isfinite(beta)):
            return Diagnostics()
        censuses = {sampled.series.walk.group: sampled.census}
        return thermodynamic_diagnostics(
            component.draws or [], censuses, purity * (share / own_share) ** 2, beta, share=share
        )
