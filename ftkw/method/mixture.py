"""Adding up terms of the trace, such as the samples of one bin, shell by shell."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

_RESPONSES = ("spectra", "chi", "static", "expectation", "covariance", "tail")  # arrays of a ShellRecord
_LIGHTEST = 1e-290  # a probability below which a shell's mean would underflow


class Term(Protocol):
    """How one term spreads over the shells. The arrays are [shell], as in a BaseRecord."""

    @property
    def log_norm(self) -> float: ...
    @property
    def probability(self) -> np.ndarray: ...
    @property
    def energy(self) -> np.ndarray: ...
    @property
    def width(self) -> np.ndarray: ...
    @property
    def skipped(self) -> np.ndarray: ...


@dataclass(frozen=True)
class Mixture:
    """The sum of some terms. A shell's energy, width and responses are their means, weighted with norm x probability.

    The width also holds the scatter of the terms' energies, and the covariance with H that of energy and expectation.
    """

    log_norm: float
    probability: np.ndarray
    energy: np.ndarray
    width: np.ndarray
    skipped: np.ndarray
    shares: np.ndarray  # [term, shell]: of the shell's weight
    offsets: np.ndarray  # [term, shell]: the term's energy less the mean

    @staticmethod
    def of(terms: Sequence[Term]) -> Mixture:
        log_norm = float(np.logaddexp.reduce([term.log_norm for term in terms]))
        scale = log_norm if math.isfinite(log_norm) else 0.0  # All terms may be empty.
        weights = np.array([math.exp(term.log_norm - scale) * term.probability * ~term.skipped for term in terms])
        probability = weights.sum(axis=0)
        shares, skipped = weights / np.maximum(probability, 1e-300), probability < _LIGHTEST
        # Counted from the first term, energies that all terms share stay the same to the last bit.
        energies = np.array([term.energy for term in terms])
        energy = energies[0] + np.where(skipped, 0, (shares * (energies - energies[0])).sum(axis=0))
        squares = np.where(weights > 0, np.array([term.width for term in terms]) ** 2 + (energies - energy) ** 2, 0)
        width = np.where(skipped, np.nan, np.sqrt((shares * squares).sum(axis=0)))
        return Mixture(log_norm, probability, energy, width, skipped, shares, energies - energy)

    def means(self, shells: int | np.ndarray, terms: Mapping[int, Mapping[str, Any]]) -> dict[str, np.ndarray]:
        """Return the weighted means of the responses of one shell, or as [shell, ...] those of several.

        `terms` holds the responses of each term that has these shells, by its number. One that any lacks is left out.
        """
        names = [name for name in _RESPONSES if all(rows.get(name) is not None for rows in terms.values())]
        means = {name: self.mean(shells, {k: rows[name] for k, rows in terms.items()}) for name in names}
        scatter = {k: self.offsets[k, shells, None] * rows["expectation"] for k, rows in terms.items()}
        return means | {"covariance": means["covariance"] + self.mean(shells, scatter)}

    def mean(self, shells: int | np.ndarray, terms: Mapping[int, np.ndarray]) -> np.ndarray:
        """Return the weighted mean of one array."""
        return functools.reduce(np.add, ((self.shares[k, shells] * values.T).T for k, values in terms.items()))
