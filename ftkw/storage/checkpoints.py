"""Checkpoints inside a sample: files beside the result that hold the state of a recurrence.

Each share of a sample writes two files in turn, so that one is whole while the other is written. They are named after
its first solve. A file has two frames: a short one that names the job and counts the steps, and the state itself.
A lean sample parks its typical state in a third file, which is written once.
"""

from __future__ import annotations

import contextlib
import glob
import math
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ftkw.errors import InputError
from ftkw.input.values import size_text
from ftkw.kernels.vectors import aligned
from ftkw.method.checkpoint import Checkpoints, Shelf
from ftkw.storage.atomic import beside
from ftkw.storage.frames import Frame, read_frame, write_frame
from ftkw.version import __version__

_SUFFIX = ".checkpoint"
_SECONDS_APART = 180.0
_WORK_PER_SAVING = 20  # They are further apart if writing them would otherwise take more than this part of the time.
_STOP_SECONDS = 15.0  # for writing. Slurm kills a job 30 s after SIGTERM, and the last product takes its time too.


def _files(output: Path, kind: str = "sample") -> list[Path]:
    return sorted(map(Path, glob.glob(f"{glob.escape(str(beside(output, '')))}.{kind}-*{_SUFFIX}")))


def _given_seconds_apart() -> float | None:
    if not (text := os.environ.get("FTKW_CHECKPOINT_SECONDS")):
        return None
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"FTKW_CHECKPOINT_SECONDS = {text}: give a number of seconds, like 180, or unset it.")


def remove_checkpoints(output: Path, with_states: bool = False) -> None:
    """Remove those of the samples, and perhaps the vectors of the exact states, which every round needs."""
    for path in _files(output) + _files(output, "typical") + (_files(output, "states") if with_states else []):
        _remove(path)


class _Worker(threading.local):
    """What one thread is saving."""

    name = ""  # of its files
    turn = 0  # counts them
    finished = ""  # the name of its last work, whose files go once its shells are surely in the journal
    saved_at = 0.0
    saving_seconds = 0.0  # that its last checkpoint took
    syncing: threading.Thread | None = None


class CheckpointFiles(Checkpoints):
    """`job` names the job and its seed. `warn` may be called from any thread."""

    def __init__(self, output: Path, job: str, warn: Callable[[str], None]) -> None:
        self._output, self._job, self._warn = output, job, warn
        self._apart = _given_seconds_apart()
        self._earlier = _files(output)
        self._worker = _Worker()
        self._has_warned = False
        self._deadline = math.inf  # for writing, once the job is to stop

    def _path(self, name: str, turn: int) -> Path:
        return beside(self._output, f".{name}.{turn % 2}{_SUFFIX}")

    @property
    def _parked(self) -> Path:
        return beside(self._output, f".{self._worker.name.replace('sample', 'typical')}{_SUFFIX}")

    def load(self, name: str, solves: Sequence[int], room: int) -> dict[str, Any] | None:
        worker = self._worker
        if worker.name:
            _remove(self._parked)
        if worker.turn:
            worker.finished = worker.name
        worker.name, worker.turn, worker.saved_at = f"{name}-{solves[0]}", 0, time.monotonic()
        start = beside(self._output, f".{name}-").name if self._earlier else ""
        candidates = []  # the steps that a file claims of the filter and of these solves, and where its state starts
        for path in self._earlier:
            if path.name.startswith(start) and (head := _read(path, 0)) and head.fields.get("job") == self._job:
                candidates.append((sum(head.fields["steps"][solve] for solve in {0, *solves}), path, head.end))
        for steps, path, position in sorted(candidates, key=lambda candidate: -candidate[0]):
            if steps and _size(path) <= room and (state := _read(path, position)):
                worker.turn = 1 if path == self._path(worker.name, 0) else 2
                return state.fields
        return None

    def offer(self, state: Mapping[str, Any], steps: np.ndarray, stop: threading.Event) -> None:
        worker = self._worker
        apart = max(_SECONDS_APART, _WORK_PER_SAVING * worker.saving_seconds) if self._apart is None else self._apart
        if not stop.is_set() and time.monotonic() < worker.saved_at + apart:
            return
        while worker.syncing and worker.syncing.is_alive() and self._seconds_left(stop) > _STOP_SECONDS - 2:
            worker.syncing.join(0.1)  # The other file must be whole before this one is begun.
        if worker.saving_seconds > self._seconds_left(stop):
            return
        started = time.monotonic()
        for turn in (0, 1) if worker.finished else ():
            _remove(self._path(worker.finished, turn))
        worker.finished = ""
        if self._write(self._path(worker.name, worker.turn), {"steps": steps}, state, stop):
            worker.turn += 1
        worker.saved_at = time.monotonic()
        worker.saving_seconds = worker.saved_at - started

    def park(self, vector: np.ndarray, stop: threading.Event) -> None:
        self._write(self._parked, {}, {"vector": vector}, stop)

    def fetch(self, out: np.ndarray) -> bool:
        head = _read(self._parked, 0)
        return bool(head and head.fields.get("job") == self._job and _read(self._parked, head.end, lambda *_: out))

    def _seconds_left(self, stop: threading.Event) -> float:
        """Return the time that is left for writing. It begins to run when a stop is first seen."""
        if stop.is_set():
            self._deadline = min(self._deadline, time.monotonic() + _STOP_SECONDS)
        return self._deadline - time.monotonic()

    def _write(self, path: Path, head: Mapping[str, Any], fields: Mapping[str, Any], stop: threading.Event) -> bool:
        """Write a file, and tell whether it is whole. One for which there is no room or no time is removed."""
        worker = self._worker
        try:
            with open(path, "wb", buffering=0) as file:
                write_frame(file.fileno(), {"job": self._job, **head})
                if write_frame(file.fileno(), fields, lambda: self._seconds_left(stop) > 0):
                    worker.syncing = threading.Thread(target=_sync, args=(os.dup(file.fileno()),), daemon=True)
                    worker.syncing.start()
                    return True
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                size = size_text(sum(getattr(value, "nbytes", 0) for value in fields.values()))
                self._warn(
                    f"cannot write the checkpoint {path} of {size}: {error.strerror}. The job goes on, and computes "
                    "again what it could not save. `ftkw check` says how much room the checkpoints need."
                )
        _remove(path)
        return False


class StateFiles(Shelf):
    """The search for the exact states, sector by sector. A file that is lost or torn only costs its work again."""

    def __init__(self, output: Path) -> None:
        self._output = output

    def _path(self, name: str) -> Path:
        return beside(self._output, f".states-{name}{_SUFFIX}")

    def load(self, name: str) -> dict[str, Any] | None:
        frame = _read(self._path(name), 0)
        return frame.fields if frame and frame.fields.get("release") == __version__ else None

    def save(self, name: str, fields: Mapping[str, Any]) -> None:
        try:
            with open(self._path(name), "wb", buffering=0) as file:
                write_frame(file.fileno(), {"release": __version__, **fields})
        except OSError:
            _remove(self._path(name))


def _sync(descriptor: int) -> None:
    """The recurrence goes on meanwhile. A killed process loses nothing by that; a crashed node tears the file."""
    with contextlib.suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _size(path: Path) -> int:
    with contextlib.suppress(OSError):
        return path.stat().st_size
    return 0


def _read(path: Path, start: int, allocate: Callable[[int, np.dtype], np.ndarray] = aligned) -> Frame | None:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return read_frame(file.fileno(), start, allocate)
    return None
