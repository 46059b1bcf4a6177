"""The spectra that `sampling.error` is about."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ftkw.analysis.spectra.channels import Channels
from ftkw.model.cluster import Cluster
from ftkw.model.momenta import all_allowed
from ftkw.statistics.noise import FAINTEST


class Judged(NamedTuple):
    labels: list[str]
    sums: np.ndarray  # [spectrum, channel]
    faintest: float  # a spectrum counts as having at least this share of the median norm


def judged_spectra(channels: Channels, cluster: Cluster | None) -> Judged:
    """Of a zone, which needs its `cluster`: the sum of xx, yy and zz at each distinct momentum, from Gamma outwards."""
    if not (channels.zone and cluster):
        return Judged(*channels.judged(), 0.0)
    momenta = sorted(
        all_allowed(cluster), key=lambda q: round(float(np.linalg.norm(q.coordinates @ cluster.lattice.reciprocal)), 6)
    )
    rows: dict[bytes, tuple[str, np.ndarray]] = {}
    for q in momenta:
        waves = np.kron(np.exp(2j * np.pi * cluster.fractional @ q.coordinates) / cluster.sites**0.5, np.eye(3))
        row = channels.zone.coefficients(waves.conj().T @ waves).real
        rows.setdefault((row.round(8) + 0.0).tobytes(), (q.label, row))
    labels, sums = zip(*rows.values(), strict=True)
    own = len(channels.responses)
    spin = np.pad(sums, ((0, 0), (own, 0)))
    return Judged([*labels, *channels.responses], np.vstack([spin, np.eye(own, channels.count)]), FAINTEST)


def leverage(factors: np.ndarray, columns: Sequence[slice], faintest: float, weights: np.ndarray) -> float:
    """Return by how much any spectrum magnifies the errors of its terms, each of which is relative to its probe.

    The spectra are factors[spectrum, column] times those of the `columns` of each probe, whose integrals are `weights`.
    Their errors add up, even where their signals cancel.
    """
    of_probes = np.concatenate([np.full(each.stop - each.start, weights[each.start]) for each in columns])
    integrals = np.abs(factors @ weights)
    judged = np.maximum(integrals, faintest * np.median(integrals))
    return float(np.max(np.linalg.norm(factors * of_probes, axis=1) / np.maximum(judged, 1e-100)))
