"""Thermodynamics from quadratures of the density of states: one for each sample, or the exact levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from ftkw.analysis.tables.table import Table
from ftkw.errors import InputError
from ftkw.model.units import Units
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.moments import StateMoments
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.strata import Draw, sector_means

COLUMNS = ("energy", "heat_capacity", "entropy", "log_z", "z2_over_z_squared")
MAGNETIC_COLUMNS = ("magnetisation", "susceptibility")
DEGENERATE = 1e-10  # Levels that are closer than this share of the bandwidth count as one.


def exact_advice(log2_states: float) -> str:
    """Return a sentence that points to `exact`, if the cluster is so small that any model's matrix fits a laptop."""
    return " `ftkw exact IN.toml --thermo` takes any T, also 0." if log2_states <= 12 else ""


def too_cold(temperature: float, reason: str, bases: Sequence[float], log2_states: float) -> InputError:
    """Return the refusal of a temperature that a result file's quadratures do not reach."""
    warm = [t for t in bases if t > 0]
    remedy = f"Give -T {min(warm):g} or more, or use" if warm else "Use"
    return InputError(
        f"-T {temperature:g}: {reason}. {remedy} `ftkw thermo IN.toml`, which reaches any T."
        + exact_advice(log2_states)
    )


class Densities:
    """The quadratures of the samples. Those of equal length are stacked, so that thousands are summed quickly.

    The samples may leave out some `exact` states.
    """

    def __init__(self, quadratures: Sequence[Quadrature], exact: Quadrature | None = None) -> None:
        self.lowest, self.exact = min(each.nodes[0] for each in (*quadratures, exact) if each), exact
        self.bandwidth = max(each.nodes[-1] for each in (*quadratures, exact) if each) - self.lowest
        self._count, self._stacks = len(quadratures), []
        lengths = np.array([len(quadrature.nodes) for quadrature in quadratures])
        for length in np.unique(lengths):
            samples = np.flatnonzero(lengths == length).tolist()
            nodes = np.array([quadratures[sample].nodes for sample in samples])
            weights = np.array([quadratures[sample].weights for sample in samples])
            self._stacks.append((samples, nodes, weights))

    def traces(self, functions: Callable[[np.ndarray], Sequence[np.ndarray]]) -> np.ndarray:
        """Return traces[sample, f], each sample's estimate of Tr f(H) / 2^N for the f in functions(energies)."""
        stacked = [
            np.hstack([(weights[:, None, :] @ values[:, :, None])[:, 0] for values in functions(nodes)])
            for _, nodes, weights in self._stacks
        ]
        traces = np.empty((self._count, stacked[0].shape[1]))
        traces[np.concatenate([samples for samples, _, _ in self._stacks])] = np.concatenate(stacked)
        return traces

    def sampled(self, beta: float, log2_states: float, samples: int) -> tuple[float, float]:
        """Return the share of Z that so many samples hold, and the sum of the squared probabilities of their states."""
        if math.isinf(beta):
            return 0.0, 0.0
        z, twice = (
            self.traces(lambda e: [np.exp(-b * (e - self.lowest)) for b in (beta, 2 * beta)]).sum(axis=0) / samples
        )
        total = z + (self.exact.boltzmann(beta, self.lowest).sum() if self.exact else 0)
        return float(z / total), float(twice / total / total / 2**log2_states)


def _means(by_sample: np.ndarray, draws: Sequence[Draw] | None, counts: np.ndarray | None = None) -> Estimate:
    return sector_means(by_sample, draws, counts) if draws else Estimate(by_sample[0], None)


def thermal(
    densities: Densities,
    log2_states: float,
    beta: float,
    draws: Sequence[Draw] | None,
    counts: np.ndarray | None = None,
) -> Estimate:
    """Estimate the quantities in COLUMNS from one quadrature for each sample. Exact levels have one, and no draws.

    With Z = Tr exp(-beta H), they are E = <H>, C = beta^2 (<H^2> - E^2), S = ln Z + beta E, ln Z, and Z(2 beta) / Z^2.
    Energies are counted from the lowest node of all samples, so that no Boltzmann factor overflows. At T = 0 they are
    those of the ground level with equal weights, and ln Z has no value. With `counts`, each quadrature is the sum over
    so many samples.
    """
    sampled, exact = boltzmann_sums(densities, beta, draws, counts)
    with np.errstate(invalid="ignore", divide="ignore"):
        return sampled.map(lambda sums: from_boltzmann_sums(sums + exact, beta, densities.lowest, log2_states))


def boltzmann_sums(
    densities: Densities,
    beta: float,
    draws: Sequence[Draw] | None,
    counts: np.ndarray | None = None,
    equal: float | None = None,
) -> tuple[Estimate, np.ndarray]:
    """Return the traces of the Boltzmann factor times 1, E, E^2 and itself, for the samples and for the exact states.

    E is counted from the lowest node. At T = 0 the factor is 1 for the energies within `equal` of that.
    """
    equal = DEGENERATE * densities.bandwidth if equal is None else equal

    def functions(energies: np.ndarray) -> list[np.ndarray]:
        excitations = energies - densities.lowest
        factors = 1.0 * (excitations <= equal) if math.isinf(beta) else np.exp(-beta * excitations)
        return [factors * x for x in (1, excitations, excitations**2, factors)]

    exact = np.array(functions(densities.exact.nodes)) @ densities.exact.weights if densities.exact else np.zeros(4)
    with np.errstate(invalid="ignore", divide="ignore"):
        return _means(densities.traces(functions), draws, counts), exact


