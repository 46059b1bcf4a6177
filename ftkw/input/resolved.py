"""The typed settings and the aim that a resolved input holds.

The resolved input is the input with every default filled in. A job has one, and its result file stores it, so both
get their settings here. This is the only place where one key switches a setting that has no key of its own.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from ftkw.method.settings import Aim, Discretization, Settings

ResolvedInput = Mapping[str, Mapping[str, Any]]  # by section and key
PAPERS_POINTS = 16  # M of the contour filter
_MARGIN, _CENSUS_MARGIN = 0.005, 0.04  # the census of sectors finds the ends of the spectrum less exactly
_JUDGED_STEP = 2**0.5  # between the temperatures at which a range is judged
_COLDER, _WARMER = 8, 4  # Beyond these factors from the base temperatures, the error changes no more.


def settings_of(resolved: ResolvedInput) -> Settings:
    """Read the settings of a resolved input.

    An input without `sectors`, `sketch` and `error` keeps the numbers that it has in format 1. Each of those keys
    therefore switches on the later improvements that go with it.
    """
    sampling, solver, table = resolved["sampling"], resolved["solver"], resolved["discretization"]
    error, sectors, sketch = sampling.get("error") or 0.0, sampling.get("sectors", False), solver.get("sketch", 0)
    may_use_symmetry = bool(sectors or error)
    has_counted_shells = "shells" in table and "e_b" not in table  # They leave no room for Gaussians at the ends.
    discretization = Discretization(
        e_b=table.get("e_b"),
        epsilon=table.get("epsilon"),
        shells=table.get("shells"),
        filter=table["filter"],
        points=table.get("points", PAPERS_POINTS),
        floor=table["floor"],
        margin=_CENSUS_MARGIN if may_use_symmetry else _MARGIN,
        prefers_soft_edge=bool(sketch or error),
        reweights_exactly=bool(error) and table["filter"] == "unsmeared" and not has_counted_shells,
    )
    return Settings(
        temperatures=tuple(base_temperatures(resolved)),
        seed=sampling["seed"],
        sectors=sectors,
        discretization=discretization,
        estimator=solver["estimator"],
        krylov=solver["krylov"],
        precision=solver["precision"],
        tolerance=solver["tolerance"],
        sketch=sketch,
        history=solver["history"],
        relates_probes=may_use_symmetry,
        divides_probes=may_use_symmetry or bool(sketch),
        exact_states=solver.get("exact_states", 0),
        span=_span(resolved),
    )


def _span(resolved: ResolvedInput) -> tuple[float, float] | None:
    given = resolved["sampling"]["temperatures"]
    return (given["min"], given["max"]) if isinstance(given, Mapping) else None


def base_temperatures(resolved: ResolvedInput) -> list[float]:
    """Return the base temperatures. Until those of a range are chosen, its two ends stand in for them."""
    sampling, span = resolved["sampling"], _span(resolved)
    return list(sampling.get("base_temperatures") or dict.fromkeys(span) if span else sampling["temperatures"])


def aim_of(resolved: ResolvedInput) -> Aim | None:
    """Return the aim of an input with `sampling.error`. It holds in a range, at `error_at`, or at the bases."""
    sampling, span, bases = resolved["sampling"], _span(resolved), base_temperatures(resolved)
    if not sampling.get("error"):
        return None
    if not span:
        return Aim(sampling["error"], tuple([sampling["error_at"]] if sampling.get("error_at") else bases))
    temperatures = set(span)
    if finite := [t for t in bases if 0 < t < math.inf]:
        low, high = max(span[0], min(finite) / _COLDER), min(span[1], max(finite) * _WARMER)
        count = math.ceil(math.log(max(1, high / low), _JUDGED_STEP))
        temperatures |= {float(f"{low * (high / low) ** (k / count):.2g}") for k in range(1, count)}
    return Aim(sampling["error"], tuple(sorted(t for t in temperatures if span[0] <= t <= span[1])), span)
