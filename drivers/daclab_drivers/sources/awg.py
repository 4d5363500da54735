"""What the bench waveform generators share."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from daclab_drivers.base import Codes, Source
from daclab_drivers.errors import InstrumentError, LinkError, SettingError
from daclab_drivers.scpi import ScpiInstrument, checked, chosen
from daclab_drivers.words import Words, to_words

_STOP_ATTEMPTS = 3
_MAX_LOAD_OHM = 10e3


class ScpiSource(ScpiInstrument, Source):
    """A generator's channel, looping a pattern point by point.

    `amplitude_vpp` and `offset_v` are the levels across `load_ohm`; a load above 10 kohm counts
    as an open circuit. `chunk_bytes` caps each write of an upload. The output stays on from one
    pattern to the next, to spare its relay, unless `off_while_loading` is set. `read_back` false
    is for firmware that cannot show what it has stored.
    """

    _signed_word: ClassVar[bool] = True
    #: Shorter patterns are repeated up to this length.
    _stored_points: ClassVar[int] = 8
    #: The longest pattern that is safe over a raw socket.
    _socket_points: ClassVar[int | None] = None
    #: What a load costs: a fixed time, and a time for each point.
    _load_s: ClassVar[tuple[float, float]] = 0.32, 2e-6

    def __init__(
        self,
        resource: str,
        *,
        backend: str = "@py",
        timeout_s: float = 10.0,
        channel: int = 1,
        amplitude_vpp: float = 1.0,
        offset_v: float = 0.0,
        load_ohm: float = 50,
        chunk_bytes: int | None = None,
        off_while_loading: bool = False,
        read_back: bool = True,
        serial: Mapping[str, Any] | None = None,
        treat_as: str | None = None,
    ) -> None:
        super().__init__(resource, backend, timeout_s, serial, treat_as)
        chosen("channel", channel, (1, 2))
        self._channel = int(channel)
        self._amplitude_vpp = checked("amplitude_vpp", amplitude_vpp, 1e-3, 20)
        self._offset_v = checked("offset_v", offset_v, -10, 10)
        load = checked("load_ohm", load_ohm, 50, np.inf)
        self._load_ohm = load if load <= _MAX_LOAD_OHM else None
        if chunk_bytes is not None:
            self._io.chunk_bytes = int(checked("chunk_bytes", chunk_bytes, 64, 2**30))
        chosen("off_while_loading", off_while_loading, (False, True))
        chosen("read_back", read_back, (False, True))
        self._off_while_loading = off_while_loading
        self._wants_read_back = self._reads_back = read_back
        self.limits = replace(self.limits, relay_cycles_per_load=int(off_while_loading))
        if self._socket_points and str(resource).upper().endswith("::SOCKET"):
            self.limits = replace(self.limits, safe_points=self._socket_points)
        self._family_limits = self.limits
        #: The output may be on; and it is known to be on, at the levels that were asked for.
        self._maybe_on = self._playing = False
        self._find_full_scale()

    def set_dac(self, bits: int, coding: str = "straight") -> None:
        checked("the DAC's width in bits", bits, 1, self.limits.word_bits)
        super().set_dac(bits, coding)
        self._find_full_scale()

    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        top_hz = min(self.limits.max_sample_rate_hz, 1e12)
        rate_hz = checked("sample_rate_hz", sample_rate_hz, 1e-6, top_hz)
        words = self._words(codes)
        if len(words) > self.limits.max_points:
            raise SettingError(
                f"the {self._family} holds {self.limits.max_points} points, not {len(words)}"
            )
        if len(words) < self._stored_points:
            words = np.tile(words, -(-self._stored_points // len(words)))
        with self._io.lock:
            try:
                with self._operation():
                    self._change_to(words, rate_hz)
            except InstrumentError:
                # What is playing now is anybody's guess.
                with suppress(InstrumentError), self._log_failures_ignored():
                    if self._opened and self._maybe_on:
                        self._turn_off_by_any_means(attempts=1)
                raise

    def stop(self) -> None:
        with self._io.lock, self._log_failures_ignored():
            if not (self._maybe_on or self._io.connected):
                return
            try:
                self._turn_off_by_any_means()
            finally:
                if not self._opened:
                    self._io.close()

    def load_time_s(self, points: int) -> float:
        fixed_s, point_s = self._load_s
        return fixed_s + points * point_s

    def _fit(self, model: str) -> None:
        self.limits, self._reads_back = self._family_limits, self._wants_read_back

    def _configure(self) -> None:
        self._playing = False
        self._reset()

    def _change_to(self, words: Words, rate_hz: float) -> None:
        # The first load passes through whatever levels a reset leaves, so it is done in the dark.
        if self._off_while_loading or not self._playing:
            self._turn(on=False)
        found_hz, found_vpp, found_v = self._load(words, rate_hz)
        self._confirm("the sample rate", found_hz, rate_hz, rel_tol=1e-6)
        self._confirm("the amplitude", found_vpp, self._amplitude_vpp, rel_tol=1e-3)
        self._confirm("the offset", found_v, self._offset_v, rel_tol=1e-3, abs_tol=1e-3)
        self._settings.update(
            channel=self._channel,
            load_ohm=self._load_ohm,
            sample_rate_hz=found_hz,
            amplitude_vpp=found_vpp,
            offset_v=found_v,
            read_back=self._reads_back,
        )
        self._turn(on=True)

    def _turn_off_by_any_means(self, attempts: int = _STOP_ATTEMPTS) -> None:
        for attempts_left in reversed(range(attempts)):
            try:
                if not self._io.connected:
                    self._configured = False
                    self._io.reconnect()
                self._turn(on=False)
                self._io.confirm_in_step()
                return
            except InstrumentError as error:
                self._io.close()
                if not attempts_left:
                    raise LinkError(
                        f"the output may still be on; switch it off by hand. {error}"
                    ) from error

    @contextmanager
    def _log_failures_ignored(self) -> Iterator[None]:
        """A full disk must not keep the output on."""
        log = self._io.log

        def forgiving(line: str) -> None:
            with suppress(Exception):
                if log:
                    log(line)

        self._io.log = forgiving
        try:
            yield
        finally:
            self._io.log = log

    def _turn(self, *, on: bool) -> None:
        self._maybe_on, self._playing = self._maybe_on or on, False
        state = "ON" if on else "OFF"
        found = self._switch(state)
        self._confirm("the output", {"1": "ON", "0": "OFF"}.get(found, found), state)
        self._maybe_on = self._playing = on

    def _words(self, codes: ArrayLike) -> Words:
        return to_words(
            codes,
            self.dac_bits or self.limits.word_bits,
            self.limits.word_bits,
            signed=self._signed_word,
            symmetric=self.limits.symmetric_word,
        )

    def _end_words(self) -> Words:
        return self._words([0, 2 ** (self.dac_bits or self.limits.word_bits) - 1])

    def _end_codes_share(self) -> float:
        """How much of the amplitude setting lies between the DAC's end codes."""
        low, high = self._end_words().tolist()
        return (high - low) / (2**self.limits.word_bits - 1)

    def _find_full_scale(self) -> None:
        # The output is 50 ohms whatever the load setting, which only rescales the numbers.
        open_circuit_vpp = self._amplitude_vpp * (1 + 50 / (self._load_ohm or np.inf))
        self.full_scale_vpp = open_circuit_vpp / 2 * self._end_codes_share()

    def _switch(self, state: str) -> str:
        """Set the output ON or OFF, and return the state read back."""
        self._io.write(f":OUTP{self._channel} {state}")
        return self._io.query(f":OUTP{self._channel}?")

    def _load(self, words: Words, rate_hz: float) -> list[float]:
        """Store, select and verify the pattern. Return rate, amplitude and offset as read back."""
        raise NotImplementedError
