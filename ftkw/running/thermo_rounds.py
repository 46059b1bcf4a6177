"""`ftkw thermo` with `sampling.error`: rounds of samples, until the measured error is within the aim."""

from __future__ import annotations

import math
import time

from ftkw.analysis.doubts import at_temperatures
from ftkw.analysis.thermodynamics import exact_advice
from ftkw.input import limits
from ftkw.input.job import Job
from ftkw.kernels.threads import ThreadPool
from ftkw.running.report import Report
from ftkw.running.thermo_error import ThermoError
from ftkw.running.thermo_series import Samples, ThermoEstimates

FIRST_SAMPLES = 8
_LEAST_GROWTH, _MOST_GROWTH = 1.2, 2  # from one round to the next; each verdict is a chance to stop by luck
_SURE_FORECAST = 256  # so many samples measure a variance to 10% or 20%
_FORECAST_MARGIN = 2  # by which such a forecast must exceed the limit of samples, for the aim to be given up
_LONG_SECONDS = 3600
_COMPILING_SECONDS = 60  # a shorter first round may have spent most of its time on compiling
_SECONDS_BETWEEN_UPDATES = 0.1


class Rounds:
    """The rounds of one table. Their sizes follow from the samples alone; the clock serves only the messages."""

    def __init__(self, job: Job, samples: Samples, aim: float, pool: ThreadPool, report: Report) -> None:
        self._job, self._samples, self._aim, self._pool, self._report = job, samples, aim, pool, report
        self._judged: tuple[ThermoEstimates, ThermoError] | None = None  # of the last whole round
        self._count = FIRST_SAMPLES  # at the end of the present round
        self._seconds_each = 0.0  # of a sample in the last round
        self._next_update, self._has_warned = 0.0, False

    def run(self, survives_interrupt: bool) -> tuple[ThermoEstimates, str]:
        """Return the estimates of the last whole round, and a phrase on the error that they have reached."""
        was_interrupted = False
        try:
            while self._round():
                pass
        except KeyboardInterrupt:
            if self._judged is None or not survives_interrupt:
                raise
            was_interrupted = True
        assert self._judged
        estimates, error = self._judged
        return estimates, self._conclude(estimates.samples, error, was_interrupted)

    def _round(self) -> bool:
        """Run and judge one round, and tell whether another is to follow."""
        samples, count = self._samples, self._count
        started, before = time.monotonic(), samples.count
        samples.extend(count, self._pool, self._show)
        seconds = time.monotonic() - started
        estimates = samples.estimates()
        error = ThermoError.of(samples, estimates, self._aim, self._job.magnet.hamiltonian.bound)
        self._judged = estimates, error
        self._seconds_each = seconds / (count - before)
        last = min(error.needed, samples.most)
        if error.needed > _FORECAST_MARGIN * samples.most:  # The aim is given up as soon as that forecast is sure.
            last = min(last, max(error.settled, _SURE_FORECAST))
        if last <= count:
            return False
        if (before or seconds > _COMPILING_SECONDS) and not self._has_warned:
            self._has_warned = (last - count) * self._seconds_each > _LONG_SECONDS
            if self._has_warned:
                self._report.warn(f"sampling.error = {self._aim:g} is far off: {self._outlook(count, error)}")
        self._count = self._next_count(count, error.needed)
        return True

    def _next_count(self, count: int, needed: int) -> int:
        """Go towards the forecast. Beyond the first turn through the sectors, take whole turns."""
        following = math.ceil(min(max(needed, _LEAST_GROWTH * count), _MOST_GROWTH * count))
        sectors = self._samples.most_sectors
        if following > sectors:
            following = sectors if count < sectors else sectors * math.ceil(following / sectors)
        return min(following, self._samples.most)

    def _show(self, runs: int) -> None:
        """Show the progress towards the forecast, from which the report finds the time left."""
        if time.monotonic() < self._next_update:
            return
        self._next_update = time.monotonic() + _SECONDS_BETWEEN_UPDATES
        done, total = runs / self._samples.runs_each, self._count
        text = f"{int(done)} of at least {total} samples"
        if self._judged:
            error = self._judged[1]
            total = max(total, min(error.needed, self._samples.most))
            text = f"{int(done)} of about {total} samples, error {_percent(error.limit)} (aim {_percent(self._aim)})"
        self._report.progress(done / total, text)

    def _outlook(self, count: int, error: ThermoError) -> str:
        """Say what the aim still needs, and what would help."""
        about = "at least" if error.is_rough else "about"
        duration = _duration((error.needed - count) * self._seconds_each)
        return (
            f"after {count} samples the error is up to {_percent(error.limit)}, and worst for {error.worst}. It needs "
            f"{about} {float(f'{error.needed:.2g}'):,.0f} samples, or {duration} more. Raise sampling.error or the "
            "lowest T, or fix sampling.samples. If all T lie in a gap, add warmer ones, whose values set the scale."
            + exact_advice(self._job.magnet.cluster.multiplets.log2_states)
        )

    def _conclude(self, count: int, error: ThermoError, was_interrupted: bool) -> str:
        """Report how the rounds have ended, and return that as a phrase for the table's description."""
        report, aim, most = self._report, self._aim, self._samples.most
        for name, temperatures in error.unresolved.items():
            report.warn(
                f"{at_temperatures(temperatures)} the {name} is so small that rounding hides it, and sampling.error "
                "does not hold for it. Add warmer temperatures, whose values set the scale."
                + exact_advice(self._job.magnet.cluster.multiplets.log2_states)
            )
        reached = f"up to {_percent(error.limit)} with {count} samples"
        if error.needed > count:
            reason = f"thermo takes at most {most:,} samples" + (" in this memory" if most < limits.SAMPLES else "")
            reason = "it was interrupted" if was_interrupted else reason
            report.warn(f"the table misses sampling.error = {aim:g}, since {reason}: {self._outlook(count, error)}")
            return f"{reached}, which are too few for the aim of {_percent(aim)}"
        again = f". {keys} gives this table again" if (keys := self._samples.keys_for(count)) else ""
        report.note(
            f"error     up to {_percent(error.limit)}, worst for {error.worst}; the aim was {_percent(aim)}{again}"
        )
        return reached


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 1 else f"{share:.0%}"


def _duration(seconds: float) -> str:
    """Give a time in the largest unit of which it has at least two."""
    for name, length in (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {name}"
    return f"{max(2, seconds):.0f} seconds"
