"""Toggling steps, each against a reference span whose sign is already beyond doubt."""

from collections import deque
from functools import partial

import numpy as np

from daclab.model.arrays import Ints
from daclab.model.pattern import toggle_cycle
from daclab.model.readings import Load
from daclab.procedure.clock import Deadline
from daclab.procedure.small_patterns import Frames
from daclab.stages.codes.estimator import fit_spans
from daclab.stages.codes.fit import Fit, StepModel
from daclab.stages.codes.stepper import Stepper
from daclab.stages.codes.toggles import Span, Toggle, read_toggle

# A reference span is at least this many LSB: enough for a sure sign, too few for scatter to hurt.
_REFERENCE_LSB = 3.5
_FIRST_MISS_LSB = 0.5


class Toggler:
    def __init__(self, stepper: Stepper, model: StepModel) -> None:
        self.stepper, self.model = stepper, model
        self.spans: list[Span] = []
        self.measured_lsb = np.full(2**model.bits - 1, np.nan)
        self._frames = Frames(stepper.bench)
        # On a noisy bench it takes a longer span to outweigh the noise of H3.
        self._least_lsb = max(_REFERENCE_LSB, 30 * stepper.small_noise_lsb)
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
        steps = steps[steps >= self.stepper.bench.setup.lowest_code]
        return steps[np.isnan(self.measured_lsb[steps])]

    def _rise(self, low: int, high: int) -> tuple[float, float]:
        """The expected f(high) - f(low), and how far it is sure to be from zero."""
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

    def _reference(self, step: int) -> tuple[tuple[int, int, int], float]:
        """The toggle's three codes, with the smallest sure reference on either side."""
        lowest, top = self.stepper.bench.setup.lowest_code, len(self._steps_lsb)
        options = []
        for length in np.unique(np.rint(np.geomspace(3, top, 4 * self.model.bits)).astype(int)):
            below, above = (step - length, step, step + 1), (step + 1 + length, step + 1, step)
            for far, near, other in (below, above):
                if lowest <= far <= top:
                    rise, sure = self._rise(min(far, near), max(far, near))
                    options.append((sure, (int(far), near, other), rise * (near - far)))
                    if sure >= self._least_lsb:
                        return options[-1][1:]
        return max(options)[1:]

    def _surprises(self, codes: tuple[int, int, int], load: Load) -> bool:
        _, reference, discord = read_toggle(self.stepper.calibration, load)
        rise, sure = self._rise(min(codes[:2]), max(codes[:2]))
        share = abs(abs(reference.value_lsb) / max(abs(rise), 1e-9) - 1)
        # Once there is a record of how well references are predicted, it sets the tolerance.
        usual = (
            np.median(self._shares)
            if len(self._shares) > 3
            else 0.2 * (1 - sure / max(abs(rise), 1))
        )
        self._shares.append(share)
        noise_share = 5 * np.sqrt(reference.variance) / max(abs(rise), 1e-9)
        return discord > 5 or share > 0.02 + 4 * usual + noise_share

    def toggle(self, steps: Ints, deadline: Deadline, held_out: bool = False) -> None:
        for step in steps.tolist():
            if deadline.has_passed:
                return
            (codes, direction), frame = self._reference(step), next(self._frames)
            about = Toggle(
                list(codes), frame.size, 1 if direction > 0 else -1, held_out, frame.cycles
            )
            cycle, surprises = toggle_cycle(frame.size, *codes), partial(self._surprises, codes)
            load = self.stepper.take("toggle", cycle, frame, about, (1, 2, 3), surprises)
            span, reference, _ = read_toggle(self.stepper.calibration, load)
            self.spans += [span, reference]
            self.measured_lsb[step] = span.value_lsb * (span.to_code - span.from_code)
            self._misses_lsb.append(abs(self.measured_lsb[step] - self._steps_lsb[step]))
