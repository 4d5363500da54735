"""A designer's view of a per-code curve: which bit or segment is off, and its uncertainty."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.curve import Curve
from daclab.stages.codes.elements import TOP_BITS, step_orders
from daclab.stages.codes.fit import Fit

# Carries of one order that differ by less than this are taken for one binary-weighted bit.
_SPREAD_LSB = 0.02
_WORST_CODES = 10


@dataclass(frozen=True)
class BitWeight:
    bit: int
    weight_lsb: float
    error_lsb: float
    sigma_lsb: float


@dataclass(frozen=True)
class SegmentWeight:
    segment: int
    first_code: int
    weight_lsb: float
    error_lsb: float
    sigma_lsb: float


@dataclass(frozen=True)
class WorstCode:
    code: int
    lsb: float
    margin_lsb: float


@dataclass(frozen=True)
class UnseenTest:
    """How a fit predicted readings that it had not seen. A score is a miss in sigmas."""

    readings: int
    rms_miss_lsb: float
    rms_score: float
    worst_score: float


@dataclass(frozen=True)
class Structure:
    unary_bits: int
    hinted: bool
    bit_weights: list[BitWeight]
    segment_weights: list[SegmentWeight]
    worst_inl: list[WorstCode]
    worst_dnl: list[WorstCode]
    toggled_steps: int
    unseen_test: UnseenTest | None
    smallest_defect_lsb_codes: float | None


def unary_bits_of(fit: Fit) -> int:
    """Thermometer coding shows as carries of one order that differ from one another."""
    bits = fit.model.bits
    family, part = next(fit.parts("carry"))
    orders = step_orders(bits)[family.shapes.indices]
    fine = fit.variance_of("step")[0] + 2 * fit.variance_of("code")[0]
    unary = 0
    for depth in range(3, min(bits, TOP_BITS) + 1):
        spread = np.var(fit.mean[part][orders == bits - depth])
        if spread > max(_SPREAD_LSB**2, fine):
            unary = depth
        elif depth > 3:
            break
    if not unary and np.ptp(fit.mean[part][orders == bits - 2]) > 3 * _SPREAD_LSB:
        return 2
    return unary


def unary_bits_in(inl_lsb: Floats, hidden_variance: float = 0.0) -> int:
    """The same from a curve alone, whose plain steps may vary by more than it shows."""
    bits = len(inl_lsb).bit_length() - 1
    steps_lsb, orders = np.diff(inl_lsb), step_orders(bits)
    least = max(_SPREAD_LSB**2, 4 * (steps_lsb[orders == 0].var() + hidden_variance))
    unary = 0
    for depth in range(2, min(bits, TOP_BITS) + 1):
        if steps_lsb[orders == bits - depth].var() > least:
            unary = depth
        elif depth > 3:
            break
    return unary


class Architecture:
    """Weights are read off the fitted curve, and their sigmas off draws of its error."""

    def __init__(self, inl_lsb: Floats, unary_bits: int, unary_hint: int | None) -> None:
        self._bits, self._hinted = len(inl_lsb).bit_length() - 1, unary_hint is not None
        self._unary = unary_bits if unary_hint is None else unary_hint
        self._errors_lsb = self._weights(inl_lsb[:, None])[:, 0]
        self._draws: list[Floats] = []

    def _weights(self, curves: Floats) -> Floats:
        """The mean error that each binary bit adds, then that of each segment."""
        count, binary = curves.shape[1], self._bits - self._unary
        rows = []
        for _ in range(binary):
            pairs = curves.reshape(-1, 2, count)
            rows.append((pairs[:, 1] - pairs[:, 0]).mean(axis=0))
            curves = pairs.mean(axis=1)
        return np.vstack([*rows, np.diff(curves, axis=0)])

    def add_draws(self, curves: Floats) -> None:
        self._draws.append(self._weights(curves))

    def describe(self, curve: Curve, widening: float, test: UnseenTest | None) -> Structure:
        binary = self._bits - self._unary
        sigmas = widening * np.sqrt(np.mean(np.hstack(self._draws) ** 2, axis=1))
        found = list(zip(self._errors_lsb.tolist(), sigmas.tolist(), strict=True))
        return Structure(
            self._unary,
            self._hinted,
            bit_weights=[
                BitWeight(bit, 2**bit + error, error, sigma)
                for bit, (error, sigma) in enumerate(found[:binary])
            ],
            segment_weights=[
                SegmentWeight(number, number * 2**binary, 2**binary + error, error, sigma)
                for number, (error, sigma) in enumerate(found[binary:], 1)
            ],
            worst_inl=_worst(curve.inl_lsb, curve.inl_high_lsb - curve.inl_lsb),
            worst_dnl=_worst(curve.dnl_lsb, curve.dnl_margin_lsb),
            toggled_steps=2**self._bits - 1 - curve.inferred_steps,
            unseen_test=test,
            smallest_defect_lsb_codes=_smallest_defect(curve),
        )


def _worst(values_lsb: Floats, margins_lsb: Any) -> list[WorstCode]:
    return [
        WorstCode(int(code), float(values_lsb[code]), float(margins_lsb[code]))
        for code in np.argsort(-np.abs(values_lsb), kind="stable")[:_WORST_CODES]
    ]


def _smallest_defect(curve: Curve) -> float | None:
    """Where every step was measured, one code cannot be off by more than a step's margin."""
    if curve.inferred_steps or curve.dnl_margin_lsb is None:
        return curve.smallest_defect_lsb_codes
    return curve.smallest_defect_lsb_codes or float(np.nanmax(curve.dnl_margin_lsb))
