"""Thirty kills at random moments of a job with a subsampled sketch, against the unbroken run, bit for bit.

Each kill comes a seeded random time after its run has begun to compute. It ends with status 1 if a number differs.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np

from ftkw.storage.checkpoints import CheckpointFiles
from ftkw.storage.reading import ResultFile
from scripts.measuring import FTKW, chosen_parts

KILLS = 30
JOB = """
[lattice]
kind = "honeycomb"
sites = 18
[model]
phi = 100
[sampling]
temperatures = [0.5]
samples = 3
[spectrum]
q = ["Gamma"]
components = ["xx", "zz"]
omega = {min = -3, max = 3, step = 0.05}
eta = 0.03
[discretization]
epsilon = 0.05
[solver]
sketch = 16384
"""


def computing(output: Path) -> subprocess.Popen[str]:
    """A run that has got as far as opening its journal, or has ended."""
    journal, begun = Path(f"{output}.journal"), time.time_ns()
    process = subprocess.Popen(
        [*FTKW, "run", "job.toml", "-o", output.name, "--threads", "1"],
        cwd=output.parent,
        env=os.environ | {"FTKW_CHECKPOINT_SECONDS": "0.05"},
        stderr=subprocess.PIPE,
        text=True,
    )
    while process.poll() is None and not is_newer(journal, begun):
        time.sleep(0.005)
    return process


def is_newer(path: Path, moment: int) -> bool:
    try:
        return path.stat().st_mtime_ns > moment
    except FileNotFoundError:
        return False


def finish(process: subprocess.Popen[str]) -> None:
    said = process.communicate()[1]
    if process.returncode:
        sys.exit(said)


def has_checkpoint(output: Path) -> bool:
    """Whether the sample that is under way has a whole one."""
    with ResultFile(output) as file:
        checkpoints = CheckpointFiles(output, f"{file.header.digest} {file.header.samples[0][0]}", print)
        solves = range(file.header.solves)
        return any(checkpoints.load(f"sample-{s}-0", solves, 1 << 62) for s in file.left.samples[:1])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        whole, broken = Path(folder, "whole.h5"), Path(folder, "broken.h5")
        Path(folder, "job.toml").write_text(JOB)
        process, started = computing(whole), time.monotonic()
        finish(process)
        seconds, kills, resumed = time.monotonic() - started, 0, 0
        for delay in np.random.default_rng(0).uniform(0.2, 1.8, KILLS) * 0.8 * seconds / KILLS:
            process = computing(broken)
            time.sleep(delay)
            process.kill()
            process.communicate()
            kills += process.returncode < 0
            resumed += process.returncode < 0 and has_checkpoint(broken)
        finish(computing(broken))
        with h5py.File(whole) as a, h5py.File(broken) as b:
            numbers = [name for name in a if a[name].dtype.kind != "O"]
            unlike = [name for name in numbers if a[name][...].tobytes() != b[name][...].tobytes()]
        left = len(list(Path(folder).glob("*.checkpoint")))
    print(f"The unbroken run computed for {seconds:.0f} s.")
    print(f"{kills} runs were killed, and {resumed} of them were resumed from a checkpoint inside a sample.")
    print(
        f"{len(numbers) - len(unlike)} of {len(numbers)} datasets are equal bit for bit; {left} checkpoints are left."
    )
    sys.exit(bool(unlike or left or kills < KILLS))


if __name__ == "__main__":
    chosen_parts(__doc__)
    main()
