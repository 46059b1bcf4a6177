"""Physical units. Inside the program, energies are in the input's energy unit and k_B is 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ftkw.errors import InputError
from ftkw.model.kelvin import Kelvin

# CODATA 2018. Those of scipy.constants change with its version, and a resumed job's H must not.
BOLTZMANN = 0.08617333262  # meV / K
BOHR_MAGNETON = 0.05788381806  # meV / T
GAS_CONSTANT = 8.314462618  # J / (mol K)
MOLAR_SUSCEPTIBILITY = 0.55849394  # cm^3 / mol, of a mole of sites with 1 mu_B / T each
IN_MEV = {"meV": 1.0, "K": BOLTZMANN, "cm-1": 0.12398419843}  # each energy unit


@dataclass(frozen=True)
class Units:
    """An empty name stands for the energy unit, and for the energy itself: whatever the couplings are in."""

    energy: str = ""
    temperature: str = ""
    field: str = ""
    sites_per_formula: int = 0  # in what `--per mole` counts; 0 if the input does not say, which means 1

    @property
    def boltzmann(self) -> float:
        """One kelvin in the energy unit, if that is a physical one."""
        return BOLTZMANN / IN_MEV.get(self.energy, 1)

    @property
    def bohr_magneton(self) -> float:
        """The energy of one Bohr magneton in one tesla, likewise."""
        return BOHR_MAGNETON / IN_MEV.get(self.energy, 1)

    def check(self, temperature: float) -> None:
        """Refuse a temperature that was typed in kelvin, unless temperatures are in kelvin."""
        if not isinstance(temperature, Kelvin) or self.temperature:
            return
        if self.energy:
            unit, value, keys = self.energy, f"Give -T {temperature * self.boltzmann:.6g}", 'units.temperature = "K"'
        else:
            unit, value, keys = "the unit of the couplings", "Leave the K out", 'units.energy = "K"'
        raise InputError(
            f"-T {temperature:g}K: these temperatures are in {unit}, not in kelvin. {value}, or use an input with "
            f"{keys}."
        )

    def thermal_energy(self, temperature: float) -> float:
        self.check(temperature)
        return temperature * (self.boltzmann if self.temperature else 1)

    def beta(self, temperature: float) -> float:
        energy = self.thermal_energy(temperature)
        return 1 / energy if energy else math.inf

    @property
    def temperature_name(self) -> str:
        return self.temperature or self.energy
