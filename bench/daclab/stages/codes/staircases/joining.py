"""One curve from many windows, by weighted least squares.

A cell reads L[code] - offset[window] + the errors of `scale`. A window's offset is the level of its
reference, which counts as one more cell that reads 0. Each cell has one code, so the levels are
eliminated at no cost. That leaves a sparse system of offsets, and then a small dense one.

Every code is read twice, against different references. What the two readings disagree by, beyond
their noise, is added to the variance of all. So the band holds errors that no model here knows of.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from daclab.model.arrays import Floats, Ints
from daclab.model.readings import Setup
from daclab.stages.codes.staircases.heights import Heights
from daclab.stages.codes.staircases.scale import Scale

# The scale depends on the heights, and the weights on what is left over. The fit is repeated until
# the heights move by under this share of their noise. An older analyzer's scale takes six passes.
_SETTLED, _MOST_PASSES = 0.3, 10
# A pass that has not settled may give any slope.
_SLOPES = 0.2, 5
# Readings of one code that differ by more sigmas than this are not both right.
_SURE_SIGMAS = 5.0


def _indicator(columns: Ints, count: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(rows), count))


class _Solution:
    """The least squares for one set of weights. `errors` has a column for each unknown of scale."""

    def __init__(
        self,
        by_code: sparse.csr_array,
        by_window: sparse.csr_array,
        errors: sparse.csr_array,
        misses_lsb: Floats,
        weights: Floats,
        scale: Scale,
    ) -> None:
        self._by_code, self._by_window, self._weights = by_code, by_window, weights
        self.code_variances: Floats = 1 / (by_code.T @ weights)
        count = by_window.shape[1]
        others = sparse.csr_array(sparse.hstack([by_window, errors, misses_lsb[:, None]]))
        weighted = sparse.csr_array(others * weights[:, None])
        sums = sparse.csr_array(by_code.T @ weighted)
        means = sparse.csr_array(sums * self.code_variances[:, None])
        whole = others.T @ weighted
        normal = sparse.csr_array(whole - sums.T @ means)
        #: What each offset and each error takes from each code's level.
        self._means = means[:, :-1]
        # Nothing fixes the curve's own offset, so the first window's is held.
        first = sparse.csr_array(([normal[0, 0]], ([0], [0])), (count, count))
        self._offsets = splu(sparse.csc_array(normal[:count, :count] + first))
        border = normal[:count, count:].toarray()
        moved = self._offsets.solve(border)
        rest = normal[count:, count:].toarray() - border.T @ moved
        self._moved = moved[:, :-1]
        # The overall gain has no information at all, and rounding must not make it negative.
        information = rest[:-1, :-1] + np.diag(1e-12 * whole.diagonal()[count:-1])
        self._root = scale.posterior(information, rest[:-1, -1])
        self.unknowns: Floats = linalg.cho_solve((self._root, False), rest[:-1, -1])
        self.offsets_lsb: Floats = moved[:, -1] - self._moved @ self.unknowns
        solved = np.r_[self.offsets_lsb, self.unknowns]
        self.deviation_lsb: Floats = means @ np.r_[-solved, 1]
        self.residuals_lsb: Floats = -(others @ np.r_[solved, -1]) - by_code @ self.deviation_lsb

    def covariance_with(self, functionals: Floats) -> Floats:
        """Of each code's shared error with these weighted sums of them, which are columns."""
        count = len(self.offsets_lsb)
        sums = self._means.T @ functionals
        unknowns = linalg.cho_solve(
            (self._root, False), sums[count:] - self._moved.T @ sums[:count]
        )
        offsets = self._offsets.solve(sums[:count]) - self._moved @ unknowns
        return np.asarray(self._means @ np.vstack([offsets, unknowns]))

    def draws(self, random: np.random.Generator, count: int) -> Floats:
        """Errors that many codes share, with a column for each draw."""
        noise = np.sqrt(self._weights)[:, None] * random.normal(size=(len(self._weights), count))
        of_codes = self.code_variances[:, None] * (self._by_code.T @ noise)
        noise -= self._weights[:, None] * (self._by_code @ of_codes)
        unknowns = linalg.solve_triangular(self._root, random.normal(size=(len(self._root), count)))
        offsets = self._offsets.solve(self._by_window.T @ noise) - self._moved @ unknowns
        return np.asarray(self._means @ np.vstack([offsets, unknowns]))


