"""[model] and [units], checked against the lattice and built."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ftkw.algebra.pauli import PauliSum
from ftkw.errors import InputError
from ftkw.input import values
from ftkw.input.lattice import build_cluster
from ftkw.input.messages import refuse
from ftkw.input.schema import BondTable, Input, ModelTable, SiteTable, UnitsTable
from ftkw.input.sites import site_values, with_spins
from ftkw.model.bonds import NEIGHBOUR_ORDER, Bond, named_bonds, repeated, single_ion, spin_wave, with_dm
from ftkw.model.cluster import Cluster
from ftkw.model.expressions import Product, parse_sum
from ftkw.model.field import applied_field
from ftkw.model.lattice import CRYSTAL_AXES, Lattice, Link
from ftkw.model.terms import hermitian_part, is_nearly_hermitian
from ftkw.model.units import Units


@dataclass(frozen=True)
class Magnet:
    cluster: Cluster
    units: Units
    couplings: dict[str, float | list[float]]  # the named ones that are not zero, with phi turned into J and K
    bonds: list[Bond]
    field: np.ndarray  # in the spin axes, in the input's unit
    field_axes: np.ndarray  # rows: the axes in which the input gives the field
    g: np.ndarray  # [site, 3, 3], in the spin axes
    hamiltonian: PauliSum
    products: tuple[list[Product], ...] = ()  # of each entry of model.terms
    site_tables: tuple[SiteTable, ...] = ()  # [[model.sites]]
    parts: tuple[PauliSum, ...] = ()  # of H, but for the Zeeman term

    @cached_property
    def without_field(self) -> PauliSum:
        return PauliSum.total(self.cluster.bits, self.parts)

    @property
    def moment_tensors(self) -> np.ndarray:
        """The matrices [site, field, spin] that couple a field in the input's unit to the spins."""
        return self.units.bohr_magneton * self.g if self.units.field else np.broadcast_to(np.eye(3), self.g.shape)

    def in_field(self, field: np.ndarray) -> Magnet:
        """Return the same magnet in another field, which is given in the spin axes."""
        parts = (self.without_field,)
        return replace(self, field=field, hamiltonian=parts[0] + self.moment(-field), parts=parts)

    def moment(self, direction: np.ndarray) -> PauliSum:
        """Minus the derivative of H by the field along `direction`."""
        return _moment(self.cluster, self.units, self.g, direction)

    def direction(self, text: str | None) -> np.ndarray | None:
        """The unit vector of `--direction` in the spin axes; by default that of the field, if there is one."""
        named = dict(zip("xyz", np.eye(3), strict=True))
        if self.cluster.lattice.kind == "honeycomb":
            named |= dict(zip(("a", "b", "c*"), CRYSTAL_AXES, strict=True)) | {"c": CRYSTAL_AXES[2]}
        vector = self.field if text is None else named.get(text.lower())
        if vector is None:
            with contextlib.suppress(ValueError):
                vector = np.array([values.number(x) for x in str(text).strip("[]").split(",")]) @ self.field_axes
        if vector is None or (text is not None and not vector.any()):
            raise InputError(f"--direction {text}: give one of {', '.join(named)}, or three numbers like 1,1,0.")
        return vector / np.linalg.norm(vector) if vector.any() else None


def _moment(cluster: Cluster, units: Units, g: np.ndarray, direction: np.ndarray) -> PauliSum:
    return spin_wave(
        cluster, np.array([units.bohr_magneton * direction @ tensor for tensor in g]) if units.field else direction
    )


def build_magnet(given: Input) -> Magnet:
    model, cluster, units = given.model, with_spins(build_cluster(given.lattice), given.model), _units(given.units)
    if not model.model_fields_set:
        raise InputError("[model] is empty. Give phi, or couplings such as J; J = 0 gives free spins.")
    couplings = _couplings(model, cluster.lattice)
    bonds = [bond for name, value in couplings.items() for bond in named_bonds(cluster, name, value)]
    for k, table in enumerate(model.bonds):
        bonds += _given_bonds(cluster, f"bonds[{k}]", table)
    field_axes, g_axes = (_axes(model, key, cluster.lattice) for key in ("field_axes", "g_axes"))
    field = _field(model) @ field_axes
    given_g = site_values(model, "g", len(cluster.lattice.basis)) * len(cluster.cells)
    g = np.array([g_axes.T @ np.array(tensor or 2 * np.eye(3)) @ g_axes for tensor in given_g])
    parsed = [parse_sum(text, cluster, f"model.terms[{k}]") for k, text in enumerate(model.terms)]
    terms = [operator for operator, _ in parsed]
    if not (total := PauliSum.total(cluster.bits, terms)).is_hermitian:
        if not is_nearly_hermitian(total, cluster):
            remedy = "their sum is not Hermitian; add the adjoint of each product, with the same digits"
            refuse("model.terms", model.terms, remedy)
        terms = [hermitian_part(total)]
    exchanges = [bond.operator(cluster) for bond in bonds]
    anisotropies = enumerate(site_values(model, "anisotropy", len(cluster.lattice.basis)) * len(cluster.cells))
    terms += [single_ion(cluster, site, np.array(matrix)) for site, matrix in anisotropies if matrix]
    hamiltonian = PauliSum.total(cluster.bits, [*exchanges, _moment(cluster, units, g, -field), *terms])
    products = tuple(products for _, products in parsed)
    return Magnet(
        cluster,
        units,
        couplings,
        bonds,
        field,
        field_axes,
        g,
        hamiltonian,
        products,
        tuple(model.sites),
        (*exchanges, *terms),
    )


