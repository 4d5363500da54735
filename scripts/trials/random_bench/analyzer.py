"""A swept analyzer of the `lab` or `entry` class, with error figures of its own."""

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter1d

from daclab_drivers import Analyzer, AnalyzerLimits, OverloadError
from trials import ordinary_bench as usual
from trials.ordinary_signal import CLIPPING_DBM, milliwatts, peak_volts
from trials.random_bench.draw import amplitude, log_uniform, wiggle

_FLATNESS_DB = 0.1
_CLOCK_PPM = 1.0
_ZERO_SPAN_POINTS = {"lab": (0, 1001, 10001, 10001), "entry": (0, 601, 751, 751)}
_REACH_RBWS = 4  # The filter is 190 dB down here.
# In zero span the detector looks this often in 1 / RBW. A sweep too long for that reads noisier.
_LOOKS_PER_RBW, _MOST_LOOKS = 3, 2**18
_ALIGNMENT_S = 3.0


class SweptAnalyzer(Analyzer):
    def __init__(self, bench, draw):
        self._bench, self._draw, self._random = bench, draw, draw.random("analyzer noise")
        self._figures = figures = usual.KINDS[draw.instrument]
        rbws_hz = [step * 10.0**decade for decade in range(7) for step in (1, 3)]
        self.limits = AnalyzerLimits(
            min_hz=figures.lowest_hz,
            rbws_hz=tuple(rbw_hz for rbw_hz in rbws_hz if rbw_hz >= figures.narrowest_rbw_hz),
            max_attenuation_db=figures.most_attenuation_db,
            zero_span_points=int(draw.random("points").choice(_ZERO_SPAN_POINTS[draw.instrument])),
        )
        unit = draw.random("coupling")
        self.coupling_hz = 3e3
        if draw.instrument == "lab":
            self.coupling_hz = log_uniform(unit, 2e3, 2e5) * (unit.random() > 0.25)
        #: What it reads for each true hertz.
        self._clock = 1 + 1e-6 * _CLOCK_PPM * draw.factor("clock") * unit.uniform(-1, 1)
        self._noise_factor, self._phase_noise_factor, self._dac_noise_factor = (
            draw.factor(name) ** 2 for name in ("noise", "phase noise", "DAC noise")
        )
        self._mixer, self._display = _Mixer(draw, figures), _Display(draw)
        self._attenuation_db, self._rbw_hz = 10.0, 10.0
        self._tuned = None, None

    def set_attenuation(self, attenuation_db):
        self._attenuation_db = min(max(attenuation_db, 0.0), self._figures.most_attenuation_db)

    def set_rbw(self, rbw_hz):
        self._rbw_hz = max(rbw_hz, self._figures.narrowest_rbw_hz)

    def measure(self, frequencies_hz):
        frequencies_hz = np.asarray(frequencies_hz, dtype=float)
        if not (count := len(frequencies_hz)):
            return np.empty(0)
        true_hz = self._tune(frequencies_hz)
        self._pass_time(self.measure_time_s(frequencies_hz, self._rbw_hz, 0.0))
        looks = 4 if self._draw.size("peak-detector") else 1
        noise = self._white((looks, count)) * np.sqrt(self._noise_mw(true_hz))
        power_mw = (np.abs(np.sqrt(self._tones_mw(true_hz)) + noise) ** 2).max(axis=0)
        return self._display.shown_dbm(power_mw, true_hz, self._attenuation_db, self._rbw_hz)

    def find_tone(self, frequency_hz, within_hz):
        self._pass_time(self.measure_time_s([frequency_hz], self._rbw_hz, 0.0))
        (true_hz,), signal = self._tune(np.array([frequency_hz])), self._bench.signal
        if signal:
            first = max(np.ceil((true_hz - within_hz) / signal.spacing_hz), 1)
            numbers = np.arange(first, (true_hz + within_hz) / signal.spacing_hz).astype(int)
            if len(numbers):
                lines_hz = numbers * signal.spacing_hz
                lines_mw = milliwatts(self._lines(numbers))
                top = [lines_mw.argmax()]
                if lines_mw[top] > 10 * self._noise_mw(lines_hz[top]):
                    return lines_hz[top[0]] * self._clock + self._random.normal(
                        0, self._rbw_hz / 200
                    )
        return frequency_hz + self._random.uniform(-within_hz, within_hz)

    def zero_span(self, frequency_hz, seconds):
        if not (points := self.limits.zero_span_points):
            return super().zero_span(frequency_hz, seconds)
        true_hz = self._tune(np.array([frequency_hz]))
        self._pass_time(self.zero_span_time_s(seconds))
        looks = int(np.ceil(_LOOKS_PER_RBW * self._rbw_hz * seconds / points))
        count = points * min(looks, max(_MOST_LOOKS // points, 1))
        look_s = seconds * self._clock / count
        volts = self._noise_in_time(count, look_s) * np.sqrt(self._noise_mw(true_hz))
        if self._bench.signal:
            volts += self._envelope(true_hz[0], look_s * np.arange(count))
        power_mw = (np.abs(volts) ** 2).reshape(points, -1).mean(axis=1)
        return self._display.shown_dbm(power_mw, true_hz, self._attenuation_db, self._rbw_hz)

    def _tune(self, frequencies_hz):
        """The true frequencies, if the analyzer can read them as it is set."""
        if not (frequencies_hz >= self._figures.lowest_hz).all():
            raise ValueError(f"the analyzer starts at {self._figures.lowest_hz:g} Hz")
        most_mw = 10 ** ((self._figures.overload_dbm + self._attenuation_db) / 10)
        if self._bench.signal and 20 * self._bench.signal.mean_square_v2 > most_mw:
            self._pass_time(self.measure_time_s(frequencies_hz[:1], self._rbw_hz, 0.0))
            raise OverloadError(f"overloaded at {self._attenuation_db:g} dB of attenuation")
        return frequencies_hz / self._clock

    def _pass_time(self, seconds):
        self._bench.time_s += seconds
        self._bench.time_s += _ALIGNMENT_S * self._display.age(self._bench.time_s)

    @property
    def _gain(self):
        return amplitude(self._display.switch_db(self._attenuation_db) - self._attenuation_db)

    def _lines(self, numbers):
        """Peak volts after the mixer."""
        signal, gain = self._bench.signal, self._gain
        products = self._mixer.products(signal, gain, self._bench.path.peak_v, numbers)
        return gain * signal.lines(numbers) + products

    def _passed(self, offsets_hz):
        """The amplitude response of a Gaussian filter."""
        return 0.5 ** (2 * np.minimum(np.abs(offsets_hz) / self._rbw_hz, 10) ** 2)

    def _tones_mw(self, frequencies_hz):
        if not (signal := self._bench.signal):
            return np.zeros(len(frequencies_hz))
        reach, passed_mw = int(_REACH_RBWS * self._rbw_hz / signal.spacing_hz + 0.5), []
        # In parts, since a wide filter may pass a great many lines.
        for part_hz in np.array_split(frequencies_hz, len(frequencies_hz) * reach // 2**18 + 1):
            nearest = np.rint(part_hz / signal.spacing_hz).astype(np.int64)
            numbers = nearest[:, None] + np.arange(-reach, reach + 1)
            passed = self._passed(numbers * signal.spacing_hz - part_hz[:, None]) * (numbers > 0)
            passed_mw.append(milliwatts(passed * self._lines(np.maximum(numbers, 1))).sum(axis=1))
        tones_mw = np.concatenate(passed_mw)
        for stray_hz, volts in self._bench.path.strays:
            tones_mw += milliwatts(self._gain * volts * self._passed(frequencies_hz - stray_hz))
        return tones_mw

    def _envelope(self, center_hz, times_s):
        """The filter's output in the root of milliwatts, from anywhere in the pattern."""
        signal = self._bench.signal
        middle = round(center_hz / signal.spacing_hz)
        if self._tuned[0] != (key := (signal, center_hz, self._rbw_hz, self._attenuation_db)):
            reach = int(_REACH_RBWS * self._rbw_hz / signal.spacing_hz) + 1
            numbers = np.arange(max(middle - reach, 1), middle + reach + 1)
            spectrum = np.zeros(fft.next_fast_len(8 * reach), np.complex64)
            passed = self._passed(numbers * signal.spacing_hz - center_hz)
            spectrum[numbers - middle] = passed * self._lines(numbers)
            self._tuned = key, fft.ifft(spectrum, norm="forward")
        period, times_s = self._tuned[1], times_s + self._random.random() / signal.spacing_hz
        part, whole = np.modf(times_s * signal.spacing_hz * len(period))
        early, late = (period[(whole.astype(int) + ahead) % len(period)] for ahead in (0, 1))
        volts = early + part * (late - early)
        for stray_hz, stray_v in self._bench.path.strays:
            if abs(stray_hz - center_hz) < _REACH_RBWS * self._rbw_hz:
                turns = (stray_hz - middle * signal.spacing_hz) * times_s + self._random.random()
                passed_v = self._gain * stray_v * self._passed(stray_hz - center_hz)
                volts += passed_v * np.exp(2j * np.pi * turns)
        return volts * np.sqrt(milliwatts(1.0))

    def _white(self, shape):
        return self._random.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0]

    def _noise_in_time(self, count, look_s):
        """Noise of unit power, which stays alike for as long as the filter makes it."""
        width = np.sqrt(np.log(2)) / (np.pi * self._rbw_hz * look_s)
        width = min(width, count / 8)
        impulse = gaussian_filter1d(np.eye(1, count)[0], width, mode="wrap")
        return gaussian_filter1d(self._white((count,)), width, mode="wrap") / np.linalg.norm(
            impulse
        )

    def _noise_mw(self, frequencies_hz):
        density_mw = self._noise_factor * usual.look_up(self._figures.noise_dbm_hz, frequencies_hz)
        if signal := self._bench.signal:
            arriving_mw = np.abs(self._bench.path.gain(frequencies_hz)) ** 2
            arriving_mw *= self._dac_noise_factor * 10 ** (usual.DAC_NOISE_DBM_HZ / 10)
            lines_hz, volts = signal.strong_lines
            # Phase noise that the filter passes together with its carrier changes no level.
            offsets_hz = np.abs(frequencies_hz[:, None] - np.concatenate([lines_hz, -lines_hz]))
            skirts = usual.look_up(
                self._figures.phase_noise_dbc_hz, np.maximum(offsets_hz, self._rbw_hz)
            )
            lines_mw = milliwatts(np.concatenate([volts, volts]))
            density_mw += self._gain**2 * (
                arriving_mw + self._phase_noise_factor * skirts @ lines_mw
            )
        return density_mw * usual.NOISE_BANDWIDTH_RBWS * self._rbw_hz


class _Mixer:
    """The analyzer's own distortion."""

    def __init__(self, draw, figures):
        square = 2 / peak_volts(figures.second_intercept_dbm) * draw.factor("second order")
        cube = 4 / 3 / peak_volts(figures.third_intercept_dbm) ** 2 * draw.factor("third order")
        # The third order compresses.
        turns = np.exp(2j * np.pi * draw.random("mixer").uniform([0, 0.3, 0, 0], [1, 0.7, 1, 1]))
        #: Of v^2 to v^5, for volts at the mixer.
        self._factors = np.array([square, cube, square * cube, cube**2]) * turns
        #: The same ahead of the attenuator, where a full-scale sine has a peak of 1.
        self._ahead = draw.random("fixed-harmonics").choice([-1, 1], 4) * np.array([2, 4, 0, 0])
        self._ahead = self._ahead * draw.size("fixed-harmonics") * amplitude(-80)
        self._signal, self._by_gain = None, {}

    def products(self, signal, gain, peak_v, numbers):
        """Peak volts that it adds to these lines, behind an attenuator of this gain."""
        if signal is not self._signal:
            self._signal, self._by_gain = signal, {}
        if gain not in self._by_gain:
            volts, limit_v = signal.volts * np.float32(gain), np.float32(peak_volts(CLIPPING_DBM))
            clipped = np.clip(volts, -limit_v, limit_v)
            factors = self._factors + self._ahead / (gain * peak_v) ** np.arange(1, 5)
            parts = np.zeros((2, len(volts)), np.float32)
            for factor in factors[::-1]:
                parts += np.array([[factor.real], [factor.imag]], np.float32)
                parts *= clipped
            parts *= clipped
            parts[0] += clipped - volts
            self._by_gain[gain] = fft.rfft(parts, norm="forward")
        in_phase, quadrature = (signal.staircase(part, numbers) for part in self._by_gain[gain])
        return 2 * (in_phase + 1j * quadrature)


class _Display:
    """The errors between the power at the mixer and the level that is shown."""

    def __init__(self, draw):
        self._draw, self._random = draw, draw.random("display")
        older = draw.size("log-amplifier")
        self._scale_dbm = np.arange(-220.0, 20.0, 0.25)
        self._scale_db = usual.SCALE_ERROR_DB * draw.factor("scale size")
        self._scale_db *= wiggle(draw.random("scale"), self._scale_dbm, 20, 120)
        stages = self._scale_dbm / 10 + draw.random("log-amplifier").random()
        self._scale_db += 0.7 * older * np.sin(2 * np.pi * stages)
        self._decades = np.arange(0, 10, 0.02)
        self._flatness_db = _FLATNESS_DB * draw.factor("flatness size")
        self._flatness_db *= wiggle(draw.random("flatness"), self._decades, 1, 4)
        self._attenuator_db = usual.ATTENUATOR_ERROR_DB * draw.factor("attenuator")
        self._switch_db, self._switches_db = 0.3 * older, {}
        self._scatter_db = usual.SCATTER_DB * draw.factor("scatter")
        self._drift_db_s = usual.DRIFT_DB * draw.factor("drift") / np.sqrt(usual.DRIFT_S)
        self._step_db = 0.5 * draw.size("coarse-readings")
        self._drift_db = self._aligned_db = self._aged_s = 0.0
        self._aligns_s = self._random.uniform(10, 150) if draw.size("alignment") else np.inf

    def switch_db(self, attenuation_db=None, rbw_hz=None):
        """How much too high one setting of the attenuator, or of the filter, makes a tone read."""
        name = f"filter {rbw_hz:g}" if rbw_hz else f"attenuator {attenuation_db:g}"
        if name not in self._switches_db:
            random = self._draw.random(name)
            error_db = random.normal(0, 0 if rbw_hz else self._attenuator_db)
            self._switches_db[name] = error_db + self._switch_db * random.uniform(-1, 1)
        return self._switches_db[name]

    def age(self, now_s):
        """Let the gain wander until now. Returns whether the analyzer has aligned itself."""
        self._drift_db += self._random.normal(0, self._drift_db_s * np.sqrt(now_s - self._aged_s))
        self._aged_s = now_s
        if now_s < self._aligns_s:
            return False
        self._aligns_s = now_s + self._random.uniform(100, 400)
        self._aligned_db += 0.3 * self._draw.size("alignment") * self._random.choice([-1, 1])
        return True

    def shown_dbm(self, mixer_mw, frequencies_hz, attenuation_db, rbw_hz):
        """Levels that share one frequency also share its scatter."""
        mixer_dbm = 10 * np.log10(mixer_mw)
        levels_dbm = mixer_dbm + np.interp(mixer_dbm, self._scale_dbm, self._scale_db)
        levels_dbm += np.interp(np.log10(frequencies_hz), self._decades, self._flatness_db)
        levels_dbm += self._random.normal(0, self._scatter_db, len(frequencies_hz))
        levels_dbm += attenuation_db + self.switch_db(rbw_hz=rbw_hz)
        levels_dbm += self._drift_db + self._aligned_db
        return np.rint(levels_dbm / self._step_db) * self._step_db if self._step_db else levels_dbm
