"""Harmonics at DC, with no law assumed for how distortion changes with frequency.

At frequency f, harmonic h is c + x(f) + i q(f), and c is the static curve's. A *hypothesis* makes
x and q the sum of four parts, each of a Gaussian size:

    slew and glitches     in proportion to f
    settling              as f^1.5 to f^3
    a slow part           as f^0.3 to f^0.9, or a pole: jr / (1 + jr), with r = f / corner
    the path's own        growing towards DC where the path rolls off, as a transformer's does

No station need follow those shapes exactly. Every station above the lowest may also differ from it
by an amount too small to be seen there, so c is never known much better than the lowest station
read it. Thousands of hypotheses are weighed by how well they fit. The sigma of c spans 95 % of
what they give together, and so includes every law that the readings do not rule out.

H2 and H3 are weighed alone. Higher orders are weighed as two groups, even and odd, so that those
which were read at several frequencies bound those which were read at one.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from daclab.model.arrays import Z95, Floats, Ints
from daclab.stages.probing.static import SHARED_CORRELATION, ByFrequency, Static

#: With this many, another draw moves a sigma by about a tenth. Planning makes do with fewer.
HYPOTHESES, ROUGH_HYPOTHESES = 4096, 512
# The prior chance of each part. All are high, since a part that is wrongly left out misleads.
_STEEP_CHANCE, _SLOW_CHANCE, _PATH_CHANCE = 0.4, 0.8, 0.3
# Of the slow parts, this share are powers of f, and the rest poles.
_POWER_SHARE = 0.4
# Three frequencies can seldom tell a slow part from the others, so its prior leans to the sizes
# that would matter. A real one has a spread of time constants, and this share may be slower still.
_SLOW_LEAN, _SLOWER_SHARE = 0.3, 0.08
# A pole's quadrature falls as 1 / f above it, so readings bound it this far under the lowest.
_POLE_REACH = 10.0
# The share of poles that lie there. It is small, since the result says that
# slower errors need a meter.
_UNDER_SHARE = 0.12
# How far a station may depart from a part's shape, as a share of that part. The path's phase
# turns near its corner, which the shape leaves out.
_DEPARTURE, _PATH_DEPARTURE = 0.07, 0.3
# The change that may hide above the lowest station, in its sigmas: of H2 and H3, and of the rest.
_HIDDEN_LOW, _HIDDEN_HIGH = 2.0, 0.7
# A path that rolls off this far under the lowest station adds nothing there.
_PATH_REACH = 30.0
# Noise seldom takes a quadrature reading this far from zero.
_CLEAR_SIGMAS = 2.5
# Among the dozen comparisons of a group, noise takes none this far.
_CHANGE_SIGMAS = 4.0
# Stands for the sigma of what was not read, against the largest that was.
_UNREAD = 1e5


class _Scales(NamedTuple):
    """In LSB: the range of a part's size, and the clear quadrature at the lowest station."""

    least: float
    most: float
    quadrature: float


class _Posterior(NamedTuple):
    """Hypotheses by harmonics. `weights` has a last axis of stations."""

    mean: Floats
    variance: Floats
    log_evidence: Floats
    weights: Floats


@cache
def _draws(count: int) -> Floats:
    """Even points in the unit cube, by the additive recurrence of square roots of primes."""
    return np.outer(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23]), np.arange(1.0, count + 1)) % 1.0


def _sizes(
    draws: Floats, chance: float, least: float, most: Floats | float, lean: float = 1.0
) -> Floats:
    """0, or with this chance a size between these two. A `lean` under 1 favours the larger."""
    return (draws < chance) * least * (most / least) ** (np.minimum(draws / chance, 1) ** lean)


