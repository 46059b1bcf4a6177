"""Reading a result file together with its checkpoint."""

from __future__ import annotations

import contextlib
import dataclasses
import json
import os
import re
from collections.abc import Callable, Collection, Iterator
from functools import cached_property
from pathlib import Path

import h5py
import numpy as np
import scipy.sparse

from ftkw.analysis.spectra.channels import Channels
from ftkw.errors import InputError
from ftkw.input.hdf5 import format_of, open_for_reading
from ftkw.method.settings import Pause, Stage
from ftkw.statistics.grid import Grid
from ftkw.statistics.quadrature import Quadrature
from ftkw.storage.bins import Row
from ftkw.storage.header import Header, Key
from ftkw.storage.journal import Journal
from ftkw.storage.layout import FORMAT, FORMAT_VERSION, PARTIAL, ZONE_BASIS, Variable, row_shapes, variables
from ftkw.storage.shares import part_share
from ftkw.storage.shells import DONE, OUTSTANDING, SKIPPED, Piece, Shapes, Shells, fitted
from ftkw.storage.states import empty_rows, read_rows, read_states
from ftkw.storage.tasks import Tasks
from ftkw.symmetry.correlations import Correlations
from ftkw.symmetry.sampling import GroupSize, SectorWalk

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MANY_ROWS, _SMALL_BYTES = 100, 1 << 24  # a small dataset with many rows is read at once
_FIRST_FORMAT = {"chi": 2, "covariance": 2, "tail": 3}  # of the rows that format 1 lacks


def holds_shells(path: Path) -> bool:
    """Whether the file is a result file of any version."""
    return format_of(path) == FORMAT


def stored_header(path: Path) -> Header:
    """Read the header of the file itself, which is quick however long its journal is."""
    with ResultFile(path, with_journal=False) as file:
        return file.header


