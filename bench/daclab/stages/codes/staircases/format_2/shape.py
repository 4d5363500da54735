"""The correction that gives joined staircases the overall shape of the probed harmonics.

The staircases' error e(x), for x from 0 to 1, is Gaussian with four parts:

- the joins' random walk, which is known;
- another, of size a, from a gain that differs from window to window;
- the integral of a walk, of size b, from a gain that drifts;
- second and third Chebyshev terms, from a DC-coupled digitizer's own bend or a steady drift.

Each harmonic measures one Chebyshev term of e. The result is averaged over a and b by their
evidence, so staircases that disagree with the harmonics get a wider band.
"""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats
from daclab.stages.codes.staircases.format_2.joining import Joined
from daclab.stages.codes.staircases.shape import harmonic_weights

_KNOTS = 256
_WALKS_LSB, _DRIFTS_LSB = np.geomspace(3e-3, 300, 16), np.geomspace(0.03, 3e4, 16)
_LEAST_SIGMA_LSB = 1e-3


@dataclass(frozen=True)
class Shaped:
    deviation_lsb: Floats
    #: Codes between which the correction is straight, and its covariance there as end-point INL.
    knots: Floats
    covariance: Floats
    #: The variance of the walks from one knot to the next, which no knot shows.
    between_variance: float
    #: How far the harmonics above the third moved the curve.
    moved_lsb: float


def _end_point(covariance: Floats, x: Floats) -> Floats:
    for _ in range(2):
        covariance = (covariance - np.outer(1 - x, covariance[0]) - np.outer(x, covariance[-1])).T
    return covariance


def shape(joined: Joined, coefficients_lsb: Floats, sigmas_lsb: Floats, bend_lsb: float) -> Shaped:
    """The arrays are indexed by harmonic number. `bend_lsb` is the sigma of the last part."""
    count = len(joined.levels_lsb)
    codes, first = np.arange(count), harmonic_weights(count, 1)
    # Harmonics are in the LSB that gives the fundamental its ideal size.
    deviation_lsb = joined.levels_lsb * (first @ codes) / (first @ joined.levels_lsb) - codes
    x = np.linspace(0, 1, min(_KNOTS, count - 1) + 1)
    knots, places = x * (count - 1), codes * (len(x) - 1) / (count - 1)
    below = np.minimum(places.astype(int), len(x) - 2)
    # Probes move the sine among the codes, so a harmonic sees their roughness as noise.
    rough = joined.variance + np.diff(deviation_lsb).var() / 2
    rows, misses_lsb, variances = [], [], []
    for number in range(2, len(coefficients_lsb)):
        weights = harmonic_weights(count, number)
        upper = weights * (places - below)
        rows.append(np.bincount(below, weights - upper, len(x)) + np.bincount(below + 1, upper))
        misses_lsb.append(coefficients_lsb[number] - weights @ deviation_lsb)
        variances.append(sigmas_lsb[number] ** 2 + weights**2 @ rough)
    seen, miss_lsb = np.array(rows), np.array(misses_lsb)
    noise = np.diag(np.array(variances) + _LEAST_SIGMA_LSB**2)

    low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
    bends = np.polynomial.chebyshev.chebvander(2 * x - 1, 3)[:, 2:] * bend_lsb
    joins = np.interp(low * (count - 1), codes, joined.walk_variance)
    parts = np.array([joins + bends @ bends.T, low, low**2 * (high / 2 - low / 6)])
    crosses = parts @ seen.T
    sizes = np.array([(1, a**2, b**2) for a in _WALKS_LSB for b in _DRIFTS_LSB])
    totals = np.tensordot(sizes, seen @ crosses, 1) + noise
    solved = np.linalg.solve(totals, np.broadcast_to(miss_lsb[:, None], (*totals.shape[:2], 1)))
    log_evidence = -(solved[..., 0] @ miss_lsb + np.linalg.slogdet(totals)[1]) / 2
    chances = np.exp(log_evidence - log_evidence.max())
    chances *= chances > 1e-3
    chances /= chances.sum()

    mean, moments = np.zeros(len(x)), np.tensordot(chances @ sizes, parts, 1)
    for index in np.flatnonzero(chances):
        cross = np.tensordot(sizes[index], crosses, 1)
        own = cross @ solved[index, :, 0]
        mean += chances[index] * own
        moments += chances[index] * (
            np.outer(own, own) - cross @ np.linalg.solve(totals[index], cross.T)
        )
    largest_join = np.diff(joined.walk_variance).max()
    walk_variance = joined.walk_variance[-1] + (chances @ sizes)[1]
    return Shaped(
        deviation_lsb + np.interp(codes, knots, mean),
        knots,
        _end_point(moments - np.outer(mean, mean), x),
        between_variance=float(walk_variance / (len(x) - 1) + largest_join) / 4,
        moved_lsb=float(np.linalg.norm(seen[2:] @ mean)),
    )
