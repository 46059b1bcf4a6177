"""`ftkw thermo`: thermodynamics from typical states, without shells."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ftkw.analysis.doubts import temperature_warnings
from ftkw.analysis.tables.stacking import Swept
from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.planning.budget import Budget
from ftkw.planning.zeeman import CommutingField
from ftkw.running.report import Report
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.running.thermo_components import ComponentSamples
from ftkw.running.thermo_rounds import Rounds
from ftkw.running.thermo_samples import ThermoSamples, signed_hamiltonians
from ftkw.running.thermo_series import Samples, ThermoEstimates
from ftkw.running.thermo_states import StateSearch
from ftkw.storage.description import describe_model

_SECTORS_FROM = 26  # spins 1/2, or as many states; for an input that has sampling.error and fixes the samples
_FEWEST_STATES = 1 << 18  # in a sector; with fewer, a state costs about twice as much as in the whole space
_FEWEST_SECTORS = 4


def typical_thermodynamics(job: Job, columns: ThermoColumns, pool: ThreadPool, report: Report, is_alone: bool) -> Table:
    """Return the totals of `ftkw thermo`. Unless the job `is_alone`, Ctrl-C must end the other jobs too."""
    _check_resolution(job, columns.temperatures)
    budget, sectors, remedy = Budget.of(job), sectors_for(job), "choose a smaller cluster"
    if not sectors:  # The search for a basis is slow, so a cluster that is far too large is refused before it.
        remedy += " or sampling.sectors = true"
        budget.require((8 if job.single else 16) * job.magnet.cluster.multiplets.states, job, remedy)
    bases = 1 + len(columns.directions) * len(signed_hamiltonians(job.magnet.hamiltonian, columns))
    with threadpool_limits(1):
        samples = ThermoSamples(StateSearch(job, budget, bases, pool, report), columns, sectors, aim_of(job), remedy)
        estimates, about = _sampled(job, samples, pool, report, is_alone)
    table = columns.table(estimates.thermals, estimates.magnetics)
    return replace(table, about=table.about | about)


def reweighted_thermodynamics(
    jobs: Swept[Job],
    columns: Sequence[ThermoColumns],
    field: CommutingField,
    pool: ThreadPool,
    report: Report,
    is_alone: bool,
) -> list[Table]:
    """Return the totals of jobs that differ in a field which commutes with H. They are one calculation."""
    first, temperatures, names = (
        next(iter(jobs.members.values())),
        columns[0].temperatures,
        list(map(jobs.name, jobs.members)),
    )
    job = in_quickest_precision(first.in_field(0 * first.magnet.field), temperatures)
    with threadpool_limits(1):
        search = StateSearch(job, Budget.of(job), 1, pool, report)
        samples = ComponentSamples(search, field, temperatures, names, sectors_for(job), aim_of(job))
        estimates, about = _sampled(first, samples, pool, report, is_alone)
    rows = (slice(k * len(temperatures), (k + 1) * len(temperatures)) for k in range(len(columns)))
    tables = (
        each.table(estimates.thermals[own], estimates.magnetics[own]) for each, own in zip(columns, rows, strict=True)
    )
    return [replace(table, about=table.about | about) for table in tables]


def in_quickest_precision(job: Job, temperatures: Sequence[float]) -> Job:
    """Without differences between fields, an aim can take single precision, unless its rounding would show."""
    _check_resolution(job, temperatures)
    if not aim_of(job) or "solver.precision" not in job.left_out or 0 in temperatures:
        return job
    with contextlib.suppress(InputError):
        _check_resolution(single := job.with_values({"solver.precision": "single"}), temperatures)
        return single
    return job


def _check_resolution(job: Job, temperatures: Sequence[float]) -> None:
    job.check_resolution(min(filter(None, map(job.magnet.units.thermal_energy, temperatures)), default=math.inf), "T")


def _sampled(
    job: Job, samples: Samples, pool: ThreadPool, report: Report, is_alone: bool
) -> tuple[ThermoEstimates, dict[str, str]]:
    """Run the samples that the input asks for. Return their estimates, and what the table is to say of their error."""
    for line in (f"model     {describe_model(job)}", *samples.description):
        report.note(line)
    about, aim = {}, aim_of(job)
    if samples.is_exact:
        estimates, about = samples.estimates(), {"sampling error": "none, since all states are exact"} if aim else {}
    elif aim:
        estimates, about["sampling error"] = Rounds(job, samples, aim, pool, report).run(is_alone)
    else:
        runs = job.given.sampling.samples * samples.runs_each
        samples.extend(
            job.given.sampling.samples, pool, lambda n: report.progress(n / runs, f"{n}/{runs} Lanczos runs")
        )
        estimates = samples.estimates()
    for warning in temperature_warnings(samples.temperatures, estimates.diagnostics):
        report.warn(warning)
    return estimates, about


def aim_of(job: Job) -> float | None:
    """Return `sampling.error`, unless the input fixes the number of samples."""
    sampling = job.given.sampling
    return None if "samples" in sampling.model_fields_set else sampling.error


def sectors_for(job: Job) -> bool | int:
    """Return `sampling.sectors`, or what `sampling.error` chooses if the input leaves it out.

    One sample in every sector has the cost and the noise of one in the whole space. But smaller samples show their
    noise sooner, and a fraction of the sectors may do. So an aim takes the smallest sectors that are not too short.
    """
    sampling, spins = job.given.sampling, job.magnet.cluster.multiplets
    if sampling.sectors is not None:
        return sampling.sectors
    if sampling.error and spins.log2_states >= _SECTORS_FROM:
        return True
    most = spins.states // _FEWEST_STATES
    return most if aim_of(job) and most >= _FEWEST_SECTORS else False
