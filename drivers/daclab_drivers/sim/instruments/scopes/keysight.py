"""A Keysight DSOX3024T."""

from __future__ import annotations

from math import ceil

from daclab_drivers.base import Codes
from daclab_drivers.sim.instruments.base import Request
from daclab_drivers.sim.instruments.scopes.panel import Oscilloscope, Panel
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range

_RUNNING, _ARMED = 8, 32
_MOST_NORMAL_POINTS = 62_500


class InfiniiVision(Oscilloscope):
    identity = "KEYSIGHT TECHNOLOGIES,DSO-X 3024T,SIMULATED,07.50.2021102830"
    max_rate_hz = 5e9
    trigger_divisions = 6.0
    bandwidths = ("1", "0")
    memory = 4_000_000
    #: So many preambles come as `+0`.
    lost_preambles = 0
    _was_armed = False

    def reset(self) -> None:
        self.state = Panel(self.memory, last=1000)
        self.unsigned, self.order = True, "MSBF"

    def show_number(self, value: float) -> str:
        return f"{value:+.8E}"

    def define(self) -> None:
        super().define()
        self.channel_setting(":DISPlay", "on", lambda request: scpi.boolean(request.only()))
        self.channel_setting(":BWLimit", "limited", lambda request: scpi.boolean(request.only()))
        self.on("RUN", lambda _: self.run())
        self.on("STOP", lambda _: self.stop())
        self.on("SINGle", lambda _: self.arm())
        self.on("DIGitize", lambda _: self._digitize())
        self.on("TRIGger:FORCe", lambda _: self.force())
        self.on("OPERegister:CONDition?", lambda _: self._condition())
        self.on("TRIGger:SWEep", lambda request: scpi.choose(request.only(), "AUTO", "NORMal"))
        self.on("ACQuire:TYPE", lambda request: scpi.choose(request.only(), "NORMal"))
        self.on("ACQuire:TYPE?", lambda _: "NORM")
        self.choice("WAVeform:FORMat", "width", "BYTE", "WORD")
        self.choice("WAVeform:POINts:MODE", "mode", "NORMal", "RAW", "MAXimum")
        self.number("WAVeform:POINts", "last", Range(100, self.memory, snap=round))
        self.on("WAVeform:POINts?", lambda _: ceil(self.memory / self._stride()))
        self.on("WAVeform:UNSigned", lambda r: setattr(self, "unsigned", scpi.boolean(r.only())))
        self.on("WAVeform:BYTeorder", self._set_order)
        self.on("WAVeform:PREamble?", lambda _: self._preamble())
        self.on("WAVeform:DATA?", lambda _: scpi.block(self._words().tobytes(), 8))

    def _condition(self) -> str:
        phase = self.poll()
        self._was_armed |= phase == "waiting"
        return f"{_RUNNING * (phase != 'stopped') | _ARMED * self._was_armed:+d}"

    def _clear(self) -> None:
        super()._clear()
        self._was_armed = False

    def _set_order(self, request: Request) -> None:
        self.order = scpi.choose(request.only(), "LSBFirst", "MSBFirst")

    def _digitize(self) -> None:
        self.state.phase = "waiting"
        self.force()

    def shape(self) -> tuple[int, float]:
        """Only the samples that could be read are worked out, at most a million."""
        count, rate_hz = super().shape()
        stride = ceil(count / 10**6)
        return count // stride, rate_hz / stride

    def _stride(self, count: int = 0) -> int:
        most = self.state.last
        if self.state.mode == "NORM":
            most = min(most, _MOST_NORMAL_POINTS)
        return ceil((count or self.memory) / most)

    def _zero(self) -> int:
        return self.unsigned * (128 if self.state.width == "BYTE" else 32768)

    def _preamble(self) -> str:
        if self.lost_preambles:
            self.lost_preambles -= 1
            return "+0"
        record, is_word = self.readable(), self.state.width == "WORD"
        stride = self._stride(len(record.codes))
        step_v = record.scale_v / self.division_codes / (256 if is_word else 1)
        return (
            f"{is_word:+d},+0,{len(record.codes[::stride]):+d},+1,{stride / record.rate_hz:+.8E},"
            f"{-5 * self.state.division_s:+.8E},+0,{step_v:+.8E},+0.0E+00,{self._zero():+d}"
        )

    def _words(self) -> Codes:
        codes, kind = self.readable().codes, "u" if self.unsigned else "i"
        codes = codes[:: self._stride(len(codes))]
        if self.state.width == "BYTE":
            return (codes + self._zero()).astype(f"{kind}1")
        return (256 * codes + self._zero()).astype(f"{'<' if self.order == 'LSBF' else '>'}{kind}2")
