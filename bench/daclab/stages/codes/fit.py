"""The structural fit: a linear Gaussian model of every step, given harmonics and toggles."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from daclab.model.arrays import Floats, Ints, chunks
from daclab.model.pattern import Sine
from daclab.stages.codes.elements import Family, fixed_families, string_families, toggled_families
from daclab.stages.codes.toggles import Span

# Interpolation between so many nodes gives harmonic 255 to about 0.1 %.
_NODES = 8192
# The variances have usually settled by the first count. The second shows which groups matter.
_ITERATIONS, _ROUGH_ITERATIONS = 30, 12
# So many random probes give an element's share of freedom to a fifth, and a group's far better.
_TRACE_PROBES = 48
# A local feature is present from this size. Over this share of the range, they are not local.
_PRESENT_LSB, _WIDESPREAD = 0.01, 0.15
# A toggle is turned over if that lowers the sum of squared scores by this: odds of 150 to 1.
_TURNING_GAIN = 10


class StepModel:
    """What stays the same from fit to fit: the elements, and how harmonics see each step."""

    def __init__(
        self,
        sine: Sine,
        coefficients_lsb: Floats,
        sigmas_lsb: Floats,
        scale_sigmas: Floats,
        scanned: bool = False,
        as_format_2: bool = False,
    ) -> None:
        """The signed harmonics and their sigmas are indexed by number.

        `scale_sigmas` are of the relative error that all steps share, and all reference spans.
        `as_format_2` fits as the releases that stored formats 1 and 2 did.
        """
        self.as_format_2 = as_format_2
        self.bits, self.scanned, self.scale_sigmas = sine.bits, scanned, scale_sigmas
        self.coefficients_lsb, self.sigmas_lsb = coefficients_lsb, sigmas_lsb
        # Harmonics from a short pattern stand for those of one that visits every code.
        sine = replace(sine, k=max(sine.k, sine.bits + 2))
        self.families = list(fixed_families(sine.bits, sigmas_lsb))
        if not as_format_2:
            self.families += string_families(sine.bits)
        numbers = np.arange(1, len(coefficients_lsb))[:, None]
        # A step adds a pulse to the sine, as wide as the time that the pattern spends above it.
        dwell = np.bincount(sine.cycle(), minlength=2**sine.bits) / 2**sine.k
        above = 1 - np.cumsum(dwell)[:-1]
        self.dwell_square = float(dwell @ dwell)
        position = np.clip(above, 0, 1) * _NODES
        node = np.minimum(position.astype(np.int32), _NODES - 1)
        steps, share = np.arange(len(node), dtype=np.int32), position - node
        self._to_nodes = sparse.csr_array(
            (np.r_[1 - share, share], (np.r_[node, node + 1], np.r_[steps, steps])),
            shape=(_NODES + 1, len(node)),
        )
        self._at_nodes = 2 * np.sin(numbers * np.linspace(0, np.pi, _NODES + 1)) / (np.pi * numbers)
        self.fixed_harmonics = [self.harmonics_of(family) for family in self.families]

    def harmonics_of(self, family: Family) -> Floats:
        return self._at_nodes @ (self._to_nodes @ family.shapes)


def _span_rows(from_codes: Ints, to_codes: Ints, bits: int) -> sparse.csr_array:
    """Each row sums the steps of one span, with the span's direction as its sign."""
    lengths = np.abs(to_codes - from_codes)
    offsets = np.r_[0, np.cumsum(lengths)]
    lows = np.minimum(from_codes, to_codes)
    steps = np.arange(offsets[-1]) + np.repeat(lows - offsets[:-1], lengths)
    values = np.repeat(np.sign(to_codes - from_codes), lengths).astype(float)
    return sparse.csr_array((values, steps, offsets), shape=(len(lengths), 2**bits - 1))


