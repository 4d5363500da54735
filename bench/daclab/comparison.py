"""Comparing curves, from runs or from files of codes and volts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from daclab.errors import InputError
from daclab.findings.comparison import ComparisonFindings, Pair, difference_of
from daclab.formats.channels import NoSuchChannel
from daclab.formats.curves.reader import read_curve
from daclab.formats.curves.readings import Readings
from daclab.model.pattern import check_bits
from daclab.result import Result
from daclab.stages.imported.levels import estimate_levels
from daclab.store.folder import write_json
from daclab.store.point import load_point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Run = Result | str | PathLike[str]
MAX_RUNS = 50


@dataclass(frozen=True)
class Comparison(ComparisonFindings):
    """The name of the first run, and each other run's difference from it."""

    _results: tuple[Result, ...] = field(repr=False, compare=False)

    def plot(self) -> Figure:
        """Return a matplotlib figure of the curves and their differences."""
        from daclab.report.comparison import comparison_figure

        return comparison_figure(self, self._results)


def _name(run: Run) -> str:
    if not isinstance(run, Result):
        return str(Path(run))
    return run.name if run.folder is None else str(run.folder)


def _read(path: Path, channel: str | int | None) -> Readings:
    try:
        return read_curve(path, channel)
    except NoSuchChannel as error:
        # One choice serves all the files, and a file of one channel leaves nothing to choose.
        if error.count > 1:
            raise
        return read_curve(path)


def _open(run: Run, channel: str | int | None) -> Result | Readings:
    """A result, or the codes and levels of a file, whose width is not yet known."""
    if isinstance(run, Result):
        result = run
    elif not Path(run).is_dir():
        return _read(Path(run), channel)
    else:
        result = load_point(Path(run))
    if result.estimate.curve is None:
        raise InputError(f"{_name(run)} is a {result.method} run, which has no curve; leave it out")
    return result


def _load(runs: tuple[Run, ...], bits: int | None, channel: str | int | None) -> list[Result]:
    opened = [(_name(run), _open(run, channel)) for run in runs]
    files = {name: run for name, run in opened if isinstance(run, Readings)}
    if channel is not None and not any(run.channel.answers(channel) for run in files.values()):
        raise InputError(f"none of these is a file with a channel {channel!a}; leave --channel out")
    widths = {run.bits: f"{name} has" for name, run in opened if isinstance(run, Result)}
    if bits is not None:
        check_bits(bits)
        widths.setdefault(bits, "you gave")
    if len(widths) > 1:
        listed = ", ".join(f"{who} {width} bits" for width, who in widths.items())
        raise InputError(f"the widths differ: {listed}; compare curves of one width")
    needed = [run.least_bits for run in files.values() if run.least_bits is not None]
    if not (widths or needed):
        raise InputError("the files give set-points and no codes; give the DAC's width with --bits")
    width = next(iter(widths), max([*needed, 4]))
    return [
        run if isinstance(run, Result) else _from_levels(name, run, width, bits is not None)
        for name, run in opened
    ]


def _from_levels(name: str, found: Readings, bits: int, stated: bool) -> Result:
    own_bits = found.least_bits or bits
    spans_own = found.codes is not None and np.ptp(found.codes) == 2**own_bits - 1
    if not stated and 4 <= own_bits < bits and spans_own:
        raise InputError(
            f"the widths differ: {name} spans {own_bits} bits, not {bits}. If it holds the lowest "
            f"codes of a {bits}-bit DAC, say so with --bits {bits}"
        )
    try:
        check_bits(bits)
        found = found.for_width(bits)
        assert found.codes is not None
        # A file's noise is not guessed at here: only repeated readings give it a band.
        estimate = estimate_levels(
            bits, found.codes, found.levels, found.notes, noise=0.0, with_model=False
        )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return Result(estimate, {"name": name})


def _remarks(name: str, run: Result) -> list[str]:
    """What was assumed in reading a run's file, which may be all that makes it differ."""
    codes = ("input", "full-scale-assumed", "not-a-sine")
    return [f"{name}: {warning.message}" for warning in run.warnings if warning.code in codes]


def compare(
    *runs: Run,
    out: str | PathLike[str] | None = None,
    bits: int | None = None,
    channel: str | int | None = None,
) -> Comparison:
    """Compare each run with the first. A run is a result, a run's folder or a code,volts file.

    `out` names a folder for `compare.html`, `.png`, `.svg` and `.json`. `bits` is the width of
    the files, when it does not follow from the other runs. `channel` is a heading, or a number
    from 1, for every file that has several channels.
    """
    if not 2 <= len(runs) <= MAX_RUNS:
        raise InputError(f"a comparison takes 2 to {MAX_RUNS} runs or files, not {len(runs)}")
    first, *others = results = _load(runs, bits, channel)
    reference, *names = map(_name, runs)
    differences = []
    for name, other in zip(names, others, strict=True):
        try:
            found = difference_of(name, Pair(first, other))
        except InputError as error:
            raise InputError(f"{name} against {reference}: {error}") from None
        notes = dict.fromkeys([*found.notes, *_remarks(reference, first), *_remarks(name, other)])
        differences.append(replace(found, notes=tuple(notes)))
    comparison = Comparison(reference, first.bits, tuple(differences), tuple(results))
    if out is not None:
        from daclab.report.comparison import write_comparison

        written = {Path(out, f"compare.{end}").resolve() for end in ("html", "png", "svg", "json")}
        for run in runs:
            if not isinstance(run, Result) and Path(run).resolve() in written:
                raise InputError(f"{run} would be overwritten; choose another output folder")
        write_comparison(comparison, results, Path(out))
        write_json(Path(out, "compare.json"), comparison.as_dict())
    return comparison
