"""SCPI bench multimeters. They differ in a few strings, so each is a row of a table."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from daclab_drivers.base import Meter, Step
from daclab_drivers.errors import OverloadError, SettingError
from daclab_drivers.scpi import ScpiInstrument, checked, chosen, text
from daclab_drivers.text import OVERLOAD_V

DECADES_V = (0.1, 1, 10, 100, 1000)


@dataclass(frozen=True)
class Dialect:
    """Commands may hold `{range_v}`, `{range_index}`, `{nplc}`, `{rate}` and `{settle_s}`."""

    #: If none of these takes `{settle_s}`, the driver waits in the meter's place.
    setup: tuple[str, ...]
    #: Queries, and the field that each must give back.
    read_back: Mapping[str, str]
    nplcs: tuple[float, ...]
    ranges_v: tuple[float, ...] = DECADES_V
    #: The command for the high input resistance, and the highest range that has it.
    high_resistance: tuple[str, float] | None = None
    read: str = "READ?"
    #: The meter runs freely, so a reading may have begun before the code was set.
    free_running: bool = False


class Multimeter(ScpiInstrument, Meter):
    """DC volts on one fixed range, since autoranging would put a step in the curve.

    `nplc` is the integration time in line cycles. Each reading starts `settle_s` after it is asked
    for, so that none of the last level gets into it.
    """

    _compound = False
    #: By model. The first serves until the meter has said which it is, and for any not listed.
    _dialects: ClassVar[Mapping[str, Dialect]]

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 10.0,
        range_v: float = 10,
        nplc: float = 10,
        settle_s: float = 0.02,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        super().__init__(resource, backend, timeout_s, serial, treat_as)
        rows = list(self._dialects.values())
        chosen("range_v", range_v, sorted({*DECADES_V, *(v for r in rows for v in r.ranges_v)}))
        chosen("nplc", nplc, sorted({cycles for row in rows for cycles in row.nplcs}))
        self._range_v, self._nplc, self._dialect = float(range_v), float(nplc), rows[0]
        self._settle_s = checked("settle_s", settle_s, 0, 3600)

    def measure_volts(self) -> float:
        dialect = self._dialect
        with self._operation():
            if not any("{settle_s}" in command for command in dialect.setup):
                time.sleep(self._settle_s + dialect.free_running * 2 * self._integration_s)
            reply = self._io.query(dialect.read, extra_s=2 * self.reading_time_s())
            try:
                if abs(volts := self._number(dialect.read, reply)) < OVERLOAD_V:
                    return volts
            except OverloadError:
                pass
            raise OverloadError(
                f"{self._io.resource}: the input is beyond the {self._range_v:g} V range. "
                "Raise range_v."
            )

    def reading_time_s(self) -> float:
        return 0.002 + self._settle_s + (1 + self._dialect.free_running) * self._integration_s

    def check_steps(self) -> Iterator[Step]:
        yield "take a reading", self.measure_volts

    @property
    def _integration_s(self) -> float:
        # Autozero doubles it. Mains of 50 Hz is the slower case.
        return 2 * self._nplc / 50

    def _fit(self, model: str) -> None:
        self._dialect = self._dialects.get(model, self._dialect)
        if self._nplc not in self._dialect.nplcs:
            listed = ", ".join(map(text, self._dialect.nplcs))
            raise SettingError(f"nplc must be one of {listed} on the {model}; not {self._nplc:g}")
        self._range_v = float(min(v for v in self._dialect.ranges_v if v >= self._range_v))

    def _configure(self) -> None:
        dialect = self._dialect
        numbers = {"range_v": self._range_v, "nplc": self._nplc, "settle_s": self._settle_s}
        values = numbers | {"range_index": dialect.ranges_v.index(self._range_v)}
        fields = {name: text(value) for name, value in values.items()}
        fields["rate"] = "S" if self._nplc >= 10 else "M" if self._nplc >= 1 else "F"
        self._reset()
        self._set(*(command.format(**fields) for command in dialect.setup))
        if dialect.high_resistance and self._range_v <= dialect.high_resistance[1]:
            self._set(dialect.high_resistance[0])
        for query, name in dialect.read_back.items():
            what = "the integration time" if name == "nplc" else "the range"
            self._confirm(what, self._ask_numbers(query)[0], values[name])
        self._settings.update(numbers)


_KEITHLEY = (':SENS:FUNC "VOLT:DC"', ":SENS:VOLT:RANG {range_v}", ":SENS:VOLT:NPLC {nplc}")
_KEITHLEY_READ_BACK = {":SENS:VOLT:RANG?": "range_v", ":SENS:VOLT:NPLC?": "nplc"}


class Keithley2000(Multimeter):
    """The Keithley 2000, on GPIB or RS-232."""

    _family = "Keithley 2000"
    _recognised = r"Keithley[^,]*,(?:MODEL )?(2000)"
    _dialects = {
        "2000": Dialect(
            (*_KEITHLEY, ":INIT:CONT OFF", ":FORM:ELEM READ", ":TRIG:DEL {settle_s}"),
            _KEITHLEY_READ_BACK,
            nplcs=(0.01, 0.1, 1, 2, 5, 10),
            read=":READ?",
        )
    }


class KeithleyDMM(Multimeter):
    """The DMM6500 and DMM7510, with their command set on SCPI."""

    _family = "Keithley DMM6500 and DMM7510"
    _recognised = r"Keithley[^,]*,(?:MODEL )?(DMM6500|DMM7510)"
    _dialects = {
        "DMM6500": Dialect(
            (*_KEITHLEY, ":SENS:VOLT:AZER ON", ":SENS:VOLT:INP AUTO"),
            _KEITHLEY_READ_BACK,
            nplcs=(0.01, 0.1, 1, 2, 5, 10),
            read=":READ?",
        )
    }

    def _configure(self) -> None:
        if (language := self._io.query("*LANG?").upper()) != "SCPI":
            raise self._fault(
                f"its command set is {language!a}. Choose SCPI in its system settings, "
                "and restart it."
            )
        super()._configure()


_SDM3055 = Dialect(
    ("CONF:VOLT:DC", "VOLT:DC:RANG {range_v}", "VOLT:DC:NPLC {nplc}"),
    {"VOLT:DC:RANG?": "range_v", "VOLT:DC:NPLC?": "nplc"},
    nplcs=(0.3, 1, 10),
    ranges_v=(0.2, 2, 20, 200, 1000),
    high_resistance=("VOLT:DC:IMP 10G", 2),
)


class SiglentSDM(Multimeter):
    """The SDM3045X, SDM3055 and SDM3065X."""

    _family = "Siglent SDM3000"
    _recognised = r"Siglent[^,]*,(SDM30(?:45X|55|65X))[^,]*"
    _dialects = {
        "SDM3055": _SDM3055,
        "SDM3045X": replace(_SDM3055, ranges_v=(0.6, 6, 60, 600, 1000), high_resistance=None),
        "SDM3065X": replace(
            _SDM3055, setup=(*_SDM3055.setup, "VOLT:DC:AZ 1"), nplcs=(0.005, 0.05, 0.5, 1, 10, 100)
        ),
    }


class RigolDM3000(Multimeter):
    """The DM3058 and DM3068. Their three rates stand for an `nplc` of 0.1, 1 and 10."""

    _family = "Rigol DM3058 and DM3068"
    _recognised = r"Rigol[^,]*,(DM30[56]8)E?"
    _has_error_queue = False
    _dialects = {
        "DM3058": Dialect(
            ("CMDS RIGOL", ":FUNC:VOLT:DC", ":MEAS:VOLT:DC {range_index}", ":RATE:VOLT:DC {rate}"),
            {":MEAS:VOLT:DC:RANG?": "range_index"},
            nplcs=(0.1, 1, 10),
            ranges_v=(0.2, 2, 20, 200, 1000),
            high_resistance=(":MEAS:VOLT:DC:IMPEDANCE 10G", 2),
            read=":MEAS:VOLT:DC?",
            free_running=True,
        )
    }
