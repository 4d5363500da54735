"""Read a text file of millions of plain rows, a block at a time.

The start of the file is read like any other, for its layout and headings. The rest must be rows of
that same form, which NumPy then reads at its own speed, without the text being kept.
"""

import io
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np

from daclab.errors import InputError
from daclab.formats.text.block import NEGLIGIBLE, NO_READING, Table, find_table
from daclab.formats.text.decoding import MAX_BYTES, opened
from daclab.formats.text.sheet import MAX_LINE_LENGTH, MAX_LINES, Sheet, make_sheet, quoted
from daclab.model.arrays import Floats

MAX_ROWS = 2**26
#: At 8 bytes each, 1 GiB: a time and four channels of 24 million rows.
MAX_VALUES = 2**27
_MAX_BYTES = 2**32
# A smaller file is read whole, which copes with more kinds of disorder.
_LEAST_BYTES = 2**22
_HEAD_BYTES, _BLOCK_BYTES = 2**16, 2**22


class _NotPlain(Exception):
    """This line is not a row of plain numbers like the others."""

    def __init__(self, index: int, line: bytes) -> None:
        self.index, self.text = index, line.decode("latin-1")


def read_deep(path: Path) -> Table | None:
    """None if the file is small, is no such table, or has flaws but can be read whole instead."""
    with opened(path) as stream:
        start = stream.read(_LEAST_BYTES)
        head = start[: start.rfind(b"\n", 0, _HEAD_BYTES) + 1]
        if len(start) < _LEAST_BYTES or not (table := _head_table(head, path)):
            return None
        blocks = _blocks(start[len(head) :], stream, path)
        try:
            return _with_rest(table, head.splitlines()[-1], blocks)
        except _NotPlain as flaw:
            lines = flaw.index
            for block in blocks:
                lines += block.count(b"\n")
                if stream.tell() > MAX_BYTES:
                    break
            if stream.tell() <= MAX_BYTES and lines <= MAX_LINES:
                return None
            raise table.sheet.error(
                flaw.index,
                f"{quoted(flaw.text)} is not a row of plain numbers like those above it, as every "
                "row of so large a file must be; correct or delete the line",
            ) from None


def _head_table(head: bytes, path: Path) -> Table | None:
    """The table in the file's first lines, if plain rows of it go on to the last of them."""
    last = head.splitlines()[-1:]
    if not (last and last[0].isascii() and b"\0" not in last[0]):
        return None
    try:
        table = find_table(make_sheet(head, path))
    except InputError:
        return None
    sheet, rows = table.sheet, table.rows
    is_unchanged = len(sheet.lines) == head.count(b"\n") and sheet.lines[-1] == last[0].decode()
    if not (is_unchanged and len(rows) == len(sheet.lines) - rows[0]):
        return None
    # Some scopes put a setting or two beside their first row.
    columns = [column for column in table.columns if not np.isnan(column.values[-1])]
    return replace(table, columns=columns) if columns else None


def _blocks(block: bytes, stream: IO[bytes], path: Path) -> Iterator[bytes]:
    """Whole lines. Blank lines and closing words at the end of the file are left out."""
    while following := stream.read(_BLOCK_BYTES):
        if stream.tell() > _MAX_BYTES:
            raise InputError(f"{path}: holds more than the limit of 4 GiB; shorten it")
        if len(following) < _BLOCK_BYTES:
            block += following
            break
        end = block.rfind(b"\n") + 1
        if len(block) - end > MAX_LINE_LENGTH:
            raise InputError(f"{path}: has a line of over {MAX_LINE_LENGTH} characters")
        yield block[:end]
        block = block[end:] + following
    last_digit = max(block.rfind(digit) for digit in b"0123456789")
    # A last row that holds no digit, such as "nan", must not be lost with them.
    last_digit = max(last_digit, block.lower().rfind(b"nan"), block.lower().rfind(b"inf"))
    end = block.find(b"\n", last_digit)
    yield (block[:end] if end >= 0 else block.rstrip(b"\x1a\0")) + b"\n"


def _with_rest(table: Table, example: bytes, blocks: Iterator[bytes]) -> Table:
    sheet, positions = table.sheet, [column.position for column in table.columns]
    parts = [[column.values] for column in table.columns]
    index = len(sheet.lines)
    for block in blocks:
        values = _parse(sheet, block, example, positions)
        if values is None:
            raise _first_flaw(sheet, block, example, positions, index)
        index += len(values)
        if index > MAX_ROWS or index * len(positions) > MAX_VALUES:
            raise InputError(
                f"{sheet.path}: has over {MAX_ROWS:,} rows or {MAX_VALUES:,} numbers; "
                "shorten it, or export only the channel that you need"
            )
        values[np.abs(values) < NEGLIGIBLE] = 0
        for part, column in zip(parts, values.T, strict=True):
            part.append(column.copy())
    columns = [replace(column, values=np.concatenate(parts.pop(0))) for column in table.columns]
    return replace(table, rows=range(table.rows[0], index), columns=columns)


def _parse(sheet: Sheet, block: bytes, example: bytes, positions: list[int]) -> Floats | None:
    """A row for each line, if all are plain numbers in as many cells as `example` has."""
    count, separator = block.count(b"\n"), sheet.separator.encode()
    if sheet.separator != " " and block.count(separator) != count * example.count(separator):
        return None
    if sheet.decimal_mark == ",":
        if sheet.separator == "," or b"." in block:
            return None
        block = block.replace(b",", b".")
    if sheet.separator == "|" or block.isspace():
        return None
    try:
        # Between spaces, every cell is read, so that NumPy refuses a row with one too many.
        values = np.loadtxt(
            io.StringIO(block.decode("latin-1")),
            delimiter=None if sheet.separator == " " else sheet.separator,
            usecols=None if sheet.separator == " " else positions,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    if sheet.separator == " ":
        if values.shape[1] != len(sheet.cells(len(sheet.lines) - 1)):
            return None
        values = values[:, positions]
    return values if len(values) == count and (np.abs(values) < NO_READING).all() else None


def _first_flaw(
    sheet: Sheet, block: bytes, example: bytes, positions: list[int], index: int
) -> _NotPlain:
    lines = block.split(b"\n")[:-1]
    while len(lines) > 1:
        half = len(lines) // 2
        if _parse(sheet, b"\n".join([*lines[:half], b""]), example, positions) is None:
            lines = lines[:half]
        else:
            lines, index = lines[half:], index + half
    return _NotPlain(index, lines[0])
