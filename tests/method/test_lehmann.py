"""`exact` against Kronecker products, and `run` against both, on models with no symmetry."""

import numpy as np
import pytest

from tests import dense
from tests.support import assert_within_errors, chain, write_input

N, ETA = 7, 0.2
OMEGA = np.linspace(-3, 3, 121)
POSITIONS = np.arange(N)[:, None]
SPECTRUM = {
    "q": ["2/7"],
    "components": ["xx", "yy", "zz", "xy", "+-", "z+"],
    "eta": ETA,
    "responses": [{"name": "own", "A": "Sx[0] Sz[1] + 2i S+[2]", "B": "S[0].S[2] - 0.5 Sy[0@0] Sz[0@1]"}],
    "observables": {"bond": "Sx[0] Sy[1] + Sz[2]", "raising": "S+[1]"},
}


def operators(name):
    def s(site, axis):
        return dense.spin(N, site % N, axis)

    if name == "own":
        b = dense.exchange(N, 0, 2, np.eye(3)) - sum(s(i, "y") @ s(i + 1, "z") for i in range(N)) / 2
        return s(0, "x") @ s(1, "z") + 2j * s(2, "+"), b
    return dense.wave(POSITIONS, [-2 / 7], name[0]).conj().T, dense.wave(POSITIONS, [2 / 7], name[1])


def complex_column(cli, column, *arguments):
    return cli(*arguments)[column] + 1j * cli(*arguments, "--imag")[column]


def model_of(kind):
    if kind == "complex":
        return dense.random_chain(N, 3)
    matrix = [[1.0, 0, 0.4], [0, -0.3, 0], [-0.2, 0, 0.6]]  # real, and with a doublet for a ground state
    model = {"bonds": [{"from": 0, "to": 0, "offset": [1], "exchange": matrix}]}
    return model, sum(dense.exchange(N, i, (i + 1) % N, matrix) for i in range(N))


@pytest.mark.parametrize("kind", ["real", "complex"])
def test_exact_and_ground_state_spectra_are_lehmann_sums(cli, kind):
    model, hamiltonian = model_of(kind)
    sections = {"sampling": {"temperatures": [0]}, "solver": {"tolerance": 1e-7}}
    cli("run", name := write_input(lattice=chain(N), model=model, spectrum=SPECTRUM, **sections))
    for command, temperature in ((("exact", name), 0.4), (("exact", name), 0), (("reweight", "job.h5"), 0)):
        for component in ("yy", "xy", "+-", "z+", "own"):
            a, b = operators(component)
            arguments = (*command, "-T", temperature, "--component", component)
            expected = dense.lehmann(hamiltonian, a, b, temperature, OMEGA, ETA)
            np.testing.assert_allclose(complex_column(cli, "S", *arguments), expected, atol=2e-6)
        static = dense.expectation(hamiltonian, a.conj().T @ b, temperature)
        assert complex_column(cli, "S", *arguments, "--static") == pytest.approx([static], abs=1e-7)
        bond = dense.spin(N, 0, "x") @ dense.spin(N, 1, "y") + dense.spin(N, 2, "z")
        values = [dense.expectation(hamiltonian, o, temperature) for o in (bond, dense.spin(N, 1, "+"))]
        found = complex_column(cli, "value", *command, "-T", temperature, "--observables")
        assert found == pytest.approx(values, abs=1e-7)


@pytest.mark.parametrize(
    ("kind", "solver"),
    [
        ("complex", {}),
        ("real", {"precision": "single"}),
        ("complex", {"estimator": "one-sided"}),
        ("real", {"estimator": "one-sided"}),
    ],
)
def test_run_agrees_with_exact(cli, kind, solver):
    spectrum = SPECTRUM | {
        "components": ["zz", "+-", "xy"],
        "responses": [{"name": "own", "A": "Sx[0] Sz[1] + i S+[2]"}],
    }
    spectrum["observables"] = {"bond": "Sx[0@0] Sx[0@1] + Sz[2]"}
    sampling = {"temperatures": [1.0], "samples": 48 if solver.get("estimator") else 24}
    cli(
        "run",
        name := write_input(
            lattice=chain(N), model=model_of(kind)[0], spectrum=spectrum, sampling=sampling, solver=solver
        ),
    )
    for column, choice in (
        ("S", ()),
        ("S", ("--component", "+-")),
        ("S", ("--static",)),
        ("value", ("--observables",)),
    ):
        found, exact = (cli(*command, "-T", "2,0.7", *choice) for command in (("reweight", "job.h5"), ("exact", name)))
        assert_within_errors(found[column], found["error"], exact[column], bias=0.02)
    found, exact = (
        cli(*c, "-T", "1", "--component", "xy", "--imag") for c in (("reweight", "job.h5"), ("exact", name))
    )
    assert np.linalg.norm(found["S"] - exact["S"]) < 3 * np.linalg.norm(found["error"])


def test_a_ground_state_too_degenerate_to_hold_is_sampled(cli):
    model = {"terms": ["Sz[0] Sz[1]"]}  # 128 ground states
    cli(
        "run",
        name := write_input(
            lattice=chain(8), model=model, sampling={"temperatures": [0], "samples": 6}, spectrum={"components": ["xx"]}
        ),
    )
    found = cli("reweight", "job.h5", "-T", "0")
    assert_within_errors(found["S"], found["error"], cli("exact", name, "-T", "0")["S"])


@pytest.mark.parametrize("command", [("thermo",), ("exact", "--thermo")])
def test_magnetisation_and_susceptibility_where_the_moment_is_not_conserved(cli, command):
    model, hamiltonian = dense.random_chain(N, 4)
    moment = dense.along(N, model["field"] / np.linalg.norm(model["field"]))
    found = cli(*command, write_input(lattice=chain(N), model=model, sampling={"samples": 150}), "-T", "0.05,0.5,5")
    for k, temperature in enumerate(found["T"]):
        below, at, above = (
            dense.expectation(hamiltonian - h * moment, moment, temperature).real for h in (-1e-5, 0, 1e-5)
        )
        for column, expected in (("magnetisation", at), ("susceptibility", (above - below) / 2e-5)):
            error = found[f"{column}_error"][k]
            assert abs(found[column][k] - expected) < 4 * error + 2e-4 * abs(expected) and error < 0.1 * abs(expected)
