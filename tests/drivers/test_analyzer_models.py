"""Analyzers as manuals and owners describe them, where one unit differs from the next."""

import time

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError, OverloadError, SettingError
from daclab_drivers.sim.instruments.analyzers.panel import DB, decades, stepped
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

ROUGH = {"model": "polynomial", "coefficients_lsb": [30, -20, 10, 5, 8, -6]}
BOWED = {"model": "ideal", "bow_lsb": 4}
TONE_DBM = 3.979
FPL = {"identity": "Rohde&Schwarz,FPL1003,1304.0004K03/1,1.90", "fixed_coupling": ("AC", -113)}


def x_series(model):
    return {"identity": f"Keysight Technologies,{model},MY1,A.18.12"}


def attenuator(step_db, top_db):
    return {"attenuations": Range(0, top_db, DB, lambda db: float(step_db * round(db / step_db)))}


def measured_bow_lsb(rig, **analyzer):
    config = {"dut": {"bits": 12}, "source": {"sample_rate_hz": 50e6}, "analyzer": analyzer}
    config["measure"] = {"method": "magnitude", "harmonics": 3}
    result = daclab.run(config, source=rig.driver("source"), analyzer=rig.driver("analyzer"))
    return np.abs(result.inl_lsb).max()


@pytest.fixture
def bench(make_rig):
    """A rig that is playing a sine, and its analyzer, which is ready to read."""

    def make(name, variant, simulate=None, **options):
        rig = make_rig(analyzer=name, variants={"analyzer": variant}, **simulate or {})
        rig.codes, rig.tone_hz = rig.sine()
        rig.source = rig.opened("source")
        rig.source.play(rig.codes, rig.rate_hz)
        analyzer = rig.opened("analyzer", **options)
        rig.read = lambda: analyzer.measure(np.array([rig.tone_hz]))[0]
        return rig, analyzer

    return make


def test_a_warning_of_ac_coupling_is_not_an_uncalibrated_sweep(bench):
    rig, _ = bench("keysight-x", {"warns_of_ac": True})
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)
    rig.device("analyzer").state.sweep_type = "SWE"
    rig.device("analyzer").state.sweep_time_s = 1e-4
    with pytest.raises(InstrumentError, match="uncalibrated"):
        rig.read()


LOW_MIXER_LIMITS = pytest.mark.parametrize(
    ("name", "variant"),
    [("keysight-x", {"mixer_limit_dbm": -8}), ("rohde-schwarz", FPL | {"mixer_limit_dbm": -13})],
)


@LOW_MIXER_LIMITS
def test_a_run_is_planned_within_the_mixers_limit(make_rig, name, variant):
    rig = make_rig(analyzer=name, variants={"analyzer": variant}, dac=BOWED)
    assert measured_bow_lsb(rig) == pytest.approx(4, abs=0.05)


@LOW_MIXER_LIMITS
def test_the_stated_mixer_level_does_not_overload(bench, name, variant):
    rig, analyzer = bench(name, variant)
    analyzer.set_attenuation(10)
    with pytest.raises(OverloadError):
        rig.read()
    analyzer.set_attenuation(np.ceil((TONE_DBM - analyzer.limits.max_mixer_dbm) / 2) * 2)
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


def test_dither_makes_the_scale_true(bench):
    rig, analyzer = bench("keysight-x", {"scale_error_db": 0.15}, {"dac": ROUGH})
    analyzer.set_rbw(10)
    orders = np.arange(1, 6)
    expected = rig.expected_dbm(rig.codes, 3 * orders, rig.source.full_scale_vpp)
    assert analyzer.measure(orders * rig.tone_hz) == pytest.approx(expected, abs=5e-3)
    assert "LOW" in rig.device("analyzer").state.inert.values()


@pytest.mark.parametrize(
    ("name", "variant", "min_hz"),
    [
        ("keysight-x", x_series("N9010A"), 9e3),
        ("keysight-x", x_series("N9000B"), 9e3),
        ("keysight-x", x_series("N9020A"), 10),
        ("rohde-schwarz", FPL, 5e3),
    ],
)
def test_the_lowest_frequency_is_the_models(bench, name, variant, min_hz):
    rig, analyzer = bench(name, variant)
    assert analyzer.limits.min_hz == min_hz
    with pytest.raises(SettingError):
        analyzer.measure(np.array([0.9 * min_hz]))
    assert rig.opened("analyzer", min_hz=20).limits.min_hz == 20


