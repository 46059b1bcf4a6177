"""Physical facts, and what has gone wrong in similar programs."""

import h5py
import numpy as np
import pytest

from tests.method.complete_basis import run_on_a_complete_basis
from tests.support import ROOT, chain, distance, write_input

WIDE = {"omega": {"min": -40, "max": 40, "step": 0.2}, "eta": 0.4}
LOST_IN_THE_TAILS = 2 * 0.4 / np.pi / 40


@pytest.mark.parametrize("solver", [{}, {"estimator": "one-sided"}, {"krylov": "bicg"}])
@pytest.mark.parametrize(
    "hard", [{"discretization": {"epsilon": 0.002}}, {"discretization": {"epsilon": 2}, "spectrum": {"eta": 0.001}}]
)
def test_a_solver_that_does_not_converge_leaves_no_result(cli, solver, hard):
    name = write_input(
        lattice=chain(10), model={"J": 1, "terms": ["Sx[0] + Sz[3]"]}, solver=solver | {"max_steps": 210}, **hard
    )
    assert "did not converge" in cli("run", name, status=1).err
    assert "no complete sample" in cli("reweight", "job.h5", "-T", "0.5", status=2).err
    assert h5py.File("job.h5").attrs["finished"] == 0


def test_boltzmann_factors_do_not_overflow_and_samples_keep_their_weights(cli):
    """exp(-E / T) is about exp(50000) here, and the two lowest levels are one T apart."""
    model = {"J": -1, "field": [0, 0, 0.002], "terms": ["-100"]}
    sections = {"sampling": {"temperatures": [0.002], "samples": 200}, "spectrum": {"observables": {"m": "Sz[0@0]"}}}
    run_on_a_complete_basis(name := write_input(lattice=chain(2, periodic=False), model=model, **sections))
    found = cli("reweight", "job.h5", "-T", "0.002", "--observables")
    assert found["value"] == pytest.approx([2 * np.sinh(1) / (1 + 2 * np.cosh(1))], rel=1e-6)
    found = cli("thermo", name, "-T", "0.002")
    assert found["magnetisation"] == pytest.approx([2 * np.sinh(1) / (1 + 2 * np.cosh(1))], rel=1e-6)


@pytest.mark.parametrize("solver", [{}, {"estimator": "one-sided", "precision": "single"}])
def test_a_change_of_units_only_rescales(cli, solver):
    spectra, capacities = [], []
    for unit in (1, 1e3, 1e-6):
        spectrum = {"omega": {"min": -3 * unit, "max": 3 * unit, "step": 0.05 * unit}, "eta": 0.1 * unit}
        sampling = {"temperatures": [0.5 * unit]}
        name = write_input(model={"phi": 100, "J0": unit}, spectrum=spectrum, sampling=sampling, solver=solver)
        cli("run", name, "--force")
        spectra.append(cli("reweight", "job.h5", "-T", 0.3 * unit)["S"] * unit)
        capacities.append(cli("thermo", name, "-T", 0.3 * unit)["heat_capacity"][0])
    np.testing.assert_allclose(spectra[1:], [spectra[0]] * 2, atol=1e-3 * spectra[0].max())
    assert capacities[1:] == pytest.approx([capacities[0]] * 2, rel=1e-4)


