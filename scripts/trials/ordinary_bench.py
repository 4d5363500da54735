"""An ordinary analyzer and a DAC with dynamics, behind drivers such as a user would write.

docs/simulator.md describes the benches. This shares no code with the SCPI simulator or
with the estimators. Volts are into 50 ohms, and a full-scale sine is 1 V peak to peak.
"""

from dataclasses import dataclass, field

import numpy as np

import daclab
from daclab_drivers import Analyzer, AnalyzerLimits, OverloadError, Source
from trials.ordinary_signal import Signal, SignalPath, milliwatts, peak_volts
from trials.plain_drivers import PlainAnalyzer, PlainSource

DAC_NOISE_DBM_HZ = -152.0
SCALE_ERROR_DB = 0.08
ATTENUATOR_ERROR_DB = 0.08
DRIFT_DB, DRIFT_S = 0.02, 600.0
SCATTER_DB = 0.02
# The second harmonic of a full-scale 1 MHz sine in dBc: in quadrature, then in phase.
DYNAMICS = {"fast": (-90.0, -95.0), "slow": (-50.0, -50.0), None: (-np.inf, -np.inf)}

NOISE_BANDWIDTH_RBWS = np.sqrt(np.pi / np.log(16))
_REACH_RBWS = 4  # The filter is 190 dB down here.


@dataclass(frozen=True)
class Figures:
    """A class of analyzer. Levels are at the mixer, and tables are keyed by hertz."""

    noise_dbm_hz: dict
    phase_noise_dbc_hz: dict
    second_intercept_dbm: float
    third_intercept_dbm: float
    overload_dbm: float
    lowest_hz: float
    narrowest_rbw_hz: float
    most_attenuation_db: float


KINDS = {
    "lab": Figures(
        noise_dbm_hz={10: -95, 100: -110, 1e3: -120, 9e3: -130, 0.9e6: -130, 1.1e6: -150},
        phase_noise_dbc_hz={
            10: -70,
            100: -91,
            1e3: -112,
            1e4: -113,
            1e5: -116,
            1e6: -135,
            1e7: -148,
        },
        second_intercept_dbm=45,
        third_intercept_dbm=12,
        overload_dbm=-10,
        lowest_hz=10,
        narrowest_rbw_hz=1,
        most_attenuation_db=70,
    ),
    "entry": Figures(
        noise_dbm_hz={9e3: -110, 1e5: -107, 0.9e6: -107, 1.1e6: -132, 9e6: -132, 11e6: -147},
        phase_noise_dbc_hz={100: -80, 1e3: -90, 1e4: -95, 1e5: -96, 1e6: -115, 1e7: -130},
        second_intercept_dbm=35,
        third_intercept_dbm=10,
        overload_dbm=np.inf,
        lowest_hz=9e3,
        narrowest_rbw_hz=10,
        most_attenuation_db=50,
    ),
}


def look_up(table_db, frequencies_hz):
    """A power, from decibels interpolated against log frequency."""
    decibels = np.interp(np.log(frequencies_hz), np.log(list(table_db)), list(table_db.values()))
    return 10 ** (decibels / 10)


