"""Arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from ftkw.api.arguments import MOST_THREADS, readable, temperature_list

PATH = click.Path(path_type=Path)
input_file = click.argument("source", metavar="IN.toml", type=PATH)
result_files = click.argument("files", metavar="OUT.h5...", nargs=-1, required=True, type=PATH)
overrides = click.option(
    "--set", "overrides", type=readable, multiple=True, metavar="KEY=VALUE", help="Override a key: model.phi=95."
)


def _one_sweep(_context: click.Context, _option: click.Parameter, given: tuple[str, ...]) -> str | None:
    if len(given) > 1:
        raise click.UsageError("--sweep varies one key. Give it once, and fix the others with --set.")
    return given[0] if given else None


sweep = click.option(
    "--sweep",
    type=readable,
    multiple=True,
    callback=_one_sweep,
    metavar="KEY=VALUES",
    help="One job for each value: model.phi=0,45,90, or model.phi=0:90:7 for 7 evenly spaced ones.",
)
by = click.option("--by", type=readable, metavar="KEY", help="The input key in which the files of a sweep differ.")
threads = click.option(
    "--threads", type=click.IntRange(1, MOST_THREADS), help="Default: the cores that the job was given."
)
table_file = click.option("-o", "--output", type=PATH, help="A .csv or .h5 file, in place of standard output.")
about = click.option(
    "--about/--no-about",
    default=None,
    help="Say what a CSV table holds in a last column, or nowhere. Default: in NAME.csv.about.",
)
component = click.option(
    "--component",
    type=readable,
    metavar="NAME",
    help="One component, like zz, +-, ab, [1,1,0], moment:zz or neutron, or the name of a response.",
)
momenta = click.option(
    "--q", type=readable, metavar="Q", multiple=True, help="A name, or coordinates like 1/3,1/3; may be repeated."
)
path = click.option("--path", type=readable, metavar="CORNERS", help='Momenta along a path, like "Gamma M K Gamma".')
points = click.option("--points", type=int, metavar="N", help="How many momenta the path has. Default: 100.")
powder = click.option("--powder", metavar="A:B:N", help="The average over directions, at N values of |Q| from A to B.")
resolution = click.option("--resolution", type=float, metavar="FWHM", help="A Gaussian in place of the Lorentzian.")
direction = click.option(
    "--direction", metavar="AXIS", help="Of the magnetisation: x, y, z, a, b, c*, h,k,l or powder."
)
per = click.option(
    "--per",
    type=click.Choice(["site", "mole"], case_sensitive=False),
    help="Thermodynamics for one site, or for a mole of formula units. Default: for the whole cluster.",
)
with_columns = click.option(
    "--with",
    "with_columns",
    type=readable,
    multiple=True,
    callback=lambda _context, _option, given: ",".join(given) or None,
    metavar="NAMES",
    help="Further columns of thermodynamics: chi_T, inverse_chi, mu_eff, M_over_H, C_over_T.",
)
imaginary = click.option("--imag", "imaginary", is_flag=True, help="The imaginary part of an off-diagonal spectrum.")
window = click.option(
    "--window", nargs=2, type=float, default=(1.0, 2.0), metavar="LOW HIGH", help="Of the fit. Default: 1 2."
)


def temperatures(required: bool = True) -> Any:
    return click.option(
        "-T",
        "--temperatures",
        metavar="TEMPS",
        required=required,
        callback=lambda _context, _option, text: None if text is None else temperature_list(text),
        help="0.1,0.2,inf, or 0.1:10:50 for 50 log-spaced values; 15K or 60mK where they are in kelvin.",
    )


def quantities(function: Any) -> Any:
    """Add the flags of the tables that `reweight` and `exact` both give in place of S(Q, omega)."""
    for name, text in (
        ("observables", "The expectation values of spectrum.observables."),
        ("static", "The static S(Q)."),
        ("chi", "The dissipative susceptibility chi''(Q, omega), for omega >= 0."),
        ("kappa", "The thermal conductivity a site, from spectrum.currents, for omega >= 0."),
        ("thermo", "Energy, heat capacity and entropy."),
    ):
        function = click.option(f"--{name}", is_flag=True, help=text)(function)
    return function


def only_for_thermo(name: str, **given: str | None) -> None:
    """Refuse these options for any table but that of `--thermo`."""
    for option, value in given.items():
        if value is not None and name != "thermo":
            raise click.UsageError(f"--{option.removesuffix('_columns')} belongs to --thermo. Add that, or remove it.")


def of_spectra(function: Any) -> Any:
    """Add the options that choose the momenta and the line shape."""
    for option in (resolution, powder, points, path, momenta):
        function = option(function)
    return function


def take_of_spectra(given: dict[str, Any]) -> dict[str, Any]:
    """Remove those options from a command's keywords, which leaves the flags that choose its table."""
    taken = {name: given.pop(name) for name in ("q", "path", "points", "powder", "resolution")}
    taken = {name: value for name, value in taken.items() if value is not None and value != ()}
    for flag in (flag for flag in given if given[flag] is True):
        fitting = {"chi": taken, "static": taken.keys() - {"resolution"}, "kappa": ["resolution"]}.get(flag, ())
        if unfit := [name for name in taken if name not in fitting]:
            raise click.UsageError(f"--{unfit[0]} does not apply to --{flag}. Remove one of them.")
    return taken


def chosen(flags: dict[str, bool], component: str | None, imaginary: bool) -> str:
    """Return the name of the one table that the flags ask for, or "spectra" if there is no flag."""
    names = [name for name, given in flags.items() if given]
    if len(names) > 1:
        raise click.UsageError(f"--{names[0]} and --{names[1]} are different tables. Give one of them.")
    plain = names in (["thermo"], ["distribution"])
    if component and (plain or names == ["observables"]):
        raise click.UsageError(f"--{names[0]} has no components. Remove one of them.")
    if imaginary and (plain or names == ["kappa"]):
        raise click.UsageError(f"--{names[0]} has no imaginary part. Remove one of them.")
    return names[0] if names else "spectra"
