"""Array types and the decibel conversions that every estimate uses."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Complexes = NDArray[np.complexfloating[Any, Any]]

Z95 = 1.96
NEPER_PER_DB = float(np.log(10) / 20)
#: The fractional parts of its multiples fall far apart, and never repeat.
GOLDEN = (5**0.5 - 1) / 2


def to_db(amplitude: Any) -> Any:
    """Decibels of an amplitude, with zero at -400 dB so that results stay valid JSON."""
    return 20 * np.log10(np.maximum(np.abs(amplitude), 1e-20))


def power_db(power: float) -> float:
    return float(to_db(np.sqrt(power)))


def from_db(level_db: Any) -> Any:
    return 10 ** (np.asarray(level_db, dtype=float) / 20)


def worst_sigmas(count: int) -> float:
    """About how many sigmas out the worst of so many Gaussian errors lies."""
    return float(np.sqrt(2 * np.log(max(count, 1))))


def chunks(length: int, size: int = 2**20) -> Iterator[slice]:
    """Slices that keep temporaries small when an array has 2^24 or more entries."""
    return (slice(start, min(start + size, length)) for start in range(0, length, size))


def resolution_of(readings: ArrayLike, steps: Iterable[float]) -> float:
    """The first of these steps that all the readings differ by multiples of, or else 0."""
    gaps = np.diff(np.unique(readings))
    # Chance puts two gaps on a given step once in some thousands of times.
    for step in steps if len(gaps) >= 2 else ():
        if np.abs(gaps / step - np.rint(gaps / step)).max() < 0.01 and gaps.max() > step / 2:
            return step
    return 0.0
