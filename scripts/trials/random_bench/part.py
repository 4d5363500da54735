"""The converter: its settled levels, and what it puts out while a pattern loops.

Levels run from 0 to 1 over full scale, unless a name gives another unit.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.polynomial.chebyshev import chebval
from scipy.signal import lfilter

from trials import curves
from trials.random_bench.draw import amplitude, log_uniform
from trials.random_bench.signal import Output


@dataclass(frozen=True)
class Speed:
    """A class of part. Areas are those of the effects at size 1."""

    full_scale_v: float
    #: Where figures in dBc hold.
    tone_hz: float
    glitch_vs: float
    skew_vs: float
    feedthrough_vs: float


SPEEDS = {
    "fast": Speed(1.0, 1e6, glitch_vs=5e-12, skew_vs=5e-12, feedthrough_vs=5e-12),
    "slow": Speed(3.3, 1e5, glitch_vs=1e-9, skew_vs=10e-9, feedthrough_vs=100e-12),
}


class Part:
    def __init__(self, draw, bits):
        self._draw, self._bits, self._speed = draw, bits, SPEEDS[draw.speed]
        self.full_scale_v = self._speed.full_scale_v
        self._unary_bits = 0
        self._cold = self._static_levels() / (2**bits - 1)
        self._lags = [self._heating()] if draw.size("self-heating") else []
        self._lags += [self._sag()] if draw.size("reference-sag") else []
        self._laws = list(self._distortion_laws())
        self._switches = _Switches(draw, bits, self._unary_bits)
        #: The truth: where each code settles, in end-point LSB.
        self.levels_lsb = curves.normalised(self._cold + sum(lag.settled for lag in self._lags))
        #: Above this frequency, some error no longer looks as it does at DC.
        self.slowest_hz = min((each.corner_hz for each in self._lags + self._laws), default=np.inf)

    def _static_levels(self):
        """An architecture's own errors on a smooth bend, with a peak INL of 1.5 to 3 LSB."""
        bits, random = self._bits, self._draw.random("curve")
        if self._draw.size("two-string"):
            self._unary_bits, levels = bits // 2, _two_strings(bits, random)
        elif self._draw.speed == "fast":
            self._unary_bits = int(random.integers(3, min(bits - 2, 6) + 1))
            levels = curves.segmented(bits, random, self._unary_bits)
        else:
            levels = curves.r2r(bits, random)
        codes, random = np.arange(2**bits), self._draw.random("bend")
        bend = chebval(np.linspace(-1, 1, 2**bits), random.normal(0, [0, 0, 1, 0.6, 0.2, 0.1]))
        inl = random.uniform(0.3, 1) * _unit_inl(levels) + _unit_inl(bend)
        return codes + log_uniform(random, 1.5, 3) * _unit_inl(inl)

    def _heating(self):
        """Power in the load or in the output stage warms the die, which moves gain and offset."""
        random, level = self._draw.random("self-heating"), self._cold
        power = level**2 if random.random() < 0.5 else level * (random.uniform(1, 1.5) - level)
        offset = random.uniform(0, 1)
        peak = random.choice([-1, 1]) * self._draw.size("self-heating") / 2**self._bits
        return _Lag(power, level + offset, peak, log_uniform(random, 1e-3, 0.3))

    def _sag(self):
        level = self._cold
        current = level * (1.2 - level) if self._unary_bits else _ladder_current(self._bits)
        peak = -self._draw.size("reference-sag") / 2**self._bits
        return _Lag(current, level, peak, 20e-6 * self._draw.factor("sag time"))

    def _distortion_laws(self):
        draw, tone_hz = self._draw, self._speed.tone_hz
        if size := draw.size("steep-distortion"):
            yield _Law(
                draw.random("steep-distortion"),
                size * amplitude(-75),
                lambda hz: (1j * hz / (2 * tone_hz) / (1 + 1j * hz / (20 * tone_hz))) ** 2,
                corner_hz=np.inf,
            )
        if size := draw.size("levelling-distortion"):
            corner_hz = tone_hz / 10 * draw.factor("levelling corner")
            yield _Law(
                draw.random("levelling-distortion"),
                size * amplitude(-75) * np.sqrt(2),
                lambda hz: 1j * hz / (corner_hz + 1j * hz),
                corner_hz,
            )
        if size := draw.size("fractional-distortion"):
            random = draw.random("fractional-distortion")
            power, share = random.uniform(0.4, 0.8), size * amplitude(-80)
            # It has no corner. This is where it bends the curve by a tenth of an LSB.
            faint_hz = 2 * tone_hz * (0.1 / (share * 2**self._bits)) ** (1 / power)
            yield _Law(random, share, lambda hz: (1j * hz / (2 * tone_hz)) ** power, faint_hz)

    def play(self, codes, rate_hz, now_s):
        held = self._cold[codes]
        for lag in self._lags:
            held += lag.play(codes, rate_hz, now_s)
        areas_s = self._switches.areas_s(codes) + self._proportional_areas_s(held)
        if size := self._draw.size("slew"):
            random = self._draw.random("slew")
            rates_v_s = random.permutation([1, random.uniform(0.65, 0.95)]) * 1e6 / size
            held = _slewed(held, *(rates_v_s / self.full_scale_v / rate_hz))
        settling_s = 0.5e-6 * self._draw.size("settling")
        if settling_s:
            areas_s += self._settling_areas_s(held, settling_s, rate_hz)
        shaped = [(law.bent(held), law.response) for law in self._laws]
        return Output(held + self._marker(len(codes)), areas_s, rate_hz, settling_s, shaped)

    def unsettled(self, start_s, stop_s):
        """What is left of the patterns before this one, as a mean over this time."""
        return sum(lag.unsettled(start_s, stop_s) for lag in self._lags)

    def _proportional_areas_s(self, held):
        """Every part has a little distortion in proportion to frequency."""
        signs = self._draw.random("proportional").choice([-1, 1], 2)
        second = signs * amplitude(np.array([-90, -95])) * self._draw.factor("proportional size")
        # At f hertz, x dx/dt has a second harmonic of pi f, and |dx/dt| has one of 8f/3.
        lag_s, glitch_s = second / (self._speed.tone_hz * np.array([np.pi, 8 / 3]))
        step = held - np.roll(held, 1)
        return lag_s * (2 * held - step - 1) * step + glitch_s * np.abs(step)

    def _settling_areas_s(self, held, settling_s, rate_hz):
        """The first-order effect of a time constant that is a fifth longer near mid-scale."""
        x = 2 * _followed(held, settling_s * rate_hz) - 1
        tilt = self._draw.random("settling").uniform(-0.5, 0.5)
        # The integral, over the level, of 0.2 (1 - x^2 + tilt x).
        delay_s = 0.1 * settling_s * x * (1 + x * (tilt / 2 - x / 3))
        return np.roll(delay_s, 1) - delay_s

    def _marker(self, points):
        if not (size := self._draw.size("marker-leak")):
            return 0.0
        high = points // 2 if self._draw.random("marker-leak").random() < 0.7 else 16
        return size * amplitude(-80) * (np.arange(points) < high)


