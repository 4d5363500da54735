"""From a converter's output, through the path, to the lines at an instrument's input."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from trials.random_bench.draw import amplitude, log_uniform

_MOST_STRONG_LINES = 32
# Patterns of a few lengths alternate, and each length has responses of its own.
_MOST_KEPT = 24


@dataclass
class Output:
    """One period of a converter's output, from 0 to 1 over full scale."""

    #: The mean level of each sample.
    held: np.ndarray
    #: The area of a short pulse at the start of each sample.
    areas_s: np.ndarray
    rate_hz: float
    #: All of it passes through one pole with this time constant.
    settling_s: float = 0.0
    #: Pairs of further samples and their frequency response, which is 0 at DC.
    shaped: list = field(default_factory=list)

    @cached_property
    def _integral(self):
        return np.r_[0, np.cumsum(self.held + self.areas_s * self.rate_hz)]

    def mean(self, start_s, stop_s):
        """Over this time after the start of the pattern."""
        points, ends = len(self.held), np.array([start_s, stop_s]) * self.rate_hz
        laps, places = np.divmod(ends, points)
        sums = laps * self._integral[-1] + np.interp(places, np.arange(points + 1), self._integral)
        return float((sums[1] - sums[0]) / (ends[1] - ends[0]))


class Path:
    """All that lies between the converter and the instrument, with the instrument's coupling."""

    def __init__(self, draw, full_scale_v, rate_hz, coupling_hz):
        #: Of a full-scale sine at the instrument. Half the paths lose up to 6 dB.
        self.peak_v = full_scale_v / 2 * min(draw.factor("pad") ** 0.6, 1)
        self._corners_hz = [coupling_hz]
        #: For each high-pass that distorts: its corner, and what it makes of the voltage it blocks.
        self.cores = []
        #: Under this the path does not pass a clean tone.
        self.lowest_hz = coupling_hz
        if size := draw.size("balun"):
            self._add_balun(draw, size)
        if size := draw.size("coupling-capacitor"):
            self._add_capacitor(draw, size)
        self._lowpass_s = 10 * draw.size("low-pass") / (2 * np.pi * rate_hz)
        self._echo, self._echo_s = 0.03 * draw.size("cable-ripple"), 30e-9 * draw.factor("cable")
        #: Frequencies and peak volts of tones that no pattern makes.
        self.strays = []
        if size := draw.size("pickup"):
            random = draw.random("pickup")
            mains_hz, supply_hz = random.choice([50.02, 59.97]), log_uniform(random, 4e4, 6e5)
            for hz in (mains_hz, 3 * mains_hz, supply_hz, 2 * supply_hz, random.uniform(6e5, 16e5)):
                self.strays.append((hz, size * self.peak_v * amplitude(random.uniform(-100, -80))))
        self._kept = {}

    def _add_balun(self, draw, size):
        corner_hz, power = 50e3 * draw.factor("balun corner"), draw.random("balun").uniform(2, 2.6)

        def current(flux):
            return flux * np.abs(flux) ** (power - 1)

        # A decade above the corner, the flux is a tenth of its most.
        third = abs(fft.rfft(current(0.1 * np.cos(np.arange(64) * np.pi / 32)))[3]) / 32
        self._add_core(corner_hz, lambda flux: -size * amplitude(-75) / third * current(flux))
        self.lowest_hz = max(self.lowest_hz, 10 * corner_hz)

    def _add_capacitor(self, draw, size):
        """A ceramic one, whose value changes with the voltage across it."""
        square, cube = size * amplitude(-70) * draw.random("capacitor").uniform([-4, 2], [4, 8])
        corner_hz = 5e3 * draw.factor("capacitor corner")
        self._add_core(corner_hz, lambda volts: volts * volts * (square + cube * volts))
        self.lowest_hz = max(self.lowest_hz, 3 * corner_hz)

    def _add_core(self, corner_hz, law):
        self._corners_hz.append(corner_hz)
        self.cores.append((lambda hz: (hz > 0) / (1 + 1j * hz / corner_hz), law))

    def gain(self, frequencies_hz):
        jf = 1j * np.maximum(frequencies_hz, 1e-9)
        gain = 1 / (1 + 2 * np.pi * jf * self._lowpass_s) ** 2
        for corner_hz in filter(None, self._corners_hz):
            gain *= jf / (jf + corner_hz)
        if self._echo:
            gain *= 1 + self._echo * np.exp(-2 * np.pi * jf * self._echo_s)
        return gain

    def tabulated(self, response, points, rate_hz):
        """A response at the lines of so many samples, from 0 Hz to half the sample rate."""
        if (key := (response, points, rate_hz)) not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = response(fft.rfftfreq(points, 1 / rate_hz))
        return self._kept[key]


