"""A Rigol DS1054Z and a DHO804."""

from __future__ import annotations

from functools import partial

from daclab_drivers.sim.instruments.base import Request
from daclab_drivers.sim.instruments.scopes.panel import Oscilloscope, Panel
from daclab_drivers.sim.physics.scope_input import Converter
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

_STATES = {"running": "AUTO", "filling": "RUN", "waiting": "WAIT", "stopped": "STOP"}
_DHO_RATES_HZ = [1e3, 2e3, 5e3, 1e4, 2e4, 5e4, 1e5, 125e3, 25e4, 5e5, 125e4, 25e5, 625e4, 125e5]
_DHO_RATES_HZ += [3125e4, 625e5, 15625e4, 3125e5, 625e6, 125e7]
_ROLLS_FROM_S = 0.05


class Ds1000z(Oscilloscope):
    identity = "RIGOL TECHNOLOGIES,DS1054Z,SIMULATED,00.04.04.SP4"
    no_error = '0,"No error"'
    clips = False
    divisions = 12
    depths: tuple[int, ...] = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
    screen_points = 1200
    default_probe = 10.0
    #: By the width of a sample: the most in a page, the code of 0 V, and a converter step's codes.
    formats = {"BYTE": (250_000, 127, 1.0), "WORD": (125_000, 127, 1.0)}  # noqa: RUF012
    #: A page is cut off after so many samples.
    short_pages = 10**9

    def reset(self) -> None:
        self.state = Panel(self.depths[0], last=self.screen_points)
        for channel in self.state.channels.values():
            channel.probe_ratio = self.default_probe

    def show_number(self, value: float) -> str:
        return f"{value:.6e}"

    def define(self) -> None:
        super().define()
        self.channel_setting(":DISPlay", "on", lambda request: scpi.boolean(request.only()))
        self.on("RUN", lambda _: self.run())
        self.on("STOP", lambda _: self.stop())
        self.on("SINGle", lambda _: self.arm())
        self.on("TFORce", lambda _: self.force())
        self.on("TRIGger:SWEep", lambda r: scpi.choose(r.only(), "AUTO", "NORMal", "SINGle"))
        self.on("TRIGger:STATus?", lambda _: _STATES[self.poll()])
        self.on("ACQuire:MDEPth", self._set_depth)
        self.on("ACQuire:MDEPth?", lambda _: self.state.depth)
        self.on("ACQuire:SRATe?", lambda _: self.shape()[1])
        self.choice("WAVeform:MODE", "mode", "NORMal", "RAW")
        self.choice("WAVeform:FORMat", "width", "BYTE", "WORD")
        self.number("WAVeform:STARt", "first", self._points)
        self.number("WAVeform:STOP", "last", self._points)
        self.on("WAVeform:PREamble?", lambda _: self._preamble())
        for syntax, place in (("YINCrement?", 7), ("YORigin?", 8), ("YREFerence?", 9)):
            self.on("WAVeform:" + syntax, partial(self._preamble_field, place))
        self.on("WAVeform:POINts?", partial(self._preamble_field, 2))
        self.on("WAVeform:DATA?", lambda _: scpi.block(self._page(), 9))

    def _set_depth(self, request: Request) -> None:
        depth = round(scpi.number(request.only()))
        if self.state.phase != "running":
            raise ScpiError(-221)
        if depth * self.depth_sharers() not in self.depths:
            raise ScpiError(-224)
        self.state.depth = depth

    def depth_sharers(self) -> int:
        return self.channels_on()

    def _points(self, panel: Panel) -> Range:
        return Range(1, panel.depth if panel.mode == "RAW" else self.screen_points, snap=round)

    def _preamble(self) -> str:
        """Like some firmware, it gives the screen's count and no interval for the whole memory."""
        panel, (_, zero, codes_a_step) = self.state, self.formats[self.state.width]
        scale_v = self.record.scale_v if self.record else panel.channels[panel.source].scale_v
        step_v = scale_v / self.division_codes / codes_a_step
        kinds = f"{int(panel.width == 'WORD')},{2 * (panel.mode == 'RAW')},{self.screen_points},1"
        return f"{kinds},0.000000e+00,0.000000e+00,0,{step_v:.6e},0,{zero}"

    def _preamble_field(self, place: int, request: Request) -> str:
        return self._preamble().split(",")[place]

    def _page(self) -> bytes:
        panel, (most, zero, codes_a_step) = self.state, self.formats[self.state.width]
        try:
            codes = self.readable().codes
            if panel.mode != "RAW":
                codes = codes[:: max(len(codes) // self.screen_points, 1)]
            if not 0 <= panel.last - panel.first < most:
                raise ScpiError(-222)
        except ScpiError as error:
            self.report(error)
            return b""
        codes = codes[max(panel.first - 1, 0) : panel.last][: self.short_pages]
        top, dtype = (255, "u1") if panel.width == "BYTE" else (65535, "<u2")
        return (codes * codes_a_step + zero).clip(0, top).astype(dtype).tobytes()


class Dho(Ds1000z):
    identity = "RIGOL TECHNOLOGIES,DHO804,SIMULATED,00.01.03"
    converter = Converter(bits=12, inl_share=0.001, noise_share=0.0005)
    division_codes = 7500 / 16
    divisions = 10
    trigger_divisions = 4.5
    depths = (10_000, 1000, 100_000, 1_000_000, 5_000_000, 10_000_000, 25_000_000)
    screen_points = 1000
    default_probe = 1.0
    formats = {"BYTE": (250_000, 128, 1 / 16), "WORD": (250_000, 32768, 16.0)}  # noqa: RUF012

    def reset(self) -> None:
        super().reset()
        self.rolls = True

    def define(self) -> None:
        super().define()
        self.on("TIMebase:ROLL", lambda r: setattr(self, "rolls", scpi.boolean(r.only())))
        self.on("ACQuire:MDEPth?", lambda _: f"{self.state.depth:.3E}")

    def depth_sharers(self) -> int:
        return 1

    def arm(self) -> None:
        if self.rolls and self.state.division_s >= _ROLLS_FROM_S:
            self.run()
        else:
            super().arm()

    def shape(self) -> tuple[int, float]:
        """It fills the whole depth, at the next rate down, so the record outlasts the screen."""
        most_hz = 1.001 * super().shape()[1]
        return self.state.depth, max(hz for hz in [200, *_DHO_RATES_HZ] if hz <= max(most_hz, 200))
