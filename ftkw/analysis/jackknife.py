"""Averages over samples with their standard errors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Estimate:
    """A value, and the same with each sample left out in turn. An exact value has None for those."""

    value: np.ndarray
    replicas: np.ndarray | None  # [sample, ...]

    @property
    def error(self) -> np.ndarray:
        """nan for a single sample."""
        if self.replicas is None:
            return np.zeros(np.shape(self.value))
        if (n := len(self.replicas)) < 2:
            return np.full(np.shape(self.value), np.nan)
        return np.sqrt((n - 1) * self.replicas.var(axis=0))

    def __getitem__(self, index: int) -> Estimate:
        return Estimate(self.value[index], None if self.replicas is None else self.replicas[:, index])

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Estimate:
        """The function must act on the last axes."""
        return Estimate(function(self.value), None if self.replicas is None else function(self.replicas))


def sample_means(values: np.ndarray) -> Estimate:
    """The mean over the first axis. The others are added up, not subtracted, since one sample may outweigh all."""
    n, zero = len(values), np.zeros_like(values[:1])
    before = np.cumsum(np.concatenate([zero, values[:-1]]), axis=0)
    after = np.cumsum(np.concatenate([zero, values[:0:-1]]), axis=0)[::-1]
    return Estimate(values.mean(axis=0), (before + after) / (n - 1) if n > 1 else values)


def ratio(numerators: np.ndarray, norms: np.ndarray) -> Estimate:
    """The mean of numerators[sample, :] over the mean of norms[sample]."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return sample_means(np.column_stack([norms, numerators])).map(lambda x: x[..., 1:] / x[..., :1])
