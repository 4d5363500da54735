"""Benches that do not behave as the simulator does, against the DC truth."""

from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError, Meter
from trials import curves
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench
from trials.random_bench import RandomBench
from trials.random_trial import run_on, run_random

USUAL = {"typical": True, "meter": False}
FAST, SLOW = ({"instrument": "lab", "speed": speed} | USUAL for speed in ("fast", "slow"))


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def codes_of(result):
    return {warning.code for warning in result.warnings}


def smooth_error_lsb(result, bench):
    return np.abs(result.inl_lsb - curves.harmonic_limit(bench.levels_lsb)).max()


@pytest.mark.parametrize(
    ("effect", "bench"),
    [
        ("steep-distortion", FAST),
        ("levelling-distortion", FAST),
        slow("fractional-distortion", FAST),
        slow("glitch", FAST),
        slow("balun", FAST),
        slow("log-amplifier", FAST),
        slow("coarse-readings", FAST),
        slow("alignment", FAST),
        slow("slew", SLOW),
        slow("settling", SLOW),
        # The bench gives it a meter if its corner lies under what the path passes.
        slow("reference-sag", SLOW | {"meter": None}),
    ],
)
def test_an_effect_gives_no_wrong_verdict_and_no_fault(effect, bench):
    outcome = run_random(3, "signed", effects=[effect], **bench)
    assert not outcome.problems and outcome.missed_share < 0.1


def test_a_meter_shows_self_heating_and_the_report_says_how_far_the_spectrum_was(tmp_path):
    bench = RandomBench(2, {"self-heating": 2}, **FAST | {"meter": True})
    result = bench.run("signed", out=tmp_path / "run")
    assert smooth_error_lsb(result, bench) < 0.08
    assert result.details["confirmed_at_hz"] == 0 and "meter-differs" in codes_of(result)
    assert result.details["meter_shape"]["largest_difference_lsb"] > 0.3
    assert daclab.load(result.folder).as_dict() == result.as_dict()


@pytest.mark.parametrize(("bench", "bits"), [(SLOW, 12), slow(FAST, 14)])
def test_glitches_and_slewing_do_not_shift_the_meters_windows(bench, bits):
    effects = {"glitch": 3, "wrap-gap": 3} | ({"slew": 3, "settling": 3} if bench is SLOW else {})
    bench = RandomBench(2, effects, bits=bits, **bench | {"meter": True})
    assert smooth_error_lsb(bench.run("signed"), bench) < 0.12


def test_a_meter_that_does_not_average_is_left_out_of_the_shape():
    bench = ModelBench(levels := curves.bowed(12, 2))
    play, held = bench.play, []
    bench.play = lambda codes, rate_hz: held.append(codes[0]) or play(codes, rate_hz)

    class Sampling(Meter):
        def measure_volts(self):
            return 1e-3 * (levels[held[-1]] + bench.random.normal(0, 0.01))

    config = {"dut": {"bits": 12}, "source": {"sample_rate_hz": 50e6}}
    result = daclab.run(config, source=bench.source, analyzer=bench.analyzer, meter=Sampling())
    assert "noisy-meter" in codes_of(result) and result.details["confirmed_at_hz"] > 0
    assert np.abs(result.inl_lsb - curves.harmonic_limit(levels)).max() < 0.05


def test_a_gap_at_the_wrap_is_named_and_its_harmonics_are_taken_out():
    bench = RandomBench(4, {"wrap-gap": 3}, **FAST)
    result = bench.run("signed")
    assert "wrap-gap" in codes_of(result) and smooth_error_lsb(result, bench) < 0.25


@pytest.mark.slow
def test_a_gap_that_moves_short_patterns_off_their_place_is_no_fault_of_the_data_path():
    outcome = run_random(4, "signed", effects=["wrap-gap"], **SLOW | {"instrument": "entry"})
    assert not outcome.problems and "wrap-gap" in outcome.warnings


