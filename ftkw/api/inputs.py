"""What an input gives without shells: its forecast, its thermodynamics, its lowest levels, and its exact averages.

The solvers are imported only once the input has been read, so that a mistake in it is reported at once.
"""

from __future__ import annotations

import math
import numbers
from typing import TYPE_CHECKING, Any, overload

from ftkw.api.arguments import Direction, thread_count
from ftkw.api.reporting import new_report
from ftkw.api.sweeps.jobs import forecast_of_all, jobs_of, table_of_all
from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.input.source import KeyValues, Overrides, Source

if TYPE_CHECKING:
    from ftkw.analysis.averages import Temperatures
    from ftkw.analysis.tables.derived import Names
    from ftkw.analysis.tables.table import Table
    from ftkw.api.exact import Exact
    from ftkw.api.sweeps.sweep import Sweep
    from ftkw.input.job import Job

_OPTIONS_FOR = {
    "run": (),
    "thermo": ("-T", "--direction"),
    "exact": ("-T", "--direction", "--thermo"),
    "levels": ("--count",),
}


def check(
    source: Source,
    *,
    for_: str = "run",
    temperatures: Temperatures | None = None,
    direction: Direction = None,
    thermo: bool = False,
    count: int | None = None,
    overrides: Overrides = (),
    threads: int | None = None,
    sweep: KeyValues | None = None,
) -> dict[str, Any]:
    """Validate an input, and return the dictionary that `ftkw check --json` prints.

    It holds the cluster's sites, bonds and allowed momenta and, if the input has a [spectrum], the job's peak
    `memory_bytes`, its `file_bytes` and its `seconds` on this machine. As in JSON, infinity is the string "inf".
    For a `sweep` it holds those of all jobs together, and under `jobs` the dictionary of each.

    With `for_` = "thermo", "exact" or "levels" it is the forecast of that command, with its `temperatures`, `direction`
    or `count`. That of `exact` is for thermodynamics if `thermo` is set, or if the input has no [spectrum].

    >>> ftkw.check(dimer)["sites"]
    2
    """
    if for_ not in _OPTIONS_FOR:
        raise InputError(f"--for {for_}: give one of {', '.join(_OPTIONS_FOR)}.")
    given = {"-T": temperatures, "--direction": direction, "--thermo": thermo or None, "--count": count}
    if unfit := [name for name, value in given.items() if value is not None and name not in _OPTIONS_FOR[for_]]:
        fitting = next(name for name, options in _OPTIONS_FOR.items() if unfit[0] in options)
        raise InputError(f"{unfit[0]} does not apply to the forecast of `{for_}`. Remove it, or give --for {fitting}.")
    if for_ == "thermo" and temperatures is None:
        raise InputError("--for thermo needs the temperatures of that command. Give them, like -T 0.1:10:50.")
    jobs = jobs_of(source, overrides, sweep)
    if for_ == "run":
        return _as_json(forecast_of_all(jobs, _forecast, threads))
    from ftkw.analysis.averages import listed
    from ftkw.api.sweeps.forecasts import table_forecast

    if for_ == "exact" and (thermo or direction is not None or not next(iter(jobs.members.values())).given.spectrum):
        for_ = "exact --thermo"
    values, levels = listed(1 if temperatures is None else temperatures), _checked_count(10 if count is None else count)
    forecast = table_forecast(jobs, for_, values, direction, levels, thread_count(threads))
    for warning in forecast["warnings"]:
        new_report().warn(warning)
    return _as_json(forecast)


def _checked_count(count: int) -> int:
    if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 1 <= count <= limits.LEVELS:
        raise InputError(f"--count {count}: give a whole number of levels, from 1 to {limits.LEVELS}.")
    return int(count)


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
    with_columns: Names = None,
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
    are solved exactly where that pays, and for T = 0. `with_columns` appends any of "chi_T", "inverse_chi", "mu_eff",
    "M_over_H" and "C_over_T". A sweep over a field that commutes with H is one calculation.

    >>> table = ftkw.thermo(dimer, [0.02, 1.0])
    >>> print(table["energy"][0].round(6))
    -0.75
    """
    jobs = jobs_of(source, overrides, sweep)
    from ftkw.analysis.averages import listed
    from ftkw.api.sweeps.solvers import sampling_solver
    from ftkw.api.sweeps.thermodynamics import thermodynamics_of_all

    solver = sampling_solver(progress, is_alone=sweep is None)
    return thermodynamics_of_all(jobs, solver, listed(temperatures), direction, per, with_columns, threads, progress)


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
    count, jobs = _checked_count(count), jobs_of(source, overrides, sweep)

    def table(value: float, threads: int) -> Table:
        from ftkw.kernels.threads import ThreadPool
        from ftkw.running.levels import lowest_levels

        with new_report(progress) as report:
            for warning in jobs.members[value].warnings("thermo"):
                report.warn(warning)
            return lowest_levels(jobs.members[value], count, ThreadPool(threads), report)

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