def _covariance(shape: Floats, departure: float, is_one_size: bool = False) -> Floats:
    """Of a part whose `shape` has the in-phase values and then the quadrature ones.

    The two have sizes of their own, unless the part is a pole, whose one size sets both.
    """
    count = shape.shape[1] // 2
    tied = 1.0 if is_one_size else np.kron(np.eye(2), np.ones((count, count)))
    magnitude = np.tile(np.hypot(shape[:, :count], shape[:, count:]), 2)
    return (
        shape[:, :, None] * shape[:, None, :] * tied
        + np.eye(2 * count) * (departure * magnitude[:, :, None]) ** 2
    )


def _power(ratios: Floats, exponents: Floats, sizes: Floats, departure: float) -> Floats:
    return _covariance(np.tile(sizes[:, None] * ratios ** exponents[:, None], 2), departure)


def _dynamic_covariances(
    frequencies_hz: Floats, coupling_hz: float, scales: _Scales, draws: Floats
) -> Floats:
    """For each hypothesis, the covariance of x and q at the stations."""
    linear, steep, steep_law, slow, slow_law, path, path_law, path_corner = draws[1:]
    lowest_hz, highest_hz = frequencies_hz.min(), frequencies_hz.max()
    ratios, least, most = frequencies_hz / highest_hz, scales.least, scales.most
    total = _power(ratios, np.ones_like(linear), _sizes(linear, 1, least, most), _DEPARTURE)
    total += _power(
        ratios, 1.5 + 1.5 * steep_law, _sizes(steep, _STEEP_CHANCE, least, most), _DEPARTURE
    )

    is_power = slow_law < _POWER_SHARE
    exponents = 0.3 + 0.6 * np.minimum(slow_law / _POWER_SHARE, 1)
    # Only this share of a power's size shows as a change between the stations.
    shown = 1 - ratios.min() ** exponents
    sizes = _sizes(slow, _SLOW_CHANCE, least, most / shown, _SLOW_LEAN) * is_power
    total += _power(ratios, exponents, sizes, _DEPARTURE)
    place = (slow_law - _POWER_SHARE) / (1 - _POWER_SHARE)
    edges_hz = lowest_hz / _POLE_REACH, lowest_hz, highest_hz
    corners_hz = np.exp(np.interp(place, [0, _UNDER_SHARE, 1], np.log(edges_hz)))
    pole = 1 / (1 + corners_hz[:, None] / (1j * frequencies_hz))
    # Far above its corner a pole shows only in quadrature, so it may be much larger than that.
    hidden_most = np.maximum(most, 3 * scales.quadrature * lowest_hz / corners_hz)
    pole *= (_sizes(slow, _SLOW_CHANCE, least, hidden_most, _SLOW_LEAN) * ~is_power)[:, None]
    slower = _SLOWER_SHARE * np.abs(pole).max(axis=1, keepdims=True) * np.ones(len(ratios))
    total += _covariance(np.hstack([slower, 0 * slower]), 0)
    total += _covariance(np.hstack([pole.real, pole.imag]), 0, is_one_size=True)
    # Where a pole has levelled off, every station has the same of it.
    total += np.eye(total.shape[1]) * (2 * _DEPARTURE * np.tile(pole.imag, 2)[:, :, None]) ** 2

    if coupling_hz * _PATH_REACH > lowest_hz:
        # The voltage across a coupling capacitor, or the flux in a core, against the lowest's.
        # The part that distorts need not be the one with the highest corner.
        corners_hz = coupling_hz / _POLE_REACH ** path_corner[:, None]
        drive = np.hypot(corners_hz, lowest_hz) / np.hypot(corners_hz, frequencies_hz)
        sizes = _sizes(path, _PATH_CHANCE, least, most)
        total += _power(drive, 1 + 2 * path_law, sizes, _PATH_DEPARTURE)
    return total


