"""The ends of a curve where the output sits on a rail. No element of the model has that corner."""

from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Floats, Ints

# On a rail, the level moves by less than this share of the codes, besides its noise.
_FLAT, _NOISE_SIGMAS = 0.002, 4
# The curve's roughness leaves a corner this uncertain.
_CORNER_CODES = 2


class _End(NamedTuple):
    """Distances count in codes from one end of the readings."""

    #: Of the last code on the rail. 0 if there is none.
    corner: int
    #: Between these distances, the curve may be this much sharper than the model.
    doubted: tuple[int, int]
    doubt_lsb: float


def _end(distances: Ints, rises_lsb: Floats, noise_lsb: float) -> _End:
    allowed_lsb = _FLAT * distances + _NOISE_SIGMAS * noise_lsb
    free = min(int(np.argmax(np.abs(rises_lsb) > allowed_lsb)), len(distances) - 3)
    # Codes so near that the noise could hide their rise show no rail.
    if free and distances[free - 1] >= max(2 * allowed_lsb[free - 1], 2):
        slope = (rises_lsb[-1] - rises_lsb[free]) / (distances[-1] - distances[free])
        corner = distances[free] - rises_lsb[free] / max(slope, _FLAT)
        corner = int(np.clip(corner, distances[free - 1], distances[free] - 1))
        return _End(corner, (corner - _CORNER_CODES, corner + _CORNER_CODES), _CORNER_CODES)
    # A rail may still end before the first inner reading, if the end is off the next two's line.
    slope = (rises_lsb[2] - rises_lsb[1]) / (distances[2] - distances[1])
    missing_lsb = min(abs(slope * distances[1] - rises_lsb[1]), distances[1] - 1)
    return _End(0, (1, distances[1] - 1), float(missing_lsb))


class Rails:
    """Found from readings in ascending order. A code on a rail has the level of its corner."""

    def __init__(self, codes: Ints, deviations_lsb: Floats, noise_lsb: float) -> None:
        levels_lsb, (self._first, self._last) = codes + deviations_lsb, codes[[0, -1]]
        self._low = _end(codes - codes[0], levels_lsb - levels_lsb[0], noise_lsb)
        self._high = _end(codes[-1] - codes[::-1], levels_lsb[-1] - levels_lsb[::-1], noise_lsb)
        self._corners = (
            self._first + self._low.corner if self._low.corner else -1,
            self._last - self._high.corner if self._high.corner else np.iinfo(np.int32).max,
        )

    def acting(self, codes: Ints) -> Ints:
        """The codes whose levels these have."""
        return np.clip(codes, *self._corners)

    def is_on(self, codes: Ints) -> np.ndarray:
        """A column for each rail."""
        return np.c_[codes <= self._corners[0], codes >= self._corners[1]]

    def doubt_lsb(self, codes: Ints) -> Floats:
        ends = (self._low, codes - self._first), (self._high, self._last - codes)
        doubt_lsb = np.zeros(len(codes))
        for end, distances in ends:
            doubt_lsb[(end.doubted[0] <= distances) & (distances <= end.doubted[1])] = end.doubt_lsb
        return doubt_lsb
