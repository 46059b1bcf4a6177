"""Writing inputs, reading tables, and starting the program."""

import csv
import io
import json
import multiprocessing
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ftkw.cli.main import main

ROOT = Path(__file__).parent.parent
FTKW = [sys.executable, "-m", "ftkw"]
OMEGA = {"min": -3, "max": 3, "step": 0.05}
SMALL = {
    "lattice": {"kind": "honeycomb", "sites": 8},
    "model": {"phi": 100},
    "sampling": {"temperatures": [0.5], "samples": 2},
    "spectrum": {"q": ["Gamma"], "components": ["zz"], "omega": OMEGA, "eta": 0.1},
}


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml_value(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, default=int, ensure_ascii=False)


def input_text(**sections):
    """SMALL with these changes. A lattice or a model replaces the old one; other keys are added to it."""
    tables = {name: ({} if name in ("lattice", "model") else SMALL.get(name, {})) | t for name, t in sections.items()}
    return "".join(
        f"[{name}]\n" + "".join(f"{key} = {toml_value(value)}\n" for key, value in table.items())
        for name, table in (SMALL | tables).items()
    )


def write_input(name="job.toml", **sections):
    Path(name).write_text(input_text(**sections), "utf-8")
    return name


def write_quick_input(**sections):
    """With broad lines, and so with few shells, for tests in which the numbers are not the point."""
    return write_input(**sections | {"spectrum": {"eta": 0.5} | sections.get("spectrum", {})})


def chain(sites, **more):
    return {"kind": "chain", "sites": sites, **more}


def columns(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    words = ("q", "observable", "model", "file", "status", "units", "momenta", "spin", "half_turns")
    return {name: np.array([row[name] for row in rows], str if name in words else float) for name in rows[0]}


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def reference(name):
    return columns((ROOT / "tests/reference" / f"{name}.csv").read_text())


@dataclass
class Outcome:
    out: str
    err: str

    def __getitem__(self, name):
        return columns(self.out)[name]


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def assert_within_errors(found, error, expected, bias=0.0):
    """In the 2-norm, the deviation is within three errors, beside a relative `bias` from the shells' width."""
    assert np.linalg.norm(found - expected) <= 3 * np.linalg.norm(error) + bias * np.linalg.norm(expected)
    assert np.linalg.norm(error) < 0.15 * np.linalg.norm(expected), "the errors are too large for a test"


def assert_same_shells(first, second):
    """Bit for bit."""
    with h5py.File(first) as a, h5py.File(second) as b:
        assert list(a) == list(b) and a.attrs["finished"] == b.attrs["finished"] == 1
        for name in a:
            np.testing.assert_array_equal(a[name][...], b[name][...], name)


def start(*arguments, launcher=(), **options):
    command = [*launcher, *FTKW, *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


class Fork:
    """A command in a copy of this process, which has no imports to wait for. It serves where a Popen does.

    The copy calls `prepare` first, and it inherits whatever the test has patched.
    """

    def __init__(self, *arguments, prepare=lambda: None, **variables):
        self.streams = [tempfile.TemporaryFile("w+", buffering=1) for _ in range(2)]  # noqa: SIM115

        def command():
            sys.argv, (sys.stdout, sys.stderr) = ["ftkw", *map(str, arguments)], self.streams
            os.environ.update(variables)
            prepare()
            main()

        self.process = multiprocessing.get_context("fork").Process(target=command, daemon=True)
        self.process.start()

    @property
    def returncode(self):
        return self.process.exitcode

    def poll(self):
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.process.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def communicate(self, timeout=None):
        self.process.join(timeout)
        return [os.pread(stream.fileno(), 1 << 20, 0).decode() for stream in self.streams]


def finish(process, status=0):
    try:
        out, err = process.communicate(timeout=240)
    finally:
        process.kill()
    assert process.returncode == status and "Traceback" not in err, err
    return Outcome(out, err)


def wait_for_checkpoint(process, output, size):
    journal, deadline = Path(f"{output}.journal"), time.monotonic() + 240
    while not (journal.exists() and journal.stat().st_size > size):
        assert process.poll() is None and time.monotonic() < deadline, process.communicate()
        time.sleep(0.005)
