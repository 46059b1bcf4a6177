"""The grid of shells: the keys of [discretization] that the user left out, from the ends of the spectrum and eta."""

from __future__ import annotations

import math

from ftkw.input.job import Job
from ftkw.input.messages import refuse
from ftkw.method.estimators.catalogue import estimator_for
from ftkw.statistics.grid import GAUSSIAN_EDGE, GROUND_SHELLS, Grid

_SHARP_LINES_UP_TO = 16  # spins 1/2. Such clusters show the smearing of a shell most, and are cheap: epsilon = eta / 2
_EDGES_OF_ROOM = 4


def choose_grid(job: Job, lowest: float, highest: float) -> Grid:
    """Cover the spectrum from `lowest` to `highest`. Shells beyond its ends are skipped, and cost nothing."""
    given, eta = job.settings.discretization, job.spectrum.eta
    e_b, epsilon, shells = given.e_b, given.epsilon, given.shells
    margin = given.margin * (highest - lowest) or eta
    low, high = lowest - margin, highest + margin
    if not job.settings.is_warm:
        e_b, epsilon, shells = 0.0, eta, GROUND_SHELLS
    elif e_b is not None and e_b >= high:
        refuse(
            "discretization.e_b", e_b, f"the spectrum is {lowest:.6g} to {highest:.6g}. Give a value at its lower end"
        )
    if epsilon is None and shells is not None:
        # Half a shell of room at each end, for the filters' edges; rounded so that every machine finds the same.
        room = (high - (low if e_b is None else e_b)) / max(1, 2 * shells - (2 if e_b is None else 1))
        unit = 2.0 ** (math.frexp(room / eta)[1] - 6) * eta
        epsilon = math.ceil(room / unit) * unit
    elif epsilon is None:
        epsilon = eta / 2 if job.magnet.cluster.multiplets.log2_states <= _SHARP_LINES_UP_TO else eta
    estimator = estimator_for(job.settings)
    edge = estimator.soft_edge if given.prefers_soft_edge else estimator.edge
    edge = GAUSSIAN_EDGE if given.reweights_exactly else edge
    if given.prefers_soft_edge and shells is None:  # A level at an end needs all the shells whose filters reach it.
        low, high = low - _EDGES_OF_ROOM * edge * epsilon, high + _EDGES_OF_ROOM * edge * epsilon
    if e_b is None:
        e_b = (math.floor(low / epsilon * 4) / 4 - (1 if shells != 1 else 0)) * epsilon
    if shells is None:
        shells = math.ceil((high + epsilon - e_b) / (2 * epsilon))
        job.check_shell_count(shells)
    return Grid(e_b, epsilon, shells, given.filter, given.points, edge, given.floor)
