"""The DAC on a board: single codes on any part, and looped patterns on those with DMA."""

from __future__ import annotations

import base64
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from daclab_drivers.base import Codes, SourceLimits
from daclab_drivers.errors import InstrumentError, SettingError
from daclab_drivers.micropython import programs
from daclab_drivers.micropython.board import Board, BoardInstrument
from daclab_drivers.micropython.parts import (
    BuiltIn,
    Chip,
    Ladder,
    Pin,
    checked_address,
    checked_pin,
    checked_wiring,
    part_from,
    require_no_eeprom_write,
    whole,
)
from daclab_drivers.scpi import checked, chosen
from daclab_drivers.static import StaticSource
from daclab_drivers.words import checked_codes

# Small enough for a SAMD21 to compile beside its buffer.
_POINTS_PER_PIECE = 256
# Two bytes a point, and as much again for a heap that is in pieces.
_FREE_BYTES_PER_POINT = 4
# Estimates: an exchange through mpremote, and base64 at 115200 baud.
_EXCHANGE_S, _POINT_S = 0.04, 2.4e-4
# An analyzer's search for the tone covers this much, as it does for a crystal's own error.
_RATE_TOLERANCE = 20e-6


class MicroPythonSource(BoardInstrument, StaticSource):
    """`part` names a row of `PARTS` or `ladder`, or describes a `Chip`. The rest is its wiring."""

    def __init__(
        self,
        resource: str,
        *,
        part: str | Mapping[str, Any],
        channel: int | str = 1,
        bus: int | None = None,
        scl: Pin | None = None,
        sda: Pin | None = None,
        address: int | None = None,
        sck: Pin | None = None,
        mosi: Pin | None = None,
        miso: Pin | None = None,
        cs: Pin | None = None,
        pin: Pin | None = None,
        pins: Sequence[Pin] | None = None,
        vref: int | None = None,
        buffered: bool | None = None,
        settle_s: float = 0.0,
        timeout_s: float = 6.0,
        serial: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(resource, timeout_s, serial)
        self._part, self._settle_s = part_from(part, pins), checked("settle_s", settle_s, 0, 3600)
        given = {"bus": bus, "scl": scl, "sda": sda, "address": address, "sck": sck, "mosi": mosi}
        given |= {"miso": miso, "cs": cs, "pin": pin, "vref": vref, "buffered": buffered}
        options = {name: v for name, v in (given | {"pins": pins}).items() if v is not None}
        self._settings = {"part": part, "channel": channel, **options}
        self._wire(channel, options)
        if options:
            raise SettingError(f"{min(options)} does not go with this part; remove it")
        self._loop = self._part.loop if isinstance(self._part, BuiltIn) else None
        self._looping = False
        self.limits = SourceLimits(word_bits=self._part.bits, max_points=1)
        if self._loop:
            self.limits = SourceLimits(
                self._part.bits, self._loop.max_points, self._loop.max_rate_hz
            )

    def open(self) -> None:
        super().open()
        board = self._board
        assert board is not None
        if isinstance(self._part, BuiltIn) and self._part.dialect != board.dialect:
            raise InstrumentError(
                f"{self._device}: this part is for {self._part.dialect}, and the board runs "
                f"{board.dialect}. A built-in DAC under CircuitPython is part: analog-out"
            )
        if isinstance(self._part, Chip) and self._part.bus == "i2c":
            board.i2c_wiring = self._wiring
        if self._loop:
            self._run(board, programs.HALT)
            room = int(self._numbers(board, "(gc.mem_free(),)")[0]) // _FREE_BYTES_PER_POINT
            self.limits = replace(self.limits, max_points=min(self._loop.max_points, room))

    def settings(self) -> dict[str, Any]:
        return dict(self._settings)

    def set_code(self, code: int) -> None:
        checked_codes([code], self.dac_bits or self._part.bits)
        word = self._word(code) << self._spare_bits
        if isinstance(self._part, Chip):
            argument: object = self._part.frame(self._prefix | word << self._part.shift)
        else:
            argument = word
        self._run(self._halted(), f"_dl_send({argument!r})")
        time.sleep(self._settle_s)

    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        array = checked_codes(codes, self.dac_bits or self._part.bits)
        if self._loop is None or array.min() == array.max():
            return super().play(codes, sample_rate_hz)
        checked("the sample rate", sample_rate_hz, 1, self._loop.max_rate_hz)
        whole("a pattern's length", len(array), 2, self.limits.max_points)
        self._note_codes(int(array.min()), int(array.max()))
        board = self._halted()
        self._upload(board, array.astype("<u2") << self._spare_bits)
        self._looping = True
        (rate_hz,) = self._numbers(board, self._loop.start.format(rate=round(sample_rate_hz)))
        if not math.isclose(rate_hz, sample_rate_hz, rel_tol=_RATE_TOLERANCE):
            raise InstrumentError(
                f"{self._device}: the board's timer gives {rate_hz:.10g} Hz, not "
                f"{sample_rate_hz:.10g} Hz. Put that in source.sample_rate_hz"
            )
        return None

    def load_time_s(self, points: int) -> float:
        pieces = 4 + points // _POINTS_PER_PIECE if self._loop and points > 64 else 1
        return self._settle_s + pieces * _EXCHANGE_S + (pieces > 1) * points * _POINT_S

    @property
    def _spare_bits(self) -> int:
        """A narrower DAC's code goes at the top of the part's word."""
        return self._part.bits - (self.dac_bits or self._part.bits)

    def _wire(self, channel: int | str, options: dict[str, Any]) -> None:
        """Take from `options` those that the part uses."""
        part, take = self._part, lambda name: options.pop(name, None)
        if isinstance(part, Ladder):
            _channel_index(channel, 1)
            pins = [checked_pin("each of pins", pin) for pin in options.pop("pins")]
            self._program = programs.LADDER.format(pins=pins)
        elif isinstance(part, BuiltIn):
            output = part.outputs[_channel_index(channel, len(part.outputs))]
            values = {"output": checked_pin("pin", options.pop("pin", output))}
            for name, choices in (part.options or {}).items():
                values[name] = options.pop(name, choices[0])
                chosen(name, values[name], choices)
            self._program = part.make.format(**values)
        else:
            self._prefix = part.prefixes[_channel_index(channel, len(part.prefixes))]
            if part.bus == "spi":
                lines = {name: take(name) for name in ("sck", "mosi", "miso")}
                wiring = (*checked_wiring(take("bus"), **lines), part.spi_mode)
                cs = checked_pin("cs", take("cs"))
                self._program = programs.SPI_CHIP.format(cs=cs, wiring=wiring)
            else:
                self._wiring = checked_wiring(take("bus"), scl=take("scl"), sda=take("sda"))
                self._addresses = part.addresses
                if "address" in options or not part.addresses:
                    self._addresses = (checked_address(take("address")),)
                require_no_eeprom_write(part, self._addresses)

    def _set_up(self, board: Board) -> None:
        part, self._looping = self._part, False
        if isinstance(part, Chip) and part.bus == "i2c":
            address = self._find_on_i2c(board, "_dl_dac_bus", self._wiring, self._addresses)
            self._program = programs.I2C_CHIP.format(address=address)
        if self._loop:
            self._run(board, programs.HALT)
            self._run(board, programs.BUFFER)
        self._run(board, self._program)
        if isinstance(part, Chip):
            for frame in part.setup:
                self._run(board, f"_dl_send({part.frame(frame)!r})")

    def _halted(self) -> Board:
        """Only shutting the DAC down is sure to stop its DMA, so it is then set up afresh."""
        if self._looping:
            self._set_up_at = 0
        return self._ready()

    def _upload(self, board: Board, words: np.ndarray) -> None:
        self._run(board, f"_dl_buffer = array.array('H', range({len(words)}))")
        for start in range(0, len(words), _POINTS_PER_PIECE):
            piece = base64.b64encode(words[start : start + _POINTS_PER_PIECE].tobytes())
            self._run(board, f"_dl_fill({start}, {piece!r})")
        if self._numbers(board, "(sum(_dl_buffer),)") != [words.sum(dtype=np.int64)]:
            raise InstrumentError(f"{self._device}: the pattern arrived damaged. Check the cable")


def _channel_index(channel: int | str, count: int) -> int:
    """Channels count from 1, or from A."""
    letters = [chr(ord("A") + index) for index in range(count)]
    if str(channel).upper() in letters:
        return letters.index(str(channel).upper())
    return whole("channel", channel, 1, count) - 1