def from_boltzmann_sums(sums: np.ndarray, beta: float, lowest: float | np.ndarray, log2_states: float) -> np.ndarray:
    """Turn the last axis, of the `boltzmann_sums` about the energy `lowest`, into the quantities in COLUMNS."""
    log_shift, beta = (np.nan, 0.0) if math.isinf(beta) else (beta * lowest, beta)
    z, first_moment, second_moment, z_at_twice_beta = np.moveaxis(sums, -1, 0)
    excitation = first_moment / z
    log_z = np.log(z) + log2_states * math.log(2)  # The weights of a quadrature add up to 1.
    heat_capacity = beta**2 * np.maximum(second_moment / z - excitation**2, 0)
    entropy = log_z + beta * excitation
    purity = z_at_twice_beta / z / z / 2**log2_states
    return np.stack([lowest + excitation, heat_capacity, entropy, log_z - log_shift, purity], axis=-1)


def magnetic(
    by_field: Sequence[Densities], step: float, beta: float, draws: Sequence[Draw], exact: StateMoments | None = None
) -> Estimate:
    """Estimate M and chi at a finite temperature, from each sample's quadratures at the fields -step, 0 and +step.

    They are the first and the second derivative of T ln Z by the field. With one random vector for all three fields,
    the differences hold no noise of their own. The `exact` states are added as the other part of a mixture.
    """
    lowest = min(densities.lowest for densities in by_field)
    traces = np.hstack([each.traces(lambda energies: [np.exp(-beta * (energies - lowest))]) for each in by_field])

    def derivatives(z: np.ndarray) -> np.ndarray:
        below, above = np.log(z[..., 0] / z[..., 1]), np.log(z[..., 2] / z[..., 1])
        sampled = np.stack([(above - below) / (2 * step), (above + below) / step**2], axis=-1) * (1 / beta)
        if not (exact and (states := by_field[1].exact)):
            return sampled
        sampled, share = np.nan_to_num(sampled), z[..., 1:2] / (z[..., 1:2] + states.boltzmann(beta, lowest).sum())
        apart = sampled - (solved := np.array(exact.moment_and_susceptibility(beta)))
        return solved + share * apart + [0, beta] * share * (1 - share) * apart[..., :1] ** 2

    with np.errstate(invalid="ignore", divide="ignore"):
        return _means(traces, draws).map(derivatives)


def with_reversed(direct: Estimate, reversed_: Estimate) -> Estimate:
    """Average M and chi with those that the same random vectors give once every spin of H is reversed.

    A random vector has a moment of its own, which stays as the field goes to zero. It is the same in both, and cancels.
    """
    signs = np.array([-1, 1])
    replicas = (
        None
        if direct.replicas is None or reversed_.replicas is None
        else (direct.replicas + signs * reversed_.replicas) / 2
    )
    return Estimate((direct.value + signs * reversed_.value) / 2, replicas, direct.strata)


def powder_average(along_axes: Sequence[Estimate]) -> Estimate:
    """Average M and chi over all directions in zero field, given them along three perpendicular axes.

    The susceptibility is a third of its tensor's trace, and the moments along opposite directions cancel.
    """
    replicas = [estimate.replicas for estimate in along_axes if estimate.replicas is not None]
    value = np.mean([estimate.value for estimate in along_axes], axis=0)
    mean = Estimate(value, np.mean(replicas, axis=0) if replicas else None)
    return mean.map(lambda both: np.where([False, True], both, 0.0))


def thermo_table(
    temperatures: Sequence[float], units: Units, thermals: Sequence[Estimate], magnetics: Sequence[Estimate] = ()
) -> Table:
    """Tabulate the totals for the cluster, with the entropy and the heat capacity in units of k_B."""
    columns = {"T": np.array(temperatures)} | _columns(COLUMNS, thermals, 1)
    unit_names = {"T": units.temperature_name, "energy": units.energy, "heat_capacity": "k_B", "entropy": "k_B"}
    if magnetics and units.field:
        columns |= _columns(MAGNETIC_COLUMNS, magnetics, 1 / units.bohr_magneton)
        unit_names |= {"magnetisation": "mu_B", "susceptibility": "mu_B/T"}
    elif magnetics:
        columns |= _columns(MAGNETIC_COLUMNS, magnetics, 1)
        unit_names["susceptibility"] = f"1/{units.energy}"
    return Table(columns, unit_names if units.energy else {})


def _columns(names: Sequence[str], by_temperature: Sequence[Estimate], factor: float) -> dict[str, np.ndarray]:
    values = factor * np.array([estimate.value for estimate in by_temperature]) + 0.0  # This turns -0 into 0.
    errors = factor * np.array([estimate.error for estimate in by_temperature])
    columns = {}
    for k, name in enumerate(names):
        columns[name], columns[f"{name}_error"] = values[:, k], errors[:, k]
    return columns
