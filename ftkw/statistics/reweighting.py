"""From shells built at base temperatures to the weights that they have at any other, as in the paper's Eq. (40)."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ftkw.statistics.diagnostics import Diagnostics, sector_diagnostics
from ftkw.statistics.ensemble import Ensemble, Followed, distinct_samples
from ftkw.statistics.grid import Grid
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.noise import (
    TOSSES,
    ExpectedNoise,
    degrees_of_freedom,
    effective_samples,
    noise_bound,
    relative_noise,
    unseen_noise,
)
from ftkw.statistics.strata import Draw, Key, each_sample, strata_of, whole_vectors

MISSING_NEGLIGIBLE, MISSING_REFUSED = 1e-3, 1e-2  # shares of Z that lie outside the shells
_MISSING_ALIKE = 2  # times the least missing weight: no samples are dropped for a slightly worse cover
FROZEN = 1e-9  # a share of Z that no sample is asked for
_LEAST_SHARE = 0.05  # of the best ensemble's weight, for another to take part


class NotCovered(Exception):
    """No ensemble reaches a temperature. `missing` is None if the reason is that none was made for T = 0."""

    def __init__(self, missing: float | None) -> None:
        super().__init__(missing)
        self.missing = missing  # the share of Z outside the shells of the best ensemble


@dataclass(frozen=True)
class Reweighting:
    """The ensembles that serve one temperature, and the weights that their shells have there."""

    ensembles: Sequence[Ensemble]  # all of them, whether they serve or not
    beta: float
    weights: dict[int, np.ndarray]  # [sample, shell] on a common scale, by the number of each ensemble that serves
    missing: float = 0.0  # as in Diagnostics
    overlap: float = 0.0
    state_weights: dict[int, np.ndarray] = field(default_factory=dict)  # [state] likewise, beside each single sample

    @property
    def is_cold(self) -> bool:
        """Whether exact states or the ground level serve alone."""
        return math.isinf(self.serving[0][0].beta)

    @cached_property
    def _of_states(self) -> list[np.ndarray]:
        """The weights of the exact states beside all samples of each ensemble."""
        return [weights * max(1, self.ensembles[k].counts.sum()) for k, weights in self.state_weights.items()]

    @cached_property
    def sampled_share(self) -> float:
        """The share of Z that the shells have, beside the exact states."""
        of_shells = sum(weights.sum() for weights in self.weights.values())
        return float(of_shells / (of_shells + sum(weights.sum() for weights in self._of_states)))

    @property
    def state_shares(self) -> np.ndarray:
        """The share of Z that each exact state has, if all ensembles have the same ones."""
        return (1 - self.sampled_share) * self._of_states[0] / (self._of_states[0].sum() or 1)

    @property
    def serving(self) -> list[tuple[Ensemble, np.ndarray]]:
        """Each ensemble that serves, with the weights of its shells."""
        return [(self.ensembles[number], weights) for number, weights in self.weights.items()]

    @cached_property
    def samples(self) -> dict[tuple[Draw, Key], int]:
        """The units of the jackknife that take part, each with its number of random vectors."""
        return distinct_samples([ensemble for ensemble, _ in self.serving])

    @property
    def draws(self) -> list[Draw]:
        """The sector of each unit."""
        return [draw for draw, _ in self.samples]

    @property
    def counts(self) -> np.ndarray:
        """The number of random vectors in each unit."""
        return np.array(list(self.samples.values()))

    @cached_property
    def purity(self) -> float:
        """The sum of the sampled states' squared probabilities, or 0 if there are no shells."""
        return 0.0 if self.is_cold else self.serving[0][0].purity(self.beta)

    @property
    def grid(self) -> Grid:
        """The grid of the ensemble that carries most weight."""
        return max(self._per_state(), key=lambda pair: pair[1].sum())[0].grid

    @property
    def smearing_width(self) -> float:
        """The rms width by which the shells, as they are weighted, smear a line."""
        if self.is_cold:
            return 0.0
        serving = self._per_state()
        squares = sum((weights * ensemble.width**2).sum() for ensemble, weights in serving if ensemble.grid.smears)
        return math.sqrt(self.sampled_share * squares / sum(weights.sum() for _, weights in serving))

    def _per_state(self) -> list[tuple[Ensemble, np.ndarray]]:
        """Return `serving` with weights that can be compared between groups: a sample counts by its sector's size."""
        return [(ensemble, weights / ensemble.walk.count) for ensemble, weights in self.serving]

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The doubts that the weights alone raise. Noise and an overcount are not here: they may cancel in a ratio."""
        if self.is_cold:
            return Diagnostics(missing=self.missing)
        serving = [(ensemble, weights) for ensemble, weights in self.serving if weights.any()]
        tilts = [ensemble.tilt(self.beta, weights) for ensemble, weights in serving]
        first, second = self.sampled_share * np.average(tilts, axis=0, weights=[each.sum() for _, each in serving])
        censuses = {ensemble.walk.group: ensemble.census for ensemble, _ in self.serving}
        return replace(
            sector_diagnostics(self.draws, censuses, self.beta, self.sampled_share),
            missing=self.missing,
            overlap=self.overlap,
            tilt=max(first, second),
            curvature=second,
            overcount=0.0,
        )

    def noise_diagnostics(self, average: Estimate) -> Diagnostics:
        """Judge whether the scatter of an average[row, ...] with these weights can be believed."""
        measured = relative_noise(average)
        sectors = max(ensemble.walk.count for ensemble, _ in self.serving)
        if unseen := self._expected_noise.missed_by(measured):
            return Diagnostics(unseen=unseen, sectors=sectors)
        return Diagnostics(noise=self._expected_noise.at_most(measured), sectors=sectors)

    @cached_property
    def _norms(self) -> np.ndarray:
        """What each unit of the jackknife adds to Z."""
        norms = dict.fromkeys(self.samples, 0.0)
        for ensemble, weights in self._per_state():
            for sample, norm in zip(ensemble.samples, weights.sum(axis=1), strict=True):
                norms[sample] += norm
        return np.array(list(norms.values()))

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a variance that is measured from the scatter between the units."""
        if not self.samples:
            return 1.0
        strata = strata_of(self.draws)
        return degrees_of_freedom(self._norms, 1 if strata is None else strata.max() + 1)

    def doubt(self, average: Estimate) -> float:
        """Return a relative error that an average[row, ...] may have even if its samples agree.

        The height of a whole spectrum is one mode, in which few samples may agree by chance while finer modes scatter.
        So its noise is taken from the paper's Eq. (10): a probe B with Gaussian values has Var(B^2) = 2 <B^2>^2, and
        real vectors double that. No sample says anything about the states in sectors that were not drawn, whose
        averages may differ from the others by their own size. Two standard deviations are allowed for either.
        """
        if self.is_cold:
            return 0.0
        if len(self.samples) < 2:
            return math.inf
        doubts = [self.noise_diagnostics(average).unseen]
        doubts += [2 * math.sqrt(ensemble.undrawn_purity(self.beta)) for ensemble, _ in self.serving]
        effective = effective_samples(self._norms)
        if not any(ensemble.walk.has_strata for ensemble, _ in self.serving):
            # Every sample holds the states that matter. Even if that is one, three real vectors are worth one sample.
            effective = max(effective, self.counts.sum() / 3)
        if effective < TOSSES - 1:
            sectors = max(ensemble.walk.count for ensemble, _ in self.serving)
            doubts.append(min(1, 2 * math.sqrt(4 * self.purity * sectors / effective)))
        return max(doubts)

    @cached_property
    def _expected_noise(self) -> ExpectedNoise:
        if self.is_cold:
            return ExpectedNoise()
        sign_variances: dict[Draw, dict[Key, float]] = defaultdict(dict)
        for ensemble, _ in self.serving:
            for (draw, key), variance in zip(ensemble.samples, ensemble.sign_variances(self.beta), strict=True):
                sign_variances[draw][key] = variance / self.samples[draw, key]  # of the mean in this bin
        return ExpectedNoise(
            bound=noise_bound(self.purity, whole_vectors(each_sample(self.draws, self.counts))),
            degrees_of_freedom=self.freedom,
            unseen=unseen_noise([[*sector.values()] for sector in sign_variances.values()]),
        )

    @property
    def followed(self) -> list[Followed]:
        """Of the samples and of the exact states that serve, if they have tails."""
        each = (ensemble for ensemble, _ in self.serving)
        return [followed for ensemble in each for followed in (ensemble.followed, ensemble.states_followed) if followed]

    @property
    def cut(self) -> float:
        """The share of a spectrum's norm that the shortened samples are known to lose at most."""
        return min(self.sampled_share, max((followed.cut for followed in self.followed), default=0.0))

    def solver_error(self, spectra: Estimate) -> float:
        """Return the relative error that samples without tails have left in the Green's functions of spectra[row, :].

        A sketch cuts the series of all shells at one step, so their errors add up. Lanczos runs leave errors in the
        shells that have nothing to do with each other, so their squares add up. A solver also cuts off the tail of each
        sample's own noise, which is no error. That is the tolerance times the noise of the mean, times sqrt(samples).
        """
        if not self.samples:
            return 0.0
        total, error = 0.0, 0.0
        for ensemble, weights in self._per_state():
            by_shell = (weights * (0 if ensemble.followed else ensemble.solver_error)).sum(axis=0)
            is_coherent = ensemble.procedure.is_sketched or self.is_cold
            error += by_shell.sum() if is_coherent else float(np.linalg.norm(by_shell))
            total += weights.sum()
        tolerance = min(ensemble.procedure.tolerance for ensemble, _ in self.serving)
        tail_of_noise = tolerance * np.nan_to_num(relative_noise(spectra)) * math.sqrt(self.counts.sum())
        return math.sqrt(max(0.0, (self.sampled_share * error / total) ** 2 - tail_of_noise**2))


