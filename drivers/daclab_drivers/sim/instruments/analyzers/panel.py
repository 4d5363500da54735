"""What the simulated spectrum analyzers share: coupled settings, sweeps, traces and markers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import ceil, inf, log, log10
from typing import Any

import numpy as np

from daclab_drivers.base import Floats
from daclab_drivers.sim.instruments.base import Request, ScpiInstrument
from daclab_drivers.sim.physics.circuit import Circuit
from daclab_drivers.sim.physics.figures import PREAMPLIFIER_GAIN_DB
from daclab_drivers.sim.physics.receiver import Detector, Receiver, Scale, Sweep
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

SENSE = "[SENSe1:]"
BANDWIDTH = SENSE + "BANDwidth|BWIDth"
MARKER = "CALCulate1:MARKer#"
_SWEEP_TIME = SENSE + "SWEep:TIME"
HZ, DB = ("HZ",), ("DB",)

_DETECTORS: dict[str, Detector] = {
    "SAMP": "sample",
    "NEG": "trough",
    "AVER": "average",
    "RMS": "average",
    "VAV": "average",
}
_SCALES: dict[str, Scale] = {
    "RMS": "power",
    "POW": "power",
    "SCAL": "voltage",
    "LIN": "voltage",
    "VOLT": "voltage",
    "VAV": "voltage",
}
_DB_ABOVE_DBM = {"DBM": 0.0, "DBMV": 10 * log10(5e4), "DBUV": 10 * log10(5e10)}


def decades(steps: Sequence[float], low: float, high: float) -> list[float]:
    values = (round(step * 10**power, 3) for power in range(9) for step in steps)
    return [value for value in values if low <= value <= high]


def stepped(values: Sequence[float], rounding: str = "nearest") -> Range:
    """A bandwidth that takes these values alone, rounding to the nearest, up or down."""

    def snap(wanted: float) -> float:
        if rounding == "down":
            return float(max(value for value in values if value <= wanted))
        return float(min(values, key=lambda value: abs(log(value / wanted))))

    return Range(values[0], values[-1], HZ, scpi.rounding_up(values) if rounding == "up" else snap)


@dataclass
class Panel:
    """The settings. None means that the analyzer chooses."""

    center_hz: float
    span_hz: float
    points: int
    detector: str
    average_type: str = "LOG"
    rbw_hz: float | None = None
    vbw_hz: float | None = None
    attenuation_db: float | None = None
    sweep_time_s: float | None = None
    sweep_type: str = "AUTO"
    trace_mode: str = "WRIT"
    average_count: int = 100
    continuous: bool = True
    preamp: bool = False
    reference_dbm: float = 0.0
    unit: str = "DBM"
    coupling: str = "AC"
    reference: str = "INT"
    format: str = "ASC"
    byte_order: str = "SWAP"
    markers_hz: dict[int, float] = field(default_factory=dict)
    #: Settings that read back but change nothing in the physics.
    inert: dict[str, Any] = field(default_factory=dict)


class SpectrumAnalyzer(ScpiInstrument):
    max_hz = 0.0
    min_span_hz: float = 10.0
    rbws: Range
    vbws: Range
    attenuations: Range
    sweep_times = Range(1e-6, 4000, ("S",))
    #: In zero span, the time of a point is rounded up to a multiple of this.
    point_tick_s = 0.0
    sweep_overhead_s: float = 0.05
    #: A tone above this at the mixer overloads, whatever the bench allows.
    mixer_limit_dbm = inf
    #: The one coupling of a model that has no choice, and the error that the command then earns.
    fixed_coupling: tuple[str, int] | None = None
    #: The last user's external gain and correction table, which outlive a preset.
    external_gain_db = correction_db = 0.0
    #: An FFT has bins this many bandwidths apart, and each point takes the nearest.
    bin_rbws = 0.0
    #: The share by which the true span exceeds the one that is shown.
    span_error = 0.0
    state: Panel

    def __init__(self, circuit: Circuit, rng: np.random.Generator, **variant: Any) -> None:
        self.receiver = Receiver(circuit, rng)
        self._last: tuple[Sweep, Floats] | None = None
        super().__init__(circuit, **variant)

    def define(self) -> None:
        """The commands on which all four makers agree."""
        self.on(SENSE + "FREQuency:CENTer", lambda r: self._tune(center_hz=self._hertz(r)))
        self.on(SENSE + "FREQuency:SPAN", lambda r: self._tune(span_hz=self._hertz(r)))
        self.on(SENSE + "FREQuency:STARt", lambda r: self._move_edge(self._hertz(r), low=True))
        self.on(SENSE + "FREQuency:STOP", lambda r: self._move_edge(self._hertz(r), low=False))
        self.on(SENSE + "FREQuency:CENTer?", lambda _: self.state.center_hz)
        self.on(SENSE + "FREQuency:SPAN?", lambda _: self.state.span_hz)
        self.on(SENSE + "FREQuency:STARt?", lambda _: self.sweep().start_hz)
        self.on(SENSE + "FREQuency:STOP?", lambda _: self.sweep().stop_hz)
        self.coupled(BANDWIDTH + "[:RESolution]", "rbw_hz", self.rbws, lambda s: s.rbw_hz)
        self.coupled(BANDWIDTH + ":VIDeo", "vbw_hz", self.vbws, lambda s: s.vbw_hz)
        self.coupled(_SWEEP_TIME, "sweep_time_s", self.sweep_times, self.shown_sweep_time_s)
        self.needs_span(_SWEEP_TIME + ":AUTO")
        self.switch("INITiate1:CONTinuous", "continuous")
        self.on("INITiate1[:IMMediate]", lambda _: self.acquire())
        self.on("SYSTem:PRESet", lambda _: self.reset())
        self.on(MARKER + "[:STATe]", self._switch_marker)
        self.on(MARKER + "[:STATe]?", lambda request: request.suffix in self.state.markers_hz)
        self.on(MARKER + ":X", lambda r: self.state.markers_hz.update({r.suffix: self._hertz(r)}))
        self.on(MARKER + ":X?", lambda request: self._marker(request)[0])
        self.on(MARKER + ":Y?", lambda request: self._marker(request)[1])

    def coupled(self, syntax: str, name: str, limits: Range, now: Callable[[Sweep], float]) -> None:
        """A setting that the analyzer chooses until it is given a value."""

        def set_auto(request: Request) -> None:
            setattr(self.state, name, None if scpi.boolean(request.only()) else now(self.sweep()))

        self.number(syntax, name, limits)
        self.on(syntax + "?", lambda _: float(now(self.sweep())))
        self.on(syntax + ":AUTO", set_auto)
        self.on(syntax + ":AUTO?", lambda _: getattr(self.state, name) is None)

    def needs_span(self, syntax: str) -> None:
        """Refuse a command that is already defined while the span is zero."""
        handler = self._table[syntax, False]

        def write(request: Request) -> None:
            if not self.state.span_hz:
                raise ScpiError(-221)
            handler(request)

        self.on(syntax, write)

    def attenuator(self, syntax: str) -> None:
        self.coupled(syntax, "attenuation_db", self.attenuations, lambda s: s.attenuation_db)

    def inert(self, syntax: str, default: bool | float | str, *mnemonics: str) -> None:
        """A setting that is checked and kept, but has no effect here."""

        def write(request: Request) -> None:
            if mnemonics:
                self.state.inert[syntax] = scpi.choose(request.only(), *mnemonics)
            elif isinstance(default, bool):
                self.state.inert[syntax] = scpi.boolean(request.only())
            else:
                self.state.inert[syntax] = scpi.number(request.only(), "DB")

        self.on(syntax, write)
        self.on(syntax + "?", lambda _: self.state.inert.get(syntax, default))

    def coupling(self, syntax: str) -> None:
        def refuse(_: Request) -> None:
            raise ScpiError(code)

        self.choice(syntax, "coupling", "AC", "DC")
        if self.fixed_coupling:
            fixed, code = self.fixed_coupling
            self.on(syntax, refuse)
            self.on(syntax + "?", refuse if code == -113 else lambda _: fixed)

    def corrections(self, switch: str) -> None:
        def write(request: Request) -> None:
            self.correction_db *= scpi.boolean(request.only())

        self.on(switch, write)

    def units(self, syntax: str) -> None:
        self.choice(syntax, "unit", *_DB_ABOVE_DBM)

    def formats(self, syntax: str, real: str, *widths: str) -> None:
        """`real` is the format that a bare REAL selects."""

        def write(request: Request) -> None:
            kind = scpi.choose(request[0], "ASCii", "REAL")
            if kind == "REAL" and len(request.arguments) > 1:
                self.state.format = "REAL," + scpi.choose(request[1], *widths)
            else:
                self.state.format = real if kind == "REAL" else kind

        self.on(syntax, write)
        self.on(syntax + "?", lambda _: self.state.format)

    def shown_sweep_time_s(self, sweep: Sweep) -> float:
        return sweep.time_s

    def sweep(self) -> Sweep:
        """Resolve the settings into the next acquisition."""
        panel = self.state
        rbw_hz = panel.rbw_hz or self.rbws.clip(min(panel.span_hz / 100 or 1e6, 3e6))
        attenuation_db = panel.attenuation_db
        if attenuation_db is None:
            attenuation_db = self.attenuations.clip(max(panel.reference_dbm + 10, 10))
        fft = panel.sweep_type == "FFT" or (panel.sweep_type == "AUTO" and rbw_hz <= 1e4)
        averaging = panel.trace_mode in ("AVER", "POW", "VID")
        time_s = panel.sweep_time_s
        if time_s and self.point_tick_s and not panel.span_hz:
            tick_s = self.point_tick_s * max(panel.points - 1, 1)
            time_s = tick_s * ceil(time_s / tick_s - 1e-6)
        return Sweep(
            start_hz=panel.center_hz - panel.span_hz / 2,
            stop_hz=panel.center_hz + panel.span_hz / 2,
            points=panel.points,
            rbw_hz=rbw_hz,
            vbw_hz=panel.vbw_hz or rbw_hz,
            attenuation_db=attenuation_db,
            fft=fft and panel.span_hz > 0,
            set_time_s=time_s,
            detector=_DETECTORS.get(panel.detector, "peak"),
            scale=_SCALES.get(self.scale_name(), "log"),
            count=max(panel.average_count, 1) if averaging else 1,
            ac_coupled=panel.coupling == "AC",
            shared_reference=panel.reference == "EXT",
        )

    def scale_name(self) -> str:
        """The mnemonic that decides whether power, volts or decibels are averaged."""
        panel = self.state
        return panel.detector if panel.detector in ("RMS", "VAV") else panel.average_type

    def input_dbm(self) -> float:
        return self.receiver.input_dbm(self.state.coupling == "AC")

    def overloaded(self) -> bool:
        attenuation_db = self.sweep().attenuation_db - PREAMPLIFIER_GAIN_DB * self.state.preamp
        if self.input_dbm() - attenuation_db > self.mixer_limit_dbm:
            return True
        return self.receiver.overloaded(attenuation_db, self.state.coupling == "AC")

    def stale(self) -> bool:
        return not self.state.continuous and (not self._last or self._last[0] != self.sweep())

    def acquire(self) -> None:
        sweep = self.sweep()
        # A preamplifier lowers the noise and drives the mixer as less attenuation would.
        net_db = sweep.attenuation_db - PREAMPLIFIER_GAIN_DB * self.state.preamp
        seen = replace(sweep, attenuation_db=net_db, preamplified=self.state.preamp)
        self._last = sweep, self.shown_dbm(seen) - self.external_gain_db + self.correction_db
        self.circuit.clock_s += self.sweep_overhead_s + sweep.count * sweep.time_s

    def shown_dbm(self, sweep: Sweep) -> Floats:
        """The trace, with the flaws that no manual rules out."""
        middle_hz, half_hz = (
            (sweep.start_hz + sweep.stop_hz) / 2,
            (sweep.stop_hz - sweep.start_hz) / 2,
        )
        if self.span_error:
            half_hz *= 1 + self.span_error
            sweep = replace(sweep, start_hz=middle_hz - half_hz, stop_hz=middle_hz + half_hz)
        if not (self.bin_rbws and sweep.fft):
            return self.receiver.trace_dbm(sweep)
        bin_hz = self.bin_rbws * sweep.rbw_hz
        nearest = np.rint((sweep.frequencies_hz - middle_hz) / bin_hz).astype(int)
        low_hz, high_hz = middle_hz + bin_hz * nearest[[0, -1]]
        bins = replace(sweep, start_hz=low_hz, stop_hz=high_hz, points=int(np.ptp(nearest)) + 1)
        return self.receiver.trace_dbm(bins)[nearest - nearest[0]]

    def trace(self, fresh: bool = True) -> tuple[Floats, Floats]:
        """Frequencies and levels. In single mode the last sweep stays, whatever has changed."""
        moved = not self._last or self._last[0] != self.sweep()
        if not self._last or (self.state.continuous and (fresh or moved)):
            self.acquire()
        assert self._last
        return self._last[0].frequencies_hz, self._last[1] + _DB_ABOVE_DBM[self.state.unit]

    def encode(self, values: Floats, style: str = "%.9E", digits: int = 0) -> bytes:
        if self.state.format == "ASC":
            return ",".join([style % value for value in values.tolist()]).encode()
        order = "<" if self.state.byte_order == "SWAP" else ">"
        width = "f8" if self.state.format == "REAL,64" else "f4"
        return scpi.block(values.astype(order + width).tobytes(), digits)

    def mark_peak(self, request: Request) -> None:
        frequencies_hz, levels = self.trace()
        self.state.markers_hz[request.suffix] = frequencies_hz[levels.argmax()]

    def _switch_marker(self, request: Request) -> None:
        if scpi.boolean(request.only()):
            self.state.markers_hz.setdefault(request.suffix, self.state.center_hz)
        else:
            self.state.markers_hz.pop(request.suffix, None)

    def _marker(self, request: Request) -> tuple[float, float]:
        if request.suffix not in self.state.markers_hz:
            return 9.91e37, 9.91e37
        frequencies_hz, levels = self.trace(fresh=False)
        point = np.abs(frequencies_hz - self.state.markers_hz[request.suffix]).argmin()
        return frequencies_hz[point], levels[point]

    def _hertz(self, request: Request) -> float:
        return self.within(Range(0, self.max_hz, HZ), request.only())

    def _tune(self, center_hz: float | None = None, span_hz: float | None = None) -> None:
        """Set one of the two; the other gives way at the ends of the range."""
        panel = self.state
        if span_hz is not None:
            if 0 < span_hz < self.min_span_hz:
                self.report(ScpiError(-222))
                span_hz = self.min_span_hz
            panel.span_hz = span_hz
            panel.center_hz = min(max(panel.center_hz, span_hz / 2), self.max_hz - span_hz / 2)
        if center_hz is not None:
            panel.center_hz = center_hz
            panel.span_hz = min(panel.span_hz, 2 * center_hz, 2 * (self.max_hz - center_hz))

    def _move_edge(self, edge_hz: float, low: bool) -> None:
        sweep = self.sweep()
        if low:
            start_hz, stop_hz = edge_hz, max(sweep.stop_hz, edge_hz + self.min_span_hz)
        else:
            start_hz, stop_hz = min(sweep.start_hz, edge_hz - self.min_span_hz), edge_hz
        self.state.center_hz, self.state.span_hz = (start_hz + stop_hz) / 2, stop_hz - start_hz
