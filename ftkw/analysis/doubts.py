"""The refusals and warnings about a temperature, each with its cause and its remedy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ftkw.errors import InputError
from ftkw.statistics.diagnostics import Diagnostics
from ftkw.statistics.noise import TOSSES
from ftkw.statistics.reweighting import MISSING_NEGLIGIBLE, NotCovered, Reweighting
from ftkw.statistics.smearing import sufficient_width

SMEARING_WARNED, _SMEARING_ADVISED = 0.05, 0.035  # of a peak
NOISE_WARNED = 0.1
_NEARER = "Add a nearer base temperature."
_EVERY_SECTOR = "Set sampling.samples to {sectors} or more, which runs them all, or set sampling.sectors = false."
# For each field of Diagnostics, the value above which it draws a warning, and the text.
_WARNINGS = {
    "left_out": (
        0,
        "up to {worst:.0%} of the weight lies in symmetry sectors that were not run, and that differ from those that "
        "were. " + _EVERY_SECTOR,
    ),
    "overcount": (
        0.2,
        "ln Z and the entropy are too high by up to {worst:.2g}: the symmetry sectors that were not run weigh less "
        "than those that stand for them. " + _EVERY_SECTOR,
    ),
    "missing": (
        MISSING_NEGLIGIBLE,
        "up to {worst:.2%} of the weight lies outside the shells that were run. " + _NEARER,
    ),
    # The paper finds that reweighting works at r = 0.6.
    "overlap": (1.0, "the overlap with the base temperatures is poor (r up to {worst:.2g}). " + _NEARER),
    "tilt": (
        0.05,
        "the shells are too wide to reweight so far: weight cannot shift between the levels within one, which can "
        "change the result by up to {worst:.0%}. Add a nearer base temperature, or lower discretization.epsilon.",
    ),
    "noise": (
        NOISE_WARNED,
        "the samples are too few: so few states matter that the noise may be up to {worst:.0%}, and the error bars may "
        "fall short of it. Raise sampling.samples.",
    ),
    "unseen": (
        0,
        "the samples are too few: those of the symmetry sectors that matter may agree by chance, so the error bars can "
        "miss a noise of up to {worst:.0%}. Set sampling.samples to {tosses} or more.",
    ),
}


def temperature_warnings(temperatures: Sequence[float], diagnostics: Sequence[Diagnostics]) -> list[str]:
    """Return one warning for each kind of doubt, with the temperatures that it concerns."""
    worst, warnings = Diagnostics.worst(diagnostics), []
    for kind, (limit, text) in _WARNINGS.items():
        doubtful = [t for t, each in zip(temperatures, diagnostics, strict=True) if getattr(each, kind) > limit]
        if doubtful:
            filled = text.format(worst=getattr(worst, kind), sectors=worst.sectors, tosses=TOSSES * worst.sectors)
            warnings.append(f"{at_temperatures(doubtful)} {filled}")
    return warnings


def sufficient_epsilon(loss: float, reweighting: Reweighting, eta: float) -> float:
    """Return a half width of the shells at which a peak that has this `loss` would draw no warning."""
    grid, width = reweighting.grid, reweighting.smearing_width
    return sufficient_width(loss, _SMEARING_ADVISED, width, eta) * grid.epsilon / max(width, grid.rms_width)


def smearing_warning(smeared: Mapping[float, tuple[float, float]]) -> str:
    """Return the warning for some temperatures, given the peak's loss and the `sufficient_epsilon` at each."""
    losses, epsilons = zip(*smeared.values(), strict=True)
    return (
        f"{at_temperatures(list(smeared))} the width of the shells lowers sharp lines by about {max(losses):.0%} of "
        f"the peak, which the error bars do not show. Run with discretization.epsilon = {min(epsilons):.2g}."
    )


def refusal(temperature: float, reason: NotCovered) -> InputError:
    """Return the error for a temperature that the shells do not reach."""
    if reason.missing is None:
        return InputError(f"-T {temperature:g}: no reweighting leads to T = 0. Run with 0 in sampling.temperatures.")
    return InputError(
        f"-T {temperature:g}: the shells do not cover this temperature; {reason.missing:.1%} of its weight lies in "
        "shells that were skipped or are off the grid. Run with it in sampling.temperatures, or with a wider grid."
    )


def at_temperatures(temperatures: Sequence[float]) -> str:
    """Return a phrase like "at T = 0.1, 0.2", which names up to five distinct temperatures."""
    names = [f"{temperature:.4g}" for temperature in dict.fromkeys(temperatures)]
    if len(names) > 5:
        names = [*names[:2], "...", names[-1]]
    return f"at T = {', '.join(names)}"
