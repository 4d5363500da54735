"""Bench time, and deadlines in it."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

# The host's own work may put real time this far ahead before the first estimates have added up.
_HOST_S = 3.0


class Clock:
    """Counts the greater of the drivers' estimates and the real time.

    A simulated bench is far quicker than the estimates, so its runs repeat whatever the host does.
    """

    def __init__(self, counts_real_time: bool = True) -> None:
        self._counts_real_time = counts_real_time
        self._started_s, self._estimated_s = time.monotonic(), 0.0

    def charge(self, estimated_s: float) -> None:
        self._estimated_s += estimated_s

    @property
    def elapsed_s(self) -> float:
        real_s = time.monotonic() - self._started_s
        is_late = self._counts_real_time and real_s > self._estimated_s + _HOST_S
        return real_s if is_late else self._estimated_s

    @property
    def slowness(self) -> float:
        """How many times longer than their estimates the drivers have taken. It is 1 or more."""
        return self.elapsed_s / self._estimated_s if self._estimated_s else 1.0

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For the time that a run waits for a person."""
        paused_s = time.monotonic()
        try:
            yield
        finally:
            self._started_s += time.monotonic() - paused_s


@dataclass(frozen=True)
class Deadline:
    """A bench time by which some work must end. Work that has begun is always finished."""

    clock: Clock
    at_s: float

    @property
    def left_s(self) -> float:
        return max(self.at_s - self.clock.elapsed_s, 0.0)

    @property
    def has_passed(self) -> bool:
        return self.clock.elapsed_s >= self.at_s

    def allows(self, seconds: float) -> bool:
        return self.clock.elapsed_s + seconds <= self.at_s

    def reserving(self, seconds: float) -> Deadline:
        """An earlier deadline, which leaves this much time for what follows."""
        return replace(self, at_s=self.at_s - seconds)

    def within(self, seconds: float) -> Deadline:
        """This long from now, or this deadline if it is sooner."""
        return replace(self, at_s=min(self.at_s, self.clock.elapsed_s + seconds))

    def share(self, fraction: float) -> Deadline:
        """The end of this fraction of the time that is left."""
        return self.within(fraction * self.left_s)
