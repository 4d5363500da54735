"""The DAC's noise density, as a mean over the band between its lines. Densities are in mW/Hz.

The analyzer's thermal noise rises with attenuation, and is taken off. Its phase noise does not, but
goes with the tone as a DAC's jitter does. So the noise under the full tone is an upper edge, and
that under a small tone, which is surely the DAC's, a lower one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daclab.model.arrays import Z95, Floats
from daclab.model.readings import Load, Setup
from daclab.stages.spurs.band_scan import ATTENUATED, NOISE, QUIET, SEARCH, BandScan, scans_of
from daclab.stages.spurs.cells import Cells
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.hidden_errors import HiddenErrors, beside_lines
from daclab.stages.spurs.noise_band import NoiseBand
from daclab.stages.spurs.places import nyquist_hz
from daclab.stages.spurs.separation import Power

# Assumed relative sigmas: of how an analyzer's noise follows its attenuator, which is 0.2 dB, and
# of the noise bandwidth of one filter against another's.
FOLLOWS_SIGMA, _FILTER_SIGMA = 0.05, 0.005
# Neighbouring points of a trace share some of their noise, which widens the error of their mean.
_CORRELATION_WIDENING = 1.2
# The small tone's noise must be within 1.5 dB of the full tone's, for that to count as the DAC's.
_PROVEN = 10 ** (-1.5 / 10)
# Noise passes this many times its median once in 30,000 readings, so that is a residual spur.
_OUTLIER = 15.0
# With readings up to this many bandwidths apart, a line adds its power to their mean within 0.7 dB.
_GAPLESS_RBWS = 1.2


class Mean(NamedTuple):
    value: float
    sigma: float

    @classmethod
    def of(cls, densities: Floats) -> Mean:
        sigma = _CORRELATION_WIDENING * densities.std() / np.sqrt(len(densities))
        return cls(float(densities.mean()), float(sigma))

    @property
    def low(self) -> float:
        return self.value - Z95 * self.sigma

    @property
    def high(self) -> float:
        """A value under zero is chance, and does not lower the upper edge."""
        return max(self.value, 0) + Z95 * self.sigma

    def less(self, other: Mean) -> Mean:
        return Mean(self.value - other.value, float(np.hypot(self.sigma, other.sigma)))

    def times(self, factor: float) -> Mean:
        return Mean(self.value * factor, self.sigma * factor)

    def widened(self, relative_sigma: float) -> Mean:
        return Mean(self.value, float(np.hypot(self.sigma, relative_sigma * self.value)))


@dataclass(frozen=True)
class ThermalNoise:
    """The analyzer's own, from the means of two scans that differ only in attenuation."""

    low_mean: Mean
    low_db: float
    high_mean: Mean
    high_db: float

    def at(self, attenuation_db: float) -> Mean:
        return self.as_scaled(attenuation_db).widened(FOLLOWS_SIGMA)

    def as_scaled(self, attenuation_db: float) -> Mean:
        """With no allowance for a noise that does not quite follow the attenuator."""
        wanted, low, high = (10 ** (db / 10) for db in (attenuation_db, self.low_db, self.high_db))
        rise, scale = self.high_mean.less(self.low_mean), wanted / (high - low)
        return Mean(max(rise.value, 0), rise.sigma).times(scale)


def without_residuals(densities: Floats) -> Floats:
    return np.minimum(densities, _OUTLIER * np.median(densities))


def thermal_noise(band: NoiseBand, quiet: BandScan, attenuated: BandScan) -> ThermalNoise:
    return ThermalNoise(
        Mean.of(band.densities_mw_hz(quiet)),
        quiet.attenuation_db,
        Mean.of(without_residuals(band.densities_mw_hz(attenuated))),
        attenuated.attenuation_db,
    )


