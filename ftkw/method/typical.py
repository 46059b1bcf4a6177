"""Short Lanczos runs from random vectors: thermodynamics at every temperature, and the ends of the spectrum."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos
from ftkw.method.low_states.families import EQUIVALENT_FROM
from ftkw.method.operators import Operators, SectorKernels
from ftkw.model.cluster import Cluster
from ftkw.model.isometries import site_permutations
from ftkw.statistics.quadrature import Quadrature, steps_for
from ftkw.symmetry.point_group import equivalence_classes, find_operations

_FIRST_STEPS = 30
_BOUNDS_KEY = (0, 0, 0, 0)  # no sample has it, and no seed changes it: runs with any seed get one grid
_CENSUS_STEPS = 40
_WHOLE_CENSUS_SPINS = 26  # beyond, it would take as long as a job


def _started(kernels: SectorKernels, key: Sequence[int], pool: ThreadPool, pair: np.ndarray | None = None) -> Lanczos:
    """Begin a Lanczos run from the random vector of this key, in two vectors of its own unless it is given a pair."""
    pair = kernels.space.vectors(2) if pair is None else pair
    kernels.randomise(pair[0], key, pool)
    return Lanczos(kernels.hamiltonian, pair, pool)


def _quadrature(lanczos: Lanczos, weight: float) -> Quadrature:
    """Return the Gauss quadrature of a run: its Ritz values, weighted with their overlaps with the first vector."""
    nodes, vectors = lanczos.tridiagonal.ritz()
    return Quadrature(nodes, weight * vectors[0] ** 2, lanczos.exhausted)


def quadrature(
    kernels: SectorKernels,
    key: Sequence[int],
    beta: float,
    pool: ThreadPool,
    fewest: int = _FIRST_STEPS,
    pair: np.ndarray | None = None,
) -> Quadrature:
    """Estimate the density of states from one sample. It gives Tr exp(-b H) / 2^N for any b up to 2 beta.

    This is the finite-temperature Lanczos method (Jaklič and Prelovšek, PRB 49, 5065).
    """
    lanczos, steps = _started(kernels, key, pool, pair), fewest
    while True:
        lanczos.advance(steps)
        density = _quadrature(lanczos, kernels.weight).above(kernels.floor)
        steps = steps_for(beta, float(np.ptp(density.nodes)), kernels.space.spins)
        if lanczos.exhausted or lanczos.steps >= steps:
            return density


def coarse_density(operators: Operators, pool: ThreadPool) -> Quadrature:
    """Return a density of states of the whole space, whose outer nodes are its ends to 0.1% of the bandwidth."""
    lanczos, ends = _started(SectorKernels(operators, 0), _BOUNDS_KEY, pool), np.full(2, np.inf)
    while True:
        lanczos.advance(max(2 * _FIRST_STEPS, lanczos.steps + 20))
        density = _quadrature(lanczos, 1.0)
        if lanczos.exhausted or np.abs(density.nodes[[0, -1]] - ends).max() <= 5e-4 * np.ptp(density.nodes):
            return density
        ends = density.nodes[[0, -1]]


def census(
    operators: Operators, pool: ThreadPool, cluster: Cluster | None = None, is_hasty: bool = False
) -> list[Quadrature]:
    """Return a coarse density of states for each sector, whose weights add up to its share of the Hilbert space.

    Sectors that the `cluster`'s point group makes equivalent share one Lanczos run.
    On a large cluster the sectors of zero momentum stand in for the others with their spin flips. Momenta differ in
    weight only where a few states carry it, which the purity Z(2 beta) / Z(beta)^2 shows. If it `is_hasty`, the
    first sector stands in for all.
    """
    basis = operators.basis
    bare = operators.bare()
    count = basis.walk.count if bare.space.spins <= _WHOLE_CENSUS_SPINS else basis.walk.flips
    count, cluster = (1, None) if is_hasty else (count, cluster)
    stand_ins = [sector % count for sector in range(basis.walk.count)]
    if cluster and (group := basis.group) and bare.space.size >= EQUIVALENT_FROM:
        classes = equivalence_classes(group, find_operations([bare.terms], group, site_permutations(cluster)))
        stand_ins = [basis.sectors.index(classes[basis.sectors[sector]][0]) for sector in stand_ins]
    densities: dict[int, Quadrature] = {}

    def run(sector: int, _: int, threads: ThreadPool) -> None:
        lanczos = _started(SectorKernels(bare, sector), (*_BOUNDS_KEY, sector), threads)
        lanczos.advance(_CENSUS_STEPS)
        densities[sector] = _quadrature(lanczos, 1.0)

    pool.for_each(run, sorted(set(stand_ins)), pool.threads if count == basis.walk.count else 1)
    return [densities[sector].scaled(share) for sector, share in zip(stand_ins, basis.shares, strict=True)]
