"""Exact states in result files: those of format 3, and those that an unfinished file of format 2 gets."""

import math
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ftkw
from tests import dense
from tests.larger import Spins
from tests.support import ROOT, distance

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
OMEGA, ETA = np.arange(-2.0, 5.0), 0.5
RANGE, HALF = ROOT / "tests/storage/states3.h5", ROOT / "tests/storage/half2.h5"


def test_a_range_of_format_3_opens_whole():
    """A ring of four spins in a field along z, with three exact states; see its input."""
    h = sum(dense.exchange(4, i, (i + 1) % 4, np.eye(3)) for i in range(4)) - dense.along(4, [0, 0, 0.5])
    probe = dense.wave(np.arange(4), 0.5, "x")
    with ftkw.load(RANGE) as result:
        for temperature, error in ((0, 1e-3), (0.1, 0.01), (0.4, 0.2)):
            expected = dense.lehmann(h, probe, probe, temperature, OMEGA, ETA).real
            assert distance(result.spectra(temperature).S[0, 0], expected) < error


def test_the_formula_of_the_manual_adds_the_exact_states_to_the_shells():
    temperature = 0.3
    with h5py.File(RANGE) as file, ftkw.load(RANGE) as result:
        grid, done, counts = result.header.grid, file["status"][1] == 1, file["sample_count"][1]
        change = 1 / file["base_temperature"][1] - 1 / temperature
        weights = (
            counts[:, None] * file["probability"][1] * np.exp(file["log_norm"][1][:, None] + change * file["energy"][1])
        )
        x = change * grid.epsilon
        gain = math.sinh(x) / x * math.exp((x * grid.edge) ** 2 / 4)
        of_states = file["state_copies"][:] * np.exp(-file["state_energy"][:] / temperature) * gain * counts.sum() / 16
        spectra = np.concatenate([file["S"][1][done], file["state_S"][:]])
        expected = np.average(spectra, axis=0, weights=np.append(weights[done], of_states))
        np.testing.assert_allclose(result.spectra(temperature).S.ravel(), expected.ravel(), rtol=1e-9)


def test_an_unfinished_file_of_format_2_gets_exact_ground_states_and_keeps_its_complete_samples(cli):
    """Two spins 1 with a ground doublet. Commit fecf78d ran a third of the job, which ends within a sample."""
    spins = Spins([1, 1])
    h, probe = -spins.dot(0, 1) - 0.3 * sum(spins[i, "z"] @ spins[i, "z"] for i in (0, 1)), spins.wave(0.5, "x")
    shutil.copy(HALF, "job.h5")
    Path("job.toml").write_text(cli("info", "job.h5", "--input").out)
    assert "resuming" in cli("run", "job.toml").err
    cli("run", "job.toml", "-o", "new.h5")
    with ftkw.load("job.h5") as result:
        assert distance(result.spectra(0).S[0, 0], dense.lehmann(h, probe, probe, 0, OMEGA, ETA).real) < 1e-3
    with h5py.File(HALF) as old, h5py.File("job.h5") as resumed, h5py.File("new.h5") as new:
        is_complete = old["status"][:].all(axis=(0, 2))
        assert 0 < is_complete.sum() < np.isfinite(old["log_norm"][1]).sum() and resumed.attrs["finished"]
        np.testing.assert_array_equal(resumed["S"][1][is_complete], old["S"][1][is_complete])
        np.testing.assert_array_equal(resumed["S"][1][~is_complete], new["S"][1][~is_complete])
