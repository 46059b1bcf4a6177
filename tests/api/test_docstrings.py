"""The examples in the public docstrings run, and the manual names what is public."""

import doctest
import inspect

import pytest

import ftkw
from ftkw.api.exact import Exact
from tests.support import ROOT

METHODS = {
    ftkw.Result: ("spectra", "susceptibility", "static", "observables", "distribution", "thermodynamics"),
    ftkw.Spectra: ("table", "to_xarray"),
    ftkw.Table: ("to_xarray",),
    Exact: ("thermodynamics",),
}
PUBLIC = [
    *(getattr(ftkw, name) for name in ftkw.__all__ if not name.endswith(("Error", "__"))),
    *(getattr(owner, name) for owner, names in METHODS.items() for name in names),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("thing", PUBLIC, ids=lambda thing: thing.__qualname__)
def test_the_example(thing):
    exec(doctest.script_from_examples(ftkw.__doc__), names := {})
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(thing), names, thing.__qualname__, None, 0)
    outcome = doctest.DocTestRunner(verbose=False).run(examples)
    assert outcome.attempted and not outcome.failed


def test_the_manual_names_all_that_is_public():
    released = {"InputError", "Result", "RunError", "Spectra", "Table", "__version__", "load", "run"}
    assert set(ftkw.__all__) == released | {"check", "compute", "exact", "import_hphi", "levels", "thermo", "Sweep"}
    assert [name for name in ftkw.__all__ if f"`{name}" not in (ROOT / "docs/python.md").read_text()] == []
