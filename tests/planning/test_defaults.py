"""The rules by which `sampling.error` fills in the keys that an input leaves out."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ftkw
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.planning import budget, defaults, guesses
from ftkw.planning.choosing import plan_job
from ftkw.planning.populations import Populations
from ftkw.statistics.quadrature import Quadrature
from ftkw.symmetry.sampling import GroupSize, SectorWalk
from tests import dense
from tests.support import chain, input_text


def aimed(error=0.03, temperatures=(0.6,), **sections):
    sampling = {"temperatures": temperatures, "error": error} | sections.pop("sampling", {})
    sections = {"lattice": chain(10), "model": {"J": 1}} | sections
    return Job.parse(input_text(sampling=sampling, **sections).replace("samples = 2\n", ""))


def planned(job, memory=4_000_000_000, **options):
    return plan_job(job, budget.Budget(memory, True), ThreadPool(), **options)


@pytest.mark.parametrize(
    ("temperatures", "error_at", "epsilon"),
    [
        ([0.6], None, 0.2),  # a third of T
        ([0.01], None, 0.1),  # eta
        ([math.inf], None, math.sqrt(10 * 3 / 16) / 6),  # a sixth of the spread of H
        ([0.6], 0.1, 1 / (1 / 0.1 - 1 / 0.6)),  # what reweighting allows
    ],
)
def test_the_default_is_a_sketch_whose_shells_are_wide_and_do_not_smear(temperatures, error_at, epsilon):
    job = aimed(temperatures=temperatures, sampling={"error_at": error_at} if error_at else {})
    choices = defaults.solver_choices(job, 0.03)
    assert choices["solver.sketch"] and choices["discretization.filter"] == "unsmeared"
    assert choices["solver.tolerance"] == 0.015 and choices["solver.precision"] == "single"
    assert choices["discretization.epsilon"] == pytest.approx(epsilon, rel=0.03)


@pytest.mark.parametrize("error", [0.01, 0.1])
def test_shells_that_smear_change_a_lone_line_by_under_four_tenths_of_the_aim(error):
    choices = defaults.solver_choices(aimed(error, solver={"estimator": "two-sided"}), error)
    assert not choices["solver.sketch"] and choices["discretization.filter"] == "smooth"
    omega, shifts = np.linspace(-5, 5, 4001), np.linspace(-4, 4, 201) * 0.86 * choices["discretization.epsilon"]
    weights = np.exp(-(np.linspace(-4, 4, 201) ** 2) / 2)
    line, smeared = 1 / (omega**2 + 0.01), weights / weights.sum() @ (1 / ((omega - shifts[:, None]) ** 2 + 0.01))
    assert 0.25 * error < np.linalg.norm(smeared - line) / np.linalg.norm(line) < 0.42 * error


def test_double_precision_is_taken_where_single_would_not_do():
    assert defaults.solver_choices(aimed(temperatures=[0, 0.6]), 0.03)["solver.precision"] == "single"
    assert defaults.solver_choices(aimed(temperatures=[1e-7]), 0.03)["solver.precision"] == "double"


@pytest.mark.parametrize(
    ("sites", "purity", "expected"),
    [(24, 1e-6, True), (18, 1e-4, 8), (16, 1e-4, False), (16, 0.1, 16)],
    ids=["large", "a subgroup with long enough vectors", "small and warm", "small and cold"],
)
def test_sectors_are_the_smallest_that_pay(sites, purity, expected):
    assert defaults.sectors_for([48, 16, 8, 4], 2**sites, purity, 0.03) is expected


def test_cold_samples_go_to_the_sector_of_the_ground_state_and_none_is_ruled_out():
    plan = planned(aimed(temperatures=[0.05], sampling={"sectors": True}, solver={"exact_states": 0}))
    lowest = int(np.argmin([density.nodes[0] for density in plan.census]))
    assert plan.plan.chances[lowest] > 0.8 and min(plan.plan.chances) > 0
    assert sum(plan.plan.chances) == pytest.approx(1, abs=0.01)


@given(st.lists(st.floats(0.001, 1), min_size=2, max_size=30), st.integers(0, 99))
def test_each_bin_draws_each_sector_as_often_as_its_chance_says(chances, seed):
    """The first 32 points of van der Corput, shifted alike, put 32 p to within one into an interval of length p."""
    walk = SectorWalk(len(chances), 1, GroupSize(len(chances)), tuple(chances))
    counts = Counter(walk.sector(seed, 5 + turn * walk.bins) for turn in range(32))
    assert all(abs(counts[sector] - 32 / walk.weight(sector)) <= 1 for sector in range(len(chances)))


def test_the_first_draw_of_a_bin_is_unbiased():
    walk = SectorWalk(3, 1, GroupSize(3), (0.7, 0.25, 0.05))
    counts = np.bincount([walk.sector(seed, 0) for seed in range(4000)])
    expected = 4000 * np.array(walk.chances)
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_a_small_cluster_waits_for_its_signal_to_return_and_a_large_one_does_not():
    small, large = (defaults.first_stage(aimed(lattice=chain(sites), solver={"tolerance": 1e-3})) for sites in (24, 32))
    assert small.shortest == pytest.approx(math.log(10) / 0.1) and large.shortest == 0
    assert small.longest == large.longest > math.log(1 / 1e-3) / 0.1


def test_with_little_memory_the_sketch_is_smaller_and_the_job_is_not_refused():
    job = aimed(lattice=chain(20, periodic=False), spectrum={"eta": 0.05}, sampling={"sectors": False})
    plenty = planned(job).plan
    vectors = 4 << 20
    tight, lean = (planned(job, budget.PROGRAM_BYTES + room).plan for room in (25 * vectors, 17 * vectors))
    assert plenty.settings.sketch > tight.settings.sketch > 0 and tight.stages == plenty.stages
    assert lean.settings.sketch > 0


def test_the_purity_is_that_of_the_levels():
    levels = np.linalg.eigvalsh(dense.random_chain(5, 3)[1])
    weights = np.exp(-2.0 * levels) / np.exp(-2.0 * levels).sum()
    density = Quadrature(levels, np.full(32, 1 / 32), True)
    assert Populations.of(density, 32).purity(2.0) == pytest.approx(weights @ weights)
    assert guesses.excited_share(density, 2.0) == pytest.approx(1 - weights[0])


@pytest.mark.parametrize(("variance", "samples"), [(1e-6, 2), (0.0085, 10), (1.0, 16)])
def test_the_first_round_is_larger_where_fewer_states_matter(variance, samples):
    assert defaults.first_round(variance, 0.03) == samples


def test_check_takes_no_vector_of_a_large_cluster():
    forecast = ftkw.check(
        aimed(0.02, [0.5], lattice={"kind": "honeycomb", "sites": 32}, model={"phi": 90}).given.model_dump(
            exclude_unset=True
        )
        | {"solver": {"memory": "16GB"}}
    )
    assert forecast["extrapolated"] and forecast["resolved"]["sampling"]["samples"] == 2
    assert 3 * 8 * 2**32 / 64 < forecast["memory_bytes"] < 6e9
