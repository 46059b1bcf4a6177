"""The stated error and the doubts about the noise, on made-up samples whose true error is known."""

import numpy as np
import pytest
from scipy import stats

from ftkw.statistics.accuracy import accuracy_at, judged_norms
from ftkw.statistics.averaging import thermal_averages
from ftkw.statistics.ensemble import Followed, Procedure
from ftkw.statistics.jackknife import sample_means
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.reweighting import reweight
from ftkw.statistics.smearing import peak_loss, sufficient_width
from ftkw.symmetry.sampling import GroupSize, SectorWalk
from tests.statistics.made_up import ETA, OMEGA, boltzmann, ensemble, gaussian_states, green
from tests.support import distance

TWO_SECTORS = SectorWalk(2, 1, GroupSize(translations=3))  # k = 0, and k with -k


def accuracy_of(ensembles, shells, faintest=0.0, tails=None):
    reweighting = reweight(ensembles, ensembles[0].beta)
    average = next(thermal_averages(ensembles, [reweighting], shells))
    return accuracy_at(reweighting, average, tails, OMEGA, judged_norms(average.value[0], ETA, faintest))


def test_the_noise_is_that_of_gaussian_vectors():
    """Each level has a line of its own. The variance is 2 sum g p^2 |S_level - S|^2 / samples."""
    degeneracies, samples = np.array([10, 30, 60]), 3000
    by_level, p = np.array([green(line) for line in (-2, 0, 2)]), boltzmann(degeneracies, 1)
    spectrum = p @ by_level[:, 0, 0]
    variance = 2 * (p**2 / degeneracies) @ np.sum((by_level[:, 0, 0] - spectrum) ** 2, axis=1) / samples
    ensembles = [ensemble(1, gaussian_states(np.random.default_rng(0), degeneracies, samples))]
    accuracy = accuracy_of(ensembles, lambda k, s: by_level)
    assert accuracy.noise == pytest.approx(variance**0.5 / np.linalg.norm(spectrum), rel=3 / (2 * samples) ** 0.5)
    assert accuracy.total == accuracy.noise


def smeared(line, width):
    """The mean over a box of this rms width."""
    return np.mean([green(line + x) for x in 3**0.5 * width * np.linspace(-0.995, 0.995, 200)], axis=0)


@pytest.mark.parametrize("width", [0.02, 0.05])
def test_the_smearing_is_the_distance_from_the_sharp_line(width):
    shells = smeared(0, width)[None]
    ensembles = [ensemble(1, [[1], [1]], width=np.full((2, 1), width))]
    accuracy = accuracy_of(ensembles, lambda k, s: shells)
    assert accuracy.smearing == pytest.approx(distance(shells[0, 0], green(0)[0]), rel=0.05)
    assert accuracy.total == accuracy.smearing


@pytest.mark.parametrize("width", [0.05, 0.1, 0.2])
def test_the_loss_of_a_peak_is_found_and_a_narrower_width_reaches_the_wanted_one(width):
    def true_loss(width):
        return 1 - smeared(0, width)[0].max() / green(0)[0].max()

    loss = peak_loss(sample_means(np.array([smeared(0, width)[0]] * 2)), OMEGA, width, ETA)
    assert loss == pytest.approx(true_loss(width), rel=0.01)
    assert true_loss(sufficient_width(loss, 0.02, width, ETA)) == pytest.approx(0.02, rel=0.02)


@pytest.mark.parametrize("line", [0, -7, 15])
def test_the_truncation_is_the_ripple_of_a_line_within_or_outside_the_window(line):
    """A signal that is cut off at the time t has the Green's function (1 - exp(i z t)) / z."""
    left, z = 0.01, OMEGA + 1j * ETA - line
    cut = (1 - np.exp(-1j * z * np.log(left) / ETA)) / z
    shells = np.array([[[-cut.imag / np.pi], [cut.real]]])
    ensembles = [ensemble(1, [[1], [1]], solver_error=left, procedure=Procedure(is_sketched=True, tolerance=left))]
    accuracy = accuracy_of(ensembles, lambda k, s: shells)
    expected = np.linalg.norm(shells[0, 0] - green(line)[0]) / np.linalg.norm(shells[0, 0])
    assert accuracy.truncation == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("signal", "cut", "expected"), [(0.02, 0, 0.02), (0, 0, 0), (0.02, 0.03, 0.03)])
def test_tails_give_the_truncation_without_their_noise_and_no_less_than_a_stage_cuts(signal, cut, expected):
    """Each sample's noise is orthogonal to the signal, and to that of the others."""
    samples, size = 4, np.linalg.norm(green(0)[0])
    directions = np.eye(len(OMEGA))[: samples + 1, None]
    tails = sample_means(size * (signal * directions[0] + 0.05 * directions[1:]))
    ensembles = [ensemble(1, [[1]] * samples, solver_error=0.05, followed=Followed(10, 10, cut))]
    accuracy = accuracy_of(ensembles, lambda k, s: green(0)[None], tails=tails)
    assert accuracy.truncation == pytest.approx(expected, abs=1e-8) and accuracy.most_bias > accuracy.bias


