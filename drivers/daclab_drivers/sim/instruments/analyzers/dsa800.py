"""A Rigol DSA815, as an owner found it where that differs from the programming guide."""

from __future__ import annotations

from dataclasses import replace

from daclab_drivers.sim.instruments.analyzers.panel import (
    DB,
    MARKER,
    SENSE,
    Panel,
    SpectrumAnalyzer,
    decades,
    stepped,
)
from daclab_drivers.sim.instruments.base import Request
from daclab_drivers.sim.physics.receiver import Sweep
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range

_TIME_RULE = SENSE + "SWEep:TIME:AUTO:RULes"


class Dsa800(SpectrumAnalyzer):
    identity = "Rigol Technologies,DSA815,SIMULATED,00.01.19.00.02"
    no_error = '0,"No Error"'
    max_hz = 1.5e9
    min_span_hz = 100.0
    rbws = stepped(decades((1, 3), 10, 1e6), "down")
    vbws = stepped(decades((1, 3), 1, 3e6), "down")
    attenuations = Range(0, 30, DB, lambda db: float(round(db)))
    sweep_times = Range(20e-6, 7500, ("S",))
    sweep_overhead_s = 0.2
    _hung = False

    def reset(self) -> None:
        self.state = Panel(750e6, 1.5e9, 601, "POS", average_type="VID", sweep_type="SWE")

    def show_number(self, value: float) -> str:
        return f"{value:.0f}" if value.is_integer() and value >= 0 else f"{value:.6e}"

    def unanswered(self) -> None:
        # For every raw socket, until the power is cycled.
        self._hung |= not self.framed

    def take_message(self, data: bytearray) -> list[scpi.Unit] | None:
        if self._hung and not self.framed:
            data.clear()
        return super().take_message(data)

    def sweep(self) -> Sweep:
        sweep = super().sweep()
        if sweep.set_time_s is None and self.state.inert.get(_TIME_RULE) == "ACC":
            return replace(sweep, set_time_s=3 * sweep.least_time_s)
        return sweep

    def scale_name(self) -> str:
        return "POW" if self.state.trace_mode == "POW" else super().scale_name()

    def define(self) -> None:
        super().define()
        display = "DISPlay:WINdow:TRACe:Y[:SCALe]"
        self.on(
            "INITiate1[:IMMediate]", lambda _: None if self.state.continuous else self.acquire()
        )
        self.inert(_TIME_RULE, "NORM", "NORMal", "ACCuracy")
        self.inert(SENSE + "SWEep:COUNt", 1)
        detectors = ("POSitive", "NEGative", "NORMal", "SAMPle", "RMS", "VAVerage")
        self.choice(SENSE + "DETector[:FUNCtion]", "detector", *detectors)
        self.choice("TRACe1:AVERage:TYPE", "average_type", "RMS", "VIDeo")
        self.number("TRACe:AVERage:COUNt", "average_count", Range(1, 1000, snap=round))
        self.choice("TRACe1:MODE", "trace_mode", "WRITe", "POWeravg", "VIDeoavg")
        self.attenuator(SENSE + "POWer[:RF]:ATTenuation")
        self.switch(SENSE + "POWer[:RF]:GAIN[:STATe]", "preamp")
        self.number(display + ":RLEVel", "reference_dbm", Range(-100, 20, ("DBM",)))
        self.inert(display + ":RLEVel:OFFSet", 0.0)
        self.inert("CALibration:AUTO", True)
        self.corrections(SENSE + "CORRection:CSET:ALL[:STATe]")
        self.units("UNIT:POWer")
        self.on(SENSE + "EXTRef[:STATe]?", lambda _: 0)
        self.on(MARKER + ":MAXimum:MAX", self.mark_peak)
        self.formats("FORMat[:TRACe][:DATA]", "REAL,32", "32")
        self.choice("FORMat:BORDer", "byte_order", "NORMal", "SWAPped")
        self.on("TRACe[:DATA]?", self._read_trace)
        self.on("STATus:OPERation:CONDition?", lambda _: 8 * self.state.continuous)
        self.on("STATus:QUEStionable:CONDition?", lambda _: 0)

    def _read_trace(self, request: Request) -> bytes:
        scpi.choose(request.only(), "TRACE1")
        encoded = self.encode(self.trace()[1], " %.6e", digits=9)
        return scpi.block(encoded, 9) if self.state.format == "ASC" else encoded
