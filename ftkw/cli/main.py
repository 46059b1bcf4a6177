"""The `ftkw` command."""

import atexit
import gc
import os

import click

from ftkw.cli import jobs, plot, summaries, tables
from ftkw.cli.console import exit_status
from ftkw.running.resources import available_threads
from ftkw.version import __version__


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> None:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", str(available_threads()))  # before NumPy starts its threads
        with exit_status():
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
    tables.exact,
    tables.fit,
    plot.plot,
    summaries.check,
    summaries.info,
    summaries.example,
):
    ftkw.add_command(command)


def main() -> None:
    # Searching numba's and SciPy's objects for garbage, as they load and at the end, slows a short run.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    ftkw(prog_name="ftkw")
