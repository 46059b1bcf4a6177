"""`ftkw run`: from a job to its result file."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.search import LowStates
from ftkw.method.low_states.spectra import Leverage, solve_levels
from ftkw.method.problem import ShellProblem
from ftkw.method.records import Emit
from ftkw.method.sample import solve_sample
from ftkw.method.workspace import Workspace
from ftkw.planning.budget import Budget
from ftkw.planning.judged import judged_spectra, leverage
from ftkw.planning.plan import Plan, channels_of
from ftkw.running.agreement import require_one_job
from ftkw.running.opening import Target, open_run, stored_plan
from ftkw.running.ranks import Ranks
from ftkw.running.report import Report
from ftkw.running.rounds import Rounds
from ftkw.running.supervision import supervise
from ftkw.running.verdict import Verdict
from ftkw.storage.checkpoints import CheckpointFiles, StateFiles, remove_checkpoints
from ftkw.storage.header import Header
from ftkw.storage.shares import rank_share
from ftkw.storage.tasks import Tasks


def run_job(
    job: Job,
    path: Path,
    pool: ThreadPool,
    ranks: Ranks,
    report: Report,
    force: bool = False,
    part: tuple[int, int] | None = None,
) -> Verdict | None:
    """Compute what the file lacks of the job, or of its part. Setting `pool.stop` ends it with Stopped.

    On rank 0, a run that has measured its error returns its last verdict.
    """
    started, target = time.monotonic(), Target(path, force, f"{part[0]}/{part[1]}" if part else "")
    require_one_job(ranks, job, part)
    budget = ranks.together(lambda: Budget.of(job, ranks.sharing_node))
    with threadpool_limits(1), contextlib.ExitStack() as stack:  # The pool's threads each call BLAS on their own.
        opened = ranks.together(
            lambda: None if ranks.rank else open_run(job, target, budget, ranks.size, pool, report, stack)
        )
        planned, rounds = opened or (None, None)
        plan, low = (planned.plan, planned.low) if planned else (None, None)
        shared: dict[Hashable, Any] = {}  # what the samples of all rounds have in common
        checkpoints: CheckpointFiles | None = None
        while work := ranks.gather((rounds.header, rounds.writer.wanted) if rounds and rounds.writer else None)[0]:
            header, wanted = work
            if checkpoints is None:
                plan = ranks.together(functools.partial(_plan_of_rank, plan, header, job, budget))
                low = low or (plan.low_states(StateFiles(path)) if plan.states else None)
                name = f"{header.digest} {header.settings.seed}"
                checkpoints = ranks.together(functools.partial(CheckpointFiles, path, name, report.warn))
                _note_idle_ranks(header, wanted, ranks, report)
            assert plan and checkpoints
            problem = dataclasses.replace(
                plan.problem(header.grid, header.census),
                checkpoints=checkpoints,
                chances=header.walk.chances,
                stages=header.stages,
                shared=shared,
                low_states=low if plan.left_out else None,
            )
            share = rank_share(header.settings, wanted, ranks.rank, ranks.size)
            pool.products = 0  # Only those of this round show its progress.
            supervise(
                functools.partial(_compute, plan, problem, low, share, pool),
                pool,
                ranks,
                rounds.writer if rounds else None,
            )
            ranks.together(functools.partial(_next_round, rounds, path))
    if checkpoints:
        if rounds:
            remove_checkpoints(path, with_states=True)
        report.note(f"finished {path} in {time.monotonic() - started:.1f} s")
    return rounds.verdict if rounds else None


def _plan_of_rank(known: Plan | None, header: Header, job: Job, budget: Budget) -> Plan:
    """Return the plan of rank 0, or on another rank the same plan within that rank's memory."""
    return known or stored_plan(job, header, budget)


def _note_idle_ranks(header: Header, wanted: Tasks, ranks: Ranks, report: Report) -> None:
    if idle := sum(ranks.gather(not rank_share(header.settings, wanted, ranks.rank, ranks.size))):
        report.note(f"{idle} of {ranks.size} ranks have nothing to do, since the work left cannot be divided further")


def _next_round(rounds: Rounds | None, path: Path) -> None:
    """On rank 0, end the round, and begin another if the aim needs one."""
    if rounds:
        rounds.end()
        remove_checkpoints(path)
        if wanted := rounds.measure():
            rounds.begin(wanted)


def _leverage_of(plan: Plan) -> Leverage | None:
    """The spectra of a zone are sums over several probes and partners, which an aim judges."""
    if not (plan.job.aim and plan.job.spectrum.zone):
        return None
    judged, operators = judged_spectra(channels_of(plan.job), plan.job.magnet.cluster), plan.operators
    return functools.partial(leverage, (judged.sums @ operators.mixing).real, operators.columns, judged.faintest)


def _compute(
    plan: Plan, problem: ShellProblem, low: LowStates | None, wanted: Tasks, pool: ThreadPool, emit: Emit
) -> None:
    """Emit the records of the solves that are `wanted`."""
    if low and plan.states and (levels := np.flatnonzero(wanted.levels).tolist()):
        solve_levels(
            problem, low, plan.states, levels, _leverage_of(plan), plan.state_workers(pool.threads), pool, emit
        )
    if low and not plan.left_out:
        low.forget()
    grid, samples = problem.grid, wanted.samples
    workers = plan.side_by_side(grid, pool.threads, len(samples))
    workspaces = [Workspace(plan.operators.space, plan.counts(grid, pool.threads, workers)) for _ in range(workers)]

    def solve(sample: int, worker: int, threads: ThreadPool) -> None:
        solve_sample(problem, sample, wanted.of_sample(sample), workspaces[worker], threads, emit)

    pool.for_each(solve, samples, workers)
