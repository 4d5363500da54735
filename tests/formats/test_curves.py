"""Files of levels against codes, as people log them, give a run like any other."""

import numpy as np
import pytest

import daclab
from daclab.cli import main
from release.user import blank_pictures

CODES = np.arange(64)
INL_LSB = 1.5 * np.sin(np.pi * CODES / 63) ** 2
VOLTS = 0.01 + 0.05 * (CODES + INL_LSB)
OTHER = 0.05 * CODES + 0.001 * CODES**2
BOTH_WAYS = np.r_[CODES, CODES[::-1]]


def rows(heading, form, codes=CODES):
    lines = (
        form.format(
            n=n, c=c, v=VOLTS[c], other=OTHER[c], signed=c - 32, set=0.05 * c - 1, mv=50 * c
        )
        for n, c in enumerate(codes)
    )
    return "\n".join([heading, *lines])


def said(result):
    return " ".join(warning.message for warning in result.warnings)


FILES = {
    "plain": rows("code,volts", "{c},{v:.6f}"),
    "no heading": rows("", "{c} {v:.6f}"),
    "levels alone": rows("", "{v:.6f}"),
    "any name": rows("DAC,A0", "{c},{v:.6f}"),
    "named like a time": rows("t,A0", "{c},{v:.6f}"),
    "seconds first": rows("t,code,v", "{n}.25,{c},{v:.6f}"),
    "an unknown column first": rows("x,code,v", "{n}.25,{c},{v:.6f}"),
    "codes last": rows("Vout,DAC", "{v:.6f},{c}"),
    "read back": rows("DAC,ADC code", "{c},{v:.6f}"),
    "signed": rows("code,volts", "{signed},{v:.6f}"),
    "descending": rows("", "{c},{v:.6f}", CODES[::-1]),
    "shuffled": rows("", "{c},{v:.6f}", np.random.default_rng(0).permutation(64)),
    "up and down": rows("code,volts", "{c},{v:.6f}", BOTH_WAYS),
    "numbered rows": rows("", "{n},{c},{v:.6f}", BOTH_WAYS),
    "repeats": rows("", "{c},{v:.6f}", np.repeat(CODES, 3)),
    "clock times": rows("when,code,volts", "2024-03-01 10:00:{c:02}.5,{c},{v:.6f}"),
    "set-points": rows("Set (V),Out (V)", "{set:.2f},{v:.6f}"),
    "set-points both ways": rows("Vset,Vmeas", "{set:.2f},{v:.6f}", BOTH_WAYS),
    "set-points down": rows("setpoint,out", "{set:.2f},{v:.6f}", CODES[::-1]),
    "millivolts": rows("set_mV,out_V", "{mv},{v:.6f}"),
    "channels across": rows("code,A,B", "{c},{v:.6f},{other:.6f}"),
    "channels down": rows("channel,code,volts", "A,{c},{v:.6f}\nB,{c},{other:.6f}"),
    "channels last": rows("volts,code,channel", "{v:.6f},{c},A\n{other:.6f},{c},B"),
    "numbered channels": rows("", "0,{c},{v:.6f}") + rows("", "1,{c},{other:.6f}"),
    "temperatures": rows("temp,code,V", "25,{c},{v:.6f}") + rows("", "85,{c},{other:.6f}"),
}


@pytest.mark.parametrize("name", FILES)
def test_each_form_gives_the_curve(save, name):
    path = save(FILES[name])
    assert daclab.reconstruct(path, 6).inl_lsb == pytest.approx(INL_LSB, abs=1e-4)
    assert daclab.inspect_file(path)["kind"] == "curve"
    (found,) = daclab.compare(save(FILES["plain"], "plain.csv"), path).differences
    assert found.common_codes == 64 and found.inl_rms_lsb < 1e-4


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("channels across", "B"),
        ("channels down", "B"),
        ("numbered channels", 1),
        ("temperatures", "85"),
    ],
)
def test_another_channel(save, name, channel):
    path = save(FILES[name])
    assert "Of 2 channels" in said(daclab.reconstruct(path, 6))
    result = daclab.reconstruct(path, 6, channel=channel)
    assert result.level_v == pytest.approx(OTHER, abs=1e-6)


