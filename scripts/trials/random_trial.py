"""One run on a random bench, judged against the DC truth."""

import time
from dataclasses import dataclass, field

import numpy as np

from daclab import InputError
from daclab.model.limits import judge
from daclab_drivers import InstrumentError
from trials import curves
from trials.random_bench import RandomBench

#: Limits over the truth. The part exceeds the second by 25 %, and is 20 % under the third.
HALF, EXCEEDED, KEPT, TWICE = RATIOS = 0.5, 0.8, 1.25, 2.0
#: The limit that each method is meant to decide, and its default time in seconds.
METHODS = {"signed": ("smooth_inl_lsb", 300), "per-code": ("inl_lsb", 900)}
_FAULT_WARNINGS = {"bench-fault", "meter-disagrees"}
_MISS_LSB, _MISSED_SHARE = 0.1, 1 / 3


@dataclass
class Outcome:
    seed: int
    method: str
    bench: str
    bench_time_s: float = 0.0
    host_time_s: float = 0.0
    #: Why the run stopped, or blamed the bench.
    fault: str = ""
    #: The bench has a gap at the buffer's wrap, and the fault names it.
    is_fault_true: bool = False
    #: These stay NaN if there is no curve.
    coverage: float = np.nan
    missed_share: float = np.nan
    error_lsb: float = np.nan
    band_lsb: float = np.nan
    confirmed_at_hz: float | None = None
    warnings: tuple = ()
    #: By the limit's name, and its ratio to the truth.
    verdicts: dict = field(default_factory=dict)

    @property
    def wrong_verdicts(self):
        return [
            f"{verdict} at {ratio:g} times its {name}"
            for (name, ratio), verdict in self.verdicts.items()
            if verdict == ("pass" if ratio < 1 else "fail")
        ]

    @property
    def is_misleading(self):
        """The band misses the truth at many codes, and the run still gives a verdict."""
        return self.missed_share >= _MISSED_SHARE and bool(
            {"pass", "fail"} & set(self.verdicts.values())
        )

    @property
    def has_false_fault(self):
        return bool(self.fault) and not self.is_fault_true

    @property
    def decided_share(self):
        """Of the limits at half and at twice the truth."""
        name = METHODS[self.method][0]
        return np.mean([self.verdicts.get((name, r)) in ("pass", "fail") for r in (HALF, TWICE)])

    @property
    def time_share(self):
        return self.bench_time_s / METHODS[self.method][1]

    @property
    def problems(self):
        found = [f"wrong {verdict}" for verdict in self.wrong_verdicts]
        found += ["a verdict on a wrong curve"] * self.is_misleading
        found += [f"false fault: {self.fault}"] * self.has_false_fault
        return found + ["over its time"] * bool(self.time_share > 1)

    def __str__(self):
        confirmed = f"confirmed at {self.confirmed_at_hz:.0f} Hz, " if self.confirmed_at_hz else ""
        lines = [
            f"seed {self.seed}, {self.method}, {self.bench}",
            f"error {self.error_lsb:.2f} LSB, band {self.band_lsb:.2f}, "
            f"inside {self.coverage:.0%}, decided {self.decided_share:.0%}, "
            f"{confirmed}{self.bench_time_s:.0f} s "
            f"(host {self.host_time_s:.1f}) {' '.join(self.warnings)}",
        ]
        return "\n    ".join(lines + [f"! {problem}" for problem in self.problems])


def method_of(seed):
    """`per-code` takes the host three times as long, so it gets one seed in six."""
    return "signed" if seed % 6 else "per-code"


def run_random(seed, method=None, sections=None, limit_ratio=None, **bench_keys):
    """Draw a bench with these keywords, measure its part once, and judge that by every limit."""
    return run_on(
        RandomBench(seed, **bench_keys), seed, method or method_of(seed), sections, limit_ratio
    )


def run_on(bench, seed, method, sections=None, limit_ratio=None):
    """A limit can steer a run. `limit_ratio` sets one, and `per-code` has one that it can pass."""
    inl = bench.levels_lsb - np.arange(len(bench.levels_lsb))
    truths = {"inl_lsb": inl, "dnl_lsb": np.diff(inl)}
    if method == "signed":
        truths["smooth_inl_lsb"] = curves.harmonic_limit(bench.levels_lsb)
    peaks = {name: float(np.abs(values).max()) for name, values in truths.items()}
    name, sections = METHODS[method][0], sections or {}
    if limit_ratio := limit_ratio or (method == "per-code" and TWICE):
        sections = {"limits": {name: limit_ratio * peaks[name]}} | sections

    outcome, started_s = Outcome(seed, method, str(bench)), time.process_time()
    try:
        result = bench.run(method, **sections)
    except (InstrumentError, InputError) as error:
        outcome.fault = str(error)
    except Exception as error:
        error.add_note(f"seed {seed}, {method}, {bench}")
        raise
    else:
        _compare(outcome, result, truths[name], peaks)
    outcome.is_fault_true = "wrap-gap" in bench.effects and "wrap" in outcome.fault
    outcome.bench_time_s, outcome.host_time_s = bench.time_s, time.process_time() - started_s
    return outcome


def _compare(outcome, result, truth, peaks):
    beyond_lsb = np.maximum(result.inl_low_lsb - truth, truth - result.inl_high_lsb)
    outcome.coverage = curves.coverage(result, truth)
    outcome.missed_share = float(np.mean(beyond_lsb > _MISS_LSB))
    outcome.error_lsb = float(np.nanmax(np.abs(result.inl_lsb - truth)))
    outcome.band_lsb = result.figures["band_median_width_lsb"]
    outcome.confirmed_at_hz = result.details.get("confirmed_at_hz")
    outcome.warnings = tuple(warning.code for warning in result.warnings)
    outcome.fault = " ".join(
        each.message for each in result.warnings if each.code in _FAULT_WARNINGS
    )
    for ratio in RATIOS:
        for check in judge(result.estimate, {name: ratio * peak for name, peak in peaks.items()}):
            outcome.verdicts[check.name, ratio] = check.verdict


def mean_coverage(outcomes):
    """Of the runs that gave a curve."""
    found = [each.coverage for each in outcomes if np.isfinite(each.coverage)]
    return np.mean(found) if found else 0.0


def share(attribute):
    return lambda outcomes: np.mean([getattr(each, attribute) for each in outcomes])


def count_wrong(outcomes):
    return sum(bool(each.wrong_verdicts) for each in outcomes)
