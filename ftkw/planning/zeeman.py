"""Whether the Zeeman term commutes with H, so that a field only reweights the values of a conserved spin component."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.input.magnet import Magnet
from ftkw.symmetry.conserved import conserved_axes

_PARALLEL = 1e-10


@dataclass(frozen=True)
class CommutingField:
    """The Hamiltonians H - strength M of some jobs, whose moment M is `factor` times the total spin along `axis`."""

    hamiltonian: PauliSum  # without the field
    axis: np.ndarray
    factor: float
    strengths: np.ndarray  # [job]


def commuting_field(magnets: Sequence[Magnet], direction: np.ndarray) -> CommutingField | str:
    """Describe magnets that differ in their field alone, with the moment along a unit vector. Or say why not."""
    first, fields = magnets[0], np.array([magnet.field for magnet in magnets])
    if not _are_parallel(fields, direction):
        return "the field does not keep to the direction of the moment"
    vectors = direction @ first.moment_tensors  # [site]: the moment is the sum of their products with the spins
    if not (factor := float(np.linalg.norm(vectors[0]))) or np.ptp(vectors, axis=0).max() > _PARALLEL * factor:
        return "the sites have unlike g" if vectors.any() else "g is zero in this direction"
    axis, conserved = vectors[0] / factor, conserved_axes([first.without_field], first.cluster.multiplets)
    if not len(conserved):
        return "H conserves no component of the total spin"
    if len(conserved) == 1 and not _are_parallel(conserved, axis):
        return f"H conserves the total spin only along [{', '.join(f'{x + 0.0:.4g}' for x in conserved[0])}]"
    return CommutingField(first.without_field, axis, factor, fields @ direction)


def _are_parallel(vectors: np.ndarray, direction: np.ndarray) -> bool:
    return bool(np.abs(np.cross(vectors, direction)).max() <= _PARALLEL * np.abs(vectors).max())
