"""The DAC's noise density, as a mean over the band between its lines.

The analyzer's thermal noise rises with attenuation, and is taken off. Its phase noise does not, but
goes with the tone as a DAC's jitter does. So the noise under the full tone is an upper edge, and
that under a small tone, which is surely the DAC's, a lower one.
"""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Z95, Floats
from daclab.model.estimate import Notice
from daclab.model.readings import Load, Setup
from daclab.stages.spurs.band_scan import ATTENUATED, QUIET, SEARCH, BandScan, scans_of
from daclab.stages.spurs.cells import Cells, Mask
from daclab.stages.spurs.coupling import Coupling, chain_gain
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.lines import tone_mw
from daclab.stages.spurs.places import distance_hz, harmonic_hz, nyquist_hz, sines
from daclab.stages.spurs.separation import Power

# The noise bandwidth of a Gaussian filter, against its width at -3 dB.
_GAUSSIAN_NOISE_RBWS = float(np.sqrt(np.pi / np.log(16)))
# The band is cut into so many zones. One zone's width on each side of the tone is left out, and so
# is a zone where the analyzer's noise, or the coupling's loss, is this many times the usual.
_ZONES, _NOISY_ZONE, _LOSSY = 20, 3.0, 1.25
_LINE_RBWS = 3.0
_LEAST_CELLS = 12
# How closely an analyzer's noise follows its attenuator, and how well its filter is known.
_FOLLOWS, _FILTER = 0.05, 0.005
# The small tone's noise must be this share of the full tone's, for that to count as the DAC's.
_PROVEN = 10 ** (-1.5 / 10)
# Only an analyzer's residual spur reads this many times the median.
_OUTLIER = 15.0
# The most that a DAC's errors are taken to be, against the power of rounding: 1 LSB rms.
_ROUGHEST = 12.0
# What shows beside the lines, times this, allows for what lies under them and near the tone.
_UNDER_LINES = 2.5
# Mismatch puts most of its power into so many harmonics beyond those that are read.
_NEXT_HARMONICS = 60


@dataclass(frozen=True)
class Noise:
    density_mw_hz: Power
    #: The analyzer's thermal noise at the attenuation used, where it could be measured.
    analyzers_mw_hz: float | None
    #: The share of the band that the mean is taken over.
    share: float
    #: Why the density is only a bound, if it is.
    doubt: str
    #: Much of the DAC's error may lie beside the tone and its harmonics, where it cannot be read.
    is_crowded: bool


CROWDED = Notice(
    "crowded-harmonics",
    "The tone is low, or close to a simple fraction of the sample rate, so its high harmonics "
    "crowd where they cannot all be read. Noise density, SNR and SINAD may be a few decibels too "
    "good, so no limit on noise can pass. Raise a low pattern.frequency_hz, or move another by "
    "about 1 %.",
)


def _zone(scan: BandScan, at_hz: Floats) -> np.ndarray:
    share = (at_hz - scan.low_hz) / (scan.high_hz - scan.low_hz)
    return np.clip(share * _ZONES, 0, _ZONES - 1).astype(int)


def _quiet_zones(attenuated: BandScan) -> Mask:
    zone = _zone(attenuated, attenuated.frequencies_hz)
    counts = np.maximum(np.bincount(zone, minlength=_ZONES), 1)
    means = np.bincount(zone, attenuated.powers_mw, _ZONES) / counts
    return means <= _NOISY_ZONE * np.median(means)


def _mean(densities: Floats) -> tuple[float, float]:
    """With its standard error. Neighbours in a trace share some of their noise."""
    return float(densities.mean()), float(1.2 * densities.std() / np.sqrt(len(densities)))


def _rounding_mw(setup: Setup, loads: list[Load], lines_hz: list[float]) -> tuple[Floats, Floats]:
    """The lines that rounding gives an ideal DAC, but for those that are counted by themselves."""
    volts = np.abs(np.fft.rfft(sines(setup, [setup.cycles], setup.sine.amplitude)))
    at_hz = np.arange(len(volts)) * setup.line_spacing_hz
    volts *= np.abs(chain_gain(setup, at_hz))
    tone_loss = Coupling(setup, loads).loss(setup.fundamental_hz)
    power_mw = (volts / volts[setup.cycles]) ** 2 * tone_mw(loads)[setup.attenuation_db] * tone_loss
    is_noise = distance_hz(at_hz, [0, setup.fundamental_hz, *lines_hz]) > setup.line_spacing_hz / 4
    return at_hz[is_noise], power_mw[is_noise]


def _excess_mw(cells: Cells, density_mw_hz: float) -> float:
    """What these cells hold beyond noise of this density."""
    densities = cells.read_mw / (_GAUSSIAN_NOISE_RBWS * cells.rbw_hz)
    return max(float((densities - density_mw_hz) @ (cells.high_hz - cells.low_hz)), 0)


