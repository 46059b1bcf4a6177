"""How long work keeps its state between runs."""

from __future__ import annotations

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


class Checkpoints:
    """This one keeps nothing. A run puts another in its place, which keeps files."""

    def load(self, name: str, solves: Sequence[int], room: int) -> dict[str, Any] | None:
        """Begin these solves of the work with this name, and return the saved state that has most of their steps.

        It may have been saved for other solves, but takes at most `room` bytes. No two callers at a time have a solve
        of one name in common. The other methods belong to this thread's last `load`.
        """
        return None

    def offer(self, state: Mapping[str, Any], steps: np.ndarray, stop: threading.Event) -> None:
        """Save the state, whose solves have got so many steps, if that is due or the job is to `stop` and has time."""

    def park(self, vector: np.ndarray, stop: threading.Event) -> None:
        """Put the one vector aside that the work will need again, if there is room for it."""

    def fetch(self, out: np.ndarray) -> bool:
        """Read the vector that was parked into `out`, and tell whether it was whole."""
        return False


class Shelf:
    """Finished work, under a name that says what it is. This one keeps nothing, and a run's own keeps files."""

    def load(self, name: str) -> dict[str, Any] | None:
        """Return what was saved under this name, if anything."""
        return None

    def save(self, name: str, fields: Mapping[str, Any]) -> None:
        """Save numbers and arrays, if there is room for them."""
