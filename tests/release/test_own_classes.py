"""Classes that users wrote for a release still serve every method."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import daclab
from release import own_lab, own_scope
from release.user import command

BITS = 6
MEASURE = {
    "magnitude": {"harmonics": 3},
    "signed": {"harmonics": 3},
    "per-code": {"harmonics": 15},
    "meter": {},
    "response": {"points": 3},
    "spectrum": {"harmonics": 3, "max_time_s": 60},
}
LEAST = own_lab.Board, own_lab.Receiver, own_lab.Voltmeter
FULL = own_lab.FullBoard, own_lab.FullReceiver, own_lab.FullVoltmeter


def bench(method, classes):
    board, receiver, voltmeter = classes
    reader = {"meter": voltmeter()} if method == "meter" else {"analyzer": receiver()}
    config = {
        "dut": {"bits": BITS},
        "source": {"sample_rate_hz": 10e6},
        "measure": {"method": method, **MEASURE[method]},
    }
    return config, {"source": board("board.example"), **reader}


def assert_measures(config, drivers):
    assert daclab.plan(config, **drivers).loads > 0
    result = daclab.run(config, **drivers)
    if result.method == "response":
        losses_db = [tone["loss_db"] for tone in result.details["response"]["tones"]]
        assert losses_db == pytest.approx([0, 0, 0], abs=0.1)
    else:
        assert result.inl_lsb == pytest.approx(own_lab.true_inl_lsb(BITS), abs=0.1)
    assert own_lab.wire.volts is None
    assert not any(getattr(driver, "is_open", False) for driver in drivers.values())


@pytest.mark.parametrize("classes", [LEAST, FULL], ids=["least", "every hook"])
@pytest.mark.parametrize("method", [method for method in MEASURE if method != "spectrum"])
def test_each_method(method, classes):
    assert_measures(*bench(method, classes))


@pytest.mark.parametrize(
    "scope", [own_scope.Scope, own_scope.FullScope], ids=["least", "every hook"]
)
@pytest.mark.parametrize("method", ["magnitude", "signed", "per-code", "response"])
def test_each_method_with_a_digitizer(method, scope):
    config, drivers = bench(method, (own_lab.Board, scope, None))
    config |= {"source": {"sample_rate_hz": own_scope.DAC_RATE_HZ}, "analyzer": {"rbw_hz": 30}}
    assert_measures(config, drivers)


@pytest.mark.parametrize("receiver", [own_scope.TunedReceiver, own_scope.TracingReceiver])
def test_spectrum(receiver):
    config, drivers = bench("spectrum", (own_lab.Board, receiver, None))
    config["dut"] = {"bits": 10}
    largest, *_ = daclab.run(config, **drivers).details["spectrum"]["spurs"]
    # The bow is an H2 of half its height.
    assert largest["name"] == "H2"
    assert largest["level_dbc"] == pytest.approx(20 * np.log10(own_lab.BOW_LSB / 1023), abs=0.5)
    assert bool(drivers["analyzer"].traces) == (receiver is own_scope.TracingReceiver)


@pytest.mark.parametrize("method", ["signed", "meter"])
def test_the_least_classes_pass_a_check(method):
    config, drivers = bench(method, LEAST)
    assert {outcome.ok for outcome in daclab.check(config, **drivers)} == {True}


def test_the_optional_hooks_are_heard(desk):
    config, drivers = bench("magnitude", FULL)
    outcomes = daclab.check(config, **drivers)
    assert all(outcome.ok for outcome in outcomes)
    assert sum("blink" in outcome.step for outcome in outcomes) == 2
    for stored in daclab.run(config, "out", **drivers).run["instruments"].values():
        assert (stored["identity"], stored["settings"]["firmware"]) == ("serial 42", "1.2")
    assert "FullBoard says hello" in Path("out/transcript.log").read_text(encoding="utf-8")


def test_a_configuration_names_classes_in_a_module_beside_it(desk):
    Path("rack").mkdir()
    shutil.copy(own_lab.__file__, "rack/rack_lab.py")
    Path("rack/bench.yaml").write_text("""
dut: {bits: 8}
source: {driver: "rack_lab:Board", options: {host: board.example}, sample_rate_hz: 100e6}
analyzer: {driver: "rack_lab:Receiver"}
measure: {method: magnitude, harmonics: 3}
conditions:
  temperature_c: {values: [-40, 85], driver: "rack_lab:Oven", options: {port: COM3}}
""")
    try:
        reply = command("run rack/bench.yaml --out out")
    finally:
        sys.modules.pop("rack_lab", None)
    assert reply.status == 0, reply
    assert "COM3 to -40 C" in reply.out and "COM3 to 85 C" in reply.out
    peaks_lsb = [row["inl_peak_lsb"] for row in daclab.load("out").rows()]
    assert peaks_lsb == pytest.approx([own_lab.BOW_LSB] * 2, abs=0.1)
