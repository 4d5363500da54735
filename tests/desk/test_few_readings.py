"""Every code from some of them, on curves that the model did not generate."""

import numpy as np
import pytest

import daclab
from daclab.stages.volts.inference import Readings, infer
from trials import curves
from trials.desk_bench import Chip, Voltmeter


def measured(levels_lsb, limits=None, meter=None, **measure):
    chip, bits = Chip(levels_lsb), len(levels_lsb).bit_length() - 1
    config = {
        "dut": {"bits": bits},
        "measure": {"method": "meter", "codes": "auto"} | measure,
        "limits": limits or {},
    }
    voltmeter = Voltmeter(chip, **meter or {})
    return daclab.run(config, source=chip, meter=voltmeter), chip.inl_lsb, voltmeter.readings


def verdicts(result):
    return {check.name: check.verdict for check in result.checks}


def warnings(result):
    return {warning.code for warning in result.warnings}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("curve", "bits", "unary_bits"),
    [(curves.segmented, 16, 5), (curves.r2r, 16, 0), (curves.r2r, 20, 0)],
)
def test_500_readings_give_every_code(curve, bits, unary_bits):
    result, inl_lsb, readings = measured(curve(bits, np.random.default_rng(1)))
    assert readings <= 500 and not warnings(result)
    assert np.sqrt(np.mean((result.inl_lsb - inl_lsb) ** 2)) < 0.1
    assert curves.coverage(result, inl_lsb) > 0.9
    structure = result.details["structure"]
    assert structure["unary_bits"] == unary_bits and structure["unseen_test"]["readings"] > 30


@pytest.mark.slow
@pytest.mark.parametrize("name", list(curves.MEASURED)[1:4])
def test_the_band_holds_the_public_curves(reference_data, name):
    levels_lsb = curves.measured(reference_data, name)
    result, inl_lsb, _ = measured(levels_lsb, **({"max_time_s": 40} if "R-2R" in name else {}))
    assert result.figures["inferred_steps"] and curves.coverage(result, inl_lsb) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("curve", [curves.arbitrary, curves.gross])
def test_the_band_holds_curves_that_the_model_does_not_know(curve):
    result, inl_lsb, _ = measured(curve(11, np.random.default_rng(2)), max_time_s=50)
    assert curves.coverage(result, inl_lsb) > 0.9


@pytest.mark.parametrize("measure", [{"max_time_s": 45}, {"codes": 100}], ids=str)
def test_inferred_codes_pass_only_by_consent(measure):
    levels_lsb = curves.bowed(10, 1.0)
    limits = {"smooth_inl_lsb": 1.5, "inl_lsb": 2, "dnl_lsb": 1, "monotonic": True}
    found = verdicts(measured(levels_lsb, limits, **measure)[0])
    assert found == dict.fromkeys(limits, "inconclusive") | {"smooth_inl_lsb": "pass"}
    found = verdicts(measured(levels_lsb, limits | {"allow_inferred": True}, **measure)[0])
    assert found == dict.fromkeys(limits, "pass")
    tight = {"smooth_inl_lsb": 0.7, "inl_lsb": 0.7}
    assert verdicts(measured(levels_lsb, tight, **measure)[0]) == dict.fromkeys(tight, "fail")


@pytest.mark.slow
@pytest.mark.parametrize("flip", [1, -1])
def test_the_corner_of_a_rail_is_found(flip):
    levels_lsb = curves.normalised(curves.railed(11, np.random.default_rng(5), codes=45)[::flip])
    result, inl_lsb, _ = measured(levels_lsb, max_time_s=40)
    assert np.abs(result.inl_lsb - inl_lsb).max() < 1.5
    on_rail = np.r_[False, np.diff(levels_lsb) == 0]
    assert (np.abs(result.dnl_lsb + 1) <= result.estimate.curve.dnl_margin_lsb)[on_rail].all()


def test_evenly_spaced_codes_do_not_vouch_for_the_low_bits():
    levels_lsb = curves.bowed(12, 2) + 0.25 * (np.arange(4096) >> np.c_[[4, 5]] & 1).T @ [2, -2]
    result, inl_lsb, _ = measured(curves.normalised(levels_lsb), codes=33)
    assert curves.coverage(result.estimate.every_code, inl_lsb) > 0.9


def test_a_bad_code_that_was_read_stands_as_read():
    levels_lsb = curves.bowed(10, 0.3)
    levels_lsb[500] += 3
    codes = [*range(0, 1024, 11), 500]
    result = measured(levels_lsb, {"inl_lsb": 2, "allow_inferred": True}, codes=codes)[0]
    assert result.verdict == "fail" and result.estimate.every_code.inl_lsb[500] > 3
    assert np.count_nonzero(~np.isnan(result.inl_lsb)) == len(codes)


def test_missing_codes_that_were_not_fitted_is_a_misfit():
    codes = np.r_[0, np.sort(np.random.default_rng(0).choice(range(1, 1023), 80, False)), 1023]
    is_test = np.arange(82) % 8 == 4
    found = infer(Readings(10, codes, 1.0 * is_test, 0.05, 0.02, is_test))
    assert [warning.code for warning in found.warnings] == ["model-misfit"]
    assert found.structure.unseen_test.rms_miss_lsb == pytest.approx(1, abs=0.01)


def test_too_few_codes_judge_nothing():
    limits = {"smooth_inl_lsb": 5, "inl_lsb": 5, "allow_inferred": True}
    result = measured(curves.bowed(10, 1.0), limits, codes=5)[0]
    assert set(verdicts(result).values()) == {"inconclusive"}


@pytest.mark.slow
def test_a_band_ends_the_run_early_and_a_small_dac_is_read_whole():
    result, _, readings = measured(curves.r2r(12, np.random.default_rng(3)), band_lsb=0.3)
    assert readings < 400 and result.figures["band_median_width_lsb"] < 0.35
    result = measured(curves.bowed(6, 1.0), {"smooth_inl_lsb": 1.2, "inl_lsb": 1.5})[0]
    assert result.verdict == "pass" and result.figures["inferred_steps"] == 0


def test_the_band_holds_a_steady_meters_rounding():
    levels_lsb = curves.bowed(8, 0.4)
    coarse = {"noise_lsb": 0, "digits": 2}
    result, inl_lsb, _ = measured(levels_lsb, {"dnl_lsb": 0.3}, coarse, codes=None)
    assert curves.coverage(result, inl_lsb) > 0.95
    assert result.verdict == "inconclusive" and "coarse-meter" in warnings(result)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ({"max_time_s": 3}, "needs at least"),
        ({"codes": 20, "band_lsb": 1}, "needs measure.codes: auto"),
        ({"method": "signed", "codes": None}, "use method: meter"),
    ],
)
def test_what_cannot_work_is_refused(measure, message):
    with pytest.raises(daclab.InputError, match=message):
        measured(curves.bowed(12, 1.0), **measure)
