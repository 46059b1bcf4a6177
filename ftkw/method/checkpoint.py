"""How long work keeps its state between runs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any


class Checkpoints:
    """This one keeps nothing. A run puts another in its place, which keeps files."""

    def load(self, name: str, solves: Sequence[int]) -> dict[str, Any] | None:
        """Begin these solves of the work with this name, and return the saved state that has most of their steps.

        It may have been saved for other solves. No two callers at a time have a solve of one name in common.
        """
        return None

    def offer(self, state: Mapping[str, Any], stopping: bool) -> None:
        """Save the state if that is due, or if the job is `stopping` and there is time for it.

        It belongs to this thread's last `load`, and state["steps"] counts the steps that each solve has got.
        """


class Shelf:
    """Finished work, under a name that says what it is. This one keeps nothing, and a run's own keeps files."""

    def load(self, name: str) -> dict[str, Any] | None:
        """Return what was saved under this name, if anything."""
        return None

    def save(self, name: str, fields: Mapping[str, Any]) -> None:
        """Save numbers and arrays, if there is room for them."""
