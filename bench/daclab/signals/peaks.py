"""Find a tone and its harmonics in an analyzer trace. Levels are raw points, in dB."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from daclab.errors import InputError
from daclab.model.arrays import Floats
from daclab.signals.folding import fold

_SKIRT_DB = 20  # a tone falls by this much on both sides
_CLEAR_DB = 25  # and stands this far above the floor
_STRANGER_DBC = -45  # three unrelated lines above this are not one DAC's spectrum
_REACH_POINTS = 0.9  # how far a peak may sit from its exact frequency
_NOISE_POINTS = 50
_LINE_DB = 15  # above the noise, which no noise reaches
_ONE_POINT_DB = 30  # at the next point: an FFT's tone is then within 0.03 of its bin
# The median step between neighbours is 4.8 dB in an FFT's noise, and under 2 dB once peak-detected.
_FFT_ROUGHNESS_DB = 3.5
_QUARTILE_TO_MEDIAN_DB = 3.8  # of the noise in an FFT's bins
_WINDOWED_DB = 45  # six bins away, where an FFT without a window is 25 dB down


@dataclass
class TraceHarmonics:
    fundamental_hz: float
    #: The rate of the samples behind an FFT, as given or as its aliases show it.
    sample_rate_hz: float | None = None
    levels_db: dict[int, float] = field(default_factory=dict)
    #: What the same peak search typically reads near each harmonic, where there is none.
    noise_db: dict[int, float] = field(default_factory=dict)
    #: Where each was read.
    read_hz: dict[int, float] = field(default_factory=dict)
    #: Those read at an alias, those beyond the span, and those whose alias lies on another line.
    folded: list[int] = field(default_factory=list)
    outside: list[int] = field(default_factory=list)
    covered: list[int] = field(default_factory=list)
    #: Those with a line one point away, which was taken for them unless the trace is coherent.
    beside: list[int] = field(default_factory=list)
    coherent: bool = False
    #: Frequency and level of the highest clear line that is no harmonic.
    stranger: tuple[float, float] | None = None

    def is_clear(self, h: int) -> bool:
        return self.levels_db[h] > self.noise_db[h] + _LINE_DB


def trace_harmonics(
    frequencies_hz: Floats,
    levels_db: Floats,
    rbw_hz: float | None = None,
    near_hz: float | None = None,
    count: int = 15,
    *,
    is_fft: bool = False,
    sample_rate_hz: float | None = None,
    dac_rate_hz: float | None = None,
) -> TraceHarmonics:
    """Read harmonics 1 to `count`, at their aliases where a rate is known or evident.

    Frequencies ascend. `sample_rate_hz` is that of the samples behind an FFT.
    """
    tone = _find_tone(frequencies_hz, levels_db, rbw_hz, near_hz)
    step_hz = float(np.ptp(frequencies_hz)) / (len(levels_db) - 1)
    bins = frequencies_hz / step_hz
    from_zero = bins[0] < 1.1 and np.allclose(bins, np.arange(len(bins)) + round(bins[0]), 0, 0.1)
    # Swept analyzers have round numbers of points, and an FFT has bins up to a power of two.
    ends = (round(bins[-1]), round(bins[-1]) + 1)
    is_fft = is_fft or (from_zero and not rbw_hz and any(end.bit_count() == 1 for end in ends))
    search = _Search(frequencies_hz, levels_db, tone, count, is_fft, dac_rate_hz)
    found = search.read(sample_rate_hz)
    if search.is_one_point and not found.coherent and _shows_fft(found, levels_db, rbw_hz):
        search = replace(search, is_fft=True)
        found = search.read(sample_rate_hz)
    if found.outside and from_zero and not sample_rate_hz:
        # An FFT's last bin lies at half the rate, or a bin or half a bin short of it.
        rates_hz = 2 * frequencies_hz[-1] + step_hz * np.array([0, 2, 1][: 1 if rbw_hz else 3])
        trials = [search.read(float(rate_hz)) for rate_hz in rates_hz]
        best = max(trials, key=lambda trial: search.evidence_db(trial, found.outside))
        found = best if search.evidence_db(best, found.outside) else found

    strangers = search.strangers(found)
    levels = found.levels_db
    rival_db = max([levels[1] + _STRANGER_DBC, *(levels[h] + 10 for h in levels if h > 1)])
    if not near_hz and sum(levels_db[at] > rival_db for at in strangers) >= 3:
        raise InputError(
            f"no tone: the highest point, at {frequencies_hz[tone.peak]:.0f} Hz, is one of several "
            "unrelated signals, which outweigh its harmonics; save a trace of the sine alone, "
            "give --fundamental if this is one, or --sample-rate if they are images and aliases"
        )
    if strangers:
        found.stranger = float(frequencies_hz[strangers[0]]), float(levels_db[strangers[0]])
    return found


def _shows_fft(found: TraceHarmonics, levels_db: Floats, rbw_hz: float | None) -> bool:
    """Whether a trace whose tone fills one point is a coherent FFT, though it does not say so.

    A swept analyzer shows such a tone only through a peak detector, with points many RBWs apart.
    """
    if found.folded:
        return False
    offsets_hz = {h: found.read_hz[h] - h * found.fundamental_hz for h in found.beside}
    # A swept tone that lies between two points moves all its harmonics one way.
    if offsets_hz and min(offsets_hz.values()) < 0 < max(offsets_hz.values()):
        return True
    # It moves the higher ones further, so none of those could be at its exact multiple.
    exact = [h for h in found.levels_db if found.is_clear(h) and h not in found.beside]
    if rbw_hz or (found.beside and max(exact, default=0) < min(found.beside)):
        return False
    return bool(np.median(np.abs(np.diff(levels_db))) > _FFT_ROUGHNESS_DB)


class _Tone(NamedTuple):
    peak: int
    frequency_hz: float
    width_hz: float


def _find_tone(
    frequencies_hz: Floats, levels_db: Floats, rbw_hz: float | None, near_hz: float | None
) -> _Tone:
    if len(levels_db) < 16:
        raise InputError("no tone can be found in so few points; save the whole trace")
    steps_hz = np.gradient(frequencies_hz)
    peak = _strongest(frequencies_hz, levels_db, near_hz)
    low, high = _lobe(levels_db, peak, _SKIRT_DB)
    width_hz = frequencies_hz[high] - frequencies_hz[low]
    where = f"the highest point{' near the given fundamental' * bool(near_hz)}"
    where += f", at {frequencies_hz[peak]:.0f} Hz,"
    if levels_db[peak] - np.median(levels_db) < _CLEAR_DB:
        raise InputError(
            f"no tone: {where} is under {_CLEAR_DB} dB above the floor; save a trace of the sine"
        )
    widest_hz = max(14 * steps_hz[peak], 8 * rbw_hz if rbw_hz else np.ptp(frequencies_hz) / 20)
    falls = levels_db[[low, high]] <= levels_db[peak] - _SKIRT_DB
    if width_hz > min(widest_hz, frequencies_hz[peak]) or not (near_hz or falls.all()):
        raise InputError(
            f"no tone: {where} is not a narrow line inside the span; "
            "save a trace that starts below the sine, with a narrower RBW or more points"
        )
    power = 10 ** ((levels_db[low : high + 1] - levels_db[peak]) / 10)
    centre_hz = float(np.average(frequencies_hz[low : high + 1], weights=power))
    return _Tone(peak, centre_hz, float(width_hz))


@dataclass(frozen=True)
class _Search:
    frequencies_hz: Floats
    levels_db: Floats
    tone: _Tone
    count: int
    is_fft: bool
    dac_rate_hz: float | None

    @cached_property
    def _steps_hz(self) -> Floats:
        return np.gradient(self.frequencies_hz)

    @cached_property
    def _floor_db(self) -> float:
        return float(np.median(self.levels_db))

    def _fall_db(self, points: int) -> float:
        """How far the trace has fallen on both sides, this many points from the tone."""
        sides = np.clip(self.tone.peak + np.array([-points, points]), 0, len(self.levels_db) - 1)
        return float(self.levels_db[self.tone.peak] - self.levels_db[sides].max())

    @property
    def is_one_point(self) -> bool:
        return self._fall_db(1) > _ONE_POINT_DB

    def _reach_hz(self, h: int, step_hz: float, doubt_hz: float) -> float:
        if self.is_fft and self.is_one_point:
            return 0.5 * step_hz
        # A window's lobe gives the tone's frequency to a small part of a bin.
        if self.is_fft and self._fall_db(6) > _WINDOWED_DB:
            return (0.55 + 0.05 * h) * step_hz
        return min(_REACH_POINTS * step_hz + h * doubt_hz, self.tone.frequency_hz / 3)

    def read(self, sample_rate_hz: float | None) -> TraceHarmonics:
        frequencies_hz, levels_db = self.frequencies_hz, self.levels_db
        peak, fundamental_hz, width_hz = self.tone
        found = TraceHarmonics(fundamental_hz, sample_rate_hz)
        found.coherent = self.is_fft and self.is_one_point
        if found.coherent:
            found.fundamental_hz = fundamental_hz = float(frequencies_hz[peak])
        spacing_hz, doubt_hz = fundamental_hz, self._steps_hz[peak] / 2
        centres_hz = [0.0]
        for h in range(1, self.count + 1):
            own_hz = h * spacing_hz
            centre_hz = fold(fold(own_hz, self.dac_rate_hz), sample_rate_hz) if h > 1 else own_hz
            step_hz = float(np.interp(centre_hz, frequencies_hz, self._steps_hz))
            is_folded = centre_hz < own_hz - step_hz / 4
            reach_hz = self._reach_hz(h, step_hz, doubt_hz)
            away_hz = np.abs(frequencies_hz - centre_hz)
            window = np.flatnonzero(away_hz <= reach_hz) if h > 1 else np.array([peak])
            # A harmonic at the very end of the trace counts only if its own point is there.
            if not len(window) or centre_hz > frequencies_hz[-1] + step_hz / 2:
                found.outside.append(h)
                continue
            if is_folded:
                apart_hz = np.abs(frequencies_hz[window, None] - np.array(centres_hz)).min(axis=1)
                # Nearer than this, a point lies on another line's own peak.
                free = apart_hz > (step_hz / 2 if found.coherent else width_hz * 0.75)
                if not free[away_hz[window].argmin()]:
                    found.covered.append(h)
                    continue
                window = window[free]
                found.folded.append(h)
            centres_hz.append(centre_hz)
            top = int(window[levels_db[window].argmax()])
            around = (away_hz > max(reach_hz, width_hz / 2)) & (away_hz <= fundamental_hz / 2)
            found.levels_db[h], found.read_hz[h] = float(levels_db[top]), float(frequencies_hz[top])
            found.noise_db[h] = _noise(
                levels_db[around], away_hz[around], len(window), self._floor_db
            )
            if found.coherent and around.any():
                # Spurs may fill every other bin, and they are no noise in the harmonic's own.
                nearest = levels_db[around][np.argsort(away_hz[around])[:_NOISE_POINTS]]
                quiet_db = float(np.quantile(nearest, 0.25)) + _QUARTILE_TO_MEDIAN_DB
                if quiet_db < found.noise_db[h] - 6:
                    found.noise_db[h] = quiet_db
            if h > 1 and found.is_clear(h) and not (is_folded or self.is_fft):
                # Each clear harmonic pins the spacing down better, and shows up a stretched axis.
                spacing_hz, doubt_hz = frequencies_hz[top] / h, max(step_hz, width_hz / 4) / (2 * h)
        if self.is_one_point:
            found.beside = self._with_lines_beside(found)
        return found

    def _with_lines_beside(self, found: TraceHarmonics) -> list[int]:
        """The harmonics whose exact point is outdone by the next, which is no other harmonic's."""
        multiples_hz = np.array(list(found.levels_db)) * self.frequencies_hz[self.tone.peak]
        exact_hz = fold(fold(multiples_hz, self.dac_rate_hz), found.sample_rate_hz)
        points = [int(np.abs(self.frequencies_hz - hz).argmin()) for hz in exact_hz]
        beside = []
        for h, at in zip(found.levels_db, points, strict=True):
            sides = [p for p in (at - 1, at + 1) if 0 < p < len(self.levels_db) and p not in points]
            least_db = max(found.noise_db[h] + _LINE_DB, self.levels_db[at])
            if (self.levels_db[sides] > least_db).any():
                beside.append(h)
        return beside

    def evidence_db(self, trial: TraceHarmonics, numbers: list[int]) -> float:
        """How far lines stand out at the aliases of these harmonics; 0 if that could be chance."""
        clear = [h for h in numbers if h in trial.levels_db and trial.is_clear(h)]
        if clear and not self.is_fft:
            # Away from exact bins, some high harmonic's search would meet almost any spur.
            strongest_db = max(trial.levels_db[h] for h in clear)
            if min(clear) > 5 or (self.levels_db[self.strangers(trial)] > strongest_db).any():
                return 0
        return sum(trial.levels_db[h] - trial.noise_db[h] for h in clear)

    def strangers(self, found: TraceHarmonics) -> list[int]:
        """The highest lines that are neither harmonics nor the DAC's images of them."""
        width_hz, frequencies_hz = self.tone.width_hz, self.frequencies_hz
        allowed = frequencies_hz > width_hz
        allowed &= frequencies_hz < (self.count + 0.5) * found.fundamental_hz
        if self.dac_rate_hz:
            allowed &= frequencies_hz < self.dac_rate_hz / 2
        for read_hz in found.read_hz.values():
            allowed &= np.abs(frequencies_hz - read_hz) > (0 if found.coherent else width_hz / 2)
        return _lines(self.levels_db, allowed)


