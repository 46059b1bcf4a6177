"""For how long a sketched sample follows its signal, and what it holds meanwhile."""

from __future__ import annotations

import math

import numpy as np

from ftkw.errors import RunError
from ftkw.krylov.chebyshev import Interval
from ftkw.krylov.request import GreenRequest
from ftkw.method.operators import Operators
from ftkw.method.settings import Stage
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature

BUFFERED_STEPS = 32  # of the filter, whose sketched vectors enter one matrix product
QUADRATURE_STEPS = 48  # the fewest, with which a sample finds the ends of its spectrum
REMEMBERED_BYTES = 1 << 27  # for the sketches of a probe's first steps, while the filter may still be extended
MARGIN = 0.02  # of the bandwidth, beyond each end that Lanczos has found
REVIVAL_DAMPING = 10  # A signal that returns after eta has damped it by this factor has lost 99% of its weight.
FAINTEST_WINDOW = 1e-3  # The signal may be followed until a line this much larger than the spectrum has died.
_MOST_MARGIN = 10.0
_MOST_BUFFERED, _BUFFER_BYTES = 128, 1 << 26
_GROWTH = 1.25  # from one duration to the next
_FEWEST_STEPS = 40
_LEAN_GROWTH = 3  # from one duration for which a lean sample prepares its filter to the next


def interval_for(grid: Grid, low: float, high: float, margin: float = MARGIN) -> Interval:
    """Return the interval of energies to which the Chebyshev polynomials are scaled."""
    return Interval((low + high) / 2, (high - low) * (0.5 + margin) + grid.epsilon)


def checked_margin(margin: float, sample: int) -> float:
    """Return a widened margin, unless it is so wide that the spectrum cannot be the reason for a growing vector."""
    if margin > _MOST_MARGIN:
        raise RunError(f"the Chebyshev recurrence of sample {sample} does not stay bounded")
    return margin


def checked_steps(steps: int, request: GreenRequest) -> int:
    """Return a number of steps, unless it is over `solver.max_steps`."""
    if steps > request.max_steps:
        raise RunError(
            f"the sketch needs {steps} steps, over solver.max_steps = {request.max_steps}. "
            "Raise that, solver.tolerance, discretization.epsilon or spectrum.eta."
        )
    return steps


def damping_time(eta: float, factor: float) -> float:
    """Return the time in which eta damps any signal by this factor."""
    return math.log(factor) / eta


def plain_stage(grid: Grid, request: GreenRequest) -> Stage:
    """Return the stage of a job that has none, in which the tolerance alone ends the recurrences.

    Shells that do not smear are prepared for the sharpest line within the window, and cannot go on for a larger one
    outside it. What such a line leaves is then in the tail, and so in the error bars.
    """
    faintest = FAINTEST_WINDOW if grid.smears else 1
    longest = damping_time(request.eta, 1 / (request.tolerance * faintest))
    return Stage(0, min(longest, damping_time(request.eta, REVIVAL_DAMPING)), longest)


def durations(stage: Stage, interval: Interval) -> list[float]:
    """Return the rising times at which a probe's recurrence looks whether its signal has died."""
    times = [min(stage.longest, max(stage.shortest, _FEWEST_STEPS / interval.half))]
    while times[-1] < stage.longest:
        times.append(min(stage.longest, times[-1] * _GROWTH))
    return times


def lean_durations(ladder: list[float], count: int, interval: Interval, request: GreenRequest) -> list[float]:
    """Return those durations of a ladder for which a lean sample prepares its filter, if it needs the first `count`.

    To go on, it must take all steps of the filter and of the probe again. So it goes on seldom and far, but of
    its own accord no further than a sharp line needs, for which its memory was set aside.
    """
    longest = max(ladder[0], _LEAN_GROWTH * _FEWEST_STEPS / interval.half)
    while longest < ladder[count - 1]:
        longest *= _LEAN_GROWTH
    longest = min(longest, max(ladder[count - 1], damping_time(request.eta, 1 / request.tolerance)))
    return [duration for duration in ladder if duration <= longest]


def extends_filter(grid: Grid, stage: Stage | None) -> bool:
    """Tell whether the filter's recurrence may have to go on when a probe does."""
    return stage is not None and not grid.smears and stage.longest > stage.shortest


def widest_probe(operators: Operators) -> int:
    """Return the largest number of columns that one probe gives."""
    return max((columns.stop - columns.start for columns in operators.columns), default=0)


def buffered_vectors(operators: Operators, sketch_bytes: int) -> int:
    """Return how many sketched vectors are collected for one matrix product.

    Each such product reads all the states, so it is kept wide unless the sketch is large. There is always room for all
    the columns of one step.
    """
    return max(BUFFERED_STEPS, widest_probe(operators), min(_MOST_BUFFERED, _BUFFER_BYTES // sketch_bytes))


def held_shells(grid: Grid, density: Quadrature, beta: float) -> np.ndarray:
    """Return the shells whose probability may reach the floor.

    Beyond a node of a Gauss quadrature lies no more weight than the nodes from it on have (Chebyshev-Markov-Stieltjes).
    """
    weights = density.boltzmann(beta, density.nodes[0])
    least, nodes = grid.floor * weights.sum(), np.array([-np.inf, *density.nodes, np.inf])
    if len(density.nodes) == 1:  # The vector is an eigenstate.
        nodes[:] = density.nodes
    first, last = (int(np.searchsorted(np.cumsum(order), least)) for order in (weights, weights[::-1]))
    return np.flatnonzero((grid.centres > nodes[first] - grid.reach) & (grid.centres < nodes[-1 - last] + grid.reach))
