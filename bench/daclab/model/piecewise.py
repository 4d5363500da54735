"""A correction table small enough for a microcontroller: a few points joined by straight lines."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats, Ints, chunks

#: Points are kept in sixteenths of a code, so that rounding them adds only 1/32 LSB.
SIXTEENTHS = 16
# The points are placed on at most so many codes. Their error is then computed on all.
_MOST_FITTED = 2**16


@dataclass(frozen=True)
class Piecewise:
    #: The wanted code at each point, ascending.
    codes: Ints
    #: The code to send there, in sixteenths.
    sixteenths: Ints

    def send(self, wanted: Ints) -> Ints:
        """The code to send for wanted codes within the table, in the C header's arithmetic."""
        after = np.searchsorted(self.codes, wanted).clip(1)
        low, high = self.codes[after - 1], self.codes[after]
        total = self.sixteenths[after - 1] * (high - wanted)
        total += self.sixteenths[after] * (wanted - low)
        divisor = SIXTEENTHS * (high - low)
        return (total + divisor // 2) // divisor

    def errors_lsb(self, inl_lsb: Floats) -> Floats:
        """The largest error that remains between each point and the next."""
        errors = np.zeros(len(self.codes) - 1)
        for at, (low, high) in enumerate(zip(self.codes, self.codes[1:], strict=False)):
            for part in chunks(high - low + 1):
                wanted = low + np.arange(part.start, part.stop)
                errors[at] = max(errors[at], remaining_lsb(inl_lsb, wanted, self.send(wanted)))
        return errors


def remaining_lsb(inl_lsb: Floats, wanted: Ints, sent: Ints) -> float:
    """The largest distance of the levels of `sent` from the ideal levels of `wanted`."""
    return float(np.nanmax(np.abs(sent - wanted + inl_lsb[sent])))


def fit_piecewise(inl_lsb: Floats, table: Ints, points: int) -> Piecewise:
    """At most `points` points that follow `table`, the correction of every code.

    `inl_lsb` may be NaN only at its ends, and the points span the rest.
    """
    is_known = ~np.isnan(inl_lsb)
    first, last = int(is_known.argmax()), len(is_known) - 1 - int(is_known[::-1].argmax())
    wanted = _spread(first, last, _MOST_FITTED)
    sent = table[wanted]
    # The fraction of a code that the full table rounds away. Keeping it leaves a smooth target.
    target = sent - np.clip(sent - wanted + inl_lsb[sent], -0.5, 0.5)
    # Even spacing suits a noisy curve, and points at the corners suit one with steps or knees.
    candidates = []
    for places in (_spread(0, len(wanted) - 1, points), _corners(wanted, target, points)):
        heights = _least_squares(wanted, target, wanted[places]).clip(first, last)
        candidates.append(Piecewise(wanted[places], np.rint(SIXTEENTHS * heights).astype(np.int64)))
    return min(candidates, key=lambda each: remaining_lsb(inl_lsb, wanted, each.send(wanted)))


def _spread(first: int, last: int, most: int) -> Ints:
    return np.rint(np.linspace(first, last, min(most, last - first + 1))).astype(np.int64)


def _corners(x: Ints, y: Floats, most: int) -> Ints:
    """Start with both ends, and keep adding the place that is farthest from the lines so far."""
    places = [0, len(x) - 1]
    for _ in range(most - 2):
        farthest = int(np.abs(y - np.interp(x, x[places], y[places])).argmax())
        places = sorted({*places, farthest})
    return np.array(places)


def _least_squares(x: Ints, y: Floats, knots: Ints) -> Floats:
    """The heights at `knots` of the joined lines that pass closest to y."""
    from scipy.interpolate import make_lsq_spline  # SciPy is slow to import

    return make_lsq_spline(x, y, np.pad(knots, 1, mode="edge"), k=1).c
