"""The journal: records appended beside the result file as they come, until they are folded into it.

Each record is a frame, and the first frame names the job. A frame that is cut short or damaged ends the journal.
A frame of the kind "Round" lists the samples that the job now wants, so that the file need not be written for that.
"""

from __future__ import annotations

import contextlib
import dataclasses
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ftkw.errors import RunError
from ftkw.method.records import BaseRecord, Record, SampleRecord, ShellRecord, StatesRecord
from ftkw.method.settings import Pause, Stage
from ftkw.statistics.quadrature import Quadrature
from ftkw.storage.atomic import beside, sync_folder
from ftkw.storage.frames import read_frame, write_frame
from ftkw.storage.header import Header, Key
from ftkw.storage.shells import Shapes, Shells

# Part of the file format: these names stay, whatever the classes are called.
_KINDS: dict[type, str] = {
    SampleRecord: "SampleRecord",
    BaseRecord: "BaseRecord",
    ShellRecord: "ShellRecord",
    StatesRecord: "StatesRecord",
}
_ROUND = "Round"
_SYNC_SECONDS = 2.0  # a killed process loses nothing that was appended; a crashed node, this much


def journal_path(output: Path) -> Path:
    return beside(output, ".journal")


class Journal:
    """The whole frames that were there when it was opened."""

    def __init__(self, output: Path, attend: Callable[[], None] = lambda: None) -> None:
        """`attend` is called for every frame, and may raise to end the reading."""
        self.job: dict[str, Any] = {}  # the digest and the grid
        self.end = 0
        self._round: dict[str, Any] = {}
        self.levels: dict[int, int] = {}  # where the record of each level of the exact states starts
        # For each record, where its frame starts, and those of its fields that say which work it is.
        self._places: dict[tuple[str, int, Key], list[tuple[int, dict[str, Any]]]] = defaultdict(list)
        try:
            self._descriptor = os.open(journal_path(output), os.O_RDONLY)
        except FileNotFoundError:
            self._descriptor = -1
            return
        try:
            while frame := read_frame(self._descriptor, self.end):
                attend()
                self._note(frame.fields)
                self.end = frame.end
        except BaseException:
            self.close()
            raise

    def _note(self, fields: dict[str, Any]) -> None:
        if not self.end:
            self.job = fields
        elif fields["kind"] == _ROUND:
            self._round = fields
        elif fields["kind"] == _KINDS[StatesRecord]:
            self.levels[fields["level"]] = self.end
        else:
            place = fields["kind"], fields.get("base", 0), (self.job["seed"], fields["sample"])
            is_shell = fields["kind"] == _KINDS[ShellRecord]
            outline = {name: fields.get(name) for name in ("shell", "probability", "solves")} if is_shell else {}
            self._places[place].append((self.end, outline))

    def close(self) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)

    def _records(self, kind: type, base: int, key: Key, in_outline: bool = False) -> list[Any]:
        places = self._places.get((_KINDS[kind], base, key), ())
        if in_outline:
            contents = [outline for _, outline in places]
        else:
            contents = [frame.fields for start, _ in places if (frame := read_frame(self._descriptor, start))]
        names = [field.name for field in dataclasses.fields(kind)]  # older formats lack some
        return [kind(*map(fields.get, names)) for fields in contents]

    def in_last_round(self, header: Header) -> Header:
        """Return the header with the samples, the stages, the pauses and the aim that the job last stated."""
        if not self._round:
            return header
        samples = [(self.job["seed"], number) for number in range(self._round["samples"])]
        stages = tuple(Stage(int(first), *times) for first, *times in self._round["stages"].tolist())
        pauses = tuple(Pause(*numbers) for numbers in self._round.get("pauses", np.zeros(0)).tolist())
        aim = {"error": self._round["error"]} if self._round["error"] else {}
        resolved = header.input | {"sampling": header.input["sampling"] | aim}
        return dataclasses.replace(header, input=resolved, samples=samples, stages=stages, pauses=pauses)

    @property
    def samples(self) -> set[Key]:
        return {key for _, _, key in self._places}

    def level(self, level: int) -> dict[str, Any]:
        """Return the arrays of one level of the exact states."""
        frame = read_frame(self._descriptor, self.levels[level])
        assert frame
        return frame.fields

    def quadrature(self, key: Key) -> Quadrature | None:
        return next((Quadrature(r.nodes, r.weights, r.exact) for r in self._records(SampleRecord, 0, key)), None)

    def shells(self, base: int, key: Key, shapes: Shapes, folded: Shells) -> Shells | None:
        """`folded` is what the file has of this sample. If it was written within the sample, it has the BaseRecord."""
        bases = self._records(BaseRecord, base, key)
        records = self._records(ShellRecord, base, key, in_outline=not shapes)
        if records and not bases and not np.isnan(folded.log_norm):
            weights = folded.log_norm, folded.probability, folded.energy, folded.width, folded.skipped
            bases = [BaseRecord(base, key[1], *weights)]
        if not bases:
            return None
        skipped = np.any([record.skipped for record in bases], axis=0)  # unlike processors may differ at the floor
        return Shells.of(dataclasses.replace(bases[-1], skipped=skipped), records, shapes)


class JournalWriter:
    def __init__(self, output: Path, header: Header, keep: int) -> None:
        """Go on after the first `keep` bytes."""
        self._path, self._synced, self._unsynced = journal_path(output), 0.0, False
        self._open(header, keep)

    def _open(self, header: Header, keep: int) -> None:
        with self._reporting():
            self._file = open(self._path, "r+b" if keep else "wb", buffering=0)  # noqa: SIM115
            self._file.truncate(keep)
            self._file.seek(keep)
        if not keep:
            self._write(
                {"digest": header.digest, "seed": header.settings.seed, "grid": dataclasses.asdict(header.grid)}
            )
            sync_folder(self._path.parent)
        stages = np.array([dataclasses.astuple(stage) for stage in header.stages], float)
        error = header.aim.error if header.aim else None
        pauses = np.array([dataclasses.astuple(pause) for pause in header.pauses], np.int64)
        self._write(
            {"kind": _ROUND, "samples": len(header.samples), "stages": stages, "pauses": pauses, "error": error}
        )

    def begin_again(self, header: Header) -> None:
        """Start an empty journal, after the last one has been folded and removed."""
        self._file.close()
        self._open(header, keep=0)

    def append(self, record: Record) -> None:
        self._write({"kind": _KINDS[type(record)], **vars(record)})

    def sync(self, now: bool = False) -> None:
        if self._unsynced and not self._file.closed and (now or time.monotonic() > self._synced + _SYNC_SECONDS):
            with self._reporting():
                os.fsync(self._file.fileno())
            self._synced, self._unsynced = time.monotonic(), False

    def close(self) -> None:
        with contextlib.suppress(RunError), self._file:
            self.sync(now=True)

    def _write(self, fields: dict[str, Any]) -> None:
        self._unsynced = True
        with self._reporting():
            write_frame(self._file.fileno(), fields)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"cannot write the checkpoint {self._path}: {error.strerror}. Make room; the same command resumes."
            ) from None
