"""The search for the lowest states, and their spectra, against Kronecker products."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ftkw
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states import families, subspace
from ftkw.method.low_states.search import LowStates, by_count
from ftkw.planning.plan import Plan
from tests import dense
from tests.support import chain, distance, input_text

OMEGA, ETA = np.linspace(-3, 3, 31), 0.2
WINDOW = {"omega": {"min": -3, "max": 3, "step": 0.2}, "eta": ETA}
POOL = ThreadPool()


@pytest.fixture
def as_if_large(monkeypatch):
    """Small sectors then go through the iteration, and share their states with equivalent ones."""
    monkeypatch.setattr(subspace, "_SMALL_SECTOR", 0)
    monkeypatch.setattr(families, "EQUIVALENT_FROM", 0)


def ring(n, matrix, field=(0, 0, 0)):
    model = {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": matrix}], "field": field}
    return model, sum(dense.exchange(n, i, (i + 1) % n, matrix) for i in range(n)) - dense.along(n, field)


def search(model, sites, count, room=1 << 28, **solver):
    sampling = {"sectors": solver.pop("sectors", True)}
    plan = Plan.unchecked(Job.parse(input_text(lattice=chain(sites), model=model, sampling=sampling, solver=solver)))
    low = LowStates(plan.operators, families.families_of(plan.operators, plan.job.magnet.cluster), room)
    return low, low.settle(low.lowest(by_count(count), POOL), POOL)[0]


def all_energies(states):
    return np.sort(np.repeat(states.energies, states.copies))


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([-1, 0, 0.4, 1]), min_size=3, max_size=3), st.booleans(), st.integers(1, 40), st.booleans()
)
def test_the_search_finds_the_lowest_levels_whole(couplings, has_field, count, sectors):
    """Couplings of 0 and ±1 give the Ising and the Heisenberg model, with their large degeneracies."""
    model, hamiltonian = ring(8, np.diag(couplings), (0.3 * has_field, 0.2 * has_field, 0))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(subspace, "_SMALL_SECTOR", 0)
        patch.setattr(families, "EQUIVALENT_FROM", 0)
        _, states = search(model, 8, count, sectors=sectors)
    levels = np.append(np.linalg.eigvalsh(hamiltonian), np.inf)
    assert states.count >= count and levels[states.count] > levels[states.count - 1] + 1e-6
    assert levels[states.count - 1] < levels[count - 1] + 1e-3
    np.testing.assert_allclose(all_energies(states), levels[: states.count], atol=1e-10)
    assert states.rest.weights.sum() == pytest.approx(1 - states.count / 256, abs=0.1)


def test_vectors_that_were_dropped_are_found_again_bit_for_bit(as_if_large):
    model = dense.random_chain(8, 1)[0] | {"terms": []}
    low, states = search(model, 8, 20, precision="single")
    low.adopt(states, 1 << 28)
    later = LowStates(low.operators, list(low.families.values()), low.room)
    later.adopt(states, kept_bytes=0)
    for sector in [*low.families, *low.families]:
        np.testing.assert_array_equal(later.vectors(sector, ThreadPool(3)), low.vectors(sector, POOL))


def test_a_doublet_that_rounded_couplings_split_stays_whole():
    model, _ = ring(6, np.diag([0, 0, -1]), (0, 0, 1e-7))
    assert search(model, 6, 1)[1].count == 2


HONEYCOMB = {"real": {"j": -0.3, "k": 1.0}, "complex": {"j": -0.1, "k": -1.0, "gamma": 0.5}}


@pytest.mark.parametrize(
    ("name", "sketch", "precision"), [("real", 0, "double"), ("real", 2048, "single"), ("complex", 2048, "double")]
)
def test_all_states_exact_give_the_lehmann_sums_of_a_zone(as_if_large, name, sketch, precision):
    """With a sketch the probes have partners. Most sectors are measured through another one."""
    couplings, (positions, bonds) = HONEYCOMB[name], dense.honeycomb()
    h = sum(dense.exchange(8, i, j, dense.honeycomb_exchange(g, **couplings)) for i, j, g, _ in bonds)
    job = {
        "lattice": {"kind": "honeycomb", "sites": 8},
        "model": {{"j": "J", "k": "K", "gamma": "Gamma"}[key]: value for key, value in couplings.items()},
        "sampling": {"temperatures": [0.1], "samples": 2, "sectors": True},
        "spectrum": {"q": "zone", "observables": {"o": "Sx[0] Sy[1] + Sz[0] Sz[1] + S+[2] Sz[3]"}} | WINDOW,
        "solver": {"exact_states": 30, "sketch": sketch, "precision": precision},
        "discretization": {"epsilon": 0.2},
    }
    result = ftkw.compute(job, threads=2)
    for temperature, (a, b) in itertools.product((0, 0.005), ("zz", "xy")):
        q = [0.5, 0]
        left, right = dense.wave(positions, q, a), dense.wave(positions, q, b)
        expected = dense.lehmann(h, left, right, temperature, OMEGA, ETA)
        found = result.spectra(temperature, a + b, q=[q]).S[0, 0]
        assert np.abs(found - expected.real).max() < 2e-3 * dense.lehmann(h, left, left, 0, OMEGA, ETA).real.max()
    s = [{axis: dense.spin(8, site, axis) for axis in "xyz+"} for site in range(4)]
    mean = dense.expectation(h, s[0]["x"] @ s[1]["y"] + s[0]["z"] @ s[1]["z"] + s[2]["+"] @ s[3]["z"], 0)
    assert result.observables(0)["value"] + 1j * result.observables(0, True)["value"] == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("solver", [{"estimator": "two-sided"}, {"estimator": "one-sided"}, {"sketch": 2048}], ids=str)
def test_every_estimator_samples_the_rest(as_if_large, solver):
    model, h = ring(8, np.array([[1, 0.3, 0], [-0.3, 1, 0], [0, 0, 0.6]]), (0, 0, 0.2))
    job = {
        "lattice": chain(8),
        "model": model,
        "sampling": {"temperatures": [0.5], "samples": 24, "sectors": 4},
        "spectrum": {"q": [0.25], "components": ["+-"]} | WINDOW,
        "solver": {"exact_states": 12} | solver,
        "discretization": {"epsilon": 0.04},
    }
    result, probe = ftkw.compute(job, threads=1), dense.wave(np.arange(8), 0.25, "-")
    spectra, expected = result.spectra(0.5, "+-"), dense.lehmann(h, probe, probe, 0.5, OMEGA, ETA).real
    assert distance(spectra.S[0, 0], expected) < 3 * np.linalg.norm(spectra.error) / np.linalg.norm(expected) < 0.12
    energies, _, weights = dense.thermal_state(h, 0.5)
    table, distribution = result.thermodynamics(0.5), result.distribution(0.5)
    assert abs(table["energy"] - weights @ energies) < 4 * table["energy_error"] < 0.1
    ground = np.abs(distribution["energy"] - energies[0]).argmin()
    assert abs(distribution["probability"][ground] - weights[0]) < 4 * distribution["error"][ground] < 0.1 * weights[0]


@pytest.mark.parametrize("temperatures", [[0], {"min": 0, "max": 0.3}], ids=["T = 0", "range"])
def test_a_ground_level_with_too_many_states_is_sampled(monkeypatch, temperatures):
    """An Ising ring of 7 has 14 ground states, and a gap of 1."""
    monkeypatch.setattr("ftkw.planning.exact_states.MOST_GROUND_STATES", 4)
    model, h = ring(7, np.diag([0, 0, 1.0]))
    job = {
        "lattice": chain(7),
        "model": model,
        "sampling": {"temperatures": temperatures, "error": 0.1, "sectors": False},
        "spectrum": {"q": [0], "components": ["xx"]} | WINDOW,
        "solver": {"exact_states": 0},
    }
    result, probe = ftkw.compute(job, threads=1), dense.wave(np.arange(7), 0, "x")
    assert result.header.states is None
    for temperature in (0, 0.01):
        spectra = result.spectra(temperature, "xx")
        assert distance(spectra.S[0, 0], dense.lehmann(h, probe, probe, temperature, OMEGA, ETA).real) < 0.1
        assert spectra.error.any()
