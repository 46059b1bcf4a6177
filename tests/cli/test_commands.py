import os
import pty
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ftkw
from ftkw.api import reporting
from tests.support import FTKW, ROOT, start, write_input


@pytest.fixture(scope="module")
def finished_job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    ftkw.run(write_input(folder / "job.toml", sampling={"samples": 1}), folder / "job.h5", threads=1)
    return folder


@pytest.fixture
def job(finished_job):
    """Copies of job.toml and job.h5 in the test's folder, with their bytes."""
    return {path.name: Path(shutil.copy(path, ".")).read_bytes() for path in finished_job.iterdir()}


def test_help_loads_nothing_heavy():
    code = "import sys, ftkw.cli.main; print(*{'numpy', 'numba', 'h5py', 'mpi4py', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "\n"


def test_version_and_examples(cli):
    assert ftkw.__version__ in cli("--version").out
    assert cli("example").out == (ROOT / "inputs/kitaev12.toml").read_text()
    assert "paper/table1-24-Tinf" in cli("example", "--list").out
    assert "--list" in cli("example", "nonsense", status=2).err


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        (("reweight", "job.h5", "-T", "0,5"), "decimal comma"),
        (("reweight", "job.h5", "-T", "nan"), "-T nan"),
        (("reweight", "job.h5", "-T", "0.1:1:1000000"), "10000"),
        (("reweight", "job.h5", "-T", "1", "--component", "xx"), "zz"),
        (("reweight", "job.h5", "-T", "1", "--static", "--thermo"), "one of them"),
        (("reweight", "job.h5", "-T", "1", "--observables"), "spectrum.observables"),
        (("reweight", "job.h5", "-T", "1", "-o", "table.txt"), ".csv"),
        (("reweight", "job.toml", "-T", "1"), "not an ftkw result"),
        (("run", "job.toml", "-o", "job.toml", "--force"), "would be lost"),
        (("run", "job.h5"), "TOML input"),
        (("run", "job.toml", "--part", "0/2"), "I from 1"),
        (("run", "job.toml", "--max-time", "soon"), "30m"),
        (("thermo", "job.toml", "-T", "0", "--set", "solver.exact_states=0"), "-T 0"),
        (("thermo", "job.toml", "-T", "1", "--direction", "1,1"), "--direction"),
        (("fit", "job.h5", "--window", "5", "6"), "--window"),
        (("plot", "map", "job.h5"), "two or more"),
        (("plot", "slices", "job.h5", "--omega", "1"), '"all"'),
        (("plot", "residuals", "job.h5"), "history"),
    ],
)
def test_bad_arguments_name_their_remedy_and_change_no_file(cli, job, arguments, word):
    assert word in cli(*arguments, status=2).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == job


def test_a_closed_pipe_gives_no_traceback(job):
    process = start("reweight", "job.h5", "-T", "0.4:1:200")
    assert process.stdout.readline() == "T,q,omega,S,error\n"
    process.stdout.close()
    assert process.wait(60) == 0 and "Error" not in process.stderr.read()


def test_a_bar_on_a_terminal_and_plain_lines_in_a_log(cli, monkeypatch):
    monkeypatch.setattr(reporting.Console, "_next_line", 0)
    log = cli("run", write_input(spectrum={"eta": 0.5}), "-o", "log.h5").err
    assert "\x1b" not in log and re.search(r"^0:00:\d\d  \d+%  \d+/\d+ shells", log, re.MULTILINE)
    reader, terminal = pty.openpty()
    command = [*FTKW, "run", write_input(sampling={"samples": 30})]
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(terminal)
        shown = b""
        while b" left" not in shown:
            shown += os.read(reader, 4096)
        process.kill()
    assert b"\x1b[" in shown


def test_every_figure_is_drawn(cli):
    name = write_input(spectrum={"q": "all", "eta": 0.6}, sampling={"samples": 2})
    cli("run", name)
    published = {"solver": {"krylov": "bicg", "history": True}, "discretization": {"points": 16}}
    cli("run", write_input("bicg.toml", spectrum={"eta": 1}, sampling={"samples": 1}, **published))
    cli("exact", name, "-T", "0.5", "-o", "exact.csv")
    cli("thermo", name, "-T", "0.1:10:9", "--direction", "c*", "-o", "thermo.h5")
    Path("fits.csv").write_text(
        "phi,T,ratio,ratio_error,status\n90,0.1,0.3,0,ok\n90,0.2,0.4,0,ok\n95,0.1,0.2,0,ok\n95,0.2,0.3,0,ok\n"
    )
    starts = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml"}
    for k, arguments in enumerate(
        [
            ("spectra", "job.h5", "--q", "0,0", "--exact", "exact.csv"),
            ("spectra", "exact.csv", "--q", "0.5 0.5", "--range", "0", "2"),
            ("map", "job.h5", "--q", "0 0", "-T", "0.3:3:5", "--chi"),
            ("slices", "job.h5", "--omega", "0.1,1"),
            ("distribution", "job.h5", "-T", "0.5,1"),
            ("thermo", "thermo.h5"),
            ("sweep", "fits.csv"),
            ("cluster", "job.h5"),
            ("residuals", "bicg.h5"),
        ]
    ):
        suffix = list(starts)[k % 3]
        cli("plot", *arguments, "-o", f"{k}.{suffix}")
        data = Path(f"{k}.{suffix}").read_bytes()
        assert data.startswith(starts[suffix]) and len(data) > 5000
