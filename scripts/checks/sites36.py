"""The Kitaev model on 3 x 6 cells, stopped and resumed once, against what is known exactly.

By the forecast it takes over an hour on two threads, 17 GB of memory, and 40 GB of disk in out/sites36. The run gets
SIGTERM two minutes after its first checkpoint is begun. No exact spectrum of this size is known, so that of 32 sites
stands in.
usage: python -m scripts.checks.sites36
"""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ftkw
from ftkw.input.tables.reading import read_spectra, read_table
from scripts.measuring import (
    FTKW,
    INPUTS,
    REFERENCE,
    ROOT,
    Cost,
    chosen_parts,
    command,
    distance,
    hardware,
    header,
    row,
    settings,
)

OUT, SITES, TEMPERATURES = ROOT / "out/sites36", 36, [1.0, 0.5, 0.3]
JOB = ("run", INPUTS / "kitaev-heisenberg36.toml", *settings(model_phi=90), "--threads", 2, "-o", OUT / "kitaev.h5")
STOPPED = 75  # the exit status


def stopped_run() -> tuple[Cost, float]:
    """Begin the job, and stop it. Return also the seconds that it takes to end."""
    start, process = time.perf_counter(), subprocess.Popen([*FTKW, *map(str, JOB)])
    while not any(OUT.glob("*.sample-*.checkpoint")):
        if process.poll() is not None:
            sys.exit("the job has ended before its first checkpoint")
        time.sleep(1)
    time.sleep(120)
    process.send_signal(signal.SIGTERM)
    signalled, (_, status, usage) = time.perf_counter(), os.wait4(process.pid, 0)
    if os.waitstatus_to_exitcode(status) != STOPPED:
        sys.exit("the job has not stopped as it should")
    return Cost(time.perf_counter() - start, usage.ru_maxrss * 1024), time.perf_counter() - signalled


def compare(path: Path) -> None:
    exact, smaller = (
        read_table(REFERENCE / "kitaev36_thermo.csv", ["T"]),
        read_spectra(REFERENCE / "kitaev32_spectra_eta0.1.csv"),
    )
    header("T", "energy", "exact", "heat capacity", "exact", "static S", "sum rule", "from 32 sites", "error bars")
    with ftkw.load(path) as result:
        for t in TEMPERATURES:
            thermal, static, spectra = result.thermodynamics(t), result.static(t), result.spectra(t)
            known = {name: exact[name][exact["T"].tolist().index(t)] for name in ("energy", "heat_capacity")}
            cells = [
                c
                for n, x in known.items()
                for c in (f"{thermal[n][0]:.4f} ± {thermal[n + '_error'][0]:.4f}", f"{x:.4f}")
            ]
            rule = 1 / 4 + 2 * known["energy"] / (3 * SITES)
            cells += [f"{static['S'][0]:.4f} ± {static['error'][0]:.4f}", f"{rule:.4f}"]
            values, at = spectra.S[0, 0], smaller.temperatures.tolist()
            expected = smaller.S[at.index(t), smaller.q.index("Gamma")] / 3 if t in at else None
            deviation = "" if expected is None else f"{distance(values, expected):.2%}"
            row(t, *cells, deviation, f"{np.linalg.norm(spectra.error[0, 0]) / np.linalg.norm(values):.2%}")


if __name__ == "__main__":
    chosen_parts(__doc__)
    shutil.rmtree(OUT, ignore_errors=True)
    OUT.mkdir(parents=True)
    print(hardware())
    first, stopping = stopped_run()
    second = command(*JOB)
    header("minutes in all", "before the stop", "seconds to stop", "GB")
    row(
        (first.seconds + second.seconds) / 60,
        first.seconds / 60,
        stopping,
        max(first.peak_bytes, second.peak_bytes) / 1e9,
    )
    compare(OUT / "kitaev.h5")