@pytest.mark.slow
def test_a_run_keeps_above_the_lowest_frequency(make_rig, tmp_path):
    rig = make_rig(analyzer="keysight-x", variants={"analyzer": x_series("N9010A")})
    drivers = {role: rig.driver(role) for role in ("source", "analyzer")}
    config = {"dut": {"bits": 5}, "source": {"sample_rate_hz": 50e6}}
    daclab.run(config | {"measure": {"method": "per-code", "harmonics": 15}}, tmp_path, **drivers)
    lines = (tmp_path / "transcript.log").read_text("utf-8").splitlines()
    centres_hz = [float(x.split("CENT ")[1].split(";")[0]) for x in lines if ":FREQ:CENT " in x]
    assert min(centres_hz) >= 9e3


def test_a_run_is_planned_with_the_lowest_frequency(make_rig):
    rig = make_rig(analyzer="keysight-x", variants={"analyzer": x_series("N9010A")})
    drivers = {role: rig.driver(role) for role in ("source", "analyzer")}
    config = {"dut": {"bits": 8}, "source": {"sample_rate_hz": 50e6}}
    config["pattern"] = {"k": 14, "cycles": 1}
    assert daclab.plan(config, **drivers).fundamental_hz < 9e3
    with pytest.raises(daclab.InputError, match="9 kHz"):
        daclab.run(config, **drivers)
    assert not rig.device("source").output_cycles


@pytest.mark.parametrize(
    ("name", "variant", "step_db", "top_db"),
    [
        ("keysight-x", x_series("N9010A"), 10, 60),
        ("keysight-x", x_series("N9000A"), 2, 50),
        ("rohde-schwarz", FPL, 5, 45),
    ],
)
def test_the_attenuator_is_the_units(bench, name, variant, step_db, top_db):
    _, analyzer = bench(name, variant | attenuator(step_db, top_db))
    for attenuation_db in range(0, top_db + 1, step_db):
        analyzer.set_attenuation(attenuation_db)
    with pytest.raises(SettingError, match=f"steps by {step_db} dB"):
        analyzer.set_attenuation(11)
    limits = analyzer.limits
    assert (limits.max_attenuation_db, limits.attenuation_step_db) == (top_db, step_db)


def test_a_run_does_not_step_past_the_top_of_the_attenuator(make_rig):
    variants = {"analyzer": FPL | attenuator(5, 45)}
    rig = make_rig(analyzer="rohde-schwarz", variants=variants, dac=BOWED)
    assert measured_bow_lsb(rig, attenuation_db=40) == pytest.approx(4, abs=0.05)


def test_top_frequency_points_and_bandwidths_are_the_units(bench):
    rbws = stepped(decades((1, 3), 10, 1e6))
    variant = {"max_hz": 3.6e9, "most_points": 2001, "rbws": rbws}
    rig, analyzer = bench("rohde-schwarz", variant, {"dac": ROUGH})
    assert analyzer.limits.max_hz == 3.6e9
    assert analyzer.limits.rbws_hz == tuple(decades((1, 3), 10, 1e5))
    analyzer.set_rbw(300)
    assert analyzer.measure(rig.tone_hz * np.arange(1, 8))[0] == pytest.approx(TONE_DBM, abs=0.1)


@pytest.mark.parametrize("flaw", [{"bin_rbws": 0.5}, {"span_error": 0.002}], ids=str)
def test_a_shared_sweep_that_reads_wrongly_is_given_up(bench, flaw):
    rig, analyzer = bench("keysight-x", flaw, {"dac": ROUGH, "noise_dbc": -180})
    analyzer.set_rbw(300)
    orders = np.arange(1, 8)
    tones_hz = orders * rig.tone_hz
    shared_s = analyzer.measure_time_s(tones_hz, 300, 0)
    expected = rig.expected_dbm(rig.codes, 3 * orders, rig.source.full_scale_vpp)
    assert analyzer.measure(tones_hz) == pytest.approx(expected, abs=0.02)
    assert analyzer.settings()["share_sweeps"] is False
    assert analyzer.measure_time_s(tones_hz, 300, 0) > 3 * shared_s


