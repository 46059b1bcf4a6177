"""Everything that the solvers of one job share."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ftkw.errors import RunError
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.request import GreenRequest, Solution
from ftkw.method.checkpoint import Checkpoints
from ftkw.method.low_states.search import LowStates
from ftkw.method.operators import Operators, SectorKernels
from ftkw.method.records import HISTORY_POINTS, ShellRecord
from ftkw.method.settings import Settings, Stage
from ftkw.statistics.grid import Grid
from ftkw.symmetry.probes import mix


@dataclass(frozen=True)
class ShellProblem:
    operators: Operators
    settings: Settings
    betas: Sequence[float]  # of the base temperatures; inf for the ground state
    grid: Grid
    request: GreenRequest
    bounds: tuple[float, float] = (math.inf, -math.inf)  # of the spectrum, as far as a census has found them
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    low_states: LowStates | None = None  # those that the samples leave out
    chances: tuple[float, ...] = ()  # of the sectors, as in `SectorWalk`
    stages: tuple[Stage, ...] = ()
    judged_beta: float | None = None  # of `sampling.error_at`
    shared: dict[Hashable, Any] = field(default_factory=dict)  # what all samples use, and the first has computed

    @property
    def warm_bases(self) -> list[int]:
        """The numbers of the base temperatures above zero."""
        return [base for base, beta in enumerate(self.betas) if math.isfinite(beta)]

    def kernels(self, sample: int, pool: ThreadPool) -> SectorKernels:
        """Return the operators, ready to act on the vectors of the sector that this sample draws."""
        basis, seed = self.operators.basis, self.settings.seed
        walk = dataclasses.replace(basis.walk, chances=self.chances)
        sector, mirrored = walk.sector(seed, sample), self.operators.solved.is_shared and walk.is_mirrored(seed, sample)
        weight = float(basis.shares[sector]) * walk.weight(sector)
        if self.low_states:
            return self.low_states.rest_of(self.operators.space_of(sector, mirrored).sector, weight, pool)
        kernels = SectorKernels(self.operators, sector, mirrored)
        kernels.weight = weight
        return kernels

    def stage(self, sample: float) -> Stage | None:
        """Return the stage to which a sample belongs, if the job has stages."""
        return next((stage for stage in reversed(self.stages) if stage.first <= sample), None)

    def judged_betas(self, base: int) -> list[float]:
        """Return the values of 1/T at which the spectra of a base temperature must be within the tolerance."""
        nearest = min(self.warm_bases, key=lambda warm: abs(self.betas[warm] - (self.judged_beta or 0)))
        is_serving = self.judged_beta is not None and base == nearest
        return [self.betas[base], self.judged_beta or 0.0] if is_serving else [self.betas[base]]

    def key(self, sample: int) -> tuple[int, ...]:
        """Return the numbers that fix the sample's random vector."""
        return self.settings.seed, sample, 0

    def record(
        self,
        place: tuple[int, int, int],
        probability: float,
        filtering: Solution,
        greens: Sequence[Solution],
        observables: np.ndarray,
    ) -> ShellRecord:
        """Mix the probes' Green's functions into the channels of a shell. `place` is (base, sample, shell).

        The solution of a probe with partners has a Green's function and a weight for each of its columns. The first
        row of `observables` holds their means, and the second their covariances with H.
        """
        green = np.vstack([np.zeros((0, len(self.request.frequencies)), complex), *(each.green for each in greens)])
        if not (np.isfinite(green).all() and np.isfinite(observables).all()):
            raise RunError(f"shell {place[2]} of sample {place[1]} gave numbers that are not finite")
        solves = [filtering, *greens]
        spectra, chi = mix(self.operators.mixing, self.operators.solved.mixing[1:], self.request.at_both_signs(green))
        return ShellRecord(
            *place,
            probability=probability,
            spectra=spectra,
            chi=chi,
            static=self.operators.mixing @ np.hstack([[], *(each.weight for each in greens)]),
            expectation=observables[0],
            covariance=observables[1],
            steps=np.array([solve.steps for solve in solves]),
            error=np.array([solve.error for solve in solves]),
            residual=np.array([_thinned(solve.residuals) for solve in solves if self.settings.history]),
        )

    def share_of_record(
        self,
        place: tuple[int, int, int],
        probability: float,
        wanted: np.ndarray,
        solved: Mapping[int, Solution],
        observables: np.ndarray,
    ) -> ShellRecord:
        """Return the terms of a shell's record that come from the mask `wanted`, given those solves by number."""
        widths = [1, *(columns.stop - columns.start for columns in self.operators.columns)]
        zeros = (Solution(np.zeros((n, len(self.request.frequencies)), complex), np.zeros(n), 0, 0.0) for n in widths)
        filtering, *greens = (solved[solve] if wanted[solve] else zero for solve, zero in enumerate(zeros))
        observables = observables if wanted[0] else np.zeros_like(observables)
        record = self.record(place, probability, filtering, greens, observables)
        return record if wanted.all() else dataclasses.replace(record, solves=wanted)


def _thinned(residuals: np.ndarray | None) -> np.ndarray:
    """Keep the residuals at evenly spaced steps, the first and the last included."""
    if residuals is None or not len(residuals):
        return np.full(HISTORY_POINTS, np.nan)
    return residuals[np.linspace(0, len(residuals) - 1, HISTORY_POINTS).round().astype(int)]
