"""What the writer keeps track of while records come in: how far the job is, and whether the grid misses weight."""

from __future__ import annotations

import math

import numpy as np

from ftkw.method.estimators.work import Work
from ftkw.method.records import BaseRecord, Record, SampleRecord, ShellRecord, StatesRecord
from ftkw.running.report import Report
from ftkw.statistics.ensemble import missing_weight
from ftkw.statistics.quadrature import Quadrature
from ftkw.statistics.reweighting import MISSING_NEGLIGIBLE
from ftkw.storage.header import Header
from ftkw.storage.tasks import Tasks


class Progress:
    def __init__(
        self,
        header: Header,
        wanted: Tasks,
        share: Tasks,
        work: Work,
        report: Report,
        done_before: int = 0,
        state_products: int = 0,
    ) -> None:
        """`share` is that of `wanted` that the writer's rank computes. All exact states take `state_products`."""
        self._levels_left = wanted.levels.copy()
        self._products_of_states = 0  # those that had been taken when the last level came in
        sampling = wanted.shells.any(axis=2).sum() / max(1, np.count_nonzero(header.temperatures))  # whole samples
        of_states = state_products * wanted.levels.mean() if len(wanted.levels) else 0.0
        self._share_of_states = of_states / (of_states + sampling * work.products or 1)
        self._before = done_before  # shells, by earlier runs
        self._header, self._report = header, report
        self._wanted, self._left = wanted, wanted.shells.copy()
        self._begun: dict[tuple[int, int, int], float] = {}  # the share of its wanted solves that a shell has got
        self._decomposed = np.zeros(self._left.shape[:2], bool)
        self._expected = self._left.sum(axis=2) * (np.array(work.live)[:, None] / header.grid.shells)
        self._lead = min(0.97, work.lead / max(1, work.products * len((share or wanted).samples)))
        others = [~mask[:, 1:].any(axis=0) for mask in share.divided.values()]
        spared = np.mean(others) * work.green_products / max(1, work.products) if others else 0
        self._lead_products = max(1, work.lead * (1 - spared))
        self._products = (
            work.products * sampling * len((share or wanted).samples) / max(1, len(wanted.samples)) * (1 - spared)
        )
        self._has_fixed_steps = work.has_fixed_steps
        self._warned: set[int] = set()
        self.done = 0

    @property
    def saved(self) -> str:
        """Say what has come in."""
        levels = int((self._wanted.levels & ~self._levels_left).sum())
        return f"{levels} more exact levels and {self.done} more shells" if levels else f"{self.done} more shells"

    @property
    def finished(self) -> bool:
        return not (self._left.any() or self._levels_left.any())

    def add(self, record: Record) -> None:
        if isinstance(record, SampleRecord):
            self._check_grid(Quadrature(record.nodes, record.weights, record.exact))
        elif isinstance(record, BaseRecord):
            self._left[record.base, record.sample] &= ~record.skipped
            self._decomposed[record.base, record.sample] = True
        elif isinstance(record, StatesRecord):
            self._levels_left[record.level] = False
        else:
            self._add_shell(record)

    def _add_shell(self, record: ShellRecord) -> None:
        place = record.base, record.sample, record.shell
        if record.solves is not None:
            wanted = self._wanted.mask(record.base, record.sample)[record.shell].sum()
            self._begun[place] = self._begun.get(place, 0) + record.solves.sum() / wanted
            if round(self._begun[place] * wanted) < wanted:
                return
            del self._begun[place]
        self._left[place] = False
        self.done += 1

    def show(self, products: int) -> None:
        """Until the first shell is done, the products of the writer's own rank are all there is to go by."""
        if self._levels_left.any():
            solved, self._products_of_states = ~self._levels_left, products
            fraction = self._share_of_states * solved[self._wanted.levels].mean()
            self._report.progress(fraction, f"{solved.sum()}/{len(solved)} levels of exact states")
            return
        products -= self._products_of_states
        known = self.done + self._left[self._decomposed].sum()
        seen, unseen = self._expected[self._decomposed].sum(), self._expected[~self._decomposed].sum()
        total = max(1, round(known + unseen * (known / seen if seen else 1)))
        lead = 1 if self.done else min(0.97, products / self._lead_products)
        done = self.done + sum(begun for place, begun in self._begun.items() if self._left[place])
        fraction, earlier = self._lead * lead + (1 - self._lead) * done / total, self._before / (self._before + total)
        if self._has_fixed_steps:  # The products are then a better guide, since the shells may end all at once.
            fraction = max(done / total, min(0.97, products / max(1, self._products)))
        fraction += self._share_of_states * (1 - fraction)
        text = f"{self._before + self.done}/{self._before + total} shells"
        self._report.progress(earlier + (1 - earlier) * fraction, text, earlier)

    def _check_grid(self, quadrature: Quadrature) -> None:
        grid, states = self._header.grid, self._header.states
        for base, beta in enumerate(map(self._header.units.beta, self._header.temperatures)):
            if base not in self._warned and not math.isinf(beta):
                missing = missing_weight(quadrature, grid, np.ones(grid.shells, bool), beta)
                if states and self._header.settings.exact_states:
                    missing *= states.rest_share(beta, self._header.multiplets.log2_states)
                if missing > MISSING_NEGLIGIBLE:
                    self._warned.add(base)
                    self._report.warn(
                        f"the shells, from {grid.e_b:.6g} to {grid.top:.6g}, miss {missing:.1%} of the weight at "
                        f"T = {self._header.temperatures[base]:g}; the spectrum is {quadrature.nodes[0]:.6g} to "
                        f"{quadrature.nodes[-1]:.6g}. Lower discretization.e_b and raise shells, or remove both."
                    )
