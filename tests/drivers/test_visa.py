"""Links through PyVISA: a stand-in USB device, and pyvisa-py in place of a vendor's library."""

import errno
import struct
from array import array
from types import SimpleNamespace

import numpy as np
import pytest
import pyvisa

from daclab_drivers import LinkError
from daclab_drivers.links.visa import VisaLink

USB = SimpleNamespace(resource="USB0::0x0957::0x5707::NONE::INSTR")


class UsbPort:
    """Both bulk endpoints of a USBTMC instrument."""

    wMaxPacketSize = 512

    def __init__(self, instrument):
        self.instrument, self.message, self.reply, self.request = instrument, b"", b"", (0, 0)
        self.timeouts_ms, self.transfers = [], []
        self.stalled = self.endless = False

    def write(self, data, timeout=None):
        import usb.core

        self.timeouts_ms.append(timeout)
        if self.stalled:
            raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)
        kind, tag, inverse, size, last = struct.unpack_from("<BBBxLB", data)
        assert tag and tag ^ inverse == 255 and len(data) % 4 == 0
        if kind == 2:
            self.request = tag, size
            return len(data)
        self.transfers.append(size)
        self.message += data[12 : 12 + size]
        if last:
            self.reply, self.message = self.instrument.receive_message(self.message), b""
        return len(data)

    def read(self, size, timeout=None):
        tag, most = self.request
        data, self.reply = self.reply[:most], self.reply[most:]
        last = not (self.reply or self.endless)
        return array("B", struct.pack("<BBBxLBxxx", 2, tag, ~tag & 255, len(data), last) + data)


@pytest.fixture
def plug_in(monkeypatch):
    from pyvisa_py.protocols.usbtmc import USBTMC

    def plug(instrument):
        def attach(self, *_):
            self.usb_recv_ep = self.usb_send_ep = port
            self.timeout, self._btag = None, 0

        port = UsbPort(instrument)
        monkeypatch.setattr(USBTMC, "__init__", attach)
        monkeypatch.setattr(USBTMC, "close", lambda self: None)
        return port

    return plug


@pytest.mark.parametrize("name", ["keysight-trueform", "siglent-sdg", "rigol-dg1000z"])
def test_usb_sends_chunks_as_one_message(make_rig, plug_in, name):
    rig = make_rig(source=name)
    plug_in(rig.device("source"))
    with rig.driver("source", USB, chunk_bytes=1025) as source:
        source.play(rig.sine()[0], 1e6)
        assert rig.bench.output_on


@pytest.mark.parametrize(("chunk_bytes", "largest"), [(None, range(8192, 9000)), (1025, [1025])])
def test_no_usb_transfer_is_empty_and_none_is_above_the_chunk(
    make_rig, plug_in, chunk_bytes, largest
):
    rig = make_rig()
    port = plug_in(rig.device("source"))
    with rig.driver("source", USB, chunk_bytes=chunk_bytes) as source:
        source.play(rig.sine()[0], 1e6)
    assert min(port.transfers) > 0 and max(port.transfers) in largest


def test_a_usb_upload_is_whole_whatever_pyvisa_pys_own_write_does(make_rig, plug_in, monkeypatch):
    """Before 0.8 it lost all but the start of a long message."""
    from pyvisa_py.protocols.usbtmc import USBTMC

    write = USBTMC.write
    monkeypatch.setattr(USBTMC, "write", lambda self, data: write(self, data[:512]))
    rig = make_rig(source="siglent-sdg")
    plug_in(rig.device("source"))
    with rig.driver("source", USB) as source:  # It reads each upload back.
        source.play(rig.sine()[0], 1e6)
        assert rig.bench.output_on


def test_every_usb_write_has_the_time_out(make_rig, plug_in):
    rig = make_rig()
    port = plug_in(rig.device("source"))
    with rig.driver("source", USB, timeout_s=7) as source:
        source.play(rig.sine()[0], 1e6)
    assert None not in port.timeouts_ms
    assert 1000 < min(port.timeouts_ms) <= max(port.timeouts_ms) <= 7000


@pytest.mark.parametrize("fault", ["stalled", "endless"])
def test_usb_keeps_its_deadline(make_rig, plug_in, fault):
    rig = make_rig(meter="keysight-3446x")
    port = plug_in(rig.device("meter"))
    meter = rig.opened("meter", USB, nplc=0.02)
    meter._io.timeout_s = 0.1
    setattr(port, fault, True)
    with pytest.raises(LinkError, match="timed out"):
        meter.measure_volts()
    setattr(port, fault, False)
    meter._io.timeout_s = 10
    assert meter.measure_volts() == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("link", ["socket", "vxi11"])
@pytest.mark.parametrize("name", ["keysight-trueform", "siglent-sdg"])
def test_other_libraries_work_through_pyvisas_public_calls(make_rig, monkeypatch, name, link):
    def open_link(resource, *_):
        handle = pyvisa.ResourceManager("@py").open_resource(resource)
        if link == "socket":  # Or each exchange would wait 40 ms.
            handle.visalib.sessions[handle.session].interface.setsockopt(6, 1, 1)
        return VisaLink(handle, framed=link != "socket")

    monkeypatch.setattr("daclab_drivers.links.transport.open_link", open_link)
    rig = make_rig(source=name, analyzer="keysight-x", link=link)
    source, analyzer = rig.opened("source"), rig.opened("analyzer")
    codes = np.array([0, 4095, 2048, 2208] * 8)
    source.play(codes, rig.rate_hz)
    expected = rig.expected_dbm(codes, np.array([8]), source.full_scale_vpp)
    assert analyzer.measure(np.array([rig.rate_hz / 4])) == pytest.approx(expected, abs=5e-3)
