"""Synthetic files, each in a form that is easily refused or misread, give their known results."""

import json
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab.cli import main

CASES = Path(__file__).parent / "cases"
BENT = {2: -50, 3: -56}


def said(result):
    return " ".join(f"{warning.code}: {warning.message}" for warning in result.warnings)


def levels_dbc(result):
    return {h.number: h.measured_dbc for h in result.harmonics}


def holds_zero(result):
    return (result.inl_low_lsb <= 1e-9).all() and (result.inl_high_lsb >= -1e-9).all()


@pytest.mark.parametrize(
    ("name", "fundamental_hz", "true_dbc", "remark"),
    [
        ("dac-on-channel-2.csv", 730, BENT, "number 2, 'DAC out (V)', was read"),
        ("fft-aliased-h3.csv", 23.535e6, {2: -66, 3: -52, 5: -64}, "at their aliases"),
        ("fft-aliased-no-warning.csv", 23.535e6, {2: -60, 3: -61, 5: -62}, "at 100 MHz: H3"),
        ("fft-neighbour-bin.csv", 2.246e6, {2: -70, 3: -60}, "no harmonic"),
        ("ltspice-uneven-steps.txt", 1000, BENT, "resampled"),
        ("ngspice-binary.raw", 1000, BENT, "resampled"),
        ("rigol-index.csv", 730, BENT, "digitizer"),
        (
            "span-ends-after-h2.csv",
            1000,
            {2: -80},
            "leave out harmonics that are outside the span: H3",
        ),
        ("tek-rsa-level-first.csv", 2e6, {2: -60, 3: -55, 4: -73, 5: -67}, "span: H6"),
        ("tek-tds-side-header.csv", 730, BENT, "digitizer"),
        ("tek-time-and-data.mat", 730, BENT, "digitizer"),
        ("wav-long-silence.wav", 1000, {2: -80, 3: -76}, "silence"),
        ("wav-short-silence.wav", 1000, {2: -80, 3: -76}, "silence"),
    ],
)
def test_harmonics(name, fundamental_hz, true_dbc, remark):
    result = daclab.reconstruct(CASES / name, 12)
    found = levels_dbc(result)
    assert result.harmonics[0].frequency_hz == pytest.approx(fundamental_hz, rel=1e-4)
    assert {h: found[h] for h in true_dbc} == pytest.approx(true_dbc, abs=0.5)
    assert result.figures["sfdr_dbc"] == pytest.approx(-max(true_dbc.values()), abs=0.1)
    power = sum(10 ** (level / 10) for level in true_dbc.values())
    assert result.figures["thd_dbc"] == pytest.approx(10 * np.log10(power), abs=0.15)
    assert remark in said(result)
    assert "outweighs" not in said(result) and "dynamic-distortion" not in said(result)


def test_a_small_sine_is_warned_of_in_terminal_report_and_json(tmp_path, capsys):
    words = ["reconstruct", str(CASES / "minus-12-dbfs.wav"), "--bits", "12", "--out"]
    assert main([*words, str(tmp_path / "a")]) == 0
    files = [(tmp_path / "a" / name).read_text("utf-8") for name in ("report.html", "result.json")]
    for text in (capsys.readouterr().out, *files):
        assert "full-scale-assumed" in text and "-11.94 dBFS" in " ".join(text.split())
    assert main([*words, str(tmp_path / "b"), "--level-dbfs", "-12"]) == 0
    assert "covers codes 1533 to 2562" in said(daclab.load(tmp_path / "b"))
    assert "full-scale-assumed" not in capsys.readouterr().out


def test_a_line_in_the_next_bin_is_no_harmonic():
    assert levels_dbc(daclab.reconstruct(CASES / "fft-neighbour-bin.csv", 12))[4] < -95


def test_leakage_is_no_harmonic():
    result = daclab.reconstruct(CASES / "nearly-one-cycle.csv", 12)
    assert levels_dbc(result)[2] < -80 and holds_zero(result)
    assert "1.0020 cycles" in said(result) and "dynamic-distortion" not in said(result)


def test_the_patterns_rounding_is_no_inl():
    result = daclab.reconstruct(CASES / "perfect-6bit-dac.csv", 6)
    assert holds_zero(result) and "Rounding" in said(result)


def test_ramps():
    result = daclab.reconstruct(CASES / "ramp-not-sine.csv", 12)
    assert result.warnings[-1].code == "not-a-sine" and holds_zero(result)
    with pytest.raises(daclab.InputError, match="not-a-sine: the capture holds no sine"):
        daclab.reconstruct(CASES / "rigol-ramp.csv", 12)


def test_a_slow_dac_keeps_the_harmonics_below_half_its_rate():
    result = daclab.reconstruct(CASES / "slow-dac-rate.csv", 12, sample_rate_hz=20e3)
    found = levels_dbc(result)
    assert list(found) == list(range(1, 14)) and "rate: H14, H15" in said(result)
    assert {h: found[h] for h in BENT} == pytest.approx(BENT, abs=0.35)


