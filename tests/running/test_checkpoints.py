"""Checkpoints inside a sample of a job with a sketch."""

import os
import resource
import signal
import threading
import time
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import ftkw
from ftkw.krylov.chebyshev import Interval
from ftkw.method.estimators.sketch import state as sketch_state
from ftkw.planning.budget import PROGRAM_BYTES
from ftkw.storage import checkpoints as checkpoint_files
from ftkw.storage import frames
from ftkw.storage.frames import read_frame
from tests.running.test_mpi import on_ranks
from tests.running.test_shared_probes import assert_same_to_rounding
from tests.support import Fork, assert_same_shells, chain, finish, write_input

FREQUENT = {"FTKW_CHECKPOINT_SECONDS": "0"}


def job(sites=12, eta=0.3):
    spectrum = {"q": ["X"], "components": ["xx", "yy", "zz"], "eta": eta, "omega": {"min": -2, "max": 2, "step": 0.5}}
    sections = {"sampling": {"samples": 1}, "solver": {"sketch": 2048}, "discretization": {"epsilon": 0.3}}
    return write_input(lattice=chain(sites), model={"J": 1, "field": [0.3, 0, 0]}, spectrum=spectrum, **sections)


def checkpoints():
    return sorted(Path().glob("job.h5.*.checkpoint"))


def steps_in(path):
    with open(path, "rb") as file:
        return read_frame(file.fileno(), 0).fields["steps"].sum()


@pytest.fixture
def steps(cli, monkeypatch):
    """Runs the job, stops it at the given Chebyshev step, and returns how many it took."""
    step = Interval.step

    def run(*arguments, stop_at=None):
        taken = []

        def counted(interval, operator, pair, k, pool):
            taken.append(k)
            if len(taken) == stop_at:
                pool._root.stop.set()
            return step(interval, operator, pair, k, pool)

        monkeypatch.setattr(Interval, "step", counted)
        cli("run", "job.toml", *arguments, status=75 if stop_at else 0)
        return len(taken)

    return run


def test_stops_anywhere_repeat_no_step_and_change_no_bit(steps):
    job()
    whole, taken = steps("-o", "whole.h5"), 0
    for count in (101, 1, 31, 32, *[67] * ((whole - 170) // 67)):
        taken += steps(stop_at=count)
    assert len(checkpoints()) == 2 and taken + steps() == whole
    assert_same_shells("whole.h5", "job.h5")
    assert sorted(os.listdir()) == ["job.h5", "job.toml", "whole.h5"]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: data[:-99] + b"x" * 8 + data[-91:]])
def test_a_torn_checkpoint_falls_back_to_the_one_before(steps, damage):
    job()
    whole = steps("-o", "whole.h5")
    steps(stop_at=whole - 40)
    steps(stop_at=30)
    newest = max(checkpoints(), key=lambda path: steps_in(path))
    newest.write_bytes(damage(newest.read_bytes()))
    assert steps() == 40
    assert_same_shells("whole.h5", "job.h5")


@pytest.mark.parametrize("change", ["sampling.seed=5", "model.J=1.1"])
def test_another_jobs_checkpoint_is_ignored(steps, change):
    job()
    whole = steps("-o", "whole.h5")
    steps("--set", change, stop_at=whole - 50)
    assert checkpoints() and steps("--force") == whole and not checkpoints()
    assert_same_shells("whole.h5", "job.h5")


def test_a_full_disk_warns_once_and_the_job_goes_on(cli):
    cli("run", job(14), "-o", "whole.h5")
    limit = os.path.getsize("whole.h5") + 100_000
    process = Fork(
        "run", "job.toml", prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)), **FREQUENT
    )
    assert finish(process).err.count("cannot write the checkpoint") == 1 and not checkpoints()
    assert_same_shells("whole.h5", "job.h5")


def signalled(process, number, files):
    deadline = time.monotonic() + 240
    while len(checkpoints()) < files:
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()
        time.sleep(0.002)
    process.send_signal(number)
    return process


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 75), (signal.SIGKILL, -9)])
def test_a_signal_loses_little_and_changes_no_bit(steps, number, status):
    job(eta=0.04)
    whole = steps("-o", "whole.h5")
    finish(signalled(Fork("run", "job.toml", **FREQUENT), number, 2), status)
    assert steps() < whole and not checkpoints()
    assert_same_shells("whole.h5", "job.h5")


