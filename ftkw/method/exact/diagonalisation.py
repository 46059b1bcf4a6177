"""The levels of a cluster, the matrix elements of its moment, and its Lehmann sums, within a given memory."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ftkw.algebra.pauli import PauliSum
from ftkw.errors import InputError
from ftkw.method.exact.blocking import LARGEST_BLOCK, Blocking, Blocks, blockings, single_blocks
from ftkw.method.exact.lehmann import Averages, Measurement, Request
from ftkw.method.exact.matrices import Progress, eigenvalues, silent
from ftkw.method.exact.moment import MomentElements, moment_elements
from ftkw.model.cluster import Cluster

TINY = 64  # states, for which LAPACK uses one thread anyway
REMEDY = "use `ftkw run` or `ftkw thermo`"


@dataclass(frozen=True)
class Diagonalisation:
    """Each method diagonalises H anew, in the cheapest blocks that fit the memory."""

    hamiltonian: PauliSum
    cluster: Cluster
    threads: int
    memory: int  # in bytes
    require_memory: Callable[[int], None]  # raises the user's message if so many bytes exceed `memory`
    progress: Progress = silent

    def levels(self) -> np.ndarray:
        """Return all eigenvalues of H in rising order, each as often as it occurs."""
        blocks = self.one_at_a_time(moment=None).matrices(self.progress)
        with self._on_threads():
            return np.sort(np.concatenate([eigenvalues(block.hamiltonian).repeat(block.copies) for block in blocks]))

    def moment_elements(self, moment: PauliSum) -> MomentElements:
        """Return the levels, with what the magnetisation and the susceptibility need of this moment."""
        blocks = self.one_at_a_time(moment).matrices(self.progress)
        with self._on_threads():
            return moment_elements(blocks, self.hamiltonian.bound, moment.bound)

    def averages(self, measurement: Measurement, betas: np.ndarray) -> list[Averages]:
        """Return the canonical averages at each of these inverse temperatures."""
        (blocking, request, at_once), averages = self.chosen(measurement, betas), []
        with self._on_threads():
            for start in range(0, len(betas), at_once):
                some = replace(request, betas=betas[start : start + at_once])
                averages += blocking.averages(some, self.memory, self.progress)
        return averages

    def chosen(self, measurement: Measurement, betas: np.ndarray) -> tuple[Blocking, Request, int]:
        """Return the blocking for some spectra, its request for the first temperatures, and how many those are."""
        choices = blockings(self.hamiltonian, self.cluster)
        self._require_size(choices[0])
        requests = [Request.of(choice.hamiltonian, choice.change_basis, measurement, betas) for choice in choices]

        def bytes_needed(temperatures: int) -> list[int]:
            return [
                choice.bytes_needed(replace(request, betas=betas[:temperatures]))
                for choice, request in zip(choices, requests, strict=True)
            ]

        # A zone has so many channels that their lines may fit for only some of the temperatures at a time.
        at_once = len(betas)
        while measurement.zone and at_once > 1 and min(bytes_needed(at_once)) > self.memory:
            at_once = (at_once + 1) // 2
        chosen = self._first_that_fits(bytes_needed(at_once))
        return choices[chosen], replace(requests[chosen], betas=betas[:at_once]), at_once

    def one_at_a_time(self, moment: PauliSum | None) -> Blocks:
        """Choose the blocks for work that needs no spectrum."""
        choices = single_blocks(self.hamiltonian, self.cluster, moment)
        self._require_size(choices[0])
        return choices[self._first_that_fits([choice.bytes_needed(None) for choice in choices])]

    def _on_threads(self) -> contextlib.AbstractContextManager:
        """Setting LAPACK's threads takes longer than the whole work on a few spins, which a powder does very often."""
        return contextlib.nullcontext() if self.cluster.multiplets.states <= TINY else threadpool_limits(self.threads)

    def _require_size(self, blocks: Blocks) -> None:
        if blocks.size > LARGEST_BLOCK:
            raise InputError(
                f"lattice: {self.cluster.sites} sites leave blocks of {blocks.size} states, and `exact` can "
                f"diagonalise {LARGEST_BLOCK}. Choose a smaller cluster, or {REMEDY}."
            )

    def _first_that_fits(self, bytes_needed: Sequence[int]) -> int:
        self.require_memory(min(bytes_needed))
        return next(k for k, needed in enumerate(bytes_needed) if needed <= self.memory)
