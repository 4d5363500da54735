"""Captures of a counter's ramp, made from known levels, give those levels or a reason why not."""

from contextlib import suppress

import numpy as np
import pytest
from scipy.signal import lfilter

import daclab
from release.user import blank_pictures


def ladder(bits, random):
    """The levels in volts of a bowed R-2R ladder."""
    codes = np.arange(2**bits)
    weights = 2.0 ** np.arange(bits) + random.normal(0, 0.3, bits) * np.linspace(0.2, 1.5, bits)
    levels = ((codes[:, None] >> np.arange(bits)) & 1) @ weights
    levels += random.uniform(1, 3) * np.sin(np.pi * codes / codes[-1])
    return 0.1 + 3 * levels / 2**bits


def inl_of(levels):
    return (levels - levels[0]) / (levels[-1] - levels[0]) * (len(levels) - 1) - np.arange(
        len(levels)
    )


def capture(
    levels,
    random,
    *,
    order=None,
    dwell=12.3,
    periods=3.4,
    start=0.37,
    jitter=0.0,
    pause=0.0,
    noise_lsb=0.1,
    settle=0.0,
    scope_bits=None,
):
    """`dwell` is in samples. `pause`, at the last code, and `settle` are in units of it."""
    order = np.arange(len(levels)) if order is None else order
    played = np.tile(order, int(periods) + 2)
    times = 1 + random.normal(0, jitter, len(played))
    times[len(order) - 1 :: len(order)] += pause
    period = (len(order) + pause) * dwell
    instants = start * period + np.arange(round(periods * period)) + 0.5
    samples = levels[played[np.searchsorted(np.cumsum(times * dwell), instants)]]
    if settle:
        keep = np.exp(-1 / (settle * dwell))
        samples = lfilter([1 - keep], [1, -keep], samples - samples[0]) + samples[0]
    samples = samples + random.normal(0, noise_lsb * 3 / len(levels), len(samples))
    return np.round(samples / 4 * 2**scope_bits) * 4 / 2**scope_bits if scope_bits else samples


@pytest.fixture
def measure(tmp_path):
    def measure(samples, bits, **options):
        np.save(tmp_path / "ramp.npy", np.column_stack([np.arange(len(samples)) * 1e-6, samples]))
        return daclab.reconstruct(tmp_path / "ramp.npy", bits, **options)

    return measure


def said(result):
    return " ".join(f"{warning.code}: {warning.message}" for warning in result.warnings)


UP = np.arange(256)
BENCHES = {
    "plain": {},
    "counting down": {"order": UP[::-1]},
    "triangle": {"order": np.r_[UP, UP[-2:0:-1]], "periods": 2.2},
    "triangle that repeats its ends": {"order": np.r_[UP, UP[::-1]], "periods": 2.2},
    "exactly one ramp": {"periods": 1, "start": 0, "dwell": 20},
    "one shot between idle ends": {
        "order": np.r_[[0] * 30, UP, [255] * 41],
        "periods": 1,
        "start": 0,
    },
    "one wrap": {"periods": 1.3},
    "pause at the wrap": {"pause": 2.6},
    "uneven pace": {"jitter": 0.05, "dwell": 30},
    "settling": {"settle": 0.04, "dwell": 60},
    "few samples": {"dwell": 4.1},
    "many samples": {"dwell": 333.3, "noise_lsb": 1},
    "8-bit scope": {"dwell": 100, "noise_lsb": 0.8, "scope_bits": 8},
    "no noise": {"noise_lsb": 0, "dwell": 8},
}


@pytest.mark.parametrize("bench", BENCHES)
def test_every_code_comes_back(measure, bench, seed=1):
    random = np.random.default_rng(seed)
    levels = ladder(8, random)
    result = measure(capture(levels, random, **BENCHES[bench]), 8, distortion_dbc=-100)
    true_lsb = inl_of(levels)
    assert np.sqrt(np.mean((result.inl_lsb - true_lsb) ** 2)) < 0.2
    assert np.abs(result.dnl_lsb[1:] - np.diff(true_lsb)).max() < 0.6
    inside = (result.inl_low_lsb - 1e-9 <= true_lsb) & (true_lsb <= result.inl_high_lsb + 1e-9)
    assert inside.mean() > 0.8


