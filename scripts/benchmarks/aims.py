"""Jobs that are given only `sampling.error`, on two threads: their times, their errors, and what `check` forecasts.

`spectrum` and `zone` run the bundled inputs of 24 sites beside the released commit. `cold` is the spectrum at T = 0.1,
`zigzag` a chain in a cell of two sites at T = 0.01, and `kagome` a cluster of 27 sites with and without its
translations. Each time is that of a whole process. At phi = 90 the true error is that against the exact spectrum.
usage: python -m scripts.benchmarks.aims [spectrum] [zone] [cold] [zigzag] [kagome]    All by default.
"""

import itertools
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import ftkw
from ftkw.input.job import Job
from ftkw.input.tables.reading import read_spectra
from scripts.measuring import (
    FTKW,
    INPUTS,
    REFERENCE,
    Cost,
    chosen_parts,
    command,
    distance,
    hardware,
    header,
    predicted,
    released,
    row,
    settings,
)

SPECTRUM, ZONE, THREADS = INPUTS / "kitaev-heisenberg24.toml", INPUTS / "kitaev-heisenberg-zone.toml", ("--threads", 2)
COLUMNS = ("job", "seconds", "forecast", "GB", "forecast", "samples", "error bars")
ZIGZAG = """
sampling = { temperatures = [0.01], error = 0.05 }
spectrum = { q = [[0, 0.5]], components = ["zz"], omega = { min = -0.3, max = 5.0, step = 0.02 }, eta = 0.04 }
[lattice]
kind = "custom"
vectors = [[0, 1], [1, 0]]
basis = [[0.165, 0.25], [-0.165, 0.75]]
size = [1, 10]
periodic = [false, true]
[model]
field = [0, 1.345, 0]
bonds = [
  { from = 0, to = 1, exchange = [[-0.57, 0, 0], [0, -0.67, 0.56], [0, 0.56, -2.48]] },
  { from = 1, to = 0, offset = [0, 1], exchange = [[-0.57, 0, 0], [0, -0.67, -0.56], [0, -0.56, -2.48]] },
]
"""
KAGOME = 'lattice = { kind = "kagome", supercell = [[3, 0], [0, 3]] }\nmodel.J = 1\n'
# Expert files place no site, so the probe is written out: one sublattice less another, at Gamma.
KAGOME_PROBE = " ".join(f"+ Sz[{site}] - Sz[{site + 1}]" for site in range(0, 27, 3))
KAGOME_JOB = f"""
[sampling]
temperatures = [2]
error = 0.03
[spectrum]
responses = [{{ name = "sublattices", A = "{KAGOME_PROBE}" }}]
omega = {{ min = -3, max = 3, step = 0.05 }}
eta = 0.2
"""


def measured(name: str, path: Path, temperature: float, *job: Any, more: Callable[[Cost], list] | None = None) -> Cost:
    """Run a job of the checkout and print its row."""
    forecast = predicted(*job, *THREADS)
    path.unlink(missing_ok=True)
    cost = command("run", *job, *THREADS, "-o", path)
    with ftkw.load(path) as result:
        found, samples = result.spectra(temperature), result.input["sampling"]["samples"]
    noise = np.linalg.norm(found.error, axis=-1) / np.linalg.norm(found.S, axis=-1)
    span = "{:.0f} to {:.0f}".format(*forecast["seconds_range"])
    memory = cost.peak_bytes / 1e9, forecast["memory_bytes"] / 1e9
    row(name, f"{cost.seconds:.1f}", span, *memory, samples, f"{noise.max():.1%}", *(more(cost) if more else []))
    return cost


def true_error(path: Path, q: str = "Gamma", component: str | None = None) -> str:
    """At T = 0.5. The exact files hold the sum of the three components, which are equal at Gamma."""
    exact = read_spectra(REFERENCE / ("kitaev24_spectra.csv" if q == "Gamma" else "kitaev24_spectra_M.csv"))
    expected = exact.S[exact.temperatures.tolist().index(0.5), 0] / (3 if component else 1)
    return f"{distance(ftkw.load(path).spectra(0.5, component, q=q).S[0, 0], expected):.1%}"


def released_cost(name: str, environment: dict[str, str], folder: Path, *job: Any) -> Cost:
    (path := folder / "released.h5").unlink(missing_ok=True)
    cost = command("run", *job, *THREADS, "-o", path, environment=environment)
    row(f"{name}, released", f"{cost.seconds:.1f}", "", cost.peak_bytes / 1e9)
    return cost


