"""The one-sided estimator with a sketch: its costs, and its way into the recurrences."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.method.estimators.estimator import Estimator, Memory
from ftkw.method.estimators.one_sided import OneSided
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import LONGEST_STRETCH
from ftkw.method.estimators.sketch.memory import largest_sketch, must_be_lean, sample_memory, sample_sizes
from ftkw.method.estimators.sketch.rows import sketch_size
from ftkw.method.estimators.sketch.shell_spectra import solve_base
from ftkw.method.estimators.work import Effort, Work, live_shells
from ftkw.method.problem import ShellProblem
from ftkw.method.records import Emit
from ftkw.method.workspace import VectorCounts, Workspace
from ftkw.statistics.quadrature import Quadrature

_ROW_BY_ROW = 3.0  # the time of a row of a product on its own, over its share of the whole product
_LINE_STEPS = 12  # the time of binning one line, in steps at one frequency
_DYING_STEPS = 200  # after which the signal of a large, warm cluster has usually died


class Sketched(Estimator):
    """It keeps its own vectors, and uses none of the workspace."""

    edge = soft_edge = OneSided.soft_edge
    fewest_vectors = 2
    divides_probes, divides_shells = True, False
    measures_partners = True

    def solve(
        self, problem: ShellProblem, sample: int, wanted: np.ndarray, workspace: Workspace, pool: ThreadPool, emit: Emit
    ) -> None:
        for base in problem.warm_bases:
            if wanted[base].any():
                solve_base(problem, sample, base, wanted[base], workspace.counts.budget, pool, emit)

    def work(self, problem: ShellProblem, density: Quadrature, counts: VectorCounts) -> Work:
        """Each base temperature has its own short Lanczos run, cooling and filter. The stage is the last one."""
        operators, live = problem.operators, live_shells(problem, density)
        interval, probes = sizes.interval_for(problem.grid, *density.nodes[[0, -1]]), len(operators.probes)
        stage = problem.stages[-1] if problem.stages else sizes.plain_stage(problem.grid, problem.request)
        likely = min(stage.longest, stage.shortest or _DYING_STEPS / interval.half)
        each = sample_sizes(problem, density, likely)
        if not sizes.extends_filter(problem.grid, problem.stage(math.inf)):  # The filter is prepared for the longest.
            prepared = sample_sizes(problem, density, stage.longest)
            each = [size._replace(filter_steps=whole.filter_steps) for size, whole in zip(each, prepared, strict=True)]
        cooling = [round(12 * math.sqrt(problem.betas[base] * interval.half)) for base in problem.warm_bases]
        before = [sizes.QUADRATURE_STEPS + steps + size.filter_steps for steps, size in zip(cooling, each, strict=True)]
        filtering, green = sum(before), probes * sum(size.probe_steps for size in each)
        numbers = sketch_size(operators.space, problem.settings.sketch)
        share = sum(min(size, numbers) for size in operators.sizes) / sum(operators.sizes)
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
        lean = sample_memory(problem, density, is_lean=True)
        if must_be_lean(problem, density, counts.budget):
            return lean
        return replace(sample_memory(problem, density, is_lean=False), least=lean.least)

    def most_bytes(self, problem: ShellProblem) -> int:
        everywhere = Quadrature(np.array([problem.grid.e_b, problem.grid.top]), np.full(2, 0.5), False)
        return sample_memory(problem, everywhere, is_lean=False).peak

    def shortfall(self, problem: ShellProblem, density: Quadrature, room: int) -> tuple[int, str] | None:
        if (needed := sample_memory(problem, density, is_lean=True).least) <= room:
            return None
        if not (fitting := largest_sketch(problem, density, room, is_lean=True)):
            return needed, "choose a smaller cluster"
        return needed, f"set solver.sketch = {2 ** int(math.log2(fitting))}"


ESTIMATOR = Sketched()
