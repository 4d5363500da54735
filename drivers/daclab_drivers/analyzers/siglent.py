"""Siglent SSA3000X analyzers. They ignore queries that they lack, `:SYST:ERR?` among them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from daclab_drivers.analyzers.front_end import bandwidths_hz
from daclab_drivers.analyzers.spectrum import ScpiAnalyzer
from daclab_drivers.analyzers.sweeps import SweepModel
from daclab_drivers.analyzers.zero_span import ZeroSpanCommands
from daclab_drivers.base import AnalyzerLimits, Floats

_TRACE = ":TRAC:DATA? 1"


class SiglentSSA(ScpiAnalyzer):
    """SSA3000X, SSA3000X Plus, SSA3000X-R and SVA1000X. None reports an overload."""

    limits = AnalyzerLimits(
        min_hz=9e3,
        rbws_hz=bandwidths_hz((1, 3), 1, 1e6),
        max_attenuation_db=50.0,
        max_input_dbm=30.0,
        zero_span_points=751,
    )
    _family = "Siglent SSA3000X and SVA1000X"
    _recognised = r"Siglent[^,]*,((?:SSA30|SVA10)\d\d)X?(?:[ _-]?Plus|-R)?"
    _compound = _has_error_queue = False
    _sweeps = SweepModel(
        overhead_s=0.1,
        min_span_hz=100,
        points=751,
        fixed_points=True,
        fft_width_rbws=1000,
        point_bytes=17,
    )
    _zero_span = ZeroSpanCommands(enter=(":DET:TRAC1 AVER",), leave=(":DET:TRAC1 SAMP",))
    _max_reference_dbm = 20
    _RBW = ":BWID"
    _VBW = ":BWID:VID"

    def _fit(self, model: str) -> None:
        super()._fit(model)
        # The model's last two digits are its top frequency, in tenths of a gigahertz.
        self._narrow(max_hz=int(model[-2:]) * 1e8)

    def _survey(self) -> None:
        """Only some models answer a query of the points, so count those of a trace."""
        super()._survey()
        self._set_bandwidths(self._rbw_hz)
        self._sweep_once(self._ask_numbers(self._sweep_time_query)[0])
        points = len(self._trace_fields())
        if points < 101 or not points % 2:
            raise self._fault(f"{_TRACE} gave {points} values, which is no whole trace")
        self._sweeps = replace(self._sweeps, points=points)

    def _preset(self) -> None:
        self._write(":INST SA", ":SYST:PRES")
        self._wait("the preset", 2 * self._io.timeout_s)
        # The preset can be the user's own, so nothing that matters is left to it.
        self._write(
            ":DET:TRAC1 SAMP",
            ":INIT:CONT OFF",
            ":TRAC1:MODE WRIT",
            ":AVER:TYPE POW",
            ":SWE:MODE AUTO",
            ":POW:GAIN OFF",
            ":CORR:CSET:ALL OFF",
            ":DISP:WIND:TRAC:Y:SCAL:RLEV:OFFS 0",
            ":FREQ:OFFS 0",
            ":UNIT:POW DBM",
            ":FORM ASC",
        )
        # With no error queue, this is the sign that the analyzer was listening again.
        self._confirm("the detector", self._io.query(":DET:TRAC1?")[:4], "SAMP")

    def _sweep_once(self, wait_s: float) -> None:
        self._io.write(":INIT:IMM")
        self._wait("a sweep", wait_s)

    def _trace_fields(self) -> list[str]:
        reply = self._io.query(_TRACE, self._io.transfer_time_s(17 * self._sweeps.points))
        return reply.replace("\0", "").removesuffix(",").split(",")

    def _fetch(self, points: int) -> Floats:
        values = self._trace_fields()
        if len(values) != points:
            raise self._fault(f"{_TRACE} gave {len(values)} values in place of {points}")
        try:
            return np.array(values, dtype=float)
        except ValueError as error:
            raise self._fault(f"{_TRACE} gave something other than numbers") from error
