"""Tell from its content what kind of measurement a file holds, and read it."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from daclab.errors import InputError
from daclab.formats.captures.arrays import Arrays
from daclab.formats.captures.opening import open_file
from daclab.formats.captures.samples import (
    Waveform,
    array_waveform,
    holds_ramp,
    holds_sine,
    is_axis,
    stated_rate_hz,
    table_waveform,
    time_column,
)
from daclab.formats.channels import Wanted, choose
from daclab.formats.curves.readings import Readings
from daclab.formats.curves.roles import looks_like_curve, names_codes
from daclab.formats.curves.tables import (
    array_columns,
    array_readings,
    mark_hexadecimal,
    table_readings,
)
from daclab.formats.tables.fourier import FourierTable, read_fourier
from daclab.formats.tables.rows import MAX_HARMONIC, Listing, names_harmonics, read_entries
from daclab.formats.text.block import Table, find_table
from daclab.formats.text.layouts import straighten
from daclab.formats.text.sheet import Sheet
from daclab.formats.traces.trace import (
    RBW,
    Trace,
    frequency_column,
    guess_unit,
    read_trace,
    states_frequencies,
)

# No analyzer saves a shorter trace, so fewer rows of frequency and level are markers.
_FEWEST_TRACE_POINTS = 51


Content = Listing | Trace | Waveform | FourierTable | Readings


def recognize(path: Path, channel: Wanted = None) -> Content:
    path = Path(path)
    found = open_file(path)
    if isinstance(found, Arrays):
        return _from_arrays(path, found, channel)
    if isinstance(found, Table):
        return _from_table(found, channel)
    sheet = found
    if fourier := read_fourier(sheet, channel):
        return fourier
    straighten(sheet)
    is_short = len(sheet.lines) < 32 or len(sheet.sample()) < 16
    is_listing = not sheet.headings and (is_short or names_harmonics(sheet))
    try:
        # A copy takes the notes, in case the rows turn out to be a listing.
        table = find_table(mark_hexadecimal(replace(sheet, notes=list(sheet.notes))))
    except InputError:
        # Summary lines, which a trace must not have, are at home in a short table.
        rows = sum(map(sheet.has_content, range(min(len(sheet.lines), 1000))))
        if _has_code_heading(sheet) or (rows > _FEWEST_TRACE_POINTS and not is_listing):
            raise
        return read_entries(sheet, channel)
    is_timed = time_column(table) and not frequency_column(table)
    if not _is_curve(table) and (is_listing or not is_timed and _is_listing(table)):
        return read_entries(sheet, channel)
    return _from_table(table, channel)


def _has_code_heading(sheet: Sheet) -> bool:
    cells = (cell for index in sheet.sample()[:1] for cell in sheet.cells(index))
    return any(re.fullmatch(r"(?i)(dac[ _]?)?codes?", cell) for cell in cells)


def _is_curve(table: Table) -> bool:
    if any(map(names_codes, table.columns)):
        return looks_like_curve(table.columns)
    is_sampled = stated_rate_hz(table) or states_frequencies(table)
    return not is_sampled and looks_like_curve(table.columns)


def _from_table(table: Table, channel: Wanted) -> Content:
    if _is_curve(table):
        return table_readings(table, channel)
    if time_column(table) and not frequency_column(table):
        return table_waveform(table, channel)
    if frequency_column(table) or table.setting(RBW):
        return read_trace(table, channel)
    return (table_waveform if _is_capture(table) else read_trace)(table, channel)


def _is_capture(table: Table) -> bool:
    """Tell a waveform from a spectrum, where no heading names time or frequency."""
    first, *others = table.columns
    axis = first.values if others and is_axis(first.values) else None
    columns = table.columns if axis is None else others
    if any(column.unit and column.unit.name.startswith("dB") for column in columns):
        return False
    if axis is not None and axis[0] < 0:
        return True
    rate_hz = None if states_frequencies(table) else stated_rate_hz(table)
    # An FFT may state its rate too, but then its axis ends at half that rate.
    if rate_hz and (axis is None or abs(2 * axis[-1] / rate_hz - 1) > 0.01 or axis[1] == 1):
        return True
    # Seconds and volts are small numbers, as hertz and decibels are not.
    if axis is not None and axis[-1] < 1 and not states_frequencies(table):
        return not (np.abs(columns[0].values) > 30).any() or holds_sine(
            columns[0].values, axis, 0.5
        )
    share = 0.5 if axis is None and not states_frequencies(table) else 0.8  # a ramp has 0.6
    waves = [column.values for column in columns if not is_axis(-column.values)]
    if any(holds_sine(values, axis, share) for values in waves):
        return True
    return not states_frequencies(table) and any(map(holds_ramp, waves))


def _is_listing(table: Table) -> bool:
    first, count = table.columns[0], len(table.rows)
    if len(table.columns) < 2:
        return False
    if first.says("harm|order|marker|mkr|peak") and not first.kind:
        return True
    if count < _FEWEST_TRACE_POINTS:
        return not holds_sine(table.columns[1].values)
    if count > MAX_HARMONIC or states_frequencies(table):
        return False
    # A long list of multiples is harmonics if the lowest towers over all others, or is absent.
    keys, levels = first.scaled, table.columns[-1 if frequency_column(table) else 1].values
    if not (np.isfinite(keys).all() and np.isfinite(levels).all() and keys.min() > 0):
        return False
    lowest = keys.argmin()
    if not frequency_column(table) and keys.min() == 2 and (keys % 1 == 0).all():
        return bool(levels.max() < 0)
    ratios = keys / keys[lowest]
    towers = levels[lowest] > np.delete(levels, lowest).max() + 15
    return bool(towers and np.allclose(ratios, np.round(ratios), rtol=1e-3))


def _from_arrays(path: Path, arrays: Arrays, wanted: Wanted) -> Content:
    axis, *columns = arrays.columns.T
    rises = bool(columns) and len(axis) > 1 and axis[0] >= 0 and (np.diff(axis) > 0).all()
    unsaid = not arrays.axis and not arrays.sample_rate_hz
    if arrays.axis == "sweep" or (unsaid and looks_like_curve(array_columns(arrays))):
        return array_readings(path, arrays, wanted)
    if arrays.axis == "frequency" and not rises:
        raise InputError(f"{path}: its frequencies do not rise from 0 Hz or more; save one sweep")
    if arrays.axis == "frequency" or (
        unsaid
        and rises
        and axis[-1] > 100
        and not any(holds_sine(c) or holds_ramp(c) for c in columns)
    ):
        channel = choose(path, arrays.headings[1:], wanted)
        notes = ["The first column was taken as Hz.", *channel.notes]
        unit = guess_unit(columns[channel.index], notes)
        return Trace(axis, columns[channel.index], unit, None, tuple(notes), channel)
    return array_waveform(path, arrays, wanted)
