"""The table of DACs that a board can drive, and the reading of a user's own row."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from daclab_drivers.errors import SettingError
from daclab_drivers.scpi import chosen

Pin = int | str


@dataclass(frozen=True)
class Chip:
    """A frame is a channel's prefix plus the code shifted left, most significant byte first."""

    bus: str
    bits: int
    frame_bytes: int
    prefixes: tuple[int, ...] = (0,)
    shift: int = 0
    #: Whole frames, sent once before the first code.
    setup: tuple[int, ...] = ()
    #: Where it may be on I2C.
    addresses: tuple[int, ...] = ()
    spi_mode: int = 0

    def frame(self, value: int) -> bytes:
        return value.to_bytes(self.frame_bytes, "big")


@dataclass(frozen=True)
class Loop:
    """How a built-in DAC plays `_dl_buffer` by DMA until it is shut down."""

    #: Starts it at `{rate}`, and gives a tuple of the rate that it really has.
    start: str
    max_rate_hz: float
    #: Before the board has said how much memory is free.
    max_points: int


@dataclass(frozen=True)
class BuiltIn:
    """`make` is a program that defines `_dl_send`, from `{output}` and the keys of `options`."""

    bits: int
    make: str
    #: What the firmware calls each channel.
    outputs: tuple[Pin, ...]
    #: Further options, and the values that each may take. The first is the default.
    options: Mapping[str, tuple[Any, ...]] | None = None
    loop: Loop | None = None
    dialect: str = "micropython"


@dataclass(frozen=True)
class Ladder:
    """Resistors on the board's own pins."""

    bits: int


Part = Chip | BuiltIn | Ladder

_BY_PIN = "_dl_send = machine.DAC(machine.Pin({output!r})).write"
_SAMD = "_dl_dac = machine.DAC({output}, vref={vref}); _dl_send = _dl_dac.write"
_SAMD_LOOP = "(_dl_dac.write_timed(_dl_buffer, {rate}, 0), {rate})[1:]"
# The output buffer's default differs between `write` and `write_timed`, so it is always given.
_STM32 = """
import pyb
_dl_dac = pyb.DAC({output}, bits=12, buffering={buffered})
_dl_send = _dl_dac.write
def _dl_loop(rate):
    timer = pyb.Timer(6, freq=rate)
    _dl_dac.write_timed(_dl_buffer, timer, mode=pyb.DAC.CIRCULAR)
    return (timer.freq(),)
"""
_ANALOG_OUT = """
import analogio
_dl_dac = _dl_hold({output!r}, lambda: analogio.AnalogOut(getattr(board, {output!r})))
_dl_send = lambda word: setattr(_dl_dac, 'value', word)
"""
_MCP47 = tuple(range(0x60, 0x68))
_MCP4922 = Chip("spi", 12, 2, (0x3000, 0xB000))
_AD5689 = Chip("spi", 16, 3, (0x310000, 0x380000), spi_mode=1)
# The control word turns the output on, with straight binary and the gain amplifier off.
_AD5791 = Chip("spi", 20, 3, (0x100000,), setup=(0x200012,), spi_mode=1)

PARTS: dict[str, Chip | BuiltIn] = {
    "esp32": BuiltIn(8, _BY_PIN, (25, 26)),
    "esp32-s2": BuiltIn(8, _BY_PIN, (17, 18)),
    "renesas-ra": BuiltIn(12, _BY_PIN, ("P014",)),
    "samd21": BuiltIn(10, _SAMD, (0,), {"vref": (1, 0, 2)}, Loop(_SAMD_LOOP, 200e3, 2**12)),
    "samd51": BuiltIn(12, _SAMD, (0, 1), {"vref": (2, 0, 1, 3)}, Loop(_SAMD_LOOP, 500e3, 2**15)),
    "stm32": BuiltIn(
        12, _STM32, (1, 2), {"buffered": (True, False)}, Loop("_dl_loop({rate})", 1e6, 2**15)
    ),
    "analog-out": BuiltIn(16, _ANALOG_OUT, ("A0", "A1"), dialect="circuitpython"),
    # These two have an EEPROM, which no frame with these prefixes writes.
    "mcp4725": Chip("i2c", 12, 2, addresses=_MCP47),
    "mcp4728": Chip("i2c", 12, 3, (0x400000, 0x420000, 0x440000, 0x460000), addresses=_MCP47),
    "ad5693": Chip("i2c", 16, 3, (0x300000,), addresses=(0x4C,)),
    "mcp4902": replace(_MCP4922, bits=8, shift=4),
    "mcp4912": replace(_MCP4922, bits=10, shift=2),
    "mcp4922": _MCP4922,
    "ad5686": replace(_AD5689, prefixes=(0x310000, 0x320000, 0x340000, 0x380000)),
    "ad5689": _AD5689,
    "ad5760": replace(_AD5791, bits=16, shift=4),
    "ad5781": replace(_AD5791, bits=18, shift=2),
    "ad5791": _AD5791,
}


