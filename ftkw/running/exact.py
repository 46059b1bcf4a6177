"""`ftkw exact`: the canonical average, with the same tables as a result file gives."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.averages import ThermalAverages, Warn
from ftkw.analysis.spectra.channels import Channels
from ftkw.analysis.spectra.selection import Query, Reduce, Selection, entries
from ftkw.analysis.split_level import spectrum_warning
from ftkw.analysis.tables.contents import Contents
from ftkw.input.job import Job
from ftkw.input.probes.components import build_component
from ftkw.input.probes.zone_selection import ZoneSelector
from ftkw.input.spectrum import is_zone, response_names
from ftkw.method.exact.diagonalisation import REMEDY, Diagonalisation
from ftkw.method.exact.lehmann import Averages, Measurement
from ftkw.method.exact.matrices import Progress, silent
from ftkw.method.exact.zone import Zone
from ftkw.model.components import spelt
from ftkw.planning.budget import PROGRAM_BYTES, Budget
from ftkw.planning.plan import channels_of
from ftkw.statistics.jackknife import Estimate
from ftkw.symmetry.probes import Channel


def diagonalisation_of(job: Job, threads: int, progress: Progress = silent) -> Diagonalisation:
    """Set up the diagonalisation of a job's H within the job's memory."""
    budget = Budget.of(job)

    def require_memory(needed: int) -> None:
        budget.require(needed, job, REMEDY)

    magnet, memory = job.magnet, budget.size - PROGRAM_BYTES
    return Diagonalisation(magnet.hamiltonian, magnet.cluster, threads, memory, require_memory, progress)


def measurement_of(job: Job) -> Measurement:
    """Return what the job's [spectrum] asks for."""
    spectrum, channels = job.spectrum, channels_of(job)
    zone = Zone(job.spin_symmetry.spins, channels.zone.basis) if channels.zone else None
    return Measurement(spectrum.channels, list(spectrum.observables.values()), channels.omega, spectrum.eta, zone)


class Canonical(ThermalAverages):
    """Thermal averages over all eigenstates. The [spectrum] of the job is read only when one is asked for."""

    def __init__(self, job: Job, threads: int, warn: Warn, progress: Progress = silent) -> None:
        self._job, self._threads, self._warn, self._progress = job, threads, warn, progress
        self._known: dict[float, Averages] = {}  # of the last temperatures that were asked for
        self._units = job.magnet.units
        self._variants: dict[str, Canonical] = {}

    @cached_property
    def _channels(self) -> Channels:  # type: ignore[override]
        return channels_of(self._job)

    @cached_property
    def _contents(self) -> Contents:  # type: ignore[override]
        return Contents(self._job.resolved(), self._job.magnet.cluster.sites)

    @cached_property
    def _from_zone(self) -> ZoneSelector:
        return ZoneSelector(self._job, self._channels)

    def _with(self, **keys: Any) -> Canonical:
        """Return the averages of the same job with other keys in [spectrum]."""
        if (name := repr(keys)) not in self._variants:
            given, other = self._job.given, copy.copy(self)
            assert given.spectrum
            given = given.model_copy(update={"spectrum": given.spectrum.model_copy(update=keys)})
            for cached in ("_channels", "_contents", "_from_zone"):
                vars(other).pop(cached, None)
            other._job, other._known, other._variants = dataclasses.replace(self._job, given=given), {}, {}
            self._variants[name] = other
        return self._variants[name]

    def _select(self, query: Query) -> tuple[ThermalAverages, Selection]:
        """What the input does not list comes from the same job with more in its [spectrum]."""
        job, table, name, source = self._job, self._job.given.spectrum, query.component, self
        if table and not is_zone(table.q):
            names = set(response_names(table))
            if query.options and not (query.options == ["--q"] and names >= set(entries(query.q))):
                source = self._with(q=["zone"], components=type(table).model_fields["components"].default)
            elif table.q and name is not None and name not in names and spelt(name) not in map(spelt, table.components):
                build_component("--component", name, job.magnet, table, job.given.lattice.length)
                source = self._with(components=[*table.components, name])
        if source._channels.zone:
            return source, source._from_zone(query)
        momenta, dimension = source._job.spectrum.momenta, len(job.magnet.cluster.lattice.reciprocal)
        coordinates = np.reshape([q.coordinates for q in momenta], (len(momenta), dimension))
        selection = Selection.of_channels(source._channels, name, coordinates)
        return source, selection.picked(query.q, ()) if query.options else selection

    def _operators(self) -> tuple[PauliSum, Sequence[Channel]]:
        return self._job.magnet.hamiltonian, self._job.spectrum.channels

    def _average(self, temperatures: list[float], row: str, reduce: Reduce) -> Iterator[Estimate]:
        if not self._known.keys() >= set(temperatures):
            self._known = dict(zip(temperatures, self._diagonalise(temperatures), strict=True))
            gap = self._known[0].gap if 0 in temperatures else math.inf
            if warning := spectrum_warning(gap, self._job.spectrum.eta, self._units, needs_run=False):
                self._warn(warning)
        return (Estimate(reduce(getattr(self._known[t], row)[None])[0], None) for t in temperatures)

    def _diagonalise(self, temperatures: list[float]) -> list[Averages]:
        betas = np.array([self._units.beta(t) for t in temperatures])
        return diagonalisation_of(self._job, self._threads, self._progress).averages(measurement_of(self._job), betas)
