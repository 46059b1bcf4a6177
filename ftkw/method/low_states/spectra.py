"""The spectra and the observables of the exact states. Each state and probe takes one Lanczos run."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence

import numpy as np

from ftkw.kernels.dense_products import scalar_products
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.partners import with_partners
from ftkw.krylov.request import GreenRequest, Solution
from ftkw.method.low_states.search import LowStates
from ftkw.method.operators import Operators, SectorKernels
from ftkw.method.problem import ShellProblem
from ftkw.method.records import STATE_ROWS, Emit, StatesRecord
from ftkw.statistics.exact_states import ExactStates

_MOST_ALLOWANCE, _LOOSEST = 20.0, 0.25  # times the tolerance, and of a state's own peak
_TIGHTEST = 1e-5  # to which a leverage lowers the tolerance; single precision reaches no more
Leverage = Callable[[np.ndarray], float]  # from the integrals of a state's columns, to the factor on their errors


def work_vectors(operators: Operators) -> int:
    """Count the vectors that one solve holds beside its state: a pair, and one for each partner that has a kernel."""
    return 1 + max((sum(each is not None for each in adjoints) for adjoints in operators.adjoints), default=1)


def solve_levels(
    problem: ShellProblem,
    low: LowStates,
    states: ExactStates,
    levels: Sequence[int],
    leverage: Leverage | None,
    workers: int,
    pool: ThreadPool,
    emit: Emit,
) -> None:
    """Emit the records of these tasks. So many solves may run at a time."""
    for sector in dict.fromkeys(states.sectors.tolist()):
        if of_sector := [level for level in levels if states.sectors[states.of_level(level)[0]] == sector]:
            _Sector(problem, low, states, sector, pool).solve(of_sector, leverage, workers, pool, emit)


class _Sector:
    """The exact states of one sector. A record holds the mean over the members of its family."""

    def __init__(
        self, problem: ShellProblem, low: LowStates, states: ExactStates, sector: int, pool: ThreadPool
    ) -> None:
        self._problem, self._states, self._accuracy = problem, states, low.accuracy
        self._vectors, self._first = low.vectors(sector, pool), int(np.argmax(states.sectors == sector))
        self._members = [low.kernels(sector, operation) for operation in low.families[sector].members.values()]
        self._keys = [list(_keys_of(kernels.operators)) for kernels in self._members]  # [member][probe]
        self._distinct: dict[Hashable, tuple[SectorKernels, int]] = {}
        for kernels, keys in zip(self._members, self._keys, strict=True):
            for probe, key in enumerate(keys):
                self._distinct.setdefault(key, (kernels, probe))
        self._probabilities = _largest_probabilities(problem, states)

    def solve(
        self, levels: Sequence[int], leverage: Leverage | None, workers: int, pool: ThreadPool, emit: Emit
    ) -> None:
        """Solve each state with each distinct probe, and emit a level as soon as it has all of those."""
        space, states, lock = self._members[0].space, self._states, threading.Lock()
        work = [space.vectors(max(work_vectors(each.operators) for each in self._members)) for _ in range(workers)]
        keys = list(self._distinct) or [None]  # A job may have observables alone.
        solved: dict[int, dict[tuple[int, Hashable], tuple[Solution, np.ndarray] | None]] = {n: {} for n in levels}

        requests = {}
        for state in (state for level in levels for state in states.of_level(level).tolist()):
            factor = leverage(self._integrals(state, work[0], pool)) if leverage else 1.0
            requests[state] = self._request(state, factor)

        def solve(item: tuple[int, Hashable], worker: int, threads: ThreadPool) -> None:
            level = int(states.levels[item[0]])
            outcome = None if item[1] is None else self._green(*item, requests[item[0]], work[worker], threads)
            with lock:
                solved[level][item] = outcome
                is_whole = len(solved[level]) == len(keys) * len(states.of_level(level))
            if is_whole:
                emit(self._record(level, solved.pop(level), work[worker][:2], threads))

        items = [(state, key) for state in requests for key in keys]
        pool.for_each(solve, items, workers)

    def _integrals(self, state: int, work: np.ndarray, pool: ThreadPool) -> np.ndarray:
        """Return the integrals of a state's spectra, for the columns of all probes."""
        vector, of_key = self._vectors[state - self._first], {}
        for key, (kernels, number) in self._distinct.items():
            forward = kernels.space.operator(kernels.operators.probes[number])
            forward.apply(vector, work[0], pool)
            overlaps = _partner_overlaps(kernels, number, vector, work[2:], forward.scale, pool)
            own = kernels.space.dot(work[0], work[0], pool)
            of_key[key] = np.append(own, overlaps(work[0]) if overlaps else []) * forward.scale**2
        return np.mean([np.concatenate([of_key[key] for key in keys]) for keys in self._keys], axis=0)

    def _request(self, state: int, leverage: float) -> GreenRequest:
        """The errors of different states are unrelated, so one with the probability p may have 1 / sqrt(p) more.

        A sketch's tolerance is that of a 2-norm, and is at least halved for one that is relative to the peak.
        """
        request, states = self._problem.request, self._states
        probability = self._probabilities[states.of_level(states.levels[state])].sum()
        allowance = 1 / math.sqrt(max(min(1, probability), _MOST_ALLOWANCE**-2))
        tolerance = request.tolerance * allowance / max(leverage, 2 if self._problem.settings.sketch else 1)
        return dataclasses.replace(request, tolerance=max(min(tolerance, _LOOSEST), min(_TIGHTEST, request.tolerance)))

    def _green(
        self, state: int, key: Hashable, request: GreenRequest, work: np.ndarray, pool: ThreadPool
    ) -> tuple[Solution, np.ndarray]:
        (kernels, number), vector = self._distinct[key], self._vectors[state - self._first]
        space, operators, probe = kernels.space, kernels.operators, kernels.probe(number)
        probe.forward.apply(vector, work[0], pool)
        length = math.sqrt(space.dot(work[0], work[0], pool)) * probe.forward.scale
        partners = operators.solved.partners[number]
        if length <= 3 * self._accuracy * operators.probes[number].deviation:  # It annihilates it.
            zeros = np.zeros((1 + len(partners), len(self._problem.request.frequencies)))
            return Solution(zeros + 0j, np.zeros(len(zeros)), 0, 0.0), zeros
        overlaps = _partner_overlaps(kernels, number, vector, work[2:], probe.forward.scale, pool)
        energy = float(self._states.energies[state])
        solution, tail = with_partners(probe.hamiltonian, work[:2], overlaps, energy, request, pool)
        return solution.scaled(probe.forward.scale**2), tail * probe.forward.scale**2

    def _record(self, level: int, solved: dict, pair: np.ndarray, pool: ThreadPool) -> StatesRecord:
        problem, request = self._problem, self._problem.request
        in_window, no_filter = np.searchsorted(request.frequencies, request.omega), Solution(np.empty(0), 1.0, 0, 0.0)
        rows = []
        for state in self._states.of_level(level).tolist():
            vector, solutions, tails = self._vectors[state - self._first], [], [np.zeros((0, len(in_window)))]
            for keys in zip(*self._keys, strict=True):
                each, their_tails = zip(*(solved[state, key] for key in keys), strict=True)
                green, weight = (np.mean([getattr(s, name) for s in each], axis=0) for name in ("green", "weight"))
                solutions.append(Solution(green, weight, max(s.steps for s in each), max(s.error for s in each)))
                tails.append(np.mean(their_tails, axis=0)[:, in_window])
            values = np.mean([k.expectations_in(vector[None], vector, pair, pool)[0] for k in self._members], axis=0)
            record = problem.record((0, 0, state), 1.0, no_filter, solutions, values)
            rows.append(vars(record) | {"tail": problem.operators.mixing @ np.vstack(tails) / -math.pi})
        return StatesRecord(level, **{name: np.array([row[name] for row in rows]) for name in STATE_ROWS})


