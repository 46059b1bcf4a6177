"""How much work a job is. The constants are fits to runs of 12 to 24 sites; scripts/bench_jobs.py tests them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ftkw.method.problem import Problem, System
from ftkw.method.quadrature import Quadrature
from ftkw.method.workspace import Division


@dataclass(frozen=True)
class Work:
    """For one sample."""

    live: list[int]  # shells that are not skipped, for each base temperature
    filter_steps: int  # of the survey
    filter_products: int  # of the survey and its replays
    green_products: int
    block_numbers: int  # multiplications in matrix products, over the length of a vector
    lead: int  # products before the first shell is done

    @property
    def products(self) -> int:
        return self.filter_products + self.green_products


def guessed_outline(system: System) -> Quadrature:
    """A Gaussian density of states with the true mean and variance, which costs no product."""
    mean, sigma = system.terms.terms.get((0, 0), 0j).real, system.terms.deviation
    reach = min(system.terms.bound / (sigma or 1), 1.1 * math.sqrt(2 * math.log(2) * system.space.spins))
    x = np.linspace(-reach, reach, 61)
    weights = np.exp(-(x**2) / 2)
    return Quadrature(mean + sigma * x, weights / weights.sum(), False)


def work_of(problem: Problem, outline: Quadrature, division: Division) -> Work:
    grid, request, probes = problem.grid, problem.request, len(problem.system.probes)
    width, digits = float(np.ptp(outline.nodes)), -math.log10(request.tolerance) / 3
    most = len(outline.nodes) if outline.exact else 3 * problem.system.space.dimension
    live = [_live_shells(problem, outline, beta) for beta in problem.betas]
    shells = sum(live)

    def steps(count: float) -> int:
        return max(1, min(most, round(count)))

    sharpness = 1.3 * grid.points * digits if grid.filter == "contour" else 2.2 * math.sqrt(digits) / grid.edge
    survey = steps(200 + sharpness * width / grid.epsilon)
    if problem.krylov == "bicg":
        filtering, green = 2 * shells * survey, 2 * shells * probes * steps(2 * digits * width / request.eta)
        return Work(live, survey, survey + filtering, green, 0, survey + (filtering + green) // max(1, shells))
    if problem.estimator == "one-sided":
        batches = sum(len(division.batches(count, reserved=1)) for count in live)
        each = steps(3.5 * digits * width / request.eta)
        green, block_numbers = batches * probes * each, shells * (survey + probes * each)
        lead = 2 * survey + probes * each
    else:
        batches = len(division.batches(shells))
        # What converges last is the sample's own noise, of which a larger cluster has less.
        decays = 3 + 7 * (digits - 1) - 0.24 * max(-2, problem.system.space.spins - 18)
        each = steps(30 + max(1, decays) * width / (4 * request.eta))
        green, block_numbers, lead = shells * probes * each, shells * survey, 2 * survey + probes * each
    return Work(live, survey, (1 + batches) * survey, green, block_numbers, lead)


def _live_shells(problem: Problem, outline: Quadrature, beta: float) -> int:
    if math.isinf(beta):
        return 1
    grid, nodes = problem.grid, outline.nodes
    weights = outline.weights * np.exp(-beta * (nodes - nodes[0]))
    weights /= weights.sum()
    if outline.exact:
        near = np.abs(nodes[weights > grid.floor, None] - grid.centres) < 2 * grid.epsilon
        return max(1, int(near.any(axis=0).sum()))
    density = np.log(np.maximum(weights * 2 * grid.epsilon / np.maximum(np.gradient(nodes), grid.epsilon), 1e-300))
    heights = np.interp(grid.centres, nodes, density, left=-np.inf, right=-np.inf)
    return max(1, int((heights > math.log(grid.floor)).sum()))
