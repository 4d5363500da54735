"""Keysight InfiniiVision oscilloscopes."""

from __future__ import annotations

from daclab_drivers.scopes.base import Commands, Oscilloscope, Preamble, State
from daclab_drivers.scopes.memory import Memory

_RUNNING, _WAITING = 1 << 3, 1 << 5


class KeysightInfiniiVision(Oscilloscope):
    """The 1000, 2000, 3000, 4000 and 6000 X-Series, with 8 bits.

    They always fill their memory, and thin the record out to the count that is asked for.
    """

    _family = "Keysight InfiniiVision X-Series"
    _recognised = r"(?:Agilent|Keysight)[^,]*,((?:DSO|MSO|EDU)-?X ?[1-46]\d{3})[AGT]"
    _memory = Memory((10_000, 100_000, 1_000_000), paged=False)
    _commands = Commands(
        display=":CHAN{n}:DISP",
        probe=":CHAN{n}:PROB",
        coupling=":CHAN{n}:COUP",
        bandwidth=":CHAN{n}:BWL",
        limited=("1", "0"),
        scale=":CHAN{n}:SCAL",
        time_base=":TIM:SCAL",
        trigger_source=":TRIG:EDGE:SOUR CHAN{n}",
        trigger_level=":TRIG:EDGE:LEV",
        run=(),
        stop=":STOP",
        arm=("*CLS", ":SING"),
        force=":TRIG:FORC",
        setup=(
            ":TRIG:SWE NORM",
            ":ACQ:TYPE NORM",
            ":WAV:SOUR CHAN{n}",
            ":WAV:FORM BYTE",
            ":WAV:UNS ON",
        ),
    )
    _depth = 0

    def _set_depth(self, depth: int) -> None:
        self._depth = depth

    def _state(self) -> State:
        """The waiting bit sums up an event register, so it stays set until `*CLS`."""
        condition = self._integer(":OPER:COND?")
        if not condition & _RUNNING:
            return "stopped"
        return "waiting" if condition & _WAITING else "busy"

    def _preamble(self) -> Preamble:
        """The whole memory is open to reading only once the oscilloscope has stopped."""
        self._set(":WAV:POIN:MODE RAW")
        if not self._accepts(f":WAV:POIN {self._depth}"):
            self._set(":WAV:POIN MAX")
        form, _, samples, _, interval_s, _, _, step_v, origin_v, reference = self._ten_fields()
        self._confirm("the format of the record", form, 0)
        rate_hz = 1 / interval_s if interval_s else 0.0
        return Preamble(int(samples), rate_hz, step_v, origin_v - reference * step_v, "u1")

    def _ask_for_page(self, first: int, count: int) -> str:
        return ":WAV:DATA?"
