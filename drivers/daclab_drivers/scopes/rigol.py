"""Rigol DS1000Z and DHO oscilloscopes."""

from __future__ import annotations

from dataclasses import replace

from daclab_drivers.scopes.base import Commands, Oscilloscope, Preamble, State
from daclab_drivers.scopes.memory import Memory

_STATES: dict[str, State] = {
    "STOP": "stopped",
    "WAIT": "waiting",
    **dict.fromkeys(("RUN", "TD", "AUTO"), "busy"),
}


class RigolDS1000Z(Oscilloscope):
    """DS1000Z, MSO1000Z and DS1000Z-E, with 8 bits."""

    _family = "Rigol DS1000Z"
    _recognised = r"Rigol[^,]*,((?:DS|MSO)1\d{3}Z)(?:[ -](?:S|E|Plus))*"
    _memory = Memory((12_000, 120_000, 1_200_000, 12_000_000), divisions=12)
    _commands = Commands(
        display=":CHAN{n}:DISP",
        probe=":CHAN{n}:PROB",
        coupling=":CHAN{n}:COUP",
        bandwidth=":CHAN{n}:BWL",
        limited=("20M", "OFF"),
        scale=":CHAN{n}:SCAL",
        time_base=":TIM:SCAL",
        trigger_source=":TRIG:EDGE:SOUR CHAN{n}",
        trigger_level=":TRIG:EDGE:LEV",
        run=(":TRIG:SWE AUTO", ":RUN"),
        stop=":STOP",
        arm=(":SING",),
        force=":TFOR",
        setup=(":WAV:SOUR CHAN{n}", ":WAV:FORM BYTE"),
    )

    def _set_depth(self, depth: int) -> None:
        # If it is refused, the record is as long and sampled more slowly.
        self._prefer(f":ACQ:MDEP {depth}")

    def _state(self) -> State:
        return self._named_state(":TRIG:STAT?", _STATES)

    def _preamble(self) -> Preamble:
        """Its count can be the screen's or the last page's, and its interval 0: neither is used."""
        self._set(":WAV:MODE NORM", ":WAV:MODE RAW")
        form, *_, step_v, origin, reference = self._ten_fields()
        self._confirm("the format of the record", form + 1, self._memory.sample_bytes)
        [rate_hz] = self._ask_numbers(":ACQ:SRAT?")
        depth = self._io.query(":ACQ:MDEP?")
        if depth.upper() == "AUTO":
            assert self._timing is not None
            samples = round(rate_hz * self._memory.screen_s(self._timing))
        else:
            samples = self._integer(":ACQ:MDEP?", depth)
        dtype = f"<u{self._memory.sample_bytes}"
        return Preamble(samples, rate_hz, step_v, -(origin + reference) * step_v, dtype)

    def _ask_for_page(self, first: int, count: int) -> str:
        self._set(f":WAV:STAR {first + 1}", f":WAV:STOP {first + count}")
        return ":WAV:DATA?"


class RigolDHO(RigolDS1000Z):
    """DHO800 and DHO900, with 12 bits."""

    _family = "Rigol DHO800 and DHO900"
    _recognised = r"Rigol[^,]*,(DHO[89]\d\d)S?"
    _memory = Memory((10_000, 100_000, 1_000_000, 10_000_000), sample_bytes=2, overrun=1.6)
    _commands = replace(RigolDS1000Z._commands, setup=(":WAV:SOUR CHAN{n}", ":WAV:FORM WORD"))

    def _configure(self) -> None:
        super()._configure()
        self._prefer(":TIM:ROLL 0")  # Or it would roll from 50 ms a division.
