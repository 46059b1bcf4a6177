"""Finite-temperature spectra of quantum magnets.

The names in `__all__` are the public API, as docs/python.md describes it. Every submodule is private.

The examples in their docstrings use this job: two spins with H = S_0 . S_1, whose triplet lies 1 above the singlet.

>>> import ftkw
>>> dimer = {
...     "lattice": {"kind": "chain", "sites": 2, "periodic": False},
...     "model": {"J": 1},
...     "sampling": {"temperatures": [0, 1], "samples": 2},
...     "spectrum": {
...         "q": [0.5],
...         "components": ["zz"],
...         "omega": {"min": -2, "max": 2, "step": 0.125},
...         "eta": 0.1,
...         "observables": {"bond": "Sz[0] Sz[1]"},
...     },
... }
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from ftkw.errors import InputError, RunError
from ftkw.version import __version__

if sys.platform == "win32":
    _MESSAGE = "ftkw does not run on Windows itself. Run it in WSL, the Linux that `wsl --install` sets up."
    # The command imports this package before any code of its own runs. `python -m` calls itself -m meanwhile.
    if os.path.basename(sys.argv[0]).lower() in ("ftkw", "ftkw.exe", "-m"):
        sys.exit(f"error: {_MESSAGE}")
    raise ImportError(_MESSAGE)

if TYPE_CHECKING:
    from ftkw.analysis.tables.table import Spectra, Table
    from ftkw.api.importing import import_hphi
    from ftkw.api.inputs import check, exact, levels, thermo
    from ftkw.api.loading import load
    from ftkw.api.result import Result
    from ftkw.api.runs import compute, run
    from ftkw.api.sweeps.sweep import Sweep

__all__ = [
    "InputError",
    "Result",
    "RunError",
    "Spectra",
    "Sweep",
    "Table",
    "__version__",
    "check",
    "compute",
    "exact",
    "import_hphi",
    "levels",
    "load",
    "run",
    "thermo",
]
# Imported on first use, so that the command line starts quickly.
_HOMES = {
    "run": "api.runs",
    "compute": "api.runs",
    "load": "api.loading",
    "check": "api.inputs",
    "exact": "api.inputs",
    "levels": "api.inputs",
    "thermo": "api.inputs",
    "import_hphi": "api.importing",
    "Result": "api.result",
    "Sweep": "api.sweeps.sweep",
    "Spectra": "analysis.tables.table",
    "Table": "analysis.tables.table",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ftkw' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ftkw.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
