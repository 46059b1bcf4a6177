"""The manual and the layout say what the code does."""

import ast
import re
import shlex
from pathlib import Path

import pytest

from ftkw.cli.main import ftkw as commands
from ftkw.input import schema
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_commands_of_the_readme_and_the_tutorial_work(cli, monkeypatch):
    """The README's `make` and `pip` lines are run by .ci/run."""
    monkeypatch.delenv("OMP_NUM_THREADS")
    for line in "".join(blocks("README.md", "sh") + blocks("docs/tutorial.md", "sh")).splitlines():
        words, _, target = line.partition(" > ")
        program, *arguments = shlex.split(words, comments=True)
        if program == "ftkw":
            printed = cli(*arguments).out
            if target:
                Path(target).write_text(printed)
    assert {"compare.png", "thermo-thermo.png", "chi.csv"} <= {path.name for path in Path().iterdir()}
    exec(blocks("docs/python.md", "python")[0], names := {})
    assert names["spectra"].S.shape == (2, 1, 601)


def test_the_reference_lists_every_input_key():
    text = (ROOT / "docs/input.md").read_text()
    keys = [key for table in schema.Table.__subclasses__() for key in table.spellings()]
    assert len(keys) > 60 and [key for key in keys if not re.search(rf"`{key}`|\[{key}]|\b{key} =", text)] == []


def test_the_reference_lists_every_command_and_option():
    text = (ROOT / "docs/commands.md").read_text()
    for name, command in (*commands.commands.items(), *commands.commands["plot"].commands.items()):
        assert f"ftkw {name}" in text or f"`{name}`" in text
        for names in (option.opts for option in command.params if option.opts[0].startswith("-")):
            assert any(f"`{each}" in text for each in names), names


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"]\((?!https:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_imports_point_down():
    layers = re.findall(r"^\| `(\w+)` \|", (ROOT / "docs/contributing.md").read_text(), re.MULTILINE)
    for level, layer in enumerate(layers):
        for path in (ROOT / "ftkw" / layer).rglob("*.py"):
            modules = [
                node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)
            ]
            assert not {f"ftkw.{above}" for above in layers[:level]} & {".".join(m.split(".")[:2]) for m in modules}, (
                path
            )
    assert set(layers) == {path.parent.name for path in (ROOT / "ftkw").glob("*/__init__.py")}
