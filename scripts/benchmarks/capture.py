"""Harmonics 2..15 of a coherent 2^20-sample capture, beside genalyzer and ADCToolbox.

The peers are needed only here: pip install genalyzer genalyzer-fftw adctoolbox
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.timing import best_times_s
from daclab.signals.sine_fit import fit_harmonics

SIZE = 2**20
CYCLES = 10_007
NUMBERS = range(2, 16)

Method = Callable[[np.ndarray], list[float]]


def _capture() -> np.ndarray:
    """A noisy sine whose harmonics fall from -70 to -109 dBc."""
    random = np.random.default_rng(0)
    theta = 2 * np.pi * (CYCLES * np.arange(SIZE) % SIZE) / SIZE + 0.3
    samples = np.cos(theta) + random.normal(0, 3e-5, SIZE)
    for h in NUMBERS:
        samples += random.choice([-1, 1]) * 10 ** ((-64 - 3 * h) / 20) * np.cos(h * theta)
    return 0.9 * samples


def _daclab(samples: np.ndarray) -> list[float]:
    levels_dbc = fit_harmonics(samples).levels_dbc
    return [levels_dbc[h] for h in NUMBERS]


def _genalyzer() -> Method:
    import genalyzer as gn

    key = "daclab_benchmark"
    gn.mgr_remove(key)
    gn.fa_create(key)
    gn.fa_max_tone(key, "A", gn.FaCompTag.SIGNAL, 0)
    gn.fa_hd(key, NUMBERS[-1])
    gn.fa_ssb(key, gn.FaSsb.DEFAULT, 0)
    gn.fa_fsample(key, 1.0)

    def analyze(samples: np.ndarray) -> list[float]:
        spectrum = gn.rfft(samples, 1, SIZE, gn.Window.NO_WINDOW, gn.RfftScale.DBFS_SIN)
        results = gn.fft_analysis(key, spectrum, SIZE)
        return [results[f"{h}A:mag_dbc"] for h in NUMBERS]

    return analyze


def _adctoolbox() -> Method:
    from adctoolbox import analyze_spectrum

    def analyze(samples: np.ndarray) -> list[float]:
        results = analyze_spectrum(
            samples, win_type="boxcar", side_bin=0, max_harmonic=NUMBERS[-1], create_plot=False
        )
        return list(results["harmonics_dbc"])

    return analyze


def rows() -> Iterator[tuple[str, str]]:
    samples = _capture()
    for name, load in (("genalyzer", _genalyzer), ("ADCToolbox", _adctoolbox)):
        work = f"Harmonics 2 to 15 of a coherent 2^20-sample capture, against {name}"
        try:
            peer = load()
        except (ImportError, OSError) as error:
            yield work, f"not measured: {error}"
            continue
        apart_db = float(np.abs(np.subtract(_daclab(samples), peer(samples))).max())
        ours_s, theirs_s = best_times_s(partial(_daclab, samples), partial(peer, samples))
        times = f"{1e3 * ours_s:.0f} ms against {1e3 * theirs_s:.0f} ms"
        yield work, f"{times}; the levels agree within {apart_db:.0e} dB"
