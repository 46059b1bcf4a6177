"""Warnings about keys that change nothing. A key that merely states its default is left alone."""

from __future__ import annotations

from collections.abc import Iterator

from ftkw.input.messages import about
from ftkw.input.schema import Input, Table
from ftkw.input.spectrum import is_zone
from ftkw.model.bonds import NEIGHBOUR_ORDER
from ftkw.model.components import NEUTRON, spelt, uses_g


def unused_keys(given: Input, use: str) -> list[str]:
    """One input may serve several commands, so a key that `run` reads counts as used under all of them."""
    unused = [*_of_the_field(given, use == "thermo"), *_of_the_lattice(given)]
    if use != "thermo":
        unused += _of_the_spectrum(given)
    # With sampling.error, a resolved input states these keys itself.
    if (
        use == "run"
        and not given.sampling.error
        and isinstance(given.sampling.temperatures, list)
        and not max(given.sampling.temperatures)
    ):
        reason = "T = 0 has no shells. Remove it, or add a temperature above 0 to sampling.temperatures"
        unused += [(f"discretization.{key}", reason) for key in given.discretization.spellings()]
        unused += [("solver.estimator", reason), ("solver.sketch", reason)]
    warnings = _of_the_spins(given)
    for name, reason in unused:
        section, key = name.split(".")
        table: Table = getattr(given, section)
        if key == "g":
            tables = enumerate(given.model.sites)
            warnings += [f"model.sites[{k}].g has no effect: {reason}" for k, site in tables if site.g is not None]
        if (value := getattr(table, key)) != type(table).model_fields[key].default:
            shown = "" if key == "g" else about(name, value)  # g has become a matrix, unlike what was typed
            warnings.append(f"{shown or name} has no effect: {reason}")
    return warnings


def _components(given: Input) -> list[str]:
    return list(map(spelt, given.spectrum.components)) if given.spectrum and given.spectrum.q else []


def _of_the_field(given: Input, thermo: bool) -> Iterator[tuple[str, str]]:
    model, spectrum = given.model, given.spectrum
    has_field = model.field is not None or thermo  # --direction probes a field, through g and in its axes
    components, zone = _components(given), spectrum and is_zone(spectrum.q)
    neutron = zone or any(map(uses_g, components))
    if not has_field:
        reason = "there is no field. Give model.field, or remove it; only `thermo --direction` reads it without one"
        if not (zone or any("[" in name for name in components)):  # a direction is in the field's axes
            yield "model.field_axes", reason
        yield "units.field", reason
    if not (neutron or (given.units.field and has_field)):
        tesla = 'set units.field = "T"' + ("" if given.units.energy else ' and units.energy = "meV"')
        needs = [] if given.units.field else [tesla]
        needs += ["give model.field"] if model.field is None else []
        yield (
            "model.g",
            'g acts only on a field in tesla and on the components "neutron" and "moment". Remove it, or '
            + ", and ".join(needs),
        )
    if model.g is None and all(site.g is None for site in model.sites):
        yield "model.g_axes", "model.g is not given, and is 2 in every direction. Give model.g, or remove it"


def _of_the_spins(given: Input) -> list[str]:
    model = given.model
    places = [("model.anisotropy", model.anisotropy, [model.spin, *(site.spin for site in model.sites)])]
    places += [
        (f"model.sites[{k}].anisotropy", t.anisotropy, [t.spin or model.spin]) for k, t in enumerate(model.sites)
    ]
    return [
        f"{key} only shifts all energies alike, since a spin 1/2 has (S^a)^2 = 1/4. Give model.spin, or remove it"
        for key, matrix, spins in places
        if matrix and any(map(any, matrix)) and set(spins) <= {None, 0.5}
    ]


def _of_the_lattice(given: Input) -> Iterator[tuple[str, str]]:
    spectrum, ions = given.spectrum, any(site.ion for site in given.model.sites)
    if spectrum is None or not (spectrum.form_factor or spectrum.ion or ions or is_zone(spectrum.q)):
        yield (
            "lattice.length",
            "only form factors, paths and powders read it, and spectrum.q stays in reciprocal-lattice units. Remove "
            'it, or give a form factor for the component "neutron"',
        )
    if all(getattr(given.model, name) is None for name in NEIGHBOUR_ORDER):
        yield "lattice.distance_tolerance", "it sorts the neighbours for J, J2 and J3, and none is given. Remove it"


def _of_the_spectrum(given: Input) -> Iterator[tuple[str, str]]:
    if given.spectrum is None:
        return
    if not given.spectrum.q:
        yield "spectrum.components", "there are no momenta. Give spectrum.q, or remove it"
    if is_zone(given.spectrum.q):
        yield "spectrum.components", "a zone holds all of them. Remove it, and choose with --component after the run"
    elif NEUTRON not in _components(given):
        yield "spectrum.ion", 'it acts on the component "neutron". Add that to spectrum.components, or remove it'
    if not (given.spectrum.raman and given.model.terms):
        yield "spectrum.raman_terms", "it needs both spectrum.raman and model.terms. Remove it"
