"""`--sweep` and `--by`."""

import json
import os
import re
import signal
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ftkw
from ftkw.analysis.tables.stacking import setting
from ftkw.api import figures, fits
from ftkw.blocks.full import FullBlock
from ftkw.input.job import Job
from ftkw.input.sweep import parse_sweep
from ftkw.input.tables.reading import read_table
from ftkw.running import run
from tests.support import assert_same_shells, chain, columns, finish, start, wait_for_checkpoint, write_input

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SPECTRUM = {"q": [0.5], "eta": 1.0, "omega": {"min": -3, "max": 3, "step": 0.25}}
SWEEP = ("--sweep", "model.J2=-0.2:0.2:3")
FILES = ["job.model.J2=-0.2.h5", "job.model.J2=0.h5", "job.model.J2=0.2.h5"]


def small_input(**sections):
    return write_input(**{"lattice": chain(5), "model": {"J": 1}, "spectrum": SPECTRUM} | sections)


def written():
    return sorted(path.name for path in Path().glob("*.h5*"))


@given(st.integers(-99, 99), st.integers(1, 30), st.integers(2, 40))
def test_a_range_meets_round_values_and_its_names_give_them_back(first, step, count):
    key, values = parse_sweep(f"model.J={first / 10}:{(first + step * (count - 1)) / 10}:{count}")
    assert values == [(first + step * k) / 10 for k in range(count)]
    assert [float(setting(key, value).partition("=")[2]) for value in values] == values


def test_each_file_is_that_of_the_single_job(cli):
    cli("run", small_input(), *SWEEP, "--threads", 2)
    assert written() == sorted(FILES)
    stacked = cli("reweight", *sorted(FILES), "--by", "model.J2", "-T", 0.5)
    assert stacked.out.startswith("model.J2,T,q,omega,S,error\n")
    for name, value in zip(FILES, (-0.2, 0, 0.2), strict=True):
        cli("run", "job.toml", "--set", f"model.J2={value}", "-o", "single.h5", "--force")
        assert_same_shells(name, "single.h5")
        assert (stacked["S"][stacked["model.J2"] == value] == cli("reweight", "single.h5", "-T", 0.5)["S"]).all()
    assert cli("run", "job.toml", *SWEEP, "--threads", 2).err.count("nothing to do") == 3


@pytest.mark.parametrize(
    ("command", "sweep", "message"),
    [
        ("run", "spectrum.eta=0.5,-1", "--sweep spectrum.eta=-1: spectrum.eta = -1"),
        ("run", "spectrum.eta=0.5,1e-7", "shells, over the limit"),
        ("run", "lattice.sites=4,40", "--sweep lattice.sites=40: lattice: 40 sites need"),
        ("exact", "lattice.sites=4,30", "--sweep lattice.sites=30: lattice: 30 sites leave"),
        ("thermo", "lattice.sites=4,40", "--sweep lattice.sites=40: lattice: 40 sites need"),
        ("check", "sampling.samples=1:2:3", "give a whole number"),
        ("run", "model.JJ2=1,2", "did you mean J2?"),
        ("run", "model.field[2]=1,2", "no list field"),
        ("run", "sampling.temperatures[1]=1,2", "has 1 entries"),
        ("run", "model.J=0,5,0,7", "0 is given twice"),
        *(("run", text, "Examples:") for text in ("J=1", "model.J", "model.J=1:2", "model.J=1:2:1", "model.J=1,x")),
    ],
)
def test_one_bad_value_is_found_before_any_work(cli, command, sweep, message):
    temperatures = ["-T", 1] * (command in ("exact", "thermo"))
    refusal = cli(command, small_input(), "--sweep", sweep, *temperatures, status=2)
    assert message in refusal.err and refusal.err.count("\n") == 1 and not refusal.out and not written()


def test_the_file_of_another_job_is_found_before_any_work(cli):
    cli("run", small_input(), "-o", FILES[2])
    assert "holds another job" in cli("run", "job.toml", *SWEEP, status=2).err and written() == FILES[2:]
    cli("run", "job.toml", *SWEEP, "--force")
    assert list(ftkw.load(FILES, by="model.J2")) == [-0.2, 0, 0.2]


def test_a_failed_job_does_not_hold_up_the_others(cli):
    arguments = ("run", small_input(), "--sweep", "solver.max_steps=500,1,400,300", "--threads", 2)
    assert "3 of 4 jobs are finished, and those with solver.max_steps = 1 have" in cli(*arguments, status=1).err