class ResultFile(contextlib.AbstractContextManager):
    """A view that does not change when a running job goes on, or replaces the file.

    Its numbers are held in `rows`, each of which is addressed by its first sample. A sample of the journal is a row.
    """

    def __init__(
        self,
        path: Path,
        header: Header | None = None,
        with_journal: bool = True,
        attend: Callable[[], None] = lambda: None,
    ) -> None:
        """With a header, only the journal of that job is read, and not the file.

        `attend` is called often while the journal is read, and may raise to end that.
        """
        self.path, self._file, self.attend = path, None, attend
        self._stored: dict[Key, int] = {}  # the place of each row of the file that has been begun
        self._sizes: dict[Key, int] = {}  # likewise, its number of samples
        self._arrays: dict[str, np.ndarray | h5py.Dataset] = {}
        with contextlib.ExitStack() as stack, self._reporting():
            # The journal first: a job that ends now replaces the file before it removes the journal.
            journal = stack.enter_context(contextlib.closing(Journal(path, attend))) if with_journal else None
            if header is None:
                self._file = self._open(stack)
                header = _read_header(self._file)
                self._find_rows(self._file)
            is_own = journal and journal.job.get("digest") in (header.digest, header.former_digest)
            self.journal = journal if is_own else None
            self.is_being_replaced = bool(journal and journal.job) and not self.journal
            self.rows = [Row(*row) for row in self._sizes.items()]
            if self.journal:
                held = {key for row in self.rows for key in row.samples(header.walk.bins)}
                self.rows = sorted([*self.rows, *map(Row, self.journal.samples - held)])
                header = self.journal.in_last_round(header)
                header = dataclasses.replace(header, samples=sorted({*header.samples, *held, *self.journal.samples}))
            self.header = header
            self._stack = stack.pop_all()

    def forget_incomplete_samples(self) -> None:
        """Treat the samples that lack any shell as not begun."""
        is_complete = dict(zip(self.header.samples, (self.status != OUTSTANDING).all(axis=(0, 2)), strict=True))
        self.rows = [row for row in self.rows if is_complete[row.first]]
        del self._contents

    def _find_rows(self, file: h5py.File) -> None:
        keys = _first_samples(file)
        sizes = file["sample_count"][:].max(axis=0).clip(1).tolist() if "sample_count" in file else [1] * len(keys)
        for place in np.flatnonzero(~np.isnan(file["log_norm"][:]).all(axis=0)).tolist():
            self._stored[keys[place]], self._sizes[keys[place]] = place, sizes[place]

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _open(self, stack: contextlib.ExitStack) -> h5py.File:
        if not os.path.isfile(self.path):
            raise InputError(f"{self.path} is not a file. Give the .h5 file that `ftkw run` wrote.")
        with open(self.path, "rb") as stream:
            is_hdf5 = stream.read(len(_SIGNATURE)) == _SIGNATURE
        file = stack.enter_context(open_for_reading(self.path)) if is_hdf5 else None
        if file is None or str(file.attrs.get("format")) != FORMAT:
            raise InputError(f"{self.path} is not an ftkw result file. Give the .h5 file that `ftkw run` wrote.")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this ftkw reads up to {FORMAT_VERSION}. Upgrade ftkw."
            )
        return file

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except PermissionError:
            raise InputError(f"cannot read {self.path}: permission denied. Change its permissions.") from None
        except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
            raise InputError(
                f"{self.path} is truncated or damaged ({str(error)[:120]}). Copy it again, or run the job anew."
            ) from None

    @property
    def program_version(self) -> str:
        return str(self._file.attrs["program_version"]) if self._file else ""

    @cached_property
    def format_version(self) -> int:
        return int(self._file.attrs["format_version"]) if self._file else FORMAT_VERSION

    @property
    def is_evened(self) -> bool:
        """Whether its random vectors give the lowest states their exact weights, as larger spins do before format 3."""
        return self.format_version < 3 and bool(self.header.walk.group) and not self.header.multiplets.are_halves

    @property
    def has_bins(self) -> bool:
        return self.format_version >= 3

    @cached_property
    def _contents(self) -> tuple[np.ndarray, dict[tuple[int, Key], dict[int, Piece]]]:
        header, pieces = self.header, {}
        status, places = np.zeros(header.shape, np.int8), {key: s for s, key in enumerate(header.samples)}
        with self._reporting():
            stored = self._datasets["status"][:] if self._file else status
            divided = {int(name.split("-")[1]) for name in self._datasets.get(PARTIAL, ())}
        in_journal = self.journal.samples if self.journal else set()
        for row in self.rows:
            samples, place = [places[key] for key in row.samples(header.walk.bins)], self._stored.get(row.first)
            if row.first not in in_journal and place not in divided:
                status[:, samples] = stored[:, place, None]
                continue
            self.attend()
            for base in range(len(status)):
                held = self.shells(base, row.first)
                status[base, samples] = held.status
                if held.pieces:
                    pieces[base, row.first] = held.pieces
        status[header.idle[..., None] & (status == OUTSTANDING)] = SKIPPED
        return status, pieces

    @property
    def status(self) -> np.ndarray:
        """[base, sample, shell]. A shell of a summed sample counts as done if any sample of its row has it."""
        return self._contents[0]

    def complete_rows(self, base: int) -> list[Row]:
        """Return the rows that lack no shell at this base temperature."""
        is_complete = dict(zip(self.header.samples, (self.status[base] != OUTSTANDING).all(axis=1), strict=True))
        return [row for row in self.rows if is_complete[row.first]]

    @cached_property
    def solved_levels(self) -> np.ndarray:
        """The mask of the exact states' tasks that are done."""
        is_solved = np.zeros(self.header.level_count, bool)
        with self._reporting():
            if self._file and (states := self.header.states):
                is_solved[states.levels] = self._datasets["state_status"][:] == DONE
            is_solved[list(self.journal.levels if self.journal else ())] = True
        return is_solved

    def state_rows(self, row: str) -> np.ndarray:
        """Return one array of a StatesRecord for all exact states. It has no meaning for those that are not solved."""
        states = self.header.states
        assert states
        with self._reporting():
            rows = read_rows(self._file, self.header, row) if self._file else empty_rows(self.header, row)
            for level in self.journal.levels if self.journal else ():
                assert self.journal
                numbers = states.of_level(level)
                rows[numbers] = fitted(row, self.journal.level(level)[row], rows.shape[1:], numbers.shape)
        return rows

    def computed(self, like: Header) -> Tasks:
        """The solves that this file holds, among the samples of the header `like`."""
        return self._tasks(like, [DONE])

    def outstanding(self, like: Header) -> Tasks:
        """Those that are neither computed nor skipped."""
        return ~self._tasks(like, [DONE, SKIPPED])

    def _tasks(self, like: Header, statuses: list[int]) -> Tasks:
        shells, places, masks = np.zeros(like.shape, bool), {key: s for s, key in enumerate(like.samples)}, {}
        common = [s for s, key in enumerate(self.header.samples) if key in places]
        shells[:, [places[self.header.samples[s]] for s in common]] = np.isin(self.status[:, common], statuses)
        for (base, key), pieces in self._contents[1].items():
            if key in places:
                mask = masks[base, places[key]] = np.repeat(shells[base, places[key], :, None], like.solves, axis=1)
                mask[list(pieces)] = [piece.solves for piece in pieces.values()]
        if SKIPPED in statuses:
            shells[like.idle] = True
        levels = self.solved_levels if like.states and self.header.states else np.zeros(like.level_count, bool)
        return Tasks.of(shells, like.solves, masks).with_levels(levels)

    @property
    def left(self) -> Tasks:
        """What this file is meant to hold, and lacks."""
        return part_share(self.header) & self.outstanding(self.header)

    def quadrature(self, key: Key) -> Quadrature | None:
        """Return the mean quadrature of the row that begins with this sample."""
        with self._reporting():
            s = self._stored.get(key)
            if s is not None and (stored := _read_quadrature(self._array, "quadrature", s)):
                return stored
            return self.journal.quadrature(key) if self.journal else None

    def shells(self, base: int, key: Key, names: Collection[str] = (), like: Header | None = None) -> Shells:
        """Return the mean shells of the row that begins with this sample.

        They have the arrays that are named, shaped for this file or for the one whose header is `like`.
        """
        shapes = {name: shape for name, shape in row_shapes(like or self.header).items() if name in names}
        with self._reporting():
            s = self._stored.get(key)
            held = Shells.empty(self.header.grid.shells) if s is None else self._read_shells(base, s, shapes)
            if not self.journal or self._sizes.get(key, 1) > 1:  # A journal may outlive its folding.
                return held
            newer = self.journal.shells(base, key, shapes, held)
            return held.joined(newer) if newer else held

    def lacks(self, row: str, base: int | None = None) -> bool:
        """Whether any shell, of all base temperatures or of one, was computed without this row."""
        if self.format_version < _FIRST_FORMAT.get(row, 1) or (row == "tail" and not self.header.settings.sketch):
            return True
        bases = range(len(self.header.temperatures)) if base is None else [base]
        samples = (self.shells(b, key, [row]) for b in bases for key, _ in self.rows)
        return any(np.isnan(held.rows[row]).any() for held in samples if held.rows)

    @cached_property
    def _datasets(self) -> dict[str, h5py.Dataset]:
        return dict(self._file or {})

    @cached_property
    def _variables(self) -> list[Variable]:
        return variables(self.header)

    def _array(self, name: str) -> np.ndarray | h5py.Dataset:
        """Return a dataset, or its values where that saves many short reads, as in files without bins."""
        if name not in self._arrays:
            dataset = self._datasets[name]
            is_read_whole = len(self._stored) > _MANY_ROWS and dataset.nbytes <= _SMALL_BYTES
            self._arrays[name] = dataset[...] if is_read_whole else dataset
        return self._arrays[name]

    def _read_shells(self, b: int, s: int, wanted: Shapes) -> Shells:
        status, probability, energy, width = (
            self._array(name)[b, s] for name in ("status", "probability", "energy", "width")
        )
        done = np.flatnonzero(status == DONE)
        shapes = row_shapes(self.header)
        kinds = {"steps": int, "error": float, "sketch_noise": float, "residual": float}
        rows: dict[str, np.ndarray] = {
            name: np.zeros((len(done), *shapes[name]), kinds.get(name, complex)) for name in wanted if len(done)
        }
        for variable in self._variables if rows else ():
            if self.format_version < _FIRST_FORMAT.get(variable.row, 1):
                rows.pop(variable.row, None)
            elif variable.row in rows:
                target = rows[variable.row][:, *variable.index]
                values = self._array(variable.name)[b, s, done[0] : done[-1] + 1][done - done[0]]
                (target.imag if variable.imaginary else target.real)[...] = values.reshape(target.shape)
        rows = {name: fitted(name, rows.get(name), shape, (len(done),)) for name, shape in wanted.items() if len(done)}
        pieces = _read_pieces(self._datasets.get(PARTIAL, {}).get(f"{b}-{s}"), wanted)
        return Shells(float(self._array("log_norm")[b, s]), status, probability, energy, width, rows, pieces)


