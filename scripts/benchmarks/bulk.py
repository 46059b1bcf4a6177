"""Magnetisation curves, susceptibilities and powders on two threads: their times, and their errors where known.

`kagome` is M(B) on 24 sites at 200 fields and at 2, and `kagome18` compares 18 sites with `exact`. `dimers` runs
`exact --thermo` for the Shastry-Sutherland lattice beside the released commit. `rings` has the molecules Cr7Ni and Cr8.
`powders` compares an Ising spin and a dimer with direct integrals over the sphere. Times are those of whole processes.
usage: python -m scripts.benchmarks.bulk [NAME ...]    All by default, which takes about 20 minutes.
"""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import constants
from scipy.integrate import lebedev_rule, quad

from ftkw.input.tables.reading import read_table
from scripts.benchmarks.aims import THREADS
from scripts.measuring import Cost, chosen_parts, command, hardware, header, released, row, settings

KAGOME = """
lattice = { kind = "kagome", supercell = %s }
model = { J = 1, field = [0, 0, 1], field_strength = 0 }
sampling.error = 0.2
"""
UNITS = 'units = { energy = "%s", temperature = "K", field = "T" }\n'
DIMERS = (
    UNITS % "K"
    + """
model = { J = 85.0, J2 = 54.0, g = [2.05, 2.05, 2.28], field = [0, 0, 1], field_strength = 0.0 }
[lattice]
kind = "custom"
vectors = [[8.995, 0], [0, 8.995]]
basis = [[0.114, 0.114], [0.886, 0.886], [0.386, 0.614], [0.614, 0.386]]
size = [2, 2]
"""
)
# Eight sites on a circle, in a box. The couplings are near those of the chromium rings.
RING = (
    UNITS % "meV"
    + f"""
[lattice]
kind = "custom"
vectors = [[100, 0], [0, 100]]
basis = {[[round(0.0443 * f(k * math.pi / 4), 5) for f in (math.cos, math.sin)] for k in range(8)]}
size = [1, 1]
periodic = false
[model]
spin = "3/2"
J = 1.46
anisotropy = -0.038
g = 1.98
"""
)
NICKEL = "sites = [{ site = 0, spin = 1, g = 2.2, anisotropy = -0.35 }]\n"
PAIR = UNITS % "K" + 'lattice = { kind = "chain", sites = 2, periodic = false }\n[model]\nfield = [0, 0, 1]\n'
KELVIN_PER_TESLA = constants.value("Bohr magneton in K/T")


def table_of(folder: Path, name: str, text: str, *options: Any, **keywords: Any) -> tuple[Any, Cost]:
    """Run `thermo` or `exact --thermo` on an input."""
    (source := folder / "job.toml").write_text(text)
    cost = command(*name.split(), source, *options, *THREADS, "-o", folder / "table.csv", **keywords)
    return read_table(folder / "table.csv", ["T"]), cost


def fields(values: str) -> tuple[str, str]:
    return "--sweep", f"model.field_strength={values}"


def kagome(folder: Path) -> None:
    """No exact curve is known, so a second seed shows the error."""
    header(
        "fields", "seed", "seconds", "GB", "largest error bar / saturation", "largest change from seed 1 / saturation"
    )
    text, first = KAGOME % "[[1, 2], [-3, 2]]", None
    for count, seed in ((200, 1), (2, 1), (200, 2)):
        options = "-T", "0.05,0.2", *fields(f"0:3.2:{count}"), *settings(sampling_seed=seed)
        table, cost = table_of(folder, "thermo", text, *options)
        change = f"{np.abs(table['magnetisation'] - first).max() / 12:.2%}" if seed > 1 else ""
        first = table["magnetisation"] if first is None else first
        row(count, seed, cost.seconds, cost.peak_bytes / 1e9, f"{table['magnetisation_error'].max() / 12:.2%}", change)


