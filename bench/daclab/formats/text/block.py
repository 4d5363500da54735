"""Find the block of numbers in a sheet, with its headings and the header above it."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from daclab.errors import InputError
from daclab.formats.text.cells import Number, Unit, parse_unit, unit_in
from daclab.formats.text.clock import stamp_pattern
from daclab.formats.text.layouts import straighten
from daclab.formats.text.sheet import SPREADSHEET_ERROR, Sheet, quoted
from daclab.model.arrays import Floats

#: SCPI writes 9.91E37 for "no value" and 9.9E37 for an overload.
NO_READING = 9e37
#: Smaller values are read as 0, so that no ratio of two values overflows.
NEGLIGIBLE = 1e-100
_MAX_HEADER_LINES = 2000
_MAX_COLUMNS = 128
_LOST_NUMBER = rf"{SPREADSHEET_ERROR}|(?i:n/a|null|none)|[a-z~]+ ?-?\d*\.\d+"


@dataclass(frozen=True)
class Column:
    position: int
    heading: str
    unit: Unit | None
    values: Floats  # NaN where a cell is not a number

    def says(self, pattern: str) -> bool:
        return re.search(pattern, self.heading, re.IGNORECASE) is not None

    @property
    def kind(self) -> str | None:
        return self.unit.kind if self.unit else None

    @property
    def scaled(self) -> Floats:
        """The values without their unit's prefix: in Hz, s or V."""
        return self.values * self.unit.scale if self.unit and self.unit.scale != 1 else self.values


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    rows: Sequence[int]  # the line index of each row
    columns: list[Column]  # those that hold numbers
    headings: list[str]  # of every column

    @property
    def rows_in_memory(self) -> int:
        """How many rows `cell` can give. Of a deep file, only the first lines are kept."""
        is_deep = self.rows[-1] >= len(self.sheet.lines)
        return len(self.sheet.lines) - self.rows[0] if is_deep else len(self.rows)

    def cell(self, row: int, position: int) -> str:
        cells = self.sheet.cells(self.rows[row])
        return cells[position] if position < len(cells) else ""

    def beside(self, axis: Column | None) -> list[Column]:
        """The columns after `axis`, or if it is the last, those before it."""
        after = [c for c in self.columns if not axis or c.position > axis.position]
        return after or [c for c in self.columns if c is not axis]

    def error(self, row: int, message: str) -> InputError:
        return self.sheet.error(self.rows[row], message)

    def complete(self, column: Column) -> Floats:
        """The column's values, once sure that every one is a reading."""
        if not -NO_READING < column.values.min() <= column.values.max() < NO_READING:
            row = int(np.argmin(np.abs(column.values) < NO_READING))
            raise self.error(row, not_a_reading(self.cell(row, column.position)))
        return column.values

    def order_by(self, values: Floats, name: str) -> np.ndarray:
        """The row order that makes `values` ascend, once sure that none is given twice."""
        order = np.argsort(values, kind="stable")
        for at in np.flatnonzero(np.diff(values[order]) == 0)[:1]:
            first, again = order[at : at + 2]
            raise self.error(
                again,
                f"{name} {values[again]:.12g} is given twice, here and on line "
                f"{self.rows[first] + 1}; keep one",
            )
        return order

    @cached_property
    def _header(self) -> list[str]:
        return (self.sheet.settings + self.sheet.lines[: self.rows[0]])[:_MAX_HEADER_LINES]

    def settings(self, key: str) -> Iterator[list[str]]:
        """What follows each name in the header that matches `key`, as in `RBW;300;Hz`."""
        pattern = re.compile(
            rf'(?:^|[,;\t#("])\s*(?:{key})\s*([(\[][^)\]]*[)\]])?"?\s*[:=,;\t ][\s,;"]*(.*)',
            re.IGNORECASE,
        )
        for match in filter(None, map(pattern.search, self._header)):
            decimal_commas = self.sheet.decimal_mark == "," and match[2].count(",") == 1
            cells = re.split("[;\t]" if decimal_commas or ";" in match[2] else "[,\t]", match[2])
            yield [cells[0].strip(' ")'), (match[1] or "".join(cells[1:2])).strip(' "')]

    def setting(self, key: str) -> float | None:
        """The first number that the header gives for `key`, in Hz or s."""
        for value, after in self.settings(key):
            number = self.sheet.number(re.sub(r"(?i)(sa?|samples)/s$|sps$", "Hz", value))
            if number and abs(number.value) < NO_READING:
                unit = number.unit or parse_unit(after)
                return number.value * (unit.scale if unit else 1)
        return None


