"""`thermo` with `sampling.error` adds samples until the heat capacity and the susceptibility meet it."""

import re

import numpy as np
import pytest

import ftkw
from ftkw.api.reporting import reporting_to
from ftkw.input import limits
from ftkw.running import thermo, thermo_rounds
from ftkw.running.report import Report
from ftkw.running.thermo_samples import ThermoSamples
from tests import dense
from tests.support import chain

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
WARM = [0.7, 1.5, 4, np.inf]


def ring(sites=8, **sampling):
    """Without exact states, which would leave so few spins next to nothing to sample."""
    return {"lattice": chain(sites), "model": {"J": 1}, "sampling": sampling, "solver": {"exact_states": 0}}


def samples_of(table):
    return int(re.search(r"with (\d+) samples", table.about["sampling error"])[1])


def assert_same_columns(first, second):
    assert list(first.columns) == list(second.columns)
    for name in first.columns:
        np.testing.assert_array_equal(first[name], second[name])


class Recorder(Report):
    def __init__(self):
        self.notes, self.warnings, self.updates = [], [], []
        self.note, self.warn = self.notes.append, self.warnings.append

    def progress(self, fraction, text, earlier=0.0):
        self.updates.append((fraction, text))


def recorded(*arguments, **options):
    with reporting_to(report := Recorder()):
        return ftkw.thermo(*arguments, **options), report


@pytest.mark.parametrize("sectors", [False, True])
def test_both_columns_meet_the_aim_against_kronecker_products(sectors):
    temperatures, aim = np.geomspace(0.4, 8, 7), 0.08
    hamiltonian = sum(dense.exchange(8, i, (i + 1) % 8, np.eye(3)) for i in range(8))
    moment = dense.along(8, [0, 0, 1])
    levels, vectors = np.linalg.eigh(hamiltonian)
    weights = np.exp(-np.outer(1 / temperatures, levels - levels[0]))
    weights /= weights.sum(axis=1, keepdims=True)
    expected = {
        "heat_capacity": (weights @ levels**2 - (weights @ levels) ** 2) / temperatures**2,
        "susceptibility": weights @ np.sum(abs(moment @ vectors) ** 2, axis=0) / temperatures,
    }
    table = ftkw.thermo(ring(error=aim, sectors=sectors), temperatures, "z", threads=1)
    for name, values in expected.items():
        assert np.all(abs(table[name] - values) <= aim * np.maximum(values, values.max() / 10))
    worst = max(np.max(table[f"{name}_error"] / np.maximum(v, v.max() / 10)) for name, v in expected.items())
    assert aim / 6 < worst < aim / 1.9  # the limit lies two to four error bars out, and a round at most doubles


@pytest.mark.parametrize(("sectors", "direction"), [(False, None), (True, "powder")])
def test_the_table_is_that_of_the_same_samples_on_other_threads(sectors, direction):
    def table_of(threads, **sampling):
        job = ring(6, sectors=sectors, **sampling) | {"model": {"J": 1, "terms": ["0.2 * Sz[0@0] * Sz[0@1]"]}}
        return ftkw.thermo(job, WARM, direction, threads=threads)

    table = table_of(2, error=0.3)
    assert samples_of(table) > thermo_rounds.FIRST_SAMPLES
    assert_same_columns(table, table_of(1, error=0.3))
    assert_same_columns(table, table_of(1, samples=samples_of(table)))


def test_samples_fix_the_number_whatever_the_aim():
    assert_same_columns(ftkw.thermo(ring(error=1e-4, samples=9), [4]), ftkw.thermo(ring(samples=9), [4]))


def test_the_last_note_names_the_keys_that_repeat_chosen_sectors(monkeypatch):
    monkeypatch.setattr(thermo, "_FEWEST_STATES", 64)
    table, report = recorded(ring(error=0.2), WARM)
    samples, sectors = map(int, re.search(r"samples = (\d+) and sectors = (\d+)", report.notes[-1]).groups())
    assert sectors == 256 // 64
    assert_same_columns(table, ftkw.thermo(ring(samples=samples, sectors=sectors), WARM))


