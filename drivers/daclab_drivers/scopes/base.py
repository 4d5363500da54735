"""What the oscilloscopes share: setting up one channel, and taking a record that is fresh."""

from __future__ import annotations

import math
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from daclab_drivers.base import Digitizer, DigitizerLimits, Floats, Step
from daclab_drivers.errors import LinkError, OverloadError
from daclab_drivers.scopes.memory import STEPS_1_2_5, Memory, Timing
from daclab_drivers.scpi import ScpiInstrument, checked, chosen, text

State = Literal["stopped", "waiting", "busy"]

# Finer scales magnify the same converter steps on several models.
_SCALES_V = tuple(scale_v for scale_v in STEPS_1_2_5 if 2e-3 <= scale_v <= 10)
# A range ends at the edge of the screen. Every converter reaches a little further.
_RANGE_DIVISIONS = 4
# Beyond the range, so that a signal that fits never triggers. No Siglent takes a higher level.
_TRIGGER_DIVISIONS = 4.1
_PROBE_RATIOS = (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000)
# Well above the corner of any of their AC couplings, and a tenth of the bandwidth limit.
_LOWEST_AC_HZ, _HIGHEST_HZ = 100.0, 2e6
_LONGEST_S = 100.0
_ATTEMPTS = 3
_POLL_S = 0.01
# How long an oscilloscope may take to show that it has acted on a command.
_LAG_S = 1.0
# A page of a record is at most this many samples, which is a Rigol's limit.
_PAGE_SAMPLES = 250_000


@dataclass(frozen=True)
class Commands:
    """A family's words. `{n}` stands for the channel. Those with no value are also queried."""

    display: str
    probe: str
    coupling: str
    bandwidth: str
    #: The words for a bandwidth that is limited, and for one that is not.
    limited: tuple[str, str]
    scale: str
    time_base: str
    trigger_source: str
    trigger_level: str
    run: tuple[str, ...]
    stop: str
    arm: tuple[str, ...]
    force: str
    #: Sent once, after a reset.
    setup: tuple[str, ...]
    #: What comes before the probe ratio.
    probe_prefix: str = ""


@dataclass(frozen=True)
class Preamble:
    """What is in memory. Volts are `code * step_v + zero_v`."""

    samples: int
    rate_hz: float
    step_v: float
    zero_v: float
    dtype: str


