import json

import numpy as np
import pytest

import daclab
from daclab import InputError, Result, compare
from daclab.cli import main
from daclab.model.curve import signed_curve
from daclab.model.estimate import Capabilities, Estimate, Harmonic
from daclab.model.levels import DC_LEVELS, curve_from_levels
from daclab.model.pattern import Sine

CODES = np.arange(256)
LEVELS = CODES + 4 * np.sin(CODES / 50) + 0.2 * np.random.default_rng(1).normal(size=256)


def metered(levels=LEVELS, codes=CODES, sigma_lsb=0.01, bits=8):
    curve = curve_from_levels(bits, codes, levels[codes], sigma_lsb, sigma_lsb)
    return Result(Estimate(DC_LEVELS, bits, curve), {"name": "dac"})


def volts_file(path, levels=LEVELS, codes=CODES):
    rows = "".join(f"{code},{2 - 0.01 * levels[code]:.12f}\n" for code in codes)
    path.write_text("code,volts\n" + rows, encoding="utf-8")
    return path


def difference(*runs, **options):
    (found,) = compare(*runs, **options).differences
    return found


def test_one_bad_code_is_found_and_sized():
    bad = LEVELS + 0.5 * (CODES == 100)
    found = difference(metered(), metered(bad))
    lsb = (LEVELS[-1] - LEVELS[0]) / 255
    gap = (bad - LEVELS) / lsb
    left = gap - np.polyval(np.polyfit(CODES, gap, 1), CODES)
    assert (found.common_codes, found.inl_worst_code) == (256, 100)
    assert found.inl_worst_lsb == pytest.approx(left[100])
    assert found.inl_rms_lsb == pytest.approx(left.std())
    assert found.dnl_worst_code in (100, 101)
    assert abs(found.dnl_worst_lsb) == pytest.approx(0.5 / lsb)
    assert found.dnl_rms_lsb == pytest.approx(0.5 / lsb * np.sqrt(2 / 255))
    assert found.band_agreement == 255 / 256
    assert found.notes == ()


@pytest.mark.parametrize("codes", [CODES[20:60], CODES[5:200:13], CODES[100:104]])
@pytest.mark.parametrize("order", [1, -1])
def test_other_end_points_make_no_difference(codes, order):
    found = difference(*(metered(), metered(codes=codes))[::order])
    assert found.common_codes == len(codes)
    assert found.inl_rms_lsb < 1e-9
    assert found.band_agreement == 1
    assert found.dnl_rms_lsb is None if codes[1] - codes[0] > 1 else found.dnl_rms_lsb < 1e-9
    assert "different end points" in found.notes[0]


@pytest.mark.parametrize("codes", [CODES, CODES[30:170]])
def test_the_envelope_holds_a_curve_of_other_signs(codes):
    coefficients_lsb = np.array([0, 0, 2.0, -1.0])
    truth = signed_curve(Sine(8, 11), coefficients_lsb, np.zeros(4)).level_lsb
    played = np.round(127.5 * (1 + np.sin(2 * np.pi * np.arange(2048) / 2048))).astype(int)
    spectrum = np.abs(np.fft.rfft(truth[played]))
    assumed = daclab.reconstruct({h: 20 * np.log10(spectrum[h]) for h in (1, 2, 3)}, 8)
    found = difference(assumed, metered(truth, codes))
    assert found.inl_rms_lsb > 0.3
    assert found.band_agreement == 1
    assert found.dnl_rms_lsb is None
    assert "smooth curve is compared with a per-code one" in " ".join(found.notes)
    assert "Signs were assumed" in " ".join(found.notes)


def test_smooth_curves_that_differ_disagree():
    def smooth(bow_lsb, highest):
        curve = signed_curve(Sine(8, 11), np.array([0, 0, bow_lsb]), np.array([0, 0, 0.01]))
        return Result(
            Estimate(Capabilities("signed", "", smooth=True), 8, curve, (Harmonic(highest, -90),)),
            {"name": "dac"},
        )

    assert difference(smooth(1, 9), smooth(1.03, 9)).band_agreement == 1
    found = difference(smooth(1, 9), smooth(1.05, 15))
    assert found.band_agreement == 2 / 256
    assert "9 harmonics and the other 15" in found.notes[0]