def reweight(ensembles: Sequence[Ensemble], beta: float) -> Reweighting:
    """Pool the ensembles that cover a temperature, or raise NotCovered.

    Those for T = 0 serve alone wherever next to nothing else is excited, unless samples that leave out the exact states
    can add that little.
    """
    missing = {k: each.missing(beta) for k, each in enumerate(ensembles) if math.isinf(each.beta) or beta < math.inf}
    if not missing:
        raise NotCovered(None)
    if (least := min(missing.values())) > MISSING_REFUSED:
        raise NotCovered(least)
    warm = {k: share for k, share in missing.items() if math.isfinite(ensembles[k].beta)}
    if cold := sorted(missing.keys() - warm.keys(), key=lambda k: (missing[k], not ensembles[k].states)):
        left = missing[cold[0]]
        adds = left > FROZEN and any(ensembles[k].states and share < left / 2 for k, share in warm.items())
        if (left <= MISSING_NEGLIGIBLE and not adds) or min(warm.values(), default=1) > MISSING_REFUSED:
            serving = cold[:1] if ensembles[cold[0]].states else [k for k in cold if not ensembles[k].states]
            return _pooled(ensembles, beta, dict.fromkeys(serving, 0.0), left, 0.0)
    allowed = np.clip(_MISSING_ALIKE * min(warm.values()), MISSING_NEGLIGIBLE, MISSING_REFUSED)
    overlaps = {k: ensembles[k].overlap(beta) for k, share in warm.items() if share <= allowed}
    if cold and adds:  # Of the little that is left, they must hold most.
        overlaps = {k: r for k, r in overlaps.items() if warm[k] < left / 2} or overlaps
    log_shares = _log_shares(ensembles, beta, overlaps)
    return _pooled(ensembles, beta, log_shares, max(warm[k] for k in log_shares), min(overlaps.values()))


