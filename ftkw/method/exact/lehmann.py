"""The Lehmann sum over the eigenstates of H, which the paper's typical states estimate:

    G(omega) = sum_(i, f) p_i |<f|O|i>|^2 / (omega + i eta - E_f + E_i),    S(omega) = -Im G(omega) / pi.

Here p_i is the Boltzmann probability of the initial state. Each term is a *line*. The lines are gathered in fine bins,
and only the bins are broadened, so the cost does not grow with the number of frequencies.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.method.exact.binning import BINS_PER_ETA, NEGLIGIBLE_STRENGTH, add_gram_lines, add_lines
from ftkw.method.exact.zone import ELEMENT_BYTES, Elements, Zone
from ftkw.statistics.exact_states import EQUAL
from ftkw.symmetry.probes import Channel, mix, reduce_with_chi

_NEGLIGIBLE_PROBABILITY = 1e-16  # Initial states that together have less than this are left out.
_NUMBERS_AT_ONCE = 1 << 20  # in a temporary array


@dataclass(frozen=True)
class Measurement:
    """What is to be averaged, in the spin axes of the input."""

    channels: Sequence[Channel]
    observables: Sequence[PauliSum]
    omega: np.ndarray
    eta: float
    zone: Zone | None = None  # Its channels come last.


@dataclass(frozen=True)
class Averages:
    """The results of a measurement at one temperature."""

    spectra: np.ndarray  # complex [S or real part of G, channel, omega]
    chi: np.ndarray  # complex [chi'' or chi', channel, omega]
    static: np.ndarray  # complex [channel]
    expectation: np.ndarray  # complex [observable]
    gap: float  # from the ground level to the next; inf if there is none


@dataclass(frozen=True)
class Request:
    """A measurement in the basis of the blocks, with its channels reduced to probes as in `reduce_with_chi`."""

    probes: Sequence[PauliSum]
    mixing: np.ndarray
    chi_mixing: np.ndarray
    observables: Sequence[PauliSum]
    betas: np.ndarray
    omega: np.ndarray
    eta: float
    zone: Zone | None

    @staticmethod
    def of(
        hamiltonian: PauliSum,
        change_basis: Callable[[PauliSum], PauliSum],
        measurement: Measurement,
        betas: np.ndarray,
    ) -> Request:
        """H is already in the basis to which `change_basis` brings the operators of the measurement."""
        channels = [[(change_basis(a), change_basis(b)) for a, b in pairs] for pairs in measurement.channels]
        probes, mixing, chi_mixing = reduce_with_chi(hamiltonian, channels)
        observables = [change_basis(observable) for observable in measurement.observables]
        zone = measurement.zone
        if zone:
            zone = replace(zone, spins=[change_basis(spin) for spin in zone.spins])
        return Request(probes, mixing, chi_mixing, observables, betas, measurement.omega, measurement.eta, zone)

    def line_bytes(self, hamiltonian: PauliSum) -> int:
        """Return a bound on the bytes of one probe's lines. They lie within twice the bound on H, on either side."""
        return int(8 * len(self.betas) * 4 * hamiltonian.bound * BINS_PER_ETA / self.eta)

    def zone_bytes(self, hamiltonian: PauliSum, operators: int) -> int:
        """Return the bytes that the zone adds, if up to so many combinations of spins join one pair of blocks."""
        if not self.zone:
            return 0
        lines = (len(self.zone) + operators**2) * self.line_bytes(hamiltonian)
        spectra = 160 * len(self.zone) * len(self.betas) * len(self.omega)
        mixing = 64 * len(self.zone) * operators**2
        return lines + spectra + mixing + ELEMENT_BYTES


class Levels(NamedTuple):
    """The eigenstates of one block, from the one with the number `first` on."""

    block: int
    first: int


