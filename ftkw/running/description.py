"""A job in a few lines, for logs and for `info`."""

from __future__ import annotations

from typing import Any

from ftkw.model.bonds import NEIGHBOUR_ORDER
from ftkw.results.header import Header


def _numbers(value: Any) -> str:
    return f"[{', '.join(map(_numbers, value))}]" if isinstance(value, list) else f"{value:.6g}"


def describe_model(settings: dict[str, Any], sites: int) -> str:
    lattice, model, units = settings["lattice"], settings["model"], settings["units"]
    couplings = ({"J": 0, "K": 0} if lattice["kind"] == "honeycomb" else {}) | model
    terms = [f"{name} = {_numbers(couplings[name])}" for name in NEIGHBOUR_ORDER if name in couplings]
    if "field" in model:
        terms.append(f"field = {_numbers(model['field'])} {units.get('field', '')}".strip())
    terms += [f"{len(model[key])} given {key}" for key in ("bonds", "terms") if model[key]]
    boundary = "" if all(lattice["periodic"]) else ", open"
    unit = f" (energies in {units['energy']})" if units else ""
    return f"{lattice['kind']}, {sites} sites{boundary}: {', '.join(terms) or 'free spins'}{unit}"


def describe(header: Header) -> list[str]:
    grid, solver, channels = header.grid, header.settings["solver"], header.channels
    momenta = ", ".join(channels.momenta) if len(channels.momenta) <= 6 else f"{len(channels.momenta)} momenta"
    probes = [f"{', '.join(channels.components)} at {momenta}"] * bool(momenta) + channels.responses + channels.observables
    shape = f"contour filter of {grid.points} points" if grid.filter == "contour" else "smooth filter"
    warm = f"{grid.shells} shells of half width {grid.epsilon:.6g} from {grid.e_b:.6g} to {grid.top:.6g}, {shape}"
    return [
        f"model     {describe_model(header.settings, header.sites)}",
        f"sampling  T = {_numbers(header.temperatures)} {header.units.temperature_name}".rstrip()
        + f", {len(header.samples)} sample(s), seed {str(sorted({seed for seed, _ in header.samples}))[1:-1]}"
        + (f", part {header.part}" if header.part else ""),
        f"spectrum  {'; '.join(probes)}; {len(channels.omega)} frequencies from {channels.omega[0]:g} to "
        f"{channels.omega[-1]:g}; eta = {channels.eta:g}",
        f"shells    {warm if max(header.temperatures) else 'the ground states'}",
        f"solver    {solver['estimator']}, {solver['krylov']}, {solver['precision']} precision, "
        f"tolerance {solver['tolerance']:g}",
    ]
