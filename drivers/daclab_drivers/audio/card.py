"""One channel of a sound card, in or out, through PortAudio."""

from __future__ import annotations

import queue
import threading
from typing import Protocol

import numpy as np

from daclab_drivers.audio.devices import find
from daclab_drivers.audio.stream import Channel, Stream, Words
from daclab_drivers.base import Floats
from daclab_drivers.errors import LinkError, SettingError

# For what a sound server or a USB link holds, beyond the latency that PortAudio reports.
_UNREPORTED_S = 0.1
_TIMEOUT_S = 10.0
_ATTEMPTS = 4
# Windows' mixer ends in a limiter, which is reported to act from -0.13 dBFS. This is -0.5 dBFS.
_MOST_MIXED_WORD = 0.944 * 2**31


class Input(Protocol):
    def open(self, sample_rate_hz: float) -> str:
        """Returns the device's full name."""

    def record(self, count: int) -> Floats:
        """So many fresh samples, with full scale at 1."""

    def close(self) -> None: ...


class Output(Protocol):
    def open(self) -> str:
        """Returns the device's full name. Nothing plays yet."""

    def loop(self, words: Words, sample_rate_hz: float) -> None:
        """Returns once these signed 32-bit words are at the output."""

    def stop(self) -> None: ...


class PortAudioInput:
    """The stream runs from `open` to `close`, so that the card's filters settle only once."""

    def __init__(self, name: str, channel: int) -> None:
        self._name, self._number = name, channel
        self._stream: Stream | None = None
        # Each block with whether samples were lost before it, while a record is being taken.
        # WASAPI and DirectSound never say so, and there the test for breaks finds the loss.
        self._blocks: queue.SimpleQueue[tuple[Words, bool]] | None = None

    def open(self, sample_rate_hz: float) -> str:
        self.close()
        device = find(self._name, "input", self._number)
        self._channel = Channel("input", device, self._number, self._take)
        self._stream = Stream.join(self._channel, sample_rate_hz)
        return str(device)

    def _take(self, words: Words, lost: bool) -> None:
        if (blocks := self._blocks) is not None:
            blocks.put((words.copy(), lost))

    def record(self, count: int) -> Floats:
        if self._stream is None:
            raise LinkError(f"{self._name} is not open; call open() first")
        # What the card had buffered by now is not fresh.
        stale = round(_UNREPORTED_S * self._stream.rate_hz)
        blocks = self._blocks = queue.SimpleQueue()
        kept: list[Words] = []
        losses = total = 0
        try:
            while total < stale + count:
                words, lost = blocks.get(timeout=_TIMEOUT_S)
                if lost:
                    kept, total, losses = [], 0, losses + 1
                if losses == _ATTEMPTS:
                    raise LinkError(f"{self._name} keeps losing samples; close other programs")
                kept.append(words)
                total += len(words)
        except queue.Empty:
            raise LinkError(f"{self._name} has stopped recording; check its cable") from None
        finally:
            self._blocks = None
        return np.concatenate(kept)[-count:] / 2.0**31

    def close(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.leave(self._channel)


class PortAudioOutput:
    """`bit_exact` is the user's word that no mixer alters the words."""

    def __init__(self, name: str, channel: int, bit_exact: bool = False) -> None:
        self._name, self._number, self._bit_exact = name, channel, bit_exact
        self._stream: Stream | None = None
        self._words: Words | None = None
        self._played = self._heard_after = 0
        self._lock, self._heard = threading.Lock(), threading.Event()

    def open(self) -> str:
        self.stop()
        device = find(self._name, "output", self._number)
        self._channel = Channel("output", device, self._number, self._fill)
        return str(device)

    def _fill(self, words: Words, lost: bool) -> None:
        with self._lock:
            if self._words is not None:
                places = np.arange(self._played, self._played + len(words))
                words[:] = self._words[places % len(self._words)]
                self._played += len(words)
                if self._played >= self._heard_after:
                    self._heard.set()

    def loop(self, words: Words, sample_rate_hz: float) -> None:
        if self._stream and not self._stream.runs_at(sample_rate_hz):
            self.stop()
        stream = self._stream = self._stream or Stream.join(self._channel, sample_rate_hz)
        is_loud = np.abs(words, dtype=float).max() > _MOST_MIXED_WORD
        if is_loud and stream.is_mixed and not self._bit_exact:
            raise SettingError(
                f"{self._channel.device} plays through Windows' mixer, which limits a signal near "
                "full scale. Choose the device's WASAPI entry and allow it exclusive mode in the "
                "Sound control panel, or set pattern.headroom_db to 1"
            )
        with self._lock:
            self._words, self._played = words, 0
            self._heard_after = round((stream.latency_s + _UNREPORTED_S) * sample_rate_hz)
            self._heard.clear()
        if not self._heard.wait(_TIMEOUT_S):
            raise LinkError(f"{self._name} has stopped playing; check its cable")

    def stop(self) -> None:
        with self._lock:
            stream, self._stream, self._words = self._stream, None, None
        if stream is not None:
            stream.leave(self._channel)
