"""The time to a spectrum with 2% noise: 18 sites, phi = 100, S^zz(Gamma, omega), two threads.

Each method runs a few samples. Their scatter gives the noise of one, and with it the number of samples for 2%.
usage: bench_spectrum.py [--eta 0.02 0.2] [--samples 2] [--no-bicg]
"""

import argparse
import importlib.util
import math
import tempfile
import time
import warnings
from pathlib import Path

import h5py
import numpy as np
from measuring import INPUTS, command, distance, hardware, header, row, settings

import ftkw
from ftkw.input.job import Job

SOURCE, BASE, AIM = INPUTS / "kitaev18.toml", 0.5, 0.02
TEN = np.geomspace(0.3, 1, 10)
BICG_PARTS = 88


def keys(eta: float) -> list[str]:
    return settings(model_phi=100, spectrum_eta=eta, discretization_epsilon=max(0.039, eta / 2))


def needed(noise: float) -> int:
    return math.ceil((noise / AIM) ** 2)


def shells(folder: Path, eta: float, samples: int, estimator: str) -> tuple[np.ndarray, int]:
    path = folder / f"{estimator}-{eta}.h5"
    more = settings(solver_estimator=estimator, sampling_samples=samples)
    each = command("run", SOURCE, *keys(eta), *more, "--threads", 2, "-o", path).seconds / samples
    with ftkw.load(path) as result:
        found = result.spectra([BASE, *TEN])
    noise = np.linalg.norm(found.error, axis=(1, 2)) / np.linalg.norm(found.S, axis=(1, 2)) * samples**0.5
    row(
        eta,
        estimator,
        each,
        f"{noise[0]:.1%}, {noise[1:].max():.1%}",
        *(each * needed(x) for x in (noise[0], noise.max())),
    )
    return found.S[0, 0], needed(noise[0])


def published(folder: Path, eta: float, samples_needed: int) -> str:
    """From a few shells of one sample, with the noise of the two-sided estimator, which it is."""
    counts = {}
    for krylov in ("lanczos", "bicg"):
        more = settings(solver_krylov=krylov, discretization_points=16, sampling_samples=1)
        path = folder / f"{krylov}.h5"
        cost = command("run", SOURCE, *keys(eta), *more, "--part", f"1/{BICG_PARTS}", "--threads", 2, "-o", path)
        with h5py.File(path) as file:
            status, survey = file["status"][0, 0], len(file["node"])
            steps = file["steps"][0, 0][status == 1]
        scale = (status != 2).sum() / len(steps)
        counts[krylov] = round(2 * steps.sum() * scale if krylov == "bicg" else 2 * survey + steps[:, 1].sum() * scale)
    each = cost.seconds * scale
    row(eta, f"bicg, extrapolated from {len(steps)} shell(s)", each, "as two-sided", each * samples_needed, "")
    return f"Products a sample, contour filter, extrapolated: {counts}"


def real_time(eta: float, samples: int, expected: np.ndarray) -> str:
    """Evolve a typical state and S^z on it with QuSpin's stored matrix, as cheaply as 2% allows.

    That is in single precision, both vectors at once, in the longest steps, and until the signal is down to 1%.
    """
    import quspin_model
    from quspin.tools.evolution import expm_multiply_parallel

    job = Job.read(SOURCE, ["model.phi=100"])
    basis, omega = quspin_model.basis_of(18, sector=False), job.spectrum.omega
    matrix = quspin_model.stored(quspin_model.terms_of(job.magnet), basis).tocsr()
    probe = quspin_model.stored([["z", [[18**-0.5, site] for site in range(18)]]], basis).diagonal()
    times = np.arange(0, math.log(2 / AIM) / eta, 0.9)  # aliases lie 2 pi / 0.9 = 7 away, beyond the spectrum
    cool = expm_multiply_parallel(matrix, a=-0.5 / BASE)
    evolve = expm_multiply_parallel(matrix.astype(np.float32), a=np.complex64(-0.9j), dtype=np.complex64)
    start, spectra, work = time.perf_counter(), [], np.empty(4 * basis.Ns, np.complex64)
    for seed in range(samples):
        state = cool.dot(np.random.default_rng(seed).standard_normal(basis.Ns))
        both, correlation = (np.column_stack([state, probe * state]) / np.linalg.norm(state)).astype(np.complex64), []
        for _ in times:
            correlation.append((both[:, 0].conj() * probe * both[:, 1]).sum())
            both = evolve.dot(both, work_array=work, overwrite_v=True)
        correlation[0] /= 2
        spectra.append(0.9 / np.pi * (np.exp((1j * omega[:, None] - eta) * times) @ correlation).real)
    each, mean = (time.perf_counter() - start) / samples, np.mean(spectra, axis=0)
    noise = float(np.linalg.norm(np.std(spectra, axis=0, ddof=1)) / np.linalg.norm(mean))
    total = each * needed(noise)
    row(eta, "real time with QuSpin", each, f"{noise:.1%}", total, f"{10 * total:.0f}, extrapolated")
    return f"At eta = {eta} the real-time spectrum lies {distance(mean, expected):.1%} from the two-sided one"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--eta", type=float, nargs="+", default=[0.02, 0.2])
    parser.add_argument("--samples", type=int, default=2)
    parser.add_argument("--no-bicg", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    print(hardware())
    header("eta", "method", "s a sample", "noise at T = 0.5, and worst of ten", "s to 2%, one T", "s to 2%, ten T")
    notes = []
    with tempfile.TemporaryDirectory() as name:
        for eta in options.eta:
            spectrum, count = shells(Path(name), eta, options.samples, "two-sided")
            shells(Path(name), eta, options.samples, "one-sided")
            if importlib.util.find_spec("quspin"):
                notes.append(real_time(eta, options.samples, spectrum))
            if eta == options.eta[0] and not options.no_bicg:
                notes.append(published(Path(name), eta, count))
    print("", *notes, sep="\n")