def test_ranks_write_their_own_checkpoints_and_take_over_those_of_others(steps):
    job(eta=0.025)
    whole = steps("-o", "whole.h5")
    steps(stop_at=whole // 20)
    with mock.patch.dict(os.environ, FREQUENT):
        finish(signalled(on_ranks(2, "job.toml"), signal.SIGUSR1, 4), 75)
    assert len({path.name.split(".")[2] for path in checkpoints()}) == 2
    assert steps() < whole - whole // 20 and not checkpoints()
    assert_same_to_rounding("whole.h5", "job.h5")


def test_a_bad_interval_between_checkpoints_is_refused(cli, monkeypatch):
    monkeypatch.setenv("FTKW_CHECKPOINT_SECONDS", "often")
    assert "FTKW_CHECKPOINT_SECONDS = often" in cli("run", job(), status=2).err


def aimed_job():
    """Its lines are sharp, so the filter has to go on several times."""
    spectrum = {"q": ["X"], "components": ["xx", "zz"], "eta": 0.04, "omega": {"min": -2, "max": 2, "step": 0.1}}
    sections = {"sampling": {"samples": 1, "error": 0.02}, "solver": {"exact_states": 0, "sketch": 2048}}
    spectrum["observables"] = {"bond": "S[0].S[1]", "moment": "Sx[0]"}
    return write_input(lattice=chain(12), model={"J": 1, "field": [0.3, 0, 0]}, spectrum=spectrum, **sections)


@pytest.fixture
def make_lean(monkeypatch):
    return lambda: monkeypatch.setattr(sketch_state, "must_be_lean", lambda *_: True)


@pytest.mark.parametrize("write", [job, aimed_job])
def test_a_lean_sample_gives_the_same_bits_wherever_it_is_stopped(steps, make_lean, write):
    write()
    roomy = steps("-o", "whole.h5")
    make_lean()
    lean = steps("-o", "lean.h5")
    assert lean == roomy if write is job else roomy < lean < 3 * roomy
    taken = sum(steps(stop_at=count) for count in (1, 50, *[lean // 7] * 6))
    assert [path.name for path in checkpoints() if "typical" in path.name] == ["job.h5.typical-0-0-0.checkpoint"]
    assert taken + steps() == lean and not checkpoints()
    assert_same_shells("whole.h5", "lean.h5")
    assert_same_shells("whole.h5", "job.h5")


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9] + b"x" * 9)])
def test_a_typical_state_that_is_lost_on_the_disk_is_made_again(steps, make_lean, damage):
    job()
    whole = steps("-o", "whole.h5")
    make_lean()
    steps(stop_at=whole // 2)
    damage(Path("job.h5.typical-0-0-0.checkpoint"))
    steps()
    assert_same_shells("whole.h5", "job.h5")


def test_a_job_that_has_room_for_only_two_vectors_keeps_to_them(cli):
    """The whole space of 24 sites has vectors of 67 MB, so the memory that NumPy takes is nearly all theirs."""
    spectrum = {"q": ["X"], "components": ["zz"], "eta": 2, "omega": {"min": -2, "max": 2, "step": 0.5}}
    sampling, vector = {"temperatures": [20], "samples": 1, "error": 0.2, "sectors": False}, 4 << 24
    solver = {"memory": f"{(PROGRAM_BYTES + 2.5 * vector) / 1e6:.0f}MB"}
    source = write_input(lattice=chain(24), model={"J": 0.2}, spectrum=spectrum, sampling=sampling, solver=solver)
    assert ftkw.check(source)["checkpoint_bytes"] >= 5 * vector
    cli("run", source, "-o", "compiled.h5")
    tracemalloc.start()
    try:
        cli("run", source)
        assert 2 * vector < tracemalloc.get_traced_memory()[1] < 2.5 * vector
    finally:
        tracemalloc.stop()


def test_a_stop_abandons_a_checkpoint_that_takes_too_long_and_keeps_the_one_before(monkeypatch):
    monkeypatch.setenv("FTKW_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr(frames, "_PIECE", 1 << 10)
    files, stop, clock = checkpoint_files.CheckpointFiles(Path("job.h5"), "job", print), threading.Event(), [0.0]
    files.load("sample-0-0", [0], 1 << 30)
    files.offer({"vector": np.ones(10_000)}, np.array([1]), stop)
    write = os.write

    def slowly(descriptor, data):
        stop.set()
        clock[0] += 1
        return write(descriptor, data)

    with mock.patch.object(os, "write", slowly), mock.patch.object(time, "monotonic", lambda: 1e9 + clock[0]):
        files.offer({"vector": np.zeros(10_000)}, np.array([2]), stop)
    assert 10 < clock[0] < 20 and len(checkpoints()) == 1
    saved = checkpoint_files.CheckpointFiles(Path("job.h5"), "job", print).load("sample-0-0", [0], 1 << 30)
    assert (saved["vector"] == 1).all()
