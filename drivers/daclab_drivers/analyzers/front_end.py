"""An analyzer's input and filters: finding out what this unit has, and setting them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

from daclab_drivers.analyzers.preamplifier import Preamplified
from daclab_drivers.base import Analyzer
from daclab_drivers.errors import OverloadError, SettingError
from daclab_drivers.scpi import QueuedError, ScpiInstrument, checked, chosen, text

_SAFE_ATTENUATION_DB = 30.0
_ATTENUATOR_STEPS_DB = (1.0, 2.0, 5.0, 10.0)
_HEADROOM_DB = 3
# "Settings conflict" and "Data out of range": the instrument used the nearest value that it could.
_CLIPPED = (-221, -222)
_UNDEFINED_HEADER = -113
_DC_DANGER = (
    "any DC voltage can destroy a DC-coupled analyzer input. Fit a DC block and set "
    "allow_dc_coupling: true"
)


def bandwidths_hz(steps: Iterable[float], low_hz: float, high_hz: float) -> tuple[float, ...]:
    """These steps in every decade."""
    every = sorted(float(step * 10**decade) for step in steps for decade in range(7))
    return tuple(rbw_hz for rbw_hz in every if low_hz <= rbw_hz <= high_hz)


class FrontEnd(ScpiInstrument, Analyzer, Preamplified):
    """A class's `limits` are the widest of its family. Opening narrows them to the unit's own.

    `min_hz` overrides the lowest frequency, which no analyzer reports: they all tune below it.
    """

    _can_couple_dc: ClassVar[bool] = False
    _max_reference_dbm: ClassVar[float] = 30
    _max_vbw_hz: ClassVar[float] = 1e6
    _RBW: ClassVar[str]
    _VBW: ClassVar[str] = ":BAND:VID"
    _ATTENUATION: ClassVar[str] = ":POW:ATT"
    _PREAMPLIFIER: ClassVar[str] = ":POW:GAIN"
    _REFERENCE_LEVEL: ClassVar[str] = ":DISP:WIND:TRAC:Y:RLEV"
    _notices = re.compile("overload|over range|AC coupled", re.IGNORECASE)
    #: This model may have no command for coupling, and is then AC-coupled for good.
    _may_be_fixed_ac = False

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 10.0,
        coupling: str = "ac",
        allow_dc_coupling: bool = False,
        min_hz: float | None = None,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        super().__init__(resource, backend, timeout_s, serial, treat_as)
        self._coupling = coupling.lower() if isinstance(coupling, str) else coupling
        chosen("coupling", self._coupling, ("ac", "dc"))
        chosen("allow_dc_coupling", allow_dc_coupling, (False, True))
        if self._coupling == "dc":
            if not self._can_couple_dc:
                raise SettingError(f"the {self._family} cannot be DC-coupled; use coupling: ac")
            if not allow_dc_coupling:
                raise SettingError(f"{_DC_DANGER}, or use coupling: ac")
            self.limits = replace(self.limits, flat_above_hz=0.0)
        self._min_hz = None if min_hz is None else checked("min_hz", min_hz, 1, 1e9)
        self._narrow()
        self._family_limits = self.limits
        self._attenuation_db, self._rbw_hz = _SAFE_ATTENUATION_DB, 1e3
        self._reference_dbm, self._dwell_s = 10.0, 0.0
        self._surveyed = self._reference_too_low = self._preamplified = False

    def set_attenuation(self, attenuation_db: float) -> None:
        wanted = checked("attenuation_db", attenuation_db, 0, self.limits.max_attenuation_db)
        step_db = self.limits.attenuation_step_db
        if step_db and wanted % step_db:
            raise SettingError(
                f"this attenuator steps by {step_db:g} dB, and has no {wanted:g} dB; "
                f"set attenuation_db to {math.ceil(wanted / step_db) * step_db:g}"
            )
        # Where the reference level sets the converter's range, attenuation alone cures nothing.
        raised_db = max(wanted - self._attenuation_db, 0) * self._reference_too_low
        with self._operation():
            self._set_levels(wanted, min(self._reference_dbm + raised_db, self._max_reference_dbm))

    def set_rbw(self, rbw_hz: float) -> None:
        chosen("rbw_hz", rbw_hz, self.limits.rbws_hz)
        with self._operation():
            self._set_bandwidths(float(rbw_hz))
            self._rbw_hz = self._settings["rbw_hz"] = float(rbw_hz)

    def set_preamplifier(self, on: bool) -> bool:
        self._preamplified = False
        with self._operation():
            # A unit without one refuses the command.
            accepted = self._accepts(f"{self._PREAMPLIFIER} {'ON' if on else 'OFF'}")
            self._preamplified = on and accepted
            self._set_levels(self._attenuation_db, self._reference_dbm)
        return self._preamplified

    def prepare(self, top_level_dbm: float, dwell_s: float) -> None:
        level_dbm = math.ceil(checked("top_level_dbm", top_level_dbm, -300, 100)) + _HEADROOM_DB
        self._dwell_s = checked("dwell_s", dwell_s, 0, 1e5)
        with self._operation():
            # Low settings switch in gain, and with it errors that differ from one to the next.
            self._set_levels(
                self._attenuation_db, min(max(level_dbm, -20), self._max_reference_dbm)
            )

    def _fit(self, model: str) -> None:
        self.limits, self._surveyed = self._family_limits, False

    def _narrow(self, **limits: Any) -> None:
        if self._min_hz:
            limits["min_hz"] = self._min_hz
        self.limits = replace(self.limits, **limits)

    def _configure(self) -> None:
        self._preset()
        self._set_levels(self._attenuation_db, self._reference_dbm)
        if self._can_couple_dc:
            self._set_coupling()
        if not self._surveyed:
            self._survey()
            self._surveyed = True
            self._set_levels(self._attenuation_db, self._reference_dbm)
        self._set_bandwidths(self._rbw_hz)
        if self._preamplified:
            self._set(f"{self._PREAMPLIFIER} ON")
        self._settings.update(coupling=self._coupling, rbw_hz=self._rbw_hz)

    def _preset(self) -> None:
        """Reset to single sweeps in dBm, with a detector that reads power and no corrections."""
        raise NotImplementedError

    def _survey(self) -> None:
        """Find the limits by setting and reading back. A query that a unit lacks could hang it."""
        # Over a wide span, a narrow filter would be a conflict of settings.
        self._write(":FREQ:CENT 10000000", ":FREQ:SPAN 10000")
        rbws_hz = tuple(rbw for rbw in self.limits.rbws_hz if self._takes(self._RBW, rbw))
        if self._rbw_hz not in rbws_hz:
            raise self._fault(f"the resolution bandwidth does not read back as {self._rbw_hz:g}")
        # Every trial lies above the safe attenuation, since a signal may be connected.
        top_db, step_db = self.limits.max_attenuation_db, _ATTENUATOR_STEPS_DB[0]
        if top_db > _SAFE_ATTENUATION_DB:
            step_db = next(filter(self._steps_by, _ATTENUATOR_STEPS_DB), _ATTENUATOR_STEPS_DB[-1])
        stride_db = math.lcm(int(step_db), 5)
        while top_db > _SAFE_ATTENUATION_DB and not self._takes(self._ATTENUATION, top_db):
            top_db -= stride_db
        self._narrow(rbws_hz=rbws_hz, attenuation_step_db=step_db, max_attenuation_db=top_db)

    def _steps_by(self, step_db: float) -> bool:
        return self._takes(self._ATTENUATION, _SAFE_ATTENUATION_DB + step_db)

    def _takes(self, setting: str, value: float) -> bool:
        self._accepts(f"{setting} {text(value)}")
        return math.isclose(self._ask_numbers(f"{setting}?")[0], value, rel_tol=1e-6)

    def _set_coupling(self) -> None:
        """Some models have one coupling only, and refuse the command. It may be either."""
        self._io.write(f":INP:COUP {self._coupling.upper()}")
        if any(error.code == _UNDEFINED_HEADER for error in self._faults()):
            found = "AC" if self._may_be_fixed_ac else "DC"
        else:
            found = self._io.query(":INP:COUP?").upper()
        if (found, self._coupling) == ("DC", "ac"):
            raise self._fault(f"this input has no AC coupling, and {_DC_DANGER} and coupling: dc")
        self._confirm("the input coupling", found, self._coupling)

    def _set_levels(self, attenuation_db: float, reference_dbm: float) -> None:
        """Each setting can push the other. The attenuation must win; the reference may give way."""
        attenuate = f"{self._ATTENUATION} {text(attenuation_db)}"
        for command in (attenuate, f"{self._REFERENCE_LEVEL} {text(reference_dbm)}"):
            self._io.write(command)
            self._check_errors(command, ignore=_CLIPPED)
        queries = f"{self._ATTENUATION}?", f"{self._REFERENCE_LEVEL}?"
        found_db, found_dbm = self._ask_numbers(*queries)
        if found_db != attenuation_db:
            self._io.write(attenuate)
            self._check_errors(attenuate, ignore=_CLIPPED)
            found_db, found_dbm = self._ask_numbers(*queries)
        self._confirm("the attenuation", found_db, attenuation_db, abs_tol=0.01)
        self._attenuation_db, self._reference_dbm = attenuation_db, reference_dbm
        self._reference_too_low = False
        self._settings.update(attenuation_db=found_db, reference_level_dbm=found_dbm)

    def _set_bandwidths(self, rbw_hz: float) -> None:
        # A video filter near the RBW would average the logarithm, and read noise low.
        vbw_hz = min(10 * rbw_hz, self._max_vbw_hz)
        self._set(f"{self._RBW} {text(rbw_hz)}", f"{self._VBW} {text(vbw_hz)}")
        [found_hz] = self._ask_numbers(f"{self._RBW}?")
        self._confirm("the resolution bandwidth", found_hz, rbw_hz, rel_tol=1e-6)

    def _check_sweep(self, errors: list[QueuedError], overloaded: bool = False) -> None:
        """An overload may be flagged, or queued as an error, or both."""
        entries = (error.entry.lower() for error in errors)
        if overloaded or any("overload" in entry and "clear" not in entry for entry in entries):
            raise OverloadError(
                f"{self._io.resource}: the analyzer is overloaded at {self._attenuation_db:g} dB "
                "of attenuation. Raise attenuation_db, or lower the signal."
            )
        self._raise_faults("a sweep", errors)
