"""What a refusal advises is not refused in turn."""

import re
from pathlib import Path

import pytest

from tests.support import chain, write_input


@pytest.mark.parametrize(
    "more", [{}, {"solver": {"precision": "single"}}, {"units": {"energy": "meV", "temperature": "K"}}]
)
def test_thermo_at_zero_without_exact_states_names_a_temperature_that_gives_the_ground_state(cli, more):
    name = write_input(lattice=chain(4), model={"J": 1}, **more)
    advice = cli("thermo", name, "-T", "0", "--set", "solver.exact_states=0", status=2).err
    assert "exact IN.toml --thermo" in advice
    ring = pytest.approx([-2], abs=1e-4)  # four Heisenberg spins
    assert cli("thermo", name, "-T", re.search(r"like -T (\S+);", advice)[1])["energy"] == ring
    assert cli("thermo", name, "-T", "0")["energy"] == ring
    assert cli("exact", name, "--thermo", "-T", "0")["energy"] == ring


def test_advice_on_a_chain(cli, drawn):
    cli("run", write_input(lattice=chain(4), model={"J": 1}, spectrum={"q": "all", "eta": 0.5}))
    advice = cli("plot", "slices", "job.h5", "--omega", "1", status=2).err
    assert "plot spectra" in advice and '"all"' not in advice
    cli("plot", "spectra", "job.h5")
    advice = cli("reweight", "job.h5", "--thermo", "-T", "0", status=2).err
    assert "ftkw thermo IN.toml" in advice
    cli("thermo", "job.toml", "-T", "0")
    cli("reweight", "job.h5", "--thermo", "-T", re.search(r"Give -T (\S+)", advice)[1])
    advice = cli("plot", "thermo", "job.h5", status=2).err
    cli("plot", "thermo", "job.h5", "-T", re.search(r"like -T (\S+)\.", advice)[1])


def test_slices_of_momenta_on_one_line(cli, drawn):
    name = write_input(lattice={"kind": "square", "size": [4, 2]}, model={"J": 1}, spectrum={"eta": 1})
    cli("run", name, "--set", "spectrum.q=[[0,0],[0.25,0],[0.5,0]]")
    momenta = re.search(r"\[\[.*\]\]", cli("plot", "slices", "job.h5", "--omega", "1", status=2).err)[0]
    cli("run", name, "--set", f"spectrum.q={momenta}", "--force")
    assert "wrote" in cli("plot", "slices", "job.h5", "--omega", "1").err


def test_a_sweep_takes_one_momentum_from_a_table(cli, drawn):
    Path("fits.csv").write_text("phi,T,q,ratio,ratio_error,status\n90,0.1,M,0.3,0,ok\n90,0.1,Gamma,0.4,0,ok\n")
    assert "one --q" in cli("plot", "sweep", "fits.csv", status=2).err
    assert "wrote" in cli("plot", "sweep", "fits.csv", "--q", "M").err
