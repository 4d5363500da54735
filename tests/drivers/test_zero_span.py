"""Zero span on every analyzer, against levels worked out here from the pattern."""

import numpy as np
import pytest

from daclab_drivers import InstrumentError, OverloadError, SettingError
from daclab_drivers.analyzers.zero_span import rebinned_dbm

ANALYZERS = ["keysight-x", "rohde-schwarz", "siglent-ssa", "rigol-dsa800"]
RATE_HZ, CARRIER_HZ = 20e6, 2.5e6
CELL = 1600  # Samples, or 80 us.
DISTANCES = np.array([200, 6, 7, 8, 9, 10, 11, 12])
BOWED = {"model": "polynomial", "coefficients_lsb": [300, -200]}


def staircase(distances=DISTANCES, cell=CELL):
    """Each cell alternates between code 1000 and one so far above it."""
    return 1000 + np.outer(distances, np.arange(cell) // 4 % 2).ravel()


def playing(make_rig, name, codes, **keys):
    rig = make_rig(analyzer=name, **keys)
    analyzer = rig.opened("analyzer")
    rig.bench.play(codes, RATE_HZ, 1.0)
    analyzer.prepare(-10, 0)
    analyzer.set_attenuation(0)
    analyzer.set_rbw(100e3)
    return rig, analyzer


def square_dbm(height_lsb):
    """The fundamental of a square wave, on a 1 V, 12-bit DAC."""
    return 10 + 20 * np.log10(2 / np.pi * height_lsb / 4095)


def marker_starts(levels_dbm):
    """Where the strongest cell begins, in points, from where its amplitude is half way up."""
    volts = 10 ** ((levels_dbm - levels_dbm.max()) / 20)
    before = np.flatnonzero((volts[:-1] < 0.5) & (volts[1:] >= 0.5))
    return before + (0.5 - volts[before]) / (volts[before + 1] - volts[before])


@pytest.mark.parametrize("name", ANALYZERS)
@pytest.mark.parametrize("point_s", [5e-6, 5.1234e-6])  # An X-Series rounds the second.
def test_each_cell_reads_its_distance_at_its_time(make_rig, name, point_s):
    rig, analyzer = playing(make_rig, name, staircase(), dac=BOWED)
    points = analyzer.limits.zero_span_points
    levels_dbm = analyzer.zero_span(CARRIER_HZ, points * point_s)
    assert levels_dbm.shape == (points,)
    starts, cell_points = marker_starts(levels_dbm), CELL / RATE_HZ / point_s
    assert np.diff(starts).mean() == pytest.approx(8 * cell_points, rel=2e-4)
    middles = np.rint(starts[0] + (np.arange(8) + 0.5) * cell_points).astype(int)
    heights_lsb = rig.bench.levels_lsb[1000 + DISTANCES] - rig.bench.levels_lsb[1000]
    assert levels_dbm[middles] == pytest.approx(square_dbm(heights_lsb), abs=0.005)


@pytest.mark.parametrize("name", ANALYZERS)
def test_a_point_is_the_mean_power_of_its_time(make_rig, name):
    """Each point spans both cells, where a sample, a peak or a mean logarithm would differ."""
    _, analyzer = playing(make_rig, name, staircase(np.array([100, 10]), 400))
    analyzer.set_rbw(100e3)
    points = analyzer.limits.zero_span_points
    fine_mw = 10 ** (analyzer.zero_span(CARRIER_HZ, points * 4e-6) / 10)
    coarse_mw = 10 ** (analyzer.zero_span(CARRIER_HZ, points * 40e-6) / 10)
    assert fine_mw.max() > 50 * fine_mw.min()
    assert coarse_mw == pytest.approx(fine_mw[:600].mean(), rel=0.005)


@pytest.mark.parametrize("name", ANALYZERS)
def test_sweeps_start_anywhere_and_take_the_time_estimated(make_rig, name):
    rig, analyzer = playing(make_rig, name, staircase())
    seconds = analyzer.limits.zero_span_points * 5e-6
    analyzer.zero_span(CARRIER_HZ, seconds)
    started_s = rig.bench.clock_s
    starts = [marker_starts(analyzer.zero_span(CARRIER_HZ, seconds))[0] for _ in range(6)]
    assert np.ptp(starts) > 30
    took_s = (rig.bench.clock_s - started_s) / 6
    assert took_s == pytest.approx(analyzer.zero_span_time_s(seconds), rel=0.05)


@pytest.mark.parametrize("name", ANALYZERS)
def test_tones_read_as_before_afterwards(make_rig, name, link):
    rig, analyzer = playing(make_rig, name, staircase(np.array([100])), link=link)
    analyzer.set_rbw(10e3)
    for _ in range(2):
        assert analyzer.measure(np.array([CARRIER_HZ])) == pytest.approx(square_dbm(100), abs=0.005)
        sweep = rig.device("analyzer").sweep()
        assert analyzer.zero_span(CARRIER_HZ, 0.02) == pytest.approx(square_dbm(100), abs=0.005)
        analyzer.measure(np.array([CARRIER_HZ]))
        assert rig.device("analyzer").sweep() == sweep


def test_noise_has_the_power_and_the_bandwidth_of_the_filter(make_rig):
    _, analyzer = playing(make_rig, "keysight-x", staircase(np.array([0])), bench="lab")
    [*_, floor_mw] = np.cumsum(10 ** (analyzer.measure(np.full(300, CARRIER_HZ)) / 10)) / 300
    power_mw = 10 ** (analyzer.zero_span(CARRIER_HZ, 1.0001) / 10)
    assert power_mw.mean() == pytest.approx(floor_mw, rel=0.2)
    # The radiometer equation: a Gaussian filter gives 1.505 RBW independent looks a second.
    assert power_mw.std() / power_mw.mean() == pytest.approx((1.505 * 10) ** -0.5, rel=0.06)


def test_a_slow_clock_shortens_the_pattern_and_detuning_lowers_it(make_rig):
    _, analyzer = playing(make_rig, "rohde-schwarz", staircase(), clock_offset_ppm=1000)
    starts = marker_starts(analyzer.zero_span(CARRIER_HZ * 1.001, 10001 * 5e-6))
    assert np.diff(starts).mean() == pytest.approx(128 / 1.001, rel=2e-5)
    off_dbm = analyzer.zero_span(CARRIER_HZ * 1.001 + 50e3, 10001 * 5e-6)
    middles = np.rint(marker_starts(off_dbm)[:-1] + 8).astype(int)
    assert off_dbm[middles] == pytest.approx(square_dbm(200) - 3.01, abs=0.03)


def test_a_spur_in_the_filter_beats_with_the_carrier(make_rig):
    spur = {"frequency_hz": CARRIER_HZ + 1e3, "level_dbc": -50}
    _, analyzer = playing(make_rig, "siglent-ssa", staircase(np.array([100])), spurs=[spur])
    volts = 10 ** ((analyzer.zero_span(CARRIER_HZ, 0.01) - 10) / 20)
    assert np.ptp(volts) / 2 == pytest.approx(0.5 * 10 ** (-50 / 20), rel=0.01)


@pytest.mark.parametrize("name", ANALYZERS)
def test_impossible_sweeps_send_nothing(make_rig, name):
    analyzer, lines = make_rig(analyzer=name).opened("analyzer"), []
    analyzer.log = lines.append
    for frequency_hz, seconds in ((1e6, 0), (1e6, 1e4), (1e6, np.nan), (1, 0.1), (np.inf, 0.1)):
        with pytest.raises(SettingError):
            analyzer.zero_span(frequency_hz, seconds)
    assert not lines


def test_an_overload_is_raised(make_rig):
    _, analyzer = playing(make_rig, "keysight-x", staircase(np.array([3000])))
    with pytest.raises(OverloadError):
        analyzer.zero_span(CARRIER_HZ, 0.02)
    analyzer.set_attenuation(20)
    assert analyzer.zero_span(CARRIER_HZ, 0.02) == pytest.approx(square_dbm(3000), abs=0.01)


def test_a_sweep_time_that_is_rounded_down_is_asked_for_again(make_rig):
    rig = make_rig(analyzer="rigol-dsa800")
    proxy = rig.proxy("analyzer")
    analyzer = rig.opened("analyzer", proxy)
    proxy.answer(b":SWE:TIME?", lambda _: b"0.5990\n")
    analyzer.zero_span(CARRIER_HZ, 0.601)
    assert rig.device("analyzer").sweep().time_s == pytest.approx(0.606)
    for reply in (b"0.3\n", b"3\n"):
        proxy.answer(b":SWE:TIME?", lambda _, reply=reply: reply, times=3)
        with pytest.raises(InstrumentError, match="sweep"):
            analyzer.zero_span(CARRIER_HZ, 0.601)


def test_rebinning_keeps_faint_points_beside_strong_ones():
    levels_dbm = np.where(np.arange(1000) // 50 % 2, -10.0, -110.0)
    rebinned = rebinned_dbm(levels_dbm, 1.25)
    assert rebinned[[30, 60, 65, 120, 130, 900]] == pytest.approx(
        [-110, -110, -10, -10, -110, -110], abs=0.01
    )


@pytest.mark.parametrize("name", ["keysight-x", "rohde-schwarz"])
@pytest.mark.parametrize("command", [b":SWE:TIME:AUTO ON", b":SWE:TYPE FFT"])
def test_the_simulator_refuses_what_zero_span_lacks(make_rig, name, command):
    device = make_rig(analyzer=name).device("analyzer")
    reply = device.receive(bytearray(b":FREQ:SPAN 0;" + command + b";:SYST:ERR?\n"))
    assert reply.startswith(b"-221")
