"""The rules by which `sampling.error` fills in the keys that an input leaves out.

None of them decides whether the aim is met, since the run measures that. They only decide how soon. All follow from
the input and from a census with fixed random vectors, so the parts of a job agree on them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ftkw.algebra.multipoles import deviation
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.memory import largest_sketch
from ftkw.method.estimators.sketch.rows import SMALLEST_SKETCH
from ftkw.method.settings import Stage
from ftkw.planning import guesses, ladder
from ftkw.planning.plan import Plan
from ftkw.planning.populations import Populations
from ftkw.planning.prices import prices_for
from ftkw.planning.speed import nominal_speed
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature

Choices = dict[str, Any]  # by section.key
SHORTEST_VECTOR = 1 << 15  # states; on fewer, a step costs the interpreter more than its product does
_SHORTEST_COLD_VECTOR = 1 << 11  # likewise, where the search for exact states gains from small sectors
_GROUND_SECTORS_FROM = 18  # spins 1/2, or as many states
_DENSE_LEVELS_FROM = 21  # likewise
_REVIVALS_UP_TO = 26  # likewise
_SKETCH_BYTES = 1_800_000_000  # for all else that one sample may hold, unless its whole vectors take half as much
_ROOMY_SHARE = 0.9  # of the memory, so that a sample with somewhat more shells than forecast need not be lean
_SKETCH_VARIANCE = 3.0  # of a sketch of one number, relative to C(0)^2: a probe weighs the rows as a Gaussian does
_LARGEST_FIRST_ROUND = 16
_CHEAP_SECONDS = 10.0  # for a sample, on the nominal processor


def solver_choices(job: Job, error: float) -> Choices:
    """Choose the estimator, the shells and the tolerance. The sketch's size is left to `sketch_for`."""
    if not job.settings.is_warm:  # Nothing is noisy, and nothing is smeared.
        has_sectors = job.magnet.cluster.multiplets.log2_states >= _GROUND_SECTORS_FROM
        return {"sampling.sectors": has_sectors, "solver.tolerance": min(1e-3, error / 10), "solver.exact_states": 0}
    # Only the sketch has shells that do not smear, and it is the quickest wherever the input allows it.
    is_sketched = bool(job.given.solver.sketch) or job.may_sketch
    is_unsmeared = is_sketched and ("discretization.filter" in job.left_out or job.filter == "unsmeared")
    choices: Choices = {
        "solver.sketch": SMALLEST_SKETCH if is_sketched else 0,
        "discretization.filter": "unsmeared" if is_unsmeared else job.filter,
        "discretization.epsilon": wide_shells(job) if is_unsmeared else float(f"{_narrow_shells(job, error):.2g}"),
        # A cut of half the aim leaves 87% of it to the noise. A Lanczos run only estimates its error, and gets less.
        "solver.tolerance": float(f"{min(0.1, error / (2 if is_sketched else 4)):.2g}"),
    }
    return choices | {"solver.precision": "single" if _allows_single(job.with_choices(choices)) else "double"}


def wide_shells(job: Job, solved: float = 0.0, most: float = math.inf) -> float:
    """Shells that do not smear need only show the distribution of the energy, whose width is T times the root of C.

    Where exact states show it up to the energy `solved` above the lowest, they need not be much finer than that. They
    are never narrower than eta, since the filter would then take more steps than the spectrum. But they let
    reweighting reach `error_at`, and for the sake of a range they may be at `most` so wide.
    """
    magnet, betas = job.magnet, [job.magnet.units.beta(t) for t in job.temperatures if t]
    spread = deviation(magnet.hamiltonian, magnet.cluster.multiplets)  # of the energy at infinite temperature
    width = max(job.spectrum.eta, min(spread / 6, max(solved, 1 / max(*betas, 1e-300)) / 3))
    change = max(min(abs(beta - base) for base in betas) for beta in judged_betas(job))
    return float(f"{min(width, most, 1 / change if change else math.inf):.2g}")


def _narrow_shells(job: Job, error: float) -> float:
    """Shells of rms width s, at most 0.86 epsilon, change a lone Lorentzian by 0.61 (s / eta)^2: allow 0.4 of the aim.

    A large cluster has no lone lines, and the run measures what its shells smear.
    """
    if job.magnet.cluster.multiplets.log2_states >= _DENSE_LEVELS_FROM:
        return job.spectrum.eta
    return job.spectrum.eta * math.sqrt(0.4 * error / 0.61) / 0.86


