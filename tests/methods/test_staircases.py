"""Every step by staircases: whole runs in zero span, and the join on readings made up for it."""

from dataclasses import replace

import numpy as np
import pytest

import daclab
from daclab.model.curve import end_point_inl
from daclab.model.readings import Setup
from daclab.stages.codes.staircases.heights import Heights
from daclab.stages.codes.staircases.joining import Joined
from daclab.stages.codes.staircases.layout import Layout
from daclab_drivers import DigitizerLimits, InstrumentError
from release.user import blank_pictures
from trials import curves
from trials.digitizer_bench import DigitizerBench
from trials.staircase_bench import (
    GLITCHY,
    run_staircases_by_scpi,
    staircase_bench,
    step_errors_lsb,
)
from trials.trial import Conditions, run_trial

SETUP = Setup("per-code", 10, 20e6, 14, 1, 15, 0.0, 10.0, [1.0])
QUICK = {"measure": {"band_lsb": 0.3}}
slow = pytest.mark.slow


def rough(bits=10, seed=1, sigma_lsb=0.1):
    """No step of it can be inferred from the others."""
    errors = np.random.default_rng(seed).normal(0, sigma_lsb, 2**bits)
    return curves.normalised(curves.bowed(bits, 0.5) + errors)


def assert_every_step(result, levels, within_lsb=0.1):
    curve, errors_lsb = (
        result.estimate.every_code or result.estimate.curve,
        step_errors_lsb(result, levels),
    )
    assert curve.inferred_steps == 0
    assert (np.abs(errors_lsb) < within_lsb + 0.01 * np.abs(curve.dnl_lsb[1:])).all()
    assert (np.abs(errors_lsb) < 1.2 * curve.dnl_margin_lsb[1:]).all()


def with_sweeps(bench, change):
    """`change(sweep, number)` returns the levels of each zero-span sweep."""
    zero_span, numbers = bench.analyzer.zero_span, iter(range(10**6))
    bench.analyzer.zero_span = lambda hz, seconds: change(
        lambda stretch=1: zero_span(hz, stretch * seconds), next(numbers)
    )
    return bench


def patterns(layout, setup=SETUP):
    return [
        layout.staircases(setup, group, turn) for turn, group in enumerate(layout.groups(setup))
    ]


@pytest.mark.parametrize("lowest_code", [0, 1])
@pytest.mark.parametrize(
    ("bits", "layout"), [(10, Layout(8, 3, 24, 6, 5, 9)), (4, Layout(8, 3, 4, 2))]
)
def test_each_code_is_read_against_two_references(bits, layout, lowest_code):
    setup = replace(SETUP, bits=bits, lowest_code=lowest_code)
    for widenings in range(layout.most_widenings(setup) + 1):
        counts = np.zeros(2**bits, int)
        for turn, group in enumerate(layout.groups(setup)):
            about = layout.staircases(setup, group, turn, widenings)
            codes = about.codes()
            assert lowest_code <= codes.min() and codes.max() < 2**bits
            assert len(codes) % 16 == 0 and len(codes) <= layout.size
            assert about.heights_lsb[1:].min() > 0
            np.add.at(counts, about.by_cell(about.slots.codes)[about.is_fine], 1)
        assert (counts[lowest_code:] == 2).all()


def made_up(levels, scale, gains, noise_lsb=0.01, setup=SETUP):
    """What an instrument with this scale reads, with one gain for each pattern."""
    abouts = patterns(Layout(8, 3, 24, 6, 5, 9), setup)
    windows = [(n, window) for n, about in enumerate(abouts) for window in about.windows]
    rows = [
        (code, window.reference_code, number, load, window.stride)
        for number, (load, window) in enumerate(windows)
        for code in window.codes
    ]
    codes, references, numbers, loads, strides = np.array(rows).T
    true_lsb = levels[codes] - levels[references]
    lsb = true_lsb * scale(np.abs(true_lsb)) * gains(loads)
    lsb += np.random.default_rng(0).normal(0, noise_lsb, len(lsb))
    variances = np.full(len(lsb), 0.01**2)
    return Heights(codes, references, numbers, loads, 0 * loads, strides == 1, lsb, variances)