def not_a_reading(cell: str) -> str:
    if not cell:
        return "a value is missing; fill it in or delete the row"
    if re.fullmatch(r"[+-]?9[.,]9\d*[eE]\+?0?37.*", cell):
        return f"{cell} is an instrument's mark for no reading or an overload; measure it again"
    return f"{quoted(cell)} is not a usable number; correct it or delete the row"


def find_table(sheet: Sheet) -> Table:
    """The first long block of numbers. A bad line in it is an error, never its silent end."""
    straighten(sheet)
    shape = _usual_shape(sheet)
    start = _first_row(sheet, shape)
    if len(shape) > _MAX_COLUMNS:
        raise sheet.error(start, f"has over {_MAX_COLUMNS} columns; put one point on a line")
    headings = sheet.headings or headings_above(sheet, start, shape)
    rows, values = _read_clean(sheet, start, shape) or _read_rows(sheet, start, shape, headings)
    if len(shape) == 1:
        _check_gaps(sheet, rows)
    first = sheet.numbers(sheet.cells(start))
    columns = []
    for position, column in values.items():
        heading = headings[position] if position < len(headings) else ""
        number = first[position] if position < len(first) else None
        unit = (number.unit if number else None) or unit_in(heading)
        column[np.abs(column) < NEGLIGIBLE] = 0
        columns.append(Column(position, heading, unit, column))
    # pandas and some exports number their rows in a column before the real ones.
    counts = any(np.array_equal(columns[0].values, np.arange(len(rows)) + at) for at in (0, 1))
    unnamed = headings and re.fullmatch(r"(?i)|#|no\.?|index|row|point|n", columns[0].heading)
    if counts and unnamed and len(columns) > 2 and columns[1].says("freq|hz|time|code"):
        columns = columns[1:]
    return Table(sheet, rows, columns, headings)


def headings_above(sheet: Sheet, start: int, shape: Sequence[int]) -> list[str]:
    """The headings of the rows that begin at `start`, joined with a row of units if any."""
    above = (i for i in range(start - 1, -1, -1) if re.search(r"[^\W_]", sheet.lines[i]))
    found: list[str] = []
    for index in above:
        cells = sheet.cells(index)
        if sheet.separator == " " and len(cells) > (width := len(sheet.cells(start))):
            cells = re.split(
                r"\s{2,}|\t|(?:(?<=[)\]])|(?<=Hz))\s", sheet.lines[index].strip("# \t")
            )
            if len(cells) != width:
                break  # headings out of line with their columns are worse than none
        if len(shape) == 1 and re.search(r"[:=,;]\s*[+-]?\d", sheet.lines[index]):
            break  # a setting, such as "Span: 1 MHz"
        if len(cells) <= shape[min(1, len(shape) - 1)] or any(map(sheet.number, cells[:2])):
            break
        units_only = not found and all(parse_unit(cell) for cell in cells if cell)
        found += [""] * (len(cells) - len(found))
        for position, cell in enumerate(cells):
            found[position] = f"{cell} ({found[position]})" if found[position] else cell
        if not units_only:
            break
    return found


def check_width(sheet: Sheet, index: int, cells: list[str], headings: list[str]) -> None:
    """Refuse `2,-75,1`, where a comma is both the separator and the decimal mark."""
    if (
        sheet.separator == ","
        and 0 < len(headings) < len(cells)
        and re.fullmatch(r"\d+([eE][+-]?\d+)?( ?[a-zA-Z]+)?", cells[-1])
        and "." not in sheet.lines[index]
    ):
        raise sheet.error(
            index,
            f"has {len(cells)} values under {len(headings)} headings; "
            "if these are decimal commas, write points or separate the columns with semicolons",
        )


