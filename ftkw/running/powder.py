"""The thermodynamics of a powder in a field: the average over all directions of the field, with the moment along it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ftkw.analysis.tables.table import Table
from ftkw.input.job import Job
from ftkw.planning.field_directions import FieldDirections
from ftkw.running.report import Report
from ftkw.statistics.curves import FAINTEST
from ftkw.statistics.sphere import sphere_average

_TOLERANCE = 1e-3  # of the quadrature, unless the input asks for an error
_JUDGED = ("heat_capacity", "magnetisation", "susceptibility")
_WARNED = 10  # times the tolerance


def field_directions(job: Job) -> FieldDirections:
    magnet = job.magnet
    return FieldDirections(magnet.without_field, magnet.moment_tensors, magnet.cluster)


def powder_tables(
    jobs: Sequence[Job],
    directions: Sequence[FieldDirections],
    along: Callable[[list[Job], np.ndarray], list[Table]],
    tolerance: float | None,
    report: Report,
) -> list[Table]:
    """Average the tables that along(jobs, direction) gives, for jobs whose field has been turned to that direction.

    The `directions` are those of each distinct H. The errors of the directions are averaged, since their samples share
    one seed, and the quadrature's error is added in squares.
    """
    tolerance, frame, last = tolerance or _TOLERANCE, directions[0].frame, []
    done = 0

    def columns(unit: np.ndarray) -> np.ndarray:
        """Return [value or error, quantity, row]."""
        nonlocal done, last
        direction = unit @ frame
        last = along([job.in_field(job.field_strength * direction) for job in jobs], direction)
        done += 1
        report.progress(0.0, f"{done} direction(s) of the powder")
        return np.array(
            [[np.hstack([table[name + end] for table in last]) for name in names()] for end in ("", "_error")]
        )

    def names() -> list[str]:
        return [name for name in last[0].columns if f"{name}_error" in last[0].columns]

    def scales(values: np.ndarray) -> np.ndarray:
        sizes = np.where(np.isfinite(values), np.abs(values), 0)
        is_judged = np.isin(names(), _JUDGED)[:, None] & np.isfinite(values)
        return np.where(is_judged, np.maximum(sizes, FAINTEST * sizes.max(axis=1, keepdims=True)) + 1e-14, np.inf)

    def allowed(average: np.ndarray) -> np.ndarray:
        """A change that the noise of the samples can explain is no reason for more directions."""
        return np.array(
            [np.hypot(tolerance * scales(average[0]), 2 * np.nan_to_num(average[1])), np.full_like(average[1], np.inf)]
        )

    average = sphere_average(columns, lambda unit: tuple(each.key(unit @ frame) for each in directions), allowed)
    (values, noise), quadrature = average.value, average.error[0]
    quadrature = quadrature if average.directions > 1 else 0 * quadrature
    worst = float((quadrature / scales(values)).max())
    if (quadrature > _WARNED * allowed(average.value)[0]).any():
        report.warn(
            f"after {average.directions} directions the powder average is still uncertain by up to {worst:.1%}, which "
            "its error columns show. Level crossings are sharp at these temperatures; give higher ones."
        )
    report.note(
        f"powder    {average.directions} direction(s); the quadrature's error is at most {worst:.1e} of a value"
    )
    about = {"powder": f"{average.directions} direction(s), to {worst:.1e}"}
    ends, tables = np.cumsum([table.rows for table in last])[:-1], []
    for table, own, errors in zip(
        last, np.split(values, ends, axis=1), np.split(np.hypot(noise, quadrature), ends, axis=1), strict=True
    ):
        averaged = dict(zip(names(), own, strict=True)) | {
            f"{n}_error": e for n, e in zip(names(), errors, strict=True)
        }
        tables.append(replace(table, columns=table.columns | averaged, about=table.about | about))
    return tables