@pytest.mark.parametrize(
    ("scale", "gains"),
    [
        (lambda lsb: 1 + 0.08 * np.sin(2 * np.pi * 2 * np.log10(lsb)), lambda load: 1),
        (lambda lsb: 1, lambda load: np.where(load > 6, 1.04, 1)),
    ],
    ids=["a scale that ripples by 0.7 dB", "a jump in gain"],
)
def test_the_join_tells_the_instrument_from_a_dac_that_repeats_in_every_window(scale, gains):
    levels = rough() + 0.3 * (np.arange(1024) % 12 == 5)
    inl = end_point_inl(Joined(SETUP, made_up(levels, scale, gains)).deviation_lsb)
    assert np.abs(np.diff(inl) - np.diff(levels) + 1).max() < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_digitizers_bend_is_not_taken_for_a_drift_in_gain(seed):
    """Both make each window read its shared codes with another slope than the one before."""
    random, setup = np.random.default_rng(seed), replace(SETUP, bits=12, digitized=True)
    levels, inputs = curves.r2r(12, np.random.default_rng(920)), np.linspace(-64, 64, 257)
    bend = np.polyval(random.normal(0, 0.6, 6), inputs / 50) + random.normal(0, 0.05, 257)
    windows = [about.windows[0] for about in patterns(Layout(8, 3, 32, 8), setup)]
    codes = np.concatenate([window.codes for window in windows])
    loads = np.repeat(np.arange(len(windows)), [window.cells for window in windows])
    references = np.array([window.reference_code for window in windows])[loads]
    lsb = levels[codes] - levels[references]
    means = (np.bincount(loads, lsb) / np.bincount(loads) / 2)[loads]
    lsb += np.interp(lsb - means, inputs, bend) - np.interp(-means, inputs, bend)
    lsb += random.normal(0, 0.03, len(lsb))
    variances = np.full(len(lsb), 0.03**2)
    heights = Heights(codes, references, loads, loads, 0 * loads, loads >= 0, lsb, variances)
    errors_lsb = end_point_inl(Joined(setup, heights).deviation_lsb) - (levels - np.arange(4096))
    assert np.abs(np.diff(errors_lsb)).max() < 0.3 and np.abs(errors_lsb).max() < 10


def test_a_long_join_does_not_fit_its_own_noise_with_a_gain():
    levels = rough(14, sigma_lsb=0.5)
    heights = made_up(levels, lambda lsb: 1, lambda load: 1, setup=replace(SETUP, bits=14))
    steps_lsb = 1 + np.diff(Joined(replace(SETUP, bits=14), heights).deviation_lsb)
    # The overall gain is free, but its prior has a sigma of 2 %.
    assert steps_lsb.mean() == pytest.approx(1, abs=0.04)
    assert np.std(steps_lsb / steps_lsb.mean() - np.diff(levels)) < 0.011


@slow
@pytest.mark.parametrize(("bench", "seed"), [("lab", 140190), ("entry", 140282)])
def test_a_part_that_is_stated_static_keeps_the_narrow_band_of_its_harmonics(bench, seed):
    """On `lab` this join has a bow of 54 LSB. On `entry` the steps leave the survey little time."""
    levels = curves.segmented(14, np.random.default_rng(seed))
    given = Conditions("per-code", bench, 100e6, sections={"dut": {"static_to_hz": 1e9}})
    trial = run_trial("scpi", levels, seed, given)
    assert "model-misfit" not in trial.warnings
    assert trial.band_lsb < {"lab": 0.6, "entry": 4}[bench] and trial.coverage > 0.9