def _strongest(frequencies_hz: Floats, levels_db: Floats, near_hz: float | None) -> int:
    if near_hz:
        step_hz = np.interp(near_hz, frequencies_hz, np.gradient(frequencies_hz))
        # A frequency that the user gives is taken to be good to 2 %.
        near = np.abs(frequencies_hz - near_hz) <= max(0.02 * near_hz, 2 * step_hz)
        if not near.any():
            raise InputError(f"no tone: {near_hz:.0f} Hz is outside the trace; check --fundamental")
        return int(np.where(near, levels_db, -np.inf).argmax())
    peak = int(levels_db.argmax())
    low, high = _lobe(levels_db, peak, _SKIRT_DB)
    # DC, or the analyzer's own oscillator, makes a lobe that reaches down to 0 Hz.
    if low == 0 and frequencies_hz[high] > 2 * frequencies_hz[peak] and high < len(levels_db) / 4:
        return high + int(levels_db[high:].argmax())
    return peak


def _lobe(levels_db: Floats, peak: int, depth_db: float) -> tuple[int, int]:
    """The nearest points on each side that lie `depth_db` down, or else the trace's ends."""
    down = np.flatnonzero(levels_db <= levels_db[peak] - depth_db)
    at = np.searchsorted(down, peak)
    return int(down[at - 1]) if at else 0, int(down[at]) if at < len(down) else len(levels_db) - 1


def _noise(levels_db: Floats, away_hz: Floats, window: int, otherwise_db: float) -> float:
    if not len(levels_db):
        return float(otherwise_db)
    nearest = np.sort(np.argsort(away_hz)[: max(_NOISE_POINTS, 8 * window)])
    readings = sliding_window_view(levels_db[nearest], min(window, len(nearest))).max(axis=1)
    return float(np.median(readings))


def _lines(levels_db: Floats, allowed: NDArray[np.bool_], most: int = 3) -> list[int]:
    """The highest separate peaks among the `allowed` points, well above the floor."""
    padded = np.pad(levels_db, 1, mode="edge")
    is_peak = (levels_db > padded[:-2]) & (levels_db >= padded[2:])
    candidates = np.flatnonzero(allowed & is_peak & (levels_db > np.median(levels_db) + _CLEAR_DB))
    lines = []
    for at in candidates[np.argsort(-levels_db[candidates])][:100]:
        low, high = _lobe(levels_db, at, 10)
        if levels_db[low : high + 1].max() <= levels_db[at]:
            lines.append(int(at))
    return lines[:most]
