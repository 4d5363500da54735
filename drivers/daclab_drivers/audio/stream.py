"""A PortAudio stream, which an input and an output share if their card allows only one."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daclab_drivers.audio.devices import ASIO, CORE_AUDIO, MIXING_HOSTS, WASAPI, Device, portaudio
from daclab_drivers.errors import LinkError, SettingError

Words = NDArray[np.int32]

# Python fills and empties the buffers, and may be kept waiting.
_BUFFER_S = 0.2
_BLOCK_S = 0.02


@dataclass(frozen=True, eq=False)
class Channel:
    kind: str
    device: Device
    number: int
    #: Takes or fills the channel's words of one block, and is told whether samples were lost.
    serve: Callable[[Words, bool], None]

    @property
    def stream_width(self) -> int:
        """A system mixes a mono stream to or from both sides of a stereo device."""
        return max(self.number, min(self.device.channels, 2))


class Stream:
    """It runs while any channel has joined it, and restarts when they change."""

    def __init__(self, device: Device, rate_hz: float) -> None:
        self._device, self.rate_hz = device, rate_hz
        self._channels: list[Channel] = []
        self._stream: Any = None
        #: The samples pass through Windows' mixer.
        self.is_mixed = False
        self.latency_s = 0.0

    @staticmethod
    def join(channel: Channel, rate_hz: float) -> Stream:
        device = channel.device
        stream = _SHARED.get(device.index) or Stream(device, rate_hz)
        if not stream.runs_at(rate_hz):
            raise SettingError(
                f"{device} has one clock, and cannot run at both {stream.rate_hz:g} and "
                f"{rate_hz:g} Hz. Give the source and the analyzer the same sample_rate_hz"
            )
        others = stream._channels
        try:
            stream._restart([*others, channel])
        except BaseException:
            stream._restart(others)
            raise
        return stream

    def leave(self, channel: Channel) -> None:
        self._restart([each for each in self._channels if each is not channel])

    def runs_at(self, rate_hz: float) -> bool:
        return abs(self.rate_hz / rate_hz - 1) <= 1e-3

    def _restart(self, channels: list[Channel]) -> None:
        device, running, self._stream = self._device, self._stream, None
        _SHARED.pop(device.index, None)
        with portaudio(str(device)) as sounddevice:
            if running is not None:
                running.close()
            self._channels = channels
            if not channels:
                return
            try:
                self._stream = self._open_directly(sounddevice)
                self.latency_s = float(np.max(self._stream.latency))
                self._stream.start()
            except sounddevice.PortAudioError as error:
                raise LinkError(f"{device} failed: {error}. {self._advice()}") from error
        if device.has_one_stream:
            _SHARED[device.index] = self

    def _advice(self) -> str:
        return (
            f"Check that it can run at {self.rate_hz:g} Hz (it usually runs at "
            f"{self._device.usual_rate_hz:g}), and that no other program holds it"
            + ". Only one ASIO device can be open at a time"
            * (self._device.host == ASIO)
        )

    def _open_directly(self, sounddevice: Any) -> Any:
        """With no mixer or resampler in the way, as far as the host API allows."""
        host, settings = self._device.host, None
        if host == WASAPI:
            with suppress(sounddevice.PortAudioError):  # The user can forbid it.
                return self._open(sounddevice, sounddevice.WasapiSettings(exclusive=True))
        elif host == CORE_AUDIO:
            settings = sounddevice.CoreAudioSettings(
                change_device_parameters=True, fail_if_conversion_required=True
            )
        self.is_mixed = host in MIXING_HOSTS
        return self._open(sounddevice, settings)

    def _open(self, sounddevice: Any, host_settings: object) -> Any:
        """Whole words with no dither, so that PortAudio adds nothing of its own."""
        inputs, outputs = (
            max((c.stream_width for c in self._channels if c.kind == kind), default=0)
            for kind in ("input", "output")
        )
        settings = {
            "device": self._device.index,
            "samplerate": self.rate_hz,
            "dtype": "int32",
            "blocksize": round(_BLOCK_S * self.rate_hz),
            "latency": _BUFFER_S,
            "dither_off": True,
            "extra_settings": host_settings,
        }
        if inputs and outputs:
            return sounddevice.Stream(channels=(inputs, outputs), callback=self._both, **settings)
        if inputs:
            return sounddevice.InputStream(channels=inputs, callback=self._take, **settings)
        return sounddevice.OutputStream(channels=outputs, callback=self._fill, **settings)

    def _take(self, block: Words, count: int, time: object, status: object) -> None:
        self._serve("input", block, status)

    def _fill(self, block: Words, count: int, time: object, status: object) -> None:
        block.fill(0)
        self._serve("output", block, status)

    def _both(self, heard: Words, played: Words, count: int, time: object, status: object) -> None:
        self._take(heard, count, time, status)
        self._fill(played, count, time, status)

    def _serve(self, kind: str, block: Words, status: object) -> None:
        for channel in self._channels:
            if channel.kind == kind:
                channel.serve(block[:, channel.number - 1], bool(status))


#: By device, the running streams that a second channel must join.
_SHARED: dict[int, Stream] = {}
