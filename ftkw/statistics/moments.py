"""The magnetisation and the susceptibility of the exact states, from the matrix elements of the moment M."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from ftkw.statistics.exact_states import ExactStates


@dataclass(frozen=True)
class StateMoments:
    """The last three arrays have an entry for each pair, whose upper state may be a node of a quadrature."""

    states: ExactStates
    diagonal: np.ndarray  # [state]: M_nn
    lower: np.ndarray  # the number of the pair's lower state
    gaps: np.ndarray
    strengths: np.ndarray  # |M_nm|^2
    zero: float  # the size below which a moment is rounding

    def moment_and_susceptibility(self, beta: float) -> tuple[float, float]:
        """Return both as if the exact states held all of Z. At T = 0, chi is infinite if it has a Curie term."""
        logs = self.states.log_weights(beta, 0)
        probability = np.exp(logs - np.logaddexp.reduce(logs))
        moment = probability @ self.diagonal
        variance, weights = probability @ (self.diagonal - moment) ** 2, 2 * probability[self.lower] * self.strengths
        moment, variance = moment * (abs(moment) > self.zero), variance * (variance > self.zero**2)
        if math.isfinite(beta):
            return moment, beta * (variance + weights @ exprel(-beta * self.gaps))
        is_apart = self.gaps > 0
        return moment, math.inf if variance or weights[~is_apart].any() else weights[is_apart] @ (
            1 / self.gaps[is_apart]
        )
