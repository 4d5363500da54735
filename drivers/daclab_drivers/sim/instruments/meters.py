"""Bench multimeters, for DC volts alone."""

from __future__ import annotations

from dataclasses import dataclass
from math import copysign, sqrt
from typing import Any

import numpy as np

from daclab_drivers.sim.instruments.base import Request, ScpiInstrument
from daclab_drivers.sim.physics.circuit import Circuit
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Argument, Range, ScpiError

_LINE_HZ = 50.0
_VOLTS = "[SENSe:]VOLTage[:DC]"
_RESOLUTION_PPM = {0.02: 100, 0.2: 10, 1: 3, 10: 1, 100: 0.3}


@dataclass
class _Settings:
    #: None while autoranging.
    range_v: float | None = None
    cycles: float = 10.0
    autozero: bool = True
    high_impedance: bool = False
    impedance: str = "10M"
    continuous: bool = False
    samples: int = 1
    delay_s: float = 0.0
    readings: str | None = None


def _autozero(argument: Argument) -> bool:
    return scpi.text(argument).upper() != "ONCE" and scpi.boolean(argument)


def _impedance(argument: Argument) -> str:
    if (impedance := scpi.text(argument).upper()) not in ("10M", "10G"):
        raise ScpiError(-224)
    return impedance


def _ranges(*ranges_v: float) -> Range:
    return Range(0, 1000, ("V",), scpi.rounding_up(ranges_v))


def _cycles(*cycles: float) -> Range:
    return Range(cycles[0], cycles[-1], snap=scpi.rounding_up(cycles))


class _Multimeter(ScpiInstrument):
    clips = False
    ranges = _ranges(0.1, 1, 10, 100, 1000)
    cycles = _cycles(0.02, 0.2, 1, 10, 100)
    overload_v = 9.9e37
    #: For this long after a reading is asked for, the input is still at the last one's level.
    settling_s = 0.0
    state: _Settings

    def __init__(self, circuit: Circuit, rng: np.random.Generator, **variant: Any) -> None:
        self._rng, self._last_v = rng, 0.0
        super().__init__(circuit, **variant)

    def reset(self) -> None:
        self.state = _Settings()

    def show_number(self, value: float) -> str:
        return f"{value:+.8E}"

    def define(self) -> None:
        self.on("[SENSe:]FUNCtion", self._set_function)
        self.on("[SENSe:]FUNCtion?", lambda _: '"VOLT"')
        self.number(_VOLTS + ":RANGe", "range_v", self.ranges)
        self.on(_VOLTS + ":RANGe?", lambda _: self._range_v())
        self.on(_VOLTS + ":RANGe:AUTO", self._set_autorange)
        self.on(_VOLTS + ":RANGe:AUTO?", lambda _: self.state.range_v is None)
        self.number(_VOLTS + ":NPLCycles", "cycles", self.cycles)
        self.on("READ?", lambda _: self._read())

    def _set_function(self, request: Request) -> None:
        function = ":" + scpi.text(request.only()).upper()
        if not scpi.header_pattern("VOLTage[:DC]").fullmatch(function):
            raise ScpiError(-224)

    def _configure(self, request: Request) -> None:
        self.reset()
        if request.arguments and scpi.text(request[0]).upper() not in ("AUTO", "DEF", "DEFAULT"):
            self.state.range_v = self.within(self.ranges, request[0])

    def _measure(self, request: Request) -> str:
        self._configure(request)
        return self._read()

    def _set_autorange(self, request: Request) -> None:
        self.state.range_v = None if scpi.boolean(request.only()) else self._range_v()

    def _range_v(self) -> float:
        return self.state.range_v or self.ranges.clip(abs(self.circuit.mean_volts()) / 1.2)

    def _read(self) -> str:
        readings = [self.show_number(self._reading()) for _ in range(self.state.samples)]
        self.state.readings = ",".join(readings)
        return self.state.readings

    def _fetch(self) -> str:
        if self.state.readings is None:
            raise ScpiError(-230, "Data stale")
        return self.state.readings

    def _reading(self) -> float:
        circuit, simulation, cycles = self.circuit, self.circuit.simulation, self.state.cycles
        circuit.clock_s += self.state.delay_s + cycles / _LINE_HZ * (
            2 if self.state.autozero else 1
        )
        error_lsb = self._rng.normal(0, simulation.meter_noise_lsb * sqrt(10 / cycles))
        error_lsb += simulation.meter_drift_lsb * circuit.clock_s / 3600
        # Unloaded, the source gives twice what it would into 50 ohms.
        lsb_v = 2 * circuit.full_scale_vpp / (2**circuit.bits - 1)
        stale = min(max(self.settling_s - self.state.delay_s, 0) * _LINE_HZ / cycles, 1)
        last_v, self._last_v = self._last_v, circuit.mean_volts()
        volts = self._last_v + stale * (last_v - self._last_v) + error_lsb * lsb_v
        return volts if abs(volts) <= 1.2 * self._range_v() else copysign(self.overload_v, volts)