@dataclass
class OrdinaryBench:
    """The seed picks the analyzer's fixed errors, the signs of the dynamics, and the noise."""

    levels_lsb: np.ndarray
    seed: int = 0
    kind: str = "lab"
    dynamics: str | None = "fast"
    sample_rate_hz: float = 100e6
    #: None leaves it to the kind and the seed. 0 blocks DC and nothing else.
    coupling_hz: float | None = None
    highpass_hz: float | None = None
    declares: bool = False
    dac_noise_dbm_hz: float = DAC_NOISE_DBM_HZ
    #: By hertz, in dBm: stray tones at the DAC's output, and residual spurs at the mixer.
    spurs_dbm: dict = field(default_factory=dict)
    residuals_dbm: dict = field(default_factory=dict)
    attenuation_db: float = 10.0
    rbw_hz: float = 10.0
    loads: int = 0
    readings: int = 0
    time_s: float = 0.0
    output_on: bool = False

    def __post_init__(self):
        self.figures = figures = KINDS[self.kind]
        self.bits = len(self.levels_lsb).bit_length() - 1
        self.random = np.random.default_rng([self.seed, 71])
        unit = np.random.default_rng([self.seed, 72])
        drawn_hz = 2e3 * 100 ** unit.random() * (unit.random() > 0.25)
        if self.coupling_hz is None:
            self.coupling_hz = drawn_hz if self.kind == "lab" else 3e3
        self._path = SignalPath(self.coupling_hz, self.highpass_hz or 0.0)

        # For x = cos(wt), the second harmonic of x dx/dt is w/2, and that of |dx/dt| is 4w/3pi.
        second = 10 ** (np.array(DYNAMICS[self.dynamics]) / 20) * unit.choice([-1, 1], 2)
        self.dynamics_s = second / (2 * np.pi * 1e6 * np.array([1 / 2, 4 / (3 * np.pi)]))

        square = 2 / peak_volts(figures.second_intercept_dbm)
        cube = 4 / 3 / peak_volts(figures.third_intercept_dbm) ** 2
        turns = unit.random(4)
        turns[1] = 0.3 + 0.4 * turns[1]  # The third order compresses.
        #: The factors of v^2 to v^5, for volts at the mixer.
        self.factors = np.array([square, cube, square * cube, cube**2]) * np.exp(2j * np.pi * turns)

        self._scale_dbm = np.arange(-200.0, 20.0)
        ripples = self._scale_dbm[:, None] / unit.uniform(30, 120, 3) + unit.random(3)
        shape = np.sin(2 * np.pi * ripples).sum(axis=1)
        self._scale_db = SCALE_ERROR_DB * shape / np.abs(shape).max()
        self._drift_db = self._drifted_s = 0.0
        self.source, self.analyzer = PlainSource(self), _TunableAnalyzer(self)
        if self.declares:
            rbws_hz = [step * 10.0**decade for decade in range(7) for step in (1, 3)]
            self.analyzer.limits = AnalyzerLimits(
                min_hz=figures.lowest_hz,
                rbws_hz=tuple(rbw_hz for rbw_hz in rbws_hz if rbw_hz >= figures.narrowest_rbw_hz),
                max_attenuation_db=figures.most_attenuation_db,
            )

    def run(self, method="signed", out=None, **sections):
        config = {
            **sections,
            "dut": {"bits": self.bits, **sections.get("dut", {})},
            "source": {"sample_rate_hz": self.sample_rate_hz, **sections.get("source", {})},
            "measure": {"method": method, **sections.get("measure", {})},
        }
        return daclab.run(config, out, source=self.source, analyzer=self.analyzer)

    def play(self, codes, sample_rate_hz):
        if np.min(codes) < 0:
            raise ValueError("a code is negative")
        x = self.levels_lsb[codes] * (2 / (2**self.bits - 1)) - 1
        self._signal = Signal(x, sample_rate_hz, self.dynamics_s, self._path)
        self.output_on = True
        self.loads += 1
        self.time_s += Source.load_time_s(self.source, len(codes))

    def measure(self, frequencies_hz):
        frequencies_hz = np.asarray(frequencies_hz, dtype=float)
        if not (frequencies_hz >= self.figures.lowest_hz).all():
            raise ValueError(f"the analyzer starts at {self.figures.lowest_hz:g} Hz")
        if not (count := len(frequencies_hz)):
            return np.empty(0)
        each_s = Analyzer.measure_time_s(self.analyzer, frequencies_hz[:1], self.rbw_hz, 0.0)
        most_mw = 10 ** ((self.figures.overload_dbm + self.attenuation_db) / 10)
        if self.output_on and self._signal.total_mw > most_mw:
            self.time_s += each_s  # The first reading shows it.
            raise OverloadError(f"overloaded at {self.attenuation_db:g} dB of attenuation")
        times_s = self.time_s + each_s * np.arange(1, count + 1)
        self.readings += count
        self.time_s = float(times_s[-1])

        tone_mw, density_mw = np.zeros(count), look_up(self.figures.noise_dbm_hz, frequencies_hz)
        if self.output_on:
            gain = 10 ** ((self.attenuator_error_db() - self.attenuation_db) / 20)
            tone_mw = self._tones_mw(frequencies_hz, gain)
            density_mw += gain**2 * self._input_noise_mw_hz(frequencies_hz)
            for spur_hz, level_dbm in self.spurs_dbm.items():
                passed = abs(gain * self._path.gain(spur_hz)) ** 2
                tone_mw += passed * self._stray_mw(frequencies_hz, spur_hz, level_dbm)
        for spur_hz, level_dbm in self.residuals_dbm.items():
            tone_mw += self._stray_mw(frequencies_hz, spur_hz, level_dbm)
        noise = self.random.normal(size=(count, 2)) @ [1, 1j]
        noise *= np.sqrt(density_mw * NOISE_BANDWIDTH_RBWS * self.rbw_hz / 2)
        mixer_dbm = 20 * np.log10(np.abs(np.sqrt(tone_mw) + noise))
        errors_db = self.scale_error_db(mixer_dbm) + self._drift(times_s)
        errors_db += self.random.normal(0, SCATTER_DB, count)
        return mixer_dbm + self.attenuation_db + errors_db

    def attenuator_error_db(self):
        """How much too high the present setting makes a tone read."""
        setting = round(100 * self.attenuation_db)
        return np.random.default_rng([self.seed, 73, setting]).normal(0, ATTENUATOR_ERROR_DB)

    def scale_error_db(self, mixer_dbm):
        return np.interp(mixer_dbm, self._scale_dbm, self._scale_db)

    def _drift(self, times_s):
        """The gain at these times, which wanders as a random walk."""
        spread_db = DRIFT_DB * np.sqrt(np.diff(times_s, prepend=self._drifted_s) / DRIFT_S)
        drift_db = self._drift_db + np.cumsum(self.random.normal(0, spread_db))
        self._drift_db, self._drifted_s = drift_db[-1], times_s[-1]
        return drift_db

    def _tones_mw(self, frequencies_hz, gain):
        """The power at the mixer of all the lines that a Gaussian filter passes."""
        signal, passed_mw = self._signal, []
        reach = int(_REACH_RBWS * self.rbw_hz / signal.spacing_hz + 0.5)
        # In parts, since a wide filter may pass a great many lines.
        for part_hz in np.array_split(frequencies_hz, len(frequencies_hz) * reach // 2**18 + 1):
            nearest = np.rint(part_hz / signal.spacing_hz).astype(np.int64)
            numbers = nearest[:, None] + np.arange(-reach, reach + 1)
            away = (numbers * signal.spacing_hz - part_hz[:, None]) / self.rbw_hz
            shape, numbers = 0.5 ** (4 * away**2) * (numbers > 0), np.maximum(numbers, 1)
            volts = gain * signal.lines(numbers) + signal.products(numbers, gain, self.factors)
            passed_mw.append((milliwatts(volts) * shape).sum(axis=1))
        return np.concatenate(passed_mw)

    def _stray_mw(self, frequencies_hz, spur_hz, level_dbm):
        away = np.minimum(np.abs(frequencies_hz - spur_hz) / self.rbw_hz, 10)
        return 10 ** (level_dbm / 10) * 0.5 ** (4 * away**2)

    def _input_noise_mw_hz(self, frequencies_hz):
        """The DAC's own noise, and the phase noise about each strong line and its mirror."""
        lines_hz, lines_mw = self._signal.strong_lines
        density_mw = (
            10 ** (self.dac_noise_dbm_hz / 10) * np.abs(self._path.gain(frequencies_hz)) ** 2
        )
        for side in (1, -1):
            # Phase noise that the filter passes together with its carrier changes no level.
            offsets_hz = np.maximum(np.abs(frequencies_hz[:, None] - side * lines_hz), self.rbw_hz)
            density_mw += look_up(self.figures.phase_noise_dbc_hz, offsets_hz) @ lines_mw
        return density_mw


class _TunableAnalyzer(PlainAnalyzer):
    """Like the instrument, it takes the nearest setting that it has, and says nothing."""

    def set_attenuation(self, attenuation_db):
        most_db = self.bench.figures.most_attenuation_db
        self.bench.attenuation_db = min(max(attenuation_db, 0.0), most_db)

    def set_rbw(self, rbw_hz):
        self.bench.rbw_hz = max(rbw_hz, self.bench.figures.narrowest_rbw_hz)
