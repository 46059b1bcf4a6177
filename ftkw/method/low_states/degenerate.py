"""A ground level with too many states to solve, as in a classical frustrated magnet. It is sampled instead.

Each "shell" of the base temperature 0 is then a random vector projected onto that level, weighted with what is left of
its norm.
"""

from __future__ import annotations

import dataclasses
import math
import random
from typing import NamedTuple

import numpy as np

from ftkw.errors import RunError
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos, Tridiagonal, replay
from ftkw.krylov.request import Solution
from ftkw.method.low_states.search import equal_within
from ftkw.method.operators import SectorKernels
from ftkw.method.problem import ShellProblem
from ftkw.method.records import BaseRecord, Emit
from ftkw.method.state_spectra import solve_state
from ftkw.method.workspace import Workspace
from ftkw.statistics.grid import GROUND_SHELLS

_RESIDUAL = 1e-12  # or the rounding, if that is more


class _Projection(NamedTuple):
    """The part of a random vector in the lowest level of its sector, as coefficients of its Lanczos vectors."""

    energy: float
    next_energy: float  # of the next level that the run has resolved; inf if there is none
    tridiagonal: Tridiagonal
    coefficients: np.ndarray
    solve: Solution  # its weight is the part's share of the vector's norm


def _projected(
    problem: ShellProblem, kernels: SectorKernels, key: tuple[int, ...], workspace: Workspace, pool: ThreadPool
) -> _Projection:
    """Run Lanczos from a random vector until its lowest Ritz vector has converged."""
    pair, most, equal = workspace.use(kernels.space).pair, problem.request.max_steps, equal_within(problem.operators)
    kernels.randomise(pair[0], key, pool)
    lanczos, residual = Lanczos(kernels.hamiltonian, pair, pool), math.inf
    while residual > max(_RESIDUAL, 10 * kernels.space.rounding):
        if lanczos.steps >= most:
            raise RunError(f"the ground state did not converge in {lanczos.steps} steps. Raise solver.max_steps.")
        lanczos.advance(min(most, lanczos.steps + max(10, lanczos.steps // 10)))
        nodes, vectors = lanczos.tridiagonal.ritz()
        lowest = vectors[:, nodes <= nodes[0] + equal]  # with its copies, which rounding breeds
        coefficients = lowest @ lowest[0] / np.linalg.norm(lowest[0])
        residual = 0.0 if lanczos.exhausted else abs(coefficients[-1]) * lanczos.norm
    solve = Solution(np.empty(0), float(lowest[0] @ lowest[0]), lanczos.steps, residual)
    # A level lies within its residual of each Ritz value. That rules out copies on their way to the ground state.
    gaps, residuals = nodes - nodes[0], np.abs(vectors[-1]) * lanczos.tridiagonal.beta[-1]
    next_energy = nodes[(gaps > equal) & (residuals < gaps / 2)].min(initial=math.inf)
    return _Projection(float(nodes[0]), float(next_energy), lanczos.tridiagonal, coefficients, solve)


def _ground_sectors(problem: ShellProblem, workspace: Workspace, pool: ThreadPool) -> tuple[list[int], float]:
    """Return the sectors that have the lowest energy, and the energy of the next level. They are found once."""
    if "ground sectors" not in problem.shared:
        every = (SectorKernels(problem.operators, sector) for sector in range(problem.operators.basis.walk.count))
        lowest, following = np.transpose([_projected(problem, each, (0, 0, 0), workspace, pool)[:2] for each in every])
        is_ground = lowest <= lowest.min() + equal_within(problem.operators)
        next_energy = float(np.append(following[is_ground], lowest[~is_ground]).min())
        problem.shared["ground sectors"] = np.flatnonzero(is_ground).tolist(), next_energy
    return problem.shared["ground sectors"]


def sample_ground_level(
    problem: ShellProblem,
    base: int,
    sample: int,
    wanted: np.ndarray,
    workspace: Workspace,
    pool: ThreadPool,
    emit: Emit,
) -> None:
    """Emit the records of the mask wanted[shell]. The shells that are skipped have the energy of the next level."""
    (sectors, next_energy), seed, shells = _ground_sectors(problem, workspace, pool), problem.settings.seed, len(wanted)
    chance, records = random.Random(f"{seed} {sample}"), []
    order, walk = sorted(sectors, key=lambda _: chance.random()), problem.operators.basis.walk
    for shell in range(max(1, min(GROUND_SHELLS, shells) - 1)):
        mirrored = problem.operators.solved.is_shared and walk.is_mirrored(seed, sample * GROUND_SHELLS + shell)
        kernels, key = SectorKernels(problem.operators, order[shell % len(order)], mirrored), (seed, sample, shell, 0)
        part, pair, state = _projected(problem, kernels, key, workspace, pool), workspace.pair, workspace.states[0]
        kernels.randomise(pair[0], key, pool)
        replay(kernels.hamiltonian, part.tridiagonal, part.coefficients[None], pair, state[None], pool)
        state /= math.sqrt(kernels.space.dot(state, state, pool))
        responses = solve_state(kernels, problem.request, state, part.energy, pair, pool)
        records.append(
            problem.record((base, sample, shell), kernels.weight * part.solve.weight, part.solve, *responses)
        )
    weights = np.pad([record.probability for record in records], (0, shells - len(records)))
    empty, total = np.arange(shells) >= len(records), float(weights.sum())
    energies = np.where(empty & math.isfinite(next_energy), next_energy, part.energy)
    log_norm = math.log(total / len(records))
    emit(BaseRecord(base, sample, log_norm, weights / total, energies, np.where(empty, np.nan, 0.0), empty))
    for record in records:
        if wanted[record.shell]:
            emit(dataclasses.replace(record, probability=record.probability / total))
