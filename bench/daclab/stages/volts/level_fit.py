"""The per-code model, fitted to a meter's readings of some codes.

A level is the sum of the steps below it, so the elements that describe steps describe levels too.
Each code also has an error of its own, which no reading of another code can tell.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import linalg, sparse
from scipy.ndimage import maximum_filter1d

from daclab.model.arrays import Floats, Ints, chunks
from daclab.stages.codes.elements import Family, fixed_families
from daclab.stages.volts.rails import Rails

# A wider DAC's lowest bits get a weight each and nothing more, which keeps the fit's cost fixed.
_MODEL_BITS = 16
_ITERATIONS, _ROUGH_ITERATIONS = 40, 12
# No bow is ruled out until readings have ruled it out, however few they are.
_LEAST_BOW_LSB = 0.5
# Evenly spaced codes may never exercise a low bit, which is then taken to be this far off.
_LEAST_BIT_LSB = 0.25
# A code's own error starts at this size, and is never taken as under the second.
_START_LSB, _LEAST_LSB = 0.3, 0.005
# Offset, gain and the two rails' levels come before the model's elements.
_LEADING = 4
# An element with a smaller variance than this, in LSB squared, has dropped out.
_NOTHING = 1e-10


def _for_levels(family: Family) -> Family:
    if family.name == "bow":
        return replace(family, least_lsb=_LEAST_BOW_LSB)
    # Evenly spaced codes seldom part one bit from another, so the bits must share what is learnt.
    return replace(family, reluctance=0.0) if family.name == "bit" else family


class LevelModel:
    """The elements as columns over codes: first each bit's plain weight, then those of steps."""

    def __init__(self, bits: int) -> None:
        self.bits, self._low_bits = bits, max(bits - _MODEL_BITS, 0)
        of_steps = fixed_families(bits - self._low_bits, np.empty(0))
        families = [_for_levels(family) for family in of_steps if family.name != "gain"]
        self._shapes = sparse.hstack([family.shapes for family in families], format="csr")
        names = np.repeat([f.name for f in families], [f.shapes.shape[1] for f in families])
        self._is_local = names == "local"
        counts = [int(family.groups.max()) + 1 for family in families]
        firsts = np.cumsum([1, *counts])
        groups = (family.groups + first for family, first in zip(families, firsts, strict=False))
        self.groups = np.concatenate([np.zeros(bits, dtype=np.int64), *groups])
        self.start_lsb, self.least_lsb, self.reluctance = (
            np.r_[of_bits, np.repeat([getattr(family, name) for family in families], counts)]
            for name, of_bits in (
                ("start_lsb", _START_LSB),
                ("least_lsb", _LEAST_BIT_LSB),
                ("reluctance", 0.0),
            )
        )

    def rows(self, codes: Ints) -> Floats:
        """What each element adds to each of these codes."""
        cells, places = np.unique(codes >> self._low_bits, return_inverse=True)
        steps = np.arange(cells[-1])
        between = sparse.csr_array(
            (np.ones(len(steps)), steps, np.r_[0, cells]), (len(cells), self._shapes.shape[0])
        )
        summed = np.cumsum((between @ self._shapes).toarray(), axis=0)
        return np.hstack([codes[:, None] >> np.arange(self.bits) & 1, summed[places]])

    def levels(self, elements: Floats) -> Floats:
        """What each column of element sizes adds to every code."""
        count = elements.shape[1]
        by_bits = np.zeros((1, count))
        for weight in elements[: self.bits]:
            by_bits = np.vstack([by_bits, by_bits + weight])
        by_cell = by_bits.reshape(-1, 2**self._low_bits, count)
        by_cell[1:] += np.cumsum(self._shapes @ elements[self.bits :], axis=0)[:, None]
        return by_bits

    def local_lsb(self, elements: Floats) -> Floats:
        """By code: the size of the local element that it lies in, or half that of a neighbour."""
        sizes = np.abs(elements[self.bits :][self._is_local])
        sizes = np.maximum(sizes, maximum_filter1d(sizes, 3) / 2)
        by_step = self._shapes[:, self._is_local].sign() @ sizes
        return np.repeat(np.r_[by_step[0], by_step], 2**self._low_bits)


level_model = lru_cache(maxsize=1)(LevelModel)