def _allows_single(job: Job) -> bool:
    try:
        single = job.with_choices({"solver.precision": "single"}).checked_for_run()
        single.check_resolution(1 / (max(judged_betas(job)) or 1e-300), "T")
    except InputError:
        return False
    return True


def judged_betas(job: Job) -> list[float]:
    """Return 1/T for `error_at`, or else for the base temperatures above zero."""
    at = job.given.sampling.error_at
    return [job.magnet.units.beta(t) for t in ([at] if at else job.temperatures) if t]


def span_of_betas(job: Job) -> tuple[float, float] | None:
    """Return the least and the largest 1/T of a range."""
    span, beta = job.settings.span, job.magnet.units.beta
    return (beta(span[1]), beta(span[0])) if span else None


def served_betas(job: Job, populations: Populations) -> list[list[float]]:
    """For each base temperature, return the finite values of 1/T that are judged, and that are nearest to it."""
    bases, span = [job.magnet.units.beta(t) for t in job.temperatures], span_of_betas(job)
    served: list[list[float]] = [[] for _ in bases]
    for beta in ladder.betas_of(populations, span).tolist() if span and job.settings.is_warm else judged_betas(job):
        served[int(np.abs(np.subtract(bases, beta)).argmin())].append(beta)
    return served


def sectors_for(orders: Sequence[int], states: int, purity: float, error: float) -> bool | int:
    """Choose among groups with these falling orders, as `sampling.sectors` does.

    A sample in one of n sectors costs 1/n and has n times the variance, until its vectors are too short to pay for the
    interpreter. Where one whole vector is noisier than the aim, exact states may pay, and they are found sooner in
    smaller sectors.
    """
    shortest = _SHORTEST_COLD_VECTOR if purity >= error**2 else SHORTEST_VECTOR
    if orders and states / orders[0] >= shortest:
        return True
    return next((order for order in orders if states / order >= shortest), False)


def chances_for(plan: Plan, census: Sequence[Quadrature], density: Quadrature) -> tuple[float, ...]:
    """Give each sector the probability with which a sample draws it. The `census` is that of the sampled states.

    Its share of Z would give all samples one weight. But a light sector can have quite another spectrum, and must be
    seen early, so half the draws go by the root of that share. A twentieth go by size, to serve any other temperature.
    Of several temperatures, each counts by its noise.
    """
    basis, betas, populations = plan.operators.basis, judged_betas(plan.job), plan.populations(density)
    if len(census) == 1 or not betas:
        return ()
    if not any(each.weights.any() for each in census):
        return tuple(basis.shares.tolist())
    shares = np.array([guesses.sector_shares(census, basis.states, beta) for beta in betas])
    roots, noise = np.sqrt(shares * basis.shares), [math.sqrt(populations.purity(beta)) + 1e-100 for beta in betas]
    mixed = np.average(shares + roots / roots.sum(axis=1, keepdims=True), axis=0, weights=noise) / 2
    return tuple(float(f"{chance:.3g}") for chance in 0.95 * mixed + 0.05 * basis.shares)


def samples_for_variance(variance: np.ndarray | float, breadth: float, error: float) -> np.ndarray:
    """Guess the samples that a variance takes. Until there are enough to show it, a run allows for a chance agreement.

    That doubt is twice the root of four times the variance, over about half the samples, since their weights differ.
    """
    return np.maximum(variance * breadth / error**2, np.minimum(_LARGEST_FIRST_ROUND, 32 * variance / error**2))


def first_stage(job: Job) -> Stage:
    """On a small cluster a signal can return after it seemed dead, so the first samples wait until eta has damped it.

    On a large one the levels are so dense that it is taken to stay dead.
    """
    eta, is_small = job.spectrum.eta, job.magnet.cluster.multiplets.log2_states <= _REVIVALS_UP_TO
    longest = sizes.damping_time(eta, 1 / (job.settings.tolerance * sizes.FAINTEST_WINDOW))
    return Stage(0, _waiting_time(job) if is_small else 0.0, longest)


def _waiting_time(job: Job) -> float:
    """By then eta has damped a signal that returns to ten times the tolerance, and at least threefold."""
    return sizes.damping_time(job.spectrum.eta, float(np.clip(0.1 / job.settings.tolerance, 3, sizes.REVIVAL_DAMPING)))


def faint_stage(plan: Plan, density: Quadrature, error: float) -> Stage | None:
    """Where the exact states leave little of Z, the samples end once eta has damped that to a fifth of the aim.

    Cheap samples stay long, since they then serve warmer temperatures as well.
    """
    eta, share = plan.job.spectrum.eta, sampled_share(plan, density)
    duration = sizes.damping_time(eta, max(2, 5 * share / error))
    is_shorter = duration < sizes.damping_time(eta, sizes.REVIVAL_DAMPING) and bool(plan.left_out)
    is_shorter &= prices_for(plan, density, 1).sample > _CHEAP_SECONDS
    return (
        Stage(0, duration, duration, float(f"{share * math.exp(-eta * duration):.2g}") + 1e-9) if is_shorter else None
    )