def test_a_value_below_a_tenth_of_the_largest_is_judged_against_that_tenth():
    """In the dimer's gap C = 3 exp(-1/T) / T^2 is the ratio of two random weights, with a noise of 160% a sample."""
    source = ring(error=0.2) | {"lattice": chain(2, periodic=False)}
    table = ftkw.thermo(source, [0.05, 2])
    alone = ftkw.thermo(source | {"sampling": {"error": 0.1}}, [0.05])
    assert samples_of(table) < 300 < samples_of(alone)
    assert alone["heat_capacity"][0] == pytest.approx(3 * np.exp(-20) * 400, rel=0.1)


def test_where_one_state_matters_the_samples_are_enough_for_the_entropy():
    """The heat capacity at T = 0.02 is 0 with any samples, but ln Z has the noise of one random weight."""
    table = ftkw.thermo(ring(6, error=0.5), [0.02, 4])
    assert samples_of(table) >= 150 and abs(table["entropy"][0]) < 0.3


def test_sectors_that_differ_are_all_run_and_like_ones_are_not():
    cold, report = recorded(ring(12, error=0.5, sectors=True), [0.6])
    sectors = int(re.search(r"(\d+) samples visit them all", report.notes[1])[1])
    assert samples_of(ftkw.thermo(ring(12, error=0.5, sectors=True), [5])) < sectors <= samples_of(cold)


def test_progress_shows_the_error_so_far(monkeypatch):
    monkeypatch.setattr(thermo_rounds, "_SECONDS_BETWEEN_UPDATES", 0)
    table, report = recorded(ring(error=0.1), WARM, threads=2)
    assert len(report.updates) == samples_of(table) and all(0 < share <= 1 for share, _ in report.updates)
    assert re.fullmatch(r"\d+ of about \d+ samples, error [\d.]+% \(aim 10%\)", report.updates[-1][1])


def test_a_hopeless_aim_ends_early_with_the_table_so_far():
    with pytest.warns(UserWarning, match=r"misses sampling.error = 0.0001.*at most 100,000.*exact IN.toml"):
        table = ftkw.thermo(ring(6, error=1e-4), WARM)
    assert samples_of(table) == 256 and "too few" in table.about["sampling error"]


def test_a_long_way_is_reported_once_and_ends_at_the_limit(monkeypatch):
    monkeypatch.setattr(thermo_rounds, "_LONG_SECONDS", 0)
    monkeypatch.setattr(limits, "SAMPLES", 100)
    table, report = recorded(ring(error=0.01), WARM)
    early, last = report.warnings
    assert re.search(r"far off: after 16 samples .* needs about [\d,]+ samples, or \d+ \w+ more", early)
    assert "at most 100 samples" in last and samples_of(table) == 100


def test_a_column_that_rounding_hides_is_not_said_to_meet_the_aim():
    with pytest.warns(UserWarning, match="at T = 0.005 the heat capacity is so small that rounding hides it"):
        table = ftkw.thermo(ring(4, error=0.01), [0.005])
    assert samples_of(table) < 500 and table["energy"][0] == pytest.approx(-2)


def test_an_interrupt_leaves_the_last_round_but_ends_a_sweep(monkeypatch):
    extend = ThermoSamples.extend

    def interrupted(samples, count, *others):
        if count > 40:
            raise KeyboardInterrupt
        extend(samples, count, *others)

    monkeypatch.setattr(ThermoSamples, "extend", interrupted)
    with pytest.warns(UserWarning, match="misses sampling.error = 0.01, since it was interrupted"):
        table = ftkw.thermo(ring(error=0.01), WARM)
    assert_same_columns(table, ftkw.thermo(ring(samples=32), WARM))
    with pytest.raises(KeyboardInterrupt):
        ftkw.thermo(ring(error=0.01), WARM, sweep="model.J=1,2", threads=1)


def test_each_job_of_a_sweep_goes_on_to_its_own_aim():
    swept = ftkw.thermo(ring(error=0.2), [1, 2], sweep="model.J=0.5,1,2", threads=2)
    counts = []
    for coupling in (0.5, 1, 2):
        alone = ftkw.thermo(ring(error=0.2), [1, 2], overrides={"model.J": coupling})
        np.testing.assert_array_equal(swept["heat_capacity"][swept["model.J"] == coupling], alone["heat_capacity"])
        counts.append(samples_of(alone))
    assert counts[0] < counts[2]
