"""The components of the total spin that commute with some operators."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.algebra.pauli import PauliSum, commutator_table

_CONSERVED = 1e-10  # of the bounds on an operator and on the total spin
Z_AXIS = np.array([0.0, 0.0, 1.0])


def total_spin(multiplets: Multiplets, axis: np.ndarray) -> PauliSum:
    """Return the component of the total spin along a vector."""
    bits = multiplets.bits
    parts = (
        PauliSum.spin(bits, bit, name) * x for name, x in zip("xyz", axis, strict=True) if x for bit in range(bits)
    )
    return PauliSum.total(bits, parts)


def conserved_axes(operators: Sequence[PauliSum], multiplets: Multiplets) -> np.ndarray:
    """Return the axes of the conserved components as rows. There is none, or one, or there are x, y and z."""
    totals, rows = [total_spin(multiplets, axis) for axis in np.eye(3)], [np.zeros((3, 3))]
    for operator in operators:
        if operator.terms:
            table = commutator_table(operator, totals) / operator.bound
            rows += [table.real.T, table.imag.T]
    _, sizes, axes = np.linalg.svd(np.vstack(rows), full_matrices=False)
    axes = axes[sizes <= _CONSERVED * totals[2].bound]
    if len(axes) > 1:
        return np.eye(3)
    axes = np.where(np.abs(axes) < 1e-12, 0.0, axes)
    return np.reshape([axis * np.sign(axis[np.abs(axis).argmax()]) / np.linalg.norm(axis) for axis in axes], (-1, 3))


def frame_about(axis: np.ndarray) -> np.ndarray:
    """Return a proper rotation whose last row is this unit vector. For z it is the identity."""
    first = np.eye(3)[np.abs(axis).argmin()]
    first = first - (first @ axis) * axis
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(axis, first), axis]) + 0.0


def reversed_in_time(operator: PauliSum) -> PauliSum:
    """Return a Hermitian operator with every spin reversed."""
    terms = {(flip, sign): -c if (flip | sign).bit_count() % 2 else c for flip, sign, c in operator.triples()}
    return PauliSum(operator.spins, terms)


def is_even_in_time(operator: PauliSum) -> bool:
    """Tell whether reversing every spin keeps it. Opposite values of a conserved S^z then have the same levels."""
    return not any((flip | sign).bit_count() % 2 for flip, sign in operator.terms)
