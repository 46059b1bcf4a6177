"""Warnings that T = 0 sees only the lowest part of a level that is degenerate for all practical purposes.

Couplings that are typed with a few decimals break a symmetry slightly, and so split a degenerate ground level. The
lowest state alone does not have the symmetry of the model that was meant, however small the splitting is.
"""

from __future__ import annotations

import math

import numpy as np

from ftkw.analysis.thermodynamics import DEGENERATE
from ftkw.model.units import Units

UNRESOLVED = 0.05  # of eta; two lines that are closer than this look like one
_UNRESOLVED_IN_BAND = 1e-4  # of the bandwidth, for results that have no eta
_WARMER = 20  # at this many times the gap, the Boltzmann factors of the two levels differ by 5%
_COLDEST = 0.01  # of eta; a colder run takes longer, and no level that eta resolves is occupied here


def spectrum_warning(gap: float, eta: float, units: Units, needs_run: bool) -> str | None:
    """Return the warning for spectra at T = 0, if the next level lies far closer than eta."""
    if not gap < UNRESOLVED * eta:
        return None
    temperature = _temperature(max(_WARMER * gap, _COLDEST * eta), units)
    remedy = f"give -T {temperature}"
    if needs_run:
        remedy = f"run with sampling.temperatures = [{temperature}] and sampling.error, or {remedy} to `ftkw exact`"
    return _text(gap, f"eta = {eta:g}", remedy)


def thermodynamics_warning(levels: np.ndarray, units: Units) -> str | None:
    """Return the warning for thermodynamics at T = 0, if the next level lies very close beside the bandwidth."""
    excitations, bandwidth = levels - levels.min(), np.ptp(levels)
    gap = excitations[excitations > DEGENERATE * bandwidth].min(initial=math.inf)
    if not gap < _UNRESOLVED_IN_BAND * bandwidth:
        return None
    return _text(gap, f"the bandwidth of {bandwidth:.3g}", f"give -T {_temperature(_WARMER * gap, units)}")


def _text(gap: float, scale: str, remedy: str) -> str:
    return (
        f"at T = 0 only the lowest level counts, but the next lies just {gap:.2g} above it, far closer than {scale}. "
        f"Rounded couplings can split a degenerate ground state like this. To average over both levels, {remedy}."
    )


def _temperature(energy: float, units: Units) -> str:
    """Write the temperature of this thermal energy, rounded up to one digit."""
    temperature = energy / units.thermal_energy(1.0)
    power = 10.0 ** math.floor(math.log10(temperature))
    return f"{math.ceil(temperature / power - 1e-6) * power:.1g}"
