"""Play a staircase for each window of codes, and guard each against the bench's faults.

- A lost signal leaves no carrier.
- Each staircase has its reference at another distance than the last, so a stale one reads alike.
- A change of gain shows in the codes that two windows share, in a window whose span is out of the
  ordinary, which is read twice, and in the pulse that closes each block of windows.
"""

import math
from dataclasses import dataclass
from itertools import count

import numpy as np

from daclab.model.arrays import NEPER_PER_DB, Complexes, Floats, to_db
from daclab.model.readings import Setup
from daclab.procedure.clock import Deadline
from daclab.procedure.cost import Work
from daclab.procedure.guard import Spoiled, retaken
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.self_test import CodePair, alternating_codes
from daclab.stages.codes.staircases.cells import CellReader, Heights, Unsteady, heights
from daclab.stages.codes.staircases.layout import KIND, PULSE, Layout, Staircase, layout_for
from daclab.stages.harmonics.patterns import (
    calibration_of,
)
from daclab_drivers.digitizers.record import NOISE_BINS

USUAL_TIME_S = 540.0
#: Captures lengthen until a code's noise is this small, if there is time.
SURE_LSB = 0.015
_PURPOSE = "staircases"
_BLOCK = 24
_PULSE_S, _MOST_CAPTURE_S = 1.0, 10.0
_ATTEMPTS = 6
_LEAST_DISTANCE = 16
_RECENT = 25
# A converter's own steps are uneven, and rounding to them does not average out. As a sigma.
_OF_RESOLUTION = 0.25
_MAD_SIGMAS = 1.48


@dataclass(frozen=True)
class _Reading:
    about: Staircase
    error_lsb: Floats
    noise_lsb: float
    height_lsb: float
    seconds: float

    @property
    def span_error_lsb(self) -> float:
        return float(self.error_lsb[-1] - self.error_lsb[0])


def staircases_work(setup: Setup, layout: Layout) -> Work:
    """The least that `measure_staircases` does. Its captures count as so many of a whole comb."""
    windows = len(layout.low_codes(setup))
    pulses = 1 + math.ceil(windows / _BLOCK)
    capture_s, comb_s = layout.least_capture_s(setup), NOISE_BINS / setup.rbw_hz
    seconds = windows * (capture_s + comb_s / 4) + (pulses + 3) * max(capture_s, _PULSE_S)
    whole = math.ceil((windows + pulses) * layout.size / 2**setup.k)
    combs = math.ceil(seconds / comb_s)
    return Work(whole, windows + pulses - whole, comb_readings=combs * setup.harmonics)


