"""From a checked input to what the solvers take, within the job's memory."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftkw.analysis.spectra.channels import Channels
from ftkw.input import limits
from ftkw.input.job import Job
from ftkw.input.messages import refuse
from ftkw.input.values import size_text
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.request import GreenRequest
from ftkw.method.checkpoint import Shelf
from ftkw.method.estimators.catalogue import estimator_for
from ftkw.method.estimators.estimator import Estimator
from ftkw.method.estimators.work import Work
from ftkw.method.low_states.families import families_of
from ftkw.method.low_states.search import LowStates
from ftkw.method.low_states.spectra import work_vectors
from ftkw.method.operators import Operators
from ftkw.method.problem import ShellProblem
from ftkw.method.settings import Settings, Stage
from ftkw.method.typical import census, coarse_density
from ftkw.method.workspace import FEWEST_VECTORS, VectorCounts
from ftkw.model.momenta import is_allowed
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.grid import choose_grid
from ftkw.planning.populations import Populations
from ftkw.planning.refusal import require_vectors
from ftkw.planning.symmetries import symmetry_for
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.grid import GROUND_SHELLS, Grid
from ftkw.statistics.quadrature import Quadrature
from ftkw.storage.header import Header
from ftkw.symmetry.sampling import SectorWalk
from ftkw.symmetry.sources import Reduction

_COPIES_OF_A_SAMPLE = 4  # while one is added to its bin
_SIDE_BY_SIDE_BYTES = 4 << 20


def channels_of(job: Job) -> Channels:
    spectrum = job.spectrum
    labels = [q.label for q in spectrum.momenta]
    zone = job.correlations if spectrum.zone else None
    return Channels(
        labels, spectrum.components, spectrum.responses, list(spectrum.observables), spectrum.omega, spectrum.eta, zone
    )


def operators_of(job: Job, sectors: bool = True) -> Operators:
    """Return H, the probes and the observables in the job's sectors, or with `sectors` false in the whole space."""
    magnet, spectrum, settings = job.magnet, job.spectrum, job.settings
    symmetry = symmetry_for(sectors and settings.sectors, [magnet.hamiltonian], magnet.cluster)
    reduction = None
    if spectrum.zone or settings.relates_probes:
        has_partners = estimator_for(settings).measures_partners and (
            bool(settings.span) or not settings.has_ground_states
        )
        reduction = Reduction(job.spin_symmetry, spectrum.zone, has_partners)
    operators = Operators.of(
        magnet.hamiltonian,
        spectrum.channels,
        list(spectrum.observables.values()),
        settings.is_single,
        symmetry,
        reduction=reduction,
        multiplets=magnet.cluster.multiplets,
    )
    return replace(operators, tailors=job.tailors)


def fewest_vectors(settings: Settings) -> int:
    """Count the whole vectors without which a job cannot run."""
    return max(
        estimator_for(settings).fewest_vectors,
        FEWEST_VECTORS if settings.has_ground_states or settings.exact_states else 0,
    )


