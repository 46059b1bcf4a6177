"""A whole input, checked across its sections."""

from __future__ import annotations

import dataclasses
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ftkw.errors import InputError
from ftkw.input import limits
from ftkw.input.magnet import Magnet, build_magnet
from ftkw.input.messages import refuse
from ftkw.input.parameters import with_numbers
from ftkw.input.probes.orbitals import resolve_orbitals
from ftkw.input.resolved import aim_of, settings_of
from ftkw.input.schema import Input, validate
from ftkw.input.sites import resolve_sites
from ftkw.input.spectrum import Spectrum, build_spectrum
from ftkw.input.text import parse, read_text
from ftkw.input.warnings.geometry import geometry_warnings, renumbered_couplings
from ftkw.input.warnings.repeats import repeat_warnings
from ftkw.input.warnings.unused import unused_keys
from ftkw.method.settings import Aim, Settings
from ftkw.model.bonds import NEIGHBOUR_ORDER
from ftkw.model.isometries import site_permutations
from ftkw.model.lattice import DISTANCE_TOLERANCE
from ftkw.model.momenta import Momentum
from ftkw.symmetry.correlations import Correlations
from ftkw.symmetry.spins import SpinSymmetry

# float32 moves each energy by about 1e-7 of the bound on H, and leaves an error of that order in each state.
_SINGLE_TOLERANCE = 1e-5
_SINGLE_ROUNDING = 2e-7
_UNSTATED_TOLERANCE = 1e-4  # of distances, in result files that state none
# What `sampling.error` chooses where the input leaves it out.
CHOSEN_KEYS = (
    *("sampling.samples", "sampling.sectors", "discretization.epsilon", "discretization.filter"),
    *("solver.estimator", "solver.precision", "solver.tolerance", "solver.sketch"),
    *("solver.exact_states", "sampling.base_temperatures"),
)


