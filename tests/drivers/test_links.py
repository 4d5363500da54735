"""The faults of `test_faults.py` over every link, and what each link has of its own."""

import os
import socket
import struct
import sys
import threading
import time
import tomllib
import tracemalloc
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from daclab_drivers import InstrumentError, LinkError, SettingError
from daclab_drivers.links.transport import Transport
from daclab_drivers.meters.keysight import Keysight34401A
from daclab_drivers.sim.protocols.vxi11 import Vxi11
from drivers.test_faults import (
    HARMFUL,
    HARMLESS,
    TONE_DBM,
    TRACE,
    TUNING,
    block,
    hang_up,
    ignore,
    payload_of,
)

FAST = {"baud_rate": 921600}
FRAMED = ["vxi11", "hislip"]
# These act on the bytes under a protocol, and are tried there below.
ON_THE_WIRE = ("trickle", "peer closes mid-block", "a block in pieces", "answered twice")
posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")


def rewrite_replies(device, trigger, rewrite, times=1):
    """Have the simulated instrument itself give a bad reply, whatever link it is on."""
    receive, left = device.receive, [times]

    def rewritten(data):
        asked = trigger in data
        reply = receive(data)
        if asked and reply and left[0]:
            left[0] -= 1
            return rewrite(reply)
        return reply

    device.receive = rewritten


def reader(make_rig, link, proxied=False, **variant):
    rig = make_rig(analyzer="keysight-x", link=link, variants={"analyzer": variant})
    codes, _ = rig.sine(64)
    rig.opened("source").play(codes, 2e6 * 64 / 3)
    proxy = rig.proxy("analyzer") if proxied else None
    analyzer = rig.opened("analyzer", proxy, **({"serial": FAST} if link == "serial" else {}))

    def read(timeout_s=10):
        analyzer._io.timeout_s = timeout_s
        return analyzer.measure(np.array([2e6]))[0]

    def works():
        return read() == pytest.approx(TONE_DBM, abs=0.05)

    return SimpleNamespace(device=rig.device("analyzer"), proxy=proxy, read=read, works=works)


@pytest.mark.parametrize("link", [*FRAMED, pytest.param("serial", marks=posix)])
def test_every_bad_reply_over_every_link(make_rig, link):
    bench = reader(make_rig, link)
    for fault, (trigger, rewrite) in HARMLESS.items():
        if fault not in ON_THE_WIRE:
            rewrite_replies(bench.device, trigger, rewrite, times=2)
            assert bench.works() and bench.works() and bench.works(), fault
    assert not bench.device.device_clears
    for fault, (trigger, rewrite, kind, message) in HARMFUL.items():
        # VXI-11's simulator cannot both be late and report its own time-out.
        if fault not in ON_THE_WIRE and (fault, link) != ("stale reply", "vxi11"):
            rewrite_replies(bench.device, trigger, rewrite)
            with pytest.raises(kind, match=message):
                bench.read(0.3 if message == "timed out" else 10)
            assert bench.works(), fault


@pytest.mark.parametrize("link", FRAMED)
@pytest.mark.parametrize("end", [b"", b"\n"])
def test_text_of_any_length_may_end_with_or_without_a_line_feed(make_rig, link, end):
    bench = reader(make_rig, link)
    # The last two are whole numbers of a back end's reads.
    for length in (0, 20480, 65536):
        rewrite_replies(
            bench.device, TUNING, lambda reply, n=length: reply[:-1].ljust(n - len(end)) + end
        )
        assert bench.works(), length


def test_a_reply_that_nobody_asked_for_never_passes_for_a_reading(make_rig, monkeypatch, link):
    rig = make_rig(meter="keysight-3446x", link=link, variants={"meter": {"keeps_replies": True}})
    source, meter = rig.opened("source"), rig.opened("meter")
    if link == "vxi11":  # As a message of its own, which waits in the instrument.
        read = Vxi11._read

        def doubled(self, *arguments):
            monkeypatch.undo()
            self._replies.append(self._replies[0])
            return read(self, *arguments)

        rewrite_replies(
            rig.device("meter"),
            b"READ?",
            lambda r: monkeypatch.setattr(Vxi11, "_read", doubled) or r,
        )
    else:
        rewrite_replies(rig.device("meter"), b"READ?", lambda reply: reply * 2)
    right = 0
    for code in (0, 4095, 0, 4095):
        source.play(np.full(8, code), 1e6)
        with suppress(LinkError):
            assert meter.measure_volts() == pytest.approx(1 if code else -1, abs=0.01)
            right += 1
    assert right >= 3


def announce(link, length):
    """The start of a reply that says it is so long."""
    if link == "vxi11":
        return struct.pack(">I", 1 << 31 | length)
    return struct.pack(">2sBBIQ", b"HS", 7, 0, 0xFFFF_FFFF, length)


