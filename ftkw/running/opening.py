"""The start of a run on rank 0: it plans the job or finds its plan in the file, and opens the output."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ftkw.errors import InputError, Stopped
from ftkw.input.job import Job
from ftkw.input.messages import refuse
from ftkw.input.values import size_text
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.search import LowStates
from ftkw.planning.budget import Budget
from ftkw.planning.choosing import Planned, plan_job, saving
from ftkw.planning.exact_states import ground_level
from ftkw.planning.guesses import guessed_density
from ftkw.planning.plan import Plan
from ftkw.planning.splitting import sampled_density
from ftkw.planning.waste import waste_warnings
from ftkw.running.report import Report
from ftkw.running.rounds import Rounds
from ftkw.running.verdict import Verdict
from ftkw.statistics.quadrature import summed
from ftkw.storage.atomic import check_target, locked
from ftkw.storage.checkpoints import StateFiles, remove_checkpoints
from ftkw.storage.description import describe
from ftkw.storage.header import Header
from ftkw.storage.output import Output
from ftkw.storage.reading import stored_header
from ftkw.storage.shares import part_share


@dataclass(frozen=True)
class Target:
    """Where a run is to write, and which part of the job."""

    path: Path
    force: bool = False  # whether another job's file may be replaced
    part: str = ""  # "I/N", or empty for the whole job


def as_chosen_in(header: Header | None, job: Job) -> Job:
    """Return the job with the choices that were made for its file, if it has one."""
    if not (header and job.aim):
        return job
    return job.with_choices(
        {f"{section}.{key}": value for section, table in header.input.items() for key, value in table.items()}
    )


def _stored_header(path: Path) -> Header | None:
    with contextlib.suppress(InputError):
        return stored_header(path)
    return None


def check_output(job: Job, path: Path, force: bool) -> None:
    """Refuse, without changing anything, an output that a run of the whole job would refuse."""
    check_target(path)
    Output(path, as_chosen_in(_stored_header(path), job).resolved(), "", force)


def open_run(
    job: Job, target: Target, budget: Budget, ranks: int, pool: ThreadPool, report: Report, stack: contextlib.ExitStack
) -> tuple[Planned, Rounds]:
    """Lock the output until `stack` closes, plan the job, and begin its first round unless nothing is left to do."""
    claim = stack.enter_context(locked(target.path))
    if not claim.has_lock:
        report.warn(f"the file system of {target.path} has no locks; make sure that no other job writes it")
    stored = _stored_header(target.path)
    output = Output(target.path, as_chosen_in(stored, job).resolved(), target.part, target.force, claim, pool.stop)
    if output.grid is None:
        stored = None  # If there is a file, it is another job's.
    is_open_ended = bool(job.aim) and "sampling.samples" in job.left_out
    search = functools.partial(_search, target.path, report)
    try:
        planned = _resumed(job, stored, budget) if stored else plan_job(job, budget, pool, bool(target.part), search)
        header, wanted = output.outstanding(planned.header(target.part), is_open_ended)
        if stored and wanted.shells[np.array(header.temperatures) == 0].any():
            planned = _with_ground_level(planned, search(planned.plan), pool)
            header, wanted = output.outstanding(planned.header(target.part), is_open_ended)
    except Stopped as stopped:
        raise Stopped(str(stopped) or "the job was still being planned; the same command resumes") from None
    aim = header.aim if is_open_ended and not target.part else None
    rounds = stack.enter_context(contextlib.closing(Rounds(planned, output, header, aim, ranks, pool.threads, report)))
    if not (first := wanted or rounds.measure()):
        _refuse_unreachable(job, stored, rounds.verdict)
        _leave_finished(output, header, report)
        return planned, rounds
    _announce(planned, rounds.header, pool.threads, report)
    if stored:
        report.note(f"resuming {target.path}")
    elif report.describes:
        for line in saving(planned, pool):
            report.note(f"advice    {line}")
    rounds.begin(first)
    return planned, rounds


def _search(output: Path, report: Report, plan: Plan) -> LowStates:
    """Prepare the search for the exact states, which saves its work beside the output."""
    low = plan.low_states(StateFiles(output))
    low.show = lambda done: report.progress(0.0, f"finding the lowest states, {done:.0%} of the sectors in this pass")
    return low


def stored_plan(job: Job, stored: Header, budget: Budget) -> Plan:
    """Return the plan with which a file was begun, within this memory."""
    plan = Plan.of(as_chosen_in(stored, job), budget)
    return replace(plan, chances=stored.walk.chances, stages=stored.stages, states=stored.states)


def _resumed(job: Job, stored: Header, budget: Budget) -> Planned:
    plan, guess = (
        stored_plan(job, stored, budget),
        guessed_density(job.magnet.hamiltonian, job.magnet.cluster.multiplets),
    )
    density = sampled_density(plan.left_out) if plan.left_out else summed(stored.census) if stored.census else guess
    samples = [plan.job.given.sampling.samples] * len(stored.temperatures)
    return Planned(plan, stored.grid, stored.census, density, samples, samples)


def _with_ground_level(planned: Planned, low: LowStates, pool: ThreadPool) -> Planned:
    """Give exact ground states to a file that has T = 0 left to do without them, as those of formats 1 and 2 have.

    The other parts of its job may be finished, so each part solves all of them.
    """
    if not (found := ground_level(low, pool)):
        return planned
    plan = replace(planned.plan, states=(states := replace(found[0], in_every_part=True)))
    low.adopt(states, plan.kept_bytes)
    return planned._replace(plan=plan, low=low)


def _refuse_unreachable(job: Job, stored: Header | None, verdict: Verdict | None) -> None:
    """Refuse a smaller error for a finished file, if no number of further samples would meet it."""
    if job.aim and stored and stored.aim and job.aim.error < stored.aim.error and verdict and not verdict.is_met:
        remedy = f"more samples cannot bring this file there: {verdict.text.rstrip('.')}"
        refuse(
            "sampling.error", job.aim.error, f"{remedy}. Or run it anew with another -o, which sets the solver for it"
        )


def _leave_finished(output: Output, header: Header, report: Report) -> None:
    """Tidy up an output that holds all of its job already."""
    if not output.is_current:
        output.fold(header, finished=True)
    remove_checkpoints(output.path, with_states=True)
    if not part_share(header):
        report.note(f"part {header.part} is empty, since the job cannot be divided into so many")
    report.note(f"{output.path} is finished, with {len(header.samples)} sample(s); nothing to do")


def _announce(planned: Planned, header: Header, threads: int, report: Report) -> None:
    """Describe the job, and warn of what is doubtful or wasteful in it."""
    plan, costs = planned.plan, planned.costs(threads)
    if report.describes:
        for line in describe(header):
            report.note(line)
    for warning in (*plan.job.warnings("run"), *waste_warnings(costs, header.is_complex, report.jobs)):
        report.warn(warning)
    if plan.job.given.solver.memory and not plan.budget.given:
        report.warn(f"solver.memory is more than this job may use; keeping to {size_text(plan.budget.size)} a process")