@slow
def test_glitches_that_have_levelled_off_at_the_lowest_tone_are_in_the_band():
    # This bench's coupling keeps the tone above 37 kHz, where six bits switch at every sample.
    levels = curves.arbitrary(14, np.random.default_rng(421307))
    result = run_staircases_by_scpi(levels, 421307, glitchy=True)
    assert result.details["confirmed_at_hz"] > 30e3
    assert curves.coverage(result, levels - result.code) > 0.9


def test_steps_that_truly_fall_do_not_drive_the_references_away():
    levels = rough()
    levels[400:404] += [3, 1, -1, -3]
    bench = staircase_bench(levels, 1)
    spans, play = [], bench.source.play
    bench.source.play = lambda codes, rate_hz: (spans.append(np.ptp(codes)), play(codes, rate_hz))
    assert_every_step(bench.run("per-code", **QUICK), levels)
    # The last patterns are the staircases, whose coarse windows span under a third of the range.
    assert max(spans[-15:]) < 350


def test_what_the_two_readings_of_a_code_disagree_by_is_in_its_variance():
    levels = rough()
    joined = Joined(SETUP, made_up(levels, lambda lsb: 1, lambda load: 1, noise_lsb=0.05))
    assert np.sqrt(np.median(joined.variances)) == pytest.approx(0.05 / np.sqrt(2), rel=0.15)


def test_one_bad_code_fails_and_the_stored_levels_give_the_result_again(tmp_path):
    levels = rough()
    levels[701] += 1.5
    with blank_pictures():
        result = staircase_bench(levels).run("per-code", tmp_path, limits={"dnl_lsb": 1}, **QUICK)
    assert_every_step(result, levels)
    assert result.verdict == "fail" and not result.details["spoiled_loads"]
    assert np.array_equal(daclab.load(tmp_path).inl_lsb, result.inl_lsb)


@slow
def test_signed_passes_a_good_part_through_glitches_a_slow_sweep_and_slips():
    def faulty(sweep, number):
        levels_dbm = sweep(stretch=1.01)
        if number % 5 == 0:
            levels_dbm[7000:] = levels_dbm[6990:-10].copy()
        return levels_dbm

    levels = rough()
    bench = with_sweeps(staircase_bench(levels, 1, dict.fromkeys(GLITCHY, 40)), faulty)
    result = bench.run(limits={"inl_lsb": 20, "dnl_lsb": 1, "monotonic": True}, **QUICK)
    assert_every_step(result, levels)
    assert result.verdict == "pass"


def test_a_driver_that_returns_too_few_levels_is_named():
    bench = with_sweeps(staircase_bench(rough(9)), lambda sweep, number: sweep()[1:])
    with pytest.raises(InstrumentError, match="10001 levels in dBm"):
        bench.run("per-code", **QUICK)
    assert not bench.output_on


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [({}, True), ({"zero_span_points": 0}, False), ({"max_points": 1024}, False)],
)
def test_the_plan_takes_staircases_where_the_bench_allows(keywords, expected):
    bench = staircase_bench(rough(12), **keywords)
    config = {
        "dut": {"bits": 12},
        "source": {"sample_rate_hz": 1e6},
        "measure": {"method": "per-code"},
    }
    plan = daclab.plan(config, source=bench.source, analyzer=bench.analyzer)
    assert (plan.harmonics == 15) == expected


@slow
@pytest.mark.parametrize("defect", ["rail", "carry", "range"])
def test_a_code_beyond_its_reference_keeps_its_sign(defect):
    codes, levels = np.arange(1024), rough()
    levels = {
        "rail": np.maximum(levels, levels[40]),
        "carry": levels - 60.0 * (codes >= 256),
        "range": levels + 20.0 * ((codes > 100) & (codes < 109)),
    }[defect]
    levels = curves.normalised(levels)
    assert_every_step(staircase_bench(levels).run("per-code", **QUICK), levels, 0.3)


