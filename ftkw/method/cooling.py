"""From a random vector to the typical state of the paper's Eq. (7), in the memory of two vectors.

exp(-beta H / 2) is replaced by its Chebyshev series. Summing that series would take a third vector, so the polynomial
is applied as the product of its quadratic factors. In Leja's order (Reichel, BIT 30, 332) no partial product grows
much, and the result is rounded no more than the sum would be.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from ftkw.kernels.threads import ThreadPool
from ftkw.krylov.chebyshev import Interval
from ftkw.method.operators import SectorKernels
from ftkw.statistics.quadrature import Quadrature

_STAGE = 7.0  # the change of 1/T in one stage of cooling, times the mean energy above the lowest


def cool(
    kernels: SectorKernels, interval: Interval, density: Quadrature, beta: float, pair: np.ndarray, pool: ThreadPool
) -> float:
    """Turn v = pair[0], whose `density` of states is known, into the normalised typical state, and overwrite pair[1].

    Return the logarithm of <v|exp(-beta H)|v> / <v|v>. The state is cooled in stages, so that in none of them it drowns
    in its rounding. What that leaves of the exact states would grow, and is removed after each.
    """
    space, hamiltonian, (state, other) = kernels.space, kernels.hamiltonian, pair
    lowest, smallest = interval.centre - interval.half, max(1e-3 * space.rounding, 1e-14)
    squared_norm, log_norm = space.dot(state, state, pool), -beta * lowest
    for change in _stages(density, lowest, beta):
        factors = quadratic_factors(change * interval.half / 2, smallest)
        if not factors:  # The temperature is as good as infinite.
            continue
        scale = 1 / math.sqrt(squared_norm)
        for middle, rest in factors:
            root = math.sqrt((1 + middle) ** 2 + rest)  # of the factor at the lowest energy, where it is to be 1
            a, b = hamiltonian.scale / interval.half / root, -(interval.centre / interval.half + middle) / root
            hamiltonian.apply(state, other, pool, scale * a, scale * b)
            pool.poll(1)
            hamiltonian.apply(other, state, pool, a, b, scale * rest / root**2)
            pool.poll(1)
            scale = 1.0
        kernels.project(state, pool)
        squared_norm = space.dot(state, state, pool)
        log_norm += math.log(squared_norm)
    state /= math.sqrt(squared_norm)
    return log_norm


def quadratic_factors(rate: float, smallest: float) -> list[tuple[float, float]]:
    """Return the (m, r) whose factors (x - m)^2 + r multiply to a constant times exp(-rate x), for -1 <= x <= 1.

    The series ends where its terms are the `smallest` share of the value at -1.
    """
    orders = np.arange(40 + math.ceil(9 * math.sqrt(rate)))
    series = np.where(orders, 2, 1) * (-1.0) ** orders * scipy.special.ive(orders, rate)
    last = np.flatnonzero(np.abs(series) > smallest)[-1]
    roots = np.polynomial.chebyshev.chebroots(series[: last + last % 2 + 1]).astype(complex)
    upper, real = roots[roots.imag > 0], np.sort(roots.real[roots.imag == 0])
    middles = np.concatenate([upper.real, (real[::2] + real[1::2]) / 2])
    rests = np.concatenate([upper.imag**2, -(((real[1::2] - real[::2]) / 2) ** 2)])
    places = np.concatenate([upper, real[::2]])
    # The next factor is that at whose root the product so far is largest.
    sizes, left, factors = 1e-9 * np.log(np.abs(places) + 1), list(range(len(places))), []
    while left:
        left.remove(chosen := max(left, key=sizes.__getitem__))
        sizes += np.log(np.abs((places - middles[chosen]) ** 2 + rests[chosen]) + 1e-300)
        factors.append((float(middles[chosen]), float(rests[chosen])))
    return factors


def _stages(density: Quadrature, lowest: float, beta: float) -> Iterator[float]:
    """Divide 1/T into stages. The mean energy only falls, so in none does the squared norm fall by over exp(_STAGE)."""
    done = 0.0
    while done < beta * (1 - 1e-12):
        mean = np.average(density.nodes, weights=density.boltzmann(done, density.nodes[0]) + 1e-300)
        yield (change := (beta - done) / math.ceil((beta - done) * (mean - lowest) / _STAGE))
        done += change
