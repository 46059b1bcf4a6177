"""Guesses at the times of a sample and of an exact state, which decide how many states pay."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ftkw.planning.plan import Plan
from ftkw.planning.speed import nominal_speed
from ftkw.statistics.quadrature import Quadrature

SEARCH_STEPS = 250  # for each state that is found, those of its spare vectors included
INTERPRETER_STEP = 2e-5  # seconds
_RITZ_ADDITIONS = 150  # of one vector into another, for each pair of a sector's states


@dataclass(frozen=True)
class Prices:
    """Seconds on the nominal processor, for a job with so many sectors."""

    sample: float  # at one base temperature
    solving: float  # what is measured in one state
    step: float
    addition: float  # of one vector into another
    sectors: int
    families: int  # of equivalent sectors

    def of_states(self, count: np.ndarray | float) -> np.ndarray | float:
        """Return the time for so many states, of which the search needs those in one sector of each family."""
        each_found = SEARCH_STEPS * self.step + _RITZ_ADDITIONS * self.addition * count / self.sectors
        return count * (self.solving + each_found * self.families / self.sectors)


def prices_for(plan: Plan, density: Quadrature, families: int) -> Prices:
    """Guess the times of a sample and of an exact state, from the number of lines of width eta in half the band."""
    operators, speed = plan.operators, nominal_speed(plan.operators)
    lines, probes = float(np.ptp(density.nodes)) / 2 / plan.job.spectrum.eta, len(operators.probes)
    partners = operators.mixing.shape[1] / max(1, probes) - 1
    sample = (150 + lines * (5 + 3 * probes)) * speed.step * (1.5 + 0.2 * partners) + 0.03 * (1 + probes)
    solving = probes * (state_steps(plan, density) * speed.step * (1 + 0.05 * partners) + 3e-3 + 3e-4 * partners)
    order = operators.basis.walk.group.order
    return Prices(sample, solving, speed.step + INTERPRETER_STEP, speed.multiply, order, families)


def state_steps(plan: Plan, density: Quadrature) -> float:
    """Guess the steps of one probe in an exact state. Its spectrum with itself needs half those with a partner."""
    lines = float(np.ptp(density.nodes)) / 2 / plan.job.spectrum.eta
    factor = -math.log(plan.settings.tolerance) * (0.5 if plan.operators.solved.is_shared else 0.3)
    return min(30 + factor * lines, 2 * plan.operators.space.states)
