"""One run for a range of temperatures, and exact states as tasks: saved, resumed and shared."""

import math
import signal
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest

import ftkw
from ftkw.errors import Stopped
from ftkw.method.low_states import search, spectra, subspace
from ftkw.storage.reading import ResultFile
from tests import dense
from tests.support import Fork, assert_same_shells, chain, distance, finish, input_text

OMEGA, ETA = np.linspace(-3, 4, 36), 0.25
MODEL, H = dense.random_chain(8, 5)
PROBE = dense.wave(np.arange(8), 0.25, "z")
EVERY = {"min": 0, "max": "inf"}


def write(temperatures=EVERY, error=0.08, model=MODEL, **sections):
    spectrum = {"q": [0.25], "omega": {"min": -3, "max": 4, "step": 0.2}, "eta": ETA}
    sampling = {"temperatures": temperatures} | ({"error": error} if error else {}) | sections.pop("sampling", {})
    text = input_text(lattice=chain(8), model=model, sampling=sampling, spectrum=spectrum, **sections)
    Path("job.toml").write_text(text.replace("samples = 2\n", ""))
    return "job.toml"


def exact(temperature):
    return dense.lehmann(H, PROBE, PROBE, temperature, OMEGA, ETA).real


def test_one_file_meets_its_error_from_zero_to_infinity_and_draws_no_warning(cli):
    assert "warning" not in cli("run", write(error=0.05)).err
    temperatures = [0.0, 1e-6, 0.02, 0.07, 0.15, 0.3, 0.6, 1.3, 5, math.inf]
    table = cli("reweight", "job.h5", "-T", ",".join(map(str, temperatures)))
    assert "warning" not in table.err and "% at T = 0.15 and " in table.err
    for found, temperature in zip(table["S"].reshape(len(temperatures), -1), temperatures, strict=True):
        assert distance(found, exact(temperature)) < (0.05 if temperature > 0.05 else 0.01)
    with ftkw.load("job.h5") as result:
        mirrored = dense.lehmann(H, PROBE.conj().T, PROBE.conj().T, 0.07, -OMEGA, ETA).real
        assert distance(result.susceptibility(0.07).S[0, 0], np.pi * (exact(0.07) - mirrored)[OMEGA > -1e-9]) < 0.05
        ground, warm = result.thermodynamics([0, 1]).columns["energy"]
        energies, _, weights = dense.thermal_state(H, 1)
        assert ground == pytest.approx(energies[0], abs=1e-5) and warm == pytest.approx(weights @ energies, rel=0.05)


def test_the_resolved_input_repeats_the_job_and_a_smaller_error_adds_to_it(cli):
    cli("run", write({"min": 0.1, "max": 1}))
    with ftkw.load("job.h5") as result:
        again, samples = ftkw.compute(result.input, threads=1), len(result.header.samples)
        assert again.header.temperatures == result.header.temperatures
        assert again.header.states.count == result.header.states.count
    cli("run", "job.toml", "--set", "sampling.error=0.05")
    with ftkw.load("job.h5") as result:
        assert len(result.header.samples) > samples and distance(result.spectra(1).S[0, 0], exact(1)) < 0.05


def test_a_base_temperature_that_has_enough_pauses_and_its_mean_stays_right(cli):
    cli("run", write([0.02, 0.3, 1.0], 0.02, solver={"exact_states": 6}))
    with ftkw.load("job.h5") as result:
        active = (~result.header.idle).sum(axis=1)
        assert active[0] == 0 < active[1] < active[2] and active[2] > 24
        for temperature in (0.02, 0.3, 1.0):
            assert distance(result.spectra(temperature).S[0, 0], exact(temperature)) < 0.02


def test_a_file_made_at_zero_serves_only_where_nothing_else_is_excited(cli):
    cli("run", write([0], None))
    gap = np.diff(np.linalg.eigvalsh(H)[:2])[0]
    assert distance(cli("reweight", "job.h5", "-T", gap / 10)["S"], exact(gap / 10)) < 2e-3
    assert "do not cover" in cli("reweight", "job.h5", "-T", gap / 2, status=2).err


def test_a_spectrum_that_only_excited_states_have_is_not_left_at_zero():
    """The singlet has no weight at Gamma."""
    job = write([0.05], model={"J": 1}, solver={"exact_states": 1})
    h, probe = sum(dense.exchange(8, i, (i + 1) % 8, np.eye(3)) for i in range(8)), dense.along(8, [0, 0, 8**-0.5])
    with ftkw.compute(job, overrides={"spectrum.q": [0], "sampling.error": 0.2}, threads=1) as result:
        assert distance(result.spectra(0.05).S[0, 0], dense.lehmann(h, probe, probe, 0.05, OMEGA, ETA).real) < 0.2


