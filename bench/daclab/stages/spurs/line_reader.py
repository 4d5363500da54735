"""Reading lines at one attenuation after another, until the DAC's share of each is known."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np

from daclab.model.arrays import from_db
from daclab.procedure.attenuator import STEP_DB
from daclab.procedure.clock import Deadline
from daclab.procedure.guard import Pattern
from daclab.stages.spurs.lines import BESIDE, ON, SINE, Line, read_lines, steps_attenuator
from daclab.stages.spurs.stimulus import Stimulus
from daclab.units import format_hz

# Ratios of power. A line this far over the noise is worth reading at the next attenuation, and
# one this far over it needs no narrow filter.
_VISIBLE, _STRONG = 5.0, 1000.0
# An interval this narrow is little more than the analyzer's flatness, which no reading improves.
_SETTLED = 10 ** (0.9 / 10)
# A line that can be no more than this share of the largest does not matter to SFDR.
_MINOR = 0.5
# By then the error of the scale outweighs that of the noise.
_MOST_ROUNDS = 6
# Readings of each line in a round. Fewer would spend most of the time on witnesses.
_REPEATS = 4
# A block's witnesses, and its readings of the noise beside the lines.
_BLOCK_READINGS = 9


@dataclass(frozen=True)
class Target:
    """Where a line is read, and where the noise beside it."""

    frequency_hz: float
    beside_hz: float
    #: The filters for it when it is strong, and when it is weak.
    quick_rbw_hz: float
    narrow_rbw_hz: float
    #: A stray tone may wander, but one of the pattern's own lines reads the same each time.
    is_steady: bool = True


@dataclass(frozen=True, order=True)
class _Visit:
    extra_db: float
    rbw_hz: float
    number: int


class LineReader:
    """Reads the lines of one pattern, and keeps the estimate of each in `lines`."""

    def __init__(self, stimulus: Stimulus, pattern: Pattern, is_hurried: bool) -> None:
        """A hurried reader keeps the narrow filter for lines that could be the largest."""
        self._is_hurried = is_hurried
        self._stimulus, self._bench, self._pattern = stimulus, stimulus.bench, pattern
        self._targets: list[Target] = []
        self.lines: list[Line] = []

    @property
    def worst(self) -> float:
        """The largest line that is surely the DAC's, against the tone."""
        return max((line.power.low for line in self._in_band), default=0.0)

    @property
    def line_time_s(self) -> float:
        """About what one more line takes."""
        return 2 * self._time_s([_Visit(0.0, self._bench.setup.rbw_hz, 0)] * 2)

    @property
    def _in_band(self) -> list[Line]:
        return [
            line
            for line in self.lines
            if line.is_in_band(self._bench.setup) and not (line.is_noise or line.is_analyzers)
        ]

    def foreseen(self, frequencies_hz: Iterable[float]) -> list[Target]:
        """Those of these places that the analyzer reaches."""
        stimulus, rbw_hz = self._stimulus, self._bench.setup.rbw_hz
        return [
            Target(float(at_hz), stimulus.beside_hz(float(at_hz)), rbw_hz, stimulus.narrow_rbw_hz)
            for at_hz in frequencies_hz
            if stimulus.lowest_hz <= at_hz <= stimulus.highest_hz
        ]

    def add(self, targets: list[Target], deadline: Deadline) -> None:
        """Read these, and follow them up the attenuator: three steps, however late it is."""
        numbers = range(len(self._targets), len(self._targets) + len(targets))
        self._targets += targets
        visits = [_Visit(0.0, self._first_rbw_hz(self._targets[n]), n) for n in numbers]
        while visits:
            self._visit(visits)
            is_late = deadline.has_passed
            visits = [
                visit
                for line in self.lines
                if line.number in numbers and not (is_late and len(line.steps) > 2)
                for visit in self._next_step(line, is_late)
            ]

    def _first_rbw_hz(self, target: Target) -> float:
        return target.quick_rbw_hz if self._is_hurried else target.narrow_rbw_hz

    def _matters(self, line: Line) -> bool:
        """Whether it could be the largest. Those of low order may yet prove the analyzer's."""
        others = (each.power.value for each in self._in_band if each.origin.order not in (2, 3))
        return line.power.high > _MINOR * max([self.worst, *others])

    def _next_step(self, line: Line, is_late: bool) -> list[_Visit]:
        bench, target = self._bench, self._targets[line.number]
        top, count = line.steps[-1], len(line.steps)
        extra_db = top.attenuation_db + STEP_DB - bench.setup.attenuation_db
        is_low_order = line.origin.order in (2, 3)
        matters = is_low_order or self._matters(line)
        # What the next step would read, against its noise for each hertz. The noise rises by 10 dB,
        # and a low order may prove to be the analyzer's, and fall by 10 dB besides.
        clear_hz = top.power / (10 * top.noise / top.rbw_hz)
        is_strong = clear_hz / (10 if is_low_order else 1) > _STRONG * target.quick_rbw_hz
        is_quick = is_strong or (self._is_hurried and not matters)
        rbw_hz = target.quick_rbw_hz if is_quick else target.narrow_rbw_hz
        is_visible = top.power > _VISIBLE * top.noise
        if is_low_order:
            wanted = count < 3 or (is_visible and not _is_settled(line))
        else:
            most = 3 if matters else 2
            wanted = is_visible and count < (most - 1 if is_late else most)
        if wanted and steps_attenuator(bench.setup) and bench.attenuator.allows(extra_db):
            return [_Visit(extra_db, rbw_hz, line.number)]
        return []

    def settle(self, deadline: Deadline) -> None:
        """Read the lines that could be the largest again, at the steps that tell most."""
        base_db = self._bench.setup.attenuation_db
        for _ in range(_MOST_ROUNDS if self._bench.effort.automatic_readings else 0):
            open_lines = [
                line
                for line in self._in_band
                if line.power.high > self.worst and not _is_settled(line)
            ]
            visits = []
            for line in sorted(open_lines, key=lambda line: -line.power.high)[:2]:
                clear = [step for step in line.steps[:-1] if step.power > _VISIBLE * step.noise]
                steps = line.steps[max(len(clear) - 1, 0) :][:2]
                rbw_hz = self._targets[line.number].narrow_rbw_hz
                visits += [_Visit(r.attenuation_db - base_db, rbw_hz, line.number) for r in steps]
            if not visits or not deadline.allows(self._time_s(visits * _REPEATS)):
                return
            self._visit(visits * _REPEATS)

    def _time_s(self, visits: list[_Visit]) -> float:
        bench, tone_hz = self._bench, np.array([self._pattern.tone_hz])
        reading_s = sum(bench.reading_time_s(tone_hz, visit.rbw_hz) for visit in visits)
        loading_s = bench.load_time_s(len(self._pattern.codes))
        return (
            reading_s
            + (len(visits) + len(set(visits)) + _BLOCK_READINGS) * bench.reading_time_s(tone_hz)
            + loading_s
        )

    def _visit(self, visits: list[_Visit]) -> None:
        self._stimulus.take(self._pattern, partial(self._read, visits), self._find)
        self.lines = read_lines(self._bench.setup, self._bench.loads, self._pattern.kind)

    def _find(self) -> None:
        """No earlier witness vouches for a pair of tones."""
        if self._pattern.kind != SINE and not self.lines:
            self._stimulus.require_tone(self._pattern.tone_hz)

    def _read(self, visits: list[_Visit]) -> None:
        bench = self._bench
        for extra_db, group in groupby(sorted(visits), lambda visit: visit.extra_db):
            due = list(group)
            if self._pattern.kind != SINE:
                self._read_pair(extra_db)
            elif extra_db:
                self._stimulus.guard.witness(extra_db)
            read_dbm: dict[_Visit, float] = {}
            for rbw_hz, alike in groupby(due, lambda visit: visit.rbw_hz):
                visited = list(alike)
                numbers = [visit.number for visit in visited]
                at_hz = np.array([self._targets[number].frequency_hz for number in numbers])
                levels_dbm = bench.read_at(ON, numbers, at_hz, extra_db, rbw_hz)
                read_dbm |= dict(zip(visited, levels_dbm.tolist(), strict=True))
            noise_mw = self._read_beside(sorted({visit.number for visit in due}), extra_db)
            self._confirm(read_dbm, noise_mw, extra_db)

    def _read_pair(self, extra_db: float) -> None:
        """The products are given against these readings, which no guard checks."""
        bench, tones_hz = self._bench, np.array(self._pattern.described.frequencies_hz)
        first_dbm = bench.read_at("pair", [1, 2], tones_hz, extra_db)
        if bench.effort.automatic_readings:
            again_dbm = bench.read_at("search", [1, 2], tones_hz, extra_db)
            noise_mw = self._stimulus.noise_mw(bench.setup.attenuation_db + extra_db)
            for both in from_db(np.c_[first_dbm, again_dbm]):
                bench.guard.confirm("one of the two tones", both, noise_mw)

    def _read_beside(self, distinct: list[int], extra_db: float) -> dict[int, float]:
        """Returns the noise at each line, through its quick filter."""
        bench = self._bench
        noise_mw: dict[int, float] = {}
        # Few lines have no others to show what the noise usually is.
        repeats = (2 if len(distinct) > 4 else 4) if bench.effort.automatic_readings else 1
        for rbw_hz in sorted({self._targets[number].quick_rbw_hz for number in distinct}):
            numbers = [n for n in distinct if self._targets[n].quick_rbw_hz == rbw_hz]
            at_hz = np.array([self._targets[number].beside_hz for number in numbers] * repeats)
            levels_dbm = bench.read_at(BESIDE, numbers * repeats, at_hz, extra_db, rbw_hz)
            means_mw = (from_db(levels_dbm) ** 2).reshape(repeats, -1).mean(axis=0)
            noise_mw |= dict(zip(numbers, np.maximum(means_mw, np.median(means_mw)), strict=True))
        return noise_mw

    def _confirm(
        self, read_dbm: dict[_Visit, float], noise_mw: dict[int, float], extra_db: float
    ) -> None:
        """Read the lines again after a witness, since a brief fault could have hidden one."""
        bench = self._bench
        visits = [visit for visit in read_dbm if self._targets[visit.number].is_steady]
        if not (visits and bench.effort.automatic_readings):
            return
        self._stimulus.guard.witness(extra_db)
        at_hz = np.array([self._targets[visit.number].frequency_hz for visit in visits])
        quick_dbm = bench.read_at("search", [0] * len(visits), at_hz, extra_db)
        for visit, line_hz, again_dbm in zip(visits, at_hz, quick_dbm, strict=True):
            first_dbm, line_noise_mw = read_dbm[visit], noise_mw[visit.number]
            if bench.guard.alike(from_db([first_dbm, again_dbm]), line_noise_mw):
                continue
            # The quick filter also passes a neighbour, or a line that is a little off its place.
            (again_dbm,) = bench.read_at("search", [0], np.r_[line_hz], extra_db, visit.rbw_hz)
            both = from_db([first_dbm, again_dbm])
            bench.guard.confirm(f"the line at {format_hz(line_hz)}", both, line_noise_mw)


def _is_settled(line: Line) -> bool:
    return line.power.high < _SETTLED * line.power.low
