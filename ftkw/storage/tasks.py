"""A set of solves: each shell's filter with the observables, its probes, and the levels of the exact states."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True)
class Tasks:
    """A mask [base, sample, shell, solve], whose last axis is stored only for the samples in which it matters."""

    shells: np.ndarray  # [base, sample, shell]: whether any of its solves is in the set
    solves: int
    divided: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)  # [shell, solve], by base and sample
    levels: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # a mask of the exact states' tasks

    def with_levels(self, levels: np.ndarray) -> Tasks:
        return replace(self, levels=levels)

    @staticmethod
    def of(shells: np.ndarray, solves: int, masks: Mapping[tuple[int, int], np.ndarray]) -> Tasks:
        """Whole `shells`, but for the samples whose masks are given."""
        shells = shells.copy()
        for place, mask in masks.items():
            shells[place] = mask.any(axis=1)
        divided = {place: mask for place, mask in masks.items() if not mask[shells[place]].all()}
        return Tasks(shells, solves, divided)

    def mask(self, base: int, sample: int) -> np.ndarray:
        """[shell, solve]"""
        mask = self.divided.get((base, sample), self.shells[base, sample, :, None])
        return np.broadcast_to(mask, (len(mask), self.solves))

    def of_sample(self, sample: int) -> np.ndarray:
        """[base, shell, solve]"""
        return np.array([self.mask(base, sample) for base in range(len(self.shells))])

    @property
    def samples(self) -> list[int]:
        return np.flatnonzero(self.shells.any(axis=(0, 2))).tolist()

    def __bool__(self) -> bool:
        return bool(self.shells.any() or self.levels.any())

    def __invert__(self) -> Tasks:
        return Tasks.of(~self.shells, self.solves, {place: ~mask for place, mask in self.divided.items()}).with_levels(
            ~self.levels
        )

    def __and__(self, other: Tasks) -> Tasks:
        return self._combined(other, np.logical_and)

    def __or__(self, other: Tasks) -> Tasks:
        return self._combined(other, np.logical_or)

    def _combined(self, other: Tasks, rule: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Tasks:
        masks = {place: rule(self.mask(*place), other.mask(*place)) for place in {*self.divided, *other.divided}}
        return Tasks.of(rule(self.shells, other.shells), self.solves, masks).with_levels(
            rule(self.levels, other.levels)
        )
