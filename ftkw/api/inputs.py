"""What an input gives without shells: its forecast, its thermodynamics, its lowest levels, and its exact averages.

The solvers are imported only once the input has been read, so that a mistake in it is reported at once.
"""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any, overload

from ftkw.api.arguments import Direction, direction_text
from ftkw.api.reporting import new_report
from ftkw.api.sweeps.jobs import forecast_of_all, jobs_of, table_of_all, thermodynamics_of_all
from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.input.source import KeyValues, Overrides, Source

if TYPE_CHECKING:
    from ftkw.analysis.averages import Temperatures
    from ftkw.analysis.tables.table import Table
    from ftkw.api.exact import Exact
    from ftkw.api.sweeps.sweep import Sweep
    from ftkw.input.job import Job


def check(
    source: Source, *, overrides: Overrides = (), threads: int | None = None, sweep: KeyValues | None = None
) -> dict[str, Any]:
    """Validate an input, and return the dictionary that `ftkw check --json` prints.

    It holds the cluster's sites, bonds and allowed momenta and, if the input has a [spectrum], the job's peak
    `memory_bytes`, its `file_bytes` and its `seconds` on this machine. As in JSON, infinity is the string "inf".
    For a `sweep` it holds those of all jobs together, and under `jobs` the dictionary of each.

    >>> ftkw.check(dimer)["sites"]
    2
    """
    return _as_json(forecast_of_all(jobs_of(source, overrides, sweep), _forecast, threads))


def _forecast(job: Job, threads: int) -> dict[str, Any]:
    from ftkw.planning.forecast import check_job

    report = new_report()
    forecast = check_job(job, threads, report.jobs)
    for warning in forecast["warnings"]:
        report.warn(warning)
    return forecast


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_json(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(entry) for entry in value]
    return "inf" if value == math.inf else value


def thermo(
    source: Source,
    temperatures: Temperatures,
    direction: Direction = None,
    *,
    per: str | None = None,
    overrides: Overrides = (),
    threads: int | None = None,
    progress: bool = True,
    sweep: KeyValues | None = None,
) -> Table:
    """Return the cluster's thermodynamics from typical states, as a `Table` with a row for each temperature.

    Z = Tr exp(-H/T) is estimated from random vectors. The columns are `energy` E = <H>, `heat_capacity`
    (<H^2> - E^2) / T^2, `entropy` ln Z + E/T, `log_z` and `z2_over_z_squared`, each with its `_error`. In a field, or
    with a `direction` (a name, three numbers or "powder"), `magnetisation` and `susceptibility` follow. They are totals
    for the cluster, unless `per` is "site" or "mole". A `sweep`, like `"model.J=1,2"`, gives those rows for each value.
    With `sampling.error` and no `sampling.samples`, it adds samples until the heat capacity and the susceptibility meet
    that error at every temperature. The table's `about["sampling error"]` then says what was reached. The lowest states
    are solved exactly where that pays, and for T = 0.

    >>> table = ftkw.thermo(dimer, [0.02, 1.0])
    >>> print(table["energy"][0].round(6))
    -0.75
    """

    def table(job: Job, direction: Direction, threads: int) -> Table:
        from ftkw.analysis.averages import listed
        from ftkw.kernels.threads import ThreadPool
        from ftkw.running.thermo import typical_thermodynamics

        values, pool = listed(temperatures), ThreadPool(threads)
        with new_report(progress) as report:
            for warning in job.warnings("thermo"):
                report.warn(warning)
            return typical_thermodynamics(job, values, direction_text(direction), pool, report, per, sweep is None)

    return thermodynamics_of_all(jobs_of(source, overrides, sweep), table, direction, threads, progress)


def levels(
    source: Source,
    count: int = 10,
    *,
    overrides: Overrides = (),
    threads: int | None = None,
    progress: bool = True,
    sweep: KeyValues | None = None,
) -> Table:
    """Return the lowest `count` distinct energies, as a `Table` with a row for each.

    The columns are `energy`, its `gap` above the lowest, and its `degeneracy`. Those quantum numbers that H has follow
    as text: `momenta`, and the total `spin`, a conserved `spin_component`, or the signs under `half_turns`.

    >>> table = ftkw.levels(dimer)
    >>> print(table["gap"].round(6), table["degeneracy"], table["spin"])
    [0. 1.] [1 3] ['0' '1']
    """
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 1 <= count <= limits.LEVELS:
        raise InputError(f"--count {count}: give a whole number of levels, from 1 to {limits.LEVELS}.")
    jobs = jobs_of(source, overrides, sweep)

    def table(value: float, threads: int) -> Table:
        from ftkw.kernels.threads import ThreadPool
        from ftkw.running.levels import lowest_levels

        with new_report(progress) as report:
            for warning in jobs.members[value].warnings("thermo"):
                report.warn(warning)
            return lowest_levels(jobs.members[value], int(count), ThreadPool(threads), report)

    return table_of_all(jobs, table, threads, progress)


@overload
def exact(source: Source, *, sweep: None = None, **options: Any) -> Exact: ...
@overload
def exact(source: Source, *, sweep: KeyValues, **options: Any) -> Sweep: ...
def exact(  # type: ignore[misc]
    source: Source, *, overrides: Overrides = (), threads: int | None = None, sweep: KeyValues | None = None
) -> Exact | Sweep:
    """Return the canonical averages Tr[exp(-H/T) ...] / Z by diagonalisation, with errors 0.

    The object that it returns has the methods of `Result`, but for `distribution`. A call with new temperatures
    diagonalises again, so ask for all of them at once. With a `sweep` it is a `Sweep` of such objects.

    >>> print(ftkw.exact(dimer).static(0)["S"].round(6))
    [0.5]
    """
    return exact_results(source, overrides, threads, sweep)._as_public()


def exact_results(source: Source, overrides: Overrides, threads: int | None, sweep: KeyValues | None) -> Sweep:
    """Return the results of `exact` as a sweep, which for a single job is a sweep of one."""
    jobs = jobs_of(source, overrides, sweep)
    from ftkw.api.sweeps.exact import ExactSweep

    return ExactSweep(jobs, threads)
