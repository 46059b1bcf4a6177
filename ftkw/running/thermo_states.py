"""The exact states of `ftkw thermo`: those that the input asks for, that pay, or that T = 0 needs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.families import families_of
from ftkw.method.low_states.search import FEWEST_VECTORS, LowStates
from ftkw.method.operators import Operators
from ftkw.method.typical import census
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.exact_states import Found, as_known, chosen_states, given_states, ground_level
from ftkw.planning.populations import Populations
from ftkw.planning.thermo_states import FROZEN_AT, at_least_the_ground_level, paying_states
from ftkw.running.report import Report
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.quadrature import Quadrature, summed

# Of the amplitudes. An energy is right to the square of that, but a matrix element of the moment only to that.
_ACCURACY, _MAGNETIC_ACCURACY = 1e-5, 1e-8


@dataclass(frozen=True)
class Solved:
    """The exact states in one basis."""

    low: LowStates
    states: ExactStates
    census: list[Quadrature]  # of the rest

    @property
    def frozen(self) -> float:
        """The 1/T from which the rest is as at T = 0."""
        rest = self.states.rest
        return FROZEN_AT / (rest.nodes[rest.weights > 0].min(initial=math.inf) - self.states.lowest)


@dataclass(frozen=True)
class StateSearch:
    """The search for one table. Each basis may keep vectors in a share of the memory."""

    job: Job
    budget: Budget
    bases: int
    pool: ThreadPool
    report: Report

    def chosen(
        self, operators: Operators, betas: np.ndarray, aim: float | None, runs: int, needs_any: bool
    ) -> Solved | None:
        """Find the states of H alone. With `needs_any`, a temperature is too low for samples."""
        if (given := self.job.given.solver.exact_states) is not None:
            return self.counted(operators, given) if given else None
        pick = None
        if aim:
            order, states = operators.basis.walk.group.order, operators.basis.states
            most = self._room(operators) // operators.space.vector_bytes // 2 - 2
            pick = paying_states(operators, betas, aim, runs, math.ceil(order / 4), most)
            density = summed(census(operators, self.pool, is_hasty=True))
            known = as_known(Populations.of(density, states), float(density.nodes[0]))
            pick = pick if pick(known) > -math.inf else None
        if not (pick or needs_any):
            return None
        low = self._low_states(operators, [])
        if not pick:
            return self._adopted(low, ground_level(low, self.pool))
        return self._adopted(low, chosen_states(low, at_least_the_ground_level(pick) if needs_any else pick, self.pool))

    def counted(self, operators: Operators, count: int, moments: Sequence[PauliSum] = ()) -> Solved | None:
        """Find so many states, in families that keep the `moments` too."""
        low = self._low_states(operators, moments)
        return self._adopted(low, given_states(low, count, self.pool))

    def _room(self, operators: Operators) -> int:
        return (self.budget.size - PROGRAM_BYTES) // self.bases - operators.space.memory(0)

    def _low_states(self, operators: Operators, moments: Sequence[PauliSum]) -> LowStates:
        needed = self.bases * (FEWEST_VECTORS * operators.space.vector_bytes + operators.space.memory(0))
        self.budget.require(needed, self.job, "give higher temperatures and solver.exact_states = 0")
        families = families_of(operators, self.job.magnet.cluster, moments)
        low = LowStates(
            operators, families, self._room(operators), accuracy=_MAGNETIC_ACCURACY if moments else _ACCURACY
        )
        low.show = lambda done: self.report.progress(0.0, f"finding the lowest states, {done:.0%} of this pass")
        return low

    @staticmethod
    def _adopted(low: LowStates, found: Found | None) -> Solved | None:
        if not found:
            return None
        low.adopt(found[0], low.room // 2)
        return Solved(low, *found)
