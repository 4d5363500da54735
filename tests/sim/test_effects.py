"""The effects that are off by default, through the sockets, against figures worked out by hand."""

import numpy as np
import pytest

from daclab_drivers.sim import SimulatedBench, Simulation
from sim.wire import FULL_SCALE_DBM, IDEAL, QUIET, sine

POINTS = 4096
LSB_V = 1 / 16383
#: A `lab` analyzer with none of its usual errors but drift.
EXACT_LAB = QUIET | {
    "bench": "lab",
    "dynamics": "none",
    "highpass_hz": 0,
    "scale_error_db": 0,
    "attenuator_error_db": 0,
    "analyzer_h2_dbc": -300,
    "analyzer_h3_dbc": -300,
}


def with_dac(rig, **keys):
    return rig(QUIET | {"dac": IDEAL | keys}, meter="keysight-3446x")


def peak_v(level_dbm):
    return 0.5 * 10 ** ((level_dbm - FULL_SCALE_DBM) / 20)


def harmonic_dbc(bench, tone_hz, number, then=""):
    bench.play(sine(points=4 * POINTS, cycles=67), rate_hz=4 * POINTS * tone_hz / 67)
    return bench.dbc(tone_hz, number, then=then)[0]


def toggle_v(bench, codes, number=1):
    """Peak volts of one harmonic of a 1 MHz toggle."""
    bench.play(np.repeat(codes, 100), rate_hz=200e6)
    return peak_v(bench.read(number * 1e6)[0])


def mean_lsb(bench):
    volts = np.array(bench.meter.ask("VOLT:RANG 10;:SAMP:COUN 100;:READ?").split(","), float)
    return (volts.mean() / 2 + 0.5) / LSB_V


@pytest.mark.parametrize(
    ("keys", "low_code", "area_pvs"),
    [
        ({"skew_pvs": 500}, 8191, 500),
        ({"skew_pvs": 500}, 4095, 250),
        ({"skew_pvs": 500, "model": "segmented", "mismatch_lsb": 0}, 511, 500),
        # Thirteen lines fall, and one rises.
        ({"feedthrough_pvs": 700}, 8191, 600),
        ({"feedthrough_pvs": 700}, 8192, 50),
    ],
)
def test_skew_and_feedthrough_add_to_a_toggle_in_quadrature(rig, keys, low_code, area_pvs):
    found_v = toggle_v(with_dac(rig, **keys), [low_code, low_code + 1])
    assert found_v == pytest.approx(np.hypot(2 / np.pi * LSB_V, 4e-6 * area_pvs), rel=0.003)


def test_a_glitch_makes_even_harmonics_of_a_toggle_and_moves_its_mean(rig):
    bench = with_dac(rig, glitch_pvs=50)
    assert toggle_v(bench, [8191, 8192]) == pytest.approx(2 / np.pi * LSB_V, rel=0.001)
    assert toggle_v(bench, [8191, 8192], 2) == pytest.approx(4e6 * 50e-12, rel=0.001)
    assert mean_lsb(bench) == pytest.approx(8191.5 + 2e6 * 50e-12 / LSB_V, abs=0.02)


def test_a_sync_leak_is_a_square_wave_under_any_pattern(rig):
    bench = rig(QUIET | {"sync_leak_dbc": -80})
    bench.play([77] * POINTS, rate_hz=POINTS * 1e4)
    assert peak_v(bench.read(1e4, 3e4)) == pytest.approx(2e-4 / np.pi / np.array([1, 3]), rel=0.001)


def test_a_gap_at_the_wrap_lengthens_the_period(rig):
    bench = rig(QUIET | {"wrap_gap_samples": 2})
    bench.play(sine(cycles=101), rate_hz=POINTS * 1e4)
    moved_dbm, due_dbm = bench.read(101e4 * POINTS / (POINTS + 2), 101e4)
    assert moved_dbm == pytest.approx(FULL_SCALE_DBM, abs=0.1) and due_dbm < -100


def test_unequal_slew_rates_move_the_mean_of_a_square_wave(rig):
    bench = with_dac(rig, slew_s=1e-6, falling_slew_s=1.25e-6)
    bench.play(np.repeat([0, 16383], 50), rate_hz=1e6)
    assert mean_lsb(bench) == pytest.approx(16383 * (0.5 + 0.25e-6 / 2 / 100e-6), abs=0.02)


@pytest.mark.parametrize(
    ("keys", "h2_lsb"),
    # The second Chebyshev term of 4 u^2, and of 27/4 u (u (1 - u) less its mean).
    [({"heating_lsb": 40, "heating_s": 1e-4}, 20), ({"sag_lsb": 40, "sag_s": 1e-4}, 40 * 27 / 64)],
)
def test_slow_errors_set_fast_signals_apart_from_the_settled_curve(rig, keys, h2_lsb):
    bench = with_dac(rig, **keys)
    fast_dbc = 20 * np.log10(h2_lsb / 8191.5)
    assert harmonic_dbc(bench, 2e5, 2) == pytest.approx(fast_dbc, abs=0.1)
    assert harmonic_dbc(bench, 0.25 / np.pi / 1e-4, 2) == pytest.approx(fast_dbc - 3, abs=0.1)
    bench.play([8192] * 64)
    assert mean_lsb(bench) == pytest.approx(8192, abs=0.02)


