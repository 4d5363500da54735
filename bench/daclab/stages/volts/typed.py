"""A sweep whose meter a person reads. It asks for each reading once, and queries a likely slip."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from daclab import prompt
from daclab.model.arrays import Floats, Ints
from daclab.model.readings import Load, of_kind
from daclab.procedure.bench import Bench
from daclab.procedure.guard import ATTEMPTS, Spoiled
from daclab.stages.volts.estimator import RESUMED, resolution_v
from daclab.stages.volts.procedure import CODES_PER_VISIT, MOST_DRIFT, hold
from daclab_drivers.base import Step

#: Both ends are read twice at first, since every other reading is judged by them.
OPENING_READINGS = 4
# A reading is queried if it is this many times further from its neighbours' line than is usual,
# and further than the last digit or a DAC's ordinary roughness would put it.
_TIMES_USUAL, _DIGITS, _ROUGH_LSB = 6, 3.5, 1.0
# Until readings show what is usual, it is this share of the span.
_FIRST_USUAL = 5e-4
# An end that is read twice running stays within this share of the span.
_STEADY = 2e-3


def _code(load: Load) -> int:
    return load.about["code"]


def _digit_v(read_v: Floats) -> float:
    """A few round readings may suggest a coarser meter than any with 200 counts in the span."""
    return min(resolution_v(read_v), float(np.ptp(read_v)) / 200)


class TypedSweep:
    """Carries on from any readings that the bench holds already."""

    def __init__(self, bench: Bench, first: int, last: int) -> None:
        self._bench, self._first, self._last = bench, int(first), int(last)
        self._visit = [("end", self._first), ("end", self._last)]
        self._misses_v: deque[float] = deque(maxlen=16)
        # The loads before this index can no longer be taken back.
        self._fixed = 0

    @property
    def _loads(self) -> list[Load]:
        return [load for load in self._bench.loads if load.volts]

    def begin(self, tests_bits: bool) -> None:
        """A person is spared the test of the data path. Its faults show in the curve."""
        bench = self._bench
        if len(self._loads) >= OPENING_READINGS and self._opening_agrees():
            return self._resume()
        for _ in range(ATTEMPTS):
            if bench.loads:
                bench.spoil(0, "the first readings of the end codes were not sound")
            self._ask_for(2 * self._visit)
            if self._opening_agrees():
                self._fixed = len(bench.loads)
                return None
            prompt.tell("The two ends must differ, and each must read alike twice. Once more:")
        raise Spoiled("the end codes read alike, or are not steady. Check the wiring")

    def read(self, codes: Ints, kind: str = "level") -> None:
        """Ask for those not yet typed, and then for the ends. With no codes, only the ends."""
        waiting = np.setdiff1d(codes, [_code(load) for load in self._loads])
        if len(codes) and not len(waiting):
            return
        if not self._bench.loads[-1].volts:
            self._fixed = len(self._bench.loads)
        for block in np.array_split(waiting, max(len(waiting) // CODES_PER_VISIT, 1)):
            self._ask_for([*((kind, code) for code in block.tolist()), *self._visit])
            self._require_same_ends()

    def check_steps(self, tests_bits: bool) -> Iterator[Step]:
        def visit() -> str:
            self._ask_for(self._visit)
            low_v, high_v = self._ends_v(-2)
            if low_v == high_v:
                raise Spoiled("the level did not follow the code; check the wiring")
            return f"{low_v:g} V to {high_v:g} V"

        yield "see the level change", visit

    def _ends_v(self, index: int) -> tuple[float, float]:
        """The visit that starts at this index among the readings of the ends."""
        low, high = of_kind(self._loads, "end")[index:][:2]
        return low.volts[0], high.volts[0]

    def _opening_agrees(self) -> bool:
        before_v, again_v = np.array(self._ends_v(0)), np.array(self._ends_v(2))
        span_v = float(np.ptp(before_v))
        digit_v = _digit_v(np.r_[before_v, again_v])
        return bool(np.abs(again_v - before_v).max() < _STEADY * span_v + digit_v)

    def _resume(self) -> None:
        bench, loads = self._bench, self._bench.loads
        # An unanswered question, and half a visit to the ends, are of no use.
        while not loads[-1].volts or (loads[-1].kind, _code(loads[-1])) == self._visit[0]:
            bench.spoil(len(loads) - 1, "the run was interrupted")
        prompt.tell(
            f"Keeping {len(self._loads)} readings. First the ends, in case they have moved:"
        )
        assert bench.instruments.meter is not None
        bench.clock.charge(len(self._loads) * bench.instruments.meter.reading_time_s())
        hold(bench, RESUMED, self._first, repeats=0)
        self._fixed = len(loads)
        self._ask_for(self._visit)
        self._require_same_ends()

    def _require_same_ends(self) -> None:
        before_v, now_v = np.array(self._ends_v(-4)), np.array(self._ends_v(-2))
        if np.abs(now_v - before_v).max() > MOST_DRIFT * np.ptp(before_v):
            reason = (
                f"the end codes read {now_v[0]:g} and {now_v[1]:g} V, where they had read "
                f"{before_v[0]:g} and {before_v[1]:g} V. Restore the wiring and the supply and "
                "use --resume, or start a new run"
            )
            self._bench.spoil(len(self._bench.loads) - 2, reason)
            raise Spoiled(reason)

    def _ask_for(self, wanted: list[tuple[str, int]]) -> None:
        bench, waiting = self._bench, deque(wanted)
        # Faults count against the run only until it gets further than it has been.
        fewest, faults = len(waiting), 0
        while waiting:
            before = len(bench.loads)
            try:
                self._ask(*waiting[0])
            except KeyboardInterrupt as interrupt:
                if bench.instruments.are_all_readings_typed:
                    interrupt.add_note("Your readings are kept; continue with --resume.")
                raise
            except (prompt.TakenBack, Spoiled) as error:
                is_fault = isinstance(error, Spoiled)
                if is_fault and (faults := faults + 1) == ATTEMPTS:
                    raise
                # After a fault of the source, the reading before it is in doubt too.
                again = bench.loads[max(before - 1, self._fixed) : before]
                waiting.extendleft((load.kind, _code(load)) for load in again)
                bench.spoil(before - len(again), str(error) if is_fault else "it was taken back")
                if is_fault or not again:
                    prompt.tell(f"Once more, since {error}.")
            else:
                waiting.popleft()
                if len(waiting) < fewest:
                    fewest, faults = len(waiting), 0

    def _ask(self, kind: str, code: int) -> None:
        """A surprising reading stands only once it has been typed twice."""
        bench, (expected_v, allowed_v) = self._bench, self._expect(code)
        believed_v = list(expected_v)
        while True:
            with prompt.prefaced(f"Code {code}. "):
                (volts,) = hold(bench, kind, code)
            if any(abs(volts - each_v) <= allowed_v for each_v in believed_v):
                break
            believed_v.append(volts)
            bench.spoil(len(bench.loads) - 1, "it was queried")
            prompt.tell(f"That is far from the {expected_v[0]:.5g} V expected. Read it again.")
        if kind != "end":
            self._misses_v.append(min(abs(volts - each_v) for each_v in expected_v))

    def _expect(self, code: int) -> tuple[list[float], float]:
        """The volts that the codes around this one suggest, and how far off is no surprise."""
        if len(loads := self._loads) < OPENING_READINGS:
            return [0.0], np.inf
        latest_v = {_code(load): load.volts[0] for load in loads}
        codes = np.array(sorted(latest_v))
        read_v = np.array([latest_v[each] for each in codes])
        expected_v, below = [float(np.interp(code, codes, read_v))], np.searchsorted(codes, code)
        if below >= 2 and code not in latest_v:
            # The next code above may be far away, and a bowed curve keeps the slope that it has.
            slope_v = (read_v[below - 1] - read_v[below - 2]) / (
                codes[below - 1] - codes[below - 2]
            )
            expected_v.append(float(read_v[below - 1] + slope_v * (code - codes[below - 1])))
        span_v = abs(read_v[-1] - read_v[0])
        return expected_v, max(
            _TIMES_USUAL * float(np.median([_FIRST_USUAL * span_v, *self._misses_v])),
            _DIGITS * _digit_v(read_v),
            _ROUGH_LSB * span_v / (self._last - self._first),
        )
