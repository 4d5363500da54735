"""What a search has ruled out, given the lines that it has found."""

import numpy as np

from daclab.model.arrays import Floats
from daclab.model.readings import Load, Setup
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.cells import Cells, Mask
from daclab.stages.spurs.coupling import Coupling
from daclab.stages.spurs.lines import NARROWEST, Line, tone_mw
from daclab.stages.spurs.places import distance_hz, skirt_hz

#: Against the tone's power: a peak this large is no noise, even close to the tone or to 0 Hz.
#: It lies 3 dB under the -40 dBc that a run must find anywhere.
LARGE = 10 ** (-43 / 10)
# Beside the tone, a peak under this may be the shape of the analyzer's filter.
_LEAST_SIDEBAND = 10 ** (-70 / 10)
# Most analyzers begin here. One that goes lower is searched as deep as its coupling allows.
_USUAL_LOWEST_HZ = 9e3
# A line accounts for a reading of up to this many times what it would give through a Gaussian
# filter this much wider than the analyzer's. The analyzer's own peak at 0 Hz reaches so far.
_ACCOUNTS, _WIDER, _ZERO_RBWS = 3.0, 1.25, 3.0
# It surely gives this share, 1 dB down, of what a filter that much narrower would pass.
_SURE_LEAK = 0.8
# Even through the wider filter, a line gives nothing so many bandwidths away.
_LEAK_RBWS = 5
# A line that reads this many times what the DAC can have made of it is mostly the analyzer's.
_SWOLLEN = 2.0
# Noise rises steeply towards 0 Hz and the tone, and may look like a peak within so many bandwidths.
_SLOPE_RBWS = 12
# Noise alone does not reach so many times the median of a scan.
_OVER_NOISE = 50.0
# A bound under this many times the reading and its loss means noise 16 dB under the peak.
_CLEAR_OF_NOISE = 1.6
# A peak that keeps only this share of its power in a narrower filter is no steady tone.
_FADED = 0.1
# A small tone makes spurs of its own up to this size. A search that allows only this share of a
# larger one has missed it.
_SMALL_TONES_SPURS_LSB, _UNSEEN = 3.0, 0.5


