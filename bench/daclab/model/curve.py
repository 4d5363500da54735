"""A transfer curve and the columns derived from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from daclab.errors import InputError
from daclab.model import chebyshev
from daclab.model.arrays import Z95, Floats, Ints, chunks
from daclab.model.pattern import Sine

COLUMNS = (
    "code",
    "level_lsb",
    "deviation_lsb",
    "inl_lsb",
    "inl_best_fit_lsb",
    "inl_low_lsb",
    "inl_high_lsb",
    "dnl_lsb",
)


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """One entry per code, NaN where the measurement did not reach. Columns are made on demand."""

    deviation_lsb: Floats
    # Given the INL, returns the band's low and high edges.
    band: Callable[[Floats], tuple[Floats, Floats]]
    # Half the 95 % interval of each DNL; None when the method cannot see single steps.
    dnl_margin_lsb: Floats | None = None
    # How many of those steps come from a model, and not from a reading of their own.
    inferred_steps: int = 0
    # How far the worst of so many inferred codes may lie beyond the band.
    worst_code_lsb: float = 0.0
    # How far noise may carry the highest of so many readings beyond its own band.
    stray_reading_lsb: float = 0.0
    # Height times width of the least local defect among them that cannot have been missed.
    smallest_defect_lsb_codes: float | None = None
    # Where some are inferred: by code, whether the step up to it had a reading of its own.
    is_step_read: NDArray[np.bool_] | None = None

    @cached_property
    def code(self) -> Ints:
        return np.arange(len(self.deviation_lsb))

    @cached_property
    def level_lsb(self) -> Floats:
        return self.code + self.deviation_lsb

    @cached_property
    def inl_lsb(self) -> Floats:
        return end_point_inl(self.deviation_lsb)

    @cached_property
    def inl_best_fit_lsb(self) -> Floats:
        return without_line(self.inl_lsb)

    @cached_property
    def _edges(self) -> tuple[Floats, Floats]:
        return self.band(self.inl_lsb)

    @property
    def inl_low_lsb(self) -> Floats:
        return self._edges[0]

    @property
    def inl_high_lsb(self) -> Floats:
        return self._edges[1]

    @cached_property
    def dnl_lsb(self) -> Floats:
        if self.dnl_margin_lsb is None:
            return np.broadcast_to(np.nan, len(self.deviation_lsb))
        return np.diff(self.inl_lsb, prepend=self.inl_lsb[0])


def end_point_inl(deviation_lsb: Floats) -> Floats:
    """Distance from the line through the outermost known codes, in that line's own LSB."""
    first, last = 0, len(deviation_lsb) - 1
    if np.isnan(deviation_lsb[[first, last]]).any():
        known = ~np.isnan(deviation_lsb)
        first, last = int(known.argmax()), last - int(known[::-1].argmax())
    tilt = (deviation_lsb[last] - deviation_lsb[first]) / (last - first)
    if tilt <= -1:
        raise InputError(
            "the curve ends no higher than it starts, so it has no LSB; "
            "check the harmonic levels and the DAC's coding"
        )
    inl = np.arange(-first, len(deviation_lsb) - first, dtype=float)
    inl *= -tilt
    inl += deviation_lsb
    inl -= deviation_lsb[first]
    inl /= 1 + tilt
    return inl


def without_line(values: Floats) -> Floats:
    """What is left once the least-squares straight line is removed. NaN entries stay NaN."""
    size = len(values)
    normal, moments = np.zeros((2, 2)), np.zeros(2)
    for part in chunks(size):
        known = np.flatnonzero(~np.isnan(values[part])) + part.start
        basis = np.stack([np.ones(len(known)), known / size - 0.5])
        normal += basis @ basis.T
        moments += basis @ values[known]
    offset, slope = np.linalg.solve(normal, moments)
    line = np.linspace(offset - slope / 2, offset + slope / 2, size, endpoint=False)
    return np.subtract(values, line, out=line)


def _padded(values: Floats, sine: Sine) -> Floats:
    return np.pad(values, sine.margin, constant_values=np.nan) if sine.margin else values


def _series(coefficients_lsb: Floats, sine: Sine) -> Floats:
    return _padded(chebyshev.evaluate(coefficients_lsb, 2**sine.bits - 2 * sine.margin), sine)


def _shapes(weights: Floats, sine: Sine, power: int) -> Floats:
    count = 2**sine.bits - 2 * sine.margin
    return _padded(chebyshev.sum_of_shapes(weights, count, power), sine)


def signed_curve(
    sine: Sine, coefficients_lsb: Floats, sigmas_lsb: Floats, scale_sigma: float = 0.0
) -> Curve:
    """The smooth curve of signed harmonics, indexed by number, with its 95 % band."""

    def band(inl_lsb: Floats) -> tuple[Floats, Floats]:
        lsb = 1 + coefficients_lsb[3::2].sum() / sine.amplitude
        # An error in the fundamental's level scales every harmonic together.
        half = Z95 * np.sqrt(
            _shapes((sigmas_lsb / lsb) ** 2, sine, 2) + (scale_sigma * inl_lsb) ** 2
        )
        return inl_lsb - half, inl_lsb + half

    return Curve(_series(coefficients_lsb, sine), band)


def sign_envelope(
    sine: Sine, largest_lsb: Floats, rounding_lsb: Floats
) -> Callable[[Floats], tuple[Floats, Floats]]:
    """The band that holds every curve with harmonics no larger than these, whatever their signs."""

    def band(inl_lsb: Floats) -> tuple[Floats, Floats]:
        # The odd harmonics' signs also move the end points, and so the size of an LSB.
        odd = (largest_lsb[3::2].sum() + rounding_lsb[3::2].sum()) / sine.amplitude
        smallest_lsb = max(1 - odd, 0.05)
        half = _shapes(largest_lsb / smallest_lsb, sine, 1)
        centre = end_point_inl(_series(-rounding_lsb, sine))
        low = np.minimum(centre - half, inl_lsb)
        half += centre
        return low, np.maximum(half, inl_lsb, out=half)

    return band