class Signal:
    """One looping pattern at an instrument's input. Nothing is computed until it is asked for."""

    def __init__(self, output, path):
        self.output, self._path, self.points = output, path, len(output.held)
        self.spacing_hz = output.rate_hz / self.points

    def _tabulated(self, response):
        return self._path.tabulated(response, self.points, self.output.rate_hz)

    @cached_property
    def _held(self):
        """The spectrum of the samples, in which a full-scale sine is 0.5."""
        held = fft.rfft(2 * self.output.held - 1, norm="forward")
        for samples, response in self.output.shaped:
            held += fft.rfft(2 * samples, norm="forward") * self._tabulated(response)
        for blocked, law in self._path.cores:
            across = fft.irfft(held * self._tabulated(blocked), self.points, norm="forward")
            held += fft.rfft(law(across), norm="forward")
        held[0] = 0
        return held

    @cached_property
    def _pulses(self):
        heights = (2 * self.output.rate_hz * self.output.areas_s).astype(np.float32)
        return fft.rfft(heights, norm="forward")

    def _settling(self, frequencies_hz):
        return 1 / (1 + 2j * np.pi * self.output.settling_s * frequencies_hz)

    def lines(self, numbers):
        """Peak volts of these lines, counted from 1 and on through the images."""
        clocks, frequencies_hz = numbers / self.points, numbers * self.spacing_hz
        volts = self.staircase(self._held, numbers)
        # The pulses are a third of a sample wide.
        volts += _unfolded(self._pulses, numbers, self.points) * np.sinc(clocks / 3)
        gain = self._path.gain(frequencies_hz) * self._settling(frequencies_hz)
        return 2 * self._path.peak_v * volts * gain

    def staircase(self, spectrum, numbers):
        """These lines of held samples, from the samples' spectrum up to half their rate."""
        clocks = numbers / self.points
        hold = np.sinc(clocks) * np.exp(-1j * np.pi * clocks)
        return _unfolded(spectrum, numbers, self.points) * hold

    @cached_property
    def _arriving(self):
        """Single precision is ample for what only drives distortion and noise."""
        arriving = self._held * self._tabulated(self._path.gain) * self._path.peak_v
        if self.output.settling_s:
            arriving *= self._settling(np.arange(len(arriving)) * self.spacing_hz)
        return arriving.astype(np.complex64)

    @cached_property
    def volts(self):
        return fft.irfft(self._arriving, self.points, norm="forward")

    @cached_property
    def mean_square_v2(self):
        return float(np.mean(self.volts**2))

    @cached_property
    def strong_lines(self):
        """Frequencies and peak volts of the strongest lines, with their first images."""
        size = np.abs(self._arriving)
        lines = np.flatnonzero(size > size.max() / 1000)
        lines = lines[np.argsort(-size[lines])[:_MOST_STRONG_LINES]]
        lines = np.union1d(lines, self.points - lines)
        return lines * self.spacing_hz, np.abs(self.lines(lines))


def _unfolded(half, numbers, points):
    bins = numbers % points
    values = half[np.minimum(bins, points - bins)]
    return np.where(2 * bins > points, values.conj(), values)
