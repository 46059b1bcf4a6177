"""What a user would otherwise write: S^zz(Gamma, omega) from the real-time evolution of a typical state.

It is as cheap as the aim allows: QuSpin's stored matrix in single precision, the longest steps, and the shortest time.
"""

import math
from collections.abc import Callable

import numpy as np
import quspin_model
from quspin.tools.evolution import expm_multiply_parallel
from quspin.tools.misc import matvec
from scipy.sparse.linalg import eigsh
from scipy.special import jv

from ftkw.input.magnet import Magnet

Propagator = Callable[[np.ndarray], np.ndarray]  # one step in time; it may overwrite its argument


class RealTime:
    def __init__(self, magnet: Magnet, temperature: float, omega: np.ndarray, eta: float, cut: float) -> None:
        """The evolution ends when the broadening has damped the signal to `cut`."""
        sites = magnet.cluster.sites
        basis = quspin_model.basis_of(sites, sector=False)
        matrix = quspin_model.stored(quspin_model.terms_of(magnet), basis).tocsr()
        self._matrix = matrix.astype(np.float32)
        self._cool = expm_multiply_parallel(self._matrix, a=np.complex64(-0.5 / temperature), dtype=np.complex64)
        self._step = step = 2 * math.pi / (7 + 10 * eta)  # aliases lie beyond the spectrum and its tails
        probe = quspin_model.stored([["z", [[sites**-0.5, site] for site in range(sites)]]], basis)
        self._probe = probe.diagonal().astype(np.float32)
        self._transform = np.exp((1j * omega[:, None] - eta) * np.arange(0, -math.log(cut) / eta, step)) * step / np.pi
        self._transform[:, 0] /= 2

    def taylor(self) -> Propagator:
        """QuSpin's own. It takes one vector at a time, which is several times as fast as two in one array."""
        step = expm_multiply_parallel(self._matrix, a=np.complex64(-1j * self._step), dtype=np.complex64)
        work = np.empty(2 * len(self._probe), np.complex64)
        return lambda state: step.dot(state, work_array=work, overwrite_v=True)

    def chebyshev(self) -> Propagator:
        """An expert's: far fewer products for the accuracy that is needed."""
        radius = 1.01 * float(abs(eigsh(self._matrix, 1, tol=1e-3, return_eigenvectors=False)[0]))
        orders = np.arange(100)
        series = (2 - (orders == 0)) * (-1j) ** orders * jv(orders, radius * self._step)
        series = series[: np.flatnonzero(abs(series) > 1e-4)[-1] + 1].astype(np.complex64)

        def step(state: np.ndarray) -> np.ndarray:
            older, newer = state, matvec(self._matrix, state, a=1 / radius)
            total = series[0] * older + series[1] * newer
            for c in series[2:]:
                np.negative(older, out=older)
                older, newer = newer, matvec(self._matrix, newer, out=older, a=2 / radius, overwrite_out=False)
                total += c * newer
            return total

        return step

    def spectrum(self, propagator: Propagator, seed: int) -> np.ndarray:
        """The random vector is complex, which halves the variance at no cost."""
        random = np.random.default_rng(seed).standard_normal(2 * len(self._probe), np.float32)
        left = self._cool.dot(random.view(np.complex64))
        left /= np.linalg.norm(left)
        right, correlation = self._probe * left, []
        for _ in range(self._transform.shape[1]):
            correlation.append((left.conj() * self._probe * right).sum())
            left, right = propagator(left), propagator(right)
        return (self._transform @ correlation).real
