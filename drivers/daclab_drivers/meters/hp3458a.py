"""The HP, Agilent or Keysight 3458A, which predates SCPI."""

from __future__ import annotations

from typing import Any

from daclab_drivers.errors import InstrumentError
from daclab_drivers.links.lines import LinePort
from daclab_drivers.names import note
from daclab_drivers.scpi import checked, chosen, text
from daclab_drivers.text import TextMeter


class HP3458A(TextMeter):
    """DC volts on one fixed range, with autozero and the high input resistance."""

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 10.0,
        range_v: float = 10,
        nplc: float = 10,
        settle_s: float = 0.02,
    ) -> None:
        chosen("range_v", range_v, (0.1, 1, 10, 100, 1000))
        self._range_v, self._nplc = float(range_v), checked("nplc", nplc, 0.001, 1000)
        # Autozero doubles the integration. Mains of 50 Hz is the slower case.
        self._integration_s = 2 * self._nplc / 50
        super().__init__(
            resource,
            query="TRIG SGL",
            settle_s=settle_s,
            startup_s=0,
            timeout_s=min(checked("timeout_s", timeout_s, 0.01, 3600) + self._integration_s, 3600),
            backend=backend,
        )

    def open(self) -> None:
        super().open()
        self._ready()

    def settings(self) -> dict[str, Any]:
        return {"range_v": self._range_v, "nplc": self._nplc, "settle_s": self._settle_s}

    def reading_time_s(self) -> float:
        return 0.002 + self._settle_s + self._integration_s

    def _set_up(self, port: LinePort) -> None:
        # Until then it marks no end of a reply, and a free-running reading could pass for one.
        for command in ("END ALWAYS", "TRIG HOLD"):
            self._write(port, command)
        if "3458" not in (identity := self._ask(port, "ID?")):
            raise InstrumentError(
                f"{self._resource}: it is {identity!a}, and this driver is for the 3458A"
            )
        self._take_errors(port)
        for command in (
            "PRESET NORM",
            "END ALWAYS",
            "TRIG HOLD",
            f"DCV {text(self._range_v)}",
            f"NPLC {text(self._nplc)}",
            "NDIG 8",
            "AZERO ON",
            "FIXEDZ OFF",
        ):
            self._write(port, command)
        if errors := self._take_errors(port):
            raise InstrumentError(f"{self._resource}: its setup gave the error {errors[0]!a}")

    def _take_errors(self, port: LinePort) -> list[str]:
        errors: list[str] = []
        # Its two error registers have 16 bits each.
        while len(errors) < 32 and not (entry := self._ask(port, "ERRSTR?")).startswith("0,"):
            errors.append(entry)
        return errors

    def _ask(self, port: LinePort, query: str) -> str:
        self._write(port, query)
        reply = port.await_line(str, self._timeout_s, wanted="reply")
        note(self, f"-> {reply!a}")
        return reply
