from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daclab.findings.single import Findings
from daclab.model.curve import Curve
from daclab.model.estimate import Capabilities, Estimate, Harmonic, Notice
from daclab.model.levels import DC_LEVELS, curve_from_levels
from daclab.model.limits import judge
from daclab.model.quantities import Quantity
from daclab.model.volts import Volts
from daclab.stages.harmonics.correction import correction_table

H2 = Harmonic(2, -80.0, low_dbc=-81.0, high_dbc=-79.0)
INL = np.array([0, 0.5, 1.0, -0.2, 0.0, 0, 0, 0])


def verdict(limits, *, inl=INL, steps=True, warns=(), method="per-code"):
    curve = Curve(inl, lambda inl: (inl - 0.1, inl + 0.1), np.full(8, 0.1) if steps else None)
    warnings = tuple(Notice(code, "") for code in warns)
    (check,) = judge(
        Estimate(
            Capabilities(method, "", smooth=method != "meter"),
            14,
            curve,
            (Harmonic(1, 0), H2),
            None,
            warnings,
        ),
        limits,
    )
    return check.verdict


@pytest.mark.parametrize(
    ("name", "passing", "open_", "failing"),
    [
        ("inl_lsb", 1.15, 1.05, 0.85),
        ("dnl_lsb", 1.35, 1.15, 1.05),
        ("sfdr_dbc", 78, 80.5, 82),
        ("thd_dbc", -78, -79.5, -82),
        ("harmonics_dbc", {2: -78}, {2: -80.5}, {2: -82}),
    ],
)
def test_the_band_decides(name, passing, open_, failing):
    found = [verdict({name: limit}) for limit in (passing, open_, failing)]
    assert found == ["pass", "inconclusive", "fail"]


@pytest.mark.parametrize(
    ("scale", "expected"), [(0.5, "pass"), (0.85, "inconclusive"), (1, "fail")]
)
def test_monotonicity(scale, expected):
    assert verdict({"monotonic": True}, inl=INL * scale) == expected


def test_what_is_not_seen_never_passes():
    gaps = np.where(np.isin(np.arange(8), [4, 5]), np.nan, INL)
    assert {
        verdict({"dnl_lsb": 99}, steps=False),
        verdict({"monotonic": True}, inl=0 * INL, steps=False),
        verdict({"harmonics_dbc": {7: -10}}),
        verdict({"dnl_lsb": 99}, warns=["model-misfit"]),
        verdict({"inl_lsb": 99}, warns=["model-misfit"]),
        verdict({"inl_lsb": 99}, inl=gaps, method="signed"),
        verdict({"dnl_lsb": 99}, inl=gaps, method="meter"),
        verdict({"inl_lsb": 99}, inl=gaps, method="meter"),
        verdict({"inl_lsb": 1.5}, warns=["analyzer-distortion"]),
    } == {"inconclusive"}


def metered(errors_lsb, sigma_lsb=0.01):
    codes = np.arange(len(errors_lsb))
    curve = curve_from_levels(6, codes, codes + errors_lsb, sigma_lsb, sigma_lsb)
    return Estimate(DC_LEVELS, 6, curve)


def test_a_range_of_codes_leaves_out_a_rail_and_draws_its_own_line():
    errors_lsb = np.maximum(4.0 - np.arange(64), 0)
    errors_lsb[30] = 0.25
    limits = {"inl_lsb": 0.5, "inl_best_fit_lsb": 0.5, "dnl_lsb": 0.5, "monotonic": True}
    assert "pass" not in {check.verdict for check in judge(metered(errors_lsb), limits)}
    checks = judge(metered(errors_lsb), limits | {"codes": [4, 63]})
    assert {check.verdict for check in checks} == {"pass"}
    assert [check.value for check in checks] == pytest.approx([0.25, 0.25, 0.25, -0.75], abs=0.01)