class _Climber:
    def __init__(self, bench: GuardedBench, layout: Layout, density_mw_hz: float) -> None:
        self._bench, self._layout = bench, layout
        self._reader = CellReader(bench, layout, density_mw_hz)
        self._steady = (bench.effort.steady_db + bench.guard.scatter_db) * NEPER_PER_DB
        self._pair = alternating_codes(bench.setup)
        # The first pulse calibrates every window, so its noise must be well under theirs.
        first_s = max(_PULSE_S, 4 * layout.least_capture_s(bench.setup))
        self._per_lsb = retaken(bench, lambda: self._pulse(first_s), _ATTEMPTS)
        # The carrier of a square wave is 2 / pi of its height.
        volts_per_lsb = abs(self._per_lsb[len(self._per_lsb) // 2]) * layout.cells * np.pi / 2
        # A path is smooth, so what is ragged in the pulse's lines is error that all windows share.
        ragged = _rms(np.diff(np.abs(self._per_lsb), 4)) / math.sqrt(70) / _rms(self._per_lsb)
        self._shared_lsb = math.hypot(
            _OF_RESOLUTION * self._reader.resolution_v / volts_per_lsb,
            ragged * (layout.steps / 2 + _LEAST_DISTANCE / 2),
        )
        self._gain = _rms(self._per_lsb)
        self._readings: list[_Reading] = []

    def _pulse(self, seconds: float = _PULSE_S) -> Complexes:
        low, high = self._pair
        self._bench.play(PULSE, self._layout.pulse(low, high), CodePair([low, high]))
        lines = self._reader.lines(seconds)
        self._bench.keep("line_v", [_rms(lines)])
        # Another pattern, or noise, would not give every line much the size of its neighbour.
        if np.median(np.abs(np.diff(np.abs(lines)))) > 0.25 * np.median(np.abs(lines)):
            raise Unsteady(
                "the pulse that calibrates the staircases did not arrive, or is lost in noise. "
                "Check the cable and the source"
            )
        return lines / (high - low)

    def block(self, low_codes: list[int], each_s: float, sure_lsb: float) -> None:
        """Read these windows, capturing each for up to `each_s`, and see that the gain has held."""
        known = len(self._readings)

        def once() -> None:
            del self._readings[known:]
            for low_code in low_codes:
                self._window(low_code, min(each_s, self._needed_s(sure_lsb), _MOST_CAPTURE_S))
            gain = _rms(retaken(self._bench, self._pulse, _ATTEMPTS))
            noise = self._reader.noise_v(_PULSE_S) / (self._pair[1] - self._pair[0])
            if abs(gain - self._gain) > self._steady * self._gain + noise:
                raise Spoiled(
                    f"the gain changed by {to_db(gain / self._gain):+.2f} dB during the "
                    "staircases. Check the cable, and turn off any automatic gain control"
                )
            self._gain = gain

        retaken(self._bench, once, attempts=2)

    def _needed_s(self, sure_lsb: float) -> float:
        recent = [each.noise_lsb**2 * each.seconds for each in self._readings[-_RECENT:]]
        return float(np.median(recent)) / sure_lsb**2 if recent else _PULSE_S / 4

    def _window(self, low_code: int, seconds: float) -> None:
        attempts, known = count(), len(self._readings)

        def once() -> None:
            attempt = next(attempts)
            del self._readings[known:]
            if self._is_surprising(self._take(low_code, seconds, attempt)):
                self._take(low_code, seconds, attempt)

        retaken(self._bench, once, _ATTEMPTS)

    def _placed(self, low_code: int, attempt: int) -> Staircase:
        """The reference lies towards mid-scale. Later attempts go further, to get off a rail."""
        codes, high_code = 2**self._bench.setup.bits, low_code + self._layout.steps
        near = max(self._layout.steps // 4, _LEAST_DISTANCE) * 4 ** max(attempt - 1, 0)
        near, last_far = min(near, codes // 8), False
        if self._readings:
            last = self._readings[-1].about
            last_far = (
                max(last.reference_code - last.high_code, last.low_code - last.reference_code)
                > near
            )
        distance = near if last_far else 2 * near
        is_low = low_code + high_code < codes
        return Staircase(
            low_code, high_code, high_code + distance if is_low else low_code - distance
        )

    def _take(self, low_code: int, seconds: float, attempt: int) -> _Reading:
        bench, about = self._bench, self._placed(low_code, attempt)
        bench.play(KIND, self._layout.staircase(about), about)
        found = heights(self._reader.lines(seconds), self._per_lsb)
        outwards = found.mean_lsb[self._layout.lead_cells :]
        levels_lsb = -outwards[::-1] if about.reference_code > about.high_code else outwards
        error_lsb = levels_lsb - (np.arange(low_code, about.high_code + 1) - about.reference_code)
        reading = _Reading(
            about,
            error_lsb,
            _rms(found.split_lsb),
            float(found.mean_lsb.mean()),
            max(seconds, self._layout.least_capture_s(bench.setup)),
        )
        bench.keep("error_lsb", np.round(error_lsb, 3).tolist())
        bench.keep("sigmas_lsb", [reading.noise_lsb, self._shared_lsb])
        if fault := self._fault(reading, found, attempt):
            raise Spoiled(
                f"the staircase over codes {low_code} to {about.high_code} {fault}. Check the "
                "cable and the source"
            )
        self._readings.append(reading)
        return reading

    def _usual_noise_lsb(self, seconds: float) -> float:
        return math.sqrt(self._needed_s(1) / seconds) if self._readings else 0.0

    def _fault(self, reading: _Reading, found: Heights, attempt: int) -> str:
        usual_lsb = self._usual_noise_lsb(reading.seconds)
        own_lsb = _MAD_SIGMAS * float(np.median(np.abs(found.split_lsb)))
        allowed_lsb = 7 * (max(own_lsb, usual_lsb) + self._shared_lsb) + 0.02
        if reading.height_lsb < 1 + 5 * reading.noise_lsb / math.sqrt(len(found.mean_lsb)):
            return "was not heard"
        # The first cell holds the reference itself.
        if abs(found.mean_lsb[0]) > allowed_lsb + 0.01 * reading.height_lsb:
            return "did not have its own shape"
        if np.abs(found.split_lsb).max() > allowed_lsb or (
            usual_lsb and attempt < 2 and reading.noise_lsb > 4 * usual_lsb + 0.01
        ):
            return "read differently going up and coming down"
        if not self._readings:
            return ""
        last = self._readings[-1]
        if abs(reading.height_lsb / last.height_lsb - 1) < 0.02:
            return "read just as the one before it did"
        shared = last.error_lsb[reading.about.low_code - last.about.low_code :]
        gaps_lsb = reading.error_lsb[: len(shared)] - shared
        allowed_lsb += 7 * last.noise_lsb + self._steady * len(shared) / 2
        if np.abs(gaps_lsb - gaps_lsb.mean()).max() > allowed_lsb:
            return "disagrees with the one before it on the codes that they share"
        return ""

    def _is_surprising(self, reading: _Reading) -> bool:
        spans_lsb = [each.span_error_lsb for each in self._readings[-_RECENT:-1]]
        if len(spans_lsb) < 2:
            return True
        usual_lsb = np.median(spans_lsb)
        spread_lsb = (
            _MAD_SIGMAS * np.median(np.abs(np.array(spans_lsb) - usual_lsb)) + reading.noise_lsb
        )
        return bool(abs(reading.span_error_lsb - usual_lsb) > 6 * spread_lsb + 0.1)


def _rms(values: Floats | Complexes) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def _climb(
    bench: GuardedBench, layout: Layout, deadline: Deadline, sure_lsb: float, density_mw_hz: float
) -> None:
    low_codes = layout.low_codes(bench.setup)
    assert bench.instruments.digitizer is not None
    overhead_s = bench.load_time_s(layout.size) + bench.instruments.digitizer.capture_time_s(0.05)
    climber = _Climber(bench, layout, density_mw_hz)
    for first in range(0, len(low_codes), _BLOCK):
        # Some time is kept for the pulses, and for windows that are read twice.
        share_s = deadline.left_s / (1.1 * (len(low_codes) - first) + 4)
        climber.block(low_codes[first : first + _BLOCK], share_s - overhead_s, sure_lsb)


def measure_staircases(bench: GuardedBench, deadline: Deadline, sure_lsb: float = SURE_LSB) -> bool:
    """Every window is read, however short the time.

    False if the digitizer cannot show single cells, as when it has no anti-alias filter.
    """
    main, layout = bench.setup, layout_for(bench.setup)
    assert layout is not None
    carrier = main.sample_rate_hz / layout.cell_samples / main.fundamental_hz
    density_mw_hz = calibration_of(bench).noise_mw(carrier, main.attenuation_db, 1.0)
    sure_lsb, first = max(sure_lsb, (bench.config.measure.band_lsb or 0) / 20), len(bench.loads)
    with bench.tuned(purpose=_PURPOSE):
        bench.prepare()
        try:
            _climb(bench, layout, deadline, sure_lsb, density_mw_hz)
        except Unsteady as fault:
            bench.spoil(first, str(fault))
            return False
    return True
