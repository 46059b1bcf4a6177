"""Reweighting and averaging on made-up samples, against sums over Boltzmann weights."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftkw.statistics import averaging
from ftkw.statistics.averaging import shell_distribution, thermal_averages
from ftkw.statistics.grid import Grid
from ftkw.statistics.reweighting import NotCovered, reweight
from tests.statistics.made_up import boltzmann, ensemble, gaussian_states

DEGENERACIES, VALUES = np.array([10, 30, 60, 30]), np.array([[2.0], [-1.0], [0.5], [3.0]])


def average(ensembles, beta, covariances=None):
    return next(thermal_averages(ensembles, [reweight(ensembles, beta)], lambda k, s: VALUES, covariances))


@given(st.lists(st.floats(0, 3), min_size=1, max_size=3), st.floats(0, 3))
def test_any_base_temperatures_give_the_boltzmann_average(bases, beta):
    ensembles, expected = [ensemble(base, [DEGENERACIES] * 2) for base in bases], boltzmann(DEGENERACIES, beta)
    assert average(ensembles, beta).value == pytest.approx(expected @ VALUES, abs=1e-12)
    energies, probabilities = shell_distribution(reweight(ensembles, beta))
    assert energies.tolist() == [0, 1, 2, 3] and probabilities.value == pytest.approx(expected)
    assert reweight(ensembles, beta).purity == pytest.approx(np.sum(expected**2 / DEGENERACIES))


def test_the_overlap_is_the_papers_r_and_decides_each_base_temperatures_share():
    def mean_and_width(beta):
        p, energies = boltzmann(DEGENERACIES, beta), np.arange(4)
        return p @ energies, (p @ energies**2 - (p @ energies) ** 2) ** 0.5

    bases, (mean, width) = [0.5, 2, 8], mean_and_width(1)
    r = [abs(other - mean) / (spread + width) for other, spread in map(mean_and_width, bases)]
    reweighting = reweight([ensemble(base, [DEGENERACIES]) for base in bases], 1)
    assert reweighting.diagnostics.overlap == pytest.approx(r[0], rel=1e-5)
    assert list(reweighting.weights) == [0, 1] and np.exp(4 * (r[0] ** 2 - r[2] ** 2)) < 0.05
    first, second = (weights.sum() for weights in reweighting.weights.values())
    assert second / first == pytest.approx(np.exp(4 * (r[0] ** 2 - r[1] ** 2)), rel=1e-5)


def test_the_error_bars_are_the_noise_that_gaussian_vectors_have():
    """To first order, the variance of the ratio is 2 sum g p^2 (O - <O>)^2 / samples, over levels of degeneracy g."""
    rng, samples, repeats, p = np.random.default_rng(0), 40, 100, boltzmann(DEGENERACIES, 1)
    mean = p @ VALUES[:, 0]
    expected = np.sqrt(2 * np.sum(p**2 / DEGENERACIES * (VALUES[:, 0] - mean) ** 2) / samples)
    estimates = [average([ensemble(0.3, gaussian_states(rng, DEGENERACIES, samples))], 1) for _ in range(repeats)]
    assert np.mean([estimate.value for estimate in estimates]) == pytest.approx(mean, abs=3 * expected / repeats**0.5)
    rms = np.sqrt(np.mean([estimate.error**2 for estimate in estimates]))
    assert rms == pytest.approx(expected, rel=3 / (2 * samples * repeats) ** 0.5)


def test_a_random_vector_counts_once_however_many_ensembles_hold_it():
    states = gaussian_states(np.random.default_rng(1), DEGENERACIES, 6)
    once = average([ensemble(1, states, log2_states=7)], 1)
    repeated = average([ensemble(base, states, log2_states=7) for base in (1, 1, 0.5)], 1)
    halves = average([ensemble(1, half, seed, log2_states=7) for seed, half in enumerate(np.split(states, 2))], 1)
    for estimate in (repeated, halves):
        np.testing.assert_allclose([estimate.value, estimate.error], [once.value, once.error], rtol=1e-9)


def test_the_covariance_corrects_to_first_order_in_the_change_of_beta():
    corrected = average([ensemble(0.5, [DEGENERACIES])], 0.8, lambda k, s: np.full((4, 1), 0.1))
    assert corrected.value == pytest.approx(boltzmann(DEGENERACIES, 0.8) @ VALUES - 0.3 * 0.1)


def test_temperatures_that_do_not_fit_one_pass_take_several(monkeypatch):
    monkeypatch.setattr(averaging, "_NUMBERS_AT_ONCE", 10)
    ensembles, betas = [ensemble(1, [DEGENERACIES])], [0, 1, 2]
    averages = thermal_averages(ensembles, (reweight(ensembles, beta) for beta in betas), lambda k, s: VALUES)
    np.testing.assert_allclose([each.value for each in averages], [boltzmann(DEGENERACIES, b) @ VALUES for b in betas])


def missing_a_share(share, seed=0):
    """Two levels at infinite temperature, of which the upper has no shell."""
    return ensemble(0.0, [[1 - share, share]], seed, probability=np.array([[1 - share, 0]]))


@pytest.mark.parametrize(
    ("shares", "used"),
    [((0, 9e-4), [0, 1]), ((9e-4, 11e-4), [0, 1]), ((3e-3, 2e-3), [0, 1]), ((5e-3, 1e-3), [1]), ((8e-3, 12e-3), [0])],
)
def test_runs_that_cover_a_temperature_about_as_well_are_pooled(shares, used):
    reweighting = reweight([missing_a_share(share, seed) for seed, share in enumerate(shares)], 0.0)
    assert list(reweighting.weights) == used
    assert reweighting.diagnostics.missing == pytest.approx(max(shares[k] for k in used))


@pytest.mark.parametrize(("beta", "missing"), [(0, pytest.approx(0.02)), (np.inf, None)])
def test_a_temperature_that_the_shells_do_not_reach_is_refused(beta, missing):
    with pytest.raises(NotCovered) as refusal:
        reweight([missing_a_share(0.02)], beta)
    assert refusal.value.missing == missing


@pytest.mark.parametrize("is_dense", [True, False])
def test_the_tilt_is_of_second_order_only_in_evenly_filled_shells(is_dense):
    width = Grid(-0.5, 0.5, 4, "smooth", 0, 0.3, 0).rms_width if is_dense else 0.1
    diagnostics = reweight([ensemble(1, [DEGENERACIES], width=np.full((1, 4), width))], 1.4).diagnostics
    x = 0.4 * width
    assert (diagnostics.tilt, diagnostics.curvature) == pytest.approx((x * x / 2 if is_dense else x, x * x / 2))


def test_shells_that_reweight_exactly_are_pooled_by_the_noise_that_reweighting_adds():
    """A cold base has a good overlap with a somewhat warmer T, where its few warm states make it far noisier."""
    states = [[1, 30, 900, 27000]] * 2
    grid = Grid(e_b=-10.5, epsilon=0.5, shells=24, filter="unsmeared", points=0, edge=1.5, floor=0)
    shells = {name: np.zeros((2, 24)) for name in ("energy", "width")} | {"probability": np.full((2, 24), 1 / 24)}
    bases = [ensemble(beta, states, grid=grid, **shells) for beta in (4.0, 3.0)]

    def z(beta):
        return np.exp(-beta * np.arange(4)) @ states[0]

    pooled = reweight(bases, 3.4)
    cold, warm = (pooled.weights[k].sum() / np.exp(bases[k].log_weights(3.4)).sum() for k in (0, 1))
    assert cold / warm == pytest.approx(z(3.8) * z(3) / (z(2.8) * z(4)))
