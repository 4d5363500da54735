"""Whole measurements through the SCPI drivers and the simulated instruments."""

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError
from daclab_drivers.registry import DRIVERS
from trials import curves
from trials.scpi_bench import run_scpi, scpi_config

LEVELS = curves.segmented(12, np.random.default_rng(4))
LIMIT = curves.harmonic_limit(LEVELS)
SIZES = pytest.mark.parametrize("harmonics", [7, pytest.param(15, marks=pytest.mark.slow)])
FILTER = {"kind": "butterworth", "order": 3, "cutoff_hz": 100e3}


def direct_dbc(levels):
    codes = daclab.sine_pattern(len(levels).bit_length() - 1)
    spectrum = np.abs(np.fft.rfft(levels[codes]))[1:16]
    return 20 * np.log10(spectrum / spectrum[0])


def check_levels(result, levels, within_db):
    expected = direct_dbc(levels)
    clear = expected > -135 + 30
    assert clear[1:].sum() >= 2
    measured = np.array([harmonic.measured_dbc for harmonic in result.harmonics])
    assert measured[clear] == pytest.approx(expected[clear], abs=within_db)


def need_library(source):
    if source == "iio":
        pytest.importorskip("iio", exc_type=(ImportError, OSError, AttributeError))


@pytest.mark.parametrize("method", ["magnitude", "signed"])
@pytest.mark.slow
def test_the_ni_card(reference_data, method):
    levels = curves.measured(reference_data, "NI card, channel 0")
    check_levels(run_scpi(levels, method), levels, 0.6)


@SIZES
@pytest.mark.parametrize("analyzer", DRIVERS["analyzer"])
@pytest.mark.parametrize("source", DRIVERS["source"])
@pytest.mark.slow
def test_every_pair_recovers_the_same_dac(source, analyzer, harmonics):
    need_library(source)
    result = run_scpi(
        LEVELS,
        source={"driver": source},
        analyzer={"driver": analyzer},
        simulate={"clock_offset_ppm": 25},
        measure={"band_lsb": 1, "harmonics": harmonics},
    )
    assert curves.rms_error(result.inl_lsb, curves.harmonic_limit(LEVELS, harmonics)) < 0.02


@SIZES
@pytest.mark.parametrize("coding", ["offset-binary", "twos-complement"])
@pytest.mark.parametrize("source", ["keysight-trueform", "iio"])
@pytest.mark.slow
def test_codings(source, coding, harmonics):
    need_library(source)
    measure = {"band_lsb": 1, "harmonics": harmonics}
    result = run_scpi(LEVELS, source={"driver": source}, dut={"coding": coding}, measure=measure)
    assert curves.rms_error(result.inl_lsb, curves.harmonic_limit(LEVELS, harmonics)) < 0.02


@pytest.mark.parametrize("method", ["magnitude", "signed"])
@pytest.mark.parametrize("cycles", [1, 801])
@pytest.mark.slow
def test_harmonics_are_tracked_when_the_clocks_differ(method, cycles):
    pattern, simulate = {"k": 15, "cycles": cycles}, {"clock_offset_ppm": -60}
    check_levels(run_scpi(LEVELS, method, pattern=pattern, simulate=simulate), LEVELS, 0.6)


def test_the_hard_bench():
    levels = curves.segmented(14, np.random.default_rng(1))
    result = run_scpi(levels, simulate={"bench": "hard", "highpass_hz": 20e3})
    assert curves.rms_error(result.inl_lsb, curves.harmonic_limit(levels)) < 0.15


@pytest.mark.parametrize(
    "dac", [{"slew_s": 8e-6}, {"settling_s": 2e-6}, {"glitch_lsb_s": 2e-5}], ids=str
)
@pytest.mark.parametrize("measure", [{"band_lsb": 1, "harmonics": 7}, {}])
@pytest.mark.slow
def test_dynamic_behaviour_is_flagged(dac, measure):
    fast = run_scpi(LEVELS, dac=dac, pattern={"k": 15, "cycles": 41}, measure=measure)
    (warning,) = [w for w in fast.warnings if w.code == "dynamic-distortion"]
    assert "lower frequency" in warning.message


def test_a_notch_keeps_the_analyzer_clean():
    result = run_scpi(LEVELS, path={"notch": True}, simulate={"analyzer_h2_dbc": -50})
    assert curves.rms_error(result.inl_lsb, LIMIT) < 0.02
    assert result.harmonics[1].path_db == pytest.approx(-9.1, abs=0.3)


