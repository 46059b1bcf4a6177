"""What a table says about itself: its quantity, component, model and units."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from ftkw.algebra.multiplets import Multiplets
from ftkw.analysis.spectra.resolution import LineShape
from ftkw.analysis.spectra.selection import Selection
from ftkw.analysis.tables.table import Spectra, Table
from ftkw.model.bonds import NEIGHBOUR_ORDER
from ftkw.model.cluster import cell_count
from ftkw.model.components import NEUTRON, uses_g
from ftkw.model.field import applied_field
from ftkw.model.units import Units

_OUTSIDE_H = ("length", "g", "g_axes", "field_axes")  # or part of it only along with another key
_FIELD = ("field", "field_strength")


def numbers(value: Any) -> str:
    return f"[{', '.join(map(numbers, value))}]" if isinstance(value, list) else f"{value:.6g}"


def couplings(resolved: dict[str, Any]) -> list[str]:
    """Return a text like "J = 1" for each named coupling of a resolved input."""
    given = ({"J": 0, "K": 0} if resolved["lattice"]["kind"] == "honeycomb" else {}) | resolved["model"]
    return [f"{name} = {numbers(given[name])}" for name in NEIGHBOUR_ORDER if name in given]


def given_terms(resolved: dict[str, Any]) -> list[str]:
    """Return a text for each part of the model that is no named coupling and no field."""
    model = resolved["model"]
    texts = [f"spin = {Fraction(model['spin'])}"] if "spin" in model else []
    if rows := model.get("anisotropy"):
        is_axial = not any(rows[0] + rows[1])
        texts.append(f"anisotropy = {numbers(rows[2][2] if is_axial else rows)}")
    return texts + [f"{len(model[key])} given {key}" for key in ("sites", "bonds", "terms") if model.get(key)]


def multiplets_of(resolved: dict[str, Any], sites: int) -> Multiplets:
    """Return the spins of a resolved input with so many sites."""
    model, cells = resolved["model"], cell_count(resolved["lattice"]["supercell"])
    by_site = {table["site"]: table["spin"] for table in model.get("sites", ()) if "spin" in table}
    return Multiplets(tuple(round(2 * by_site.get(k, model.get("spin", 0.5))) for k in range(sites // cells)) * cells)


def _fingerprint(value: Any) -> str:
    """Return eight characters that tell two parts of inputs apart, whatever their rounding."""
    rounded = json.loads(json.dumps(value), parse_float=lambda x: f"{float(x) + 0.0:.10g}", parse_int=str)
    return hashlib.sha256(json.dumps(rounded, sort_keys=True).encode()).hexdigest()[:8]


@dataclass(frozen=True)
class Contents:
    """This fills in the `about` of the tables of one job."""

    resolved: dict[str, Any]  # the resolved input
    sites: int

    @property
    def _units(self) -> Units:
        return Units(**self.resolved["units"])

    @property
    def _g(self) -> list[Any]:
        """Every g tensor that the input gives, with its axes."""
        model = self.resolved["model"]
        of_sites = [[table["site"], table["g"], model["g_axes"]] for table in model.get("sites", ()) if "g" in table]
        return ([model["g"], model["g_axes"]] if "g" in model else []) + of_sites

    def model(self) -> dict[str, str]:
        """Describe the cluster and H. The "model id" is equal for two inputs with the same H."""
        lattice, model, units = self.resolved["lattice"], self.resolved["model"], self._units
        name = lattice["kind"] if all(lattice["periodic"]) else f"open {lattice['kind']}"
        field, strength = applied_field(model.get("field"), model.get("field_strength")), "0"
        identity: list[Any] = [
            {key: value for key, value in section.items() if value and key not in (*_OUTSIDE_H, *_FIELD)}
            for section in (lattice, model)
        ]
        if any(field):
            axes = "in crystal axes" if model["field_axes"] == "crystal" else ""
            strength = " ".join(filter(None, [numbers(field), units.field or units.energy, axes]))
            identity += [field, axes, units.field and self._g]
        terms = " ".join(term.replace(" = ", "=") for term in couplings(self.resolved) + given_terms(self.resolved))
        return {
            "sites": str(self.sites),
            "model": f"{name} {terms or 'free spins'}".replace(",", ""),
            "field": strength.replace(",", ""),
            "energy unit": units.energy or "that of the couplings",
            "model id": _fingerprint(identity),
        }

    def _probes(self, selection: Selection, imaginary: bool, static: bool) -> dict[str, str]:
        """Describe the component, and give the unit of each kind of row."""
        spectrum, energy = self.resolved["spectrum"], self._units.energy or "energy"
        per_energy = "" if static else f"/{energy}"
        summed = selection.components
        about = {"component": " + ".join(summed)} if summed else {}
        about["part"] = "imaginary" if imaginary else "real"
        if any(map(uses_g, summed)):
            about |= {"unit": f"mu_B^2{per_energy} per site", "neutron id": self._moment_id(summed == [NEUTRON])}
        elif summed:
            about["unit"] = f"1{per_energy} per site"
        for kind, unit in (
            ("responses", f"[A][B]{per_energy}"),
            ("raman", f"{energy}^2 length^4" if static else f"{energy} length^4"),
            ("currents", f"{energy}^{4 if static else 3} length^2/hbar^2 per site"),
        ):
            for probe in spectrum.get(kind, ()):
                if probe["name"] in selection.responses:
                    about |= {f"unit of {probe['name']}": unit, f"id of {probe['name']}": _fingerprint(probe)}
        return about | selection.about

    def _moment_id(self, with_form_factor: bool) -> str:
        """Return a fingerprint of all that defines the magnetic moment as a probe."""
        spectrum, keys = self.resolved["spectrum"], ("g", "ion", "orbital") if with_form_factor else ("g",)
        factor = (spectrum.get("form_factor") or spectrum.get("ion")) if with_form_factor else None
        sites = [[t["site"], key, t[key]] for t in self.resolved["model"].get("sites", []) for key in keys if key in t]
        if with_form_factor and "orbital" in spectrum:
            factor = [factor, spectrum["orbital"]]
        has_length = factor or any(key == "ion" for _, key, _ in sites)
        return _fingerprint([self._g, factor, self.resolved["lattice"].get("length") if has_length else None, *sites])

    def of_spectra(self, selection: Selection, shape: LineShape, imaginary: bool) -> dict[str, str]:
        """Return the `about` of S, which is also that of chi''."""
        return self._probes(selection, imaginary, static=False) | shape.about | self.model()

    @property
    def currents(self) -> list[str]:
        return [current["name"] for current in self.resolved["spectrum"].get("currents", ())]

    def conductivity(self, kappa: Spectra, shape: LineShape) -> Spectra:
        """Return the thermal conductivity with its `about`."""
        chosen = (current for current in self.resolved["spectrum"]["currents"] if current["name"] in kappa.q)
        about = {"unit": f"k_B {self._units.energy or 'energy'} length^2/hbar per site"}
        about |= {f"id of {current['name']}": _fingerprint(current) for current in chosen}
        return replace(kappa, about=about | shape.about | self.model())

    def of_static(self, selection: Selection, imaginary: bool) -> dict[str, str]:
        return {"quantity": "static S(Q)"} | self._probes(selection, imaginary, static=True) | self.model()

    def observables(self, table: Table, imaginary: bool) -> Table:
        about = {"quantity": "expectation values", "part": "imaginary" if imaginary else "real"}
        return replace(table, about=about | {"unit": "that of each operator"} | self.model())

    def distribution(self, table: Table) -> Table:
        return replace(table, about={"quantity": "probability of each shell"} | self.model())

    def thermodynamics(self, table: Table, **more: str) -> Table:
        about = {"quantity": "thermodynamics of the whole cluster", "unit of heat_capacity and entropy": "k_B"}
        if self._units.sites_per_formula:
            about["sites per formula"] = str(self._units.sites_per_formula)
        return replace(table, about=about | more | self.model())


def shared(abouts: Sequence[dict[str, str]]) -> dict[str, str]:
    """Return what several tables say together: each of up to three values of a key, or "various"."""
    keys = dict.fromkeys(key for about in abouts for key in about)
    values = {key: list(dict.fromkeys(about.get(key, "unknown") for about in abouts)) for key in keys}
    return {key: " or ".join(distinct) if len(distinct) <= 3 else "various" for key, distinct in values.items()}


def summary(about: dict[str, str]) -> str:
    """Return the model and the probe in one line, for a figure."""
    forms = {
        "component": "component {}",
        "part": "{} part",
        "momenta": "{}",
        "eta": "η = {}",
        "resolution": "Gaussian of FWHM {}",
        "sites": "{} sites",
        "model": "{}",
        "swept": "{}",
        "field": "field {}",
        "direction": "M along {}",
        "per": "per {}",
    }
    stated = {key: value for key, value in about.items() if (key, value) != ("part", "real") and value != "various"}
    return ", ".join(form.format(stated[key]) for key, form in forms.items() if key in stated)