def kagome18(folder: Path) -> None:
    text, options = KAGOME % "[[2, 0], [0, 3]]", ("-T", "0.0,0.05,0.2", *fields("0:3.2:200,2.999,3.001"))
    (sampled, cost), (exact, exact_cost) = (
        table_of(folder, name, text, *options) for name in ("thermo", "exact --thermo")
    )
    header(
        "thermo, s", "exact, s", "M off by / saturation", "C off by", "chi off by", "M at T = 0 for h = 2.999; 3.001"
    )
    is_warm, deviations = exact["T"] > 0, []
    for name in ("heat_capacity", "susceptibility"):
        known = exact[name][is_warm]
        deviations.append(
            f"{np.max(np.abs(sampled[name][is_warm] - known) / np.maximum(known, 0.1 * known.max())):.1%}"
        )
    off, steps = (
        np.abs(sampled["magnetisation"] - exact["magnetisation"]).max(),
        sampled["magnetisation"][~is_warm][-2:],
    )
    row(cost.seconds, exact_cost.seconds, f"{off / 9:.2%}", *deviations, "; ".join(f"{m:g}" for m in steps))


def dimers(folder: Path) -> None:
    header("released, s", "one field, s", "100 fields, s", "largest change of C and chi from the release")
    options = "-T", "1:300:60"
    before, released_cost = table_of(folder, "exact --thermo", DIMERS, *options, environment=released())
    now, one = table_of(folder, "exact --thermo", DIMERS, *options)
    _, hundred = table_of(folder, "exact --thermo", DIMERS, *options, *fields("0:100:100"))
    change = max(
        np.abs(now[name] - before[name]).max() / now[name].max() for name in ("heat_capacity", "susceptibility")
    )
    row(released_cost.seconds, one.seconds, hundred.seconds, float(change))


def rings(folder: Path) -> None:
    header("job", "seconds", "GB", "chi at 2 K")
    for name, text, options in (
        ("exact --thermo", RING + NICKEL, ()),
        ("exact --thermo", RING + NICKEL, ("--direction", "powder")),
        ("exact --thermo", RING, ("--direction", "z")),
        ("thermo", RING, ("--direction", "z", *settings(sampling_error=0.02))),
    ):
        table, cost = table_of(folder, name, text, "-T", 2, *options)
        chi = f"{table['susceptibility'][0]:.5f} ± {table['susceptibility_error'][0]:.5f}" if options else ""
        row(
            " ".join(["Cr7Ni" if NICKEL in text else "Cr8", name, *options[:2]]),
            cost.seconds,
            cost.peak_bytes / 1e9,
            chi,
        )


def powders(folder: Path) -> None:
    header("model", "seconds", "directions", "largest relative deviation of M")
    options = "-T", "0.5,2,10", "--direction", "powder", *fields("0.5:7:14")
    for name, model, moment in (
        ("Ising spins, g = (0, 0, 10)", "J = 0\ng = [0, 0, 10]", ising_moment),
        ("dimer, g = (1.5, 2.5, 4)", "J = 4\ng = [1.5, 2.5, 4]", dimer_moment),
    ):
        table, cost = table_of(folder, "exact --thermo", PAIR + model, *options)
        direct = list(map(moment, KELVIN_PER_TESLA * table["model.field_strength"], table["T"]))
        row(
            name,
            cost.seconds,
            table.about["powder"].split()[0],
            float(np.abs(table["magnetisation"] / direct - 1).max()),
        )


def ising_moment(field: float, temperature: float) -> float:
    return quad(lambda u: 10 * u * math.tanh(5 * field * u / temperature), 0, 1)[0]


def dimer_moment(field: float, temperature: float) -> float:
    """The triplet lies J above the singlet, and splits by the length of g n."""
    directions, weights = lebedev_rule(131)
    g = np.linalg.norm(directions.T * [1.5, 2.5, 4], axis=1)
    x = g * field / temperature
    return weights @ (2 * g * np.sinh(x) / (math.exp(4 / temperature) + 1 + 2 * np.cosh(x))) / (4 * math.pi)


PARTS = {part.__name__: part for part in (dimers, powders, rings, kagome18, kagome)}

if __name__ == "__main__":
    names = chosen_parts(__doc__, PARTS)
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        for part in names or PARTS:
            PARTS[part](Path(temporary))
