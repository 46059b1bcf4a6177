"""`ftkw exact --thermo`: thermodynamics from all levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.analysis.field_weights import Component, in_fields
from ftkw.analysis.split_level import thermodynamics_warning
from ftkw.analysis.tables.table import Table
from ftkw.analysis.thermodynamics import DEGENERATE, Densities, thermal
from ftkw.input.job import Job
from ftkw.method.exact.blocking import LARGEST_BLOCK, SMALL_BLOCK
from ftkw.method.exact.moment import moment_and_susceptibility
from ftkw.method.exact.spin_blocks import SpinBlocks
from ftkw.method.exact.strings import StringBlocks
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.zeeman import CommutingField
from ftkw.running.exact import diagonalisation_of
from ftkw.running.powder import field_directions
from ftkw.running.report import Report
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.quadrature import Quadrature


def exact_thermodynamics(job: Job, columns: ThermoColumns, threads: int, report: Report) -> Table:
    """Return the totals. H is diagonalised once for each distinct direction of the moment, or once."""
    magnet, directions, done = job.magnet, distinct_directions(job, columns), 0

    def show(fraction: float, text: str) -> None:
        report.progress((done + fraction) / max(1, len(set(directions))), text)

    diagonalisation, elements = diagonalisation_of(job, threads, show), {}
    for done, number in enumerate(dict.fromkeys(directions)):  # noqa: B007
        elements[number] = diagonalisation.moment_elements(magnet.moment(columns.directions[number]))
    moments = [elements[number] for number in directions]
    levels = np.sort(moments[0].levels.repeat(moments[0].copies)) if moments else diagonalisation.levels()
    if 0 in columns.temperatures and (warning := thermodynamics_warning(levels, magnet.units)):
        report.warn(warning)
    density = Densities([Quadrature(levels, np.full(len(levels), 1 / len(levels)), exact=True)])
    thermals = [thermal(density, magnet.cluster.multiplets.log2_states, beta, None) for beta in columns.betas]
    magnetics = [
        [Estimate(moment_and_susceptibility(each, beta, DEGENERATE), None) for each in moments]
        for beta in columns.betas
    ]
    return columns.table(thermals, magnetics)


def distinct_directions(job: Job, columns: ThermoColumns) -> list[int]:
    """Return for each direction the number of the first that is equivalent to it, where the search for that pays."""
    if len(columns.directions) <= 1 or job.magnet.cluster.multiplets.states <= SMALL_BLOCK:
        return list(range(len(columns.directions)))
    keys = list(map(field_directions(job).key, columns.directions))
    return [keys.index(key) for key in keys]


def reweighting_blocks(job: Job, field: CommutingField) -> SpinBlocks | None:
    """Return the blocks of S^z, unless they are too large, or it is quicker to diagonalise H in each field."""
    cluster, fields = job.magnet.cluster, len(field.strengths)
    if fields * cluster.multiplets.states <= SMALL_BLOCK:
        return None
    blocks = SpinBlocks(field.hamiltonian, cluster, field.axis)
    if blocks.size > LARGEST_BLOCK:
        return None
    if cluster.multiplets.are_halves and blocks.size > SMALL_BLOCK:  # An Ising model has blocks of single states.
        strings = StringBlocks(field.hamiltonian, job.magnet.moment(field.axis))
        if fields * cluster.multiplets.states * strings.size**2 < blocks.size**3:
            return None
    return blocks if blocks.bytes_needed(None) <= Budget.of(job).size - PROGRAM_BYTES else None


def reweighted_exact(
    job: Job, columns: Sequence[ThermoColumns], field: CommutingField, threads: int, report: Report
) -> list[Table] | None:
    """Return the totals in each of some fields that commute with H, from one diagonalisation. Or decline."""
    if not (blocks := reweighting_blocks(job, field)):
        return None
    with threadpool_limits(threads):
        densities = {n: blocks.density(n, report.progress) for n in blocks.lowerings}
    components = [Component(blocks.moments(n, field.factor), Densities([each]), None) for n, each in densities.items()]
    moments = np.concatenate(
        [np.full(len(densities[n].nodes), m) for n in densities for m in blocks.moments(n, field.factor)]
    )
    levels = np.concatenate([densities[n].nodes for n in densities for _ in blocks.moments(n, 1)])
    for strength in field.strengths if 0 in columns[0].temperatures else ():
        if warning := thermodynamics_warning(np.sort(levels - strength * moments), job.magnet.units):
            report.warn(warning)
            break
    equal = DEGENERATE * (np.ptp(levels) + np.abs(field.strengths).max() * np.ptp(moments))
    log2_states = job.magnet.cluster.multiplets.log2_states
    by_temperature = [in_fields(components, field.strengths, beta, log2_states, equal) for beta in columns[0].betas]
    return [
        each.table([at.thermals[k] for at in by_temperature], [[at.magnetics[k]] for at in by_temperature])
        for k, each in enumerate(columns)
    ]
