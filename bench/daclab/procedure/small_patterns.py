"""Patterns over a few codes: short, quick to load, and read with little attenuation."""

from itertools import cycle

from daclab.model.pattern import Frame, short_frame
from daclab.procedure.bench import Bench

_LEAST_SIZE = 256
# Patterns up to this share of full scale are small.
SMALL_SHARE = 1 / 32


class Frames:
    """Frames at two frequencies just above the setup's, in turn, so a stale pattern has no tone."""

    def __init__(self, bench: Bench, least_size: int = _LEAST_SIZE) -> None:
        setup, limits = bench.setup, bench.instruments.source.limits
        most_size = max(min(limits.max_points, limits.safe_points), 2**setup.k)
        frames, frequency_hz = [], setup.fundamental_hz
        for _ in range(2):
            period = setup.sample_rate_hz / (frequency_hz + 6 * setup.rbw_hz)
            frames.append(short_frame(period, max(least_size, _LEAST_SIZE), most_size))
            frequency_hz = frames[-1].frequency_hz(setup.sample_rate_hz)
        self._frames = cycle(frames)

    def __next__(self) -> Frame:
        return next(self._frames)
