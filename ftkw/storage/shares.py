"""Dividing samples, probes and shells between the parts of a job array, or between ranks."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from ftkw.errors import InputError
from ftkw.method.estimators.catalogue import estimator_for
from ftkw.method.settings import Settings
from ftkw.storage.header import Header
from ftkw.storage.tasks import Tasks

_GOLDEN = (math.sqrt(5) - 1) / 2


def parse_part(text: str) -> tuple[int, int]:
    """Return I and N of the text "I/N"."""
    match = re.fullmatch(r"\s*([0-9]{1,6})\s*/\s*([0-9]{1,6})\s*", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part {text}: write I/N with I from 1 to N, for example --part 3/8.")
    return int(match[1]), int(match[2])


def part_share(header: Header) -> Tasks:
    """Return the solves that belong to a file's part. Those of a whole job are all."""
    number, count = parse_part(header.part or "1/1")
    everything = Tasks(~np.broadcast_to(header.idle[..., None], header.shape), header.solves)
    if header.settings.divides_probes:
        mine = rank_share(header.settings, everything, number - 1, count)
    else:
        mine = Tasks(share(everything.shells, number - 1, count), header.solves)
    levels = np.ones(header.level_count, bool)
    has_all = header.states and header.states.in_every_part
    return mine.with_levels(levels if has_all else _level_share(levels, number - 1, count))


def _level_share(wanted: np.ndarray, index: int, count: int) -> np.ndarray:
    """Deal out the wanted levels of the exact states in turn."""
    return wanted & ((np.cumsum(wanted) - 1) % count == index)


def rank_share(settings: Settings, wanted: Tasks, index: int, count: int) -> Tasks:
    """Return share number `index`, from 0, of the wanted solves.

    Where the shells of a sample share their recurrences, whole samples are handed out first, then probes, and only
    then shells. The samples of a ground level are always divided by shells.
    """
    levels, wanted = _level_share(wanted.levels, index, count), wanted.with_levels(np.zeros(0, bool))
    if count == 1 or not (estimator := estimator_for(settings)).divides_probes:
        return (wanted & Tasks(share(wanted.shells, index, count), wanted.solves)).with_levels(levels)
    warm = (np.array(settings.temperatures) > 0)[:, None, None]
    mine, divided = share(wanted.shells & ~warm, index, count), {}
    samples = np.flatnonzero((wanted.shells & warm).any(axis=(0, 2))).tolist()
    if len(samples) >= count:
        mine[:, samples[_stretch(len(samples), index, count)]] |= warm
    elif samples:
        place, index, count = _team(len(samples), index, count)
        masks = _probe_share(wanted.of_sample(samples[place]) & warm, index, count, estimator.divides_shells)
        divided = {(base, samples[place]): mask for base, mask in enumerate(masks) if warm[base]}
    return (wanted & Tasks.of(mine, wanted.solves, divided)).with_levels(levels)


def share(wanted: np.ndarray, index: int, count: int) -> np.ndarray:
    """Return share number `index`, from 0, of the mask wanted[base, sample, shell].

    Shares are consecutive in the samples, since every share repeats the filter of each sample that it touches.
    Within a sample they interleave, since which shells will be skipped is not known yet.
    """
    if count == 1:
        return wanted
    by_sample = wanted.transpose(1, 0, 2)
    mine = np.zeros_like(by_sample)
    total, before = int(wanted.sum()), 0
    for sample, mask in enumerate(by_sample):
        n = int(mask.sum())
        places = before + np.argsort(np.argsort((np.arange(n) + 0.5) * _GOLDEN % 1))
        mine[sample][mask] = places * count // max(1, total) == index
        before += n
    return mine.transpose(1, 0, 2)


def _stretch(items: int, index: int, count: int) -> slice:
    """Cut the items into `count` stretches, of which the first is never shorter than another, and return one."""
    return slice(-(-items * index // count), -(-items * (index + 1) // count))


def _team(items: int, index: int, count: int) -> tuple[int, int, int]:
    """With more shares than items, return this share's item, its place among that item's shares, and their number."""
    item = index * items // count
    team = _stretch(count, item, items)
    return item, index - team.start, team.stop - team.start


def _probe_share(wanted: np.ndarray, index: int, count: int, divides_shells: bool) -> np.ndarray:
    """Return a share of one sample's mask [base, shell, solve]. Solve 0 is quick, and goes with the first probe."""
    units: list[tuple[int, Sequence[int]]] = []  # a base temperature, and solves that stay together
    for base, mask in enumerate(wanted):
        solves = np.flatnonzero(mask.any(axis=0)).tolist()
        first = 2 if 0 in solves else 1
        units += [(base, together) for together in (solves[:first], *([s] for s in solves[first:])) if together]
    mine, shells = np.zeros_like(wanted), np.asarray(wanted.any(axis=2))
    if count <= len(units):
        units = units[_stretch(len(units), index, count)]
    else:
        unit, index, count = _team(len(units), index, count)
        base, together = units[unit]
        if divides_shells:
            shells[base] = share(wanted[base][:, together].any(axis=1)[None, None], index, count)[0, 0]
        units = [units[unit]] if divides_shells or index == 0 else []
    for base, together in units:
        mine[base][:, together] = shells[base][:, None]
    return mine & wanted
