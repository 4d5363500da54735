"""Runs on analyzers such as people own, through drivers that declare nothing."""

from types import SimpleNamespace

import numpy as np
import pytest

import daclab
from daclab.stages.probing.prober import Prober
from daclab.stages.probing.warnings import _disagree
from daclab_drivers import SourceLimits
from trials import curves
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench

# The bench's dynamic distortion is in proportion to frequency.
STATIC = {"static_to_hz": 50e6}


def part(bits=14, seed=0):
    return curves.segmented(bits, np.random.default_rng(seed))


def error_lsb(result, levels):
    return curves.rms_error(result.inl_lsb, curves.harmonic_limit(levels))


def covered(result, levels):
    return curves.coverage(result, curves.harmonic_limit(levels)) >= 0.9


def settings(result):
    return result.details["survey"]["settings"]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    bench = OrdinaryBench(part(), 1, "lab", coupling_hz=200e3)
    return bench, bench.run(out=tmp_path_factory.mktemp("lab") / "run", dut=STATIC)


def test_lab_is_measured_where_it_is_quiet(lab):
    bench, result = lab
    assert error_lsb(result, part()) < 0.05 and covered(result, part())
    assert result.figures["band_median_width_lsb"] < 0.4 and bench.time_s <= 300
    assert 550e3 < result.as_dict()["fundamental_hz"] < 3e6
    assert result.as_dict()["level_dbm"] == pytest.approx(4, abs=0.5)
    assert {warning.code for warning in result.warnings} <= {"below-noise"}


def test_the_survey_is_stored_and_shown(lab):
    result = daclab.load(lab[1].folder)
    assert result.as_dict() == lab[1].as_dict()
    first, *_, last = result.details["survey"]["candidates"]
    assert first["low_noise_lsb"] > 5 * last["low_noise_lsb"]
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert (
        "Survey of the bench" in page
        and f"limited by {result.details['survey']['limited_by']}" in page
    )


def test_entry_through_a_driver_that_refuses_low_frequencies():
    result = OrdinaryBench(part(12), 2, "entry").run(
        dut=STATIC, source={"sample_rate_hz": 90e6}, pattern={"k": 14}
    )
    assert error_lsb(result, part(12)) < 0.06 and result.figures["band_median_width_lsb"] < 0.5


def test_a_tone_that_the_path_stops_is_sought_higher():
    bench = OrdinaryBench(part(12), 3, "lab", sample_rate_hz=2.5e9, highpass_hz=4.5e6)
    assert error_lsb(bench.run(pattern={"k": 16}), part(12)) < 0.05


@pytest.mark.parametrize("seed", [132, 156])
def test_a_product_of_the_analyzers_that_the_noise_hides_stays_in_the_band(seed):
    levels = part(10, seed)
    assert covered(OrdinaryBench(levels, seed, "lab").run(), levels)


@pytest.mark.parametrize(("number", "warns"), [(7, False), (12, True)])
def test_readings_that_disagree_just_above_a_step_in_the_floor_are_no_misfit(number, warns):
    noise_lsb = np.where(np.arange(16) < 7, 0.05, 0.007)
    fit = SimpleNamespace(
        calibration=SimpleNamespace(noise_lsb=lambda: noise_lsb),
        excess=np.where(np.arange(2, 16) == number, 36, 1),
        sigma=np.full(14, 0.06),
    )
    assert _disagree(fit).any() == warns


def test_a_slow_dac_is_measured_lower():
    result = OrdinaryBench(part(12), 4, "lab", "slow", coupling_hz=0).run()
    assert result.as_dict()["fundamental_hz"] < 100e3
    assert error_lsb(result, part(12)) < 0.06 and covered(result, part(12))


def test_a_pinned_frequency_stays_and_its_dynamic_part_is_removed():
    # At 100 kHz the in-phase part of H2 is 0.65 LSB, which no quadrature check can see.
    result = OrdinaryBench(part(12), 5, "lab", "slow").run(pattern={"frequency_hz": 100e3})
    assert result.as_dict()["fundamental_hz"] == pytest.approx(100e3, abs=100e6 / 2**15)
    assert error_lsb(result, part(12)) < 0.1 and covered(result, part(12))
    assert "dynamic-distortion" in [warning.code for warning in result.warnings]


@pytest.mark.parametrize(
    ("kind", "pinned_db", "least_db"),
    [("lab", 0, 20), ("entry", 0, 10), ("lab", 30, 30), ("lab", 50, 50)],
)
def test_pinned_attenuation_is_the_least_unless_it_overloads(kind, pinned_db, least_db):
    result = OrdinaryBench(part(11), 6, kind).run(analyzer={"attenuation_db": pinned_db})
    assert min(db for each in settings(result) for db in each["attenuations_db"]) == least_db
    assert covered(result, part(11))


@pytest.mark.parametrize("max_time_s", [75, 160, 220])
def test_a_run_stays_within_its_time(max_time_s):
    bench = OrdinaryBench(part(12), 7, "entry")
    result = bench.run(measure={"max_time_s": max_time_s, "band_lsb": 0.01})
    assert 0.8 * max_time_s < bench.time_s <= max_time_s
    assert error_lsb(result, part(12)) < result.figures["band_median_width_lsb"] / 2


@pytest.mark.slow
def test_the_band_holds_the_curve_when_time_is_short():
    truth, shares = curves.harmonic_limit(part(12)), []
    for max_time_s in (75, 160, 220):
        for seed in range(4, 10):
            bench = OrdinaryBench(part(12), seed, "entry")
            result = bench.run(measure={"max_time_s": max_time_s, "band_lsb": 0.01})
            shares.append(curves.coverage(result, truth))
    # An error in H2 moves a whole curve, so one run's share scatters by 0.2 about the band's 0.95.
    # The mean of 18 is allowed two standard errors.
    assert np.median(shares) >= 0.95 and np.mean(shares) >= 0.85


