"""`limits.inl_lsb` is about every code, whichever method is asked to judge it."""

import numpy as np
import pytest

from release.user import blank_pictures
from trials import curves
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench

LIMITS = {"inl_lsb": 2, "smooth_inl_lsb": 2}


def good(bits=12):
    codes = np.arange(2**bits)
    inl = curves.segmented(bits, np.random.default_rng(1)) - codes
    return codes + 0.5 * inl / np.abs(inl).max()


def verdicts(bench, method="signed", **sections):
    result = bench.run(method, limits=LIMITS, **sections)
    return result, {check.name: check.verdict for check in result.checks}


@pytest.mark.slow
def test_a_good_part_passes_and_keeps_its_smooth_curve():
    result, found = verdicts(ModelBench(good()))
    assert found == {"inl_lsb": "pass", "smooth_inl_lsb": "pass"}
    assert result.checks[0].value == pytest.approx(0.5, abs=0.05)
    assert curves.rms_error(result.inl_lsb, curves.harmonic_limit(good())) < 0.02
    assert result.figures["monotonic"] is None


@pytest.mark.parametrize(
    ("codes", "change_lsb"),
    [(np.s_[:6], 5 - np.arange(6)), (np.s_[1500:1508], 20), (np.s_[3001:3002], -3)],
    ids=["rail", "raised range", "one code"],
)
@pytest.mark.slow
def test_a_defect_that_the_smooth_curve_misses_fails(tmp_path, codes, change_lsb):
    levels = good()
    levels[codes] += change_lsb
    levels = curves.normalised(levels)
    with blank_pictures():
        result = ModelBench(levels).run("signed", tmp_path, limits={"inl_lsb": 2.5})
    assert result.verdict == "fail"
    table = np.genfromtxt(tmp_path / "every-code.csv", delimiter=",", names=True)
    assert np.abs(table["inl_lsb"]).max() == pytest.approx(result.checks[0].value, abs=1e-4)
    assert result.checks[0].value == pytest.approx(np.abs(levels - result.code).max(), rel=0.2)


@pytest.mark.parametrize(
    ("method", "by_hand", "sections"),
    [
        ("magnitude", False, {}),
        ("signed", True, {}),
        ("signed", False, {"measure": {"max_time_s": 100}}),
        ("signed", False, {"pattern": {"headroom_db": 0.05}}),
    ],
)
def test_a_run_that_cannot_see_single_codes_does_not_pass(method, by_hand, sections):
    bench = ModelBench(good(10))
    bench.source.by_hand = by_hand
    result, found = verdicts(bench, method, **sections)
    assert found == {"inl_lsb": "inconclusive", "smooth_inl_lsb": "pass"}
    assert "limits.smooth_inl_lsb" in result.checks[0].note


def test_a_plain_failure_takes_no_further_readings():
    bench = ModelBench(curves.bowed(10, 6))
    assert verdicts(bench)[1] == {"inl_lsb": "fail", "smooth_inl_lsb": "fail"}
    assert bench.time_s < 180


@pytest.mark.slow
def test_the_scan_is_made_fine_enough_to_see_one_code_that_breaks_a_limit():
    levels = good(11)
    levels[1301] += 0.7
    bench = ModelBench(levels, noise_dbc=-100)
    result = bench.run("per-code", measure={"harmonics": 15}, limits={"dnl_lsb": 0.5})
    assert result.verdict == "fail"
    assert result.dnl_lsb[1301:1303] == pytest.approx(np.diff(levels)[1300:1302] - 1, abs=0.1)


def test_the_windows_of_a_coarse_dac_are_small_enough_to_need_no_attenuation():
    limits = {"inl_lsb": 1.5, "monotonic": True}
    result = OrdinaryBench(good(10), coupling_hz=0).run(limits=limits)
    assert result.verdict == "pass"
    assert result.estimate.every_code.smallest_defect_lsb_codes < 1