def test_inspect_gives_rate_and_channel(capsys):
    assert daclab.inspect_file(CASES / "rigol-index.csv")["sample_rate_hz"] == 250e3
    assert daclab.inspect_file(CASES / "tek-rsa-level-first.csv")["points"] == 801
    assert daclab.inspect_file(CASES / "tek-tds-side-header.csv")["points"] == 2500
    assert main(["inspect", str(CASES / "dac-on-channel-2.csv"), "--channel", "1", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["channel"], summary["channels"]) == (1, ["Reference (V)", "DAC out (V)"])
    assert summary["harmonics"][1]["level_dbc"] < -95


def test_compare_reads_the_measured_column(tmp_path, capsys):
    files = [str(CASES / name) for name in ("ideal-8bit.csv", "curve-ideal-first.csv")]
    assert main(["compare", *files, "--bits", "8", "--out", str(tmp_path)]) == 0
    stored = [(tmp_path / f"compare.{end}").read_text("utf-8") for end in ("html", "json")]
    assert all("Measured" in text for text in (capsys.readouterr().out, *stored))
    assert json.loads(stored[1])["differences"][0]["inl_rms_lsb"] == pytest.approx(0.451, abs=5e-4)
    assert daclab.compare(*files, channel="ideal").differences[0].inl_rms_lsb < 1e-9
    assert daclab.compare(*files, channel=2).differences[0].inl_rms_lsb > 0.45
    with pytest.raises(daclab.InputError, match="no channel 'volts'.*2 'Measured"):
        daclab.compare(*files, channel="volts")
    with pytest.raises(daclab.InputError, match="none of these"):
        daclab.compare(files[0], files[0], channel=2)


def test_wrdata_levels():
    files = [CASES / name for name in ("ideal-6bit.csv", "ngspice-wrdata-levels.txt")]
    (found,) = daclab.compare(*files, bits=6).differences
    bow = 0.4 * (1 - np.linspace(-1, 1, 64) ** 2)
    assert (found.common_codes, found.inl_rms_lsb) == (64, pytest.approx(bow.std(), abs=0.002))


def test_a_column_that_counts_is_the_codes():
    files = [CASES / name for name in ("ideal-6bit.csv", "codes-named-dac.mat")]
    assert daclab.compare(*files, bits=6).differences[0].inl_rms_lsb == pytest.approx(
        0.473, abs=1e-3
    )
    figures = daclab.reconstruct(files[1], 6).figures
    assert (figures["inl_min_lsb"], figures["inl_max_lsb"]) == pytest.approx((0, 1.5), abs=0.01)


@pytest.mark.parametrize(
    ("name", "fundamental_hz", "true_dbc", "within_db"),
    [
        ("labview-timestamps.txt", 426, {2: -60, 3: -70.5}, 0.1),
        ("anritsu-spa.csv", 1e6, {2: -60, 3: -66}, 0.1),
        ("peak-detect-pairs.csv", 17.79, {2: -29.6}, 0.1),
        ("table-note-column.csv", 0, {2: -75.1, 3: -74.5, 4: -90.3}, 1e-9),
    ],
)
def test_more_harmonics(name, fundamental_hz, true_dbc, within_db):
    result = daclab.reconstruct(CASES / name, 8, level_dbfs=0)
    found = levels_dbc(result)
    assert (result.harmonics[0].frequency_hz or 0) == pytest.approx(fundamental_hz, rel=1e-3)
    assert {h: found[h] for h in true_dbc} == pytest.approx(true_dbc, abs=within_db)


def test_what_inspect_says_of_them():
    def inspected(name):
        return daclab.inspect_file(CASES / name)

    assert inspected("labview-timestamps.txt")["sample_rate_hz"] == 20000
    anritsu, pairs = inspected("anritsu-spa.csv"), inspected("peak-detect-pairs.csv")
    assert (anritsu["points"], anritsu["rbw_hz"]) == (111, 100e3)
    assert pairs["cycles"] == pytest.approx(4.27, abs=0.01) and "peak-detect" in pairs["notes"][0]
    with pytest.raises(daclab.InputError, match="is FLAC audio, .* not read; convert it to WAV"):
        inspected("tone.flac")


@pytest.mark.parametrize("heading", ["freq (Hz),dB20(dft(out)) (dB)", "Hz,dB"])
def test_a_coherent_fft_with_rounded_frequencies(save, heading):
    rows = (CASES / "fft-odd-bins.csv").read_text().partition("\n")[2]
    path = save(f"{heading}\n{rows}")
    read = [row["level_dbc"] for row in daclab.inspect_file(path)["harmonics"]]
    assert read[1:4] == pytest.approx([-123.4, -68.0, -115.5], abs=0.06)
    result = daclab.reconstruct(path, 8, level_dbfs=0)
    assert result.figures["thd_dbc"] == pytest.approx(-65.8, abs=0.1)
    assert max(levels_dbc(result)[h] for h in (2, 4)) < -110


def test_set_points_stand_for_codes():
    files = [CASES / name for name in ("ideal-6bit.csv", "setpoint-volts.txt")]
    (found,) = daclab.compare(*files, bits=6).differences
    assert found.common_codes == 41 and found.inl_rms_lsb < 0.001
    assert "set-points in volts" in " ".join(found.notes)
    assert "-10 V was taken as code 0 and 10 V as code 65535" in said(
        daclab.reconstruct(files[1], 16)
    )