@pytest.mark.parametrize("link", FRAMED)
@pytest.mark.parametrize("fault", ["silence", "hang-up", "trickle", "flood", "nonsense"])
def test_the_wire_under_a_protocol_keeps_the_deadline_and_bounds_memory(make_rig, link, fault):
    def trickle(client):
        client.sendall(announce(link, 1000))
        for _ in range(1000):
            time.sleep(0.02)
            client.sendall(b"1")

    def flood(client):
        client.sendall(announce(link, 2**31 - 1))
        for _ in range(2**15):
            client.sendall(b"1" * 2**16)

    acts = {"silence": ignore, "hang-up": hang_up, "trickle": trickle, "flood": flood}
    bench = reader(make_rig, link, proxied=True)
    bench.proxy.intercept(TUNING, acts.get(fault, lambda client: client.sendall(b"\x80\0\0\1" * 9)))
    messages = {"hang-up": "closed|reset", "flood": "longer than|no end", "nonsense": "is not"}
    tracemalloc.start()
    try:
        with pytest.raises(InstrumentError, match=messages.get(fault, "timed out")):
            bench.read(10 if fault in messages else 0.2)
        assert tracemalloc.get_traced_memory()[1] < 2**23
    finally:
        tracemalloc.stop()
    assert bench.works()
    assert bench.device.device_clears == 1


@pytest.mark.parametrize("start", [b"", b"\n"])
def test_a_block_longer_than_was_asked_for_is_our_own_error(make_rig, start):
    """A client that reads by lines stops at a line feed, and then asks for the rest by its size."""
    bench = reader(make_rig, "vxi11")
    bench.device.marks_end = lambda reply: not reply.endswith(b"x") or b"\n" in reply[:8]

    def overlong(reply):
        payload = payload_of(reply)
        return block(start + payload[len(start) :])[:-1] + b"x" * 50000

    rewrite_replies(bench.device, TRACE, overlong)
    with pytest.raises(InstrumentError, match="more than"):
        bench.read()
    assert bench.works()


@posix
def test_a_trickle_on_a_serial_line_times_out():
    near, far = os.openpty()
    done = threading.Event()

    def trickle():
        while not done.wait(0.02):
            os.write(near, b"1")

    thread = threading.Thread(target=trickle)
    thread.start()
    try:
        with pytest.raises(LinkError, match="timed out"):
            Keysight34401A(f"ASRL{os.ttyname(far)}::INSTR", timeout_s=0.2).open()
    finally:
        done.set()
        thread.join()
        os.close(near)
        os.close(far)


@pytest.mark.parametrize("name", ["keysight-trueform", "siglent-sdg", "rigol-dg1000z"])
def test_an_upload_in_chunks_is_one_message(make_rig, name, link):
    rig = make_rig(source=name, link=link)
    rig.opened("source", chunk_bytes=1025).play(rig.sine()[0], 1e6)
    assert len(rig.device("source").state[0].words) == 4096 and rig.bench.output_on


@pytest.mark.parametrize("link", FRAMED)
@pytest.mark.parametrize("act", [hang_up, ignore])
def test_stop_gets_through_a_broken_link(make_rig, link, act):
    rig = make_rig(link=link)
    proxy = rig.proxy("source")
    source = rig.opened("source", proxy)
    source.play(np.arange(64), 1e6)
    proxy.intercept(b":OUTP1?", act)
    proxy.intercept(b" OFF\n", hang_up)
    source._io.timeout_s = 0.3
    source.stop()
    assert not rig.bench.output_on


@pytest.mark.parametrize("link", FRAMED)
def test_a_stalled_upload_times_out(make_rig, link):
    rig = make_rig(link=link)
    proxy = rig.proxy("source")
    source = rig.opened("source", proxy, chunk_bytes=4096, timeout_s=0.5)
    proxy.intercept(b"ARB:DAC", lambda client: proxy.closed.wait(20))
    with pytest.raises(LinkError, match="ARB:DAC.*timed out"):
        source.play(np.zeros(2**23, np.int16), 1e6)
    assert not rig.bench.output_on


@pytest.mark.parametrize("link", FRAMED)
def test_device_clear_is_sent_only_to_an_instrument_that_is_stuck(make_rig, link):
    rig = make_rig(link=link)
    rig.opened("source").close()
    assert rig.device("source").device_clears == 0
    rewrite_replies(rig.device("source"), b"*IDN?", lambda _: b"")
    rig.opened("source", timeout_s=0.5)
    assert rig.device("source").device_clears == 1


def test_a_rigol_that_will_not_wait_for_a_lock(make_rig):
    variants = {"source": {"refuses_lock_wait": True}}
    rig = make_rig(source="rigol-dg1000z", link="vxi11", variants=variants)
    rig.opened("source").play(np.arange(64), 1e6)
    assert rig.bench.output_on