@dataclass(frozen=True)
class NoiseDensity:
    density_mw_hz: Power
    #: The analyzer's thermal noise at the attenuation used, where it could be measured.
    analyzers_mw_hz: float | None
    #: Why the density is only a bound, if it is.
    bound_reason: str
    #: Much of the DAC's error may lie beside the tone and its harmonics, where it cannot be read.
    is_crowded: bool
    #: The density is the mean of this scan, over this band.
    scan: BandScan
    band: NoiseBand
    #: The DAC's density under a small tone, where it could be measured.
    under_small_tone: Mean | None = None
    #: What the search showed beside the lines, beyond any that chance in its noise could give.
    sure_beside_lines: float = 0.0

    @property
    def share(self) -> float:
        return min(self.band.share_of(self.scan), 1.0)

    def uncounted_mw(self, peaks: Cells) -> float:
        """How much of these peaks' power the density does not hold already.

        It holds those that lie where it was read, and stands for as many in the rest of the band.
        """
        if self.scan.step_hz > _GAPLESS_RBWS * self.scan.rbw_hz:
            return float(peaks.bound_mw.sum())
        is_inside = self.band.is_kept(peaks.middle_hz, self.scan.rbw_hz)
        inside_mw, outside_mw = peaks.bound_mw[is_inside].sum(), peaks.bound_mw[~is_inside].sum()
        return max(float(outside_mw - inside_mw * (1 - self.share) / self.share), 0)


def read_noise(setup: Setup, loads: list[Load], coverage: Coverage) -> NoiseDensity | None:
    """None if the band was not scanned, or its lines leave no room."""
    if not (searches := scans_of(loads, SEARCH)):
        return None
    scan = (scans_of(loads, NOISE) or searches)[0]
    quiet, attenuated = (next(iter(scans_of(loads, each)), None) for each in (QUIET, ATTENUATED))
    band = NoiseBand((scan.low_hz, scan.high_hz), nyquist_hz(setup), coverage, attenuated)
    if not band.has_room(scan):
        return None
    read = Mean.of(band.densities_mw_hz(scan)).widened(_FILTER_SIGMA)
    cells = Cells.of_all(searches, coverage.coupling)
    beside, beside_sigma = beside_lines(band, cells, scan.rbw_hz, read.value)
    hidden = HiddenErrors.of(setup, band, scan, beside)
    sure_beside = max(Mean(beside, beside_sigma).low, 0)
    is_crowded = hidden.could_dominate(read.value)
    if not (quiet and attenuated and band.has_room(quiet) and band.has_room(attenuated)):
        bound = Power(read.value + hidden.likely, 0.0, read.high + hidden.most(read.high))
        reason = "with the analyzer's own noise"
        return NoiseDensity(bound, None, reason, is_crowded, scan, band, None, sure_beside)
    thermal = thermal_noise(band, quiet, attenuated)
    analyzers = thermal.at(scan.attenuation_db)
    under_small_tone = thermal.low_mean.less(thermal.at(quiet.attenuation_db))
    density, reason = _interval(read.less(analyzers), under_small_tone, hidden)
    return NoiseDensity(
        density, analyzers.value, reason, is_crowded, scan, band, under_small_tone, sure_beside
    )


def _interval(full_tone: Mean, small_tone: Mean, hidden: HiddenErrors) -> tuple[Power, str]:
    """From the DAC's density under each tone. With the reason, if it is only a bound."""
    seen = max(full_tone.value, 0)
    least = Mean(min(small_tone.value, seen), small_tone.sigma).low
    density = Power(
        seen + hidden.likely,
        max(least, 0) + hidden.rounding_hidden,
        full_tone.high + hidden.most(full_tone.high),
    )
    if density.value <= 2 * Z95 * full_tone.sigma:
        reason = "not clear of the analyzer's noise"
    elif small_tone.value + hidden.rounding_hidden < _PROVEN * density.value:
        reason = "with what may be the analyzer's phase noise"
    elif density.is_bound:
        reason = "too uncertain for a figure"
    else:
        return density, ""
    return Power(density.value, 0.0, density.high), reason
