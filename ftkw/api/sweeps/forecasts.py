"""The forecast of `thermo`, `exact` or `levels` for all jobs of a call."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.analysis.tables.stacking import Swept
from ftkw.api.arguments import Direction, direction_text
from ftkw.api.sweeps.thermodynamics import columns_of, shared_field, sweeps_the_field
from ftkw.input.job import Job
from ftkw.planning.forecast import described
from ftkw.running import forecasts
from ftkw.running.forecasts import Forecast
from ftkw.running.powder import field_directions
from ftkw.running.thermo_columns import is_powder
from ftkw.statistics.sphere import FIRST_STEPS, points

_REFINED = 4  # times as many directions as its first rule has does a powder take at most, in most cases


def table_forecast(
    jobs: Swept[Job], command: str, temperatures: Sequence[float], direction: Direction, count: int, threads: int
) -> dict[str, Any]:
    """Return what `check` says for "thermo", "exact", "exact --thermo" or "levels"."""
    first, more = next(iter(jobs.members.values())), 1
    notes: list[str] = []
    with threadpool_limits(1):
        if command in ("thermo", "exact --thermo"):
            each, notes, more = _of_thermodynamics(jobs, command, temperatures, direction, threads)
        else:
            betas, each = np.array([first.magnet.units.beta(t) for t in temperatures]), []
            for value, job in jobs.members.items():
                with jobs.naming(value):
                    forecast = (
                        forecasts.levels_forecast(job, count, threads)
                        if command == "levels"
                        else forecasts.exact_spectra_forecast(job, betas, threads)
                    )
                each.append((forecast, 1))
    seconds = [sum(n * one.seconds * one.factor**power for one, n in each) for power in (0, -1, 1)]
    return described(first, "spectra" if command == "exact" else "thermo") | {
        "for": command,
        "work": each[0][0].text,
        "calculations": sum(n for _, n in each),
        "threads": threads,
        "memory_bytes": max(one.memory_bytes for one, _ in each),
        "seconds": round(seconds[0], 1),
        "seconds_range": [round(seconds[1], 1), round(more * seconds[2], 1)],
        "advice": notes,
    }


def _of_thermodynamics(
    jobs: Swept[Job], command: str, temperatures: Sequence[float], direction: Direction, threads: int
) -> tuple[list[tuple[Forecast, int]], list[str], int]:
    """Return each forecast with the calculations that it stands for, some notes, and a factor on the longest time."""
    forecast = forecasts.thermo_forecast if command == "thermo" else forecasts.exact_thermo_forecast
    columns, notes, directions = columns_of(jobs, temperatures, direction), [], 1
    if is_powder(direction_text(direction)):
        symmetry = field_directions(next(iter(jobs.members.values())))
        if symmetry.is_isotropic or any(job.magnet.field.any() for job in jobs.members.values()):
            distinct = {symmetry.key(n := unit @ symmetry.frame): n for unit, _ in points(*FIRST_STEPS)}
            directions, general = len(distinct), list(distinct.values())[len(distinct) // 2]
            notes.append(
                f"The powder takes {'one direction' if directions == 1 else f'{directions} directions or more'}."
            )
            jobs = jobs.map(lambda job: job.in_field(job.field_strength * general))
            columns = {value: each.along(general) for value, each in columns.items()}
    groups = [jobs] if sweeps_the_field(jobs) else [jobs.holding({value: job}) for value, job in jobs.members.items()]
    each = []
    for group in groups:
        value = max(group.members, key=lambda value: abs(group.members[value].field_strength))
        field = shared_field(group, [columns[value] for value in group.members])
        with jobs.naming(value):
            one = forecast(group.members[value], columns[value], None if isinstance(field, str) else field, threads)
        each.append((one, directions * (len(group.members) if isinstance(field, str) else 1)))
        if len(group.members) > 1 and isinstance(field, str):
            notes.append(f"Each field is a calculation of its own, since {field}.")
        elif len(group.members) > 1:
            notes.append(
                f"The Zeeman term commutes with H, so the {len(group.members)} fields only reweight one calculation."
            )
    return each, notes, _REFINED if directions > 1 else 1
