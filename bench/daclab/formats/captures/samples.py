"""Read samples against time: a scope's capture, a simulated transient, or a user's own waveform."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from daclab.errors import InputError
from daclab.formats.captures.arrays import Arrays
from daclab.formats.captures.opening import open_file
from daclab.formats.channels import Channel, Wanted, choose, likelihood, undecided
from daclab.formats.text.block import NO_READING, Column, Table, find_table
from daclab.formats.text.clock import seconds_of
from daclab.model.arrays import Floats, chunks
from daclab.signals.legs import find_legs

_RATE = r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)(?:_hz)?|fs"
_INTERVAL = r"sampl(?:e|ing)[ _]?(?:interval|period)|x[ _]?increment|dt|tinc|delta[ _]?[tx]"
_UNEVEN = "the times do not rise in even steps; export every sample, at one rate and in order"

# So many rows show what kind of column they belong to.
_JUDGED = 2**21

_PEAK_DETECT = (
    "The file holds pairs of a minimum and a maximum, as a scope writes in peak-detect mode. Each "
    "pair was averaged. Normal or high-resolution mode gives truer levels."
)

RowError = Callable[[int, str], InputError]


@dataclass(frozen=True)
class Waveform:
    samples: Floats
    #: None where the file gives none, or where the steps are uneven.
    sample_rate_hz: float | None
    #: None where the file gives none.
    times_s: Floats | None = None
    unit: str | None = None
    channel: Channel = Channel()
    notes: tuple[str, ...] = ()


def read_waveform(path: Path) -> tuple[Floats, float | None]:
    """Return the first channel's values as stored, and the sample rate if the file gives it.

    Integer WAV samples are scaled to -1 .. +1.
    """
    found = open_file(Path(path))
    if isinstance(found, Arrays):
        waveform = array_waveform(path, found, 1)
    else:
        waveform = table_waveform(found if isinstance(found, Table) else find_table(found), 1)
    if waveform.times_s is not None and not waveform.sample_rate_hz:
        raise InputError(f"{path}: {_UNEVEN}")
    return waveform.samples, waveform.sample_rate_hz


def time_column(table: Table) -> Column | None:
    named = (c for c in table.columns if c.kind == "time" or c.says(r"^(time|t$)") and not c.kind)
    return next(named, None)


def stated_rate_hz(table: Table) -> float | None:
    interval_s = table.setting(_INTERVAL)
    rate_hz = table.setting(_RATE) or (float(f"{1 / interval_s:.12g}") if interval_s else None)
    return rate_hz if rate_hz and 0 < rate_hz < NO_READING else None


def is_axis(values: Floats) -> bool:
    """Whether a column without a heading counts time, samples or frequency."""
    head = values[:_JUDGED]
    steps = np.diff(head[np.isfinite(head)])
    return len(steps) > 0 and bool(values[-1] > values[0] and (steps >= 0).mean() > 0.99)


def holds_sine(values: Floats, axis: Floats | None = None, share: float = 0.8) -> bool:
    """Whether one tone has over `share` of the power. The steps of `axis` may be uneven."""
    from daclab.signals.shorten import MOST_SAMPLES, shorten  # SciPy is slow to import
    from daclab.signals.sine_fit import looks_like_sine

    if len(values) > MOST_SAMPLES and np.isfinite(values).all():
        return looks_like_sine(shorten(values).samples, share)
    readings = np.abs(values) < NO_READING
    if axis is not None and (axis[readings] < NO_READING).all() and is_axis(axis[readings]):
        axis = axis[readings]
        return looks_like_sine(
            np.interp(np.linspace(axis[0], axis[-1], len(axis)), axis, values[readings]), share
        )
    return bool(readings.any()) and looks_like_sine(values[readings], share)


def holds_ramp(values: Floats) -> bool:
    return bool(values.min() > -NO_READING and values.max() < NO_READING and find_legs(values))


def array_waveform(path: Path, arrays: Arrays, wanted: Wanted = None) -> Waveform:
    if arrays.axis == "sweep":
        raise InputError(f"{path}: holds a DC sweep, not a waveform; export samples against time")
    columns, headings, rate_hz = (
        list(arrays.columns.T),
        list(arrays.headings),
        arrays.sample_rate_hz,
    )
    times_s = None
    if arrays.axis or (arrays.format != "WAV" and len(columns) > 1 and is_axis(columns[0])):
        axis, _ = columns.pop(0), headings.pop(0)
        if (np.diff(axis) != 1).any():
            times_s = axis
            rate_hz = _rate(
                axis,
                lambda at, why: InputError(f"{path}, row {at}: {why}"),
                arrays.format == "SPICE raw",
            )
    channel = _choose(path, headings, columns, times_s, wanted, arrays.format == "SPICE raw")
    samples = np.ascontiguousarray(columns[channel.index])
    unit = "FS" if arrays.format == "WAV" else None
    notes = (*arrays.notes, *channel.notes)
    return _without_pairs(Waveform(samples, rate_hz, times_s, unit, channel, notes))


def table_waveform(table: Table, wanted: Wanted = None) -> Waveform:
    first, rate_hz, times_s = table.columns[0], stated_rate_hz(table), None
    axis = time_column(table)
    if not axis and len(table.columns) > 1 and is_axis(first.values):
        axis = first
    elif not axis and len(table.columns) == 2 and _is_even(table.columns[1].values):
        axis = table.columns[1]
    # ngspice and some scopes write the times again before each channel.
    columns = [c for c in table.beside(axis) if not axis or not _is_time_again(c, axis)]
    if not columns:
        raise table.error(0, "there are times but no values; add a column of samples")
    columns = _with_envelopes_averaged(table, columns)
    headings = [column.heading for column in columns]
    simulated = all(column.says(r"^[vi]\w?\((?!m?[va]\))") for column in columns)
    if axis and len(table.rows) > 1:
        table.complete(axis)
        per_second = _rate(axis.scaled, table.error, simulated)
        # A column that steps by 1 with no unit counts samples.
        if axis.kind == "time" or per_second != 1:
            agree = rate_hz and per_second and abs(rate_hz / per_second - 1) < 1e-3
            rate_hz, times_s = rate_hz if agree else per_second, axis.scaled
    elif not rate_hz:
        rate_hz, times_s = _from_clock(table)
    values = [column.values for column in columns]
    channel = _choose(table.sheet.path, headings, values, times_s, wanted, simulated)
    column = columns[channel.index]
    unit = column.unit.name if column.unit else None
    notes = (*table.sheet.notes, *channel.notes)
    return _without_pairs(Waveform(table.complete(column), rate_hz, times_s, unit, channel, notes))


def _from_clock(table: Table) -> tuple[float | None, Floats | None]:
    """The mean rate and the times of rows that are stamped with the time of day."""
    if table.rows_in_memory < len(table.rows):
        return None, None
    lines = [table.sheet.lines[index] for index in table.rows]
    times_s = seconds_of(lines, decimal_comma=table.sheet.separator != ",")
    if times_s is None or times_s[-1] <= 0:
        return None, None
    # A computer stamps a row when it arrives, so uneven stamps need not mean uneven samples.
    rate_hz = _rate(times_s, table.error, False) or (len(times_s) - 1) / times_s[-1]
    return float(f"{rate_hz:.9g}"), times_s


def _with_envelopes_averaged(table: Table, columns: list[Column]) -> list[Column]:
    """In peak-detect mode, some scopes write a column of minima beside one of maxima."""
    edge = re.compile(r"(?i)[ _]?(?<![a-z])(min|max)(imum)?(?![a-z])")
    kept: list[Column] = []
    for column in columns:
        stem = edge.sub("", column.heading)
        before = kept[-1].heading if kept else stem
        if len({stem, before, column.heading}) == 3 and edge.sub("", before) == stem:
            values = (table.complete(kept[-1]) + table.complete(column)) / 2
            kept[-1] = replace(column, heading=stem.strip(), values=values)
            table.sheet.notes[:] = dict.fromkeys([*table.sheet.notes, _PEAK_DETECT])
        else:
            kept.append(column)
    return kept


def _without_pairs(waveform: Waveform) -> Waveform:
    """In peak-detect mode, other scopes write a minimum and a maximum in turn."""
    size = len(waveform.samples) // 2 * 2
    steps = np.diff(waveform.samples[: min(size, _JUDGED)])
    if size < 64:
        return waveform
    # Every pair goes the same way, and from one pair to the next the samples go back.
    steps *= np.sign(steps[::2].sum())
    within, between = steps[::2], steps[1::2]
    if (within < 0).mean() > 0.01 or min((within > 0).mean(), (between < 0).mean()) < 0.5:
        return waveform
    samples, times_s, rate_hz = waveform.samples, waveform.times_s, waveform.sample_rate_hz
    if times_s is not None:
        times_s = (times_s[:size:2] + times_s[1:size:2]) / 2
    if rate_hz and times_s is not None and times_s[-1] > times_s[0]:
        rate_hz = float(f"{2 * (len(times_s) - 1) / (times_s[-1] - times_s[0]):.12g}")
    return replace(
        waveform,
        samples=(samples[:size:2] + samples[1:size:2]) / 2,
        sample_rate_hz=rate_hz and rate_hz / 2,
        times_s=times_s,
        notes=(*waveform.notes, _PEAK_DETECT),
    )


def _is_even(values: Floats) -> bool:
    steps = np.diff(values) if np.isfinite(values).all() else np.zeros(0)
    return len(steps) > 30 and bool(0 < steps.max() < 1.01 * steps.min())


def _is_time_again(column: Column, axis: Column) -> bool:
    same_kind = column.kind == "time" and is_axis(column.values)
    return same_kind or (len(axis.values) > 8 and np.array_equal(column.values, axis.values))


def _choose(
    path: Path,
    headings: Sequence[str],
    columns: Sequence[Floats],
    times_s: Floats | None,
    wanted: Wanted,
    simulated: bool,
) -> Channel:
    def is_sine(index: int) -> bool:
        # A square wave has 0.81 of its power in one tone.
        return holds_sine(columns[index], times_s, 0.84)

    if wanted is not None or not simulated:
        usable = cache(lambda index: likelihood(headings[index]) > 0 or is_sine(index))
        channel = choose(path, headings, wanted, usable)
        if wanted is not None or len(headings) == 1 or usable(channel.index):
            return channel
        return choose(path, headings, None, lambda index: holds_ramp(columns[index]))
    channel = choose(path, headings, None)
    if len(headings) == 1 or likelihood(headings[channel.index]) > 1:
        return channel
    # A simulation holds the ideal input too, whose perfect curve would be believed.
    sines = [index for index in range(len(columns)) if is_sine(index)]
    if len(sines) > 1:
        raise undecided(path, headings, "several signals are sines, and none is named out")
    return Channel(sines[0], channel.headings) if sines else channel


def _rate(times_s: Floats, error: RowError, simulated: bool) -> float | None:
    """The rate of even steps, or None for a simulator's uneven ones."""
    steps_s = np.diff(times_s)
    step_s = (times_s[-1] - times_s[0]) / len(steps_s)
    off_s = max(
        np.abs(times_s[part] - times_s[0] - step_s * np.arange(part.start, part.stop)).max()
        for part in chunks(len(times_s), 2**16)
    )
    # Times printed with few digits repeat, and are then no surer than their last digit.
    coarse = steps_s.min() == 0 and (steps_s == 0).mean() > 0.01
    room_s = 1e-3 * step_s if simulated else steps_s.max() if coarse else 0.4 * step_s
    if step_s >= 1e-30 and off_s <= room_s:
        return float(f"{1 / step_s:.12g}")
    if step_s < 1e-30 or steps_s.min() < 0:
        raise error(int(steps_s.argmin()) + 1, "the time does not advance; keep one run, in order")
    # An instrument that has lost samples still has every step a multiple of its usual one.
    ratios = steps_s / np.maximum(np.median(steps_s), 1e-30)
    if not simulated and ratios.min() > 0.5 and np.abs(ratios - np.round(ratios)).max() < 0.05:
        raise error(int(np.abs(ratios - 1).argmax()) + 1, _UNEVEN)
    return None