@dataclass(frozen=True)
class Plan:
    job: Job
    operators: Operators
    budget: Budget
    chances: tuple[float, ...] = ()  # of the sectors, as in `SectorWalk`
    stages: tuple[Stage, ...] = ()
    states: ExactStates | None = None

    @staticmethod
    def of(job: Job, budget: Budget) -> Plan:
        """Plan a job, or refuse it if it does not fit the budget."""
        settings = job.settings
        if not settings.sectors:  # The size of a vector is then known before any table is made.
            vector_bytes = (4 if settings.is_single else 8) * job.magnet.cluster.multiplets.states
            require_vectors(budget, job, fewest_vectors(settings), vector_bytes)
        plan = Plan(job, operators_of(job), budget)
        require_vectors(budget, job, fewest_vectors(settings), plan.operators.space.vector_bytes, plan.side_bytes)
        return plan

    @staticmethod
    def unchecked(job: Job) -> Plan:
        """Plan a job as if memory had no end."""
        return Plan(job, operators_of(job), Budget(1 << 62, given=True))

    @property
    def settings(self) -> Settings:
        return self.job.settings

    @property
    def walk(self) -> SectorWalk:
        return replace(self.operators.basis.walk, chances=self.chances)

    @property
    def estimator(self) -> Estimator:
        return estimator_for(self.settings)

    @property
    def left_out(self) -> ExactStates | None:
        """The exact states, if the samples leave them out. Otherwise they serve T = 0 alone."""
        return self.states if self.settings.exact_states else None

    def populations(self, density: Quadrature) -> Populations:
        return Populations.of(density, self.operators.basis.states, self.left_out)

    def low_states(self, shelf: Shelf | None = None) -> LowStates:
        """Prepare the search for the exact states, or to hand out the vectors of those that the plan has."""
        families = families_of(self.operators, self.job.magnet.cluster)
        low = LowStates(self.operators, families, self.search_room, shelf, self.job.spectrum.eta)
        if self.states:
            low.adopt(self.states, self.kept_bytes)
        return low

    @property
    def table_bytes(self) -> int:
        tables = self.operators.space.memory(self.operators.mixing.shape[1])
        return tables + self.estimator.side_bytes(self.settings, self.operators)

    @property
    def search_room(self) -> int:
        """The bytes of the budget that are left for vectors of any kind."""
        return self.budget.size - PROGRAM_BYTES - self.table_bytes

    @property
    def state_bytes(self) -> int:
        """For the vectors that samples leave out: all if they fit in a third of the room, and at least one sector's."""
        if not self.left_out:
            return 0
        whole = len(self.left_out.energies) * self.operators.space.vector_bytes
        return min(whole, max(self._sector_bytes, self.search_room // 3))

    @property
    def _sector_bytes(self) -> int:
        """For the exact states of the sector that has most."""
        return int(np.bincount(self.states.sectors).max()) * self.operators.space.vector_bytes if self.states else 0

    @property
    def kept_bytes(self) -> int:
        """For the exact states while they are solved. Those that serve T = 0 alone are dropped afterwards."""
        return self.state_bytes or max(self._sector_bytes, self.search_room // 3)

    def state_workers(self, threads: int) -> int:
        """Say how many solves of exact states run at a time."""
        each = work_vectors(self.operators) * self.operators.space.vector_bytes
        return max(1, min(threads, (self.search_room - self.kept_bytes) // each))

    @property
    def side_bytes(self) -> int:
        """What a run holds beside its samples."""
        return self.table_bytes + self.state_bytes

    @property
    def sample_room(self) -> int:
        """The bytes of the budget that are left for the samples."""
        return self.budget.size - PROGRAM_BYTES - self.side_bytes

    @property
    def shell_bytes(self) -> int:
        """Of one shell's spectra in memory. In the file they take half, unless they are complex."""
        spectra = 5 if self.settings.sketch else 4  # S, the real part of G, chi'', chi', and a sketch's tail
        return 16 * spectra * len(self.operators.mixing) * len(self.job.spectrum.omega)

    @property
    def rows(self) -> int:
        """The number of rows in which the result file sums the samples."""
        return min(self.job.given.sampling.samples, self.walk.bins)

    def census(self, pool: ThreadPool, is_hasty: bool = False) -> list[Quadrature]:
        """A coarse density of states for each sector, or one for the whole space."""
        if self.operators.basis.group:
            return census(self.operators, pool, self.job.magnet.cluster, is_hasty)
        return [coarse_density(self.operators, pool)]

    def grid(self, spectrum: Quadrature) -> Grid:
        job = self.job
        grid = choose_grid(job, float(spectrum.nodes[0]), float(spectrum.nodes[-1]))
        records = len(job.temperatures) * job.given.sampling.samples * grid.shells
        file_bytes = len(job.temperatures) * self.rows * grid.shells * self.shell_bytes // 2
        if records > limits.SHELL_RECORDS or file_bytes > limits.RESULT_BYTES:
            refuse(
                "sampling.samples",
                job.given.sampling.samples,
                f"that makes {records} shells and up to {size_text(file_bytes)}, over the limit of "
                f"{limits.SHELL_RECORDS} or {size_text(limits.RESULT_BYTES)}. Take fewer samples or spectra",
            )
        self.budget.require(self.writing_bytes(self.most_stored_shells(grid)), job, "take fewer momenta or frequencies")
        shortfall = self.estimator.shortfall(self.problem(grid), spectrum, self.sample_room)
        if shortfall and self.settings.is_warm:
            needed, remedy = shortfall
            self.budget.require(self.side_bytes + needed, job, remedy)
        return grid

    def most_stored_shells(self, grid: Grid) -> int:
        """Return a bound on the shells that one sample does not skip at one base temperature.

        All D states together weigh less than the floor if they lie T ln(D / floor) above the lowest. The filter's tails
        add a few shells at each end.
        """
        job, decay = self.job, -math.log(grid.floor)
        beta = min(job.magnet.units.beta(t) for t in job.temperatures)
        window = (job.magnet.cluster.multiplets.log2_states * math.log(2) + decay) / beta if beta else math.inf
        tail = math.exp(decay / (2 * grid.points)) if grid.filter == "contour" else 1 + grid.edge * math.sqrt(decay)
        return math.ceil(min(grid.shells, max(GROUND_SHELLS, window / (2 * grid.epsilon) + tail + 1)))

    def writing_bytes(self, shells: int) -> int:
        return _COPIES_OF_A_SAMPLE * shells * self.shell_bytes

    def counts(self, grid: Grid, threads: int, side_by_side: int = 1) -> VectorCounts:
        """Divide the workspace of each of the samples that are solved side by side."""
        room, threads = self.sample_room // side_by_side, threads // side_by_side
        return VectorCounts.of(self.operators.space, room, self._shell_vectors(grid), threads)

    def _shell_vectors(self, grid: Grid) -> int:
        samples_ground_level = self.settings.has_ground_states and not self.states
        return max(self.estimator.shell_vectors(self.problem(grid)), int(samples_ground_level))

    def work(self, grid: Grid, density: Quadrature, threads: int = 1, side_by_side: int = 1) -> Work:
        """Forecast the work of one sample."""
        return self.estimator.work(self.problem(grid), density, self.counts(grid, threads, side_by_side))

    def side_by_side(self, grid: Grid, threads: int, samples: int) -> int:
        """Say how many samples to solve at a time, on a thread each. That pays for short vectors, if they fit."""
        if samples < threads or not self.settings.is_warm or self.operators.space.vector_bytes > _SIDE_BY_SIDE_BYTES:
            return 1
        return threads if threads * self.bytes_for_one_batch(grid) <= self.sample_room else 1

    def bytes_for_one_batch(self, grid: Grid) -> int:
        """Bound the memory of one sample on one thread, if every shell has weight and all are solved in one batch."""
        space, needed = self.operators.space, self.estimator.most_bytes(self.problem(grid))
        if shell_vectors := self._shell_vectors(grid):
            counts = VectorCounts.of(space, 1 << 62, shell_vectors, 1)
            needed += (counts.states + counts.work) * space.vector_bytes
        return needed

    def problem(self, grid: Grid, census: Sequence[Quadrature] = ()) -> ShellProblem:
        job, settings = self.job, self.settings
        betas = [job.magnet.units.beta(temperature) for temperature in settings.temperatures]
        return ShellProblem(
            self.operators,
            settings,
            betas,
            grid,
            GreenRequest(job.spectrum.omega, job.spectrum.eta, settings.tolerance, job.given.solver.max_steps),
            bounds=(
                self.states.lowest if self.states else min((q.nodes[0] for q in census), default=np.inf),
                max((q.nodes[-1] for q in census), default=-np.inf),
            ),
            chances=self.chances,
            stages=self.stages,
            judged_beta=job.magnet.units.beta(at) if (at := job.given.sampling.error_at) else None,
        )

    def header(self, grid: Grid, part: str, census: Sequence[Quadrature]) -> Header:
        job, cluster, momenta = self.job, self.job.magnet.cluster, self.job.spectrum.momenta
        mixing = self.operators.mixing
        return Header(
            text=job.text,
            overrides=list(job.overrides),
            input=job.resolved(),
            grid=grid,
            part=part,
            samples=[(self.settings.seed, number) for number in range(job.given.sampling.samples)],
            sites=cluster.sites,
            channels=channels_of(job),
            coordinates=[list(q.coordinates) for q in momenta],
            allowed=[int(is_allowed(cluster, q)) for q in momenta],
            reciprocal=cluster.lattice.reciprocal.tolist(),
            solves=1 + len(self.operators.probes),
            is_complex=bool((np.abs(mixing.imag) > 1e-12 * np.abs(mixing)).any()),
            walk=self.walk,
            stages=self.stages,
            census=census if self.operators.basis.group else (),
            states=self.states,
        )
