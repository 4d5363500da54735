"""What every SCPI driver promises, checked against its simulator."""

import json
import socket
from dataclasses import replace
from itertools import product
from pkgutil import resolve_name

import numpy as np
import pytest

from daclab_drivers import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.registry import DRIVERS, OSCILLOSCOPES, drivers_of

SOURCES = [name for name in DRIVERS["source"] if name != "iio"]
ANALYZERS = list(DRIVERS["analyzer"])
METERS = list(DRIVERS["meter"])
EVERY = [
    *(("source", name) for name in SOURCES),
    *(("analyzer", name) for name in (*ANALYZERS, *OSCILLOSCOPES)),
    *(("meter", name) for name in METERS),
]
BOWED = {"model": "polynomial", "coefficients_lsb": [3, -2, 1, 0.5]}
UNUSED = "TCPIP::127.0.0.1::1::SOCKET"


def make(role, name, resource=UNUSED, **options):
    return resolve_name(drivers_of(role)[name])(resource, **options)


def playing(make_rig, analyzer, **simulate):
    rig = make_rig(analyzer=analyzer, **simulate)
    source, analyzer = rig.opened("source"), rig.opened("analyzer")
    codes, fundamental_hz = rig.sine()
    source.play(codes, rig.rate_hz)
    analyzer.prepare(4, len(codes) / rig.rate_hz)
    analyzer.set_attenuation(10)
    return rig, source, analyzer, codes, fundamental_hz


@pytest.mark.parametrize(("role", "name"), EVERY)
def test_opens_logs_closes_and_opens_again(make_rig, role, name, link):
    driver = make_rig(**{role: name}, link=link).driver(role)
    driver.close()
    for _ in range(2):
        lines = []
        driver.log = lines.append
        with driver:
            assert f"*IDN? -> {driver.identity()}" in lines
            for _, step in driver.check_steps():
                step()
            json.dumps(driver.settings(), allow_nan=False)


@pytest.mark.parametrize(("role", "name"), EVERY)
def test_refuses_another_instrument_before_touching_it(make_rig, role, name):
    rig = make_rig(analyzer="keysight-x")
    proxy = rig.proxy("analyzer" if role == "source" else "source")
    with pytest.raises(InstrumentError, match="this driver is for"):
        make(role, name, proxy.resource).open()
    assert proxy.sent == b"*IDN?\n"


@pytest.mark.parametrize(("role", "name"), EVERY)
def test_refused_connection_names_the_resource(role, name):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{unheard.getsockname()[1]}::SOCKET"
        with pytest.raises(LinkError, match=f"cannot connect to {resource}.*Check the address"):
            make(role, name, resource).open()


@pytest.mark.parametrize(
    ("role", "name", "identity"),
    [
        ("source", "keysight-trueform", "Agilent Technologies,33622A,MY1,A.02.03-3.15-03-64-02"),
        ("source", "rigol-dg1000z", "Rigol Technologies,DG1022Z,DG1,03.01.12  "),
        ("source", "siglent-sdg", "Siglent Technologies,SDG6022X,SDG6,6.01.01.28"),
        ("analyzer", "keysight-x", "Agilent Technologies,N9030A,MY1,A.14.04"),
        ("analyzer", "rohde-schwarz", "Rohde&Schwarz,FSVA3044,1330.5000K44/1,1.50SP1"),
        ("analyzer", "rohde-schwarz", "Rohde&Schwarz,FPL1003,1304.0004K03/1,1.90"),
        ("analyzer", "siglent-ssa", "Siglent Technologies,SSA3032X Plus,SSA3,3.2.2.5.0"),
        ("analyzer", "siglent-ssa", "Siglent Technologies,SSA3050X-R,SSA3,3.2.2.5.0"),
        ("analyzer", "siglent-ssa", "Siglent Technologies,SVA1015X,SVA1,3.2.2.5.0"),
        ("analyzer", "rigol-dsa800", "Rigol Technologies,DSA832E,DSA8,00.01.04"),
        ("analyzer", "rigol-ds1000z", "RIGOL TECHNOLOGIES,DS1202Z-E,DS1ZE1,00.06.02"),
        ("analyzer", "rigol-ds1000z", "RIGOL TECHNOLOGIES,DS1104Z-S Plus,DS1ZD1,00.04.04.SP4"),
        ("analyzer", "rigol-dho", "RIGOL TECHNOLOGIES,DHO924S,DHO9S1,00.01.02"),
        ("analyzer", "siglent-sds", "Siglent Technologies,SDS2354X Plus,SDS2P1,5.0.1.3.9R6"),
        ("analyzer", "siglent-sds", "Siglent Technologies,SDS1204X HD,SDS1H1,1.1.3.3"),
        ("analyzer", "keysight-infiniivision", "AGILENT TECHNOLOGIES,MSO-X 2024A,MY1,02.43"),
        ("analyzer", "keysight-infiniivision", "KEYSIGHT TECHNOLOGIES,EDUX1052G,CN1,02.12"),
        ("meter", "keysight-3446x", "Agilent Technologies,34465A,MY1,A.02.14"),
    ],
)
def test_accepts_the_rest_of_the_family(make_rig, role, name, identity):
    rig = make_rig(**{role: name})
    proxy = rig.proxy(role)
    proxy.answer(b"*IDN?", lambda _: identity.encode() + b"\n")
    assert rig.opened(role, proxy).identity() == identity.strip()


