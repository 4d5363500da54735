"""From a meter's readings of some codes to every code's level, and to the smooth curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Z95, Floats, Ints, worst_sigmas
from daclab.model.curve import Curve
from daclab.model.estimate import Notice
from daclab.stages.codes.weights import Architecture, Structure, UnseenTest, unary_bits_in
from daclab.stages.volts.level_fit import LevelFit

#: Fewer readings than this tell nothing of what lies between them.
LEAST_CODES = 12
#: The fit's time grows as the cube of its readings. Any others serve only their own codes.
MOST_CODES = 1500
# That of the smooth curve which the other methods give by default.
_SMOOTH_ORDER = 15
_SMOOTH_CELLS, _SAMPLED_CODES = 4096, 64
# So many draws of the posterior give a sigma to 7 %. A wide DAC gets a third, to save time.
_DRAWS = 96
# The variances are taken as known once fitted, which leaves the band about this much too narrow.
_WIDENING = 1.15
# A sound fit misses no reading by this many sigma, nor all of them by the second figure.
_WORST_SCORE, _RMS_SCORE = 5.0, 2.0
# A smaller miss than this is no misfit, however sure.
_TOLERATED_LSB = 0.25
# A reading this many sigma from the fit is taken at its word, as a defect of its code.
_ODD_SCORE = 3.0


@dataclass(frozen=True)
class Readings:
    """Codes in ascending order, each with its distance from the line through the outermost two."""

    bits: int
    codes: Ints
    deviations_lsb: Floats
    #: The sigma of one reading, and that of the line.
    noise_lsb: float
    line_lsb: float
    #: Which were chosen blind, to test the fit.
    is_test: np.ndarray

    def fit(self, among: np.ndarray | None = None, rough: bool = False) -> LevelFit:
        chosen = np.arange(len(self.codes)) if among is None else np.flatnonzero(among)
        if len(chosen) > MOST_CODES:
            inner = np.random.default_rng(0).choice(chosen[1:-1], MOST_CODES - 2, replace=False)
            chosen = np.r_[chosen[0], inner, chosen[-1]]
        seen_lsb = self.deviations_lsb[chosen]
        return LevelFit(self.bits, self.codes[chosen], seen_lsb, self.noise_lsb, rough)


class Inferred(NamedTuple):
    curve: Curve
    smooth_curve: Curve
    #: None unless the readings span the DAC.
    structure: Structure | None
    warnings: tuple[Notice, ...]


class _Smoother:
    """Takes a run of codes' deviations to the Chebyshev series that a sine over them would see."""

    def __init__(self, first: int, last: int, count: int) -> None:
        self._first, self._last, self._count = first, last, count
        known = last - first + 1
        self._edges = np.linspace(0, known, min(known, _SMOOTH_CELLS) + 1).astype(np.int64)
        self._centres = (self._edges[:-1] + self._edges[1:] - 1) / 2
        orders = np.arange(2, min(_SMOOTH_ORDER, known // 2) + 1)
        # The sine holds each cell's mean level between two of these phases.
        phases = np.arccos(np.clip((2 * self._edges - 1) / (known - 1) - 1, -1, 1))
        shares = -np.diff(np.sin(np.outer(orders, phases))) * 2 / np.pi / orders[:, None]
        self._to_terms = shares / np.diff(self._edges)
        x = np.r_[-1, 2 * self._centres / (known - 1) - 1, 1]
        basis = np.cos(np.outer(np.arccos(x), orders))
        # Each shape is taken from the line through its own ends, as INL is.
        self._shapes = basis - np.outer(1 - x, basis[0] / 2) - np.outer(1 + x, basis[-1] / 2)

    def of(self, deviations_lsb: Floats) -> Floats:
        """The smooth INL at both ends and at each cell's centre."""
        sums = np.add.reduceat(deviations_lsb[self._first : self._last + 1], self._edges[:-1])
        return self._shapes @ (self._to_terms @ sums)

    def variance_of_noise(self, variance: float) -> Floats:
        """What errors that are independent from code to code add to it."""
        covariance = self._to_terms * np.diff(self._edges) @ self._to_terms.T
        return variance * np.sum(self._shapes @ covariance * self._shapes, axis=1)

    def curve(self, deviations_lsb: Floats, variances: Floats) -> Curve:
        places = self._first + np.r_[0, self._centres, self._last - self._first]
        inl_lsb, half_lsb = (
            np.interp(np.arange(self._count), places, values, left=np.nan, right=np.nan)
            for values in (self.of(deviations_lsb), Z95 * np.sqrt(np.abs(variances)))
        )
        return Curve(inl_lsb, lambda inl: (inl - half_lsb, inl + half_lsb))


def smooth_of_every_code(read: Readings, deviations_lsb: Floats) -> Curve:
    """For readings that leave out no code between their first and last."""
    smoother = _Smoother(read.codes[0], read.codes[-1], 2**read.bits)
    return smoother.curve(
        deviations_lsb, smoother.variance_of_noise(read.noise_lsb**2) + read.line_lsb**2
    )


def band_width_lsb(read: Readings, fit: LevelFit) -> float:
    """The median width that the band would have, if the model passes its test."""
    codes = np.random.default_rng(0).integers(read.codes[0], read.codes[-1], _SAMPLED_CODES)
    variance = np.median(np.abs(np.diag(fit.predict(codes)[1]))) + fit.own_variance
    return float(2 * Z95 * np.sqrt(_WIDENING**2 * variance + read.line_lsb**2))


def _test_of(miss_lsb: Floats, sigmas_lsb: Floats) -> UnseenTest:
    scores = np.abs(miss_lsb) / sigmas_lsb
    return UnseenTest(
        readings=len(scores),
        rms_miss_lsb=float(np.sqrt(np.mean(miss_lsb**2))),
        rms_score=float(np.sqrt(np.mean(scores**2))),
        worst_score=float(scores.max()),
    )


def _misses(read: Readings, whole: LevelFit) -> tuple[Floats, Floats]:
    """Of readings that a fit has not seen, with the sigmas that it expected."""
    if not read.is_test.any():
        miss_lsb, sigmas_lsb = whole.left_out
        # Nothing lies beyond an end code to predict it from.
        return miss_lsb[1:-1], sigmas_lsb[1:-1]
    fit = read.fit(~read.is_test)
    predicted_lsb, covariance = fit.predict(read.codes[read.is_test])
    variances = np.maximum(np.diag(covariance), 0) + fit.scatter_variance
    return read.deviations_lsb[read.is_test] - predicted_lsb, np.sqrt(variances)


def _warnings(test: UnseenTest, miss_lsb: Floats, sigmas_lsb: Floats) -> tuple[Notice, ...]:
    """The misses are those of the test, and those of each reading that the others predict."""
    is_wild = np.abs(miss_lsb) > _WORST_SCORE * sigmas_lsb + _TOLERATED_LSB
    if not (is_wild.any() or test.rms_score > _RMS_SCORE and test.rms_miss_lsb > _TOLERATED_LSB):
        return ()
    worst_lsb = np.abs(miss_lsb[is_wild]).max(initial=test.rms_miss_lsb)
    message = (
        f"The curve does not follow the structural model: it missed readings that it had not seen "
        f"by up to {worst_lsb:.2g} LSB. A code that was not read may be worse than shown. Read "
        "more codes, or all of them."
    )
    return (Notice("model-misfit", message),)


@dataclass
class _Variances:
    """Of the fitted levels, of the step up to each, and of the smooth curve."""

    levels: Floats
    steps: Floats
    smooth: Floats


def _variances_of(fit: LevelFit, smoother: _Smoother, architecture: Architecture) -> _Variances:
    """The architecture gets the same draws."""
    bits = fit.model.bits
    levels, steps = np.zeros((2, 2**bits))
    smooth = smoother.variance_of_noise(fit.own_variance)
    draws = _DRAWS if bits <= 18 else _DRAWS // 3
    for errors in fit.errors(draws):
        levels += np.sum(errors**2, axis=1) / draws
        steps[1:] += np.sum(np.diff(errors, axis=0) ** 2, axis=1) / draws
        smooth += np.sum(smoother.of(errors) ** 2, axis=1) / draws
        architecture.add_draws(errors)
    # The model spreads a local feature over its cell, where it may be one jump or a sharp corner.
    local_lsb = fit.local_lsb() / Z95
    return _Variances(
        levels + (local_lsb / 2) ** 2,
        steps + local_lsb**2,
        smooth + smoother.of(local_lsb / 2) ** 2,
    )


def _every_code(
    read: Readings, fit: LevelFit, deviations_lsb: Floats, variances: _Variances, widening: float
) -> Curve:
    """Changes the fitted `deviations_lsb` and their `variances` by what each reading adds."""
    codes, count = read.codes, len(deviations_lsb)
    # A reading shows its code's own error too, as far as that stands out of the noise.
    residuals_lsb = read.deviations_lsb - deviations_lsb[codes]
    shares = np.full(len(codes), fit.own_variance / fit.scatter_variance)
    shares[residuals_lsb**2 > _ODD_SCORE**2 * fit.scatter_variance] = shares[[0, -1]] = 1
    deviations_lsb[codes] += shares * residuals_lsb
    deviations_lsb[: codes[0]] = deviations_lsb[codes[-1] + 1 :] = np.nan
    own = np.full(count, widening**2 * fit.own_variance)
    own[codes] = shares * read.noise_lsb**2
    variances.levels[codes] = np.minimum(variances.levels[codes], read.noise_lsb**2) * (1 - shares)
    half_lsb = Z95 * np.sqrt(widening**2 * variances.levels + own + read.line_lsb**2)

    is_step_read = np.zeros(count, dtype=bool)
    is_step_read[codes[1:]] = np.diff(codes) == 1
    variances.steps[is_step_read] = variances.steps[is_step_read].clip(max=2 * read.noise_lsb**2)
    inferred = int(np.ptp(codes) - is_step_read.sum())
    # A limit holds for the worst of all these codes and steps, which lies several sigma out.
    worst = max(worst_sigmas(inferred), Z95)
    return Curve(
        deviations_lsb,
        lambda inl: (inl - half_lsb, inl + half_lsb),
        worst * np.sqrt(widening**2 * variances.steps + own + np.roll(own, 1)),
        inferred,
        worst_code_lsb=float((worst - Z95) * widening * np.sqrt(fit.own_variance)),
        is_step_read=is_step_read,
    )


def infer(read: Readings, unary_hint: int | None = None) -> Inferred:
    """Codes outside the outermost readings stay unknown."""
    fit, count, (first, last) = read.fit(), 2**read.bits, read.codes[[0, -1]]
    misses = _misses(read, fit)
    test = _test_of(*misses)
    widening = _WIDENING * max(test.rms_score, 1)

    deviations_lsb, smoother = fit.deviations_lsb(), _Smoother(first, last, count)
    unary_bits = unary_bits_in(deviations_lsb, 2 * fit.own_variance)
    architecture = Architecture(deviations_lsb, unary_bits, unary_hint)
    variances = _variances_of(fit, smoother, architecture)
    curve = _every_code(read, fit, deviations_lsb, variances, widening)
    spans_all = first <= 1 and last == count - 1
    all_misses = (np.r_[a, b[1:-1]] for a, b in zip(misses, fit.left_out, strict=True))
    return Inferred(
        curve,
        smoother.curve(curve.deviation_lsb, widening**2 * variances.smooth + read.line_lsb**2),
        architecture.describe(curve, widening, test) if spans_all else None,
        _warnings(test, *all_misses),
    )
