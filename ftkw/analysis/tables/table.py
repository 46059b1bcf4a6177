"""Results as plain arrays, and as the tables that commands print."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from ftkw.analysis.tables.datasets import table_dataset
from ftkw.errors import InputError
from ftkw.model.rounding import abbreviates, decimals
from ftkw.model.units import Units

if TYPE_CHECKING:
    import xarray

_ROWS_AT_EACH_END = 5  # of a table's repr
SPECTRAL = {"S": "S(Q omega)", "chi": "chi''(Q omega)", "kappa": "thermal conductivity kappa(omega)"}  # by column
POWDER = "powder average"  # as about["momenta"]; `q` then holds |Q|
Q_COLUMNS = ("distance", "allowed")  # these have one value for each q


@dataclass(frozen=True)
class Table:
    """Columns of equal length, as a command prints them; `table["energy"]` is one of them.

    >>> print(ftkw.exact(dimer).observables(0)["value"].round(6))
    [-0.25]
    """

    columns: dict[str, np.ndarray]
    units: dict[str, str] = field(default_factory=dict)  # of the columns that have a physical one
    about: dict[str, str] = field(default_factory=dict)  # what it holds: component, sites, field, model and so on
    axes: dict[str, np.ndarray] = field(default_factory=dict)  # if the rows are all their combinations, in order

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    @property
    def rows(self) -> int:
        """The number of rows."""
        return min(map(len, self.columns.values()), default=0)

    def __repr__(self) -> str:
        count, end = self.rows, _ROWS_AT_EACH_END
        rows = [*range(end), None, *range(count - end, count)] if count > 2 * end + 1 else range(count)
        cells = [
            [name, *("..." if k is None else _cell(column[k]) for k in rows)] for name, column in self.columns.items()
        ]
        aligned = ([cell.rjust(max(map(len, column))) for cell in column] for column in cells)
        title = f"<ftkw.Table: {self.about.get('quantity', 'columns')}, {count} row(s)>"
        return "\n".join([title, *map("  ".join, zip(*aligned, strict=True))])

    def to_xarray(self) -> xarray.Dataset:
        """Return a Dataset of the columns over `T`, and over `q`, `omega`, `observable` or `shell` if there are such.

        Units are attributes of the variables, and `about` those of the dataset. This needs the package xarray.

        >>> ftkw.exact(dimer).static([0, 1]).to_xarray()["S"].dims
        ('T', 'q')
        """
        return table_dataset(self.columns, self.units, self.about, self.axes)


def _cell(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def _extent(name: str, values: np.ndarray, unit: str) -> str:
    """Return a text like "T = 0.5, 1 K", or "121 omega from -3 to 3 meV"."""
    if len(values) > 4:
        return f"{len(values)} {name} from {values.min():g} to {values.max():g} {unit}".rstrip()
    return f"{name} = {', '.join(map(_cell, values))} {unit}".rstrip()


def long_table(axes: dict[str, Sequence | np.ndarray], values: dict[str, np.ndarray], units: dict[str, str]) -> Table:
    """Make a table with one row for each entry of arrays over these axes, the last axis running fastest."""
    places = np.indices([len(axis) for axis in axes.values()], sparse=True)
    arrays = {
        name: np.array(axis, object if len(axis) and isinstance(axis[0], str) else float) for name, axis in axes.items()
    }
    columns = {name: array[place] for (name, array), place in zip(arrays.items(), places, strict=True)}
    full = np.broadcast_arrays(*columns.values(), *values.values())
    named = {name: unit for name, unit in units.items() if unit}
    flat = {name: array.ravel() for name, array in zip([*columns, *values], full, strict=True)}
    return Table(flat, named, axes=arrays)


def table_over_q(
    axes: dict[str, Sequence | np.ndarray], values: dict[str, np.ndarray], units: dict[str, str], about: dict[str, str]
) -> Table:
    """Make a `long_table` over T, q and perhaps omega, whose first values are an intensity. A powder's q is |Q|."""
    labels, is_powder = list(axes["q"]), about.get("momenta") == POWDER
    if any(units.values()) and "Q unit" in about:
        units = units | {"q" if is_powder else "distance": about["Q unit"]}
    values = {name: x[:, None] if name in Q_COLUMNS and "omega" in axes else x for name, x in values.items()}
    table = long_table(axes | {"q": np.array(labels, float) if is_powder else labels}, values, units)
    return with_intensity_unit(replace(table, about=about), next(iter(values)), labels)


