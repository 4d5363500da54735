"""Rigol DSA800 analyzers.

One unanswered query hangs the socket until a power cycle, so every query here is one that a
real unit is reported to answer.
"""

from __future__ import annotations

from daclab_drivers.analyzers.front_end import bandwidths_hz
from daclab_drivers.analyzers.spectrum import ScpiAnalyzer
from daclab_drivers.analyzers.sweeps import SweepModel
from daclab_drivers.base import AnalyzerLimits, Floats

_MAX_HZ = {"DSA815": 1.5e9, "DSA832": 3.2e9, "DSA875": 7.5e9}


class RigolDSA800(ScpiAnalyzer):
    """DSA815, DSA832 and DSA875. None reports an overload."""

    limits = AnalyzerLimits(
        min_hz=9e3,
        rbws_hz=bandwidths_hz((1, 3), 10, 1e6),
        max_attenuation_db=30.0,
        max_input_dbm=20.0,
        zero_span_points=601,
    )
    _family = "Rigol DSA800"
    _recognised = r"Rigol[^,]*,(DSA8\d\d)E?(?:-TG)?"
    _compound = False
    _sweeps = SweepModel(
        overhead_s=0.2, min_span_hz=100, points=601, fixed_points=True, swept_factor=3
    )
    _max_reference_dbm = 20
    _RBW = ":BAND:RES"
    _REFERENCE_LEVEL = ":DISP:WIN:TRAC:Y:SCAL:RLEV"

    def _fit(self, model: str) -> None:
        super()._fit(model)
        self._narrow(max_hz=_MAX_HZ.get(model, self.limits.max_hz))

    def _preset(self) -> None:
        self._reset()
        self._set(
            ":INIT:CONT OFF",
            ":POW:ATT:AUTO OFF",
            ":UNIT:POW DBM",
            ":DET RMS",
            # A faster sweep lowers each peak and moves it off the tone's point.
            ":SWE:TIME:AUTO:RUL ACC",
            ":FORM REAL,32",
            ":FORM:BORD SWAP",
        )
        self._prefer(":POW:GAIN OFF", f"{self._REFERENCE_LEVEL}:OFFS 0", ":CORR:CSET:ALL OFF")

    def _sweep_once(self, wait_s: float) -> None:
        self._wait("a sweep", wait_s, ":INIT:IMM;*OPC?")
        self._check_sweep(self._take_errors())

    def _fetch(self, points: int) -> Floats:
        return self._fetch_block(":TRAC:DATA? TRACE1", points, "<f4")
