"""Tell which of a file's columns holds the codes, and whether the file is a transfer curve."""

from collections.abc import Sequence

import numpy as np

from daclab.formats.captures.samples import holds_sine
from daclab.formats.text.block import NO_READING, Column
from daclab.model.arrays import Floats

_CODE_HEADING = r"code|word|digital|^(din|input)\b"
_READ_BACK_HEADING = r"hex|adc|meas|read"
_INDEX_HEADING = r"^(|#|no\.?|nr\.?|index|idx|row|line|point|sample|step|count|[in])$"
_IDEAL_HEADING = r"ideal|nominal|expected|theor"
SET_POINT_HEADING = rf"{_IDEAL_HEADING}|(?<!off)set|target|command|program|request|input|v_?in\b"
_CONDITION_HEADING = r"time|date|temp|millis|micros|elapsed|^t$"
_SPECTRUM_HEADING = r"harm|order|marker|mkr|freq"
# Enough rows to judge a column by, so that a deep capture is not gone through many times.
_JUDGED_ROWS = 2**17


def is_condition(column: Column) -> bool:
    """A time or a temperature, which is logged beside the readings."""
    return column.kind == "time" or column.says(_CONDITION_HEADING)


def is_whole(values: Floats) -> bool:
    """Whether these are whole numbers, but for the odd typing error."""
    values = values[:_JUDGED_ROWS]
    return bool((values == np.round(values)).mean() > 0.9)


def is_every_code(count: int) -> bool:
    return count >= 16 and not count & (count - 1)


def counts_rows(column: Column, first: int = 0) -> bool:
    values = column.values
    ends_fit = len(values) > 2 and (values[0], values[-1]) == (first, first + len(values) - 1)
    return ends_fit and bool((np.diff(values[:_JUDGED_ROWS]) == 1).all())


def is_sweep(values: Floats) -> bool:
    """Whether a column moves in even steps, up or down, perhaps with several rows at each."""
    steps = np.abs(np.diff(values[:_JUDGED_ROWS]))
    steps = steps[steps > 0]
    usual = np.median(steps) if len(steps) > 1 else np.nan
    return bool(np.isfinite(usual) and (np.abs(steps - usual) <= 1e-3 * usual).mean() >= 0.9)


def names_codes(column: Column) -> bool:
    return not column.unit and column.says(_CODE_HEADING) and not column.says(_READ_BACK_HEADING)


def key_column(columns: Sequence[Column]) -> Column | None:
    """The column of codes or set-points. None if there is nothing but levels."""
    columns = [c for c in columns if not np.isnan(c.values).all()]
    others = [c for c in columns if not is_condition(c)]
    if named := [c for c in others if names_codes(c)]:
        return named[0]
    if len(columns) < 2:
        return None
    counter = next((c for first in (0, 1) for c in columns if counts_rows(c, first)), None)
    if counter and counter.values[0] == 0 and not _may_be_index(counter):
        return counter
    # A log may number its rows, its passes or its channels as well as giving the codes.
    sweeps = [c for c in others[:-1] if c is not counter and is_sweep(c.values)]
    sweeps = [c for c in sweeps if not (counter and c.says(_IDEAL_HEADING))]
    sweeps = [c for c in sweeps if not counter or _variety(c) >= min(8, len(c.values))]
    sweeps = [c for c in sweeps if c is others[0] or is_whole(c.values) or is_set_point(c)]
    if sweeps and (not counter or is_whole(sweeps[0].values) or is_set_point(sweeps[0])):
        widest = max(sweeps, key=_variety)
        if counter or 2 * _variety(widest) > _variety(others[0]):
            return widest
    if counter and (counter.values[0] == 0 or not is_condition(counter)):
        return counter
    if len(others) < 2:
        return None
    # Of two columns the first is the cause, unless it is in volts and the other in whole numbers.
    return next((c for c in others if not c.unit and is_whole(c.values)), others[0])


def is_index(column: Column, key: Column | None) -> bool:
    """Whether this column only numbers the rows, beside the codes in `key`."""
    counts = counts_rows(column) or counts_rows(column, 1)
    return key is not None and counts and column.says(_INDEX_HEADING)


def _may_be_index(counter: Column) -> bool:
    return counter.says(_INDEX_HEADING) or is_condition(counter)


def _variety(column: Column) -> int:
    return len(np.unique(column.values[:_JUDGED_ROWS]))


def is_set_point(column: Column) -> bool:
    """Whether its heading or unit shows a key column to hold the volts that were asked for."""
    return column.kind == "level" or column.says(SET_POINT_HEADING)


