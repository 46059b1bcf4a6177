"""The shell scripts, with stand-ins for Slurm's commands."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from ftkw.planning import choosing
from tests.support import ROOT, assert_same_shells, chain, columns, write_input, write_quick_input

SBATCH = """
for word; do case $word in --wrap=*) job=${word#*=} ;; --array=*) last=${word#*-*=1-} ;; esac; done
[ -z "$ONLY_SUBMIT" ] || { echo 7; exit; }
for task in $(seq "${last:-1}"); do SLURM_ARRAY_TASK_ID=$task sh -c "$job" || exit; done
echo "7;cluster"
"""
LATE_FTKW = """#!/bin/sh
case "$*" in check* | *--part*) exit ;; esac
if [ -n "$IS_LATE" ] && [ "$1" = run ]; then
    trap "exit 75" USR1
    kill -USR1 $PPID
    for tick in $(seq 100); do sleep 0.1; done
    exit 1
fi
exec {python} -m ftkw "$@"
"""
AIMED = """
lattice = {kind = "chain", sites = 8}
model = {J = 1}
sampling = {temperatures = [1], error = 0.1}
solver = {exact_states = 0}
spectrum = {q = ["X"], components = ["zz"], omega = {min = -3, max = 3, step = 0.1}, eta = 0.2}
"""


def script(name, *arguments, **variables):
    Path("bin").mkdir(exist_ok=True)
    for command, text in {
        "sbatch": SBATCH,
        "srun": 'while [ "$1" != ftkw ]; do echo "$1" >>srun; shift; done; exec mpiexec -n 2 "$@"',
        "scontrol": 'echo "$@" >asked',
    }.items():
        Path("bin", command).write_text(f"#!/bin/sh\n{text}\n")
        Path("bin", command).chmod(0o755)
    path = os.pathsep.join([str(Path("bin").absolute()), str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, env=os.environ | variables | {"PATH": path}, capture_output=True, text=True)


def test_the_sweep_can_be_run_again():
    arguments = (write_input(sampling={"samples": 1}, spectrum={"eta": 0.4}), "sweep", "0.3,0.4", "90", "100")
    first, second = script("sweep_phi.sh", *arguments), script("sweep_phi.sh", *arguments)
    assert second.stderr.count("nothing to do") == 2 and first.returncode == second.returncode <= 1
    assert columns(Path("sweep/fits.csv").read_text())["phi"].tolist() == [90, 90, 100, 100]
    assert Path("sweep/sweep.png").exists()


def test_the_job_array_merges_its_parts(cli):
    cli("run", write_quick_input(), "-o", "whole.h5")
    assert script("slurm_array.sh", "job.toml", "2").returncode == 0
    assert_same_shells("whole.h5", "job.h5")


@pytest.fixture
def parts_that_fall_short(cli, monkeypatch):
    """Two finished parts of a job with an aim, whose forecast was four samples and far too low."""
    monkeypatch.setattr(choosing, "_rounds", lambda *_: ([4], [4]))
    Path("job.toml").write_text(AIMED)
    for part in ("1/2", "2/2"):
        cli("run", "job.toml", "--part", part)
    return ["job.part-1-of-2.h5", "job.part-2-of-2.h5"]


def test_merge_names_the_command_that_finishes_the_job(cli, parts_that_fall_short):
    said = cli("merge", *parts_that_fall_short, "-o", "my job.h5").err
    command = re.search(r"the error is [\d.]+% .* needs about \d+ more samples: `ftkw (.*)` adds them", said)[1]
    assert "the aim was 10.00%" in cli(*shlex.split(command.replace("IN.toml", "job.toml"))).err
    finished = Path("my job.h5").read_bytes()
    assert "nothing to merge" in cli("merge", *parts_that_fall_short, "-o", "my job.h5").err
    assert Path("my job.h5").read_bytes() == finished


def test_merge_repeats_the_overrides_and_knows_fixed_samples_and_other_seeds(cli):
    Path("job.toml").write_text(AIMED)
    for seed in (1, 2):
        cli("run", "job.toml", "--set", "sampling.samples=2", "--set", f"sampling.seed={seed}", "-o", f"{seed}.h5")
    said = cli("merge", "2.h5", "-o", "one.h5").err
    assert re.search(r"`ftkw run IN.toml --set sampling.seed=2 --set sampling.samples=\d+ -o one.h5` adds", said)
    assert "another sampling.seed" in cli("merge", "1.h5", "2.h5", "-o", "both.h5").err


def test_the_last_job_goes_on_to_the_aim_and_requeues_itself_at_its_limit(parts_that_fall_short):
    """The stand-in for ftkw has Slurm signal the batch shell, and answers that signal as ftkw does."""
    Path("bin").mkdir()
    Path("bin/ftkw").write_text(LATE_FTKW.format(python=sys.executable))
    Path("bin/ftkw").chmod(0o755)
    assert script("slurm_array.sh", "job.toml", "2", SLURM_JOB_ID="8", IS_LATE="1").returncode == 75
    assert Path("asked").read_text() == "requeue 8\n"
    Path("asked").unlink()
    again = script("slurm_array.sh", "job.toml", "2", SLURM_JOB_ID="8", SLURM_RESTART_COUNT="1")
    assert again.returncode == 0 and "the aim was 10.00%" in again.stderr and not Path("asked").exists()


@pytest.mark.parametrize(
    ("options", "status"), [([], 0), (["--mem-per-cpu", "100G", "-c", "16"], 0), (["--mem=100G", "-c16"], 2)]
)
def test_the_job_array_is_judged_by_the_memory_that_it_asks_for(options, status):
    """A vector of 33 spins takes 69 GB, and a run needs several."""
    name = write_input(lattice=chain(33), model={"J": 1})
    ended = script("slurm_array.sh", name, "2", *options, ONLY_SUBMIT="1", SLURM_MEM_PER_NODE="2000")
    assert ended.returncode == status, ended.stderr
    assert ("Raise --mem" in ended.stderr) == bool(status) and "safe to use here" not in ended.stderr


def test_the_mpi_job_requeues_itself_when_stopped():
    name, slurm = write_input(sampling={"samples": 5000}), {"SLURM_JOB_ID": "7", "SLURM_CPUS_PER_TASK": "1"}
    assert script("slurm_mpi.sh", name, "--max-time", "0.1s", **slurm).returncode == 75
    assert Path("asked").read_text() == "requeue 7\n" and "--wait=" in Path("srun").read_text()
