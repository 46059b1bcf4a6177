"""Whole runs that are asked for an error, against `exact`, which other tests hold to Lehmann sums."""

from dataclasses import replace

import numpy as np
import pytest

import ftkw
from ftkw.method.settings import Aim
from ftkw.running.verdict import judge
from tests.support import chain


def job(sites, model, temperatures, error, q, low=-3, **solver):
    spectrum = {"q": [q], "components": ["zz"], "omega": {"min": low, "max": 4, "step": 0.125}, "eta": 0.25}
    sampling = {"temperatures": temperatures, "error": error}
    return {"lattice": chain(sites), "model": model, "sampling": sampling, "spectrum": spectrum, "solver": solver}


WARM = job(10, {"J": 1}, [1.5, 4], 0.08, 0.5)
POLARISED = {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": [-1, -0.5, -0.2]}], "field": [0, 0, 1]}


def true_errors(source, path, temperatures):
    with ftkw.load(path) as result:
        spectra = result.spectra(temperatures)
    exact = ftkw.exact(source).spectra(temperatures, "zz").S
    return np.linalg.norm(spectra.S - exact, axis=-1) / np.linalg.norm(exact, axis=-1)


def test_a_run_meets_its_aim_at_every_base_temperature_and_forecasts_a_smaller_one():
    path = ftkw.run(WARM, "warm.h5", progress=False)
    verdict, finer = judge(path, Aim(0.08, (1.5, 4))), judge(path, Aim(0.04, (1.5,)))
    assert verdict.is_met and true_errors(WARM, path, [1.5, 4]).max() <= verdict.bound <= 0.08
    assert "the worst" in verdict.text and verdict.stage is None
    assert not finer.is_met and finer.needed > verdict.needed and f"sampling.samples={finer.needed}" in finer.text
    beyond = judge(path, Aim(0.001, (1.5,)))
    assert beyond.needed is None and "solver.tolerance" in beyond.text


@pytest.mark.filterwarnings("ignore:the frequencies from")
@pytest.mark.parametrize("exact_states", [0, 1])
def test_the_ripple_of_an_elastic_line_outside_the_window_is_in_the_stated_error_and_the_bars(exact_states):
    source = job(6, POLARISED, [0.1], 0.03, "Gamma", low=1, exact_states=exact_states)
    path = ftkw.run(source, "elastic.h5", progress=False)
    verdict, true = judge(path, Aim(0.03, (0.1,))), true_errors(source, path, [0.1]).max()
    assert verdict.is_met and true <= verdict.bound and verdict.error < 2 * true
    with ftkw.load(path) as result:
        for method, options in (("spectra", {}), ("susceptibility", {}), ("spectra", {"resolution": 0.6})):
            spectra, exact = (getattr(each, method)(0.1, "zz", **options) for each in (result, ftkw.exact(source)))
            assert np.mean(np.abs(spectra.S - exact.S) <= 2 * spectra.error) > 0.9


def test_two_samples_of_a_few_states_do_not_meet_an_aim_however_well_they_agree():
    source = job(8, {"J": 1}, [0.02], 0.1, 0.5, exact_states=0)
    with pytest.warns(UserWarning, match="more samples"):
        path = ftkw.run(source, "cold.h5", overrides={"sampling.samples": 2}, progress=False)
    verdict = judge(path, Aim(0.1, (0.02,)))
    assert not verdict.is_met and verdict.needed == 8


def test_later_samples_are_shortened_and_a_smaller_aim_makes_them_long_again():
    source = job(4, {"spin": 1, "J": 1, "field": [0, 0, 1]}, [0.1], 0.1, 0.5, tolerance=0.005, exact_states=0)
    source["spectrum"] |= {"eta": 0.5, "omega": {"min": -4, "max": 8, "step": 0.25}}
    path = ftkw.run(source, "staged.h5", progress=False)
    with ftkw.load(path) as result:
        (first, shortened), samples = result.header.stages, len(result.header.samples)
    assert shortened.shortest == shortened.longest < first.longest and 0 < shortened.cut <= 0.4 * 0.1
    verdict = judge(path, Aim(0.1, (0.1,)))
    assert verdict.error >= 0.999 * shortened.cut * (1 - shortened.first / samples)
    assert true_errors(source, path, [0.1]).max() <= verdict.bound
    assert judge(path, Aim(1.5 * shortened.cut, (0.1,))).stage == replace(first, first=samples)