class Fit:
    """The posterior of all elements, with each group's variance set by maximum evidence."""

    def __init__(self, model: StepModel, spans: list[Span], rough: bool = False) -> None:
        """`spans` are steps and their references in turn.

        A `rough` fit stops early, and is good enough for choosing the next toggles.
        """
        self.model, bits = model, model.bits
        from_codes = np.array([span.from_code for span in spans], dtype=np.int64)
        to_codes = np.array([span.to_code for span in spans], dtype=np.int64)
        toggled = list(toggled_families(bits, from_codes, to_codes, model.scanned))
        self.families = model.families + toggled
        self._dense = np.hstack(model.fixed_harmonics + [model.harmonics_of(f) for f in toggled])
        self._sparse = self._rows(from_codes, to_codes)
        # Elements that many spans hold, such as bits, multiply quicker as a dense block.
        by_element = self._sparse.tocsc()
        self._common = np.diff(by_element.indptr) > 12
        self._common_rows = by_element[:, self._common].toarray()
        self._rare_rows = by_element[:, ~self._common].tocsr()
        self._dense_common = self._dense[:, self._common]
        self._dense_rare = np.ascontiguousarray(self._dense[:, ~self._common].T)

        values = np.array([span.value_lsb for span in spans])
        self._seen = np.r_[model.coefficients_lsb[1:], values - (to_codes - from_codes)]
        # The fundamental defines the LSB, so its own error is zero by definition.
        self._noise = np.r_[model.sigmas_lsb[1:] ** 2, [span.variance for span in spans]] + 1e-8
        (step_sigma, span_sigma), is_step = model.scale_sigmas, np.arange(len(spans)) % 2 == 0
        self._shared = np.zeros((len(self._seen), 2))
        self._shared[len(self._dense) :] = np.c_[
            values * is_step * step_sigma, values * ~is_step * span_sigma
        ]

        self._slices = _stacked([family.shapes.shape[1] for family in self.families])
        group_slices = _stacked([int(family.groups.max()) + 1 for family in self.families])
        self._groups = np.concatenate(
            [
                family.groups + part.start
                for family, part in zip(self.families, group_slices, strict=True)
            ]
        )
        sizes = [part.stop - part.start for part in group_slices]
        start, self._least, self._reluctance = (
            np.repeat([getattr(family, name) for family in self.families], sizes)
            for name in ("start_lsb", "least_lsb", "reluctance")
        )
        self._learn(start**2, _ROUGH_ITERATIONS if rough else _ITERATIONS)

    def _rows(self, from_codes: Ints, to_codes: Ints) -> sparse.csr_array:
        rows = _span_rows(from_codes, to_codes, self.model.bits).tocsc()
        return sparse.hstack([rows @ family.shapes for family in self.families], format="csr")

    def _covariance_with(self, rows: sparse.csr_array) -> Floats:
        """The prior covariance of the observations with these sums of elements."""
        scaled = sparse.csr_array(rows * self.variances)
        return np.vstack([(scaled @ self._dense.T).T, (self._sparse @ scaled.T).toarray()])

    def _back(self, weights: Floats) -> Floats:
        count = len(self._dense)
        return self._dense.T @ weights[:count] + self._sparse.T @ weights[count:]

    def _factorise(self, group_variances: Floats) -> None:
        self.variances = group_variances[self._groups]
        count, active = len(self._dense), self.variances > 1e-12
        prior = np.zeros((len(self._seen),) * 2)
        scaled = self._dense[:, active] * np.sqrt(self.variances[active])
        prior[:count, :count] = scaled @ scaled.T
        common = self._common_rows * self.variances[self._common]
        rare = self._rare_rows.copy()
        rare.data *= self.variances[~self._common][rare.indices]
        prior[:count, count:] = self._dense_common @ common.T + (rare @ self._dense_rare).T
        prior[count:, count:] = common @ self._common_rows.T + (rare @ self._rare_rows.T).toarray()
        prior += self._shared @ self._shared.T
        # Codes that no toggle touched still reach the harmonics, as noise.
        self._all_noise = self._noise.copy()
        self._all_noise[:count] += 2 * self.model.dwell_square * self.variance_of("code")[0]
        prior[np.diag_indices_from(prior)] += self._all_noise + 1e-13 * np.diag(prior)
        self._upper = linalg.cholesky(prior, overwrite_a=True, check_finite=False)
        self._weights = self._solve(self._seen)
        self.mean = self.variances * self._back(self._weights)

    def _solve(self, values: Floats) -> Floats:
        return linalg.cho_solve((self._upper, False), values, check_finite=False)

    def _learn(self, variances: Floats, iterations: int) -> None:
        """MacKay's fixed point: a group's variance is its summed squares over its freedom."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._seen), _TRACE_PROBES))
        free = np.isfinite(self._reluctance)
        for iteration in range(iterations):
            self._factorise(variances)
            whitened = linalg.solve_triangular(self._upper, probes, check_finite=False)
            reach = np.mean(self._back(whitened) ** 2, axis=1) * self.variances
            freedom = np.bincount(self._groups, reach, len(variances))
            squares = np.bincount(self._groups, self.mean**2, len(variances))
            # Reluctance waits a few rounds, until large errors have found their own groups.
            reluctance = np.where(free, self._reluctance, 0) * min(iteration / 6, 1)
            wanted = np.maximum(squares / (freedom + reluctance + 1e-9), self._least**2)
            wanted = np.where(free, wanted, variances)
            change = np.abs(np.log((wanted + 1e-12) / (variances + 1e-12))) * np.sqrt(freedom)
            variances = wanted
            # `change` is in sigmas of each variance. Groups shrink slowly in the first few passes.
            if iteration > 6 and change.max() < 0.05:
                break
        self._factorise(variances)

    def parts(self, name: str) -> Iterator[tuple[Family, slice]]:
        return (
            (family, part)
            for family, part in zip(self.families, self._slices, strict=True)
            if family.name == name
        )

    def variance_of(self, name: str) -> Floats:
        return np.concatenate([self.variances[part] for _, part in self.parts(name)])

    def harmonics_of(self, *names: str) -> Floats:
        """The fitted harmonics 1..H of these families alone."""
        parts = [part for name in names for _, part in self.parts(name)]
        return np.sum([self._dense[:, part] @ self.mean[part] for part in parts], axis=0)

    @property
    def variance_above_harmonics(self) -> float:
        """That of the flexible part above the top harmonic, going by its last two octaves."""
        # A scan settles a few local features, but not a ripple that the fit has taken for many.
        is_settled = (
            self.model.scanned
            and np.mean(self.variance_of("local") > _PRESENT_LSB**2) < _WIDESPREAD
        )
        squares = self.harmonics_of("slope", *["local"] * (not is_settled)) ** 2 / 2
        count = len(squares)
        top, below = squares[count // 2 :].sum(), squares[count // 4 : count // 2].sum()
        # A random walk halves with each octave. A fine ripple does not fall at all.
        ratio = np.clip(top / (below + 1e-30), 0.5, 0.8)
        return float(top * ratio / (1 - ratio))

    def steps(self, elements: Floats) -> Floats:
        """Every step's error, for one column of element sizes or several."""
        total = np.zeros((2**self.model.bits - 1, *elements.shape[1:]))
        for family, part in zip(self.families, self._slices, strict=True):
            if self.variances[part].max() > 1e-12:
                total += family.shapes @ elements[part]
        return total

    @cached_property
    def levels_lsb(self) -> Floats:
        return np.r_[0, np.cumsum(1 + self.steps(self.mean))]

    def regular_levels_lsb(self) -> Floats:
        """The levels without any local feature."""
        regular = self.mean.copy()
        for _, part in (*self.parts("local"), *self.parts("local step")):
            regular[part] = 0
        return np.r_[0, np.cumsum(1 + self.steps(regular))]

    @property
    def scale_errors(self) -> Floats:
        """The shares by which all steps, and all reference spans, are found to read high."""
        of_readings = self.model.scale_sigmas * (self._weights @ self._shared)
        return of_readings if self.model.as_format_2 else of_readings / (1 - of_readings)

    def as_read(self, levels_lsb: Floats) -> Floats:
        """These levels with the error of scale that the reference spans were read with."""
        return levels_lsb if self.model.as_format_2 else levels_lsb * (1 + self.scale_errors[1])

    def predict(self, from_codes: Ints, to_codes: Ints) -> tuple[Floats, Floats]:
        """The mean of these spans in LSB, and their covariance."""
        rows = self._rows(from_codes, to_codes)
        explained = linalg.solve_triangular(
            self._upper, self._covariance_with(rows), trans="T", check_finite=False
        )
        prior = (sparse.csr_array(rows * self.variances) @ rows.T).toarray()
        return rows @ self.mean + (to_codes - from_codes), prior - explained.T @ explained

    def errors(self, count: int) -> Iterator[Floats]:
        """Draws of (true minus fitted) steps from the posterior, a few columns at a time."""
        random = np.random.default_rng(1)
        prior = np.sqrt(self.variances)[:, None] * random.standard_normal((len(self.mean), count))
        seen = np.vstack([self._dense @ prior, self._sparse @ prior])
        seen += np.sqrt(self._all_noise)[:, None] * random.standard_normal(seen.shape)
        seen += self._shared @ random.standard_normal((2, count))
        draws = prior - self.variances[:, None] * self._back(self._solve(seen))
        for part in chunks(count, max(2 ** (23 - self.model.bits), 1)):
            yield self.steps(np.ascontiguousarray(draws[:, part]))

    @cached_property
    def left_out(self) -> tuple[Floats, Floats]:
        """Each observation's miss when predicted from all the others, and that miss's sigma."""
        precision = np.diag(self._solve(np.eye(len(self._seen))))
        return self._weights / precision, precision**-0.5


def fit_spans(model: StepModel, spans: list[Span], rough: bool = False) -> Fit:
    """Fit, after turning over any toggle whose reference proves to have the other sign."""
    fit = Fit(model, spans, rough)
    values = np.array([span.value_lsb for span in spans]).reshape(-1, 2)
    miss, sigma = (array[len(array) - len(spans) :].reshape(-1, 2) for array in fit.left_out)
    gain = ((miss / sigma) ** 2 - ((miss - 2 * values) / sigma) ** 2).sum(axis=1)
    turned = np.repeat((gain > _TURNING_GAIN) & (np.abs(miss[:, 1]) > np.abs(values[:, 1])), 2)
    if not turned.any():
        return fit
    spans[:] = [
        replace(span, value_lsb=-span.value_lsb) if turn else span
        for span, turn in zip(spans, turned, strict=True)
    ]
    return Fit(model, spans, rough)


def _stacked(sizes: list[int]) -> list[slice]:
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for end, size in zip(ends, sizes, strict=True)]
