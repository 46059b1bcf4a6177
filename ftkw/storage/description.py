"""A job in a few lines, for logs and for `info`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ftkw.analysis.tables.contents import couplings, given_terms, numbers
from ftkw.input.job import Job
from ftkw.model.field import applied_field
from ftkw.statistics.exact_states import ExactStates
from ftkw.storage.header import Header
from ftkw.storage.reading import ResultFile
from ftkw.storage.shells import DONE, OUTSTANDING, SKIPPED
from ftkw.symmetry.sampling import SectorWalk


def describe_model(job: Job) -> str:
    return _model(job.resolved_magnet(), job.magnet.cluster.sites)


def _model(resolved: dict[str, Any], sites: int) -> str:
    lattice, model, units = resolved["lattice"], resolved["model"], resolved["units"]
    terms = couplings(resolved)
    if "field" in model:
        field = applied_field(model["field"], model.get("field_strength"))
        terms.append(f"field = {numbers(field)} {units.get('field', '')}".strip())
    terms += given_terms(resolved)
    boundary = "" if all(lattice["periodic"]) else ", open"
    unit = f" (energies in {units['energy']})" if units else ""
    return f"{lattice['kind']}, {sites} sites{boundary}: {', '.join(terms) or 'free spins'}{unit}"


def describe(header: Header) -> list[str]:
    grid, solver, channels = header.grid, header.settings, header.channels
    momenta = ", ".join(channels.momenta) if len(channels.momenta) <= 6 else f"{len(channels.momenta)} momenta"
    probes = [f"{', '.join(channels.components)} at {momenta}"] if momenta else []
    probes += channels.responses + channels.observables
    if channels.zone:
        probes.insert(0, f"the whole zone, {channels.zone.count} correlations from {header.solves - 1} probes")
    recurrence = f"sketch of {solver.sketch} numbers" if solver.sketch else solver.krylov
    shape = f"contour filter of {grid.points} points" if grid.filter == "contour" else f"{grid.filter} filter"
    warm = f"{grid.shells} shells of half width {grid.epsilon:.6g} from {grid.e_b:.6g} to {grid.top:.6g}, {shape}"
    warm += f", rms width {grid.rms_width:.2g}"
    return [
        f"model     {_model(header.input, header.sites)}",
        f"sampling  T = {numbers(header.temperatures)} {header.units.temperature_name}".rstrip()
        + f", {len(header.samples)} sample(s), seed {str(sorted({seed for seed, _ in header.samples}))[1:-1]}"
        + (f", part {header.part}" if header.part else ""),
        f"spectrum  {'; '.join(probes)}; {len(channels.omega)} frequencies from {channels.omega[0]:g} to "
        f"{channels.omega[-1]:g}; eta = {channels.eta:g}",
        f"shells    {warm if max(header.temperatures) else 'none, since T = 0 alone is run'}",
        f"solver    {solver.estimator}, {recurrence}, {solver.precision} precision, tolerance {solver.tolerance:g}",
        *_sectors(header),
        *([f"states    {describe_states(header.states)}"] if header.states else []),
        *_aim(header),
    ]


def describe_states(states: ExactStates) -> str:
    above = float(states.energies.max()) - states.lowest
    return f"{states.count} exact, " + (
        f"up to {above:.3g} above the lowest" if above else "which are the ground level"
    )


def _sectors(header: Header) -> list[str]:
    if not header.settings.sectors:
        return []
    return [f"sectors   {describe_sectors(header.walk, header.multiplets.states)}"]


def describe_sectors(walk: SectorWalk, states: int) -> str:
    if not walk.group:
        return f"H has no symmetry to use, so a sample holds all {states} states"
    return f"{walk.group}: about {states / walk.group.order:.3g} states in each; {walk.count} samples visit them all"


def _aim(header: Header) -> list[str]:
    if not (aim := header.aim):
        return []
    temperatures = "{:g} to {:g}".format(*aim.span) if aim.span else numbers(list(aim.temperatures))
    temperatures = f"{temperatures} {header.units.temperature_name}".rstrip()
    return [f"aim       an error of {aim.error:.2%} at T = {temperatures}"]


def describe_file(file: ResultFile) -> list[str]:
    header, status = file.header, file.status
    left = file.left
    outstanding = f"{left.shells.sum()} shells" + (
        f" and {left.levels.sum()} exact levels" if left.levels.any() else ""
    )
    complete = int((status != OUTSTANDING).all(axis=(0, 2)).sum())
    state = f"unfinished, {outstanding} outstanding" if left else "this part is finished" if header.part else "finished"
    lines = [
        f"file      {file.path}, written by ftkw {file.program_version} in format {file.format_version}",
        *describe(header),
    ]
    lines += [f"--set     {override}" for override in header.overrides]
    begun = int((file.computed(header).shells & (status == OUTSTANDING)).sum())
    if begun:
        state += f"; {begun} shells with only some of their probes"
    lines.append(
        f"state     {state}; {(status == DONE).sum()} done, {(status == SKIPPED).sum()} skipped; "
        f"{complete} complete sample(s)"
    )
    each_row = (file.shells(base, key, ("steps", "error")) for base in range(len(status)) for key, _ in file.rows)
    solves = [(held.rows["steps"].max(axis=0), held.rows["error"].max()) for held in each_row if held.rows]
    if file.solved_levels.any():
        solves.append((file.state_rows("steps").max(axis=0), np.nanmax(file.state_rows("error"))))
    if solves:
        steps = np.max([steps for steps, _ in solves], axis=0)
        lines.append(
            f"solves    up to {steps[0]} steps for a shell's state and {steps[1:].max(initial=0)} for its Green's "
            f"function; largest error of one shell {max(error for _, error in solves):.1e}"
        )
    if file.is_being_replaced:
        lines.append("note      another job, forced onto this file, is unfinished")
    return lines
