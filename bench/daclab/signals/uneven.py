"""Bring samples at uneven times, as a circuit simulator gives them, onto an even grid."""

from typing import Any, NamedTuple

import numpy as np

from daclab.errors import InputError
from daclab.model.arrays import Floats
from daclab.signals.least_squares import Fit
from daclab.signals.sine_fit import MIN_SAMPLES, CaptureHarmonics

_FEWEST, _MOST = 2**15, 2**22


class Resampled(NamedTuple):
    samples: Floats
    sample_rate_hz: float
    #: The step that a quarter of the time is spent above, if the wave is smooth between points.
    long_step_s: float | None


def resample(times_s: Floats, values: Floats) -> Resampled:
    """Each new sample is the mean over its own interval, so that edges and glitches do not alias.

    Points are joined by a spline if the wave is smooth, and by straight lines if it has steps.
    """
    if len(values) < MIN_SAMPLES:
        raise InputError(f"{len(values)} samples are too few; capture at least {MIN_SAMPLES}")
    span_s = times_s[-1] - times_s[0]
    # Two points at one printed time are the two sides of an edge.
    places = np.append(0, np.cumsum(np.maximum(np.diff(times_s) / span_s, 1e-13)))
    values = values - values.mean()
    degree, least = 1, _interpolation_error(places, values, 1)
    for higher in (3, 5):
        # A higher degree can ring, so it must be about three times as good.
        if (error := _interpolation_error(places, values, higher)) < 0.3 * least:
            degree, least = higher, error
    size = int(np.clip(2 ** np.ceil(np.log2(4 * len(values))), _FEWEST, _MOST))
    area = _spline(places, values, degree).antiderivative()
    samples = np.diff(area(np.linspace(0, 1, size + 1))) * size
    steps = np.sort(np.diff(places))
    long_step_s = span_s * steps[np.searchsorted(np.cumsum(steps), 0.75)]
    return Resampled(samples, size / span_s, float(long_step_s) if degree > 1 else None)


def _spline(places: Floats, values: Floats, degree: int) -> Any:
    from scipy.interpolate import make_interp_spline  # slow to import, and seldom needed

    return make_interp_spline(places, values, degree)


def _interpolation_error(places: Floats, values: Floats, degree: int) -> float:
    """How well every other point predicts the rest, as an rms over time."""
    try:
        spline = _spline(places[::2], values[::2], degree)
    except (ValueError, np.linalg.LinAlgError):
        return np.inf
    with np.errstate(all="ignore"):
        errors = spline(places[1:-1:2]) - values[1:-1:2]
        return float(np.sqrt(errors**2 @ np.diff(places[::2])))


def follows_times(samples: Floats, times_s: Floats, found: CaptureHarmonics) -> bool:
    """Whether nearly even times are truly uneven, and not merely rounded in printing."""
    size = len(samples)
    offsets = (times_s - times_s[0]) * ((size - 1) / (times_s[-1] - times_s[0])) - np.arange(size)
    # Offsets this small, in samples, cannot move a harmonic.
    if np.abs(offsets).max() < 1e-4:
        return False
    fit = Fit(size, found.cycles * np.array(list(found.levels_dbc)))
    expected = fit.solve(offsets * np.gradient(found.wave(size, size / found.cycles)))[1]
    residual = fit.solve(samples)[1]
    power = expected @ expected
    return bool(expected @ residual > 0.5 * power and power > 100 * residual.var())