def test_the_death_of_a_worker_is_reported(cli, monkeypatch):
    parent, solve = os.getpid(), run.solve_sample
    monkeypatch.setattr(run, "solve_sample", lambda *given: solve(*given) if os.getpid() == parent else os._exit(9))
    assert "has died" in cli("run", small_input(), *SWEEP, "--threads", 2, status=1).err
    monkeypatch.setattr(run, "solve_sample", solve)
    assert "finished 3 job(s)" in cli("run", "job.toml", *SWEEP, "--threads", 2).err and written() == sorted(FILES)


def test_a_stopped_sweep_resumes(cli):
    arguments = ("run", small_input(), "--sweep", "sampling.samples=1,12,13,2", "--threads", 2)
    process = start(*arguments)
    wait_for_checkpoint(process, "job.sampling.samples=12.h5", 3000)
    process.send_signal(signal.SIGTERM)
    assert "of 4 jobs are finished; the same command resumes" in finish(process, 75).err
    assert "resuming job.sampling.samples=12.h5" in cli(*arguments).err
    cli("run", "job.toml", "--set", "sampling.samples=12")
    assert_same_shells("job.h5", "job.sampling.samples=12.h5")


def test_parts_and_ranks_write_the_same_files(cli):
    Path("parts").mkdir()
    cli("run", small_input(), *SWEEP, "--part", "2/2", "-o", "parts")
    assert [path.name for path in Path("parts").iterdir()] == FILES[1:2]
    cli("run", "job.toml", *SWEEP, "--part", "1/2", "-o", "parts")
    assert "is empty" in cli("run", "job.toml", *SWEEP, "--part", "4/4").err
    finish(start("run", "job.toml", *SWEEP, "--mpi", launcher=[Path(sys.executable).with_name("mpiexec"), "-n", "2"]))
    for name in FILES:
        assert_same_shells(name, Path("parts", name))


@pytest.mark.parametrize("sweep", ["model.field[0]=-0.3:0.3:3", "model.K=-0.7:0.7:3"])
def test_a_sweep_through_zero_asks_for_one_tailored_kernel(monkeypatch, sweep):
    """At K = 0 no string vanishes, but xx and yy then cancel on aligned spins. The general kernel stands in here."""
    asked, operator = {}, FullBlock.operator

    def spy(block, terms, often=False):
        if often:
            asked[tuple(terms.terms.items())] = frozenset(terms.terms)
        return operator(block, terms)

    monkeypatch.setattr(FullBlock, "operator", spy)
    model = {"J": 1, "K": 0.4, "field": [0, 0, 0]}
    ftkw.run(write_input(model=model, sampling={"samples": 1}, spectrum={"eta": 2}), sweep=sweep, threads=1)
    assert len(asked) == 2 and len(set(asked.values())) == 1


@pytest.mark.parametrize("command", [("exact", "--thermo"), ("thermo",)])
def test_free_spins_follow_tanh_through_zero_field(cli, command):
    name = write_input(lattice=chain(4), model={"J": 0, "field": [0, 0, 0]}, sampling={"samples": 20})
    found = cli(*command, name, "--sweep", "model.field[2]=-2:2:5", "-T", "1,2", "--threads", 2)
    field, temperature = found["model.field[2]"], found["T"]
    assert field.tolist() == [-2, -2, -1, -1, 0, 0, 1, 1, 2, 2]
    deviation = found["magnetisation"] - 4 * np.tanh(field / temperature / 2) / 2
    assert (abs(deviation) < 1e-4 + 4 * found["magnetisation_error"]).all()


def test_python_gives_a_dataset_over_the_key():
    """A dimer's ground state has one line, at omega = J."""
    dimer = {"lattice": chain(2, periodic=False), "model": {}, "sampling": {"temperatures": [0]}}
    dimer["spectrum"] = SPECTRUM | {"components": ["zz"], "eta": 0.1}
    for function in (ftkw.exact, ftkw.compute):
        sweep = function(dimer, sweep={"model.J": np.array([1, 1.5, 2])})
        lines = sweep.spectra(0).to_xarray()["S"].sel(T=0, q="0.5").idxmax("omega")
        assert lines["model.J"].values.tolist() == lines.values.tolist() == [1, 1.5, 2]
        assert sweep[1.5].input["model"]["J"] == 1.5 and not list(Path().iterdir())
    ragged = ftkw.exact(dimer, overrides={"model.J": 1}, sweep="spectrum.omega.step=1,2").spectra(0)
    assert ragged.to_xarray()["S"].sizes == {"row": 7 + 4}


