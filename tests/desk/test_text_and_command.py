"""Drivers that send a line, or run a program, and the 3458A, which also speaks in plain lines."""

import socket
import sys
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from daclab_drivers import InstrumentError, LinkError, OverloadError, SettingError
from daclab_drivers.meters.hp3458a import HP3458A
from daclab_drivers.sources.command import CommandSource
from daclab_drivers.text import TextMeter, TextSource


@contextmanager
def served(answer):
    """Yield an address at which each line gets `answer(line)`, and all that is sent there."""
    heard = bytearray()
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with suppress(OSError), server.accept()[0] as client, client.makefile("rb") as lines:
                for line in lines:
                    heard.extend(line)
                    client.sendall(answer(line.decode().strip()).encode())

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        yield f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET", heard
        thread.join(10)


@pytest.mark.parametrize(
    ("options", "coding", "expected"),
    [
        ({"command": "DAC {code:02X}"}, "straight", b"DAC 0B\n"),
        ({"ending": "crlf", "setup": "ON", "stop": ["OFF"]}, "straight", b"ON\r\n11\r\nOFF\r\n"),
        ({"command": '{"v": {code}}', "stop": "0"}, "twos-complement", b'{"v": 139}\n0\n'),
        ({"command": "{signed}", "stop": "0"}, "twos-complement", b"-117\n0\n"),
    ],
)
def test_only_what_is_configured_is_sent(options, coding, expected):
    with served(lambda line: "") as (resource, heard):
        source = TextSource(resource, startup_s=0, settle_s=0, **options)
        source.open()
        source.set_dac(8, coding)
        source.play([11], 1.0)
        if "stop" in options:
            source.stop()
        source.close()
    assert heard == expected


@pytest.mark.parametrize("answer", ["not done", "undone", "error 3: done nothing"])
def test_a_refusal_is_no_acknowledgement(answer):
    with (
        served(lambda line: answer + "\n") as (resource, _),
        TextSource(resource, reply="done", startup_s=0, timeout_s=0.1) as source,
        pytest.raises(LinkError, match=answer),
    ):
        source.set_code(1)


def test_the_volts_in_a_reply():
    replies = {"+1.25000E+0": 1.25, "VAL1?\r\n-.5": -0.5, "CH2: 825.0 mV": 0.825, "VDC,3.3,7": 3.3}
    waiting = [*replies, "9.9E37", "OL"]
    with (
        served(lambda line: waiting.pop(0) + "\r\n") as (resource, _),
        TextMeter(resource, query="VAL1?", startup_s=0) as meter,
    ):
        assert [meter.measure_volts() for _ in replies] == pytest.approx([*replies.values()])
        for _ in range(2):
            with pytest.raises(OverloadError):
                meter.measure_volts()


def test_the_3458a():
    replies = {"ID?": "HP3458A", "ERRSTR?": '0,"NO ERROR"', "TRIG SGL": " 1.234567890E+00"}
    with (
        served(lambda line: replies[line] + "\r\n" if line in replies else "") as (resource, heard),
        HP3458A(resource, nplc=1) as meter,
    ):
        assert meter.measure_volts() == 1.23456789
    assert heard.decode().splitlines() == [
        *("END ALWAYS", "TRIG HOLD", "ID?", "ERRSTR?", "PRESET NORM", "END ALWAYS", "TRIG HOLD"),
        *("DCV 10", "NPLC 1", "NDIG 8", "AZERO ON", "FIXEDZ OFF", "ERRSTR?", "TRIG SGL"),
    ]


@pytest.mark.parametrize(
    "options", [{"command": "DAC"}, {"command": "{code.real}"}, {"command": "{code}\n*SAV"}]
)
def test_a_bad_line_is_refused(options):
    with pytest.raises(SettingError, match="command must"):
        TextSource("COM3", **options)


def python(program, *arguments):
    return [sys.executable, "-S", "-c", program, *arguments]


def test_a_program_gets_its_arguments_unread_by_any_shell():
    argv = python("import sys; open('got', 'a').write(repr(sys.argv[1:]))", "{code:#x}", "$X; *")
    with CommandSource(argv=argv) as source:
        source.set_dac(8)
        source.play([200], 1.0)
        source.play([100], 1.0)
    # On leaving, it goes to the lowest code that was used.
    assert Path("got").read_text() == "['0xc8', '$X; *']" + "['0x64', '$X; *']" * 2


@pytest.mark.parametrize(
    ("argv", "timeout_s", "message"),
    [
        (python("raise SystemExit('no board')", "{code}"), 30, "exit status 1.*no board"),
        (python("import time; time.sleep(60)", "{code}"), 0.1, "did not end in 0.1 s"),
        (["./no-such-program", "{code}"], 30, "cannot run './no-such-program'"),
    ],
)
def test_a_failing_program_is_named(argv, timeout_s, message):
    with pytest.raises(InstrumentError, match=message):
        CommandSource(argv=argv, timeout_s=timeout_s).set_code(1)
