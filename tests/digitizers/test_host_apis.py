"""`driver: audio` on a stand-in for sounddevice, with the habits of Windows' and macOS's APIs."""

import os
import sys
import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError, SettingError
from daclab_drivers.audio.drivers import AudioInput, AudioOutput
from daclab_drivers.digitizers.analyzer import DigitizerAnalyzer

WASAPI, RATE_HZ = "Windows WASAPI", 48_000
WINDOWS = ("MME", "Windows DirectSound", WASAPI, "Windows WDM-KS")
LIMITER_WORD = round(2**31 * 10 ** (-0.13 / 20))
SINE = np.rint(32767.5 * (1 + np.sin(2 * np.pi * 29 * np.arange(2048) / 2048))).astype(np.int64)


class PortAudioError(Exception):
    pass


class System:
    """Sound cards whose outputs are wired to their inputs. They run faster than real ones."""

    PortAudioError = PortAudioError
    WasapiSettings = CoreAudioSettings = SimpleNamespace

    def __init__(self, devices, allows_exclusive=True, allows_microphone=True):
        self.devices, self.streams, self.lock = devices, [], threading.Lock()
        self.allows_exclusive, self.allows_microphone = allows_exclusive, allows_microphone
        self.hosts = list(dict.fromkeys(host for _, host in devices))
        self.converter_hz = 44_100
        #: After so many more blocks, five samples are lost with no flag.
        self.gap_in = -1
        self.InputStream = partial(Stream, self, ["input"])
        self.OutputStream = partial(Stream, self, ["output"])
        self.Stream = partial(Stream, self, ["input", "output"])
        self.ended = threading.Event()

    def query_hostapis(self):
        return [{"name": host} for host in self.hosts]

    def query_devices(self, index=None):
        alike = {"max_input_channels": 2, "max_output_channels": 2, "default_samplerate": 44_100.0}
        found = [{"name": n, "hostapi": self.hosts.index(h)} | alike for n, h in self.devices]
        return found if index is None else found[index]

    def run(self):
        cable = np.zeros((960, 2), np.int32)
        while not self.ended.wait(0.001):
            with self.lock:
                heard, cable = cable * self.allows_microphone, np.zeros_like(cable)
                self.gap_in -= 1
                if self.gap_in == 0:
                    heard = heard[5:]
                for stream in self.streams:
                    played = np.zeros_like(cable)
                    blocks = [{"input": heard, "output": played}[kind] for kind in stream.kinds]
                    stream.callback(*blocks, len(blocks[0]), None, 0)
                    cable += played.clip(-LIMITER_WORD, LIMITER_WORD) if stream.mixed else played


class Stream:
    latency = 0.02

    def __init__(self, system, kinds, device, samplerate, callback, extra_settings=None, **_):
        self.system, self.kinds, self.callback = system, kinds, callback
        self.device, self.samplerate = device, samplerate
        host, asked = system.devices[device][1], getattr(extra_settings, "__dict__", {})
        if host == "ASIO" and system.streams:
            raise PortAudioError("Device unavailable")
        if asked.get("exclusive") and not (host == WASAPI and system.allows_exclusive):
            raise PortAudioError("Invalid device")
        if asked.get("fail_if_conversion_required") and samplerate > 96_000:
            raise PortAudioError("Invalid sample rate")
        if asked.get("change_device_parameters"):
            system.converter_hz = samplerate
        self.mixed = host in WINDOWS[:3] and not asked.get("exclusive")

    def start(self):
        with self.system.lock:
            self.system.streams.append(self)

    def close(self):
        with self.system.lock:
            self.system.streams.remove(self)


@pytest.fixture
def install(monkeypatch):
    systems = []

    def make(*devices, **habits):
        systems.append(system := System(devices, **habits))
        monkeypatch.setitem(sys.modules, "sounddevice", system)
        threading.Thread(target=system.run, daemon=True).start()
        return system

    monkeypatch.setattr(os, "environ", {})
    yield make
    for system in systems:
        system.ended.set()
        assert not system.streams


