"""The settings that define a sample, and the aim that says how many samples are enough."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Discretization:
    """The paper's delta = (E_b, epsilon, M) of its Eq. (31), and the filter. None leaves a value to its default."""

    e_b: float | None  # the lower end of the lowest shell
    epsilon: float | None  # the half width of a shell
    shells: int | None
    filter: str  # "smooth", "unsmeared" or "contour"
    points: int  # M of the contour filter
    floor: float  # shells with a smaller probability are skipped
    margin: float  # the room beyond each end of the spectrum, as a share of its width
    prefers_soft_edge: bool  # whether the filter gets the estimator's soft edge
    reweights_exactly: bool  # whether it gets a Gaussian edge instead, as `Grid.reweights_exactly` describes


@dataclass(frozen=True)
class Settings:
    """All that decides the numbers of sample n, beside the model and its probes.

    The number of samples, the memory and the aim are not here, because they change no sample.
    """

    temperatures: tuple[float, ...]  # the base temperatures, in the unit of the input
    seed: int
    sectors: bool | int  # True for the largest symmetry group, or the largest number of sectors
    discretization: Discretization
    estimator: str
    krylov: str  # "lanczos", or "bicg" for the published procedure
    precision: str  # "double" or "single"
    tolerance: float
    sketch: int  # the numbers of a vector over which overlaps are taken, or 0 for no sketch
    history: bool  # whether the residuals of each solve are stored
    relates_probes: bool  # whether the symmetries of H may give one probe's spectrum from those of others
    divides_probes: bool  # whether the parts of a job array may divide a sample by its probes
    exact_states: int  # so many of the lowest states, in whole levels, are left out of the samples
    span: tuple[float, float] | None  # the range of temperatures that the base temperatures were chosen for

    @property
    def is_single(self) -> bool:
        return self.precision == "single"

    @property
    def is_warm(self) -> bool:
        """Whether any base temperature is above zero."""
        return max(self.temperatures) > 0

    @property
    def has_ground_states(self) -> bool:
        """Whether zero is among the base temperatures."""
        return 0 in self.temperatures


@dataclass(frozen=True)
class Stage:
    """How long the samples follow their signal C(t), from the sample `first` until the next stage begins."""

    first: int
    shortest: float  # Every probe is followed for this time, and then until its own signal has died.
    longest: float  # But none is followed for longer than this.
    cut: float = 0.0  # a bound from earlier, longer samples on the share of a spectrum's norm that lies beyond that


@dataclass(frozen=True, order=True)
class Pause:
    """The samples of one seed that leave out a base temperature, because it has enough."""

    seed: int
    base: int
    start: int
    stop: int  # the first sample that has it again


@dataclass(frozen=True)
class Aim:
    """The relative error that the spectra are to reach, and the temperatures at which it is judged."""

    error: float
    temperatures: tuple[float, ...]  # in the unit of the input
    span: tuple[float, float] | None = None  # a range for all of which those temperatures stand

    def holds_at(self, temperature: float) -> bool:
        return temperature in self.temperatures or bool(self.span and self.span[0] <= temperature <= self.span[1])
