"""Find the rows of a harmonic table as people type or paste it, or of a marker table."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

from daclab.errors import InputError
from daclab.formats.channels import Channel, Wanted, choose
from daclab.formats.text.block import NO_READING, check_width, headings_above, not_a_reading
from daclab.formats.text.cells import UNITS, Number, Unit, parse_label, unit_in
from daclab.formats.text.sheet import Sheet, quoted
from daclab.model.pattern import MAX_HARMONIC

MAX_TABLE_LINES = 5 * MAX_HARMONIC
_NUMBER_HEADING = r"harm|order|^(hd?|n|k)$"
_COUNT_HEADING = r"marker|mkr|peak|^(#|no\.?|nr\.?|number|index)$"
_NOT_LEVEL_HEADING = (
    r"simul|ideal|expected|deviat|delta|phase|limit|noise|floor|error|uncert|spec\b|trace$"
)
_LEVEL_HEADING = r"meas|level|ampl|magn|power|value|^y\b"
_NO_VALUE = r"|-+|n/?a|n\.a\.|#n/a|none|null|\?"
_SUMMARY = r"(?i)\W*(thd|sfdr|snr|sinad|enob|total|sum|mean|noise|floor|dc|note|ref|att|temp)"
EXAMPLE = "write rows like 2,-75.1 under the heading harmonic,dBc"


@dataclass
class Entry:
    """One row. Its `level` is None where the row gives none."""

    index: int
    number: int | None
    frequency_hz: float | None
    level: Number | None
    is_bound: bool


@dataclass(frozen=True)
class Listing:
    """A harmonic or marker table."""

    sheet: Sheet
    entries: list[Entry]
    channel: Channel


@dataclass
class _Row:
    index: int
    cells: list[str]
    numbers: list[Number | None]

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def number(self, position: int) -> Number | None:
        return self.numbers[position] if position < len(self.numbers) else None


def names_harmonics(sheet: Sheet) -> bool:
    """Whether cells such as `HD3` show this to be a harmonic table."""
    lines = [sheet.cells(index) for index in sheet.sample()]
    labelled = [cells for cells in lines if any((parse_label(c) or 0) > 1 for c in cells)]
    return bool(labelled) and len(lines) < 30 + 4 * len(labelled)


def read_entries(sheet: Sheet, wanted: Wanted = None) -> Listing:
    """The rows of a harmonic or marker table, in the file's order."""
    if len(sheet.lines) > MAX_TABLE_LINES:
        raise InputError(f"{sheet.path}: a harmonic table has at most {MAX_HARMONIC} harmonics")
    rows = _rows(sheet)
    data = [row for row in rows if _is_data(row)]
    if not data:
        cause = "" if any(any(row.numbers) for row in rows) else "holds no rows of numbers, so "
        raise InputError(f"{sheet.path}: {cause}no row gives a harmonic and its level; {EXAMPLE}")
    usual = Counter(_value_positions(row) for row in data[::-1]).most_common(1)[0][0]
    data = [row for row in data if usual[0] in _value_positions(row)]
    headings = headings_above(sheet, data[0].index, usual)
    # Rows that lack a level stand between the heading and the first full row.
    for row in reversed([row for row in rows if row.index < data[0].index]):
        if _value_positions(row) != usual[:1] or len(row.cells) > len(data[0].cells):
            break
        if not row.number(usual[0]) and len(row.cells) > usual[0] + 1:
            break
        data.insert(0, row)
        headings = headings_above(sheet, row.index, usual)
    columns = _Columns(sheet, data, headings, usual, wanted)
    entries = []
    for row in rows:
        inside = data[0].index <= row.index <= data[-1].index
        has_key = columns.key in _value_positions(row)
        if has_key and row.index >= data[0].index:
            check_width(sheet, row.index, row.cells, headings)
            entries.append(columns.entry(row))
        elif re.match(_SUMMARY, " ".join(row.cells)) or row.cells == headings:
            if any(row.numbers):
                sheet.notes.append(f"Line {row.index + 1} is no harmonic, and was left out.")
        elif columns.looks_like_entry(row, inside):
            raise sheet.error(
                row.index,
                f"{quoted(sheet.lines[row.index])} does not name a harmonic and its level; "
                "correct or delete the line",
            )
    return Listing(sheet, entries, columns.channel)


