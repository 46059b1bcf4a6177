"""The commands that describe: `check`, `info` and `example`."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ftkw.api.arguments import size_text
from ftkw.api.reporting import clock
from ftkw.cli import options

_FIRST_EXAMPLE = "kitaev12"


@click.command()
@options.input_file
@click.option(
    "--for",
    "for_",
    type=click.Choice(["run", "thermo", "exact", "levels"], case_sensitive=False),
    default="run",
    help="The command to forecast, with the next four of its options. Default: run.",
)
@options.temperatures(required=False)
@options.direction
@click.option("--thermo", is_flag=True, help="The thermodynamics of `exact`, not its spectra.")
@click.option("--count", type=int, metavar="N", help="How many energies `levels` is to find.")
@options.overrides
@options.sweep
@options.threads
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, for scripts.")
def check(source: Path, as_json: bool, **given: Any) -> None:
    """Validate an input; print the job, its memory and its time."""
    import json

    from ftkw.api.inputs import check

    forecast = check(source, **given)
    lines = _sweep_lines if "jobs" in forecast else _check_lines
    click.echo(json.dumps(forecast, indent=2) if as_json else "\n".join(lines(forecast)))


def _wrapped(title: str, items: list[str]) -> str:
    text = textwrap.fill(
        " ".join(item.replace(" ", "\0") for item in items),
        110,
        initial_indent=f"{title:10}",
        subsequent_indent=" " * 10,
        break_on_hyphens=False,
    )
    return text.replace("\0", " ")


def _point(coordinates: list[float]) -> str:
    return f"[{', '.join(f'{x + 0.0:g}' for x in coordinates)}]"


def _check_lines(forecast: dict[str, Any]) -> Iterator[str]:
    yield from forecast["description"]
    yield _wrapped("sites", [f"{site}: {_point(position)} " for site, position in enumerate(forecast["positions"])])
    for k, bond in enumerate(forecast["bonds"]):
        yield f"{'' if k else 'bonds':10}{bond['type']:15}{bond['count']:4} of length {bond['length']:g}"
    if forecast["added_up"]:
        yield "added up  on this small torus, bonds of different directions join the same two sites:"
        yield _wrapped(
            "", ["{}-{} ({}) ".format(*pair["sites"], " + ".join(pair["bonds"])) for pair in forecast["added_up"]]
        )
    yield _wrapped("allowed q", [_point(q) for q in forecast["allowed_momenta"]])
    if "for" in forecast:
        low, high = map(clock, forecast["seconds_range"])
        yield f"work      {forecast['calculations']} calculation(s) of `{forecast['for']}`: {forecast['work']}"
        yield f"memory    about {size_text(forecast['memory_bytes'])}"
        yield f"time      about {clock(forecast['seconds'])} ({low} to {high}) on {forecast['threads']} thread(s)"
    elif "seconds" in forecast:
        memory, least, enough = (size_text(forecast[f"{kind}memory_bytes"]) for kind in ("", "least_", "enough_"))
        yield f"memory    {memory} at the peak; solver.memory must be {least} at least, and over {enough} gains nothing"
        yield f"file      {size_text(forecast['file_bytes'])}, and as much again for the journal until the end"
        if forecast["checkpoint_bytes"]:
            yield f"          {size_text(forecast['checkpoint_bytes'])} more on the disk for its checkpoints"
        reasons = {"size": "from a smaller cluster", "threads": "to more threads than there are here"}
        basis = " and ".join(reasons[kind] for kind in forecast["extrapolated_in"])
        basis = f"extrapolated {basis}" if basis else "from a few products timed here"
        low, high = map(clock, forecast["seconds_range"])
        time, threads = clock(forecast["seconds"]), forecast["threads"]
        yield f"time      about {time} ({low} to {high}) on {threads} thread(s), {basis}"
    yield from (f"advice    {line}" for line in forecast["advice"])


def _sweep_lines(forecast: dict[str, Any]) -> Iterator[str]:
    """Yield the first job in full, then a line for each, and their sum."""
    key, jobs = forecast["key"], forecast["jobs"]
    yield from _check_lines(jobs[0])
    yield f"sweep     {len(jobs)} job(s), of which the first is described above"
    for value, job in zip(forecast["values"], jobs, strict=True):
        costs = f"{job['sites']} sites"
        if "seconds" in job:
            samples, memory = job["resolved"]["sampling"]["samples"], size_text(job["memory_bytes"])
            costs += f", {samples} sample(s), {memory}, about {clock(job['seconds'])}"
        yield f"          {key} = {float(value):.12g}: {costs}"
    if "seconds" in forecast:
        memory, files = size_text(forecast["memory_bytes"]), size_text(forecast["file_bytes"])
        yield (
            f"in all    about {clock(forecast['seconds'])} on {forecast['threads']} thread(s), "
            f"{forecast['jobs_at_once']} job(s) at a time in {memory}; files of {files}"
        )


@click.command()
@options.result_files
@click.option("--input", "as_typed", is_flag=True, help="Print the input as it was typed, and nothing else.")
def info(files: tuple[Path, ...], as_typed: bool) -> None:
    """Describe result files: the job, and how far it has got."""
    from ftkw.api.files import info, typed_input

    for path in files:
        click.echo(typed_input(path) if as_typed else info(path))


@click.command()
@click.argument("name", default=_FIRST_EXAMPLE)
@click.option("--list", "listing", is_flag=True, help="List the bundled inputs.")
def example(name: str, listing: bool) -> None:
    """Print a bundled input."""
    from ftkw.api.examples import example, examples

    if listing:
        click.echo("\n".join(f"{key:28}{text.splitlines()[0].lstrip('# ')}" for key, text in examples().items()))
    else:
        click.echo(example(name), nl=False)
