"""Glitch areas, from square waves across single carries at a high frequency.

A square wave over many codes, the *gauge*, has next to no glitch for its size. It gives the path's
gain at each harmonic. The odd harmonics of a carry then give the area that reverses with the edge
(see `lines`), which comes from bits that switch at different times and from data lines that couple
to the output. Its H2 gives the area that has the same sign at both edges, where rise and fall
differ. One edge has the sum of the two, and the other their difference.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Z95, Floats, from_db
from daclab.model.estimate import Carrier
from daclab.model.pattern import Frame, harmonics_of
from daclab.model.readings import BLANK, Load, Setup, of_kind, stations
from daclab.stages.codes.lines import Squared, squared, step_and_glitch
from daclab.stages.harmonics.calibration import Reading

PURPOSE, GAUGE, CARRY = "glitch", "gauge", "carry"
#: H7 shows a small glitch. H3 measures a large one, whatever its length.
ODD_NUMBERS, NUMBERS = (1, 3, 7), (1, 2, 3, 7)
# The repeatability of a reading on a modest analyzer. There are too few here to measure it.
_SCATTER = 0.1 * NEPER_PER_DB
# The gauge is taken at its nominal size, and lies 30 dB or more up the analyzer's scale.
_AREA_SIGMA_SHARE = 0.05
# Noise reads this many times its mean power too seldom to matter, even if judged by four readings.
_SEEN_OVER_NOISE = 25
_SEEN_SIGMAS = 4
# The peak volts in 50 ohms of a sine of 1 mW.
_VOLTS_AT_0_DBM = 0.1**0.5


@dataclass(frozen=True)
class Square:
    """About a square wave between two codes."""

    codes: list[int]
    size: int
    cycles: int


@dataclass(frozen=True)
class Glitch:
    """The major carry's glitch area, at its worse edge. None: it is too small to see."""

    frequency_hz: float
    area_lsb_s: float | None
    #: Its 95 % interval.
    low_lsb_s: float
    high_lsb_s: float
    #: At the analyzer's input.
    area_v_s: float | None
    #: The two parts whose sum is the area.
    reversing_lsb_s: float | None
    same_sign_lsb_s: float | None


class _Area(NamedTuple):
    """One part of a glitch: the square of 2 pi f times its area."""

    square: Squared
    is_seen: bool

    @property
    def interval(self) -> Floats:
        value, margin = self.square.value, Z95 * np.sqrt(self.square.variance)
        return np.sqrt([max(value - margin, 0) * self.is_seen, max(value, 0) + margin])


class Areas(NamedTuple):
    """In LSB seconds, by the highest bit that changes. No lower bit's area is larger."""

    reversing_lsb_s: Floats
    same_sign_lsb_s: Floats

    @property
    def total_lsb_s(self) -> Floats:
        return self.reversing_lsb_s + self.same_sign_lsb_s

    def in_sine_lsb(self, setup: Setup, count: int) -> Floats:
        """What the areas of one sign add in phase to this station's sine, by harmonic number.

        That is in proportion to frequency only until a bit switches at every sample.
        """
        cycle = setup.sine.cycle()
        # In playing order, each sample follows the one that lies `cycles` places before it.
        switched = cycle ^ np.roll(cycle, setup.cycles)
        orders = np.log2(np.maximum(switched, 1)).astype(int)
        errors_lsb = (switched > 0) * self.same_sign_lsb_s[orders] * setup.sample_rate_hz
        return harmonics_of(errors_lsb, count).real


def order_of(*codes: int) -> int:
    """The highest bit in which these codes differ."""
    return (min(codes) ^ max(codes)).bit_length() - 1


def _amplitudes(loads: list[Load], numbers: tuple[int, ...]) -> Floats:
    """The mean of each of these harmonics, over the loads that read it."""
    read = [(tone.number, found) for load in loads for tone, found in load.tones().items()]
    return np.array([np.mean([found[0] for n, found in read if n == number]) for number in numbers])