@dataclass(frozen=True)
class Job:
    text: str
    overrides: tuple[str, ...]
    given: Input
    magnet: Magnet
    tailors: bool = True  # whether a large H gets a kernel of its own; a sweep may spare a job the compiler
    unused_parameters: tuple[str, ...] = ()

    @staticmethod
    def read(path: Path, overrides: Sequence[str] = ()) -> Job:
        return Job.parse(read_text(path), overrides)

    @staticmethod
    def parse(text: str, overrides: Sequence[str] = ()) -> Job:
        document, unused = with_numbers(parse(text, overrides))
        given = validate(document)
        return Job(text, tuple(overrides), given, build_magnet(given), unused_parameters=unused)

    @cached_property
    def spectrum(self) -> Spectrum:
        if self.given.spectrum is None:
            raise InputError("[spectrum] is missing. Add it with q, omega and eta; `ftkw example` prints one.")
        return build_spectrum(self.given.spectrum, self.magnet, self.given.lattice.length)

    @cached_property
    def spin_symmetry(self) -> SpinSymmetry:
        cluster = self.magnet.cluster
        spins = [cluster.spin(site, axis) for site in range(cluster.sites) for axis in "xyz"]
        return SpinSymmetry(self.magnet.hamiltonian, spins, cluster.translations(), lambda: site_permutations(cluster))

    @property
    def correlations(self) -> Correlations:
        """The independent ones between all spins, which a zone stores."""
        return self.spin_symmetry.correlations

    def warnings(self, use: str) -> list[str]:
        """What is doubtful in the input, for one use: "run", "spectra" (exact ones) or "thermo"."""
        if use not in ("run", "spectra", "thermo"):
            raise ValueError(f"unknown use {use!r}")
        if self.given.spectrum is None:
            use = "thermo"  # nothing else can use this input
        of_spectrum = [] if use == "thermo" else self.spectrum.warnings
        unused = [
            f"parameters.{name} has no effect, since nothing uses it. Use it, or remove it"
            for name in self.unused_parameters
        ]
        return self.bond_warnings + unused + unused_keys(self.given, use) + of_spectrum

    @property
    def bond_warnings(self) -> list[str]:
        """What is doubtful about the sites and their bonds."""
        magnet = self.magnet
        warnings = geometry_warnings(magnet, self.given.lattice.distance_tolerance is not None)
        return warnings + repeat_warnings(magnet.cluster, magnet.bonds, magnet.products)

    @property
    def temperatures(self) -> list[float]:
        """The base temperatures."""
        return list(self.settings.temperatures)

    def _check_temperatures(self) -> None:
        sampling = self.given.sampling
        if (given := sampling.temperatures) is None:
            raise InputError("sampling.temperatures is missing. Give the base temperatures, like temperatures = [0.5].")
        key, bases = "sampling.base_temperatures", sampling.base_temperatures
        if isinstance(given, list):
            if bases:
                refuse(
                    key, bases, "only a range in sampling.temperatures has them, and a list gives its own. Remove it"
                )
            key, bases = "sampling.temperatures", given
        elif given.min > given.max:
            refuse("sampling.temperatures.min", given.min, f"it is above max = {given.max:g}. Swap the two")
        elif not sampling.error:
            refuse("sampling.temperatures", vars(given), "a range needs an aim. Add sampling.error, like error = 0.03")
        elif sampling.error_at is not None:
            refuse("sampling.error_at", sampling.error_at, "with a range, the aim holds throughout it. Remove this")
        elif bases and not given.min and 0 not in bases:
            refuse(key, bases, "a range from 0 needs 0 among them. Add it, or remove this key")
        if bases and len(set(bases)) < len(bases):
            refuse(key, bases, "one is given twice; remove it")

    @cached_property
    def settings(self) -> Settings:
        return settings_of(self._resolved_run())

    @cached_property
    def aim(self) -> Aim | None:
        return aim_of(self._resolved_run())

    @property
    def left_out(self) -> list[str]:
        """Those of CHOSEN_KEYS that the input leaves open. A number of shells fixes their width."""
        given = {f"{name}.{key}" for name, table in self.given if table for key in table.model_fields_set}
        given |= {"discretization.epsilon"} if "discretization.shells" in given else set()
        given |= {"discretization.filter"} if self.filter == "contour" else set()
        return [key for key in CHOSEN_KEYS if key not in given]

    def with_choices(self, choices: Mapping[str, Any]) -> Job:
        """The same job with these values, by section.key, for keys that it leaves out."""
        return self.with_values({key: choices[key] for key in self.left_out if choices.get(key) is not None})

    def with_values(self, values: Mapping[str, Any]) -> Job:
        """Return the same job with these values, by section.key, for keys of its method."""
        given = self.given
        for name, value in values.items():
            section, key = name.split(".")
            given = given.model_copy(update={section: getattr(given, section).model_copy(update={key: value})})
        return self._with_input(given)

    @property
    def field_strength(self) -> float:
        """The size of the field, with the sign of `model.field_strength`."""
        given = self.given.model.field_strength
        return math.hypot(*self.magnet.field) if given is None else given

    def in_field(self, field: np.ndarray) -> Job:
        """Return the same job with its magnet in another field, in the spin axes. The input stays as it was typed."""
        return dataclasses.replace(self, magnet=self.magnet.in_field(field))

    def without_choices(self) -> Job:
        """The same job with all of CHOSEN_KEYS left out."""
        tables = {}
        for name in ("sampling", "discretization", "solver"):
            table = getattr(self.given, name)
            kept = {key: getattr(table, key) for key in table.model_fields_set if f"{name}.{key}" not in CHOSEN_KEYS}
            tables[name] = type(table).model_construct(**kept)
        return self._with_input(self.given.model_copy(update=tables))

    def _with_input(self, given: Input) -> Job:
        job = dataclasses.replace(self, given=given)
        for name in ("spectrum", "spin_symmetry") & vars(self).keys():
            vars(job)[name] = vars(self)[name]  # slow to build, and no choice changes it
        return job

    @property
    def single(self) -> bool:
        return self.given.solver.precision == "single"

    @property
    def estimator(self) -> str:
        """A sketch belongs to the one-sided one."""
        solver = self.given.solver
        return "one-sided" if solver.sketch and "estimator" not in solver.model_fields_set else solver.estimator

    @property
    def may_sketch(self) -> bool:
        """Whether the keys that are given leave `sampling.error` free to choose a sketch."""
        one_sided = "solver.estimator" in self.left_out or self.estimator == "one-sided"
        is_free = "solver.sketch" in self.left_out and self.given.solver.krylov == "lanczos"
        return one_sided and is_free and self.filter != "contour"

    @property
    def filter(self) -> str:
        table = self.given.discretization
        return table.filter or ("contour" if table.points or self.given.solver.krylov == "bicg" else "smooth")

    def checked_for_run(self) -> Job:
        """The same job, if it has what only a run with shells needs."""
        table, solver, spectrum = self.given.discretization, self.given.solver, self.spectrum
        if table.points and self.filter != "contour":
            refuse(
                "discretization.points",
                table.points,
                'the smooth filter has none. Remove it, or set filter = "contour"',
            )
        if solver.krylov == "bicg":
            for key, value, needed in (
                ("discretization.filter", self.filter, "contour"),
                ("solver.estimator", solver.estimator, "two-sided"),
                ("solver.precision", solver.precision, "double"),
                ("sampling.sectors", self.given.sampling.sectors or False, False),
                ("solver.exact_states", solver.exact_states or 0, 0),
            ):
                if value != needed:
                    refuse(key, value, f'krylov = "bicg" is the published procedure, which needs {json.dumps(needed)}')
        elif solver.history:
            refuse("solver.history", True, 'only krylov = "bicg" has residuals to store. Set that, or remove this')
        if 0 in self.temperatures and solver.krylov == "bicg":
            refuse("sampling.temperatures", self.temperatures, 'T = 0 needs solver.krylov = "lanczos". Set that')
        if self.single:
            if solver.tolerance < _SINGLE_TOLERANCE:
                remedy = f'precision = "single" reaches {_SINGLE_TOLERANCE:g} at best. Raise it, or use "double"'
                refuse("solver.tolerance", solver.tolerance, remedy)
            self.check_resolution(min(spectrum.eta, table.epsilon or spectrum.eta), "eta and epsilon")
            self.check_resolution(
                self.magnet.units.thermal_energy(min(filter(None, self.temperatures), default=math.inf)), "T"
            )
        if solver.sketch:
            for key, value, needed in (
                ("solver.krylov", solver.krylov, "lanczos"),
                ("solver.estimator", self.estimator, "one-sided"),
                ("discretization.filter", self.filter, self.filter.replace("contour", "smooth")),
            ):
                if value != needed:
                    refuse(key, value, f'solver.sketch needs "{needed}". Set that, or remove the sketch')
        elif self.filter == "unsmeared" and not (self.given.sampling.error and self.may_sketch):
            refuse(
                "discretization.filter", "unsmeared", 'it needs a sketch. Add solver.sketch = 1048576, or use "smooth"'
            )
        if spectrum.zone and (count := self.correlations.count) > limits.CORRELATIONS:
            reason = (
                f"this cluster has so little symmetry that it holds {count} independent spectra, over the limit of "
            )
            refuse("spectrum.q", "zone", f"{reason}{limits.CORRELATIONS}. List the momenta that you need")
        self._check_error()
        # The spectrum is at least two standard deviations wide, which is known without any vector.
        if self.settings.is_warm and table.shells is None and table.e_b is None:
            self.check_shell_count(self.magnet.hamiltonian.deviation / (table.epsilon or spectrum.eta))
        return self

    def _check_error(self) -> None:
        error, at = self.given.sampling.error, self.given.sampling.error_at
        if error is None and at is not None:
            refuse("sampling.error_at", at, "it says where sampling.error is to be met. Add that, or remove this")
        if error is not None and not (self.spectrum.channels or self.spectrum.zone):
            refuse(
                "sampling.error", error, "it is that of a spectrum, and this job has none. Give samples in its place"
            )
        if at is not None and bool(at) != self.settings.is_warm:
            remedy = (
                "give a temperature above 0, since T = 0 has no noise"
                if self.settings.is_warm
                else "only T = 0 is run. Remove it"
            )
            refuse("sampling.error_at", at, remedy)

    def check_shell_count(self, count: float) -> None:
        if count > limits.SHELLS:
            epsilon = self.given.discretization.epsilon
            key, value = ("discretization.epsilon", epsilon) if epsilon else ("spectrum.eta", self.spectrum.eta)
            refuse(key, value, f"that makes at least {count:.0f} shells, over the limit of {limits.SHELLS}. Raise it")

    def check_resolution(self, energy: float, name: str) -> None:
        """Refuse single precision where its rounding of energies would show on the scale `energy`."""
        least = _SINGLE_ROUNDING * self.magnet.hamiltonian.bound / self.given.solver.tolerance / 10
        if self.single and energy < least:
            remedy = (
                f'at this tolerance it needs {name} above {least:.2g} in energy units, not {energy:.2g}. Use "double"'
            )
            refuse("solver.precision", "single", remedy)

    def resolved_magnet(self) -> dict[str, Any]:
        """The input with every default filled in, and one spelling for each lattice, model and unit."""
        document = self.given.model_dump(by_alias=True, exclude_none=True)
        cluster, units = self.magnet.cluster, self.magnet.units
        for section, keys in (
            ("lattice", ("sites", "size", "distance_tolerance")),
            ("model", ("phi", "J0", *NEIGHBOUR_ORDER)),
        ):
            for key in keys:
                document[section].pop(key, None)
        document["lattice"] |= {"supercell": cluster.supercell.tolist(), "periodic": cluster.periodic.tolist()}
        if self._tolerance_decides_bonds() or renumbered_couplings(self.magnet):
            document["lattice"]["distance_tolerance"] = cluster.lattice.distance_tolerance
        document["model"] |= self.magnet.couplings
        resolve_sites(document["model"])
        document["units"] = {key: value for key, value in vars(units).items() if value}
        return document

    def _tolerance_decides_bonds(self) -> bool:
        lattice = self.magnet.cluster.lattice
        if lattice.kind != "custom":
            return False
        tolerances = {_UNSTATED_TOLERANCE, DISTANCE_TOLERANCE} - {lattice.distance_tolerance}
        others = [dataclasses.replace(lattice, distance_tolerance=tolerance) for tolerance in tolerances]
        orders = {NEIGHBOUR_ORDER[name] for name in self.magnet.couplings}
        return any(other.neighbours(order) != lattice.neighbours(order) for other in others for order in orders)

    def _resolved_momenta(self) -> list[Any]:
        """Of two spellings of one momentum, like 0.333 and 1/3, the short one stays text, so that the labels differ."""
        named, momenta = self.magnet.cluster.lattice.momenta, self.spectrum.momenta
        full = [q.label if q.label in named else Momentum.at(list(q.coordinates)).label for q in momenta]
        counts = Counter(full)
        found: list[Any] = []
        for q, label in zip(momenta, full, strict=True):
            if q.label in named:
                found.append(q.label)
            else:
                found.append(q.label.split() if q.label != label and counts[label] > 1 else list(q.coordinates))
        return ["zone"] if self.spectrum.zone else found

    def resolved(self) -> dict[str, Any]:
        """Likewise for all that a run reads.

        `distance_tolerance`, `raman_terms` and `orbital` appear only where they decide an operator. A result file
        without them then counts as another job, and its shells are never mixed with those of this one.
        """
        document = self.resolved_magnet()
        document["spectrum"]["q"] = self._resolved_momenta()
        if not self.spectrum.terms_scatter:
            del document["spectrum"]["raman_terms"]
        if not document["spectrum"]["currents"]:
            del document["spectrum"]["currents"]
        document["spectrum"]["components"] = self.spectrum.components or document["spectrum"]["components"]
        if self.spectrum.zone:
            del document["spectrum"]["components"]
        resolve_orbitals(document)
        return document | self._resolved_method()

    def _resolved_run(self) -> dict[str, Any]:
        """Resolve the method of a job that is to be run, and so needs base temperatures."""
        self._check_temperatures()
        return self._resolved_method()

    def _resolved_method(self) -> dict[str, Any]:
        """Resolve the three sections that say how the job is computed."""
        sampling, discretization, solver = (
            table.model_dump(exclude_none=True)
            for table in (self.given.sampling, self.given.discretization, self.given.solver)
        )
        discretization["filter"] = self.filter
        solver["estimator"] = self.estimator
        if not (self.given.sampling.sectors or self.given.sampling.error):
            sampling.pop("sectors", None)
        if not (self.given.solver.sketch or self.given.sampling.error):
            solver.pop("sketch", None)
        if not (self.given.solver.exact_states or self.given.sampling.error):
            solver.pop("exact_states", None)
        return {"sampling": sampling, "discretization": discretization, "solver": solver}
