"""An `Analyzer` made of a `Digitizer`, which is how every procedure meets one.

The resolution bandwidth sets a record's length, and each 10 dB of attenuation stands for one step
up the digitizer's ranges. Levels are the power that the volts would give in 50 ohms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any

import numpy as np

from daclab_drivers.analyzers.tracing import Trace, Tracing
from daclab_drivers.base import Analyzer, AnalyzerLimits, Digitizer, DigitizerLimits, Floats, Step
from daclab_drivers.digitizers import flaws
from daclab_drivers.digitizers.record import NOISE_BINS, SCALLOPING_DB, Record
from daclab_drivers.errors import InstrumentError, OverloadError, SettingError
from daclab_drivers.names import member, transcribed
from daclab_drivers.scopes.base import Oscilloscope

_RBWS_HZ = tuple(digit * 10.0**power for power in range(-1, 7) for digit in (1, 3))
_USUAL_RBW_HZ = 10.0
# An anti-alias filter is taken to pass this share of the sample rate.
_USABLE_SHARE = 0.4
# H2 and H3 where none are stated: of a converter up to this rate, and of an oscilloscope.
_SLOW_HZ, _SLOW_DBC, _FAST_DBC = 2e6, -60.0, -50.0
_STEP_DB = 10.0
# A smaller step between ranges would hardly change the digitizer's distortion.
_LEAST_RANGE_RATIO = 2.4
# A microcontroller's RC oscillator can be this far off.
_CLOCK_TOLERANCE = 0.03
_FIRST_LOOK_S = 0.002
_ATTEMPTS = 6


def _dbm(peak_v: Any) -> Any:
    return 10 + 20 * np.log10(np.maximum(peak_v, 1e-20))


class DigitizerAnalyzer(Analyzer, Tracing):
    def __init__(self, digitizer: Digitizer) -> None:
        self.digitizer, self._stack = digitizer, ExitStack()
        self._rate_hz: float | None = None
        self._range_v: float | None = None
        self._rbw_hz, self._dithered = _USUAL_RBW_HZ, False
        self._has_heard, self._pattern_s = False, 0.0
        # The largest DC level, and the largest swing as a sine's peak, that have been seen.
        self._offset_v = self._swing_v = 0.0
        # By frequency, the unsteadiness that has proved to be the signal's own.
        self._usual: dict[int, float] = {}
        self._latest: Record | None = None

    @property
    def stated(self) -> DigitizerLimits:
        stated: DigitizerLimits = member(self.digitizer, "limits")
        return stated

    @property
    def sample_rate_hz(self) -> float | None:
        """As found on opening, or else as stated."""
        return self._rate_hz or self.stated.sample_rate_hz

    @property
    def distortion_dbc(self) -> float:
        if self.stated.distortion_dbc is not None:
            return self.stated.distortion_dbc
        return _SLOW_DBC if (self.sample_rate_hz or 0) <= _SLOW_HZ else _FAST_DBC

    @property
    def step_v(self) -> float:
        """The converter's step in the latest capture, or 0 if none was seen."""
        return self._latest.step_v if self._latest else 0.0

    @property
    def noise_v(self) -> float:
        """The rms of what the tones leave in the latest capture."""
        return self._latest.noise_v if self._latest else 0.0

    @property
    def ranges_v(self) -> list[float]:
        """The range for each 10 dB of attenuation, from 0."""
        ladder: list[float] = []
        for range_v in sorted(self.stated.ranges_v, reverse=True):
            if not ladder or ladder[0] >= _LEAST_RANGE_RATIO * range_v:
                ladder.insert(0, range_v)
        return ladder

    @property
    def limits(self) -> AnalyzerLimits:  # type: ignore[override]
        stated, rate_hz = self.stated, self.sample_rate_hz or 0
        is_scope = isinstance(self.digitizer, Oscilloscope)
        least_rbw_hz = min(NOISE_BINS * rate_hz / stated.max_samples, _RBWS_HZ[-1])
        # A tone needs a tenth to spare, for the probes and for what the coupling does to a pulse.
        ranges_dbm = [float(_dbm(0.9 * (range_v - self._offset_v))) for range_v in self.ranges_v]
        return AnalyzerLimits(
            min_hz=stated.min_hz,
            max_hz=min(stated.max_hz, _USABLE_SHARE * rate_hz or math.inf),
            rbws_hz=tuple(rbw_hz for rbw_hz in _RBWS_HZ if rbw_hz >= least_rbw_hz),
            max_attenuation_db=_STEP_DB * max(len(ranges_dbm) - 1, 0),
            attenuation_step_db=_STEP_DB,
            ranges_dbm=tuple(ranges_dbm),
            # An oscilloscope's harmonics are its converter's, which no larger range cures.
            distortion_dbc=stated.distortion_dbc if is_scope else None,
        )

    def open(self) -> None:
        """Two captures, with the output still off, show the sample rate and the noise."""
        if self.stated.ranges_v and not self._sets_range() and len(self.stated.ranges_v) > 1:
            raise SettingError("a digitizer with several ranges_v must define set_range")
        self._stack.enter_context(transcribed(self.digitizer, self.log))
        self._stack.enter_context(self.digitizer)
        self._range_v = None
        self.set_attenuation(self.limits.max_attenuation_db)
        self._rate_hz = self._samples(_FIRST_LOOK_S)[1]
        # An oscilloscope may sample more slowly when it is asked for a longer record.
        idle_v, self._rate_hz = self._samples(
            NOISE_BINS / max(_USUAL_RBW_HZ, self.limits.rbws_hz[0])
        )
        self._dithered, self._latest = flaws.is_dithered(idle_v), Record(idle_v, self._rate_hz)

    def close(self) -> None:
        self._stack.close()

    def identity(self) -> str:
        return str(member(self.digitizer, "identity")())

    def settings(self) -> dict[str, Any]:
        own = {"sample_rate_hz": self.sample_rate_hz, "range_v": self._range_v}
        return own | dict(member(self.digitizer, "settings")())

    def check_steps(self) -> Iterator[Step]:
        yield from member(self.digitizer, "check_steps")()

    def _sets_range(self) -> bool:
        own = member(self.digitizer, "set_range")
        return getattr(own, "__func__", None) is not Digitizer.set_range

    def set_attenuation(self, attenuation_db: float) -> None:
        if ranges_v := self.ranges_v:
            self.fit_range(ranges_v[min(round(attenuation_db / _STEP_DB), len(ranges_v) - 1)])

    def fit_range(self, peak_v: float) -> float | None:
        """Take the finest of all ranges that holds this peak, or else the coarsest, and return it.

        It holds until the next `set_attenuation`. None means that no ranges are stated.
        """
        if ranges_v := self.stated.ranges_v:
            range_v = min((v for v in ranges_v if v >= peak_v), default=max(ranges_v))
            if range_v != self._range_v:
                member(self.digitizer, "set_range")(range_v)
                self._range_v = range_v
        return self._range_v

    @contextmanager
    def ac_coupled(self) -> Iterator[None]:
        """Meanwhile an oscilloscope blocks DC. Other digitizers keep the coupling they have."""
        scope = self.digitizer
        with scope.ac_coupled() if isinstance(scope, Oscilloscope) else nullcontext():
            yield

    def prepare(self, top_level_dbm: float, dwell_s: float) -> None:
        self._pattern_s = dwell_s

    def set_rbw(self, rbw_hz: float) -> None:
        self._rbw_hz = rbw_hz

    def capture_time_s(self, seconds: float) -> float:
        if isinstance(self.digitizer, Oscilloscope):
            return self.digitizer.capture_time_s(seconds)
        return seconds + self.stated.overhead_s

    def measure_time_s(self, frequencies_hz: Floats, rbw_hz: float, dwell_s: float) -> float:
        """A record need not last the pattern: codes that it misses show as noise in its bins."""
        return self.capture_time_s(NOISE_BINS / rbw_hz)

    def measure(self, frequencies_hz: Floats) -> Floats:
        return _dbm(np.abs(self._steady(frequencies_hz.max()).phasors(frequencies_hz)))

    def sweep_band(self, low_hz: float, high_hz: float) -> Trace:
        record = self._steady(high_hz)
        step_hz, volts = record.spectrum
        first, last = round(low_hz / step_hz), round(high_hz / step_hz)
        levels_dbm = _dbm(volts[first : last + 1])
        return Trace(
            first * step_hz, step_hz, levels_dbm, NOISE_BINS * record.bin_hz, SCALLOPING_DB
        )

    def sweep_band_time_s(self, low_hz: float, high_hz: float, rbw_hz: float) -> float:
        return self.capture_time_s(NOISE_BINS / rbw_hz)

    def find_tone(self, frequency_hz: float, within_hz: float) -> float:
        record = self._steady(frequency_hz)
        if not self._has_heard:
            raise InstrumentError(
                "no tone, and no noise either: every sample from the digitizer is exactly 0. Check "
                "the cable, and that the input is not muted. For a sound card on macOS or Windows, "
                "allow this terminal to use the microphone in the privacy settings"
            )
        if abs(record.strongest_hz / frequency_hz - 1) < _CLOCK_TOLERANCE:
            return record.strongest_hz
        return record.peak_hz(frequency_hz - within_hz, frequency_hz + within_hz)

    def capture(self, seconds: float) -> Record:
        """A record of just this length, which has not clipped."""
        # An AC-coupled input overshoots for a while after the pattern has changed.
        for _ in range(2):
            volts, rate_hz = self._samples(seconds)
            self._offset_v = max(self._offset_v, abs(float(volts.mean())))
            if not flaws.is_clipped(volts, self._range_v, self._dithered):
                self._latest = Record(volts, rate_hz)
                return self._latest
        raise OverloadError(
            f"the digitizer clips: its samples run from {volts.min():.4g} to {volts.max():.4g} V. "
            "Use a larger range, turn its gain down, or put a divider ahead of it"
        )

    def _samples(self, seconds: float) -> tuple[Floats, float]:
        reply = self.digitizer.capture(seconds)
        try:
            volts, rate_hz = np.squeeze(np.asarray(reply[0], dtype=float)), float(reply[1])
            sound = len(reply) == 2 and volts.ndim == 1 and 0 < rate_hz < math.inf
        except (TypeError, ValueError, LookupError):
            sound = False
        if not sound:
            raise InstrumentError(
                "the digitizer's capture must return one channel's volts and its sample rate in "
                "hertz, as a pair"
            )
        # A driver that rounds its count down is not at fault.
        if len(volts) < (count := max(int(seconds * rate_hz) - 1, 1)):
            raise InstrumentError(
                f"the digitizer gave {len(volts)} samples, and {seconds:.3g} s takes {count + 1}. "
                "Lower its sample rate, or state its memory in limits.max_samples"
            )
        if np.isnan(volts).any():
            raise InstrumentError("the digitizer's capture holds samples that are not numbers")
        if np.isinf(volts).any():
            raise OverloadError("the digitizer clips; use a larger range")
        self._has_heard = self._has_heard or bool(volts.any())
        if self.log:
            self.log(f"captured {len(volts)} samples at {rate_hz:.9g} Hz")
        return volts[-count:], rate_hz

    def _steady(self, highest_hz: float) -> Record:
        """A record for the present bandwidth, taken again if samples were dropped from it."""
        doubtful: list[tuple[float, Record]] = []
        breaks: list[Floats] = []
        for _ in range(_ATTEMPTS):
            record = self.capture(NOISE_BINS / self._rbw_hz)
            if highest_hz >= record.sample_rate_hz / 2:
                raise SettingError(
                    f"a digitizer at {record.sample_rate_hz:g} Sa/s cannot read {highest_hz:g} Hz"
                )
            self._swing_v = max(self._swing_v, float(np.sqrt(2 * record.volts.var())))
            if record.strongest_v > 0.6 * self._swing_v and flaws.is_sine(record):
                breaks.append(flaws.breaks_s(record))
                if not len(breaks[-1]):
                    return record
                continue
            # Other patterns may be unsteady by nature, and the least of three shows how much.
            place, unsteadiness = (
                round(record.strongest_hz / self._rbw_hz),
                flaws.unsteadiness(record),
            )
            if unsteadiness <= self._usual.get(place, 1.0):
                return record
            doubtful.append((unsteadiness, record))
            if len(doubtful) == 3:
                unsteadiness, record = min(doubtful, key=lambda each: each[0])
                self._usual[place] = 2 * unsteadiness
                return record
        record_s = NOISE_BINS / self._rbw_hz
        if 0 < self._pattern_s < 1.5 * record_s and flaws.recur_every(
            self._pattern_s, breaks, record_s
        ):
            raise InstrumentError(
                f"the tone has a break every {self._pattern_s:.3g} s, once in each pass of the "
                "pattern, so the source pauses at the buffer's wrap. Make it loop with no gap, as "
                "circular DMA does, or use method: meter"
            )
        raise InstrumentError(
            f"the tone has a break in each of {_ATTEMPTS} captures, so the digitizer or the source "
            "is dropping samples. Lower the sample rate, enlarge their buffers, or close other "
            "programs"
        )
