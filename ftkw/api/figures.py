"""The figures of `ftkw plot`, from result files and tables."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ftkw.analysis.figures import cuts, maps
from ftkw.analysis.figures.cluster import cluster_figure
from ftkw.analysis.figures.curves import distribution_figure, residual_figure, spectra_figure, thermo_figure
from ftkw.analysis.figures.maps import slices_figure, sweep_figure
from ftkw.analysis.figures.style import MOST_PANELS, STYLE, caption
from ftkw.analysis.figures.swept import swept_map, swept_spectra, swept_thermo_figure, thermo_map
from ftkw.analysis.tables.amounts import DERIVED, per_amount
from ftkw.analysis.tables.comparison import objections, same_temperature
from ftkw.analysis.tables.contents import Contents
from ftkw.analysis.tables.derived import derived_names, with_derived
from ftkw.analysis.tables.stacking import Swept, swept_key
from ftkw.analysis.tables.table import Spectra, Table, pick
from ftkw.api.fits import fit, select_fits
from ftkw.api.loading import results_in
from ftkw.api.reporting import new_report
from ftkw.api.sweeps.report import in_turn
from ftkw.api.sweeps.stored import Stored, in_any_files, in_result_files
from ftkw.errors import InputError
from ftkw.input.names import readable
from ftkw.input.tables.reading import holds_table, read_spectra, read_table, spectra_of
from ftkw.storage.atomic import replacing
from ftkw.storage.reading import ResultFile, holds_shells
from ftkw.storage.tables import check_output

Files = Sequence[Path]
_SUFFIXES = (".png", ".pdf", ".svg")
_CUT_EXAMPLES = {"path": '"Gamma M K Gamma"', "powder": "0:3:50"}
_OF_SPECTRA, _OF_STATIC = ("T", "q", "omega"), ("T", "q", "S")  # the columns that a table needs


def save_figures(kind: str, files: Files, output: Path | None, by: str | None = None, **options: Any) -> list[Path]:
    """Draw a figure of files that may differ in the key `by`, and return the paths of its PNG, PDF or SVG files.

    The path is FIRST-KIND.png by default. A kind that shows one job gets a file for each value of a sweep.
    """
    stem = files[0].stem if by is None else files[0].stem.partition(f".{by}=")[0]
    path = output or Path(f"{stem}-{kind}.png")
    check_output(path, _SUFFIXES)
    if kind in _OF_ALL_JOBS:
        return [_save(lambda: _OF_ALL_JOBS[kind](files, by=by, **options), path)]
    if kind in _CUT_EXAMPLES:
        jobs = in_any_files(files, by, _OF_STATIC if options["static"] else _OF_SPECTRA)
    else:
        jobs = in_result_files(files, by)

    def save(value: float) -> Path:
        stored, target = jobs.members[value], path
        if name := jobs.name(value):
            check_output(target := path.with_name(f"{path.stem}.{name}{path.suffix}"), _SUFFIXES)
            if stored.rows:  # The description of the whole table does not say which value these rows have.
                stored = stored._replace(rows=replace(stored.rows, about=stored.rows.about | {"swept": name}))
        return _save(lambda: _OF_ONE_JOB[kind](stored, **options), target)

    return list(in_turn(jobs.holding({value: value for value in jobs.members}), save).members.values())


def _save(draw: Callable[[], Figure], path: Path) -> Path:
    with matplotlib.rc_context(STYLE):
        figure = draw()
        with replacing(path) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower())
    return path


def _spectra(
    stored: Stored,
    temperatures: list[float] | None,
    component: str | None,
    chi: bool,
    limits: tuple[float, float] | None,
    q: Sequence[str] = (),
    kappa: bool = False,
    **given: Any,
) -> Spectra:
    """Return the spectra of result files, by default at their base temperatures; or all those of a table.

    `given` are further keywords of `Result.spectra`.
    """
    if stored.rows:
        _refuse_choices(stored.paths, temperatures, component, chi or kappa or None, *given.values())
        return spectra_of(stored.rows, stored.paths[0]).between(limits)
    with stored.open() as result:
        values = temperatures or result.header.temperatures
        if kappa:
            resolution = given.pop("resolution", None)
            if unfit := [name for name, value in ({"chi": chi, "q": q} | given).items() if value]:
                raise InputError(f"--{unfit[0]} does not apply to --kappa. Remove one of them.")
            return result.thermal_conductivity(values, component, resolution=resolution).between(limits)
        read = result.susceptibility if chi else result.spectra
        return read(values, component, q=q, **given).between(limits)


def _refuse_choices(files: Files, *choices: object) -> None:
    if len(files) > 1 or any(choice is not None for choice in choices):
        raise InputError(f"{files[0]} is a table, which is drawn alone and as it is. Remove the other choices.")


def _all_spectra(files: Files, by: str | None, q: Sequence[str], **given: Any) -> tuple[Swept[Spectra], list[int]]:
    """Return the spectra of every job, and the places of the momenta that get a panel."""
    swept = in_turn(in_any_files(files, by, _OF_SPECTRA), lambda stored: _spectra(stored, q=q, **given))
    labels = next(iter(swept.members.values())).q
    chosen = pick(labels, q if holds_table(files[0]) else ())  # Result files have given only the chosen momenta.
    if len(chosen) > MOST_PANELS:
        raise InputError(f"{len(chosen)} momenta are over {MOST_PANELS} panels. Choose some with --q.")
    return swept, chosen


def spectra(files: Files, q: Sequence[str], exact: Path | None, by: str | None = None, **given: Any) -> Figure:
    """Draw S(Q, omega) with bands of one standard error."""
    swept, chosen = _all_spectra(files, by, q, **given)
    if swept.key is None:
        return spectra_figure(swept.only, chosen, _comparable(exact, swept.only, chosen) if exact else None)
    if exact:
        raise InputError(f"--exact {exact} is drawn over one job, not over a sweep. Remove it, or give one file.")
    return swept_spectra(swept.members, swept.key, swept.unit, chosen)


def _comparable(path: Path, sampled: Spectra, chosen: list[int]) -> Spectra:
    """Read the table of `--exact`. Refuse one that shares nothing with the sampled spectra, and warn of differences."""
    exact = read_spectra(path)
    if exact.name != sampled.name:
        remedy = f"without --{exact.name}" if sampled.name == "S" else f"with --{sampled.name}"
        raise InputError(f"--exact {path} holds {exact.name}, not {sampled.name}. Make it {remedy}.")
    shares_temperature = any(same_temperature(exact.temperatures, t).any() for t in sampled.temperatures)
    if not (shares_temperature and set(exact.q) & set(sampled.q)):
        raise InputError(f"--exact {path} has none of these spectra. Make it with the same -T and input.")
    for objection in objections(sampled, exact, [sampled.q[k] for k in chosen]):
        new_report().warn(f"--exact {path} {objection}")
    return exact


def temperature_map(files: Files, q: Sequence[str], by: str | None = None, **given: Any) -> Figure:
    """Draw S over frequency and temperature, or over frequency and the key of a sweep."""
    swept, chosen = _all_spectra(files, by, q, **given)
    if swept.key is None:
        return maps.temperature_map(swept.only, chosen)
    return swept_map(swept.members, swept.key, swept.unit, chosen)


def _cut(kind: str, stored: Stored, static: bool, log: bool, top: float | None, **given: Any) -> Figure:
    """Draw S over a path or a powder's |Q|, from result files or from a table."""
    if top is not None and not 0 < top < math.inf:
        raise InputError(f"--max {top:g}: give a number above 0.")
    if given[kind] is None and not stored.rows:
        raise InputError(f"--{kind} is missing. Give it, like --{kind} {_CUT_EXAMPLES[kind]}.")
    intensities: Spectra | Table = _static(stored, **given) if static else _spectra(stored, **given)
    if (axis := cuts.MomentumAxis.of(intensities, kind)) is None:
        raise InputError(
            f"{stored.paths[0]} gives no {kind} of two or more momenta. Give --{kind} {_CUT_EXAMPLES[kind]} to the "
            "command that reads the job."
        )
    if isinstance(intensities, Table):
        return cuts.static_figure(intensities, axis, log, top)
    return cuts.cut_figure(intensities, axis, log, top)