@pytest.mark.parametrize("name", ["keysight-x", "rohde-schwarz"])
@pytest.mark.parametrize("bin_rbws", [0, 0.25, 1 / 3, 0.5, 1])
def test_finding_the_tone_tries_the_detector(bench, name, bin_rbws):
    rig, analyzer = bench(name, {"bin_rbws": bin_rbws}, {"scatter_db": 0.02, "noise_dbc": -120})
    analyzer.set_rbw(10)
    analyzer.find_tone(rig.tone_hz, 50)
    assert analyzer.settings()["share_sweeps"] == (not bin_rbws)


def test_a_true_shared_sweep_is_kept_through_noise_and_scatter(bench):
    simulate = {"dac": ROUGH, "noise_dbc": -120, "scatter_db": 0.1}
    rig, analyzer = bench("keysight-x", {}, simulate)
    for rbw_hz in (100, 200, 300, 1000):
        analyzer.set_rbw(rbw_hz)
        for top in (4, 8, 16, 32):
            analyzer.measure(rig.tone_hz * np.arange(1, top))
    assert analyzer.settings()["share_sweeps"]


def test_a_tone_that_comes_after_readings_of_noise_is_still_tried(bench):
    rig, analyzer = bench("keysight-x", {"span_error": 0.002}, {"dac": ROUGH, "noise_dbc": -120})
    analyzer.set_rbw(300)
    rig.source.stop()
    for _ in range(5):
        analyzer.measure(rig.tone_hz * np.arange(1, 8))
    rig.source.play(rig.codes, rig.rate_hz)
    assert analyzer.measure(rig.tone_hz * np.arange(1, 8))[0] == pytest.approx(TONE_DBM, abs=0.1)


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("keysight-x", {"external_gain_db": 20, "correction_db": 3}),
        ("rohde-schwarz", {"correction_db": 3}),
        ("siglent-ssa", {"correction_db": 3}),
        ("rigol-dsa800", {"correction_db": 3}),
    ],
)
def test_the_last_users_corrections_are_taken_off(bench, name, left):
    rig, analyzer = bench(name, left)
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)
    assert "refused" not in analyzer.settings()


@pytest.mark.parametrize("model", ["SSA3032X Plus", "SSA3050X-R", "SVA1015X"])
def test_siglents_of_the_newer_guide_with_their_own_count_of_points(bench, model):
    variant = {"identity": f"Siglent Technologies,{model},S1,3.2.2.5.0", "points": 1001}
    rig, analyzer = bench("siglent-ssa", variant | {"rbws": stepped(decades((1, 3), 1, 1e6))})
    assert analyzer.limits.rbws_hz[0] == 1
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


def test_an_unknown_relative_can_be_tried(bench):
    relative = {"identity": "Teledyne,T3SA3200,S1,1.3.9.10"}
    with pytest.raises(InstrumentError, match="treat_as"):
        bench("siglent-ssa", relative)
    rig, analyzer = bench("siglent-ssa", relative, treat_as="SSA3032X")
    assert analyzer.identity() == relative["identity"]
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


@pytest.mark.parametrize("found", ["ON", "PART", "OFF"])
def test_alignment_waits_until_the_analyzer_is_closed(bench, found):
    rig, analyzer = bench("keysight-x", {"alignment": found})
    assert rig.device("analyzer").alignment == "OFF"
    analyzer._io.close()  # As after a fault, which has the analyzer set up afresh.
    rig.read()
    analyzer._io.close()
    analyzer.close()
    assert rig.device("analyzer").alignment == found


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (64, "Align Now All required - DETECTED"),
        (64, "Align Now, All required"),
        (1064, "Align Now All required - CLEARED"),
        (1141, "Input Overload; ADC over range"),
    ],
)
def test_an_alignment_alert_or_the_end_of_a_condition_stops_nothing(bench, code, words):
    rig, analyzer = bench("keysight-x", {})
    for act in (lambda: analyzer.set_rbw(100), rig.read):
        rig.device("analyzer").report(ScpiError(code, words))
        act()
    assert analyzer.settings().get("alignment_due", False) == (code == 64)