class LevelFit:
    """The posterior of all elements, with each group's variance set by maximum evidence."""

    def __init__(
        self, bits: int, codes: Ints, deviations_lsb: Floats, noise_lsb: float, rough: bool = False
    ) -> None:
        """A `rough` fit stops early, and is good enough for choosing the next codes."""
        self.model, self._noise = level_model(bits), noise_lsb**2
        self._rails = Rails(codes, deviations_lsb, noise_lsb)
        self._rows = self._rows_of(codes)
        self._seen = deviations_lsb - (self._rails.acting(codes) - codes)
        # The straight line is free to be anything that the readings could need.
        line = (10 + np.ptp(deviations_lsb)) ** 2
        # A rail lies within an LSB or so of its corner's level.
        self._leading_variances = np.array([line, line, 1.0, 1.0])
        #: The variance of a code's own error.
        self.own_variance = _START_LSB**2
        self._learn(_ROUGH_ITERATIONS if rough else _ITERATIONS)

    def _rows_of(self, codes: Ints) -> Floats:
        acting = self._rails.acting(codes)
        line = np.c_[np.ones(len(codes)), acting / 2**self.model.bits]
        return np.c_[line, self._rails.is_on(codes), self.model.rows(acting)]

    def _factorise(self, group_variances: Floats) -> None:
        self._variances = np.r_[self._leading_variances, group_variances[self.model.groups]]
        self._active = self._variances > _NOTHING
        scaled = self._scaled(self._rows)
        prior = scaled @ scaled.T
        # The last term is what rounding may take away when the DAC is thousands of LSB off.
        prior[np.diag_indices_from(prior)] += self.scatter_variance + 1e-12 * np.diag(prior)
        lower = linalg.cholesky(prior, lower=True, check_finite=False)
        self._whiten = linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
        self._whitened = linalg.solve_triangular(lower, scaled, lower=True, check_finite=False)
        self._weights = self._whiten.T @ (self._whiten @ self._seen)
        self._mean = self._elements_for(self._seen[:, None])[:, 0]

    def _elements_for(self, seen: Floats) -> Floats:
        """The likeliest sizes for each column of readings."""
        elements = np.zeros((len(self._variances), seen.shape[1]))
        elements[self._active] = self._whitened.T @ (self._whiten @ seen)
        return elements * np.sqrt(self._variances)[:, None]

    def _scaled(self, rows: Floats) -> Floats:
        return rows[:, self._active] * np.sqrt(self._variances[self._active])

    def _learn(self, iterations: int) -> None:
        """MacKay's fixed point: a group's variance is its summed squares over its freedom."""
        model, variances = self.model, self.model.start_lsb**2
        for iteration in range(iterations):
            self._factorise(variances)
            reach = np.zeros(len(self._variances))
            reach[self._active] = np.einsum("ij,ij->j", self._whitened, self._whitened)
            freedom = np.bincount(model.groups, reach[_LEADING:])
            squares = np.bincount(model.groups, self._mean[_LEADING:] ** 2)
            # Reluctance waits a few rounds, until large errors have found their own groups.
            reluctance = model.reluctance * min(iteration / 6, 1)
            wanted = np.maximum(squares / (freedom + reluctance + 1e-9), model.least_lsb**2)
            scatter = self.scatter_variance * np.sum(self._weights**2) / np.sum(self._whiten**2)
            self.own_variance = max(scatter - self._noise, _LEAST_LSB**2)
            change = np.abs(np.log((wanted + _NOTHING) / (variances + _NOTHING))) * np.sqrt(freedom)
            variances = wanted
            # `change` is in sigmas of each variance. Groups shrink slowly in the first few passes.
            if iteration > 6 and change.max() < 0.1:
                break
        self._factorise(variances)

    @property
    def scatter_variance(self) -> float:
        """Of a reading about the sum of the elements."""
        return self.own_variance + self._noise

    @property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each reading's miss when predicted from all the others, and that miss's sigma."""
        precision = np.sum(self._whiten**2, axis=0)
        return self._weights / precision, precision**-0.5

    def predict(self, codes: Ints) -> tuple[Floats, Floats]:
        """The deviations of these codes and their covariance, without their own errors."""
        rows = self._rows_of(codes)
        scaled = self._scaled(rows)
        explained = self._whitened @ scaled.T
        mean_lsb = rows @ self._mean + self._rails.acting(codes) - codes
        return mean_lsb, scaled @ scaled.T - explained.T @ explained

    def deviations_lsb(self) -> Floats:
        """Of every code, without its own error."""
        codes = np.arange(2**self.model.bits)
        return self._every_code(self._mean[:, None])[:, 0] + self._rails.acting(codes) - codes

    def local_lsb(self) -> Floats:
        """By code: the size of any feature there that follows no bit, such as a jump."""
        doubt_lsb = self._rails.doubt_lsb(np.arange(2**self.model.bits))
        return np.maximum(self.model.local_lsb(self._mean[_LEADING:]), doubt_lsb)

    def errors(self, count: int) -> Iterator[Floats]:
        """Draws of those deviations' errors from the posterior, a few columns at a time."""
        random = np.random.default_rng(1)
        prior = np.sqrt(self._variances)[:, None] * random.normal(size=(len(self._mean), count))
        seen = random.normal(self._rows @ prior, np.sqrt(self.scatter_variance))
        draws = prior - self._elements_for(seen)
        for part in chunks(count, max(2**21 >> self.model.bits, 1)):
            yield self._every_code(np.ascontiguousarray(draws[:, part]))

    def _every_code(self, elements: Floats) -> Floats:
        levels = self.model.levels(elements[_LEADING:])
        levels += np.linspace(elements[0], elements[0] + elements[1], len(levels), endpoint=False)
        codes = np.arange(len(levels))
        if (is_on := self._rails.is_on(codes)).any():
            return levels[self._rails.acting(codes)] + is_on @ elements[2:_LEADING]
        return levels
