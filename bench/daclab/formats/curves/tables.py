"""Read a table of levels against codes, with its repeated readings and its channels."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from daclab.errors import InputError
from daclab.formats.captures.arrays import Arrays
from daclab.formats.channels import Channel, Wanted, choose
from daclab.formats.curves.readings import Readings
from daclab.formats.curves.roles import (
    SET_POINT_HEADING,
    could_be_key,
    counts_rows,
    has_unit_gain,
    is_condition,
    is_every_code,
    is_index,
    is_set_point,
    is_sweep,
    is_whole,
    key_column,
    names_codes,
)
from daclab.formats.text.block import NO_READING, Column, Table
from daclab.formats.text.sheet import Sheet, quoted
from daclab.model.arrays import Floats

_MAX_CODE = 2**32 - 1
_MOST_CHANNELS = 256
# No DAC's set-points reach so many volts, and no signed DAC has so few codes.
_MOST_VOLTS = 30
_IN_ORDER = "No column holds codes, so the rows were taken as every code in order, from 0."
_DIRECTION = (
    r"(?<![a-z])(up|down|dn|ris(e|ing)|fall(ing)?|forward|fwd|reverse|rev|backward|"
    r"(a|de)scending|(in|de)creasing)(?![a-z])"
)
_REPEAT = r"(?<![a-z])(read(ing)?|rep(eat|etition)?|trial|pass|sweep|run|sample|iter(ation)?|cycle)"
_ONLY_SET = r"^(v_?)?set(?![a-z]{2})|set.?point"
_NOT_VOLTS = r"lsb|count|adc|raw|code|amp|current"

Rows = NDArray[np.bool_] | slice


@dataclass(frozen=True)
class _Source:
    """Columns of numbers, and the text that they came from if there is one."""

    path: Path
    columns: list[Column]
    notes: list[str]
    table: Table | None = None

    def error(self, row: int, message: str) -> InputError:
        if self.table:
            return self.table.error(row, message)
        return InputError(f"{self.path}, row {row}: {message}")

    def complete(self, column: Column) -> Floats:
        if self.table:
            self.table.complete(column)
        return column.scaled

    def cell(self, row: int, column: Column) -> str:
        return self.table.cell(row, column.position) if self.table else f"{column.values[row]:g}"


@dataclass(frozen=True)
class _Series:
    """One channel: some rows of a column, or of several columns that are repeated readings."""

    heading: str
    columns: list[Column]
    rows: Rows


def array_columns(arrays: Arrays) -> list[Column]:
    headed = zip(arrays.headings, arrays.columns.T, strict=True)
    return [Column(at, heading, None, values) for at, (heading, values) in enumerate(headed)]


def array_readings(path: Path, arrays: Arrays, wanted: Wanted) -> Readings:
    columns = array_columns(arrays)
    if arrays.axis == "sweep":
        # A simulator names its swept value as it likes, and it is the first.
        heading = "code" if is_whole(columns[0].values) else "set-point"
        columns[0] = replace(columns[0], heading=heading)
    return _read(_Source(path, columns, list(arrays.notes)), wanted)


def table_readings(table: Table, wanted: Wanted) -> Readings:
    """A file without codes lists every code from 0. Millivolts and the like come back as volts."""
    columns = table.columns
    # ngspice's wrdata writes its scale again before each signal.
    scales = columns[::2] if len(columns) % 2 == 0 else []
    if len(scales) > 1 and all(np.array_equal(c.values, scales[0].values) for c in scales):
        columns = [columns[0], *columns[1::2]]
    return _read(_Source(table.sheet.path, columns, list(table.sheet.notes), table), wanted)


def _read(source: _Source, wanted: Wanted) -> Readings:
    key = key_column(source.columns)
    if key and not source.table and not could_be_key(key):
        key = None  # an array of channels
    columns = [c for c in source.columns if c is not key and not is_condition(c)]
    count = len(source.columns[0].values)
    codes: Floats | None = np.arange(count, dtype=float)
    set_points = None
    if key is None:
        _check_no_row_is_lost(source)
    elif _holds_codes(source, key, columns):
        codes = _checked_codes(source, key)
        columns = [c for c in columns if not _repeats_codes(source, c, codes)]
    elif is_every_code(count) and not _has_repeats(key):
        codes, set_points, columns = _in_order(source, key, columns)
    else:
        codes, set_points = None, source.complete(key)
    series, channel = _choose(source, _channels(source, key, columns), key, wanted)
    levels = np.concatenate([source.complete(column)[series.rows] for column in series.columns])
    if len(levels) < 2 or np.ptp(levels) == 0:
        raise InputError(
            f"{source.path}: a transfer curve needs two or more codes with different levels"
        )

    def beside_levels(values: Floats) -> Floats:
        return np.tile(values[series.rows], len(series.columns))

    first = series.columns[0]
    return Readings(
        None if codes is None else beside_levels(codes).astype(np.int64),
        levels,
        channel,
        (*source.notes, *channel.notes),
        in_volts=_is_in_volts(first),
        resolution=_resolution(source, first),
        set_points=None if set_points is None else beside_levels(set_points),
        counts_rows=key is None or (counts_rows(key) and not names_codes(key)),
    )


def _holds_codes(source: _Source, key: Column, columns: list[Column]) -> bool:
    """Whether the key column holds codes, and not set-points or a simulator's scale."""
    values, has_every_code = source.complete(key), is_every_code(len(key.values))
    if counts_rows(key) and (has_every_code or not is_set_point(key)):
        return True
    if not is_whole(key.values) or np.ptp(values) == 0:
        stands_for_codes = is_set_point(key) or is_sweep(values)
        stands_for_codes |= any(has_unit_gain(key, column) for column in columns)
        return not (has_every_code or stands_for_codes and np.ptp(values) > 0)
    if key.kind == "level":
        return False
    could_be_volts = np.abs(values).max() <= _MOST_VOLTS and not key.says("code")
    if could_be_volts and (is_set_point(key) or values.min() < 0):
        return not any(has_unit_gain(key, column) for column in columns)
    return True


