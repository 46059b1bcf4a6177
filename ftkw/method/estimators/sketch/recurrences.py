"""The Chebyshev recurrences of a sketched sample, as in the kernel polynomial method (Weiße et al., RMP 78, 275).

The typical state phi goes through one recurrence, the filter, from which states u are summed on the sketch. Each probe
B then has a recurrence from B phi, which gives the overlaps <u| A^+ T_k(H) B |phi> for A = B and for its partners A.
Both can be continued, so that the signal is followed for as long as it lives, and no step is taken twice. Only a
lean sample has one pair of vectors for both, and must replay a recurrence to continue it after the other.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ftkw.blocks.block import Operator
from ftkw.errors import Stopped
from ftkw.kernels.matrix_products import accumulate
from ftkw.kernels.threads import ThreadPool
from ftkw.kernels.vectors import aligned
from ftkw.krylov.chebyshev import Interval, check_growth
from ftkw.method.estimators.sketch import sizes
from ftkw.method.estimators.sketch.filtered import Filtered
from ftkw.method.estimators.sketch.sizes import BUFFERED_STEPS
from ftkw.method.estimators.sketch.state import FILTER, NOTHING, SketchState, make_typical, rows_of
from ftkw.method.operators import Probe
from ftkw.method.problem import ShellProblem
from ftkw.statistics.quadrature import Quadrature


class Recurrences:
    """The work on the vectors of one sample at one base temperature, from wherever its state has got to."""

    def __init__(self, problem: ShellProblem, sample: int, base: int, state: SketchState, pool: ThreadPool) -> None:
        self._problem, self._sample, self._base, self._state, self._pool = problem, sample, base, state, pool
        self.kernels = problem.kernels(sample, pool)
        self.rows = rows_of(problem, sample, self.kernels.space)
        self.pair, self._filter_pair = state.pairs[0], state.pairs[-1]
        self.extends_filter = sizes.extends_filter(problem.grid, problem.stage(sample))
        sketch_bytes = self.rows.size * self.kernels.space.dtype.itemsize
        self._buffer = self._sketches(sizes.buffered_vectors(problem.operators, sketch_bytes))

    def _sketches(self, count: int) -> np.ndarray:
        return aligned(count * self.rows.size, self.kernels.space.dtype).reshape(count, self.rows.size)

    def typical(self) -> np.ndarray:
        """Return the typical state, and free the probes' pair for work on it.

        A lean sample reads the state into pair[1]. If the disk does not have it, it cools its random vector again.
        """
        state, checkpoints = self._state, self._problem.checkpoints
        state.held[0] = NOTHING, 0
        if not state.is_lean:
            return state.typical
        if not checkpoints.fetch(self.pair[1]):
            density = Quadrature(state.nodes, state.weights, state.is_exact)
            make_typical(self._problem, self._sample, self._base, state.interval, density, self.pair[::-1], self._pool)
            checkpoints.park(self.pair[1], self._pool.stop)
        return self.pair[1]

    def filter(self, filtered: Filtered, stretches: Sequence[range]) -> None:
        """Take the steps of these stretches that the filter still lacks, and sum their states on the sketch."""
        state = self._state
        sizes.checked_steps(stretches[-1].stop, self._problem.request)
        if stretches[-1].stop > state.steps[FILTER] and state.held[-1, 0] != FILTER:
            self._filter_pair[0] = self.typical()
            state.held[-1] = FILTER, 0
        for number, stretch in enumerate(stretches):
            if number == len(state.states):
                state.combinations.append(filtered.combinations(stretch))
                state.states.append(self._sketches(len(state.combinations[number])))

            def take(k: int, pool: ThreadPool) -> None:
                self.rows.take(self._filter_pair[k % 2], self._buffer[k % BUFFERED_STEPS], pool)

            def use(steps: slice, pool: ThreadPool, number: int = number, start: int = stretch.start) -> None:
                coefficients = state.combinations[number][:, steps.start - start : steps.stop - start]
                accumulate(state.states[number], coefficients, self._buffer[_in_buffer(steps, BUFFERED_STEPS)], pool)

            self._recur(FILTER, self.kernels.hamiltonian, filtered.interval, stretch.stop, BUFFERED_STEPS, take, use)

    def follow(self, probe: Probe, interval: Interval, steps: int, stretches: int) -> None:
        """Continue the probe under way to so many steps, and take its overlaps with the states of so many stretches."""
        state, rows, columns = self._state, self.rows, len(probe.adjoints)
        sizes.checked_steps(steps, self._problem.request)
        is_held = state.held[0, 0] == state.solve and state.held[0, 1] <= state.steps[state.solve]
        if steps > state.steps[state.solve] and not is_held:
            probe.forward.apply(self.typical(), self.pair[0], self._pool)
            state.held[0] = state.solve, 0
        if state.steps[state.solve] == 0:
            state.overlaps = np.zeros((rows.groups, 0, 0, columns))
        states = state.states[:stretches]
        self._enlarge_overlaps(states, steps)
        buffered = len(self._buffer) // columns
        buffer = self._buffer[: buffered * columns]
        most_remembered = sizes.REMEMBERED_BYTES // self._buffer.nbytes if self.extends_filter else 0

        def take(k: int, pool: ThreadPool) -> None:
            vector, target = self.pair[k % 2], buffer[k % buffered * columns :]
            probe.measure(lambda adjoint, out: rows.take_product(adjoint, vector, out, pool), target)

        def use(done: slice, pool: ThreadPool) -> None:
            # A stop does not shorten the product, so that BLAS rounds alike wherever a run was stopped.
            number, place = done.start // buffered, _in_buffer(done, buffered)
            filled = min(buffered, steps - number * buffered)
            overlaps = self._overlaps(states, buffer[: filled * columns], pool)
            state.overlaps[:, :, done] = overlaps.reshape(rows.groups, -1, filled, columns)[:, :, place]
            if number < most_remembered:
                if number == len(state.remembered):
                    state.remembered.append(self._sketches(len(self._buffer)))
                taken = slice(place.start * columns, place.stop * columns)
                state.remembered[number][taken] = buffer[taken]

        self._recur(state.solve, probe.hamiltonian, interval, steps, buffered, take, use)

    def _enlarge_overlaps(self, states: Sequence[np.ndarray], steps: int) -> None:
        """Make room for more steps, and give the states that are new their overlaps with the steps taken so far.

        Those with steps that are not remembered stay zero. They belong to late times, and to transitions from the
        middle of the band to its very edge, where a step advances the time far more.
        """
        state, (groups, known, _, columns) = self._state, self._state.overlaps.shape
        ends = np.cumsum([len(stretch) for stretch in states])
        overlaps = np.zeros((groups, ends[-1], steps, columns))
        overlaps[:, :known, : state.overlaps.shape[2]] = state.overlaps
        if new := [stretch for stretch, end in zip(states, ends, strict=True) if end > known]:
            buffered = len(self._buffer) // columns
            for start, remembered in zip(range(0, state.steps[state.solve], buffered), state.remembered, strict=False):
                count = min(buffered, state.steps[state.solve] - start)
                each = self._overlaps(new, remembered[: count * columns], self._pool)
                overlaps[:, known:, start : start + count] = each.reshape(groups, -1, count, columns)
        state.overlaps = overlaps

    def _overlaps(self, states: Sequence[np.ndarray], sketches: np.ndarray, pool: ThreadPool) -> np.ndarray:
        return np.concatenate([self.rows.overlaps(stretch, sketches, pool) for stretch in states], axis=1)

    def overlaps_with(self, vector: np.ndarray, stretches: int) -> np.ndarray:
        """Estimate the real part of <u|vector> for the states of so many stretches."""
        self.rows.take(vector, self._buffer[0], self._pool)
        return self._overlaps(self._state.states[:stretches], self._buffer[:1], self._pool).mean(axis=0)[:, 0]

    def normalised_overlaps(self, probe: Probe) -> np.ndarray:
        """Return the finished probe's overlaps, times the exact <B^+ B> over the sketch's estimate of it.

        The rows differ most in how much of that number they hold, so this removes much of the sketch's noise.
        """
        state, rows, exact = self._state, self.rows, self._state.squared_norms[self._state.solve]
        overlaps = state.overlaps * (probe.forward.scale * probe.scales)
        if rows.groups == 1 or not exact:
            return overlaps
        probe.forward.apply(typical := self.typical(), self.pair[0], self._pool)
        rows.take_product(probe.adjoint, self.pair[0], self._buffer[0], self._pool)
        rows.take(typical, self._buffer[1], self._pool)
        estimates = rows.overlaps(self._buffer[1:2], self._buffer[:1], self._pool)[..., None]  # one for each group
        if estimates.min() <= 0:
            return overlaps
        factor = exact / estimates.mean() * probe.forward.scale / probe.adjoint.scale
        return factor * (overlaps - (estimates / estimates.mean() - 1) * overlaps.mean(axis=0))

    def _recur(
        self,
        solve: int,
        hamiltonian: Operator,
        interval: Interval,
        steps: int,
        buffered: int,
        take: Callable[[int, ThreadPool], None],
        use: Callable[[slice, ThreadPool], None],
    ) -> None:
        """Continue the recurrence of a solve until it has so many steps.

        take(k) puts the sketch of step k into the buffer, which has room for `buffered` steps, and use(steps) works
        those off. The state can be saved whenever the buffer is empty.
        """
        state, pool, space = self._state, self._pool, hamiltonian.space
        pair, held = (self._filter_pair, state.held[-1]) if solve == FILTER else (self.pair, state.held[0])
        first, squared_norm = int(state.steps[solve]), 0.0
        calm = pool.unstoppable()  # A step is always finished, so that its state can be saved.
        for k in range(held[1], first) if first < steps else ():
            calm.threads = pool.threads
            interval.step(hamiltonian, pair, k, calm)
            held[1] = k + 1
            state.replayed[solve] += 1
            self._offer(pool.stop.is_set())
        for k in range(first, steps):
            calm.threads = pool.threads
            take(k, calm)
            gives_moments = solve == FILTER and 2 * k < len(state.moments)
            if gives_moments or k % BUFFERED_STEPS == 0 or k == steps - 1:
                squared_norm = space.dot(pair[k % 2], pair[k % 2], calm)
                if k == 0:
                    state.squared_norms[solve] = squared_norm
                check_growth(squared_norm, state.squared_norms[solve])
            overlap = interval.step(hamiltonian, pair, k, calm)
            held[1] = k + 1
            if gives_moments:
                interval.record_moments(state.moments, k, squared_norm, overlap)
            stopping = pool.stop.is_set()
            if stopping or k % buffered == buffered - 1 or k == steps - 1:
                use(slice(max(first, k - k % buffered), k + 1), calm)
                state.steps[solve] = k + 1
                self._offer(stopping)

    def _offer(self, stopping: bool) -> None:
        """Let the state be saved, and end the work if it is `stopping`."""
        state = self._state
        self._problem.checkpoints.offer(state.saved(), state.steps + state.replayed, self._pool.stop)
        if stopping:
            raise Stopped


def _in_buffer(steps: slice, buffered: int) -> slice:
    """Return the places of some steps in a buffer that has room for `buffered` of them."""
    return slice(steps.start % buffered, (steps.stop - 1) % buffered + 1)
