"""All that planning, storage and running know of an estimator."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.method.estimators.work import Work
from ftkw.method.operators import Operators
from ftkw.method.problem import ShellProblem
from ftkw.method.records import Emit
from ftkw.method.settings import Settings
from ftkw.method.workspace import FEWEST_VECTORS, VectorCounts, Workspace
from ftkw.statistics.quadrature import Quadrature


@dataclass(frozen=True)
class Memory:
    """The bytes that one sample takes."""

    peak: int  # with the vectors that it was given
    later_peak: int  # the same for a later sample, which finds the vectors of the one before in memory
    least: int  # with as few vectors as it can do with
    disk: int = 0  # of the files that save its state on the way


class Estimator(Protocol):
    """A way from one random vector to the records of its shells, at the base temperatures above zero.

    The mean of these records over the random vectors must be the thermal trace. A `density` is a coarse density of
    states of the whole Hilbert space. A class that derives from this one gets the defaults below.
    """

    edge: float = 0.3  # the width of the smooth filter's edge that suits it, over epsilon
    soft_edge: float = 0.3  # the same where the settings prefer a soft one
    fewest_vectors: int = FEWEST_VECTORS  # whole vectors without which it cannot run
    divides_probes: bool = False  # whether two processes save time by sharing the probes of a sample
    divides_shells: bool = True  # whether they save time by sharing its shells
    measures_partners: bool = False  # whether one solve also gives a probe's spectra with other operators

    def solve(
        self, problem: ShellProblem, sample: int, wanted: np.ndarray, workspace: Workspace, pool: ThreadPool, emit: Emit
    ) -> None:
        """Emit the sample's record, those of its base temperatures, and those of the mask wanted[base, shell, solve].

        Solve 0 is the filter with the observables, and each further one is a probe. Unless the estimator
        `divides_probes`, it solves the whole of each shell of which anything is wanted.
        """

    def work(self, problem: ShellProblem, density: Quadrature, counts: VectorCounts) -> Work:
        """Forecast the work of one sample."""

    def memory(self, problem: ShellProblem, density: Quadrature, counts: VectorCounts) -> Memory:
        """Forecast the memory of one sample."""

    def shell_vectors(self, problem: ShellProblem) -> int:
        """Return how many shell states it would like to hold in the workspace at a time."""
        return 0

    def most_bytes(self, problem: ShellProblem) -> int:
        """Bound what one sample holds beside the workspace, if every shell has weight."""
        return 0

    def side_bytes(self, settings: Settings, operators: Operators) -> int:
        """Return what must be set aside for it before the shells are known."""
        return 0

    def shortfall(self, problem: ShellProblem, density: Quadrature, room: int) -> tuple[int, str] | None:
        """If a sample cannot fit in `room` bytes, return the bytes that it needs and a remedy for the user."""
        return None
