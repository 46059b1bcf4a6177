"""The commands that print tables."""

from __future__ import annotations

from pathlib import Path

import click

from ftkw.api.arguments import readable
from ftkw.cli import options
from ftkw.errors import RunError


@click.command()
@options.result_files
@options.by
@options.temperatures()
@options.component
@options.imaginary
@options.of_spectra
@options.quantities
@click.option("--distribution", is_flag=True, help="The probability of each shell.")
@options.per
@options.with_columns
@options.table_file
@options.about
def reweight(
    files: tuple[Path, ...],
    by: str | None,
    temperatures: list[float],
    component: str | None,
    imaginary: bool,
    per: str | None,
    with_columns: str | None,
    output: Path | None,
    about: bool | None,
    **flags: bool,
) -> None:
    """S(Q, omega) at any temperatures, from one or more result files."""
    from ftkw.api.loading import results_in
    from ftkw.api.tables import check_output, named_table, save_table

    given = options.take_of_spectra(flags)
    name = options.chosen(flags, component, imaginary)
    options.only_for_thermo(name, per=per, with_columns=with_columns)
    check_output(output)
    results = results_in(files, by)
    table = named_table(
        results,
        name,
        temperatures,
        component=component,
        imaginary=imaginary,
        per=per,
        with_columns=with_columns,
        **given,
    )
    save_table(table, output, about)


@click.command()
@options.input_file
@options.temperatures()
@options.direction
@options.per
@options.with_columns
@options.overrides
@options.sweep
@options.threads
@options.table_file
@options.about
def thermo(
    source: Path,
    temperatures: list[float],
    direction: str | None,
    per: str | None,
    with_columns: str | None,
    overrides: tuple[str, ...],
    sweep: str | None,
    threads: int | None,
    output: Path | None,
    about: bool | None,
) -> None:
    """Thermodynamics from typical states, with no shells."""
    from ftkw.api.inputs import thermo
    from ftkw.api.tables import check_output, save_table

    check_output(output)
    table = thermo(
        source,
        temperatures,
        direction,
        per=per,
        with_columns=with_columns,
        overrides=overrides,
        threads=threads,
        sweep=sweep,
    )
    save_table(table, output, about)


@click.command()
@options.input_file
@click.option("--count", type=int, default=10, metavar="N", help="How many distinct energies. Default: 10.")
@options.overrides
@options.sweep
@options.threads
@options.table_file
@options.about
def levels(
    source: Path,
    count: int,
    overrides: tuple[str, ...],
    sweep: str | None,
    threads: int | None,
    output: Path | None,
    about: bool | None,
) -> None:
    """The lowest energies, with their degeneracies and quantum numbers."""
    from ftkw.api.inputs import levels
    from ftkw.api.tables import check_output, save_table

    check_output(output)
    save_table(levels(source, count, overrides=overrides, threads=threads, sweep=sweep), output, about)


@click.command()
@options.input_file
@options.temperatures()
@options.component
@options.imaginary
@options.of_spectra
@options.quantities
@options.direction
@options.per
@options.with_columns
@options.overrides
@options.sweep
@options.threads
@options.table_file
@options.about
def exact(
    source: Path,
    temperatures: list[float],
    component: str | None,
    imaginary: bool,
    direction: str | None,
    per: str | None,
    with_columns: str | None,
    overrides: tuple[str, ...],
    sweep: str | None,
    threads: int | None,
    output: Path | None,
    about: bool | None,
    **flags: bool,
) -> None:
    """The canonical average by diagonalisation: the same tables, with errors 0."""
    from ftkw.api.inputs import exact_results
    from ftkw.api.tables import check_output, named_table, save_table

    given = options.take_of_spectra(flags)
    name = options.chosen(flags, component, imaginary)
    options.only_for_thermo(name, direction=direction, per=per, with_columns=with_columns)
    check_output(output)
    results = exact_results(source, overrides, threads, sweep)
    table = named_table(
        results,
        name,
        temperatures,
        component=component,
        imaginary=imaginary,
        direction=direction,
        per=per,
        with_columns=with_columns,
        **given,
    )
    save_table(table, output, about)


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.PATH)
@options.by
@options.temperatures(required=False)
@options.window
@options.component
@click.option("--q", type=readable, metavar="Q", help="Only this momentum or response.")
@options.table_file
@options.about
def fit(
    files: tuple[Path, ...],
    by: str | None,
    temperatures: list[float] | None,
    window: tuple[float, float],
    component: str | None,
    q: str | None,
    output: Path | None,
    about: bool | None,
) -> None:
    """Fit the asymmetric Lorentzian to result files or tables of spectra; `ratio` is gamma_f / epsilon_f."""
    from ftkw.api.fits import fit
    from ftkw.api.tables import check_output, save_table

    check_output(output)
    table = fit(files, temperatures, component, q, window, by)
    save_table(table, output, about)
    if len(failed := (table["status"] != "ok").nonzero()[0]):
        file, temperature, status = (table[name][failed[0]] for name in ("file", "T", "status"))
        raise RunError(
            f"{len(failed)} fit(s) failed or left parameters undetermined, which are nan. {file} at T = "
            f"{temperature:g} {status}. The line shape suits one skewed peak: put --window around one."
        )
