"""The matrix elements of the magnetic moment M between the eigenstates of H, reduced to what thermodynamics needs.

Kubo's formula for the isothermal susceptibility holds whether or not M commutes with H:

    chi = beta sum_n p_n (M_nn - <M>)^2 + 2 sum_(n < m) |M_nm|^2 (p_n - p_m) / (E_m - E_n).

Here p_n is the Boltzmann probability. Pairs of distant levels are summed into one number for each level, as in Van
Vleck's formula, so that a further temperature costs almost nothing. Close pairs are kept apart, since their terms
would cancel.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.special
from scipy import sparse

from ftkw.method.exact.matrices import COLUMNS, BlockMatrices, eigenpairs

_CLOSE = 1e-6  # of the bound on H; the cancellation within any other pair leaves ten digits
_ROUNDING = 1e-13  # of the bound on M; a smaller matrix element is zero


@dataclass(frozen=True)
class MomentElements:
    """The first four arrays have one entry for each eigenstate that was computed, the others for each close pair."""

    levels: np.ndarray
    copies: np.ndarray  # how many eigenstates it stands for, in equivalent blocks
    diagonal: np.ndarray  # M_nn
    van_vleck: np.ndarray  # 2 sum_m |M_nm|^2 / (E_m - E_n), over the distant levels m
    lower: np.ndarray  # the number n of the pair's lower state
    upper: np.ndarray  # the number m of its upper state
    strength: np.ndarray  # |M_nm|^2
    hamiltonian_bound: float
    moment_bound: float


def moment_elements(blocks: Iterable[BlockMatrices], hamiltonian_bound: float, moment_bound: float) -> MomentElements:
    """Diagonalise blocks of H. M may join each to the one before, whose eigenvectors are held if it has `parts`."""
    close, zero = _CLOSE * hamiltonian_bound, _ROUNDING * moment_bound
    pieces, pairs, states = [], [], 0
    last: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # its levels, eigenvectors and Van Vleck sums
    for block in blocks:
        assert block.moment is not None
        levels, vectors = eigenpairs(block.hamiltonian, block.parts)
        diagonal, van_vleck, lower, upper, strength = _reduced(levels, vectors, block.moment, close, zero)
        pairs.append((states + lower, states + upper, strength))
        if last and block.moment_to_last is not None:
            own, theirs, strength = _joined(last, (levels, vectors, van_vleck), block.moment_to_last, close, zero)
            is_lower, own, theirs = levels[own] < last[0][theirs], states + own, states - len(last[0]) + theirs
            pairs.append((np.where(is_lower, own, theirs), np.where(is_lower, theirs, own), strength))
        last = (levels, vectors, van_vleck) if len(block.parts) else None
        del vectors
        pieces.append((levels, np.full(len(levels), block.copies), diagonal, van_vleck))
        states += len(levels)
    levels, counts, diagonal, van_vleck = map(np.concatenate, zip(*pieces, strict=True))
    lower, upper, strength = map(np.concatenate, zip(*pairs, strict=True))
    return MomentElements(levels, counts, diagonal, van_vleck, lower, upper, strength, hamiltonian_bound, moment_bound)


def moment_and_susceptibility(elements: MomentElements, beta: float, degenerate: float) -> np.ndarray:
    """Return the magnetisation <M>, and the susceptibility by Kubo's formula.

    At T = 0 both are the limits for T -> 0 at this field. The susceptibility is then infinite if M is not constant
    within the ground level, and is otherwise Van Vleck's sum over the excited levels. The ground level holds the states
    within the share `degenerate` of the bandwidth.
    """
    above = elements.levels - elements.levels.min()
    is_ground = above <= degenerate * above.max()
    factors = elements.copies * (is_ground if math.isinf(beta) else np.exp(-beta * above))
    probability = factors / factors.sum()
    magnetisation = probability @ elements.diagonal
    if abs(magnetisation) <= _ROUNDING * (probability @ np.abs(elements.diagonal)):
        magnetisation = 0.0
    variance = probability @ (elements.diagonal - magnetisation) ** 2
    weights = 2 * elements.strength * probability[elements.lower]
    gaps = elements.levels[elements.upper] - elements.levels[elements.lower]
    if math.isfinite(beta) and beta * elements.hamiltonian_bound < 1:
        # The Van Vleck sums of all levels add up to zero. Leaving that zero out keeps the digits at high T.
        distant = elements.copies * np.expm1(-beta * above) @ elements.van_vleck / factors.sum()
    else:
        distant = probability @ elements.van_vleck
    if math.isinf(beta):
        is_within = is_ground[elements.upper]
        # Rounding mixes the next level into the ground states by about the precision over the gap.
        mixing = _ROUNDING * max(1, elements.hamiltonian_bound / above[~is_ground].min(initial=math.inf))
        has_curie_term = variance + weights[is_within].sum() > (mixing * elements.moment_bound) ** 2
        is_excitation = is_ground[elements.lower] & ~is_within
        close = math.inf if has_curie_term else (weights[is_excitation] / gaps[is_excitation]).sum()
    else:
        close = beta * (variance + weights @ scipy.special.exprel(-beta * gaps))
    return np.array([magnetisation, close + distant])


def moment_bytes(size: int, entry_bytes: int, states: int) -> int:
    """Return what `moment_elements` needs beyond the matrix of H, for blocks of `size` of all the `states`."""
    return 2 * entry_bytes * size**2 + 64 * size * min(size, COLUMNS) + 160 * states


def _reduced(
    levels: np.ndarray, vectors: np.ndarray, moment: sparse.csr_array, close: float, zero: float
) -> tuple[np.ndarray, ...]:
    """Return the diagonal, the Van Vleck sums and the close pairs of one block, from the upper triangle of M."""
    diagonal, van_vleck, pairs = np.zeros(len(levels)), np.zeros(len(levels)), []
    if np.abs(moment.data).max(initial=0) <= zero:
        return diagonal, van_vleck, np.zeros(0, int), np.zeros(0, int), np.zeros(0)
    for start in range(0, len(levels), COLUMNS):
        rows = slice(start, start + COLUMNS)
        elements = (moment @ vectors[:, rows]).conj().T @ vectors[:, start:]
        elements[np.abs(elements) <= zero] = 0
        diagonal[rows] = elements.diagonal().real
        strength, gaps = np.triu(np.abs(elements) ** 2, 1), levels[start:] - levels[rows, None]
        terms = np.divide(2 * strength, gaps, out=np.zeros_like(gaps), where=gaps > close)
        van_vleck[rows] += terms.sum(axis=1)
        van_vleck[start:] -= terms.sum(axis=0)
        lower, upper = np.nonzero((gaps <= close) & (strength > 0))
        pairs.append((start + lower, start + upper, strength[lower, upper]))
    return diagonal, van_vleck, *map(np.concatenate, zip(*pairs, strict=True))


def _joined(
    last: tuple[np.ndarray, ...], block: tuple[np.ndarray, ...], moment: sparse.csr_array, close: float, zero: float
) -> tuple[np.ndarray, ...]:
    """Add the distant pairs between two blocks to the Van Vleck sums of both. Return the close ones.

    Each block is its levels, its eigenvectors and those sums. The pairs are the states of this block, those of the last
    one, and the strengths.
    """
    (their_levels, theirs, their_sums), (levels, vectors, sums), pairs = last, block, []
    moment = moment.real if np.abs(moment.data.imag).max(initial=0) <= zero else moment
    for start in range(0, len(their_levels), COLUMNS):
        columns = slice(start, start + COLUMNS)
        sizes = np.abs((moment @ theirs[:, columns]).conj().T @ vectors)
        strength, gaps = np.where(sizes > zero, sizes**2, 0), levels - their_levels[columns, None]
        terms = np.divide(2 * strength, gaps, out=np.zeros_like(gaps), where=np.abs(gaps) > close)
        their_sums[columns] += terms.sum(axis=1)
        sums -= terms.sum(axis=0)
        other, own = np.nonzero((np.abs(gaps) <= close) & (strength > 0))
        pairs.append((own, start + other, strength[other, own]))
    return tuple(map(np.concatenate, zip(*pairs, strict=True)))