@slow
@pytest.mark.parametrize(("fault", "patterns"), [("lost", 1), ("stale", 1), ("stale", 1000)])
def test_a_passing_fault_costs_a_retake_and_a_lasting_one_gives_no_curve(fault, patterns):
    levels = rough(9)
    bench = staircase_bench(levels)
    play, played = bench.play, []

    def faulty(codes, sample_rate_hz):
        if played or (len(codes) > 2**14 and 10 < len(np.unique(codes)) < 150):
            played.append(codes)
        if not 3 < len(played) <= 3 + patterns:
            play(codes, sample_rate_hz)
        elif fault == "lost":
            play(0 * codes, sample_rate_hz)

    bench.play = faulty
    if patterns > 1:
        with pytest.raises(InstrumentError, match="staircase"):
            bench.run("per-code", **QUICK)
        return
    result = bench.run("per-code", **QUICK)
    assert result.details["spoiled_loads"]
    assert_every_step(result, levels)


@slow
def test_only_the_steps_near_a_limit_get_more_sweeps():
    def noisy(sweep, number):
        return sweep() + np.random.default_rng(number).normal(0, 0.12, 10001)

    levels = rough(9, sigma_lsb=0.03)
    levels[301:] += 1.5 - np.diff(levels)[300]
    levels, runs = curves.normalised(levels), []
    for limit_lsb in (1, 0.6):
        bench = with_sweeps(staircase_bench(levels, 2), noisy)
        runs.append(bench.run("per-code", measure={"band_lsb": 1}, limits={"dnl_lsb": limit_lsb}))
    loose, close = (run.estimate.curve.dnl_margin_lsb for run in runs)
    assert loose[301] > 0.1 > close[301]
    assert [run.verdict for run in runs] == ["pass", "pass"]
    assert runs[1].details["loads"] < runs[0].details["loads"] + 10


@slow
@pytest.mark.parametrize("meter", [False, True])
def test_a_reference_that_sags_under_the_carrier_is_in_the_margins(meter):
    keywords = {"speed": "slow", "sample_rate_hz": 1e6, "max_points": 2**17, "meter": meter}
    bench = staircase_bench(rough(), 6, ["reference-sag"], **keywords)
    result = bench.run("per-code")
    errors_lsb = np.abs(step_errors_lsb(result, bench.levels_lsb))
    assert result.estimate.warns("slow-steps") and errors_lsb.max() > 0.2
    assert (errors_lsb < result.estimate.curve.dnl_margin_lsb[1:]).all()


@slow
def test_a_meter_sets_the_shape_that_the_staircases_cannot_see():
    bench = staircase_bench(rough(), 3, ["self-heating", "steep-distortion"], meter=True)
    result = bench.run("per-code")
    assert result.figures["band_median_width_lsb"] < 0.2
    assert curves.coverage(result, bench.levels_lsb - result.code) > 0.9


@slow
def test_staircases_through_the_scpi_drivers():
    levels = rough(9)
    assert_every_step(run_staircases_by_scpi(levels, 1, glitchy=True), levels)


@slow
def test_a_coarse_digitizer_is_ranged_down_and_its_curve_taken_out():
    levels, ranges_v = rough(), (0.05, 0.1, 0.2, 0.5, 1, 2)
    bench = DigitizerBench(
        levels,
        peak_v=0.5,
        rate_hz=50e3,
        order=0,
        adc_bits=8,
        noise_dbfs=-37,
        distortion_dbc=-34,
        stated=DigitizerLimits(ranges_v=ranges_v),
    )
    result = bench.run(
        "per-code", measure={"band_lsb": 1}, limits={"dnl_lsb": 1, "monotonic": True}
    )
    assert_every_step(result, levels, 0.4)
    assert result.verdict == "pass" and result.estimate.warns("distortion-assumed")
    assert curves.coverage(result, levels - result.code) > 0.9