def read_noise(setup: Setup, loads: list[Load], coverage: Coverage) -> Noise | None:
    """None if the band was not scanned, or its lines leave no room."""
    searches, quiet, attenuated = (scans_of(loads, each) for each in (SEARCH, QUIET, ATTENUATED))
    if not searches:
        return None
    zones = _quiet_zones(attenuated[0]) if attenuated else np.ones(_ZONES, bool)
    tones_hz, lines_hz, coupling = coverage.tones_hz, coverage.lines_hz, coverage.coupling

    def is_quiet(scan: BandScan, at_hz: Floats) -> Mask:
        kept = zones[_zone(scan, at_hz)] & (coupling.loss(at_hz) < _LOSSY)
        kept &= distance_hz(at_hz, tones_hz) > nyquist_hz(setup) / _ZONES
        return kept & (distance_hz(at_hz, [0, *tones_hz]) > _LINE_RBWS * scan.rbw_hz)

    def is_kept(scan: BandScan, at_hz: Floats) -> Mask:
        return is_quiet(scan, at_hz) & (distance_hz(at_hz, lines_hz) > _LINE_RBWS * scan.rbw_hz)

    def densities(scan: BandScan) -> Floats:
        return scan.powers_mw[is_kept(scan, scan.frequencies_hz)] / scan.noise_bandwidth_hz

    under_tone = densities(search := searches[0])
    if len(under_tone) < _LEAST_CELLS:
        return None
    share = len(under_tone) * search.step_hz / nyquist_hz(setup)
    total, error = _mean(under_tone)
    error = float(np.hypot(error, _FILTER * total))
    # At a simple fraction of the sample rate, rounding's lines crowd where nothing can be read.
    at_hz, rounding_mw = _rounding_mw(setup, loads, lines_hz)
    is_read = is_kept(search, at_hz) & (search.low_hz < at_hz) & (at_hz < search.high_hz)
    seen = float(rounding_mw[is_read].sum() / share / nyquist_hz(setup))
    rounded = max(float(rounding_mw.sum() / nyquist_hz(setup)) - seen, 0)
    # So do a real DAC's errors. The narrower scans show what lies beside each line.
    cells = Cells.of_all(searches, coupling)
    is_beside = is_quiet(search, cells.middle_hz) & ~is_kept(search, cells.middle_hz)
    beside = _excess_mw(cells.only(is_beside & ~coverage.is_known(cells)), total) / nyquist_hz(
        setup
    )
    hidden = max(rounded, beside)

    next_hz = harmonic_hz(setup, setup.harmonics + 1 + np.arange(_NEXT_HARMONICS))
    is_coarse = _ROUGHEST * (rounded + seen) > total / 2
    is_crowded = bool(is_coarse and is_kept(search, next_hz).mean() < share / 3)

    def with_hidden(high: float) -> float:
        """More errors may hide with those of rounding, in the measure that they show elsewhere."""
        roughness = max(min(high / max(seen, 1e-40), _ROUGHEST), 1)
        return high + max(rounded * roughness, _UNDER_LINES * beside)

    others = [densities(scan) for scan in quiet + attenuated]
    if len(others) < 2 or min(map(len, others)) < _LEAST_CELLS:
        found = Power(total + hidden, 0.0, with_hidden(total + Z95 * error))
        return Noise(found, None, share, "with the analyzer's own noise", is_crowded)

    small, small_error = _mean(others[0])
    hot, hot_error = _mean(np.minimum(others[1], _OUTLIER * np.median(others[1])))
    at_tone, at_small, at_hot = (
        10 ** (scan.attenuation_db / 10) for scan in (search, quiet[0], attenuated[0])
    )
    thermal = max(hot - small, 0) / (at_hot - at_small)
    thermal_error = np.hypot(
        np.hypot(hot_error, small_error) / (at_hot - at_small), _FOLLOWS * thermal
    )
    value, least = max(total - thermal * at_tone, 0), small - thermal * at_small
    high = float(value + Z95 * np.hypot(error, thermal_error * at_tone))
    low = float(min(least, value) - Z95 * np.hypot(small_error, thermal_error * at_small))
    is_clear = value + hidden > 2 * (high - value)
    value, least, high = value + hidden, least + rounded, with_hidden(high)
    found, doubt = Power(value, max(low, 0) + rounded, high), ""
    if not is_clear:
        doubt = "not clear of the analyzer's noise"
    elif least < _PROVEN * value:
        doubt = "with what may be the analyzer's phase noise"
    elif found.is_bound:
        doubt = "too uncertain for a figure"
    return Noise(
        Power(value, 0.0, high) if doubt else found, thermal * at_tone, share, doubt, is_crowded
    )
