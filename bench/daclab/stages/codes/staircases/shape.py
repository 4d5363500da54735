"""Give joined staircases the overall shape of the signed harmonics.

Staircases see a DAC's gain at the carrier's frequency, and over a few codes at a time. Slow errors
are missing from that, and fast ones are in it. So besides the join's own error, their curve has:

- a smooth one, so large at low orders that those are the harmonics' or the meter's alone;
- a random walk, if the higher harmonics surely disagree with them.

Each harmonic measures one Chebyshev term of the sum, and Gaussian conditioning does the rest.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from daclab.model.arrays import Floats
from daclab.model.readings import Setup
from daclab.stages.codes.staircases.joining import Joined
from daclab.stages.probing.estimator import SignedHarmonics

# Higher harmonics add little to what the staircases know.
_HIGHEST = 31
# The smooth error's sigma against the sine's amplitude. H2 and H3 are -40 dBc at an analyzer's
# carrier, and -60 dBc at a digitizer's far lower one. From H4 it falls as the cube of the order.
_ANALYZER_SHARE, _DIGITIZER_SHARE, _FOURTH_SHARE = 1e-2, 1e-3, 1e-4
# What is left of it where `dut.static_to_hz` reaches a digitizer's carrier. A meter is believed
# even so. On an analyzer it all stays, because a slight error in the fitted scale adds up over the
# patterns to a bow of tens of LSB, however static the DAC is.
_VOUCHED = 0.05
_WALKS_LSB = np.geomspace(0.03, 300, 17)
# The log likelihood that a walk must gain to be believed: that of three sigmas.
_WALK_GAIN = 4.5
_LEAST_SIGMA_LSB = 1e-3
_DRAWS_AT_ONCE = 8


def harmonic_weights(count: int, number: int) -> Floats:
    """What each code's level adds to this harmonic of a full-scale sine."""
    edges = np.arccos(np.clip((2 * np.arange(count + 1) - 1) / (count - 1) - 1, -1, 1))
    return -2 / np.pi * np.diff(np.sin(number * edges)) / number


def smooth_errors_lsb(
    setup: Setup, signed: SignedHarmonics, carrier_hz: float, is_dc_coupled: bool
) -> Floats:
    """The sigma of each term of the smooth error, from H2 up."""
    orders = np.arange(2, _HIGHEST + 1)
    low = _DIGITIZER_SHARE if setup.digitized else _ANALYZER_SHARE
    errors_lsb = setup.sine.amplitude * np.where(orders < 4, low, _FOURTH_SHARE * (4 / orders) ** 3)
    if setup.digitized and (setup.static_to_hz or 0) >= carrier_hz and not signed.meter:
        errors_lsb *= _VOUCHED
    # A DC-coupled digitizer's own curve is in the staircases just as it is in the harmonics. The
    # fit takes the two as independent, so this one is inflated and the harmonics' bound stands.
    shared_lsb = 3 * is_dc_coupled * np.pad(signed.sigmas_lsb, (0, _HIGHEST))[orders]
    return np.hypot(errors_lsb, shared_lsb)


class Shaped:
    def __init__(self, joined: Joined, signed: SignedHarmonics, smooth_lsb: Floats) -> None:
        coefficients_lsb, sigmas_lsb = signed.coefficients_lsb, signed.sigmas_lsb
        self._joined, count = joined, len(joined.deviation_lsb)
        codes, numbers = np.arange(count), np.arange(1, min(len(coefficients_lsb), _HIGHEST + 1))
        self._weights = weights = np.array([harmonic_weights(count, n) for n in numbers.tolist()]).T
        # Harmonics are in the LSB that gives the fundamental its ideal size.
        levels_lsb = codes + joined.deviation_lsb
        deviation_lsb = levels_lsb * (codes @ weights[:, 0]) / (levels_lsb @ weights[:, 0]) - codes
        misses_lsb = coefficients_lsb[numbers] * (numbers > 1) - deviation_lsb @ weights
        # Probes move the sine among the codes, so a harmonic sees their roughness as noise.
        rough = joined.variances + np.diff(deviation_lsb).var() / 2
        self._noise = sigmas_lsb[numbers] ** 2 + rough @ weights**2 + _LEAST_SIGMA_LSB**2

        self._bends = chebvander(np.linspace(-1, 1, count), _HIGHEST)[:, 2:] * smooth_lsb
        cross = joined.covariance_with(weights) + self._bends @ (self._bends.T @ weights)
        walk = np.cumsum(np.cumsum(weights[::-1], axis=0)[::-1], axis=0) / count
        #: The sigma of the walk over the whole range. 0 if the harmonics agree.
        self.walk_lsb = _likeliest_walk(
            weights.T @ cross + np.diag(self._noise), weights.T @ walk, misses_lsb
        )
        cross += self.walk_lsb**2 * walk
        self._gain = np.linalg.solve(weights.T @ cross + np.diag(self._noise), cross.T).T
        self.deviation_lsb: Floats = deviation_lsb + self._gain @ misses_lsb

    def draws(self, count: int) -> Iterator[Floats]:
        """Errors of the end-point INL that many codes share, a few columns at a time."""
        random, levels_lsb = np.random.default_rng(0), self.deviation_lsb
        size = len(levels_lsb)
        shares = np.arange(size) + levels_lsb - levels_lsb[0]
        for _ in range(count // _DRAWS_AT_ONCE):
            errors = self._joined.draws(random, _DRAWS_AT_ONCE)
            errors += self._bends @ random.normal(size=(self._bends.shape[1], _DRAWS_AT_ONCE))
            if self.walk_lsb:
                errors += np.cumsum(
                    random.normal(0, self.walk_lsb / size**0.5, errors.shape), axis=0
                )
            noise = random.normal(0, np.sqrt(self._noise), (_DRAWS_AT_ONCE, len(self._noise))).T
            errors -= self._gain @ (self._weights.T @ errors + noise)
            errors -= errors[0]
            yield errors - np.outer(shares / shares[-1], errors[-1])


def _likeliest_walk(covariance: Floats, of_walk: Floats, misses_lsb: Floats) -> float:
    def evidence(walk_lsb: float) -> float:
        total = covariance + walk_lsb**2 * of_walk
        return -(misses_lsb @ np.linalg.solve(total, misses_lsb) + np.linalg.slogdet(total)[1]) / 2

    best = float(max(_WALKS_LSB, key=evidence))
    return best if evidence(best) > evidence(0) + _WALK_GAIN else 0.0
