"""Generators and meters as manuals and owners describe them."""

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError, LinkError

SOURCES = ["keysight-trueform", "siglent-sdg", "rigol-dg1000z"]
SDG6000X = "Siglent Technologies,SDG6022X,SDG6,6.01.01.37R6"


def source_rig(make_rig, name, link="socket", **variant):
    return make_rig(source=name, link=link, variants={"source": variant})


def test_an_sdg_reply_with_no_end_is_read_once(make_rig):
    rig = source_rig(make_rig, "siglent-sdg", "vxi11")
    source = rig.opened("source")
    for points in (8, 4096, 2**20):
        source.play(rig.sine(points)[0], 1e6)
        assert rig.bench.output_on


def test_an_sdg_that_reads_back_a_sine(make_rig):
    rig = source_rig(make_rig, "siglent-sdg", reads_back_a_sine=True)
    with pytest.raises(InstrumentError, match="read_back: false"):
        rig.opened("source").play(np.arange(64), 1e6)
    source = rig.opened("source", read_back=False)
    source.play(np.arange(64), 1e6)
    assert rig.bench.output_on and source.settings()["read_back"] is False


def test_the_firmware_known_for_that_is_not_asked(make_rig):
    rig = source_rig(make_rig, "siglent-sdg", identity=SDG6000X, reads_back_a_sine=True)
    proxy = rig.proxy("source")
    proxy.answer(b"SRATE?", lambda reply: reply[:-1] + b",INTER,HOLD\n")
    rig.opened("source", proxy).play(np.arange(64), 1e6)
    assert rig.bench.output_on and b"WVDT?" not in proxy.sent


def test_an_sdg_whose_socket_hangs_has_a_safe_route_and_is_told_of_it(make_rig):
    rig = source_rig(make_rig, "siglent-sdg", "vxi11", long_uploads_left=2)
    source, codes = rig.opened("source"), rig.sine(2**16)[0]
    for _ in range(13):
        source.play(codes, 1e6)
    source = source_rig(make_rig, "siglent-sdg", long_uploads_left=2).opened("source")
    assert "VXI-11" in "".join(step() for _, step in source.check_steps())
    source.play(codes, 1e6)
    source.play(codes, 1e6)
    source._io.timeout_s, source._io._link.bytes_per_s = 0.2, 1e9
    with pytest.raises(LinkError, match="third upload.*use VXI-11"):
        source.play(codes, 1e6)


@pytest.mark.parametrize("method", ["magnitude", "spectrum"])
def test_a_default_run_sends_an_sdgs_socket_no_long_pattern(make_rig, monkeypatch, method):
    monkeypatch.setattr(type(make_rig()), "bits", 14)
    names = {"source": "siglent-sdg", "analyzer": "keysight-x"}
    dac = {"model": "ideal", "bow_lsb": 4}
    rig = make_rig(**names, variants={"source": {"long_uploads_left": 2}}, dac=dac, noise_dbc=-135)
    config = {"dut": {"bits": 14}, "source": {"sample_rate_hz": 50e6}}
    config["measure"] = {"method": method, "harmonics": 3, "max_time_s": 30}
    drivers = {role: rig.driver(role, timeout_s=1) for role in names}
    second = daclab.run(config, **drivers).harmonics[1]
    assert second.measured_dbc == pytest.approx(20 * np.log10(2 / 8191.5), abs=0.3)
    assert rig.device("source").long_uploads_left == 2


def test_a_trueforms_memory_is_asked_for_and_planned_with(make_rig):
    small = {"identity": "Agilent Technologies,33522B,MY1,5.02", "memory_points": 10**6}
    rig = make_rig(analyzer="keysight-x", variants={"source": small})
    config = {"dut": {"bits": 12}, "source": {"sample_rate_hz": 50e6}, "pattern": {"k": 20}}
    source = rig.driver("source")
    with pytest.raises(daclab.InputError, match="lower pattern.k to 19"):
        daclab.run(config, source=source, analyzer=rig.driver("analyzer"))
    assert not rig.device("source").output_cycles
    source.open()
    source.play(np.arange(source.limits.max_points) % 7, 1e6)
    assert rig.bench.output_on


def test_a_trueform_without_its_licence_is_refused_on_opening(make_rig):
    identity = "Agilent Technologies,33510B,MY1,5.02"
    source_rig(make_rig, "keysight-trueform", identity=identity).opened("source")
    with pytest.raises(InstrumentError, match="licence"):
        source_rig(make_rig, "keysight-trueform", identity=identity, licensed=False).opened(
            "source"
        )


def test_sync_is_off(make_rig):
    rig = make_rig()
    rig.opened("source")
    assert not rig.device("source").sync_on


@pytest.mark.parametrize("name", SOURCES)
def test_no_relay_works_from_one_pattern_to_the_next(make_rig, name):
    rig = make_rig(source=name)
    source = rig.opened("source")
    source.play(np.full(64, 7), 1e6)
    generator = rig.device("source")
    range_changes = generator.range_changes
    for codes in (np.full(64, 4095), np.repeat([100, 101], 8), rig.sine()[0], np.full(64, 0)):
        started_s = rig.bench.clock_s
        source.play(codes, 1e6)
        taken_s = rig.bench.clock_s - started_s
        assert (generator.output_cycles, generator.range_changes) == (1, range_changes)
        assert taken_s == pytest.approx(source.load_time_s(len(codes)), rel=0.03)
    assert source.limits.relay_cycles_per_load == 0


@pytest.mark.parametrize("name", SOURCES)
def test_loading_in_the_dark_is_counted(make_rig, name):
    rig = make_rig(source=name)
    source = rig.opened("source", off_while_loading=True)
    for code in range(5):
        source.play(np.full(64, code), 1e6)
    assert rig.device("source").output_cycles == 5 * source.limits.relay_cycles_per_load == 5


def test_the_meter_waits_for_the_level_to_settle(make_rig):
    rig = make_rig(meter="keysight-34401a", variants={"meter": {"settling_s": 1e-4}})
    source, meter, volts = rig.opened("source"), rig.opened("meter"), []
    for code in (0, 4095):
        source.play(np.full(8, code), 1e6)
        started_s = rig.bench.clock_s
        volts.append(meter.measure_volts())
    taken_s = rig.bench.clock_s - started_s
    assert volts[1] == pytest.approx(meter.measure_volts(), abs=1e-7)
    assert taken_s == pytest.approx(meter.reading_time_s(), rel=0.01)


@pytest.mark.parametrize(
    "quirk", [{"editable_points": 16384}, {"deaf_after_upload": True}], ids=str
)
def test_a_dg1000z_is_not_refused_a_good_upload(make_rig, quirk):
    rig = source_rig(make_rig, "rigol-dg1000z", **quirk)
    source = rig.opened("source", timeout_s=1)
    for points in (64, 40000):
        source.play(rig.sine(points)[0], 1e6)
        assert len(rig.device("source").state[0].words) == points and rig.bench.output_on


@pytest.mark.parametrize(("model", "points"), [("DG1022Z", 2**21), ("DG1062Z", 2**23)])
def test_a_dg1000z_without_the_memory_option(make_rig, model, points):
    rig = source_rig(make_rig, "rigol-dg1000z", identity=f"Rigol Technologies,{model},DG1,03.01.12")
    assert rig.opened("source").limits.max_points == points
