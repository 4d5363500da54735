import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError
from trials import curves
from trials.model_bench import ModelBench
from trials.scpi_bench import run_scpi


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def measure(levels, **sections):
    bench = ModelBench(levels, 1)
    result = bench.run("per-code", **sections)
    assert bench.time_s <= 900
    return result, levels - result.code


def check_every_code(result, inl):
    assert curves.rms_error(result.inl_lsb, inl) < 0.05
    assert np.abs(result.dnl_lsb - np.diff(inl, prepend=0)).max() < 0.1
    smallest_step = 1 + np.diff(inl).min()
    allowed = {smallest_step > 0, None} if abs(smallest_step) < 0.03 else {smallest_step > 0}
    assert result.figures["monotonic"] in allowed


@pytest.mark.parametrize(
    ("shape", "bits", "seed"),
    [
        (curves.segmented, 9, 0),
        slow(curves.segmented, 13, 1),
        slow(curves.twice_segmented, 12, 2),
        (curves.r2r, 10, 0),
        slow(curves.r2r, 14, 2),
        (curves.arbitrary, 8, 3),
        slow(curves.arbitrary, 4, 3),
        slow(curves.segmented, 14, 1),
        slow(curves.r2r, 12, 0),
        slow(curves.r2r, 16, 2),
    ],
)
def test_every_code_of_an_undisclosed_architecture(shape, bits, seed):
    result, inl = measure(shape(bits, np.random.default_rng(seed)), dut={"static_to_hz": 25e6})
    check_every_code(result, inl)
    assert not result.warnings


def test_falling_and_vanishing_steps():
    steps = np.ones(255)
    steps[[0, 17, 18, 100, 127, 128, 200, 254]] = -0.5, 0.0, 0.06, -0.06, -30, 12, -1, -2
    check_every_code(*measure(curves.normalised(np.r_[0, np.cumsum(steps)])))


@pytest.mark.parametrize(("first", "second"), [(31, 15), slow(None, None)])
@pytest.mark.slow
def test_the_faulty_elements_are_named(first, second):
    code = np.arange(2**12)
    segments = np.random.default_rng(0).normal(0, 0.1, 32)
    segments[20] = 0.9
    levels = curves.normalised(code + np.cumsum(segments)[code >> 7] + 0.3 * (code >> 3 & 1))
    structure = measure(levels, measure={"harmonics": first})[0].details["structure"]
    assert structure["unary_bits"] == 5
    bit, segment = (
        max(structure[name], key=lambda entry: abs(entry["error_lsb"]))
        for name in ("bit_weights", "segment_weights")
    )
    assert (bit["bit"], segment["segment"], structure["worst_dnl"][0]["code"]) == (3, 20, 20 * 128)
    assert abs(bit["weight_lsb"] - levels[8]) < 4 * bit["sigma_lsb"] < 0.02
    hinted, _ = measure(levels, dut={"unary_bits": 6}, measure={"harmonics": second})
    assert hinted.details["structure"]["unary_bits"] == 6


@pytest.mark.slow
def test_a_rail_shorter_than_a_reference_span_is_toggled_step_by_step():
    levels = curves.bowed(14, 1)
    levels[:4] += 0.97 * (levels[4] - levels[:4])
    bench = ModelBench(curves.normalised(levels), 1, noise_dbc=-120)
    result = bench.run("per-code", measure={"harmonics": 15})
    assert result.dnl_lsb[1:9] == pytest.approx([-0.97] * 4 + [0] * 4, abs=0.05)


@pytest.mark.slow
def test_no_limit_on_dnl_passes_where_the_scan_would_miss_a_bad_step():
    bench = ModelBench(curves.bowed(10, 1), 1, noise_dbc=-72)
    result = bench.run("per-code", measure={"harmonics": 15}, limits={"dnl_lsb": 10})
    window_steps = 32
    least_lsb = result.details["structure"]["smallest_defect_lsb_codes"] / (window_steps / 2)
    assert result.checks[0].high > least_lsb > 0.3