@pytest.mark.slow
def test_high_harmonics_are_not_sought_at_a_frequency_that_a_transformer_distorts():
    bench = RandomBench(1, {"balun": 2}, sample_rate_hz=20e6, zero_span_points=0, **FAST)
    outcome = run_on(bench, 1, "per-code")
    assert outcome.confirmed_at_hz > 100e3 and outcome.coverage > 0.9 and not outcome.problems


def test_a_sound_card_names_a_gap_that_breaks_every_capture():
    bench = RandomBench(4, ["wrap-gap"], instrument="sound-card", **USUAL)
    with pytest.raises(InstrumentError, match="pauses at the buffer's wrap"):
        bench.run("signed")


def test_an_rc_clock_is_followed_on_a_swept_analyzer():
    bench = OrdinaryBench(levels := curves.bowed(12, 2), 1, "lab", coupling_hz=0)
    measure = bench.measure
    bench.measure = lambda frequencies_hz: measure(frequencies_hz / 1.012)
    result = bench.run(source={"sample_rate_hz": 1e6})
    assert np.abs(result.inl_lsb - curves.harmonic_limit(levels)).max() < 0.15
    clock = result.details["instrument_errors"]["clock_ppm"]
    assert clock == {"value": pytest.approx(12000, rel=0.05), "basis": "measured"}


def test_an_unknown_oscilloscopes_curve_stays_in_the_band():
    bench = RandomBench(5, [], instrument="scope", **USUAL)
    outcome = run_on(bench, 5, "signed")
    assert outcome.coverage > 0.99 and "fail" not in outcome.verdicts.values()


@pytest.mark.slow
def test_the_scale_is_measured_and_a_stated_figure_is_never_lowered():
    def scale(effects, **sections):
        result = RandomBench(6, effects, **FAST).run("signed", **sections)
        return result.details["instrument_errors"]["scale_db"]

    rippled = scale(["log-amplifier"])
    assert rippled["basis"] == "measured" and 0.4 < rippled["value"] < 1.2
    stated = scale([], analyzer={"accuracy": {"scale_db": 0.3}})
    assert stated == {"value": 0.3, "basis": "stated"}


def test_stated_distortion_widens_the_harmonics_as_well_as_the_curve():
    sections = {"analyzer": {"accuracy": {"distortion_dbc": -60}}}
    sections["limits"] = {"sfdr_dbc": 70, "smooth_inl_lsb": 1}
    for method in ("signed", "magnitude"):
        result = ModelBench(np.arange(4096.0)).run(method, **sections)
        assert [check.verdict for check in result.checks] == ["inconclusive"] * 2


def test_one_high_frequency_decides_nothing_unless_the_user_vouches_for_the_part():
    sections = {"pattern": {"frequency_hz": 200e3}, "limits": {"smooth_inl_lsb": 5}}
    sections["measure"] = {"max_time_s": 90}
    levels = curves.bowed(12, 2)
    alone = ModelBench(levels).run(**sections)
    assert alone.verdict == "inconclusive" and "not-static" in codes_of(alone)
    vouched = ModelBench(levels).run(dut={"static_to_hz": 1e6}, **sections)
    assert vouched.verdict == "pass" and "not-static" not in codes_of(vouched)


def test_a_pinned_frequency_is_checked_down_to_the_usual_one():
    bench = RandomBench(3, ["levelling-distortion"], sample_rate_hz=100e6, **FAST)
    result = bench.run("signed", pattern={"frequency_hz": 1e6})
    assert result.figures["fundamental_hz"] == pytest.approx(1e6, rel=0.01)
    frequencies_hz = {entry["frequency_hz"] for entry in result.details["harmonics_by_frequency"]}
    assert len(frequencies_hz) == 3 and min(frequencies_hz) == result.details["confirmed_at_hz"]
    assert result.details["confirmed_at_hz"] < 15e3 and smooth_error_lsb(result, bench) < 0.25


def test_a_stored_run_says_what_it_assumed():
    stored = Path(__file__).parents[1] / "stored" / "format-2" / "signed-passing"
    result = daclab.load(stored)
    assert result.verdict == "pass" and "static-assumed" in codes_of(result)
