"""Keysight 34401A and Truevolt 3446xA multimeters."""

from __future__ import annotations

from daclab_drivers.links.serial import SerialSettings
from daclab_drivers.meters.multimeters import Dialect, Multimeter


def _dialect(autozero: str, high_resistance: str) -> Dialect:
    setup = (':FUNC "VOLT"', ":VOLT:RANG {range_v}", ":VOLT:NPLC {nplc}", ":TRIG:DEL {settle_s}")
    return Dialect(
        (*setup, autozero, high_resistance),
        {":VOLT:RANG?": "range_v", ":VOLT:NPLC?": "nplc"},
        nplcs=(0.02, 0.2, 1, 10, 100),
    )


class Keysight34401A(Multimeter):
    """The HP, Agilent or Keysight 34401A, on GPIB or RS-232."""

    _family = "34401A"
    _recognised = r"(?:Hewlett|Agilent|Keysight)[^,]*,(34401A)"
    _serial = SerialSettings(stop_bits=2)
    _dialects = {"34401A": _dialect(":ZERO:AUTO 1", ":INP:IMP:AUTO 1")}

    def open(self) -> None:
        # Needed on RS-232, and an error on GPIB.
        self._io.greeting = ":SYST:REM" if self._io.resource.upper().startswith("ASRL") else ""
        super().open()


class Keysight3446x(Multimeter):
    """The 34460A, 34461A, 34465A and 34470A."""

    _family = "Keysight 3446xA"
    _recognised = r"(?:Agilent|Keysight)[^,]*,(344(?:6\d|70)A)"
    _dialects = {"34461A": _dialect(":VOLT:ZERO:AUTO ON", ":VOLT:IMP:AUTO ON")}
