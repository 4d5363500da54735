"""What stands on the desk in these tests: a serial cable, programs behind it, and a person."""

import io
import json
import os
import re
import select
import shlex
import subprocess
import threading
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from daclab.cli import main
from release.user import Reply


def _terminal():
    tty = pytest.importorskip("tty", reason="Windows has no pseudo-terminals")
    outer, inner = os.openpty()
    tty.setraw(inner)
    return outer, inner


class Cable:
    """A serial port with a program behind it. The program logs what it does to `events`."""

    def __init__(self, argv, events_path, **environment):
        self._argv, self._events_path = list(map(str, argv)), events_path
        self._environment = os.environ | {"EVENTS": str(events_path)} | environment
        events_path.write_text("")
        self._host, self._held = _terminal()
        self._board, self._board_end = _terminal()
        self.port = os.ttyname(self._held)
        #: Changes the bytes on their way to the host.
        self.distort = bytes
        #: Called before each piece of what the host sends is passed on.
        self.on_send = lambda data: None
        self._process, self._plugged, self._lock = None, True, threading.Lock()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self.reset()
        self._thread.start()

    @property
    def events(self):
        return [json.loads(line) for line in self._events_path.read_text().split("\n")[:-1]]

    def reset(self):
        """Start the program afresh, and wait for its first words."""
        with self._lock:
            self._halt()
            ends = dict.fromkeys(("stdin", "stdout", "stderr"), self._board_end)
            self._process = subprocess.Popen(self._argv, env=self._environment, **ends)
            select.select([self._board], [], [], 30)
        while self._thread.is_alive() and threading.current_thread() is not self._thread:
            if select.select([self._held], [], [], 0.1)[0]:
                break

    def unplug(self):
        self._plugged = False

    def close(self):
        self.unplug()
        self._thread.join()
        self._halt()
        for end in (self._held, self._board, self._board_end):
            os.close(end)

    def after(self, count, trigger, act):
        """Call `act` once, as the host sends `trigger` for the `count`th time."""
        left = iter(range(count, -(10**9), -1))
        self.on_send = lambda data: trigger in data and next(left) == 1 and act()

    def _halt(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    def _carry(self):
        while self._plugged:
            for end in select.select([self._host, self._board], [], [], 0.02)[0][:1]:
                with self._lock:
                    data = os.read(end, 4096)
                if end == self._board:
                    os.write(self._host, self.distort(data))
                else:
                    self.on_send(data)
                    os.write(self._board, data)
        os.close(self._host)


def at_another_baud_rate(data):
    return bytes(byte | 0x80 for byte in data)


class Person:
    """Standard input. Types what `show()` gives, or what `slips` holds for that question."""

    def __init__(self, show, slips=(), leaves_after=None):
        self._show, self._slips, self._leaves_after = show, dict(slips), leaves_after
        self.screen, self.asked = io.StringIO(), []

    def readline(self):
        if len(self.asked) == self._leaves_after:
            return ""
        self.asked.append(int(re.findall(r"Code (\d+)", self.screen.getvalue())[-1]))
        return f"{self._slips.get(len(self.asked)) or self._show()}\n"

    def run(self, line):
        """Type `daclab LINE`, and answer its questions."""
        out = io.StringIO()
        with redirect_stdout(out), redirect_stderr(self.screen), mock.patch("sys.stdin", self):
            status = main(shlex.split(line))
        return Reply(status, out.getvalue(), self.screen.getvalue())
