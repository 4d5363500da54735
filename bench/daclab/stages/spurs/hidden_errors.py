"""The DAC's errors that lie too near the tone or a spur to be read with its noise.

Rounding and mismatch make thousands of small lines, which count as noise. With a low tone, or one
near a simple fraction of the sample rate, they crowd beside the harmonics and are not spread over
the band. Densities are in mW/Hz, as means up to half the sample rate.
"""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.estimate import Notice
from daclab.model.readings import Setup
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.cells import Cells
from daclab.stages.spurs.coupling import chain_gain
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.noise_band import NoiseBand
from daclab.stages.spurs.places import distance_hz, harmonic_hz, sines

# The noise bandwidth of a Gaussian filter, against its width at -3 dB.
_GAUSSIAN_NOISE_RBWS = float(np.sqrt(np.pi / np.log(16)))
# A DAC's errors are taken to be at most 1 LSB rms, which is 12 times the power of rounding.
_ROUGHEST = 12.0
# What shows beside the lines, times this, allows for what lies under them and near the tone.
# It was set by trials on simulated parts.
_UNDER_LINES = 2.5
# Mismatch puts most of its power into so many harmonics beyond those that are read.
_NEXT_HARMONICS = 60
# They are crowded if they fall where noise is read this much less often than chance would have it.
_CROWDED_SHARE = 1 / 3

CROWDED = Notice(
    "crowded-harmonics",
    "The tone is low, or close to a simple fraction of the sample rate, so its high harmonics "
    "crowd where they cannot all be read. Noise density, SNR and SINAD may be a few decibels too "
    "good, so no limit on noise can pass. Raise a low pattern.frequency_hz, or move another by "
    "about 1 %.",
)


@dataclass(frozen=True)
class HiddenErrors:
    #: Of an ideal DAC's rounding: the density that the scan would show, and what that leaves out.
    rounding_seen: float
    rounding_hidden: float
    #: What narrower scans showed beside the lines, over the noise elsewhere.
    beside_lines: float
    #: Whether the next harmonics mostly lie where noise is not read.
    harmonics_crowd: bool

    @classmethod
    def of(cls, setup: Setup, band: NoiseBand, scan: BandScan, beside: float) -> "HiddenErrors":
        share, (at_hz, rounding_mw) = band.share_of(scan), _rounding_mw(setup, band.coverage)
        is_read = band.is_kept(at_hz, scan.rbw_hz) & (scan.low_hz < at_hz) & (at_hz < scan.high_hz)
        seen = float(rounding_mw[is_read].sum() / share / band.nyquist_hz)
        hidden = max(float(rounding_mw.sum() / band.nyquist_hz) - seen, 0)
        next_hz = harmonic_hz(setup, setup.harmonics + 1 + np.arange(_NEXT_HARMONICS))
        crowd = band.is_kept(next_hz, scan.rbw_hz).mean() < _CROWDED_SHARE * share
        return cls(seen, hidden, beside, bool(crowd))

    @property
    def likely(self) -> float:
        return max(self.rounding_hidden, self.beside_lines)

    def most(self, density: float) -> float:
        """Mismatch hides with rounding, in the proportion in which this density shows the two."""
        roughness = max(min(density / max(self.rounding_seen, 1e-40), _ROUGHEST), 1)
        return max(self.rounding_hidden * roughness, _UNDER_LINES * self.beside_lines)

    def could_dominate(self, density: float) -> bool:
        """Whether errors that nothing bounds could be half as large as this density, or more."""
        rounding = self.rounding_hidden + self.rounding_seen
        return self.harmonics_crowd and _ROUGHEST * rounding > density / 2


def _rounding_mw(setup: Setup, coverage: Coverage) -> tuple[Floats, Floats]:
    """The lines that rounding gives an ideal DAC, but for those that are counted as spurs."""
    volts = np.abs(np.fft.rfft(sines(setup, [setup.cycles], setup.sine.amplitude)))
    at_hz = np.arange(len(volts)) * setup.line_spacing_hz
    volts *= np.abs(chain_gain(setup, at_hz))
    power_mw = (volts / volts[setup.cycles]) ** 2 * coverage.tone_mw
    is_noise = distance_hz(at_hz, [0, *coverage.lines_hz]) > setup.line_spacing_hz / 4
    return at_hz[is_noise], power_mw[is_noise]


def beside_lines(
    band: NoiseBand, cells: Cells, rbw_hz: float, density: float
) -> tuple[float, float]:
    """What the search's cells hold over this density, where a scan with `rbw_hz` read no noise.

    Returns that, and the sigma that it would have if they held nothing but such noise.
    """
    at_hz = cells.middle_hz
    is_beside = band.is_usable(at_hz, rbw_hz) & ~band.is_kept(at_hz, rbw_hz)
    beside = cells.only(is_beside & ~band.coverage.is_known(cells))
    excess = beside.read_mw / (_GAUSSIAN_NOISE_RBWS * beside.rbw_hz) - density
    shares = (beside.high_hz - beside.low_hz) / band.nyquist_hz
    # The density is itself a mean, of about as many readings or more, which doubles the variance.
    return max(float(excess @ shares), 0), density * float(np.sqrt(2 * shares @ shares))
