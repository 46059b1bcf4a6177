"""How a plan splits the trace into exact states and samples, and the base temperatures and shells of those."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.search import LowStates, Pick, by_count
from ftkw.method.low_states.spectra import work_vectors
from ftkw.planning import defaults, exact_states, guesses, ladder
from ftkw.planning.plan import Plan
from ftkw.planning.populations import Populations
from ftkw.planning.prices import prices_for
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.quadrature import Quadrature

_FEWEST_SAMPLES = 4  # Two seldom vouch for their noise.
_FAINT_SAMPLES = 1  # as which two short ones count


def with_states(
    plan: Plan,
    census: Sequence[Quadrature],
    density: Quadrature,
    search: Callable[[Plan], LowStates] | None,
    pool: ThreadPool,
) -> tuple[Plan, LowStates | None, list[Quadrature]]:
    """Add the exact states: those that are asked for or that pay, or else the ground level if T = 0 needs it.

    Return also their search, and the census of the rest.
    """
    job, states = plan.job, plan.operators.basis.states
    known = exact_states.as_known(plan.populations(density), float(density.nodes[0]))
    pick = by_count(given) if (given := job.given.solver.exact_states) else None
    if job.aim and "solver.exact_states" in job.left_out and job.given.solver.krylov == "lanczos":
        families = exact_states.distinct_sectors(census, plan.walk.group.order)
        most = plan.search_room // plan.operators.space.vector_bytes // 2 - 2 * work_vectors(plan.operators)
        prices, samples = prices_for(plan, density, families), _samples_for(plan, job.aim.error)
        pick = exact_states.cheapest(prices, samples, most)
        pick = pick if pick(known) > -math.inf else None
    low = search(plan) if search and (pick or job.settings.has_ground_states) else None

    def found(pick: Pick, find: Callable[[LowStates], exact_states.Found | None]) -> exact_states.Found | None:
        return find(low) if low else (exact_states.guessed_states(known, pick(known), states), [])

    chosen = None
    if pick and given:
        chosen = found(pick, lambda low: exact_states.given_states(low, given, pool))
    elif pick:
        chosen = found(pick, lambda low: exact_states.chosen_states(low, pick, pool))
    job = job.with_choices({"solver.exact_states": chosen[0].count if chosen else 0}) if job.aim else job
    if not chosen and job.settings.has_ground_states:
        chosen = found(by_count(1), lambda low: exact_states.ground_level(low, pool))
    return replace(plan, job=job, states=chosen[0] if chosen else None), low, chosen[1] if chosen else []


def with_bases(plan: Plan, density: Quadrature, error: float, left_out: Sequence[str]) -> Plan:
    """Choose the base temperatures of a range."""
    job, populations, span = plan.job, plan.populations(density), defaults.span_of_betas(plan.job)
    assert span
    is_free = "discretization.epsilon" in left_out and job.filter == "unsmeared"
    narrowest = job.spectrum.eta / 2 if is_free else job.given.discretization.epsilon or job.spectrum.eta
    unit, bases = job.magnet.units.thermal_energy(1.0), ladder.base_betas(populations, span, error, narrowest)
    temperatures = {float(f"{1 / (unit * beta):.2g}") if beta else math.inf for beta in bases}
    job = job.with_choices(
        {"sampling.base_temperatures": sorted(temperatures | ({0.0} if math.isinf(span[1]) else set()))}
    )
    return replace(plan, job=job)


def with_wide_shells(plan: Plan, density: Quadrature, error: float) -> Plan:
    """Choose the width of unsmeared shells again, now that the exact states and the base temperatures are known."""
    job, most = plan.job, math.inf
    if job.filter != "unsmeared" or not job.settings.is_warm:
        return plan
    if span := defaults.span_of_betas(job):
        change = ladder.farthest_change(plan.populations(density), span, error, defaults.judged_betas(job))
        most = ladder.REACH / change if change else math.inf
    solved = float(np.ptp(plan.left_out.energies)) if plan.left_out else 0.0
    return replace(plan, job=job.with_values({"discretization.epsilon": defaults.wide_shells(job, solved, most)}))


def sampled_density(states: ExactStates) -> Quadrature:
    """Return the density of the rest, with a node of next to no weight that marks the lower end of the spectrum."""
    return Quadrature(np.append(states.lowest, states.rest.nodes), np.append(1e-200, states.rest.weights), False)


def _samples_for(plan: Plan, error: float) -> Callable[[Populations], np.ndarray]:
    """Return a guess at the samples that the aim takes, for each number of levels that might be exact."""
    operators, span = plan.operators, defaults.span_of_betas(plan.job)
    breadth = guesses.breadth(operators.terms, operators.probes, plan.job.spectrum.eta)

    def samples(levels: Populations) -> np.ndarray:
        needed = [np.zeros(len(levels.energies) + 1)]
        for beta in ladder.betas_of(levels, span) if span else defaults.judged_betas(plan.job):
            log_z = levels.log_z_from_each(beta)
            variance = operators.basis.walk.count * np.exp(levels.log_z_from_each(2 * beta) - 2 * log_z[0])
            noisy = np.maximum(_FEWEST_SAMPLES, defaults.samples_for_variance(variance, breadth, error))
            needed.append(np.where(log_z - log_z[0] > math.log(ladder.FROZEN * error / 2), noisy, _FAINT_SAMPLES))
        return np.max(needed, axis=0) if span else np.sum(needed, axis=0)

    return samples