def test_check_adds_the_jobs_up(cli):
    found = json.loads(cli("check", small_input(), "--sweep", "lattice.sites=4,6", "--json").out)
    assert [job["sites"] for job in found["jobs"]] == found["values"] == [4, 6]
    assert found["file_bytes"] == sum(job["file_bytes"] for job in found["jobs"])


def test_by_pools_seeds_and_refuses_other_models(cli):
    cli("run", small_input(), "--sweep", "model.J2=0.1,0.2")
    cli("run", small_input(model={"J": 1.0, "J2": "1/10"}, sampling={"seed": 5}), "-o", "seed.h5")
    cli("run", small_input(), "-o", "plain.h5")
    sweep = ftkw.load(written(), by="model.j2")
    assert list(sweep) == [0, 0.1, 0.2] and "4 complete sample(s)" in repr(sweep[0.1])
    cli("run", small_input(model={"J": 2}), "-o", "other.h5")
    for key, message in (("model.J2", "model.J is 2.0, not 1.0"), ("model.phi", "no such key"), ("model", "no number")):
        assert message in cli("reweight", *written(), "--by", key, "-T", 0.5, status=2).err


def test_an_entry_of_a_list_is_set_in_either_spelling():
    text = Path(small_input(model={"field": [1, 2, 3], "bonds": [{"from": 0, "to": 0, "offset": 1, "dm": [0, 0, 1]}]}))
    model = Job.read(text, ["model.field[1]=5", "model.bonds.0.dm[2]=7"]).given.model
    assert model.field == [1, 5, 3] and model.bonds[0].dm == [0, 0, 7]


def test_figures_and_fits_follow_the_key(cli, drawn):
    name = small_input(model={"J": 1, "field": [0, 0, 0]}, units={"energy": "meV", "field": "T"})
    key = "model.field[2]"
    files = ftkw.run(name, sweep=f"{key}=0,4,8")
    cli("reweight", *files, "--by", key, "-T", 0.5, "-o", "spectra.csv")
    assert read_table(Path("spectra.csv"), ["T"]).units[key] == "T"
    choices = {"temperatures": None, "component": None, "chi": False, "limits": None}
    values = columns(Path("spectra.csv").read_text())["S"].reshape(3, -1)
    for given_files, by in ((files, key), ([Path("spectra.csv")], None)):
        axes = figures.temperature_map(given_files, (), by, **choices).axes[0]
        assert axes.get_ylabel() == f"{key} (T)" and axes.get_ylim() == (-2, 10)
        np.testing.assert_allclose([mesh.get_array()[0] for mesh in axes.collections], values, rtol=1e-10)
        with mock.patch.object(fits, "fit_peak", return_value=mock.Mock(values=[1.0] * 6, errors=[0.0] * 6)) as fitted:
            assert fits.fit(given_files, None, None, None, (-1, 3), by)[key].tolist() == [0, 4, 8]
        np.testing.assert_allclose([call.args[1].value for call in fitted.call_args_list], values, rtol=1e-10)
    for temperatures, label, curves in (([1, 2], key, 2), ([1, 2, 3, 4], "$T$", 3)):
        axes = figures.thermo(files, temperatures, columns=["entropy"], by=key).axes[0]
        assert axes.get_xlabel().startswith(label) and len(axes.lines) == curves
    wrote = re.findall("wrote (.*)", cli("plot", "distribution", *files[:2], "--by", key).err)
    assert wrote == [f"job-distribution.{key}={value}.png" for value in (0, 4)]


def test_the_table_of_a_swept_path_gives_a_figure_for_each_value(cli, drawn):
    cli("exact", small_input(), "--sweep", "model.J=1,2", "-T", 1, "--path", "Gamma X", "--points", 3, "-o", "cut.csv")
    assert re.findall("wrote (.*)", cli("plot", "path", "cut.csv").err) == [f"cut-path.model.J={j}.png" for j in (1, 2)]
    table = columns(Path("cut.csv").read_text())
    for j, figure in zip((1, 2), drawn, strict=True):
        assert f"model.J={j}" in figure.get_suptitle()
        np.testing.assert_array_equal(
            figure.axes[0].collections[0].get_array().T.ravel(), table["S"][table["model.J"] == j]
        )
    assert "model.J=1: cut.csv is a table" in cli("plot", "path", "cut.csv", "-T", 2, status=2).err
