"""Thermodynamics from what result files hold: the samples' quadratures, and the exact states."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ftkw.analysis.thermodynamics import Densities, thermal
from ftkw.statistics.diagnostics import Diagnostics, thermodynamic_diagnostics
from ftkw.statistics.ensemble import Ensemble, distinct_densities
from ftkw.statistics.jackknife import Estimate
from ftkw.statistics.quadrature import Quadrature, summed
from ftkw.statistics.reweighting import MISSING_NEGLIGIBLE, NotCovered
from ftkw.statistics.strata import each_sample


class StoredThermodynamics:
    """Samples are pooled only if they leave out as many exact states. Those that leave out most are taken."""

    def __init__(self, ensembles: Sequence[Ensemble]) -> None:
        warm = [ensemble for ensemble in ensembles if ensemble.quadratures]
        most = max((ensemble.left_out for ensemble in warm), default=0)
        self._warm = [ensemble for ensemble in warm if ensemble.left_out == most]
        self._cold = max(
            (ensemble for ensemble in ensembles if ensemble.states), key=lambda e: e.left_out, default=None
        )
        self._size = ensembles[0].log2_states
        by_sample = distinct_densities(self._warm)
        self._draws, self._counts = [draw for draw, _ in by_sample], np.array([n for _, n in by_sample.values()])
        if self._warm:
            exact = states.density(self._size) if (states := self._warm[0].states) else None
            self._densities = Densities([density for density, _ in by_sample.values()], exact)

    def at(self, beta: float) -> tuple[Estimate, Diagnostics]:
        """Return the quantities of `thermal` and the doubts about them, or raise NotCovered."""
        runs = [density for ensemble in self._warm for density in ensemble.quadratures]
        if not (runs and math.isfinite(beta) and all(density.reaches(beta, self._size) for density in runs)):
            return self._from_exact_states(beta), Diagnostics()
        estimate = thermal(self._densities, self._size, beta, self._draws, self._counts)
        share, purity = self._densities.sampled(beta, self._size, self._counts.sum())
        censuses = {ensemble.walk.group: ensemble.census for ensemble in self._warm}
        is_evened = all(ensemble.procedure.is_evened for ensemble in self._warm)
        draws = each_sample(self._draws, self._counts)
        return estimate, thermodynamic_diagnostics(draws, censuses, purity, beta, is_evened, share)

    def _from_exact_states(self, beta: float) -> Estimate:
        """Where next to nothing else is excited, the coarse density of the rest serves. All that it adds is error."""
        if (
            not (self._cold and (states := self._cold.states))
            or states.rest_share(beta, self._size) > MISSING_NEGLIGIBLE
        ):
            raise NotCovered(None)

        def of(density: Quadrature) -> np.ndarray:
            return thermal(Densities([density]), self._size, beta, None).value

        value = of(summed([states.density(self._size), states.rest]))
        return Estimate(value, None, truncation=np.abs(np.nan_to_num(value - of(states.density(self._size)))))
