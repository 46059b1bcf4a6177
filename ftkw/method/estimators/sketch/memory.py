"""The memory and the disk space of a sketched sample.

A sample holds its typical state and the pair of a recurrence, and a second pair if its filter may have to go on. Where
that does not fit, it is *lean*. It then holds one pair, and its typical state waits on the disk. No number changes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ftkw.method.estimators.estimator import Memory
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import Filtered
from ftkw.method.estimators.sketch.rows import GROUPS, SMALLEST_SKETCH, sketch_size
from ftkw.method.problem import ShellProblem
from ftkw.statistics.quadrature import Quadrature

_COPIES_OF_THE_LINES = 4  # while they are transformed


class SampleSize(NamedTuple):
    """What a sample takes at one base temperature, if it follows its signal for some time."""

    filter_steps: int
    probe_steps: int  # of each probe
    states: int
    shells: int


def sample_sizes(problem: ShellProblem, density: Quadrature, duration: float) -> list[SampleSize]:
    """Forecast the size of a sample at each base temperature above zero."""
    grid, interval = problem.grid, sizes.interval_for(problem.grid, *density.nodes[[0, -1]])
    ladder = sizes.durations(problem.stage(0) or sizes.plain_stage(grid, problem.request), interval)
    durations, each = [*(t for t in ladder if t < duration), duration], []
    for base in problem.warm_bases:
        shells = sizes.held_shells(grid, density, problem.betas[base])
        filtered = Filtered(grid, interval, shells, problem.request.tolerance)
        stretches = filtered.stretches(durations)
        each.append(
            SampleSize(stretches[-1].stop, interval.steps_until(duration), filtered.most_states(stretches), len(shells))
        )
    return each


def sample_memory(problem: ShellProblem, density: Quadrature, is_lean: bool, asked: int | None = None) -> Memory:
    """Bound the memory of a sample whose signal is a sharp line, and so lasts until eta has damped it.

    Its sketch has the numbers that are `asked`, or else those of the settings.
    """
    operators, request, stage = problem.operators, problem.request, problem.stages[0] if problem.stages else None
    space, numbers = operators.space, sketch_size(operators.space, asked or problem.settings.sketch)
    duration = sizes.damping_time(request.eta, 1 / request.tolerance)
    duration = min(stage.longest, max(stage.shortest, duration)) if stage else duration
    sketch, widest = numbers * space.dtype.itemsize, sizes.widest_probe(operators)
    groups, is_extended = GROUPS if numbers < space.size else 1, sizes.extends_filter(problem.grid, stage)
    vectors = (2 if is_lean else 5 if is_extended else 3) * space.vector_bytes
    saved, passing = vectors, 4 * space.size // space.row_length  # The rows of the sketch are drawn from a list of all.
    for size in sample_sizes(problem, density, duration):
        lines = 8 * size.states * size.probe_steps * widest
        spectra = 48 * size.shells * operators.mixing.shape[1] * len(request.omega)
        remembered = min(sizes.REMEMBERED_BYTES, (size.probe_steps * widest + 128) * sketch) if is_extended else 0
        saved = max(saved, vectors + size.states * sketch + groups * lines + spectra + remembered)
        passing = max(passing, max(2 * groups, groups + _COPIES_OF_THE_LINES) * lines)
    held = saved + passing + sizes.buffered_vectors(operators, sketch) * sketch
    return Memory(peak=held, later_peak=held, least=held, disk=2 * saved + (space.vector_bytes if is_lean else 0))


def must_be_lean(problem: ShellProblem, density: Quadrature, room: int) -> bool:
    """Tell whether a sample would exceed `room` bytes with all its vectors."""
    return sample_memory(problem, density, is_lean=False).peak > room


def largest_sketch(problem: ShellProblem, density: Quadrature, room: float, is_lean: bool) -> int:
    """Return the largest sketch with which a sample fits in `room` bytes, or 0 if there is none."""
    low, high = 0, math.ceil(problem.operators.space.size / SMALLEST_SKETCH)
    while low < high:
        middle = (low + high + 1) // 2
        fits = sample_memory(problem, density, is_lean, middle * SMALLEST_SKETCH).peak <= room
        low, high = (middle, high) if fits else (low, middle - 1)
    return low * SMALLEST_SKETCH