def _reading_covariances(read: ByFrequency, rows: Ints, hidden: Floats) -> Floats:
    """For each of these harmonics, that of the errors in x and q at the stations."""
    sigmas = np.vstack([read.sigmas, read.quadrature_sigmas])[:, rows].T
    sigmas = np.minimum(sigmas, _UNREAD * sigmas[np.isfinite(sigmas)].max())
    shared = np.hstack([read.shared_sigmas[:, rows].T, 0 * read.shared_sigmas[:, rows].T])
    is_higher = np.r_[read.frequencies_hz > read.frequencies_hz.min(), 0 * read.frequencies_hz]
    own = sigmas**2 - SHARED_CORRELATION * shared**2 + np.outer(hidden**2, is_higher) / 2
    return (
        own[:, :, None] * np.eye(len(is_higher))
        + SHARED_CORRELATION * shared[:, :, None] * shared[:, None, :]
        + hidden[:, None, None] ** 2 * np.outer(is_higher, is_higher) / 2
    )


def _generalised_mean(covariances: Floats, values: Floats) -> _Posterior:
    """The best c for each hypothesis and harmonic, where c is in every in-phase value."""
    count = values.shape[1] // 2
    has_c = np.repeat([1.0, 0.0], count)
    sides = np.broadcast_to(
        np.stack([values, has_c + 0 * values], axis=-1), (*covariances.shape[:3], 2)
    )
    by_values, by_c = np.moveaxis(np.linalg.solve(covariances, sides), -1, 0)
    precision = by_c @ has_c
    mean = by_values @ has_c / precision
    chi_square = (by_values * values).sum(axis=-1) - mean**2 * precision
    log_evidence = -(chi_square + np.linalg.slogdet(covariances)[1] + np.log(precision)) / 2
    return _Posterior(mean, 1 / precision, log_evidence, by_c[..., :count] / precision[..., None])


def _sigma_of_mixture(chances: Floats, offsets: Floats, sigmas: Floats) -> Floats:
    """For each column, the sigma of a Gaussian that has the same central 95 %."""
    low, high = np.zeros(offsets.shape[1]), 3 * np.sqrt(chances @ (offsets**2 + sigmas**2))
    for _ in range(12):
        half = Z95 * (middle := (low + high) / 2)
        held = chances @ (ndtr((half - offsets) / sigmas) - ndtr((-half - offsets) / sigmas))
        low, high = np.where(held < 0.95, middle, low), np.where(held < 0.95, high, middle)
    return high


def _weigh_group(
    read: ByFrequency, rows: Ints, coupling_hz: float, hypotheses: int
) -> tuple[Floats, Floats, Floats]:
    """Each harmonic's c, its sigma, and each station's weight in it. `rows` ascend."""
    is_read, draws = np.isfinite(read.sigmas[:, rows]), _draws(hypotheses)
    is_compared = (is_read.sum(axis=0) > 1) | (rows == rows[0])
    compared, lone = rows[is_compared], rows[~is_compared]
    lowest = int(np.where(is_read[:, 0], read.frequencies_hz, np.inf).argmin())
    # Changes are counted from each harmonic's quietest reading.
    offsets = read.in_phase[read.sigmas[:, compared].argmin(axis=0), compared]
    in_phase = (read.in_phase[:, compared] - offsets) * is_read[:, is_compared]
    values = np.vstack([in_phase, read.quadrature[:, compared]]).T

    sigmas = np.vstack([read.sigmas[:, compared], read.quadrature_sigmas[:, compared]]).T
    # Sizes reach three times the largest change that is not noise, and past what could hide. Among
    # a group's many readings, noise alone reaches two sigmas.
    is_low_order = rows[0] < 2
    hidden_lsb = read.sigmas[lowest, rows[0]] * (_HIDDEN_LOW if is_low_order else _HIDDEN_HIGH)
    most = max(3 * np.max(np.abs(values) - sigmas * (1 if is_low_order else 2)), 1.5 * hidden_lsb)
    if is_read[:, 0].sum() == 1:
        # Nothing in this group shows a change, so it may have as much as H2 or H3 does.
        most = max(most, 3 * float(np.ptp(read.in_phase[:, rows[0] % 2])))
    clear = (np.abs(values) - _CLEAR_SIGMAS * sigmas)[:, len(read.frequencies_hz) + lowest]
    scales = _Scales(sigmas.min() / 3, most, max(clear.max(), 0))
    dynamic = _dynamic_covariances(read.frequencies_hz, coupling_hz, scales, draws)
    # A glitch is as large at every order. What comes of a smooth bend falls steeply.
    orders = (rows[0] + 2) / (rows + 2)
    falls = orders ** (2 * draws[0][:, None])
    hidden = hidden_lsb * orders

    covariances = dynamic[:, None] * falls[:, is_compared, None, None] ** 2
    covariances += _reading_covariances(read, compared, hidden[is_compared])
    found = _generalised_mean(covariances, values)
    chances = softmax(found.log_evidence.sum(axis=1))
    likely = chances > 1e-3 / hypotheses
    chances = chances[likely]

    means, variances = np.empty((2, len(chances), len(rows)))
    means[:, is_compared] = found.mean[likely] + offsets
    variances[:, is_compared] = found.variance[likely]
    weights = is_read.astype(float)
    weights[:, is_compared] = np.einsum("m,mhs->sh", chances, found.weights[likely])
    # A harmonic that one station read has all of that station's dynamic part in it.
    at = is_read.argmax(axis=0)[~is_compared]
    means[:, ~is_compared] = read.in_phase[at, lone]
    variances[:, ~is_compared] = (
        read.sigmas[at, lone] ** 2
        + hidden[~is_compared] ** 2 * (at != lowest)
        + dynamic[likely][:, at, at] * falls[likely][:, ~is_compared] ** 2
    )
    mean = chances @ means / chances.sum()
    return mean, _sigma_of_mixture(chances, means - mean, np.sqrt(variances)), weights