@pytest.mark.slow
@blank_pictures()
def test_a_bent_scope_does_not_fail_a_good_part(measure, tmp_path):
    random = np.random.default_rng(2)
    samples = capture(0.1 + 3 * np.arange(1024) / 1024, random, dwell=40, noise_lsb=3)
    samples += 0.03 * (1 - ((samples - 1.6) / 1.5) ** 2)
    result = measure(np.round(samples * 64) / 64, 10, out=tmp_path / "run")
    assert result.figures["inl_peak_lsb"] > 9 and "distortion-assumed" in said(result)
    judged = daclab.analyze(
        tmp_path / "run", limits={"inl_lsb": 2, "smooth_inl_lsb": 2}, out=tmp_path / "judged"
    )
    assert {check.verdict for check in judged.checks} == {"inconclusive"}


def test_steps_that_never_settle_give_no_dnl(measure):
    random = np.random.default_rng(3)
    levels = 0.1 + 3 * (UP + 2 * np.sin(np.pi * UP / 255)) / 256
    for options in ({"settle": 0.4}, {"dwell": 1.7}):
        result = measure(capture(levels, random, noise_lsb=0.02, **options), 8)
        assert result.figures["dnl_peak_lsb"] is None and "no DNL" in said(result)
        assert result.figures["inl_peak_lsb"] == pytest.approx(2, abs=0.7)


def test_what_would_give_a_wrong_curve_is_refused(measure):
    random = np.random.default_rng(4)
    levels = ladder(8, random)
    good = capture(levels, random, dwell=40)
    for samples, bits, cause in [
        (good, 10, "correct --bits"),
        (capture(levels[:200], random), 8, "about 200 levels"),
        (np.minimum(good, 2.9), 8, "clips"),
        (lfilter([1, -1], [1, -1 + 1e-5], good - good.mean()), 8, "DC coupling"),
        (capture(np.clip(levels, 0.2, 3), random, pause=5), 8, "equal time"),
        (good[:9000], 8, "ramp"),
    ]:
        with pytest.raises(daclab.InputError, match=cause):
            measure(samples, bits)


def test_other_waves_with_a_jump_are_no_ramps(measure):
    turns = np.arange(20000) / 4000
    jumping_sine = np.sin(2 * np.pi * (turns + 0.5 * (turns > 2.25)))
    slow_pulses = np.clip(5 * (turns % 1), 0, 1)
    for samples in (jumping_sine, slow_pulses):
        with suppress(daclab.InputError):
            assert measure(samples, 8).method != "ramp"


def test_flat_ends_are_the_dacs(measure):
    random = np.random.default_rng(5)
    levels = np.clip(ladder(8, random), 0.2, 3)
    result = measure(capture(levels, random), 8)
    assert np.abs(result.inl_lsb - inl_of(levels)).max() < 0.2


def test_a_sine_with_as_many_steps_as_codes_is_a_sine(measure):
    steps = np.cos(np.pi * (np.arange(32) + 0.5) / 16)
    samples = np.tile(np.repeat(steps, 10), 6) + np.random.default_rng(6).normal(0, 1e-4, 1920)
    assert measure(samples, 4).method == "phase"


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Time (s),SYNC,CH2 (V)", "{t:.7e},{sync},{v:.5f}"),
        ("n,volts", "{n},{v:.5f}"),
        ("", "{v:.5f}"),
        ("X,CH1,Start,Increment\nSequence,Volt,0,1e-6", "{n},{v:.5f}"),
    ],
)
@pytest.mark.parametrize("span", [{}, {"periods": 1, "start": 0}])
def test_text_files(save, heading, form, span):
    random = np.random.default_rng(7)
    levels = ladder(6, random)
    samples = capture(levels, random, dwell=10, noise_lsb=0.02, **span)
    rows = (form.format(n=n, t=n * 1e-6, v=v, sync=int(v > 2)) for n, v in enumerate(samples))
    result = daclab.reconstruct(save("\n".join([heading, *rows])), 6)
    assert result.method == "ramp" and np.abs(result.inl_lsb - inl_of(levels)).max() < 0.05