@pytest.mark.parametrize(
    ("role", "name", "options"),
    [
        ("source", "keysight-trueform", {"channel": 3}),
        ("source", "keysight-trueform", {"channel": True}),
        ("source", "siglent-sdg", {"amplitude_vpp": "1;*RST"}),
        ("source", "siglent-sdg", {"offset_v": float("nan")}),
        ("source", "rigol-dg1000z", {"chunk_bytes": 0}),
        ("source", "rigol-dg1000z", {"timeout_s": -1}),
        ("analyzer", "keysight-x", {"coupling": "dc"}),
        ("analyzer", "keysight-x", {"coupling": "dc", "allow_dc_coupling": "no"}),
        ("analyzer", "rohde-schwarz", {"coupling": "DC"}),
        ("analyzer", "rohde-schwarz", {"coupling": None}),
        ("analyzer", "siglent-ssa", {"coupling": "dc", "allow_dc_coupling": True}),
        ("analyzer", "rigol-dsa800", {"coupling": "dc", "allow_dc_coupling": True}),
        ("analyzer", "rigol-dho", {"channel": 5}),
        ("analyzer", "rigol-dho", {"probe_ratio": "10;*RST"}),
        ("analyzer", "siglent-sds", {"coupling": "gnd"}),
        ("analyzer", "siglent-sds", {"bandwidth_limit": "20M"}),
        ("analyzer", "keysight-infiniivision", {"sample_rate_hz": 0}),
        ("meter", "keysight-34401a", {"range_v": 5}),
        ("analyzer", "keysight-x", {"treat_as": "FSW"}),
        ("analyzer", "siglent-ssa", {"min_hz": 0}),
        ("source", "siglent-sdg", {"read_back": "no"}),
        ("meter", "keysight-3446x", {"nplc": 3}),
        ("meter", "keysight-3446x", {"settle_s": -1}),
        ("meter", "keysight-34401a", {"serial": {"baud_rate": 9600}}),
    ],
)
def test_bad_options_are_refused_at_once(role, name, options):
    with pytest.raises(SettingError):
        make(role, name, **options)


def test_limits_narrow_to_the_model(make_rig):
    rig = make_rig(source="siglent-sdg", analyzer="siglent-ssa")
    source, analyzer = rig.driver("source"), rig.driver("analyzer")
    assert source.limits.max_sample_rate_hz > 75e6 and analyzer.limits.rbws_hz[0] == 1
    with source, analyzer:
        assert source.limits.max_sample_rate_hz == 75e6 and analyzer.limits.rbws_hz[0] == 10


