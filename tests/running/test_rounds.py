"""A run with `sampling.error` adds rounds until it is met, whatever happens to it on the way."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest

import ftkw
from ftkw.api import reporting
from ftkw.running import outlook, rounds, run, writer
from tests import dense
from tests.running.test_mpi import on_ranks
from tests.running.test_shared_probes import assert_same_to_rounding
from tests.support import assert_same_shells, chain, distance, finish, write_input

OMEGA, ETA, T = np.linspace(-3, 3, 31), 0.4, 1.5


def job(error=0.1, **sections):
    """A ring of 8 spins in a tilted field, which takes a few rounds without exact states."""
    spectrum = {"q": ["X"], "eta": ETA, "omega": {"min": -3, "max": 3, "step": 0.2}}
    sampling = {"temperatures": [T], "error": error} | sections.pop("sampling", {})
    sections["solver"] = {"exact_states": 0} | sections.get("solver", {})
    path = Path(
        write_input(
            lattice=chain(8), model={"J": 1, "field": [0.3, 0, 0.2]}, sampling=sampling, spectrum=spectrum, **sections
        )
    )
    path.write_text(path.read_text().replace("samples = 2\n", ""))
    return path.name


def lehmann():
    hamiltonian = sum(dense.exchange(8, i, (i + 1) % 8, np.eye(3)) for i in range(8)) - dense.along(8, [0.3, 0, 0.2])
    probe = dense.wave(np.arange(8)[:, None], [0.5], "z")
    return dense.lehmann(hamiltonian, probe, probe, T, OMEGA, ETA).real


def samples_in(path="job.h5"):
    with ftkw.load(path) as result:
        return result.input["sampling"]["samples"]


@pytest.fixture
def solved(monkeypatch):
    """The numbers of the samples that runs solve. A run is told to stop when it reaches `solved.stop_at`."""

    class Solved(list):
        stop_at = None

    numbers, solve = Solved(), run.solve_sample

    def watched(problem, sample, wanted, workspace, pool, emit):
        if sample == numbers.stop_at:
            pool.stop.set()
        solve(problem, sample, wanted, workspace, pool, emit)
        numbers.append(sample)

    monkeypatch.setattr(run, "solve_sample", watched)
    return numbers


def test_rounds_meet_the_aim_and_a_smaller_one_adds_to_the_file(cli, solved):
    said = cli("run", job(0.15)).err
    first = samples_in()
    assert "the aim was 15.00%" in said and solved == list(range(first))
    assert "nothing to do" in cli("run", "job.toml").err
    said = cli("run", "job.toml", "--set", "sampling.error=0.06").err
    assert "resuming" in said and "the aim was 6.00%" in said
    assert solved == list(range(samples_in())) and samples_in() > 2 * first
    assert distance(cli("reweight", "job.h5", "-T", T)["S"], lehmann()) < 0.06


def test_stops_and_threads_change_nothing(cli, solved):
    cli("run", job(), "-o", "whole.h5")
    count = samples_in("whole.h5")
    cli("run", "job.toml", "-o", "threads.h5", "--threads", "2")
    assert_same_shells("whole.h5", "threads.h5")
    assert count > 6
    for solved.stop_at in (1, 5, count - 1):
        said = cli("run", "job.toml", status=75).err
    assert "resumes" in said
    stopped = cli("reweight", "job.h5", "-T", T)
    assert "unfinished" in stopped.err and distance(stopped["S"], lehmann()) < 0.15
    solved.stop_at = None
    cli("run", "job.toml")
    assert_same_to_rounding("whole.h5", "job.h5")


def test_ranks_give_the_rounds_of_one_process(cli):
    cli("run", job(), "-o", "whole.h5")
    assert finish(on_ranks(2, "job.toml")).err.count("the aim was") == 1
    assert_same_shells("whole.h5", "job.h5")


def test_progress_shows_the_error_so_far_and_counts_the_rounds_to_come(cli, monkeypatch):
    shown = []
    monkeypatch.setattr(writer, "_SHOW_SECONDS", 0)
    monkeypatch.setattr(
        reporting.Console, "progress", lambda _, fraction, text, earlier: shown.append((fraction, text))
    )
    cli("run", job())
    assert "error" not in shown[0][1] and re.search(r"error \d+\.\d+% so far", shown[-1][1])
    later_rounds = [fraction for fraction, text in shown if "error" in text]
    assert 0 < min(later_rounds) < 0.9 and max(later_rounds) <= 1


def test_a_far_aim_is_reported_after_the_first_round_with_an_aim_that_is_near(cli, monkeypatch, solved):
    monkeypatch.setattr(outlook, "_LONG_SECONDS", 0.5)
    monkeypatch.setattr(outlook, "_PATIENT_SECONDS", 0.3)
    solved.stop_at = 17
    said = cli("run", job(0.004), status=75).err
    assert "is far off: after 16 samples" in said and "ftkw exact" in said
    solved.stop_at, nearer = None, re.search(r"sampling.error = ([\d.]+), which takes", said)[1]
    monkeypatch.setattr(outlook, "_LONG_SECONDS", 3600)
    assert "the aim was" in cli("run", "job.toml", "--set", f"sampling.error={nearer}", "-o", "nearer.h5").err


def test_an_aim_beyond_the_limit_of_samples_ends_the_run_with_a_warning(cli, monkeypatch):
    monkeypatch.setattr(rounds.limits, "SAMPLES", 100)
    said = cli("run", job(0.004)).err
    assert "over the limit of 100 samples" in said and "the aim was" not in said and samples_in() == 16


def test_a_smaller_error_that_more_samples_cannot_reach_is_refused(cli):
    cli("run", job(0.3, discretization={"epsilon": 0.5, "filter": "smooth"}), "--set", "sampling.samples=24")
    before = Path("job.h5").read_bytes()
    said = cli("run", "job.toml", "--set", "sampling.error=0.01", status=2).err
    assert "sampling.error = 0.01" in said and "more samples cannot" in said and "epsilon" in said
    assert Path("job.h5").read_bytes() == before


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_recurrence_ends_when_its_signal_has_died_and_not_before():
    """The total S^z of a Heisenberg ring never decays, so eta alone ends it. Its staggered moment dies early."""
    spectrum = {"q": ["Gamma", "X"], "eta": 0.02, "omega": {"min": -3, "max": 3, "step": 0.02}}
    sampling = {"temperatures": [np.inf], "samples": 1, "sectors": False, "error": 0.1}
    ftkw.run(write_input(lattice=chain(14), model={"J": 1}, sampling=sampling, spectrum=spectrum))
    with h5py.File("job.h5") as file:
        conserved, staggered = file["steps"][0, 0].max(axis=0)[1:]
    half_bandwidth = (14 / 4 + 6.26) / 2
    assert conserved > half_bandwidth * np.log(1 / 0.05) / 0.02 > 1.1 * staggered
