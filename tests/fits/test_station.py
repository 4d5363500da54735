"""The fits at one frequency, on invented readings with known answers."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from daclab.model.instrument_errors import ErrorFigure, InstrumentErrors
from daclab.model.readings import Batch, Load, Played, Setup, Station
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.probing.mixture import fit_mixture
from daclab.stages.probing.observations import observe
from daclab.stages.probing.station import fit_station

SETUP = Setup("signed", 12, 1e6, 15, 101, 4, 10.0, 10.0, [1.0] * 4, static_to_hz=0.0)
AMPLITUDE, PER_LSB, NOISE_LSB = 2047.5, 1e-3, 0.002
NUMBERS = [2, 3, 4]
TRUE = np.array([0.8 + 0.1j, -0.5, 0.05])
PROBES = np.array([0.6, -0.4, 0.2])


def station(setup=SETUP, product=0.0, path=(1, 1, 1), gains=None, kinds=None):
    """`product` is the analyzer's own H2. `gains` holds its gain during each pattern."""
    random, path = np.random.default_rng(0), np.array(path)
    patterns = [("sine", 0), ("quadrature", 1j), ("probe", 1), ("reversed", -1j), ("probe", -1)]

    def batch(role, numbers, lsb, extra_db=0.0):
        noise = random.normal(size=(len(numbers), 2)) @ [1, 1j] * NOISE_LSB / np.sqrt(2)
        levels_dbm = 20 * np.log10(PER_LSB * np.abs(lsb + noise))
        at_hz = [number * setup.fundamental_hz for number in numbers]
        return Batch(role, numbers, at_hz, levels_dbm.tolist(), 10 + extra_db, 10.0)

    def load(kind, played, batches):
        about = asdict(Played(played.real.tolist(), played.imag.tolist()))
        return Load(kind, about, batches, tuning=setup.tuning)

    comb = np.array([0, 100.0, 100, 100, 100], dtype=complex)
    loads = [load("comb", comb, [batch("tone", [1, *NUMBERS], 100 * np.r_[1, path])] * 2)]
    for (kind, turn), gain in zip(patterns, gains or [1] * 5, strict=True):
        batches = [batch("floor", NUMBERS * 8, 0)]
        for extra_db in (0.0, 10.0):
            own = np.array([product * setup.product_share(2, extra_db), 0, 0])
            heard = gain * path * (TRUE + turn * PROBES + own)
            batches += [batch("witness", [1], gain * AMPLITUDE, extra_db) for _ in range(2)]
            batches += [batch("tone", NUMBERS, heard, extra_db) for _ in range(2)]
        if kind in (kinds or kind):
            loads.append(load(kind, np.r_[0, AMPLITUDE, turn * PROBES].astype(complex), batches))
    return Station(setup, loads)


def test_calibration_finds_the_scale_the_path_and_the_noise():
    calibration = Calibration(*station(path=(0.9, 0.7, 0.5)))
    assert calibration.per_lsb(1, 10.0) == pytest.approx(PER_LSB, rel=1e-4)
    assert calibration.gain[2:] == pytest.approx([0.9, 0.7, 0.5], rel=1e-3)
    assert calibration.noise_lsb()[2] == pytest.approx(NOISE_LSB / 0.9, rel=0.2)


def test_probes_give_each_harmonic_its_sign_and_its_quadrature():
    fit = fit_station(station(path=(0.9, 0.7, 0.5)))
    assert fit.in_phase == pytest.approx(TRUE.real, abs=0.005)
    assert fit.quadrature == pytest.approx(TRUE.imag, abs=0.005)
    assert (fit.sigma < 0.01).all() and not fit.product.any()


def test_without_probes_both_signs_stay_in_the_variance():
    setup, loads = station(kinds=["sine"])
    mixture = fit_mixture(observe(Calibration(setup, loads), loads[1:]))
    assert np.sqrt(mixture.sign_variance[:2]) == pytest.approx(np.abs(TRUE[:2]), rel=0.05)


@pytest.mark.parametrize("ranges_v", [[], [0.2, 1.0, 5.0]])
def test_the_analyzers_own_product_is_parted_from_the_dacs(ranges_v):
    fit = fit_station(station(replace(SETUP, ranges_v=ranges_v), product=-1.5))
    assert fit.in_phase[0] == pytest.approx(0.8, abs=0.01)
    assert fit.product == pytest.approx([1.5, 0, 0], abs=0.05)


def test_a_range_step_that_the_tone_has_measured_is_not_assumed():
    """A digitizer's ranges are 14 dB apart here, and are looked up by their nominal 10."""
    ranged = replace(SETUP, ranges_v=[0.2, 1.0, 5.0])
    asked = []

    class Watched(Calibration):
        def step_sigma(self, attenuation_db):
            asked.append(attenuation_db)
            return super().step_sigma(attenuation_db)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("daclab.stages.probing.station.Calibration", Watched)
        fit_station(station(ranged))
    assert set(asked) == {10.0, 20.0}


def test_each_pattern_is_scaled_by_its_own_witnesses():
    fit = fit_station(station(gains=[1, 1, 1.08, 1.08, 0.95]))
    assert fit.in_phase == pytest.approx(TRUE.real, abs=0.008)


def test_probes_take_out_an_error_of_scale_that_the_record_allows_for():
    def error_lsb(scale_db):
        setup = replace(SETUP, errors=InstrumentErrors(scale_db=ErrorFigure(scale_db, "stated")))
        _, loads = station(setup)
        # Every harmonic reads 0.5 dB high against the tone, and the comb does not show it.
        for batch in (b for load in loads[1:] for b in load.batches if b.role == "tone"):
            batch.levels_dbm[:] = np.add(batch.levels_dbm, 0.5)
        return abs(fit_station(Station(setup, loads)).in_phase[0] - 0.8)

    assert error_lsb(0.7) < 0.005 < error_lsb(0.01)
