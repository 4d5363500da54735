"""Toggling steps, each against a reference span whose sign is already known."""

from collections import deque
from functools import partial

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.pattern import pulse_cycle, toggle_cycle
from daclab.model.readings import Load
from daclab.procedure.clock import Deadline
from daclab.stages.codes.fit import Fit, StepModel, fit_spans
from daclab.stages.codes.glitch import order_of
from daclab.stages.codes.station import SmallPattern, StepStation
from daclab.stages.codes.toggles import (
    KIND,
    NESTED_NUMBERS,
    PAIRS,
    SQUARE_NUMBERS,
    Span,
    Toggle,
    Toggled,
    read_toggle,
)

#: A reference's far end, then the step's two codes.
Codes = tuple[int, int, int]

# A reference span is at least this many LSB: enough to fix a sign, too few for scatter to hurt.
_REFERENCE_LSB = 3.5
# H3 gives a height with 4.7 times its line's noise. A reference is over six of those.
_REFERENCE_OVER_NOISE = 30
# Before any toggle, the fit is taken to miss a step by as much as a usual limit on DNL.
_FIRST_MISS_LSB = 0.5
# A toggle whose readings lie this many sigmas apart is played again.
_SURPRISE_SIGMAS = 5
# So is one whose reference misses its prediction by this share, plus four times the usual miss.
_SURPRISE_SHARE = 0.02
# An error under this is of no account in a step, however quiet the bench.
_HARMLESS_LSB = 0.005


