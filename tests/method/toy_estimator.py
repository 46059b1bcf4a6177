"""The shortest estimator: it diagonalises H, and puts each eigenstate into the shell that holds its energy."""

import numpy as np

from ftkw.krylov.request import Solution
from ftkw.method.estimators.estimator import Estimator, Memory
from ftkw.method.estimators.work import Effort, Work, live_shells
from ftkw.method.records import BaseRecord, SampleRecord


def matrix_of(operator, space, pool):
    """From products with unit vectors, in a block that stores one amplitude for each state."""
    unit, image = space.vectors(2)
    columns = []
    for amplitudes in np.eye(space.states):
        space.amplitudes(unit)[:] = amplitudes
        operator.apply(unit, image, pool, a=operator.scale)
        columns.append(space.amplitudes(image).copy())
    return np.transpose(columns)


class Toy(Estimator):
    """Every sample is the exact trace. It works in the whole space, and measures no observables."""

    def solve(self, problem, sample, wanted, workspace, pool, emit):
        kernels, grid, request = problem.kernels(sample, pool), problem.grid, problem.request
        levels, states = np.linalg.eigh(matrix_of(kernels.hamiltonian, kernels.space, pool))
        probes = [matrix_of(probe.forward, kernels.space, pool) for probe in kernels.probes]
        strengths = [np.abs(states.conj().T @ probe @ states) ** 2 for probe in probes]  # [final, initial]
        poles = 1 / (request.frequencies[:, None, None] + 1j * request.eta + levels - levels[:, None])
        members = np.abs(levels - grid.centres[:, None]).argmin(axis=0) == np.arange(grid.shells)[:, None]
        emit(SampleRecord(sample, levels, np.full(len(levels), 1 / len(levels)), exact=True))
        for base in problem.warm_bases:
            boltzmann = np.exp(-problem.betas[base] * levels)
            weights = members * boltzmann / boltzmann.sum()  # [shell, level]
            probability = weights.sum(axis=1)
            skipped = probability == 0
            energy = np.divide(weights @ levels, probability, out=grid.centres, where=~skipped)
            emit(BaseRecord(base, sample, np.log(boltzmann.mean()), probability, energy, 0 * energy, skipped))
            for shell in np.flatnonzero(wanted[base].any(axis=1) & ~skipped).tolist():
                lines = [strength * weights[shell] / probability[shell] for strength in strengths]
                greens = [Solution((poles * line).sum(axis=(1, 2)), line.sum(), 0, 0.0) for line in lines]
                filtering = Solution(np.empty(0), probability[shell], 0, 0.0)
                emit(problem.record((base, sample, shell), probability[shell], filtering, greens, np.zeros((2, 0))))

    def work(self, problem, density, counts):
        states = problem.operators.space.states
        serial = Effort(steps=states, eigenproblem_entries=states**2)
        return Work(live_shells(problem, density), states, states, 0, lead=states, shared=Effort(), serial=serial)

    def memory(self, problem, density, counts):
        poles = 16 * len(problem.request.frequencies) * problem.operators.space.states**2
        return Memory(peak=2 * poles, later_peak=2 * poles, least=2 * poles)


ESTIMATOR = Toy()
