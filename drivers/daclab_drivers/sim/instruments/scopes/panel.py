"""What the simulated oscilloscopes share: channels, time base, trigger and memory."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import log
from typing import Any, Literal

import numpy as np

from daclab_drivers.base import Codes
from daclab_drivers.sim.instruments.base import Request, ScpiInstrument
from daclab_drivers.sim.physics.circuit import Circuit
from daclab_drivers.sim.physics.scope_input import Converter, ScopeInput
from daclab_drivers.sim.protocols import scpi
from daclab_drivers.sim.protocols.scpi import Range, ScpiError

Phase = Literal["running", "filling", "waiting", "stopped"]

CHANNEL = "CHANnel#"
STEPS = [float(f"{digit}e{power}") for power in range(-9, 10) for digit in (1, 2, 5)]
_ARMING_S = 0.05


def nearest_step(value: float) -> float:
    return min(STEPS, key=lambda step: abs(log(step / value)))


@dataclass
class Channel:
    on: bool
    #: At the probe's tip, as the screen shows it.
    scale_v: float = 1.0
    probe_ratio: float = 1.0
    coupling: str = "DC"
    limited: bool = False


@dataclass(frozen=True)
class Record:
    """It keeps the scale that it was taken with."""

    channel: int
    codes: Codes
    rate_hz: float
    scale_v: float


@dataclass
class Panel:
    depth: int
    channels: dict[int, Channel] = field(
        default_factory=lambda: {n: Channel(on=n == 1) for n in (1, 2, 3, 4)}
    )
    division_s: float = 1e-6
    phase: Phase = "running"
    trigger_source: int = 1
    trigger_level_v: float = 0.0
    #: What is read: the channel, the width of a sample, the whole memory or not, and which part.
    source: int = 1
    width: str = "BYTE"
    mode: str = "NORM"
    first: int = 0
    last: int = 0


class Oscilloscope(ScpiInstrument):
    converter = Converter()
    #: How many of the converter's codes make a division.
    division_codes: float = 25
    divisions = 10
    max_rate_hz = 1e9
    trigger_divisions = 5.0
    #: The words for a bandwidth that is limited, and for one that is not.
    bandwidths: tuple[str, ...] = ("20M", "OFF")
    #: The cable goes to this channel, through a probe of this ratio.
    wired_to, fitted_probe = 1, 1.0
    #: After arming, the state is still the last record's for so many queries.
    lagging_polls = 0
    #: So many forced triggers stop it without a new record.
    missed_triggers = 0
    state: Panel

    def __init__(self, circuit: Circuit, rng: np.random.Generator, **variant: Any) -> None:
        self.record: Record | None = None
        self._lag = 0
        super().__init__(circuit, **variant)
        self.input = ScopeInput(circuit, rng, self.converter)

    def after_message(self) -> None:
        self.input.follow()

    def define(self) -> None:
        """The commands on which all the makers agree."""
        self.channel_setting(":SCALe", "scale_v", self._scale_v)
        self.channel_setting(":COUPling", "coupling", lambda r: scpi.choose(r.only(), "AC", "DC"))
        self.channel_setting(":BWLimit", "limited", self._is_limited)
        self.on(CHANNEL + ":BWLimit?", lambda r: self.bandwidths[not self.channel(r).limited])
        self.on(CHANNEL + ":PROBe", lambda r: self.set_probe(r, r.only()))
        self.on(CHANNEL + ":PROBe?", lambda r: self.channel(r).probe_ratio)
        self.number("TIMebase[:MAIN]:SCALe", "division_s", Range(5e-9, 50, ("S",), nearest_step))
        self.setting("TRIGger:EDGE:SOURce", "trigger_source", self.channel_named)
        self.number("TRIGger:EDGE:LEVel", "trigger_level_v", self._trigger_levels)
        self.setting("WAVeform:SOURce", "source", self.channel_named)

    def channel(self, request: Request) -> Channel:
        if request.suffix not in self.state.channels:
            raise ScpiError(-114)
        return self.state.channels[request.suffix]

    def channel_setting(self, syntax: str, name: str, parse: Any) -> None:
        self.on(CHANNEL + syntax, lambda r: setattr(self.channel(r), name, parse(r)))
        self.on(CHANNEL + syntax + "?", lambda r: getattr(self.channel(r), name))

    def channel_named(self, argument: scpi.Argument) -> int:
        return int(scpi.choose(argument, *(f"CHANnel{n}" for n in self.state.channels))[-1])

    def set_probe(self, request: Request, argument: scpi.Argument) -> None:
        channel, ratio = self.channel(request), self.within(Range(0.01, 1000), argument)
        channel.scale_v *= ratio / channel.probe_ratio
        channel.probe_ratio = ratio

    def channels_on(self) -> int:
        return max(sum(channel.on for channel in self.state.channels.values()), 1)

    def run(self) -> None:
        self.state.phase = "running"

    def stop(self) -> None:
        self.state.phase = "stopped"

    def arm(self) -> None:
        self.state.phase, self._lag = "filling", self.lagging_polls
        self.circuit.clock_s += _ARMING_S

    def force(self) -> None:
        """It does nothing until the part of the memory before the trigger is full."""
        if self.state.phase == "waiting":
            if self.missed_triggers:
                self.missed_triggers -= 1
            else:
                self.record = self._recorded()
            self.stop()

    def poll(self) -> Phase:
        """The state. Time passes by one phase for each query, since the clock is virtual."""
        if self._lag:
            self._lag -= 1
            return "stopped"
        panel, phase = self.state, self.state.phase
        if phase == "filling":
            panel.phase = "waiting"
            if self._triggers():
                self.force()
        return phase

    def shape(self) -> tuple[int, float]:
        """The samples of the next record, and their rate."""
        screen_s = self.divisions * self.state.division_s
        rate_hz = min(self.state.depth / screen_s, self.max_rate_hz)
        return round(rate_hz * screen_s), rate_hz

    def readable(self) -> Record:
        record = self.record
        if not record or self.state.phase != "stopped" or record.channel != self.state.source:
            raise ScpiError(-221)
        return record

    def _codes(self, number: int, count: int, rate_hz: float) -> Codes:
        channel, half = self.state.channels[number], 2 ** (self.converter.bits - 1)
        division_v = channel.scale_v / channel.probe_ratio * self.fitted_probe
        peak_v = division_v * half / self.division_codes
        codes = self.input.record(count, rate_hz, peak_v, channel.coupling == "AC", channel.limited)
        return codes * (number == self.wired_to)

    def _recorded(self) -> Record | None:
        number = self.state.source
        channel, (count, rate_hz) = self.state.channels[number], self.shape()
        if not channel.on:
            return None
        return Record(number, self._codes(number, count, rate_hz), rate_hz, channel.scale_v)

    def _triggers(self) -> bool:
        """Whether the signal crosses the trigger level, by a short look that takes no time."""
        panel, now_s = self.state, self.circuit.clock_s
        codes = self._codes(panel.trigger_source, 1000, 1000 / (self.divisions * panel.division_s))
        self.circuit.clock_s = now_s
        divisions = panel.trigger_level_v / panel.channels[panel.trigger_source].scale_v
        return bool(codes.min() < divisions * self.division_codes < codes.max())

    def _scale_v(self, request: Request) -> float:
        ratio = self.channel(request).probe_ratio
        return self.within(Range(1e-3 * ratio, 10 * ratio, ("V",)), request.only())

    def _is_limited(self, request: Request) -> bool:
        return scpi.choose(request.only(), *self.bandwidths) == self.bandwidths[0]

    def _trigger_levels(self, panel: Panel) -> Range:
        most_v = self.trigger_divisions * panel.channels[panel.trigger_source].scale_v
        return Range(-most_v, most_v, ("V",))
