"""What the Keysight and Rohde & Schwarz analyzers have beyond the basics."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from daclab_drivers.analyzers.sharing import REPEATS, Trials, Witness, off_centre
from daclab_drivers.analyzers.spectrum import ScpiAnalyzer
from daclab_drivers.analyzers.sweeps import Sweep
from daclab_drivers.base import Floats, Step
from daclab_drivers.names import note
from daclab_drivers.scpi import QueuedError, chosen


class FftAnalyzer(ScpiAnalyzer):
    """An analyzer with FFT sweeps, a choice of coupling and a switchable reference input."""

    _can_couple_dc = True

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 10.0,
        coupling: str = "ac",
        allow_dc_coupling: bool = False,
        external_reference: bool = False,
        share_sweeps: bool = True,
        min_hz: float | None = None,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        super().__init__(
            resource,
            backend=backend,
            timeout_s=timeout_s,
            coupling=coupling,
            allow_dc_coupling=allow_dc_coupling,
            min_hz=min_hz,
            serial=serial,
            treat_as=treat_as,
        )
        chosen("external_reference", external_reference, (False, True))
        chosen("share_sweeps", share_sweeps, (False, True))
        self._external_reference = self._settings["external_reference"] = external_reference
        self._trials, self._tried_off_centre = Trials(), False
        self._settings["share_sweeps"] = True
        if not share_sweeps:
            self._stop_sharing()

    def find_tone(self, frequency_hz: float, within_hz: float) -> float:
        """The first tone found also tries the detector, since later ones may be too faint to."""
        found_hz = super().find_tone(frequency_hz, within_hz)
        if self._sweeps.max_step_rbws and not self._tried_off_centre:
            with self._operation():
                for sweep in off_centre(found_hz, self._rbw_hz, self._sweeps.max_step_rbws):
                    trials = Trials()
                    if self._read_shared(sweep, np.array([found_hz]), trials) is None:
                        break
                    self._tried_off_centre |= trials.had_a_strong_tone
        return found_hz

    def check_steps(self) -> Iterator[Step]:
        yield from super().check_steps()
        if self._sweeps.max_step_rbws:
            yield f"fetch a trace of {self._sweeps.points} points", self._try_longest_trace

    def _try_longest_trace(self) -> None:
        with self._operation():
            self._trace(*self._tune(Sweep(100e6, 100 * self._rbw_hz, self._sweeps.points)))

    def _survey(self) -> None:
        if self._accepts(":FREQ:STOP MAX"):
            self._narrow(max_hz=self._ask_numbers(":FREQ:STOP?")[0])
        if self._accepts(":SWE:POIN MAX"):
            points = min(self._integer(":SWE:POIN?"), type(self)._sweeps.points)
            self._sweeps = replace(self._sweeps, points=points)
        self._settings["options"] = self._io.query("*OPT?").strip('"')
        super()._survey()

    def _read(self, wanted: Sweep, tones_hz: Floats) -> Floats:
        if len(tones_hz) == 1:
            return super()._read(wanted, tones_hz)
        power_mw = None
        if self._sweeps.max_step_rbws:
            power_mw = self._read_shared(wanted, tones_hz, self._trials)
        if power_mw is None:
            power_mw = np.array([self._lone_mw(tone_hz) for tone_hz in tones_hz])
        return 10 * np.log10(power_mw)

    def _read_shared(self, wanted: Sweep, tones_hz: Floats, trials: Trials) -> Floats | None:
        """The power of each tone, or None if this sweep cannot be trusted for it."""
        sweep, sweep_s = self._tune(wanted)
        if (index := self._points_on(sweep, tones_hz)) is None:
            return None
        trace_mw = self._power_mw(sweep, sweep_s, slice(None))
        witnesses = trials.choose(sweep, self._rbw_hz, index, trace_mw)
        is_true = self._reads_true(wanted, tones_hz, index, trace_mw, witnesses)
        return trace_mw[index] if is_true else None

    def _reads_true(
        self,
        sweep: Sweep,
        tones_hz: Floats,
        index: np.ndarray,
        trace_mw: Floats,
        witnesses: list[Witness],
    ) -> bool:
        """Read some of a shared sweep's tones alone, and stop sharing if they differ."""
        suspects = [
            each
            for each in witnesses
            if each.is_suspect(trace_mw[index[each.member]], self._lone_mw(tones_hz[each.member]))
        ]
        if not suspects:
            return True
        # Fresh readings, by turns, so that neither the chance that raised it nor drift confirms it.
        shared_mw, lone_mw = np.empty((2, len(suspects), REPEATS))
        members = [each.member for each in suspects]
        for turn in range(REPEATS):
            shared_mw[:, turn] = self._power_mw(*self._tune(sweep), index[members])
            lone_mw[:, turn] = [self._lone_mw(tone_hz) for tone_hz in tones_hz[members]]
        for suspect, shared, lone in zip(suspects, shared_mw, lone_mw, strict=True):
            if suspect.differs(list(shared), list(lone)):
                gap_db = 10 * np.log10(shared.mean() / lone.mean())
                tone_hz = tones_hz[suspect.member]
                note(self, f"a shared sweep reads {tone_hz:.10g} Hz {gap_db:+.2f} dB off; no more")
                self._stop_sharing()
                return False
        return True

    def _lone_mw(self, tone_hz: float) -> float:
        [level_dbm] = self._read_alone(self._sweeps.lone(tone_hz, self._rbw_hz), tone_hz)
        return float(10 ** (level_dbm / 10))

    def _stop_sharing(self) -> None:
        self._sweeps = replace(self._sweeps, max_step_rbws=0.0)
        self._settings["share_sweeps"] = False

    def _sweep_with_status(
        self, wait_s: float, *registers: str
    ) -> tuple[list[int], list[QueuedError]]:
        """Sweep, and read these status registers and the error queue in the same exchange."""
        done, *status, error = self._ask(
            ":INIT:IMM;*OPC?", *registers, ":SYST:ERR?", extra_s=wait_s
        )
        self._confirm("*OPC? after a sweep", self._integer("*OPC?", done), 1)
        flags = [self._integer(q, r) for q, r in zip(registers, status, strict=True)]
        return flags, self._take_errors(error)
