"""`ftkw thermo`: thermodynamics from typical states, without shells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from threadpoolctl import threadpool_limits

from ftkw.analysis.doubts import temperature_warnings
from ftkw.analysis.tables.table import Table
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.planning.budget import Budget
from ftkw.running.report import Report
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.running.thermo_rounds import Rounds
from ftkw.running.thermo_samples import ThermoSamples
from ftkw.running.thermo_states import StateSearch
from ftkw.storage.description import describe_model, describe_sectors, describe_states

_SECTORS_FROM = 26  # spins 1/2, or as many states; for an input that has sampling.error and fixes the samples
_FEWEST_STATES = 1 << 18  # in a sector; with fewer, a state costs about twice as much as in the whole space
_FEWEST_SECTORS = 4


def typical_thermodynamics(
    job: Job,
    temperatures: Sequence[float],
    direction: str | None,
    pool: ThreadPool,
    report: Report,
    per: str | None = None,
    is_alone: bool = True,
) -> Table:
    """Return the table of `ftkw thermo`. Unless the job `is_alone`, Ctrl-C must end the other jobs too."""
    sampling, spins = job.given.sampling, job.magnet.cluster.multiplets
    job.check_resolution(min(filter(None, map(job.magnet.units.thermal_energy, temperatures)), default=math.inf), "T")
    budget, sectors = Budget.of(job), _sectors(job)
    remedy = "choose a smaller cluster"
    if not sectors:  # The search for a basis is slow, so a cluster that is far too large is refused before it.
        remedy += " or sampling.sectors = true"
        budget.require((8 if job.single else 16) * spins.states, job, remedy)
    columns = ThermoColumns(job, temperatures, direction, per)
    with threadpool_limits(1):
        search = StateSearch(job, budget, 1 + len(columns.directions), pool, report)
        samples = ThermoSamples(search, columns, sectors, _aim(job), remedy)
    report.note(f"model     {describe_model(job)}")
    if sampling.sectors or samples.walk.count > 1:
        report.note(f"sectors   {describe_sectors(samples.walk, spins.states)}")
    if samples.exact_states:
        report.note(f"states    {describe_states(samples.exact_states)}")

    about = {}
    with threadpool_limits(1):
        if aim := _aim(job):
            estimates, about["sampling error"] = Rounds(job, samples, aim, pool, report).run(is_alone)
        else:
            runs = sampling.samples * samples.runs_each
            samples.extend(sampling.samples, pool, lambda n: report.progress(n / runs, f"{n}/{runs} Lanczos runs"))
            estimates = samples.estimates()
    for warning in temperature_warnings(temperatures, estimates.diagnostics):
        report.warn(warning)
    table = columns.table(estimates.thermals, estimates.magnetics)
    return replace(table, about=table.about | about)


def _aim(job: Job) -> float | None:
    """Return `sampling.error`, unless the input fixes the number of samples."""
    sampling = job.given.sampling
    return None if "samples" in sampling.model_fields_set else sampling.error


def _sectors(job: Job) -> bool | int:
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
    return most if _aim(job) and most >= _FEWEST_SECTORS else False
