"""Runs in MicroPython's Unix port, in place of a board's hardware.

It has an MCP4725 at 0x62, whose output goes to input 0 of an ADS1115 at 0x48. Whatever reaches a
pin or a bus is logged, one JSON list a line.
"""

import json
import os

_RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)


def log(*event):
    with open(os.getenv("EVENTS"), "a") as file:  # noqa: PTH123
        file.write(json.dumps(event) + "\n")


def unique_id():
    return b"\x12\xab"


class Pin:
    OUT = 1

    def __init__(self, name, mode=None, *, value=None):
        if name == 99:
            raise ValueError("invalid pin")
        self.name = name
        if value is not None:
            self.value(value)

    def value(self, level):
        log("pin", self.name, level)


class DAC:
    def __init__(self, output, *, vref=None):
        self._output = getattr(output, "name", output)

    def write(self, word):
        log("dac", self._output, word)

    def write_timed(self, data, freq, count=1):
        log("loop", list(data), freq, count == 0)

    def deinit(self):
        log("deinit")


class SPI:
    def __init__(self, bus=None, *, baudrate, polarity, phase, sck=None, mosi=None, miso=None):
        self._mode = 2 * polarity + phase

    def write(self, data):
        log("spi", self._mode, data.hex())


class I2C:
    _code = _register = _configuration = 0

    def __init__(self, bus=None, *, scl=None, sda=None, freq=None):
        pass

    def scan(self):
        return [0x48, 0x4C, 0x62]

    def writeto(self, address, data):
        if address != 0x48:
            log("i2c", address, data.hex())
            I2C._code = int.from_bytes(data, "big") & 0xFFF
            return
        I2C._register = data[0]
        if data[1:]:
            I2C._configuration = int.from_bytes(data[1:], "big")

    def readfrom_into(self, address, data):
        value = self._configuration
        if self._register == 0:
            x = self._code / 4095
            # The DAC has a bow of 3 LSB.
            volts = 3.3 * (x + 12 * x * (1 - x) / 4095) * (value >> 12 & 7 == 4)
            value = min(round(volts / _RANGES_V[value >> 9 & 7] * 32768), 32767)
        data[:] = value.to_bytes(2, "big")


SoftI2C, SoftSPI = I2C, SPI
