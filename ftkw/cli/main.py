"""The `ftkw` command."""

import atexit
import gc
import io
import os
import sys

import click

from ftkw.api.arguments import thread_count
from ftkw.api.reporting import as_command
from ftkw.cli import importing, jobs, plot, summaries, tables
from ftkw.cli.ending import exit_status
from ftkw.version import __version__


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(thread_count(None)))  # before NumPy starts its threads
        with exit_status(), as_command():
            super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="ftkw")
def ftkw() -> None:
    """Finite-temperature spectra of quantum magnets.

    \b
    ftkw example > job.toml
    ftkw run job.toml
    ftkw reweight job.h5 -T 1,0.5,0.3
    """


for command in (
    jobs.run,
    jobs.merge,
    tables.reweight,
    tables.thermo,
    tables.levels,
    tables.exact,
    tables.fit,
    plot.plot,
    summaries.check,
    summaries.info,
    summaries.example,
    importing.import_input,
):
    ftkw.add_command(command)


def main() -> None:
    # Searching numba's and SciPy's objects for garbage, as they load and at the end, slows a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream, errors in ((sys.stdout, "replace"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper) and (stream is sys.stdout or stream.encoding == "ascii"):
            stream.reconfigure(encoding="utf-8", errors=errors)  # tables are UTF-8 in every locale
    ftkw(prog_name="ftkw")