def _check_gaps(sheet: Sheet, rows: Sequence[int]) -> None:
    """In a lone column, a lost value shifts all the rest."""
    first = max(0, rows[0] - 1)
    if '""' in (lines := sheet.lines[first : rows[-1] + 2]):
        raise sheet.error(first + lines.index('""'), not_a_reading(""))
    if len(rows) < rows[-1] - rows[0] + 1 < 2 * len(rows) - 1:
        sheet.notes.append("Blank lines between the values were skipped.")


def _shape(numbers: list[Number | None]) -> tuple[int, ...]:
    return tuple(position for position, number in enumerate(numbers) if number)


def _usual_shape(sheet: Sheet) -> tuple[int, ...]:
    """Which columns hold numbers in a typical row."""
    shapes = Counter(_shape(sheet.numbers(sheet.cells(index))) for index in sheet.sample())
    del shapes[()]
    if not shapes:
        raise InputError(f"{sheet.path}: holds no rows of numbers; is it the right file?")
    # Header lines, a name and one number each, can outnumber the rows of a short table.
    return max(shapes, key=lambda shape: shapes[shape] * (1 if shape == (1,) else 20))


def _first_row(sheet: Sheet, shape: tuple[int, ...]) -> int:
    label, stamp = _usual_label(sheet, shape), stamp_pattern()
    sample = [sheet.lines[index] for index in sheet.sample()]
    is_stamped = sum(bool(stamp.search(line)) for line in sample) > 0.9 * len(sample)
    for index in islice(filter(sheet.has_content, range(len(sheet.lines))), _MAX_HEADER_LINES):
        cells = sheet.cells(index)
        found = _shape(sheet.numbers(cells))
        texts = [cell for cell in cells if cell and not sheet.number(cell) and not parse_unit(cell)]
        if is_stamped and not stamp.search(sheet.lines[index]):
            continue
        # Where rows begin with a label or a date, a setting such as "SN,1234" is none of them.
        if label and _form(cells[0]) != label and (len(shape) == 1 or not set(shape) <= set(found)):
            continue
        # A row with a gap or a typing error is still a row; a marker line in a header is not.
        if shape[0] in found and (len(cells) <= shape[-1] + 2 or set(found) == set(shape)):
            # "Span,1000" above a lone column that stands in the second position.
            if not (texts and len(shape) == 1 and shape[0] and _is_header(sheet, index, shape)):
                return index
        elif _looks_mistyped(sheet, cells, shape):
            raise sheet.error(index, not_a_reading(cells[shape[0]]))
    raise InputError(f"{sheet.path}: holds no rows of numbers; is it the right file?")


