"""A Rohde & Schwarz FSW-26 in its spectrum application."""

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

# That both limits exist is documented. Their sizes are assumed.
_ADC_HEADROOM_DB = 3.0
_MOST_REFERENCE_AT_MIXER_DBM = 10.0


class RohdeSchwarz(SpectrumAnalyzer):
    identity = "Rohde&Schwarz,FSW-26,1331.5003K26/SIMULATED,5.00"
    no_error = '0,"No error"'
    clips = False
    max_hz = 26.5e9
    rbws = vbws = stepped(decades((1, 2, 3, 5), 1, 10e6))
    attenuations = Range(0, 79, DB, lambda db: float(round(db)))
    most_points = 100001

    def reset(self) -> None:
        self.state = Panel(13.25e9, 26.5e9, points=1001, detector="APE", average_count=0)

    def show_number(self, value: float) -> str:
        return f"{value:.15G}"

    def after_message(self) -> None:
        if (attenuation_db := self.state.attenuation_db) is not None:
            most_dbm = attenuation_db + _MOST_REFERENCE_AT_MIXER_DBM
            self.state.reference_dbm = min(self.state.reference_dbm, most_dbm)

    def shown_sweep_time_s(self, sweep: Sweep) -> float:
        # In FFT mode this leaves out processing; SWEep:DURation has the whole.
        return sweep.time_s / 2 if sweep.fft and sweep.set_time_s is None else sweep.time_s

    def define(self) -> None:
        super().define()
        trace = "DISPlay[:WINDow1][:SUBWindow1]:TRACe1"
        self.on("*OPT?", lambda _: "B25")
        self.on("SYSTem:ERRor:ALL?", lambda _: self._all_errors())
        self.inert("SYSTem:DISPlay:UPDate", False)
        self.inert("INSTrument[:SELect]", "SAN", "SANalyzer")
        self.on("INSTrument:LIST?", lambda _: "'SANALYZER','Spectrum'")
        self.on("ABORt", lambda _: None)
        self.number(
            SENSE + "SWEep[:WINDow1]:POINts", "points", Range(101, self.most_points, snap=round)
        )
        self.choice(SENSE + "SWEep:TYPE", "sweep_type", "SWEep", "FFT", "AUTO")
        self.needs_span(SENSE + "SWEep:TYPE")
        self.on(SENSE + "SWEep:DURation?", lambda _: self._duration_s())
        self.number(SENSE + "SWEep|AVERage:COUNt", "average_count", Range(0, 2e5, snap=round))
        detectors = ("APEak", "POSitive", "NEGative", "SAMPle", "RMS", "AVERage")
        self.choice(SENSE + "[WINDow1:]DETector1[:FUNCtion]", "detector", *detectors)
        self.choice(SENSE + "AVERage1:TYPE", "average_type", "POWer", "LOGarithmic", "LINear")
        self.choice(trace + ":MODE", "trace_mode", "WRITe", "AVERage")
        self.attenuator("INPut1:ATTenuation")
        self.switch("INPut1:GAIN:STATe", "preamp")
        self.coupling("INPut1:COUPling")
        self.corrections(SENSE + "CORRection:TRANsducer[:STATe]")
        self.number(trace + ":Y[:SCALe]:RLEVel", "reference_dbm", Range(-130, 30, ("DBM",)))
        self.inert(trace + ":Y[:SCALe]:RLEVel:OFFSet", 0.0)
        self.units("[CALCulate1:]UNIT1:POWer")
        self.choice(SENSE + "ROSCillator:SOURce", "reference", "INTernal", "EXTernal")
        self.on(MARKER + ":MAXimum[:PEAK]", self.mark_peak)
        self.formats("FORMat[:DATA]", "REAL,32", "32", "64")
        self.on("TRACe1[:DATA]?", self._read_trace)
        self.on("TRACe1[:DATA]:X?", lambda _: self.encode(self.trace(fresh=False)[0], "%.15G"))
        questionable = "STATus:QUEStionable"
        self.on(questionable + ":POWer:CONDition?", lambda _: self._power_status())
        self.on(questionable + ":FREQuency:CONDition?", lambda _: 0)
        self.on(questionable + ":CONDition?", lambda _: self._questionable())

    def sweep(self) -> Sweep:
        sweep = super().sweep()
        return replace(sweep, scale="voltage") if self.state.detector == "AVER" else sweep

    def _duration_s(self) -> float:
        return self.sweep_overhead_s + self.sweep().time_s

    def _read_trace(self, request: Request) -> bytes:
        scpi.choose(request.only(), "TRACe1", "TRACE1")
        return self.encode(self.trace()[1])

    def _power_status(self) -> int:
        adc_clips = self.input_dbm() > self.state.reference_dbm + _ADC_HEADROOM_DB
        return self.overloaded() | 4 * adc_clips

    def _questionable(self) -> int:
        return 4 * self.sweep().uncalibrated | 8 * bool(self._power_status())

    def _all_errors(self) -> str:
        return ",".join(self.next_error() for _ in range(len(self.errors) or 1))
