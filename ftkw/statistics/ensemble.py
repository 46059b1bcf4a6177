"""The samples of one base temperature, with the weights and energies of their shells."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ftkw.statistics.exact_states import ExactStates
from ftkw.statistics.grid import Grid
from ftkw.statistics.noise import interference
from ftkw.statistics.quadrature import Quadrature, summed
from ftkw.statistics.strata import Draw, Key, draws_of
from ftkw.symmetry.sampling import SectorWalk


@dataclass(frozen=True)
class Procedure:
    """What the errors depend on in the way that the samples were drawn and solved."""

    is_two_sided: bool = True  # whether only the states within one shell interfere
    is_sketched: bool = False  # whether all shells share one Chebyshev series, and a coin may choose between k and -k
    is_evened: bool = False  # whether the low states have their exact weights in every sample, as formats 1 and 2 may
    tolerance: float = 0.0  # of the solver


@dataclass(frozen=True)
class Followed:
    """For how long the samples of a sketch have followed their signal C(t). Each holds the tail that it has left."""

    shortest: float
    usual: float  # the median over the samples, of the probe that took longest
    cut: float = 0.0  # what the shortened samples lose of a spectrum's norm, times their share of all samples


@dataclass(frozen=True)
class Ensemble:
    """The samples of one base temperature on one grid of shells. Arrays are [sample] or [sample, shell].

    With `bins`, a place on the axis `sample` holds the mean of `sizes` samples, whose numbers rise from its key's in
    steps of `bins`, and pass over those that are `idle`. If the samples leave out some exact `states`, each stands for
    the whole trace together with those. An ensemble for T = 0 may have those states and no samples.
    """

    beta: float  # inf for the ground states
    grid: Grid
    log2_states: float  # the number of sites, for spins 1/2
    keys: Sequence[Key]
    quadratures: Sequence[Quadrature]  # each random vector's density of states; none for the ground states
    log_norm: np.ndarray  # ln <phi| exp(-beta H) |phi> of the normalised random vector
    probability: np.ndarray  # the paper's Eq. (33) times 2 epsilon; zero where a shell was skipped
    energy: np.ndarray
    width: np.ndarray  # the rms width in energy
    solver_error: np.ndarray | float = 0.0  # the largest relative error among a shell's Green's functions
    followed: Followed | None = None  # If the samples have tails, those measure the solver's error in its place.
    walk: SectorWalk = SectorWalk()
    census: Sequence[Quadrature] = ()  # of the sectors
    procedure: Procedure = Procedure()
    bins: int = 0  # 0 if the samples are not summed
    sizes: Sequence[int] = ()
    undrawn: Sequence[int] = ()  # the sectors in which no sample lies
    states: ExactStates | None = None
    states_followed: Followed | None = None
    idle: frozenset[Key] = frozenset()
    gap: float = math.inf  # for T = 0: from the ground level to the next; inf if that is not known

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of samples in each place."""
        return np.array(self.sizes or [1] * len(self.keys), int)

    @property
    def left_out(self) -> int:
        """The number of its exact states."""
        return self.states.count if self.states else 0

    @cached_property
    def draws(self) -> list[Draw]:
        """The sector of each sample."""
        return draws_of(self.walk, self.keys)

    @cached_property
    def samples(self) -> list[tuple[Draw, Key]]:
        """What identifies each sample. Those with the same sector, seed and bin are one unit of the jackknife."""
        units = [(seed, number % self.bins) for seed, number in self.keys] if self.bins else self.keys
        return list(zip(self.draws, units, strict=True))

    def numbers(self, place: int) -> set[int]:
        """Return the numbers of the samples in one place."""
        seed, first = self.keys[place]
        in_bin = (number for number in itertools.count(first, self.bins or 1) if (seed, number) not in self.idle)
        return set(itertools.islice(in_bin, self.counts[place]))

    @cached_property
    def _density(self) -> Quadrature:
        """The density of states, as the mean over the samples."""
        sums = [density.scaled(count) for density, count in zip(self.quadratures, self.counts, strict=True)]
        return summed([each for each in sums if each.weights.any()]).scaled(1 / self.counts.sum())

    def _z(self, beta: float) -> float:
        """Return the samples' part of Z over the number of states, with the energies counted from their lowest."""
        return self._density.boltzmann(beta, self._density.nodes[0]).sum()

    def sampled_share(self, beta: float) -> float:
        """Return the share of Z that the exact states leave to the samples."""
        if not self.states:
            return 1.0
        return replace(self.states, rest=self._density).rest_share(beta, self.log2_states) if self.keys else 0.0

    def log_weights(self, beta: float) -> np.ndarray:
        """Return the logarithm of each shell's weight, which the paper's Eq. (39) multiplies by exp((b0 - b) E_m)."""
        change = 0.0 if math.isinf(self.beta) else self.beta - beta
        with np.errstate(divide="ignore"):
            logs = (self.log_norm + np.log(self.counts))[:, None] + np.log(self.probability) + change * self.energy
        return logs - self.grid.log_gain(change)

    def purity(self, beta: float) -> float:
        """Return the sum of the sampled states' squared probabilities, which for all is Z(2 beta) / Z(beta)^2."""
        among_them = min(1.0, float(self._z(2 * beta) / self._z(beta) / self._z(beta) / 2**self.log2_states))
        return among_them * self.sampled_share(beta) ** 2

    def undrawn_purity(self, beta: float) -> float:
        """Return the same sum for the states in the sectors that have no sample."""
        if not (self.undrawn and self.census):
            return 0.0
        census = [each.with_lowest_state(2**self.log2_states) if each.weights.any() else each for each in self.census]
        whole, undrawn = summed(census), summed([census[sector] for sector in self.undrawn])
        log_z = logsumexp(-beta * whole.nodes, b=whole.weights)
        if self.states:
            log_z = np.logaddexp(log_z, logsumexp(self.states.log_weights(beta, self.log2_states)))
        of_one_state = np.exp(-beta * undrawn.nodes - log_z - self.log2_states * math.log(2))
        shares = of_one_state * undrawn.weights * 2**self.log2_states
        return float(shares @ np.minimum(shares, of_one_state))

    def overlap(self, beta: float) -> float:
        """Return r of the paper's Eq. (42): the distance of the two energy distributions over their summed widths."""
        (base_mean, base_width), (mean, width) = self._mean_and_width(self.beta), self._mean_and_width(beta)
        return abs(base_mean - mean) / (base_width + width + 1e-6 * self.grid.epsilon)

    def log_mismatch(self, beta: float) -> float:
        """Return ln F, with F = Z(2 beta - b) Z(b) / Z(beta)^2 of the sampled states and the base's 1/T as b.

        Reweighting multiplies the variance of a one-sided sample by up to F. It grows far faster on warming than the
        `overlap` suggests.
        """
        nodes, weights = self._density.nodes, self._density.weights
        left, right, both = (logsumexp(-b * nodes, b=weights) for b in (2 * beta - self.beta, self.beta, beta))
        return float(left + right - 2 * both)

    def _mean_and_width(self, beta: float) -> tuple[float, float]:
        energies = self._density.nodes
        weights = self._density.boltzmann(beta, energies[0])
        mean = np.average(energies, weights=weights)
        return float(mean), math.sqrt(np.average((energies - mean) ** 2, weights=weights))

    def missing(self, beta: float) -> float:
        """Return the share of Z that lies outside the shells that were run, and outside the exact states.

        Samples of the ground level do not tell how many states lie above it. So all are taken to lie at the gap.
        """
        if math.isinf(self.beta):
            if self.states or math.isinf(beta):
                return self.states.rest_share(beta, self.log2_states) if self.states else 0.0
            return 1.0 if math.isinf(self.gap) else math.exp(min(0, self.log2_states * math.log(2) - beta * self.gap))
        z = [each.above(lowest := self._density.nodes[0]).boltzmann(beta, lowest).sum() for each in self.quadratures]
        shares = [
            missing_weight(density, self.grid, probability > 0, beta, beta - self.beta)
            for density, probability in zip(self.quadratures, self.probability, strict=True)
        ]
        return float(np.average(shares, weights=z * self.counts)) * self.sampled_share(beta)

    def tilt(self, beta: float, weights: np.ndarray) -> tuple[float, float]:
        """Return the relative error that the fixed weights within each shell can cause, to first and to second order.

        The Boltzmann factor changes by x = width times the change of 1/T across a shell. Where a shell holds a few
        unlike levels the error is up to x. Where they are dense, it holds like states throughout, and x^2 / 2 is left.
        Shells that reweight exactly have only the ripple from their spacing.
        """
        if self.grid.reweights_exactly:
            return (self.grid.ripple(beta - self.beta),) * 2
        x = abs(beta - self.beta) * float(np.average(self.width, weights=weights))
        return x * self._graininess(weights), x * x / 2

    def _graininess(self, weights: np.ndarray) -> float:
        """Return 0 if levels fill the shells evenly, and up to 1 if each holds a few.

        An evenly filled shell has its mean energy at its centre, and the width of its filter.
        """
        by_shell = np.maximum(weights.sum(axis=0), 1e-300)
        offset = (weights * (self.energy - self.grid.centres)).sum(axis=0) / by_shell
        width = np.sqrt((weights * self.width**2).sum(axis=0) / by_shell)
        unevenness = np.hypot(offset, width - self.grid.rms_width) / self.grid.rms_width
        return float(np.average(np.minimum(1, 2 * unevenness), weights=by_shell))

    def sign_variances(self, beta: float) -> list[float]:
        """Return for each sample the relative variance that random signs would cause if it were its sector's only one.

        Such signs are the phases of an evened vector, which may be real, and a sketch's coin between k and -k.
        """
        procedure = self.procedure
        has_signs = self.walk.has_strata and (procedure.is_evened or procedure.is_sketched)
        if not has_signs:
            return [0.0] * len(self.keys)
        lowest, z = self._density.nodes[0], self._z(beta) / self.sampled_share(beta)
        reach = 2 * self.grid.reach if procedure.is_two_sided else math.inf
        variances = []
        for draw, levels in zip(self.draws, self.quadratures, strict=True):
            shares = (levels := levels.above(lowest)).boltzmann(beta, lowest) / (z * self.walk.count)
            one_state = np.exp(-beta * (levels.nodes - lowest)) / (z * 2**self.log2_states)
            if procedure.is_evened:
                variances.append(interference(levels, shares, one_state, reach))
            elif draw.sector < self.walk.flips:  # The first sectors have k = 0, where the coin changes nothing.
                variances.append(0.0)
            else:
                variances.append(float(shares @ np.minimum(shares, one_state)))
        return variances


