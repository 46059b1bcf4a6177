"""One or more result files of one model, reweighted to any temperature."""

from __future__ import annotations

import contextlib
import functools
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.analysis.averages import Temperatures, ThermalAverages, Warn, listed
from ftkw.analysis.doubts import (
    SMEARING_WARNED,
    at_temperatures,
    refusal,
    smearing_warning,
    sufficient_epsilon,
    temperature_warnings,
)
from ftkw.analysis.spectra.mirror import chi_from_spectra
from ftkw.analysis.spectra.resolution import LineShape
from ftkw.analysis.spectra.selection import Query, Reduce, Selection
from ftkw.analysis.split_level import spectrum_warning
from ftkw.analysis.stored_thermodynamics import StoredThermodynamics
from ftkw.analysis.tables.amounts import check_per, per_amount
from ftkw.analysis.tables.contents import Contents
from ftkw.analysis.tables.derived import Names, derived_names, with_derived
from ftkw.analysis.tables.table import Spectra, Table
from ftkw.analysis.thermodynamics import thermo_table, too_cold
from ftkw.errors import InputError
from ftkw.input.probes.orbitals import has_form_factor_in_probes
from ftkw.model.units import Units
from ftkw.statistics.accuracy import error_of_cut
from ftkw.statistics.averaging import shell_distribution, thermal_averages
from ftkw.statistics.diagnostics import Diagnostics
from ftkw.statistics.ensemble import Ensemble, distinct_samples
from ftkw.statistics.exact_states import SINGLE_ACCURACY
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.noise import relative_norm
from ftkw.statistics.reweighting import NotCovered, Reweighting, reweight
from ftkw.statistics.smearing import peak_loss
from ftkw.storage.description import describe
from ftkw.storage.header import Header, difference
from ftkw.storage.reading import ResultFile
from ftkw.storage.samples import StoredSamples, complete_samples
from ftkw.symmetry.probes import Channel

if TYPE_CHECKING:
    from ftkw.input.job import Job

HOW_IT_WAS_RUN = ("sampling", "discretization", "solver")  # files that differ only in these can be pooled
_LISTED_ERRORS = 24  # temperatures; of more, a table states only the worst error
_REMEMBERED = 16  # temperatures; one table asks for the weights at each several times


def _may_be_outdated(file: ResultFile) -> bool:
    """Tell whether the file's input may have meant other operators to the version that wrote it."""
    resolved = file.header.input
    has_open_edges = resolved["lattice"]["kind"] == "custom" and not all(resolved["lattice"]["periodic"])
    return file.format_version == 1 or has_open_edges or has_form_factor_in_probes(resolved)


def _job_of(header: Header) -> Job:
    from ftkw.input.job import Job  # seldom needed, and slow to load

    return Job.parse(header.text, header.overrides)


def _reweight(ensembles: Sequence[Ensemble], units: Units, temperature: float) -> Reweighting:
    try:
        return reweight(ensembles, units.beta(temperature))
    except NotCovered as reason:
        raise refusal(temperature, reason) from None


