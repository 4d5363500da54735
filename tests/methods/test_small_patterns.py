"""Small patterns show glitches and leaks as well as steps. Only the steps may reach the curve."""

import numpy as np
import pytest

import daclab
from daclab.model.pattern import Frame
from daclab.stages.codes.lines import step_and_glitch
from daclab.stages.codes.scanning import lay_out_windows
from daclab.stages.harmonics.calibration import Reading
from trials import curves
from trials.random_bench import RandomBench

STATIC = {"dut": {"static_to_hz": 50e6}}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def bench_with(effects, speed, bits, instrument="entry", **keys):
    keys |= {"meter": False, "typical": True, "zero_span_points": 0}
    return RandomBench(1, effects, instrument=instrument, speed=speed, bits=bits, **keys)


def dnl_errors(result, bench):
    return np.abs(result.dnl_lsb[1:] - (np.diff(bench.levels_lsb) - 1))


@pytest.mark.parametrize("width", [1, 16])
@pytest.mark.parametrize(("step_lsb", "area_lsb_samples"), [(1, 0), (1, 20), (-0.4, 3), (0, 10)])
def test_a_square_wave_gives_its_step_and_its_glitch(step_lsb, area_lsb_samples, width):
    """The wave is drawn with 16 points to a sample. Pulses of one sign are added at both edges."""
    frame, points = Frame(64, 1), 64 * 16
    square = 1.0 * (np.arange(points) < points // 2)
    pulse = 16 / width * (np.arange(points) < width)
    rising, falling = pulse, np.roll(pulse, points // 2)
    wave = step_lsb * square + area_lsb_samples * (rising - falling) + 2 * (rising + falling)
    lines = np.abs(np.fft.rfft(wave) / np.maximum(np.abs(np.fft.rfft(square)), 1e-9))
    heights = {h: Reading(lines[h], (1e-3 * lines[h]) ** 2, 0.0) for h in (1, 3)}
    step, glitch = step_and_glitch(heights, frame)
    assert abs(step.size - abs(step_lsb)) < 0.001 + 3 * step.size_variance**0.5
    assert step.value == pytest.approx(step_lsb**2, abs=0.002 + 0.015 * glitch.value)
    assert glitch.size == pytest.approx(2 * np.pi * area_lsb_samples / 64, rel=0.08, abs=0.01)


@pytest.mark.parametrize("skipped", [[], [2047], [511, 2047, 2111]])
def test_windows_cover_every_step_but_the_skipped_ones(skipped):
    windows = lay_out_windows(0, 4095, np.array(skipped, dtype=int), 70, most=80)
    steps = [step for low, high in windows for step in range(low, high)]
    assert steps == sorted(set(range(4095)) - set(skipped))
    assert 70 <= len(windows) <= 70 + len(skipped)
    assert max(high - low for low, high in windows) <= 59


@pytest.mark.parametrize(
    ("effect", "size", "part", "area_v_s"),
    [("skew", 8, "reversing", 80e-9), slow("glitch", 20, "same_sign", 20e-9)],
)
@pytest.mark.slow
def test_a_glitch_is_reported_and_kept_out_of_the_steps(tmp_path, effect, size, part, area_v_s):
    bench = bench_with({effect: size}, "slow", bits=9)
    result = bench.run("per-code", tmp_path, measure={"harmonics": 15}, **STATIC)
    assert dnl_errors(result, bench).max() < 0.06
    assert not result.estimate.warns("model-misfit")
    glitch, area_lsb_s = result.details["glitch"], area_v_s * 511 / 3.3
    assert glitch["area_lsb_s"] == pytest.approx(area_lsb_s, rel=0.1)
    assert glitch[f"{part}_lsb_s"] == pytest.approx(area_lsb_s, rel=0.1)
    assert glitch["low_lsb_s"] < area_lsb_s < glitch["high_lsb_s"]
    assert glitch["area_v_s"] == pytest.approx(area_v_s, rel=0.15)
    assert "Glitch at the major carry" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_leaking_marker_is_no_step_and_no_glitch():
    bench = bench_with({"marker-leak": 30}, "slow", bits=9)
    result = bench.run("per-code", measure={"harmonics": 15}, **STATIC)
    assert dnl_errors(result, bench).max() < 0.03
    assert not result.estimate.warns("model-misfit")
    glitch = result.details["glitch"]
    assert (glitch["area_lsb_s"], glitch["low_lsb_s"]) == (None, 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("effects", "speed", "keys"),
    [
        ({"skew": 2, "feedthrough": 3, "marker-leak": 2}, "slow", {}),
        ({"skew": 3, "feedthrough": 3, "balun": 1}, "fast", {}),
        ({"balun": 3}, "fast", {"instrument": "lab"}),
        ({"marker-leak": 3}, "fast", {"max_points": 2**14}),
        ({"two-string": 1}, "slow", {"instrument": "lab"}),
        ({"wrap-gap": 1}, "slow", {}),
    ],
)
def test_the_bands_hold_the_settled_levels(effects, speed, keys):
    bench = bench_with(effects, speed, bits=12, **keys)
    result = bench.run("per-code")
    assert curves.coverage(result, bench.levels_lsb - result.code) > 0.9
    assert np.mean(dnl_errors(result, bench) <= result.estimate.curve.dnl_margin_lsb[1:]) > 0.9
    assert dnl_errors(result, bench).max() < 0.25
    assert not result.estimate.warns("model-misfit")


@pytest.mark.parametrize("dead_bit", [None, 1])
@pytest.mark.parametrize("effects", [{"marker-leak": 30}, {"feedthrough": 3000}])
def test_the_self_test_sees_the_bits_alone(effects, dead_bit):
    bench = bench_with(effects, "slow", bits=14)
    play, mask = bench.play, ~(1 << dead_bit) if dead_bit else -1
    bench.play = lambda codes, rate_hz: play(codes & mask, rate_hz)
    config = {"dut": {"bits": 14}, "source": {"sample_rate_hz": bench.sample_rate_hz}}
    outcomes = daclab.check(config, source=bench.source, analyzer=bench.analyzer)
    failures = [outcome.detail for outcome in outcomes if not outcome.ok]
    assert ["bit 1: dead" in failure for failure in failures] == ([True] if dead_bit else [])
