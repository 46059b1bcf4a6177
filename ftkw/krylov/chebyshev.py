"""The Chebyshev recurrence T_(k+1) = 2 X T_k - T_(k-1), for an operator X whose spectrum lies within -1 to 1.

This is the recurrence of the kernel polynomial method. Unlike Lanczos it needs no replay, since the coefficients of a
function are known before the first step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.operator import LinearOperator


class OutsideInterval(Exception):
    """A Chebyshev vector has grown, so the operator has an eigenvalue outside the interval."""


@dataclass(frozen=True)
class Interval:
    """The energies from centre - half to centre + half. It defines X = (H - centre) / half."""

    centre: float
    half: float

    def step(
        self, operator: LinearOperator, pair: np.ndarray | Sequence[np.ndarray], k: int, pool: ThreadPool
    ) -> float:
        """Overwrite T_(k-1) v with T_(k+1) v, where T_k v is pair[k % 2].

        It returns <T_k v|T_(k+1) v> + b <T_k v|T_k v>, with b = centre / half for k = 0 and twice that later.
        """
        factor, previous_factor = (2, -1.0) if k > 0 else (1, 0.0)
        a, b = factor * operator.scale / self.half, -factor * self.centre / self.half
        overlap = operator.apply(pair[k % 2], pair[1 - k % 2], pool, a, b, previous_factor)
        pool.poll(1)
        return overlap

    def record_moments(self, moments: np.ndarray, k: int, squared_norm: float, step_result: float) -> None:
        """Set the moments <v|T_n|v> for n = 2k and 2k + 1, from |T_k v|^2 and what step k returned.

        They follow from T_2k = 2 T_k^2 - T_0 and T_(2k+1) = 2 T_k T_(k+1) - T_1.
        """
        overlap = step_result - (2 if k > 0 else 1) * self.centre / self.half * squared_norm
        if k == 0:
            moments[:2] = squared_norm, overlap
        else:
            moments[2 * k : 2 * k + 2] = 2 * squared_norm - moments[0], 2 * overlap - moments[1]

    def coefficients(self, function: Callable[[np.ndarray], np.ndarray], count: int) -> np.ndarray:
        """Return c[..., k] with f(H) = sum of c_k T_k(X), for a function from energies[n] to values[..., n]."""
        nodes = scipy.fft.next_fast_len(count + count // 4 + 8)
        values = function(self.centre + self.half * np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes))
        coefficients = scipy.fft.dct(values)[..., :count] / nodes
        coefficients[..., 0] /= 2
        return coefficients

    def nodes(self, count: int) -> np.ndarray:
        """Return the rising energies E_j at which a polynomial with `count` terms is known by its values."""
        return self.centre - self.half * np.cos(np.pi * (np.arange(count) + 0.5) / count)

    def cardinals(self, energies: np.ndarray, count: int, terms: int) -> np.ndarray:
        """Return the first terms c[j, k] of the polynomials that are 1 at one of `count` nodes, and 0 at the others."""
        angles = np.arccos((energies - self.centre) / self.half)
        return np.cos(np.outer(angles, np.arange(terms))) * np.where(np.arange(terms), 2, 1) / count

    def steps_until(self, time: float) -> int:
        """Count the terms of exp(-iHt) up to this time. They are Bessel functions, which end near k = half t."""
        return 4 + math.ceil(self.half * time + 2 * (self.half * time) ** (1 / 3))


def check_growth(squared_norm: float, first_squared_norm: float) -> None:
    """Raise if |T_k v| has outgrown |v|, which cannot happen while the interval holds the whole spectrum."""
    if not squared_norm <= 1.01 * first_squared_norm:
        raise OutsideInterval