def _static(
    stored: Stored, temperatures: list[float] | None, chi: bool, limits: object, resolution: object, **given: Any
) -> Table:
    if chi or limits or resolution is not None:
        raise InputError("--static has no frequencies. Remove it, or --chi, --range and --resolution.")
    if not stored.rows:
        with stored.open() as result:
            return result.static(temperatures or result.header.temperatures, **given)
    _refuse_choices(stored.paths, temperatures, *given.values())
    if "omega" in stored.rows.columns:
        raise InputError(f"--static: {stored.paths[0]} holds spectra. Remove it, or make the table with --static.")
    return stored.rows


def slices(
    stored: Stored,
    temperatures: list[float] | None,
    component: str | None,
    omega: list[float],
    width: float,
    chi: bool,
    resolution: float | None,
) -> Figure:
    """Draw equi-energy slices over the Brillouin zone, with the allowed momenta marked."""
    with stored.open() as result:
        header, read = result.header, result.susceptibility if chi else result.spectra
        if component in header.channels.responses:
            raise InputError(f"--component {component} has no momentum. `ftkw plot spectra` draws it.")
        intensities = read(temperatures or header.temperatures, component, resolution=resolution)
    reciprocal = np.array(header.reciprocal)
    points = intensities.q_coordinates[~np.isnan(intensities.q_coordinates).any(axis=1)] @ reciprocal
    allowed = np.ones(len(points), bool) if header.channels.zone else np.array(header.allowed, bool)
    return slices_figure(intensities, points, allowed, reciprocal, omega, width)