def test_threads_and_a_kill_among_the_exact_states_change_no_bit(cli, monkeypatch):
    cli("run", write(solver={"exact_states": 12}), "-o", "whole.h5", "--threads", 1)
    record, solved = spectra._Sector._record, []

    def counted(self, level, *arguments):
        if len(solved) == stop_at:
            signal.raise_signal(signal.SIGKILL)
        solved.append(level)
        return record(self, level, *arguments)

    monkeypatch.setattr(spectra._Sector, "_record", counted)
    stop_at = 8
    finish(Fork("run", "job.toml", "--threads", 1), -signal.SIGKILL)
    with ResultFile(Path("job.h5")) as file:
        saved, levels = file.solved_levels.sum(), file.header.level_count
    assert 0 < saved <= stop_at < levels and "exact levels outstanding" in cli("info", "job.h5").out
    assert "no complete sample" in cli("reweight", "job.h5", "-T", 0, status=2).err
    stop_at = -1
    cli("run", "job.toml", "--threads", 3)
    assert len(solved) == levels - saved
    assert_same_shells("whole.h5", "job.h5")


def test_a_stopped_search_goes_on_from_its_files(cli, monkeypatch):
    monkeypatch.setattr(search, "_WORTH_SAVING_SECONDS", -1)
    converged, calls = subspace.Iteration.converged, []

    def counted(self, *arguments):
        if len(calls) == stop_at:
            raise Stopped
        calls.append(self)
        return converged(self, *arguments)

    monkeypatch.setattr(subspace.Iteration, "converged", counted)
    write([0.1], None, {"J": 1}, sampling={"sectors": True, "samples": 4}, solver={"exact_states": 20})
    stop_at = -1
    ftkw.run("job.toml", "whole.h5")
    total, calls[:], stop_at = len(calls), [], 3
    with pytest.raises(Stopped, match="the same command resumes"):
        ftkw.run("job.toml")
    stop_at = -1
    ftkw.run("job.toml")
    assert len(calls) == total and not list(Path().glob("*.checkpoint"))
    assert_same_shells("whole.h5", "job.h5")


def test_parts_share_the_exact_states_and_seeds_hold_the_same_ones(cli):
    write([0, 0.2], None, sampling={"samples": 4}, solver={"exact_states": 9, "sketch": 2048})
    cli("run", "job.toml", "-o", "whole.h5")
    parts = [f"job.part-{k}-of-3.h5" for k in (1, 2, 3)]
    for k in (1, 2, 3):
        cli("run", "job.toml", "--part", f"{k}/3")
    statuses = [h5py.File(part)["state_status"][:] for part in parts]
    assert (np.sum(statuses, axis=0) == 1).all() and min(map(sum, statuses)) >= 2
    assert "exact states: 3 of 9 levels unsolved" in cli("merge", *parts[:2], "-o", "all.h5", status=2).err
    cli("merge", *parts, "-o", "all.h5")
    cli("run", "job.toml", "--set", "sampling.seed=2", "-o", "other.h5")
    cli("merge", "whole.h5", "other.h5", "-o", "both.h5")
    with warnings.catch_warnings(action="ignore"):
        merged, whole, both, pooled = (
            ftkw.load(*files).spectra([0, 0.2]).S
            for files in (["all.h5"], ["whole.h5"], ["both.h5"], ["whole.h5", "other.h5"])
        )
    np.testing.assert_allclose(merged, whole, atol=1e-12)
    np.testing.assert_allclose(both, pooled, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"error": None}, "a range needs an aim. Add sampling.error"),
        ({"temperatures": {"min": 2, "max": 1}}, "sampling.temperatures.min = 2.0: it is above max"),
        ({"temperatures": {"min": 0}}, "sampling.temperatures.max is missing"),
        ({"temperatures": {"min": -1, "max": 1}}, "sampling.temperatures.min = -1: give a temperature of 0 or more"),
        ({"temperatures": {"min": 0, "max": 1, "step": 1}}, "sampling.temperatures.step = 1: unknown key"),
        ({"temperatures": [-1]}, "sampling.temperatures[0] = -1"),
        ({"sampling": {"error_at": 1}}, "with a range, the aim holds throughout it"),
        ({"sampling": {"base_temperatures": [1]}}, "a range from 0 needs 0 among them"),
        ({"temperatures": [1], "sampling": {"base_temperatures": [1]}}, "only a range"),
        ({"solver": {"exact_states": -1}}, "solver.exact_states = -1: give at least 0"),
        ({"temperatures": [1], "solver": {"exact_states": 2, "krylov": "bicg"}}, "the published procedure"),
    ],
)
def test_mistakes_are_named(cli, keys, message):
    assert message in cli("run", write(**keys), status=2).err