def _largest_probabilities(problem: ShellProblem, states: ExactStates) -> np.ndarray:
    """Return the largest share of Z that each state has, at the warmest temperature that is meant or below it."""
    size, largest = problem.operators.basis.multiplets.log2_states, np.zeros(len(states.energies))
    warmest = min(*problem.betas, math.inf if problem.judged_beta is None else problem.judged_beta)
    for beta in (math.inf, *(warmest * 2.0 ** np.arange(-1, 20, 0.5) if 0 < warmest < math.inf else [])):
        logs = states.log_weights(beta, size)
        largest = np.maximum(largest, np.exp(logs - np.logaddexp.reduce(logs)) * (1 - states.rest_share(beta, size)))
    return largest if warmest else np.ones_like(largest)


def _partner_overlaps(
    kernels: SectorKernels, probe: int, state: np.ndarray, left: np.ndarray, scale: float, pool: ThreadPool
) -> Callable[[np.ndarray], np.ndarray] | None:
    """Put A / scale times the state into `left` for a probe's partners A, and return their overlaps with any vector.

    The overlap with i times a partner is the imaginary part of that with the partner, and needs no vector. If that
    partner is the probe itself, it is zero for every Lanczos vector.
    """
    space, operators = kernels.space, kernels.operators
    rows, factors, filled = [-1], [0j], 0
    for partner, adjoint in zip(operators.solved.partners[probe], operators.adjoints[probe][1:], strict=True):
        if adjoint is None:
            rows.append(rows[-1])
            factors.append(factors[-1] * -1j)
        else:
            operator = space.operator(partner)
            operator.apply(state, left[filled], pool)
            rows.append(filled)
            factors.append(operator.scale / scale + 0j)
            filled += 1
    amplitudes, places, phases = left[:filled].view(space.amplitude_type), np.array(rows[1:]), np.array(factors[1:])

    def overlaps(vector: np.ndarray) -> np.ndarray:
        if not filled:
            return np.zeros(len(places))
        return (scalar_products(amplitudes, vector.view(amplitudes.dtype)[None], pool)[places, 0] * phases).real

    return overlaps if len(places) else None


def _keys_of(operators: Operators) -> Iterator[Hashable]:
    """Yield for each probe what it shares with all that differ from it and its partners only by one phase."""
    for source, partners in zip(operators.probes, operators.solved.partners, strict=True):
        turn = abs(source.leading_coefficient) / source.leading_coefficient
        yield tuple(
            frozenset((string, complex(np.round(c * turn / source.bound, 10))) for string, c in each.terms.items())
            for each in (source, *partners)
        )