def _checked_codes(source: _Source, key: Column) -> Floats:
    codes = key.values
    for row in np.flatnonzero((codes != np.round(codes)) | (np.abs(codes) > _MAX_CODE))[:1]:
        raise source.error(
            row,
            f"{quoted(source.cell(row, key))} is not a code, which is a whole number; correct it, "
            "or head the column 'set-point (V)' if it holds volts",
        )
    # A signed sweep goes well below 0, so one negative code among the rest is a slip.
    for row in np.flatnonzero(codes < 0)[:1]:
        if len(np.unique(codes[codes < 0])) == 1 and not 0 < codes.max() <= -codes.min():
            raise source.error(row, f"{quoted(source.cell(row, key))} is not a code; correct it")
    return codes


def _has_repeats(key: Column) -> bool:
    return is_sweep(key.values) and len(np.unique(key.values)) < len(key.values)


def _in_order(
    source: _Source, key: Column, columns: list[Column]
) -> tuple[Floats, Floats | None, list[Column]]:
    """Codes, set-points and levels for 2^N rows, whose first column may be a level or a scale."""
    source.notes.append(_IN_ORDER)
    codes, values = np.arange(len(key.values), dtype=float), key.scaled
    gives_set_points = is_sweep(values) or key.says(SET_POINT_HEADING)
    if np.ptp(values) == 0 or key.says("sweep") or (is_sweep(values) and not key.unit):
        levels = columns
    else:
        levels = sorted([key, *columns], key=lambda column: column.position)
    if not gives_set_points or np.ptp(values) == 0:
        return codes, None, levels
    if values[-1] < values[0]:
        source.notes[-1] = "The rows were taken as every code, from the lowest set-point up."
        codes = codes[::-1]
    return codes, values, levels


