"""`ftkw check`: what a job is and what it will cost, without doing it."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.input.job import Job
from ftkw.input.magnet import Magnet
from ftkw.input.values import size_text
from ftkw.kernels.threads import ThreadPool
from ftkw.model.momenta import all_allowed
from ftkw.planning import resources
from ftkw.planning.budget import Budget
from ftkw.planning.choosing import Planned, has_quick_census, plan_job, saving
from ftkw.planning.timing import measure_speed
from ftkw.planning.waste import waste_warnings
from ftkw.storage.description import describe, describe_model


def described(job: Job, use: str) -> dict[str, Any]:
    """Return what every forecast says of the cluster, and the warnings about the input in this use."""
    cluster = job.magnet.cluster
    return {
        "description": [f"model     {describe_model(job)}"],
        "sites": cluster.sites,
        "positions": cluster.positions.round(12).tolist(),
        **_bonds(job.magnet),
        "allowed_momenta": [list(q.coordinates) for q in all_allowed(cluster)],
        "warnings": list(job.warnings(use)),
    }


def check_job(job: Job, threads: int | None, jobs: int = 1) -> dict[str, Any]:
    """Return the forecast of `run`. Its warnings are about so many `jobs` like this one."""
    summary = described(job, "thermo" if job.given.spectrum is None else "run")
    if job.given.spectrum is None:
        return summary | {"advice": ["Without [spectrum] this input serves `ftkw thermo` and `ftkw exact --thermo`."]}
    budget, asked = Budget.of(job), job.given.solver.memory
    if asked and not budget.given:  # the job may be meant for a larger machine than the one that checks it
        summary["warnings"].append(f"solver.memory is more than the {size_text(budget.size)} that are safe to use here")
        budget = Budget(asked, True)
    there = resources.available_threads()
    if threads and threads > there:
        summary["warnings"].append(
            f"--threads {threads} is more than the {there} that this machine gives, so the time is extrapolated from a "
            "model of scaling. Run `ftkw check` on the node itself for a better one"
        )
    with threadpool_limits(1):
        pool = ThreadPool(min(threads or there, there))
        costs = _costs(plan_job(job.checked_for_run(), budget, pool), pool, threads or there, jobs)
    return summary | costs | {"warnings": summary["warnings"] + costs["warnings"]}


def _bonds(magnet: Magnet) -> dict[str, Any]:
    kinds = Counter((bond.name, round(float(np.linalg.norm(bond.span)), 6)) for bond in magnet.bonds)
    by_pair = defaultdict(list)
    for bond in magnet.bonds:
        by_pair[min(bond.first, bond.second), max(bond.first, bond.second)].append(bond)
    added = [
        {"sites": list(pair), "bonds": [bond.name for bond in bonds]}
        for pair, bonds in sorted(by_pair.items())
        if len({tuple((bond.span * np.sign(bond.second - bond.first)).round(6) + 0.0) for bond in bonds}) > 1
    ]
    return {
        "bonds": [{"type": name, "count": n, "length": length} for (name, length), n in kinds.items()],
        "added_up": added,
    }


def _costs(planned: Planned, pool: ThreadPool, threads: int, jobs: int) -> dict[str, Any]:
    plan, samples, is_measured = planned.plan, planned.expected_samples, has_quick_census(planned.plan.operators)
    expected = replace(plan, job=plan.job.with_values({"sampling.samples": samples}))
    header, group = expected.header(planned.grid, "", planned.census), plan.operators.basis.group
    costs = planned.costs(threads)
    seconds, *limits = costs.seconds(measure_speed(plan.operators, is_measured), is_measured)
    extrapolated = {"size": not is_measured, "threads": threads > pool.threads}
    return {
        "description": describe(header),
        "resolved": header.resolved,
        "threads": threads,
        "memory_bytes": costs.peak_bytes,
        "least_memory_bytes": costs.least_bytes,
        "enough_memory_bytes": costs.enough_bytes,
        "file_bytes": costs.file_bytes(header.is_complex),
        "checkpoint_bytes": costs.checkpoint_bytes,
        "products": round(costs.sampling * costs.work.products) + costs.state_products,
        "seconds": round(float(seconds), 1),
        "seconds_range": [round(float(limit), 1) for limit in limits],
        "extrapolated": any(extrapolated.values()),
        "extrapolated_in": [name for name, is_so in extrapolated.items() if is_so],
        "sectors": group.order if group else 1,
        "sector_states": max(map(group.dimension, group.sectors)) if group else plan.operators.basis.states,
        "advice": saving(planned, pool),
        "warnings": waste_warnings(costs, header.is_complex, jobs),
    }
