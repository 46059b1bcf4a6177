"""Whether a run that is asked for an error has it: unlike models with many seeds each, against `ftkw exact`.

usage: python -m scripts.checks.honesty [MODEL ...] [--seeds N] [--cache FOLDER]
"""

import argparse
import hashlib
import json
import math
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ftkw
from scripts.measuring import header, row


def job(lattice: dict, model: dict, temperatures: Any, aim: float, eta: float, **spectrum: Any) -> dict:
    low, high = spectrum.pop("window", (-3, 4))
    high = round(low + math.ceil(2 * (high - low) / eta - 1e-9) * eta / 2, 9)  # a whole number of steps
    spectrum = {"components": ["zz"], "omega": {"min": low, "max": high, "step": eta / 2}, "eta": eta} | spectrum
    if spectrum["q"] == "zone":
        del spectrum["components"]
    sampling = {"temperatures": temperatures, "error": aim}
    return {"lattice": lattice, "model": model, "sampling": sampling, "spectrum": spectrum}


def lattice(kind: str, sites: int) -> dict[str, Any]:
    return {"kind": kind, "sites": sites}


def chain_bond(exchange: list) -> list[dict]:
    return [{"from": 0, "to": 0, "offset": [1], "exchange": exchange}]


SKEWED = {"bonds": chain_bond([[1, 0.3, 0], [0.1, 0.6, -0.2], [0.2, 0, -0.4]]), "field": [0.2, 0.1, 0.3]}
POLARISED = {"bonds": chain_bond([-1.0, -0.5, -0.2]), "field": [0, 0, 1.0]}
SATURATED = {"J": 1, "field": [0, 0, 2]}  # The polarised state and one with a magnon have the same energy.
CROSSING = {"spin": 1, "J": 1, "field": [0, 0, 0.5936]}  # On 8 sites this closes the gap from singlet to triplet.
EVERY = {"min": 0, "max": "inf"}
IN_A_RANGE = [0, 0.02, 0.05, 0.1, 0.17, 0.3, 0.5, 1, 2, math.inf]  # where it is compared
MODELS = {
    "hot-chain": job(lattice("chain", 16), {"J": 1}, [2], 0.03, 0.3, q=[0.5]),
    "kitaev": job(lattice("honeycomb", 12), {"phi": 90}, [0.5], 0.05, 0.15, q=["Gamma"], window=(-1.5, 3)),
    "two-temperatures": job(lattice("honeycomb", 12), {"phi": 100}, [0.5, 2], 0.08, 0.2, q=["Gamma"]),
    "gapped-ladder": job(lattice("ladder", 12), {"J": [0.3, 1]}, [0.12], 0.1, 0.25, q=[[0, 0.5]]),
    "kagome": job(lattice("kagome", 12), {"J": 1}, [0.3], 0.1, 0.25, q=["Gamma'"]),
    "ferromagnet": job(lattice("chain", 12), {"J": -1}, [0.2], 0.1, 0.25, q=[0.25]),
    "sharp-line": job(
        lattice("chain", 10), {"J": 1, "field": [0, 0, 0.5]}, [1], 0.06, 0.25, q=["Gamma"], components=["+-"]
    ),
    "level-crossing": job(lattice("chain", 8), CROSSING, [0.1], 0.05, 0.5, q=[0.5], window=(-2, 5)),
    "elastic-outside": job(lattice("chain", 8), POLARISED, [0.1], 0.03, 0.25, q=["Gamma"], window=(1, 4)),
    "complex-chain": job(lattice("chain", 10), SKEWED, [0.5], 0.05, 0.25, q=["1/5"]),
    "zone": job(lattice("chain", 10), {"J": 1, "J2": 0.3}, [1], 0.08, 0.3, q="zone", window=(-3, 3.6)),
    "dimerised": job(lattice("chain", 8), {"J": 1, "J2": 0.5}, [0.02], 0.1, 0.25, q=[0.25]),
    "spin-one-chain": job(lattice("chain", 8), {"spin": 1, "J": 1}, [1.5], 0.08, 0.5, q=[0.5], window=(-4, 6)),
    "spin-one-ferromagnet": job(lattice("chain", 8), {"spin": 1, "J": -1}, [1], 0.1, 0.5, q=[0.25]),
    "cold-kitaev": job(lattice("honeycomb", 8), {"phi": 90}, [0.05], 0.1, 0.2, q=["Gamma"], window=(-2, 3)),
    "cold-ladder": job(lattice("ladder", 12), {"J": [0.3, 1]}, [0.2], 0.05, 0.1, q=[[0, 0.5]]),
    "cold-level-crossing": job(lattice("chain", 10), SATURATED, [0.05], 0.1, 0.2, q=[0.5], components=["xx"]),
    "cold-spin-one-chain": job(lattice("chain", 8), {"spin": 1, "J": 1}, [0.5], 0.08, 0.3, q=[0.5], window=(-3, 6)),
    "every-temperature": job(lattice("kagome", 12), {"J": 1}, EVERY, 0.08, 0.2, q=["Gamma'"]),
    "every-temperature-complex": job(lattice("chain", 10), SKEWED, EVERY, 0.06, 0.2, q=["1/5"]),
}


