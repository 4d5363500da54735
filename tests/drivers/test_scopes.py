"""The oscilloscopes against their simulated instruments, with the faults that owners report."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer
from daclab_drivers.digitizers.record import Record
from daclab_drivers.registry import OSCILLOSCOPES
from daclab_drivers.sim.physics.scope_input import Converter
from drivers.replay import replay
from release.user import blank_pictures, command

ROOT = Path(__file__).parents[2]
each_scope = pytest.mark.parametrize("name", OSCILLOSCOPES)
TWELVE_BITS = ("rigol-dho", "siglent-sds")
TONE_HZ = 50e6 * 3 / 4096
# It fills its whole memory at every capture, which takes the simulator long.
SMALL = {"keysight-infiniivision": {"memory": 100_000}}
SDS_PLUS = {
    "identity": "Siglent Technologies,SDS2104X Plus,SDS2P1,5.0.1.3.9R6",
    "depths": ("20K", "200K", "2M", "20M"),
}


@pytest.fixture
def playing(make_rig):
    """A rig with a sine of 0.5 V peak, and its oscilloscope, whose converter is linear."""

    def make(name, variant=None, link="socket", offset_v=0, **options):
        bits = 12 if name in TWELVE_BITS else 8
        variant = {"converter": Converter(bits, 0, 0.002)} | (variant or SMALL.get(name, {}))
        rig = make_rig(analyzer=name, link=link, variants={"analyzer": variant})
        rig.source = rig.opened("source", offset_v=offset_v)
        rig.source.play(rig.sine()[0], rig.rate_hz)
        rig.via = rig.proxy("analyzer") if link == "socket" else None
        scope = rig.opened("analyzer", rig.via, **options)
        scope.set_range(0.8)
        return rig, scope

    return make


def assert_sine(volts, rate_hz, peak_v=0.5):
    """Every sample lies on one sine, so none was lost, repeated or wrongly scaled."""
    found_hz = Record(volts, rate_hz).strongest_hz
    assert found_hz == pytest.approx(TONE_HZ, rel=1e-4)
    turns = 2 * np.pi * found_hz * np.arange(len(volts)) / rate_hz
    waves = np.c_[np.cos(turns), np.sin(turns)]
    fitted = np.linalg.lstsq(waves, volts, rcond=None)[0]
    assert np.hypot(*fitted) == pytest.approx(peak_v, rel=0.005)
    assert np.abs(volts - waves @ fitted).max() < 0.04


@each_scope
def test_a_capture_gives_true_volts_at_the_true_rate(playing, name):
    _, scope = playing(name, link="vxi11")
    volts, rate_hz = scope.capture(0.002)
    assert len(volts) >= 0.002 * rate_hz
    assert_sine(volts, rate_hz)


@pytest.mark.slow
@each_scope
def test_deep_memory_comes_whole_and_in_about_the_estimated_time(playing, name):
    rig, scope = playing(name, {"lagging_polls": 1})
    started_s = rig.bench.clock_s
    volts, rate_hz = scope.capture(0.3)
    assert len(volts) > 300_000
    assert_sine(volts, rate_hz)
    assert rig.bench.clock_s - started_s == pytest.approx(scope.capture_time_s(0.3), rel=0.15)


@each_scope
def test_another_channel_through_a_probe_with_dc(playing, name):
    wiring = {"wired_to": 2, "fitted_probe": 10.0}
    options = {"channel": 2, "probe_ratio": 10, "coupling": "dc", "bandwidth_limit": False}
    rig, scope = playing(name, wiring, offset_v=0.2, **options)
    volts, rate_hz = scope.capture(0.002)
    assert_sine(volts - 0.2, rate_hz)
    channels = rig.device("analyzer").state.channels
    assert not channels[1].on and not channels[2].limited
    assert scope.settings().items() >= options.items() and min(scope.limits.ranges_v) == 0.08


@pytest.mark.parametrize("name", ["rigol-ds1000z", "siglent-sds"])
def test_a_small_step_on_a_large_level_is_seen_by_ranging_down(playing, name):
    rig, scope = playing(name, coupling="dc")
    with DigitizerAnalyzer(scope) as digitizer:
        rig.source.play(np.repeat([4000, 4001], 2500), rig.rate_hz)
        assert digitizer.fit_range(0.005) == 0.008
        with digitizer.ac_coupled():
            digitizer.capture(0.04)
            [first_v] = np.abs(digitizer.capture(0.04).phasors(np.array([1e4])))
        assert first_v * np.pi / 2 * 4095 == pytest.approx(1, abs=0.03)
        with pytest.raises(OverloadError):
            digitizer.capture(0.002)


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        *((name, {"lagging_polls": 3}) for name in OSCILLOSCOPES),
        ("rigol-ds1000z", {"short_pages": 1000}),
        ("keysight-infiniivision", {"lost_preambles": 2}),
        ("keysight-infiniivision", {"memory": 50_000}),
        ("siglent-sds", {"page_samples": 1000, "data_prefix": b"C1:WF DAT2,"}),
        ("siglent-sds", SDS_PLUS),
    ],
    ids=str,
)
def test_known_habits_change_no_capture(playing, name, variant):
    rig, scope = playing(name, variant)
    assert_sine(*scope.capture(0.008))
    assert not rig.device("analyzer").errors


@each_scope
def test_a_record_that_was_not_taken_anew_is_never_returned(playing, name):
    rig, scope = playing(name)
    scope.capture(0.002)
    rig.source.play(rig.sine()[0] // 2 + 1024, rig.rate_hz)
    rig.device("analyzer").missed_triggers = 2
    assert_sine(*scope.capture(0.002), peak_v=0.25)
    rig.device("analyzer").missed_triggers = 3
    with pytest.raises(InstrumentError, match="not fresh"):
        scope.capture(0.002)


def test_a_unit_that_never_arms_is_refused(playing):
    rig, scope = playing("rigol-ds1000z")
    scope.capture(0.002)
    scope._last_checksum, scope._io.timeout_s = None, 0.4  # As if another had taken that record.
    rig.device("analyzer").arm = lambda: None
    with pytest.raises(InstrumentError, match="not fresh"):
        scope.capture(0.002)


def test_a_unit_that_never_says_it_waits_is_forced_and_one_that_ignores_that_times_out(playing):
    rig, scope = playing("rigol-ds1000z")
    scope.capture(0.002)
    scope._io.timeout_s = 0.6
    rig.via.answer(b":TRIG:STAT?", lambda reply: reply.replace(b"WAIT", b"RUN"), times=200)
    assert_sine(*scope.capture(0.002))
    rig.device("analyzer").force = lambda: None
    with pytest.raises(LinkError, match="did not finish"):
        scope.capture(0.002)


@each_scope
def test_a_signal_beyond_the_range_is_an_overload(playing, name):
    with DigitizerAnalyzer(playing(name)[1]) as digitizer:
        digitizer.fit_range(0.4)
        with pytest.raises(OverloadError):
            digitizer.capture(0.002)
        digitizer.fit_range(0.55)
        record = digitizer.capture(0.002)
        assert_sine(record.volts, record.sample_rate_hz)


@pytest.mark.parametrize(
    ("name", "query", "reply"),
    [
        ("rigol-ds1000z", b":WAV:DATA?", b"#9000000000\n"),
        ("rigol-dho", b":WAV:PRE?", b"0,2,1000,1,0,0,0,1e-3,0,128\n"),
        ("rigol-dho", b":TRIG:STAT?", b"1\n"),
        ("keysight-infiniivision", b":WAV:DATA?", b"#14abcd\n"),
        ("keysight-infiniivision", b":WAV:PRE?", b"+0,+0,+10000,+1,0,0,+0,1e-3,0,+128\n"),
        ("siglent-sds", b":WAVeform:PREamble?", b"#14abcd\n"),
        ("siglent-sds", b":WAVeform:DATA?", b"#13abc\n\n"),
    ],
    ids=str,
)
def test_nonsense_is_a_fault_and_the_next_capture_is_right(playing, name, query, reply):
    rig, scope = playing(name)
    rig.via.intercept(query, lambda client: client.sendall(reply), times=3)
    with pytest.raises(InstrumentError):
        scope.capture(0.002)
    rig.via._rules.clear()
    assert_sine(*scope.capture(0.002))


def test_a_block_left_over_from_an_earlier_connection_is_skipped(playing):
    rig, scope = playing("rigol-dho")
    rig.via.welcome = b"#9000051200" + bytes(range(256)) * 200 + b"\n"
    scope.open()
    assert_sine(*scope.capture(0.002))


def test_stated_distortion_is_not_taken_to_fall_with_the_range(make_rig):
    scope = make_rig(analyzer="rigol-dho").driver("analyzer", distortion_dbc=-60)
    assert DigitizerAnalyzer(scope).limits.distortion_dbc == -60


def test_impossible_requests_send_nothing(playing):
    rig, scope = playing("siglent-sds")
    scope.log = pytest.fail
    for refused in (lambda: scope.set_range(0.7), lambda: scope.capture(1e4)):
        with pytest.raises(SettingError):
            refused()


def test_the_older_siglent_dialect_is_refused_by_name(make_rig):
    variants = {"analyzer": {"identity": "Siglent Technologies,SDS1104X-E,SDSM1,8.2.6.1.37R9"}}
    with pytest.raises(InstrumentError, match="this driver is for"):
        make_rig(analyzer="siglent-sds", variants=variants).opened("analyzer")


@pytest.mark.slow
@pytest.mark.parametrize("link", ["socket", "vxi11"])
@each_scope
def test_check_and_run(make_rig, tmp_path, name, link):
    variant = {"converter": Converter(12 if name in TWELVE_BITS else 8, 0, 0.005)}
    variants = {"analyzer": variant | SMALL.get(name, {})}
    rig = make_rig(analyzer=name, link=link, variants=variants, dac={"bow_lsb": 40})
    config = {
        "dut": {"bits": 12},
        "source": {"sample_rate_hz": 10e6},
        "analyzer": {"rbw_hz": 100},
        "measure": {"harmonics": 3, "max_time_s": 30},
    }
    drivers = {role: rig.driver(role) for role in ("source", "analyzer")}
    steps = daclab.check(config, tmp_path / "check.log", **drivers)
    assert [step for step in steps if not step.ok] == []
    assert dict(replay(tmp_path / "check.log"))["analyzer"] > 5
    result = daclab.run(config, **drivers)
    assert np.abs(result.inl_lsb - (rig.bench.levels_lsb - np.arange(4096))).max() < 4
    assert not rig.bench.output_on


@pytest.mark.slow
def test_the_how_to_goes_as_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "configs/oscilloscope.yaml", ".")
    page = (ROOT / "docs/oscilloscopes.md").read_text(encoding="utf-8")
    with blank_pictures():
        check, run = map(command, re.findall(r"^daclab (\w+ \w+\.yaml.*)", page, re.M))
    assert (check.status, run.status) == (0, 0) and re.search("Verdict +pass", run.out)
    assert Path("ladder/report.html").is_file()
    assert "limited by the digitizer's own nonlinearity" in run.out
