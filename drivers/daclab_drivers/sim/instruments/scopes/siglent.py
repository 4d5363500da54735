"""A Siglent SDS824X HD."""

from __future__ import annotations

import struct

from daclab_drivers.sim.instruments.base import Request
from daclab_drivers.sim.instruments.scopes.panel import CHANNEL, Oscilloscope, Panel
from daclab_drivers.sim.physics.scope_input import Converter
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

_STATES = {"running": "Auto", "filling": "Arm", "waiting": "Ready", "stopped": "Stop"}
_WORD_CODES_A_DIVISION = 7680


class Sds(Oscilloscope):
    identity = "Siglent Technologies,SDS824X HD,SIMULATED,3.8.12.1.1.3.6"
    converter = Converter(bits=12, inl_share=0.001, noise_share=0.0005)
    division_codes = _WORD_CODES_A_DIVISION / 16
    max_rate_hz = 2e9
    trigger_divisions = 4.1
    bandwidths = ("20M", "FULL")
    depths: tuple[str, ...] = ("10K", "100K", "1M", "10M", "25M", "50M")
    page_samples = 5_000_000
    #: What comes before the `#` of a block of samples.
    data_prefix = b""

    def reset(self) -> None:
        self.state = Panel(10_000_000)

    def show_number(self, value: float) -> str:
        return f"{value:.2E}"

    def define(self) -> None:
        super().define()
        self.channel_setting(":SWITch", "on", lambda request: scpi.boolean(request.only()))
        self.on(CHANNEL + ":SWITch?", lambda r: "ON" if self.channel(r).on else "OFF")
        self.on(CHANNEL + ":PROBe", self._set_probe)
        self.on("TRIGger:MODE", self._set_mode)
        self.on("TRIGger:STOP", lambda _: self.stop())
        self.on("TRIGger:STATus?", lambda _: _STATES[self.poll()])
        self.on("ACQuire:MDEPth", self._set_depth)
        self.on("ACQuire:POINts?", lambda _: float(self.shape()[0]))
        self.on("ACQuire:SRATe?", lambda _: self.shape()[1])
        self.choice("WAVeform:WIDTh", "width", "BYTE", "WORD")
        self.on("WAVeform:INTerval", lambda request: self.within(Range(1, 1), request.only()))
        self.number("WAVeform:STARt", "first", Range(0, 5e7, snap=round))
        self.number("WAVeform:POINt", "last", Range(0, 5e7, snap=round))
        self.on("WAVeform:MAXPoint?", lambda _: self.page_samples)
        self.on("WAVeform:PREamble?", lambda _: scpi.block(self._descriptor(), 9))
        self.on("WAVeform:DATA?", lambda _: self.data_prefix + scpi.block(self._page()) + b"\n")

    def channel_named(self, argument: scpi.Argument) -> int:
        return int(scpi.choose(argument, *(f"C{n}" for n in self.state.channels))[-1])

    def _set_probe(self, request: Request) -> None:
        scpi.choose(request[0], "VALue")
        self.set_probe(request, request[1])

    def _set_mode(self, request: Request) -> None:
        actions = {"AUTO": self.run, "SING": self.arm, "FTRIG": self.force}
        actions[scpi.choose(request.only(), "AUTO", "SINGle", "FTRIG")]()

    def _set_depth(self, request: Request) -> None:
        word = scpi.choose(request.only(), *self.depths)
        if self.state.phase != "running":
            raise ScpiError(-221)
        self.state.depth = int(word[:-1]) * (1000 if word[-1] == "K" else 10**6)

    def _descriptor(self) -> bytes:
        """It counts in 16-bit codes at either width, and gives volts without the probe."""
        record, is_word = self.readable(), self.state.width == "WORD"
        ratio = self.state.channels[record.channel].probe_ratio
        descriptor = bytearray(b"WAVEDESC".ljust(346, b"\0"))
        for kind, offset, value in (
            ("h", 32, is_word),
            ("i", 60, len(record.codes) << is_word),
            ("i", 116, len(record.codes)),
            ("f", 156, record.scale_v / ratio),
            ("f", 164, _WORD_CODES_A_DIVISION),
            ("h", 172, 16),
            ("f", 176, 1 / record.rate_hz),
            ("f", 328, ratio),
        ):
            struct.pack_into("<" + kind, descriptor, offset, value)
        return bytes(descriptor)

    def _page(self) -> bytes:
        panel = self.state
        count = min(panel.last or self.page_samples, self.page_samples)
        words = self.readable().codes[panel.first :][:count] << (16 - self.converter.bits)
        return (
            words.astype("<i2") if panel.width == "WORD" else (words >> 8).astype("i1")
        ).tobytes()
