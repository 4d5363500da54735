"""The transport beside plain pyvisa-py and a raw socket.

The server is a process of its own on loopback and does next to nothing, so the client's cost shows.
"""

from __future__ import annotations

import socket
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np
import pyvisa

from daclab_drivers.links.transport import Transport
from daclab_drivers.words import to_words

Row = tuple[str, str]

SAMPLES, POINTS = 2**21, 40001
UPLOAD = "DATA "
TRACE = b"#6%d" % (8 * POINTS) + np.random.default_rng(0).normal(-130, 5, POINTS).tobytes() + b"\n"
REPLIES = {b"*IDN?\n": b"daclab,benchmark,0,0\n", b"*OPC?\n": b"1\n", b"TRAC?\n": TRACE}


def rows() -> list[Row]:
    with _server() as port:
        resource = f"TCPIP::127.0.0.1::{port}::SOCKET"
        with (
            closing(Transport(resource, "@py", 10)) as ours,
            socket.create_connection(("127.0.0.1", port)) as raw,
        ):
            ours.log = lambda line: None  # A run always logs, so checksums count.
            ours.open()
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return [_write_then_query(ours, resource), *_upload(ours, raw), _fetch(ours, raw)]


def _write_then_query(ours: Transport, resource: str) -> Row:
    manager = pyvisa.ResourceManager("@py")
    with manager.open_resource(resource, read_termination="\n", write_termination="\n") as plain:
        ratio = _ratio(
            lambda: (plain.write("FREQ 1"), plain.query("*OPC?")),
            lambda: (ours.write("FREQ 1"), ours.query("*OPC?")),
            repeats=25,
        )
    work = "Write, then query, against plain pyvisa-py"
    return work, f"{ratio:.0f} times faster"


def _upload(ours: Transport, raw: socket.socket) -> list[Row]:
    codes = np.random.default_rng(0).integers(0, 2**14, SAMPLES)
    words = to_words(codes, 14, 16, signed=True)
    message = f"{UPLOAD}#7{words.nbytes}".encode() + words.tobytes() + b"\n*OPC?\n"

    def send(payload: np.ndarray) -> None:
        ours.write_binary(UPLOAD, payload.data)
        ours.query("*OPC?")

    def baseline() -> None:
        raw.sendall(message)
        raw.recv(2)

    return [
        _row("Upload of 2^21 samples, against a raw socket", lambda: send(words), baseline),
        _row(
            "The same, with the codes first checked and made into words",
            lambda: send(to_words(codes, 14, 16, signed=True)),
            baseline,
        ),
    ]


def _fetch(ours: Transport, raw: socket.socket) -> Row:
    def baseline() -> None:
        raw.sendall(b"TRAC?\n")
        waiting = memoryview(bytearray(len(TRACE)))
        while waiting:
            waiting = waiting[raw.recv_into(waiting) :]

    work = "Fetch of a 40,001-point trace, against a raw socket"
    return _row(work, lambda: ours.query_binary("TRAC?", 8 * POINTS), baseline, repeats=400)


def _row(
    work: str, ours: Callable[[], object], baseline: Callable[[], object], repeats: int = 60
) -> Row:
    return work, f"{_ratio(ours, baseline, repeats):.2f} times as long"


def _ratio(first: Callable[[], object], second: Callable[[], object], repeats: int) -> float:
    """Median times, taken by turns so that both meet the same machine."""
    times: tuple[list[float], list[float]] = [], []
    for _ in range(repeats):
        for work, taken in zip((first, second), times, strict=True):
            started = time.perf_counter()
            work()
            taken.append(time.perf_counter() - started)
    return statistics.median(times[0]) / statistics.median(times[1])


@contextmanager
def _server() -> Iterator[int]:
    command = [sys.executable, __file__]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout
            yield int(process.stdout.readline())
        finally:
            process.terminate()


def _serve() -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        print(listener.getsockname()[1], flush=True)
        while True:
            threading.Thread(target=_answer, args=(listener.accept()[0],), daemon=True).start()


def _answer(connection: socket.socket) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    memory = bytearray(2 * SAMPLES + 1)
    upload_header = f"{UPLOAD}#7{2 * SAMPLES}".encode()
    with suppress(OSError), connection, connection.makefile("rb") as stream:
        while line := stream.readline(len(upload_header)):
            if line == upload_header:
                stream.readinto(memory)
            elif line in REPLIES:
                connection.sendall(REPLIES[line])


if __name__ == "__main__":
    _serve()
