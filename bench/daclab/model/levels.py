"""The curve of levels that were read code by code, by a meter or from a file."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from daclab.errors import InputError
from daclab.model.arrays import Z95, Floats, Ints
from daclab.model.curve import Curve
from daclab.model.estimate import Capabilities

DC_LEVELS = Capabilities("meter", "DC levels, code by code")


def curve_from_levels(
    bits: int, codes: Ints, levels: Floats, sigma_lsb: float = 0.0, step_sigma_lsb: float = 0.0
) -> Curve:
    """The curve of levels in any unit, scaled to the line through the outermost codes."""
    first, last = codes.argmin(), codes.argmax()
    if codes[first] < 0 or codes[last] >= 2**bits:
        raise InputError(f"codes run from {codes[first]} to {codes[last]}, outside {bits} bits")
    if levels[first] == levels[last]:
        raise InputError("the first and last codes have one level; check the column or the wiring")
    lsb = (levels[last] - levels[first]) / (codes[last] - codes[first])
    deviation_lsb = np.full(2**bits, np.nan)
    deviation_lsb[codes] = (levels - levels[first]) / lsb + codes[first] - codes
    half = Z95 * sigma_lsb
    margin = np.broadcast_to(Z95 * step_sigma_lsb, 2**bits)
    return Curve(deviation_lsb, lambda inl: (inl - half, inl + half), margin)


def sigmas_of_all(count: int) -> float:
    """How many sigmas hold every one of so many readings at once, 95 times in 100."""
    return NormalDist().inv_cdf(1 - 0.025 / count)


def for_all_codes(curve: Curve, count: int, noise_lsb: float) -> Curve:
    """Noise takes one reading in twenty outside its band, and that must not fail a good part."""
    assert curve.dnl_margin_lsb is not None
    sigmas = sigmas_of_all(count)
    return replace(
        curve,
        dnl_margin_lsb=curve.dnl_margin_lsb * sigmas / Z95,
        stray_reading_lsb=(sigmas - Z95) * noise_lsb,
    )
