"""Whole `spectrum` runs, against the true spectrum of the DAC alone."""

import json
import re

import numpy as np
import pytest

import daclab
from daclab.errors import InputError
from daclab.units import format_hz
from daclab_drivers import Analyzer
from trials import curves
from trials.spectra import Part, model_bench, run_own, run_shipped, seeded_part, truth_of

BOWED = curves.bowed(12, 1.5, 0.7)
TONE_HZ = 3277 * 100e6 / 2**16


def verdicts(result):
    return {check.name: check.verdict for check in result.checks}


def without(bench, method):
    """Leave one optional method out of the analyzer's driver."""
    lacking = type("Lacking", (type(bench.analyzer),), {method: getattr(Analyzer, method)})
    bench.analyzer, bench.attenuation_db = lacking(bench), 20.0
    return bench


def test_a_folded_harmonic_noise_and_two_tones_through_basic_drivers():
    part = Part(BOWED, 31.3e6, seed=1, noise_dbm_hz=-124)
    bench = model_bench(part)
    # The analyzer's clock is 40 ppm fast, which is a hundred of the narrow filter's widths.
    read = bench.measure
    bench.measure = lambda frequencies_hz: read(frequencies_hz / (1 + 40e-6))
    limits = {"sfdr_dbc": 50, "imd3_dbc": -90, "nsd_dbm_hz": -121}
    result, time_s = run_own(part, bench, limits=limits)
    truth, figures = truth_of(part, "own", result), result.figures
    assert figures["sfdr_dbc"] == pytest.approx(truth.sfdr_dbc, abs=0.5)
    assert figures["worst_spur_hz"] == pytest.approx(100e6 - 2 * figures["fundamental_hz"])
    assert result.details["spectrum"]["worst_spur"]["name"] == "H2, folded"
    assert figures["imd3_dbc"] == pytest.approx(truth.imd3_dbc, abs=1)
    assert figures["nsd_dbm_hz"] == pytest.approx(-124, abs=1)
    # The hold takes 1.45 dB off the tone, and the figures leave that in.
    assert figures["output_dbm"] == pytest.approx(3.98 - 1.45, abs=0.2)
    assert figures["snr_db"] == pytest.approx(2.53 + 124 - 77, abs=1)
    assert verdicts(result) == {"sfdr_dbc": "pass", "imd3_dbc": "fail", "nsd_dbm_hz": "pass"}
    assert time_s < 120 and not bench.output_on


@pytest.mark.parametrize("spur_hz", [40.04e6, TONE_HZ + 60, 120])
def test_a_spur_of_40_dbc_is_found_anywhere(spur_hz):
    part = Part(BOWED, TONE_HZ, spurs_dbc={spur_hz: -40})
    bench = model_bench(part, coupling_hz=0)
    # The analyzer has nothing wider than 30 kHz, and does not say so.
    bench.analyzer.set_rbw = lambda rbw_hz: setattr(bench, "rbw_hz", min(rbw_hz, 30e3))
    result, _ = run_own(part, bench, limits={"sfdr_dbc": 45})
    assert result.figures["sfdr_dbc"] == pytest.approx(40, abs=0.5)
    assert result.figures["worst_spur_hz"] == pytest.approx(spur_hz, abs=10)
    assert result.verdict == "fail"


@pytest.mark.parametrize(
    ("spur_hz", "coupling_hz"),
    [(TONE_HZ + 50, 0), (TONE_HZ - 800, 0), (500, 0), (12e3, 200e3)],
)
def test_a_spur_just_over_the_limit_does_not_pass_where_the_bench_is_noisy(spur_hz, coupling_hz):
    part = Part(BOWED, TONE_HZ, spurs_dbc={spur_hz: -47})
    result, _ = run_own(part, model_bench(part, coupling_hz=coupling_hz), limits={"sfdr_dbc": 50})
    assert result.checks[0].low < 47.5
    assert result.verdict == "fail" or (coupling_hz and result.verdict == "inconclusive")


@pytest.mark.slow
def test_traces_read_a_sideband_at_its_peak_and_a_spur_that_the_coupling_hides():
    spurs_dbc = {3e3: -45, TONE_HZ - 300: -52}
    part, simulate = Part(BOWED, TONE_HZ, seed=5, spurs_dbc=spurs_dbc), {"highpass_hz": 200e3}
    result, _ = run_shipped(part, simulate=simulate, limits={"sfdr_dbc": 55})
    listed = result.details["spectrum"]["spurs"]
    for hz, dbc in spurs_dbc.items():
        (spur,) = [spur for spur in listed if abs(spur["frequency_hz"] - hz) < 10]
        assert spur["level_dbc"] == pytest.approx(dbc, abs=1.2)
    assert result.verdict == "fail"