def _check_no_row_is_lost(source: _Source) -> None:
    """Without codes, a lost value would shift all those after it."""
    if source.table and not is_every_code(len(source.table.rows)):
        steps = np.diff(source.table.rows)
        for row in np.flatnonzero(steps > 1)[:1]:
            if (steps == 1).any():
                raise source.error(
                    row, "a blank line follows, which may be a lost value; add a column of codes"
                )


def _repeats_codes(source: _Source, column: Column, codes: Floats) -> bool:
    """Whether this column gives the code again, in hexadecimal or binary."""
    if column.says(r"\bhex|_hex|\bbin(ary)?\b"):
        return True
    if not source.table:
        return False
    rows = np.linspace(0, source.table.rows_in_memory - 1, 50).astype(int)
    bare = [source.cell(row, column).lower().removeprefix("0x").lstrip("0") for row in rows]
    spelt = {base: [format(int(codes[row]), base).lstrip("0") for row in rows] for base in "dxb"}
    # An ideal DAC's levels in LSB equal its codes, and are a channel all the same.
    return bare in (spelt["x"], spelt["b"]) and (bare != spelt["d"] or len(source.columns) > 2)


def _channels(source: _Source, key: Column | None, columns: list[Column]) -> list[_Series]:
    """Channels may stand side by side, or one below another with a column that names them."""
    labels = _labels(source, key) if key else {}
    numbering = [c for c in columns if c.position in labels or is_index(c, key)]
    columns = [c for c in columns if not any(c is other for other in numbering)] or columns[-1:]
    if not columns or (key is None and all(c.says(_ONLY_SET) for c in columns)):
        raise InputError(f"{source.path}: has no column of levels; write rows of code,volts")
    across = [_Series(column.heading, [column], slice(None)) for column in columns]
    repeats = [c for c in columns if c.says(rf"{_DIRECTION}|{_REPEAT}[ _#-]*\d")]
    # Headings such as "A up, A down, B up, B down" differ in more than the repeat.
    groups: dict[str, list[Column]] = {}
    for column in repeats:
        stem = re.sub(rf"(?i){_DIRECTION}|{_REPEAT}[ _#-]*\d+", "", column.heading)
        groups.setdefault(stem.lower(), []).append(column)
    means = [
        _Series(f"mean of {' and '.join(c.heading for c in group[:2])}", group, slice(None))
        if len(group) == 2
        else _Series(f"mean of {group[0].heading} to {group[-1].heading}", group, slice(None))
        for group in groups.values()
        if len(group) > 1
    ]
    across += means
    names = [each for each in labels.values() if each is not None]
    if not names:
        return across
    combined = np.array([", ".join(parts) for parts in zip(*names, strict=True)])
    return [
        _Series(f"{name}{f', {each.heading}' * (len(across) > 1)}", each.columns, combined == name)
        for name in dict.fromkeys(combined.tolist())
        for each in across
    ]


