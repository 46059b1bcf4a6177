"""Thermodynamics in a field that commutes with H, and in the blocks of a conserved S^z, against Kronecker products."""

import functools
import math
import warnings

import numpy as np
import pytest

import ftkw
from ftkw.method.exact import blocking
from ftkw.running import exact_thermo, thermo_components
from tests.support import chain

FIELDS, COLUMNS = (
    [0.0, 0.31, 0.9, 1.7, 2.6, 5.0],
    ("energy", "heat_capacity", "entropy", "magnetisation", "susceptibility"),
)


def spin_matrices(spins):
    """Return [site, axis, row, column]."""
    each = []
    for site, s in enumerate(spins):
        m = np.arange(s, -s - 1, -1)
        up = np.diag(np.sqrt(s * (s + 1) - m[1:] * (m[1:] + 1)), 1)
        before, after = (
            np.eye(math.prod(round(2 * x + 1) for x in part)) for part in (spins[:site], spins[site + 1 :])
        )
        each.append([np.kron(np.kron(before, a), after) for a in ((up + up.T) / 2, (up - up.T) / 2j, np.diag(m))])
    return np.array(each)


def ring(spins, exchange):
    s = spin_matrices(spins)
    pairs = [(i, (i + 1) % len(spins)) for i in range(len(spins))]
    return s, sum(
        exchange[a, b] * s[i, a] @ s[j, b] for i, j in pairs for a, b in zip(*np.nonzero(exchange), strict=True)
    )


def canonical(h, moment, temperatures):
    """Return [T, column], with the susceptibility by Kubo's formula."""
    levels, vectors = np.linalg.eigh(h)
    elements, rows = vectors.conj().T @ moment @ vectors, []
    gaps = levels[:, None] - levels
    for t in temperatures:
        p = np.exp(-(levels - levels[0]) / t)
        p /= p.sum()
        energy, m = p @ levels, p @ elements.diagonal().real
        kubo = np.where(np.abs(gaps) > 1e-9, (p - p[:, None]) / np.where(np.abs(gaps) > 1e-9, gaps, 1), p / t)
        entropy = -p[p > 0] @ np.log(p[p > 0])
        rows.append(
            [energy, p @ (levels - energy) ** 2 / t**2, entropy, m, (kubo * np.abs(elements) ** 2).sum() - m**2 / t]
        )
    return np.array(rows)


def columns(table, ending=""):
    return np.column_stack([table[name + ending] for name in COLUMNS])


@functools.cache
def axial(seed, spins):
    """Return a ring with random couplings that conserve the spin along a random axis, with its H and that moment."""
    chance = np.random.default_rng(seed)
    axis = np.eye(3)[seed % 3] if seed < 3 else chance.normal(size=3)
    axis = axis / np.linalg.norm(axis)
    exchange = np.eye(3) + chance.uniform(-0.5, 0.8) * np.outer(axis, axis) + seed % 2 * 0.3 * np.cross(np.eye(3), axis)
    s, h = ring(spins, exchange)
    model = {"spin": spins[0], "field": axis.tolist(), "field_strength": 0.0}
    model["bonds"] = [{"from": 0, "to": 0, "offset": [1], "exchange": exchange.tolist()}]
    return {"lattice": chain(len(spins)), "model": model}, h, np.tensordot(axis, s.sum(axis=0), 1)


@functools.cache
def expected(seed, spins, temperatures):
    _, h, moment = axial(seed, spins)
    return np.concatenate([canonical(h - b * moment, moment, temperatures) for b in FIELDS])


CASES = [(0, (0.5,) * 8), (2, (0.5,) * 7), (3, (0.5,) * 8), (4, (1,) * 5), (5, (1.5,) * 4), (6, (2,) * 3)]
SWEEP = {"model.field_strength": FIELDS}


@pytest.mark.parametrize(("seed", "spins"), CASES)
def test_an_exact_sweep_is_one_calculation_along_any_axis(seed, spins, monkeypatch):
    monkeypatch.delattr(exact_thermo, "diagonalisation_of")
    table = ftkw.exact(axial(seed, spins)[0], sweep=SWEEP).thermodynamics([0.05, 0.7])
    assert np.allclose(columns(table), expected(seed, spins, (0.05, 0.7)), atol=1e-9)


@pytest.mark.parametrize(("seed", "spins"), CASES)
@pytest.mark.parametrize("field", [0.0, 0.4])
def test_the_blocks_of_the_spin_give_the_moment_in_any_direction(seed, spins, field, monkeypatch):
    monkeypatch.setattr(blocking, "SMALL_BLOCK", 1)
    monkeypatch.setattr("ftkw.method.exact.sectors.SMALL_SECTOR", 2)
    monkeypatch.setattr(blocking, "_cheapest_first", lambda kinds, **_: [kinds[-1]])
    (job, h, zeeman), direction = axial(seed, spins), np.array([2, -1, 2]) / 3
    table = ftkw.exact(job, overrides={"model.field_strength": field}).thermodynamics([0.1, 2], direction)
    moment = np.tensordot(direction, spin_matrices(spins).sum(axis=0), 1)
    assert np.allclose(columns(table), canonical(h - field * zeeman, moment, [0.1, 2]), atol=1e-8)


