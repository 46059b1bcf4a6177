"""`ftkw merge`: parts of a job, or its runs with different seeds, as one file."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import operator
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ftkw.errors import InputError
from ftkw.storage.atomic import locked
from ftkw.storage.header import Header, difference
from ftkw.storage.journal import journal_path
from ftkw.storage.reading import ResultFile
from ftkw.storage.tasks import Tasks
from ftkw.storage.writing import write_result


def merge_files(paths: Sequence[Path], output: Path, partial: bool, force: bool) -> str:
    """Write all shells of these files to `output`, and return a line that says what was written."""
    with locked(output) as claim, contextlib.ExitStack() as stack:
        files = [stack.enter_context(ResultFile(path)) for path in paths]
        files.sort(key=lambda file: (file.header.samples[0], file.header.part))  # their order leaves no trace
        header = _joint_header(files)
        _refuse_double_work(files, header)
        left = functools.reduce(operator.and_, (file.outstanding(header) for file in files))
        missing = _missing(files, header, left)
        if missing and not partial:
            raise InputError(f"{missing}. Finish and add them, or give --partial to merge what there is.")
        if os.path.exists(output) and os.path.getsize(output) and not force:
            if further := _further_samples(output, header):
                return f"{output} holds these files already, and goes on for {further} more sample(s); nothing to merge"
            _check_nothing_lost(output, header, left)
        claim.check()
        write_result(output, header, files)
        claim.check()
        journal_path(output).unlink(missing_ok=True)
    return f"merged {len(files)} file(s), {len(header.samples)} sample(s), into {output}" + (missing and f"; {missing}")


def _change(header: Header, other: Header) -> str | None:
    change = difference(header.input, other.input, ["sampling.seed"])
    if (
        not change
        and header.states
        and other.states
        and not np.array_equal(header.states.sectors, other.states.sectors)
    ):
        return "it has other exact states; give solver.exact_states, and the same solver.memory"
    return change or (None if header.grid == other.grid else "its shells lie elsewhere; give [discretization] in full")


def _joint_header(files: Sequence[ResultFile]) -> Header:
    first = files[0].header
    for file in files:
        if change := _change(file.header, first):
            raise InputError(f"{file.path} belongs to another job than {files[0].path}: {change}. Leave it out.")
    samples = sorted({key for file in files for key in file.header.samples})
    solves = max(file.header.solves for file in files)
    stages = tuple(sorted({stage for file in files for stage in file.header.stages}, key=dataclasses.astuple))
    pauses = tuple(sorted({pause for file in files for pause in file.header.pauses}))
    states = next((file.header.states for file in files if file.header.states), None)
    return dataclasses.replace(
        first, part="", samples=samples, solves=solves, stages=stages, states=states, pauses=pauses
    )


def _refuse_double_work(files: Sequence[ResultFile], header: Header) -> None:
    """The exact states are the same for every seed, so several files may hold them."""
    header = dataclasses.replace(header, states=None)
    seen = Tasks(np.zeros(header.shape, bool), header.solves)
    for file in files:
        if (computed := file.computed(header)) & seen:
            other, twice = next((other, both) for other in files if (both := other.computed(header) & computed))
            seed, number = header.samples[twice.samples[0]]
            shells = f"{twice.shells.sum()} shells"
            raise InputError(
                f"{other.path} and {file.path} hold the same work: {f'probes of {shells}' if twice.divided else shells}"
                f", the first in sample {number} of seed {seed}. "
                "Leave one out, or run it with another sampling.seed."
            )
        seen |= computed


def _missing(files: Sequence[ResultFile], header: Header, left: Tasks) -> str:
    if not left:
        return ""
    arrays: dict[tuple[int, int], set[int]] = {}
    for file in (file for file in files if file.header.part):
        index, count = map(int, file.header.part.split("/"))
        arrays.setdefault((file.header.samples[0][0], count), set(range(1, count + 1))).discard(index)
    absent = [f"{index}/{count}" for (_, count), indices in arrays.items() for index in sorted(indices)]
    samples = [_incomplete(header, left, s) for s in left.samples[:21]]
    unfinished = [str(file.path) for file in files if file.left]
    lists = {"missing parts": absent, "unfinished files": unfinished, "incomplete samples": samples}
    lists["exact states"] = [f"{left.levels.sum()} of {len(left.levels)} levels unsolved"] if left.levels.any() else []
    return "; ".join(
        f"{name}: {', '.join(items[:20])}{', ...' if len(items) > 20 else ''}" for name, items in lists.items() if items
    )


def _incomplete(header: Header, left: Tasks, sample: int) -> str:
    (seed, number), lacking = header.samples[sample], left.of_sample(sample)[..., 1:].any(axis=(0, 1))
    probes = "" if lacking.all() or not lacking.any() else f", lacks {lacking.sum()} of {lacking.size} probes"
    return f"{number} (seed {seed}{probes})"


def _further_samples(output: Path, header: Header) -> int:
    """Count the samples of the rounds that a run has added to an earlier merge of these samples, to meet its aim."""
    with contextlib.suppress(InputError), ResultFile(output) as old:
        count, samples = len(header.samples), old.header.samples
        is_one_run = len({seed for seed, _ in samples}) == 1 and samples[:count] == header.samples
        if header.aim and is_one_run and not _change(old.header, header) and not old.header.part:
            return 0 if min(old.left.samples, default=count) < count else len(samples) - count
    return 0


def _check_nothing_lost(output: Path, header: Header, left: Tasks) -> None:
    """Refuse to replace `output`, unless it is an earlier merge of the same work, as when a script is run again."""
    with contextlib.suppress(InputError), ResultFile(output) as old:
        same = not _change(old.header, header) and set(old.header.samples) <= set(header.samples)
        solves = max(header.solves, old.header.solves)  # format 1 has fewer, and only whole shells
        if same and not old.computed(dataclasses.replace(header, solves=solves)) & dataclasses.replace(
            left, solves=solves
        ):
            return
    raise InputError(
        f"-o {output} holds something that is not in these files. Give --force to replace it, or another -o."
    )
