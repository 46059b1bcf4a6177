"""`ftkw plot`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from ftkw.api.arguments import number_list, readable
from ftkw.api.reporting import say
from ftkw.cli import options

_chi = click.option("--chi", is_flag=True, help="chi'' in place of S.")
_kappa = click.option("--kappa", is_flag=True, help="The thermal conductivity in place of S.")
_range = click.option("--range", "limits", nargs=2, type=float, metavar="LOW HIGH", help="Only these frequencies.")


@click.group()
def plot() -> None:
    """Draw a figure, as PNG, PDF or SVG."""


def _figure(kind: str, text: str, *particular: Callable[[Any], Any], metavar: str = "OUT.h5...") -> None:
    """Add the command for one of the API's figures, which gets the command's `particular` options as keywords."""

    def command(files: tuple[Path, ...], output: Path | None, **given: Any) -> None:
        from ftkw.api.figures import save_figures

        for path in save_figures(kind, files, output, **given):
            say(f"wrote {path}")

    shared = (
        click.argument("files", metavar=metavar, nargs=-1, required=True, type=options.PATH),
        click.option("-o", "--output", type=options.PATH, help=f"Default: the first file's name with -{kind}.png."),
        options.by,
    )
    for option in reversed((*shared, *particular)):
        option(command)
    plot.command(kind, help=text)(command)


_temperatures = options.temperatures(required=False)
_of_spectra = (_temperatures, options.component, options.of_spectra, _chi, _kappa, _range)
_of_cuts = (
    *(_temperatures, options.component, options.resolution, _chi, _range),
    click.option("--static", is_flag=True, help="Curves of the static S(Q) in place of the map."),
    click.option("--log", is_flag=True, help="A logarithmic scale of intensity."),
    click.option("--max", "top", type=float, metavar="S", help="The top of the scale. Default: each panel's largest."),
)

_figure(
    "spectra",
    "S(Q, omega) with bands of one standard error.",
    *_of_spectra,
    click.option("--exact", type=options.PATH, help="A table from `ftkw exact`, to draw over them."),
)
_figure("map", "S over frequency and temperature, or over frequency and the key of a sweep.", *_of_spectra)
_figure(
    "path", "S over a path and frequency, with the allowed momenta marked.", options.path, options.points, *_of_cuts
)
_figure("powder", "The powder average of S over |Q| and frequency.", options.powder, *_of_cuts)
_figure(
    "slices",
    "Equi-energy slices over the Brillouin zone, with the allowed momenta marked.",
    _temperatures,
    options.component,
    options.resolution,
    _chi,
    click.option(
        "--omega",
        required=True,
        metavar="LIST",
        callback=lambda _context, _option, text: number_list("--omega", text),
        help="The centres of the slices, like 0.05,0.45,1.25.",
    ),
    click.option("--width", type=float, default=0.1, show_default=True, help="Of the window that is averaged."),
)
_figure("distribution", "The probability density of the energy.", _temperatures)
_figure(
    "thermo",
    "Thermodynamics, from tables of `ftkw thermo` or, with -T, from result files.",
    _temperatures,
    options.per,
    click.option("--column", "columns", metavar="NAME", multiple=True, help="Only this quantity; may be repeated."),
    click.option("--against", metavar="T|KEY", help="The horizontal axis of a sweep. Default: that with more values."),
    click.option("--map", "as_map", is_flag=True, help="Colours over T and the key of a sweep, in place of curves."),
    metavar="FILE...",
)
_figure(
    "sweep",
    "gamma_f / epsilon_f over phi and T, from result files or from one table of `ftkw fit`.",
    _temperatures,
    options.window,
    options.component,
    click.option("--q", type=readable, metavar="NAME", help="The momentum, if the files have several."),
    metavar="FILE...",
)
_figure("cluster", "The sites with their numbers, and the bonds by type.", options.overrides, metavar="IN.toml|OUT.h5")
_figure("residuals", "How shifted BiCG converged in five shells of the first sample.", metavar="OUT.h5")
