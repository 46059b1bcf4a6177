"""What both kinds of sample of `ftkw thermo` share: their Lanczos runs, their memory, and how cold they can go."""

from __future__ import annotations

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.thermodynamics import Densities, exact_advice
from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.thermodynamics import TypicalStates
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.running.thermo_states import Solved
from ftkw.statistics.diagnostics import Diagnostics
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.quadrature import Quadrature, steps_for
from ftkw.statistics.strata import Draw, draws_of

_MOST_STEPS, _SHORT_RUN = 10_000, 1000


@dataclass(frozen=True)
class ThermoEstimates:
    """What the samples 0 to `samples` - 1 give. The lists have an entry for each row of the table."""

    samples: int
    thermals: list[Estimate]
    magnetics: list[list[Estimate]]  # [row][direction]
    diagnostics: list[Diagnostics]
    sampled_shares: list[float]  # of Z, beside the exact states


class Series:
    """The runs of every sample under some Hamiltonians that share their random vectors, down to one temperature."""

    def __init__(
        self, states: TypicalStates, hamiltonians: Sequence[PauliSum], beta: float, solved: Solved | None
    ) -> None:
        self.states, self.walk = replace(states, low=solved.low if solved else None), states.basis.walk
        self.hamiltonians, self.beta, self.solved = hamiltonians, min(beta, solved.frozen) if solved else beta, solved
        self.quadratures: list[list[Quadrature]] = [[] for _ in hamiltonians]  # [Hamiltonian][sample]

    def draws(self, samples: int) -> list[Draw]:
        return draws_of(self.walk, [(self.states.seed, sample) for sample in range(samples)])

    def densities(self) -> list[Densities]:
        exact = self.solved.states.density(self.states.basis.multiplets.log2_states) if self.solved else None
        return [Densities(quadratures, exact) for quadratures in self.quadratures]


class Samples(ABC):
    """The samples of one table, whose rows have these temperatures. Sample n depends on n and the seed alone."""

    is_exact = False  # whether nothing is left to sample

    def __init__(self, job: Job, temperatures: Sequence[float], has_moment: bool) -> None:
        self._job, self.temperatures, self.has_moment = job, temperatures, has_moment
        self.betas = np.array([job.magnet.units.beta(t) for t in temperatures])
        self.count = 0

    @property
    @abstractmethod
    def description(self) -> list[str]:
        """The lines that describe the method."""

    @abstractmethod
    def extend(self, count: int, pool: ThreadPool, show: Callable[[int], None]) -> None:
        """Run the samples up to `count`, and call show(runs so far) from one thread at a time."""

    @abstractmethod
    def estimates(self) -> ThermoEstimates:
        """Return what all samples so far give."""

    def place_of(self, row: int) -> str:
        """Name a row, like "T = 0.3"."""
        return f"T = {self.temperatures[row]:.4g}"

    def field_step(self, row: int) -> float:
        """Return the step of the differences that give a row's susceptibility, or inf if it has none."""
        return math.inf

    def keys_for(self, count: int) -> str:
        """Return the keys of an input that fix so many of these samples, if there are any."""
        return ""

    def lay_out(self, series: Sequence[Series], budget: Budget, remedy: str) -> None:
        """Divide the memory between these runs, or refuse with the `remedy` if they exceed the budget."""
        self.most_sectors = max(each.walk.count for each in series)
        self.runs_each = sum(len(each.hamiltonians) for each in series)
        steps = int(lanczos_steps(self._job, max(each.beta for each in series)))
        vector_bytes, stored_bytes = zip(*(each.states.bytes_needed() for each in series), strict=True)
        run_bytes, kept = max(vector_bytes) + 16 * steps**2, self._kept(stored_bytes)
        budget.require(run_bytes + kept, self._job, remedy)
        # Half of the spare memory is for runs side by side, and half for the samples' quadratures and replicas.
        half = (budget.size - PROGRAM_BYTES - run_bytes - kept) // 2
        sample_bytes = (self.runs_each + 6) * (16 * steps + 500) + 8 * 32 * len(self.betas)
        self._most_at_once = 1 + half // (run_bytes + max(stored_bytes))
        self.most = min(limits.SAMPLES, half // sample_bytes)

    @staticmethod
    def _kept(stored_bytes: Sequence[int]) -> int:
        """Return what the bases of all series keep together."""
        return sum(stored_bytes)

    def run(self, series: Sequence[Series], count: int, pool: ThreadPool, show: Callable[[int], None]) -> None:
        """Do what `extend` says for these series."""
        runs, lock = self.count * self.runs_each, threading.Lock()

        def after_each() -> None:
            nonlocal runs
            with lock:
                runs += 1
                show(runs)

        for each in series:
            for hamiltonian, quadratures in zip(each.hamiltonians, each.quadratures, strict=True):
                samples = range(len(quadratures), count)
                quadratures += each.states.densities(
                    hamiltonian, samples, each.beta, pool, self._most_at_once, after_each
                )
        self.count = count


def is_too_cold(job: Job, beta: float) -> bool:
    """Tell whether samples would need too many steps for this 1/T."""
    return lanczos_steps(job, beta) > _MOST_STEPS


def lanczos_steps(job: Job, beta: float) -> float:
    """Return a bound on the steps that samples need for this 1/T."""
    magnet = job.magnet
    return (
        beta
        if math.isinf(beta)
        else steps_for(beta, 2 * magnet.hamiltonian.bound, magnet.cluster.multiplets.log2_states)
    )


def too_cold_for_samples(job: Job, temperature: float) -> InputError:
    """Return the refusal of a temperature that needs exact states, where there are none."""
    log2_states, powers = job.magnet.cluster.multiplets.log2_states, (10.0**power for power in range(-12, 12))
    low = next((t for t in powers if lanczos_steps(job, job.magnet.units.beta(t)) <= _SHORT_RUN), math.inf)
    reason, remedy = "the ground level has too many states to solve", "Give"
    if job.given.solver.exact_states == 0:
        reason, remedy = "solver.exact_states is 0", "Remove that, or give"
    return InputError(
        f"-T {temperature:g}: typical states cannot go that low, and {reason}. {remedy} a low T above 0, like "
        f"-T {low:g}; well below the gap it gives the ground state." + exact_advice(log2_states)
    )
