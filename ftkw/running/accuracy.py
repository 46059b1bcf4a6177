"""What a finished run says about its error."""

from __future__ import annotations

import functools
import math
import shlex
from pathlib import Path

from ftkw.analysis.split_level import spectrum_warning
from ftkw.errors import InputError
from ftkw.input.job import Job
from ftkw.running.report import Report
from ftkw.running.verdict import Verdict, judge
from ftkw.storage.header import Header
from ftkw.storage.reading import ResultFile
from ftkw.storage.samples import StoredSamples

_SKETCH_NOISE_ALLOWED = 0.035  # in the mean over the samples, for a job that states no aim


def report_accuracy(path: Path, report: Report) -> None:
    """Say whether a file meets its `sampling.error`, and if not what would. Without one, judge its sketch's noise."""
    with ResultFile(path) as file:
        header = file.header
        noise = 0.0 if header.aim else StoredSamples([file]).sketch_noise()
    if header.aim:
        try:
            report_verdict(judge(path, header.aim, functools.partial(_way_to, path, header)), report)
        except InputError as error:
            report.warn(f"sampling.error cannot be met: {error}")
    elif noise:
        _report_sketch(noise, header.settings.sketch, len(header.samples), report)


def _way_to(path: Path, header: Header, samples: int) -> str:
    """Name the command that brings a file to so many samples. An input that does not fix them goes on by itself."""
    if len({seed for seed, _ in header.samples}) > 1:
        return "run the job with another sampling.seed, and merge that too"
    overrides = list(header.overrides)
    if "sampling.samples" not in Job.parse(header.text, overrides).left_out:
        overrides = [each for each in overrides if not each.startswith("sampling.samples=")]
        overrides.append(f"sampling.samples={samples}")
    options = [word for override in overrides for word in ("--set", override)]
    return f"`{shlex.join(['ftkw', 'run', 'IN.toml', *options, '-o', str(path)])}` adds them"


def report_verdict(verdict: Verdict, report: Report) -> None:
    """State the error, as a warning if it misses the aim."""
    if verdict.is_met:
        report.note(f"error     {verdict.text}")
    else:
        report.warn(verdict.text)


def report_split_level(path: Path, report: Report) -> None:
    """Warn if a finished job with a base temperature of 0 has found another level just above the ground level."""
    with ResultFile(path) as file:
        gap, header = StoredSamples([file]).gap(), file.header
    if warning := spectrum_warning(gap, header.channels.eta, header.units, not header.settings.exact_states):
        report.warn(warning)


def _report_sketch(noise: float, sketch: int, samples: int, report: Report) -> None:
    """Judge the relative noise that a sketch of so many numbers adds to one sample. It falls as 1 / sqrt(sketch)."""
    text = f"adds a noise of {noise:.2%} to each sample, which the error bars include"
    excess = noise / math.sqrt(samples) / _SKETCH_NOISE_ALLOWED
    if excess <= 1:
        report.note(f"sketch    {text}")
        return
    larger = sketch << math.ceil(math.log2(1.5 * excess**2))
    remedy = f"run it into a new file with --set solver.sketch={larger}"
    report.warn(f"the sketch {text}. That is more than a job should have: {remedy}.")
