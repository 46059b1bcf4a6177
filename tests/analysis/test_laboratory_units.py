"""Kelvin, tesla, moles and powders, against the textbook formulas."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import ftkw
from ftkw.api import figures
from tests import dense
from tests.method.complete_basis import run_on_a_complete_basis
from tests.support import ROOT, assert_within_errors, chain, columns, write_input

R, MU_B = constants.R, constants.value("Bohr magneton in K/T")
MEV = constants.e / 1000 / constants.k  # in kelvin
CURIE = constants.N_A * (1e3 * constants.value("Bohr magneton")) ** 2 / (1e7 * constants.k)  # cm^3 K / mol
LAB = {"energy": "K", "field": "T"}
FREE = {"lattice": chain(3), "units": LAB, "model": {"J": 0, "field": [0, 3, 4], "field_strength": 0}}
SKEWED = {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": [[9, 2, 0], [2, 5, 1], [0, 1, -7]]}]}


def exact(job, temperatures, direction=None, per=None, **model):
    averages = ftkw.exact(job, overrides={"model": model}, threads=1)
    return averages.thermodynamics(temperatures, direction, per=per)


def test_free_spins_give_the_curie_constant_and_r_ln_2():
    found = exact(FREE, [2, "15K", 300], per="mole")
    assert found["susceptibility"] * found["T"] == pytest.approx(0.37515, rel=2e-5)
    assert found["entropy"] == pytest.approx(R * np.log(2), rel=1e-9)
    assert (found.units["susceptibility"], found.units["entropy"]) == ("cm^3/mol", "J/(mol K)")


def test_a_mole_counts_sites_whatever_their_spin():
    found = exact(FREE, 10, "powder", "mole", spin=1)
    assert found["susceptibility"] * 10 == pytest.approx(CURIE * 4 * 2 / 3, rel=1e-4)
    assert found["entropy"] == pytest.approx(R * np.log(3), rel=1e-9)
    x = 2 * MU_B * 5 / 4
    moment = exact(FREE, 4, per="site", spin=1, field_strength=5)["magnetisation"]
    assert moment == pytest.approx(4 * np.sinh(x) / (1 + 2 * np.cosh(x)), rel=1e-4)


@pytest.mark.parametrize("strength", [-3, 0, 0.5, 9])
def test_free_spins_follow_the_brillouin_curve_through_zero_field(strength):
    found, x = exact(FREE, 2, per="mole", field_strength=strength), MU_B * strength / 2
    assert found["magnetisation"] == pytest.approx(np.tanh(x), abs=1e-5)
    assert found["energy"] == pytest.approx(-2 * R * x * np.tanh(x), abs=1e-6)
    assert found["heat_capacity"] == pytest.approx(R * (x / np.cosh(x)) ** 2, abs=1e-6)
    assert found.about["direction"] == "[0 0.6 0.8] in spin axes"


def test_the_dimer_of_the_manual_follows_bleaney_and_bowers(cli):
    page = (ROOT / "docs/measurements.md").read_text()
    Path("dimer.toml").write_text(re.findall(r"```toml\n(.*?)```", page, re.DOTALL)[0])
    for line in re.findall(r"^ftkw (.* dimer\..*)", page, re.MULTILINE):
        cli(*shlex.split(line))
    for name, g_squared in (("dimer.csv", 2.3**2), ("powder.csv", (2 * 2.05**2 + 2.3**2) / 3)):
        found = columns(Path(name).read_text())
        t = np.geomspace(2, 300, 60)
        assert found["susceptibility"] == pytest.approx(CURIE * g_squared / t / (3 + np.exp(20 / t)), rel=1e-4)


@settings(max_examples=5)
@given(st.floats(2, 30), st.floats(-9, 9), st.floats(3, 40))
def test_one_model_in_mev_in_kelvin_and_without_units_gives_one_result(coupling, tesla, kelvin):
    def tables(units, scale, field, temperature):
        """`scale` is the energy unit in kelvin."""
        spectrum = {"q": ["X"], "eta": 2 / scale, "omega": {"min": 0, "max": 40 / scale, "step": 4 / scale}}
        model = {"J": coupling / scale, "field": [1, 2, 2], "field_strength": field}
        averages = ftkw.exact({"lattice": chain(4), "units": units, "model": model, "spectrum": spectrum}, threads=1)
        table, moment = averages.thermodynamics(temperature, per="site"), 1 if units else 2
        found = [table["energy"] * scale, table["heat_capacity"], table["entropy"], table["magnetisation"] * moment]
        found.append(table["susceptibility"] * (1 if units else 4 * MU_B / scale))
        if units:
            found += [averages.thermodynamics(temperature, per="mole")[name] for name in ("energy", "susceptibility")]
        return np.concatenate([averages.spectra(temperature).S.ravel() / scale, *found])

    tesla = round(tesla, 6)
    in_kelvin = tables(LAB, 1, tesla, kelvin)
    in_mev = tables({"energy": "meV", "temperature": "K", "field": "T"}, MEV, tesla, kelvin)
    plain = tables({}, coupling, 2 * MU_B * tesla / coupling, kelvin / coupling)
    assert in_mev == pytest.approx(in_kelvin, rel=1e-5, abs=1e-8)
    assert plain == pytest.approx(in_kelvin[:-2], rel=1e-5, abs=1e-8)


def test_a_strength_and_a_vector_give_one_model():
    job = {"lattice": chain(4), "units": LAB, "model": SKEWED}
    vector, strength = exact(job, 5, field=[0, 6, 8]), exact(job, 5, field=[0, 0.3, 0.4], field_strength=10)
    assert vector.about == strength.about
    for name, column in vector.columns.items():
        assert strength[name] == pytest.approx(column, rel=1e-7)
    assert "field_strength" not in ftkw.exact(job).input["model"]


@pytest.mark.parametrize("sectors", [False, True])
def test_a_powder_has_a_third_of_the_trace_of_the_susceptibility(sectors):
    n, t, g = 6, 12.0, np.array([[2.0, 0.3, 0], [0, 2.2, 0], [0.1, 0, 1.5]])
    matrix = SKEWED["bonds"][0]["exchange"]
    levels, vectors, p = dense.thermal_state(sum(dense.exchange(n, i, (i + 1) % n, matrix) for i in range(n)), t)
    gaps = levels[:, None] - levels
    kubo = np.divide(p - p[:, None], gaps, out=np.tile(p / t, (len(p), 1)), where=np.abs(gaps) > 1e-9)
    trace = sum((np.abs(vectors.conj().T @ dense.along(n, row) @ vectors) ** 2 * kubo).sum() for row in g)
    job = {"lattice": chain(n), "units": LAB, "model": SKEWED | {"g": g}}
    assert exact(job, t, "powder", "mole")["susceptibility"] == pytest.approx(CURIE * trace / 3 / n, rel=1e-4)
    found = ftkw.thermo(
        job | {"sampling": {"samples": 96, "sectors": sectors and 2}}, t, "Powder", per="mole", threads=1
    )
    assert_within_errors(found["susceptibility"], found["susceptibility_error"], CURIE * trace / 3 / n)
    assert found["susceptibility_error"] < 0.03 * found["susceptibility"]
    assert found["magnetisation"] == found["magnetisation_error"] == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_result_files_and_figures_take_kelvin_and_per(cli):
    name = write_input(
        lattice=chain(4),
        model={"J": 1},
        units={"energy": "kelvin"},
        sampling={"temperatures": [2]},
        spectrum={"eta": 0.5},
    )
    run_on_a_complete_basis(name)
    total, molar = (cli("reweight", "job.h5", "--thermo", "-T", "1K:3K:3,4 K", *per) for per in ([], ["--per", "mole"]))
    levels, _, p = dense.thermal_state(sum(dense.exchange(4, i, (i + 1) % 4, np.eye(3)) for i in range(4)), 1)
    assert molar["energy"][0] == pytest.approx(R * (p @ levels) / 4)
    assert molar["T"] == pytest.approx([1, 3**0.5, 3, 4])
    assert molar["heat_capacity_error"] == pytest.approx(total["heat_capacity_error"] * R / 4)
    assert (molar["z2_over_z_squared"] == total["z2_over_z_squared"]).all()
    cli("reweight", "job.h5", "--thermo", "-T", "1,2", "-o", "total.csv")
    for file, temperatures in (("job.h5", [1.0, 2.0]), ("total.csv", None)):
        axes = figures.thermo([Path(file)], temperatures, per="mole").axes[0]
        assert "J/mol" in axes.get_ylabel() and axes.lines[0].get_ydata()[0] == pytest.approx(molar["energy"][0])
    cli("thermo", name, "-T", "1,2", "--per", "site", "-o", "site.csv")
    assert "per site already" in cli("plot", "thermo", "site.csv", "--per", "mole", status=2).err
    assert "one --per" in cli("plot", "thermo", "site.csv", "total.csv", status=2).err
    cli("reweight", "job.h5", "--thermo", "-T", "1,2", "--no-about", "-o", "bare.csv")
    assert "number of sites" in cli("plot", "thermo", "bare.csv", "--per", "site", status=2).err


@pytest.mark.parametrize(
    ("wrong", "said", "remedy"),
    [
        ("--thermo -T 1,15K", "-T 15K: these temperatures are in the unit of the couplings", "--set units.energy=K"),
        ("-T 0K --set units.energy=meV", "in meV, not in kelvin", "--set units.temperature=K"),
        ("--static -T 11.6045K:20:2 --set units.energy=meV", "Give -T 0.999998", "--set units.temperature=K"),
        ("--thermo -T 1 --per mole", "needs physical units", "--set units.energy=K"),
        ("--thermo -T 1 --per mole --direction z --set units.energy=K", "in tesla", "--set units.field=T"),
        ("-T 1 --per site", "--per belongs to --thermo", "--thermo"),
        ("--thermo -T 1 --set model.field_strength=2", "needs a direction", "--set model.field=[0,0,1]"),
        ("--thermo -T 1 --with chi_T", "no magnetic columns", "--direction z"),
    ],
)
def test_refusals_give_a_remedy_that_works(cli, wrong, said, remedy):
    name = write_input(lattice=chain(4), model={"J": 1})
    assert said in cli("exact", name, *wrong.split(), status=2).err
    cli("exact", name, *wrong.split(), *remedy.split())


def test_kelvin_is_refused_wherever_a_temperature_is_read(cli):
    name = write_input(lattice=chain(4), model={"J": 1})
    cli("run", name)
    cli("exact", name, "-T", "1", "-o", "table.csv")
    for command in ("thermo job.toml", "reweight job.h5", "reweight job.h5 --thermo", "fit table.csv", "fit job.h5"):
        assert "not in kelvin" in cli(*command.split(), "-T", "1K", status=2).err
    with pytest.raises(ftkw.InputError, match="not in kelvin"):
        ftkw.thermo(name, "1K")
    with pytest.raises(ftkw.InputError, match='give "site" or "mole"'):
        ftkw.thermo(name, 1, per="mol")