@pytest.mark.parametrize("name", SOURCES)
def test_volts_per_code_are_the_same_for_every_pattern(make_rig, name, link):
    rig = make_rig(source=name, analyzer="keysight-x", dac=BOWED, link=link)
    source, analyzer = rig.opened("source", amplitude_vpp=0.8), rig.opened("analyzer")
    assert not source.limits.bit_exact
    analyzer.set_rbw(10)
    line = np.array([1])
    long_sine = rig.sine(20000, 1)[0]
    for codes in (long_sine, long_sine // 3, np.repeat([100, 101], 1500), np.repeat([0, 4095], 4)):
        source.play(codes, rig.rate_hz)
        expected = rig.expected_dbm(codes, line, source.full_scale_vpp)
        assert analyzer.measure(line * rig.rate_hz / len(codes)) == pytest.approx(
            expected, abs=5e-3
        )
    assert rig.bench.output_on
    source.stop()
    assert not rig.bench.output_on


@pytest.mark.parametrize(
    ("name", "source_name"),
    [*product(METERS[:2], SOURCES), *product(METERS[2:], SOURCES[:1])],
)
def test_meter_follows_constant_patterns(make_rig, source_name, name, link):
    rig = make_rig(source=source_name, meter=name, dac=BOWED, link=link)
    source, meter = rig.opened("source", load_ohm=1e6), rig.opened("meter")
    codes, volts = [0, 1, 2047, 3000, 4095], []
    for code in codes:
        source.play(np.full(8, code), 1e6)
        volts.append(meter.measure_volts())
    levels = (np.array(volts) - volts[0]) / (volts[-1] - volts[0]) * 4095
    assert levels == pytest.approx(rig.bench.levels_lsb[codes], abs=0.01)
    assert volts[-1] - volts[0] == pytest.approx(2 * source.full_scale_vpp, rel=1e-3)


@pytest.mark.parametrize("name", METERS)
def test_meter_overload(make_rig, name):
    rig = make_rig(meter=name)
    rig.opened("source").play(np.full(8, 4095), 1e6)
    with pytest.raises(OverloadError, match="range_v"):
        rig.opened("meter", range_v=0.1).measure_volts()


@pytest.mark.parametrize("name", SOURCES)
def test_unplayable_patterns_send_nothing(make_rig, name):
    rig = make_rig(source=name)
    source, lines = rig.driver("source"), []
    source.log = lines.append
    source.stop()
    assert not lines
    source.open()
    lines.clear()
    for codes in ([], [4096] * 8, [-1] * 8, [0.9] * 8, [np.nan] * 8, [[1, 2]] * 8, ["1"] * 8):
        with pytest.raises(SettingError):
            source.play(np.array(codes), 1e6)
    for rate_hz in (0, np.nan, np.inf, 5e9):
        with pytest.raises(SettingError):
            source.play(np.arange(8), rate_hz)
    assert not lines


@pytest.mark.parametrize("name", SOURCES)
def test_clamped_amplitude_leaves_the_output_off(make_rig, name, link):
    rig = make_rig(source=name, link=link)
    with pytest.raises(InstrumentError):
        rig.opened("source", amplitude_vpp=15).play(rig.sine()[0], 1e6)
    assert not rig.bench.output_on


def test_clamped_sample_rate_is_an_error(make_rig):
    rig = make_rig()
    source = rig.opened("source")
    source.limits = replace(source.limits, max_sample_rate_hz=1e9)
    with pytest.raises(InstrumentError, match="SRAT|sample rate"):
        source.play(rig.sine()[0], 600e6)
    assert not rig.bench.output_on


@pytest.mark.parametrize("name", ANALYZERS)
def test_harmonics_read_true_on_a_drifted_clock(make_rig, name, link):
    rig, source, analyzer, codes, nominal_hz = playing(
        make_rig, name, dac=BOWED, clock_offset_ppm=37, link=link
    )
    fundamental_hz = analyzer.find_tone(nominal_hz, 500)
    assert 127 * abs(fundamental_hz - nominal_hz * (1 + 37e-6)) < 0.1
    orders = np.array([5, 1, 2, 127, 3, 2, 4])
    expected = rig.expected_dbm(codes, 3 * orders, source.full_scale_vpp)
    for rbw_hz in (analyzer.limits.rbws_hz[0], 100, 3000):
        analyzer.set_rbw(rbw_hz)
        for _ in range(2):  # The first call also tries its shared sweeps against lone ones.
            started_s = rig.bench.clock_s
            assert analyzer.measure(orders * fundamental_hz) == pytest.approx(expected, abs=5e-3)
        estimate_s = analyzer.measure_time_s(orders * fundamental_hz, rbw_hz, 0)
        assert rig.bench.clock_s - started_s == pytest.approx(estimate_s, rel=0.05)


@pytest.mark.parametrize("name", ANALYZERS)
def test_noise_reads_true_between_lines(make_rig, name):
    _, _, analyzer, _, fundamental_hz = playing(make_rig, name, noise_dbc=-120)
    analyzer.set_rbw(10)
    [carrier_dbm] = analyzer.measure(np.array([fundamental_hz]))
    noise_dbm = analyzer.measure(np.full(200, fundamental_hz + 40))
    assert len(set(noise_dbm)) > 150
    # The mean of the logarithm would be 2.5 dB low, and a peak search far higher.
    mean_dbm = 10 * np.log10(np.mean(10 ** (noise_dbm / 10)))
    assert mean_dbm - carrier_dbm == pytest.approx(-120, abs=1)


@pytest.mark.parametrize("name", ANALYZERS)
def test_a_reading_lasts_the_dwell(make_rig, name):
    rig, _, analyzer, _, fundamental_hz = playing(make_rig, name)
    analyzer.set_rbw(10)
    analyzer.prepare(4, 1.5)
    started_s = rig.bench.clock_s
    analyzer.measure(np.array([fundamental_hz]))
    assert rig.bench.clock_s - started_s >= 1.5


@pytest.mark.parametrize("name", ANALYZERS)
def test_analyzer_settings(make_rig, name):
    analyzer = make_rig(analyzer=name).opened("analyzer")
    assert analyzer.settings()["attenuation_db"] == 30
    analyzer.prepare(4, 0)
    for attenuation_db in (*range(0, int(analyzer.limits.max_attenuation_db) + 1, 10), 20):
        analyzer.set_attenuation(attenuation_db)
        assert analyzer.settings()["attenuation_db"] == attenuation_db
    assert analyzer.settings()["reference_level_dbm"] == 7
    for rbw_hz in analyzer.limits.rbws_hz:
        analyzer.set_rbw(rbw_hz)
    for refused in (
        lambda: analyzer.set_rbw(17),
        lambda: analyzer.set_attenuation(90),
        lambda: analyzer.set_attenuation(10.3),
        lambda: analyzer.measure(np.array([1.0])),
        lambda: analyzer.measure(np.array([np.nan])),
    ):
        with pytest.raises(SettingError):
            refused()


@pytest.mark.parametrize("name", ["keysight-x", "rohde-schwarz"])
def test_overload_is_raised_and_cured_by_attenuation(make_rig, name, link):
    _, _, analyzer, _, fundamental_hz = playing(make_rig, name, link=link)
    analyzer.set_attenuation(0)
    with pytest.raises(OverloadError, match="attenuation_db"):
        analyzer.measure(np.array([2 * fundamental_hz]))
    with pytest.raises(OverloadError):
        analyzer.find_tone(fundamental_hz, 100)
    analyzer.set_attenuation(10)
    assert analyzer.measure(np.array([fundamental_hz + 500])) == pytest.approx([0.97], abs=0.02)


@pytest.mark.parametrize("name", ["keysight-x", "rohde-schwarz"])
def test_dc_coupling_and_external_reference(make_rig, name):
    rig = make_rig(analyzer=name, highpass_hz=1e6, clock_offset_ppm=500)
    codes, fundamental_hz = rig.sine()
    rig.opened("source").play(codes, rig.rate_hz)
    analyzer = rig.opened(
        "analyzer", coupling="dc", allow_dc_coupling=True, external_reference=True
    )
    analyzer.set_rbw(10)
    assert analyzer.limits.flat_above_hz == 0
    assert analyzer.measure(np.array([fundamental_hz])) == pytest.approx([3.98], abs=0.01)


def test_shared_sweeps_save_bench_time_and_change_no_level(make_rig):
    rig, _, shared, _, fundamental_hz = playing(make_rig, "keysight-x", dac=BOWED, noise_dbc=-300)
    lone = rig.opened("analyzer", share_sweeps=False)
    results = []
    for analyzer in (shared, lone):
        analyzer.open()
        analyzer.set_rbw(300)
        started_s = rig.bench.clock_s
        levels_dbm = analyzer.measure(fundamental_hz * np.arange(1, 128))
        results.append((levels_dbm, rig.bench.clock_s - started_s))
    assert results[0][0] == pytest.approx(results[1][0], abs=0.002)
    assert 3 * results[0][1] < results[1][1]


@pytest.mark.parametrize(
    ("name", "answered"),
    [
        ("siglent-ssa", ":BWID? :DET:TRAC1? :DISP:WIND:TRAC:Y:RLEV?"),
        ("rigol-dsa800", ":BAND:RES? :SYST:ERR? :DISP:WIN:TRAC:Y:SCAL:RLEV? :INIT:IMM;*OPC?"),
    ],
)
def test_fragile_analyzers_get_only_queries_that_they_answer(make_rig, name, answered):
    rig = make_rig(analyzer=name)
    proxy = rig.proxy("analyzer")
    analyzer = rig.opened("analyzer", proxy)
    analyzer.prepare(0, 0)
    analyzer.set_attenuation(10)
    analyzer.set_rbw(30)
    analyzer.measure(np.array([analyzer.find_tone(1e5, 3e3), 2e5]))
    common = "*IDN? *OPC? :FREQ:CENT? :FREQ:SPAN? :SWE:TIME? :POW:ATT? :TRAC:DATA? "
    asked = {word for word in proxy.sent.decode().split() if "?" in word}
    assert asked == set((common + answered).split())
