"""Jobs in which exact states carry much of the weight, on two threads: their times, and their errors where known.

`kitaev` runs 24 sites from T = 0 to inf with five seeds, against the Majorana solution. `triangular` is one spectrum at
T = 0.2. `rucl3` is the zone at 5 K, and `rucl3_range` the same from 0 to 300 K. `levels` and `thermo` compare
those commands with published and exact numbers, and `kagome30` is the largest of those. `small` times clusters of up to
12 spins. Each time is that of a whole process.
usage: python -m scripts.benchmarks.cold [NAME ...]    All by default, which takes over an hour.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import ftkw
from ftkw.input.tables.reading import read_spectra
from scripts.benchmarks.aims import COLUMNS, THREADS, measured
from scripts.measuring import INPUTS, REFERENCE, chosen_parts, command, distance, hardware, header, row, settings

KITAEV, ZONE = INPUTS / "paper" / "cold24.toml", INPUTS / "rucl3-zone.toml"
SPECTRUM = 'spectrum = { q = [%s], components = ["zz"], omega = { min = -2, max = 5, step = 0.05 }, eta = 0.1 }\n'
TRIANGULAR = 'lattice = { kind = "triangular", supercell = [[2, 2], [-4, 8]] }\nmodel.J = 1\n' + SPECTRUM % '"K"'
RING = 'lattice = { kind = "chain", sites = 12 }\nmodel.J = 1\n' + SPECTRUM % 0.5
OPEN_CHAIN = """
lattice = { kind = "chain", sites = 6, periodic = false }
model = { J = 1, bonds = [{ from = 0, to = 0, offset = [1], dm = [0.1, 0.2, 0.3] }] }
spectrum = { q = "zone", omega = { min = -3, max = 4, step = 0.05 }, eta = 0.1 }
"""
# The kagome's energies are from Läuchli, Sudan and Sørensen (arXiv:1103.1159), the ring of 28's from Bethe's equations,
# the Kitaev model's from the Majorana solution, and the spin-1 ring's from an independent Lanczos run.
LEVELS = {
    "kagome, 24 sites": ('kind = "kagome", supercell = [[1, 2], [-3, 2]]', "J = 1", -10.5899655470, 1),
    "ring of 28": ('kind = "chain", sites = 28', "J = 1", -12.4376475415, 1),
    "spin-1 ring of 14": ('kind = "chain", sites = 14', "J = 1, spin = 1", -19.6551334999, 1),
    "Kitaev, 24 sites": ('kind = "honeycomb", sites = 24', "phi = 90", -4.764298358692, 3),
    "ferromagnetic ring of 20": ('kind = "chain", sites = 20', "J = -1", -5.0, 21),
}
KAGOME_30 = {"kagome, 30 sites": ('kind = "kagome", supercell = [[2, 1], [-2, 4]]', "J = 1", -13.1543189485, 2)}


def kitaev(folder: Path) -> None:
    header(*COLUMNS, "exact states", "true error at the worst T")
    exact, path = read_spectra(REFERENCE / "kitaev24_cold.csv"), folder / "kitaev.h5"

    def errors(_: object) -> list:
        with ftkw.load(path) as result:  # The exact file holds the sum of three components, which are equal at Gamma.
            pairs = zip(result.spectra(exact.temperatures).S[:, 0], exact.S[:, 0] / 3, strict=True)
            each = [distance(*pair) for pair in pairs]
            return [
                result.input["solver"]["exact_states"],
                f"{max(each):.1%} at {exact.temperatures[np.argmax(each)]:g}",
            ]

    job = KITAEV, *settings(spectrum_q="Gamma", spectrum_components="zz", sampling_temperatures='{min=0,max="inf"}')
    for seed in range(1, 6):
        measured(
            f"phi = 90, seed {seed}", path, 0.1, *job, *settings(sampling_seed=seed, sampling_error=0.03), more=errors
        )
    measured("phi = 100", path, 0.1, *job, *settings(model_phi=100, sampling_error=0.03))


def timed_input(name: str, text: str, temperatures: str, shown: float, folder: Path) -> None:
    (source := folder / "job.toml").write_text(f"{text}sampling = {{ temperatures = {temperatures}, error = 0.03 }}\n")
    measured(name, folder / "job.h5", shown, source)


def triangular(folder: Path) -> None:
    header(*COLUMNS)
    timed_input("triangular, T = 0.2", TRIANGULAR, "[0.2]", 0.2, folder)


def small(folder: Path) -> None:
    header(*COLUMNS)
    for name, text in (("ring of 12", RING), ("zone of an open chain of 6", OPEN_CHAIN)):
        for temperature in (0.02, 0.2, 0.6, 2):
            timed_input(f"{name}, T = {temperature}", text, f"[{temperature}]", temperature, folder)
        timed_input(f"{name}, every T", text, '{ min = 0, max = "inf" }', 1, folder)


def rucl3(folder: Path) -> None:
    header(*COLUMNS)
    measured("RuCl3, 5 K", folder / "rucl3.h5", 5, ZONE, *settings(sampling_temperatures=5))


def rucl3_range(folder: Path) -> None:
    header(*COLUMNS)
    measured("RuCl3, 0 to 300 K", folder / "rucl3.h5", 20, ZONE, *settings(sampling_temperatures="{min=0,max=300}"))


def levels(folder: Path, models: dict = LEVELS, count: int = 3) -> None:
    header("model", "levels", "seconds", "GB", "lowest energy off by", "its degeneracy", "expected")
    for name, (lattice, model, energy, degeneracy) in models.items():
        (source := folder / "levels.toml").write_text(f"lattice = {{ {lattice} }}\nmodel = {{ {model} }}\n")
        cost = command("levels", source, "--count", count, *THREADS, "-o", folder / "levels.csv")
        found, _, states = map(float, (folder / "levels.csv").read_text().splitlines()[1].split(",")[:3])
        row(name, count, cost.seconds, cost.peak_bytes / 1e9, abs(found - energy), round(states), degeneracy)


def kagome30(folder: Path) -> None:
    levels(folder, KAGOME_30, 1)


def thermo(folder: Path) -> None:
    exact = np.genfromtxt(REFERENCE / "kitaev24_thermo.csv", delimiter=",", names=True)
    exact = exact[(exact["T"] >= 0.01) & np.isfinite(exact["T"])]
    temperatures = ",".join(map(repr, exact["T"].tolist()))
    cost = command(
        "thermo", KITAEV, "-T", temperatures, *settings(sampling_error=0.02), *THREADS, "-o", folder / "c.csv"
    )
    found, capacity = (
        np.genfromtxt(folder / "c.csv", delimiter=",", names=True)["heat_capacity"],
        exact["heat_capacity"],
    )
    errors = np.abs(found - capacity) / np.maximum(capacity, 0.1 * capacity.max())
    header("job", "seconds", "GB", "temperatures", "largest error of C", "at T")
    row(
        "thermo at 2%",
        cost.seconds,
        cost.peak_bytes / 1e9,
        len(exact),
        f"{errors.max():.2%}",
        exact["T"][errors.argmax()],
    )


PARTS = {part.__name__: part for part in (kitaev, triangular, small, levels, thermo, kagome30, rucl3, rucl3_range)}

if __name__ == "__main__":
    names = chosen_parts(__doc__, PARTS)
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    with tempfile.TemporaryDirectory() as temporary:
        for part in names or PARTS:
            PARTS[part](Path(temporary))
