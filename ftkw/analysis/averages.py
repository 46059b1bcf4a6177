"""The tables that any source of thermal averages gives, whether it reweights shells or diagonalises."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.spectra.channels import Channels
from ftkw.analysis.spectra.conductivity import chosen_currents, conductivity, tail_warnings
from ftkw.analysis.spectra.resolution import LineShape
from ftkw.analysis.spectra.selection import Moduli, Momenta, Query, Reduce, Selection, combination
from ftkw.analysis.spectra.window import WINDOW_WARNED, frequency_reach, held_shares, whereabouts
from ftkw.analysis.tables.contents import Contents
from ftkw.analysis.tables.table import Spectra, Table, long_table, table_over_q
from ftkw.errors import InputError
from ftkw.model.kelvin import Kelvin, without_kelvin
from ftkw.model.units import Units
from ftkw.statistics.jackknife import Estimate
from ftkw.symmetry.probes import Channel

Temperatures = float | str | Sequence[float | str] | np.ndarray
Warn = Callable[[str], None]
TABLE_ROWS = 100_000_000


def listed(temperatures: Temperatures) -> list[float]:
    """Return a number, sequence or array of temperatures as a flat list. One like "15K" becomes `Kelvin`."""

    def number(entry: Any) -> float:
        bare, marked = without_kelvin(entry) if isinstance(entry, str) else (entry, int(isinstance(entry, Kelvin)))
        return Kelvin(float(bare) / marked) if marked else float(bare)

    try:
        values = [number(entry) for entry in np.asarray(temperatures, object).flat]
    except (TypeError, ValueError):
        values = []
    if not values or not all(value >= 0 for value in values):
        raise InputError(f"temperatures = {temperatures}: give one or more numbers, each 0 or above, or inf.")
    return values


def _values_and_errors(estimates: Iterable[Estimate]) -> tuple[np.ndarray, np.ndarray]:
    """Stack the estimates of all temperatures. Adding 0 turns -0 into 0."""
    pairs = np.array([(estimate.value, estimate.error) for estimate in estimates]) + 0.0
    return pairs[:, 0], pairs[:, 1]


class ThermalAverages(abc.ABC):
    """A subclass averages the channels of a job. This class combines those into the tables that a user asks for."""

    _channels: Channels
    _contents: Contents
    _units: Units
    _warn: Warn

    @abc.abstractmethod
    def _average(self, temperatures: list[float], row: str, reduce: Reduce) -> Iterator[Estimate]:
        """Yield the average of reduce(rows) at each temperature. `row` names an array of a shell's record."""

    @abc.abstractmethod
    def _operators(self) -> tuple[PauliSum, Sequence[Channel]]:
        """Return H, and the pairs (A, B) of each channel."""

    @abc.abstractmethod
    def _select(self, query: Query) -> tuple[ThermalAverages, Selection]:
        """Return the averages that hold what is asked for, often these, and how to combine their channels."""

    def _check_temperatures(self, temperatures: list[float], row: str) -> None:  # noqa: B027
        """Refuse the temperatures that cannot be reached, and warn of the doubtful ones."""

    def _checking_noise(self, temperatures: list[float], averages: Iterable[Estimate]) -> Iterator[Estimate]:
        """Yield the same averages[row, ...]. After the last, warn if their error bars cannot be believed."""
        return iter(averages)

    def _checking_lines(
        self, temperatures: list[float], spectra: Iterable[Estimate], omega: np.ndarray, eta: float
    ) -> Iterator[Estimate]:
        """Yield the same spectra. After the last, warn if noise or shells distort their lines of half width eta."""
        return iter(spectra)

    def _stated_errors(self, spectra: Spectra) -> dict[str, str]:
        """Return what a table is to say about its relative error at each temperature."""
        return {}

    def _combination(self, sums: np.ndarray, imaginary: bool) -> tuple[Reduce, Reduce]:
        return combination(sums, imaginary, self._channels.zone.count if self._channels.zone else 0)

    def _lines(
        self, temperatures: list[float], row: str, sums: np.ndarray, imaginary: bool, shape: LineShape
    ) -> Iterator[Estimate]:
        """Yield [q, omega] of the row "spectra" or "chi" at each temperature, with the line shape applied.

        The replicas are combined like the values, so the errors know of the correlations between the channels.
        """
        on_shells, on_averages = self._combination(sums, imaginary)
        greens = self._average(temperatures, row, on_shells)
        return (shape.lines(green, row == "chi").map(on_averages) for green in greens)

    def _chi(
        self, temperatures: list[float], sums: np.ndarray, imaginary: bool, shape: LineShape
    ) -> Iterator[Estimate]:
        """Yield chi''[q, omega] for the frequencies of 0 or above."""
        kept = shape.omega >= 0
        return (each.map(lambda x: x[..., kept]) for each in self._lines(temperatures, "chi", sums, imaginary, shape))

    def _static(self, temperatures: list[float], sums: np.ndarray, imaginary: bool) -> Iterator[Estimate]:
        on_shells, on_averages = self._combination(sums, imaginary)
        averages = self._average(temperatures, "static", lambda rows: on_shells(rows[..., None]))
        return (each.map(lambda x: on_averages(x)[..., 0]) for each in averages)

    def _line_shape(self, resolution: float | None) -> LineShape:
        return LineShape.of(self._channels.omega, self._channels.eta, resolution, self._warn)

    def _check_request(self, temperatures: list[float], labels: list[str]) -> None:
        if (rows := len(temperatures) * len(labels) * len(self._channels.omega)) > TABLE_ROWS:
            raise InputError(f"-T: {len(temperatures)} temperatures make {rows} rows, over {TABLE_ROWS}. Give fewer.")
        self._check_temperatures(temperatures, "spectra")

    def estimates(
        self, temperatures: list[float], component: str | None, imaginary: bool = False
    ) -> Iterator[Estimate]:
        """Yield S[q, omega] with the jackknife's replicas, at each temperature."""
        return iter(self._labelled_estimates(temperatures, Query(component), imaginary)[2])

    def _labelled_estimates(
        self, temperatures: list[float], query: Query, imaginary: bool = False
    ) -> tuple[list[str], dict[str, str], list[Estimate]]:
        """Return the labels, the `about` and the `estimates`, as a fit needs them."""
        source, selection = self._select(query)
        shape = source._line_shape(None)
        source._check_request(temperatures, selection.labels)
        lines = source._lines(temperatures, "spectra", selection.sums, imaginary, shape)
        about = source._contents.of_spectra(selection, shape, imaginary)
        return selection.labels, about, list(source._checking_lines(temperatures, lines, shape.omega, shape.sharpness))

    def spectra(
        self,
        temperatures: Temperatures,
        component: str | None = None,
        imaginary: bool = False,
        *,
        q: Momenta = None,
        path: Momenta = None,
        points: int | None = None,
        powder: Moduli = None,
        resolution: float | None = None,
    ) -> Spectra:
        """S(Q, omega) = sum p_nu <nu|A^+|mu><mu|B|nu> L(omega + E_nu - E_mu), over all levels nu and mu.

        This is -Im G / pi for the paper's Eq. (23). p is the Boltzmann probability, and L the Lorentzian of half width
        eta and area 1. By default this is the sum of the diagonal components that were run, followed by the responses;
        `component` names one of either.
        With `resolution`, L is the Gaussian of that full width at half maximum, and the window's ends are lost.

        A job with q = "zone", and `exact` on any job, give any component: at the momenta `q`, at `points` momenta on a
        `path` like "Gamma M K Gamma", or averaged over directions at each |Q| of a `powder` like "0:3:50".

        >>> ftkw.compute(dimer).spectra([0, 1])
        <ftkw.Spectra: S zz; T = 0, 1; q = 0.5; 33 omega from -2 to 2>
        >>> ftkw.exact(dimer).spectra(0, "neutron", powder="0:6:25")
        <ftkw.Spectra: S neutron; T = 0; 25 q; 33 omega from -2 to 2>
        """
        values = listed(temperatures)
        source, selection = self._select(Query(component, q, path, points, powder))
        return source._spectra(values, selection, imaginary, resolution, "S")

    def susceptibility(
        self,
        temperatures: Temperatures,
        component: str | None = None,
        imaginary: bool = False,
        *,
        q: Momenta = None,
        path: Momenta = None,
        points: int | None = None,
        powder: Moduli = None,
        resolution: float | None = None,
    ) -> Spectra:
        """chi'' = pi sum (p_nu - p_mu) <nu|A^+|mu><mu|B|nu> L(omega + E_nu - E_mu), for omega >= 0.

        It comes as `Spectra`, whose `S` then holds chi''. The arguments are those of `spectra`.

        >>> ftkw.compute(dimer).susceptibility(0)
        <ftkw.Spectra: chi zz; T = 0; q = 0.5; 17 omega from 0 to 2>
        """
        values = listed(temperatures)
        source, selection = self._select(Query(component, q, path, points, powder))
        return source._spectra(values, selection, imaginary, resolution, "chi")

    def _spectra(
        self, temperatures: list[float], selection: Selection, imaginary: bool, resolution: float | None, name: str
    ) -> Spectra:
        shape = self._line_shape(resolution)
        self._check_request(temperatures, selection.labels)
        if name == "S":
            omega, estimates = shape.omega, self._lines(temperatures, "spectra", selection.sums, imaginary, shape)
        elif len(omega := shape.omega[shape.omega >= 0]):
            estimates = self._chi(temperatures, selection.sums, imaginary, shape)
        else:
            beyond = " that the --resolution leaves" if resolution else ""
            raise InputError(f"--chi: this job has no frequency of 0 or above{beyond}. Raise spectrum.omega.max.")
        estimates = self._checking_lines(temperatures, estimates, omega, shape.sharpness)
        values, errors = _values_and_errors(estimates)
        spectra = Spectra(np.array(temperatures), selection.labels, omega, values, errors, self._units, name)
        if name == "S" and not imaginary:
            self._check_window(spectra, selection, shape.margin)
        return replace(
            spectra,
            about=self._contents.of_spectra(selection, shape, imaginary) | self._stated_errors(spectra),
            q_coordinates=selection.coordinates,
            distance=selection.columns.get("distance"),
            allowed=selection.columns.get("allowed"),
        )

    def thermal_conductivity(
        self, temperatures: Temperatures, component: str | None = None, *, resolution: float | None = None
    ) -> Spectra:
        """kappa = (pi/T) tanh(omega/2T) / omega [S(omega) + S(-omega)] of each energy current, for omega >= 0.

        This is Kubo's formula for one site. It comes as `Spectra`, whose `S` then holds kappa. `component` names one
        of `spectrum.currents`. A conserved current has a Drude peak, whose height at omega = 0 grows as 1/eta.
        `resolution` is as for `spectra`.

        >>> ring = {"lattice.sites": 6, "lattice.periodic": True, "spectrum.currents": {"name": "J", "direction": "x"}}
        >>> ftkw.exact(dimer, overrides=ring).thermal_conductivity(1)
        <ftkw.Spectra: kappa; T = 1; q = J; 17 omega from 0 to 2>
        """
        values, channels = listed(temperatures), self._channels
        betas, shape = list(map(self._units.beta, values)), self._line_shape(resolution)
        omega = shape.omega[kept := shape.omega >= 0]
        labels = chosen_currents(self._contents.currents, component, betas, omega)
        sums = np.vstack([channels.select(label)[1] for label in labels])
        self._check_request(values, labels)
        spectra = (each.map(lambda s: s[..., kept]) for each in self._lines(values, "spectra", sums, False, shape))
        both = zip(spectra, self._chi(values, sums, False, shape), betas, strict=True)
        estimates = (conductivity(s, chi, omega, beta) for s, chi, beta in both)
        kappa, errors = _values_and_errors(self._checking_lines(values, estimates, omega, shape.sharpness))
        no_momenta = self._select(Query(labels[0]))[1].coordinates.repeat(len(labels), axis=0)
        result = Spectra(np.array(values), labels, omega, kappa, errors, self._units, "kappa", {}, no_momenta)
        if not resolution:  # A Gaussian has no long tails.
            for warning in tail_warnings(result, channels.eta):
                self._warn(warning)
        return self._contents.conductivity(result, shape)

    def _check_window(self, spectra: Spectra, selection: Selection, margin: float) -> None:
        """Warn if the frequencies miss most of the weight of a spectrum that has A = B. The worst one is named."""
        omega, temperatures = spectra.omega, spectra.temperatures.tolist()
        if len(omega) < 2:
            return
        static = np.array([estimate.value for estimate in self._static(temperatures, selection.sums, False)])
        shares = [
            held_shares(lines, weights, omega, self._units.beta(temperature))
            for lines, weights, temperature in zip(spectra.S, static, temperatures, strict=True)
        ]
        in_window, with_mirror = np.swapaxes(shares, 0, 1)  # [temperature, q]
        least = with_mirror.min(axis=0)
        doubtful = [k for k in np.argsort(least, kind="stable").tolist() if least[k] < WINDOW_WARNED]
        if not doubtful:
            return
        hamiltonian, channels = self._operators()
        for k in doubtful:
            pairs = selection.operator_pairs(k, channels)
            if pairs and all(a == b for a, b in pairs):  # Any other spectrum has weights of both signs.
                break
        else:
            return
        t = int(with_mirror[:, k].argmin())
        green = self._green_at(temperatures[t], selection.sums[k], omega[[0, -1]])
        share = max(0, in_window[t, k])  # An interpolated spectrum may be negative.
        reach = frequency_reach(hamiltonian, [b for _, b in pairs], self._channels.eta)
        self._warn(
            f"the frequencies from {omega[0]:g} to {omega[-1]:g} hold only {share:.1%} of the weight at "
            f"q = {spectra.q[k]} and T = {temperatures[t]:g}. The rest lies "
            f"{whereabouts(green, static[t, k], omega, reach)}. To see it, widen "
            f"spectrum.omega to about min = {-reach - margin:.3g} and max = {reach + margin:.3g}."
        )

    def _green_at(self, temperature: float, sums: np.ndarray, omega: np.ndarray) -> np.ndarray:
        """Return G = Re G - i pi S of one sum of channels, at some of the job's frequencies."""
        places = np.searchsorted(self._channels.omega, omega)
        average = next(self._average([temperature], "spectra", lambda rows: (sums @ rows[..., places]).real))
        spectrum, real_part = average.value
        return real_part - 1j * np.pi * spectrum

    def static(
        self,
        temperatures: Temperatures,
        component: str | None = None,
        imaginary: bool = False,
        *,
        q: Momenta = None,
        path: Momenta = None,
        points: int | None = None,
        powder: Moduli = None,
    ) -> Table:
        """S(Q) = <A^+ B>, the integral of S(Q, omega) over all frequencies, in the columns T, q, S and error.

        The arguments are those of `spectra`.

        >>> print(ftkw.compute(dimer).static(0)["S"].round(6))
        [0.5]
        """
        values = listed(temperatures)
        source, selection = self._select(Query(component, q, path, points, powder))
        source._check_temperatures(values, "static")
        estimates = source._checking_noise(values, source._static(values, selection.sums, imaginary))
        static, errors = _values_and_errors(estimates)
        return table_over_q(
            {"T": values, "q": selection.labels},
            {"S": static, "error": errors} | selection.columns,
            {"T": self._units.temperature_name},
            source._contents.of_static(selection, imaginary),
        )

    def observables(self, temperatures: Temperatures, imaginary: bool = False) -> Table:
        """<O> = Tr[exp(-H/T) O] / Z for each of `spectrum.observables`, in the columns T, observable, value and error.

        >>> print(ftkw.compute(dimer).observables(0)["value"].round(6))
        [-0.25]
        """
        if not self._channels.observables:
            raise InputError('--observables: this job has none. Add spectrum.observables = { name = "Sz[0] Sz[1]" }.')
        values = listed(temperatures)
        self._check_temperatures(values, "expectation")
        estimates = self._checking_noise(
            values, self._average(values, "expectation", np.imag if imaginary else np.real)
        )
        means, errors = _values_and_errors(estimates)
        axes: dict[str, Sequence | np.ndarray] = {"T": values, "observable": self._channels.observables}
        table = long_table(axes, {"value": means, "error": errors}, {"T": self._units.temperature_name})
        return self._contents.observables(table, imaginary)
