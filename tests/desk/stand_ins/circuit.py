"""Importing this makes MicroPython's Unix port offer CircuitPython's hardware modules."""

import sys

import machine

_claimed = set()


class _Claim:
    """CircuitPython refuses a pin until whatever has it lets go."""

    def __init__(self, pin, *others, **named):
        if pin in _claimed:
            raise ValueError(pin + " in use")
        _claimed.add(pin)
        self._pin = pin

    def deinit(self):
        _claimed.remove(self._pin)

    def try_lock(self):
        return True


class _Names:
    def __getattr__(self, name):
        return name


class _Modules:
    cpu = None

    class AnalogOut(_Claim):
        value = property(None, lambda self, word: machine.log("dac", self._pin, word))

    class DigitalInOut(_Claim):
        value = property(None, lambda self, level: machine.log("pin", self._pin, int(level)))

        def switch_to_output(self, value):
            self.value = value

    class I2C(_Claim, machine.I2C):
        pass

    class SPI(_Claim, machine.SPI):
        def configure(self, *, baudrate, polarity, phase):
            self._mode = 2 * polarity + phase


sys.modules["board"] = _Names()
for _name in ("microcontroller", "analogio", "digitalio", "busio"):
    sys.modules[_name] = _Modules
