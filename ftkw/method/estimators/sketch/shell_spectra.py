"""The shells of a sketched sample: their weights, and each probe's spectra once its signal has died."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.chebyshev import Interval, OutsideInterval
from ftkw.krylov.request import Solution
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import Filtered
from ftkw.method.estimators.sketch.recurrences import Recurrences
from ftkw.method.estimators.sketch.signal import transform
from ftkw.method.estimators.sketch.sizes import MARGIN
from ftkw.method.estimators.sketch.state import FILTER, SketchState, begin
from ftkw.method.operators import Probe
from ftkw.method.problem import ShellProblem
from ftkw.method.records import BaseRecord, Emit, SampleRecord

_ROUNDING = 30  # units of the last place; a probe that leaves no more of the state has annihilated it


def solve_base(
    problem: ShellProblem, sample: int, base: int, wanted: np.ndarray, room: int, pool: ThreadPool, emit: Emit
) -> None:
    """Emit the records of the mask wanted[shell, solve] for one base temperature above zero, within `room` bytes."""
    solves = np.flatnonzero(wanted.any(axis=0)).tolist()
    saved = problem.checkpoints.load(f"sample-{sample}-{base}", solves, room)
    margin, state = MARGIN, SketchState.restored(saved) if saved else None
    del saved  # It would keep the vectors in memory while a new start takes others.
    while True:
        try:
            state = state or begin(problem, sample, base, margin, room, pool)
            return _Sample(problem, sample, base, state, pool).solve(wanted, emit)
        except OutsideInterval:  # Lanczos has not seen the ends of the sample's spectrum.
            margin, state = sizes.checked_margin(4 * margin, sample), None


class _Sample:
    """One sample at one base temperature. No probe's result depends on which others are solved beside it."""

    def __init__(self, problem: ShellProblem, sample: int, base: int, state: SketchState, pool: ThreadPool) -> None:
        self._problem, self._sample, self._base, self._state, self._pool = problem, sample, base, state, pool
        interval, request = state.interval, problem.request
        self._filtered = Filtered(problem.grid, interval, state.shells, request.tolerance)
        self._durations = sizes.durations(problem.stage(sample) or sizes.plain_stage(problem.grid, request), interval)
        self._recurrences = Recurrences(problem, sample, base, state, pool)
        self._prepare_filter(1)
        self._weights = self._base_record()

    def _prepare_filter(self, count: int) -> None:
        """Take the steps of the filter that the first `count` durations need, and more if going on would be dear."""
        state, durations, filtered = self._state, self._durations, self._filtered
        if self._recurrences.extends_filter and state.is_lean:
            durations = sizes.lean_durations(durations, count, state.interval, self._problem.request)
        elif self._recurrences.extends_filter:
            durations = durations[:count]
        self._recurrences.filter(filtered, filtered.stretches(durations))

    def solve(self, wanted: np.ndarray, emit: Emit) -> None:
        """Finish the solves of the mask wanted[shell, solve], and emit their records."""
        state, solves = self._state, np.asarray(wanted.any(axis=0))
        if state.solve != FILTER:
            if solves[state.solve]:
                self._finish_probe()
            else:  # The checkpoint is that of a process with other probes.
                state.steps[state.solve] = 0
        for probe in np.flatnonzero(solves[1:] & np.isnan(state.truncation)).tolist():
            state.solve, state.widenings, state.extensions = probe + 1, 0, 0
            self._finish_probe()
        observables = self._observables()
        emit(SampleRecord(self._sample, state.nodes, state.weights, bool(state.is_exact)))
        emit(self._weights)
        self._emit_shells(wanted, observables, emit)

    def _base_record(self) -> BaseRecord:
        """Find each shell's probability, mean energy and width from the moments, which have no noise of the sketch."""
        state, grid, filtered = self._state, self._problem.grid, self._filtered
        sums = np.zeros((3, grid.shells))  # <phi| w_m^2 (H - E_m)^n |phi>, for n = 0, 1 and 2

        def weighted(energies: np.ndarray) -> np.ndarray:
            windows, offsets = filtered.windows(energies), energies - grid.centres[state.shells, None]
            return np.array([windows, windows * offsets, windows * offsets**2])

        sums[:, state.shells] = filtered.interval.coefficients(weighted, len(state.moments)) @ state.moments
        # Below this, a probability is the rounding of the moments or what their end leaves out.
        least = max(grid.floor, 10 * max(0, -sums[0].min()))
        skipped, reach = sums[0] < least, grid.reach
        mean, square = np.where(skipped, 0, sums[1:] / np.maximum(sums[0], least))
        mean = mean.clip(-reach, reach)
        width = np.where(skipped, np.nan, np.sqrt((square - mean**2).clip(0, reach**2)))
        energy = grid.centres if grid.reweights_exactly else grid.centres + mean
        return BaseRecord(self._base, self._sample, state.log_norm, sums[0].clip(0), energy, width, skipped)

    def _finish_probe(self) -> None:
        """Follow the probe under way until its signal has died. If it leaves the interval, it starts again alone."""
        state, recurrences = self._state, self._recurrences
        probe = recurrences.kernels.probe(state.solve - 1)
        while True:
            durations = self._durations[: state.extensions + 1]
            stretches = self._filtered.stretches(durations)
            self._prepare_filter(len(durations))
            margin = sizes.checked_margin(MARGIN * (4**state.widenings - 1), self._sample)
            interval = Interval(state.centre, state.half_width * (1 + 2 * margin))
            try:
                recurrences.follow(probe, interval, interval.steps_until(durations[-1]), len(stretches))
            except OutsideInterval:  # The probe's sector reaches further than the sample's.
                state.steps[state.solve], state.extensions = 0, 0
                state.widenings += 1
                continue
            resolved = self._filtered.resolved(state.combinations[: len(stretches)], self._weights.energy)
            truncation = self._truncation(resolved, interval, durations[-1])
            if truncation <= self._problem.request.tolerance or len(durations) == len(self._durations):
                break
            state.extensions += 1
        self._store_spectra(probe, resolved, interval, durations[-1])
        state.truncation[state.solve - 1] = truncation
        state.solve, state.overlaps = FILTER, np.zeros((0, 0, 0, 0))

    def _truncation(self, resolved: tuple[np.ndarray, ...], interval: Interval, duration: float) -> float:
        """Return the norm of the probe's tail over that of its spectrum, at the worst temperature that is judged.

        The sketch's own noise never dies, and is no reason to go on. So its part of the squared norm is taken out.
        """
        problem, state, (energies, windows, matrix) = self._problem, self._state, resolved
        if state.squared_norms[state.solve] <= (_ROUNDING * self._recurrences.kernels.space.rounding) ** 2:
            return 0.0
        solved = ~self._weights.skipped[state.shells]
        changes = problem.betas[self._base] - np.array(problem.judged_betas(self._base))
        logarithms = np.where(solved, changes[:, None] * self._weights.energy[state.shells], -np.inf)
        factors = np.exp(logarithms - logarithms.max(axis=1, keepdims=True, initial=-1e300))  # [temperature, shell]
        by_group = np.tensordot(matrix, state.overlaps[..., 0].transpose(1, 2, 0), 1)
        request, rows = problem.request, self._recurrences.rows
        green, tail = transform(by_group, energies, factors @ windows, interval, duration, request.omega, request.eta)
        norms = np.linalg.norm(green.imag.mean(axis=0), axis=1)
        squares = (tail.mean(axis=0) ** 2 - rows.variance_of_mean(tail)).sum(axis=1)
        return float(np.max(np.sqrt(squares.clip(0)) / np.where(norms > 0, norms, np.inf)))

    def _store_spectra(
        self, probe: Probe, resolved: tuple[np.ndarray, ...], interval: Interval, duration: float
    ) -> None:
        """Sum the probe's Green's functions. The scatter between the groups of rows measures the sketch's noise."""
        state, request, rows = self._state, self._problem.request, self._recurrences.rows
        (energies, windows, matrix), columns = resolved, self._problem.operators.columns[state.solve - 1]
        overlaps = self._recurrences.normalised_overlaps(probe)
        moments = np.tensordot(matrix, overlaps.mean(axis=0), 1)
        state.static[columns] = (windows @ moments[:, 0]).T
        state.green[columns], state.tail[columns] = transform(
            moments, energies, windows, interval, duration, request.frequencies, request.eta
        )
        if rows.groups > 1:
            by_group, total = np.tensordot(matrix, overlaps[..., 0].transpose(1, 2, 0), 1), windows.sum(axis=0)[None]
            spectra = transform(by_group, energies, total, interval, duration, request.omega, request.eta).green.imag
            if norm := np.linalg.norm(spectra.mean(axis=0)):
                state.noise[state.solve - 1] = math.sqrt(rows.variance_of_mean(spectra).sum()) / norm

    def _observables(self) -> np.ndarray:
        """Return [shell, mean or covariance with H, observable], before division by the shell's probability."""
        state, recurrences = self._state, self._recurrences
        if not self._problem.operators.observables:
            return np.zeros((len(state.shells), 2, 0), complex)
        stretches = len(self._filtered.stretches(self._durations[:1]))
        _, windows, matrix = self._filtered.resolved(state.combinations[:stretches], self._weights.energy)

        def overlaps(vector: np.ndarray) -> np.ndarray:
            return windows @ (matrix @ recurrences.overlaps_with(vector, stretches))

        energies = self._weights.energy[state.shells]
        values = recurrences.kernels.expectations(overlaps, recurrences.typical, recurrences.pair, self._pool, energies)
        if self._problem.grid.reweights_exactly:  # Nothing is left for the covariance to correct.
            values[:, 1] = 0
        return values

    def _emit_shells(self, wanted: np.ndarray, observables: np.ndarray, emit: Emit) -> None:
        problem, state, weights = self._problem, self._state, self._weights
        filter_steps = self._filtered.stretches(self._durations[:1])[-1].stop
        in_window = np.searchsorted(problem.request.frequencies, problem.request.omega)
        widths = [columns.stop - columns.start for columns in problem.operators.columns]
        for m, shell in enumerate(state.shells.tolist()):
            if wanted[shell].any() and not weights.skipped[shell]:
                probability = weights.probability[shell]
                solved = {FILTER: Solution(np.empty(0), probability, filter_steps, problem.request.tolerance**2 / 3)}
                for solve, columns in enumerate(problem.operators.columns, 1):
                    green, static = state.green[columns, m] / probability, state.static[columns, m] / probability
                    solved[solve] = Solution(green, static, state.steps[solve], state.truncation[solve - 1])
                place = self._base, self._sample, shell
                record = problem.share_of_record(
                    place, probability, wanted[shell], solved, observables[m] / probability
                )
                tails = state.tail[:, m, in_window] * np.repeat(wanted[shell, 1:], widths)[:, None]
                tail = problem.operators.mixing @ tails / (-math.pi * probability)
                noise = np.where(wanted[shell], [0.0, *state.noise], 0.0)
                emit(dataclasses.replace(record, sketch_noise=noise, tail=tail))
