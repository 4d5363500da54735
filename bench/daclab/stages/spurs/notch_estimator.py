"""The noise density from scans behind a notch, with the notch's measured loss made good.

The tone is gone from the mixer, and most of the analyzer's phase noise with it. Some stays, since
the tone's images pass. It arises behind the notch, so it shows even in the stop band, where the
DAC's noise does not. Densities are in mW/Hz.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.model.estimate import Notice
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.spurs.band_scan import QUIET, BandScan, scans_of
from daclab.stages.spurs.cells import Mask
from daclab.stages.spurs.coupling import Tones
from daclab.stages.spurs.hidden_errors import HiddenErrors
from daclab.stages.spurs.noise import (
    FOLLOWS_SIGMA,
    Mean,
    NoiseDensity,
    ThermalNoise,
    thermal_noise,
    without_residuals,
)
from daclab.stages.spurs.noise_band import NoiseBand
from daclab.stages.spurs.separation import Power

#: Kinds of load: the tones that measure the notch, without it and with it, and the sine behind it.
TONES_BEFORE, TONES_BEHIND, NOTCHED_SINE = "before-notch", "behind-notch", "notched-sine"
#: The role of those tones' readings, and the series that holds a `NotchSetting`.
RESPONSE, SETTING = "response", "setting"
#: The scans behind the notch, with the least attenuation and with much more.
NOTCHED, NOTCHED_ATTENUATED = "notched", "thermal"

# Making good a loss of more than 10 dB would mostly raise the analyzer's noise.
_LEAST_AMPLITUDE = float(from_db(-10))
# Where the notch takes off 12 dB or more, what is read is nearly all the analyzer's own noise.
_STOPPED_AMPLITUDE = float(from_db(-12))
# Assumed: the analyzer's phase noise far from any line is level over the band, with this sigma.
_PHASE_NOISE_SIGMA = 0.3
# A tone whose two readings differ by more than this is lost in noise, or met a brief fault.
_REPEATS_DB = 1.0
# Straight lines between the tones follow a twin-T's response to within this.
_INTERPOLATION_DB = 0.2
# A mean over less of the band than this says too little about the rest.
_LEAST_SHARE = 0.2

_TOO_WIDE = Notice(
    "notch-unused",
    "The notch passes too little of the band to measure noise through, so the noise figures are "
    "those read without it. Check its connections, or use a narrower one.",
)
_TOO_QUIET = Notice(
    "notch-unused",
    "The noise read lower behind the notch than it did under a small tone, so the noise figures "
    "are those read without it. Check the notch's connections.",
)


@dataclass(frozen=True)
class NotchSetting:
    """How the noise was read behind the notch."""

    depth_db: float
    #: All that still reaches the analyzer, against the tone: the rest of it, and its images.
    passed_dbc: float
    attenuation_db: float
    preamplifier: bool
    #: How far a line's reading moved when the analyzer was given these settings.
    shift_db: float

    def as_series(self) -> list[float]:
        return [float(value) for value in vars(self).values()]


def notch_setting(loads: list[Load]) -> NotchSetting | None:
    for load in of_kind(loads, NOTCHED_SINE):
        depth_db, passed_dbc, attenuation_db, preamplifier, shift_db = load.series[SETTING]
        return NotchSetting(depth_db, passed_dbc, attenuation_db, bool(preamplifier), shift_db)
    return None


@dataclass(frozen=True)
class NotchResponse:
    """The notch's gain in amplitude, at ascending frequencies. It is NaN where it is not known."""

    frequencies_hz: Floats
    gain: Floats

    @classmethod
    def of(cls, loads: list[Load]) -> NotchResponse:
        before, behind = (
            [batch for batch in of_kind(loads, kind)[0].batches if batch.role == RESPONSE]
            for kind in (TONES_BEFORE, TONES_BEHIND)
        )
        # By side of the notch, pass and tone.
        levels_dbm = np.array([[batch.levels_dbm for batch in side] for side in (before, behind)])
        repeats = (np.ptp(levels_dbm, axis=1) <= _REPEATS_DB).all(axis=0)
        before_dbm, behind_dbm = levels_dbm.mean(axis=1)
        order = np.argsort(at_hz := np.array(before[0].frequencies_hz))
        return cls(at_hz[order], np.where(repeats, from_db(behind_dbm - before_dbm), np.nan)[order])

    def passes(self, at_hz: Floats, tone_hz: float) -> Mask:
        return self._between(self.gain >= _LEAST_AMPLITUDE, at_hz, tone_hz)

    def stops(self, at_hz: Floats, tone_hz: float) -> Mask:
        return self._between(self.gain <= _STOPPED_AMPLITUDE, at_hz, tone_hz)

    def _between(self, chosen: Mask, at_hz: Floats, tone_hz: float) -> Mask:
        """Between two chosen tones. Beside any other, a filter's edge may lie anywhere."""
        tones_hz = self.frequencies_hz
        holds_notch = (tones_hz[:-1] < tone_hz) & (tone_hz < tones_hz[1:])
        is_inside = chosen[:-1] & chosen[1:] & ~holds_notch
        return np.asarray(np.r_[False, is_inside, False][np.searchsorted(tones_hz, at_hz)])

    def loss(self, at_hz: Floats) -> Floats:
        """As a ratio of power."""
        return np.asarray(np.interp(at_hz, self.frequencies_hz, self.gain) ** -2)


