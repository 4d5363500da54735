"""The random benches of the trials, against figures worked out by hand."""

import numpy as np
import pytest

from trials.random_bench import EFFECTS, INSTRUMENTS, RandomBench

POINTS = 2**14


def healthy(effects=(), **given):
    return RandomBench(3, effects, **{"typical": True, "instrument": "lab"} | given)


def sine(cycles, points=POINTS):
    return np.rint(2047.5 * (1 + np.cos(2 * np.pi * cycles * np.arange(points) / points))).astype(
        int
    )


def harmonics(bench, near_hz, orders):
    """Of a full-scale sine, against its fundamental and without the path's response."""
    points = 2**17
    cycles = round(near_hz * points / bench.sample_rate_hz) | 1
    bench.play(sine(cycles, points), bench.sample_rate_hz)
    numbers = cycles * np.array([1, *orders])
    volts = bench.signal.lines(numbers) / bench.path.gain(numbers * bench.signal.spacing_hz)
    return volts[1:] / abs(volts[0])


def added_dbc(effect, near_hz, order):
    with_it, without = (
        harmonics(healthy(names, speed="fast", max_points=2**17), near_hz, [order])[0]
        for names in ([effect], [])
    )
    return 20 * np.log10(abs(with_it - without))


def test_seeds_draw_every_effect_and_instrument_and_a_meter_for_slow_errors():
    benches = [RandomBench(seed, bits=8) for seed in range(150)]
    assert {name for bench in benches for name in bench.effects} == set(EFFECTS)
    assert {bench.instrument for bench in benches} == set(INSTRUMENTS)
    assert all(bench.meter for bench in benches if bench.part.slowest_hz < bench.lowest_hz)
    assert np.mean([bench.meter is None for bench in benches]) > 0.5
    assert str(RandomBench(7, bits=8)) == str(benches[7])


@pytest.mark.parametrize("effect", EFFECTS)
def test_the_meter_reads_the_truth_once_a_code_has_settled(effect):
    bench, codes, volts = RandomBench(5, [effect], meter=True), [0, 700, 2047, 2048, 3333, 4095], []
    for code in codes:
        bench.play(np.full(64, code), bench.sample_rate_hz)
        bench.time_s += 5
        volts.append(bench.meter.measure_volts())
    levels_lsb = (np.array(volts) - volts[0]) / (volts[-1] - volts[0]) * 4095
    assert levels_lsb == pytest.approx(bench.levels_lsb[codes], abs=0.06)


def test_the_meter_reads_the_mean_of_a_pattern():
    bench, volts = healthy(meter=True), []
    for codes in ([0], [4095], np.r_[1000:1100, 1099:999:-1]):
        bench.play(np.array(codes), bench.sample_rate_hz)
        volts.append(bench.meter.measure_volts())
    mean_lsb = (volts[2] - volts[0]) / (volts[1] - volts[0]) * 4095
    assert mean_lsb == pytest.approx(bench.levels_lsb[1000:1100].mean(), abs=0.03)


@pytest.mark.parametrize("effect", ["reference-sag", "slew", "settling", "glitch", "skew"])
def test_a_slow_sine_has_the_harmonics_of_the_truth(effect):
    bench = healthy([effect], speed="slow", sample_rate_hz=1e6, max_points=2**17)
    static = np.fft.rfft(bench.levels_lsb[sine(1, 2**17)])
    found = harmonics(bench, 8, [2, 3])
    assert np.abs(found) * 2048 == pytest.approx(np.abs(static[2:4] / static[1]) * 2048, abs=0.003)


def test_distortion_follows_the_law_of_its_effect():
    assert added_dbc("steep-distortion", 1e6, 2) == pytest.approx(-75, abs=0.3)
    assert added_dbc("steep-distortion", 1e5, 2) == pytest.approx(-115, abs=0.3)
    assert added_dbc("levelling-distortion", 5e4, 2) == pytest.approx(-75, abs=0.3)
    assert added_dbc("levelling-distortion", 1e6, 2) == pytest.approx(-72, abs=0.3)
    assert added_dbc("balun", 5e5, 3) == pytest.approx(-75, abs=0.3)
    assert added_dbc("balun", 2.5e5, 3) > -64


def test_a_skewed_carry_adds_to_a_toggle_in_quadrature():
    def toggle_v(effects):
        bench = healthy(effects, speed="fast", sample_rate_hz=100e6)
        bench.play(np.repeat([2047, 2048], 50), 100e6)
        return bench.signal.lines(np.array([1]))[0] / bench.path.gain(np.array([1e6]))[0], bench

    (skewed, _), (plain, bench) = toggle_v(["skew"]), toggle_v([])
    # Two pulses of opposite sign in each period.
    assert abs(skewed - plain) == pytest.approx(4 * 1e6 * 5e-12 * 2 * bench.path.peak_v, rel=0.01)
    assert np.cos(np.angle((skewed - plain) / plain)) == pytest.approx(0, abs=0.01)


def test_zero_span_follows_a_keyed_carrier_at_the_level_that_a_sweep_reads():
    bench = healthy(speed="fast", zero_span_points=1001)
    carrier, analyzer = np.tile(np.repeat([2000, 2020], 4), 500), bench.analyzer
    analyzer.set_rbw(1e5)
    bench.play(carrier, 20e6)
    (steady_dbm,) = analyzer.measure([2.5e6])
    bench.play(np.r_[carrier, 2000 + (carrier - 2000) // 2], 20e6)
    started_s, levels_dbm = bench.time_s, analyzer.zero_span(2.5e6, 4e-3)
    heights_lsb = bench.levels_lsb[[2010, 2020]] - bench.levels_lsb[2000]
    lower_db = 20 * np.log10(heights_lsb[0] / heights_lsb[1])
    assert np.quantile(levels_dbm, [0.25, 0.75]) - steady_dbm == pytest.approx(
        [lower_db, 0], abs=0.2
    )
    assert bench.time_s - started_s == pytest.approx(0.104)


def test_zero_span_and_a_sweep_read_the_same_noise():
    analyzer = healthy(zero_span_points=1001).analyzer
    analyzer.set_rbw(1e4)
    swept_mw = np.mean(10 ** (analyzer.measure(np.full(4000, 3e6)) / 10))
    assert np.mean(10 ** (analyzer.zero_span(3e6, 0.5) / 10)) == pytest.approx(swept_mw, rel=0.1)


def test_an_rc_clock_moves_the_tone_on_a_sound_card():
    bench = healthy(["rc-clock"], instrument="sound-card")
    bench.play(sine(81), 200e3)
    volts, rate_hz = bench.analyzer.capture(0.5)
    found_hz = np.abs(np.fft.rfft(volts, 2**20)).argmax() * rate_hz / 2**20
    assert abs(found_hz / (81 * 200e3 / POINTS) - 1) == pytest.approx(0.01, abs=0.0005)
