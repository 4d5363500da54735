"""A Keysight N9030B in its swept SA measurement. Its attenuator's 2 dB steps are assumed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from daclab_drivers.base import Floats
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
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

# Bandwidths rise in steps of about 10 %.
_E24 = [1, 1.1, 1.2, 1.3, 1.5, 1.6, 1.8, 2, 2.2, 2.4, 2.7, 3]
_E24 += [3.3, 3.6, 3.9, 4.3, 4.7, 5.1, 5.6, 6.2, 6.8, 7.5, 8.2, 9.1]
_BANDWIDTHS_HZ = [*decades(_E24, 1, 3e6), 4e6, 5e6, 6e6, 8e6]
_DITHER = SENSE + "ADC:DITHer[:STATe]"
# Which bit holds this warning is not known, except that it is not the first.
_AC_COUPLED = 1 << 3


class XSeries(SpectrumAnalyzer):
    identity = "Keysight Technologies,N9030B,SIMULATED,A.18.12"
    max_hz = 26.5e9
    rbws = stepped(_BANDWIDTHS_HZ)
    vbws = stepped([*_BANDWIDTHS_HZ, 50e6])
    attenuations = Range(0, 70, DB, lambda db: 2.0 * round(db / 2))
    # The manual says that the resolution of the sweep time depends on the points. This is assumed.
    point_tick_s = 1 / 15e6
    options = "526,P26"
    #: AC coupling under 10 MHz is warned of in the register that Meas Uncal is in.
    warns_of_ac = False
    #: An overload is also put in the error queue.
    queues_overload = False
    #: The peak error of the level scale, unless dither is high.
    scale_error_db = 0.0
    reference_connected = True
    #: This outlives a preset.
    alignment = "ON"

    def reset(self) -> None:
        self.state = Panel(13.255e9, 26.49e9, points=1001, detector="NORM", byte_order="NORM")

    def shown_dbm(self, sweep: Sweep) -> Floats:
        if self.queues_overload and self.overloaded():
            self.report(ScpiError(601, "Input Overload; ADC over range"))
        levels_dbm = super().shown_dbm(sweep)
        if self.scale_error_db and self.state.inert.get(_DITHER) != "HIGH":
            return levels_dbm + self.scale_error_db * np.sin(levels_dbm / 10)
        return levels_dbm

    def sweep(self) -> Sweep:
        sweep = super().sweep()
        # In FFT mode the sweep time is only an estimate to be read.
        return replace(sweep, set_time_s=None) if sweep.fft else sweep

    def define(self) -> None:
        super().define()
        display = "DISPlay:WINDow1:TRACe:Y[:SCALe]"
        self.on("*OPT?", lambda _: f'"{self.options}"')
        self.on("INSTrument:CATalog?", lambda _: '"SA 1"')
        self.inert("INSTrument[:SELect]", "SA", "SA")
        self.on("CONFigure:CATalog?", lambda _: '"SAN"')
        self.on("CONFigure?", lambda _: "SAN")
        self.on("CONFigure:SANalyzer", lambda _: self._configure())
        self.on("CONFigure:SANalyzer:NDEFault", lambda _: None)
        self.on("INITiate:SANalyzer|RESTart", lambda _: self.acquire())
        self.on("ABORt", lambda _: None)
        self.number(SENSE + "SWEep:POINts", "points", Range(1, 40001, snap=round))
        self.choice(SENSE + "SWEep:TYPE", "sweep_type", "SWEep", "FFT")
        self.needs_span(SENSE + "SWEep:TYPE")
        self.on(SENSE + "SWEep:TYPE?", lambda _: "FFT" if self.sweep().fft else "SWE")
        self.on(SENSE + "SWEep:TYPE:AUTO", self._set_auto_type)
        self.on(SENSE + "SWEep:TYPE:AUTO?", lambda _: self.state.sweep_type == "AUTO")
        detectors = ("NORMal", "AVERage", "POSitive", "SAMPle", "NEGative")
        self.choice(SENSE + "DETector:TRACe1", "detector", *detectors)
        self.choice(SENSE + "AVERage:TYPE", "average_type", "RMS", "LOG", "SCALar")
        self.number(SENSE + "AVERage:COUNt", "average_count", Range(1, 10000, snap=round))
        self.choice("TRACe1:TYPE", "trace_mode", "WRITe", "AVERage")
        self.attenuator(SENSE + "POWer[:RF]:ATTenuation")
        self.switch(SENSE + "POWer[:RF]:GAIN[:STATe]", "preamp")
        self.number(display + ":RLEVel", "reference_dbm", Range(-170, 30, ("DBM",)))
        self.inert(display + ":RLEVel:OFFSet", 0.0)
        self.inert(display + ":PDIVision", 10.0)
        self.units("UNIT:POWer")
        self.coupling("INPut:COUPling")
        oscillator = SENSE + "ROSCillator:SOURce"
        self.choice(oscillator + ":TYPE", "reference", "INTernal", "EXTernal", "SENSe")
        self.on(oscillator + "?", lambda _: "EXT" if self.state.reference == "EXT" else "INT")
        self.on("CALibration:AUTO", self._set_alignment)
        self.on("CALibration:AUTO?", lambda _: self.alignment)
        self.inert(_DITHER, "OFF", "ON", "OFF", "HIGH")
        self.inert(SENSE + "IF:GAIN:FFT[:STATe]", "AUTO", "AUTOrange", "LOW", "HIGH")
        self.on(SENSE + "CORRection:SA[:RF]:GAIN", self._set_external_gain)
        self.corrections(SENSE + "CORRection:CSET:ALL[:STATe]")
        self.inert(SENSE + "CORRection:IMPedance", 50.0)
        self.inert(SENSE + "FREQuency:OFFSet", 0.0)
        self.on(MARKER + ":MAXimum", self.mark_peak)
        self.formats("FORMat[:TRACe][:DATA]", "REAL,32", "32", "64")
        self.choice("FORMat:BORDer", "byte_order", "NORMal", "SWAPped")
        self.on("TRACe[:DATA]?", self._read_trace)
        self.on("READ:SANalyzer1?", lambda _: self._pairs(sweep_first=True))
        self.on("FETCh:SANalyzer1?", lambda _: self._pairs(sweep_first=False))
        integrity = "STATus:QUEStionable:INTegrity"
        self.on(integrity + ":CONDition?", lambda _: self._integrity())
        self.on(integrity + ":UNCalibrated:CONDition?", lambda _: self._warnings())
        self.on("STATus:QUEStionable:FREQuency:CONDition?", lambda _: self._locking())

    def _set_alignment(self, request: Request) -> None:
        self.alignment = scpi.choose(request.only(), "ON", "PARTial", "OFF")

    def _set_external_gain(self, request: Request) -> None:
        self.external_gain_db = scpi.number(request.only(), "DB")

    def _configure(self) -> None:
        """Restore the measurement's defaults. Input and interface settings are not among them."""
        kept = ("format", "byte_order", "continuous", "coupling", "reference")
        before = {name: getattr(self.state, name) for name in kept}
        self.reset()
        self.state = replace(self.state, **before)

    def _set_auto_type(self, request: Request) -> None:
        now = "FFT" if self.sweep().fft else "SWE"
        self.state.sweep_type = "AUTO" if scpi.boolean(request.only()) else now

    def _read_trace(self, request: Request) -> bytes:
        scpi.choose(request.only(), "TRACE1")
        return self.encode(self.trace()[1])

    def _pairs(self, sweep_first: bool) -> bytes:
        if sweep_first:
            self.acquire()
        return self.encode(np.column_stack(self.trace(fresh=not sweep_first)).ravel())

    def _locking(self) -> int:
        return 1024 * (self.state.reference == "EXT" and not self.reference_connected)

    def _warnings(self) -> int:
        sweep = self.sweep()
        unspecified = self.warns_of_ac and sweep.ac_coupled and sweep.start_hz < 10e6
        return sweep.uncalibrated | _AC_COUPLED * unspecified

    def _integrity(self) -> int:
        return 8 * bool(self._warnings()) | 16 * self.overloaded() | 4096 * self.stale()