class LehmannSum:
    """The sum as it grows. The caller adds lines and expectation values, and then asks for `averages`."""

    def __init__(self, request: Request, levels: Sequence[np.ndarray], copies: Sequence[int], bound: float) -> None:
        """`levels[block]` are in rising order, and the block occurs `copies[block]` times. `bound` is that of H."""
        self._request = request
        self._bin_width = request.eta / BINS_PER_ETA
        sizes = [len(block) for block in levels]
        block_ends = np.cumsum(sizes)[:-1]
        multiplicities = np.repeat(copies, sizes)
        excitations = np.concatenate(levels)
        excitations -= excitations.min()
        is_ground = excitations <= EQUAL * bound
        self._gap = float(excitations[~is_ground].min(initial=math.inf))

        factors = [is_ground if math.isinf(beta) else np.exp(-beta * excitations) for beta in request.betas]
        probabilities = np.stack(factors, axis=-1, dtype=float)
        probabilities /= multiplicities @ probabilities
        is_occupied = probabilities.max(axis=1) > _NEGLIGIBLE_PROBABILITY / multiplicities.sum()
        self.probabilities = np.split(probabilities, block_ends)  # [block][level, temperature]
        self.occupied = [int(block.sum()) for block in np.split(is_occupied, block_ends)]  # levels in each block

        self._positions = np.split(excitations / self._bin_width, block_ends)
        self._elastic_bin = math.ceil(excitations.max() / self._bin_width) + 3  # the bin at omega = 0
        temperatures, probes = len(request.betas), len(request.probes)
        self._green = np.zeros((temperatures, 2, probes, len(request.omega)), complex)
        self._static = np.zeros((temperatures, probes))
        self._zone_lines = np.zeros((2 * self._elastic_bin + 1, temperatures, len(request.zone or ())))
        self.expectation = np.zeros((temperatures, len(request.observables)), complex)

    def no_lines(self) -> np.ndarray:
        """Return an empty array [bin, temperature] for `add_lines`."""
        return np.zeros(self._zone_lines.shape[:2])

    def add_lines(self, lines: np.ndarray, strengths: np.ndarray, initial: Levels, final: Levels, bound: float) -> None:
        """Add the transitions with strengths[i, f] = |<f|O|i>|^2 to `lines`. `bound` is that of O."""
        strengths = np.ascontiguousarray(strengths[: max(0, self.occupied[initial.block] - initial.first)])
        rows = slice(initial.first, initial.first + strengths.shape[0])
        columns = slice(final.first, final.first + strengths.shape[1])
        add_lines(
            lines,
            strengths,
            self._positions[initial.block][rows] - self._elastic_bin,
            self._positions[final.block][columns],
            self.probabilities[initial.block][rows],
            NEGLIGIBLE_STRENGTH * bound**2,
        )

    def add_zone_lines(self, mixing: np.ndarray, pieces: Iterable[Elements]) -> None:
        """Add transitions whose Gram matrices enter the zone's channels by `mixing`, as `Zone.mixing` gives it."""
        entries = np.ascontiguousarray(np.argwhere(mixing.any(axis=0)))
        channels = np.flatnonzero(mixing.any(axis=(1, 2)))
        lines = np.zeros((*self._zone_lines.shape[:2], len(entries)))
        for piece in pieces:
            rows = slice(piece.first, piece.first + piece.values.shape[1])
            add_gram_lines(
                lines,
                piece.values,
                entries,
                self._positions[piece.source][rows] - self._elastic_bin,
                self._positions[piece.target],
                self.probabilities[piece.source][rows],
            )
        entries_to_channels = mixing[channels][:, *entries.T].T
        filled, temperatures = np.flatnonzero(lines.any(axis=(1, 2))), np.arange(lines.shape[1])
        for bins in np.array_split(filled, 1 + len(filled) * self._zone_lines[0].size // _NUMBERS_AT_ONCE):
            self._zone_lines[np.ix_(bins, temperatures, channels)] += np.tensordot(lines[bins], entries_to_channels, 1)

    def broaden(self, probe: int, lines: np.ndarray) -> None:
        """Take these as all the lines of a probe, and form its Green's function."""
        self._static[:, probe] = lines.sum(axis=0)
        self._green[:, :, probe] = self._broadened(lines)

    def _broadened(self, lines: np.ndarray) -> np.ndarray:
        """Return G[column, omega or -omega, omega] of lines[bin, column]."""
        omega, eta = self._request.omega, self._request.eta
        green = np.zeros((lines.shape[1], 2, len(omega)), complex)
        filled = np.flatnonzero(lines.any(axis=1))
        numbers = len(filled) * max(len(omega), lines.shape[1])
        for bins in np.array_split(filled, 1 + numbers // (2 * _NUMBERS_AT_ONCE)):
            energies = (bins[:, None] - self._elastic_bin) * self._bin_width
            for side, z in enumerate((omega + 1j * eta, 1j * eta - omega)):
                poles = 1 / (z - energies)
                green[:, side] += (lines[bins].T @ poles.view(float)).view(complex)  # in real arithmetic
        return green

    def averages(self) -> list[Averages]:
        """Mix the probes into the channels, at each temperature."""
        request, averages = self._request, []
        for green, static, expectation in zip(self._green, self._static, self.expectation, strict=True):
            spectra, chi = mix(request.mixing, request.chi_mixing, green)
            averages.append(Averages(spectra, chi, request.mixing @ static, expectation, self._gap))
        return self._with_zone(request.zone, averages) if request.zone else averages

    def _with_zone(self, zone: Zone, without_zone: list[Averages]) -> list[Averages]:
        """Append the zone's channels. Their chi takes the spectrum of B^+ and A^+ at -omega, the transpose of C."""
        lines, transposition = self._zone_lines, zone.transposition()
        greens = self._broadened(lines.reshape(len(lines), -1)).reshape(len(without_zone), len(zone), 2, -1)
        averages = []
        for listed, green, static in zip(without_zone, greens, lines.sum(axis=0), strict=True):
            forward, backward = green[:, 0], transposition @ green[:, 1]
            spectra = [-forward.imag / np.pi, forward.real]
            chi = [backward.imag - forward.imag, -backward.real - forward.real]
            averages.append(
                replace(
                    listed,
                    spectra=np.concatenate([listed.spectra, spectra], axis=1),
                    chi=np.concatenate([listed.chi, chi], axis=1),
                    static=np.concatenate([listed.static, static]),
                )
            )
        return averages