def _read_pieces(group: h5py.Group | None, wanted: Shapes) -> dict[int, Piece]:
    if group is None:
        return {}
    solves = group["solves"][:].astype(bool)
    stored = {name.removeprefix("sum_"): group[name][:] for name in group if name.removeprefix("sum_") in wanted}
    sums = {name: fitted(name, stored.get(name), shape, (len(solves),)) for name, shape in wanted.items()}
    return {
        shell: Piece(solves[k], {name: rows[k] for name, rows in sums.items()})
        for k, shell in enumerate(group["shell"][:].tolist())
    }


def _read_quadrature(array: Callable[[str], np.ndarray | h5py.Dataset], prefix: str, row: int) -> Quadrature | None:
    nodes, weights = (array(f"{prefix}_{name}")[row] for name in ("nodes", "weights"))
    known = ~np.isnan(nodes)
    return Quadrature(nodes[known], weights[known], bool(array(f"{prefix}_exact")[row])) if known.any() else None


def _read_zone(file: h5py.File) -> Correlations | None:
    if "correlation" not in file:
        return None
    size, (number, row, column, real, imag) = 3 * int(file.attrs["sites"]), (file[name][:] for name in ZONE_BASIS)
    shape = len(file["correlation"]), size**2
    return Correlations(scipy.sparse.csr_array((real + 1j * imag, (number, row * size + column)), shape))


