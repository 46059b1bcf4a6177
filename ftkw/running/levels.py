"""`ftkw levels`: the lowest energies, with their degeneracies and quantum numbers.

They are searched for in single precision, which is twice as fast. The states then take a few more steps in double
precision, where their energies are right to the square of their error. Where the total spin is conserved, each
multiplet is found once, in the lowest value of S^z.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.analysis.tables.contents import Contents, numbers
from ftkw.analysis.tables.table import Table
from ftkw.blocks.component import ComponentBasis, ComponentBlock
from ftkw.blocks.kinds import basis_for
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.low_states.families import families_of
from ftkw.method.low_states.quantum_numbers import Label, QuantumNumbers, label_text
from ftkw.method.low_states.search import FEWEST_VECTORS, LowStates, Spectrum
from ftkw.method.low_states.subspace import TooManyStates
from ftkw.method.operators import Operators
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.symmetries import component_symmetry, symmetry_for
from ftkw.running.report import Report
from ftkw.storage.description import describe_model
from ftkw.symmetry.conserved import conserved_axes

_DISTINCT = 1e-9  # of the bound on H; closer energies are one level
_ACCURACY = 1e-5  # of the amplitudes
_MOST_STATES = 500  # in one sector
_SINGLE_SHARE = 0.4  # of the memory


class _Part(NamedTuple):
    """The states of one level in one family of sectors."""

    energy: float
    degeneracy: int
    labels: dict[str, set[Label]]


def lowest_levels(job: Job, count: int, pool: ThreadPool, report: Report) -> Table:
    """Return the table of `ftkw levels`."""
    magnet, cluster, spins, budget = job.magnet, job.magnet.cluster, job.magnet.cluster.multiplets, Budget.of(job)
    sectors = True if job.given.sampling.sectors is None else job.given.sampling.sectors
    is_isotropic = len(conserved_axes([magnet.hamiltonian], spins)) > 1 and spins.bits > 1
    symmetry = (
        component_symmetry(sectors, magnet.hamiltonian, cluster)
        if is_isotropic
        else symmetry_for(sectors, [magnet.hamiltonian], cluster)
    )
    budget.require(12 * FEWEST_VECTORS * spins.states // (symmetry.group.order if symmetry else 1), job)
    bases = [basis_for([magnet.hamiltonian], is_single, symmetry, spins) for is_single in (True, False)]
    if is_isotropic:
        bases = [ComponentBasis(basis, spins.bits // 2) for basis in bases]
    single, double = (
        dataclasses.replace(Operators.of(magnet.hamiltonian, basis=basis), tailors=job.tailors) for basis in bases
    )
    tables = single.space.memory(0) + double.space.memory(0)
    budget.require(round(FEWEST_VECTORS * single.space.vector_bytes / _SINGLE_SHARE * 1.25) + tables, job)
    room, families = budget.size - PROGRAM_BYTES - tables, families_of(single, cluster)
    rough = LowStates(single, families, round(_SINGLE_SHARE * room))
    fine = LowStates(double, families, 2 * rough.room, accuracy=_ACCURACY)
    rough.show = lambda done: report.progress(0.0, f"{done:.0%} of the sectors in this pass")
    report.note(f"model     {describe_model(job)}")
    quantum_numbers = QuantumNumbers(magnet.hamiltonian, cluster, double.basis)
    try:
        with threadpool_limits(1):
            top = rough.lowest(functools.partial(_level_number, count, rough.level_width), pool, _MOST_STATES)
            parts = sorted(_refined(rough, fine, top, quantum_numbers, pool), key=lambda part: part.energy)
    except TooManyStates:
        most = min(_MOST_STATES, rough.most_vectors)
        remedy = "Give a lower count, or split them by a weak coupling" + (
            ", or raise solver.memory" if most < _MOST_STATES else ""
        )
        raise InputError(f"--count {count}: these levels have over {most} states in one sector. {remedy}.") from None
    energies = np.array([part.energy for part in parts])
    levels = [[parts[k] for k in level] for level in _levels(energies, single)[:count]]
    return _table(job, levels, quantum_numbers, None if symmetry is None else symmetry.axes)


def _level_number(count: int, width: float, known: Spectrum) -> float:
    """Pick the level with this number, or the highest."""
    return float(known.energies[np.diff(known.energies, prepend=-np.inf) > width][:count][-1])


def _levels(energies: np.ndarray, operators: Operators) -> list[np.ndarray]:
    """Group the numbers of rising energies by their level."""
    return np.split(np.arange(len(energies)), 1 + np.flatnonzero(np.diff(energies) > _DISTINCT * operators.terms.bound))


def _refined(
    rough: LowStates, fine: LowStates, top: float, quantum_numbers: QuantumNumbers, pool: ThreadPool
) -> Iterator[_Part]:
    """Converge the states up to an energy in double precision, one family at a time."""
    cut = top + rough.level_width / 2
    for sector, family in rough.families.items():
        found = rough.found(sector, pool)
        if not (found.subspace and found.subspace.energies[0] <= cut):
            continue
        source, block = rough.operators.space_of(sector), fine.operators.space_of(sector)
        vectors = block.vectors(len(found.subspace.vectors))
        for vector, out in zip(found.subspace.vectors, vectors, strict=True):
            block.convert(source, vector, out)
            block.project(out, pool)
        iteration = fine.iteration(sector, found.survey.density.nodes, pool)
        subspace = iteration.converged(iteration.diagonalised(vectors), cut)
        for level in _levels(subspace.energies[subspace.energies <= cut], fine.operators):
            own, whole, states = subspace.vectors[level[0] : level[-1] + 1], block, len(level)
            if isinstance(block, ComponentBlock):
                whole = block.whole
                states = round(sum(2 * spin + 1 for spin in quantum_numbers.total_spins(whole, own, pool)))
            labels = quantum_numbers.of(family, whole, own, pool)
            yield _Part(float(subspace.energies[level].mean()), states * len(family.members), labels)


def _table(job: Job, levels: list[list[_Part]], quantum_numbers: QuantumNumbers, axes: np.ndarray | None) -> Table:
    energies = np.array([np.mean([part.energy for part in level]) for level in levels])
    columns = {"energy": energies + 0.0, "gap": energies - energies[0]}
    columns["degeneracy"] = np.array([sum(part.degeneracy for part in level) for level in levels])
    for name in quantum_numbers.columns:
        texts = [label_text(set().union(*(part.labels[name] for part in level))) for level in levels]
        columns[name] = np.array(texts, object)
    about, unit = {"quantity": "lowest levels"}, job.magnet.units.energy
    if "spin_component" in columns:
        about["spin component"] = f"along {_direction(quantum_numbers.axes[0])} in spin axes"
    if "half_turns" in columns and axes is not None:
        turned = [axes[2], axes[0]][: len(next(iter(levels[0][0].labels["half_turns"])))]
        about["half turns"] = f"about {' and '.join(map(_direction, turned))} in spin axes"
    about |= Contents(job.resolved_magnet(), job.magnet.cluster.sites).model()
    return Table(columns, {"energy": unit, "gap": unit} if unit else {}, about)


def _direction(axis: np.ndarray) -> str:
    return numbers((axis.round(4) + 0.0).tolist()).replace(",", "")
