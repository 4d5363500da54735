"""Read a spectrum trace: levels against frequency."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daclab.errors import InputError
from daclab.formats.captures.samples import stated_rate_hz
from daclab.formats.channels import Channel, Wanted, choose
from daclab.formats.text.block import NO_READING, Column, Table, find_table
from daclab.formats.text.cells import UNITS, Unit, parse_unit, to_db, unit_in
from daclab.formats.text.decoding import read_bytes
from daclab.formats.text.sheet import make_sheet
from daclab.model.arrays import Floats

_START = r"start(?:[ _]?freq(?:uency)?)?"
_STOP = r"stop(?:[ _]?freq(?:uency)?)?"
_CENTRE = r"cent(?:er|re)(?:[ _]?freq(?:uency)?)?"
_SPAN = r"(?:freq(?:uency)? )?span(?:[ _]?freq(?:uency)?)?"
_POINTS = r"(?:number of|number|num|sweep) ?points|points|values|bins"
RBW = r"rbw|res(?:olution)?\.? ?(?:bandwidth|bw)"
_LEVEL_UNIT = r"y[ -]?(?:axis )?units?|(?:amplitude |level )?units?"
_FILLER_DB = -400  # analyzers fill unswept points with values far below this
_MAX_POINTS = 2**22


@dataclass(frozen=True)
class Trace:
    frequencies_hz: Floats  # ascending
    levels: Floats  # in `unit`
    unit: Unit
    rbw_hz: float | None
    notes: tuple[str, ...]
    channel: Channel = Channel()
    #: Whether the file calls itself an FFT, and the rate of the samples behind it if given.
    is_fft: bool = False
    sample_rate_hz: float | None = None

    def swept(self) -> tuple[Floats, Floats]:
        """Frequencies and levels in dB, less the points that hold only filler."""
        levels_db = to_db(self.levels, self.unit)
        if self.unit.slope:
            return self.frequencies_hz, np.maximum(levels_db, levels_db.max() - 300)
        real = self.levels > _FILLER_DB
        return self.frequencies_hz[real], levels_db[real]


def frequency_column(table: Table) -> Column | None:
    named = (c for c in table.columns if c.kind == "frequency" or c.says("freq") and not c.kind)
    return next(named, None)


def states_frequencies(table: Table) -> bool:
    """Whether the header, or a file beside this one, shows the table to be a spectrum."""
    return bool(_stated_range(table) or table.setting(RBW) or axis_file(table.sheet.path))


def axis_file(path: Path) -> Path | None:
    """HP's exports keep the frequencies in NAME.X, beside the levels in NAME.TXT."""
    stem = re.sub(r"(?i)\.txt(\.(gz|bz2|xz|zip))?$", "", path.name)
    beside = (path.with_name(stem + suffix) for suffix in (".X", ".x"))
    return next((file for file in beside if stem != path.name and file.is_file()), None)


def read_trace(table: Table, wanted: Wanted = None) -> Trace:
    notes = list(table.sheet.notes)
    table = _first_trace(table, notes)
    if len(table.rows) > _MAX_POINTS:
        raise InputError(f"{table.sheet.path}: has over {_MAX_POINTS:,} points; save fewer")
    frequencies_hz, axis = _axis(table, notes)
    traces = [
        c for c in table.beside(axis) if c.kind in ("level", None) and not c.says("phase|freq")
    ]
    traces = [c for c in traces if not np.array_equal(c.values, axis.values)] if axis else traces
    used = [not _is_unused(column.values) for column in traces]
    if not any(used):
        raise table.error(0, "no column holds measured levels; save a trace that has been swept")
    channel = choose(table.sheet.path, [c.heading for c in traces], wanted, used.__getitem__)
    column = traces[channel.index]
    if not used[channel.index]:
        raise table.error(0, f"channel {channel.index + 1} holds only filler; choose another")
    if column.says(r"\b(real|re)\b"):
        raise table.error(0, "the spectrum is complex; export its magnitude")
    notes += channel.notes
    levels = np.where(np.isneginf(column.values), 2 * _FILLER_DB, column.values)
    table.complete(Column(column.position, "", None, levels))
    unit = column.unit or _stated_unit(table) or guess_unit(levels, notes)
    impossible = levels < 0 if unit.slope else levels > -_FILLER_DB
    for row in np.flatnonzero(impossible | (frequencies_hz < 0))[:1]:
        raise table.error(row, f"is no frequency and level in {unit.name}; check the units")
    if axis:
        _check_direction(table, frequencies_hz)
        frequencies_hz = _unrounded(frequencies_hz)
    order = table.order_by(frequencies_hz, "frequency")
    rbw_hz = table.setting(RBW)
    rbw_hz = rbw_hz * _header_scale(table, axis) if rbw_hz and rbw_hz > 0 else None
    detector = next(table.settings("(?:trace )?detector"), [""])[0]
    coarse = rbw_hz and np.ptp(frequencies_hz) > rbw_hz / 2 * len(levels)
    if coarse and re.match("(?i)samp|aver|rms|neg|min", detector):
        notes.append(
            "The points are over half an RBW apart and the detector is not peak, so tones "
            "may read low. Use the peak detector."
        )
    rate_hz = stated_rate_hz(table)
    header = " ".join(table.sheet.lines[: min(table.rows[0], 100)])
    # An analyzer that names an FFT as its sweep type still shows it through a detector.
    is_fft = not rbw_hz and bool(
        rate_hz or unit.name == "dBFS" or re.search(r"(?i)fft|\bdft", header)
    )
    return Trace(
        frequencies_hz[order], levels[order], unit, rbw_hz, tuple(notes), channel, is_fft, rate_hz
    )