@pytest.mark.parametrize("solver", [{}, {"estimator": "one-sided"}, {"precision": "single"}, {"krylov": "bicg"}])
@pytest.mark.parametrize(
    ("lattice", "model"),
    [
        (chain(1), {"field": [0, 0, 1]}),
        (chain(2, periodic=False), {"J": 1}),
        (chain(3), {"J": 0}),
        (chain(4), {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": [0, 0, 1]}]}),
    ],
    ids=["one spin", "dimer", "H = 0", "Ising"],
)
def test_the_krylov_space_runs_out(cli, lattice, model, solver):
    """All levels are multiples of 1/4, so each has a shell to itself. Those of the contour are centred on them."""
    spectrum = {"components": ["xx"], "responses": [{"name": "nothing", "A": "S+[0] S+[0]"}], "eta": 0.2}
    shells = {"e_b": -1.125, "epsilon": 0.125, "shells": 9} if "krylov" in solver else {"epsilon": 0.1}
    sections = {"sampling": {"temperatures": [2.0]}, "discretization": shells}
    name = write_input(lattice=lattice, model=model, spectrum=spectrum, solver=solver, **sections)
    run_on_a_complete_basis(name)
    found, exact = cli("reweight", "job.h5", "-T", "2"), cli("exact", name, "-T", "2")
    assert distance(found["S"], exact["S"]) < 1e-4
    assert not found["S"][found["q"] == "nothing"].any()


def test_an_operator_that_annihilates_the_state(cli):
    sections = {"sampling": {"temperatures": [0]}, "spectrum": {"components": ["-+", "+-"]}}
    cli("run", write_input(lattice=chain(4), model={"J": -1, "field": [0, 0, 1]}, **sections))
    assert np.abs(cli("reweight", "job.h5", "-T", "0", "--component", "-+")["S"]).max() < 1e-15
    assert cli("reweight", "job.h5", "-T", "0", "--component", "+-", "--static")["S"] == pytest.approx([1])


def test_neighbouring_seeds_share_no_sample(cli):
    norms = []
    for seed in (1, 2):
        cli("run", write_input(sampling={"seed": seed, "samples": 3}), "-o", f"{seed}.h5")
        norms += h5py.File(f"{seed}.h5")["log_norm"][0].tolist()
    assert len(set(norms)) == 6


def test_the_magnon_of_the_polarised_dm_chain(cli):
    """With S^-_Q on all spins up: omega = h + |J| (1 - cos k) + D sin k, where k = 2 pi Q."""
    cli("run", ROOT / "inputs/dm-chain.toml", "--set", "sampling.temperatures=[0.0]", "--set", "sampling.samples=1")
    found = cli("reweight", "dm-chain.h5", "-T", "0")
    for q in (0.25, -0.25):
        rows, k = found["q"] == str(q), 2 * np.pi * q
        expected = 0.05 / np.pi / ((found["omega"][rows] - (2 - np.cos(k) + 0.4 * np.sin(k))) ** 2 + 0.05**2)
        np.testing.assert_allclose(found["S"][rows], expected, rtol=1e-6)


def test_a_free_spin_in_one_tesla_resonates_at_g_mu_b(cli):
    resonance, thermal = 2.0023 * 0.0578838, 1.5 * 0.0861733
    spectrum = {"components": ["+-", "-+"], "omega": {"min": -0.2, "max": 0.2, "step": 0.0001}, "eta": 0.002}
    units = {"energy": "meV", "temperature": "K", "field": "T"}
    sections = {"units": units, "spectrum": spectrum, "sampling": {"temperatures": [1.5]}}
    cli("run", name := write_input(lattice=chain(1), model={"field": [0, 0, 1], "g": 2.0023}, **sections))
    for component, sign in (("+-", 1), ("-+", -1)):
        found = cli("reweight", "job.h5", "-T", "1.5", "--component", component)
        assert found["omega"][found["S"].argmax()] == pytest.approx(sign * resonance, abs=1e-4)
    assert set(found["units"]) == {"T: K; omega: meV; S: 1/meV per site"}
    polarisation = np.tanh(resonance / thermal / 2)
    chi = cli("exact", name, "-T", "1.5", "--component", "+-", "--chi")["chi"]
    assert chi.max() == pytest.approx(polarisation / 0.002, rel=2e-3)
    assert cli("exact", name, "-T", "1.5", "--thermo")["magnetisation"] == pytest.approx(
        [2.0023 / 2 * polarisation], rel=3e-4
    )


@pytest.mark.parametrize(
    "lattice",
    [
        chain(8),
        *(
            {"kind": kind, "sites": n}
            for kind, n in [("honeycomb", 8), ("ladder", 8), ("square", 9), ("triangular", 9), ("kagome", 9)]
        ),
    ],
    ids=lambda lattice: lattice["kind"],
)
def test_each_component_integrates_to_a_quarter_at_infinite_temperature(cli, lattice):
    sampling = {"temperatures": [np.inf], "samples": 12}
    cli(
        "run",
        write_input(
            lattice=lattice,
            model={"J": 1},
            spectrum=WIDE | {"components": ["yy"]},
            sampling=sampling,
            discretization={"epsilon": 1.0},
        ),
    )
    static, spectrum = (cli("reweight", "job.h5", "-T", "inf", *flag) for flag in (["--static"], []))
    assert abs(static["S"][0] - 0.25) < 4 * static["error"][0] < 0.05
    assert spectrum["S"].sum() * 0.2 == pytest.approx(static["S"][0] * (1 - LOST_IN_THE_TAILS), rel=5e-4)


def test_intensity_depends_neither_on_the_unit_cell_nor_on_the_frequency_points(cli):
    plain = cli("exact", write_input(lattice=chain(6), model={"J": 1}, spectrum={"q": ["1/3"]}), "-T", "0.5")["S"]
    doubled = {"kind": "custom", "vectors": [[2.0]], "basis": [[0.0], [0.5]], "size": [3]}
    name = write_input(lattice=doubled, model={"J": 1}, spectrum={"q": ["2/3"]})
    np.testing.assert_allclose(cli("exact", name, "-T", "0.5")["S"], plain, atol=1e-9)
    spectra = []
    for step in (0.05, 0.15):
        cli("run", name, "--force", "--set", f"spectrum.omega.step={step}")
        spectra.append(cli("reweight", "job.h5", "-T", "0.5")["S"])
    np.testing.assert_allclose(spectra[0][::3], spectra[1], rtol=1e-9)


@pytest.mark.parametrize(("temperature", "samples"), [(1.0, 6), (0.1, 16)])
def test_error_bars_match_the_scatter_and_cover_the_exact_answer(cli, temperature, samples):
    """With 16 seeds the scatter is known to 18% at each frequency, and better over all of them."""
    spectrum = {"eta": 0.5, "omega": {"min": -2, "max": 2, "step": 0.25}}
    sections = {"sampling": {"temperatures": [temperature], "samples": samples}, "spectrum": spectrum}
    name = write_input(
        lattice=chain(6),
        model={"J": 1, "field": [0.3, 0, 0.4]},
        discretization={"epsilon": 0.1, "floor": 1e-3},
        **sections,
    )
    values, errors = [], []
    for seed in range(16):
        cli("run", name, "--force", "--set", f"sampling.seed={seed}")
        found = cli("reweight", "job.h5", "-T", temperature)
        values.append(found["S"])
        errors.append(found["error"])
    assert 0.65 < np.sqrt(np.mean(np.square(errors)) / np.var(values, axis=0, ddof=1).mean()) < 1.4
    assert np.mean(np.abs(values - cli("exact", name, "-T", temperature)["S"]) < 2 * np.array(errors)) > 0.8


def test_a_reweighted_spectrum_agrees_with_one_built_there(cli):
    """The random vectors are the same, so only the tilt across a shell is left: (1/0.3 - 1/0.5) x 0.012 = 1.6%."""
    name = write_input(
        lattice=chain(10), model={"J": 1, "field": [0.3, 0, 0]}, spectrum={"q": ["X"]}, discretization={"epsilon": 0.02}
    )
    for base in (0.5, 0.3):
        cli("run", name, "--set", f"sampling.temperatures={base}", "-o", f"{base}.h5")
    far, near = (cli("reweight", f"{base}.h5", "-T", "0.3")["S"] for base in (0.5, 0.3))
    assert 0 < distance(far, near) < 0.016


def test_single_precision_changes_less_than_the_tolerance_far_down_in_temperature(cli):
    spectra = []
    for precision in ("double", "single"):
        name = write_input(
            lattice=chain(12), model={"J": 1}, spectrum={"q": ["X"]}, sampling={"temperatures": [np.inf], "samples": 1}
        )
        cli("run", name, "--force", "--set", f"solver.precision={precision}")
        spectra.append(cli("reweight", "job.h5", "-T", "0.1")["S"])
    assert 0 < np.abs(spectra[0] - spectra[1]).max() < 1e-3 * spectra[0].max()