def _read_walk(text: str) -> SectorWalk:
    """Read the attribute `sectors`, in which format 2 gives the group's size in words."""
    stored = json.loads(text)
    if isinstance(stored["group"], str):
        factors = {name: int(count) for count, name in re.findall(r"(\d+) (translations|spin flips)", stored["group"])}
        group = GroupSize(factors.get("translations", 1), factors.get("spin flips", 1))
    else:
        group = GroupSize(**stored["group"])
    return SectorWalk(stored["count"], stored["flips"], group, tuple(stored.get("chances", ())))


def _first_samples(file: h5py.File) -> list[Key]:
    return list(zip(file["seed"][:].tolist(), file["sample_number"][:].tolist(), strict=True))


def _listed_samples(file: h5py.File) -> list[Key]:
    if "samples" not in file.attrs:  # Formats 1 and 2 have a row for each.
        return _first_samples(file)
    return [(seed, number) for seed, count in json.loads(file.attrs["samples"]) for number in range(count)]


def _read_header(file: h5py.File) -> Header:
    def labels(name: str) -> list[str]:
        return file[name].asstr()[:].tolist() if name in file else []

    def numbers(name: str) -> list:
        return file[name][:].tolist() if name in file else []

    attributes = file.attrs
    omega, eta = file["omega"][:], float(attributes["eta"])
    return Header(
        text=attributes["input"],
        overrides=json.loads(attributes["overrides"]),
        input=json.loads(attributes["resolved_input"])
        | {"discretization": json.loads(attributes["given_discretization"])},
        grid=Grid(**json.loads(attributes["grid"])),
        part=attributes["part"],
        samples=_listed_samples(file),
        sites=int(attributes["sites"]),
        channels=Channels(
            labels("q"), labels("component"), labels("response"), labels("observable"), omega, eta, _read_zone(file)
        ),
        coordinates=numbers("q_coordinates"),
        allowed=numbers("q_allowed"),
        reciprocal=numbers("reciprocal"),
        solves=len(file["solve"]),
        is_complex="S_imag" in file or "response_S_imag" in file,
        walk=_read_walk(attributes["sectors"]) if "sectors" in attributes else SectorWalk(),
        census=[q for sector in numbers("sector") if (q := _read_quadrature(file.__getitem__, "census", sector))],
        stages=tuple(Stage(**stage) for stage in json.loads(attributes.get("stages", "[]"))),
        states=read_states(file),
        pauses=tuple(Pause(**pause) for pause in json.loads(attributes.get("pauses", "[]"))),
    )
