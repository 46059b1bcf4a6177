"""What the method hands out as it goes. Each record is complete in itself, and repeating one does no harm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

HISTORY_POINTS = 128


@dataclass(frozen=True)
class SampleRecord:
    """A sample's Lanczos quadrature, which gives its Z at any temperature."""

    sample: int
    nodes: np.ndarray
    weights: np.ndarray
    exact: bool


@dataclass(frozen=True)
class BaseRecord:
    """How a sample's typical state at one base temperature spreads over the shells, the paper's Eq. (33)."""

    base: int
    sample: int
    log_norm: float  # of the typical state: the sample's estimate of ln(Z / 2^N)
    probability: np.ndarray  # [shell]
    energy: np.ndarray  # [shell]: the one at which its spectra are taken
    width: np.ndarray  # [shell]: the rms spread of its energies
    skipped: np.ndarray  # [shell]: whether it is too light to be solved

    @staticmethod
    def empty(base: int, sample: int, centres: np.ndarray) -> BaseRecord:
        """Return the record of a sample that adds nothing to the shells with these centres."""
        shells = len(centres)
        return BaseRecord(
            base, sample, -np.inf, np.zeros(shells), centres, np.full(shells, np.nan), np.ones(shells, bool)
        )


@dataclass(frozen=True)
class ShellRecord:
    """The responses of one normalised shell state, or the terms that some of its solves add to them."""

    base: int
    sample: int
    shell: int
    probability: float
    spectra: np.ndarray  # complex [S or real part of G, channel, omega]
    static: np.ndarray  # complex [channel]
    expectation: np.ndarray  # complex [observable]
    steps: np.ndarray  # [the filter, then each probe]
    error: np.ndarray  # likewise
    residual: np.ndarray  # [solve, HISTORY_POINTS], or empty
    chi: np.ndarray  # complex [chi'' or chi', channel, omega]
    covariance: np.ndarray  # complex [observable]: with H, within the shell
    sketch_noise: np.ndarray = field(default_factory=lambda: np.zeros(0))  # like `steps`; one for all shells
    tail: np.ndarray | None = None  # complex [channel, omega]: what S would gain if the signal went on as it ended
    solves: np.ndarray | None = None  # a mask like `steps`, or None for all. The observables count as solve 0.


@dataclass(frozen=True)
class StatesRecord:
    """The responses of the exact states of one task. The arrays are those of a ShellRecord, with a row for each."""

    level: int
    spectra: np.ndarray
    static: np.ndarray
    expectation: np.ndarray
    steps: np.ndarray
    error: np.ndarray
    chi: np.ndarray
    tail: np.ndarray


STATE_ROWS = ("spectra", "static", "expectation", "steps", "error", "chi", "tail")
Record = SampleRecord | BaseRecord | ShellRecord | StatesRecord
Emit = Callable[[Record], None]
