"""A source and an analyzer with only the required methods, around a known curve.

This shares no code with the SCPI simulator or with the estimators.
"""

from dataclasses import dataclass, field

import numpy as np

import daclab
from trials.plain_drivers import PlainAnalyzer, PlainSource

BENCHES = {
    "reference": {},
    "noisy": {"noise_dbc": -105.0},
    "hard": {"own_dbc": {2: -80.0, 3: -95.0}, "pole_harmonic": 8.0},
}
SAMPLE_RATE_HZ = 50e6


@dataclass
class ModelBench:
    """Figures in dBc are for a full-scale sine at 10 dB of attenuation."""

    levels_lsb: np.ndarray
    seed: int = 0
    noise_dbc: float = -135.0
    scatter_db: float = 0.02
    own_dbc: dict = field(default_factory=dict)
    pole_harmonic: float = np.inf
    coupling_harmonic: float = 0.0
    quadrature_h2_dbc: float = -np.inf
    attenuation_db: float = 10.0
    loads: int = 0
    readings: int = 0
    time_s: float = 0.0
    output_on: bool = False

    def __post_init__(self):
        self.random = np.random.default_rng([self.seed, 99])
        self.own_phases = np.exp(2j * np.pi * self.random.random(8))
        self.bits = len(self.levels_lsb).bit_length() - 1
        self.source, self.analyzer = PlainSource(self), PlainAnalyzer(self)

    def run(self, method="signed", out=None, **sections):
        config = {
            **sections,
            "dut": {"bits": self.bits, **sections.get("dut", {})},
            "source": {"sample_rate_hz": SAMPLE_RATE_HZ, **sections.get("source", {})},
            "measure": {"method": method, **sections.get("measure", {})},
        }
        return daclab.run(config, out, source=self.source, analyzer=self.analyzer)

    def play(self, codes, sample_rate_hz):
        self.output_on, self.spacing_hz = True, sample_rate_hz / len(codes)
        lines = np.fft.rfft(self.levels_lsb[codes]) * 4 / len(codes) / (2**self.bits - 1)
        self.tone = int(np.abs(lines[1:]).argmax()) + 1
        if not self.loads:
            self.first_hz = self.tone * self.spacing_hz
        self.loads += 1
        self.time_s += self.source.load_time_s(len(codes))
        if 2 * self.tone < len(lines):
            lines[2 * self.tone] += 1j * 10 ** (self.quadrature_h2_dbc / 20) * lines[self.tone] ** 2
        self.lines, self.rate_hz = lines, sample_rate_hz

    def _at_input(self, line):
        ratio = line * self.spacing_hz / self.first_hz
        path = (
            1j
            * ratio
            / (self.coupling_harmonic + 1j * ratio)
            / (1 + 1j * ratio / self.pole_harmonic)
        )
        size = round(self.rate_hz / self.spacing_hz)
        folded = np.minimum(line % size, -line % size)
        return self.lines[folded] * np.sinc(line * self.spacing_hz / self.rate_hz) * path

    def measure(self, frequencies_hz):
        self.readings += len(frequencies_hz)
        self.time_s += self.analyzer.measure_time_s(frequencies_hz, 10.0, 0.0)
        position = frequencies_hz / self.spacing_hz
        line = np.rint(position).astype(int)
        # A Gaussian filter, 10 Hz wide, that sees the nearest line alone.
        passed = np.exp(-2 * np.log(2) * ((position - line) * self.spacing_hz / 10) ** 2)
        volts = passed * self._at_input(np.maximum(line, 1))
        extra_db = self.attenuation_db - 10
        for order, level_dbc in self.own_dbc.items():
            size = 10 ** ((level_dbc - (order - 1) * extra_db) / 20) * self.own_phases[order]
            volts += (
                size * self._at_input(self.tone) ** order * passed * (line == order * self.tone)
            )
        noise = self.random.normal(size=(len(line), 2)) @ [1, 1j] / np.sqrt(2)
        volts += noise * 10 ** ((self.noise_dbc + extra_db) / 20)
        return 20 * np.log10(np.abs(volts)) + self.random.normal(0, self.scatter_db, len(line))
