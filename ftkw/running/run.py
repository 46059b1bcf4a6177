"""`ftkw run`: a thread computes, while the main thread writes, talks to other ranks and sees signals."""

from __future__ import annotations

import contextlib
import queue
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.errors import RunError, Stopped
from ftkw.input.job import Job
from ftkw.input.values import size_text
from ftkw.method.problem import Problem
from ftkw.method.sample import solve_sample
from ftkw.method.workspace import Division, Workspace
from ftkw.operators.team import Team
from ftkw.results.atomic import locked
from ftkw.results.header import Header
from ftkw.results.journal import JournalWriter
from ftkw.results.output import Output
from ftkw.results.shares import part_share, share
from ftkw.running.description import describe
from ftkw.running.estimate import guessed_outline, work_of
from ftkw.running.ranks import Ranks
from ftkw.running.report import Report
from ftkw.running.setup import Budget, Setup
from ftkw.running.tally import Tally

_POLL_SECONDS = 0.02
_SHOW_SECONDS = 0.25
_STOP, _CLOSE = "stop", "close"  # messages; the others are records, and each rank's _End


@dataclass(frozen=True)
class _End:
    error: BaseException | None


@dataclass(frozen=True)
class _Writer:
    """What only rank 0 has."""

    output: Output
    header: Header
    wanted: np.ndarray
    journal: JournalWriter
    tally: Tally


def run_job(
    job: Job,
    path: Path,
    team: Team,
    ranks: Ranks,
    report: Report,
    force: bool = False,
    part: tuple[int, int] | None = None,
) -> None:
    """Returns when the job, or its part, is finished. Setting `team.stop` ends it with Stopped."""
    started = time.monotonic()
    setup = ranks.together(lambda: Setup.of(job, Budget.of(job, ranks.sharing_node)))
    with threadpool_limits(1), contextlib.ExitStack() as stack:  # the team's threads each call BLAS on their own
        writer = ranks.together(lambda: None if ranks.rank else _open(setup, path, team, report, force, part, stack))
        work = ranks.gather((writer.header.grid, writer.wanted) if writer else None)[0]
        if work is None:
            return
        grid, wanted = work
        mine = share(wanted, ranks.rank, ranks.size)
        error = _supervise(setup.problem(grid), mine, setup.division(grid, team.threads), team, ranks, writer)
        ranks.together(lambda: _close(writer, error) if writer else None)
    report.note(f"finished {path} in {time.monotonic() - started:.1f} s")


def _open(
    setup: Setup,
    path: Path,
    team: Team,
    report: Report,
    force: bool,
    part: tuple[int, int] | None,
    stack: contextlib.ExitStack,
) -> _Writer | None:
    """None if there is nothing to do."""
    job, label = setup.job, f"{part[0]}/{part[1]}" if part else ""
    if not stack.enter_context(locked(path)):
        report.warn(f"the file system of {path} has no locks; make sure that no other job writes it")
    output = Output(path, job.resolved(), label, force)
    outline = guessed_outline(setup.system) if output.grid else setup.outline(team)
    header, wanted = output.outstanding(setup.header(output.grid or setup.grid(outline), label))
    wanted &= part_share(header)
    if not wanted.any():
        if not output.is_current:
            output.fold(header, finished=True)
        report.note(f"{path} is finished, with {len(header.samples)} sample(s); nothing to do")
        return None
    for line in describe(header):
        report.note(line)
    for warning in job.spectrum.warnings:
        report.warn(warning)
    if job.given.solver.memory and not setup.budget.given:
        report.warn(f"solver.memory is more than this job may use; keeping to {size_text(setup.budget.size)} a process")
    if output.grid:
        report.note(f"resuming {path}")
    problem = setup.problem(header.grid)
    journal = stack.enter_context(contextlib.closing(output.begin(header)))
    work = work_of(problem, outline, setup.division(header.grid, team.threads))
    return _Writer(output, header, wanted, journal, Tally(header, problem, wanted, work, report))


def _close(writer: _Writer, error: BaseException | None) -> None:
    finished = writer.tally.finished
    try:
        writer.output.fold(writer.header, finished)
    except RunError:
        if finished or error is None:
            raise  # otherwise the journal holds all, and the first error is the one to tell
    if isinstance(error, Stopped) and not finished:
        raise Stopped(f"{writer.tally.done} more shells of {writer.output.path} are saved; the same command resumes")
    if error and not isinstance(error, Stopped):
        raise error


def _compute(problem: Problem, mine: np.ndarray, division: Division, team: Team, rank: str, emit: Any) -> None:
    error: BaseException | None = None
    try:
        memory = Workspace(problem.system.space, division)
        for sample in np.flatnonzero(mine.any(axis=(0, 2))):
            solve_sample(problem, int(sample), mine[:, sample], memory, team, emit)
    except Stopped as stopped:
        error = stopped
    except MemoryError:
        error = RunError(f"{rank}out of memory. Lower solver.memory; the same command resumes.")
    except Exception as failure:
        known = isinstance(failure, RunError)
        error = RunError(f"{rank}{failure}" if known else f"{rank}unexpected {type(failure).__name__}: {failure}")
        error.__cause__ = failure
    emit(_End(error))


def _supervise(
    problem: Problem, mine: np.ndarray, division: Division, team: Team, ranks: Ranks, writer: _Writer | None
) -> BaseException | None:
    """Returns, on rank 0, the first failure of any rank, or else whether one was stopped."""
    records: queue.Queue[Any] = queue.Queue(64)
    name = f"rank {ranks.rank}: " if ranks.size > 1 else ""
    worker = threading.Thread(target=_compute, args=(problem, mine, division, team, name, records.put), daemon=True)
    errors: list[BaseException] = []
    running, shown, told, writable = ranks.size, 0.0, False, True
    worker.start()
    try:
        while running:
            with contextlib.suppress(queue.Empty):
                ranks.send(records.get(timeout=_POLL_SECONDS))
            for message in ranks.receive():
                if isinstance(message, _End):
                    running -= 1
                    errors += filter(None, [message.error])
                elif message == _STOP:
                    team.stop.set()
                elif message == _CLOSE:
                    running = 0
                elif writer and writable:
                    try:
                        writer.journal.append(message)
                        writer.tally.add(message)
                    except RunError as failure:
                        errors.append(failure)
                        writable = False
            if writer and (errors or team.stop.is_set()) and not told:
                told = True
                for rank in range(ranks.size):
                    ranks.send(_STOP, rank)
            if writer and time.monotonic() > shown + _SHOW_SECONDS:
                shown = time.monotonic()
                writer.journal.sync()
                writer.tally.show(team.products)
    except BaseException:
        team.stop.set()
        while worker.is_alive():
            with contextlib.suppress(queue.Empty):
                records.get(timeout=_POLL_SECONDS)
        raise
    for rank in range(1, ranks.size) if writer else ():
        ranks.send(_CLOSE, rank)
    return min(errors, key=lambda error: isinstance(error, Stopped), default=None)
