"""The complete samples of result files, as the plain arrays that the statistics take."""

from __future__ import annotations

import bisect
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ftkw.statistics.averaging import ShellValues, thermal_averages
from ftkw.statistics.ensemble import Ensemble, Followed, Procedure
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.reweighting import Reweighting
from ftkw.storage.bins import Row
from ftkw.storage.header import Header, Key
from ftkw.storage.layout import row_shapes
from ftkw.storage.reading import ResultFile
from ftkw.storage.shells import OUTSTANDING, Shells
from ftkw.symmetry.sampling import SectorWalk


def complete_samples(file: ResultFile) -> np.ndarray:
    """Return the mask [base temperature, sample] of the samples that have no shell left to do."""
    return (
        np.asarray((file.status != OUTSTANDING).all(axis=2))
        & ~(_needs_states(file) & ~file.solved_levels.all())[:, None]
    )


def _needs_states(file: ResultFile) -> np.ndarray:
    """Return the mask of the base temperatures whose samples are nothing without the exact states."""
    header = file.header
    return np.array([bool(header.states and (header.settings.exact_states or not t)) for t in header.temperatures])


class StoredSamples:
    """One ensemble for each base temperature of each file, and one for its exact states alone.

    Files of the formats 1 and 2 have no bins, unless they are pooled with one that has.
    """

    def __init__(self, files: Sequence[ResultFile]) -> None:
        self.ensembles: list[Ensemble] = []
        self.places: list[tuple[ResultFile, int]] = []  # the file and the base temperature of each; -1 for the states
        has_bins = any(file.has_bins for file in files)
        for file in files:
            bins = file.header.walk.bins
            has_states = bool(file.header.states) and file.solved_levels.all()
            for base, needs_states in enumerate(_needs_states(file)):
                rows = _active_rows(file, base) if has_states or not needs_states else []
                if rows and (ensemble := _read_ensemble(file, base, rows, bins if has_bins else 0)).probability.any():
                    self.ensembles.append(_with_states(ensemble, file.header) if needs_states else ensemble)
                    self.places.append((file, base))
            if has_states:
                self.ensembles.append(_with_states(_without_samples(file.header), file.header))
                self.places.append((file, -1))

    def values(self, row: str, reduce: Callable[[np.ndarray], np.ndarray]) -> ShellValues:
        """Return the function that reads reduce(rows) for a sample. `row` names an array of a shell's record."""

        of_states = functools.cache(lambda file: reduce(file.state_rows(row)))

        def read(ensemble: int, sample: int | None) -> np.ndarray:
            file, base = self.places[ensemble]
            if sample is None:
                return of_states(file)
            shells = file.shells(base, self.ensembles[ensemble].keys[sample], [row])
            if not shells.rows:
                return reduce(np.zeros((0, *row_shapes(file.header)[row]), complex))
            return reduce(shells.rows[row][shells.probability[shells.done] > 0])

        return read

    def tails(
        self, reweightings: Sequence[Reweighting], reduce: Callable[[np.ndarray], np.ndarray]
    ) -> Iterator[Estimate | None]:
        """Yield the average of reduce(tails) at each temperature, or None if no sample that serves it has a tail."""
        read = self.values("tail", lambda rows: reduce(np.nan_to_num(rows)))

        def values(number: int, sample: int | None) -> np.ndarray:
            ensemble, channels = self.ensembles[number], self.places[number][0].header.channels
            if ensemble.followed or sample is None:
                return read(number, sample)
            shells = np.count_nonzero(ensemble.probability[sample])
            return reduce(np.zeros((shells, channels.count, len(channels.omega)), complex))

        averages = thermal_averages(self.ensembles, [each for each in reweightings if each.followed], values)
        return (next(averages) if each.followed else None for each in reweightings)

    def files_without(self, row: str) -> list[str]:
        """Name the files with shells of format 1, which have no such row."""
        return sorted({str(file.path) for file, _ in self.places if file.lacks(row)})

    def gap(self) -> float:
        """Return the distance from the ground level to the next, or inf if no run at T = 0 has found that."""
        return min(ensemble.gap for ensemble in self.ensembles)

    def sketch_noise(self) -> float:
        """Return what sketches add to one sample of the noisiest probe, relative to its spectrum."""
        sketched = (
            (file.shells(base, key, ["sketch_noise"]), count)
            for ensemble, (file, base) in zip(self.ensembles, self.places, strict=True)
            if ensemble.procedure.is_sketched and not math.isinf(ensemble.beta)
            for key, count in zip(ensemble.keys, ensemble.counts, strict=True)
        )
        noise = [(shells.rows["sketch_noise"][0], count) for shells, count in sketched if shells.rows]
        if not noise:
            return 0.0
        by_solve, counts = zip(*noise, strict=True)
        return float(np.sqrt(np.average(np.square(by_solve), axis=0, weights=counts).max()))


def _active(header: Header, base: int, row: Row) -> list[Key]:
    """Return the samples of a row that do not leave out this base temperature."""
    return [key for key in row.samples(header.walk.bins) if key not in header.idle_samples[base]]


