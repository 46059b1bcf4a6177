"""Matrix elements of 1 / (z - H) at every frequency from one Lanczos run, to a measured tolerance."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ftkw.errors import RunError
from ftkw.krylov.lanczos import Lanczos, Tridiagonal
from ftkw.operators.blocks import overlaps
from ftkw.operators.jit import compiled
from ftkw.operators.matrix_free import Operator
from ftkw.operators.team import Team

_MOST_TEST_POINTS = 20_000
_WINDOW = np.sin(np.pi * (np.arange(16) + 0.5) / 16) ** 2
_STEPS_BETWEEN_CHECKS = 32  # of `projected`: fixed, so that its result does not depend on the size of its block


@dataclass(frozen=True)
class Request:
    """G is wanted at omega + energy + i eta, with an error below `tolerance` times the peak of its imaginary part."""

    omega: np.ndarray
    eta: float
    tolerance: float
    max_steps: int

    @property
    def test_points(self) -> np.ndarray:
        """Where convergence is judged: it must not depend on how many frequencies the user asked for."""
        low, high = self.omega[0], self.omega[-1]
        return np.linspace(low, high, min(_MOST_TEST_POINTS, math.ceil((high - low) / self.eta) + 1))

    def give_up(self, error: float) -> RunError:
        return RunError(
            f"a Green's function did not converge in {self.max_steps} steps: its error is {error:.1e}, above the "
            f"tolerance of {self.tolerance:g}. Raise solver.max_steps, solver.tolerance or spectrum.eta."
        )


@dataclass(frozen=True)
class Solution:
    green: np.ndarray
    weight: float  # the limit of z G(z): the integral of the spectrum
    steps: int
    error: float  # an estimate, relative to the peak
    residuals: np.ndarray | None = None  # step by step, where the solver stops on them


def diagonal(operator: Operator, pair: np.ndarray, energy: float, request: Request, team: Team) -> Solution:
    """<v| 1 / (z - H) |v> for v = pair[0], as a continued fraction closed by the square-root terminator.

    The error is the smaller of a strict bound from the residual, and an estimate from the largest change over the last
    quarter of the steps. While those are too few to resolve eta, the change is scaled up to what a sharp line, which
    converges most slowly, would still have to go.
    """
    lanczos = Lanczos(operator, pair, team)
    weight = lanczos.norm**2
    if lanczos.exhausted:
        return Solution(np.zeros(len(request.omega), complex), 0.0, 0, 0.0)
    x, eta = (request.test_points + energy) / operator.scale, request.eta / operator.scale
    state = _fraction_state(len(x))
    history: list[tuple[int, np.ndarray]] = []
    stride = int(np.clip((1 << 18) // operator.space.size, len(_WINDOW), 48))  # a check costs many small products
    error = math.inf
    while error > request.tolerance:
        if lanczos.steps >= request.max_steps:
            raise request.give_up(error)
        done = lanczos.steps
        lanczos.advance(min(request.max_steps, done + max(stride, done // 16)))
        found = lanczos.tridiagonal
        green = _close_fraction(state, x, eta, found, done, lanczos.exhausted)
        history.append((lanczos.steps, green))
        change = float(_recent_change(history, 0.75))
        if lanczos.exhausted:
            error = 0.0
        else:
            decay = max(1, lanczos.steps - history[0][0]) * eta / found.norms[1:].mean()
            bound = 2 * np.hypot(state[2], state[3]).max() / eta
            error = min(bound, change / math.expm1(min(decay, math.log(2)))) / -green.imag.min()
    x = (request.omega + energy) / operator.scale
    green = _close_fraction(_fraction_state(len(x)), x, eta, lanczos.tridiagonal, 0, lanczos.exhausted)
    return Solution(green * (weight / operator.scale), weight, lanczos.steps, error)


def _recent_change(history: list[tuple[int, np.ndarray]], since: float) -> np.ndarray:
    """How far the newest values lie from those since that share of the steps. Forgets the older ones."""
    steps, newest = history[-1]
    while len(history) > 2 and history[1][0] <= since * steps:
        del history[0]
    if history[0][0] > since * steps:
        return np.full(newest.shape[:-1], np.inf)
    return np.abs(np.array([older for _, older in history[:-1]]) - newest).max(axis=(0, -1))


def _fraction_state(points: int) -> np.ndarray:
    """Real and imaginary rows of: the fraction so far, the squared residual, and beta^2 over the last pivot."""
    state = np.zeros((6, points))
    state[2] = 1
    return state


def _close_fraction(
    state: np.ndarray, x: np.ndarray, eta: float, found: Tridiagonal, done: int, exact: bool
) -> np.ndarray:
    """Continues the chain for ever with the mean of the last quarter of its coefficients.

    The true ones never settle, and the joint reflects. That echo changes its phase from step to step, so the mean
    over joints at the last few steps is free of it.
    """
    alpha, beta = found.diagonal, found.norms[1:]
    joints = 0 if exact else min(len(_WINDOW), len(alpha) - done)
    _extend_fraction(state, x, eta, alpha[done : len(alpha) - joints], beta[done : len(alpha) - joints])
    if exact:
        return state[0] + 1j * state[1]
    last = max(1, len(alpha) // 4)
    z = x - alpha[-last:].mean() + 1j * eta
    root = np.sqrt(z * z - 4 * beta[-last:].mean() ** 2)
    tail = (z + np.where(root.imag > 0, root, -root)) / 2
    return _mean_over_joints(
        state, x, eta, alpha[-joints:], beta[-joints:], tail, _WINDOW[:joints] / _WINDOW[:joints].sum()
    )


@compiled
def _extend_fraction(state: np.ndarray, x: np.ndarray, eta: float, alpha: np.ndarray, beta: np.ndarray) -> None:
    """Evaluates the fraction from the top, so that a new step costs the same however many came before."""
    g_re, g_im, r_re, r_im, q_re, q_im = state[0], state[1], state[2], state[3], state[4], state[5]
    for k in range(len(alpha)):
        a, b2 = alpha[k], beta[k] ** 2
        for i in range(len(x)):
            d_re, d_im = x[i] - a - q_re[i], eta - q_im[i]
            size = 1 / (d_re * d_re + d_im * d_im)
            inverse = complex(d_re * size, -d_im * size)
            term = complex(r_re[i], r_im[i]) * inverse
            q = b2 * inverse
            r = term * q if abs(term.real) + abs(term.imag) > 1e-150 else 0j  # denormal numbers are slow
            g_re[i], g_im[i] = g_re[i] + term.real, g_im[i] + term.imag
            r_re[i], r_im[i], q_re[i], q_im[i] = r.real, r.imag, q.real, q.imag


@compiled
def _mean_over_joints(
    state: np.ndarray,
    x: np.ndarray,
    eta: float,
    alpha: np.ndarray,
    beta: np.ndarray,
    tail: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    green = np.zeros(len(x), np.complex128)
    for k in range(len(alpha)):
        _extend_fraction(state, x, eta, alpha[k : k + 1], beta[k : k + 1])
        for i in range(len(x)):
            d_re, d_im = tail[i].real - state[4, i], tail[i].imag - state[5, i]
            rest = complex(state[2, i], state[3, i]) * complex(d_re, -d_im) * (1 / (d_re * d_re + d_im * d_im))
            green[i] += shares[k] * (complex(state[0, i], state[1, i]) + rest)
    return green


def projected(
    operator: Operator,
    probe_adjoint: Operator,
    left: np.ndarray,
    energies: np.ndarray,
    work: np.ndarray,
    request: Request,
    team: Team,
) -> list[Solution]:
    """<left[m]| probe^+ 1 / (z_m - H) |v> for every m from the one Krylov sequence of v = work[0].

    `work` has at least three rows. Only the real parts of the overlaps with the Krylov vectors are kept. The error
    of each is its largest change over the last fifth of the steps, and each stops at its own tolerance.
    """
    lanczos = Lanczos(operator, work[:2], team)
    norm = lanczos.norm
    if lanczos.exhausted:
        return [Solution(np.zeros(len(request.omega), complex), 0.0, 0, 0.0)] * len(left)
    eta = request.eta / operator.scale
    x = (request.test_points + energies[:, None]) / operator.scale
    state = _projection_state(x.shape)
    found = np.zeros((len(left), 0))
    history: list[tuple[int, np.ndarray]] = []
    steps, errors = np.zeros(len(left), int), np.full(len(left), np.inf)
    while len(open_ := np.flatnonzero(steps == 0)):
        done = lanczos.steps
        if done >= request.max_steps:
            raise request.give_up(errors.max())
        busy = slice(open_[0], open_[-1] + 1)
        part = _next_overlaps(lanczos, probe_adjoint, left[busy], work, team)
        found = np.hstack([found, np.pad(part, ((busy.start, len(left) - busy.stop), (0, 0)))])
        alpha, beta = lanczos.tridiagonal.diagonal[done:], lanczos.tridiagonal.norms[done + 1 :]
        _extend_projection(state[busy], x[busy], eta, alpha, beta, part)
        history.append((lanczos.steps, state[:, 0] + 1j * state[:, 1]))
        change = np.zeros(len(left)) if lanczos.exhausted else _recent_change(history, 0.8)
        errors[open_] = (change / np.maximum(np.abs(state[:, 1]).max(axis=1), 1e-300))[open_]
        steps[open_[errors[open_] <= request.tolerance]] = lanczos.steps
    solutions = []
    alpha, beta = lanczos.tridiagonal.diagonal, lanczos.tridiagonal.norms[1:]
    for m, n in enumerate(steps):
        team.tick()
        x = (request.omega + energies[m : m + 1, None]) / operator.scale
        state = _projection_state(x.shape)
        _extend_projection(state, x, eta, alpha[:n], beta[:n], found[m : m + 1])
        green = (state[0, 0] + 1j * state[0, 1]) * (norm / operator.scale)
        solutions.append(Solution(green, found[m, 0] * norm, int(n), errors[m]))
    return solutions


def _next_overlaps(lanczos: Lanczos, probe: Operator, left: np.ndarray, work: np.ndarray, team: Team) -> np.ndarray:
    """Advance to the next check; returns <left| probe |v_k> for the normalised vectors passed on the way."""
    block, parts, filled = work[2:], [], 0
    until = lanczos.steps + _STEPS_BETWEEN_CHECKS
    while lanczos.steps < until and not lanczos.exhausted:
        probe.apply(work[lanczos.steps % 2], block[filled], team, a=1 / lanczos.norm)
        filled += 1
        lanczos.advance(lanczos.steps + 1)
        if filled == len(block) or lanczos.steps == until or lanczos.exhausted:
            parts.append(overlaps(left, block[:filled], team))
            filled = 0
    return np.hstack(parts) * probe.scale


def _projection_state(shape: tuple[int, ...]) -> np.ndarray:
    """For each left vector, real and imaginary rows of: G, the residual, beta over the pivot, and the direction."""
    state = np.zeros((shape[0], 9, shape[1]))
    state[:, 2] = 1
    return state


@compiled
def _extend_projection(
    state: np.ndarray, x: np.ndarray, eta: float, alpha: np.ndarray, beta: np.ndarray, found: np.ndarray
) -> None:
    """Shifted conjugate gradients, with each search direction kept only as its overlap with the left vector."""
    points = x.shape[1]
    for m in range(len(state)):
        s = state[m]
        for k in range(len(alpha)):
            a, b, overlap, b_before = alpha[k], beta[k], found[m, k], s[8, 0]  # the last row remembers beta
            for i in range(points):
                ratio = complex(s[4, i], s[5, i])
                d_re, d_im = x[m, i] - a - b_before * ratio.real, eta - b_before * ratio.imag
                size = 1 / (d_re * d_re + d_im * d_im)
                inverse = complex(d_re * size, -d_im * size)
                direction = overlap + ratio * complex(s[6, i], s[7, i])
                step = complex(s[2, i], s[3, i]) * inverse
                term = step * direction
                r = b * step if abs(step.real) + abs(step.imag) > 1e-150 else 0j
                s[0, i], s[1, i] = s[0, i] + term.real, s[1, i] + term.imag
                s[2, i], s[3, i], s[4, i], s[5, i] = r.real, r.imag, b * inverse.real, b * inverse.imag
                s[6, i], s[7, i] = direction.real, direction.imag
            s[8, 0] = b