def missing_weight(density: Quadrature, grid: Grid, done: np.ndarray, beta: float, change: float = 0.0) -> float:
    """Return the share of Z in this density of states that lies outside the shells in the mask `done`.

    `change` is beta less that of the base temperature.
    """
    weights = density.boltzmann(beta, density.nodes[0])
    return float(weights @ grid.lost_shares(density.nodes, done, change) / (weights.sum() or 1))


def distinct_samples(ensembles: Sequence[Ensemble]) -> dict[tuple[Draw, Key], int]:
    """List the units of the jackknife in the order of their seeds and numbers, each with its number of random vectors.

    A vector counts once, however many ensembles hold it.
    """
    numbers: dict[tuple[Draw, Key], set[int]] = defaultdict(set)
    for ensemble in ensembles:
        for place, sample in enumerate(ensemble.samples):
            numbers[sample] |= ensemble.numbers(place)
    return {sample: len(numbers[sample]) for sample in sorted(numbers, key=lambda sample: sample[::-1])}


def distinct_densities(ensembles: Sequence[Ensemble]) -> dict[tuple[Draw, Key], tuple[Quadrature, int]]:
    """Return for each unit of the jackknife the sum of its vectors' densities of states, and their number.

    Of two places that share a vector, only the fuller one counts.
    """
    places = [(ensemble, place) for ensemble in ensembles for place in range(len(ensemble.quadratures))]
    numbers: dict[tuple[Draw, Key], set[int]] = defaultdict(set)
    densities: dict[tuple[Draw, Key], list[Quadrature]] = defaultdict(list)
    for ensemble, place in sorted(places, key=lambda pair: -pair[0].counts[pair[1]]):
        sample, held = ensemble.samples[place], ensemble.numbers(place)
        if numbers[sample].isdisjoint(held):
            numbers[sample] |= held
            densities[sample].append(ensemble.quadratures[place].scaled(len(held)))
    return {sample: (summed(terms), len(numbers[sample])) for sample, terms in densities.items()}