def test_the_analyzers_own_harmonic_does_not_hide_a_spur_beside_it():
    part = Part(curves.bowed(14, 0.5), TONE_HZ, 3, None, spurs_dbc={2 * TONE_HZ - 70: -57})
    result, _ = run_own(part, limits={"sfdr_dbc": 58})
    assert result.figures["sfdr_dbc"] == pytest.approx(57, abs=1)
    assert result.verdict == "fail"


def test_a_good_part_passes_behind_heavy_coupling():
    part = Part(BOWED, TONE_HZ)
    result, _ = run_own(part, model_bench(part, coupling_hz=200e3), limits={"sfdr_dbc": 50})
    assert result.verdict == "pass"


def test_a_perfect_dac_gives_bounds_and_passes_nothing_that_a_missed_spur_could_break():
    part = Part(np.arange(2.0**16), 7.3e6, 2, None, -170, residuals_dbc={21e6: -55})
    result, _ = run_own(part, limits={"sfdr_dbc": 80, "imd3_dbc": -80})
    found, quantities = result.details["spectrum"], result.estimate.quantities
    signs = {name: quantities[name].sign for name in ("sfdr_dbc", "imd3_dbc", "nsd_dbm_hz")}
    assert signs == {"sfdr_dbc": "≥", "imd3_dbc": "≤", "nsd_dbm_hz": "≤"}
    assert all(harmonic.below_noise for harmonic in result.harmonics[1:])
    # The analyzer's own H2 reads -57 dBc.
    assert result.harmonics[1].measured_dbc < -75 < result.harmonics[1].analyzer_dbc
    (own,) = [spur for spur in found["spurs"] if spur["origin"] == "analyzer"]
    assert own["frequency_hz"] == pytest.approx(21e6, abs=30)
    assert 55 < result.figures["sfdr_dbc"] == -found["search"]["missed_dbc"] < 80
    assert verdicts(result) == {"sfdr_dbc": "inconclusive", "imd3_dbc": "pass"}


@pytest.mark.parametrize(
    ("low_hz", "high_hz"), [(1e3, 2e3), (2 * TONE_HZ - 1, 2 * TONE_HZ + 1), (19.7e6, 20.3e6)]
)
def test_a_dropout_between_witnesses_hides_nothing(low_hz, high_hz):
    """It covers the lowest tone that measures the coupling, H2, or a stray tone in the scan."""
    part = Part(curves.bowed(12, 8), TONE_HZ, dynamics=None, spurs_dbc={20e6: -42})
    bench, calls = model_bench(part, coupling_hz=0), iter([True])
    read = bench.measure

    def measure(frequencies_hz):
        is_lost = (low_hz < frequencies_hz) & (frequencies_hz < high_hz)
        is_lost &= len(frequencies_hz) > 2 and is_lost.any() and next(calls, False)
        return np.where(is_lost, -130, read(frequencies_hz))

    bench.measure = measure
    result, _ = run_own(part, bench, measure={"max_time_s": 75}, limits={"sfdr_dbc": 45})
    assert next(calls, None) is None and result.verdict != "pass"
    assert result.details["spectrum"]["coupling_loss_db"] < 0.1
    assert result.harmonics[1].measured_dbc == pytest.approx(20 * np.log10(8 / 4095), abs=1)
    assert result.details["spoiled_loads"] or result.checks[0].low < 42.5


def test_a_stray_tone_that_only_the_quick_filter_takes_for_a_harmonic_is_no_fault():
    part = Part(BOWED, TONE_HZ, spurs_dbc={5 * TONE_HZ + 40: -55})
    result, _ = run_own(part, measure={"harmonics": 5})
    assert not result.details["spoiled_loads"]
    assert result.estimate.quantities["sfdr_dbc"].low < 55.5


def test_an_analyzers_spur_that_lies_by_a_high_harmonic_is_still_the_analyzers():
    part = seeded_part(85040)
    result, _ = run_own(part)
    true_dbc = truth_of(part, "own", result).sfdr_dbc
    assert result.figures["sfdr_dbc"] == pytest.approx(true_dbc, abs=1)


def test_a_spur_that_wanders_still_counts():
    part, random = Part(BOWED, TONE_HZ), np.random.default_rng(0)
    bench = model_bench(part)
    read = bench.measure

    def measure(frequencies_hz):
        bench.spurs_dbm = {20e6 + random.uniform(-30e3, 30e3): -41}
        return read(frequencies_hz)

    bench.measure = measure
    result, _ = run_own(part, bench, limits={"sfdr_dbc": 50})
    assert result.verdict != "pass" and result.estimate.warns("unsteady-spur")