@pytest.mark.parametrize(
    ("states", "doubt"),
    [
        ([[1]] * 2, 1),
        ([[10_000]] * 2, 2 * (4e-4 / 2) ** 0.5),
        ([[1]] * 8, 0),
        ([[7.3]] + [[0.1]] * 7, 1),
        ([[1]], np.inf),
    ],
)
def test_few_samples_may_agree_and_still_have_the_noise_that_the_purity_allows(states, doubt):
    assert accuracy_of([ensemble(1, states)], lambda k, s: green(0)[None]).doubt == pytest.approx(doubt)


def test_the_states_of_a_sector_without_a_sample_are_a_doubt():
    census = [Quadrature(np.zeros(1), np.array([count / 20]), True) for count in (16, 4)]
    fields = {"walk": SectorWalk(2, chances=(0.8, 0.2)), "census": census, "undrawn": [1]}
    ensembles = [ensemble(1, [[20]] * 8, **fields)]
    assert accuracy_of(ensembles, lambda k, s: green(0)[None]).doubt == pytest.approx(2 * (4 / 20**2) ** 0.5)


def test_a_spectrum_that_vanishes_has_no_error_and_a_faint_one_is_judged_by_the_others():
    def shells(k, sample):
        return np.hstack([size * green(0) for size in (1, 1, 1, 1e-3 * (1 + 2 * sample), 0)])[None]

    ensembles = [ensemble(1, [[1], [1]])]
    assert accuracy_of(ensembles, shells).noise == pytest.approx([0, 0, 0, 0.5, 0])
    assert accuracy_of(ensembles, shells, faintest=0.2).noise == pytest.approx([0, 0, 0, 0.005, 0])


def doubts(states, scatter, beta=50, **fields):
    """Of an average of 1 whose samples lie `scatter` above and below it in turn."""
    values = 1 + scatter * (-1.0) ** np.arange(len(states))
    return reweight([ensemble(beta, states, **fields)], beta).noise_diagnostics(sample_means(values[:, None]))


@pytest.mark.parametrize("scatter", [0, 0.003, 0.5])
def test_the_noise_is_limited_by_the_purity_and_by_the_scatter(scatter):
    """Four samples of a ground state have three degrees of freedom, and the standard error scatter / sqrt(3)."""
    confidence_limit = scatter / 3**0.5 * (3 / stats.chi2(3).ppf(0.05)) ** 0.5
    assert doubts([[1, 7]] * 4, scatter).noise == pytest.approx(min(0.5**0.5, confidence_limit))


def in_sectors(states_by_sector, rounds):
    """Each sample stands for both sectors."""
    return [2 * np.array(states_by_sector[TWO_SECTORS.sector(0, number)]) for number in range(2 * rounds)]


@pytest.mark.parametrize(
    ("procedure", "ground_states", "rounds", "unseen"),
    [
        (Procedure(is_evened=True), (0, 1), 2, 0),
        (Procedure(is_evened=True), (3, 0), 2, (6 / 9 / 2) ** 0.5),  # six pairs of states, each with p = 1/3
        (Procedure(is_evened=True), (3, 0), 8, 0),
        (Procedure(is_sketched=True), (0, 2), 2, (2 / 4 / 2) ** 0.5),
        (Procedure(is_sketched=True), (2, 0), 2, 0),
        (Procedure(), (0, 2), 2, 0),
    ],
)
def test_random_signs_that_all_samples_may_share_are_a_doubt(procedure, ground_states, rounds, unseen):
    states = in_sectors([[count, 5] for count in ground_states], rounds)
    fields = {"walk": TWO_SECTORS, "procedure": procedure}
    assert doubts(states, 0, **fields).unseen == pytest.approx(unseen)
    assert doubts(states, 0.5, **fields).unseen == 0  # The scatter has shown them.


@pytest.mark.parametrize("is_two_sided", [True, False])
def test_states_of_different_shells_interfere_only_in_the_one_sided_estimator(is_two_sided):
    states, p = in_sectors([[1, 0, 0, 1], [0, 0, 0, 1e-9]], 2), boltzmann(np.array([1, 0, 0, 1]), 1)
    procedure = Procedure(is_two_sided=is_two_sided, is_evened=True)
    unseen = doubts(states, 0, beta=1, walk=TWO_SECTORS, procedure=procedure).unseen
    assert unseen == pytest.approx(0 if is_two_sided else (2 * p[0] * p[3] / 2) ** 0.5)