def _like_their_neighbours(
    read: ByFrequency, rows: Ints, coefficients: Floats, sigmas: Floats
) -> Floats:
    """Sigmas, widened for the harmonics that only the lowest station read.

    A glitch's harmonics can grow with their order, which no hypothesis allows for. So if the
    compared ones clearly change, the others may hold as much more as their order is higher.
    """
    lowest = int(read.frequencies_hz.argmin())
    in_phase, noise = read.in_phase[:, rows], read.sigmas[:, rows]
    changes = np.abs(in_phase - in_phase[lowest]) > _CHANGE_SIGMAS * np.hypot(noise, noise[lowest])
    if not (is_changing := changes.any(axis=0)).any():
        return sigmas
    numbers, squares = rows + 2, (in_phase[lowest] - coefficients) ** 2 + sigmas**2
    dynamic_squares = np.maximum(squares - noise[lowest] ** 2, 0)
    grown = numbers * np.sqrt(np.mean((dynamic_squares / numbers**2)[is_changing]))
    is_lone = np.isfinite(noise[lowest]) & (np.isfinite(noise).sum(axis=0) == 1)
    return np.maximum(sigmas, np.minimum(grown, np.abs(in_phase[lowest])) * is_lone)


def by_any_law(read: ByFrequency, coupling_hz: float, hypotheses: int = HYPOTHESES) -> Static:
    """`coupling_hz` is the corner under which the path rolls off, or 0 if none was seen."""
    rows = np.arange(read.in_phase.shape[1])
    coefficients, sigmas, weights = np.empty(len(rows)), np.empty(len(rows)), 0 * read.in_phase
    for group in (rows[:1], rows[1:2], rows[2::2], rows[3::2]):
        if len(group):
            found = _weigh_group(read, group, coupling_hz, hypotheses)
            coefficients[group], sigmas[group], weights[:, group] = found
            sigmas[group] = _like_their_neighbours(read, group, *found[:2])
    of_readings = np.sum(
        (weights * np.where(np.isfinite(read.sigmas), read.sigmas, 0)) ** 2, axis=0
    )
    return Static(
        coefficients,
        sigmas,
        left_lsb=np.sqrt(np.maximum(sigmas**2 - of_readings, 0)),
        dynamic_lsb=read.in_phase[0] - coefficients,
        dynamic_sigmas_lsb=np.hypot(sigmas, read.sigmas[0]),
        weights=weights,
    )
