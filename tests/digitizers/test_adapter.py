"""A digitizer as an analyzer, on signals made here from their formulas."""

import numpy as np
import pytest

from daclab_drivers import Digitizer, DigitizerLimits, InstrumentError, OverloadError, SettingError
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer

RATE_HZ, TONE_HZ, NOISE_V = 48e3, 701.3, 1e-6


def sine(turns):
    return np.sin(2 * np.pi * turns) + 1e-5 * np.sin(6 * np.pi * turns)


def pulse(turns):
    return sum(0.05 * np.cos(2 * np.pi * number * turns) for number in range(1, 16))


class Fake(Digitizer):
    def __init__(self, wave=np.zeros_like):
        self.wave, self.drops, self.captures = wave, [], 0
        self.random = np.random.default_rng(0)
        self.convert = lambda volts: volts

    def capture(self, seconds):
        self.captures += 1
        index = np.arange(int(seconds * RATE_HZ) + 1)
        if self.drops:
            index[int(self.drops.pop() * len(index)) :] += 1
        volts = self.wave(TONE_HZ * index / RATE_HZ + self.random.random())
        return self.convert(volts + self.random.normal(0, NOISE_V, len(index))), RATE_HZ


def opened(wave):
    analyzer = DigitizerAnalyzer(fake := Fake())
    analyzer.open()
    fake.wave, fake.captures = wave, 0
    return fake, analyzer


def test_one_capture_gives_every_tone_and_the_noise_in_the_bandwidth():
    fake, analyzer = opened(sine)
    levels_dbm = analyzer.measure(np.r_[TONE_HZ, 3 * TONE_HZ, np.linspace(3e3, 19e3, 600)])
    assert fake.captures == 1 and analyzer.limits.max_hz == 0.4 * RATE_HZ
    assert levels_dbm[:2] == pytest.approx([10, -90], abs=0.05)
    noise_mw = NOISE_V**2 / 50 * 1000 * 10 / (RATE_HZ / 2)
    assert np.mean(10 ** (levels_dbm[2:] / 10)) == pytest.approx(noise_mw, rel=0.15)


def test_a_trace_holds_the_tone_within_its_stated_loss():
    trace = opened(sine)[1].sweep_band(500, 5000)
    top = trace.levels_dbm.argmax()
    assert abs(trace.first_hz + top * trace.step_hz - TONE_HZ) <= trace.step_hz / 2
    assert 10 - trace.loss_db <= trace.levels_dbm[top] <= 10.001
    assert trace.noise_bandwidth_hz == pytest.approx(10, rel=1e-3)


def test_a_clock_two_percent_off_is_found():
    assert opened(sine)[1].find_tone(1.02 * TONE_HZ, 1) == pytest.approx(TONE_HZ, abs=1e-3)


@pytest.mark.parametrize(
    ("wave", "place"), [(sine, 0.02), (sine, 0.3), (sine, 0.97), (pulse, 0.3), (pulse, 0.5)]
)
def test_a_capture_that_lost_one_sample_is_taken_again(wave, place):
    fake, analyzer = opened(wave)
    tones_hz = TONE_HZ * np.array([1, 3])
    sound_dbm = analyzer.measure(tones_hz)
    fake.drops = [place]
    assert analyzer.measure(tones_hz) == pytest.approx(sound_dbm, abs=0.1)
    assert fake.captures == 3


def test_a_digitizer_that_always_drops_samples_is_refused():
    fake, analyzer = opened(sine)
    fake.drops = [0.4] * 20
    with pytest.raises(InstrumentError, match="dropping samples"):
        analyzer.measure(np.array([TONE_HZ]))


@pytest.mark.parametrize("bounds_v", [(-2, 0.9995), (-0.9995, 2), (-0.5, 0.5)])
def test_clipping_is_seen_with_no_range_stated(bounds_v):
    fake, analyzer = opened(sine)
    fake.convert = lambda volts: np.clip(volts, *bounds_v)
    with pytest.raises(OverloadError, match="clips"):
        analyzer.measure(np.array([TONE_HZ]))


@pytest.mark.parametrize("wave", [sine, lambda turns: np.sign(sine(turns))])
def test_a_coarse_converter_with_no_noise_is_not_taken_to_clip(wave):
    fake = Fake()
    fake.convert = lambda volts: np.round(volts * 100) / 100
    with DigitizerAnalyzer(fake) as analyzer:
        fake.wave = wave
        assert 9.9 < analyzer.measure(np.array([TONE_HZ]))[0] < 12.2


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (np.zeros(99_999), "as a pair"),
        (None, "as a pair"),
        ((np.zeros((99_999, 2)), RATE_HZ), "one channel"),
        ((np.zeros(99_999), 0), "sample rate"),
        ((np.zeros(1000), RATE_HZ), "max_samples"),
        ((np.full(99_999, np.nan), RATE_HZ), "not numbers"),
    ],
)
def test_a_bad_capture_is_explained_and_the_digitizer_closed(reply, words):
    fake, closed = Fake(), []
    fake.capture, fake.close = lambda seconds: reply, lambda: closed.append(True)
    with pytest.raises(InstrumentError, match=words), DigitizerAnalyzer(fake):
        pass
    assert closed


def test_impossible_limits_are_refused():
    with pytest.raises(SettingError, match="negative"):
        DigitizerLimits(distortion_dbc=100)
    fake = Fake()
    fake.limits = DigitizerLimits(ranges_v=(1, 10))
    with pytest.raises(SettingError, match="set_range"):
        DigitizerAnalyzer(fake).open()


def test_the_step_and_the_noise_are_those_of_the_latest_capture():
    fake, analyzer = opened(pulse)
    analyzer.measure(np.array([TONE_HZ]))
    assert (analyzer.step_v, analyzer.noise_v) == (0, pytest.approx(NOISE_V, rel=0.08))
    fake.convert = lambda volts: np.rint(128 * volts + fake.random.normal(0, 1, len(volts))) / 128
    analyzer.measure(np.array([TONE_HZ]))
    assert analyzer.step_v == 1 / 128
    assert analyzer.noise_v == pytest.approx(np.sqrt(1 + 1 / 12) / 128, rel=0.08)
