"""Thermal averages as weighted sums over the shells of all samples, which is the paper's Eq. (40)."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ftkw.statistics.ensemble import Ensemble, distinct_samples
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.reweighting import Reweighting
from ftkw.statistics.strata import Draw, Key, sector_ratio

# From the numbers of an ensemble and of one of its samples, to real values[shell, ...] for that sample's shells with a
# probability above 0. It is a function, so that only one sample has to be in memory. In place of a sample,
# None asks for the ensemble's exact states.
ShellValues = Callable[[int, int | None], np.ndarray]
_NUMBERS_AT_ONCE = 1 << 24
_ONE_ROW = 1e-3  # of epsilon: exact states that are closer share a row of the distribution


def thermal_averages(
    ensembles: Sequence[Ensemble],
    reweightings: Iterable[Reweighting],
    values: ShellValues,
    covariances: ShellValues | None = None,
) -> Iterator[Estimate]:
    """Yield the average of the values at each temperature.

    With the `covariances` of the values and H within each shell, each value is corrected by (beta_0 - beta) times its
    covariance. That is the first order in the change of the Boltzmann factor across a shell.
    """
    shape, samples = values(0, 0 if ensembles[0].keys else None).shape[1:], list(distinct_samples(ensembles))
    numbers_each = (len(samples) + 1) * math.prod(shape) + sum(ensemble.probability.size for ensemble in ensembles)
    remaining = iter(reweightings)
    # One pass over the values serves as many temperatures as fit into the memory.
    while batch := list(itertools.islice(remaining, max(1, _NUMBERS_AT_ONCE // numbers_each))):
        sums, norms = _sums_over_shells(batch, samples, math.prod(shape), values, covariances)
        for reweighting, numerators, z in zip(batch, sums, norms, strict=True):
            if not reweighting.samples:
                yield Estimate((numerators[-1] / z[-1]).reshape(shape), None)
                continue
            taking_part = set(reweighting.samples)
            rows = [row for row, sample in enumerate(samples) if sample in taking_part]
            average = sector_ratio(numerators[rows], z[rows], reweighting.draws, reweighting.counts)
            yield average.map(lambda flat: flat.reshape(*flat.shape[:-1], *shape))


def _sums_over_shells(
    batch: Sequence[Reweighting],
    samples: Sequence[tuple[Draw, Key]],
    size: int,
    values: ShellValues,
    covariances: ShellValues | None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted sums [temperature, sample, value] and the sums of the weights [temperature, sample].

    One more row at the end is for exact states that serve without any sample.
    """
    rows = {sample: row for row, sample in enumerate(samples)}
    sums, norms = np.zeros((len(batch), len(samples) + 1, size)), np.zeros((len(batch), len(samples) + 1))
    for k, ensemble in enumerate(batch[0].ensembles):
        served = [t for t, reweighting in enumerate(batch) if k in reweighting.weights]
        if not served:
            continue
        if ensemble.states:
            weights = np.array([batch[t].state_weights[k] for t in served])
            of_states = weights @ values(k, None).reshape(weights.shape[1], size)
            places = [(rows[sample], count) for sample, count in zip(ensemble.samples, ensemble.counts, strict=True)]
            for row, count in places or [(len(samples), 1)]:
                sums[served, row] += count * of_states
                norms[served, row] += count * weights.sum(axis=1)
        for s, sample in enumerate(ensemble.samples):
            row, has_weight = rows[sample], ensemble.probability[s] > 0
            weights = np.array([batch[t].weights[k][s, has_weight] for t in served])
            sums[served, row] += weights @ values(k, s).reshape(weights.shape[1], size)
            if covariances and not math.isinf(ensemble.beta):
                changes = np.array([[ensemble.beta - batch[t].beta] for t in served])
                sums[served, row] += changes * weights @ covariances(k, s).reshape(weights.shape[1], size)
            norms[served, row] += weights.sum(axis=1)
    return sums, norms


def shell_distribution(reweighting: Reweighting) -> tuple[np.ndarray, Estimate]:
    """Return rising energies and their probabilities, which for the shells are 2 epsilon times the paper's Eq. (41).

    They are those of the ensemble that carries most weight: its shells, and each level of its exact states. Exact
    reweighting moves the weight of a level to other shells, which the energies undo.
    """
    heaviest, _ = max(reweighting.serving, key=lambda pair: pair[1].sum())
    alike = [k for k in reweighting.weights if reweighting.ensembles[k].grid == heaviest.grid]
    alike = [k for k in alike if reweighting.ensembles[k].left_out == heaviest.left_out]
    levels, of_levels = np.zeros(0), {k: np.zeros(0) for k in alike}
    if heaviest.states:
        order = np.argsort(heaviest.states.energies)
        levels = heaviest.states.energies[order]
        firsts = np.flatnonzero(np.diff(levels, prepend=-np.inf) > _ONE_ROW * heaviest.grid.epsilon)
        firsts = firsts[:1] if math.isinf(reweighting.beta) else firsts
        levels, of_levels = (
            levels[firsts],
            {k: np.add.reduceat(reweighting.state_weights[k][order], firsts) for k in alike},
        )
    if not heaviest.keys:
        return levels, Estimate(of_levels[alike[0]] / of_levels[alike[0]].sum(), None)
    by_sample: dict[tuple[Draw, Key], np.ndarray] = {}
    for k in alike:
        ensemble = reweighting.ensembles[k]
        for sample, count, by_shell in zip(ensemble.samples, ensemble.counts, reweighting.weights[k], strict=True):
            by_sample[sample] = by_sample.get(sample, 0) + np.append(count * of_levels[k], by_shell)
    weights = np.array(list(by_sample.values()))
    if reweighting.is_cold:
        energies, weights = heaviest.energy[0, :1], weights.sum(axis=1, keepdims=True)
    else:
        shifts = [heaviest.grid.shift(reweighting.beta - reweighting.ensembles[k].beta) for k in alike]
        shift = np.average(shifts, weights=[reweighting.weights[k].sum() for k in alike])
        energies = np.append(levels, heaviest.grid.centres + shift)
    counts, order = distinct_samples([reweighting.ensembles[k] for k in alike]), np.argsort(energies, kind="stable")
    draws, sizes = [draw for draw, _ in by_sample], np.array([counts[sample] for sample in by_sample])
    return energies[order], sector_ratio(weights[:, order], weights.sum(axis=1), draws, sizes)