def test_a_notch_that_was_not_put_in_is_noticed(monkeypatch):
    monkeypatch.setattr("daclab.running.session.Session.insert_notch", lambda *_: None)
    with pytest.raises(InstrumentError, match="put it in when asked"):
        run_scpi(LEVELS, path={"notch": True})


def test_a_notch_with_its_loss_table(tmp_path):
    fundamental_hz, h = daclab.plan(scpi_config(12)).fundamental_hz, np.arange(2, 16)
    loss_db = 10 * np.log10(1 + 16 / (h - 1 / h) ** 2)
    np.savetxt(table := tmp_path / "notch.csv", np.c_[h * fundamental_hz, loss_db], delimiter=",")
    result = run_scpi(LEVELS, "magnitude", path={"notch": True, "loss_table": str(table)})
    check_levels(result, LEVELS, 0.6)


def test_a_described_filter_is_taken_out():
    check_levels(run_scpi(LEVELS, "magnitude", dut={"filter": FILTER}), LEVELS, 0.6)


@pytest.mark.slow
def test_a_measured_response_serves_as_a_loss_table(tmp_path):
    path = {"lowpass_hz": 60e3}
    run_scpi(LEVELS, "response", out=tmp_path, simulate=path, measure={"points": 60})
    table = {"loss_table": str(tmp_path / "loss.csv")}
    check_levels(run_scpi(LEVELS, "magnitude", simulate=path, path=table), LEVELS, 0.6)


@pytest.mark.slow
def test_an_interpolating_dac_behind_a_filter():
    levels = curves.segmented(14, np.random.default_rng(2))
    result = run_scpi(levels, dut={"interpolation": 4, "filter": FILTER})
    exercised = np.isfinite(result.inl_lsb)
    assert 0.98 < exercised.mean() < 1
    assert (
        curves.rms_error(result.inl_lsb[exercised], curves.harmonic_limit(levels[exercised])) < 0.1
    )


@pytest.mark.parametrize("factor", [1, 2, 8])
def test_images_match_an_oversampled_staircase(factor):
    rate_hz, size = 1e6, 2**10
    result = run_scpi(
        np.arange(2.0**14),
        "response",
        dut={"interpolation": factor},
        source={"sample_rate_hz": rate_hz},
        pattern={"k": 10, "cycles": 11},
        measure={"points": 6},
    )
    tones, images = (result.details["response"][key] for key in ("tones", "images"))
    assert len(images) == 4 * len(tones) >= 20
    for image in images:
        cycles, line = (round(image[key] / rate_hz * size) for key in ("tone_hz", "frequency_hz"))
        samples = np.sin(2 * np.pi * cycles * np.arange(size * factor) / (size * factor))
        spectrum = np.abs(np.fft.rfft(np.repeat(samples, 128)))
        tone = next(tone for tone in tones if tone["frequency_hz"] == image["tone_hz"])
        expected_db = 20 * np.log10(spectrum[line] / spectrum[cycles])
        assert image["measured_db"] - tone["measured_db"] == pytest.approx(expected_db, abs=0.2)
        assert image["measured_db"] == pytest.approx(image["theory_db"], abs=0.2)


@pytest.mark.parametrize("method", ["signed", "meter"])
def test_check_passes_a_good_bench_and_names_the_step_of_a_bad_one(tmp_path, method):
    good = daclab.check(scpi_config(12, measure={"method": method}), tmp_path / "check.log")
    assert len(good) >= 6 and all(outcome.ok for outcome in good)
    assert "*IDN?" in (tmp_path / "check.log").read_text(encoding="utf-8")
    cut = daclab.check(scpi_config(12, measure={"method": method}, simulate={"connected": False}))
    failed = [outcome.step for outcome in cut if not outcome.ok]
    assert failed == ["find the tone" if method == "signed" else "see the level change"]


def test_an_image_in_the_noise_is_a_true_bound():
    result = run_scpi(LEVELS, "response", dut={"filter": FILTER | {"cutoff_hz": 4e6}})
    buried = [image for image in result.details["response"]["images"] if image["below_noise"]]
    assert len(buried) > 10
    assert all(image["theory_db"] < image["measured_db"] + 2 for image in buried)