@pytest.mark.parametrize("across", [False, True])
def test_both_directions_are_averaged_and_the_band_holds_each(save, across):
    up, down = VOLTS - 0.01, VOLTS + 0.01
    if across:
        lines = ["code,V up,V down", *(f"{c},{up[c]},{down[c]}" for c in CODES)]
    else:
        lines = ["dir,code,V", *(f"up,{c},{up[c]}" for c in CODES)]
        lines += [f"down,{c},{down[c]}" for c in CODES[::-1]]
    result = daclab.reconstruct(save("\n".join(lines)), 6)
    assert result.level_v == pytest.approx(VOLTS)
    assert (result.inl_high_lsb - result.inl_lsb).min() > 0.2
    if not across:
        assert result.details["levels"]["hysteresis_lsb"] == pytest.approx(-0.4)


@pytest.mark.parametrize(
    "codes",
    [
        np.arange(1024),
        np.arange(0, 1024, 11),
        np.repeat(np.arange(1024), 4),
        np.tile(np.arange(1024), 2),
    ],
    ids=["once", "subset", "in a row", "twice"],
)
@pytest.mark.slow
def test_the_band_holds_the_noise(save, codes):
    true_lsb, inside = 2 * np.sin(2 * np.pi * np.arange(1024) / 1023), []
    for seed in range(6):
        volts = 1e-3 * (
            codes + true_lsb[codes] + np.random.default_rng(seed).normal(0, 0.2, len(codes))
        )
        result = daclab.reconstruct(save("\n".join(map("{},{:.7f}".format, codes, volts))), 10)
        assert result.details["levels"]["noise_lsb"] == pytest.approx(0.2, rel=0.3)
        inside += list(
            ((result.inl_low_lsb <= true_lsb) & (true_lsb <= result.inl_high_lsb))[codes]
        )
    assert 0.9 < np.mean(inside) < 0.995


def test_noise_does_not_fail_a_good_part(save):
    codes, limits = np.arange(4096), {"limits": {"inl_lsb": 0.1, "dnl_lsb": 0.1}}
    verdicts = []
    for seed in range(5):
        volts = 1e-3 * (codes + np.random.default_rng(seed).normal(0, 0.2, 4096))
        found = daclab.reconstruct(save("\n".join(map("{},{:.7f}".format, codes, volts))), 12)
        verdicts.append(daclab.Result(found.estimate, {"name": "", "config": limits}).verdict)
    assert set(verdicts) == {"inconclusive"}


def test_a_subset_judges_the_smooth_curve_and_infers_the_rest(save):
    codes = np.unique(np.r_[0, np.random.default_rng(0).integers(0, 4096, 60), 4095])
    volts = 1e-3 * (codes + 2 * np.sin(np.pi * codes / 4095))
    found = daclab.reconstruct(save("\n".join(map("{},{:.7f}".format, codes, volts))), 12)

    def verdict(**limits):
        return daclab.Result(found.estimate, {"name": "", "config": {"limits": limits}}).verdict

    assert (verdict(smooth_inl_lsb=2.5), verdict(smooth_inl_lsb=1.5)) == ("pass", "fail")
    assert (verdict(inl_lsb=2.5), verdict(inl_lsb=1.5)) == ("inconclusive", "fail")
    assert verdict(inl_lsb=2.5, allow_inferred=True) == "pass"


def test_a_slip_among_repeats_is_named(save):
    text = FILES["up and down"].replace(f"20,{VOLTS[20]:.6f}", f"20,{VOLTS[20] + 0.1:.6f}", 1)
    result = daclab.reconstruct(save(text), 6)
    assert "disagree at code 20." in said(result)
    assert result.inl_low_lsb[20] < INL_LSB[20] < result.inl_high_lsb[20]


