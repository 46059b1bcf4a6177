"""The error of thermal spectra from all sources, as `sampling.error` defines it."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.reweighting import Reweighting
from ftkw.statistics.scatter import SquaredNorms, noise_modes, squared_norms
from ftkw.statistics.smearing import lost_squares

_ROUNDING = 1e-10  # of 1 / eta: a spectrum with a smaller norm vanishes, and has no relative error


@dataclass(frozen=True)
class Accuracy:
    """Each array has an entry for each spectrum. An error is a 2-norm over the window, relative to the spectrum's."""

    noise: np.ndarray  # nan for a single sample
    smearing: np.ndarray  # what the width of the shells, and their gaps, do to lines and weights
    truncation: np.ndarray  # what the solver has left out
    bias_spread: np.ndarray  # the standard deviation of the squared bias, which is measured on noisy samples too
    modes: np.ndarray  # the independent ways in which the spectrum scatters
    freedom: np.ndarray  # the degrees of freedom with which the samples measure the noise of one mode
    doubt: np.ndarray  # a noise that is possible even if these samples agree

    @staticmethod
    def joined(several: Sequence[Accuracy]) -> Accuracy:
        """List the spectra of several, such as those of several temperatures, one after the other."""
        return Accuracy(*(np.concatenate([getattr(each, kind.name) for each in several]) for kind in fields(Accuracy)))

    def __getitem__(self, rows: np.ndarray) -> Accuracy:
        return Accuracy(*(getattr(self, kind.name)[rows] for kind in fields(Accuracy)))

    @property
    def bias(self) -> np.ndarray:
        """The part that more samples do not reduce."""
        return np.hypot(self.smearing, self.truncation)

    @property
    def most_bias(self) -> np.ndarray:
        """The bias with a margin of one standard deviation. The noise has its own, and the two are independent."""
        return np.sqrt(self.bias**2 + self.bias_spread)

    @property
    def total(self) -> np.ndarray:
        """The error from all sources. A single sample has only its bias to show."""
        return np.hypot(np.nan_to_num(self.noise), self.bias)


def judged_norms(spectra: np.ndarray, eta: float, faintest: float = 0.0) -> np.ndarray:
    """Return the norms against which the errors of spectra[row, omega] are judged, or inf for one that vanishes.

    A spectrum whose norm is below `faintest` times their median is judged as if it had that norm.
    """
    norms = np.linalg.norm(spectra, axis=1)
    norms = np.maximum(norms, faintest * np.median(norms))
    return np.where(norms < _ROUNDING / eta, np.inf, norms)


def accuracy_at(
    reweighting: Reweighting,
    green: Estimate,
    tails: Estimate | None,
    omega: np.ndarray,
    norms: np.ndarray,
    loudest: np.ndarray | float = 0.0,
) -> Accuracy:
    """Measure the error at one temperature, from green[S or Re G, spectrum, omega] and the tails[spectrum, omega].

    Weight that is missing is taken to have the largest norm that any exact state gives a spectrum, which is `loudest`.
    """
    spectra, for_each = green[0], functools.partial(np.full, len(norms), dtype=float)
    smeared = lost_squares(spectra, omega, reweighting.smearing_width)
    cut = cut_squares(reweighting, spectra.value, tails)
    # A ripple's rms is its height / sqrt(2).
    unsolved = reweighting.solver_error(spectra) * np.linalg.norm(modulus_of(green.value), axis=1) / math.sqrt(2)
    return Accuracy(
        noise=np.linalg.norm(spectra.noise, axis=1) / norms,
        smearing=np.hypot(
            np.sqrt(smeared.value) / norms, _error_of_weights(reweighting, np.maximum(1, loudest / norms))
        ),
        truncation=np.hypot(np.sqrt(cut.value), unsolved) / norms,
        bias_spread=np.hypot(smeared.spread, cut.spread) / norms**2,
        modes=noise_modes(spectra),
        freedom=for_each(reweighting.freedom),
        doubt=np.where(np.isfinite(norms), reweighting.doubt(spectra), 0),
    )


def cut_squares(reweighting: Reweighting, spectra: np.ndarray, tails: Estimate | None) -> SquaredNorms:
    """Return the squared norm of what the end of the signal takes from each of spectra[row, omega].

    The tails measure that. Samples that were shortened cannot see a signal return, so it is at least what the longer
    ones before them have shown.
    """
    if tails is None:
        return SquaredNorms(np.zeros(len(spectra)), np.zeros(len(spectra)))
    measured, spread = squared_norms(tails)
    return SquaredNorms(np.maximum(measured, reweighting.cut**2 * (spectra**2).sum(axis=1)), spread)


def modulus_of(green: np.ndarray) -> np.ndarray:
    """Return |G| / pi from green[S or Re G, ...]."""
    return np.hypot(green[0], green[1] / np.pi)


def ripple(modulus: np.ndarray, solver_error: float | np.ndarray) -> np.ndarray:
    """Return the height of the error in a spectrum whose Green's function has this modulus[..., omega] and error.

    A line of weight W whose signal is cut off once eta has damped it to r ripples by r W / |omega - line + i eta|,
    which is r |G|, even far from the line. The G of several lines may cancel where their ripples do not, so half of the
    squared error is spread evenly.
    """
    return solver_error * np.sqrt((modulus**2 + np.mean(modulus**2, axis=-1, keepdims=True)) / 2)


def error_of_cut(reweighting: Reweighting, green: np.ndarray, tails: Estimate) -> np.ndarray:
    """Return for green[S or Re G, row, omega] the errors [row, 1] whose `ripple` has the norm of what is cut off."""
    sizes = np.linalg.norm(modulus_of(green), axis=1)
    return (np.sqrt(2 * cut_squares(reweighting, green[0], tails).value) / np.where(sizes > 0, sizes, np.inf))[:, None]


def _error_of_weights(reweighting: Reweighting, leverage: np.ndarray) -> np.ndarray:
    """Return the relative error from the weight outside the shells, and from the fixed weights within each.

    The first order of the latter averages out over the 1 / purity states that matter.
    """
    diagnostics = reweighting.diagnostics
    within_shells = max(diagnostics.tilt * math.sqrt(reweighting.purity), diagnostics.curvature)
    return np.hypot(leverage * diagnostics.missing, within_shells)