@given(st.integers(0, 2**32), st.integers(0, 20), st.integers(40, 63))
def test_the_interval_holds_every_curve_that_the_band_holds(seed, first, last):
    random = np.random.default_rng(seed)
    found = metered(random.normal(0, 0.3, 64), sigma_lsb=0.05)
    moves = np.sign(np.cos(random.uniform(0, 0.2) * np.arange(64) + random.uniform(0, 7)))
    moves[[0, -1]] = 0
    truth = metered(found.curve.inl_lsb + 0.097 * moves)
    limits = {"inl_lsb": 1, "inl_best_fit_lsb": 1, "codes": [first, last]}
    for check, true in zip(judge(found, limits), judge(truth, limits), strict=True):
        assert check.low <= true.value <= check.high


def test_a_smooth_curve_decides_nothing_about_the_codes_of_a_range():
    assert verdict({"inl_best_fit_lsb": 99}, steps=False) == "inconclusive"
    assert verdict({"inl_best_fit_lsb": 0.1}, steps=False) == "fail"
    assert verdict({"inl_lsb": 0.1, "codes": [1, 6]}, steps=False) == "inconclusive"


def test_one_unread_code_or_an_unread_range_cannot_pass():
    gaps = np.where(np.isin(np.arange(8), [4]), np.nan, INL)
    for limits in ({}, {"codes": [1, 6]}, {"codes": [3, 5]}):
        assert verdict({"inl_lsb": 99} | limits, inl=gaps, method="meter") == "inconclusive"


@pytest.mark.parametrize(
    ("name", "found", "limit", "expected"),
    [
        ("imd3_dbc", Quantity.at_most(-80), -75, "pass"),
        ("imd3_dbc", Quantity.at_most(-80), -90, "inconclusive"),
        ("sfdr_dbc", Quantity.at_least(80), 90, "inconclusive"),
        ("sfdr_dbc", Quantity.around(80, 1), 82, "fail"),
        ("offset_error_v", Quantity.around(-0.02, 0.001), 0.01, "fail"),
        ("offset_error_v", Quantity.around(-0.02, 0.001), 0.0205, "inconclusive"),
        ("offset_error_v", Quantity.around(-0.02, 0.001), 0.03, "pass"),
    ],
)
def test_a_quantity_is_judged_by_its_interval_or_bound(name, found, limit, expected):
    estimate = Estimate(DC_LEVELS, 8, None, quantities={name: found})
    assert [check.verdict for check in judge(estimate, {name: limit})] == [expected]
    assert estimate.as_dict()[name] == found.value


MISFIT, NOT_STATIC = (Notice("model-misfit", ""),), (Notice("not-static", ""),)


def inferred(defect_lsb_codes=None, inl=0.0, read=(), **fields):
    """A 6-bit part of which only the steps up to the codes in `read` were measured."""
    is_read = np.isin(np.arange(64), read)
    curve = Curve(
        inl + np.zeros(64),
        lambda inl: (inl, inl),
        np.zeros(64),
        inferred_steps=63 - len(read),
        smallest_defect_lsb_codes=defect_lsb_codes,
        is_step_read=is_read,
    )
    return Estimate(Capabilities("per-code", ""), 6, curve, (Harmonic(1, 0), H2), **fields)


def verdicts(estimate, **limits):
    return [check.verdict for check in judge(estimate, limits)]


def bump(code, height_lsb):
    return height_lsb * (np.arange(64) == code)


def with_meter(estimate, codes):
    read = curve_from_levels(6, codes, estimate.curve.level_lsb[codes])
    return replace(estimate, volts=Volts(read, 0, 1, 0, 0))


@pytest.mark.parametrize(
    ("limits", "room_lsb"),
    [({"inl_lsb": 2}, 1.7), ({"dnl_lsb": 0.5}, 0.2), ({"monotonic": True}, 0.7)],
)
def test_a_pass_needs_a_scan_that_would_see_one_code_break_the_limit(limits, room_lsb):
    inl = bump(20, 0.3)
    (seen,), (blind,) = (judge(inferred(share * room_lsb, inl), limits) for share in (0.9, 1.1))
    assert (seen.verdict, blind.verdict) == ("pass", "inconclusive")
    assert "no local defect over" in seen.note
    assert all(word in blind.note for word in ("zero span", "max_time_s", "limits.allow_inferred"))
    assert verdicts(inferred(None, inl), **limits) == ["inconclusive"]
    assert verdicts(inferred(None, inl), **limits, allow_inferred=True) == ["pass"]