class Meter34401A(_Multimeter):
    identity = "HEWLETT-PACKARD,34401A,0,11-5-2"

    def define(self) -> None:
        super().define()
        self.on("CONFigure[:VOLTage]:DC", self._configure)
        self.on("MEASure[:VOLTage]:DC?", self._measure)
        self.on(_VOLTS + ":RESolution?", lambda _: self._resolution_v())
        self.setting("[SENSe:]ZERO:AUTO", "autozero", _autozero)
        self.switch("INPut:IMPedance:AUTO", "high_impedance")
        self.number("SAMPle:COUNt", "samples", Range(1, 50000, snap=round))
        self.number("TRIGger:DELay", "delay_s", Range(0, 3600, ("S",)))
        self.on("TRIGger:SOURce", lambda request: scpi.choose(request.only(), "IMMediate"))
        self.on("TRIGger:SOURce?", lambda _: "IMM")
        self.on("SYSTem:REMote|LOCal", lambda _: None)
        self.on("INITiate[:IMMediate]", lambda _: self._read())
        self.on("FETCh?", lambda _: self._fetch())

    def _resolution_v(self) -> float:
        return self._range_v() * _RESOLUTION_PPM[self.state.cycles] * 1e-6


class Meter34461A(Meter34401A):
    """It takes the older meter's commands, and has its own for autozero and impedance."""

    identity = "Keysight Technologies,34461A,SIMULATED,A.03.01-02.40-03.01-00.52-01-01"

    def define(self) -> None:
        super().define()
        self.setting(_VOLTS + ":ZERO:AUTO", "autozero", _autozero)
        self.switch(_VOLTS + ":IMPedance:AUTO", "high_impedance")
        self.on("ABORt", lambda _: None)


class Keithley2000(_Multimeter):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2000,SIMULATED,A20  /A02"
    cycles = Range(0.01, 10)

    def define(self) -> None:
        super().define()
        self.switch("INITiate:CONTinuous", "continuous")
        self.on("FORMat:ELEMents", lambda request: scpi.choose(request.only(), "READing"))
        self.number("TRIGger:DELay", "delay_s", Range(0, 999999.999))

    def _read(self) -> str:
        if self.state.continuous:
            self.report(ScpiError(-213, "Init ignored"))
        return super()._read()


class KeithleyDmm6500(_Multimeter):
    identity = "KEITHLEY INSTRUMENTS,MODEL DMM6500,SIMULATED,1.7.12b"
    cycles = Range(0.0005, 12)
    language = "SCPI"

    def define(self) -> None:
        self.on("*LANG?", lambda _: self.language)
        if self.language == "SCPI":
            super().define()
            self.switch(_VOLTS + ":AZERo[:STATe]", "autozero")
            self.choice(_VOLTS + ":INPutimpedance", "impedance", "AUTO", "MOHM10")


class SiglentSdm3065x(_Multimeter):
    identity = "Siglent Technologies,SDM3065X,SIMULATED,3.01.01.10"
    ranges = _ranges(0.2, 2, 20, 200, 1000)
    cycles = _cycles(0.005, 0.05, 0.5, 1, 10, 100)

    def define(self) -> None:
        super().define()
        self.on("CONFigure[:VOLTage]:DC", self._configure)
        self.switch(_VOLTS + ":AZ[:STATe]", "autozero")
        self.setting(_VOLTS + ":IMPedance", "impedance", _impedance)


class RigolDm3058(_Multimeter):
    """Rigol's own command set. That a reading may be a moment old is not modelled."""

    identity = "Rigol Technologies,DM3058,SIMULATED,01.01.00.02.02.00"
    _RANGES_V = (0.2, 2, 20, 200, 1000)
    _CYCLES = {"F": 0.1, "M": 1.0, "S": 10.0}
    ranges = _ranges(*_RANGES_V)
    overload_v = 9e15

    def define(self) -> None:
        volts = "MEASure:VOLTage:DC"
        self.on("CMDSet", lambda request: scpi.choose(request.only(), "RIGOL"))
        self.on("FUNCtion:VOLTage:DC", lambda _: None)
        self.on(volts, self._set_range)
        self.on(volts + "?", lambda _: self._read())
        self.on(volts + ":RANGe?", lambda _: self._RANGES_V.index(self._range_v()))
        self.setting(volts + ":IMPedance", "impedance", _impedance)
        self.setting(
            "RATE:VOLTage:DC", "cycles", lambda rate: self._CYCLES[scpi.choose(rate, *self._CYCLES)]
        )

    def _set_range(self, request: Request) -> None:
        self.state.range_v = self._RANGES_V[int(self.within(Range(0, 4), request.only()))]