class Toggler:
    """Measures chosen steps, and keeps a fit of all that it has measured."""

    def __init__(self, station: StepStation, model: StepModel) -> None:
        self.station, self.model = station, model
        self.spans: list[Span] = []
        self.measured_lsb = np.full(2**model.bits - 1, np.nan)
        self._frames = station.frames()
        # By order, the size of a glitch as a square wave's fundamental sees it.
        reversing_lsb, same_sign_lsb = (
            2 * np.pi * station.bench.setup.fundamental_hz * np.array(station.areas)
        )
        self._glitches_lsb = reversing_lsb
        # Nested square waves read a step of 1 LSB as |1 - 2 same_sign + 2j reversing|, with a
        # sigma of about twice the noise of a line.
        errors_lsb = 2 * same_sign_lsb + 2 * reversing_lsb**2
        self._needs_squares = errors_lsb > max(_HARMLESS_LSB, 2 * station.small_noise_lsb)
        self._orders_compared: set[int] = set()
        self._least_lsb = max(_REFERENCE_LSB, _REFERENCE_OVER_NOISE * station.small_noise_lsb)
        # The latest references' relative misses: enough for a median, yet quick to follow the fit.
        self._shares: deque[float] = deque(maxlen=24)
        self._fitted = -1
        self.refit()

    def refit(self) -> None:
        if self._fitted != len(self.spans):
            self._fitted = len(self.spans)
            self.fit: Fit = fit_spans(self.model, self.spans, rough=True)
            self._steps_lsb = np.diff(self.fit.levels_lsb)
            self._misses_lsb = [_FIRST_MISS_LSB]
            self._draws = np.hstack([draws.astype(np.float32) for draws in self.fit.errors(16)])

    def untoggled(self, steps: Ints) -> Ints:
        steps = steps[steps >= self.station.bench.setup.lowest_code]
        return steps[np.isnan(self.measured_lsb[steps])]

    def _rise(self, low: int, high: int) -> tuple[float, float]:
        """The expected f(high) - f(low), and the least that its size can be."""
        measured = self.measured_lsb[low:high]
        unknown = np.isnan(measured)
        rise = float(np.where(unknown, self._steps_lsb[low:high], measured).sum())
        if not unknown.any():
            return rise, abs(rise)
        # The fit's own sigma can be too small early on, so its recent misses count as well.
        variance = np.mean((unknown @ self._draws[low:high]) ** 2)
        variance += (2 * np.median(self._misses_lsb)) ** 2
        # A fall is believed only once it has been measured.
        return rise, float(rise - 4 * np.sqrt(variance))

    def _reference(self, step: int) -> tuple[Codes, float]:
        """The toggle's codes, with the shortest reference that is large enough, and its sign."""
        lowest, top = self.station.bench.setup.lowest_code, len(self._steps_lsb)
        # Beside a reference R, a glitch g adds only g^2 / 2R. Scatter adds in proportion to R.
        enough_lsb = max(self._least_lsb, self._glitches_lsb[order_of(step, step + 1)])
        options = []
        for length in np.unique(np.rint(np.geomspace(3, top, 4 * self.model.bits)).astype(int)):
            below, above = (step - length, step, step + 1), (step + 1 + length, step + 1, step)
            sides = [(int(far), *near) for far, *near in (below, above) if lowest <= far <= top]
            sides.sort(key=lambda codes: self._needs_squares[order_of(*codes[:2])])
            for far, near, other in sides:
                rise, least = self._rise(min(far, near), max(far, near))
                options.append((least, (far, near, other), rise * (near - far)))
                if least >= enough_lsb:
                    return options[-1][1:]
        return max(options)[1:]

    def _surprises(self, codes: Codes, loads: list[Load]) -> bool:
        found = read_toggle(self.station.lines, loads)
        rise, least = self._rise(min(codes[:2]), max(codes[:2]))
        share = abs(abs(found.reference.value_lsb) / max(abs(rise), 1e-9) - 1)
        # Once there is a record of how well references are predicted, it sets the tolerance.
        usual = (
            np.median(self._shares)
            if len(self._shares) > 3
            else 0.2 * (1 - least / max(abs(rise), 1))
        )
        self._shares.append(share)
        noise_share = _SURPRISE_SIGMAS * np.sqrt(found.reference.variance) / max(abs(rise), 1e-9)
        allowed_share = _SURPRISE_SHARE + 4 * usual + noise_share
        return found.disagreement > _SURPRISE_SIGMAS or share > allowed_share

    def _take(self, codes: Codes, sign: int, held_out: bool, as_squares: bool) -> Toggled:
        patterns = []
        for pair in range(len(PAIRS)) if as_squares else [None]:
            frame = next(self._frames)
            if pair is None:
                cycle = toggle_cycle(frame.size, *codes)
            else:
                cycle = pulse_cycle(frame.size, frame.size // 2, *(codes[i] for i in PAIRS[pair]))
            about = Toggle(list(codes), frame.size, sign, held_out, frame.cycles, pair)
            patterns.append(SmallPattern(cycle, frame, about))
        numbers = SQUARE_NUMBERS if as_squares else NESTED_NUMBERS
        surprises = partial(self._surprises, codes)
        loads = self.station.take(KIND, self._frames, patterns, numbers, surprises)
        return read_toggle(self.station.lines, loads)

    def _measure(self, step: int, held_out: bool) -> Toggled:
        codes, direction = self._reference(step)
        take = partial(self._take, codes, 1 if direction > 0 else -1, held_out)
        if self._needs_squares[order := order_of(*codes)]:
            return take(as_squares=True)
        nested = take(as_squares=False)
        may_compare = (
            self.station.bench.effort.automatic_loads and order not in self._orders_compared
        )
        if nested.disagreement < _SURPRISE_SIGMAS or not may_compare:
            return nested
        # A glitch that lasts for many samples does not show at the frequency of the areas.
        self._orders_compared.add(order)
        squares = take(as_squares=True)
        self._needs_squares[order:] |= squares.disagreement < nested.disagreement / 2
        return squares

    def toggle(self, steps: Ints, deadline: Deadline, held_out: bool = False) -> None:
        for step in steps.tolist():
            if deadline.has_passed:
                return
            found = self._measure(step, held_out)
            self.spans += [found.step, found.reference]
            direction = found.step.to_code - found.step.from_code
            self.measured_lsb[step] = found.step.value_lsb * direction
            self._misses_lsb.append(abs(self.measured_lsb[step] - self._steps_lsb[step]))
