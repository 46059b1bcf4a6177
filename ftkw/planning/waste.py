"""Warnings, before a job starts, that it will write gigabytes or that `exact` would do it far sooner."""

from __future__ import annotations

from ftkw.input.values import size_text
from ftkw.method.exact import blocking
from ftkw.planning.budget import PROGRAM_BYTES
from ftkw.planning.costs import Costs
from ftkw.planning.plan import Plan
from ftkw.planning.speed import nominal_speed

_LARGE_FILE_BYTES = 3_000_000_000
_LONG_SECONDS = 60.0  # Nobody minds a shorter job, however quick `exact` would be.
_FAR_SOONER = 10
# Seconds of `exact` on one nominal core: for its start, and for each state in the search for symmetries.
_EXACT_START, _SEARCH = 3.0, 2e-5
# Likewise for each cube of a block's size, in the eigenvectors and in the matrix elements of one probe.
_EIGENVECTORS, _ELEMENTS = 2.5e-10, 1e-10
_LINE = 1e-8  # Likewise for one transition in one spectrum.
_MATRICES = 5  # `exact` holds about so many complex matrices of a block's size.


def waste_warnings(costs: Costs, is_complex: bool, jobs: int = 1) -> list[str]:
    """Return the warnings for a job that stands for so many `jobs` of a sweep. `is_complex` is about its spectra.

    The times are those of one nominal core, so that an input gets the same warnings on every machine.
    """
    plan, warnings = costs.plan, []
    subject = "this job" if jobs == 1 else f"{jobs} jobs like this one"
    if (file_bytes := jobs * costs.file_bytes(is_complex)) >= _LARGE_FILE_BYTES:
        warnings.append(
            f"{subject} will write about {size_text(file_bytes)}, since a result file holds every spectrum of every "
            f"shell in each of {plan.rows} bins of samples, and a journal takes more room until the end. For less, "
            "take fewer momenta or frequencies, or raise discretization.epsilon"
        )
    seconds = jobs * costs.sampling * nominal_speed(plan.operators).sample_seconds(costs.work)
    # Whoever asks for the contour filter wants the published procedure itself, and not only its result.
    if seconds < _LONG_SECONDS or costs.grid.filter == "contour":
        return warnings
    if _exact_is_done_within(plan, (seconds / _FAR_SOONER - _EXACT_START) / jobs):
        warnings.append(
            f"{subject} will take about {seconds / 60:.0f} min on one core, but {plan.operators.basis.states} states "
            "can be diagonalised. `ftkw exact` with the same input and -T gives the spectra without noise, probably "
            f"over {_FAR_SOONER} times sooner"
        )
    return warnings


def _exact_is_done_within(plan: Plan, seconds: float) -> bool:
    """Say whether `exact` can do the job within its memory, and in so many seconds."""
    cluster, operators = plan.job.magnet.cluster, plan.operators
    states = cluster.multiplets.states
    if _SEARCH * states > seconds or states > 4 * cluster.sites * blocking.LARGEST_BLOCK:
        return False  # Finding the blocks would be slow, and no group of translations and spin flips is large enough.
    blocks = blocking.blockings(plan.job.magnet.hamiltonian, cluster)[0]
    if blocks.size > blocking.LARGEST_BLOCK or PROGRAM_BYTES + _MATRICES * 16 * blocks.size**2 > plan.budget.size:
        return False
    probes = len(operators.probes) + (3 * cluster.sites if plan.job.spectrum.zone else 0)
    matrices = blocks.cost(with_vectors=True) * (_EIGENVECTORS + _ELEMENTS * probes)
    lines = _LINE * states * blocks.size * len(operators.mixing)
    return _SEARCH * states + matrices + lines <= seconds
