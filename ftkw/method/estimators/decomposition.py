"""One Lanczos run from a sample's random vector gives the weight of every shell, and an expansion of its state.

With the eigenpairs (E_j, y_j) of the run's tridiagonal matrix, any function of H acts on the random vector as
f(H) |phi_0> = sum over j and k of f(E_j) y_j[0] y_j[k] |v_k>, where the v_k are the Lanczos vectors. The typical state
of the paper's Eq. (7) has f = exp(-beta E / 2), and the shell state of its Eq. (32) has the filter w_m(E) times that.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftkw.errors import RunError
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos, Tridiagonal, replay
from ftkw.krylov.request import Solution
from ftkw.method.filters import amplitudes
from ftkw.method.operators import SectorKernels
from ftkw.method.problem import ShellProblem
from ftkw.method.records import BaseRecord, SampleRecord
from ftkw.method.workspace import Workspace

Place = tuple[int, int]  # the numbers of a base temperature and of a shell
FEWEST_STEPS = 200  # makes the quadrature good for thermodynamics down to T of about a thousandth of the bandwidth
_GROWTH = 1.25
_TAIL = 0.1  # an expansion has converged when this last share of its coefficients is negligible


@dataclass(frozen=True)
class Expansion:
    """A function of H on the random vector, as coefficients of its Lanczos vectors, scaled to unit length."""

    coefficients: np.ndarray
    length: float  # of the state before scaling, over that of the typical state
    error: float

    @property
    def solution(self) -> Solution:
        """The steps and the error of the filter, as a record states them."""
        return Solution(np.empty(0), self.length**2, len(self.coefficients), self.error)


@dataclass(frozen=True)
class Decomposition:
    """A sample's typical states and shell states, at the base temperatures above zero."""

    kernels: SectorKernels
    tridiagonal: Tridiagonal
    sample: SampleRecord
    bases: dict[int, BaseRecord]
    shells: dict[Place, Expansion]  # without the skipped ones
    typical: dict[int, Expansion]  # by base temperature


def eigenproblem_bytes(steps: int, shells: int) -> int:
    """Return the memory that the expansions of so many shells take while they are found."""
    return 8 * steps * (2 * steps + 5 * shells)


def decompose(
    problem: ShellProblem, sample: int, filters: int, workspace: Workspace, pool: ThreadPool
) -> Decomposition:
    """Run Lanczos until every expansion is within the tolerance. A shell's state has its filter `filters` times."""
    grid, request, kernels = problem.grid, problem.request, problem.kernels(sample, pool)
    space = kernels.space
    kernels.randomise(workspace.use(space).pair[0], problem.key(sample), pool)
    lanczos = Lanczos(kernels.hamiltonian, workspace.pair, pool)
    lanczos.advance(min(FEWEST_STEPS, request.max_steps))
    # With fewer steps, a shell could fall between two Ritz values and pass for empty.
    resolving = math.ceil(np.ptp(lanczos.tridiagonal.ritz()[0]) / grid.epsilon)
    steps = max(lanczos.steps, min(resolving, 2 * space.dimension))
    error = math.inf
    while steps <= request.max_steps:
        lanczos.advance(steps)
        if not workspace.make_room(eigenproblem_bytes(lanczos.steps, grid.shells)):
            raise RunError(
                f"shells of half width {grid.epsilon:g} need over {lanczos.steps} Lanczos steps, whose eigenproblem "
                "does not fit in memory. Raise solver.memory or discretization.epsilon."
            )
        decomposition = _evaluate(problem, kernels, sample, filters, lanczos.tridiagonal, lanczos.exhausted)
        error = max(state.error for state in (*decomposition.shells.values(), *decomposition.typical.values()))
        if error <= request.tolerance:
            return decomposition
        steps = math.ceil(steps * _GROWTH ** (2 if error > 30 * request.tolerance else 1))
        if lanczos.steps < request.max_steps < steps:
            steps = request.max_steps
    raise RunError(
        f"the shell filters did not converge in {request.max_steps} steps: their error is {error:.1e}, above the "
        f"tolerance of {request.tolerance:g}. Raise solver.max_steps, solver.tolerance or discretization.epsilon."
    )


