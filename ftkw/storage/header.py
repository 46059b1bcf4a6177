"""What a result file says about its job: everything but the computed numbers."""

from __future__ import annotations

import copy
import dataclasses
import hashlib
import itertools
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ftkw.algebra.multiplets import Multiplets
from ftkw.analysis.spectra.channels import Channels
from ftkw.analysis.tables.contents import multiplets_of
from ftkw.input.probes.orbitals import with_plain_j0_unstated
from ftkw.input.resolved import aim_of, settings_of
from ftkw.method.settings import Aim, Pause, Settings, Stage
from ftkw.model.units import Units
from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.strata import Key
from ftkw.symmetry.sampling import SectorWalk

# These change how much is computed or how fast, never what a shell holds.
_INCIDENTAL = ("sampling.samples", "solver.memory", "solver.max_steps", "units.sites_per_formula")
_AIM, _EXACT_STATES = "sampling.error", "solver.exact_states"


@dataclass(frozen=True)
class Header:
    text: str
    overrides: list[str]
    input: dict[str, Any]  # the resolved input, with only those keys of the grid that the user gave
    grid: Grid
    part: str  # "I/N", or empty for a whole job
    samples: list[Key]
    sites: int
    channels: Channels
    coordinates: list[list[float]]  # of each momentum
    allowed: list[int]  # likewise: 1 if the cluster allows it
    reciprocal: list[list[float]]
    solves: int  # for each shell: the filter, and each probe
    is_complex: bool
    walk: SectorWalk = SectorWalk()
    census: Sequence[Quadrature] = ()  # of the sampled states of each sector, if there are several
    stages: tuple[Stage, ...] = ()  # none where the tolerance alone ends the recurrences
    states: ExactStates | None = None  # The samples leave them out if `settings.exact_states` says so.
    pauses: tuple[Pause, ...] = ()

    @property
    def level_count(self) -> int:
        """The number of tasks in which the exact states are solved."""
        return self.states.level_count if self.states else 0

    @cached_property
    def idle(self) -> np.ndarray:
        """The mask [base, sample] of what the samples leave out. With exact states, none is needed at T = 0."""
        idle, (seeds, numbers) = np.zeros(self.shape[:2], bool), np.transpose(self.samples)
        idle[np.array(self.temperatures) == 0] = self.states is not None
        for pause in self.pauses:
            idle[pause.base] |= (seeds == pause.seed) & (numbers >= pause.start) & (numbers < pause.stop)
        return idle

    @cached_property
    def idle_samples(self) -> list[frozenset[Key]]:
        """The same as a set for each base temperature."""
        return [frozenset(itertools.compress(self.samples, mask)) for mask in self.idle]

    def with_more_samples(self, more: Sequence[int]) -> Header:
        """Add a round, in which each base temperature gets so many samples."""
        seed, start, stop = self.settings.seed, len(self.samples), len(self.samples) + max(more)
        pauses = (Pause(seed, base, start + count, stop) for base, count in enumerate(more) if start + count < stop)
        samples = [(seed, number) for number in range(stop)]
        return dataclasses.replace(self, samples=samples, pauses=(*self.pauses, *pauses))

    @cached_property
    def settings(self) -> Settings:
        return settings_of(self.input)

    @property
    def aim(self) -> Aim | None:
        return aim_of(self.input)

    @property
    def temperatures(self) -> list[float]:
        return list(self.settings.temperatures)

    @property
    def multiplets(self) -> Multiplets:
        return multiplets_of(self.input, self.sites)

    @property
    def units(self) -> Units:
        return Units(**self.input["units"])

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.temperatures), len(self.samples), self.grid.shells

    @property
    def resolved(self) -> dict[str, Any]:
        """The input that repeats this job with nothing left to choose."""
        resolved = copy.deepcopy(self.input)
        resolved["sampling"]["samples"] = len(self.samples)
        resolved["discretization"] |= {key: getattr(self.grid, key) for key in ("e_b", "epsilon", "shells")}
        if self.grid.filter == "contour":
            resolved["discretization"]["points"] = self.grid.points
        return resolved

    @property
    def digest(self) -> str:
        """A hash that is equal for two headers whose shells may be mixed."""
        return self._hash(_identity(self.input))

    @property
    def former_digest(self) -> str:
        """The hash by which the journals of formats 1 and 2 name their job. It includes the value of the aim."""
        return self._hash(_flat(self.input, _INCIDENTAL))

    def _hash(self, keys: dict[str, Any]) -> str:
        identity = [keys, self.part, dataclasses.asdict(self.grid)]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()


def difference(old: dict[str, Any], new: dict[str, Any], ignored: Collection[str] = ()) -> str | None:
    """Name the first key in which two resolved inputs differ. `ignored` holds keys and whole sections."""
    left, right = (_identity(resolved, ignored) for resolved in (old, new))
    for key in sorted(left.keys() | right.keys()):
        if left.get(key) != right.get(key):
            if key == _AIM:
                return f"{key} is given in only one of the two"
            first, second = (json.dumps(side[key])[:60] if key in side else "not given" for side in (left, right))
            return f"{key} is {first}, not {second}"
    return None


def _identity(resolved: dict[str, Any], ignored: Collection[str] = ()) -> dict[str, Any]:
    """Return the keys by which a job is recognised. An aim selects the method, but its value only ends the run."""
    return {key: True if key == _AIM else value for key, value in _flat(resolved, (*_INCIDENTAL, *ignored)).items()}


def _flat(resolved: dict[str, Any], ignored: Collection[str]) -> dict[str, Any]:
    resolved = with_plain_j0_unstated(resolved)
    keys = {f"{section}.{key}": value for section, table in resolved.items() for key, value in table.items()}
    if not keys.get(_EXACT_STATES):  # Files of the formats 1 and 2 have none, and do not say so.
        keys.pop(_EXACT_STATES, None)
    return {key: value for key, value in keys.items() if key not in ignored and key.split(".")[0] not in ignored}
