"""Open a user's file as arrays or as text, whichever it holds."""

from pathlib import Path

from daclab.formats.captures.arrays import Arrays
from daclab.formats.captures.binary import read_arrays
from daclab.formats.text.block import Table
from daclab.formats.text.decoding import read_bytes
from daclab.formats.text.deep import read_deep
from daclab.formats.text.sheet import Sheet, make_sheet


def open_file(path: Path) -> Arrays | Sheet | Table:
    """A large file of plain rows comes as a table at once, since its lines are not kept."""
    if table := read_deep(path):
        return table
    data = read_bytes(path)
    return read_arrays(data, path) or make_sheet(data, path)
