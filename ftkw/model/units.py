"""Physical units. Inside the program, energies are in the input's energy unit and k_B is 1."""

from __future__ import annotations

import math
from dataclasses import dataclass

BOLTZMANN = 0.08617333262  # meV / K, CODATA 2018
BOHR_MAGNETON = 0.05788381806  # meV / T, CODATA 2018


@dataclass(frozen=True)
class Units:
    """An empty name stands for the energy unit, and for the energy itself: whatever the couplings are in."""

    energy: str = ""
    temperature: str = ""
    field: str = ""

    def thermal_energy(self, temperature: float) -> float:
        return temperature * (BOLTZMANN if self.temperature else 1)

    def beta(self, temperature: float) -> float:
        return 1 / self.thermal_energy(temperature) if temperature else math.inf

    @property
    def temperature_name(self) -> str:
        return self.temperature or self.energy
