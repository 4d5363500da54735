"""A driver and its simulator can share a mistake, so each also meets code that others wrote."""

from contextlib import closing

import numpy as np
import pytest

from daclab_drivers.scopes.siglent import SiglentSDS
from daclab_drivers.sim.physics.scope_input import Converter
from daclab_drivers.sim.protocols.server import Server

pytestmark = pytest.mark.slow
LINEAR = {"converter": Converter(8, 0, 0.001)}


class Wired:
    """Puts SCPI-Instrument-Control's mock, which was corrected against an SDS824X HD, on a port."""

    def __init__(self, mock):
        self.mock = mock
        mock.connect()

    def receive(self, data):
        *lines, data[:] = data.split(b"\n")
        return b"".join(self.answer(line.decode()) for line in lines)

    def answer(self, line):
        if line.upper() in (":WAVEFORM:PREAMBLE?", ":WAVEFORM:DATA?"):
            self.mock.write(line)
            return self.mock.read_raw()
        if line.endswith("?"):
            return self.mock.query(line).encode() + b"\n"
        self.mock.write(line)
        return b""

    def hang_up(self, data):
        pass


@pytest.mark.parametrize("probe_ratio", [1, 10])
@pytest.mark.parametrize("model", ["SDS824X HD", "SDS2104X Plus"])
def test_the_siglent_driver_reads_anothers_mock(model, probe_ratio):
    mocks = pytest.importorskip("scpi_control.connection.mock")
    signals = pytest.importorskip("scpi_control.signal_synth")
    sine = signals.SignalSpec(kind="sine", frequency=1e3, amplitude=0.5, offset=0.1, noise_rms=1e-3)
    mock = mocks.MockConnection(
        idn=f"Siglent Technologies,{model},MOCK1,3.8.12.1.1.3.6",
        signals={1: sine},
        sample_rate=2e6,
        voltage_offsets={1: 0.05},
    )
    mock.record_length, mock.max_points = 100_000, 30_000
    with closing(Server([(Wired(mock), "socket")])) as server:
        with SiglentSDS(server.resources[0], probe_ratio=probe_ratio, coupling="dc") as scope:
            scope.set_range(0.8)
            captures = [scope.capture(0.04) for _ in range(2)]
        assert not mock.error_queue
    for volts, rate_hz in captures:
        spectrum_v = np.abs(np.fft.rfft(volts)) / len(volts)
        assert rate_hz == 2e6 and spectrum_v[1:].argmax() + 1 == 40
        assert (spectrum_v[0], 2 * spectrum_v[40]) == pytest.approx((0.1, 0.5), abs=0.005)


@pytest.fixture
def captured(make_rig):
    """A simulated oscilloscope that our driver has set up and read, its address, and the volts."""

    def capture(name, **variant):
        rig = make_rig(analyzer=name, variants={"analyzer": LINEAR | variant})
        rig.opened("source").play(rig.sine()[0], rig.rate_hz)
        with rig.driver("analyzer") as scope:
            scope.set_range(0.8)
            volts, _ = scope.capture(0.001)
        return rig, rig.bench.resources["analyzer"], volts

    return capture


def test_qcodes_reads_the_same_volts_from_the_ds1000z(captured):
    rigol = pytest.importorskip("qcodes.instrument_drivers.rigol")
    rig, resource, volts = captured("rigol-ds1000z")
    with closing(rigol.RigolDS1074Z("ds1054z", resource, visalib="@py")) as scope:
        for command in (":WAV:MODE NORM", ":WAV:STAR 1", ":WAV:STOP 1200"):
            scope.write(command)
        screen_v = scope.channels.ch1.trace()
    assert screen_v[-200:] == pytest.approx(volts[::10], abs=1e-6)
    assert np.ptp(screen_v) == pytest.approx(1, abs=0.03) and not rig.device("analyzer").errors


def test_keyoscacquire_reads_the_infiniivision(captured, monkeypatch):
    keyoscacquire = pytest.importorskip("keyoscacquire")
    monkeypatch.setenv("PYVISA_LIBRARY", "@py")
    rig, resource, _ = captured("keysight-infiniivision", memory=20_000)
    with keyoscacquire.Oscilloscope(resource, verbose=False) as scope:
        times_s, volts, _ = scope.get_trace([1])
    turns = 2 * np.pi * rig.sine()[1] * times_s
    fitted = np.linalg.lstsq(np.c_[np.cos(turns), np.sin(turns), turns**0], volts, rcond=None)[0]
    assert (np.hypot(*fitted[:2, 0]), fitted[2, 0]) == pytest.approx((0.5, 0), abs=0.005)
    assert not rig.device("analyzer").errors
