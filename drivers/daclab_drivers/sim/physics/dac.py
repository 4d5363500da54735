"""The simulated converter: its static curve, its interpolator and its dynamics."""

from __future__ import annotations

from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from daclab_drivers.base import Codes, Floats
from daclab_drivers.errors import SettingError
from daclab_drivers.sim.physics.figures import Dynamics
from daclab_drivers.sim.physics.memory import slow_errors_lsb
from daclab_drivers.sim.settings import DEFAULT_DAC, SimulatedDac

_S_CURVE_PEAK = 2 / 27**0.5  # of x - x^3
_SETTLING_TILT = 0.1
_NO_SLEW_S = 1e-30


def static_levels_lsb(
    dac: SimulatedDac, bits: int, seed: int, measured: ArrayLike | None = None
) -> Floats:
    """Return every code's level, with the first at 0 and the last at 2^bits - 1."""
    count = 2**bits
    if dac.rail_codes >= count:
        raise SettingError(f"simulate.dac.rail_codes must be under {count} at {bits} bits")
    if measured is None:
        levels = _modelled(dac, bits, np.random.default_rng([seed, 0]))
    else:
        levels = np.array(measured, dtype=float)
        if levels.shape != (count,) or not np.isfinite(levels).all():
            raise SettingError(
                f"a simulated {bits}-bit DAC needs {count} finite levels; {levels.size} were given"
            )
        if dac == DEFAULT_DAC:  # The default part's bow was not asked for.
            return _between_end_points(levels)
    levels = _between_end_points(levels)
    if dac.bow_lsb or dac.s_curve_lsb:
        x = np.linspace(-1, 1, count)
        levels += (1 - x * x) * (dac.bow_lsb + dac.s_curve_lsb / _S_CURVE_PEAK * x)
    if dac.rail_codes:
        levels[: dac.rail_codes] = levels[dac.rail_codes - 1]
    return _between_end_points(levels)


def _between_end_points(levels: Floats) -> Floats:
    if levels[-1] == levels[0]:
        raise SettingError("the simulated DAC's first and last levels are equal, so it has no LSB")
    return (levels - levels[0]) * ((len(levels) - 1) / (levels[-1] - levels[0]))


def _modelled(dac: SimulatedDac, bits: int, rng: np.random.Generator) -> Floats:
    if dac.model == "file":
        raise SettingError("simulate.dac.model is file, but no levels were given; set dac.file")
    weights = np.exp2(np.arange(bits, dtype=np.float64))
    if dac.model == "r2r":
        return _bit_sums(weights * (1 + rng.normal(0, dac.mismatch_lsb / weights[-1], bits)))
    if dac.model == "segmented":
        unary = min(dac.unary_bits, bits)
        weights, segment = weights[: bits - unary], 2.0 ** (bits - unary)
        # Sources are built of unit cells, so errors grow as the root of the weight.
        weights += rng.normal(0, dac.mismatch_lsb * np.sqrt(weights / segment))
        starts = np.cumsum(np.r_[0, rng.normal(segment, dac.mismatch_lsb, 2**unary - 1)])
        return np.add.outer(starts, _bit_sums(weights)).ravel()
    x = np.linspace(-1, 1, 2**bits)
    return np.arange(2**bits) + np.polynomial.polynomial.polyval(x, (0, 0, *dac.coefficients_lsb))


def _bit_sums(weights: Floats) -> Floats:
    levels = np.zeros(1)
    for weight in weights:
        levels = np.concatenate([levels, levels + weight])
    return levels


def interpolate(codes: Codes, factor: int, bits: int) -> Codes:
    """Raise a looping pattern's rate as a DAC's own filter does, rounding and clipping."""
    if factor == 1:
        return codes
    from scipy.signal import firwin, resample_poly

    # Flat to 0.41 fs and 117 dB down from 0.59 fs. The given samples pass unchanged.
    taps = firwin(48 * factor + 1, 1 / factor, window=("kaiser", 12.0), scale=False)
    mean = codes.mean()
    padded = np.pad(codes - mean, 24, mode="wrap")
    smooth = resample_poly(padded, factor, 1, window=taps)[24 * factor : -24 * factor]
    return np.clip(np.rint(smooth + mean), 0, 2**bits - 1).astype(np.int64)


def with_dynamics(
    levels: Floats, codes: Codes, dac: SimulatedDac, bits: int, rate_hz: float
) -> Floats:
    """Return each sample's mean level: a transient counts by its area."""
    top = 2**bits - 1
    held = levels = sum(slow_errors_lsb(levels, dac, bits, rate_hz), levels)
    if dac.slew_s or dac.falling_slew_s:
        slews_s = dac.slew_s or _NO_SLEW_S, dac.falling_slew_s or dac.slew_s
        held = _slewed(levels, *(top / (slew_s * rate_hz) for slew_s in slews_s))
    if dac.settling_s:
        # The mid-scale time constant is linear, and so one of the path's poles.
        step = levels - np.roll(levels, 1)
        x = (2 * levels - step) / top - 1
        held = held - step * x * (_SETTLING_TILT * dac.settling_s * rate_hz)
    if dac.glitch_lsb_s:
        before = np.roll(codes, 1)
        switched = np.sign(codes - before) * (codes ^ before) / top
        held = held - switched * (dac.glitch_lsb_s * rate_hz)
    if dac.quadrature_h2_dbc is not None and len(levels) > 2:
        # x times its Hilbert transform turns cos(t) into sin(2t)/2 at any frequency.
        x = 2 * levels / top - 1
        shifted = np.fft.irfft(-1j * np.fft.rfft(x), len(x))
        held = held + top * 10 ** (dac.quadrature_h2_dbc / 20) * x * shifted
    return held


def step_transients(levels: Floats, dynamics: Dynamics, bits: int, rate_hz: float) -> Floats:
    """Return the height in LSB of a pulse, one sample wide, about the start of each sample."""
    before = np.roll(levels, 1)
    step, x = levels - before, (levels + before) / (2**bits - 1) - 1
    return (dynamics.lag_s * x * step + dynamics.glitch_s * np.abs(step)) * rate_hz


def _slewed(targets: Floats, most_rise: float, most_fall: float) -> Floats:
    starts = np.roll(targets, 1)
    if np.abs(targets - starts).max() > min(most_rise, most_fall):
        # Ramps outlast a sample. A first lap brings the output into its steady state.
        ends = accumulate(
            targets.tolist() * 2,
            lambda now, goal: min(max(goal, now - most_fall), now + most_rise),
        )
        starts = np.fromiter(ends, float)[len(targets) - 1 : -1]
    step = targets - starts
    moved = np.clip(step, -most_fall, most_rise)
    return starts + moved * (1 - moved / (2 * np.where(moved > 0, most_rise, -most_fall)))