def test_a_file_in_volts_matches_its_run_whatever_its_gain(tmp_path):
    path = volts_file(tmp_path / "dmm.csv")
    found = difference(metered(), path)
    assert found.inl_rms_lsb < 1e-6
    assert found.band_agreement == 1
    assert "no band" in found.notes[0]
    both = compare(path, str(path))
    assert (both.bits, both.differences[0].band_agreement) == (8, None)


def test_what_cannot_be_compared_is_refused(tmp_path):
    path, wide = (
        volts_file(tmp_path / "dmm.csv"),
        metered(np.arange(1024.0), np.arange(1024), 0, 10),
    )
    (tmp_path / "run.json").write_text('{"format": 1, "kind": "sweep"}', encoding="utf-8")
    rail = metered(np.maximum(LEVELS, 50))
    for runs, bits, message in [
        ([metered()], None, "takes 2 to 50"),
        ([metered(), wide], None, "widths differ"),
        ([metered(), metered()], 10, "widths differ"),
        ([wide, path], None, "dmm.csv spans 8 bits, not 10"),
        ([path, path], 6, "dmm.csv: codes run from 0 to 255"),
        ([path, path], 60, "bits is 60"),
        ([metered(codes=CODES[:99]), metered(codes=CODES[99:])], None, "0 codes are common"),
        ([metered(), metered(codes=CODES[[0, 255]])], None, "2 codes are common"),
        ([rail, metered(codes=CODES[:20])], None, "does not rise"),
        (
            [metered(), Result(Estimate(Capabilities("response", ""), 8, None), {"name": "r"})],
            None,
            "no curve",
        ),
        ([metered(), tmp_path], None, "holds a sweep"),
    ]:
        with pytest.raises(InputError, match=message):
            compare(*runs, bits=bits)
    assert difference(wide, path, bits=10).common_codes == 256


def test_an_input_is_never_overwritten(tmp_path):
    path = volts_file(tmp_path / "compare.json")
    before = path.read_bytes()
    with pytest.raises(InputError, match="would be overwritten"):
        compare(metered(), path, out=tmp_path)
    assert path.read_bytes() == before


def test_the_command_prints_and_writes_the_differences(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = daclab.reconstruct({2: -40, 3: -50}, 8, out="run")
    stored = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    volts_file(tmp_path / "dmm.csv", table.level_lsb + (CODES == 77))
    assert main(["compare", "run", "dmm.csv"]) == 0
    printed = capsys.readouterr().out
    assert printed.isascii()
    assert "dmm.csv against run" in printed
    assert "at code 77" in printed
    out = tmp_path / "daclab-compare"
    assert {path.suffix for path in out.glob("compare.*")} == {".html", ".json", ".png", ".svg"}
    assert json.loads((out / "compare.json").read_bytes())["differences"][0]["inl_worst_code"] == 77

    assert main(["compare", "run", "dmm.csv", "--out", "run"]) == 0
    assert all(path.read_bytes() == content for path, content in stored.items())
    assert main(["compare", "run", "missing.csv"]) == 2
    assert "missing.csv" in capsys.readouterr().err


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mirrored_capture_is_named(tmp_path, sign):
    levels = CODES + 4 * (1 - np.linspace(-1, 1, 256) ** 2)
    played = np.rint(127.5 * (1 + np.sin(np.arange(4096) * 0.0537))).astype(int)
    np.save(tmp_path / "capture.npy", sign * levels[played])
    notes = " ".join(
        difference(daclab.reconstruct(tmp_path / "capture.npy", 8), metered(levels)).notes
    )
    assert ("far better if one is mirrored" in notes) == (sign < 0)
    assert "assumed to span the DAC's full scale" in notes
