"""A Siglent SSA3021X, which has no error queue to read and no overload flag."""

from __future__ import annotations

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
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range


class Ssa3000x(SpectrumAnalyzer):
    identity = "Siglent Technologies,SSA3021X,SIMULATED,1.3.9.10"
    max_hz = 2.1e9
    min_span_hz = 100.0
    rbws = stepped(decades((1, 3), 10, 1e6), "up")
    vbws = stepped(decades((1, 3), 1, 1e6), "up")
    attenuations = Range(0, 50, DB, lambda db: float(round(db)))
    sweep_times = Range(917e-6, 1000, ("S",))
    sweep_overhead_s = 0.1
    points = 751

    def reset(self) -> None:
        self.state = Panel(1.05e9, 2.1e9, points=self.points, detector="POS", average_type="LOGP")

    def show_number(self, value: float) -> str:
        return f"{value:.9E}"

    def define(self) -> None:
        super().define()
        display = "DISPlay:WINDow:TRACe:Y[:SCALe]"
        self.on("SYSTem:ERRor[:NEXT]?", lambda _: None)
        self.inert("INSTrument[:SELect]", "SA", "SA")
        detectors = ("POSitive", "NEGative", "SAMPle", "AVERage", "NORMAL")
        self.choice(SENSE + "DETector:TRACe1[:FUNCtion]", "detector", *detectors)
        self.choice(SENSE + "AVERage:TYPE", "average_type", "POWer", "LOGPower", "VOLTage")
        self.number(SENSE + "AVERage:TRACe1:COUNt", "average_count", Range(1, 999, snap=round))
        self.choice("TRACe1:MODE", "trace_mode", "WRITe", "AVERage")
        self.choice(SENSE + "SWEep:MODE", "sweep_type", "SWEep", "FFT", "AUTO")
        self.attenuator(SENSE + "POWer[:RF]:ATTenuation")
        self.switch(SENSE + "POWer[:RF]:GAIN[:STATe]", "preamp")
        self.number(display + ":RLEVel", "reference_dbm", Range(-100, 30, ("DBM",)))
        self.inert(display + ":RLEVel:OFFSet", 0.0)
        self.inert(display + ":PDIVision", 10.0)
        self.inert("OUTPut[:STATe]", False)
        self.corrections(SENSE + "CORRection:CSET:ALL[:STATe]")
        self.inert(SENSE + "FREQuency:OFFSet", 0.0)
        self.units("UNIT:POWer")
        self.on(MARKER + ":MAXimum", self.mark_peak)
        # How binary traces are framed is not known, so there are none.
        self.on("FORMat[:TRACe][:DATA]", lambda request: scpi.choose(request.only(), "ASCii"))
        self.on("FORMat[:TRACe][:DATA]?", lambda _: "ASCii")
        self.on("TRACe[:DATA]?", self._read_trace)

    def _read_trace(self, request: Request) -> bytes:
        scpi.choose(request.only(), "1", "TRC1")
        return self.encode(self.trace()[1]) + b","