def _labels(source: _Source, key: Column) -> dict[int, list[str] | None]:
    """The columns that split the rows into sweeps of the same codes, by position.

    Each gives the name of every row's channel, or None if it only tells repeats apart.
    """
    count, codes = len(key.values), np.unique(key.values, return_inverse=True)[1]
    if 1.5 * (codes.max() + 1) > count:
        return {}
    found: dict[int, list[str] | None] = {}
    for position, heading, cells in _cells_by_column(source):
        if position == key.position:
            continue
        names, which = np.unique(cells, return_inverse=True)
        if not 2 <= len(names) <= min(_MOST_CHANNELS, count // 3):
            continue
        # A level or a drifting temperature has each of its values at a few codes only.
        visited = len(np.unique(which * count + codes))
        if visited < 0.6 * len(names) * (codes.max() + 1):
            continue
        is_direction = all(re.fullmatch(rf"(?i){_DIRECTION}|[ud+-]|[+-]1", name) for name in names)
        is_repeat = is_direction or re.search(rf"(?i){_REPEAT}|^dir|^(n|#|try)$", heading)
        found[position] = None if is_repeat else [f"{heading or 'label'}={cell}" for cell in cells]
    return found


def _cells_by_column(source: _Source) -> Iterator[tuple[int, str, list[str]]]:
    """The position, heading and cells of each column that could hold labels."""
    for column in source.columns:
        if len(np.unique(column.values)) <= _MOST_CHANNELS:
            yield column.position, column.heading, [f"{value:.12g}" for value in column.values]
    if (table := source.table) and table.rows_in_memory == len(table.rows):
        numeric, headings = {c.position for c in source.columns}, dict(enumerate(table.headings))
        for at in set(range(len(table.sheet.cells(table.rows[0])))) - numeric:
            yield at, headings.get(at, ""), [table.cell(row, at) for row in range(len(table.rows))]


def _choose(
    source: _Source, channels: list[_Series], key: Column | None, wanted: Wanted
) -> tuple[_Series, Channel]:
    """By default, repeated readings are all used, and columns before the codes come last."""
    most = max(len(each.columns) for each in channels)
    if wanted is None and len(channels) == most + 1 > 2:
        return channels[-1], Channel(0, (channels[-1].heading,))  # one channel, and its repeats

    def is_usable(index: int) -> bool:
        column = channels[index].columns[0]
        if key and column.position < key.position < channels[-1].columns[0].position:
            return False
        values = column.values[channels[index].rows]
        return len(channels[index].columns) == most and bool((values != values[0]).any())

    channel = choose(source.path, [each.heading for each in channels], wanted, is_usable)
    return channels[channel.index], channel


def _is_in_volts(column: Column) -> bool:
    if column.unit:
        return column.unit.name.endswith("V")
    return not column.says(_NOT_VOLTS) and not is_whole(column.values)


def _resolution(source: _Source, column: Column) -> float:
    """The last digit of the largest readings, which an autoranging meter shows most coarsely."""
    if not source.table:
        return 1.0 if is_whole(column.values) else 0.0
    sizes = np.abs(column.values[: source.table.rows_in_memory])
    # Programs drop trailing zeros, so the finest of several readings counts.
    largest = np.argsort(np.where(sizes < NO_READING, -sizes, 0))[: max(8, len(sizes) // 4)]
    steps = []
    for row in largest[:: len(largest) // 64 + 1]:
        cell = source.cell(row, column)
        number = source.table.sheet.number(cell)
        if number and (match := re.search(r"\d(?:[.,](\d+))?(?:[eE]([+-]?\d+))?\D*$", cell)):
            unit = number.unit or column.unit
            power = min(int(match[2] or 0) - len(match[1] or ""), 0)
            steps.append(10.0**power * (unit.scale if unit else 1))
    return min(steps, default=0.0)


def mark_hexadecimal(sheet: Sheet) -> Sheet:
    """Put 0x before the codes, if the first column is bare hexadecimal."""
    rows = [cells for cells in map(sheet.cells, sheet.sample()) if len(cells) > 1]
    firsts = [cells[0] for cells in rows if sheet.number(cells[1])]
    lettered = sum(bool(re.search("[a-dfA-DF]", first)) for first in firsts) > len(firsts) / 5
    said = any("hex" in cells[0].lower() for cells in rows[:1])
    is_hexadecimal = all(re.fullmatch("[0-9a-fA-F]+", first) for first in firsts)
    # Channels named A and B are no codes.
    if (said or lettered and 4 * len(set(firsts)) > min(len(firsts), 32)) and is_hexadecimal:
        code = re.compile(r'^(\s*"?)(?=[0-9a-fA-F]+"?[\s,;|]+"?[+-]?\.?\d)')
        return replace(sheet, lines=[code.sub(r"\g<1>0x", line) for line in sheet.lines])
    return sheet
