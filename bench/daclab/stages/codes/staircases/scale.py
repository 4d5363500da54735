"""The errors that an instrument adds to every cell's height, as unknowns of the join.

- A gain for each attenuation or range, and one by which a reference above a window differs from
  one below it. An even-order bend in a digitizer makes that large.
- A gain for each pattern, which scatters, drifts and may jump from one pattern to the next.
- The instrument's own curve, as a cubic spline. It repeats in every window, while the gaps vary,
  so no curve of the DAC's can pose as it. An analyzer's is a relative error against the height in
  decibels. A digitizer's is an error against its input, which its coupling keeps about 0 V.
"""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, ndimage, sparse
from scipy.interpolate import BSpline

from daclab.model.arrays import Floats
from daclab.stages.codes.staircases.heights import Heights

# As sigmas: a setting's gain; then the least scatter, drift over a run, and size of the curve.
_SETTING_SIGMA = 0.02
_LEAST_SIGMAS = np.array([1e-4, 3e-3, 1e-4])
# Each grows in such steps, for as long as the readings become likelier. The gain's grow only a
# little, since a bend in the instrument's curve could otherwise pass for a steady drift.
_STEP, _MOST_STEPS, _MOVES = 3.0, (4, 1, 7), np.eye(3, dtype=int)
# A jump shows between the medians of so many patterns, by this share and this many times the usual.
_BESIDE_JUMP, _LEAST_JUMP, _JUMP_OVER_USUAL = 3, 0.005, 8
# An older analyzer's error ripples every 10 dB. Knots 1.3 dB apart follow that.
_KNOT_NEPERS = 0.15
_DIGITIZER_KNOTS = 48
# Between neighbouring coefficients of the spline's ripple. Its overall bend is this much larger.
_CORRELATION, _BEND = 0.8, 3.0


class Scale:
    def __init__(self, heights: Heights, digitized: bool) -> None:
        self._heights, self._digitized = heights, digitized
        self._steps: tuple[int, ...] = (1, 0, 3)
        self._loads = int(heights.loads.max()) + 1
        self._jumps = _jump_variances(heights)
        self._members = [
            np.flatnonzero(heights.settings == each) for each in range(heights.settings.max() + 1)
        ]
        # A digitizer sees the pattern less its mean, and is at the reference for half of the time.
        means_lsb = np.bincount(heights.loads, heights.lsb) / np.bincount(heights.loads) / 2
        self._reference_lsb = -means_lsb[heights.loads]
        self._knots = [self._knots_over(cells) for cells in self._members]

    def _places(self, lsb: Floats) -> Floats:
        return lsb + self._reference_lsb if self._digitized else np.log(np.maximum(np.abs(lsb), 1))

    def _knots_over(self, cells: np.ndarray) -> Floats:
        places = self._places(self._heights.lsb)[cells]
        if self._digitized:
            places = np.r_[places, self._reference_lsb[cells]]
        low, high = places.min() - 0.1, places.max() + 0.1
        count = (
            min(high - low, _DIGITIZER_KNOTS) if self._digitized else (high - low) / _KNOT_NEPERS
        )
        return low + (high - low) / math.ceil(count) * np.arange(-3, math.ceil(count) + 4)

    def columns(self, lsb: Floats) -> sparse.csr_array:
        """What one unit of each unknown adds to cells of these heights."""
        heights, rows = self._heights, np.arange(len(lsb))
        blocks = [
            sparse.csr_array((lsb, (rows, each))) for each in (heights.settings, heights.loads)
        ]
        blocks.insert(
            0, sparse.csr_array((lsb * np.sign(heights.codes - heights.references))[:, None])
        )
        for setting, knots in enumerate(self._knots):
            is_member = (heights.settings == setting).astype(float)
            spline = _spline(self._places(lsb), knots)
            if self._digitized:
                spline = (spline - _spline(self._reference_lsb, knots)) * np.ptp(knots) / 2
            blocks.append(spline * (is_member * (1 if self._digitized else lsb))[:, None])
        return sparse.csr_array(sparse.hstack(blocks))

    def _precision(self, sigmas: Floats) -> tuple[Floats, float]:
        """The prior's inverse covariance, and the log of its determinant."""
        scatter, drift, curve = sigmas**2
        walk = np.cumsum(drift / self._loads + self._jumps)
        blocks = [
            _SETTING_SIGMA**2 * np.eye(1 + len(self._members)),
            scatter * np.eye(self._loads) + np.minimum.outer(walk, walk),
            *(curve * _spline_covariance(len(knots) - 4) for knots in self._knots),
        ]
        log_determinant = -sum(float(np.linalg.slogdet(block)[1]) for block in blocks)
        return linalg.block_diag(*map(np.linalg.inv, blocks)), log_determinant

    def posterior(self, information: Floats, moments: Floats) -> Floats:
        """The upper Cholesky factor of the unknowns' precision, under the likeliest prior."""

        @cache
        def tried(steps: tuple[int, ...]) -> tuple[float, Floats]:
            precision, log_determinant = self._precision(_LEAST_SIGMAS * _STEP ** np.array(steps))
            root = linalg.cholesky(information + precision)
            fit = linalg.solve_triangular(root, moments, trans="T")
            return (fit @ fit + log_determinant) / 2 - np.log(np.diag(root)).sum(), root

        # Climb to the greatest evidence, from where the last pass of the fit ended.
        while True:
            moved = np.clip(self._steps + np.r_[[[0, 0, 0]], _MOVES, -_MOVES], 0, _MOST_STEPS)
            best = max(map(tuple, moved.tolist()), key=lambda steps: tried(steps)[0])
            if best == self._steps:
                return tried(best)[1]
            self._steps = best


def _jump_variances(heights: Heights) -> Floats:
    """For each pattern, the square of any lasting change in its cells' size from those before it.

    Such a change may be the DAC's own. The codes that the patterns share then tell.
    """
    ratios = heights.lsb / (heights.codes - heights.references)
    gains = ndimage.median(ratios, heights.loads, np.arange(heights.loads.max() + 1))
    runs = sliding_window_view(np.pad(gains, _BESIDE_JUMP, "edge"), _BESIDE_JUMP)
    medians = np.median(runs, axis=1)
    changes = np.abs(medians[_BESIDE_JUMP:-1] - medians[: -_BESIDE_JUMP - 1])
    least = max(_LEAST_JUMP, _JUMP_OVER_USUAL * float(np.median(changes)))
    return np.asarray(changes**2 * (changes > least))


def _spline_covariance(count: int) -> Floats:
    apart = np.arange(count)
    return np.asarray(
        linalg.toeplitz(_CORRELATION**apart + _BEND**2 * np.exp(-((3 * apart / count) ** 2)))
    )


def _spline(places: Floats, knots: Floats) -> sparse.csr_array:
    inside = np.clip(places, knots[3] + 1e-9, knots[-4] - 1e-9)
    return sparse.csr_array(BSpline.design_matrix(inside, knots, 3))