def _log_shares(ensembles: Sequence[Ensemble], beta: float, overlaps: dict[int, float]) -> dict[int, float]:
    """Weigh the samples of each ensemble by one over the factor by which reweighting makes them noisier.

    Shells that reweight exactly have no other error, and for them that factor is known. For others it is exp(4 r^2),
    where r is the `Ensemble.overlap`. Ensembles that would add little are left out.
    """
    if all(ensembles[k].grid.reweights_exactly for k in overlaps):
        logs = {k: -ensembles[k].log_mismatch(beta) for k in overlaps}
        totals = {k: log + math.log(ensembles[k].counts.sum()) for k, log in logs.items()}
    else:
        logs = totals = {k: -4 * r**2 for k, r in overlaps.items()}
    least, best = max(totals.values()) + math.log(_LEAST_SHARE), max(logs.values())
    return {k: log - best for k, log in logs.items() if totals[k] > least}


def _pooled(
    ensembles: Sequence[Ensemble], beta: float, log_shares: dict[int, float], missing: float, overlap: float
) -> Reweighting:
    """Put the weights of the shells and the exact states on a scale on which the largest is 1."""
    of_shells = {k: ensembles[k].log_weights(beta) + log_share for k, log_share in log_shares.items()}
    of_states = {
        k: states.log_weights(beta, ensembles[k].log2_states) + log_share
        for k, log_share in log_shares.items()
        if (states := ensembles[k].states)
    }
    largest = max(logs.max(initial=-np.inf) for logs in (*of_shells.values(), *of_states.values()))
    weights, state_weights = (
        {k: np.exp(logs - largest) for k, logs in each.items()} for each in (of_shells, of_states)
    )
    return Reweighting(ensembles, beta, weights, missing, overlap, state_weights)