class Result(ThermalAverages, contextlib.AbstractContextManager):
    """The shells of one model, which give thermal averages at any temperature that they cover.

    `ftkw.load` and `ftkw.compute` make one. Errors are the jackknife's over the samples, of which each counts once,
    however many files hold its seed and number. The end of a `with` block closes the files.

    >>> print(repr(ftkw.compute(dimer)).splitlines()[1])
    model     chain, 2 sites, open: J = 1
    """

    def __init__(self, paths: Sequence[Path], warn: Warn) -> None:
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(ResultFile(path)) for path in paths]
            self.header = header = files[0].header
            self._channels, self._units, self._warn = header.channels, header.units, warn
            self._contents = Contents(header.input, header.sites)
            for file in files:
                if change := difference(file.header.input, header.input, HOW_IT_WAS_RUN):
                    raise InputError(
                        f"{file.path} cannot be combined with {paths[0]}: {change}. Reweight them separately, or give "
                        "--by KEY for the files of a sweep."
                    )
                self._check_file(file)
            self._samples = StoredSamples(files)
            if not self._samples.ensembles:
                remedy = "Join the parts with `ftkw merge`" if header.part else "Repeat its `ftkw run` to finish it"
                raise InputError(f"{paths[0]} has no complete sample yet. {remedy}.")
            self._stack = stack.pop_all()
        at_temperature = functools.partial(_reweight, self._samples.ensembles, self._units)
        self._reweighted = functools.lru_cache(_REMEMBERED, typed=True)(at_temperature)
        weakref.finalize(self, self._stack.close)

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __repr__(self) -> str:
        samples, files = distinct_samples(self._samples.ensembles), {file.path for file, _ in self._samples.places}
        pooled = f" from {len(files)} files; the first is described" if len(files) > 1 else ""
        return "\n".join([f"<ftkw.Result: {sum(samples.values())} complete sample(s){pooled}>", *describe(self.header)])

    @property
    def input(self) -> dict:
        """The input of the first file with every default filled in, as a dictionary that `run` takes."""
        return self.header.resolved

    def _check_file(self, file: ResultFile) -> None:
        """Warn if a file is outdated or unfinished."""
        header, complete = file.header, complete_samples(file)
        if file.is_being_replaced:
            self._warn(f"{file.path} still holds its old job; the job that was forced onto it is unfinished")
        if _may_be_outdated(file) and (change := difference(header.input, _job_of(header).resolved(), HOW_IT_WAS_RUN)):
            self._warn(
                f"{file.path} was computed with a bond, a Raman term, a form factor or a momentum that its input does "
                f"not mean ({change}). Run the job again with --force."
            )
        if not complete.all():
            counts = ", ".join(
                f"{row.sum()} at T = {t:g}" for row, t in zip(complete, header.temperatures, strict=True)
            )
            self._warn(
                f"{file.path} is unfinished; of its {len(header.samples)} samples, using the complete ones: {counts}"
            )

    def _operators(self) -> tuple[PauliSum, Sequence[Channel]]:
        job = _job_of(self.header)
        return job.magnet.hamiltonian, job.spectrum.channels

    def _select(self, query: Query) -> tuple[ThermalAverages, Selection]:
        header = self.header
        if self._channels.zone:
            return self, self._from_zone(query)
        if query.options not in ([], ["--q"]):
            raise InputError(
                f"{query.options[0]} needs the whole zone, and {self._samples.places[0][0].path} holds only what its "
                'input lists. Run with spectrum.q = "zone", or give the input to `ftkw exact`.'
            )
        coordinates = np.reshape(header.coordinates, (len(header.channels.momenta), len(header.reciprocal)))
        selection = Selection.of_channels(self._channels, query.component, coordinates)
        return self, selection.picked(query.q, header.allowed) if query.options else selection

    @functools.cached_property
    def _from_zone(self) -> Callable[[Query], Selection]:
        from ftkw.input.probes.zone_selection import ZoneSelector  # slow to load

        return ZoneSelector(_job_of(self.header), self._channels)

    def _average(self, temperatures: list[float], row: str, reduce: Reduce) -> Iterator[Estimate]:
        samples, covariances = self._samples, None
        if row == "expectation":  # Shells of format 1 have NaN, and stay uncorrected.
            covariances = samples.values("covariance", lambda rows: reduce(np.nan_to_num(rows)))
        reweightings = map(self._reweighted, temperatures)
        return thermal_averages(samples.ensembles, reweightings, samples.values(row, reduce), covariances)

    def _lines(
        self, temperatures: list[float], row: str, sums: np.ndarray, imaginary: bool, shape: LineShape
    ) -> Iterator[Estimate]:
        """With the size of what the solver has left out. chi'' has the relative error of S, which alone has tails."""
        (first, then), is_chi = self._combination(sums, imaginary), row == "chi"
        reweightings = [self._reweighted(t) for t in temperatures]
        spectra = self._average(temperatures, "spectra", first)
        greens, all_tails = self._average(temperatures, row, first), self._samples.tails(reweightings, first)
        needs_spectra = is_chi and any(reweighting.followed for reweighting in reweightings)
        for reweighting, green, tails in zip(reweightings, greens, all_tails, strict=True):
            lines, rows = shape.lines(green, is_chi).map(then), then(green.value)
            rows_of_s = then(next(spectra).value) if needs_spectra else rows
            truncation = shape.truncation(rows, is_chi, reweighting.solver_error(lines))
            if tails is not None:
                errors = error_of_cut(reweighting, rows_of_s, tails.map(then))
                time = min(followed.shortest for followed in reweighting.followed)
                truncation = np.hypot(truncation, shape.ripple_after(rows, is_chi, errors, time))
            if reweighting.state_weights:
                rounding = shape.truncation(rows, is_chi, SINGLE_ACCURACY if self.header.settings.is_single else 0.0)
                truncation = np.hypot(np.hypot(truncation, rounding), reweighting.missing * lines.value)
            yield replace(lines, truncation=truncation)

    def _check_temperatures(self, temperatures: list[float], row: str) -> None:
        diagnostics = [self._reweighted(t).diagnostics for t in temperatures]
        for k, temperature in enumerate(temperatures):
            if self._is_vouched_for(temperature):
                diagnostics[k] = replace(diagnostics[k], overlap=0.0, missing=0.0)
        if row == "expectation":
            moved = [t for t, each in zip(temperatures, diagnostics, strict=True) if each.tilt]
            if not (old := self._samples.files_without("covariance")):  # The first order of the tilt is corrected.
                diagnostics = [replace(each, tilt=each.curvature) for each in diagnostics]
            elif moved:
                self._warn(
                    f"{old[0]} has shells of format 1, in which observables cannot follow the weight within a shell. "
                    f"{at_temperatures(moved)} one that is small, like the moment in a weak field, can be off by as "
                    "much as 1/T is changed. Run the job again into a new file."
                )
        for warning in temperature_warnings(temperatures, diagnostics):
            self._warn(warning)
        if 0 in temperatures and (
            split := spectrum_warning(
                self._samples.gap(), self._channels.eta, self._units, not self.header.settings.exact_states
            )
        ):
            self._warn(split)

    def _is_vouched_for(self, temperature: float) -> bool:
        """Tell whether a run has judged this temperature, with the exact states or the range that it chose for it."""
        headers = (file.header for file, _ in self._samples.places)
        in_unit = self._units.thermal_energy(temperature) / self._units.thermal_energy(1.0)
        return any(
            header.aim
            and (header.aim.span or header.settings.exact_states)
            and header.aim.holds_at(float(f"{in_unit:.12g}"))
            for header in headers
        )

    def _stated_errors(self, spectra: Spectra) -> dict[str, str]:
        if not self.header.aim:
            return {}
        worst = [relative_norm(error, value) for error, value in zip(spectra.error, spectra.S, strict=True)]
        each = [f"{error:.2%} at T = {t:.4g}" for error, t in zip(worst, spectra.temperatures, strict=True)]
        if len(each) > _LISTED_ERRORS:
            return {"error": f"at most {each[int(np.argmax(worst))]}"}
        return {"error": " and ".join(each)}

    def _checking_noise(self, temperatures: list[float], averages: Iterable[Estimate]) -> Iterator[Estimate]:
        diagnostics = []
        for temperature, average in zip(temperatures, averages, strict=True):
            diagnostics.append(self._reweighted(temperature).noise_diagnostics(average))
            yield average
        for warning in temperature_warnings(temperatures, diagnostics):
            self._warn(warning)

    def _checking_lines(
        self, temperatures: list[float], spectra: Iterable[Estimate], omega: np.ndarray, eta: float
    ) -> Iterator[Estimate]:
        smeared = {}
        for temperature, estimate in zip(temperatures, self._checking_noise(temperatures, spectra), strict=True):
            reweighting = self._reweighted(temperature)
            if (loss := peak_loss(estimate, omega, reweighting.smearing_width, eta)) > SMEARING_WARNED:
                smeared[temperature] = loss, sufficient_epsilon(loss, reweighting, eta)
            yield estimate
        if smeared:
            self._warn(smearing_warning(smeared))

    def _chi(
        self, temperatures: list[float], sums: np.ndarray, imaginary: bool, shape: LineShape
    ) -> Iterator[Estimate]:
        if self._channels.zone or not (old := self._samples.files_without("chi")):
            return super()._chi(temperatures, sums, imaginary, shape)
        omega = shape.omega
        kept = omega >= 0
        if (matrices := chi_from_spectra(*self._operators(), sums, omega)) is not None:
            n, mirror = len(sums), np.searchsorted(omega, -omega[kept])
            both = self._lines(temperatures, "spectra", np.pi * matrices.reshape(2 * n, -1), imaginary, shape)
            return (estimate.map(lambda s: s[..., :n, kept] - s[..., n:, mirror]) for estimate in both)
        self._warn(
            f"{old[0]} has shells of format 1, which do not hold the reversed spectrum at -omega that chi'' needs. "
            "This is pi (1 - exp(-omega/T)) S instead, in which the tails of lines near omega = 0 pass for absorption. "
            "Run the job again into a new file."
        )
        spectra = (e.map(lambda s: s[..., kept]) for e in self._lines(temperatures, "spectra", sums, imaginary, shape))
        factors = (-np.pi * np.expm1(-min(self._units.beta(t), 1e200) * omega[kept]) for t in temperatures)
        return (estimate.map(functools.partial(np.multiply, f)) for estimate, f in zip(spectra, factors, strict=True))

    def distribution(self, temperatures: Temperatures) -> Table:
        """Return the probability of each shell at each temperature, in the columns T, energy, probability and error.

        The shells are those of the base temperature that carries most weight.

        >>> print(ftkw.compute(dimer).distribution(1)["probability"].sum().round(6))
        1.0
        """
        values = listed(temperatures)
        self._check_temperatures(values, "probability")
        energies, estimates = zip(*(shell_distribution(self._reweighted(t)) for t in values), strict=True)
        as_one_row = (estimate.map(lambda p: p[..., None, :]) for estimate in estimates)
        parts = [
            [np.full(len(energy), temperature), energy, estimate.value[0], estimate.error[0]]
            for temperature, energy, estimate in zip(
                values, energies, self._checking_noise(values, as_one_row), strict=True
            )
        ]
        units = {"T": self._units.temperature_name, "energy": self._units.energy} if self._units.energy else {}
        table = Table(dict(zip(("T", "energy", "probability", "error"), np.hstack(parts), strict=True)), units)
        return self._contents.distribution(table)

    def thermodynamics(
        self, temperatures: Temperatures, *, per: str | None = None, with_columns: Names = None
    ) -> Table:
        """Return the table of `ftkw.thermo` without its magnetic columns, from Z = Tr exp(-H/T).

        Z comes from the exact states and each sample's Lanczos quadrature, which covers every energy whatever the
        shells do.

        >>> print(ftkw.compute(dimer).thermodynamics(0.02)["energy"].round(6))
        [-0.75]
        """
        values = listed(temperatures)
        check_per(per, self._units, magnetic=False)
        names = derived_names(
            with_columns, False, "A result file gives only C_over_T. Use `ftkw thermo` with --direction"
        )
        thermals, diagnostics = zip(*(self._thermal(t) for t in values), strict=True)
        for warning in temperature_warnings(values, diagnostics):
            self._warn(warning)
        table = self._contents.thermodynamics(thermo_table(values, self._units, thermals))
        return with_derived(per_amount(table, per), names)

    def _thermal(self, temperature: float) -> tuple[Estimate, Diagnostics]:
        try:
            return self._thermodynamics.at(self._units.beta(temperature))
        except NotCovered:
            reason, size = "this file's Lanczos runs do not reach that temperature", self.header.multiplets.log2_states
            raise too_cold(temperature, reason, self.header.temperatures, size) from None

    @functools.cached_property
    def _thermodynamics(self) -> StoredThermodynamics:
        return StoredThermodynamics(self._samples.ensembles)