def test_a_failed_alignment_is_still_a_fault(bench):
    rig, _ = bench("keysight-x", {})
    rig.device("analyzer").report(ScpiError(52, "IF Alignment Failure - DETECTED"))
    with pytest.raises(InstrumentError, match="Alignment Failure"):
        rig.read()


def test_closing_waits_for_an_alignment_that_is_due(make_rig):
    aligned = []

    def align(reply):
        time.sleep(0.6)
        aligned.append(True)
        return reply

    rig = make_rig(analyzer="keysight-x")
    proxy = rig.proxy("analyzer")
    analyzer = rig.opened("analyzer", proxy)
    proxy.answer(b":CAL:AUTO ON", align)
    analyzer._io.timeout_s = 0.3
    analyzer.close()
    assert aligned


@pytest.mark.parametrize("code", [-113, -241])
def test_one_coupling_serves_if_it_is_ac_and_needs_consent_if_it_is_dc(bench, code):
    rig, _ = bench("keysight-x", x_series("N9000A") | {"fixed_coupling": ("AC", code)})
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)
    with pytest.raises(InstrumentError, match="allow_dc_coupling"):
        bench("keysight-x", {"fixed_coupling": ("DC", code)})
    rig, _ = bench(
        "keysight-x", {"fixed_coupling": ("DC", code)}, coupling="dc", allow_dc_coupling=True
    )
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


def test_an_fpl_is_given_time_to_process(make_rig):
    rig = make_rig(analyzer="rohde-schwarz", variants={"analyzer": FPL})
    proxy = rig.proxy("analyzer")
    analyzer = rig.opened("analyzer", proxy)
    analyzer.set_rbw(30)
    analyzer._io.timeout_s = 0.3
    proxy.answer(b":INIT:IMM", lambda reply: time.sleep(0.5) or reply)
    assert analyzer.measure(np.array([1e5]))[0] < -100


def test_a_reference_that_is_selected_but_not_connected(bench):
    rig, _ = bench("keysight-x", {"reference_connected": False}, external_reference=True)
    with pytest.raises(InstrumentError, match="reference is missing"):
        rig.read()


def test_a_queued_overload_keeps_its_advice(bench):
    rig, analyzer = bench("keysight-x", {"queues_overload": True})
    analyzer.set_attenuation(0)
    with pytest.raises(OverloadError, match="Raise attenuation_db"):
        rig.read()
    analyzer.set_attenuation(20)
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


def test_attenuation_also_cures_a_reference_level_that_is_too_low(bench):
    rig, analyzer = bench("rohde-schwarz", {})
    analyzer.set_attenuation(20)
    analyzer.prepare(-10, 0)
    with pytest.raises(OverloadError):
        rig.read()
    analyzer.set_attenuation(30)
    assert rig.read() == pytest.approx(TONE_DBM, abs=0.01)


def test_an_early_dsa815_finds_the_tone_in_its_narrowest_filter(bench):
    early = {"rbws": stepped(decades((1, 3), 100, 1e6), "down")}
    rig, analyzer = bench("rigol-dsa800", early, {"clock_offset_ppm": 300})
    assert analyzer.limits.rbws_hz[0] == 100
    assert analyzer.find_tone(rig.tone_hz, 200) == pytest.approx(rig.tone_hz * 1.0003, abs=0.1)


@pytest.mark.parametrize("name", ["keysight-x", "rohde-schwarz", "siglent-ssa", "rigol-dsa800"])
def test_harmonics_megahertz_apart_cost_one_narrow_sweep_each(bench, name):
    rig, analyzer = bench(name, {})
    analyzer.set_rbw(100)
    tones_hz, started_s = 11.3e6 * np.arange(1, 16), rig.bench.clock_s
    analyzer.measure(tones_hz)
    taken_s = rig.bench.clock_s - started_s
    assert taken_s == pytest.approx(analyzer.measure_time_s(tones_hz, 100, 0), rel=0.03)
    assert taken_s == pytest.approx(15 * analyzer.measure_time_s(tones_hz[:1], 100, 0), rel=0.03)
