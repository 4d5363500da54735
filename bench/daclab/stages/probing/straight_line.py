"""Harmonics at DC, for a DAC whose dynamic distortion is known to be in proportion to frequency.

At frequency f, the in-phase part of harmonic h is x = c + d f. c is the static curve's, and d is
what slew and glitches add. For H2 and H3, d is left free. For the rest it has a Gaussian prior
b (4 / h)^n, and the result is averaged over b and n by their evidence, for even and for odd
harmonics apart. So those that were read at one frequency are bounded by those read at two.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from daclab.model.arrays import Floats
from daclab.stages.harmonics.calibration import DYNAMIC_LEFT
from daclab.stages.probing.static import SHARED_CORRELATION, ByFrequency, Static

_FREE_ORDERS = 2
# Values of b, against the largest that any harmonic of its parity could have.
_SIZES = np.geomspace(0.03, 1.5, 9)


class _Line(NamedTuple):
    weights: Floats
    intercept: Floats
    intercept_variance: Floats
    slope: Floats
    slope_variance: Floats
    log_evidence: Floats


def _line(ratios: Floats, values: Floats, precisions: Floats, slope_prior: Floats) -> _Line:
    """Weighted least squares for each harmonic, with a Gaussian prior on the slope."""
    total = precisions.sum(axis=0)
    centre, mean = ratios @ precisions / total, (values * precisions).sum(axis=0) / total
    offsets = ratios[:, None] - centre
    slope_variance = 1 / ((precisions * offsets**2).sum(axis=0) + slope_prior**-2.0)
    slope = slope_variance * (precisions * offsets * (values - mean)).sum(axis=0)
    return _Line(
        precisions * (1 / total - centre * slope_variance * offsets),
        mean - centre * slope,
        1 / total + centre**2 * slope_variance,
        slope,
        slope_variance,
        (slope**2 / slope_variance + np.log(slope_variance / slope_prior**2)) / 2,
    )


def along_a_line(read: ByFrequency, quadrature: Floats) -> Static:
    """`quadrature` holds only the parts that stand clear of their noise."""
    frequencies_hz, values, sigmas = read.frequencies_hz, read.in_phase, read.sigmas
    ratios, precisions = frequencies_hz / frequencies_hz[0], np.maximum(sigmas, 1e-9) ** -2.0
    numbers, twice = np.arange(2, values.shape[1] + 2), (precisions > 0).sum(axis=0) > 1
    if not twice.any():
        # With one frequency, the in-phase part can only be taken to be as large as the other.
        left, zeros = np.abs(quadrature[0]), np.zeros(len(numbers))
        return Static(
            values[0], np.hypot(sigmas[0], left), left, zeros, zeros + np.inf, 1 + 0 * values
        )

    free = twice & (numbers < 2 + _FREE_ORDERS)
    alone = _line(ratios, values, precisions, np.full(len(numbers), 1e9))
    largest = (np.abs(alone.slope) + np.sqrt(alone.slope_variance)) * numbers / 4
    unit = np.ones(len(numbers))
    for group in (numbers % 2 == 0, numbers % 2 == 1):
        known = next((each for each in (twice & group & ~free, twice & group) if each.any()), twice)
        unit[group] = largest[known].max()
    lines = [
        _line(ratios, values, precisions, np.where(free, 1e9, size * unit * (4 / numbers) ** order))
        for size in _SIZES
        for order in (1, 2)
    ]
    weights, intercept, variance, slope, slope_variance, log_evidence = (
        np.array(part) for part in zip(*lines, strict=True)
    )
    by_parity = np.array(
        [log_evidence[:, ~free & (numbers % 2 == odd)].sum(axis=1) for odd in (0, 1)]
    )
    chances = softmax(by_parity, axis=1)[numbers % 2].T

    def averaged(means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        mean = (chances * means).sum(axis=0)
        return mean, (chances * (variances + (means - mean) ** 2)).sum(axis=0)

    coefficients, variance = averaged(intercept, variance)
    dynamic, slope_variance = averaged(slope, slope_variance)
    lowest = int(ratios.argmin())
    left = DYNAMIC_LEFT * np.hypot(dynamic * ratios[lowest], quadrature[lowest] / 3)
    weights = (chances[:, None] * weights).sum(axis=0)
    shared = weights * read.shared_sigmas
    together = SHARED_CORRELATION * (shared.sum(axis=0) ** 2 - (shared**2).sum(axis=0))
    sigmas = np.sqrt(variance + left**2 + together)
    return Static(coefficients, sigmas, left, dynamic, np.sqrt(slope_variance), weights)