def test_inferred_codes_can_fail_and_a_misfit_passes_with_no_consent():
    assert verdicts(inferred(inl=bump(20, 3)), inl_lsb=2) == ["fail"]
    assert verdicts(inferred(warnings=MISFIT), inl_lsb=2, allow_inferred=True) == ["inconclusive"]


def test_a_range_that_the_meter_read_whole_needs_no_consent():
    estimate = with_meter(inferred(), np.r_[0, 10:31, 63])
    assert verdicts(estimate, inl_lsb=1, dnl_lsb=1, codes=[10, 30]) == ["pass"] * 2
    assert verdicts(estimate, inl_lsb=1, dnl_lsb=1, codes=[10, 31]) == ["inconclusive"] * 2


@pytest.mark.parametrize(("read", "expected"), [((5, 40), "inconclusive"), ((5, 21), "fail")])
def test_under_a_misfit_only_a_step_that_was_read_fails_a_limit(read, expected):
    estimate = inferred(inl=bump(20, 3), read=read, warnings=MISFIT)
    limits = {"inl_lsb": 1.4, "inl_best_fit_lsb": 1.4, "dnl_lsb": 2, "monotonic": True}
    assert verdicts(estimate, **limits) == [expected] * 4
    assert verdicts(estimate, **limits, codes=[10, 30]) == [expected] * 4
    assert verdicts(estimate, inl_lsb=1.6) == ["inconclusive"]


@pytest.mark.parametrize(("code", "expected"), [(19, "inconclusive"), (20, "fail")])
def test_under_a_misfit_a_code_that_the_meter_read_fails_a_limit(code, expected):
    estimate = with_meter(inferred(inl=bump(20, 3), warnings=MISFIT), np.array([0, code, 63]))
    assert verdicts(estimate, inl_lsb=2.5) == [expected]


@pytest.mark.parametrize(("limit_lsb", "of_the_steps"), [(2, "pass"), (0.5, "fail")])
def test_a_curve_that_is_not_static_decides_nothing_about_its_shape(limit_lsb, of_the_steps):
    estimate = replace(
        inferred(inl=bump(20, 0.9), read=range(1, 64), warnings=NOT_STATIC),
        smooth_curve=Curve(bump(20, 0.9), lambda inl: (inl, inl)),
        quantities={"tue_lsb": Quantity.around(0.9)},
    )
    shape = dict.fromkeys(("inl_lsb", "inl_best_fit_lsb", "smooth_inl_lsb", "tue_lsb"), limit_lsb)
    assert verdicts(replace(estimate, warnings=()), **shape) == [of_the_steps] * 4
    assert verdicts(estimate, **shape) == ["inconclusive"] * 4
    others = verdicts(estimate, dnl_lsb=limit_lsb, monotonic=True, sfdr_dbc=70)
    assert others == [of_the_steps, "pass", "pass"]


@pytest.mark.parametrize(
    ("estimate", "kept", "today"),
    [
        (inferred(31), "pass", "inconclusive"),
        (inferred(33), "inconclusive", "inconclusive"),
        (inferred(1), "pass", "pass"),
        (inferred(inl=bump(20, 3), warnings=MISFIT), "fail", "inconclusive"),
    ],
)
def test_a_stored_run_keeps_its_verdict_until_it_is_judged_again(estimate, kept, today):
    run = {"format": 2, "setup": {}, "config": {"limits": {"inl_lsb": 2}}}
    stored = Findings(estimate, run)
    assert stored.verdict == kept
    assert stored.estimate.warns("earlier-rules") == (kept != today)
    assert Findings(estimate, run | {"judged_again": "now", "judged_by": "0.3.0"}).verdict == today
    assert Findings(estimate, run | {"setup": {"static_to_hz": 0.0}}).verdict == today


def test_correction_picks_the_nearest_level_of_a_non_monotonic_curve():
    inl = np.random.default_rng(0).normal(0, 2, 64)
    levels = np.arange(64) + inl
    nearest = np.abs(levels - np.arange(64)[:, None]).argmin(axis=1)
    assert np.array_equal(correction_table(inl), nearest)