class Coverage:
    """Powers are in milliwatts at the DAC's output, as those of `Cells` are."""

    def __init__(self, setup: Setup, loads: list[Load], lines: list[Line]) -> None:
        self._predates_format_3 = setup.predates_format_3
        self.coupling, self.skirt_hz = Coupling(setup, loads), skirt_hz(setup)
        self.deep_from_hz = min(self.coupling.passes_from_hz, _USUAL_LOWEST_HZ)
        self.seen_from_hz = min(self.coupling.blocks_under_hz, self.deep_from_hz)
        kept_hz = (load.series[NARROWEST][0] for load in loads if NARROWEST in load.series)
        self._narrowest_hz = next(kept_hz, self.skirt_hz)
        read_mw = tone_mw(loads)[setup.attenuation_db]
        self.tone_mw = read_mw * float(self.coupling.loss(setup.fundamental_hz))
        self._lsb_mw = self.tone_mw / setup.sine.amplitude**2
        self.tones_hz = [setup.fundamental_hz, setup.sample_rate_hz - setup.fundamental_hz]
        #: Peaks that have been read, whatever they proved to be.
        self._tried_hz = [line.frequency_hz for line in lines]
        self._noise_hz = [line.frequency_hz for line in lines if line.is_noise]
        lines = [line for line in lines if not line.is_noise]
        self.lines_hz = [*self.tones_hz, *(line.frequency_hz for line in lines)]
        # As they read, with what the analyzer adds to them.
        shares = np.array([1, 1, *(max(line.steps[0].power, 0) for line in lines)])
        self._lines_mw = shares * read_mw * self.coupling.loss(np.array(self.lines_hz))
        self._spurs_hz = np.array(self.lines_hz[len(self.tones_hz) :])
        most_mw = self.tone_mw * np.array([line.power.high for line in lines])
        is_swollen = self._lines_mw[len(self.tones_hz) :] > _SWOLLEN * most_mw
        self._largest_spur_mw = float(most_mw.max(initial=0))
        self._swollen_hz = self._spurs_hz[is_swollen]

    def is_low(self, cells: Cells) -> Mask:
        """The cells in which the coupling leaves time for only a shallow search."""
        return cells.high_hz <= self.deep_from_hz

    def is_blocked(self, cells: Cells) -> Mask:
        """The cells from which the coupling lets too little through to say anything."""
        return cells.high_hz <= self.seen_from_hz

    def is_close(self, cells: Cells) -> Mask:
        """The cells that lie too near 0 Hz or a line for any search to clear like the rest."""
        is_noisy = cells.within(self.skirt_hz, [0, *self.tones_hz])
        is_noisy |= cells.high_hz <= self.coupling.passes_from_hz
        is_done = is_noisy & (cells.rbw_hz <= self._narrowest_hz)
        return is_done | self.is_low(cells) | self.is_under_spur(cells)

    def is_under_spur(self, cells: Cells) -> Mask:
        """The cells of a spur's skirt, where another that is no larger than the worst may hide.

        A line that is mostly the analyzer's could hide a larger one even from the narrowest
        filter. The range that SFDR covers then leaves those cells out.
        """
        is_under = cells.within(self.skirt_hz, self._spurs_hz) & self.is_known(cells)
        is_masked = cells.within(self.skirt_hz, self._swollen_hz)
        is_harmless = self.beside_spur_mw(cells) <= self._largest_spur_mw
        return is_under & np.where(is_masked, cells.rbw_hz <= self._narrowest_hz, is_harmless)

    def unexplained_mw(self, cells: Cells) -> Floats:
        """The largest unknown spur that each cell can hold, beside what the known lines give."""
        if self._predates_format_3:
            return cells.bound_mw
        sure_mw = np.minimum(_SURE_LEAK * self._leak_mw(cells, 1 / _WIDER), cells.read_mw)
        return cells.bound_mw - sure_mw * cells.edge_loss

    def beside_spur_mw(self, cells: Cells) -> Floats:
        """The most that a second line can be, in cells that a known line fills in part."""
        return cells.bound_mw * np.maximum(1 - self._leak_mw(cells, 1.0) / cells.read_mw, 0)

    def _leak_mw(self, cells: Cells, widening: float) -> Floats:
        """What the known lines give in each cell, through a Gaussian filter this much wider."""
        at_hz, leak_mw = cells.middle_hz, np.zeros(len(cells.rbw_hz))
        near = np.flatnonzero(distance_hz(at_hz, self.lines_hz) < _LEAK_RBWS * cells.rbw_hz)
        away = (at_hz[near, None] - self.lines_hz) / (widening * cells.rbw_hz[near, None])
        leak_mw[near] = 0.5 ** np.minimum(4 * away**2, 200) @ self._lines_mw
        return leak_mw

    def is_known(self, cells: Cells) -> Mask:
        """The cells whose readings a known line accounts for."""
        is_zero_hz = cells.middle_hz < _ZERO_RBWS * cells.rbw_hz
        return (cells.read_mw < _ACCOUNTS * self._leak_mw(cells, _WIDER)) | is_zero_hz

    def is_large(self, cells: Cells) -> Mask:
        """The cells that hold more than any noise would, and no known line."""
        is_new = ~self.is_known(cells)
        by_tone = is_new & cells.within(self.skirt_hz, self.tones_hz)
        # Beside the tone none need stand out. Towards 0 Hz, noise can be as large.
        is_peak = cells.stands_out & (cells.over_noise > _OVER_NOISE)
        is_large = (is_peak | by_tone) & (cells.read_mw > LARGE * self.tone_mw)
        by_tone &= cells.rbw_hz <= self._narrowest_hz
        on_slope = by_tone & cells.within(_SLOPE_RBWS * cells.rbw_hz, self.tones_hz)
        over_noise = cells.over_noise.copy()
        if on_slope.any():
            over_noise[on_slope] = cells.read_mw[on_slope] / np.median(cells.read_mw[on_slope])
        is_sideband = by_tone & (cells.read_mw > _LEAST_SIDEBAND * self.tone_mw)
        is_large |= is_sideband & (over_noise > _OVER_NOISE)
        return is_large & is_new & (distance_hz(cells.middle_hz, self._noise_hz) >= cells.rbw_hz)

    def is_tried(self, cells: Cells) -> Mask:
        return distance_hz(cells.middle_hz, self._tried_hz) < cells.rbw_hz

    def counts(self, line: Line) -> bool:
        """Towards 0 Hz, only a peak that has proved to be the DAC's counts against it."""
        is_low = line.frequency_hz < max(self.skirt_hz, self.seen_from_hz)
        is_unproven = is_low and line.power.is_bound and line.origin.kind == "other"
        return not (is_unproven or line.is_analyzers)

    def missed_mw(self, cells: Cells) -> Floats:
        """For each cell, the largest spur that SFDR must allow for."""
        return np.where(~self.is_close(cells) | self.is_large(cells), self.unexplained_mw(cells), 0)

    def unread(self, cells: Cells) -> Cells:
        """Peaks that are surely there, and that the run had no time to read as lines."""
        is_peak = cells.stands_out & (cells.over_noise > _OVER_NOISE)
        is_new = ~(self.is_known(cells) | self.is_tried(cells) | self.is_close(cells))
        return cells.only(is_peak & is_new)

    def unsteady(self, search: BandScan, cells: Cells) -> Cells:
        """Peaks of the first scan that narrower filters did not find again.

        A switching supply wanders, and a burst comes and goes. Either still counts against SFDR.
        """
        first = Cells.of(search, self.coupling)
        typical_mw = np.median(search.powers_mw) * self.coupling.loss(first.middle_hz)
        is_high = first.stands_out & (first.read_mw > _OVER_NOISE * typical_mw)
        is_alone = ~first.within(_SLOPE_RBWS * search.rbw_hz, [0, *self.tones_hz])
        # In noise that is high but even, the bound lies well over the reading.
        is_clear = first.bound_mw < _CLEAR_OF_NOISE * first.read_mw * 10 ** (search.loss_db / 10)
        peaks = first.only(is_high & is_alone & is_clear & ~self.is_known(first))
        middle_hz = cells.middle_hz
        left_mw = [
            cells.read_mw[np.abs(middle_hz - at_hz) < search.step_hz].max(initial=0)
            for at_hz in peaks.middle_hz
        ]
        return peaks.only(np.array(left_mw) < _FADED * peaks.read_mw)

    def contradicted(self, quiet: BandScan, cells: Cells) -> Cells:
        """Peaks under the small tone that the search did not show, as if the signal had dropped."""
        peaks = self.unread(Cells.of(quiet, self.coupling))
        peaks = peaks.only(peaks.read_mw > _SMALL_TONES_SPURS_LSB**2 * self._lsb_mw)
        bounds_mw = [
            cells.bound_mw[np.abs(cells.middle_hz - at_hz) < quiet.rbw_hz].max(initial=0)
            for at_hz in peaks.middle_hz
        ]
        return peaks.only(np.array(bounds_mw) < _UNSEEN * peaks.read_mw)