class Outcome(NamedTuple):
    error: float  # the true one of the worst spectrum and temperature, over the aim
    covered: float  # the share of the points that lie within two error bars of the exact ones
    samples: int
    seconds: float
    warnings: int


def judged(result: Any, source: dict) -> ftkw.Spectra:
    """Return the spectra that the aim is about."""
    temperatures, spectrum = source["sampling"]["temperatures"], source["spectrum"]
    temperatures = IN_A_RANGE if temperatures == EVERY else temperatures
    if spectrum["q"] == "zone":
        sites = source["lattice"]["sites"]
        return result.spectra(temperatures, q=[f"{k}/{sites}" for k in range(sites // 2 + 1)])
    return result.spectra(temperatures, spectrum["components"][0])


def exact_spectra(source: dict, cache: Path) -> np.ndarray:
    path = cache / f"{hashlib.sha256(json.dumps(source).encode()).hexdigest()[:16]}.npy"
    if not path.exists():
        np.save(path, judged(ftkw.exact(source), source).S)
    return np.load(path)


def outcome(source: dict, seed: int, exact: np.ndarray) -> Outcome:
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "the frequencies from")  # One model's window misses its weight on purpose.
        warnings.filterwarnings("ignore", "at T = 0 only")  # One has a second level just above its lowest.
        with ftkw.compute(source, overrides={"sampling.seed": seed}, threads=1, progress=False) as result:
            spectra, samples = judged(result, source), result.input["sampling"]["samples"]
    for warning in caught:
        print(f"seed {seed}: {warning.message}")
    errors = np.linalg.norm(spectra.S - exact, axis=-1) / np.linalg.norm(exact, axis=-1)
    covered = np.mean(np.abs(spectra.S - exact) <= 2 * spectra.error)
    return Outcome(
        errors.max() / source["sampling"]["error"], float(covered), samples, time.process_time() - start, len(caught)
    )


def summary(outcomes: list[Outcome]) -> list[str]:
    errors, covered, samples, seconds, warned = np.transpose(outcomes)
    return [
        f"{(errors <= 1).sum()} of {len(errors)}",
        f"{errors.max():.2f}",
        f"{covered.mean():.0%}",
        f"{np.median(samples):.0f}",
        f"{seconds.mean():.1f}",
        f"{np.count_nonzero(warned)}",
    ]


def check(names: list[str], seeds: int, cache: Path) -> None:
    header(
        *("model", "sites", "T", "aim", "within the aim", "worst error / aim", "within two error bars"),
        *("median samples", "CPU seconds a run", "runs that warn"),
    )
    everything = []
    for name in names:
        source = MODELS[name]
        exact = exact_spectra(source, cache)
        outcomes = [outcome(source, seed, exact) for seed in range(1, seeds + 1)]
        given = source["sampling"]["temperatures"]
        temperatures = "0 to inf" if given == EVERY else ", ".join(f"{t:g}" for t in given)
        row(
            name,
            str(source["lattice"]["sites"]),
            temperatures,
            f"{source['sampling']['error']:.0%}",
            *summary(outcomes),
        )
        everything += outcomes
    row("all", "", "", "", *summary(everything))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help=f"some of {', '.join(MODELS)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--cache", type=Path, help="a folder that keeps the exact spectra for the next time")
    options = parser.parse_args()
    if unknown := set(options.models) - set(MODELS):
        parser.error(f"there is no model {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as folder:
        (kept := options.cache or Path(folder)).mkdir(parents=True, exist_ok=True)
        check(options.models, options.seeds, kept)