@pytest.mark.parametrize("bits", [10, slow(12)])
@pytest.mark.slow
def test_forty_codes_on_the_rail(bits):
    result, inl = measure(curves.railed(bits, np.random.default_rng(0), 40))
    assert curves.rms_error(result.inl_lsb, inl) < 0.3


@pytest.mark.parametrize(
    ("shape", "bits"),
    [
        (curves.bad_range, 10),
        (curves.rippled, 9),
        (curves.bent_bits, 10),
        slow(curves.bad_range, 14),
        slow(curves.rippled, 11),
        slow(curves.bent_bits, 12),
    ],
)
@pytest.mark.slow
def test_a_curve_outside_the_model_is_covered_or_flagged(shape, bits):
    result, inl = measure(shape(bits, np.random.default_rng(3)), limits={"dnl_lsb": 0.9})
    flagged = "model-misfit" in [warning.code for warning in result.warnings]
    assert flagged or curves.coverage(result, inl) >= 0.9
    assert result.verdict != "pass" or np.abs(np.diff(inl)).max() < 0.9


@pytest.mark.slow
@pytest.mark.parametrize("channel", [0, 1])
def test_the_ni_card_through_the_sockets(reference_data, channel):
    levels = curves.measured(reference_data, f"NI card, channel {channel}")
    result = run_scpi(levels, "per-code")
    assert curves.rms_error(result.inl_lsb, levels - result.code) < 0.08
    assert result.run["bench_time_s"] <= 900


def test_a_generator_that_rescales_codes_is_named():
    result = run_scpi(curves.bowed(5, 1), "per-code", measure={"harmonics": 15})
    assert "not-bit-exact" in [warning.code for warning in result.warnings]


def test_a_source_that_stretches_patterns_is_caught():
    bench = ModelBench(curves.bowed(10, 1))
    play = bench.play
    bench.play = lambda codes, rate: play((codes - codes.min()) * 1023 // np.ptp(codes), rate)
    with pytest.raises(InstrumentError, match="scales each pattern"):
        bench.run("per-code")


@pytest.mark.parametrize(("bits", "harmonics"), [(6, 15), (8, None)])
@pytest.mark.slow
def test_the_meter_confirms_the_spectral_curve(tmp_path, bits, harmonics):
    levels = curves.r2r(bits, np.random.default_rng(0))
    drifting = {"meter_drift_lsb": 40}
    meter = run_scpi(levels, "meter", out=tmp_path / "meter", simulate=drifting)
    assert meter.details["meter"]["drift_lsb"] > 1
    assert curves.rms_error(meter.inl_lsb, levels - meter.code) < 0.03
    assert curves.coverage(meter, levels - meter.code) > 0.9
    spectral = run_scpi(levels, "per-code", measure={"harmonics": harmonics})
    (difference,) = daclab.compare(tmp_path / "meter", spectral).differences
    assert difference.inl_rms_lsb < 0.03


def test_the_meter_on_chosen_codes():
    levels = curves.bowed(12, 3)
    result = run_scpi(levels, "meter", measure={"codes": [4095, 0, 2047, 2048]})
    assert np.flatnonzero(np.isfinite(result.inl_lsb)).tolist() == [0, 2047, 2048, 4095]
    assert result.inl_lsb[2048] == pytest.approx(3, abs=0.1)
    assert result.figures["monotonic"] is None


@pytest.mark.parametrize(
    ("dnl_lsb", "effort"), [(2, {"harmonics": 31, "max_time_s": 600}), slow(1, {})]
)
@pytest.mark.slow
def test_a_short_bad_range_is_found_and_measured(dnl_lsb, effort):
    levels = curves.bowed(14, 0.3)
    levels[5003:5015] += 4
    limits = {"inl_lsb": 2, "dnl_lsb": dnl_lsb, "monotonic": True}
    result, inl = measure(levels, measure=effort, limits=limits)
    assert [check.verdict for check in result.checks] == ["fail"] * 3
    assert result.inl_lsb[5000:5020] == pytest.approx(inl[5000:5020], abs=0.15)
    assert result.details["structure"]["smallest_defect_lsb_codes"] < 4