def warm_release(folder: Path) -> dict[str, str]:
    environment = released()
    released_cost("compiling", environment, folder, SPECTRUM)
    return environment


def spectrum(folder: Path) -> None:
    header(*COLUMNS, "true error")
    path, environment, seconds = folder / "job.h5", warm_release(folder), []
    measured("compiling", path, 0.5, SPECTRUM)
    for seed in range(1, 6):
        job, name = (SPECTRUM, *settings(sampling_seed=seed)), f"phi = 100, seed {seed}"
        seconds.append(
            [released_cost(name, environment, folder, *job).seconds, measured(name, path, 0.5, *job).seconds]
        )
    for seed in range(1, 6):
        job = SPECTRUM, *settings(sampling_seed=seed, model_phi=90)
        measured(f"phi = 90, seed {seed}", path, 0.5, *job, more=lambda _: [true_error(path, component="zz")])
    old, new = np.mean(seconds, axis=0)
    print(f"At phi = 100 the mean is {new:.1f} s, or {new / old:.2f} of the released {old:.1f} s.")


def zone(folder: Path) -> None:
    header(*COLUMNS, "of the released time", "true error at Gamma", "at M")
    path, environment = folder / "job.h5", warm_release(folder)
    old = released_cost("phi = 100", environment, folder, ZONE).seconds
    measured("phi = 100", path, 0.5, ZONE, more=lambda cost: [cost.seconds / old])
    job = ZONE, *settings(model_phi=90)
    measured("phi = 90", path, 0.5, *job, more=lambda _: ["", true_error(path), true_error(path, "M")])


def cold(folder: Path) -> None:
    header(*COLUMNS)
    keys = settings(sampling_temperatures=0.1, sampling_error=0.03, spectrum_eta=0.1)
    keys += settings(spectrum_omega="{ min = -3, max = 3, step = 0.05 }")
    paths = {seed: folder / f"cold{seed}.h5" for seed in (1, 2, 3)}
    for seed, path in paths.items():
        measured(f"T = 0.1, seed {seed}", path, 0.1, SPECTRUM, *keys, *settings(sampling_seed=seed))
    for first, second in itertools.combinations(paths, 2):
        one, other = (ftkw.load(paths[seed]).spectra(0.1) for seed in (first, second))
        bars = np.linalg.norm(np.hypot(one.error, other.error)) / np.linalg.norm(one.S)
        print(f"Seeds {first} and {second} differ by {distance(other.S, one.S):.1%}, with joint bars of {bars:.1%}.")


def zigzag(folder: Path) -> None:
    header(*COLUMNS)
    (source := folder / "zigzag.toml").write_text(ZIGZAG)
    measured("zigzag chain", folder / "zigzag.h5", 0.01, source)


def expert_input(text: str, folder: Path) -> str:
    """Write a Heisenberg model with J = 1 as HPhi's Expert files, and import those."""
    magnet = Job.parse(text).magnet
    sites, pairs = magnet.cluster.sites, [f"{bond.first} {bond.second}" for bond in magnet.bonds]
    tables = {
        "LocSpin": [f"{site} 1" for site in range(sites)],
        "Ising": [f"{pair} 1" for pair in pairs],
        "Exchange": [f"{pair} 0.5" for pair in pairs],
    }
    files = {name: ["=", f"N {len(lines)}", "=", "=", "=", *lines] for name, lines in tables.items()}
    files |= {"CalcMod": ["CalcModel 4"], "ModPara": [*"-----", f"Nsite {sites}"]}
    files["namelist"] = [f"{name} {name}.def" for name in files]
    for name, lines in files.items():
        (folder / f"{name}.def").write_text("\n".join(lines) + "\n")
    return subprocess.check_output([*FTKW, "import", folder / "namelist.def"], text=True)


def kagome(folder: Path) -> None:
    header(*COLUMNS)
    seconds = []
    for name, text in (("standard", KAGOME), ("expert", expert_input(KAGOME, folder))):
        (source := folder / f"{name}.toml").write_text(text + KAGOME_JOB)
        seconds.append(measured(f"kagome, {name}", folder / f"{name}.h5", 2, source).seconds)
    print(f"Without the translations it takes {seconds[1] / seconds[0]:.1f} times as long.")


PARTS = {part.__name__: part for part in (spectrum, zone, cold, zigzag, kagome)}

if __name__ == "__main__":
    names = chosen_parts(__doc__, PARTS)
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        for part in names or PARTS:
            PARTS[part](Path(temporary))
