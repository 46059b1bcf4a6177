"""What all kinds of block share: the calls of LAPACK, and the form in which they hand out their matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

Progress = Callable[[float, str], None]  # takes the fraction that is done, and what is being done
COLUMNS = 512  # An operator is applied to so many eigenvectors at once.


class BlockMatrices(NamedTuple):
    """One block of H, which stands for `copies` blocks with the same levels."""

    copies: int
    hamiltonian: sparse.csr_array
    moment: sparse.csr_array | None = None
    moment_to_last: sparse.csr_array | None = None  # [state, state of the block before], if the moment joins the two
    parts: Sequence[np.ndarray] = ()  # sets of its states that H does not join


def silent(fraction: float, text: str) -> None:
    """Take a report of progress, and drop it."""


def eigenvalues(matrix: sparse.csr_array) -> np.ndarray:
    """Return the eigenvalues of a Hermitian matrix in rising order. This takes the memory of one dense matrix."""
    dense = matrix.toarray(order="F")
    return scipy.linalg.eigh(dense, eigvals_only=True, overwrite_a=True, check_finite=False, driver="ev")


def eigenpairs(matrix: sparse.csr_array, parts: Sequence[np.ndarray] = ()) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues in rising order, and the eigenvectors as columns.

    The `parts` are sets of states that the matrix does not join. Each takes the memory of three dense matrices.
    """
    if len(parts) <= 1:
        return scipy.linalg.eigh(matrix.toarray(order="F"), overwrite_a=True, check_finite=False, driver="evd")
    solved = [eigenpairs(matrix[states][:, states]) for states in parts]
    levels = np.concatenate([values for values, _ in solved])
    ranks = np.argsort(np.argsort(levels))
    columns_by_part = np.split(ranks, np.cumsum([len(values) for values, _ in solved])[:-1])
    vectors = np.zeros((len(levels), len(levels)), solved[0][1].dtype, order="F")
    for states, columns, (_, in_part) in zip(parts, columns_by_part, solved, strict=True):
        vectors.T[np.ix_(columns, states)] = in_part.T
    return np.sort(levels), vectors


def entry_bytes(is_real: bool) -> int:
    return 8 if is_real else 16


def diagonalisation_cost(size: int, is_real: bool) -> int:
    """Return the cube of a matrix's size, or four times that if its arithmetic is complex."""
    return size**3 if is_real else 4 * size**3