def test_too_little_time_is_refused_with_the_least_that_would_do():
    with pytest.raises(daclab.InputError, match=r"max_time_s is 10.*raise it to \d+"):
        ModelBench(part(10)).run(measure={"max_time_s": 10})


def test_a_run_stops_at_the_band_that_was_asked_for():
    bench = OrdinaryBench(part(12), 7, "entry")
    result = bench.run(dut=STATIC, measure={"band_lsb": 0.6})
    assert result.figures["band_median_width_lsb"] <= 0.6
    assert bench.time_s < 240


@pytest.mark.parametrize("coupling_hz", [0, 200e3])
def test_magnitude_reads_the_dac_and_not_the_analyzer(coupling_hz):
    bench = OrdinaryBench(curves.bowed(14, 5), 8, "lab", coupling_hz=coupling_hz)
    result = bench.run("magnitude", dut={"level_dbm": 4})
    # The coupling still takes 4.4 dB off the last harmonic.
    assert result.verdict == "pass" and result.checks[0].value == pytest.approx(4, abs=0.4)
    assert result.harmonics[1].low_dbc < 20 * np.log10(2.5 / 8191.5) < result.harmonics[1].high_dbc
    assert result.figures["inl_peak_lsb"] == pytest.approx(5, abs=2.5)


@pytest.mark.parametrize("seed", range(4))
def test_magnitude_does_not_fail_a_part_for_an_entry_analyzers_third_harmonic(seed):
    result = OrdinaryBench(curves.bowed(14, 1), seed, "entry").run(
        "magnitude", limits={"harmonics_dbc": {3: -80}}
    )
    # The analyzer's own reads -62 dBc, and sinks into the noise with 10 dB more attenuation.
    assert result.harmonics[2].measured_dbc < -66 and result.verdict == "inconclusive"


def test_check_finds_the_level_behind_heavy_coupling():
    bench = OrdinaryBench(part(12), 8, "lab", coupling_hz=200e3)
    config = {"dut": {"bits": 12, "level_dbm": 4}, "source": {"sample_rate_hz": 100e6}}
    config["measure"] = {"method": "magnitude"}
    outcomes = daclab.check(config, source=bench.source, analyzer=bench.analyzer)
    assert all(outcome.ok for outcome in outcomes)


def test_correction_is_shown_under_the_analyzers_own_product():
    bench = OrdinaryBench(curves.bowed(14, -5, 1), 0, "lab")
    result = bench.run(measure={"verify_correction": True, "harmonics": 5})
    assert result.harmonics[1].analyzer_dbc > result.harmonics[1].measured_dbc
    assert result.details["correction"]["improvement_db"] > 15


@pytest.mark.parametrize("harmonics", [31, pytest.param(63, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_per_code_on_lab(harmonics):
    levels = curves.r2r(12, np.random.default_rng(1))
    bench = OrdinaryBench(levels, 1, "lab")
    result = bench.run("per-code", measure={"harmonics": harmonics})
    assert curves.rms_error(result.inl_lsb, levels - result.code) < 0.03
    assert not result.warnings and bench.time_s <= 900


@pytest.mark.parametrize("harmonics", [15, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_bow_too_small_to_resolve_stays_in_the_per_code_band(harmonics):
    levels = curves.r2r(14, np.random.default_rng(60001))
    result = OrdinaryBench(levels, 60001, "entry").run("per-code", measure={"harmonics": harmonics})
    second = result.harmonics[1]
    assert abs(second.signed_lsb) < 2 * second.sigma_lsb
    # H2 moves the middle of an end-point curve by twice its size.
    assert (result.inl_high_lsb - result.inl_lsb)[2**13] > 3 * second.sigma_lsb
    assert curves.coverage(result, levels - result.code) >= 0.9


@pytest.mark.parametrize(
    ("method", "points"), [("signed", 4096), ("signed", 1000), ("per-code", 1024)]
)
def test_a_buffer_too_short_to_visit_every_code(method, points):
    levels = curves.r2r(12, np.random.default_rng(2))
    bench, play = ModelBench(levels), ModelBench.play
    bench.source.limits = SourceLimits(max_points=points)
    lengths = []
    bench.play = lambda codes, rate_hz: lengths.append(len(codes)) or play(bench, codes, rate_hz)
    result = bench.run(method, source={"sample_rate_hz": 1e6}, measure={"harmonics": 15})
    truth = levels - result.code if method == "per-code" else curves.harmonic_limit(levels)
    assert curves.rms_error(result.inl_lsb, truth) < 0.1 and curves.coverage(result, truth) >= 0.9
    assert max(lengths) <= points


def test_an_analyzer_that_proves_truer_than_assumed_is_attenuated_less(monkeypatch):
    follow, changes_db = Prober.follow_measured_errors, []

    def watched(prober):
        before = dict(prober.steps_db)
        follow(prober)
        changes_db.extend(max(prober.steps_db[n]) - max(before[n]) for n in before)

    monkeypatch.setattr(Prober, "follow_measured_errors", watched)
    bench = OrdinaryBench(part(), 140123, "entry")
    result = bench.run(dut=STATIC)
    assert result.details["instrument_errors"]["attenuator_db"]["basis"] == "measured"
    assert min(changes_db) < 0 and max(changes_db) == 0
