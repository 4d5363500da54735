"""A real driver, a simulated instrument, and between them a proxy that can misbehave."""

import re
import select
import socket
import sys
import threading
from contextlib import ExitStack, suppress
from pkgutil import resolve_name

import numpy as np
import pytest

from daclab_drivers.registry import drivers_of
from daclab_drivers.sim import SimulatedBench, Simulation
from daclab_drivers.sim.protocols.server import LINKS


class Proxy:
    """Passes bytes both ways and records what the driver sent."""

    def __init__(self, resource):
        self._upstream = ("127.0.0.1", int(port := re.search(r"(\d+)::\w+$", resource)[1]))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65536)
        self.port = self._listener.getsockname()[1]
        self.resource = resource.replace(f"{port}::", f"{self.port}::")
        self.sent = bytearray()
        self.connections = 0
        self.closed = threading.Event()
        #: Sent to each new connection, unasked.
        self.welcome = b""
        self._rules = []
        self._threads = [threading.Thread(target=self._accept, daemon=True)]
        self._threads[0].start()

    def answer(self, trigger, rewrite, times=1):
        """Send `rewrite(reply)`, or each piece that it yields, for a query holding `trigger`."""
        self._rules += [(trigger, rewrite, False)] * times

    def intercept(self, trigger, act, times=1):
        """Keep a message from the instrument and call `act(socket)` in its place."""
        self._rules += [(trigger, act, True)] * times

    def close(self):
        if not self.closed.is_set():
            self.closed.set()
            with suppress(OSError):
                socket.create_connection(("127.0.0.1", self.port)).close()
            self._threads[0].join()
            self._listener.close()

    def _accept(self):
        while True:
            client, _ = self._listener.accept()
            if self.closed.is_set():
                return client.close()
            self.connections += 1
            self._threads.append(threading.Thread(target=self._serve, args=(client,), daemon=True))
            self._threads[-1].start()

    def _serve(self, client):
        with suppress(OSError), client, socket.create_connection(self._upstream) as instrument:
            for each in (client, instrument):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(self.welcome)
            while not self.closed.is_set():
                for ready in select.select([client, instrument], [], [], 0.05)[0]:
                    data = ready.recv(1 << 20)
                    if not data or self.closed.is_set():
                        return
                    if ready is instrument:
                        client.sendall(data)
                    else:
                        self._forward(data, client, instrument)

    def _forward(self, data, client, instrument):
        self.sent += data
        rule = next((rule for rule in self._rules if rule[0] in data), None)
        if rule is None:
            return instrument.sendall(data)
        self._rules.remove(rule)
        _, act, withheld = rule
        if withheld:
            return act(client)
        instrument.sendall(data)
        reply = instrument.recv(1 << 20)
        while not reply.endswith(b"\n"):
            reply += instrument.recv(1 << 20)
        pieces = act(reply)
        for piece in [pieces] if isinstance(pieces, bytes) else pieces:
            client.sendall(piece)
        return None


class Rig:
    """An ideal 12-bit DAC on a bench with no noise to speak of, unless told otherwise."""

    bits = 12
    rate_hz = 50e6

    def __init__(
        self,
        stack,
        source="keysight-trueform",
        analyzer=None,
        meter=None,
        link="socket",
        variants=None,
        **simulate,
    ):
        self._stack = stack
        self._names = {"source": source, "analyzer": analyzer, "meter": meter}
        quiet = {"noise_dbc": -200, "scatter_db": 0, "meter_noise_lsb": 0, "meter_drift_lsb": 0}
        simulation = Simulation(**{"dac": {"model": "ideal"}, **quiet, **simulate})
        self.bench = stack.enter_context(
            SimulatedBench(simulation, bits=self.bits, link=link, variants=variants, **self._names)
        )

    def device(self, role):
        """The simulated instrument, once it has acted on all that was sent."""
        assert self.bench.clock_s >= 0
        return self.bench.devices[role]

    def proxy(self, role):
        proxy = Proxy(self.bench.resources[role])
        self._stack.callback(proxy.close)
        return proxy

    def driver(self, role, via=None, **options):
        """The role's driver, not yet open."""
        resource = via.resource if via else self.bench.resources[role]
        driver = resolve_name(drivers_of(role)[self._names[role]])(resource, **options)
        self._stack.callback(driver.close)
        if role == "source":
            driver.set_dac(self.bits)
        return driver

    def opened(self, role, via=None, **options):
        driver = self.driver(role, via, **options)
        driver.open()
        return driver

    def sine(self, points=4096, cycles=3):
        """Full-scale codes, and their fundamental."""
        wave = 1 + np.sin(2 * np.pi * cycles * np.arange(points) / points)
        codes = np.rint(wave * (2**self.bits - 1) / 2).astype(np.int64)
        return codes, self.rate_hz * cycles / points

    def expected_dbm(self, codes, lines, full_scale_vpp):
        """Levels of the pattern's spectral lines into 50 ohms, by FFT of the true curve."""
        volts = self.bench.levels_lsb[codes] * full_scale_vpp / (2**self.bits - 1)
        peaks = 2 * np.abs(np.fft.rfft(volts))[lines] / len(codes) * np.sinc(lines / len(codes))
        return 20 * np.log10(peaks) + 10


@pytest.fixture
def make_rig():
    with ExitStack() as stack:
        yield lambda **keys: Rig(stack, **keys)


@pytest.fixture(params=LINKS)
def link(request):
    if request.param == "serial" and sys.platform == "win32":
        pytest.skip("Windows has no pseudo-terminals")
    return request.param
