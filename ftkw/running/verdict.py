"""Whether the samples of a file meet an aim, and how a run goes on if they do not."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ftkw.analysis.doubts import refusal
from ftkw.input.job import Job
from ftkw.method.settings import Aim, Stage
from ftkw.model.cluster import Cluster
from ftkw.planning.judged import Judged, judged_spectra
from ftkw.statistics.accuracy import Accuracy, accuracy_at, judged_norms
from ftkw.statistics.averaging import thermal_averages
from ftkw.statistics.durations import Signal, shortest_duration
from ftkw.statistics.ensemble import distinct_samples
from ftkw.statistics.reweighting import FROZEN, NotCovered, Reweighting, reweight
from ftkw.statistics.stopping import next_total, samples_needed, upper_bound
from ftkw.storage.header import Header
from ftkw.storage.reading import ResultFile
from ftkw.storage.samples import StoredSamples

_PLANNED_CUT = 0.4  # of the aim, which a shortened signal may lose. That leaves 92% of the aim to the noise.
_MOST_CUT = 0.6  # likewise; if it turns out to lose more, the later samples are long again


@dataclass(frozen=True)
class Verdict:
    """What the complete samples of a file say about an aim."""

    error: float  # the best estimate for the worst spectrum and temperature, from all sources
    bound: float  # its upper bound
    is_met: bool
    needed: int | None  # the samples that the aim is forecast to need in all; None if more samples cannot reach it
    more: Sequence[int]  # for each base temperature, the samples of the next round; empty if there is to be none
    stage: Stage | None  # for the samples of the next round; None keeps the last one
    text: str  # one sentence, which names a remedy if the aim is not met


def _repeating(samples: int) -> str:
    return f"repeat it with --set sampling.samples={samples}"


def judge(path: Path, aim: Aim, way_to: Callable[[int], str] = _repeating) -> Verdict:
    """Judge the complete samples of a result file and its journal. Raise InputError if they miss a temperature.

    way_to(n) tells the user how to get n samples in all.
    """
    with ResultFile(path) as file:
        header, stored = file.header, StoredSamples([file])
        cluster = _cluster(header.text, tuple(header.overrides)) if header.channels.zone else None
        judged = judged_spectra(header.channels, cluster)
        accuracy, signals, bases = _measure(header, stored, judged, aim)
    samples, bound = sum(distinct_samples(stored.ensembles).values()), upper_bound(accuracy)
    error, summary = float(accuracy.total.max()), _summary(accuracy, judged.labels, aim.temperatures)
    if bound <= aim.error:
        text = f"{summary}, and at most {bound:.2%}; the aim was {aim.error:.2%}"
        if samples == 1 and not header.states:
            text += "; a ground level with so many states needs two samples to show its noise"
        return Verdict(error, bound, True, samples, [], None, text)
    stage, truncation = _next_stage(header, stored, accuracy, signals, aim.error)
    lacking, more = _further_samples(header, stored, accuracy, truncation, np.repeat(bases, len(judged.labels)), aim)
    needed = len(header.samples) + max(lacking) if any(lacking) else None
    if samples == 1 and math.isinf(bound):
        text = "one sample does not show whether sampling.error is met. Set sampling.samples = 2 or more."
    else:
        remedy = (
            _less_bias(accuracy, aim.error, header)
            if needed is None
            else f"It needs about {max(lacking)} more samples: {way_to(needed)}"
        )
        text = f"the error is {summary}, and may be {bound:.2%}, above sampling.error = {aim.error:g}. {remedy}."
    return Verdict(error, bound, False, needed, more if needed else [], stage if needed else None, text)


def _further_samples(
    header: Header, stored: StoredSamples, accuracy: Accuracy, truncation: np.ndarray, bases: np.ndarray, aim: Aim
) -> tuple[list[int], list[int]]:
    """Count for each base temperature the samples that it lacks, and those of the next round.

    Each spectrum is the concern of one of the `bases`. If each of those meets the aim and only all together do not, the
    worst goes on. One that more samples cannot help gets none.
    """
    held = {base: int(each.counts.sum()) for each, (_, base) in zip(stored.ensembles, stored.places, strict=True)}
    bounds = {base: upper_bound(accuracy[bases == base]) for base in set(bases.tolist())}
    lacking, more = [0] * len(header.temperatures), [0] * len(header.temperatures)
    for base, bound in bounds.items():
        if base >= 0 and (bound > aim.error or bound == max(bounds.values())):
            count, rows = held.get(base, 0), bases == base
            needed = (
                samples_needed(accuracy[rows], aim.error, count, header.walk.bins, truncation[rows]) if count else 2
            )
            if needed:
                lacking[base], more[base] = needed - count, next_total(count, needed) - count
    if header.walk.has_strata:  # Each base temperature above zero must then visit all sectors in turn.
        more = [max(more) if t else count for t, count in zip(header.temperatures, more, strict=True)]
    return lacking, more


@functools.lru_cache(1)
def _cluster(text: str, overrides: tuple[str, ...]) -> Cluster:
    return Job.parse(text, list(overrides)).magnet.cluster


def _measure(
    header: Header, stored: StoredSamples, judged: Judged, aim: Aim
) -> tuple[Accuracy, list[Signal], list[int]]:
    """Return the accuracy of each spectrum at one temperature after the other, and the signals of the samples.

    The third result has for each temperature the base that would lower its error, or -1.
    """

    def combined(rows: np.ndarray) -> np.ndarray:
        return judged.sums @ np.ascontiguousarray(rows.real)

    reweightings = [_reweighted(header, stored, temperature) for temperature in aim.temperatures]
    values, eta = stored.values("spectra", combined), header.channels.eta
    greens = thermal_averages(stored.ensembles, reweightings, values)
    with_states = [number for number, ensemble in enumerate(stored.ensembles) if ensemble.states]
    of_states = values(with_states[0], None)[:, 0] if with_states else np.zeros((1, len(judged.labels), 1))
    loudest = np.linalg.norm(of_states, axis=2).max(axis=0)
    accuracies, signals, bases = [], [], []
    for reweighting, green, tails in zip(reweightings, greens, stored.tails(reweightings, combined), strict=True):
        norms = judged_norms(green.value[0], eta, judged.faintest)
        accuracy = accuracy_at(reweighting, green, tails, header.channels.omega, norms, loudest)
        bases.append(_base_for(header, stored, reweighting))
        if not reweighting.is_cold:  # The exact states' part of the signal is never cut short.
            exact = np.tensordot(reweighting.state_shares, of_states, 1) if reweighting.state_weights else 0.0
            signals.append(Signal(green[0].map(functools.partial(np.add, -exact)), tails, norms))
        elif bases[-1] >= 0 and reweighting.missing > FROZEN and np.isinf(norms).any() and header.idle[bases[-1]].all():
            accuracy = dataclasses.replace(accuracy, doubt=1.0 * np.isinf(norms))  # The rest may be all there is.
        accuracies.append(accuracy)
    return Accuracy.joined(accuracies), signals, bases


def _base_for(header: Header, stored: StoredSamples, reweighting: Reweighting) -> int:
    """Return the base temperature that carries most weight. If exact states serve alone, it is the nearest one."""
    if reweighting.samples:
        return stored.places[max(reweighting.weights, key=lambda number: reweighting.weights[number].sum())][1]
    if math.isinf(reweighting.beta) or not header.settings.is_warm:
        return -1
    return int(np.abs([header.units.beta(t) - reweighting.beta for t in header.temperatures]).argmin())


def _reweighted(header: Header, stored: StoredSamples, temperature: float) -> Reweighting:
    try:
        return reweight(stored.ensembles, header.units.beta(temperature))
    except NotCovered as reason:
        raise refusal(temperature, reason) from None


def _next_stage(
    header: Header, stored: StoredSamples, accuracy: Accuracy, signals: Sequence[Signal], aim: float
) -> tuple[Stage | None, np.ndarray]:
    """Return a new stage if the samples to come should have one, and the truncation that they are expected to have.

    A run is shortened once at most, and only if its first stage waits for a signal that returns.
    """
    if not (header.stages and signals):
        return None, accuracy.truncation
    first, last, start = header.stages[0], header.stages[-1], len(header.samples)
    of_long_samples = np.minimum(accuracy.truncation, header.settings.tolerance)  # They go on until it is met.
    if last.longest < first.longest:
        if max(accuracy.truncation.max(), last.cut) > _MOST_CUT * aim:
            return dataclasses.replace(first, first=start), of_long_samples
        return None, np.maximum(accuracy.truncation, last.cut)
    if len(header.stages) > 1:
        return None, of_long_samples
    if last.longest > last.shortest > 0:
        followed = max(
            last.shortest, min((each.followed.usual for each in stored.ensembles if each.followed), default=0.0)
        )
        channels = header.channels
        shorter = shortest_duration(signals, channels.omega, channels.eta, followed, _PLANNED_CUT * aim)
        if shorter:
            stage = Stage(start, shorter.duration, shorter.duration, shorter.cut)
            return stage, np.maximum(accuracy.truncation, shorter.cut)
    return None, accuracy.truncation


def _summary(accuracy: Accuracy, labels: Sequence[str], temperatures: Sequence[float]) -> str:
    """Give the error of the worst spectrum, and its sources."""
    worst = int(accuracy.total.argmax())
    temperature, label = divmod(worst, len(labels))
    text = f"{accuracy.total[worst]:.2%} at T = {temperatures[temperature]:g}"
    if len(labels) > 1:
        text += f" and q = {labels[label]}"
    if len(accuracy.total) > 1:
        text += ", the worst"
    return text + (
        f" (noise {np.nan_to_num(accuracy.noise[worst]):.2%}, smearing {accuracy.smearing[worst]:.2%}, "
        f"truncation {accuracy.truncation[worst]:.2%})"
    )


def _less_bias(accuracy: Accuracy, aim: float, header: Header) -> str:
    """Name the change that removes the bias. The truncation falls as the tolerance, and the smearing as epsilon^2.

    Each remedy leaves a margin, since the errors are themselves estimates.
    """
    if accuracy.truncation.max() > accuracy.smearing.max():
        tolerance = max(1e-5, 0.25 * header.settings.tolerance * aim / accuracy.truncation.max())
        return f"The solver stops too early: run it into a new file with --set solver.tolerance={tolerance:.1g}"
    if header.grid.reweights_exactly:
        return "The shells do not hold all its weight: run it into a new file with a base temperature there"
    given, epsilon = header.input["discretization"], header.grid.epsilon
    narrower = float(f"{epsilon * 0.5 * math.sqrt(aim / accuracy.smearing.max()):.2g}")
    keys = {"epsilon": narrower, "shells": math.ceil(given.get("shells", 0) * epsilon / narrower)}
    changes = " ".join(f"--set discretization.{key}={value}" for key, value in keys.items() if key in given)
    return f"The shells are too wide: run it into a new file with {changes}"
