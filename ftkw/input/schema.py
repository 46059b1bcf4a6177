"""Every key of the input, with its type, range and default."""

from __future__ import annotations

import contextlib
import difflib
from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, NoReturn

from pydantic import BaseModel, BeforeValidator, ConfigDict, Discriminator, Field, Tag, ValidationError, model_validator

from ftkw.algebra.pauli import ROUNDING
from ftkw.errors import InputError
from ftkw.input import limits, values
from ftkw.input.messages import refuse, suggestion
from ftkw.method.estimators.catalogue import ESTIMATORS

_SMALLEST_SKETCH = 2048
_AS_LIST, _AS_TABLE = "as a list", "as a table"  # two ways to give one key
_NO_ENERGIES = ("spin", "phi", "g", "from", "to", "offset", "site", "orbital")  # keys within [model]


def _choice(*names: str) -> BeforeValidator:
    return _choice_from(names)


def _choice_from(names: Collection[str]) -> BeforeValidator:
    def choose(value: Any) -> str:
        for name in names:
            if name.lower() == str(value).strip().lower().replace("_", "-").replace(" ", "-"):
                return name
        raise ValueError(suggestion(str(value), list(names)))

    return BeforeValidator(choose)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def is_number(entry: Any) -> bool:
    try:
        values.number(entry)
    except ValueError:
        return False
    return True


def _flag(value: Any) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise ValueError("give true or false")
    return str(value).lower() == "true"


def _sectors(value: Any) -> bool | int:
    with contextlib.suppress(ValueError):
        return _flag(value)
    with contextlib.suppress(ValueError):
        if (count := values.integer(value)) >= 2:
            return count
    raise ValueError("give true, false, or the largest number of sectors, from 2 on")


def _sketch(value: Any) -> int:
    with contextlib.suppress(ValueError):
        count = 0 if str(value).lower() == "false" else values.integer(value)
        if count == 0 or _SMALLEST_SKETCH <= count <= 1 << 42:
            return count
    raise ValueError(f"give how many numbers it holds, like 1048576 and at least {_SMALLEST_SKETCH}; or false")


def _relative_error(value: Any) -> float:
    percent = isinstance(value, str) and value.strip().endswith("%")
    error = values.number(value.strip()[:-1]) / 100 if percent else values.number(value)
    if not 1e-4 <= error <= 0.5:
        raise ValueError("give a relative error from 0.0001 to 0.5, like 0.02 for 2%")
    return error


def _matrix(value: Any) -> list[list[float]]:
    """One number, the three diagonal ones, or three rows."""
    rows = value if isinstance(value, list) else [value] * 3
    if len(rows) == 3 and not any(isinstance(row, list) for row in rows):
        return [[values.number(rows[a]) if a == b else 0.0 for b in range(3)] for a in range(3)]
    if len(rows) != 3 or not all(isinstance(row, list) and len(row) == 3 for row in rows):
        raise ValueError("give one number, the three diagonal ones, or three rows of three")
    return [[values.number(entry) for entry in row] for row in rows]


def _spin(value: Any) -> float:
    with contextlib.suppress(ValueError):
        if 1 <= (twice := values.integer(2 * values.number(value))) <= limits.TWICE_THE_SPIN:
            return twice / 2
    raise ValueError(f'give one of "1/2", 1, "3/2" and so on up to "{limits.TWICE_THE_SPIN}/2"')


def _anisotropy(value: Any) -> list[list[float]]:
    """One number is D of D (S^z)^2."""
    rows = _matrix(value if isinstance(value, list) else [0, 0, value])
    largest = max(abs(entry) for row in rows for entry in row)
    if any(abs(rows[a][b] - rows[b][a]) > limits.COMPUTED * largest for a in range(3) for b in range(a)):
        raise ValueError("H is Hermitian only with a symmetric matrix; give each entry and its mirror image one value")
    return [[(rows[a][b] + rows[b][a]) / 2 for b in range(3)] for a in range(3)]


def _coupling(value: Any) -> Any:
    if isinstance(value, dict):
        return {key.lower(): values.number(entry) for key, entry in value.items()}
    return [values.number(entry) for entry in value] if isinstance(value, list) else values.number(value)


def _site_tables(value: Any) -> Any:
    if is_number(value):
        raise ValueError("it belongs under [lattice]")
    return _listed(value)