def _form(label: str) -> str:
    """What labels such as P_0 and P_17, or two dates, have in common."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", " ".join(label.split())))


def _usual_label(sheet: Sheet, shape: tuple[int, ...]) -> str | None:
    """The form of the numbered label or date that begins every row, if there is one."""
    rows = [cells for cells in map(sheet.cells, sheet.sample()) if cells]
    forms = Counter(_form(cells[0]) for cells in rows if _shape(sheet.numbers(cells)) == shape)
    form, count = forms.most_common(1)[0]
    return form if shape[0] and "0" in form and count > 0.9 * forms.total() else None


def _is_header(sheet: Sheet, index: int, shape: tuple[int, ...]) -> bool:
    return not re.search(r"\d", sheet.cells(index)[0]) and len(sheet.cells(index)[0]) > 8


def _looks_mistyped(sheet: Sheet, cells: list[str], shape: tuple[int, ...]) -> bool:
    if len(cells) <= shape[-1] or sheet.number(cells[shape[0]]):
        return False
    if not all(sheet.number(cells[at]) for at in shape[1:]):
        return False
    if re.fullmatch(_LOST_NUMBER, " ".join(cells) if shape == (0,) else cells[shape[0]]):
        return True
    if len(shape) == 1:
        return bool(re.fullmatch(r"[+-]?\d[\d.,]*[^\s/:-]?[\d.,]*", cells[shape[0]]))
    if not cells[shape[0]]:
        return shape[0] == 0
    # A number with a slip or two in it, as against the name of a setting.
    return len(re.sub(r"[\d.,+-]", "", cells[shape[0]])) <= 2 - cells[shape[0]][0].isalpha()


Block = tuple[Sequence[int], dict[int, Floats]]


def _read_clean(sheet: Sheet, start: int, shape: tuple[int, ...]) -> Block | None:
    """Let NumPy read a long block, if it is nothing but plain numbers to the end of the file."""
    end = len(sheet.lines)
    while not sheet.has_content(end - 1):
        end -= 1
    if end - start < 5000 or sheet.separator == "|":
        return None
    lines = sheet.lines[start:end]
    if sheet.decimal_mark == ",":
        if sheet.separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    separator = None if sheet.separator == " " else sheet.separator
    if separator is None and len(lines[0].split()) != len(shape):
        return None
    if separator and len({line.rstrip(f" {separator}").count(separator) for line in lines}) > 1:
        return None
    try:
        usecols = shape if separator else None
        values = np.loadtxt(lines, delimiter=separator, usecols=usecols, comments=None, ndmin=2)
    except ValueError:
        return None
    if len(values) != len(lines):
        return None
    return range(start, end), dict(zip(shape, values.T, strict=True))


def _read_rows(sheet: Sheet, start: int, shape: tuple[int, ...], headings: list[str]) -> Block:
    rows: list[int] = []
    first = sheet.numbers(sheet.cells(start))
    columns: dict[int, list[float]] = {at: [] for at in sorted({*shape, *_shape(first)})}
    units = {at: number.unit for at, number in enumerate(first) if number}
    interruption = None
    for index in filter(sheet.has_content, range(start, len(sheet.lines))):
        cells = sheet.cells(index)
        numbers = sheet.numbers(cells)
        numbers += [None] * (max(columns) + 1 - len(numbers))
        key = numbers[shape[0]]
        if not key:
            if _looks_mistyped(sheet, cells, shape):
                raise sheet.error(index, not_a_reading(cells[shape[0]]))
            if interruption is None and cells != headings:
                interruption = index
            continue
        if interruption is not None:
            if len(shape) > 1 and key.value == columns[shape[0]][0]:
                sheet.notes.append(f"The further data from line {index + 1} on were not used.")
                break
            raise sheet.error(
                interruption,
                f"{quoted(sheet.lines[interruption])} interrupts the rows of numbers; "
                "correct or delete the line",
            )
        check_width(sheet, index, cells, headings)
        rows.append(index)
        for position, column in columns.items():
            number = numbers[position]
            if number and number.unit != units.setdefault(position, number.unit):
                heading = headings[position] if position < len(headings) else ""
                number = _convert(sheet, index, number, units[position], unit_in(heading))
            column.append(number.value if number else np.nan)
    else:
        if interruption is not None and re.search(r"\d", sheet.lines[interruption]):
            sheet.notes.append(f"The text from line {interruption + 1} on was not used.")
    return rows, {position: np.array(column) for position, column in columns.items()}


def _convert(
    sheet: Sheet, index: int, number: Number, wanted: Unit | None, headed: Unit | None
) -> Number:
    """Express a cell in the unit of its column's first cell, as with 900 kHz above 1.1 MHz."""
    given, wanted = number.unit or headed, wanted or headed
    if given == wanted or number.value == 0 and not (given and given.name.startswith("dB")):
        return number
    if given and wanted and given._replace(name="", scale=1) == wanted._replace(name="", scale=1):
        return Number(number.value * given.scale / wanted.scale)
    if (only := given or wanted) and not (given and wanted) and only.scale == 1:
        return number
    names = [unit.name if unit else "no unit" for unit in (given, wanted)]
    raise sheet.error(index, f"has {names[0]} where the first row has {names[1]}; use one unit")
