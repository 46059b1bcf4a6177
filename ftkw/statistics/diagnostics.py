"""The numbers that say how far a thermal average can be trusted, beyond its error bars."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import astuple, dataclass

from ftkw.statistics.census import overcount, weight_left_out
from ftkw.statistics.noise import noise_bound
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.strata import Draw, whole_vectors
from ftkw.symmetry.sampling import GroupSize

Censuses = Mapping[GroupSize, Sequence[Quadrature]]  # a density of states for each sector of each group
_NEGLIGIBLE_SECTORS = 0.01  # of Z


@dataclass(frozen=True)
class Diagnostics:
    """These are for one temperature. Each is 0 if there is no doubt of its kind."""

    missing: float = 0.0  # the share of Z that lies outside the shells that were run
    overlap: float = 0.0  # r of the paper's Eq. (42), for the nearest base temperature
    tilt: float = 0.0  # the relative error that the fixed weights within the shells can cause
    curvature: float = 0.0  # what is left of that when its first order is corrected
    noise: float = 0.0  # an upper limit on the relative noise
    unseen: float = 0.0  # a relative noise that the scatter of the samples may have missed
    left_out: float = 0.0  # the share of Z in sectors that were not run, and that differ from those that were
    overcount: float = 0.0  # by how much ln Z is too high, because the sectors that were not run weigh less
    sectors: int = 0  # how many there are to run

    @staticmethod
    def worst(several: Iterable[Diagnostics]) -> Diagnostics:
        """Return the largest value of each kind."""
        return Diagnostics(*map(max, zip(astuple(Diagnostics()), *map(astuple, several), strict=True)))


def sector_diagnostics(draws: Sequence[Draw], censuses: Censuses, beta: float, share: float = 1.0) -> Diagnostics:
    """Judge the sectors that the samples miss, if all samples hold this `share` of Z.

    If those sectors weigh nothing, averages are right, and only Z is too high. But beside exact states, that also
    shifts weight to the samples.
    """
    by_group = []
    for group, census in censuses.items():
        sectors = [draw.sector for draw in draws if draw.group == group and draw.by_chance == 1]
        if not (census and sectors and share):
            continue
        left_out = weight_left_out(census, sectors, beta)
        if (left_out := share * max(left_out, (1 - share) * overcount(census, sectors, beta))) > _NEGLIGIBLE_SECTORS:
            by_group.append(Diagnostics(left_out=left_out, sectors=len(census)))
        else:
            by_group.append(Diagnostics(overcount=share * overcount(census, sectors, beta), sectors=len(census)))
    return Diagnostics.worst(by_group)


def thermodynamic_diagnostics(
    draws: Sequence[Draw], censuses: Censuses, purity: float, beta: float, is_evened: bool = False, share: float = 1.0
) -> Diagnostics:
    """Judge ln Z and its derivatives, whose noise follows from the `purity` of the sampled states.

    Evened vectors give the low states their exact weights, so two in each sector leave only what their scatter shows.
    """
    counts = Counter(draws)
    has_pairs_everywhere = min(counts.values()) >= 2 and whole_vectors(counts.keys()) > 1 - 1e-9
    noise = 0.0 if is_evened and has_pairs_everywhere else noise_bound(purity, whole_vectors(draws))
    return Diagnostics.worst([sector_diagnostics(draws, censuses, beta, share), Diagnostics(noise=noise)])
