"""`ftkw levels`, and `thermo` where exact states carry it."""

import math

import numpy as np
import pytest

import ftkw
from ftkw.method.low_states import families, subspace
from tests import dense
from tests.larger import Spins
from tests.support import chain, reference, write_input


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(subspace, "_SMALL_SECTOR", 0)
    monkeypatch.setattr(families, "EQUIVALENT_FROM", 0)


def distinct(hamiltonian, count):
    energies = np.linalg.eigvalsh(hamiltonian)
    firsts = np.flatnonzero(np.diff(energies, prepend=-np.inf) > 1e-8)
    return energies[firsts][:count], np.diff(firsts, append=len(energies))[:count]


def numbers(text):
    return [float(word) for word in text.split(";")]


@pytest.mark.parametrize("name", ["no symmetry", "spin 1"])
def test_energies_and_degeneracies_are_those_of_the_matrix(name):
    if name == "spin 1":
        sites, model, hamiltonian = 5, {"spin": 1, "J": 1}, sum(Spins([1] * 5).dot(i, i + 1) for i in range(5))
    else:
        sites, (model, hamiltonian) = 8, dense.random_chain(8, 2)
    table = ftkw.levels({"lattice": chain(sites), "model": model}, 6)
    energies, degeneracies = distinct(hamiltonian, 6)
    np.testing.assert_allclose(table["energy"], energies, atol=1e-9)
    assert table["degeneracy"].tolist() == degeneracies.tolist() and table["gap"][0] == 0


def test_a_ferromagnet_has_its_multiplet_and_its_magnons(cli):
    table = cli("levels", write_input(lattice=chain(10), model={"J": -1}), "--count", 2)
    assert table.out.startswith("energy,gap,degeneracy,momenta,spin\n")
    assert table["gap"] == pytest.approx([0, 1 - math.cos(2 * math.pi / 10)], abs=1e-9)
    assert table["degeneracy"].tolist() == [11, 18] and table["spin"].tolist() == ["5", "4"]
    assert table["momenta"].tolist() == ["0", "-0.1; 0.1"]


@pytest.mark.parametrize("dm", [0.4, -0.4])
def test_the_momentum_of_a_level_is_the_one_that_a_probe_gives_it(dm):
    """With a DM term the magnons at Q and -Q differ. The sectors of a ring of 8 do not tell Q from Q + 1/2."""
    model = {"J": -1, "field": [0, 0, 3], "bonds": [{"from": 0, "to": 0, "offset": [1], "dm": [0, 0, dm]}]}
    matrix = -np.eye(3) + dm * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    h = sum(dense.exchange(8, i, (i + 1) % 8, matrix) for i in range(8)) - dense.along(8, [0, 0, 3])
    table = ftkw.levels({"lattice": chain(8), "model": model}, 9)
    assert table["spin_component"].tolist() == ["4"] + ["3"] * 8
    for energy, momenta in zip(table["energy"][1:], table["momenta"][1:], strict=True):
        magnon = dense.wave(np.arange(8), numbers(momenta)[0], "-")[:, 0]
        assert (magnon.conj() @ h @ magnon).real == pytest.approx(energy, abs=1e-9)


def test_the_kitaev_model_has_the_ground_level_of_the_majorana_solution():
    table = ftkw.levels({"lattice": {"kind": "honeycomb", "sites": 12}, "model": {"phi": 90}}, 1)
    assert table["energy"] == pytest.approx([-2.450070675061], abs=1e-9) and table["degeneracy"] == [4]


def test_a_sweep_with_units_stacks_and_is_saved(cli):
    path = write_input(lattice=chain(2, periodic=False), model={"J": 1}, units={"energy": "meV"})
    table = cli("levels", path, "--sweep", "model.J=1,2")
    assert table["gap"].tolist() == pytest.approx([0, 1, 0, 2]) and "gap: meV" in table["units"][0]
    cli("levels", path, "-o", "levels.h5")
    assert "--count 0" in cli("levels", path, "--count", 0, status=2).err


@pytest.mark.parametrize("sectors", [False, True])
def test_thermo_meets_its_error_down_to_zero(sectors):
    exact = reference("kitaev12_thermo")
    rows = np.flatnonzero((exact["T"] >= 0.01) & (exact["T"] <= 1))[::6]
    job = {"lattice": {"kind": "honeycomb", "sites": 12}, "model": {"phi": 90}}
    table = ftkw.thermo(job | {"sampling": {"error": 0.04, "sectors": sectors}}, [0, *exact["T"][rows]], threads=1)
    capacity = exact["heat_capacity"][rows]
    assert (np.abs(table["heat_capacity"][1:] - capacity) < 0.04 * np.maximum(capacity, 0.1 * capacity.max())).all()
    assert table["entropy"][0] == pytest.approx(math.log(4)) and table["energy"][0] == pytest.approx(-2.450070675061)


def test_the_susceptibility_of_a_moment_that_is_not_conserved_has_all_its_pairs():
    """Few states are exact, so that pairs within them, within the rest, and between the two all count."""
    model, h = dense.random_chain(7, 4)
    moment, temperatures = dense.along(7, [1, 0, 0]), [0, 0.02, 0.3]
    job = {"lattice": chain(7), "model": model, "sampling": {"samples": 64}, "solver": {"exact_states": 4}}
    table = ftkw.thermo(job, temperatures, "x", threads=1)
    for k, temperature in enumerate(temperatures):
        below, at, above = (dense.expectation(h - step * moment, moment, temperature).real for step in (-1e-5, 0, 1e-5))
        for name, value in (("magnetisation", at), ("susceptibility", (above - below) / 2e-5)):
            assert abs(table[name][k] - value) <= 4 * table[f"{name}_error"][k] + 1e-5 * abs(value) < 0.1 * abs(value)


@pytest.mark.parametrize(("sites", "chi"), [(6, 0), (5, math.inf)])
def test_at_zero_a_singlet_has_no_susceptibility_and_a_doublet_has_a_curie_term(sites, chi):
    table = ftkw.thermo({"lattice": chain(sites), "model": {"J": 1}}, [0], "z", threads=1)
    assert table["magnetisation"] == [0] and table["susceptibility"] == [chi]