def test_vxi11_asks_the_port_mapper(make_rig, monkeypatch):
    rig = make_rig(link="vxi11")
    port = int(rig.bench.resources["source"].split(",")[1].split("::")[0])
    asked = []

    def map_port():
        with mapper.accept()[0] as client:
            _, call, *words = struct.unpack(">15I", client.recv(60, socket.MSG_WAITALL))
            asked.extend(words)
            client.sendall(struct.pack(">8I", 1 << 31 | 28, call, 1, 0, 0, 0, 0, port))

    with socket.create_server(("127.0.0.1", 0)) as mapper:
        monkeypatch.setattr("daclab_drivers.links.vxi11.PORT_MAPPER_PORT", mapper.getsockname()[1])
        threading.Thread(target=map_port, daemon=True).start()
        source = rig.opened("source", SimpleNamespace(resource="TCPIP0::127.0.0.1::inst0::INSTR"))
    assert "33622A" in source.identity()
    assert asked == [0, 2, 100000, 2, 3, 0, 0, 0, 0, 0x0607AF, 1, 6, 0]


@posix
@pytest.mark.parametrize(
    ("options", "baud_rate", "two_stop_bits"),
    [({}, 9600, True), ({"serial": {"baud_rate": 2400, "stop_bits": 1}}, 2400, False)],
)
def test_serial_settings_reach_the_port(make_rig, options, baud_rate, two_stop_bits):
    import termios

    rig = make_rig(meter="keysight-34401a", link="serial")
    rig.opened("meter", **options)
    path = rig.bench.resources["meter"].removeprefix("ASRL").removesuffix("::INSTR")
    port = os.open(path, os.O_RDONLY | os.O_NOCTTY)
    _, _, flags, _, speed, *_ = termios.tcgetattr(port)
    os.close(port)
    assert (speed, bool(flags & termios.CSTOPB)) == (
        getattr(termios, f"B{baud_rate}"),
        two_stop_bits,
    )


@posix
def test_silence_on_a_serial_line_names_its_settings():
    near, far = os.openpty()
    try:
        with pytest.raises(LinkError, match="baud_rate: 9600.*parity: none.*option serial"):
            Keysight34401A(f"ASRL{os.ttyname(far)}::INSTR", timeout_s=0.1).open()
    finally:
        os.close(near)
        os.close(far)


@posix
def test_dtr_dsr_holds_characters_back_where_pyserial_does_not(make_rig, monkeypatch):
    import serial

    # This meter is ready only at every third look, and then has room for ten characters.
    meter = SimpleNamespace(looks=0, room=0, lost=0)
    write = serial.Serial.write

    def look(port):
        meter.looks += 1
        meter.room = 10 * (meter.looks % 3 == 0)
        return bool(meter.room)

    def take(port, data):
        meter.lost += max(len(data) - meter.room, 0)
        meter.room = max(meter.room - len(data), 0)
        return write(port, data)

    monkeypatch.setattr(serial.Serial, "dsr", property(look))
    monkeypatch.setattr(serial.Serial, "write", take)
    rig = make_rig(meter="keysight-34401a", link="serial")
    rig.opened("meter", serial={"flow_control": "dtr-dsr"}).measure_volts()
    assert meter.looks and not meter.lost


@posix
def test_with_no_handshake_a_34401a_is_never_sent_more_than_its_buffer_holds(make_rig):
    meter, lines = make_rig(meter="keysight-34401a", link="serial").driver("meter"), []
    meter.log = lines.append
    with meter:
        meter.measure_volts()
    sent = "\n".join(line.partition(" -> ")[0] for line in lines[1:])
    assert max(len(unanswered) for unanswered in sent.split("?")) < 100 - len("?\n")


@pytest.mark.parametrize(
    "serial",
    [9600, {"baud": 9600}, {"baud_rate": "fast"}, {"parity": ["odd"]}, {"stop_bits": True}],
)
def test_bad_serial_settings_are_refused_at_once(serial):
    with pytest.raises(SettingError, match="serial"):
        Keysight34401A("ASRL99::INSTR", serial=serial)


def test_a_missing_library_says_what_to_install(monkeypatch):
    import pyvisa

    def manager(backend):
        if backend == "@ivi":
            raise OSError("Could not open VISA library:")
        return SimpleNamespace(visalib=None, open_resource=no_bindings)

    def no_bindings(*_, **__):
        raise ValueError("Please install linux-gpib (Linux) or gpib-ctypes")

    monkeypatch.setattr(pyvisa, "ResourceManager", manager)
    with pytest.raises(LinkError, match='Install NI-VISA.*backend: "@py"') as raised:
        Transport("TCPIP::127.0.0.1::1::SOCKET", "@ivi", 1).open()
    assert "address" not in str(raised.value)
    with pytest.raises(LinkError, match='backend: "@ivi".*pip install gpib-ctypes'):
        Transport("GPIB0::22::INSTR", "@py", 1).open()


def test_the_install_brings_usb_and_serial():
    import libusb_package
    from pyvisa_py import serial, usb

    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    required = {line.partition(">")[0] for line in project["project"]["dependencies"]}
    assert required >= {"pyserial", "pyusb", "libusb-package"}
    assert libusb_package.get_libusb1_backend() and serial.SerialSession and usb.USBInstrSession