@dataclass(frozen=True)
class _FilterBand(NoiseBand):
    """That part of a band which the notch passes, or else stops."""

    response: NotchResponse = field(kw_only=True)
    is_stop_band: bool = False

    def is_usable(self, at_hz: Floats, rbw_hz: float) -> Mask:
        choose = self.response.stops if self.is_stop_band else self.response.passes
        return super().is_usable(at_hz, rbw_hz) & choose(at_hz, self.coverage.tones_hz[0])

    def losses(self, scan: BandScan) -> Floats:
        return self.response.loss(scan.frequencies_hz[self.kept_cells(scan)])


def _parts(
    band: _FilterBand, scan: BandScan, attenuated: BandScan, direct_high: float, passed_dbc: float
) -> tuple[Mean, float, float]:
    """The DAC's density, the least that it can be, and the analyzer's, all ahead of the notch."""
    losses = band.losses(scan)
    thermal = ThermalNoise(
        Mean.of(band.densities_mw_hz(scan) * losses),
        scan.attenuation_db,
        Mean.of(without_residuals(band.densities_mw_hz(attenuated)) * band.losses(attenuated)),
        attenuated.attenuation_db,
    )
    read, analyzers = thermal.low_mean, thermal.at(scan.attenuation_db)
    dacs, stop_band = read.less(analyzers), replace(band, is_stop_band=True)
    if stop_band.has_room(scan) and stop_band.has_room(attenuated):
        stopped = thermal_noise(stop_band, scan, attenuated)
        stopped_thermal = stopped.as_scaled(scan.attenuation_db)
        leaked = Mean(dacs.high * float((1 / stop_band.losses(scan)).mean()), 0)
        further = stopped.low_mean.less(stopped_thermal).less(leaked).times(float(losses.mean()))
        if further.low > 0:
            # An error in following the attenuator is in both bands, and cancels where they agree.
            unshared = FOLLOWS_SIGMA * (analyzers.value - stopped_thermal.value * losses.mean())
            dacs = read.less(thermal.as_scaled(scan.attenuation_db)).less(Mean(0, unshared))
            dacs = dacs.less(further.widened(_PHASE_NOISE_SIGMA))
            return dacs, dacs.low, read.value - dacs.value
    # Phase noise goes with the power at the mixer, and was at most all that was read directly.
    most_phase_noise = direct_high * 10 ** (passed_dbc / 10) * float(losses.mean())
    return dacs, dacs.low - most_phase_noise, analyzers.value


def through_notch(
    setup: Setup, loads: list[Load], direct: NoiseDensity
) -> tuple[NoiseDensity, list[Notice]]:
    """The density behind the notch, if it says more than the one that was read directly."""
    setting = notch_setting(loads)
    if setting is None or not direct.bound_reason:
        return direct, []
    (scan,), (attenuated,) = (scans_of(loads, each) for each in (NOTCHED, NOTCHED_ATTENUATED))
    if attenuated.attenuation_db <= scan.attenuation_db:
        return direct, []
    whole, response = direct.band, NotchResponse.of(loads)
    band = _FilterBand(
        whole.span_hz, whole.nyquist_hz, whole.coverage, attenuated, response=response
    )
    if band.share_of(scan) < _LEAST_SHARE or not all(map(band.has_room, (scan, attenuated))):
        return direct, [_TOO_WIDE]
    direct_high = direct.density_mw_hz.high
    dacs, least, analyzers = _parts(band, scan, attenuated, direct_high, setting.passed_dbc)
    hidden = HiddenErrors.of(setup, band, scan, direct.sure_beside_lines)
    error_db = setup.errors.largest("attenuator_db") + _INTERPOLATION_DB + abs(setting.shift_db)
    density = Power(
        max(dacs.value, 0) + hidden.likely,
        max(least, 0) + hidden.rounding_hidden,
        dacs.high + hidden.most(dacs.high),
    ).widened(error_db)
    if small_tone := direct.under_small_tone:
        # At these densities, even the small tone's phase noise can matter.
        sure = small_tone.low - direct_high * _small_tones_power(setup, loads)
        if sure > density.high:
            return direct, [_TOO_QUIET]
        small = Power(small_tone.value, sure, small_tone.high)
        density = _with_stop_band(density, small, band.share_of(scan) / direct.share)
    reason, is_crowded = "", hidden.could_dominate(density.high)
    if density.is_bound:
        if density.high >= direct_high:
            return direct, []
        density = replace(density, low=0.0)
        reason = "not clear of the analyzer's noise, even behind the notch"
    return NoiseDensity(density, analyzers, reason, is_crowded, scan, band), []


def _small_tones_power(setup: Setup, loads: list[Load]) -> float:
    """Against the full tone's."""
    (amplitude_lsb,) = Tones(**of_kind(loads, QUIET)[0].about).amplitudes_lsb
    return (amplitude_lsb / setup.sine.amplitude) ** 2


def _with_stop_band(passed: Power, small_tone: Power, passed_share: float) -> Power:
    """Allow for more noise in the notch's stop band, as far as a small tone's scan leaves room.

    That scan read the whole band, with less sensitivity. Its lower edge holds under any tone.
    """
    whole_high = passed.high + max(1 - passed_share, 0) * max(small_tone.high - passed.high, 0)
    low = max(passed.low, small_tone.low)
    return Power(max(passed.value, low), low, whole_high)
