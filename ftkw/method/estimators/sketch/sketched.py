"""The one-sided estimator with a sketch: its costs, and its way into the recurrences."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.method.estimators.estimator import Estimator, Memory
from ftkw.method.estimators.one_sided import OneSided
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import LONGEST_STRETCH, Filtered
from ftkw.method.estimators.sketch.rows import GROUPS, SMALLEST_SKETCH, sketch_size
from ftkw.method.estimators.sketch.shell_spectra import solve_base
from ftkw.method.estimators.work import Effort, Work, live_shells
from ftkw.method.problem import ShellProblem
from ftkw.method.records import Emit
from ftkw.method.workspace import VectorCounts, Workspace
from ftkw.statistics.quadrature import Quadrature

_ROW_BY_ROW = 3.0  # the time of a row of a product on its own, over its share of the whole product
_LINE_STEPS = 12  # the time of binning one line, in steps at one frequency
_DYING_STEPS = 200  # after which the signal of a large, warm cluster has usually died
_COPIES_OF_THE_LINES = 4  # while they are transformed


class _Size(NamedTuple):
    """What a sample takes at one base temperature, if it follows its signal for some time."""

    filter_steps: int
    probe_steps: int  # of each probe
    states: int
    shells: int


class Sketched(Estimator):
    """It keeps its own vectors, and uses none of the workspace."""

    edge = soft_edge = OneSided.soft_edge
    fewest_vectors = sizes.WHOLE_VECTORS
    divides_probes, divides_shells = True, False
    measures_partners = True

    def solve(
        self, problem: ShellProblem, sample: int, wanted: np.ndarray, workspace: Workspace, pool: ThreadPool, emit: Emit
    ) -> None:
        for base in problem.warm_bases:
            if wanted[base].any():
                solve_base(problem, sample, base, wanted[base], pool, emit)

    def work(self, problem: ShellProblem, density: Quadrature, counts: VectorCounts) -> Work:
        """Each base temperature has its own short Lanczos run, cooling and filter. The stage is the last one."""
        operators, live = problem.operators, live_shells(problem, density)
        interval, probes = sizes.interval_for(problem.grid, *density.nodes[[0, -1]]), len(operators.probes)
        stage = problem.stages[-1] if problem.stages else sizes.plain_stage(problem.grid, problem.request)
        likely = min(stage.longest, stage.shortest or _DYING_STEPS / interval.half)
        each = _sizes(problem, density, likely)
        if not sizes.extends_filter(problem.grid, problem.stage(math.inf)):  # The filter is prepared for the longest.
            prepared = _sizes(problem, density, stage.longest)
            each = [size._replace(filter_steps=whole.filter_steps) for size, whole in zip(each, prepared, strict=True)]
        cooling = [round(12 * math.sqrt(problem.betas[base] * interval.half)) for base in problem.warm_bases]
        before = [sizes.QUADRATURE_STEPS + steps + size.filter_steps for steps, size in zip(cooling, each, strict=True)]
        filtering, green = sum(before), probes * sum(size.probe_steps for size in each)
        share = sum(min(size, _numbers(problem)) for size in operators.sizes) / sum(operators.sizes)
        columns = operators.mixing.shape[1]
        applied = columns / 2 if columns > 2 * probes else columns  # Half of the partners are i times another.
        return Work(
            live,
            nodes=sizes.QUADRATURE_STEPS,
            filter_products=filtering,
            green_products=green,
            lead=max(before, default=0) + green // max(1, len(each)),
            shared=Effort(
                steps=filtering + green,
                probe_products=green / max(1, probes) * applied * min(1, _ROW_BY_ROW * share),
                additions=share
                * sum(s.states * (min(LONGEST_STRETCH, s.filter_steps) + columns * s.probe_steps) for s in each),
            ),
            serial=Effort(
                frequency_steps=_LINE_STEPS * (columns + 3 * probes) * sum(s.states * s.probe_steps for s in each),
                interpreted_steps=filtering + green + green / max(1, probes) * (columns - probes) / 2,
                solves=(sum(live) / 4 + 10 * len(each)) * probes,
            ),
            has_fixed_steps=True,
        )

    def memory(self, problem: ShellProblem, density: Quadrature, counts: VectorCounts) -> Memory:
        return _memory(problem, density, _numbers(problem))

    def most_bytes(self, problem: ShellProblem) -> int:
        everywhere = Quadrature(np.array([problem.grid.e_b, problem.grid.top]), np.full(2, 0.5), False)
        return _memory(problem, everywhere, _numbers(problem)).peak

    def shortfall(self, problem: ShellProblem, density: Quadrature, room: int) -> tuple[int, str] | None:
        if (needed := _memory(problem, density, _numbers(problem)).least) <= room:
            return None
        if not (fitting := largest_sketch(problem, density, room)):
            return needed, "choose a smaller cluster"
        return needed, f"set solver.sketch = {2 ** int(math.log2(fitting))}"


def largest_sketch(problem: ShellProblem, density: Quadrature, room: int) -> int:
    """Return the largest sketch with which a sample fits in `room` bytes, or 0 if there is none."""
    low, high = 0, math.ceil(problem.operators.space.size / SMALLEST_SKETCH)
    while low < high:
        middle = (low + high + 1) // 2
        numbers = sketch_size(problem.operators.space, middle * SMALLEST_SKETCH)
        low, high = (middle, high) if _memory(problem, density, numbers).least <= room else (low, middle - 1)
    return low * SMALLEST_SKETCH


def _numbers(problem: ShellProblem) -> int:
    """Return the size of the sketch of the longest vectors."""
    return sketch_size(problem.operators.space, problem.settings.sketch)


def _sizes(problem: ShellProblem, density: Quadrature, duration: float) -> list[_Size]:
    """Forecast the size of a sample at each base temperature above zero."""
    grid, interval = problem.grid, sizes.interval_for(problem.grid, *density.nodes[[0, -1]])
    ladder = sizes.durations(problem.stage(0) or sizes.plain_stage(grid, problem.request), interval)
    durations, each = [*(t for t in ladder if t < duration), duration], []
    for base in problem.warm_bases:
        shells = sizes.held_shells(grid, density, problem.betas[base])
        filtered = Filtered(grid, interval, shells, problem.request.tolerance)
        stretches = filtered.stretches(durations)
        each.append(
            _Size(stretches[-1].stop, interval.steps_until(duration), filtered.most_states(stretches), len(shells))
        )
    return each


def _memory(problem: ShellProblem, density: Quadrature, numbers: int) -> Memory:
    """Bound the memory of a sample whose signal is a sharp line, and so lasts until eta has damped it."""
    operators, request, stage = problem.operators, problem.request, problem.stages[0] if problem.stages else None
    duration = sizes.damping_time(request.eta, 1 / request.tolerance)
    duration = min(stage.longest, max(stage.shortest, duration)) if stage else duration
    sketch, widest = numbers * operators.space.dtype.itemsize, sizes.widest_probe(operators)
    groups, is_extended = GROUPS if numbers < operators.space.size else 1, sizes.extends_filter(problem.grid, stage)
    vectors = (sizes.WHOLE_VECTORS + (2 if is_extended else 0)) * operators.space.vector_bytes
    saved, passing = vectors, 0
    for size in _sizes(problem, density, duration):
        lines = 8 * size.states * size.probe_steps * widest
        spectra = 48 * size.shells * operators.mixing.shape[1] * len(request.omega)
        remembered = min(sizes.REMEMBERED_BYTES, (size.probe_steps * widest + 128) * sketch) if is_extended else 0
        saved = max(saved, vectors + size.states * sketch + groups * lines + spectra + remembered)
        passing = max(passing, max(2 * groups, groups + _COPIES_OF_THE_LINES) * lines)
    held = saved + passing + sizes.buffered_vectors(operators, sketch) * sketch
    return Memory(peak=held, later_peak=held, least=held, checkpoint=saved)


ESTIMATOR = Sketched()