@dataclass(frozen=True)
class Spectra:
    """`S` and its standard `error`, as arrays [temperature, q, omega]. `q` also lists the named responses.

    `q_coordinates` is an array [q, dimension] in reciprocal-lattice units, with NaN for a response or a powder.
    For a path, `distance` says how far along it each q lies. For a path or chosen momenta, `allowed` is 1 where the
    cluster allows the momentum, and 0 where S is interpolated.

    >>> spectra = ftkw.exact(dimer).spectra([0, 1])
    >>> spectra.S.shape, spectra.q_coordinates.tolist()
    ((2, 1, 33), [[0.5]])
    """

    temperatures: np.ndarray
    q: list[str]
    omega: np.ndarray
    S: np.ndarray
    error: np.ndarray
    units: Units = Units()
    name: str = "S"  # or "chi", for the dissipative susceptibility, or "kappa"
    about: dict[str, str] = field(default_factory=dict)  # as in Table
    q_coordinates: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # a table does not hold them
    distance: np.ndarray | None = None
    allowed: np.ndarray | None = None

    def __post_init__(self) -> None:
        if len(self.q_coordinates) != len(self.q):
            object.__setattr__(self, "q_coordinates", np.empty((len(self.q), 0)))

    def __repr__(self) -> str:
        axes = (
            _extent("T", self.temperatures, self.units.temperature_name),
            f"q = {', '.join(self.q)}" if len(self.q) <= 6 else f"{len(self.q)} q",
            _extent("omega", self.omega, self.units.energy),
        )
        quantity = " ".join(filter(None, [self.name, self.about.get("component")]))
        return f"<ftkw.Spectra: {quantity}; {'; '.join(axes)}>"

    def to_xarray(self) -> xarray.Dataset:
        """Return a Dataset of `S` (or `chi`) and `error` over `T`, `q` and `omega`, with `q_coordinates` and units.

        This needs the package xarray.

        >>> data = ftkw.exact(dimer).spectra([0, 1]).to_xarray()
        >>> float(data["S"].sel(T=0, q="0.5").idxmax("omega"))
        1.0
        """
        coordinates = ("q", "lattice_vector"), self.q_coordinates, {"units": "reciprocal-lattice units"}
        units = "q", [self.unit(label) for label in self.q]
        return self.table().to_xarray().assign_coords(q_coordinates=coordinates, unit=units)

    def between(self, limits: tuple[float, float] | None) -> Spectra:
        """Return the same spectra at the frequencies within these limits, of which a figure needs two."""
        kept = (self.omega >= limits[0]) & (self.omega <= limits[1]) if limits else np.ones(len(self.omega), bool)
        if len(self.omega) < 2:
            raise InputError(
                "a figure needs two or more frequencies, and this has one. Run with a wider spectrum.omega."
            )
        if kept.sum() < 2:
            raise InputError(
                f"fewer than two frequencies are left of {self.omega[0]:g} to {self.omega[-1]:g}. Widen the range."
            )
        return replace(self, omega=self.omega[kept], S=self.S[..., kept], error=self.error[..., kept])

    def unit(self, label: str) -> str:
        """Return the unit of S at this momentum or response. It is empty if its table did not say."""
        return _unit(self.about, label)

    def table(self) -> Table:
        """Return the rows that `ftkw reweight` prints: one for each temperature, q and omega.

        >>> list(ftkw.exact(dimer).spectra(1).table().columns)
        ['T', 'q', 'omega', 'S', 'error']
        """
        about = {"quantity": SPECTRAL[self.name]} | self.about if self.about else {}
        by_momentum = {name: column for name in Q_COLUMNS if (column := getattr(self, name)) is not None}
        return table_over_q(
            {"T": self.temperatures, "q": self.q, "omega": self.omega},
            {self.name: self.S, "error": self.error} | by_momentum,
            {"T": self.units.temperature_name, "omega": self.units.energy},
            about,
        )


def _unit(about: dict[str, str], label: str) -> str:
    stated = {key.casefold(): value for key, value in about.items()}
    return stated.get(f"unit of {label}".casefold(), stated.get("unit", ""))


def with_intensity_unit(table: Table, column: str, labels: Sequence[str]) -> Table:
    """Return the table with the unit of this column among its `units`, if it has physical ones at all.

    Responses that have their own unit follow in brackets.
    """
    first, *others = (_unit(table.about, label) for label in labels)
    if not (table.units and first):
        return table
    unlike = [f"{unit} for {label}" for label, unit in zip(labels[1:], others, strict=True) if unit != first]
    return replace(table, units=table.units | {column: f"{first} ({', '.join(unlike)})" if unlike else first})


def pick(labels: Sequence[str], wanted: Sequence[str], coordinates: np.ndarray | None = None) -> list[int]:
    """Return the places of the wanted labels, or of all. A momentum may be given by coordinates[label, dimension]."""
    spelt = [label.lower() for label in labels]
    rows = []
    for name in wanted:
        word = " ".join(name.lower().replace("γ", "gamma").replace(",", " ").split())
        matches = [k for k, label in enumerate(labels) if label == name]
        matches += [k for k, label in enumerate(spelt) if label == word]
        if not matches and (typed := coordinates_in(word)):
            places = list(map(coordinates_in, labels)) if coordinates is None else coordinates.tolist()
            matches = [k for k, x in enumerate(places) if len(x) == len(typed) and all(map(_is_like, typed, x))]
        if not matches:
            listed = "; ".join(labels) if len(labels) <= 100 else f"{'; '.join(labels[:20])}; ..."
            other = ' Any other momentum needs a job with spectrum.q = "zone".' if coordinates is not None else ""
            raise InputError(f"--q {name} is not in the file. Choose from: {listed}.{other}")
        rows.append(matches[0])
    return rows or list(range(len(labels)))


def coordinates_in(label: str) -> list[float]:
    """Return those of a label like "0.5 1/3", or none if it is a name."""
    try:
        return [float(Fraction(word) if "/" in word else word) for word in label.split()]
    except (ValueError, ZeroDivisionError, OverflowError):
        return []


def _is_like(typed: float, stored: float) -> bool:
    """Tell whether a typed coordinate means a stored one. A label has six digits, and a user may type three."""
    if not np.isfinite([typed, stored]).all():
        return False
    return abs(typed - stored) <= 5e-6 * abs(stored) or (decimals(typed) >= 3 and abbreviates(typed, stored))