def _units(table: UnitsTable) -> Units:
    for key in ("temperature", "field"):
        if getattr(table, key) and not table.energy:
            refuse(
                f"units.{key}", getattr(table, key), 'it needs an energy unit. Add units.energy = "meV", "K" or "cm-1"'
            )
    energy = {"kelvin": "K", "cm^-1": "cm-1", "1/cm": "cm-1"}.get(given := table.energy or "", given)
    return Units(
        energy,
        "K" if table.temperature or energy == "K" else "",
        "T" if table.field else "",
        table.sites_per_formula or 0,
    )


def _field(model: ModelTable) -> np.ndarray:
    if model.field_strength is not None and not any(model.field or ()):
        refuse("model.field_strength", model.field_strength, "it needs a direction. Give model.field, like [0, 0, 1]")
    return np.array(applied_field(model.field, model.field_strength))


def _axes(model: ModelTable, key: str, lattice: Lattice) -> np.ndarray:
    if getattr(model, key) == "spin":
        return np.eye(3)
    if lattice.kind != "honeycomb":
        refuse(
            f"model.{key}", "crystal", "only the honeycomb has crystal axes that differ from its spin axes. Remove it"
        )
    return CRYSTAL_AXES


def _couplings(model: ModelTable, lattice: Lattice) -> dict[str, float | list[float]]:
    given = {name: getattr(model, name) for name in NEIGHBOUR_ORDER if getattr(model, name) is not None}
    for name in ("phi", "J0", "K", "Gamma", "Gamma_prime"):
        if getattr(model, name) is not None and lattice.kind != "honeycomb":
            remedy = "it is defined on the honeycomb only. Use J or [[model.bonds]]"
            refuse(f"model.{name}", getattr(model, name), remedy)
    if model.phi is not None:
        if clash := [name for name in ("J", "K") if name in given]:
            refuse("model.phi", model.phi, f"it sets J and K, but {clash[0]} is given too. Remove one of them")
        size, angle = 1.0 if model.J0 is None else model.J0, math.radians(model.phi % 360)
        sine, cosine = (0.0 if abs(x) < 1e-15 else x for x in (math.sin(angle), math.cos(angle)))
        given = {"J": size * cosine / 2, "K": size * sine} | given
    elif model.J0 is not None:
        remedy = "Remove J0, or give phi" + (" in place of J and K" if given.keys() & {"J", "K"} else "")
        refuse("model.J0", model.J0, f"it scales the couplings of phi, which is not given. {remedy}")
    for name, value in given.items():
        types = list(lattice.bond_types) if name == "J" or lattice.kind == "honeycomb" else []
        if isinstance(value, dict) and types and sorted(value) == sorted(types):
            given[name] = [value[kind] for kind in types]
        elif isinstance(value, list) and len(value) == 1:
            given[name] = value[0]
        elif not isinstance(value, float) and (isinstance(value, dict) or not types or len(value) != len(types)):
            remedy = f"give one number, or one for each of {', '.join(types)}" if types else "give one number"
            refuse(f"model.{name}", value, remedy)
    return {name: value for name, value in given.items() if np.any(value)}


def _given_bonds(cluster: Cluster, name: str, table: BondTable) -> list[Bond]:
    lattice = cluster.lattice
    for key, site in (("from", table.start), ("to", table.to)):
        if site >= len(lattice.basis):
            refuse(f"model.{name}.{key}", site, f"give a basis site, from 0 to {len(lattice.basis) - 1}")
    offset = table.offset or [0] * lattice.repeats
    if len(offset) != lattice.repeats:
        refuse(f"model.{name}.offset", offset, f"give {lattice.repeats} whole number(s)")
    if table.exchange is None and table.dm is None:
        raise InputError(f"model.{name} has no coupling. Give exchange or dm.")
    exchange = with_dm(np.array(table.exchange or np.zeros((3, 3))), table.dm or [0.0] * 3)
    if not (bonds := repeated(cluster, name, Link(table.start, table.to, tuple(offset)), exchange)):
        refuse(f"model.{name}.offset", offset, "it matches no bond within the open boundaries. Remove the bond")
    return bonds
