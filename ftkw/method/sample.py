"""All the work on one random vector."""

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.method.estimators.catalogue import estimator_for
from ftkw.method.low_states.degenerate import sample_ground_level
from ftkw.method.problem import ShellProblem
from ftkw.method.records import BaseRecord, Emit, SampleRecord
from ftkw.method.workspace import Workspace


def solve_sample(
    problem: ShellProblem, sample: int, wanted: np.ndarray, workspace: Workspace, pool: ThreadPool, emit: Emit
) -> None:
    """Emit the records of the mask wanted[base, shell, solve]. The estimator gives all but those of T = 0."""
    if wanted[problem.warm_bases].any():
        if (kernels := problem.kernels(sample, pool)).weight:
            estimator_for(problem.settings).solve(problem, sample, wanted, workspace, pool, emit)
        else:  # All states of its sector are exact ones.
            emit(SampleRecord(sample, np.array([kernels.floor]), np.zeros(1), True))
            for base in problem.warm_bases:
                if wanted[base].any():
                    emit(BaseRecord.empty(base, sample, problem.grid.centres))
    for base, shells in enumerate(np.asarray(wanted.any(axis=2))):
        if base not in problem.warm_bases and shells.any():
            sample_ground_level(problem, base, sample, shells, workspace, pool, emit)