def test_noise_near_0_hz_is_no_spur_of_a_small_tone():
    part = Part(BOWED, 31e6, seed=42, headroom_db=40)
    result, _ = run_own(part, model_bench(part, coupling_hz=30e3))
    assert all(spur["frequency_hz"] > 1e3 for spur in result.details["spectrum"]["spurs"])
    true_dbc = truth_of(part, "own", result).sfdr_dbc
    assert result.figures["sfdr_dbc"] == pytest.approx(true_dbc, abs=1)


def test_the_analyzers_coupling_is_taken_out():
    part = Part(curves.bowed(12, 8), 150e3)
    result, _ = run_own(part, model_bench(part, coupling_hz=200e3), measure={"max_time_s": 60})
    assert result.figures["level_dbm"] == pytest.approx(3.98 - 4.4, abs=0.3)
    assert result.figures["output_dbm"] == pytest.approx(3.98, abs=0.3)
    assert result.harmonics[1].measured_dbc == pytest.approx(20 * np.log10(8 / 4095), abs=0.5)


@pytest.mark.parametrize(
    ("part", "max_time_s"), [(Part(np.arange(2.0**6), TONE_HZ), 60), (seeded_part(99056), 120)]
)
def test_errors_that_crowd_beside_the_harmonics_are_counted_as_noise(part, max_time_s):
    """Both tones are close to a simple fraction of the sample rate."""
    result, time_s = run_own(part, measure={"max_time_s": max_time_s}, limits={"nsd_dbm_hz": -60})
    true_dbm_hz = truth_of(part, "own", result).nsd_dbm_hz
    # Left uncounted, it would put even an upper bound far under the truth.
    assert true_dbm_hz < result.estimate.quantities["nsd_dbm_hz"].high < true_dbm_hz + 3
    assert time_s < max_time_s
    assert result.estimate.warns("crowded-harmonics") and result.verdict == "inconclusive"


@pytest.mark.parametrize(
    ("method", "warning"), [("set_rbw", "not-searched"), ("set_attenuation", "analyzer-distortion")]
)
def test_an_analyzer_that_cannot_be_set_says_so_and_passes_nothing_unseen(method, warning):
    part = Part(np.arange(2.0**14), 7.3e6, dynamics=None)
    bench = without(model_bench(part), method)
    result, _ = run_own(part, bench, limits={"sfdr_dbc": 65})
    assert [notice.code for notice in result.warnings] == [warning]
    assert result.verdict == "inconclusive"