def distribution(stored: Stored, temperatures: list[float] | None) -> Figure:
    """Draw the probability density of the energy."""
    with stored.open() as result:
        return distribution_figure(result.distribution(temperatures or result.header.temperatures))


def thermo(
    files: Files,
    temperatures: list[float] | None,
    against: str | None = None,
    columns: Sequence[str] = (),
    by: str | None = None,
    as_map: bool = False,
    **given: Any,
) -> Figure:
    """Draw thermodynamics, from tables of `ftkw thermo` or, with -T, from result files."""
    by_name = _thermo_tables(files, by, temperatures, **given)
    tables = {name.replace("$", r"\$"): _with_columns(table, columns) for name, table in by_name.items()}
    key, *others = {swept_key(table, by) for table in tables.values()}
    if others:
        raise InputError("these tables are not sweeps over one key. Draw them separately.")
    if as_map and (against or not key or len(tables) > 1):
        raise InputError(
            "--map draws one table of a sweep over T and its key. Give one, made with --sweep, and no --against."
        )
    if key and as_map:
        return thermo_map(next(iter(tables.values())), key, columns)
    if key:
        return swept_thermo_figure(tables, key, against, columns)
    if against and against.upper() != "T":
        raise InputError(f"--against {against}: this is no sweep. Make the table with --sweep, or give --by {against}.")
    return thermo_figure(tables, columns)


def _with_columns(table: Table, columns: Sequence[str]) -> Table:
    """Add those columns of `--with` that are to be drawn, and that the table lacks."""
    if not (names := [name for name in columns if name in DERIVED and name not in table.columns]):
        return table
    derived_names(names, "susceptibility" in table.columns, "Make it with --direction")
    if (key := swept_key(table)) and key.lower() == "model.field_strength":
        return with_derived(table, names, table[key])
    if "M_over_H" in names:
        raise InputError("--column M_over_H: the table does not hold it. Make it with --with M_over_H, and any --per.")
    return with_derived(table, names)


