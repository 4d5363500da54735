"""Where in a scan the noise can be read: away from the tone, its spurs and the bench's faults."""

from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats, Ints
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.cells import Mask
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.places import distance_hz

#: The band is cut into so many zones. One zone's width on each side of the tone is left out, since
#: that is where the analyzer's phase noise is strongest.
ZONES = 20
#: A mean of fewer readings of noise is uncertain by more than 3 dB.
LEAST_CELLS = 12
# A zone is left out where the analyzer is 5 dB noisier than usual, as most are at their low end.
_NOISY_ZONE = 3.0
# The coupling's loss is not made good in the noise, so frequencies that lose 1 dB are left out.
_MOST_COUPLING_LOSS = 1.25
# A Gaussian filter is 108 dB down this many bandwidths from a line.
_LINE_RBWS = 3.0
# Enough frequencies to give a share of the band to 1 %, however the lines fall.
_GRID_POINTS = 2000


@dataclass(frozen=True)
class NoiseBand:
    span_hz: tuple[float, float]
    nyquist_hz: float
    coverage: Coverage
    #: A scan with much attenuation, which shows where the analyzer itself is noisy.
    attenuated: BandScan | None = None

    def _zone(self, at_hz: Floats) -> Ints:
        low_hz, high_hz = self.span_hz
        return np.clip((at_hz - low_hz) / (high_hz - low_hz) * ZONES, 0, ZONES - 1).astype(int)

    def _quiet_zones(self) -> Mask:
        if self.attenuated is None:
            return np.ones(ZONES, bool)
        zone = self._zone(self.attenuated.frequencies_hz)
        counts = np.maximum(np.bincount(zone, minlength=ZONES), 1)
        means_mw = np.bincount(zone, self.attenuated.powers_mw, ZONES) / counts
        return means_mw <= _NOISY_ZONE * np.median(means_mw)

    def is_usable(self, at_hz: Floats, rbw_hz: float) -> Mask:
        """Where the bench can read noise, were it not for the spurs."""
        tones_hz = self.coverage.tones_hz
        usable = self._quiet_zones()[self._zone(at_hz)]
        usable &= self.coverage.coupling.loss(at_hz) < _MOST_COUPLING_LOSS
        usable &= distance_hz(at_hz, tones_hz) > self.nyquist_hz / ZONES
        return usable & (distance_hz(at_hz, [0, *tones_hz]) > _LINE_RBWS * rbw_hz)

    def is_kept(self, at_hz: Floats, rbw_hz: float) -> Mask:
        """Where a reading through this filter counts as noise."""
        is_clear = distance_hz(at_hz, self.coverage.lines_hz) > _LINE_RBWS * rbw_hz
        return self.is_usable(at_hz, rbw_hz) & is_clear

    def kept_share(self, rbw_hz: float) -> float:
        return float(self.is_kept(np.linspace(*self.span_hz, _GRID_POINTS), rbw_hz).mean())

    def kept_cells(self, scan: BandScan) -> Mask:
        return self.is_kept(scan.frequencies_hz, scan.rbw_hz)

    def has_room(self, scan: BandScan) -> bool:
        return bool(self.kept_cells(scan).sum() >= LEAST_CELLS)

    def share_of(self, scan: BandScan) -> float:
        """How much of the range from 0 to half the sample rate this scan's mean stands for."""
        return float(self.kept_cells(scan).sum() * scan.step_hz / self.nyquist_hz)

    def densities_mw_hz(self, scan: BandScan) -> Floats:
        return scan.powers_mw[self.kept_cells(scan)] / scan.noise_bandwidth_hz
