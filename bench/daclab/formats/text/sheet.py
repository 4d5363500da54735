"""Split a text file or a workbook into rows of cells, finding the separator and decimal mark."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from daclab.errors import InputError
from daclab.formats.signatures import refuse_known_binary
from daclab.formats.text.cells import Number, parse_label, parse_number, parse_unit, plain
from daclab.formats.text.clock import stamp_pattern
from daclab.formats.text.decoding import decode, is_zip

MAX_LINES = 2**23
MAX_LINE_LENGTH = 4096
MAX_WORKBOOK_ROWS = 2**17
_MAX_WORKBOOK_COLUMNS = 64
_SEPARATORS = ("\t", ";", "|", ",", " ", ":", "=")
_COMMENT_MARKS = ("#", "//", "!", "%")
_SAMPLE_LINES = 200
_ACCOUNTING = re.compile(
    r'(?:^|[,;\t|"]) ?(\(\d[\d.,eE+-]{0,40}\)|\d[\d.eE+-]{0,40}-) ?(?:$|[,;\t|"])'
)
SPREADSHEET_ERROR = r"#(?:N/A|NV|[A-Z]{3,8}(?:/0)?[!?])(?![\w ])"


@dataclass
class Sheet:
    """Lines are indexed from 0, and split only when asked for, since captures have millions."""

    path: Path
    lines: list[str]
    separator: str = "\t"
    decimal_mark: str = "."
    notes: list[str] = field(default_factory=list)
    #: Settings and headings that an instrument's own layout keeps elsewhere than above the rows.
    settings: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)

    def cells(self, index: int) -> list[str]:
        """A line's cells, less the empty ones at its end. A comment is split like any line."""
        line = self.lines[index]
        if self.is_comment(index) and not re.match(r"\s*#\s*[,;\t|]", line):  # "#" as a heading
            line = line.lstrip().lstrip("#/!%")
        return _split(line, self.separator)

    def is_comment(self, index: int) -> bool:
        line = self.lines[index].lstrip(' \t"')
        return line.startswith(_COMMENT_MARKS) and not re.match(SPREADSHEET_ERROR, line)

    def number(self, cell: str) -> Number | None:
        return parse_number(cell, self.decimal_mark)

    def numbers(self, cells: list[str]) -> list[Number | None]:
        """A row's numbers. A unit in a cell of its own belongs to the number before it."""
        numbers = [self.number(cell) if cell else None for cell in cells]
        for column, (number, cell) in enumerate(zip(numbers, cells[1:], strict=False)):
            is_label = cell == "A" and self._has_channel_b
            if number and not number.unit and not numbers[column + 1] and cell and not is_label:
                numbers[column] = Number(number.value, parse_unit(cell))
        return numbers

    @cached_property
    def _has_channel_b(self) -> bool:
        """A cell "A" then names a channel, and is no unit."""
        near = (index + step for index in self.sample()[:-1] for step in (0, 1))
        return any("B" in self.cells(index) for index in near)

    def sample(self) -> list[int]:
        """Indices of lines with content, spread over the file."""
        step = len(self.lines) // _SAMPLE_LINES | 1
        return [i for i in range(0, len(self.lines), step) if self.has_content(i)]

    def has_content(self, index: int) -> bool:
        """Blank rows, ruled lines and comments have none."""
        return bool(self.lines[index].strip(" \t,;|\"'-=+:_\f")) and not self.is_comment(index)

    def error(self, index: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {index + 1}: {message}")


def quoted(text: str) -> str:
    """A short excerpt of a user's text for a message, safe on any console."""
    text = text.strip()
    return ascii(text if len(text) <= 50 else text[:47] + "...")


def make_sheet(data: bytes, path: Path) -> Sheet:
    refuse_known_binary(data, path)
    notes: list[str] = []
    text = plain(_workbook_text(data, path, notes) if is_zip(data) else decode(data, path))
    if not text.strip():
        raise InputError(f"{path}: is empty; save or export it again")
    # Spreadsheets can save a million empty rows below the last full one.
    end = text.find("\n", len(text.rstrip(" \t\n,;")))
    text = text[:end] if end >= 0 else text
    if text.count("\n") > MAX_LINES:
        raise InputError(f"{path}: has over {MAX_LINES:,} lines; make every row plain numbers")
    sheet = Sheet(path, text.split("\n"), notes=notes)
    if max(map(len, sheet.lines)) > MAX_LINE_LENGTH:
        index = next(i for i, line in enumerate(sheet.lines) if len(line) > MAX_LINE_LENGTH)
        raise sheet.error(index, f"is over {MAX_LINE_LENGTH} characters; put one point on a line")
    sample = [sheet.lines[index] for index in sheet.sample()]
    sheet.separator = max(_SEPARATORS, key=lambda separator: _score(sample, separator))
    if sheet.separator == "," and _is_one_column_with_commas(sample):
        sheet.separator = ";"
    _check_signs(sheet)
    sheet.decimal_mark = _decimal_mark(sheet)
    return sheet


def _split(line: str, separator: str) -> list[str]:
    remark = re.search(r" (#|//) ", line)
    if remark and re.search(r"\d", line[: remark.start()]):
        line = line[: remark.start()]
    if separator == " ":
        return _split_words(line)
    if separator == "|":
        line = line.strip().removeprefix("|")
    if '"' in line:
        line = re.sub(r'=(?=")', "", line) if separator != "=" else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _split_words(line: str) -> list[str]:
    """Split at spaces, keeping together `-75 dBc`, `Level (dBm)` and `2nd harmonic`."""
    cells: list[str] = []
    for word in line.replace('"', " ").split():
        word = word.rstrip(":=") if word[0].isalnum() else word
        joined = f"{cells[-1]} {word}" if cells else ""
        if joined and (
            word[0] in "(["
            or cells[-1] == "<"
            or (cells[-1] == "-" and word[0].isdigit())
            or (word[0].isalpha() or word == "%")
            and (parse_unit(word) or word.lower() == "harmonic" and parse_label(joined))
            or word.isdigit()
            and cells[-1].isalpha()
            and parse_label(cells[-1]) is None
            and parse_label(joined)
        ):
            cells[-1] = joined
        elif word not in ("=", ":"):
            cells.append(word)
    return cells


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """The right separator leaves most lines with two values, and the fewest digits in text."""
    places: Counter[tuple[int, ...]] = Counter()
    leftovers = 0
    # A date and time count as one value, whatever marks they hold.
    stamp = stamp_pattern(decimal_comma=separator != ",")
    for line in (stamp.sub("0", line) for line in lines):
        if separator not in line and separator != " ":
            leftovers += bool(re.search(r"\d", line)) and not parse_number(line.strip(' "'))
            continue
        cells = [cell for cell in _split(line, separator) if cell]
        values = [bool(parse_number(cell.lstrip("< ")) or parse_label(cell)) for cell in cells]
        if sum(values) >= 2:
            places[tuple(at for at, is_value in enumerate(values) if is_value)[:2]] += 1
        texts = (cell for cell, is_value in zip(cells, values, strict=True) if not is_value)
        leftovers += sum(bool(re.search(r"\d", cell)) for cell in texts)
    pairs = max(places.values(), default=0)
    # A few header lines with two values must not outvote a long single column.
    return (pairs if 8 * pairs >= len(lines) or len(lines) < 80 else 0), -leftovers


def _is_one_column_with_commas(lines: list[str]) -> bool:
    """`0,125` is one number when what stands before the commas cannot be an axis."""
    rows = [line.strip() for line in lines if re.match(r"\s*[+-]?\d", line)]
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", row) for row in rows):
        return False
    return len({row.partition(",")[0] for row in rows}) < len(rows) - 1 or any(
        re.search(r",0\d|^-0,", row) for row in rows
    )


def _check_signs(sheet: Sheet) -> None:
    """A spreadsheet's accounting formats write -75.1 as (75.1) or 75.1-."""
    sample = sheet.sample()
    found = [(i, match[1]) for i in sample if (match := _ACCOUNTING.search(sheet.lines[i]))]
    if len(found) > max(1, len(sample) / 5):
        index, cell = found[0]
        raise sheet.error(
            index,
            f"{quoted(cell)} is not a usable number; "
            "put a minus sign in front of negative ones, with no brackets",
        )


def _decimal_mark(sheet: Sheet) -> str:
    """Let the numbers that can be read only one way decide for 1,234 and 1.234."""
    votes = {".": 0, ",": 0}
    doubtful = None
    for index in sheet.sample():
        for cell in sheet.cells(index):
            number = parse_number(cell)
            digits = re.sub(r"[^\d.,]", "", cell)
            if not number or digits.isdigit() or not digits:
                continue
            mark = re.findall("[.,]", digits)[-1]
            if number != parse_number(cell, ","):
                doubtful = doubtful or ((index, cell) if mark == "," else None)
            elif digits.count(mark) > 1:
                votes[",."[mark == ","]] += 1
            else:
                votes[mark] += 1
    if votes[","] != votes["."] or not doubtful:
        return "," if votes[","] > votes["."] else "."
    if sheet.separator == ";" or doubtful[1].startswith("-"):
        return ","
    raise sheet.error(
        doubtful[0],
        f"the comma in {quoted(doubtful[1])} could mark decimals or thousands; "
        "write decimal points, and no thousands separators",
    )


def _workbook_text(data: bytes, path: Path, notes: list[str]) -> str:
    """The first visible worksheet that holds a table, as tab-separated lines."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            visible = [page for page in book.worksheets if page.sheet_state == "visible"]
            text = ""
            for page in visible:
                page.reset_dimensions()
                text = "\n".join(_workbook_lines(page.iter_rows(max_col=_MAX_WORKBOOK_COLUMNS)))
                if len(re.findall(r"(?m)(?:^|\t)\W?\d.*$", text)) >= 2:
                    break
    except Exception as error:  # a damaged workbook raises nearly anything
        raise InputError(f"{path}: cannot be read as xlsx ({error}); save it as CSV") from error
    if len(visible) > 1:
        notes.append(f"Of {len(visible)} worksheets, {quoted(page.title)} was read.")
    return text


def _workbook_lines(rows: Iterator[tuple]) -> Iterator[str]:
    for count, row in enumerate(rows):
        if count >= MAX_WORKBOOK_ROWS:
            raise ValueError(f"it has over {MAX_WORKBOOK_ROWS:,} rows")
        yield "\t".join(_workbook_cell(cell) for cell in row).rstrip("\t")


def _workbook_cell(cell: object) -> str:
    value = getattr(cell, "value", None)
    if isinstance(value, int | float) and "%" in getattr(cell, "number_format", ""):
        return f"{100 * value:.15e} %"
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.16e}"  # with an exponent, no mark can be taken for a thousands separator
    return "" if value is None else " ".join(str(value).split())
