"""The commands of the README and the tutorial run as they stand there, on a smaller cluster."""

import re
from pathlib import Path

import pytest

import ftkw
from scripts.figures.tasks import Task
from tests.support import ROOT, assert_within_errors, code_blocks, columns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run_commands(cli, script, smaller):
    """Gives what each command prints."""
    printed = []

    def run(arguments):
        printed.append(cli(*arguments).out)
        return printed[-1]

    Task("manual", script, [], smaller).run(run, small=True)
    return printed


def test_the_readmes_commands_are_those_of_ftkw_and_of_the_makefile():
    """.ci/run makes these targets."""
    commands = [line.split()[:2] for block in code_blocks("README.md", "(?:sh|console)") for line in block.splitlines()]
    assert {program for program, _ in commands} == {"ftkw", "make"}
    made = re.search(r"(?m)^make (.*)", (ROOT / ".ci/run").read_text())[1].split()
    assert {target for program, target in commands if program == "make"} <= set(made)


def test_the_readmes_figure(cli):
    (script,) = code_blocks("README.md", "console")
    smaller = {"sites = 24": "size = [2, 1]", "error = 0.03": "error = 0.5", "step = 0.01": "step = 0.05"}
    run_commands(cli, script, smaller | {"eta = 0.02": "eta = 0.1", "resolution 0.1": "resolution 0.3"})
    (figure,) = Path().glob("*.png")
    assert figure.read_bytes().startswith(b"\x89PNG")


def test_the_readmes_first_job_agrees_with_diagonalisation(cli):
    (script,) = (block for block in code_blocks("README.md", "sh") if block.startswith("ftkw"))
    smaller = {"sites = 12": "sites = 8", "error = 0.03": "error = 0.1", "eta = 0.02": "eta = 0.1"}
    table = columns(run_commands(cli, script, smaller)[-1])
    assert list(dict.fromkeys(table["T"])) == [1, 0.3, 0.02]
    assert_within_errors(
        table["S"], table["error"], ftkw.exact("job.toml").spectra([1, 0.3, 0.02]).S.ravel(), bias=0.02
    )


def test_the_tutorial_and_then_the_first_script_of_the_python_page(cli):
    smaller = {"sites = 12": "sites = 8", "error = 0.03": "error = 0.3", "eta = 0.02": "eta = 0.1"}
    fewer = {
        "error=0.025": "error=0.25",
        "error = 0.1\n": "error = 0.5\n",
        "sites=8": "size=[2,1]",
    }
    run_commands(cli, "".join(code_blocks("docs/tutorial.md", "sh")), smaller | fewer)
    assert {"compare.png", "thermo-thermo.png", "chi.csv"} <= {path.name for path in Path().iterdir()}
    exec(code_blocks("docs/python.md", "python")[0], names := {})
    assert names["spectra"].S.shape == (2, 1, 601)
