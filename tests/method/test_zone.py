"""Jobs with q = "zone" against Lehmann sums, through the options that choose a momentum after the run."""

import itertools
from pathlib import Path

import h5py
import numpy as np
import pytest

import ftkw
from ftkw.input.job import Job
from tests import dense
from tests.method.complete_basis import covering, run_on_a_complete_basis
from tests.support import assert_same_shells, chain, distance, input_text, write_input
from tests.zones import ETA, MODELS, OMEGA, all_correlations, lehmann_matrix, zone_input

T = 1.5
SKETCH, UNSMEARED = {"sketch": 2048}, {"filter": "unsmeared", "epsilon": 1.0, "floor": 1e-10}
TWO_CELLS = {"kind": "honeycomb", "size": [2, 1]}


def allowed_momenta(cluster):
    """Those whose coordinates are within 2, which covers the third zone."""
    turns = np.array(list(itertools.product(range(-12, 13), repeat=len(cluster.supercell))))
    momenta = turns @ np.linalg.inv(cluster.supercell).T
    return momenta[np.abs(momenta).max(axis=1) <= 2 + 1e-9]


def compare(path, correlations, temperature):
    """The deviation and the error of all nine components at all momenta, relative to their norm."""
    cluster = Job.read(Path("job.toml")).magnet.cluster
    momenta = allowed_momenta(cluster)
    waves = np.exp(2j * np.pi * momenta @ cluster.fractional.T) / np.sqrt(cluster.sites)
    exact = correlations.reshape(cluster.sites, 3, cluster.sites, 3, -1)
    expected = np.einsum("qi,iajbw,qj->abqw", waves.conj(), exact, waves, optimize=True)
    with ftkw.load(path) as result:
        found = [
            [result.spectra(temperature, a + b, imaginary, q=momenta) for imaginary in (False, True)]
            for a, b in itertools.product("xyz", repeat=2)
        ]
    values, errors = (
        np.array([[getattr(part, kind)[0] for part in pair] for pair in found]) for kind in ("S", "error")
    )
    off = distance((values[:, 0] + 1j * values[:, 1]).reshape(expected.shape), expected)
    return off, np.linalg.norm(errors) / np.linalg.norm(expected)


def compare_a_job(name, temperature, **sections):
    Path("job.toml").write_text(zone_input(name, **sections))
    return compare(ftkw.run("job.toml", progress=False), all_correlations(name, temperature)[0], temperature)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "lattice", "sectors", "solver"),
    [
        ("chiral chain", chain(3), True, SKETCH),
        ("honeycomb in a tilted field", TWO_CELLS, True, SKETCH),
        ("honeycomb with a strained bond", TWO_CELLS, False, SKETCH),
        ("open chain", chain(3, periodic=False), False, SKETCH),
        ("Heisenberg ring", chain(4), False, {"estimator": "two-sided"}),
        ("Heisenberg ring", chain(4), False, {"estimator": "one-sided"}),
    ],
)
def test_a_complete_basis_gives_the_lehmann_sums_at_every_momentum_and_component(name, lattice, sectors, solver):
    """The levels of the Heisenberg ring are whole numbers, so no smooth shell holds two of them."""
    magnet = Job.parse(input_text(lattice=lattice, model=MODELS[name][1])).magnet
    hamiltonian, sites = dense.matrix_of(magnet.hamiltonian), magnet.cluster.sites
    shells = UNSMEARED if solver is SKETCH else {"epsilon": 0.1}
    write_input(
        lattice=lattice,
        model=MODELS[name][1],
        spectrum={"q": "zone", "components": ["xx", "yy", "zz"], "omega": OMEGA, "eta": ETA},
        sampling={"temperatures": [T], "sectors": sectors},
        solver=solver | {"tolerance": 1e-5},
        discretization=shells | covering(np.linalg.eigvalsh(hamiltonian), shells["epsilon"]),
    )
    spins = [dense.spin(sites, site, axis) for site in range(sites) for axis in "xyz"]
    correlations = lehmann_matrix(hamiltonian, spins, T, np.linspace(-3, 3, 13))[0]
    assert compare(run_on_a_complete_basis("job.toml"), correlations, T)[0] < 4e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_samples_give_a_zone_within_its_errors():
    shells = {"filter": "unsmeared", "epsilon": 0.3}
    sections = {"sampling": {"temperatures": [T], "sectors": True, "samples": 12}, "discretization": shells}
    off, error = compare_a_job("kagome with a DM term", T, solver=SKETCH | {"tolerance": 0.01}, **sections)
    assert off < 1.6 * error < 0.25


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("name", "sectors"), [("chiral chain", True), ("Kitaev-Heisenberg", False)])
def test_a_zone_at_zero_temperature_has_no_noise(name, sectors):
    assert compare_a_job(name, 0, sampling={"temperatures": [0], "sectors": sectors})[0] < 2e-3


def test_a_zone_meets_its_aim_and_can_be_done_in_parts(cli):
    Path("job.toml").write_text(zone_input("honeycomb", sampling={"temperatures": [T], "error": 0.1, "samples": 10}))
    said = cli("run", "job.toml", "-o", "whole.h5").err
    assert "the whole zone" in said and "the aim was 10.00%" in said
    found, exact = ftkw.load("whole.h5").spectra(T), ftkw.exact("job.toml").spectra(T)
    assert max(map(distance, found.S[0], exact.S[0])) < 0.1
    for part in (1, 2):
        cli("run", "job.toml", "--part", f"{part}/2")
    cli("merge", *Path().glob("*.part-*.h5"), "-o", "merged.h5")
    assert_same_shells("whole.h5", "merged.h5")


def test_the_file_holds_the_correlations_as_its_format_says(cli):
    Path("job.toml").write_text(zone_input("chiral chain", sampling={"temperatures": [0], "samples": 1}))
    cli("run", "job.toml")
    with h5py.File("job.h5") as file:
        r, row, column, real, imag = (
            file[f"zone_basis_{x}"][:] for x in ("correlation", "row", "column", "real", "imag")
        )
        spectra = np.average(file["state_zone_S"], axis=0, weights=file["state_copies"])
    expected = all_correlations("chiral chain", 0)[0]
    np.add.at(found := np.zeros_like(expected), (row, column), (real + 1j * imag)[:, None] * spectra[r])
    assert distance(found, expected) < 2e-3


@pytest.mark.parametrize(
    ("sections", "remedy"),
    [
        ({"spectrum": {"q": ["zone", "Gamma"]}}, 'Give q = "zone"'),
        (
            {"lattice": chain(14), "model": {"J": 1, "terms": ["Sx[0]", "Sy[1]", "Sz[3]"]}, "spectrum": {"q": "zone"}},
            "List the momenta",
        ),
    ],
)
def test_a_zone_that_cannot_be_run_is_refused(cli, sections, remedy):
    said = cli("run", write_input(**sections), status=2).err
    assert "spectrum.q" in said and remedy in said
