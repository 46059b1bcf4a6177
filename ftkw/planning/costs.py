"""The memory, disk space and time that a planned job will take."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ftkw.method.estimators.estimator import Memory
from ftkw.method.estimators.work import Work
from ftkw.method.low_states.spectra import work_vectors
from ftkw.method.low_states.subspace import SPARE_VECTORS
from ftkw.method.workspace import FEWEST_VECTORS, VectorCounts
from ftkw.planning.budget import PROGRAM_BYTES, Budget, rounded_up
from ftkw.planning.plan import Plan, fewest_vectors
from ftkw.planning.prices import SEARCH_STEPS, prices_for, state_steps
from ftkw.planning.speed import Speed, nominal_speed
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature

_WARM_PROGRAM_BYTES = 190_000_000  # with the kernels in the compile cache
_DENSE_BYTES = 90_000_000  # what LAPACK, BLAS and the judging of a range add in a job with exact states
_START_SECONDS = 1.5
_CENSUS_STEPS = 100
SCALING = 0.75  # n threads are n to this power times as fast as one
_SCALING_RANGE = 0.95, 0.55
_MEASURED_RANGE, _EXTRAPOLATED_RANGE = 1.3, 1.6  # factors either way, on one thread
_GUESSED_RANGE = 1.7


@dataclass(frozen=True)
class Costs:
    plan: Plan
    grid: Grid
    density: Quadrature
    threads: int
    expected: Sequence[int]  # for each base temperature, the samples that are given, or that the aim is likely to take
    families: int = 1  # of equivalent sectors

    @property
    def samples(self) -> int:
        return max(1, *self.expected)

    @cached_property
    def side_by_side(self) -> int:
        return self.plan.side_by_side(self.grid, self.threads, self.samples)

    @cached_property
    def counts(self) -> VectorCounts:
        return self.plan.counts(self.grid, self.threads, self.side_by_side)

    @cached_property
    def work(self) -> Work:
        return self.plan.work(self.grid, self.density, self.threads, self.side_by_side)

    @cached_property
    def _memory(self) -> Memory:
        """The memory of one sample."""
        plan, vector = self.plan, self.plan.operators.space.vector_bytes
        if not plan.settings.is_warm:  # One ground state takes a pair of vectors beside itself.
            return Memory(peak=3 * vector, later_peak=3 * vector, least=FEWEST_VECTORS * vector)
        memory = plan.estimator.memory(plan.problem(self.grid), self.density, self.counts)
        return dataclasses.replace(memory, least=max(memory.least, fewest_vectors(plan.settings) * vector))

    def _computing_bytes(self) -> int:
        has_later_samples = self.samples > self.side_by_side
        return self._memory.later_peak if has_later_samples else self._memory.peak

    @property
    def peak_bytes(self) -> int:
        computing = self.side_by_side * self._computing_bytes() + self.plan.side_bytes
        searching = self._search_bytes + self.plan.table_bytes
        program = _WARM_PROGRAM_BYTES + (_DENSE_BYTES if self.plan.states else 0)
        return program + max(computing, searching, self.plan.writing_bytes(max(self.work.live)))

    @property
    def least_bytes(self) -> int:
        """The smallest solver.memory with which the job runs. The filter's steps are given a margin."""
        writing = self.plan.writing_bytes(self.plan.most_stored_shells(self.grid))
        needed = max(self.plan.side_bytes + round(1.05 * self._memory.least), writing)
        return rounded_up(PROGRAM_BYTES + needed)

    @property
    def enough_bytes(self) -> int:
        """The solver.memory beyond which nothing is gained."""
        rich = dataclasses.replace(self, plan=dataclasses.replace(self.plan, budget=Budget(1 << 62, True)))
        each = rich.plan.bytes_for_one_batch(self.grid) if rich.side_by_side > 1 else rich._computing_bytes()
        needed = max(self.plan.side_bytes + rich.side_by_side * each, self.plan.table_bytes + 2 * rich._search_bytes)
        return max(self.least_bytes, PROGRAM_BYTES + needed)

    def file_bytes(self, is_complex: bool) -> int:
        """Return the size of the result file. `is_complex` says whether the spectra are."""
        shell_bytes = self.plan.shell_bytes // (1 if is_complex else 2) + 300
        row_bytes = sum(self.work.live) * shell_bytes + 16 * self.work.nodes
        rows = min(self.samples, self.plan.walk.bins) if self.sampling else 0
        states = self.plan.states.count * self.families / self.plan.walk.group.order if self.plan.states else 0
        return rows * row_bytes + math.ceil(states) * shell_bytes + 100_000

    @property
    def checkpoint_bytes(self) -> int:
        """Those of the samples that are under way, and the search for the exact states."""
        return self.side_by_side * self._memory.disk + self._search_bytes

    @property
    def sampling(self) -> float:
        """The number of samples at all base temperatures that take as long as those that are expected."""
        warm = [count for count, t in zip(self.expected, self.plan.job.temperatures, strict=True) if t]
        return sum(warm) / max(1, len(warm))

    @property
    def state_products(self) -> int:
        """The products with H for the spectra of the exact states, and for their search."""
        if not (states := self.plan.states):
            return 0
        order, probes = self.plan.walk.group.order, len(self.plan.operators.probes)
        searching = (SEARCH_STEPS * states.count / order + _CENSUS_STEPS) * self.families
        return round(states.count * probes * state_steps(self.plan, self.density) + searching)

    def _state_seconds(self, speed: Speed) -> float:
        """On one thread."""
        if not (states := self.plan.states):
            return 0.0
        prices, nominal = prices_for(self.plan, self.density, self.families), nominal_speed(self.plan.operators)
        surveys = _CENSUS_STEPS * self.families * prices.step
        return (float(prices.of_states(max(states.count, SPARE_VECTORS))) + surveys) * speed.step / nominal.step

    @property
    def _search_bytes(self) -> int:
        """The subspaces of all sectors that are searched, of which one may be there twice, and the work on them."""
        if not (states := self.plan.states):
            return 0
        plan, vector = self.plan, self.plan.operators.space.vector_bytes
        each = 2 * states.count / plan.walk.group.order + 1 + SPARE_VECTORS
        searching = (min(self.families, states.count) + 1) * each + 2 * self.threads
        solving = each * self.families + work_vectors(plan.operators) * self.threads
        return min(plan.search_room, round(max(searching, solving) * vector))

    def seconds(self, speed: Speed, is_measured: bool) -> tuple[float, float, float]:
        """The estimate, and the ends of its range."""
        job, space = self.plan.job, self.plan.operators.space
        shared, alone = speed.seconds(self.work.shared), speed.seconds(self.work.serial)
        samples, states = self.sampling, self._state_seconds(speed)
        sharing = max(1, space.useful_threads, self.work.workers, self.side_by_side)

        def on_threads(scaling: float) -> float:
            together = (samples * shared + states + _CENSUS_STEPS * speed.step) / min(self.threads, sharing) ** scaling
            return _START_SECONDS + together + samples * alone / self.side_by_side ** (scaling / 2)

        factor = _MEASURED_RANGE if is_measured else _EXTRAPOLATED_RANGE
        if self.plan.states or (job.aim and self.samples > job.given.sampling.samples):  # Their number is a guess too.
            factor *= _GUESSED_RANGE
        return on_threads(SCALING), on_threads(_SCALING_RANGE[0]) / factor, on_threads(_SCALING_RANGE[1]) * factor
