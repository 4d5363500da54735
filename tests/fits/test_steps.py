"""The fit of single steps, on readings that are invented from a known curve."""

from dataclasses import replace

import numpy as np
import pytest

from daclab.model.pattern import Sine
from daclab.stages.codes.elements import step_orders
from daclab.stages.codes.fit import Fit, StepModel, fit_spans
from daclab.stages.codes.toggles import Span
from daclab.stages.codes.weights import unary_bits_of
from trials import curves

BITS, HARMONICS, SIGMA_LSB, REFERENCE = 9, 31, 0.005, 4
CODES = np.arange(2**BITS)
SINE = Sine(BITS, BITS + 3)


def model_of(levels, scale_sigma=0.0, **options):
    """The harmonics are those of the curve's error, by a Fourier transform of the played sine."""
    error = (levels - CODES)[SINE.cycle()]
    coefficients = 2 * np.fft.rfft(error, norm="forward").real[: HARMONICS + 1]
    coefficients[2:] += np.random.default_rng(0).normal(0, SIGMA_LSB, HARMONICS - 1)
    sigmas = np.full(HARMONICS + 1, SIGMA_LSB)
    return StepModel(SINE, coefficients, sigmas, np.full(2, scale_sigma), **options)


def some_steps(each=8):
    """Every carry among the top five bits, and a few steps of each lower order."""
    orders, random = step_orders(BITS), np.random.default_rng(1)
    low = [random.choice(np.flatnonzero(orders == o)[2:], each, False) for o in range(BITS - 5)]
    return np.concatenate([*low, np.flatnonzero(orders >= BITS - 5)])


def spans_of(levels, steps, gain=1.0):
    random = np.random.default_rng(2)
    return [
        Span(a, b, gain * (levels[b] - levels[a]) + random.normal(0, SIGMA_LSB), SIGMA_LSB**2)
        for step in steps.tolist()
        for a, b in ((step, step + 1), (step - REFERENCE, step))
    ]


def step_errors(fit, levels):
    return np.diff(fit.levels_lsb - levels)


def two_strings(is_reversed):
    random = np.random.default_rng(3)
    steps = np.tile(random.normal(1, 0.05, 16), (32, 1)) * random.normal(1, 0.005, (32, 1))
    if is_reversed:
        steps[1::2] = steps[1::2, ::-1]
    return curves.normalised(np.r_[0, np.cumsum(steps)][:-1])


@pytest.mark.parametrize("unary", [0, 4])
def test_the_steps_that_were_not_read_follow_from_the_architecture(unary):
    random = np.random.default_rng(4)
    bits = ((CODES[:, None] >> np.arange(BITS)) & 1) @ random.normal(0, 0.2, BITS)
    segments = np.cumsum(random.normal(0, 0.3, 2**unary))[CODES >> BITS - unary]
    levels = curves.normalised(curves.bowed(BITS, 1.5) + bits + segments)
    fit = Fit(model_of(levels), spans_of(levels, some_steps()))
    assert np.abs(step_errors(fit, levels)).max() < 4 * SIGMA_LSB
    assert np.abs(fit.levels_lsb - levels).max() < 0.05
    assert unary_bits_of(fit) == unary


@pytest.mark.parametrize("is_reversed", [False, True])
def test_a_fine_string_is_learnt_from_some_of_its_segments(is_reversed):
    levels = two_strings(is_reversed)
    fit = Fit(model_of(levels), spans_of(levels, some_steps(16)))
    assert step_errors(fit, levels).std() < 0.01 < 0.03 < np.diff(levels).std()


def test_predictions_miss_by_about_their_sigmas():
    levels = curves.segmented(BITS, np.random.default_rng(5), 6)
    steps = some_steps()
    fit = Fit(model_of(levels), spans_of(levels, steps))
    unread = np.setdiff1d(np.flatnonzero(step_orders(BITS) == BITS - 6), steps)
    predicted, covariance = fit.predict(unread, unread + 1)
    scores = (predicted - np.diff(levels)[unread]) / np.sqrt(np.diag(covariance))
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5
    drawn = np.hstack(list(fit.errors(400)))[unread].std(axis=1)
    assert drawn == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.2)


def test_an_error_of_scale_is_found_and_kept_out_of_the_curve():
    levels = curves.r2r(BITS, np.random.default_rng(6))
    fit = Fit(model_of(levels, scale_sigma=0.03), spans_of(levels, some_steps(), gain=1.03))
    assert fit.scale_errors == pytest.approx([0.03, 0.03], abs=0.004)
    assert np.abs(step_errors(fit, levels)).max() < 0.03


def test_a_toggle_whose_reference_has_the_other_sign_is_turned_over():
    levels = curves.r2r(BITS, np.random.default_rng(7))
    right = spans_of(levels, some_steps())
    spans = [replace(span, value_lsb=-span.value_lsb) for span in right[:2]] + right[2:]
    fit = fit_spans(model_of(levels), spans)
    assert spans == right
    assert np.abs(step_errors(fit, levels)).max() < 4 * SIGMA_LSB


def test_a_ripple_that_fills_the_top_harmonics_is_taken_to_go_on_above_them():
    x, smooth = np.linspace(-1, 1, 2**BITS), curves.bowed(BITS, 1)
    rippled = curves.normalised(smooth + 0.5 * np.sin(40 * x))
    sigmas = [
        Fit(model_of(each, scanned=True), spans_of(each, some_steps())).variance_above_harmonics
        ** 0.5
        for each in (smooth, rippled)
    ]
    angles = np.linspace(0, np.pi, 4096)
    above = np.fft.rfft(0.5 * np.sin(40 * np.cos(np.r_[angles, angles[-2:0:-1]])), norm="forward")
    true_sigma = np.sqrt(2 * np.sum(np.abs(above[HARMONICS + 1 :]) ** 2))
    assert sigmas[0] < 0.01
    assert true_sigma / 2 < sigmas[1] < 3 * true_sigma