@pytest.mark.parametrize(
    ("keys", "number", "levels_dbc"),
    [
        ({"dac": IDEAL | {"steep_h2_dbc": -50}}, 2, {1e6: -50, 5e5: -62}),
        ({"dac": IDEAL | {"levelling_h2_dbc": -50}}, 2, {1e6: -50, 5e4: -53, 5e3: -70}),
        ({"balun_hz": 5e4, "balun_h3_dbc": -55}, 3, {5e5: -55, 1e6: -67}),
        # The capacitor passes H2 2 dB better than a tone at its corner.
        ({"capacitor_hz": 5e3, "capacitor_h2_dbc": -50}, 2, {5e3: -48, 2e4: -68.4}),
    ],
)
def test_distortion_follows_its_law(rig, keys, number, levels_dbc):
    bench = rig(QUIET | {"dac": IDEAL} | keys)
    found = {tone_hz: harmonic_dbc(bench, tone_hz, number) for tone_hz in levels_dbc}
    assert found == pytest.approx(levels_dbc, abs=0.15)


def test_the_notch_is_as_deep_as_stated(rig):
    bench = rig(QUIET | {"dac": IDEAL, "notch_db": 40})
    bench.play(sine())
    bench.bench.insert_notch(1e4)
    assert bench.read(1e4)[0] == pytest.approx(FULL_SCALE_DBM - 40, abs=0.01)


def test_the_preamplifier_uncovers_a_quiet_dac(rig):
    bench = rig({"bench": "lab", "dac_noise_dbm_hz": -160})
    bench.play([77] * 64)

    def density_dbm_hz(preamplifier):
        then = f":POW:ATT 0;:POW:GAIN {preamplifier}"
        levels_dbm = bench.trace(1e7, 4e6, 1e3, 4001, then=then)
        return 10 * np.log10(np.mean(10 ** (levels_dbm / 10)) / 1064)

    assert density_dbm_hz("OFF") == pytest.approx(10 * np.log10(1e-15 + 1e-16), abs=0.4)
    noise_mw_hz = 1e-17 + 10**-16.6 + 1e-16
    assert density_dbm_hz("ON") == pytest.approx(10 * np.log10(noise_mw_hz), abs=0.4)


def scale_errors_db(bench):
    """Of a tone that falls by 40 dB, a decibel at a time."""
    errors_db = []
    for down_db in range(41):
        bench.play(sine(points=256), rate_hz=256e6, full_scale_vpp=10 ** (-down_db / 20))
        errors_db.append(bench.read(1e6, then=":POW:ATT 30")[0] - FULL_SCALE_DBM + down_db)
    return np.array(errors_db)


def test_an_older_analyzer_has_a_poorer_scale(rig):
    ripple_db = scale_errors_db(rig(EXACT_LAB | {"dac": IDEAL, "log_ripple_db": 0.7}))
    assert np.abs(ripple_db).max() == pytest.approx(0.7, abs=0.04)
    assert ripple_db[10:] == pytest.approx(ripple_db[:-10], abs=0.03)
    usual_db, poor_db = (
        scale_errors_db(rig(EXACT_LAB | {"dac": IDEAL, "scale_error_db": most_db}))
        for most_db in (None, 0.8)
    )
    assert np.ptp(poor_db) > 0.2 and poor_db == pytest.approx(10 * usual_db, abs=0.1)


def test_readings_come_in_steps(rig):
    bench = rig(EXACT_LAB | {"reading_step_db": 0.5})
    bench.play(sine())
    levels_dbm = bench.trace(1e4, then=":POW:ATT 30")
    assert len(set(levels_dbm)) > 20 and not (levels_dbm % 0.5).any()


def test_an_alignment_moves_the_gain(rig):
    bench = rig(EXACT_LAB | {"alignment_db": 0.3, "alignment_s": 5})
    bench.play(sine())
    levels_dbm = bench.read(*[1e4] * 30, then=":POW:ATT 30")
    assert levels_dbm[-1] - levels_dbm[0] == pytest.approx(0.3, abs=0.01)
    assert np.sum(np.abs(np.diff(levels_dbm)) > 0.01) == 1


@pytest.mark.parametrize("attenuation_db", [20, 40])
@pytest.mark.parametrize("number", [2, 3])
def test_fixed_harmonics_ignore_the_attenuator(rig, attenuation_db, number):
    bench = rig(EXACT_LAB | {"dac": IDEAL, "fixed_harmonics_dbc": -60})
    found_dbc = harmonic_dbc(bench, 1e5, number, then=f":POW:ATT {attenuation_db}")
    assert found_dbc == pytest.approx(-60, abs=0.1)


def test_an_rc_clock_wanders_on_a_sound_card():
    simulation = Simulation(clock_offset_ppm=10_000, clock_wander_ppm=100)
    with SimulatedBench(simulation, bits=14, analyzer="audio") as bench:
        bench.cards["analyzer"].open(48e3)
        found_ppm = []
        # To the peak of the wander, and on to its trough.
        for wait_s in (15, 30):
            bench.play(sine(points=100), 500e3, 1.0, took_s=wait_s)
            volts = bench.cards["analyzer"].record(4800) * np.hanning(4800)
            tried_ppm = np.arange(9700, 10_300, 2)
            turns = np.outer(5e3 * (1 + 1e-6 * tried_ppm), np.arange(4800) / 48e3)
            found_ppm.append(tried_ppm[np.abs(np.exp(2j * np.pi * turns) @ volts).argmax()])
    assert found_ppm == pytest.approx([10_142, 9858], abs=4)


def test_an_idealised_analyzer_refuses_an_older_ones_faults():
    with pytest.raises(ValueError, match="log_ripple_db needs bench lab or entry, not reference"):
        Simulation(log_ripple_db=0.7)
