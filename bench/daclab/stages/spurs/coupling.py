"""What AC coupling takes off low frequencies. It is the bench's, so figures are freed of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from daclab.chain.analog import AnalogFilter, hold_gain
from daclab.model.arrays import Floats, from_db
from daclab.model.readings import Load, Setup, of_kind

KIND = "coupling"
# The least loss that is believed, as a ratio of power. It is 0.3 dB, over the analyzer's flatness.
_LEAST = 1.07
# Against the tone's loss: where noise begins to rise steeply, and the most that is made good.
_LOSSY, _MOST = 10.0, 10_000.0


@dataclass(frozen=True)
class Tones:
    """About a pattern of one or more sines. The first is its witness."""

    frequencies_hz: list[float]
    amplitudes_lsb: list[float]


def chain_gain(setup: Setup, frequencies_hz: Floats) -> Floats:
    """Of the hold and any described filter."""
    gain = hold_gain(frequencies_hz, 1 / (setup.interpolation * setup.sample_rate_hz))
    if setup.analog_filter:
        return gain * AnalogFilter(**setup.analog_filter).gain(frequencies_hz)
    return gain


class Coupling:
    """The loss less one is a power of frequency for one pole, and is interpolated as such."""

    def __init__(self, setup: Setup, loads: list[Load]) -> None:
        self._log_hz = self._log_excess = np.empty(0)
        for load in of_kind(loads, KIND):
            tones = Tones(**load.about)
            frequencies_hz = np.array(tones.frequencies_hz)
            read = from_db(next(b.levels_dbm for b in load.batches if b.role == KIND))
            gain = read / tones.amplitudes_lsb / np.abs(chain_gain(setup, frequencies_hz))
            # A path that passes none of the low tones is a filter, and part of the output.
            if gain[1:].max() > gain[0] / 2:
                self._fit(frequencies_hz[1:], (gain[1:].max() / gain[1:]) ** 2)
        self._tone_loss = float(self._whole_loss(setup.fundamental_hz))

    def _fit(self, frequencies_hz: Floats, loss: Floats) -> None:
        below = np.flatnonzero(loss[: loss.argmin()] > _LEAST)
        if len(below) < 1 or below[0] > 0:
            return
        log_hz, log_excess = np.log(frequencies_hz[below]), np.log(loss[below] - 1)
        # A filter's ripple is no roll-off.
        if len(below) > 1 and loss[0] < _MOST and log_excess[0] - log_excess[1] < np.log(2):
            return
        self._log_hz = np.r_[log_hz[0] - 20, log_hz, log_hz[-1] + 20]
        self._log_excess = np.r_[log_excess[0] + 40, log_excess, log_excess[-1] - 40]

    def _whole_loss(self, frequencies_hz: Floats | float) -> Floats:
        if not len(self._log_hz):
            return np.ones_like(frequencies_hz, dtype=float)
        log_hz = np.log(np.maximum(frequencies_hz, 1e-3))
        return np.asarray(1 + np.exp(np.interp(log_hz, self._log_hz, self._log_excess)))

    def loss(self, frequencies_hz: Floats | float) -> Floats:
        return np.minimum(self._whole_loss(frequencies_hz), _MOST * self._tone_loss)

    @cached_property
    def passes_from_hz(self) -> float:
        return self._frequency_hz(_LOSSY)

    @cached_property
    def blocks_under_hz(self) -> float:
        return self._frequency_hz(_MOST)

    def _frequency_hz(self, loss: float) -> float:
        """Where the loss is this many times the tone's."""
        if not len(self._log_hz):
            return 0.0
        excess = np.log(loss * self._tone_loss - 1)
        falling = np.minimum.accumulate(self._log_excess)
        return float(np.exp(np.interp(-excess, -falling, self._log_hz)))
