"""[parameters] and expressions, against Python's own arithmetic and against the same models in plain numbers."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.input.source import input_text
from ftkw.kernels.tiled import tailored
from ftkw.method.operators import Operators
from ftkw.model.arithmetic import evaluate
from ftkw.planning.symmetries import symmetry_for
from tests.support import chain

NAMES = {"J": 0.7, "ratio": -1.3, "j": 2.0}
EXPRESSIONS = st.recursive(
    st.sampled_from(["2", "0.5", "3.", "1e-1", ".25", "pi", *NAMES]),
    lambda inner: st.one_of(
        st.builds("{}{}{}".format, inner, st.sampled_from(["+", " - ", "*", " / ", "^", "**", "*-", "^-"]), inner),
        st.builds("{}({})".format, st.sampled_from(["", "-", "sin", "cos", "sqrt"]), inner),
    ),
    max_leaves=6,
)


def job(parameters, **model):
    return Job.parse(input_text({"parameters": parameters, "lattice": chain(4), "model": model}))


@given(EXPRESSIONS)
def test_an_expression_has_the_value_that_python_gives(text):
    try:
        expected = eval(text.replace("^", "**"), vars(math).copy(), NAMES)
        value = evaluate(text, NAMES.__getitem__)
    except (ArithmeticError, ValueError, TypeError):
        with pytest.raises(ValueError, match=r"zero|real|range"):
            evaluate(text, NAMES.__getitem__)
    else:
        assert value == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("0.1 * J * (S[0@0].S[0@1])^2", "0.07 (S[0@0].S[0@1])^2"),
        ("-ratio Sz[0] + J^2 / 2 * Sx[1]", "1.3 Sz[0] + 0.245 Sx[1]"),
        ("(J + ratio) / 3 * S[0].S[1] / (1 + 1)", "-0.1 S[0].S[1]"),
        ("sqrt(4)/4 (J Sx[0] - ratio*Sy[2])^2", "0.5 (0.7 Sx[0] + 1.3 Sy[2])^2"),
        (
            "J * (iS+[0]S-[1] - i S-[0] S+(1)) + cos(pi/2) Sx[0] + 2^-1*Sz[3]^2",
            "0.7i S+[0] S-[1] - 0.7i S-[0] S+[1] + 0.125",
        ),
    ],
)
def test_an_operator_with_parameters_is_the_one_in_numbers(written, plain):
    first, second = (job(NAMES, terms=[text]).magnet.hamiltonian for text in (written, plain))
    assert first.terms.keys() == second.terms.keys() and (first - second).bound < 1e-14


def test_two_ways_to_write_one_model_are_one_job():
    sections = {
        "sampling": {"temperatures": 1},
        "spectrum": {"q": "X", "eta": 1, "omega": {"min": 0, "max": 1, "step": 1}},
    }
    bond = {"from": 0, "to": 0, "offset": ["n / 3"], "exchange": ["J", "J2'", "J / 4"]}
    written = {"parameters": {"J2'": "ratio * J", "J": 2, "ratio": "1/4", "n": 6}, "lattice": chain("n")}
    written["model"] = {"J": "-J", "spin": "n / 12", "bonds": [bond]}
    plain = {"lattice": chain(6), "model": {"J": -2, "bonds": [bond | {"offset": [2], "exchange": [2, 0.5, 0.5]}]}}
    first, second = (Job.parse(input_text(each | sections)) for each in (written, plain))
    assert first.resolved() == second.resolved() and not first.unused_parameters


@pytest.mark.parametrize(
    ("parameters", "model", "said"),
    [
        ({"J": 1}, {"J": "j"}, 'model.J = "j": j is no parameter; did you mean J?'),
        ({}, {"J": "2 * K"}, "K is no parameter; give a number, or define it under [parameters]"),
        ({"K": 1}, {"terms": "J Sz[0]"}, "J is no parameter"),
        ({"a": "b", "b": "2 * a"}, {"J": "a"}, "Give one of them a number"),
        ({"a": "a"}, {"J": 1}, "a needs a"),
        ({"J": 1}, {"J": "2 J"}, 'a sign or * is missing before "J"'),
        ({"J": 0}, {"J": "1 / J"}, "divides by zero"),
        ({"J": -1}, {"J": "sqrt(J)"}, "no real number"),
        ({"J": 9}, {"J": "J^J^J^J"}, "no real number in range"),
        ({"J": 1}, {"J": "(" * 30 + "J" + ")" * 30}, "over 20 parentheses"),
        ({"J": 1}, {"J": "+".join("J" * 300)}, "over 500"),
        ({"J": 1}, {"J": "__import__('os')"}, "is no parameter"),
        ({"pi": 3}, {"J": 1}, "give another name"),
        ({"J": [1, 2]}, {"J": "J"}, "give a number"),
        ({"J": "0,5"}, {"J": "J"}, "write decimals with a point"),
    ],
)
def test_a_bad_expression_is_refused_by_its_cause(parameters, model, said):
    with pytest.raises(InputError) as refusal:
        job(parameters, **model)
    assert said in str(refusal.value)


def test_a_parameter_is_swept_and_a_misspelt_one_is_noticed(cli):
    sections = {"parameters": {"J": 1}, "lattice": chain(2, periodic=False), "model": {"J": "2 * J"}}
    Path("job.toml").write_text(input_text(sections))
    table = cli("exact", "job.toml", "--thermo", "-T", 0, "--sweep", "parameters.J=1,2")
    assert table["parameters.J"].tolist() == [1, 2] and table["energy"] == pytest.approx([-1.5, -3])
    assert "parameters.K has no effect" in cli("check", "job.toml", "--set", "parameters.K=2").err


def test_a_sweep_over_a_parameter_within_terms_compiles_once(monkeypatch):
    codes = set()
    monkeypatch.setattr(tailored, "_kernel", lambda code: codes.add(code) or print)
    source = {"parameters": {"K": 1}, "lattice": {"kind": "honeycomb", "sites": 24}, "sampling": {"sectors": True}}
    source["model"] = {"J": 1, "terms": ["K * Sx[0@0,0] Sx[1@0,0]", "K^2 / 3 * Sz[0@0,0] Sz[0@1,0]"]}
    for value in np.linspace(0.3, 2.2, 4).tolist():
        magnet = Job.parse(input_text(source), [f"parameters.K={value}"]).magnet
        symmetry = symmetry_for(True, [magnet.hamiltonian], magnet.cluster)
        assert Operators.of(magnet.hamiltonian, symmetry=symmetry).hamiltonian
    assert len(codes) == 1
