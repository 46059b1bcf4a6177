"""From a job to its plan, with the rules of `defaults` applied in the order in which they depend on each other."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ftkw.input import limits
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.search import LowStates
from ftkw.method.operators import Operators
from ftkw.method.settings import Pause
from ftkw.method.typical import census as take_census
from ftkw.planning import defaults, exact_states, guesses, splitting
from ftkw.planning.budget import Budget
from ftkw.planning.costs import Costs
from ftkw.planning.coverage import require_cover
from ftkw.planning.grid import choose_grid
from ftkw.planning.plan import Plan
from ftkw.planning.populations import Populations
from ftkw.planning.speed import nominal_speed
from ftkw.planning.symmetries import usable_symmetries
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature, summed
from ftkw.storage.header import Header

_QUICK_SECONDS = 3.0  # on the nominal processor
_COMPARED_ERROR = 0.02


class Planned(NamedTuple):
    plan: Plan
    grid: Grid
    census: Sequence[Quadrature]  # of the sampled states; empty if it was not taken
    density: Quadrature  # likewise, with a node at the ground state
    expected: Sequence[int]  # for each base temperature, a guess at the samples that the aim will take, or those given
    first: Sequence[int]  # likewise, those of the first round
    low: LowStates | None = None  # which holds the vectors that the search has found

    @property
    def expected_samples(self) -> int:
        return max(1, *self.expected)

    def costs(self, threads: int) -> Costs:
        families = (
            len(self.low.families)
            if self.low
            else exact_states.distinct_sectors(self.census, self.plan.walk.group.order)
        )
        return Costs(self.plan, self.grid, self.density, threads, self.expected, families)

    def header(self, part: str) -> Header:
        """Return the header of a new file, with the first round."""
        header = self.plan.header(self.grid, part, self.census)
        counts = [count if t else len(header.samples) for count, t in zip(self.first, header.temperatures, strict=True)]
        pauses = (Pause(header.settings.seed, base, count, len(header.samples)) for base, count in enumerate(counts))
        return replace(header, pauses=tuple(pause for pause in pauses if pause.start < pause.stop))


def plan_job(
    job: Job,
    budget: Budget,
    pool: ThreadPool,
    in_parts: bool = False,
    search: Callable[[Plan], LowStates] | None = None,
) -> Planned:
    """Plan a job, or refuse it. A job `in_parts` cannot measure its error, so its first round is the expected one.

    search(plan) prepares the search for the exact states. Without it the plan is a forecast, which guesses those
    states, and the density of states too where a census would take long.
    """
    plan = Plan.of(_with_method(job, job.aim.error, pool) if job.aim else job, budget)
    census = plan.census(pool) if search else _quick_census(plan, pool)
    magnet = job.magnet
    density = summed(census) if census else guesses.guessed_density(magnet.hamiltonian, magnet.cluster.multiplets)
    plan, low, rest = splitting.with_states(plan, census, density, search, pool)
    if plan.left_out:
        census, density = rest or census, splitting.sampled_density(plan.left_out)
    if job.aim and job.settings.span:
        plan = splitting.with_bases(plan, density, job.aim.error, job.left_out)
    if job.aim and "discretization.epsilon" in job.left_out:
        plan = splitting.with_wide_shells(plan, density, job.aim.error)
    first = expected = [job.given.sampling.samples] * len(plan.job.temperatures)
    if job.aim:
        plan = _with_sketch(plan, density, job.aim.error, "solver.sketch" in job.left_out)
        if "sampling.samples" in job.left_out:
            plan = _with_faint_stage(plan, density, job.aim.error)
            first, expected = _rounds(plan, density, job.aim.error)
            first = expected if in_parts else first
            plan = replace(plan, job=plan.job.with_choices({"sampling.samples": max(1, *first)}))
        plan = replace(plan, chances=defaults.chances_for(plan, census, density) if census else ())
    grid = plan.grid(density)
    if census and not plan.left_out:
        require_cover(plan.job, grid, census)
    if low and plan.states:
        low.adopt(plan.states, plan.kept_bytes)
    return Planned(plan, grid, census, density, expected, first, low if plan.states else None)


def _quick_census(plan: Plan, pool: ThreadPool) -> list[Quadrature]:
    """Take what a few seconds allow: the whole census, that of one sector, or none."""
    if has_quick_census(plan.operators):
        return plan.census(pool)
    is_possible = plan.operators.basis.group and 40 * nominal_speed(plan.operators).step <= _QUICK_SECONDS
    return plan.census(pool, is_hasty=True) if is_possible else []


def has_quick_census(operators: Operators) -> bool:
    """Tell whether a census takes a few seconds at most. About a third of the sectors are inequivalent."""
    return 40 * max(2, operators.basis.walk.count / 3) * nominal_speed(operators).step <= _QUICK_SECONDS


def _with_method(job: Job, error: float, pool: ThreadPool) -> Job:
    """Fill in all that the operators depend on."""
    job = job.with_choices(defaults.solver_choices(job, error))
    if "sampling.sectors" in job.left_out:
        sectors = job.given.solver.krylov == "lanczos" and _sectors(job, error, pool)
        job = job.with_choices({"sampling.sectors": sectors})
    return job.checked_for_run()


def _sectors(job: Job, error: float, pool: ThreadPool) -> bool | int:
    hamiltonian, cluster = job.magnet.hamiltonian, job.magnet.cluster
    symmetries, states = usable_symmetries([hamiltonian], cluster), cluster.multiplets.states
    if not (largest := next(symmetries, None)) or states / largest.group.order >= defaults.SHORTEST_VECTOR:
        return largest is not None
    operators = Operators.of(hamiltonian, single=job.single, symmetry=largest, multiplets=cluster.multiplets)
    density = summed(take_census(replace(operators, tailors=False), pool))
    purity = (
        1.0
        if job.settings.span and job.settings.has_ground_states
        else Populations.of(density, states).purity(max(defaults.judged_betas(job)))
    )
    orders = [symmetry.group.order for symmetry in (largest, *symmetries)]
    return defaults.sectors_for(orders, states, purity, error)


def _with_sketch(plan: Plan, density: Quadrature, error: float, is_free: bool) -> Plan:
    """Give a sketched job its first stage and, if that `is_free`, the size of its sketch."""
    if not (plan.settings.sketch and plan.settings.is_warm):
        return plan
    plan = replace(plan, stages=(defaults.first_stage(plan.job),))
    sketch = is_free and defaults.sketch_for(plan, choose_grid(plan.job, *density.nodes[[0, -1]]), density, error)
    return replace(plan, job=plan.job.with_values({"solver.sketch": sketch})) if sketch else plan


def _with_faint_stage(plan: Plan, density: Quadrature, error: float) -> Plan:
    """Let short samples come first. If they lose too much, the run goes back to the first stage."""
    stage = defaults.faint_stage(plan, density, error) if plan.stages else None
    return replace(plan, stages=(*plan.stages, stage)) if stage else plan


def _rounds(plan: Plan, density: Quadrature, error: float) -> tuple[list[int], list[int]]:
    """Return for each base temperature the samples of the first round, and a guess at all that the aim will take.

    It gets none if the exact states leave next to nothing, and samples that hold only the ground state have no noise.
    """
    operators, populations, first, expected = plan.operators, plan.populations(density), [], []
    breadth = guesses.breadth(operators.terms, operators.probes, plan.job.spectrum.eta)
    served, variances = defaults.served_betas(plan.job, populations), defaults.variances_for(plan, density)
    shares = defaults.sampled_shares(plan.job, populations)
    for temperature, betas, variance, share in zip(plan.job.temperatures, served, variances, shares, strict=True):
        is_needed = share > defaults.frozen_share(plan.job, error) if temperature else not plan.states
        excited = max((guesses.excited_share(density, beta) for beta in betas), default=0.0)
        noisy = min(1.0, (variance + share**2 * defaults.sketch_variance(plan)) * breadth) * excited / error**2
        noisy = max(noisy, excited * float(defaults.samples_for_variance(variance, 0.0, error)))
        first.append(defaults.first_round(variance, error) if is_needed else 0)
        expected.append(min(max(first[-1], 2 * math.ceil(noisy / 2)), limits.SAMPLES) if is_needed else 0)
    return first, expected


def saving(planned: Planned, pool: ThreadPool) -> list[str]:
    """For a job without `sampling.error`, return a line on what that would save, if anything."""
    plan, job, density = planned.plan, planned.plan.job, planned.density
    if job.aim or not (job.settings.is_warm and len(plan.operators.mixing)) or job.settings.krylov == "bicg":
        return []
    seconds = job.given.sampling.samples * nominal_speed(plan.operators).sample_seconds(
        plan.work(planned.grid, density)
    )
    if seconds < 10 * _QUICK_SECONDS:  # Working out the advice would be a large part of the job.
        return [f"sampling.error = {_COMPARED_ERROR} in place of samples would go on until the error is that small."]
    aimed = job.without_choices().with_values({"sampling.error": _COMPARED_ERROR})
    other = _with_sketch(
        Plan.unchecked(_with_method(aimed, _COMPARED_ERROR, pool)), density, _COMPARED_ERROR, is_free=True
    )
    work = other.work(choose_grid(other.job, *density.nodes[[0, -1]]), density)
    samples = max(_rounds(other, density, _COMPARED_ERROR)[1])
    ratio = samples * nominal_speed(other.operators).sample_seconds(work) / seconds
    verdict = "about as long"
    if ratio < 0.6:
        verdict = f"about 1/{1 / ratio:.0f} of this time"
    elif ratio > 1.5:
        verdict = f"about {ratio:.2g} times as long, since this job may be noisier"
    return [f"sampling.error = {_COMPARED_ERROR} in place of samples, estimator and precision would take {verdict}."]
