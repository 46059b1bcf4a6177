"""Jobs with spins above 1/2, against Kronecker products and sum rules."""

import functools
import math

import numpy as np
import pytest

import ftkw
from ftkw.input.job import Job
from tests import dense
from tests.larger import Spins
from tests.support import assert_within_errors, chain, distance, input_text, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
FIELD, ANISOTROPY = [0.2, 0.1, 0.3], [[0.1, 0.05, 0.0], [0.05, -0.1, 0.02], [0.0, 0.02, 0.3]]
OMEGA, ETA = np.linspace(-4, 6, 51), 0.4
MIXED = {"kind": "custom", "vectors": [[2.0]], "basis": [[0.0], [0.5]], "size": 2}
# lattice, spins of the sites, [model], turns of the phase in a cell
MODELS = {
    "one": (chain(4), [1] * 4, {"spin": 1, "terms": ["0.2 (S[0@0].S[0@1])^2"]}, 0.25),
    "three halves": (chain(3), [1.5] * 3, {"spin": "3/2"}, 1 / 3),
    "mixed": (MIXED, [2.5, 0.5] * 2, {"sites": [{"site": 0, "spin": "5/2", "anisotropy": 0.3}]}, 0.5),
}


@functools.cache
def model(name, field=True):
    """The job's tables, its spins, H, and the probes x and z."""
    lattice, sizes, keys, q = MODELS[name]
    spins, n = Spins(sizes), len(sizes)
    own = [np.diag([0, 0, 0.3]) if s == 2.5 or not field else ANISOTROPY for s in sizes]
    h = sum(spins.dot(i, i + 1) + spins.form(i, i, own[i]) for i in range(n)) - field * spins.along(FIELD)
    h += sum(0.2 * spins.dot(i, i + 1) @ spins.dot(i, i + 1) for i in range(n)) if "terms" in keys else 0
    tables = {
        "lattice": lattice,
        "model": {"J": 1, **keys} | ({"anisotropy": ANISOTROPY, "field": FIELD} if field else {"anisotropy": 0.3}),
        "spectrum": {
            "q": [q],
            "components": ["xx", "zz"],
            "omega": {"min": -4, "max": 6, "step": 0.2},
            "eta": ETA,
            "observables": {"square": "Sz[0]^2"},
        },
    }
    return tables, spins, h, [spins.wave(q / (2 if lattice is MIXED else 1), axis) for axis in "xz"]


@functools.cache
def spectrum(name, field, temperature):
    _, _, h, probes = model(name, field)
    return sum(dense.lehmann(h, probe, probe, temperature, OMEGA, ETA) for probe in probes)


def thermodynamics(h, temperature):
    energies, _, weights = dense.thermal_state(h, temperature)
    mean = weights @ energies
    entropy = -weights @ np.log(weights.clip(1e-300))
    return {"energy": mean, "heat_capacity": weights @ (energies - mean) ** 2 / temperature**2, "entropy": entropy}


def summed(averages, temperature):
    parts = [averages.spectra(temperature, component) for component in ("xx", "zz")]
    return sum(part.S[0, 0] for part in parts), sum(part.error[0, 0] for part in parts)


@pytest.mark.parametrize(("name", "field"), [*((name, True) for name in MODELS), ("three halves", False)])
def test_exact_agrees_with_kronecker_products_and_the_sum_rules(name, field):
    tables, spins, h, _ = model(name, field)
    found = ftkw.exact(tables, threads=1)
    found.spectra([0, 1.0, math.inf], "xx")
    for t in (0, 1.0):
        assert distance(summed(found, t)[0], spectrum(name, field, t)) < 1e-5
        square = dense.expectation(h, spins[0, "z"] @ spins[0, "z"], t)
        assert found.observables(t)["value"] == pytest.approx(square.real)
    for component in ("xx", "zz"):
        assert found.static(math.inf, component)["S"] == pytest.approx(np.mean([s * (s + 1) / 3 for s in spins.sizes]))
    table = found.thermodynamics([1.0, math.inf])
    assert {key: table[key][0] for key in thermodynamics(h, 1.0)} == pytest.approx(thermodynamics(h, 1.0))
    assert table["entropy"][1] == pytest.approx(sum(math.log(2 * s + 1) for s in spins.sizes))


def test_a_job_with_mixed_spins_agrees_with_kronecker_products():
    tables, spins, h, _ = model("mixed")
    job = tables | {
        "sampling": {"temperatures": [3.0], "samples": 6},
        "solver": {"sketch": 2048, "precision": "single"},
        "discretization": {"filter": "unsmeared", "epsilon": 0.8},
    }
    result = ftkw.compute(job, threads=1)
    assert_within_errors(*summed(result, 3.0), spectrum("mixed", True, 3.0))
    table = result.thermodynamics([3.0, math.inf])
    assert abs(table["energy"][0] - thermodynamics(h, 3.0)["energy"]) < 4 * table["energy_error"][0] < 0.6
    assert table["entropy"][1] == pytest.approx(math.log(spins.states))


def test_the_published_procedure_gives_the_shells_of_the_lanczos_one():
    tables = model("mixed")[0] | {"sampling": {"temperatures": [1.0], "samples": 1}}
    tables["discretization"] = {"epsilon": 2.0, "filter": "contour", "floor": 1e-3}
    first, second = (ftkw.compute(tables | {"solver": {"krylov": name}}, threads=1) for name in ("bicg", "lanczos"))
    assert distance(summed(first, 1.0)[0], summed(second, 1.0)[0]) < 5e-3