class Joined:
    """By code, from the lowest that the source can play. The unit is about an LSB."""

    def __init__(self, setup: Setup, heights: Heights) -> None:
        self._heights, count = heights, 2**setup.bits - setup.lowest_code
        firsts = np.unique(heights.windows, return_index=True)[1]
        #: Each row's own cell. The row of a reference borrows the weight of the nearest one.
        self._cells = np.r_[np.arange(len(heights.lsb)), firsts]
        self._codes = np.r_[heights.codes, heights.references[firsts]] - setup.lowest_code
        self._by_code = _indicator(self._codes, count)
        self._by_window = -_indicator(heights.windows[self._cells], len(firsts))
        self._solve(Scale(heights, setup.digitized))
        found = self._solution
        self.deviation_lsb = found.deviation_lsb
        #: Of each code's own readings.
        self.variances = found.code_variances
        #: For a code whose readings surely disagree, the furthest that one lies from its level.
        self.disagreements_lsb = np.zeros(count)
        misses_lsb = np.abs(found.residuals_lsb) * np.r_[heights.is_fine, np.zeros(len(firsts))]
        is_sure = misses_lsb**2 > _SURE_SIGMAS**2 * self._variances[self._cells] / 2
        np.maximum.at(self.disagreements_lsb, self._codes, misses_lsb * is_sure)
        self.covariance_with, self.draws = found.covariance_with, found.draws

    def _solve(self, scale: Scale) -> None:
        heights, cells = self._heights, len(self._heights.lsb)
        ideal_lsb, extra = heights.codes - heights.references, len(self._cells) - cells
        references = self._codes[cells:][heights.windows]
        self._variances = heights.variances

        fitted_lsb, slopes = ideal_lsb.astype(float), np.ones(cells)
        errors = scale.columns(fitted_lsb)
        for number in range(1, _MOST_PASSES + 1):
            read_lsb = fitted_lsb + (heights.lsb - fitted_lsb) / slopes
            rows = sparse.vstack(
                [errors / slopes[:, None], sparse.csr_array((extra, errors.shape[1]))]
            )
            misses_lsb, weights = (
                np.pad(read_lsb - ideal_lsb, (0, extra)),
                1 / self._variances[self._cells],
            )
            found = _Solution(self._by_code, self._by_window, rows, misses_lsb, weights, scale)
            # From the levels alone. With the offsets in them, the heights would hold the noise of
            # the references' rows, and a gain could grow without limit by fitting that noise.
            levels_lsb = found.deviation_lsb
            before_lsb = fitted_lsb
            fitted_lsb = ideal_lsb + levels_lsb[self._codes[:cells]] - levels_lsb[references]
            # The overall gain is free, and the harmonics will set it.
            moves_lsb = fitted_lsb - before_lsb * (fitted_lsb @ before_lsb) / (
                before_lsb @ before_lsb
            )
            is_settled = number > 2 and np.mean(moves_lsb**2 / heights.variances) < _SETTLED**2
            if is_settled or number == _MOST_PASSES:
                break
            self._reweigh(found)
            errors = scale.columns(fitted_lsb)
            # Where the instrument's scale is steep, a reading moves by more than its height.
            rises = (scale.columns(fitted_lsb + 0.01) - errors) @ found.unknowns / 0.01
            slopes = np.clip(1 + rises, *_SLOPES)
        self._solution = found

    def _reweigh(self, found: _Solution) -> None:
        """Add what the residuals show beyond the noise, for each setting and kind of window."""
        heights, cells = self._heights, len(self._heights.lsb)
        # The share of a cell's error that stays in its residual.
        left = 1 - found.code_variances[self._codes[:cells]] / self._variances
        left *= 1 - 1 / np.bincount(heights.windows)[heights.windows]
        groups = 2 * heights.settings + heights.is_fine
        seen, expected, weights = (
            np.bincount(groups, each / self._variances)
            for each in (found.residuals_lsb[:cells] ** 2, left * heights.variances, left)
        )
        excess = np.maximum(seen - expected, 0) / np.maximum(weights, 1e-300)
        self._variances = heights.variances + excess[groups]
