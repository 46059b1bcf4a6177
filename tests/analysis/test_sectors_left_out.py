"""Whole jobs whose samples miss some symmetry sectors, or lie in those of unlike groups."""

import re

import numpy as np
import pytest

import ftkw
from tests import dense
from tests.method.complete_basis import run_on_a_complete_basis
from tests.support import chain, write_input

BROAD = {"eta": 1.0, "omega": {"min": -3, "max": 3, "step": 0.5}}


POLARISED = {"J": 1, "field": [0, 0, 3], "terms": ["0.05 * Sx[0@0] * Sx[0@1]"]}  # It conserves no spin.


@pytest.mark.parametrize("model", [{"J": 1}, POLARISED], ids=["gapped", "polarised"])
def test_weight_in_sectors_that_were_not_run_is_noticed(cli, model):
    sampling = {"temperatures": [0.15, 20], "sectors": True, "samples": 3, "seed": 2}
    cli("run", name := write_input(lattice=chain(8), model=model, sampling=sampling, spectrum=BROAD))
    commands = [("reweight", "job.h5"), ("reweight", "job.h5", "--thermo"), ("thermo", name)]
    for command in commands:
        assert "not run" not in cli(*command, "-T", "20").err
        count = re.search(r"not run.*sampling.samples to (\d+)", cli(*command, "-T", "0.15").err)[1]
    assert "not run" not in cli("thermo", name, "-T", "0.15", "--set", "sampling.sectors=false").err
    cli("run", write_input(lattice=chain(8), model=model, sampling=sampling | {"samples": int(count)}, spectrum=BROAD))
    for command in commands:
        assert "not run" not in cli(*command, "-T", "0.15").err
    exact = cli("exact", name, "--thermo", "-T", "0.15")["energy"]
    assert cli("thermo", name, "-T", "0.15")["energy"] == pytest.approx(exact, rel=0.03)


def test_a_ground_sector_that_stands_for_all_is_noticed_in_the_entropy_alone(cli):
    """Of 12 sectors 3 are run. If the singlet's is among them, Z is 4 times too high, and averages are right."""
    sampling = {"temperatures": [0.05], "sectors": True, "samples": 3}
    name, said = write_input(lattice=chain(8), model={"J": 1}, sampling=sampling, spectrum=BROAD), {}
    for seed in range(12):
        found = cli("thermo", name, "-T", "0.05", "--set", f"sampling.seed={seed}")
        said[found["energy"][0] < -3.6] = seed, found.err
    assert "up to 100% of the weight" in said[False][1] and "too high by up to 1.4:" in said[True][1]
    cli("run", name, "--set", f"sampling.seed={said[True][0]}")
    assert "too high" in cli("reweight", "job.h5", "--thermo", "-T", "0.05").err
    assert "not run" not in cli("reweight", "job.h5", "-T", "0.05").err


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_files_with_unlike_sectors_pool(cli):
    """Each is a complete basis, so any weights that add up to one give the exact trace."""
    paths = []
    for sectors in (False, True, 4):
        name = write_input(
            f"{sectors}.toml",
            lattice=chain(4),
            model={"J": 1},
            sampling={"temperatures": [1.0], "sectors": sectors},
            spectrum=BROAD | {"q": ["X"]},
            discretization={"epsilon": 0.1},
        )
        paths.append(run_on_a_complete_basis(name))
    hamiltonian = sum(dense.exchange(4, i, (i + 1) % 4, np.eye(3)) for i in range(4))
    wave = dense.wave(np.arange(4)[:, None], [0.5], "z")
    with ftkw.load(paths) as pooled, ftkw.load(*paths, paths[1]) as repeated:
        spectra, table = pooled.spectra(1), pooled.thermodynamics(1)
        assert repeated.thermodynamics(1)["energy_error"] == table["energy_error"]
    np.testing.assert_allclose(spectra.S[0, 0], dense.lehmann(hamiltonian, wave, wave, 1, spectra.omega, 1).real, 1e-3)
    assert table["energy"] == pytest.approx(dense.expectation(hamiltonian, hamiltonian, 1).real)
    assert "another job" in cli("merge", *paths[:2], "-o", "both.h5", status=2).err
