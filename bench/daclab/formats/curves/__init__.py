"""Levels against codes: tables of readings, and captures of a ramp."""

from pathlib import Path

import numpy as np

from daclab.errors import InputError
from daclab.formats.curves.reader import read_curve
from daclab.model.arrays import Floats, Ints


def read_levels(path: Path, column: int = 0) -> tuple[Ints, Floats]:
    """The distinct codes in a file, and the mean level of each in one channel, counted from 0."""
    found = read_curve(path, column + 1)
    if found.codes is None:
        raise InputError(f"{path}: gives set-points, and no codes")
    codes, which, counts = np.unique(found.codes, return_inverse=True, return_counts=True)
    return codes, np.bincount(which, found.levels) / counts
