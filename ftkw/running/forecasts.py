"""`ftkw check --for`: the memory and the time of one calculation of `thermo`, `exact` or `levels`.

Each forecast counts the work, and times a small piece of it on this machine. What only the work itself can tell, such
as the samples that an aim needs, is guessed, and the range of the time is then wider.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ftkw.algebra.rotation import rotated
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.method.exact.blocking import Blocks
from ftkw.method.exact.matrices import eigenpairs, eigenvalues
from ftkw.method.exact.spin_blocks import SpinBlocks
from ftkw.method.low_states.search import FEWEST_VECTORS
from ftkw.method.low_states.subspace import SPARE_VECTORS
from ftkw.method.operators import Operators
from ftkw.method.thermodynamics import field_steps
from ftkw.method.typical import census
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.choosing import has_quick_census
from ftkw.planning.costs import SCALING
from ftkw.planning.exact_states import as_known
from ftkw.planning.guesses import guessed_density
from ftkw.planning.populations import Populations
from ftkw.planning.prices import INTERPRETER_STEP, SEARCH_STEPS
from ftkw.planning.speed import nominal_speed
from ftkw.planning.symmetries import component_symmetry, symmetry_for
from ftkw.planning.thermo_states import paying_states, thermo_work
from ftkw.planning.timing import measure_speed
from ftkw.planning.zeeman import CommutingField
from ftkw.running.exact import diagonalisation_of, measurement_of
from ftkw.running.exact_thermo import distinct_directions, reweighting_blocks
from ftkw.running.thermo import aim_of, in_quickest_precision, sectors_for
from ftkw.running.thermo_columns import ThermoColumns
from ftkw.running.thermo_components import sampled_lowerings
from ftkw.running.thermo_rounds import FIRST_SAMPLES
from ftkw.running.thermo_samples import signed_hamiltonians
from ftkw.running.thermo_series import is_too_cold
from ftkw.statistics.quadrature import summed
from ftkw.symmetry.conserved import frame_about

_TIMED_MATRIX = 700  # states
_LARGE_MATRIX = 2.0  # so much longer than its cube says does a block take that outgrows the cache
_SURVEY_STEPS = 100
_COUNTED, _GUESSED = 2.0, 4.0  # factors either way


@dataclass(frozen=True)
class Forecast:
    """That of one calculation."""

    memory_bytes: int
    seconds: float
    factor: float  # by which the time may be off either way
    text: str  # what the work is


def thermo_forecast(job: Job, columns: ThermoColumns, field: CommutingField | None, threads: int) -> Forecast:
    """Forecast `thermo` in one field, or in all those that commute with H."""
    cluster, betas, aim, dense = job.magnet.cluster, columns.betas, aim_of(job), 0.0
    hamiltonian, sectors = job.magnet.hamiltonian, sectors_for(job)
    if field:
        blocks = SpinBlocks(field.hamiltonian, cluster, field.axis)
        sampled = sampled_lowerings(blocks, job.given.solver.exact_states != 0)
        cubes = sum(blocks.size_of(n) ** 3 for n in blocks.lowerings if n not in sampled) * len(cluster.translations())
        dense = cubes * _seconds_per_cube(with_vectors=False)
        if not sampled:
            return Forecast(PROGRAM_BYTES, 1 + dense, _GUESSED, "every value of the conserved spin is diagonalised")
        job, hamiltonian = (
            in_quickest_precision(job, columns.temperatures),
            rotated(field.hamiltonian, frame_about(field.axis)),
        )
        symmetry, runs, weight = component_symmetry(sectors, hamiltonian, cluster), len(sampled), float(len(sampled))
    else:
        symmetry, signs = symmetry_for(sectors, [hamiltonian], cluster), len(signed_hamiltonians(hamiltonian, columns))
        steps = (field_steps(hamiltonian, job.magnet.moment(along), betas) for along in columns.directions)
        runs = 1 + 3 * signs * sum(map(len, steps))
        weight = 1 + (runs - 1) * (2 if job.single else 1)  # The differences are taken in double precision.
    operators = replace(
        Operators.of(hamiltonian, single=job.single, symmetry=symmetry, multiplets=cluster.multiplets),
        tailors=job.tailors,
    )
    vector = operators.space.vector_bytes * (2 if job.single and not field and runs > 1 else 1)
    Budget.of(job).require(2 * vector + operators.space.memory(0), job)
    is_quick, order = has_quick_census(operators), operators.basis.walk.group.order
    density = (
        summed(census(operators, ThreadPool(threads), is_hasty=True))
        if is_quick
        else guessed_density(hamiltonian, cluster.multiplets)
    )
    known = as_known(Populations.of(density, operators.basis.states), float(density.nodes[0]))
    families, given = math.ceil(order / 4), job.given.solver.exact_states
    prices, needed = thermo_work(operators, betas, aim or 1, 1 + bool(columns.directions), families, known)
    top = (
        paying_states(operators, betas, aim, 1 + bool(columns.directions), families, 1 << 20)(known)
        if aim and given is None
        else -math.inf
    )
    levels = int(
        np.searchsorted(known.energies, top, "right")
        if given is None
        else np.searchsorted(np.append(0, np.cumsum(known.counts)), given)
    )
    levels = min(len(known.energies), max(levels, is_too_cold(job, betas.max())))
    states = float(known.counts[:levels].sum())
    samples = max(FIRST_SAMPLES, math.ceil(needed[levels])) if aim else job.given.sampling.samples
    nominal = weight * samples * prices.sample / (1 + bool(columns.directions))
    if levels:
        nominal += (runs if field else 1 + runs // 3) * (
            prices.of_states(states) + _SURVEY_STEPS * families * prices.step
        )
    held = (
        2 * min(threads, samples)
        + (3 if field else 0)
        + (states * families / order + SPARE_VECTORS * families) * runs * bool(levels)
    )
    text = f"{'about ' if aim else ''}{samples:,} samples of {runs} Lanczos run(s)" + (
        ", beside exact states" if levels else ""
    )
    seconds = dense + _on_this_machine(float(nominal), operators, threads)
    return Forecast(
        _within(job, held * vector + operators.space.memory(0)), seconds, _GUESSED if aim or levels else _COUNTED, text
    )


def levels_forecast(job: Job, count: int, threads: int) -> Forecast:
    """Forecast `levels`. Each level is taken to have a state in one family of sectors."""
    cluster, sectors = job.magnet.cluster, True if job.given.sampling.sectors is None else job.given.sampling.sectors
    symmetry = symmetry_for(sectors, [job.magnet.hamiltonian], cluster)
    Budget.of(job).require(
        12 * FEWEST_VECTORS * cluster.multiplets.states // (symmetry.group.order if symmetry else 1), job
    )
    operators = Operators.of(job.magnet.hamiltonian, single=True, symmetry=symmetry, multiplets=cluster.multiplets)
    families = math.ceil(operators.basis.walk.count / 2)
    vectors = count + SPARE_VECTORS * min(count, families)
    # The second factor is for the steps in double precision.
    steps = 2 * _SURVEY_STEPS * families + 2 * SEARCH_STEPS * vectors
    seconds = _on_this_machine(steps * (nominal_speed(operators).step + INTERPRETER_STEP), operators, threads)
    held = vectors + 4 * (vectors / min(count, families) + threads)
    text = f"a search in {operators.basis.walk.count} sector(s) of up to {operators.space.states:,} states"
    return Forecast(
        _within(job, held * operators.space.vector_bytes + 2 * operators.space.memory(0)), seconds, _GUESSED, text
    )


def exact_thermo_forecast(job: Job, columns: ThermoColumns, field: CommutingField | None, threads: int) -> Forecast:
    """Forecast `exact --thermo` in one field, or in all those that commute with H."""
    if field and (shared := reweighting_blocks(job, field)):
        return _dense_forecast([shared], shared.bytes_needed(None), 1, False, threads)
    diagonalisation = diagonalisation_of(job, threads)
    moments = [job.magnet.moment(columns.directions[k]) for k in set(distinct_directions(job, columns))]
    each = [diagonalisation.one_at_a_time(moment) for moment in moments] or [diagonalisation.one_at_a_time(None)]
    times = (len(field.strengths) if field else 1) * (1.5 if moments else 1)  # The moment's elements add a half.
    return _dense_forecast(each, max(blocks.bytes_needed(None) for blocks in each), times, bool(moments), threads)


def exact_spectra_forecast(job: Job, betas: np.ndarray, threads: int) -> Forecast:
    """Forecast the spectra of `exact`. The matrix elements of a probe take about half as long as the eigenvectors."""
    blocking, request, _ = diagonalisation_of(job, threads).chosen(measurement_of(job), betas)
    probes = len(request.probes) + (3 * job.magnet.cluster.sites if request.zone else 0)
    forecast = _dense_forecast(
        [blocking], blocking.bytes_needed(request), 1 + probes / 2, True, threads, for_spectra=True
    )
    return replace(forecast, factor=_GUESSED)


def _dense_forecast(
    each: list[Blocks], needed: int, times: float, with_vectors: bool, threads: int, for_spectra: bool = False
) -> Forecast:
    cubes, size = sum(blocks.cost(for_spectra) for blocks in each), max(blocks.size for blocks in each)
    slower = float(np.interp(size, [2 * _TIMED_MATRIX, 8 * _TIMED_MATRIX], [1, 1 if with_vectors else _LARGE_MATRIX]))
    seconds = 1 + times * cubes * slower * _seconds_per_cube(with_vectors) / threads**SCALING
    return Forecast(PROGRAM_BYTES + needed, seconds, 1.5 * _COUNTED, f"diagonalising blocks of up to {size:,} states")


def _seconds_per_cube(with_vectors: bool) -> float:
    """Time LAPACK on one thread."""
    entries = np.random.default_rng(0).standard_normal((_TIMED_MATRIX, _TIMED_MATRIX))
    matrix, times = sparse.csr_array(entries + entries.T), []
    with threadpool_limits(1):
        for _ in range(3):
            start = time.thread_time()
            eigenpairs(matrix) if with_vectors else eigenvalues(matrix)
            times.append(time.thread_time() - start)
    return min(times) / _TIMED_MATRIX**3


def _on_this_machine(nominal: float, operators: Operators, threads: int) -> float:
    """Turn seconds on one core of the nominal processor into those on some threads here."""
    speed = (measure_speed(operators, has_quick_census(operators)).step + INTERPRETER_STEP) / (
        nominal_speed(operators).step + INTERPRETER_STEP
    )
    return 1 + nominal * speed / threads**SCALING


def _within(job: Job, needed: float) -> int:
    """Add the program. Exact states that exceed the budget are not kept."""
    return min(Budget.of(job).size, PROGRAM_BYTES + round(needed))
