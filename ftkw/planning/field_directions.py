"""The directions of a field that a symmetry of H makes equivalent, so that a powder needs only one of them."""

from __future__ import annotations

import math

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.algebra.rotation import rotated
from ftkw.model.cluster import Cluster
from ftkw.model.isometries import site_permutations
from ftkw.symmetry.conserved import conserved_axes, frame_about
from ftkw.symmetry.detection import find_symmetry
from ftkw.symmetry.group import Group
from ftkw.symmetry.point_group import find_operations

_ROUNDING = 1e-10
_TURNS = np.array([np.cross(axis, np.eye(3)) for axis in np.eye(3)])  # the generators of the rotations
_GENERIC = np.array([[0.83, 0.29, -0.47], [0.17, 0.61, 0.37], [-0.23, 0.43, 1.09]])  # It parts degenerate axes alike.


class FieldDirections:
    """The field n adds the sum of -n . tensors[site] . S[site] to an H that has no field.

    The rows of `frame` are axes in which a grid of directions has much of the symmetry.
    """

    def __init__(self, hamiltonian: PauliSum, tensors: np.ndarray, cluster: Cluster) -> None:
        spin_axes = conserved_axes([hamiltonian], cluster.multiplets)
        self._axes = _free_turns(spin_axes, tensors)
        self.is_isotropic, self.frame = len(self._axes) > 1, np.eye(3)
        self._marks = np.zeros((1, 3))
        if self.is_isotropic:
            return
        if len(spin_axes) > 1:
            frame = np.linalg.eigh(np.einsum("sab,sac->bc", tensors, tensors) + _ROUNDING * _GENERIC @ _GENERIC.T)[1].T
            frame = frame.round(9) if np.count_nonzero(frame.round(9)) == 3 else frame
            frame *= np.sign(np.linalg.det(frame))
        else:
            frame = find_symmetry([hamiltonian], [], cluster.multiplets).axes
        self.frame = frame_about(self._axes[0]) if len(self._axes) else frame
        self._marks = _marks(rotated(hamiltonian, frame), tensors @ frame.T, cluster)

    def key(self, direction: np.ndarray) -> float:
        """Return a number that is the same for equivalent unit vectors, and differs for others."""
        if len(self._axes) == 1:
            along = float(np.clip(direction @ self._axes[0], -1, 1))
            direction = along * self._axes[0] + math.sqrt(1 - along**2) * self.frame[0]
        return round(float((self._marks @ direction).max()), 10)


def _free_turns(spin_axes: np.ndarray, tensors: np.ndarray) -> np.ndarray:
    """Return axes about which any turn of the field can be undone by turning the spins about their conserved axes."""
    scaled = tensors / (np.abs(tensors).max() or 1)
    of_field = [(turn @ scaled).ravel() for turn in _TURNS]
    of_spins = [(scaled @ np.tensordot(axis, _TURNS, 1)).ravel() for axis in spin_axes]
    _, sizes, solutions = np.linalg.svd(np.array([*of_field, *of_spins]).T, full_matrices=False)
    _, sizes, axes = np.linalg.svd(np.vstack([solutions[sizes < _ROUNDING, :3], np.zeros((3, 3))]), full_matrices=False)
    return np.where(np.abs(axes) < 1e-12, 0.0, axes)[sizes > math.sqrt(_ROUNDING)]


def _marks(hamiltonian: PauliSum, tensors: np.ndarray, cluster: Cluster) -> np.ndarray:
    """For each operation that keeps H, return one random projection of the images of the moment's three components."""
    spins = cluster.multiplets
    group = Group(spins.bits, (tuple(range(spins.bits)),), larger=None if spins.are_halves else spins)
    by_bit = np.repeat(tensors / (np.abs(tensors).max() or 1), spins.twice, axis=0)  # [bit, field, spin]
    projection, marks = np.random.default_rng(0).standard_normal((spins.bits, 3)), []
    for operation in find_operations([hamiltonian], group, site_permutations(cluster)):
        images = by_bit @ operation.axes.T * [1, -1 if operation.conjugates else 1, 1]
        marks.append(np.einsum("bfs,bs->f", images, projection[list(operation.sites)]))
    return np.array(marks)
