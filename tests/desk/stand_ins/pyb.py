"""Runs in MicroPython's Unix port, in place of an STM32's DAC and timer."""

from machine import log

_TIMER_HZ = 84_000_000


class Timer:
    def __init__(self, number, *, freq):
        self._period = _TIMER_HZ // freq

    def freq(self):
        return _TIMER_HZ / self._period


class DAC:
    NORMAL, CIRCULAR = 0, 256

    def __init__(self, output, bits=8, *, buffering=None):
        self._output = output
        log("init", bits, buffering)

    def write(self, word):
        log("dac", self._output, word)

    def write_timed(self, data, timer, *, mode=NORMAL):
        log("loop", list(data), timer.freq(), mode == self.CIRCULAR)

    def deinit(self):
        log("deinit")
