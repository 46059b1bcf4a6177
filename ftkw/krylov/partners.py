"""Elements of 1 / (z - H) between one vector and a few others, at every frequency from one Lanczos run.

In the Lanczos vectors v_k, the solution of (z - H) x = v_0 follows from the continued fraction of `fraction`, with the
same terminator. An element with a left vector u is then the sum of <u|v_k> x_k.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ftkw.kernels.jit import compiled
from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.fraction import JOINT_WEIGHTS, terminator
from ftkw.krylov.lanczos import Lanczos, Tridiagonal
from ftkw.krylov.operator import LinearOperator
from ftkw.krylov.request import GreenRequest, Solution, recent_change

_SINCE = 0.75  # The change since this share of the steps measures the error.


def with_partners(
    operator: LinearOperator,
    pair: np.ndarray,
    overlaps_with: Callable[[np.ndarray], np.ndarray] | None,
    energy: float,
    request: GreenRequest,
    pool: ThreadPool,
) -> tuple[Solution, np.ndarray]:
    """Find <u| 1 / (z - H) |v> at z = energy + omega + i eta, for u = v = pair[0] and then for each partner u.

    overlaps_with(vector) gives the real parts of <u|vector> for the partners, if there are any. Beside the solution,
    return its tail, which is as large as what further steps would add to Im G. The error is as in `diagonal`.
    """
    lanczos = Lanczos(operator, pair, pool)
    columns: list[np.ndarray] = []  # the overlaps with each normalised Lanczos vector
    norm, eta = lanczos.norm, request.eta / operator.scale

    def green(frequencies: np.ndarray, steps: int) -> np.ndarray:
        whole = lanczos.tridiagonal
        first = Tridiagonal(whole.diagonal[:steps], whole.norms[: steps + 1], whole.scale)
        own = np.eye(1, steps) * norm
        overlaps = np.vstack([own, np.transpose(columns[:steps])]) if columns else own
        is_exact = lanczos.exhausted and steps == lanczos.steps
        return _elements(first, overlaps, (frequencies + energy) / operator.scale, eta, is_exact)

    history: list[tuple[int, np.ndarray]] = []
    fewest_steps = int(np.clip((1 << 18) // operator.space.size, len(JOINT_WEIGHTS) // 2, 48))  # between two checks
    error, decay = math.inf, math.inf
    while error > request.tolerance:
        if lanczos.steps >= request.max_steps:
            raise request.give_up(error)
        until = min(request.max_steps, lanczos.steps + max(fewest_steps, lanczos.steps // 16))
        while overlaps_with and lanczos.steps < until and not lanczos.exhausted:
            columns.append(overlaps_with(pair[lanczos.steps % 2]) / lanczos.norm)
            lanczos.advance(lanczos.steps + 1)
        lanczos.advance(until)
        if lanczos.exhausted:
            error = 0.0
            break
        history.append((lanczos.steps, newest := green(request.test_points, lanczos.steps)))
        change = recent_change(history, _SINCE).max()
        decay = max(1, lanczos.steps - history[0][0]) * eta / lanczos.tridiagonal.norms[1:].mean()
        error = change / math.expm1(min(decay, math.log(2))) / np.abs(newest.imag).max()
    final = green(request.frequencies, lanczos.steps) * (norm / operator.scale)
    tail = np.zeros(final.shape)
    if error:  # By Parseval's theorem, if the signal went on as in the last steps.
        earlier = green(request.frequencies, history[0][0]) * (norm / operator.scale)
        tail = (final - earlier).imag * math.exp(-decay) / math.sqrt(-math.expm1(-2 * decay))
    return Solution(final, norm * np.hstack([norm, *columns[:1]]), lanczos.steps, error), tail


def _elements(
    tridiagonal: Tridiagonal, overlaps: np.ndarray, real_z: np.ndarray, eta: float, is_exact: bool
) -> np.ndarray:
    """Return [left vector, frequency] from overlaps[left vector, step]."""
    alpha, beta = tridiagonal.diagonal, tridiagonal.norms[1:]
    joints = np.zeros(len(alpha))  # the weight with which the terminator follows each step
    count = min(len(JOINT_WEIGHTS), len(alpha))
    joints[len(alpha) - count :] = JOINT_WEIGHTS[:count] / JOINT_WEIGHTS[:count].sum()
    if is_exact:
        joints, tail = np.eye(1, len(alpha), len(alpha) - 1)[0], np.full(len(real_z), 1e150 + 0j)
    else:
        tail = terminator(tridiagonal, real_z, eta)
    solutions = np.empty((len(alpha), min(len(real_z), 256)), complex)
    pieces = []
    for start in range(0, len(real_z), solutions.shape[1]):
        taken = slice(start, start + solutions.shape[1])
        _solve(alpha, beta, joints, real_z[taken], eta, tail[taken], solutions)
        pieces.append((overlaps @ solutions.view(float)).view(complex)[:, : len(real_z[taken])])
    return np.hstack(pieces)


@compiled
def _solve(
    alpha: np.ndarray,
    beta: np.ndarray,
    joints: np.ndarray,
    real_z: np.ndarray,
    eta: float,
    tail: np.ndarray,
    solutions: np.ndarray,
) -> None:
    """Set solutions[k, frequency] to x_k, as the weighted mean over the joints, by Gaussian elimination."""
    steps, count = len(alpha), len(real_z)
    ratios = np.empty((steps, count), np.complex128)
    right, ratio, unjoined = np.ones(count, np.complex128), np.zeros(count, np.complex128), 1.0
    solutions[:, count:] = 0
    for k in range(steps):
        before = beta[k - 1] if k else 0.0
        for i in range(count):
            pivot = complex(real_z[i] - alpha[k], eta) - before * ratio[i]
            inverse = pivot.conjugate() * (1 / (pivot.real**2 + pivot.imag**2))
            term = right[i] * inverse
            ratios[k, i] = ratio[i] = beta[k] * inverse
            right[i] = beta[k] * term if abs(term.real) + abs(term.imag) > 1e-150 else 0j  # Denormal numbers are slow.
            solutions[k, i] = unjoined * term
            if joints[k]:
                solutions[k, i] += joints[k] * ratio[i] * right[i] / (tail[i] - beta[k] * ratio[i])
        unjoined -= joints[k]
    for k in range(steps - 2, -1, -1):
        for i in range(count):
            solutions[k, i] += ratios[k, i] * solutions[k + 1, i]