def test_a_coarse_meter_widens_the_band(save):
    result = daclab.reconstruct(save(rows("code,V", "{c},{v:.1f}", np.repeat(CODES, 5))), 6)
    assert ((result.inl_low_lsb <= INL_LSB) & (result.inl_high_lsb >= INL_LSB)).mean() > 0.9


@blank_pictures()
def test_the_folder_serves_as_a_runs(save, tmp_path, capsys):
    path, run = save(FILES["plain"]), tmp_path / "run"
    words = [
        "reconstruct",
        str(path),
        "--bits",
        "6",
        "--range-v",
        "0",
        "3.15",
        "--noise-v",
        "10 uV",
    ]
    assert main([*words, "--out", str(run)]) == 0
    path.unlink()
    assert daclab.load(run).figures["offset_error_v"] == pytest.approx(0.01)
    limits = save("inl_lsb: 1.6\ndnl_lsb: 0.05\nmonotonic: true\ntue_lsb: 2", "limits.yaml")
    assert main(["analyze", str(run), "--limits", str(limits), "--out", str(tmp_path / "b")]) == 1
    verdicts = {check.name: check.verdict for check in daclab.load(tmp_path / "b").checks}
    assert verdicts == {
        "inl_lsb": "pass",
        "dnl_lsb": "fail",
        "monotonic": "pass",
        "tue_lsb": "pass",
    }
    assert np.abs((CODES + INL_LSB)[daclab.correct(run)] - CODES).max() < 0.55


@pytest.mark.parametrize("heading", ["code,volts", "Vin,Vout"])
def test_a_sine_with_its_input_beside_it_is_a_capture(save, heading):
    codes = np.rint(31.5 * (1 + np.sin(0.0537 * np.arange(500)))).astype(int)
    assert daclab.inspect_file(save(rows(heading, "{c},{v:.6f}", codes)))["kind"] == "capture"


def test_set_points_within_a_wider_range(save):
    path = save("set (V),out (V)\n" + "".join(f"{v},{v + 1e-3 * v * v}\n" for v in range(6)))
    result = daclab.reconstruct(path, 8, range_v=(0, 25.5))
    assert np.flatnonzero(~np.isnan(result.inl_lsb)).tolist() == [0, 10, 20, 30, 40, 50]
    with pytest.raises(daclab.InputError, match="outside the DAC's range"):
        daclab.reconstruct(path, 8, range_v=(0, 2.55))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (FILES["plain"], {"bits": 5}, "0 to 63, outside 5 bits"),
        (FILES["plain"].replace("\n7,", "\n7x,"), {}, "line 9: '7x'"),
        ("code,volts\n0,0.1\nl,0.2\n2,0.3", {}, "line 3"),
        (FILES["plain"], {"fundamental_hz": 1e3}, "--fundamental does not apply"),
        (FILES["plain"], {"noise_v": -1}, "0 or more"),
        ("2,-70\n3,-80", {"noise_v": 1}, "--noise-v does not apply"),
        (rows("code", "{c}"), {}, "no column of levels"),
        (rows("Set (V)", "{set:.2f}"), {}, "no column of levels"),
    ],
    ids=range(8),
)
def test_refusals(save, text, options, cause):
    with pytest.raises(daclab.InputError, match=cause):
        daclab.reconstruct(save(text), **{"bits": 6} | options)


@pytest.mark.parametrize(
    ("name", "bits", "inl_lsb"),
    [
        ("ni-card-16bit-two-channels.mat", 16, (-1.53, 0.83)),
        ("adhikari-16bit-2023-09-10.csv", 16, (-10.13, 7.48)),
        ("arduino-r2r-8bit.txt", 8, (-0.66, 0.16)),
        ("SIMULATED-current-steering-10bit.csv", 10, (-50.5, 50.5)),
    ],
)
@pytest.mark.slow
def test_public_curves(reference_data, name, bits, inl_lsb):
    figures = daclab.reconstruct(reference_data / "transfer-curves" / name, bits).figures
    assert (figures["inl_min_lsb"], figures["inl_max_lsb"]) == pytest.approx(inl_lsb, abs=0.005)