def frozen_share(job: Job, error: float) -> float:
    """Return the share of Z below which the rest gets no sample.

    A base temperature that the input lists is also meant for those around it, as far as its shells have any weight.
    """
    return ladder.FROZEN * error if job.settings.span else job.given.discretization.floor


def sampled_share(plan: Plan, density: Quadrature) -> float:
    """Return the largest share of Z that the samples have at any temperature that is judged."""
    return max(sampled_shares(plan.job, plan.populations(density)))


def sampled_shares(job: Job, populations: Populations) -> list[float]:
    """Return the same for each base temperature. One that the input lists must serve itself too."""
    own = [[] if job.settings.span or not t else [job.magnet.units.beta(t)] for t in job.temperatures]
    each = (served + more for served, more in zip(served_betas(job, populations), own, strict=True))
    return [
        populations.share(min(betas)) if betas else float(t > 0)
        for t, betas in zip(job.temperatures, each, strict=True)
    ]


def variances_for(plan: Plan, density: Quadrature) -> list[float]:
    """Guess the relative variance of one sample's signal at each base temperature.

    It is the purity of its sector, at the worst temperature that the base serves.
    """
    populations, sectors = plan.populations(density), plan.operators.basis.walk.count
    served = served_betas(plan.job, populations)
    return [min(1.0, sectors * max(map(populations.purity, betas), default=0.0)) for betas in served]


def sketch_variance(plan: Plan) -> float:
    """Guess what the sketch adds to that variance."""
    is_partial = 0 < plan.settings.sketch < plan.operators.space.size
    return _variance_of_one_number(plan) / plan.settings.sketch if is_partial else 0.0


def _variance_of_one_number(plan: Plan) -> float:
    """A spectrum may be a sum over the pairs of several partners, whose noises add even where their signals cancel."""
    return _SKETCH_VARIANCE * sizes.widest_probe(plan.operators) ** 2


def sketch_for(plan: Plan, grid: Grid, density: Quadrature, error: float) -> int:
    """Choose the numbers n of the sketch, or return 0 if none fits the memory.

    A sample takes the time P + g n, and has the variance v + c / n. Their product is least at n^2 = c P / (g v), and
    beyond g n = 2 P little is left to gain. Nor is it once a sample's sketch adds only half the aim, since every job
    has two samples. With little memory the sketch is as large as fits, and the samples are lean if that doubles it.
    """
    space, speed, problem = plan.operators.space, nominal_speed(plan.operators), plan.problem(grid)
    whole = replace(problem, settings=replace(problem.settings, sketch=space.size))
    work = plan.estimator.work(whole, density, plan.counts(grid, 1))
    per_number = (work.shared.additions * speed.multiply + work.shared.probe_products * speed.probe) / space.size
    balanced = (speed.sample_seconds(work) - per_number * space.size) / max(per_number, 1e-300)
    variance = sum(variances_for(plan, density)) / len(problem.warm_bases)
    of_one_number = _variance_of_one_number(plan) * sampled_share(plan, density) ** 2
    best = min(2 * balanced, math.sqrt(of_one_number * balanced / max(variance, 1e-300)))
    breadth = guesses.breadth(plan.operators.terms, plan.operators.probes, plan.job.spectrum.eta)
    best = max(min(best, of_one_number * breadth / (error / 2) ** 2), SHORTEST_VECTOR)
    wanted = math.ceil((best if best < space.size / 2 else space.size) / SMALLEST_SKETCH) * SMALLEST_SKETCH
    vectors = 5 * space.vector_bytes
    wanted = min(
        wanted, largest_sketch(problem, density, vectors + max(_SKETCH_BYTES, 2 * vectors), False) or SMALLEST_SKETCH
    )
    lean = min(wanted, largest_sketch(problem, density, plan.sample_room, is_lean=True))
    roomy = min(wanted, largest_sketch(problem, density, _ROOMY_SHARE * plan.sample_room, is_lean=False))
    return roomy if 2 * roomy > lean else lean


def first_round(variance: float, error: float) -> int:
    """Count the samples of the first round. It takes two to show any noise, and most jobs need more."""
    return int(np.clip(2 * math.ceil(variance / error**2 / 2), 2, _LARGEST_FIRST_ROUND))