def looped(name, codes=SINE):
    """The lowest and the highest code that come back."""
    with AudioInput(name, RATE_HZ) as line_in, AudioOutput(name) as line_out:
        line_out.set_dac(16)
        line_out.play(codes, RATE_HZ)
        heard = np.rint((line_in.capture(0.1)[0] + 1) * 32768)
    return heard.min(), heard.max()


def test_wasapi_is_opened_past_the_mixer(install):
    install(("Card", WASAPI))
    assert looped("Card") == (0, 65535)


@pytest.mark.parametrize("host", WINDOWS[:3])
def test_through_the_mixer_only_a_signal_with_headroom_is_played(install, host):
    install(("Card", host), allows_exclusive=False)
    with pytest.raises(SettingError, match="limits a signal near full scale.*headroom_db"):
        looped("Card")
    assert looped("Card", SINE.clip(3600, 61900)) == (3600, 61900)


def test_a_loop_through_one_asio_card_shares_its_stream(install):
    system = install(("Card", "ASIO"))
    assert looped("Card, ASIO") == (0, 65535)
    assert "SD_ENABLE_ASIO" in os.environ
    with AudioInput("Card", RATE_HZ) as line_in:
        with AudioOutput("Card") as line_out:
            line_out.set_dac(16)
            line_out.play(SINE, RATE_HZ)
        assert [stream.kinds for stream in system.streams] == [["input"]]
        assert not line_in.capture(0.05)[0].any()


def test_a_second_asio_card_is_refused_for_the_true_reason(install):
    install(("One", "ASIO"), ("Two", "ASIO"))
    with AudioInput("One"), pytest.raises(InstrumentError, match="one ASIO device"):
        AudioInput("Two").open()


def test_on_macos_the_converter_runs_at_the_rate_or_nothing_does(install):
    system = install(("Card", "Core Audio"))
    with AudioInput("Card", 96_000):
        assert system.converter_hz == 96_000
    with pytest.raises(InstrumentError, match="192000 Hz.*usually runs at 44100"):
        AudioInput("Card", 192_000).open()


@pytest.mark.parametrize("host", ["ASIO", "Core Audio"])
def test_one_card_is_not_given_two_rates(install, host):
    install(("Card", host))
    with AudioInput("Card", 96_000), AudioOutput("Card") as line_out:
        line_out.set_dac(16)
        with pytest.raises(SettingError, match="same sample_rate_hz"):
            line_out.play(SINE, RATE_HZ)


def test_devices_of_one_name_are_told_apart_by_number(install):
    system = install(("Line In", WASAPI), ("Line In", WASAPI))
    with pytest.raises(InstrumentError, match="0 'Line In, Windows WASAPI'; 1 'Line In"):
        AudioInput("Line In").open()
    for resource in (1, "1"):
        with AudioInput(resource):
            assert system.streams[0].device == 1


def test_of_windows_four_entries_for_a_device_wasapi_is_taken(install):
    install(*(("Line In (USB Audio)", host) for host in WINDOWS))
    with AudioInput("Line In") as line_in, AudioInput("Line In (USB Audio), MME") as chosen:
        assert line_in.identity().endswith(WASAPI) and chosen.identity().endswith("MME")


def test_a_gap_that_is_not_flagged_spoils_no_reading(install):
    system = install(("Card", WASAPI))
    with DigitizerAnalyzer(AudioInput("Card", RATE_HZ)) as analyzer, AudioOutput("Card") as out:
        out.set_dac(16)
        out.play(SINE // 2 + 16384, RATE_HZ)
        system.gap_in = 12
        tone_dbm, second_dbm = analyzer.measure(np.array([1, 2]) * 29 * RATE_HZ / 2048)
    assert system.gap_in < 0
    assert tone_dbm == pytest.approx(3.98, abs=0.01) and second_dbm < -100


def test_nothing_but_zeros_points_to_the_microphone_permission(install):
    install(("Card", "Core Audio"), allows_microphone=False)
    card = {"driver": "audio", "resource": "Card"}
    config = {
        "dut": {"bits": 12},
        "source": card | {"sample_rate_hz": RATE_HZ},
        "analyzer": card | {"options": {"sample_rate_hz": RATE_HZ}},
        "pattern": {"k": 12},
    }
    with pytest.raises(InstrumentError, match="exactly 0.*microphone"):
        daclab.run(config)