def _first_trace(table: Table, notes: list[str]) -> Table:
    """Some analyzers write trace B under trace A, with only comments between."""
    axis = frequency_column(table)
    for row in (np.flatnonzero(np.diff(table.rows) > 1) + 1).tolist():
        if axis and row > 2 and axis.values[row] == axis.values[0]:
            notes.append(f"The further data from line {table.rows[row] + 1} on were not used.")
            columns = [replace(column, values=column.values[:row]) for column in table.columns]
            return replace(table, rows=table.rows[:row], columns=columns)
    return table


def _header_scale(table: Table, axis: Column | None) -> float:
    """Settings with no unit are in the rows' unit, if the span then matches theirs."""
    span = table.setting(_SPAN)
    if axis and axis.unit and span and abs(span - np.ptp(axis.values)) < 0.01 * span:
        return axis.unit.scale if (table.setting(RBW) or 0) < span / 10 else 1.0
    return 1.0


def _unrounded(frequencies_hz: Floats) -> Floats:
    """The even grid behind frequencies that were printed with few digits, if there is one."""
    if len(frequencies_hz) < 16 or not 0 < frequencies_hz[1] < frequencies_hz[-1]:
        return frequencies_hz
    decades = 10 ** np.floor(np.log10(np.maximum(frequencies_hz, frequencies_hz[1]) * (1 + 1e-12)))
    for digits in range(3, 7):
        last_hz = decades / 10 ** (digits - 1)
        if np.allclose(frequencies_hz / last_hz, np.rint(frequencies_hz / last_hz), 0, 1e-6):
            points = np.arange(len(frequencies_hz))
            step_hz, first_hz = np.polyfit(points, frequencies_hz, 1, w=1 / last_hz)
            even_hz = (first_hz if frequencies_hz[0] else 0) + step_hz * points
            off_hz = np.abs(even_hz - frequencies_hz)
            if (off_hz <= 0.6 * last_hz).all() and off_hz.max() > 0.02 * step_hz:
                return even_hz
    return frequencies_hz


def guess_unit(levels: Floats, notes: list[str]) -> Unit:
    linear = levels.min() >= 0 and (levels.max() > 20 * np.median(levels) or levels.max() < 1)
    notes.append(f"No unit is given; the levels were taken as {'volts' if linear else 'dB'}.")
    return UNITS["v" if linear else "db"]


def _is_unused(values: Floats) -> bool:
    real = values[(np.abs(values) < NO_READING) & (values > _FILLER_DB)]
    return not len(real) or np.ptp(real) == 0


def _check_direction(table: Table, frequencies_hz: Floats) -> None:
    """Rows may be sorted either way or by level, but two sweeps in a row must not be merged."""
    back = np.flatnonzero(np.diff(frequencies_hz) < 0)
    if len(back) == 1 and frequencies_hz[back[0] + 1] != frequencies_hz[0]:
        raise table.error(back[0] + 1, "the frequency steps back; correct it, or keep one sweep")


def _stated_unit(table: Table) -> Unit | None:
    units = (parse_unit(value) for value, _ in table.settings(_LEVEL_UNIT))
    return next((unit for unit in units if unit and unit.kind == "level"), None)


def _stated_range(table: Table) -> tuple[float, float] | None:
    start, stop = table.setting(_START), table.setting(_STOP)
    if start is not None and stop is not None:
        return start, stop
    centre, span = table.setting(_CENTRE), table.setting(_SPAN)
    return None if centre is None or span is None else (centre - span / 2, centre + span / 2)


def _axis(table: Table, notes: list[str]) -> tuple[Floats, Column | None]:
    """The frequencies, and the column that they replace or come from."""
    path, count, first = table.sheet.path, len(table.rows), table.columns[0]
    stated, declared = _stated_range(table), table.setting(_POINTS)
    if stated and stated[0] == stated[1]:
        raise InputError(f"{path}: is a zero-span trace; save a sweep across the harmonics")
    named = frequency_column(table)
    steps = np.diff(first.values)
    # Frequencies that are printed with few digits may repeat.
    rises = (steps >= 0).all() and (steps > 0).mean() > 0.05
    ordered = len(table.columns) > 1 and (
        rises or max((steps > 0).mean(), (steps < 0).mean()) > 0.9
    )
    numbered = ordered and stated and first.values[0] in (0, 1) and (steps == 1).all()
    if axis := named or (first if ordered and not numbered else None):
        if declared and declared > count:
            notes.append(f"The header declares {declared:.0f} points, but {count} follow.")
        unit = axis.unit or unit_in(next(table.settings(r"x[ -]?(?:axis )?units?"), [""])[0])
        if unit and unit.kind != "frequency":
            raise table.error(0, f"the axis is in {unit.name}; save levels against frequency")
        if not unit and not stated:
            notes.append("The frequencies have no unit, and were taken as Hz.")
        return table.complete(axis) * (unit.scale if unit else 1), axis
    if companion := axis_file(path):
        listed = find_table(make_sheet(read_bytes(companion), companion))
        if len(listed.rows) != count:
            raise InputError(
                f"{path}: has {count} levels, but {companion.name} has {len(listed.rows)} "
                "frequencies; export both again"
            )
        return listed.complete(listed.columns[0]), None
    if not stated:
        raise InputError(
            f"{path}: holds neither a sine nor frequencies or harmonic numbers for its levels; "
            "add that column, or Start and Stop lines, or put the .X file beside an HP export"
        )
    if declared and declared != count:
        raise InputError(f"{path}: declares {declared:.0f} points but holds {count}; save it again")
    scale = next(table.settings(r"x[ -]axis(?: scale)?"), [""])[0]
    spread = np.geomspace if scale.lower().startswith("log") and min(stated) > 0 else np.linspace
    return spread(*stated, count), first if numbered else None