class Glitches:
    """What a run's readings say of its carries. It may have none."""

    def __init__(self, setup: Setup, loads: list[Load]) -> None:
        self._setup = setup
        # By order: the reversing part, and the part of one sign.
        self._parts: dict[int, tuple[_Area, _Area]] = {}
        for _, own in stations(setup, loads, PURPOSE)[-1:]:
            gauges, carries = of_kind(own, GAUGE), of_kind(own, CARRY)
            gauge = Square(**gauges[0].about)
            self._frame = Frame(gauge.size, gauge.cycles)
            self._read_scale(gauges, gauge.codes[1] - gauge.codes[0], of_kind(own, BLANK)[-1])
            orders = [order_of(*Square(**load.about).codes) for load in carries]
            for order in set(orders):
                played = [load for load, each in zip(carries, orders, strict=True) if each == order]
                self._parts[order] = self._split(_amplitudes(played, NUMBERS))

    def __bool__(self) -> bool:
        return bool(self._parts)

    def _read_scale(self, gauges: list[Load], gauge_lsb: int, blank: Load) -> None:
        """The amplitude at each of `NUMBERS` that stands for a height of one LSB, and its noise."""
        odd_logs = np.log(_amplitudes(gauges, ODD_NUMBERS) / gauge_lsb)
        self._per_lsb = np.exp(np.interp(np.log(NUMBERS), np.log(ODD_NUMBERS), odd_logs))
        # One reading of noise is often far too low, so none is put under the mean of all.
        blank_mw = _amplitudes([blank], NUMBERS) ** 2
        self._noise = np.maximum(blank_mw, blank_mw.mean()) / self._per_lsb**2

    def _split(self, amplitudes: Floats) -> tuple[_Area, _Area]:
        levels = amplitudes / self._per_lsb
        # The gauge's readings have the same errors as the carry's.
        share = np.sqrt(2) * np.hypot(_SCATTER, self._setup.errors.scale_sigma)
        variances = self._noise / 2 + (share * levels) ** 2
        heights = dict(zip(NUMBERS, map(Reading, levels, variances, self._noise), strict=True))
        second = heights.pop(2)
        step, reversing = step_and_glitch(heights, self._frame)
        # No error of an analyzer's scale doubles the power of H7 against that of H1.
        least = max(step.value / ODD_NUMBERS[-1] ** 2, _SEEN_SIGMAS * np.sqrt(reversing.variance))
        # Pulses of area E at both edges give an H2 whose height is twice 2 pi f E.
        value, variance = squared(second)
        same_sign = Squared(value / 4, variance / 16)
        return (
            _Area(reversing, reversing.value > least),
            _Area(same_sign, second.level**2 > _SEEN_OVER_NOISE * second.noise),
        )

    @property
    def _frequency_hz(self) -> float:
        return self._frame.frequency_hz(self._setup.sample_rate_hz)

    def is_seen(self, order: int) -> bool:
        return any(part.is_seen for part in self._parts.get(order, ()))

    @property
    def areas(self) -> Areas:
        """A part that no carry showed is zero. Once one has, each carry's best estimate counts."""
        areas = np.zeros((2, self._setup.bits))
        for row, parts in zip(areas, zip(*self._parts.values(), strict=True), strict=False):
            if any(part.is_seen for part in parts):
                row[list(self._parts)] = [part.square.size for part in parts]
                row /= 2 * np.pi * self._frequency_hz
        return Areas(*np.maximum.accumulate(areas, axis=1))

    def of_major_carry(self, carrier: Carrier) -> Glitch:
        parts, per_s = self._parts[self._setup.bits - 1], 2 * np.pi * self._frequency_hz
        reversing, same_sign = (p.square.size / per_s if p.is_seen else None for p in parts)
        area_lsb_s = (reversing or 0) + (same_sign or 0) or None
        widening = 1 + Z95 * _AREA_SIGMA_SHARE * np.array([-1, 1])
        low, high = (parts[0].interval + parts[1].interval) * widening / per_s
        lsb_v = _VOLTS_AT_0_DBM * from_db(carrier.full_scale_dbm) / self._setup.sine.amplitude
        area_v_s = area_lsb_s and float(area_lsb_s * lsb_v)
        return Glitch(
            self._frequency_hz, area_lsb_s, float(low), float(high), area_v_s, reversing, same_sign
        )
