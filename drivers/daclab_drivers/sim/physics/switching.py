"""The short pulses that a converter's switches and data lines leave at each change of code."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from daclab_drivers.base import Codes, Floats
from daclab_drivers.sim.settings import SimulatedDac

_PICO = 1e-12


def switching_areas_vs(codes: Codes, dac: SimulatedDac, bits: int) -> Iterator[Floats]:
    """Yield, for each cause, the area of the pulse at the start of each looping sample."""
    unary_bits = min(dac.unary_bits, bits) if dac.model in ("segmented", "file") else 0
    # The top bit of a binary converter is its one segment.
    low_bits = bits - max(unary_bits, 1)
    if dac.glitch_pvs:
        before = np.roll(codes, 1)
        segments = np.abs((codes >> low_bits) - (before >> low_bits))
        switched = (segments << low_bits) + (codes ^ before) % 2**low_bits
        yield _PICO * dac.glitch_pvs * switched / (2 ** (low_bits + 1) - 1)
    if dac.skew_pvs:
        major_carry = np.array([2 ** (bits - 1) - 1, 2 ** (bits - 1)])
        lateness = _lateness(codes, low_bits) / np.diff(_lateness(major_carry, low_bits))
        yield _PICO * dac.skew_pvs * (np.roll(lateness, 1) - lateness)
    if dac.feedthrough_pvs:
        high_lines = _sum_of_bits(codes, np.ones(bits))
        yield _PICO * dac.feedthrough_pvs * (high_lines - np.roll(high_lines, 1)) / bits


def _lateness(codes: Codes, low_bits: int) -> Floats:
    """Weight times delay, summed over the elements that are on. Larger ones switch later."""
    places = np.arange(low_bits)
    segments = (codes >> low_bits) * (2.0**low_bits * (low_bits + 1))
    return segments + _sum_of_bits(codes, 2.0**places * (places + 1))


def _sum_of_bits(codes: Codes, weights: Floats) -> Floats:
    total = np.zeros(len(codes))
    for place, weight in enumerate(weights):
        total += weight * (codes >> place & 1)
    return total