def whole(name: str, value: object, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise SettingError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return value


def checked_pin(name: str, pin: object) -> Pin:
    if type(pin) is int:
        return whole(name, pin, 0, 999)
    if not (isinstance(pin, str) and re.fullmatch(r"\w{1,24}", pin, re.ASCII)):
        raise SettingError(f"{name} must be a pin's number, or a name such as PA4; not {pin!r}")
    return str(pin)


def checked_wiring(bus: object, **pins: object) -> tuple[Any, ...]:
    """A bus's number and its pins, each None if not given. The first two pins go together."""
    first, second = list(pins)[:2]
    if (pins[first] is None) != (pins[second] is None):
        raise SettingError(f"give both {first} and {second}, or neither for the board's own")
    return (
        None if bus is None else whole("bus", bus, 0, 15),
        *(None if pin is None else checked_pin(name, pin) for name, pin in pins.items()),
    )


def checked_address(address: object) -> int:
    whole("address", address, 0x08, 0x77)
    assert isinstance(address, int)
    if 0x50 <= address <= 0x57:
        raise SettingError(f"address {address:#04x} is where EEPROMs answer, so it is not written")
    return address


def part_from(part: object, pins: object) -> Part:
    """A row of the table, a ladder on these pins, or a chip that the user describes."""
    if isinstance(part, Mapping):
        return _described(dict(part))
    name = str(part).lower()
    chosen("part", name, ["ladder", *PARTS])
    if name != "ladder":
        return PARTS[name]
    if not (isinstance(pins, list | tuple) and 1 <= len({*map(str, pins)}) == len(pins) <= 24):
        raise SettingError("a ladder needs pins: up to 24 different ones, the lowest bit first")
    return Ladder(len(pins))


def _described(keys: dict[str, Any]) -> Chip:
    names = [field.name for field in fields(Chip) if field.name != "addresses"]
    like = keys.pop("like", None)
    if unknown := keys.keys() - set(names):
        raise SettingError(f"part takes like, {', '.join(names)}; not {min(map(str, unknown))}")
    for name in keys.keys() & {"prefixes", "setup"}:
        keys[name] = tuple(keys[name]) if isinstance(keys[name], list | tuple) else (keys[name],)
    if like is not None:
        chips = {name: row for name, row in PARTS.items() if isinstance(row, Chip)}
        chosen("part.like", str(like).lower(), chips)
        chip = replace(chips[like.lower()], **keys)
    elif missing := [name for name in names[:3] if name not in keys]:
        raise SettingError(f"part needs {' and '.join(missing)}, or else like: and a known chip")
    else:
        chip = Chip(**keys)
    _check_frames(chip)
    return chip


def _check_frames(chip: Chip) -> None:
    chosen("part.bus", chip.bus, ("i2c", "spi"))
    whole("part.spi_mode", chip.spi_mode, 0, 3)
    frame_bits = 8 * whole("part.frame_bytes", chip.frame_bytes, 1, 8)
    bits = whole("part.bits", chip.bits, 1, min(frame_bits, 24))
    code_mask = (2**bits - 1) << whole("part.shift", chip.shift, 0, frame_bits - bits)
    for frame in (*chip.prefixes, *chip.setup):
        whole("each of part.prefixes and part.setup", frame, 0, 2**frame_bits - 1)
    if not chip.prefixes or any(prefix & code_mask for prefix in chip.prefixes):
        raise SettingError(f"part.prefixes must keep clear of the code's bits, {code_mask:#x}")


def require_no_eeprom_write(chip: Chip, addresses: tuple[int, ...]) -> None:
    """Where an MCP4725 or MCP4728 may answer, a first byte from 0x50 to 0x7F writes its EEPROM."""
    code_mask = (2**chip.bits - 1) << chip.shift
    first_bytes = {chip.frame(frame)[0] for frame in chip.setup}
    for prefix in chip.prefixes:
        first_bytes |= {*range(chip.frame(prefix)[0], chip.frame(prefix | code_mask)[0] + 1)}
    if {*addresses} & {*_MCP47} and first_bytes & {*range(0x50, 0x80)}:
        raise SettingError("part: a frame that starts with 0x50 to 0x7f may write the EEPROM")
