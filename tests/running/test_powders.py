"""Powders in a field, against direct integrals over the sphere, and the columns and units that papers use."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import constants
from scipy.integrate import lebedev_rule, quad
from scipy.spatial.transform import Rotation

import ftkw
from ftkw.input.job import Job
from ftkw.running.powder import field_directions
from ftkw.statistics.sphere import points
from tests.running.test_fields import canonical, spin_matrices
from tests.support import input_text

KELVIN_PER_TESLA = constants.value("Bohr magneton in K/T")
UNITS = {"energy": "K", "field": "T"}


def molecule(count, **model):
    lattice = {"kind": "chain", "sites": count, "periodic": False}
    return {"lattice": lattice, "units": UNITS, "model": {"J": 0, "field": [0, 0, 1], "field_strength": 1} | model}


def test_the_rule_integrates_polynomials():
    directions, weights = map(np.array, zip(*points(8, 12), strict=True))
    x, y, z = directions.T
    assert weights @ np.array([x**0, z, x**2, x**2 * y**2, z**8]).T == pytest.approx([1, 0, 1 / 3, 1 / 15, 1 / 9])


@pytest.mark.parametrize("g", [[0, 0, 10], [10, 0, 0]])
def test_an_ising_spin_has_the_moment_of_the_integral_over_one_angle(g):
    table = ftkw.exact(molecule(2, g=g), sweep="model.field_strength=0,0.1,1,7").thermodynamics(
        [0.5, 5], "powder", per="site"
    )
    fields, temperatures = table["model.field_strength"], table["T"]
    exact = [
        quad(lambda u, x=x: 5 * u * math.tanh(5 * KELVIN_PER_TESLA * x * u), 0, 1)[0] for x in fields / temperatures
    ]
    assert table["magnetisation"] == pytest.approx(exact, rel=1e-3, abs=1e-12)
    assert (np.abs(table["magnetisation"] - exact) <= table["magnetisation_error"] + 1e-7).all()


@pytest.mark.parametrize("tilt", [0, 0.4])
def test_a_dimer_with_three_unlike_g_has_the_average_of_a_lebedev_rule(tilt):
    turn = Rotation.from_rotvec([tilt, 2 * tilt, 0]).as_matrix()
    g, s = turn @ np.diag([1.5, 2.5, 4.0]) @ turn.T, spin_matrices((0.5, 0.5))
    table = ftkw.exact(molecule(2, J=4, g=g.tolist(), field_strength=3)).thermodynamics([2, 10], "powder")
    h, exact = 4 * sum(s[0, a] @ s[1, a] for a in range(3)), 0
    for direction, weight in zip(*(each.T for each in lebedev_rule(35)), strict=True):
        moment = np.tensordot(direction @ g, s.sum(axis=0), 1)
        exact += weight / (4 * math.pi) * canonical(h - 3 * KELVIN_PER_TESLA * moment, moment, [2, 10])
    assert table["magnetisation"] == pytest.approx(exact[:, 3], rel=1e-3)
    assert table["heat_capacity"] == pytest.approx(exact[:, 1], rel=1e-3)
    assert table["susceptibility"] == pytest.approx(exact[:, 4] * KELVIN_PER_TESLA, rel=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_directions_with_one_key_have_the_same_levels(seed):
    chance = np.random.default_rng(seed)
    g = [[2, 2, 2], [2, 2, 3], [1, 2, 3], [2, 3, 3]][seed % 4]
    bond = {
        "from": 0,
        "to": 1,
        "exchange": [[1, 1, 1], [1, 1, 0.5], [1, 0.3, 0.5]][seed % 3],
        "dm": [0, 0, 0.3 * (seed > 3)],
    }
    job = molecule(4, g=g, bonds=[bond], sites=[{"site": 1, "g": chance.permutation(g).tolist()}])
    job = Job.parse(input_text(**job | {"lattice": {"kind": "ladder", "sites": 4, "periodic": False}}))
    symmetry, by_key = field_directions(job), {}
    for unit, _ in points(2, 8):
        h = job.magnet.in_field(unit @ symmetry.frame).hamiltonian
        levels = np.linalg.eigvalsh(np.array([h.apply(column) for column in np.eye(16, dtype=complex)]))
        assert np.allclose(by_key.setdefault(symmetry.key(unit @ symmetry.frame), levels), levels)
    assert len(by_key) <= 13  # At least opposite directions are equivalent.


def test_an_isotropic_powder_takes_one_direction():
    job = molecule(4, J=3, field=[1, 2, 3], field_strength=2)
    powder, crystal = (ftkw.thermo(job, [1, 5], direction, threads=1) for direction in ("powder", None))
    assert powder.about["powder"].startswith("1 direction") and powder["magnetisation"] == pytest.approx(
        crystal["magnetisation"]
    )


def test_a_sampled_powder_agrees_with_the_exact_one():
    job = molecule(3, J=3, spin=1, anisotropy=2, field_strength=2) | {"sampling": {"samples": 40}}
    sampled, exact = ftkw.thermo(job, 4, "powder", threads=1), ftkw.exact(job).thermodynamics(4, "powder")
    assert (
        abs(sampled["magnetisation"] - exact["magnetisation"])
        < 4 * sampled["magnetisation_error"]
        < 0.3 * exact["magnetisation"]
    )


@pytest.mark.parametrize("energy", ["K", "meV", "cm-1"])
def test_the_derived_columns_of_free_spins_follow_curie(energy):
    """Two spins 5/2 in a formula unit. 0.12505 cm^3 K/mol is N mu_B^2 / 3 k_B."""
    job = molecule(2, spin=2.5, field_strength=1e-3) | {
        "units": {"energy": energy, "temperature": "K", "field": "T", "sites_per_formula": 2}
    }
    table = ftkw.exact(job).thermodynamics(
        [10, 300], per="mole", with_columns=["chi_T", "mu_eff,inverse_chi", "m_over_h"]
    )
    assert table["chi_T"] == pytest.approx(0.12505 * 70, rel=1e-4) and table["mu_eff"] == pytest.approx(70**0.5)
    assert table["M_over_H"] == pytest.approx(table["susceptibility"]) and table["inverse_chi"] == pytest.approx(
        table["T"] / table["chi_T"]
    )
    assert table["entropy"] == pytest.approx(2 * constants.R * math.log(6))
    assert [table.units[name] for name in ("chi_T", "inverse_chi", "mu_eff")] == ["cm^3 K/mol", "mol/cm^3", "mu_B"]
    by_site = ftkw.exact(job).thermodynamics([10, 300], per="site", with_columns="mu_eff")
    assert by_site["mu_eff"] == pytest.approx(35**0.5) and table["magnetisation"] == pytest.approx(
        2 * by_site["magnetisation"]
    )


def test_wave_numbers_and_millikelvin(cli):
    Path("job.toml").write_text(
        input_text(**molecule(2, J=0.1, field_strength=0) | {"units": {"energy": "cm-1", "temperature": "K"}})
    )
    table = cli("exact", "job.toml", "--thermo", "-T", "60mK,100mK:1K:2", "--with", "C_over_T")
    x = 10 * constants.h * constants.c / constants.k / np.array([0.06, 0.1, 1])
    assert table["T"].tolist() == [0.06, 0.1, 1]
    assert table["C_over_T"] == pytest.approx(3 * x**2 * np.exp(x) / (np.exp(x) + 3) ** 2 / table["T"])


def test_columns_that_the_table_cannot_give_are_refused_and_a_sweep_is_drawn(cli):
    Path("job.toml").write_text(input_text(**molecule(2, J=3)))
    assert "give some of chi_T" in cli("thermo", "job.toml", "-T", 1, "--with", "chi", status=2).err
    assert "--with belongs to --thermo" in cli("exact", "job.toml", "-T", 1, "--with", "chi_T", status=2).err
    cli("exact", "job.toml", "--thermo", "-T", "0.2:5:6", "--sweep", "model.field_strength=0:5:6", "-o", "m.csv")
    cli(
        "plot",
        "thermo",
        "m.csv",
        "--map",
        "--per",
        "mole",
        "--column",
        "M_over_H",
        "--column",
        "C_over_T",
        "-o",
        "m.png",
    )
    assert Path("m.png").stat().st_size > 10_000
    cli("exact", "job.toml", "--thermo", "-T", "1,2", "-o", "one.csv")
    assert "--map draws one table of a sweep" in cli("plot", "thermo", "one.csv", "--map", status=2).err


def test_check_forecasts_each_command(cli):
    Path("job.toml").write_text(input_text(**molecule(8, J=3, g=[2, 2, 3])))
    assert "needs the temperatures" in cli("check", "job.toml", "--for", "thermo", status=2).err
    assert "give --for levels" in cli("check", "job.toml", "--count", 3, status=2).err
    for options in (
        ["thermo", "-T", 1, "--direction", "powder"],
        ["levels", "--count", 3],
        ["exact", "--thermo"],
        ["exact"],
    ):
        assert f"of `{options[0]}" in cli("check", "job.toml", "--for", *options).out