class Oscilloscope(ScpiInstrument, Digitizer):
    """A subclass gives its commands and memory, and says how to read its state and its record.

    `sample_rate_hz` is a wish: the time base goes in steps, and each capture gives the true rate.
    """

    _compound = False
    _commands: ClassVar[Commands]
    _memory: Memory

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 20.0,  # An InfiniiVision takes 10 s over its first reply.
        channel: int = 1,
        probe_ratio: float = 1,
        coupling: str = "ac",
        bandwidth_limit: bool = True,
        sample_rate_hz: float = 2e6,
        distortion_dbc: float | None = None,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        super().__init__(resource, backend, timeout_s, serial, treat_as)
        coupling = coupling.lower() if isinstance(coupling, str) else coupling
        chosen("channel", channel, (1, 2, 3, 4))
        chosen("probe_ratio", probe_ratio, _PROBE_RATIOS)
        chosen("coupling", coupling, ("ac", "dc"))
        chosen("bandwidth_limit", bandwidth_limit, (False, True))
        self._channel, self._probe_ratio, self._coupling = int(channel), probe_ratio, coupling
        self._bandwidth_limit, self._coupling_sent = bandwidth_limit, ""
        self._wanted_hz = checked("sample_rate_hz", sample_rate_hz, 1e5, 1e8)
        self.limits = DigitizerLimits(
            min_hz=_LOWEST_AC_HZ if coupling == "ac" else DigitizerLimits.min_hz,
            max_hz=_HIGHEST_HZ if bandwidth_limit else math.inf,
            ranges_v=tuple(round(_RANGE_DIVISIONS * probe_ratio * v, 6) for v in _SCALES_V),
            distortion_dbc=distortion_dbc,
        )
        self._expect_memory()
        self._range_v = self.limits.ranges_v[-1]
        self._timing: Timing | None = None
        self._last_checksum: int | None = None

    def set_range(self, range_v: float) -> None:
        chosen("range_v", range_v, self.limits.ranges_v)
        with self._operation():
            self._set_scale(range_v)

    @contextmanager
    def ac_coupled(self) -> Iterator[None]:
        """Block DC meanwhile, so that a small signal at any level fits a fine range."""
        configured, self._coupling = self._coupling, "ac"
        try:
            yield
        finally:
            self._coupling = configured

    def capture(self, seconds: float) -> tuple[Floats, float]:
        timing = self._memory.timing(checked("seconds", seconds, 0, _LONGEST_S), self._wanted_hz)
        with self._operation():
            if self._coupling != self._coupling_sent:
                self._set_coupling()
            if timing != self._timing:
                self._set_timing(timing)
            for _ in range(_ATTEMPTS):
                was_armed = self._acquire(self._memory.overrun * self._memory.screen_s(timing))
                codes, preamble = self._read_end(seconds)
                volts = codes * preamble.step_v + preamble.zero_v
                if self._is_new(codes) and was_armed:
                    self._learn_rate(timing, preamble.rate_hz)
                    return volts, preamble.rate_hz
            if not was_armed and volts.max() >= self._range_v:
                # It triggered by itself, too soon to be seen waiting.
                raise OverloadError(f"{self._io.resource}: the input is beyond the range")
            raise self._fault(
                f"{_ATTEMPTS} captures in a row were not fresh. Check that nobody is using the "
                "front panel, and that recording and playback are off"
            )

    def capture_time_s(self, seconds: float) -> float:
        """Estimate how long `capture` takes. Needs no connection."""
        return self._memory.capture_time_s(min(seconds, _LONGEST_S), self._wanted_hz)

    def check_steps(self) -> Iterator[Step]:
        yield "capture on the finest and the coarsest range", self._try_ranges

    def _try_ranges(self) -> None:
        for range_v in (self.limits.ranges_v[0], self.limits.ranges_v[-1]):
            self.set_range(range_v)
            self.capture(1e-3)

    def _fit(self, model: str) -> None:
        self._expect_memory()

    def _expect_memory(self) -> None:
        longest = self._memory.longest(self._wanted_hz)
        self.limits = replace(
            self.limits,
            sample_rate_hz=self._memory.rate_hz(longest),
            max_samples=round(longest.depth / self._memory.overrun),
        )

    def _learn_rate(self, timing: Timing, rate_hz: float) -> None:
        """A unit with less memory than its family samples more slowly, and so holds fewer."""
        longest = self._memory.longest(self._wanted_hz)
        if timing.division_s <= longest.division_s:
            held = round(rate_hz * self._memory.screen_s(longest))
            self.limits = replace(self.limits, max_samples=min(held, self.limits.max_samples))

    def _configure(self) -> None:
        commands, self._timing = self._commands, None
        self._reset()
        self._tell(f"{commands.display} ON", commands.trigger_source, *commands.setup)
        if self._channel != 1:
            self._set(f"{commands.display.format(n=1)} OFF")  # It would take half of the memory.
        self._tell(f"{commands.probe} {commands.probe_prefix}{text(self._probe_ratio)}")
        self._confirm("the probe ratio", self._value_of(commands.probe), self._probe_ratio)
        self._set_coupling()
        self._choose(
            "the bandwidth limit", commands.bandwidth, commands.limited[not self._bandwidth_limit]
        )
        self._set_scale(self._range_v)
        self._settings.update(
            channel=self._channel,
            probe_ratio=self._probe_ratio,
            coupling=self._coupling,
            bandwidth_limit=self._bandwidth_limit,
        )

    def _tell(self, *commands: str) -> None:
        self._set(*(command.format(n=self._channel) for command in commands))

    def _value_of(self, setting: str) -> float:
        return self._ask_numbers(f"{setting.format(n=self._channel)}?")[0]

    def _choose(self, name: str, setting: str, word: str) -> None:
        self._tell(f"{setting} {word}")
        self._confirm(name, self._io.query(f"{setting.format(n=self._channel)}?"), word)

    def _set_coupling(self) -> None:
        self._choose("the coupling", self._commands.coupling, self._coupling.upper())
        self._coupling_sent = self._coupling

    def _set_scale(self, range_v: float) -> None:
        commands, scale_v = self._commands, range_v / _RANGE_DIVISIONS
        self._tell(f"{commands.scale} {scale_v:g}")
        self._confirm("the vertical scale", self._value_of(commands.scale), scale_v, rel_tol=1e-3)
        self._tell(f"{commands.trigger_level} {_TRIGGER_DIVISIONS * scale_v:g}")
        self._range_v = range_v

    def _set_timing(self, timing: Timing) -> None:
        """The depth can be set only while the oscilloscope runs."""
        commands, self._timing = self._commands, None
        self._tell(*commands.run)
        self._set_depth(timing.depth)
        self._tell(f"{commands.time_base} {timing.division_s:g}", commands.stop)
        found_s = self._value_of(commands.time_base)
        self._confirm("the time base", found_s, timing.division_s, rel_tol=1e-3)
        if not any(state == "stopped" for state in self._states(self._io.timeout_s)):
            raise LinkError(f"{self._io.resource}: the oscilloscope did not stop in time")
        self._timing = timing

    def _acquire(self, record_s: float) -> bool:
        """Take one record. Return whether the oscilloscope was seen to start and then to stop.

        No register latches a trigger, and for a moment after arming the state is still the last
        record's. So the trigger level is out of reach, and the oscilloscope waits to be forced.
        """
        self._write(*self._commands.arm)
        armed_at, started, forced_at = time.monotonic(), False, -math.inf
        lag_s = min(_LAG_S, self._io.timeout_s / 4)
        for state in self._states(self._io.timeout_s + 3 * record_s):
            now = time.monotonic()
            if state == "stopped":
                if started or now > armed_at + lag_s:
                    self._check_errors("a capture")
                    return started
                continue
            started = True
            # A force that comes too early is ignored, and a unit may never say that it waits.
            is_overdue = now > max(armed_at, forced_at) + record_s + lag_s
            is_first = forced_at < armed_at
            if (state == "waiting" and (is_first or is_overdue)) or (is_first and is_overdue):
                self._io.write(self._commands.force)
                forced_at = now
        raise LinkError(f"{self._io.resource}: a capture did not finish in time")

    def _states(self, seconds: float) -> Iterator[State]:
        """The state, again and again for this long. It is asked for less often while it holds."""
        deadline, last = time.monotonic() + seconds, None
        while True:
            is_last = time.monotonic() > deadline
            yield (state := self._state())
            if is_last:
                return
            if state == last:
                time.sleep(_POLL_S)
            last = state

    def _is_new(self, codes: np.ndarray) -> bool:
        """A Rigol can stop without a new record. Only a flat one can be the same twice."""
        last, self._last_checksum = self._last_checksum, zlib.crc32(codes.data)
        return last != self._last_checksum or codes.min() == codes.max()

    def _read_end(self, seconds: float) -> tuple[np.ndarray, Preamble]:
        """The last of the record, by when the coupling has had longest to settle."""
        preamble = self._preamble()
        if not (preamble.rate_hz > 0 and preamble.step_v > 0 and math.isfinite(preamble.zero_v)):
            raise self._fault(f"the record is described as {preamble}, which cannot be")
        count = max(math.ceil(seconds * preamble.rate_hz - 1e-6), 1)
        if preamble.samples < count - 1:
            raise self._fault(
                f"the record holds {preamble.samples} samples, and {seconds:.3g} s takes {count}"
            )
        first = max(preamble.samples - count, 0) if self._memory.paged else 0
        most = _PAGE_SAMPLES if self._memory.paged else preamble.samples
        width, pages, empty = np.dtype(preamble.dtype).itemsize, [], 0
        while first < preamble.samples:
            # A page may come short, or empty.
            wanted = min(preamble.samples - first, most)
            page = self._io.query_block(self._ask_for_page(first, wanted), wanted * width)
            empty = 0 if len(page) else empty + 1
            is_torn = not self._memory.paged and 0 < len(page) < wanted * width
            if len(page) % width or is_torn or empty == _ATTEMPTS:
                raise self._fault(f"{len(page)} bytes came for {wanted} samples of the record")
            pages.append(np.frombuffer(page, preamble.dtype))
            first += len(pages[-1])
        return np.concatenate(pages)[-count:], preamble

    def _set_depth(self, depth: int) -> None:
        raise NotImplementedError

    def _state(self) -> State:
        raise NotImplementedError

    def _preamble(self) -> Preamble:
        raise NotImplementedError

    def _ask_for_page(self, first: int, count: int) -> str:
        """Select these samples, counted from 0, and return the query that reads them."""
        raise NotImplementedError

    def _ten_fields(self) -> list[float]:
        """The preamble of a Rigol or a Keysight. A DSO-X sometimes gives `+0` in its place."""
        for _ in range(_ATTEMPTS):
            fields = (reply := self._io.query(":WAV:PRE?")).split(",")
            if len(fields) == 10:
                return [self._number(":WAV:PRE?", field) for field in fields]
        raise self._fault(f":WAV:PRE? gave {reply[:80]!a}, not 10 values")

    def _named_state(self, query: str, states: Mapping[str, State]) -> State:
        reply = self._io.query(query)
        if reply.upper() not in states:
            raise self._fault(f"{query} gave {reply[:80]!a}, which is no trigger state")
        return states[reply.upper()]
