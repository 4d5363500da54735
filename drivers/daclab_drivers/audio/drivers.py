"""`driver: audio`. The resource names the device, so nothing plays or records by default."""

from __future__ import annotations

import math
from numbers import Real
from typing import Any

import numpy as np

from daclab_drivers.audio.card import Input, Output, PortAudioInput, PortAudioOutput
from daclab_drivers.base import Codes, Digitizer, DigitizerLimits, Floats, Source, SourceLimits
from daclab_drivers.errors import SettingError
from daclab_drivers.names import note

_MAX_RATE_HZ = 768e3
_WORD_BITS = 32


def _check(resource: object, channel: object) -> None:
    if resource is None or (isinstance(resource, str) and not resource.strip()):
        raise SettingError("give the audio device's name as the resource")
    if not isinstance(channel, int) or channel < 1:
        raise SettingError(f"channel is {channel!r}; give a number from 1, which is the left")


def _number(name: str, value: object, low: float, high: float) -> float:
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise SettingError(f"{name} is {value!r}; give a plain number from {low:g} to {high:g}")
    return float(value)


class AudioInput(Digitizer):
    """`full_scale_v` is the peak voltage that fills the converter, and only scales the levels."""

    def __init__(
        self,
        resource: str | int | Input,
        sample_rate_hz: float = 96e3,
        channel: int = 1,
        full_scale_v: float = 1.0,
        distortion_dbc: float | None = None,
    ) -> None:
        _check(resource, channel)
        if isinstance(resource, str | int):
            resource = PortAudioInput(str(resource), channel)
        self._card = resource
        self._name, self._channel = "", channel
        self._rate_hz = _number("sample_rate_hz", sample_rate_hz, 8e3, _MAX_RATE_HZ)
        self._full_scale_v = _number("full_scale_v", full_scale_v, 1e-3, 1e3)
        self.limits = DigitizerLimits(
            self._rate_hz,
            ranges_v=(self._full_scale_v,),
            distortion_dbc=distortion_dbc,
            overhead_s=0.12,
        )

    def open(self) -> None:
        self._name = self._card.open(self._rate_hz)
        note(self, f"recording from channel {self._channel} of {self._name}")

    def close(self) -> None:
        self._card.close()

    def identity(self) -> str:
        return self._name

    def settings(self) -> dict[str, Any]:
        return {"channel": self._channel}

    def capture(self, seconds: float) -> tuple[Floats, float]:
        samples = self._card.record(math.ceil(seconds * self._rate_hz))
        return samples * self._full_scale_v, self._rate_hz


class AudioOutput(Source):
    """`bit_exact` says that no mixer, volume control or resampler lies before the converter."""

    def __init__(
        self, resource: str | int | Output, channel: int = 1, bit_exact: bool = False
    ) -> None:
        _check(resource, channel)
        if isinstance(resource, str | int):
            resource = PortAudioOutput(str(resource), channel, bool(bit_exact))
        self._card = resource
        self._name, self._channel = "", channel
        self.limits = SourceLimits(24, 2**20, _MAX_RATE_HZ, bit_exact=bool(bit_exact))

    def open(self) -> None:
        self._name = self._card.open()

    def close(self) -> None:
        self._card.stop()

    def identity(self) -> str:
        return self._name

    def settings(self) -> dict[str, Any]:
        return {"channel": self._channel}

    def load_time_s(self, points: int) -> float:
        return 0.35

    def play(self, codes: Codes, sample_rate_hz: float) -> None:
        if (bits := self.dac_bits) is None:
            raise SettingError("call set_dac before play")
        if not len(codes) or codes.min() < 0 or codes.max() >= 2**bits:
            raise SettingError(f"a pattern for {bits} bits holds codes from 0 to {2**bits - 1}")
        note(self, f"looping {len(codes)} samples at {sample_rate_hz:g} Hz")
        words = (codes.astype(np.int64) - 2 ** (bits - 1)) << (_WORD_BITS - bits)
        self._card.loop(words.astype(np.int32), sample_rate_hz)

    def stop(self) -> None:
        note(self, "stopping")
        self._card.stop()
