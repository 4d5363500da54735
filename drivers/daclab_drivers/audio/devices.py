"""Finding a sound card among PortAudio's devices, and what its host API does to the samples."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from daclab_drivers.errors import InstrumentError, LinkError

ASIO, CORE_AUDIO, WASAPI = "ASIO", "Core Audio", "Windows WASAPI"
#: Unless a stream has the device to itself, these pass it through Windows' mixer.
MIXING_HOSTS = (WASAPI, "Windows DirectSound", "MME")


@dataclass(frozen=True)
class Device:
    index: int
    name: str
    host: str
    channels: int
    usual_rate_hz: float

    def __str__(self) -> str:
        return f"{self.name}, {self.host}"

    @property
    def has_one_stream(self) -> bool:
        """ASIO allows no second stream, and on Core Audio it would change the first one's rate."""
        return self.host in (ASIO, CORE_AUDIO)


@contextmanager
def portaudio(name: str) -> Iterator[Any]:
    """The sounddevice module, with its errors made ours."""
    if "asio" in name.casefold():
        os.environ.setdefault("SD_ENABLE_ASIO", "1")  # It is read at the first import.
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        raise InstrumentError(
            f"driver: audio needs the sounddevice package and PortAudio ({error}). Run "
            'pip install ".[audio]" in the checkout; on Debian, also install libportaudio2'
        ) from error
    try:
        yield sounddevice
    except sounddevice.PortAudioError as error:
        raise LinkError(f"the audio device {name!r} failed: {error}") from error


def find(name: str, kind: str, channel: int) -> Device:
    """The one input or output that this index, name or part of a name can mean."""
    with portaudio(name) as sounddevice:
        hosts = [host["name"] for host in sounddevice.query_hostapis()]
        devices = [
            Device(index, each["name"], hosts[each["hostapi"]], count, each["default_samplerate"])
            for index, each in enumerate(sounddevice.query_devices())
            if (count := each[f"max_{kind}_channels"])
        ]
    wanted = name.casefold()
    found = (
        [d for d in devices if wanted == str(d.index)]
        or [d for d in devices if wanted in (d.name.casefold(), str(d).casefold())]
        or [d for d in devices if wanted in str(d).casefold()]
    )
    # Windows lists each device under several host APIs, and this one can bypass its mixer.
    found = [d for d in found if d.host == WASAPI] or found
    if len(found) != 1:
        choices = "; ".join(f"{d.index} {str(d)!r}" for d in found or devices) or "none"
        unloaded = "asio" in wanted and ASIO not in hosts
        raise InstrumentError(
            f"{'several' if found else 'no'} audio {kind}s are called {name!r}. "
            f"Give one of these numbers or names as the resource: {choices}"
            + ". For ASIO, set SD_ENABLE_ASIO=1 in the environment"
            * unloaded
        )
    [device] = found
    if channel > device.channels:
        raise InstrumentError(
            f"{device} has {device.channels} {kind} channels, and no channel {channel}"
        )
    return device