def _active_rows(file: ResultFile, base: int) -> list[Row]:
    return [row for row in file.complete_rows(base) if _active(file.header, base, row)]


def _without_samples(header: Header) -> Ensemble:
    none = np.zeros((0, header.grid.shells))
    return Ensemble(math.inf, header.grid, header.multiplets.log2_states, [], [], np.zeros(0), none, none, none)


def _with_states(ensemble: Ensemble, header: Header) -> Ensemble:
    """Add the exact states. Their continued fractions last at least half as long as a sharp line's signal would."""
    assert header.states
    time = -math.log(header.settings.tolerance) / header.channels.eta / 2
    return dataclasses.replace(
        ensemble, states=header.states, states_followed=Followed(time, time), gap=header.states.gap
    )


def _read_ensemble(file: ResultFile, base: int, rows: Sequence[Row], bins: int) -> Ensemble:
    keys = [row.first for row in rows]
    header, settings = file.header, file.header.settings
    beta = header.units.beta(header.temperatures[base])
    samples = [file.shells(base, key, ["error", "steps"]) for key in keys]
    is_done = np.array([shells.done for shells in samples])
    solver_error = np.zeros(is_done.shape)
    for by_shell, shells in zip(solver_error, samples, strict=True):
        if shells.rows:  # Solve 0 is the filter.
            by_shell[shells.done] = shells.rows["error"][:, 1:].max(axis=1, initial=0)
    quadratures = [] if math.isinf(beta) else [density for key in keys if (density := file.quadrature(key))]
    active = [_active(header, base, row) for row in rows]
    held, sizes = [key for of_row in active for key in of_row], [len(of_row) for of_row in active]
    first = next((key for key, shells in zip(keys, samples, strict=True) if shells.rows), None)
    has_tails = bool(quadratures and first and _has_tails(file, base, first))
    # At T = 0 the skipped shells have the next level's energy, or the ground level's if no other is known.
    gap = float(np.ptp(samples[0].energy)) if math.isinf(beta) else 0.0
    return Ensemble(
        beta=beta,
        grid=header.grid,
        log2_states=header.multiplets.log2_states,
        keys=keys,
        quadratures=quadratures,
        log_norm=np.array([shells.log_norm for shells in samples])
        + np.log(np.divide([row.size for row in rows], sizes)),
        probability=np.where(is_done, [shells.probability for shells in samples], 0),
        energy=np.where(is_done, [shells.energy for shells in samples], 0),
        width=np.where(is_done, [shells.width for shells in samples], 0),
        solver_error=solver_error,
        followed=_followed(header, samples, quadratures, held) if has_tails else None,
        walk=header.walk,
        undrawn=_undrawn_sectors(header.walk, held),
        bins=bins,
        sizes=sizes,
        idle=header.idle_samples[base],
        gap=gap or math.inf,
        census=header.census,
        procedure=Procedure(
            is_two_sided=settings.estimator == "two-sided",
            is_sketched=bool(settings.sketch),
            is_evened=file.is_evened,
            tolerance=settings.tolerance,
        ),
    )


def _has_tails(file: ResultFile, base: int, first: Key) -> bool:
    """Tell from the first sample. A file that was begun in format 2 has tails only in its later ones."""
    if not file.header.settings.sketch:
        return False
    rows = file.shells(base, first, ["tail"]).rows
    return bool(rows) and not np.isnan(rows["tail"]).any()


def _followed(
    header: Header, samples: Sequence[Shells], quadratures: Sequence[Quadrature], held: Sequence[Key]
) -> Followed:
    """Find the durations from the steps of the probes.

    k Chebyshev steps reach the time (k - 2 k^(1/3)) / (half the bandwidth), as the Bessel functions J_k show.
    """
    times = []
    for shells, density in zip(samples, quadratures, strict=True):
        if shells.rows and len(steps := shells.rows["steps"][0, 1:]):
            counts, half = np.array([steps.min(), steps.max()]), np.ptp(density.nodes) / 2 + header.grid.epsilon
            times.append((counts - 2 * np.cbrt(counts)).clip(0) / half)
    shortest, longest = np.reshape(times or [0.0, 0.0], (-1, 2)).T
    stages = sorted(header.stages, key=lambda stage: (stage.first, stage.cut))
    firsts = [stage.first for stage in stages]
    drawn = [stages[bisect.bisect(firsts, number) - 1] for _, number in held] if stages else []
    return Followed(
        shortest=min(float(shortest.min()), min((stage.longest for stage in drawn), default=math.inf)),
        usual=float(np.median(longest)),
        cut=sum(stage.cut for stage in drawn) / len(held),
    )


def _undrawn_sectors(walk: SectorWalk, held: Sequence[Key]) -> list[int]:
    undrawn = set(range(walk.count))
    for key in held:
        undrawn.discard(walk.sector(*key))
        if not undrawn:
            break
    return sorted(undrawn)
