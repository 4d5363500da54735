"""SFDR, SNR and SINAD of `method: spectrum` through a digitizer, beside genalyzer.

Both see the same samples. The peer is needed only here: pip install genalyzer genalyzer-fftw
"""

from dataclasses import dataclass

import numpy as np

import daclab
from daclab_drivers import Digitizer, DigitizerLimits, Source
from trials import curves

RATE_HZ = 1e6
# The digitizer samples four times as fast, and genalyzer is given every fourth sample.
OVERSAMPLING = 4
SIZE = 2**19
HARMONICS = 15


@dataclass
class Case:
    name: str
    levels_lsb: np.ndarray
    tone_hz: float
    noise_dbfs: float
    spur_dbfs: float = -300.0


CASES = (
    Case("14 bits with a bow", curves.bowed(14, 4, 1), 23.7e3, -72),
    Case("12 bits, harmonics folded", curves.bowed(12, 1, 2), 317e3, -66),
    Case("16 bits with a stray tone", curves.bowed(16, 1), 101e3, -80, -68),
    Case("10 bits, no added noise", curves.bowed(10, 1, 0.5), 71.3e3, -120),
)


class Loop(Source):
    """A DAC behind an ideal low-pass. Its noise repeats, so every capture has the same samples."""

    def __init__(self, case):
        self.case, self.sine_v = case, None
        turns = (int(0.3871 * SIZE) | 1) * np.arange(SIZE) % SIZE / SIZE
        self._added_v = 10 ** (case.spur_dbfs / 20) * np.cos(2 * np.pi * turns)
        rms_v = 10 ** (case.noise_dbfs / 20) / np.sqrt(2)
        self._added_v += np.random.default_rng(0).normal(0, rms_v, SIZE)
        self.stop()

    def play(self, codes, sample_rate_hz):
        levels_v = 2 * self.case.levels_lsb / (len(self.case.levels_lsb) - 1) - 1
        # A pattern that does not divide the record keeps its own length, and goes without noise.
        volts = levels_v[codes]
        if SIZE % len(codes) == 0:
            volts = np.resize(volts, SIZE) + self._added_v
        if self.sine_v is None:
            self.sine_v = volts
        spectrum = np.fft.rfft(volts)[:-1]
        self.volts = OVERSAMPLING * np.fft.irfft(spectrum, OVERSAMPLING * len(volts))

    def stop(self):
        self.volts = self._added_v


class Card(Digitizer):
    limits = DigitizerLimits(sample_rate_hz=OVERSAMPLING * RATE_HZ, distortion_dbc=-160)

    def __init__(self, loop):
        self.loop = loop

    def capture(self, seconds):
        rate_hz = OVERSAMPLING * RATE_HZ
        return np.resize(self.loop.volts, int(seconds * rate_hz) + 1), rate_hz


def measure(case):
    """Our figures, and the samples of the sine that they come from."""
    loop = Loop(case)
    config = {
        "dut": {"bits": len(case.levels_lsb).bit_length() - 1},
        "source": {"sample_rate_hz": RATE_HZ},
        "pattern": {"frequency_hz": case.tone_hz},
        "measure": {"method": "spectrum", "harmonics": HARMONICS},
    }
    figures = daclab.run(config, source=loop, analyzer=Card(loop)).figures
    return [figures[name] for name in ("sfdr_dbc", "snr_db", "sinad_db")], loop.sine_v


def _genalyzer(gn, samples):
    key = "daclab_spectrum"
    gn.mgr_remove(key)
    gn.fa_create(key)
    gn.fa_max_tone(key, "A", gn.FaCompTag.SIGNAL, 0)
    gn.fa_hd(key, HARMONICS)
    gn.fa_ssb(key, gn.FaSsb.DEFAULT, 0)
    gn.fa_fsample(key, RATE_HZ)
    spectrum = gn.rfft(samples, 1, SIZE, gn.Window.NO_WINDOW, gn.RfftScale.DBFS_SIN)
    results = gn.fft_analysis(key, spectrum, SIZE)
    return [results[name] for name in ("sfdr", "snr", "sinad")]


def rows():
    try:
        import genalyzer
    except (ImportError, OSError) as error:
        return [("`spectrum` through a digitizer", f"not measured: {error}")]
    table = []
    for case in CASES:
        ours, samples = measure(case)
        apart_db = np.subtract(ours, _genalyzer(genalyzer, samples))
        measured = ", ".join(f"{a:.1f} dB ({b:+.2f})" for a, b in zip(ours, apart_db, strict=True))
        work = f"`spectrum` through a digitizer: {case.name}"
        table.append((work, measured))
    return table