def looks_like_curve(columns: Sequence[Column]) -> bool:
    """Whether some column follows the codes as a DAC's output does."""
    if len(columns[0].values) < 2 or any(map(_is_spectral, columns)):
        return False
    if not (key := key_column(columns)) or not (names_codes(key) or could_be_key(key)):
        return _lists_every_code(columns)
    levels = [c for c in columns if c is not key and not is_condition(c) and not counts_rows(c)]
    if _is_sine(key.values):
        return False  # the capture has the DAC's input beside its output
    if names_codes(key):
        is_plain = is_whole(key.values) and not any(column.kind == "time" for column in columns)
        return is_sweep(key.values) or (bool(levels) and (is_plain or _is_orderly(key.values)))
    if not _is_orderly(key.values):
        return False
    # ngspice writes its times again before each signal.
    levels = [c for c in levels if not np.array_equal(c.values[:64], key.values[:64])]
    if not is_whole(key.values) and not (is_set_point(key) and is_sweep(key.values)):
        # Unheaded, a ramp's times look the same as set-points, unless the output equals them.
        return any(_correlation(key, c) > 0.99 and has_unit_gain(key, c) for c in levels)
    if np.nanmin(key.values) <= 0:
        # Sweeps of several channels, one below another, need not share one line.
        least = (
            0.6 if (np.diff(key.values[:_JUDGED_ROWS]) < 0).any() and is_sweep(key.values) else 0.9
        )
        return any(_correlation(key, c) > least for c in levels)
    # Harmonic numbers and frequencies start above 0, and their levels in dB may fall evenly.
    if any((c.values < -20).mean() >= 0.5 for c in levels):
        return False
    return any(_correlation(key, c) > 0.98 for c in levels)


def could_be_key(key: Column) -> bool:
    """Whether the first column may be a key, and is not just the first of several channels."""
    return is_whole(key.values) or is_sweep(key.values) or key.says(SET_POINT_HEADING)


def _is_one_way(values: Floats) -> bool:
    """Whether nearly every change is a rise, or nearly every one a fall."""
    signs = np.sign(np.diff(values[:_JUDGED_ROWS]))
    return bool(abs(np.nansum(signs)) > 0.9 * np.nansum(np.abs(signs)))


def _is_sine(values: Floats) -> bool:
    """A sweep up and down through a list of codes is much like one, but its ends are sharp."""
    if _is_one_way(values) or is_sweep(values) or not holds_sine(values, share=0.3):
        return False
    at_ends = np.abs(values - (values.min() + values.max()) / 2) > 0.4 * np.ptp(values)
    # A sine spends 41 % of its time in the outer tenths of its span, and a sweep 20 %.
    return bool(at_ends.mean() > 0.33)


def _is_orderly(values: Floats) -> bool:
    """Whether someone may have chosen these, as against a channel of whole counts or a trigger."""
    distinct = np.unique(values[:_JUDGED_ROWS])
    if len(distinct) < min(len(values), 5):
        return False
    is_shuffled = len(distinct) == len(values) and is_sweep(distinct)
    return _is_one_way(values) or is_sweep(values) or is_shuffled


def _lists_every_code(columns: Sequence[Column]) -> bool:
    """Whether there are 2^N rows, with no times, in which a level rises or falls steadily."""
    count = len(columns[0].values)
    if not is_every_code(count) or any(map(is_condition, columns)):
        return False
    rows = Column(-1, "", None, np.arange(count, dtype=float))
    return any(_correlation(rows, column) > 0.9 for column in columns)


def _is_spectral(column: Column) -> bool:
    in_decibels = column.unit is not None and column.unit.name.startswith("dB")
    return in_decibels or column.kind == "frequency" or column.says(_SPECTRUM_HEADING)


def _pairs(first: Column, second: Column) -> tuple[Floats, Floats]:
    step = len(first.values) // _JUDGED_ROWS + 1
    x, y = (c.values[::step] * (c.unit.scale if c.unit else 1) for c in (first, second))
    usable = (np.abs(x) < NO_READING) & (np.abs(y) < NO_READING)
    return x[usable], y[usable]


def _correlation(first: Column, second: Column) -> float:
    """Its size, whatever its sign."""
    x, y = _pairs(first, second)
    if len(x) < 3 or not (x.std() and y.std()):
        return 0.0
    return float(abs(np.corrcoef(x, y)[0, 1]))


def has_unit_gain(key: Column, levels: Column) -> bool:
    """Whether the levels are about equal to the key, as an output is to its set-point."""
    x, y = _pairs(key, levels)
    return len(x) > 2 and bool(np.median(np.abs(y - x)) < 0.05 * np.ptp(x))
