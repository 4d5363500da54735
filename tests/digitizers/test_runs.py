"""Whole runs with a digitizer as the analyzer."""

import numpy as np
import pytest

import daclab
from daclab.config.examples import example_path
from daclab_drivers import DigitizerLimits, InstrumentError, Source, SourceLimits
from trials import curves
from trials.digitizer_bench import DigitizerBench

STATED = DigitizerLimits(distortion_dbc=-110)
QUICK = {"analyzer": {"rbw_hz": 30}, "measure": {"band_lsb": 2}}


def small_bench(levels=None, **figures):
    """Few samples in each pattern and each capture."""
    levels = curves.segmented(7, np.random.default_rng(1)) if levels is None else levels
    usual = {"dac_rate_hz": 100e3, "max_points": 4096, "rate_hz": 32e3, "stated": STATED}
    return DigitizerBench(levels, **usual | figures)


def warned(result):
    return {warning.code for warning in result.warnings}


def assert_every_step(result, bench, within_lsb=0.03):
    truth = bench.levels_lsb - np.arange(len(bench.levels_lsb))
    assert result.estimate.inferred_steps == 0 and not bench.output_on
    assert np.abs(result.inl_lsb - truth).max() < within_lsb
    assert curves.coverage(result, truth) >= 0.9


def test_a_class_with_only_capture_gets_a_band_that_allows_for_its_distortion():
    bench = small_bench(curves.bowed(12, 3, -1), distortion_dbc=-66, stated=DigitizerLimits())
    result, truth = bench.run(**QUICK), curves.harmonic_limit(bench.levels_lsb)
    assert curves.rms_error(result.inl_lsb, truth) > 0.5
    assert curves.coverage(result, truth) == 1 and "distortion-assumed" in warned(result)


@pytest.mark.parametrize("distortion_dbc", [-60, -54])
def test_a_range_step_takes_the_distortion_out(distortion_dbc):
    stated = DigitizerLimits(ranges_v=(0.2, 0.5, 1, 2, 5, 10, 20))
    bench = small_bench(
        curves.bowed(12, 3, -1),
        distortion_dbc=distortion_dbc,
        stated=stated,
        peak_v=0.4,
        max_points=2**14,
    )
    result, truth = bench.run(**QUICK), curves.harmonic_limit(bench.levels_lsb)
    assert curves.rms_error(result.inl_lsb, truth) < 0.1
    assert curves.coverage(result, truth) >= 0.9 and "distortion-assumed" not in warned(result)


def test_planning_touches_nothing_and_opening_plans_again():
    bench = small_bench(rate_hz=8e3)
    config = {"dut": {"bits": 7}, "source": {"sample_rate_hz": 100e3}}
    plan = daclab.plan(config, source=bench.source, analyzer=bench.digitizer)
    assert 3200 < plan.highest_hz < 20e3 and not bench.captures
    assert 15 * bench.run("magnitude").estimate.carrier.frequency_hz <= 3200


def test_every_step_is_measured_through_dropped_samples_and_hum(tmp_path):
    levels = curves.segmented(8, np.random.default_rng(2))
    levels[77] -= 3
    bench = small_bench(levels, drop_chance=0.2, hum_dbfs=-60, clock_ppm=3000)
    result = bench.run("per-code", tmp_path, **QUICK)
    assert_every_step(result, bench)
    assert result.figures["monotonic"] is False
    assert np.array_equal(daclab.load(tmp_path).inl_lsb, result.inl_lsb)
    assert (tmp_path / "readings.jsonl").stat().st_size < 150_000


@pytest.mark.slow
def test_codes_on_a_rail_are_not_taken_for_a_lost_signal():
    bench = small_bench(curves.railed(9, np.random.default_rng(3), 70))
    assert_every_step(bench.run("per-code", dut={"static_to_hz": 50e3}, **QUICK), bench, 0.05)


def test_signed_judges_single_codes_by_staircases():
    levels = np.arange(128.0)
    levels[50] -= 0.8
    result = small_bench(levels).run(limits={"inl_lsb": 0.5}, **QUICK)
    assert result.verdict == "fail" and result.estimate.inferred_steps == 0


def with_fault(bench, gain=1.0, stale=False, loads=1):
    """From the fourth staircase on, for so many loads."""
    play, staircases = bench.play, []

    def faulty(codes, sample_rate_hz):
        if staircases or 2 < len(np.unique(codes)) < 40:
            staircases.append(codes)
        now = 3 < len(staircases) <= 3 + loads
        bench.gain = gain if now else 1.0
        if not (now and stale):
            play(codes, sample_rate_hz)

    bench.play = faulty
    return bench


@pytest.mark.parametrize("fault", [{"gain": 0.0}, {"gain": 1.03}, {"stale": True}], ids=str)
def test_a_passing_fault_costs_only_a_retake(fault):
    bench = with_fault(small_bench(), **fault)
    result = bench.run("per-code", **QUICK)
    assert result.details["spoiled_loads"] > 0
    assert_every_step(result, bench)


@pytest.mark.parametrize("gain", [1.03, 0.5])
def test_a_lasting_change_of_gain_is_found_from_the_codes_that_windows_share(gain):
    bench = with_fault(small_bench(), gain, loads=10_000)
    assert_every_step(bench.run("per-code", **QUICK), bench)


@pytest.mark.parametrize("fault", [{"gain": 0.0}, {"stale": True}], ids=str)
def test_a_lasting_fault_gives_no_curve(fault):
    bench = with_fault(small_bench(), **fault, loads=10_000)
    with pytest.raises(InstrumentError, match="staircase"):
        bench.run("per-code", **QUICK)
    assert not bench.output_on


def test_staircases_need_no_anti_alias_filter():
    levels = curves.segmented(5, np.random.default_rng(4))
    bench = small_bench(levels, dac_rate_hz=200e3, rate_hz=50e3, order=0, max_points=2**13)
    result = bench.run("per-code", **QUICK)
    assert "every step measured" in result.estimate.capabilities.description
    assert_every_step(result, bench, 0.1)


class Board(Source):
    limits = SourceLimits(max_points=2048)
    loads, on = 0, False

    def play(self, codes, sample_rate_hz):
        self.loads, self.on = self.loads + 1, True
        codes[:] = 0

    def stop(self):
        self.on = False


@pytest.mark.parametrize("driver", ["keysight-x", "audio"])
def test_a_users_board_can_be_tried_on_the_simulator(driver):
    config = {
        "dut": {"bits": 10},
        "source": {"sample_rate_hz": 1e6},
        "analyzer": {"driver": driver, "resource": "sim"},
        "simulate": {"dac": {"model": "ideal", "bow_lsb": -4}, "clock_offset_ppm": 40},
    }
    result = daclab.run(config, source=(board := Board()))
    assert result.inl_lsb[512] == pytest.approx(-4, abs=0.1)
    assert result.run["simulated"] and board.loads > 5 and not board.on


def test_the_sound_card_example_finds_the_simulated_bow():
    result = daclab.run(example_path("audio.yaml"))
    assert np.nanmin(result.inl_lsb) < -2 and result.figures["band_median_width_lsb"] < 4


def test_the_digitizer_example_fits_its_time():
    assert daclab.plan(example_path("digitizer.yaml")).bench_time_s < 180


def test_a_run_goes_no_lower_than_it_has_time_for():
    # At 30 Hz the filter is 1 Hz wide, and one station would take the whole three minutes.
    result = daclab.run(example_path("digitizer.yaml"))
    assert result.run["bench_time_s"] < 180 and not result.warnings
    assert 40 < result.details["confirmed_at_hz"] < 100
