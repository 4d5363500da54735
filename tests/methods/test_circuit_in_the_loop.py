"""A converter of transistors, solved by ngspice for each pattern, against its own DC sweep."""

import shutil

import numpy as np
import pytest

from trials.circuit import RATES_HZ, CircuitPart, run_circuit

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed"),
]


def test_the_circuit_follows_its_dc_sweep_only_when_it_is_given_time():
    part = CircuitPart(1)

    def second_harmonic_error_lsb(cycles, rate_hz):
        codes = np.rint(31.5 * (1 + np.cos(2 * np.pi * cycles * np.arange(256) / 256))).astype(int)
        found, due = (
            2 * abs(np.fft.rfft(levels_lsb, norm="forward")[2 * cycles])
            for levels_lsb in (63 * part.play(codes, rate_hz, 0).held, part.levels_lsb[codes])
        )
        return abs(found - due)

    assert np.abs(part.levels_lsb - np.arange(64)).max() > 0.3
    assert second_harmonic_error_lsb(1, RATES_HZ["at its own pace"]) < 0.002
    assert second_harmonic_error_lsb(3, RATES_HZ["driven too fast"]) > 0.04


@pytest.mark.parametrize(
    ("method", "pace"),
    [("signed", "at its own pace"), ("signed", "driven too fast"), ("per-code", "driven too fast")],
)
def test_the_band_holds_the_dc_sweep(method, pace):
    outcome = run_circuit(1, method, RATES_HZ[pace])
    assert outcome.coverage >= 0.9 and not outcome.wrong_verdicts, str(outcome)
    # A band as wide as the part's INL would hold anything.
    assert outcome.band_lsb < 0.5
