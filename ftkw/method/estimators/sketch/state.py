"""How far a sketched sample has got at one base temperature. A checkpoint holds this and nothing else."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ftkw.blocks.block import Block
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.chebyshev import Interval
from ftkw.method.cooling import cool
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import Filtered
from ftkw.method.estimators.sketch.memory import must_be_lean
from ftkw.method.estimators.sketch.rows import Rows
from ftkw.method.problem import ShellProblem
from ftkw.method.typical import quadrature
from ftkw.statistics.quadrature import Quadrature

FILTER = 0  # the number of its solve; those of the probes count from 1
NOTHING = -1
_SMALL_SPACE = 1 << 16  # numbers in a vector; it can afford a quadrature that is good at low temperatures
_LISTS = ("pairs", "combinations", "states", "remembered")


@dataclass
class SketchState:
    nodes: np.ndarray  # of the sample's quadrature
    weights: np.ndarray
    is_exact: bool  # whether that quadrature is
    centre: float  # of the Chebyshev interval
    half_width: float
    log_norm: float  # of the typical state, with the weight of its sector
    shells: np.ndarray  # those that may have weight
    typical: np.ndarray  # the typical state; empty in a lean sample
    pairs: list[np.ndarray]  # the probes' pair of vectors, and perhaps one for the filter alone
    held: np.ndarray  # [pair, 2]: the solve whose recurrence it holds, or NOTHING, and the step that it has reached
    moments: np.ndarray  # <phi| T_k |phi> of the typical state
    green: np.ndarray  # [column, shell, frequency], before division by the shell's probability
    tail: np.ndarray  # likewise, for the imaginary part of G
    static: np.ndarray  # [column, shell], likewise
    noise: np.ndarray  # [probe]: what the sketch adds to its spectrum at the base temperature, relative to its norm
    truncation: np.ndarray  # [probe]: the norm of its tail relative to that of its spectrum; NaN until it is solved
    steps: np.ndarray  # [the filter, then each probe]: those taken so far
    replayed: np.ndarray  # likewise: those taken again, because another recurrence had used the pair
    squared_norms: np.ndarray  # likewise: of the vector from which the recurrence started
    combinations: list[np.ndarray] = field(default_factory=list)  # [state, step], for each stretch of the filter
    states: list[np.ndarray] = field(default_factory=list)  # [state, sketch], likewise
    # The rest belongs to the probe that is under way.
    solve: int = FILTER  # its number, or FILTER while there is none
    widenings: int = 0  # how often it has started again in a wider interval
    extensions: int = 0  # how often it has found its signal alive, and gone on to the next duration
    overlaps: np.ndarray = field(default_factory=lambda: np.zeros((0, 0, 0, 0)))  # [group of rows, state, step, column]
    remembered: list[np.ndarray] = field(default_factory=list)  # its first buffers, [step and column, sketch]

    @property
    def interval(self) -> Interval:
        return Interval(self.centre, self.half_width)

    @property
    def is_lean(self) -> bool:
        return not len(self.typical)

    def saved(self) -> dict[str, Any]:
        """Return the fields as plain numbers and arrays, none of which is copied."""
        fields = vars(self) | {name: len(getattr(self, name)) for name in _LISTS}
        return fields | {f"{name} {k}": array for name in _LISTS for k, array in enumerate(getattr(self, name))}

    @staticmethod
    def restored(saved: Mapping[str, Any]) -> SketchState:
        lists = {name: [saved[f"{name} {k}"] for k in range(saved[name])] for name in _LISTS}
        fields: dict[str, Any] = {name: value for name, value in saved.items() if " " not in name} | lists
        return SketchState(**fields)


def rows_of(problem: ShellProblem, sample: int, space: Block) -> Rows:
    """Draw the rows of a sample's sketch, with a key that no random vector has."""
    return Rows(space, problem.settings.sketch, (problem.settings.seed, sample, 1, 0, 0))


def make_typical(
    problem: ShellProblem,
    sample: int,
    base: int,
    interval: Interval,
    density: Quadrature,
    pair: np.ndarray,
    pool: ThreadPool,
) -> float:
    """Put the typical state into pair[0], and return the logarithm of its norm, with the weight of its sector."""
    kernels = problem.kernels(sample, pool)
    kernels.randomise(pair[0], problem.key(sample), pool)
    return cool(kernels, interval, density, problem.betas[base], pair, pool) + math.log(kernels.weight)


def begin(problem: ShellProblem, sample: int, base: int, margin: float, room: int, pool: ThreadPool) -> SketchState:
    """Find the ends of the spectrum with a short Lanczos run, and cool the random vector to the typical state.

    The sample is to keep within `room` bytes.
    """
    kernels, grid, request, beta = problem.kernels(sample, pool), problem.grid, problem.request, problem.betas[base]
    space, coldest = kernels.space, max(problem.betas[warm] for warm in problem.warm_bases)
    pair, fewest = space.vectors(2), 200 if space.size <= _SMALL_SPACE else sizes.QUADRATURE_STEPS
    density = quadrature(kernels, problem.key(sample), coldest, pool, fewest, pair)
    low, high = min(density.nodes[0], problem.bounds[0]), max(density.nodes[-1], problem.bounds[1])
    interval, shells = sizes.interval_for(grid, low, high, margin), sizes.held_shells(grid, density, beta)
    filter_steps = sizes.checked_steps(Filtered(grid, interval, shells, request.tolerance).filter_steps, request)
    log_norm = make_typical(problem, sample, base, interval, density, pair, pool)
    if must_be_lean(problem, density, room):
        problem.checkpoints.park(pair[0], pool.stop)
        typical, pairs = np.zeros(0), [pair]
    else:
        (typical,) = space.vectors(1)
        typical[:] = pair[0]
        pairs = [space.vectors(2), pair] if sizes.extends_filter(grid, problem.stage(sample)) else [pair]
    probes, spectra = len(problem.operators.probes), (problem.operators.mixing.shape[1], len(shells))
    return SketchState(
        nodes=density.nodes,
        weights=density.weights,
        is_exact=density.exact,
        centre=interval.centre,
        half_width=interval.half,
        log_norm=log_norm,
        shells=shells,
        typical=typical,
        pairs=pairs,
        held=np.array([(NOTHING, 0), (FILTER, 0)][-len(pairs) :]),
        moments=np.zeros(2 * filter_steps),
        green=np.zeros((*spectra, len(request.frequencies)), complex),
        tail=np.zeros((*spectra, len(request.frequencies))),
        static=np.zeros(spectra),
        noise=np.zeros(probes),
        truncation=np.full(probes, np.nan),
        steps=np.zeros(1 + probes, np.int64),
        replayed=np.zeros(1 + probes, np.int64),
        squared_norms=np.zeros(1 + probes),
    )
