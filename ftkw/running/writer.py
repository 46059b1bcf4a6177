"""The one process of a job that writes: it checkpoints records as they come, and folds them into the result file."""

from __future__ import annotations

import contextlib
import time
from dataclasses import dataclass, field

from ftkw.errors import RunError, Stopped
from ftkw.method.records import Record
from ftkw.running.progress import Progress
from ftkw.storage.header import Header
from ftkw.storage.journal import JournalWriter
from ftkw.storage.output import Output
from ftkw.storage.tasks import Tasks

_SHOW_SECONDS, _CHECK_SECONDS = 0.25, 2.0


@dataclass
class Writer:
    output: Output
    header: Header
    wanted: Tasks
    journal: JournalWriter
    progress: Progress
    is_alone: bool = True  # Other ranks would pile up their records while it folds.
    errors: list[Exception] = field(default_factory=list)
    _writable: bool = True
    _shown: float = 0.0
    _checked: float = 0.0

    def add(self, record: Record) -> None:
        if self._writable:
            try:
                self.journal.append(record)
                self.progress.add(record)
            except RunError as failure:
                self._fail(failure)

    def attend(self, products: int) -> None:
        """To be called often, also while no record comes."""
        if self._writable and time.monotonic() > self._shown + _SHOW_SECONDS:
            self._shown = time.monotonic()
            self.progress.show(products)
            try:
                self.journal.sync()
                if self._shown > self._checked + _CHECK_SECONDS:
                    self._checked = self._shown
                    self.output.check_alone()
                    if self.is_alone and self.output.has_long_journal(self.header):
                        with contextlib.suppress(Stopped):
                            self.output.fold_and_go_on(self.header, self.journal)
            except RunError as failure:
                self._fail(failure)

    def _fail(self, failure: RunError) -> None:
        self.errors.append(failure)
        self._writable = False

    def close(self) -> None:
        """Fold the checkpoint into the file. Raises unless the job is finished and its file is whole."""
        finished = self.progress.finished and self._writable
        try:
            self.output.fold(self.header, finished)
        except Stopped:
            finished = False  # The journal stays, as after a kill.
        except RunError:
            if finished:
                raise  # otherwise the journal holds all, and the first error is the one to tell
        for error in self.errors:
            if not isinstance(error, Stopped):
                raise error
        if not finished:
            raise Stopped(f"{self.progress.saved} of {self.output.path} are saved; the same command resumes")
