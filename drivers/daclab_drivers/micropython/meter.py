"""An ADS1115 on the board, as the meter."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from daclab_drivers.base import Meter, Step
from daclab_drivers.errors import OverloadError
from daclab_drivers.micropython import programs
from daclab_drivers.micropython.board import Board, BoardInstrument
from daclab_drivers.micropython.parts import Pin, checked_address, checked_wiring
from daclab_drivers.scpi import chosen

# Each in the order of its field in the configuration register.
_INPUTS = ("0-1", "0-3", "1-3", "2-3", "0", "1", "2", "3")
_RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)
_RATES_HZ = (8, 16, 32, 64, 128, 250, 475, 860)
# Start one conversion, with the comparator off.
_SINGLE_SHOT = 0x8103
_FULL_SCALE = 2**15


class MicroPythonMeter(BoardInstrument, Meter):
    """With no bus or pins given, it is on the I2C bus of the DAC that shares its board."""

    def __init__(
        self,
        resource: str,
        *,
        part: str = "ads1115",
        input: int | str = 0,
        range_v: float = 4.096,
        rate_hz: float = 16,
        bus: int | None = None,
        scl: Pin | None = None,
        sda: Pin | None = None,
        address: int = 0x48,
        timeout_s: float = 6.0,
        serial: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(resource, timeout_s, serial)
        chosen("part", str(part).lower(), ["ads1115"])
        chosen("input", str(input), _INPUTS)
        chosen("range_v", range_v, _RANGES_V)
        chosen("rate_hz", rate_hz, _RATES_HZ)
        self._input, self._range_v, self._rate_hz = str(input), range_v, int(rate_hz)
        self._wiring = checked_wiring(bus, scl=scl, sda=sda)
        self._address = checked_address(address)

    def settings(self) -> dict[str, Any]:
        return {"input": self._input, "range_v": self._range_v, "rate_hz": self._rate_hz}

    def measure_volts(self) -> float:
        (counts,) = self._numbers(self._ready(), "(_dl_convert(),)")
        if not -_FULL_SCALE < counts < _FULL_SCALE - 1:
            raise OverloadError(
                f"{self._device}: the ADS1115's input is beyond {self._range_v:g} V. Raise range_v."
            )
        return counts * self._range_v / _FULL_SCALE

    def reading_time_s(self) -> float:
        return 0.04 + 1 / self._rate_hz

    def check_steps(self) -> Iterator[Step]:
        yield "take a reading", self.measure_volts

    def _set_up(self, board: Board) -> None:
        is_given = any(each is not None for each in self._wiring)
        wiring = self._wiring if is_given else board.i2c_wiring
        self._find_on_i2c(board, "_dl_adc_bus", wiring, (self._address,))
        configuration = (
            _SINGLE_SHOT
            | _INPUTS.index(self._input) << 12
            | _RANGES_V.index(self._range_v) << 9
            | _RATES_HZ.index(self._rate_hz) << 5
        )
        start = b"\x01" + configuration.to_bytes(2, "big")
        self._run(board, programs.ADS1115.format(address=self._address, start=start))