@pytest.mark.slow
def test_traces_find_small_spurs_and_a_stored_run_gives_the_same_figures(tmp_path):
    part = Part(BOWED, 13e6, headroom_db=6, spurs_dbc={17.3e6: -84})
    simulate = {"clock_spur_dbc": -62, "clock_offset_ppm": 20}
    result, time_s = run_shipped(part, out=tmp_path, simulate=simulate, measure={"harmonics": 5})
    found = result.details["spectrum"]
    assert (found["worst_spur"]["origin"], found["worst_spur"]["name"]) == ("clock", "fs/2")
    assert result.figures["sfdr_dbc"] == pytest.approx(62 - 6.25, abs=0.4)
    (stray,) = [spur for spur in found["spurs"] if abs(spur["frequency_hz"] - 17.3e6) < 50]
    assert stray["level_dbc"] == pytest.approx(-84 + 6.25, abs=1)
    assert time_s < 120
    assert daclab.load(tmp_path).figures == result.figures
    assert json.loads((tmp_path / "result.json").read_text("utf-8"))["worst_spur_hz"] == 50e6
    trace = np.loadtxt(tmp_path / "spectrum.csv", delimiter=",", skiprows=1)
    assert trace[trace[:, 1].argmax(), 0] == pytest.approx(13e6, abs=60e3)
    assert "could have missed there" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"pattern": {"frequency_hz": 51e6}}, "half of source.sample_rate_hz"),
        ({"pattern": {"headroom_db": 80}}, "leaves no sine"),
        ({"measure": {"max_time_s": 5}}, "raise it to"),
        ({"analyzer": {"rbw_hz": 3e3}}, "lower analyzer.rbw_hz"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_plays(sections, message):
    bench = model_bench(part := Part(BOWED, TONE_HZ))
    with pytest.raises(InputError, match=message):
        run_own(part, bench, **sections)
    assert not bench.loads


@pytest.mark.parametrize(("tone_hz", "harmonics"), [(TONE_HZ, 15), (2.37e6, 15), (7.31e6, 60)])
def test_the_shortest_run_that_the_plan_accepts_gives_every_figure(tone_hz, harmonics):
    """Its first scan is coarse, and may have no room for noise between so many harmonics."""
    part = Part(curves.bowed(12, 1), tone_hz, noise_dbm_hz=-115)
    with pytest.raises(InputError, match="raise it to") as refusal:
        run_own(part, measure={"harmonics": harmonics, "max_time_s": 1})
    least_s = int(re.search(r"raise it to (\d+)", str(refusal.value))[1])
    result, time_s = run_own(part, measure={"harmonics": harmonics, "max_time_s": least_s})
    found = result.estimate.quantities
    assert {"sfdr_dbc", "thd_dbc", "imd3_dbc", "snr_db", "sinad_db", "enob_bits"} <= set(found)
    assert -115 < found["nsd_dbm_hz"].high < -110
    assert time_s < 1.05 * least_s


@pytest.mark.slow
def test_a_coarse_dacs_rounding_counts_once_in_snr_and_gives_its_bits():
    """The search resolves hundreds of rounding's lines, which the noise density holds already."""
    part = Part(np.arange(2.0**8), 2.37e6, dynamics=None, headroom_db=6)
    result, _ = run_shipped(part, measure={"harmonics": 3, "max_time_s": 60})
    sinad, enob = (result.estimate.quantities[name] for name in ("sinad_db", "enob_bits"))
    # The hold takes 1.1 dB off the noise, on average up to half the sample rate.
    true_db = 6.02 * 8 + 1.76 - 6 + 1.1
    assert true_db - 1 < sinad.low < true_db
    assert result.figures["enob_bits"] == enob.value == pytest.approx(8 + 1.1 / 6.02, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("spur_hz", [4e3, 20e3, TONE_HZ + 150])
def test_a_spur_over_the_limit_passes_only_outside_the_range_that_the_check_states(spur_hz):
    part = Part(curves.bowed(14, 1), TONE_HZ, dynamics=None, spurs_dbc={spur_hz: -54})
    bench = model_bench(part, coupling_hz=200e3)
    result, _ = run_own(part, bench, measure={"harmonics": 3}, limits={"sfdr_dbc": 55})
    (check,), covered = result.checks, result.details["spectrum"]["search"]["covered"]
    assert f"covers {format_hz(covered['low_hz'])} to 50 MHz, but not within" in check.note
    assert covered["low_hz"] < 70e3 and covered["tone_gap_hz"] <= 1e3
    is_covered = spur_hz > covered["low_hz"] and abs(spur_hz - TONE_HZ) > covered["tone_gap_hz"]
    assert check.low < 54 or not is_covered


def test_stated_distortion_that_no_attenuation_shows_keeps_low_orders_from_passing():
    part = Part(np.arange(2.0**12), TONE_HZ, dynamics=None)
    limits = {"thd_dbc": -70, "imd3_dbc": -70, "harmonics_dbc": {2: -70, 4: -70}}
    analyzer = {"accuracy": {"distortion_dbc": -60}}
    result, _ = run_own(part, analyzer=analyzer, measure={"harmonics": 4}, limits=limits)
    undecided = dict.fromkeys(("thd_dbc", "imd3_dbc", "h2_dbc"), "inconclusive")
    assert verdicts(result) == undecided | {"h4_dbc": "pass"}


@pytest.mark.parametrize("after_s", [12, pytest.param(40, marks=pytest.mark.slow)])
def test_a_gain_that_steps_during_the_run_widens_every_figure(after_s):
    part = Part(curves.bowed(12, 2), 7.3e6, noise_dbm_hz=-120, spurs_dbc={20e6: -50})
    bench = model_bench(part, coupling_hz=0)
    read = bench.measure
    bench.measure = lambda at_hz: read(at_hz) - (1.5 if bench.time_s > after_s else 0)
    result, _ = run_own(part, bench, measure={"harmonics": 3})
    found, truth = result.estimate.quantities, truth_of(part, "own", result)
    true = {"output_dbm": 3.9, "sfdr_dbc": truth.sfdr_dbc, "nsd_dbm_hz": truth.nsd_dbm_hz}
    for name, value in true.items():
        assert (found[name].low or -np.inf) < value < (found[name].high or np.inf), name


def test_a_spur_that_there_was_no_time_to_read_still_counts_in_snr(monkeypatch):
    monkeypatch.setattr("daclab.stages.spurs.line_reader.LineReader.line_time_s", 1e3)
    part = Part(BOWED, 7.3e6, spurs_dbc={18e6: -35})
    result, _ = run_own(part, measure={"harmonics": 3})
    assert not any(abs(s["frequency_hz"] - 18e6) < 1e3 for s in result.details["spectrum"]["spurs"])
    assert 25 < result.estimate.quantities["snr_db"].low < 35
