"""The curve's low harmonics, from the mean level of each window of codes.

The windows are equal parts of the sine's phase, and each ramp dwells on its codes as the sine
does. So their means are the sine's own waveform, smoothed, and their cosine transform gives the
same harmonics that a static DAC shows an analyzer.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from daclab.model.arrays import Floats, Ints, resolution_of
from daclab.model.pattern import Sine
from daclab.model.readings import Load, Setup, of_kind

PURPOSE, KIND = "shape", "ramp"
# Twice the harmonics that matter, so that what folds onto them has been smoothed away.
_WINDOWS = 32
#: Up to this order the meter's harmonics count. The few above it show how rough the curve is.
HIGHEST = 23
# A harmonic with a larger sigma than this, in LSB and against the sine, is beyond use.
_NOISY_LSB, _NOISY_SHARE = 0.1, 1e-4
_METER_STEPS_V = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)


@dataclass(frozen=True)
class Ramp:
    """About the pattern of one window, counted from the top of the range.

    It crosses the window and comes back in eight steps, again and again, on other codes each time.
    A step for every code would make so many glitches that their areas would shift the mean.
    """

    index: int
    windows: int
    #: How many times it goes across and back. The two passes differ in `seed`.
    trips: int
    seed: int

    def codes(self, sine: Sine) -> Ints:
        # Irrational strides mix the places evenly, and the same way in every release of NumPy.
        counts = np.arange(self.trips) + self.trips * (self.index + self.windows * self.seed)
        order, within = np.argsort(counts * np.sqrt(2) % 1), counts * np.sqrt(3) % 1
        # Places within a quarter of the window. Those on the way back mirror them, so every trip
        # has the same mean, and a meter need not integrate over whole passes of the buffer.
        places = (order + within) / self.trips / 2
        quarters = np.arange(4)
        shares = np.hstack([quarters + places[:, None], quarters[::-1] + 1 - places[:, None]]) / 4
        # It wraps in mid-window, so a source that pauses there does not move the mean.
        phases = np.pi * (self.index + np.roll(shares.ravel(), -2)) / self.windows
        return sine.rounded(sine.middle + sine.amplitude * np.cos(phases))


@dataclass(frozen=True)
class MeterShape:
    """Indexed by harmonic number, in LSB."""

    coefficients_lsb: Floats
    sigmas_lsb: Floats


def window_count(setup: Setup) -> int:
    """A DAC of few bits gets fewer, so that the two at each end differ by at least a code."""
    return min(_WINDOWS, int(np.pi * np.sqrt(setup.sine.amplitude)))


def meter_step_v(volts: Floats) -> float:
    """The last digit of a meter's readings, if it is coarse enough to matter."""
    return resolution_of(volts, _METER_STEPS_V)


def _window_means(ramp: Ramp, sine: Sine) -> Floats:
    """The mean of each Chebyshev polynomial over the ramp's codes."""
    places = (ramp.codes(sine) - sine.middle) / sine.amplitude
    return chebyshev.chebvander(places, ramp.windows - 1).mean(axis=0)


def meter_shape(setup: Setup, loads: list[Load]) -> MeterShape | None:
    """None if the run had no meter, or one too noisy to tell more than the spectrum does."""
    if not (read := of_kind(loads, KIND)):
        return None
    found = _from_windows(setup, read)
    most_lsb = max(_NOISY_LSB, _NOISY_SHARE * setup.sine.amplitude)
    # H4 has the readings' noise, and little of the other errors.
    return found if found.sigmas_lsb[4] <= most_lsb else None


def _from_windows(setup: Setup, read: list[Load]) -> MeterShape:
    count, volts = len(read) // 2, np.array([np.mean(load.volts) for load in read])
    means = np.array([_window_means(Ramp(**load.about), setup.sine) for load in read])
    up, down = slice(count), slice(None, count - 1, -1)
    solve = np.linalg.inv(means[up])
    first_v, second_v = solve @ volts[up], np.linalg.solve(means[down], volts[down])
    series_v = (first_v + second_v) / 2
    lsb_v, numbers = series_v[1] / setup.sine.amplitude, np.arange(count)
    coefficients = series_v / lsb_v * (numbers > 1)

    # A steady drift cancels in the mean of the passes, so it is taken out of their difference.
    splits_v, waits = means[up] @ (first_v - second_v) / 2, count - 0.5 - numbers
    splits_v -= waits * (splits_v @ waits) / (waits @ waits)
    noise_v2 = splits_v @ splits_v / (count - 3) + meter_step_v(volts) ** 2 / 12
    variances = noise_v2 / lsb_v**2 * (solve**2).sum(axis=1)
    # Order 2n - h folds onto order h, weakened by the window. The top orders show its size.
    kept = min(HIGHEST + 1, 3 * count // 4)
    rough = np.mean(coefficients[kept:] ** 2)
    variances += 2 * rough * (numbers / (2 * count - numbers)) ** 2
    # A meter that bends by its whole figure has an H2 of half that. Since the meter is not known,
    # this counts as one sigma, and half of it for H3.
    bend_lsb = setup.errors.largest("meter_ppm") * 1e-6 * 2 * setup.sine.amplitude
    variances[2:4] += (bend_lsb / np.array([2, 4])[: len(variances) - 2]) ** 2
    return MeterShape(coefficients[:kept], np.sqrt(variances * (numbers > 1))[:kept])
