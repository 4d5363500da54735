"""What the SCPI spectrum analyzers share: reading tones from traces."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from daclab_drivers.analyzers.front_end import FrontEnd
from daclab_drivers.analyzers.sweeps import (
    ON_TONE_RBWS,
    Sweep,
    SweepModel,
    peak_hz,
    sweeps_per_reading,
)
from daclab_drivers.analyzers.tracing import GAUSSIAN_NOISE_RBWS, STEP_RBWS, Trace, Tracing
from daclab_drivers.analyzers.zero_span import (
    LONGEST_S,
    MOST_POINTS,
    SHORTEST_S,
    ZeroSpanCommands,
    is_long_enough,
    rebinned_dbm,
    sweep_time_s,
)
from daclab_drivers.base import Floats, Step
from daclab_drivers.errors import OverloadError, SettingError
from daclab_drivers.scpi import SENTINEL, checked, text

# `find_tone` ends in a filter this narrow, and reaches it by steps of no more than this ratio.
_ZOOM_RBW_HZ, _ZOOM_RATIO = 10.0, 100
# A tone midway between a trace's points reads 2 dB low. The rest is for an FFT's own bins.
_TRACE_LOSS_DB = 2.5
# An analyzer that rounds a sweep time down is asked for this many times as much, in turn.
_TIME_MARGINS = (1.0, 1.01, 1.1)


class ScpiAnalyzer(FrontEnd, Tracing):
    """A subclass names its commands, and says how to preset, sweep once and fetch the trace."""

    _sweeps: SweepModel
    _sweep_time_query = ":SWE:TIME?"
    #: The trace points last set.
    _points = 0
    _zero_span = ZeroSpanCommands()
    _in_zero_span = False

    def measure(self, frequencies_hz: Floats) -> Floats:
        tones_hz = self._checked_tones(frequencies_hz)
        levels_dbm = np.empty(len(tones_hz))
        with self._operation():
            for sweep, members in self._sweeps.plan(tones_hz, self._rbw_hz):
                levels_dbm[members] = self._read(sweep, tones_hz[members])
        return levels_dbm

    def find_tone(self, frequency_hz: float, within_hz: float) -> float:
        [found_hz] = self._checked_tones(np.array([frequency_hz])).tolist()
        reach_hz = min(checked("within_hz", within_hz, 0, np.inf), found_hz - self.limits.min_hz)
        low_hz, high_hz = found_hz - reach_hz, found_hz + within_hz
        bandwidths = self._zoom_bandwidths_hz(high_hz - low_hz)
        with self._operation():
            in_use_hz, span_hz, found_hz = self._rbw_hz, high_hz - low_hz, (low_hz + high_hz) / 2
            try:
                for rbw_hz in bandwidths:
                    if rbw_hz != in_use_hz:
                        self._set_bandwidths(in_use_hz := rbw_hz)
                    window = self._sweeps.window(found_hz, span_hz + 3 * rbw_hz, rbw_hz / 200)
                    sweep, sweep_s = self._tune(window)
                    found_hz = peak_hz(sweep, self._trace(sweep, sweep_s), rbw_hz, low_hz, high_hz)
                    span_hz = rbw_hz / 5
            except OverloadError:
                self._set_bandwidths(self._rbw_hz)
                raise
            if in_use_hz != self._rbw_hz:
                self._set_bandwidths(self._rbw_hz)
        return found_hz

    def sweep_band(self, low_hz: float, high_hz: float) -> Trace:
        self._checked_tones(np.array([low_hz, high_hz]))
        sweeps = self._tiles(low_hz, high_hz, self._rbw_hz)
        parts: list[Floats] = []
        with self._operation():
            for wanted in sweeps:
                sweep, sweep_s = self._tune(wanted)
                moved_hz = abs(sweep.center_hz - wanted.center_hz)
                if moved_hz + abs(sweep.span_hz - wanted.span_hz) / 2 > 0.1 * self._rbw_hz:
                    raise self._fault(
                        f"cannot sweep {wanted.span_hz:.10g} Hz about {wanted.center_hz:.10g} Hz: "
                        f"they read back as {sweep.span_hz:.10g} Hz and {sweep.center_hz:.10g} Hz"
                    )
                # A sweep's last point is the next one's first.
                parts.append(self._trace(sweep, sweep_s)[bool(parts) :])
        # A short sweep has far more points than it needs.
        stride = max(int(STEP_RBWS * self._rbw_hz / sweeps[0].step_hz), 1)
        return Trace(
            sweeps[0].start_hz,
            sweeps[0].step_hz * stride,
            np.concatenate(parts)[::stride],
            GAUSSIAN_NOISE_RBWS * self._rbw_hz,
            _TRACE_LOSS_DB,
        )

    def sweep_band_time_s(self, low_hz: float, high_hz: float, rbw_hz: float) -> float:
        sweeps = self._tiles(low_hz, high_hz, rbw_hz)
        return len(sweeps) * self._sweeps.reading_time_s(sweeps[0], rbw_hz)

    def _tiles(self, low_hz: float, high_hz: float, rbw_hz: float) -> list[Sweep]:
        step_hz, top_hz = STEP_RBWS * rbw_hz, self.limits.max_hz
        return self._sweeps.tiles(low_hz, min(high_hz + step_hz, top_hz), step_hz, top_hz)

    def zero_span(self, frequency_hz: float, seconds: float) -> Floats:
        [center_hz] = self._checked_tones(np.array([frequency_hz])).tolist()
        checked("seconds", seconds, SHORTEST_S, LONGEST_S)
        with self._operation():
            sweep = Sweep(center_hz, 0, self.limits.zero_span_points)
            wanted_s = sweep_time_s(seconds, sweep.points)
            self._enter_zero_span(sweep.points)
            sweep_s = self._tune_zero_span(sweep, wanted_s)
            levels_dbm = self._trace(sweep, sweep_s)
        return rebinned_dbm(levels_dbm, sweep_s / wanted_s)

    def zero_span_time_s(self, seconds: float) -> float:
        sweeps = self._sweeps
        return seconds + sweeps.overhead_s + sweeps.transfer_s(self.limits.zero_span_points)

    def check_steps(self) -> Iterator[Step]:
        yield "sweep in zero span", partial(self._try_zero_span, 10e6)

    def _try_zero_span(self, frequency_hz: float) -> None:
        """The reading afterwards tries the commands that leave it."""
        self.zero_span(frequency_hz, 0.1)
        self.measure(np.array([frequency_hz]))

    def _enter_zero_span(self, points: int) -> None:
        if not self._in_zero_span:
            self._in_zero_span = True
            self._set(*self._zero_span.enter, *self._point_commands(points), ":FREQ:SPAN 0")

    def _leave_zero_span(self) -> None:
        if self._in_zero_span:
            span = text(self.span_hz(self._rbw_hz))
            self._set(f":FREQ:SPAN {span}", ":SWE:TIME:AUTO ON", *self._zero_span.leave)
            self._in_zero_span = False

    def _tune_zero_span(self, sweep: Sweep, wanted_s: float) -> float:
        """Return the sweep time as the instrument took it, which is no shorter than is wanted."""
        for margin in _TIME_MARGINS:
            self._write(
                f":FREQ:CENT {text(sweep.center_hz)}", f":SWE:TIME {text(margin * wanted_s)}"
            )
            center_hz, span_hz, sweep_s = self._ask_numbers(
                ":FREQ:CENT?", ":FREQ:SPAN?", ":SWE:TIME?"
            )
            self._confirm("the span", span_hz, 0)
            within_hz = max(ON_TONE_RBWS * self._rbw_hz, 0.5)  # Some tune in whole hertz.
            self._confirm("the centre", center_hz, sweep.center_hz, abs_tol=within_hz)
            if is_long_enough(sweep.points, sweep_s / wanted_s):
                break
        else:
            raise self._fault(f"the sweep time reads back as {sweep_s:g} s, not {wanted_s:g} s")
        # Points far longer than were asked for would blur what the caller means to tell apart.
        if sweep_s > 2 * wanted_s:
            raise self._fault(
                f"the shortest sweep of {sweep.points} points takes {sweep_s:g} s here, and "
                f"{wanted_s:g} s was asked for"
            )
        return sweep_s

    def span_hz(self, rbw_hz: float) -> float:
        return self._sweeps.lone_span_hz(rbw_hz)

    def measure_time_s(self, frequencies_hz: Floats, rbw_hz: float, dwell_s: float) -> float:
        plan = self._sweeps.plan(np.asarray(frequencies_hz, dtype=float), rbw_hz)
        once_s = sum(self._sweeps.reading_time_s(sweep, rbw_hz) for sweep, _ in plan)
        return once_s * sweeps_per_reading(rbw_hz, dwell_s)

    def _checked_tones(self, frequencies_hz: Floats) -> Floats:
        tones_hz = np.asarray(frequencies_hz, dtype=float).ravel()
        low_hz, high_hz = self.limits.min_hz, self.limits.max_hz
        # A clock error of some ppm may carry a tracked tone just past a limit.
        usable = (tones_hz >= low_hz * 0.999) & (tones_hz <= high_hz) & np.isfinite(tones_hz)
        if not usable.all():
            raise SettingError(
                f"the {self._family} reads {low_hz:g} to {high_hz:g} Hz, "
                f"not {tones_hz[~usable][0]:g} Hz"
            )
        return tones_hz

    def _zoom_bandwidths_hz(self, span_hz: float) -> list[float]:
        """From a filter wide enough to search the span quickly, down to a narrow one."""
        last_hz = max(min(self._rbw_hz, _ZOOM_RBW_HZ), self.limits.rbws_hz[0])
        span_rbws = min(self._sweeps.fft_width_rbws or 30, self._sweeps.points / 8)
        choices = [rbw for rbw in self.limits.rbws_hz if rbw >= last_hz]
        steps = [rbw for rbw in choices if span_hz <= span_rbws * rbw][:1]
        if not steps:
            raise SettingError(f"a search over {span_hz:g} Hz is too wide for the {self._family}")
        while steps[-1] > last_hz:
            steps.append(next(rbw for rbw in choices if rbw >= steps[-1] / _ZOOM_RATIO))
        # A wide first sweep has too few points on the peak for a precise fit.
        return steps if len(steps) > 1 or span_hz <= 10 * last_hz else steps * 2

    def _configure(self) -> None:
        self._points, self._in_zero_span = 0, False
        super()._configure()
        self._narrow(zero_span_points=min(self._sweeps.points, MOST_POINTS))

    def _read(self, wanted: Sweep, tones_hz: Floats) -> Floats:
        """The levels of the tones that a planned sweep holds."""
        [tone_hz] = tones_hz
        return self._read_alone(wanted, tone_hz)

    def _read_alone(self, wanted: Sweep, tone_hz: float) -> Floats:
        sweep, sweep_s = self._tune(wanted)
        index = self._points_on(sweep, np.array([tone_hz]))
        if index is None:
            raise self._fault(
                f"cannot tune to {tone_hz:.10g} Hz: the centre reads back as "
                f"{sweep.center_hz:.10g} Hz and the span as {sweep.span_hz:.10g} Hz"
            )
        return 10 * np.log10(self._power_mw(sweep, sweep_s, index))

    def _points_on(self, sweep: Sweep, tones_hz: Floats) -> np.ndarray | None:
        """The trace point of each tone, or None if the instrument has rounded the axis off one."""
        index, miss_hz = sweep.nearest(tones_hz)
        return None if miss_hz.max() > 1.5 * ON_TONE_RBWS * self._rbw_hz else index

    def _power_mw(self, sweep: Sweep, sweep_s: float, index: np.ndarray | slice) -> Floats:
        """These points of the trace, averaged over the dwell."""
        count = sweeps_per_reading(self._rbw_hz, self._dwell_s)
        power_mw = sum(10 ** (self._trace(sweep, sweep_s)[index] / 10) for _ in range(count))
        return np.asarray(power_mw) / count

    def _tune(self, sweep: Sweep) -> tuple[Sweep, float]:
        """Return the sweep as the instrument took it, and its own estimate of the time."""
        self._leave_zero_span()
        commands = [f":FREQ:CENT {text(sweep.center_hz)}", f":FREQ:SPAN {text(sweep.span_hz)}"]
        self._write(*commands, *self._point_commands(sweep.points))
        center_hz, span_hz, sweep_s = self._ask_numbers(
            ":FREQ:CENT?", ":FREQ:SPAN?", self._sweep_time_query
        )
        if span_hz <= 0 or not 0 <= sweep_s <= 1e4:
            raise self._fault(f"the span reads back as {span_hz:g} Hz, swept in {sweep_s:g} s")
        return Sweep(center_hz, span_hz, sweep.points), sweep_s

    def _point_commands(self, points: int) -> list[str]:
        if self._sweeps.fixed_points or points == self._points:
            return []
        self._points = points
        return [f":SWE:POIN {points}"]

    def _wait_s(self, sweep: Sweep, sweep_s: float) -> float:
        """Instruments leave processing out of the time that they report."""
        return 2 * sweep_s

    def _trace(self, sweep: Sweep, sweep_s: float) -> Floats:
        self._sweep_once(self._wait_s(sweep, sweep_s))
        levels_dbm = self._fetch(sweep.points)
        low_dbm, high_dbm = float(levels_dbm.min()), float(levels_dbm.max())
        if max(-low_dbm, high_dbm) >= SENTINEL and np.isfinite(levels_dbm).all():
            raise self._sentinel_fault("the trace", max(-low_dbm, high_dbm))
        # Swapped bytes decode as huge or tiny numbers, and a blank trace is near -1000 dBm.
        if not -900 < low_dbm <= high_dbm < 100 or np.abs(levels_dbm).max() < 1e-6:
            raise self._fault(f"the trace runs from {low_dbm:g} to {high_dbm:g}, which is not dBm")
        return levels_dbm

    def _fetch_block(self, query: str, points: int, dtype: str) -> Floats:
        payload = self._io.query_binary(query, points * np.dtype(dtype).itemsize)
        with np.errstate(invalid="ignore"):
            return np.frombuffer(payload, dtype).astype(float, copy=False)

    def _sweep_once(self, wait_s: float) -> None:
        """Take a fresh sweep, and raise if the instrument does not vouch for it."""
        raise NotImplementedError

    def _fetch(self, points: int) -> Floats:
        raise NotImplementedError
