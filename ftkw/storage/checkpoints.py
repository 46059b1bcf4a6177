"""Checkpoints inside a sample: files beside the result that hold the state of a recurrence.

Each share of a sample writes two files in turn, so that one is whole while the other is written. They are named after
its first solve. A file has two frames: a short one that names the job and counts the steps, and the state itself.
"""

from __future__ import annotations

import contextlib
import glob
import os
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ftkw.errors import InputError
from ftkw.kernels.vectors import aligned
from ftkw.method.checkpoint import Checkpoints, Shelf
from ftkw.storage.atomic import beside
from ftkw.storage.frames import Frame, read_frame, write_frame
from ftkw.version import __version__

_SUFFIX = ".checkpoint"
_SECONDS_APART = 180.0
_STOP_SECONDS = 20.0  # Slurm kills a job 30 s after SIGTERM


def _files(output: Path, kind: str = "sample") -> list[Path]:
    return sorted(map(Path, glob.glob(f"{glob.escape(str(beside(output, '')))}.{kind}-*{_SUFFIX}")))


def _seconds_apart() -> float:
    text = os.environ.get("FTKW_CHECKPOINT_SECONDS") or _SECONDS_APART
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"FTKW_CHECKPOINT_SECONDS = {text}: give a number of seconds, like 180, or unset it.")


def remove_checkpoints(output: Path, with_states: bool = False) -> None:
    """Remove those of the samples, and perhaps the vectors of the exact states, which every round needs."""
    for path in _files(output) + (_files(output, "states") if with_states else []):
        with contextlib.suppress(OSError):
            os.unlink(path)


class _Worker(threading.local):
    """What one thread is saving."""

    name = ""  # of its files
    turn = 0  # counts them
    finished = ""  # the name of its last work, whose files go once its shells are surely in the journal
    saved_at = 0.0
    saving_seconds = 0.0  # that its last file took
    syncing: threading.Thread | None = None


class CheckpointFiles(Checkpoints):
    """`job` names the job and its seed. `warn` may be called from any thread."""

    def __init__(self, output: Path, job: str, warn: Callable[[str], None]) -> None:
        self._output, self._job, self._warn = output, job, warn
        self._apart = _seconds_apart()
        self._earlier = _files(output)
        self._worker = _Worker()
        self._has_warned = False

    def _path(self, name: str, turn: int) -> Path:
        return beside(self._output, f".{name}.{turn % 2}{_SUFFIX}")

    def load(self, name: str, solves: Sequence[int]) -> dict[str, Any] | None:
        worker = self._worker
        if worker.turn:
            worker.finished = worker.name
        worker.name, worker.turn, worker.saved_at = f"{name}-{solves[0]}", 0, time.monotonic()
        start = beside(self._output, f".{name}-").name if self._earlier else ""
        candidates = []  # the steps that a file claims of the filter and of these solves, and where its state starts
        for path in self._earlier:
            if path.name.startswith(start) and (head := _read(path, 0)) and head.fields.get("job") == self._job:
                candidates.append((sum(head.fields["steps"][solve] for solve in {0, *solves}), path, head.end))
        for steps, path, position in sorted(candidates, key=lambda candidate: -candidate[0]):
            if steps and (state := _read(path, position)):
                worker.turn = 1 if path == self._path(worker.name, 0) else 2
                return state.fields
        return None

    def offer(self, state: Mapping[str, Any], stopping: bool) -> None:
        worker = self._worker
        if stopping and worker.saving_seconds > _STOP_SECONDS:
            return
        if not stopping and time.monotonic() < worker.saved_at + self._apart:
            return
        if worker.syncing:
            worker.syncing.join(2.0 if stopping else None)  # The other file must be whole before this one is begun.
        started = time.monotonic()
        for turn in (0, 1) if worker.finished else ():
            with contextlib.suppress(OSError):
                self._path(worker.finished, turn).unlink()
        worker.finished = ""
        self._save(state)
        worker.saved_at = time.monotonic()
        worker.saving_seconds = worker.saved_at - started

    def _save(self, state: Mapping[str, Any]) -> None:
        worker = self._worker
        path = self._path(worker.name, worker.turn)
        try:
            with open(path, "wb", buffering=0) as file:
                write_frame(file.fileno(), {"job": self._job, "steps": state["steps"]})
                write_frame(file.fileno(), state)
                worker.syncing = threading.Thread(target=_sync, args=(os.dup(file.fileno()),), daemon=True)
            worker.syncing.start()
            worker.turn += 1
        except OSError as error:
            with contextlib.suppress(OSError):
                path.unlink()
            if not self._has_warned:
                self._has_warned = True
                gigabytes = sum(getattr(value, "nbytes", 0) for value in state.values()) / 1e9
                self._warn(
                    f"cannot write the checkpoint {path}: {error.strerror}. The job goes on, and after a stop it would "
                    f"resume from the one before. Make room for two files of {gigabytes:.2g} GB."
                )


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
            with contextlib.suppress(OSError):
                self._path(name).unlink()


def _sync(descriptor: int) -> None:
    """The recurrence goes on meanwhile. A killed process loses nothing by that; a crashed node tears the file."""
    with contextlib.suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)


def _read(path: Path, start: int) -> Frame | None:
    with contextlib.suppress(OSError), open(path, "rb") as file:
        return read_frame(file.fileno(), start, aligned)
    return None
