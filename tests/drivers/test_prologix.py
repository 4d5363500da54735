"""Instruments on one GPIB bus, behind a stand-in Prologix adapter that follows its manual."""

import re
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

import daclab
from daclab_drivers import LinkError
from daclab_drivers.links.transport import Transport
from daclab_drivers.sim.protocols.server import Server

ADDRESSES = {"source": 10, "analyzer": 18, "meter": 22}
LINE = re.compile(rb"((?:\x1b.|[^\x1b\r\n])*+)[\r\n]", re.DOTALL)


class Adapter:
    def __init__(self, devices):
        self.devices = {ADDRESSES[role]: device for role, device in devices.items()}
        self.settings = {"mode": 0, "auto": 1, "eos": 0, "eoi": 0, "addr": 5, "savecfg": 1}
        self.replies, self.eeprom_writes, self.hang_ups = {}, 0, 0
        #: So many reads end before the instrument has its reply ready.
        self.early_reads = 0

    def receive(self, data):
        sent = b""
        while found := LINE.match(bytes(data)):
            del data[: found.end()]
            if found[1].startswith(b"++"):
                sent += self.command(*found[1][2:].decode().split())
            elif found[1]:
                self.message(found[1])
        return sent

    def command(self, name, value=None):
        address = self.settings["addr"]
        if name == "read":
            self.early_reads = max(self.early_reads, 0) - 1
            return self.replies.pop(address, b"") if self.early_reads < 0 else b""
        if name == "clr":
            self.replies.pop(address, None)
        else:
            self.settings[name] = int(value)
            self.eeprom_writes += self.settings["savecfg"]
        return b""

    def message(self, escaped):
        assert [self.settings[name] for name in ("mode", "auto", "eos", "eoi")] == [1, 0, 3, 1]
        message = re.sub(rb"\x1b(.)|\+", rb"\1", escaped, flags=re.DOTALL)
        if device := self.devices.get(address := self.settings["addr"]):
            self.replies[address] = device.receive_message(message)

    def hang_up(self, data):
        self.hang_ups += 1


@pytest.fixture
def bus(make_rig, monkeypatch):
    monkeypatch.setattr("daclab_drivers.links.prologix._GIVEN_UP_S", 0.5)
    with ExitStack() as stack:

        def make(link="socket"):
            rig = make_rig(analyzer="keysight-x", meter="keysight-34401a", noise_dbc=-135)
            rig.adapter = Adapter(rig.bench.devices)
            [served] = stack.enter_context(closing(Server([(rig.adapter, link)]))).resources
            if link == "socket":
                rig.port = served.split("::")[2]
                adapter = f"PRLGX-TCPIP::127.0.0.1,{rig.port}"
            else:
                adapter = f"PRLGX-ASRL::{served.removeprefix('ASRL').removesuffix('::INSTR')}"
            rig.at = lambda role: SimpleNamespace(resource=f"{adapter}::{ADDRESSES[role]}::INSTR")
            return rig

        yield make


def exercise(rig, at):
    """An upload that holds every byte, a block in return, and a third instrument between them."""
    codes, tone_hz = rig.sine()
    with ExitStack() as stack:
        source, analyzer, meter = (stack.enter_context(rig.driver(r, at(r))) for r in ADDRESSES)
        source.play(codes, rig.rate_hz)
        [expected_dbm] = rig.expected_dbm(codes, np.array([3]), source.full_scale_vpp)
        for _ in range(2):
            assert analyzer.measure(np.array([tone_hz])) == pytest.approx([expected_dbm], abs=5e-3)
            assert meter.measure_volts() == pytest.approx(0, abs=1e-3)
    assert not any(device.errors for device in rig.bench.devices.values())


@pytest.mark.parametrize("link", ["socket", "serial"])
def test_three_instruments_share_one_connection(bus, link):
    if link == "serial" and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    rig = bus(link)
    exercise(rig, rig.at)
    assert rig.adapter.hang_ups <= 1 and rig.adapter.eeprom_writes == 0


@pytest.mark.slow
def test_an_adapter_that_a_script_has_opened_serves_both_the_script_and_us(bus):
    rig, manager = bus(), pyvisa.ResourceManager("@py")
    with (
        manager.open_resource(f"PRLGX-TCPIP0::127.0.0.1::{rig.port}::INTFC"),
        manager.open_resource("GPIB0::22::INSTR") as theirs,
    ):
        assert "34401A" in theirs.query("*IDN?")
        exercise(rig, lambda role: SimpleNamespace(resource=f"GPIB0::{ADDRESSES[role]}::INSTR"))
        assert "34401A" in theirs.query("*IDN?")


def test_a_reply_that_outlasts_the_adapters_patience_is_asked_for_again(bus):
    rig = bus()
    meter = rig.opened("meter", rig.at("meter"))
    rig.adapter.early_reads = 1
    assert meter.measure_volts() == pytest.approx(0, abs=1e-3)


def test_a_late_reply_never_answers_another_instrument(bus):
    rig = bus()
    meter, source = (Transport(rig.at(role).resource, "@py", 5) for role in ("meter", "source"))
    command = rig.adapter.command

    def slowly(name, value=None):
        time.sleep(0.3 * (name == "read" and rig.adapter.settings["addr"] == 22))
        return command(name, value)

    with closing(meter), closing(source):
        meter.open(), source.open()
        rig.adapter.command, meter.timeout_s = slowly, 0.1
        with pytest.raises(LinkError, match="timed out"):
            meter.query("READ?")
        assert source.query("*IDN?") == source.identity


@pytest.mark.slow
def test_check_passes_and_its_file_hides_the_host(bus, tmp_path):
    rig = bus()
    drivers = {"source": "keysight-trueform", "analyzer": "keysight-x"}
    config = {r: {"driver": name, "resource": rig.at(r).resource} for r, name in drivers.items()}
    config["source"]["sample_rate_hz"] = 50e6
    steps = daclab.check(config | {"dut": {"bits": 12}}, tmp_path / "check.log")
    assert [step for step in steps if not step.ok] == []
    assert "127.0.0.1" not in (tmp_path / "check.log").read_text(encoding="utf-8")


def test_an_adapter_alone_is_refused_with_the_form_to_use():
    with pytest.raises(LinkError, match="PRLGX-TCPIP::host::22::INSTR"):
        Transport("PRLGX-TCPIP::127.0.0.1::1::INTFC", "@py", 1).open()
