"""The processes of a job: one, or MPI's ranks. Only the main thread talks."""

from __future__ import annotations

import contextlib
import os
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from ftkw.errors import InputError, RunError, Stopped
from ftkw.running import resources

Value = TypeVar("Value")
_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


class Ranks:
    """A single process, which can only talk to itself."""

    rank, size = 0, 1
    sharing_cores, sharing_node = 1, 1

    def __init__(self) -> None:
        self._own: deque[Any] = deque()

    def send(self, message: Any, to: int = 0) -> None:
        self._own.append(message)

    def receive(self) -> Iterator[Any]:
        """The messages that have arrived. Those of one sender keep their order."""
        while self._own:
            yield self._own.popleft()

    def gather(self, value: Value) -> list[Value]:
        return [value]

    @contextlib.contextmanager
    def aborting(self) -> Iterator[None]:
        """End all ranks on an unforeseen error of one, since the others would wait for it for ever."""
        yield

    def together(self, work: Callable[[], Value]) -> Value:
        """Every rank does its `work`. If that fails on one, all raise that error."""
        failure: Exception | None = None
        try:
            value = work()
        except (InputError, RunError, Stopped) as error:
            failure = error
        if first := next(filter(None, self.gather(failure)), None):
            raise first
        return value


class MpiRanks(Ranks):
    def __init__(self) -> None:
        super().__init__()
        try:
            import mpi4py

            mpi4py.rc.thread_level = "funneled"
            from mpi4py import MPI  # this starts MPI, so it must not happen unless asked for
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). "
                'Load your site\'s MPI and run pip install ".[mpi]" in the ftkw checkout.'
            ) from None
        self._world = MPI.COMM_WORLD
        self._pending: list[Any] = []
        self.rank, self.size = self._world.rank, self._world.size
        for name in _LAUNCHER_SIZES:
            if self.size == 1 and os.environ.get(name, "1") != "1":
                raise InputError(
                    f"--mpi: the launcher set {name} = {os.environ[name]}, but MPI sees one rank. "
                    "Use the mpiexec, or the srun --mpi setting, of the MPI library that mpi4py loads."
                )
        node, cores = MPI.Get_processor_name(), resources.cores()
        neighbours = [theirs for name, theirs in self.gather((node, cores)) if name == node]
        self.sharing_node, self.sharing_cores = len(neighbours), sum(bool(cores & theirs) for theirs in neighbours)

    def send(self, message: Any, to: int = 0) -> None:
        if to == self.rank:
            super().send(message)
        else:
            self._pending.append(self._world.isend(message, to))

    def receive(self) -> Iterator[Any]:
        yield from super().receive()
        self._pending = [request for request in self._pending if not request.Test()]
        while message := self._world.improbe():
            yield message.recv()

    def gather(self, value: Value) -> list[Value]:
        arrived = self._world.Ibarrier()
        while not arrived.Test():  # MPI's own waiting spins, on a core that a busy rank may need
            time.sleep(0.005)
        return self._world.allgather(value)

    @contextlib.contextmanager
    def aborting(self) -> Iterator[None]:
        try:
            yield
        except (InputError, RunError, Stopped):
            raise
        except Exception:
            traceback.print_exc()
            self._world.Abort(1)