def _rows(sheet: Sheet) -> list[_Row]:
    """Lines with content. A table that runs across the page is turned upright."""
    lines = [(i, sheet.cells(i)) for i in range(len(sheet.lines)) if sheet.has_content(i)]
    for at, (_, cells) in enumerate(lines[:-1]):
        counts = cells[1:] and all(cell.isdigit() for cell in cells[1:]) and len(cells) > 2
        labels = sum(parse_label(cell) is not None for cell in cells)
        if (labels >= 2 and not any(map(sheet.number, cells))) or (
            counts and re.search(_NUMBER_HEADING, cells[0], re.IGNORECASE)
        ):
            below = [cells for _, cells in lines[at:]]
            if len(below) > 2 and not all(row[0] and not sheet.number(row[0]) for row in below[1:]):
                raise sheet.error(lines[at + 2][0], "is a second row of levels; keep one")
            turned = ["\t".join(column) for column in zip_longest(*below, fillvalue="")]
            sheet.notes.append("The table runs across the page; its columns count as lines.")
            sheet.lines, sheet.separator = turned, "\t"
            lines = [(i, sheet.cells(i)) for i in range(len(turned))]
            break
    return [
        _Row(index, cells, sheet.numbers([cell.lstrip("< ") for cell in cells]))
        for index, cells in lines
    ]


def _key_number(cell: str) -> int | None:
    """A label's harmonic number, also from `1 (fundamental)`."""
    remark = re.fullmatch(r"(\d{1,9}) ?\([a-zA-Z. ]+\)", cell)
    return int(remark[1]) if remark else parse_label(cell)


def _value_positions(row: _Row) -> tuple[int, ...]:
    return tuple(
        at for at, cell in enumerate(row.cells) if row.numbers[at] or _key_number(cell) is not None
    )


def _is_data(row: _Row) -> bool:
    positions = _value_positions(row)
    return len(positions) >= 2 and any(row.numbers)