class _Lag:
    """An error of `cause` times `sensitivity`, where the cause acts through one pole.

    Both are tables by code. Once settled, the error adds an end-point INL of `peak`.
    """

    def __init__(self, cause, sensitivity, peak, time_s):
        self._cause, self._time_s = cause, time_s
        self._sensitivity = sensitivity * peak / np.abs(_inl(cause * sensitivity)).max()
        self.settled, self.corner_hz = cause * self._sensitivity, 1 / (2 * np.pi * time_s)
        self._mean = self._excess = self._changed_s = self._mean_sensitivity = 0.0

    def play(self, codes, rate_hz, now_s):
        cause, sensitivity = self._cause[codes], self._sensitivity[codes]
        self._excess = self._mean + self._excess * self._left(now_s) - cause.mean()
        self._mean, self._changed_s = cause.mean(), now_s
        self._mean_sensitivity = sensitivity.mean()
        return _followed(cause, self._time_s * rate_hz) * sensitivity

    def _left(self, now_s):
        return np.exp((self._changed_s - now_s) / self._time_s)

    def unsettled(self, start_s, stop_s):
        share = (self._left(start_s) - self._left(stop_s)) * self._time_s / (stop_s - start_s)
        return self._excess * self._mean_sensitivity * share


class _Law:
    """A bend, mostly of second order, whose products follow `response` in frequency."""

    def __init__(self, random, share, response, corner_hz):
        self._terms = share / 2 * np.array([0, 0, random.choice([-1, 1]), random.normal(0, 0.4)])
        self.response, self.corner_hz = response, corner_hz

    def bent(self, held):
        return chebval(2 * held - 1, self._terms)


