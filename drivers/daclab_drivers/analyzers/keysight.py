"""Keysight X-Series signal analyzers."""

from __future__ import annotations

import re
from contextlib import suppress

from daclab_drivers.analyzers.fft import FftAnalyzer
from daclab_drivers.analyzers.front_end import bandwidths_hz
from daclab_drivers.analyzers.sweeps import SweepModel
from daclab_drivers.analyzers.zero_span import MOST_POINTS, ZeroSpanCommands
from daclab_drivers.base import AnalyzerLimits, Floats
from daclab_drivers.errors import InstrumentError
from daclab_drivers.scpi import QueuedError

_ANY_WARNING, _OVERLOAD = 1 << 3, 1 << 4
_MEAS_UNCAL = 1 << 0
_NO_REFERENCE = 1 << 1 | 1 << 10  # Unlocked, or missing.
# When a condition ends, its number is queued again with 1000 added.
_CONDITION_ENDS = range(1001, 2000)
_ALIGNMENT_DUE = re.compile(r"align\b.*\b(?:required|needed)", re.IGNORECASE)
# No manual gives a figure.
_LONGEST_ALIGNMENT_S = 300.0


class KeysightX(FftAnalyzer):
    """N9000, N9010, N9020, N9030 and N9040 families, in swept-SA mode with FFT sweeps."""

    limits = AnalyzerLimits(
        min_hz=10.0,
        flat_above_hz=10e6,
        scale_db=0.15,
        rbws_hz=bandwidths_hz((1, 2, 3), 1, 100e3),
        max_attenuation_db=70.0,
        max_input_dbm=30.0,
        # The IF takes about -8 dBm, and less in an FFT sweep.
        max_mixer_dbm=-10.0,
        zero_span_points=MOST_POINTS,
    )
    _family = "Keysight X-Series"
    _recognised = r"(?:Agilent|Keysight)[^,]*,(N90[0-4]\d[AB])"
    _sweeps = SweepModel(
        overhead_s=0.05,
        min_span_hz=10,
        points=40001,
        max_step_rbws=1.0,
        fft_width_rbws=1000,
        point_bytes=8,
    )
    _zero_span = ZeroSpanCommands(
        enter=(":SWE:TYPE SWE", ":DET:TRAC1 AVER", ":AVER:TYPE RMS"),
        leave=(":DET:TRAC1 SAMP", ":SWE:TYPE FFT"),
    )
    _RBW = ":BAND"
    #: The setting of automatic alignment as it was found, until it is put back.
    _alignment = ""

    def close(self) -> None:
        with self._io.lock:
            try:
                self._restore_alignment()
            finally:
                super().close()

    def _restore_alignment(self) -> None:
        found, self._alignment = self._alignment, ""
        if found:
            with suppress(InstrumentError):
                if not self._io.connected:
                    self._io.reconnect()
                # Only an analyzer that has just answered is worth a long wait.
                self._io.query(":CAL:AUTO?")
                # An alignment that is due runs now, and would keep the next user from connecting.
                self._io.query(f":CAL:AUTO {found};*OPC?", extra_s=_LONGEST_ALIGNMENT_S)

    def _take_errors(self, first: str = "") -> list[QueuedError]:
        """Leave out the end of any condition, and the alerts that come of not aligning."""
        errors = [e for e in super()._take_errors(first) if e.code not in _CONDITION_ENDS]
        if alerts := [error for error in errors if _ALIGNMENT_DUE.search(error.entry)]:
            self._settings["alignment_due"] = True
        return [error for error in errors if error not in alerts]

    def _fit(self, model: str) -> None:
        super()._fit(model)
        self._may_be_fixed_ac = model.startswith("N9000")
        if model.startswith(("N9000", "N9010A")):
            self._narrow(min_hz=9e3)

    def _preset(self) -> None:
        self._io.write(":INST:SEL SA")
        self._reset()
        self._set(
            ":CONF:SAN",
            ":INIT:CONT OFF",
            ":UNIT:POW DBM",
            ":SWE:TYPE FFT",
            # The value at the centre of each bucket, so a wide bucket does not dilute a tone.
            ":DET:TRAC1 SAMP",
            ":AVER:TYPE RMS",
            ":FORM REAL,64",
            ":FORM:BORD SWAP",
        )
        self._prefer(
            # These outlive a preset.
            ":CORR:SA:GAIN 0",
            ":CORR:CSET:ALL OFF",
            ":CORR:IMP 50",
            ":FREQ:OFFS 0",
            ":DISP:WIND:TRAC:Y:RLEV:OFFS 0",
            # Left to itself, an FFT sweep changes its gain with the signal, and has no dither.
            ":IF:GAIN:FFT LOW",
            ":ADC:DITH HIGH",
        )
        # An alignment holds up a sweep for longer than its deadline, and steps the gain.
        found = self._io.query(":CAL:AUTO?").upper()
        if found in ("ON", "PART", "LIGH"):
            self._alignment = found
            self._prefer(":CAL:AUTO OFF")
        self._set(f":ROSC:SOUR:TYPE {'EXT' if self._external_reference else 'SENS'}")
        if self._external_reference:
            self._confirm("the frequency reference", self._io.query(":ROSC:SOUR?"), "EXT")

    def _sweep_once(self, wait_s: float) -> None:
        # `:ROSC:SOUR?` may say EXT with no cable in; the status register knows better.
        reference = [":STAT:QUES:FREQ:COND?"] * self._external_reference
        (integrity, *locking), errors = self._sweep_with_status(
            wait_s, ":STAT:QUES:INT:COND?", *reference
        )
        self._check_sweep(errors, bool(integrity & _OVERLOAD))
        if any(flags & _NO_REFERENCE for flags in locking):
            raise self._fault("the external reference is missing; check its cable")
        # That bit sums up a register of warnings, of which only one spoils a sweep.
        if integrity & _ANY_WARNING and self._integer(":STAT:QUES:INT:UNC:COND?") & _MEAS_UNCAL:
            raise self._fault("the analyzer marks the sweep as uncalibrated")

    def _fetch(self, points: int) -> Floats:
        return self._fetch_block(":TRAC? TRACE1", points, "<f8")