@pytest.mark.parametrize(
    ("seed", "spins", "sectors"),
    [(*CASES[0], True), (*CASES[1], False), (*CASES[2], 8), (*CASES[3], True), (*CASES[4], False)],
)
def test_a_sampled_sweep_meets_its_error_up_to_saturation(seed, spins, sectors, monkeypatch):
    monkeypatch.setattr(thermo_components, "FEW_STATES", 3)
    job, temperatures = axial(seed, spins)[0] | {"sampling": {"error": 0.1, "sectors": sectors}}, (0.05, 0.7)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        table = ftkw.thermo(job, temperatures, sweep=SWEEP, threads=1)
    found, exact = columns(table), expected(seed, spins, temperatures)
    scales = np.maximum(np.abs(exact), 0.1 * np.abs(exact).max(axis=0))
    assert (np.abs(found - exact) / scales).max() < 0.1


def test_fixed_samples_have_error_bars_that_cover_and_no_moment_without_a_field(monkeypatch):
    monkeypatch.setattr(thermo_components, "FEW_STATES", 3)
    job = axial(*CASES[0])[0] | {"sampling": {"samples": 60}}
    table = ftkw.thermo(job, (0.7, 2.0), sweep=SWEEP, threads=1)
    errors = columns(table, "_error")
    assert (
        errors[:, :3].all() and (np.abs(columns(table) - expected(*CASES[0], (0.7, 2.0))) <= 4 * errors + 1e-12).all()
    )
    assert not table["magnetisation"][:2].any()
    alone = ftkw.thermo(job, (0.7, 2.0), overrides={"model.field_strength": FIELDS[2]}, threads=2)
    assert np.allclose(columns(alone), columns(table)[4:6], rtol=1e-12)


@pytest.mark.parametrize("most", [3, 1500])
def test_at_zero_temperature_the_moment_rises_in_steps_to_saturation_at_2J(most, monkeypatch):
    monkeypatch.setattr(thermo_components, "FEW_STATES", most)
    job = {"lattice": chain(8), "model": {"J": 1, "field": [1, 1, 0], "field_strength": 0}, "sampling": {"error": 0.1}}
    table = ftkw.thermo(job, 0, sweep={"model.field_strength": [0, 1, 1.999, 2, 2.001]}, threads=1)
    assert np.allclose(table["magnetisation"], [0, 1, 3, 3.5, 4]) and np.allclose(
        table["entropy"], [0, 0, 0, math.log(2), 0], atol=1e-9
    )
    assert table["susceptibility"].tolist() == [0, 0, 0, math.inf, 0]


@pytest.mark.parametrize("exact_states", [0, 5])
def test_the_noise_of_the_moment_vanishes_with_a_field_that_does_not_commute(exact_states):
    exchange = np.array([[1, 0.2, 0], [0.2, 0.7, 0.1], [0, 0.1, 0.4]])
    s, h = ring((1,) * 5, exchange)
    model = {
        "spin": 1,
        "field": [0, 0, 1e-3],
        "bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": exchange.tolist()}],
    }
    job = {"lattice": chain(5), "model": model, "sampling": {"samples": 40}, "solver": {"exact_states": exact_states}}
    table, moment = ftkw.thermo(job, 1.5, with_columns="M_over_H", threads=1), s[:, 2].sum(axis=0)
    exact = canonical(h - 1e-3 * moment, moment, [1.5])[0, 3] / 1e-3
    assert abs(table["M_over_H"][0] - exact) < 4 * table["M_over_H_error"][0] < 0.2 * exact
    assert ftkw.thermo(job, 1.5, "z", overrides={"model.field": [0, 0, 0]}, threads=1)["magnetisation"][0] == 0


@pytest.mark.parametrize(
    ("model", "said"),
    [
        ({}, "3 fields only reweight one calculation"),
        ({"anisotropy": [1, 0, 0]}, "conserves the total spin only along [1, 0, 0]"),
        ({"anisotropy": [1, 2, 0]}, "conserves no component"),
        ({"sites": [{"site": 1, "g": 2.2}]}, "unlike g"),
    ],
)
@pytest.mark.parametrize("command", ["thermo", "exact"])
def test_check_says_whether_a_sweep_is_one_calculation_and_why_not(model, said, command):
    job = {"lattice": {"kind": "ladder", "sites": 6}, "units": {"energy": "K", "field": "T"}}
    job["model"] = {"J": 1, "spin": 1, "field": [0, 0, 1]} | model
    forecast = ftkw.check(job, for_=command, temperatures=1, sweep="model.field_strength=0,1,2", threads=1)
    assert said in forecast["advice"][0] and forecast["calculations"] == (3 if model else 1)
    assert forecast["seconds_range"][0] < forecast["seconds"] < forecast["seconds_range"][1]
