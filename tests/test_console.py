"""Closing a Windows console, imitated: a thread calls the handlers, and the process then ends."""

import ctypes
import signal
import threading
import time
from types import SimpleNamespace

import pytest

from daclab.cli import main
from daclab_drivers import Source
from daclab_drivers.links.interrupt import FirstInterruptDeferred

CTRL_C, CLOSE, LOG_OFF, SHUT_DOWN = 0, 2, 5, 6
CONFIG = """
dut: {bits: 12}
source: {driver: "test_console:Generator", sample_rate_hz: 50 MHz}
analyzer: {driver: keysight-x, resource: sim}
"""


class Generator(Source):
    """The window is closed in the middle of a long exchange with it."""

    console = None

    def play(self, codes, sample_rate_hz):
        self.console.is_on = True
        with FirstInterruptDeferred():
            self.console.closing.start()
            for _ in range(500):
                time.sleep(0.01)
        self.console.ran_out_of_time = True
        raise KeyboardInterrupt

    def stop(self):
        self.console.is_on = False


@pytest.fixture(autouse=True)
def ctrl_c_as_in_a_console():
    """A shell starts background jobs with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("event", [CLOSE, LOG_OFF, SHUT_DOWN])
def test_the_output_is_off_before_windows_ends_the_process(tmp_path, monkeypatch, event):
    handlers, on_at_the_end = [], []

    def close():
        assert not any(handler(CTRL_C) for handler in handlers)
        any(handler(event) for handler in handlers[::-1])
        on_at_the_end.append(console.is_on)

    def set_handler(handler, add):
        (handlers.append if add else handlers.remove)(handler)

    console = SimpleNamespace(closing=threading.Thread(target=close), ran_out_of_time=False)
    windll = SimpleNamespace(kernel32=SimpleNamespace(SetConsoleCtrlHandler=set_handler))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(ctypes, "WINFUNCTYPE", ctypes.CFUNCTYPE, raising=False)
    monkeypatch.setattr("test_console.Generator.console", console)
    (config := tmp_path / "bench.yaml").write_text(CONFIG, encoding="utf-8")
    assert main(["run", str(config), "--out", str(tmp_path / "out")]) == 130
    console.closing.join()
    assert on_at_the_end == [False] and not console.ran_out_of_time and not handlers
