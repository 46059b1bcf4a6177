"""The runs behind docs/validation.md: about an hour and a quarter on two cores. Run it again to resume.

usage: paper_runs.py [NAME...]    Then scripts/paper_figures.py draws the figures and writes the tables.
"""

import math
import sys
from typing import Any

from measuring import INPUTS, REFERENCE, ROOT, command, settings

from ftkw.input.job import Job
from ftkw.results.tables import read_table

OUT = ROOT / "out/paper"
SOURCE = INPUTS / "kitaev-heisenberg24.toml"


def whole_spin_at_m() -> str:
    """One real operator whose response is S^xx + S^yy + S^zz at M, at a sixth of the cost.

    It is the sum of the three components' cosine and sine parts about the centre of a bond. Their cross terms vanish:
    by the spin rotations through pi, and by inversion.
    """
    terms = []
    for site, (a, b) in enumerate((cluster := Job.read(SOURCE).magnet.cluster).fractional):
        angle = math.pi * (a + b - 1 / 3)
        c = (math.cos(angle) + math.sin(angle)) / math.sqrt(cluster.sites)
        terms.append(f"{c:+.12f} S+[{site}] {c:+.12f} Sz[{site}]")
    return f'[{{ name = "whole M", A = "{" ".join(terms)}" }}]'


def runs() -> dict[str, list[Any]]:
    """By the name of the result file. A tolerance of 0.01 leaves errors far below the noise of two samples."""
    quick = settings(solver_tolerance=0.01, sampling_samples=2)
    cold = settings(discretization_e_b=-4.95, discretization_shells=68)  # enough for T <= 0.5
    found: dict[str, list[Any]] = {}
    phi: float
    for phi in (90, 100):
        model = [SOURCE, *settings(model_phi=phi)]
        found[f"phi{phi}-one-sided"] = model
        found[f"phi{phi}-two-sided"] = model + settings(solver_estimator="two-sided", sampling_seed=2)
        found[f"zone{phi}"] = [INPUTS / "paper/zone18.toml", *settings(model_phi=phi)]
    found["phi90-two-sided"] += settings(solver_tolerance=0.01)
    for phi in (92.2, 95):
        found[f"phi{phi}-one-sided"] = [SOURCE, *settings(model_phi=phi), *quick, *cold]
    found["m100"] = [SOURCE, *settings(solver_tolerance=0.01, spectrum_q="[]", spectrum_responses=whole_spin_at_m())]
    return found


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    for name, arguments in runs().items():
        if name in sys.argv[1:] or len(sys.argv) == 1:
            command("run", *arguments, "-o", OUT / f"{name}.h5")
    temperatures = ",".join(map(str, read_table(REFERENCE / "kitaev24_thermo.csv", ["T"])["T"]))
    for phi in (90, 100):
        if not (path := OUT / f"thermo{phi}.csv").exists() and (path.stem in sys.argv[1:] or len(sys.argv) == 1):
            more = settings(model_phi=phi, sampling_samples=4)
            command("thermo", SOURCE, *more, "-T", temperatures, "-o", path)