def _thermo_tables(
    files: Files, by: str | None, temperatures: list[float] | None, per: str | None = None
) -> dict[str, Table]:
    if holds_table(files[0]):
        if temperatures:
            new_report().warn("-T has no effect on tables, which are drawn whole. Remove it")
        distinct = len({path.stem for path in files}) == len(files)
        names = (readable(path.stem if distinct else str(path)) for path in files)
        tables = (per_amount(read_table(path, ("T", "energy", "heat_capacity")), per, str(path)) for path in files)
        return dict(zip(names, tables, strict=True))
    if temperatures:
        return {"": results_in(files, by).thermodynamics(temperatures, per=per)}
    with Stored(files[:1]).open() as result:
        low = min((t for t in result.header.temperatures if 0 < t < math.inf), default=None)
    remedy = f"temperatures, like -T {low:g}:{100 * low:g}:60" if low else "a table of `ftkw thermo`"
    raise InputError(f"-T is missing. {files[0]} is no table, so give {remedy}.")


def sweep(
    files: Files,
    temperatures: list[float] | None,
    window: tuple[float, float],
    component: str | None,
    q: str | None,
    by: str | None = None,
) -> Figure:
    """Draw gamma_f / epsilon_f over phi and T, from result files or from one table of `ftkw fit`."""
    if len(files) == 1 and holds_table(files[0]):
        fits = read_table(files[0], ("phi", "T", "ratio", "ratio_error", "status"))
        fits = select_fits(fits, temperatures, q)
        if not swept_key(fits) and any(map(math.isnan, fits["phi"])):
            raise InputError(
                f"{files[0]} has a row with no phi. Fill it in, or give `ftkw fit` result files of honeycomb models."
            )
    else:
        fits = fit(files, temperatures, component, q, window, by)
    if failed := sum(map(math.isnan, fits["ratio"])):
        new_report().warn(f"{failed} fit(s) failed to give a ratio and are left out; `ftkw fit` says why")
    return sweep_figure(fits, swept_key(fits, by))


def cluster(stored: Stored, overrides: Sequence[str]) -> Figure:
    """Draw the sites with their numbers, and the bonds by type."""
    from ftkw.input.job import Job  # slow to load, and no other figure needs it

    if holds_shells(path := stored.paths[0]):
        with ResultFile(path) as file:
            job = Job.parse(file.header.text, [*file.header.overrides, *overrides])
    else:
        job = Job.read(path, overrides)
    for warning in job.bond_warnings:
        new_report().warn(warning)
    about = Contents(job.resolved_magnet(), job.magnet.cluster.sites).model()
    return caption(cluster_figure(job.magnet.cluster.positions, job.magnet.bonds), about)


def residuals(stored: Stored) -> Figure:
    """Draw how shifted BiCG converged in five shells of the first sample."""
    with ResultFile(path := stored.paths[0]) as file:
        header, block = file.header, file.shells(0, file.header.samples[0], ("steps", "residual"))
    if not (header.settings.history and block.rows):
        raise InputError(f'{path} holds no residuals. Run with solver.krylov = "bicg" and solver.history = true.')
    rows = np.unique(np.linspace(0, block.done.sum() - 1, 5).round().astype(int))
    figure = residual_figure(
        block.energy[block.done][rows], block.rows["steps"][rows], block.rows["residual"][rows], header.units.energy
    )
    return caption(figure, Contents(header.input, header.sites).model())


# These kinds show all jobs of a sweep in one figure.
_OF_ALL_JOBS: dict[str, Callable[..., Figure]] = {
    "spectra": spectra,
    "map": temperature_map,
    "thermo": thermo,
    "sweep": sweep,
}
_OF_ONE_JOB: dict[str, Callable[..., Figure]] = {
    "path": functools.partial(_cut, "path"),
    "powder": functools.partial(_cut, "powder"),
    "slices": slices,
    "distribution": distribution,
    "cluster": cluster,
    "residuals": residuals,
}
