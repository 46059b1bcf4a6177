"""A diagonal element of 1 / (z - H) at every frequency from one Lanczos run, to a measured tolerance.

For a normalised v, this is the continued fraction of the recursion method,

    <v| 1 / (z - H) |v> = 1 / (z - alpha_0 - beta_1^2 / (z - alpha_1 - beta_2^2 / ...)).

It is summed from the top, so that a new step costs the same however many came before. From G = q = 0 and r = 1, step k
takes the pivot d = z - alpha_k - q, adds r / d to G, and sets q = beta_(k+1)^2 / d and r = r q / d. Then |r| is the
squared norm of the residual of (z - H) x = v.
"""

from __future__ import annotations

import math

import numpy as np

from ftkw.kernels.jit import compiled
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.lanczos import Lanczos, Tridiagonal
from ftkw.krylov.operator import LinearOperator
from ftkw.krylov.request import GreenRequest, Solution, recent_change

JOINT_WEIGHTS = np.sin(np.pi * (np.arange(16) + 0.5) / 16) ** 2
_G_RE, _G_IM, _R_RE, _R_IM, _Q_RE, _Q_IM = range(6)  # a fraction is an array [one of these, frequency]


def diagonal(
    operator: LinearOperator, pair: np.ndarray, energy: float, request: GreenRequest, pool: ThreadPool
) -> Solution:
    """Find <v| 1 / (z - H) |v> for v = pair[0], at z = energy + omega + i eta.

    The error is the smaller of a strict bound from the residual, and an estimate from the largest change over the last
    quarter of the steps. While those are too few to resolve eta, the change is scaled up to what a sharp line, which
    converges most slowly, would still have to go.
    """
    lanczos = Lanczos(operator, pair, pool)
    weight = lanczos.norm**2
    if lanczos.exhausted:
        return request.zero_solution()
    real_z, eta = (request.test_points + energy) / operator.scale, request.eta / operator.scale
    fraction = _empty_fraction(len(real_z))
    history: list[tuple[int, np.ndarray]] = []
    fewest_steps = int(np.clip((1 << 18) // operator.space.size, len(JOINT_WEIGHTS), 48))  # between two checks
    error = math.inf
    while error > request.tolerance:
        if lanczos.steps >= request.max_steps:
            raise request.give_up(error)
        done = lanczos.steps
        lanczos.advance(min(request.max_steps, done + max(fewest_steps, done // 16)))
        green = _terminated(fraction, real_z, eta, lanczos.tridiagonal, done, lanczos.exhausted)
        history.append((lanczos.steps, green))
        change = float(recent_change(history, 0.75))
        if lanczos.exhausted:
            error = 0.0
        else:
            compared_steps = max(1, lanczos.steps - history[0][0])
            decay = compared_steps * eta / lanczos.tridiagonal.norms[1:].mean()  # of a sharp line's error, as a log
            bound = 2 * np.hypot(fraction[_R_RE], fraction[_R_IM]).max() / eta
            peak = -green.imag.min()
            error = min(bound, change / math.expm1(min(decay, math.log(2)))) / peak
    real_z = (request.frequencies + energy) / operator.scale
    green = _terminated(_empty_fraction(len(real_z)), real_z, eta, lanczos.tridiagonal, 0, lanczos.exhausted)
    return Solution(green * (weight / operator.scale), weight, lanczos.steps, error)


def _empty_fraction(frequencies: int) -> np.ndarray:
    fraction = np.zeros((6, frequencies))
    fraction[_R_RE] = 1
    return fraction


def terminator(tridiagonal: Tridiagonal, real_z: np.ndarray, eta: float) -> np.ndarray:
    """Return the pivot t = z - a - b^2 / t of a chain that goes on for ever with the last quarter's means a and b."""
    quarter = max(1, len(tridiagonal.diagonal) // 4)
    z = real_z - tridiagonal.diagonal[-quarter:].mean() + 1j * eta
    root = np.sqrt(z * z - 4 * tridiagonal.norms[-quarter:].mean() ** 2)
    return (z + np.where(root.imag > 0, root, -root)) / 2


def _terminated(
    fraction: np.ndarray, real_z: np.ndarray, eta: float, tridiagonal: Tridiagonal, done: int, is_exact: bool
) -> np.ndarray:
    """Extend a fraction of `done` steps by all later ones, and return its value with the square-root terminator.

    The true coefficients never settle, so the joint reflects. The echo changes its phase from step to step, and the
    mean over joints at the last few steps is free of it.
    """
    alpha, beta = tridiagonal.diagonal, tridiagonal.norms[1:]
    joints = 0 if is_exact else min(len(JOINT_WEIGHTS), len(alpha) - done)
    _extend(fraction, real_z, eta, alpha[done : len(alpha) - joints], beta[done : len(alpha) - joints])
    if is_exact:
        return fraction[_G_RE] + 1j * fraction[_G_IM]
    tail = terminator(tridiagonal, real_z, eta)
    weights = JOINT_WEIGHTS[:joints] / JOINT_WEIGHTS[:joints].sum()
    return _mean_over_joints(fraction, real_z, eta, alpha[-joints:], beta[-joints:], tail, weights)


@compiled
def _extend(fraction: np.ndarray, real_z: np.ndarray, eta: float, alpha: np.ndarray, beta: np.ndarray) -> None:
    """Add these steps to the fraction. Real and imaginary parts lie apart, so that the compiler can vectorise."""
    g_re, g_im, r_re, r_im = fraction[_G_RE], fraction[_G_IM], fraction[_R_RE], fraction[_R_IM]
    q_re, q_im = fraction[_Q_RE], fraction[_Q_IM]
    for k in range(len(alpha)):
        alpha_k, beta_squared = alpha[k], beta[k] ** 2
        for i in range(len(real_z)):
            d_re, d_im = real_z[i] - alpha_k - q_re[i], eta - q_im[i]
            inverse_square = 1 / (d_re * d_re + d_im * d_im)
            inverse = complex(d_re * inverse_square, -d_im * inverse_square)
            term = complex(r_re[i], r_im[i]) * inverse
            q = beta_squared * inverse
            r = term * q if abs(term.real) + abs(term.imag) > 1e-150 else 0j  # denormal numbers are slow
            g_re[i], g_im[i] = g_re[i] + term.real, g_im[i] + term.imag
            r_re[i], r_im[i], q_re[i], q_im[i] = r.real, r.imag, q.real, q.imag


@compiled
def _mean_over_joints(
    fraction: np.ndarray,
    real_z: np.ndarray,
    eta: float,
    alpha: np.ndarray,
    beta: np.ndarray,
    tail: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    """Add these steps to the fraction, and return the weighted mean over them of G + r / (tail - q)."""
    green = np.zeros(len(real_z), np.complex128)
    for k in range(len(alpha)):
        _extend(fraction, real_z, eta, alpha[k : k + 1], beta[k : k + 1])
        for i in range(len(real_z)):
            d_re, d_im = tail[i].real - fraction[_Q_RE, i], tail[i].imag - fraction[_Q_IM, i]
            r = complex(fraction[_R_RE, i], fraction[_R_IM, i])
            rest = r * complex(d_re, -d_im) * (1 / (d_re * d_re + d_im * d_im))
            green[i] += weights[k] * (complex(fraction[_G_RE, i], fraction[_G_IM, i]) + rest)
    return green