def _label(value: Any) -> str:
    if not (isinstance(value, str) and value.strip() and value.isprintable() and len(value) <= 100):
        raise ValueError("give a name of 1 to 100 printable characters, in quotes")
    return value


Number = Annotated[float, BeforeValidator(values.number)]
Positive = Annotated[float, BeforeValidator(values.finite_scale), Field(gt=0)]
Integer = Annotated[int, BeforeValidator(values.integer)]
Shift = Annotated[Integer, Field(ge=-1000, le=1000)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Vector = Annotated[list[Number], Field(min_length=3, max_length=3)]
Matrix = Annotated[list[list[float]], BeforeValidator(_matrix)]
Spin = Annotated[float, BeforeValidator(_spin)]
Anisotropy = Annotated[list[list[float]], BeforeValidator(_anisotropy)]
Coupling = Annotated[float | list[float] | dict[str, float], BeforeValidator(_coupling)]
Label = Annotated[str, BeforeValidator(_label)]
Axes = Annotated[str, _choice("spin", "crystal")]
_LIST = BeforeValidator(_listed)
_UP_TO_3D = Field(min_length=1, max_length=3)
_ENTRIES = Field(max_length=limits.LIST_ENTRIES)


class Table(BaseModel):
    """A TOML table whose keys may be in any letter case."""

    model_config = ConfigDict(frozen=True, validate_default=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            raise ValueError(f"give a table with the keys {', '.join(cls.spellings())}")
        names = {name.lower(): name for name in cls.spellings()}
        respelt = {}
        for key, value in table.items():
            name = names.get(key.strip().replace("Γ", "gamma").replace("'", "_prime").lower().replace("-", "_"))
            if name is None:
                raise _KeyProblem(key, value, f"unknown key; {_advice(cls, key, value, table)}")
            if name in respelt:
                raise _KeyProblem(key, value, "given twice; remove one")
            respelt[name] = value
        return respelt

    @classmethod
    def spellings(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]


class _KeyProblem(ValueError):
    pass


def _advice(kind: type[Table], key: str, value: Any, table: dict[str, Any]) -> str:
    """What an unknown key was meant to be. A place that would take its value comes first."""
    if kind is Input and _is_like(key, "parameters"):  # That section is gone before the others are validated.
        return "did you mean parameters?"
    present = {name.lower() for name in table}
    free = [name for name in kind.spellings() if name.lower() not in present]
    others = [(place, other, name) for place, other in _PLACES.items() if other != kind for name in other.spellings()]
    homes = [(place, _objection(other, name, value)) for place, other, name in others if name.lower() == key.lower()]
    for place, objection in homes:
        if not objection:
            return f"it belongs under {place}"
    for name in kind.spellings():
        if _is_like(key, name):
            return f"did you mean {name}?" if name in free else f"{name} is given already, so remove it"
    for place, other, name in others:
        if _is_like(key, name) and not _objection(other, name, value):
            return f"did you mean {name}, under {place}?"
    if homes:
        return f"it belongs under {homes[0][0]}, and needs another value there: {homes[0][1]}"
    return suggestion(key, free) if free else "remove it"


def _is_like(key: str, name: str) -> bool:
    return difflib.SequenceMatcher(None, key.lower(), name.lower()).ratio() >= 0.85


def _objection(kind: type[Table], name: str, value: Any) -> str | None:
    """The remedy with which that table would refuse this value, if it would."""
    try:
        kind.model_validate({name: value})
    except ValidationError as failure:
        return next((_remedy(error) for error in failure.errors() if error["loc"][:1] == (name,)), None)
    return None


class LatticeTable(Table):
    kind: Annotated[str, _choice("honeycomb", "chain", "ladder", "square", "triangular", "kagome", "custom")]
    sites: Annotated[Integer, Field(ge=1, le=limits.SITES)] | None = None
    size: Annotated[list[Annotated[Integer, Field(ge=1, le=limits.SITES)]], _UP_TO_3D, _LIST] | None = None
    supercell: Annotated[list[Annotated[list[Shift], _LIST]], _UP_TO_3D] | None = None
    periodic: Annotated[list[Flag], _UP_TO_3D, _LIST] = [True]
    vectors: Annotated[list[Annotated[list[Number], _UP_TO_3D, _LIST]], _UP_TO_3D] | None = None
    basis: Annotated[list[Annotated[list[Number], _LIST]], Field(min_length=1, max_length=limits.SITES)] | None = None
    length: Positive | None = None
    distance_tolerance: Annotated[Number, Field(ge=1e-9, le=0.1)] | None = None


class BondTable(Table):
    start: Annotated[Integer, Field(ge=0, alias="from")]
    to: Annotated[Integer, Field(ge=0)]
    offset: Annotated[list[Shift], _UP_TO_3D, _LIST] | None = None
    exchange: Matrix | None = None
    dm: Vector | None = None


class SiteTable(Table):
    site: Annotated[Integer, Field(ge=0)]
    spin: Spin | None = None
    anisotropy: Anisotropy | None = None
    g: Matrix | None = None
    ion: Label | None = None
    orbital: Number | None = None


class ModelTable(Table):
    spin: Spin | None = None
    anisotropy: Anisotropy | None = None
    phi: Number | None = None
    J0: Number | None = None
    J: Coupling | None = None
    K: Coupling | None = None
    Gamma: Coupling | None = None
    Gamma_prime: Coupling | None = None
    J2: Coupling | None = None
    J3: Coupling | None = None
    field: Vector | None = None
    field_strength: Number | None = None
    field_axes: Axes = "spin"
    g: Matrix | None = None
    g_axes: Axes = "spin"
    bonds: Annotated[list[BondTable], _ENTRIES, _LIST] = []
    terms: Annotated[list[str], _ENTRIES, _LIST] = []
    sites: Annotated[list[SiteTable], _ENTRIES, BeforeValidator(_site_tables)] = []


def _energies(table: Any, key: str) -> Iterator[tuple[str, float]]:
    """The numbers of the couplings, anisotropies and fields in a valid [model] as it was typed, each with its key."""
    if isinstance(table, dict):
        for name, entry in table.items():
            if name.strip().lower() not in _NO_ENERGIES:
                yield from _energies(entry, f"{key}.{name}")
    elif isinstance(table, list):
        for k, entry in enumerate(table):
            yield from _energies(entry, f"{key}[{k}]")
    elif is_number(table):
        yield key, values.as_typed(table)


def _refuse_lost_energy(document: dict[str, Any]) -> None:
    """A tiny number is read as zero. That is right only if it is mere rounding beside the largest energy."""
    model = next(table for name, table in document.items() if name.strip().lower() == "model")
    energies = dict(_energies(model, "model"))
    largest = max(map(abs, energies.values()), default=0.0)
    has_terms = any(name.strip().lower() == "terms" for name in model)
    for key, energy in energies.items():
        if values.is_tiny(energy) and abs(energy) > ROUNDING * largest and not has_terms:
            refuse(key, energy, f"give 0, or at least {1 / limits.LARGEST:g} in size. Use a smaller unit of energy")


class UnitsTable(Table):
    energy: Annotated[str, _choice("meV", "K", "kelvin", "cm-1", "cm^-1", "1/cm")] | None = None
    temperature: Annotated[str, _choice("K", "kelvin")] | None = None
    field: Annotated[str, _choice("T", "tesla")] | None = None
    sites_per_formula: Annotated[int, BeforeValidator(values.integer), Field(ge=1, le=10_000)] | None = None


Temperature = Annotated[float, BeforeValidator(values.temperature)]
_Temperatures = Annotated[list[Temperature], Field(min_length=1, max_length=limits.BASE_TEMPERATURES), _LIST]


class RangeTable(Table):
    min: Temperature
    max: Temperature


class SamplingTable(Table):
    temperatures: (
        Annotated[
            Annotated[_Temperatures, Tag(_AS_LIST)] | Annotated[RangeTable, Tag(_AS_TABLE)],
            Discriminator(lambda value: _AS_TABLE if isinstance(value, dict | RangeTable) else _AS_LIST),
        ]
        | None
    ) = None
    base_temperatures: _Temperatures | None = None
    samples: Annotated[Integer, Field(ge=1, le=limits.SAMPLES)] = 4
    seed: Annotated[Integer, Field(ge=0, lt=1 << 63)] = 1
    sectors: Annotated[bool | int, BeforeValidator(_sectors)] | None = None
    error: Annotated[Number, BeforeValidator(_relative_error)] | None = None
    error_at: Temperature | None = None


class OmegaTable(Table):
    min: Number
    max: Number
    step: Positive


class ResponseTable(Table):
    name: Label
    A: str
    B: str | None = None


class RamanTable(Table):
    name: Label
    incident: Any
    scattered: Any


class CurrentTable(Table):
    name: Label
    kind: Annotated[str, _choice("energy")] = "energy"
    direction: Any


class SpectrumTable(Table):
    q: Annotated[list[Any], Field(max_length=limits.MOMENTA), _LIST] = []
    components: Annotated[list[str], Field(min_length=1), _LIST] = ["xx", "yy", "zz"]
    omega: OmegaTable
    eta: Positive
    form_factor: Annotated[list[Number], _ENTRIES] | None = None
    ion: Label | None = None
    orbital: Number | None = None
    responses: Annotated[list[ResponseTable], _ENTRIES, _LIST] = []
    raman: Annotated[list[RamanTable], _ENTRIES, _LIST] = []
    raman_terms: Flag = True
    currents: Annotated[list[CurrentTable], _ENTRIES, _LIST] = []
    observables: Annotated[dict[Label, str], _ENTRIES] = {}


class DiscretizationTable(Table):
    e_b: Number | None = None
    epsilon: Positive | None = None
    shells: Annotated[Integer, Field(ge=1, le=limits.SHELLS)] | None = None
    filter: Annotated[str, _choice("smooth", "unsmeared", "contour")] | None = None
    points: Annotated[Integer, Field(ge=2, le=limits.CONTOUR_POINTS, multiple_of=2)] | None = None
    floor: Annotated[Number, Field(ge=1e-12, le=1e-3)] = 1e-8


class SolverTable(Table):
    estimator: Annotated[str, _choice_from(ESTIMATORS)] = "two-sided"
    krylov: Annotated[str, _choice("lanczos", "bicg")] = "lanczos"
    precision: Annotated[str, _choice("double", "single")] = "double"
    tolerance: Annotated[Number, Field(ge=1e-12, le=0.1)] = 1e-3
    memory: Annotated[int, BeforeValidator(values.byte_count)] | None = None
    max_steps: Annotated[Integer, Field(ge=1, le=10_000_000)] = 100_000
    history: Flag = False
    sketch: Annotated[int, BeforeValidator(_sketch)] | None = None
    exact_states: Annotated[Integer, Field(ge=0, le=limits.EXACT_STATES)] | None = None


class Input(Table):
    lattice: LatticeTable
    model: ModelTable
    units: UnitsTable = Field(default_factory=UnitsTable)
    sampling: SamplingTable = Field(default_factory=SamplingTable)
    spectrum: SpectrumTable | None = None
    discretization: DiscretizationTable = Field(default_factory=DiscretizationTable)
    solver: SolverTable = Field(default_factory=SolverTable)


_PLACES: dict[str, type[Table]] = {
    "[lattice]": LatticeTable,
    "[model]": ModelTable,
    "[sampling]": SamplingTable,
    "[spectrum]": SpectrumTable,
    "[discretization]": DiscretizationTable,
    "[solver]": SolverTable,
    "[units]": UnitsTable,
    "[[model.bonds]]": BondTable,
    "[[model.sites]]": SiteTable,
    "spectrum.omega": OmegaTable,
}
_REMEDIES = {
    "greater_than": "give a value above {gt}",
    "greater_than_equal": "give at least {ge}",
    "less_than": "give a value below {lt}",
    "less_than_equal": "give at most {le}",
    "multiple_of": "give an even number",
    "too_short": "give at least {min_length} entries",
    "too_long": "give at most {max_length} entries",
    "list_type": "give a list in brackets",
    "string_type": "give text in quotes",
    "dict_type": "give a table",
}


def _remedy(error: Mapping[str, Any]) -> str:
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), _KeyProblem):
        return cause.args[2]
    return str(cause or _REMEDIES.get(error["type"], error["msg"]).format(**context))


def validate(document: dict[str, Any]) -> Input:
    try:
        given = Input.model_validate(document)
    except ValidationError as failure:
        _refuse_error(failure.errors()[0])
    _refuse_lost_energy(document)
    return given


def _refuse_error(error: Mapping[str, Any]) -> NoReturn:
    place = [part for part in error["loc"] if part not in (_AS_LIST, _AS_TABLE)]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    context, value = error.get("ctx", {}), error["input"]
    if error["type"] == "missing":
        raise InputError(f"{key} is missing. Add it; `ftkw example` prints a complete input.")
    if isinstance(cause := context.get("error"), _KeyProblem):
        key, value = f"{key}.{cause.args[0]}".lstrip("."), cause.args[1]
    refuse(key, value, _remedy(error))
