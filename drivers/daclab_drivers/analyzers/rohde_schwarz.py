"""Rohde & Schwarz FSV, FSW and FPL analyzers."""

from __future__ import annotations

from daclab_drivers.analyzers.fft import FftAnalyzer
from daclab_drivers.analyzers.front_end import bandwidths_hz
from daclab_drivers.analyzers.sweeps import Sweep, SweepModel
from daclab_drivers.analyzers.zero_span import MOST_POINTS, ZeroSpanCommands
from daclab_drivers.base import AnalyzerLimits, Floats

_INPUT_OVERLOAD = 1 << 0 | 1 << 3  # At the mixer, or the input has cut itself off.
_IF_OVERLOAD = 1 << 2
_UNCALIBRATED = 1 << 8 | 1 << 2
_NO_REFERENCE = 1 << 8
# What processing may add to the time of capture, where the analyzer leaves it out.
_PROCESSING_FACTOR, _PROCESSING_POINT_S = 20, 1e-3


class RohdeSchwarzFS(FftAnalyzer):
    """FSV, FSVA, FSV3000, FSW and FPL1000, in the spectrum application with FFT sweeps."""

    limits = AnalyzerLimits(
        min_hz=10.0,
        flat_above_hz=10e6,
        scale_db=0.2,
        rbws_hz=bandwidths_hz((1, 2, 3, 5), 1, 100e3),
        max_attenuation_db=70.0,
        max_input_dbm=30.0,
        max_mixer_dbm=-10.0,
        zero_span_points=MOST_POINTS,
    )
    _family = "Rohde & Schwarz FSV, FSW and FPL"
    _recognised = r"Rohde ?& ?Schwarz[^,]*,(FSV|FSW|FPL)A?-?\d*[^,]?"
    # The RMS detector averages over a bucket: one of RBW/25 reads a tone 0.002 dB low.
    _sweeps = SweepModel(
        overhead_s=0.05, min_span_hz=10, points=32001, max_step_rbws=0.04, fft_width_rbws=1000
    )
    _zero_span = ZeroSpanCommands(enter=(":SWE:TYPE AUTO",), leave=(":SWE:TYPE FFT",))
    _RBW = ":BAND:RES"
    _ATTENUATION = ":INP:ATT"
    _PREAMPLIFIER = ":INP:GAIN:STAT"
    _REFERENCE_LEVEL = ":DISP:TRAC:Y:RLEV"

    def _fit(self, model: str) -> None:
        super()._fit(model)
        self._sweep_time_query = ":SWE:DUR?" if model == "FSW" else ":SWE:TIME?"
        self._may_be_fixed_ac = model == "FPL"
        if model == "FPL":
            self._narrow(min_hz=5e3, max_mixer_dbm=-13.0)

    def _wait_s(self, sweep: Sweep, sweep_s: float) -> float:
        if self._sweep_time_query == ":SWE:DUR?":
            return super()._wait_s(sweep, sweep_s)
        return _PROCESSING_FACTOR * sweep_s + _PROCESSING_POINT_S * sweep.points

    def _preset(self) -> None:
        self._reset()
        self._set(
            ":INST SAN",
            ":INIT:CONT OFF",
            ":CALC:UNIT:POW DBM",
            ":SWE:TYPE FFT",
            ":DET RMS",
            ":FORM REAL,32",
        )
        self._set(f":ROSC:SOUR {'EXT' if self._external_reference else 'INT'}")
        self._prefer(":DISP:TRAC:Y:RLEV:OFFS 0", ":INP:GAIN:STAT OFF", ":CORR:TRAN OFF")

    def _sweep_once(self, wait_s: float) -> None:
        (power, frequency, summary), errors = self._sweep_with_status(
            wait_s, ":STAT:QUES:POW:COND?", ":STAT:QUES:FREQ:COND?", ":STAT:QUES:COND?"
        )
        self._reference_too_low = bool(power & _IF_OVERLOAD)
        self._check_sweep(errors, bool(power & (_INPUT_OVERLOAD | _IF_OVERLOAD)))
        if frequency & _NO_REFERENCE:
            raise self._fault("the external reference is missing; check its cable")
        if summary & _UNCALIBRATED:
            raise self._fault("the analyzer marks the sweep as uncalibrated; run its alignment")

    def _fetch(self, points: int) -> Floats:
        return self._fetch_block(":TRAC? TRACE1", points, "<f4")