class _Switches:
    """The areas that switching leaves at each change of code, in full scales times seconds."""

    def __init__(self, draw, bits, unary_bits):
        speed, codes = SPEEDS[draw.speed], np.arange(2**bits)
        self._binary_bits = binary_bits = bits - unary_bits
        is_set = (codes[:, None] >> np.arange(bits)) & 1
        # Against the largest element. Small switches are not scaled down in full.
        top = binary_bits if unary_bits else bits - 1
        weights = 2.0 ** ((np.arange(binary_bits) - top) * draw.random("switch").uniform(0.8, 1))

        sign = draw.random("glitch").choice([-1, 1])
        glitch_s = sign * draw.size("glitch") * speed.glitch_vs / speed.full_scale_v
        self._segment_s = glitch_s / (weights.sum() + bool(unary_bits))
        self._bits_s = is_set[: 2**binary_bits, :binary_bits] @ weights * self._segment_s

        # The largest elements switch late and the rest early, or the other way round.
        random = draw.random("skew")
        delays = random.normal(-1, 0.4, binary_bits)
        delays[top:] = 1
        late = is_set[:, :binary_bits] @ (weights * delays)
        late += np.cumsum(random.normal(1, 0.2, 2**unary_bits))[codes >> binary_bits]
        late *= random.choice([-1, 1]) / (late[2 ** (bits - 1)] - late[2 ** (bits - 1) - 1])
        coupled = is_set @ draw.random("feedthrough").dirichlet(np.full(bits, 3.0))
        charge_vs = draw.size("skew") * speed.skew_vs * late
        charge_vs += draw.size("feedthrough") * speed.feedthrough_vs * coupled
        self._charge_s = charge_vs / speed.full_scale_v

    def areas_s(self, codes):
        before = np.roll(codes, 1)
        areas_s = self._charge_s[codes] - self._charge_s[before]
        if self._segment_s:
            segments = np.abs((codes >> self._binary_bits) - (before >> self._binary_bits))
            areas_s += self._bits_s[(codes ^ before) % len(self._bits_s)]
            areas_s += self._segment_s * segments
        return areas_s


def _inl(values):
    return values - np.linspace(values[0], values[-1], len(values))


def _unit_inl(values):
    return _inl(values) / np.abs(_inl(values)).max()


def _two_strings(bits, random):
    """The fine string changes ends from each coarse resistor to the next."""
    coarse = random.normal(1, 0.004, 2 ** (bits // 2))
    fine = np.cumsum(np.r_[0, random.normal(1, 0.04, 2 ** (bits - bits // 2))])
    fine /= fine[-1]
    taps = np.where(np.arange(len(coarse))[:, None] % 2, 1 - fine[:0:-1], fine[:-1])
    return curves.normalised(
        ((np.cumsum(coarse) - coarse)[:, None] + coarse[:, None] * taps).ravel()
    )


def _ladder_current(bits):
    """What an unloaded R-2R ladder draws from its reference at each code, where R is 1."""
    nodes = (
        np.diag(np.r_[2.0, np.full(bits - 2, 2.5), 1.5]) - np.eye(bits, k=1) - np.eye(bits, k=-1)
    )
    legs = (np.arange(2**bits)[:, None] >> np.arange(bits)) & 1
    volts = np.linalg.solve(nodes, legs.T / 2).T
    return (legs * (1 - volts)).sum(axis=1) / 2


def _followed(values, samples):
    """The steady state of one pole, so many samples slow, at the end of each looping sample."""
    gain, mean = -np.expm1(-1 / samples), values.mean()
    from_rest = lfilter([gain], [1, gain - 1], values - mean)
    start = from_rest[-1] / -np.expm1(-len(values) / samples)
    return mean + lfilter([gain], [1, gain - 1], values - mean, zi=[(1 - gain) * start])[0]


def _slewed(targets, most_rise, most_fall):
    """The mean of each sample, for an output that moves at most so far in one."""
    starts = np.roll(targets, 1)
    if np.abs(targets - starts).max() > min(most_rise, most_fall):
        run_up = targets.take(np.arange(-512, len(targets) - 1), mode="wrap").tolist()
        ends = accumulate(run_up, lambda now, to: min(max(to, now - most_fall), now + most_rise))
        starts = np.fromiter(ends, float)[-len(targets) :]
    moved = np.clip(targets - starts, -most_fall, most_rise)
    return starts + moved * (1 - moved / np.where(moved > 0, most_rise, -most_fall) / 2)