class _Columns:
    """Which column holds the harmonic number, the frequency and the level."""

    def __init__(
        self,
        sheet: Sheet,
        data: list[_Row],
        headings: list[str],
        usual: tuple[int, ...],
        wanted: Wanted,
    ) -> None:
        self.sheet, self.data, self.headings, self.key = sheet, data, headings, usual[0]
        free = sorted({at for row in data for at in _value_positions(row)})
        labelled = [at for at in free if any(_key_number(row.cell(at)) for row in data)]
        remarks = [at for at in labelled if self._holds_remarks(at, free)]
        free, labelled = ([at for at in each if at not in remarks] for each in (free, labelled))
        tuned = [at for at in free if self._kind(at) == "frequency" or self._says(at, "freq|^x")]
        named = [at for at in free if self._says(at, _NUMBER_HEADING) and not self._kind(at)]
        if len(labelled) > 1 or len({self._heading(at) for at in named}) < len(named):
            raise sheet.error(data[0].index, "has several harmonics; put each on its own line")
        self.frequency = next((at for at in tuned if at not in labelled), None)
        self.number = next((at for at in labelled + named if at != self.frequency), None)
        free = [at for at in free if at not in (self.number, self.frequency, *labelled, *tuned)]
        if self.number is None and self.frequency is None:
            free = self._guess_axis(free)
        elif self.frequency is None and len(free) > 1 and self._could_be_frequency(free[0]):
            self.frequency = free.pop(0)
        self.level, self.channel = self._choose_level(free, wanted)
        self.unit = unit_in(self._heading(self.level)) or self._unit_in_title()

    def _heading(self, at: int) -> str:
        return self.headings[at] if at < len(self.headings) else ""

    def _says(self, at: int, pattern: str) -> bool:
        return re.search(pattern, self._heading(at), re.IGNORECASE) is not None

    def _holds_remarks(self, at: int, free: list[int]) -> bool:
        """Whether labels such as "fundamental" are only notes here, beside the real numbers."""
        if self._says(at, _NUMBER_HEADING):
            return False
        is_numbered = any(
            self._says(other, _NUMBER_HEADING) and not self._kind(other) for other in free
        )
        is_sparse = 2 * sum(at in _value_positions(row) for row in self.data) <= len(self.data)
        return (is_sparse and at != free[0]) or (is_numbered and not self._numbers(at))

    def _numbers(self, at: int) -> list[Number]:
        return [number for row in self.data if (number := row.number(at))]

    def _kind(self, at: int) -> str | None:
        units = [unit_in(self._heading(at))] + [number.unit for number in self._numbers(at)[::-1]]
        return next((unit.kind for unit in units if unit), None)

    def _could_be_frequency(self, at: int) -> bool:
        values = [number.value for number in self._numbers(at)]
        unnamed = not self._kind(at) and not self._says(at, _LEVEL_HEADING)
        return unnamed and min(values, default=0) > 0 and max(values) >= 20

    def _guess_axis(self, free: list[int]) -> list[int]:
        first, *rest = free
        lowest = min((number.value for number in self._numbers(first)), default=0)
        if lowest >= 100:
            self.frequency = first
        elif lowest >= 10:
            raise self.sheet.error(
                self.data[0].index,
                "the first column could be harmonic numbers or frequencies; head it harmonic or Hz",
            )
        elif len(rest) > 1 and self._could_be_frequency(rest[0]):
            self.frequency = rest.pop(0)
        elif self._says(first, "marker|mkr"):
            raise self.sheet.error(
                self.data[0].index, "markers need their frequencies; add a frequency column"
            )
        else:
            self.number = first
        return rest

    def _choose_level(self, free: list[int], wanted: Wanted) -> tuple[int, Channel]:
        free = [at for at in free if self._kind(at) in ("level", None)]
        free = [at for at in free if self._kind(at) or not self._says(at, _COUNT_HEADING)]
        if self.frequency is not None and self.number is None:
            free = [at for at in free if at > self.frequency or self._kind(at)]
        likely = [at for at in free if not self._says(at, _NOT_LEVEL_HEADING)] or free
        likely = [at for at in likely if self._says(at, "meas")] or likely
        likely = [at for at in likely if self._kind(at) or self._says(at, _LEVEL_HEADING)] or likely
        likely = [at for at in likely if self._says(at, "dBc")] or likely
        if not likely:
            raise self.sheet.error(self.data[0].index, f"there is no column of levels; {EXAMPLE}")
        if len(likely) > 1 and not self.headings:
            for row in self.data:
                check_width(self.sheet, row.index, row.cells, [""] * (likely[0] + 1))
        headings = [self._heading(at) for at in free]
        channel = choose(self.sheet.path, headings, wanted, lambda index: free[index] in likely)
        self.sheet.notes += channel.notes
        return free[channel.index], channel

    def _unit_in_title(self) -> Unit | None:
        """A title may name the unit, as in `Harmonics in dBm`, but not in `at -1 dBFS`."""
        title = " ".join(self.sheet.lines[: self.data[0].index])
        names = re.findall(r"(?i)(?<![\d ])\s*(?<![a-z])(dB[a-z]*)\b", title[-2000:])
        units = {UNITS.get(name.lower()) for name in names}
        return units.pop() if len(units) == 1 else None

    def looks_like_entry(self, row: _Row, inside: bool) -> bool:
        """Whether leaving out this line, which has no key, could lose a harmonic."""
        level, key = row.number(self.level), row.cell(self.key)
        if inside:
            return bool(level) or bool(re.search(r"\d.*[\s,;]-\d", " ".join(row.cells)))
        if re.match(r"(?i)\W*(hd?)?\d+\w{0,2}[\s,;:=|]+-", " ".join(row.cells)):
            return True
        if level and re.match(r"(?i)(hd?)?\W?\d|$", key):
            return True
        # Settings stand above the headings. Anywhere else, a level may be a misspelt harmonic's.
        is_level = level and (level.value < 0 or (level.unit and level.unit.kind == "level"))
        return bool(is_level) and not (self.headings and row.index < self.data[0].index)

    def entry(self, row: _Row) -> Entry:
        number = frequency_hz = None
        if self.number is not None:
            number = self._harmonic_number(row, self.number)
        cell, level = row.cell(self.level), row.number(self.level)
        if re.fullmatch(_NO_VALUE, cell, re.IGNORECASE):
            level = None
            if any(row.numbers[max(len(self.headings), self.level + 1) :]):
                raise self.sheet.error(row.index, "its level is in the wrong column; move it")
        elif not level or not abs(level.value) < NO_READING:
            raise self.sheet.error(row.index, not_a_reading(cell))
        else:
            labelled = unit_in(row.cell(self.key)) if not row.number(self.key) else None
            units = (level.unit, labelled, self.unit)
            if level.unit and level.unit.kind != "level":
                raise self.sheet.error(row.index, f"{quoted(cell)} is not a level; {EXAMPLE}")
            level = Number(level.value, next((u for u in units if u and u.kind == "level"), None))
        if self.frequency is not None:
            given = row.number(self.frequency)
            if given and 0 <= given.value < NO_READING:
                unit = given.unit or unit_in(self._heading(self.frequency))
                frequency_hz = given.value * (unit.scale if unit else 1)
            elif number is None and level:
                raise self.sheet.error(row.index, not_a_reading(row.cell(self.frequency)))
        return Entry(row.index, number, frequency_hz, level, cell.startswith("<"))

    def _harmonic_number(self, row: _Row, at: int) -> int:
        number: float | None = _key_number(row.cell(at))
        if number is None and (given := row.number(at)):
            number = given.value
        if number is None or not 0 <= number <= MAX_HARMONIC or number % 1:
            raise self.sheet.error(
                row.index,
                f"{quoted(row.cell(at))} is not a harmonic number from 1 to {MAX_HARMONIC}; "
                "if the column holds frequencies, head it with their unit",
            )
        return int(number)