@pytest.mark.parametrize(("name", "field", "sectors"), [("three halves", True, False), ("one", False, True)])
def test_the_ground_state(name, field, sectors):
    sampling = {"temperatures": [0], "samples": 1, "sectors": sectors}
    result = ftkw.compute(model(name, field)[0] | {"sampling": sampling}, threads=1)
    assert distance(summed(result, 0)[0], spectrum(name, field, 0)) < 3e-3


def test_typical_thermodynamics_with_the_magnetisation():
    tables, spins, h, _ = model("three halves")
    table = ftkw.thermo(tables | {"sampling": {"samples": 60}}, [2.0, math.inf], threads=1)
    moment = dense.expectation(h, spins.along(FIELD / np.linalg.norm(FIELD)), 2.0).real
    for key, value in (thermodynamics(h, 2.0) | {"magnetisation": moment}).items():
        assert abs(table[key][0] - value) < 4 * table[f"{key}_error"][0] < abs(value)
    assert table["entropy"][1] == pytest.approx(3 * math.log(4))


@pytest.mark.parametrize("sectors", [False, True])
def test_no_other_state_of_the_bits_leaks_into_a_cold_job_in_single_precision(sectors):
    """As two spins 1/2, each site would lower this energy by 40 by forming a singlet."""
    spins = Spins([1] * 4)
    h = sum(spins.dot(i, i + 1) + 20 * spins.dot(i, i) for i in range(4))
    job = {
        "lattice": chain(4),
        "model": {"spin": 1, "J": 1, "anisotropy": [20, 20, 20]},
        "sampling": {"temperatures": [0.05], "samples": 6 if sectors else 1, "sectors": 4 * sectors or False},
        "spectrum": {"q": ["X"], "components": ["zz"], "omega": {"min": -4, "max": 6, "step": 0.2}, "eta": ETA},
        "solver": {"precision": "single", "sketch": 2048},
        "discretization": {"epsilon": 0.1},
    }
    expected = dense.lehmann(h, probe := spins.wave(0.5, "z"), probe, 0.05, OMEGA, ETA)
    assert distance(ftkw.compute(job, threads=1).spectra(0.05).S[0, 0], expected) < 0.01
    assert ftkw.thermo(job, 0.01, threads=1)["energy"] == pytest.approx(np.linalg.eigvalsh(h)[0], rel=1e-6)


def test_a_run_meets_a_small_error_at_a_low_temperature_by_solving_the_lowest_states():
    spins = Spins([1, 0.5] * 2)
    h = (
        sum(spins.dot(i, i + 1) for i in range(4))
        - spins.along(FIELD)
        + sum(spins.form(i, i, ANISOTROPY) for i in (0, 2))
    )
    job = {
        "lattice": MIXED,
        "model": {"J": 1, "field": FIELD, "sites": [{"site": 0, "spin": 1, "anisotropy": ANISOTROPY}]},
        "sampling": {"temperatures": [0.3], "error": 0.02},
        "spectrum": model("mixed")[0]["spectrum"],
    }
    result = ftkw.compute(job, threads=1)
    expected = sum(dense.lehmann(h, p := spins.wave(0.25, axis), p, 0.3, OMEGA, ETA) for axis in "xz")
    assert distance(summed(result, 0.3)[0], expected) < 0.02 and len(result.header.samples) <= 8
    assert result.thermodynamics(0.3)["entropy"] == pytest.approx(thermodynamics(h, 0.3)["entropy"], abs=2e-3)
    square = dense.expectation(h, spins[0, "z"] @ spins[0, "z"], 0.3).real
    assert result.observables(0.3)["value"] == pytest.approx(square, rel=5e-3)


def test_raman_scatters_from_biquadratic_bonds():
    keys = {"spin": 1, "J": 1, "terms": ["0.3 (S[0@0].S[0@1])^2"]}
    light = {"name": "xx", "incident": "x", "scattered": "x"}
    job = Job.parse(input_text(lattice=chain(4), model=keys, spectrum={"q": [], "raman": [light]}))
    assert (job.spectrum.channels[0][0][0] - job.magnet.hamiltonian).deviation < 1e-12


def test_check_describes_the_spins_and_one_half_is_the_default(cli):
    path = write_input(lattice=chain(4), model={"spin": "3/2", "J": 1, "anisotropy": 0.2}, sampling={"sectors": True})
    printed = cli("check", path).out
    assert "spin = 3/2, anisotropy = 0.2" in printed and "about 16 states in each" in printed
    stated = Job.parse(input_text(model={"phi": 100, "spin": "1/2", "anisotropy": 0}))
    assert stated.resolved() == Job.parse(input_text()).resolved()
    halves = Job.parse(input_text(model={"phi": 100, "anisotropy": 0.2}))
    assert "only shifts all energies" in halves.warnings("run")[0]


@pytest.mark.parametrize(
    ("sites", "keys", "message"),
    [
        (4, {"spin": 0.7}, 'model.spin = 0.7: give one of "1/2", 1'),
        (4, {"spin": 0}, "model.spin = 0"),
        (4, {"spin": 1, "anisotropy": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}, "symmetric matrix"),
        (32, {"spin": 1}, "add up to 64"),
        (30, {"spin": 1}, "choose a cluster of about"),
    ],
)
def test_mistakes_are_named(cli, sites, keys, message):
    assert message in cli("run", write_input(lattice=chain(sites), model={"J": 1, **keys}), status=2).err