def _evaluate(
    problem: ShellProblem, kernels: SectorKernels, sample: int, filters: int, tridiagonal: Tridiagonal, exact: bool
) -> Decomposition:
    """Expand all states in the Lanczos vectors so far. The shells' probabilities are those of the paper's Eq. (33)."""
    grid, tolerance = problem.grid, problem.request.tolerance
    nodes, eigenvectors = tridiagonal.ritz()
    start = eigenvectors[0].copy()  # the random vector in the Ritz basis
    quadrature = SampleRecord(sample, np.maximum(nodes, kernels.floor), kernels.weight * start**2, exact)
    decomposition = Decomposition(kernels, tridiagonal, quadrature, {}, {}, {})
    windows = amplitudes(grid, nodes)
    for base in problem.warm_bases:
        beta = problem.betas[base]
        typical = start * np.exp(-beta * (nodes - nodes[0]) / 2)
        squared_norm = float(typical @ typical)
        typical /= math.sqrt(squared_norm)
        decomposition.typical[base] = _expansion(eigenvectors @ typical, tolerance, exact)
        weights = (windows * typical) ** 2  # [shell, node]
        probability = weights.sum(axis=1)
        skipped = probability < grid.floor
        offsets = nodes - grid.centres[:, None]
        mean, square = ((weights * offsets**k).sum(axis=1) / np.maximum(probability, 1e-300) for k in (1, 2))
        mean[skipped] = 0
        width = np.where(skipped, np.nan, np.sqrt(np.maximum(square - mean**2, 0)))
        energy = grid.centres + (mean if grid.filter == "smooth" else 0)
        log_norm = math.log(kernels.weight * squared_norm) - beta * nodes[0]
        decomposition.bases[base] = BaseRecord(base, sample, log_norm, probability, energy, width, skipped)
        live = np.flatnonzero(~skipped)
        for shell, coefficients in zip(live, (windows[live] ** filters * typical) @ eigenvectors.T, strict=True):
            # A state with both filters is multiplied by the whole typical state. What its error holds of the heavy
            # shells then meets all their weight, so a light shell must be more accurate.
            leverage = 0.2 / math.sqrt(probability[shell]) if filters == 2 else 1
            leverage = max(1, min(leverage, tolerance / 1e-11))
            decomposition.shells[base, int(shell)] = _expansion(coefficients, tolerance, exact, leverage)
    return decomposition


def _expansion(coefficients: np.ndarray, tolerance: float, exact: bool, leverage: float = 1) -> Expansion:
    """Normalise and cut an expansion. It is judged against its own length, as reweighting can magnify any shell."""
    length = float(np.linalg.norm(coefficients))
    unit = coefficients / length
    tails = leverage * np.sqrt(np.cumsum(unit[::-1] ** 2))[::-1]
    error = 0.0 if exact else float(tails[int(len(unit) * (1 - _TAIL))])
    kept = int(np.count_nonzero(tails > tolerance / 4))
    return Expansion(unit[:kept].copy(), length, max(error, float(tails[kept]) if kept < len(unit) else 0.0))


def build_states(
    problem: ShellProblem,
    decomposition: Decomposition,
    expansions: Sequence[Expansion],
    workspace: Workspace,
    pool: ThreadPool,
) -> np.ndarray:
    """Return the normalised states of some expansions, from one replay of the Lanczos run."""
    kernels, tridiagonal = decomposition.kernels, decomposition.tridiagonal
    coefficients = np.zeros((len(expansions), len(tridiagonal.diagonal)))
    for padded, expansion in zip(coefficients, expansions, strict=True):
        padded[: len(expansion.coefficients)] = expansion.coefficients
    states, space = workspace.states[: len(expansions)], kernels.space
    kernels.randomise(workspace.work[0], problem.key(decomposition.sample.sample), pool)
    replay(kernels.hamiltonian, tridiagonal, coefficients, workspace.work, states, pool)
    for state in states:
        pool.poll()
        squared_norm = space.dot(state, state, pool)
        if not abs(squared_norm - 1) <= 2 * problem.request.tolerance:
            remedy = 'Set solver.precision = "double"' if problem.settings.is_single else "Raise solver.tolerance"
            raise RunError(f"rounding has spoilt a shell's state: its norm is {squared_norm:.9g}, not 1. {remedy}.")
    return states
