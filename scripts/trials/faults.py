"""Faults that strike a model bench in the middle of a run, and what became of the run."""

from dataclasses import dataclass
from functools import cache

import numpy as np

import daclab
from daclab_drivers import InstrumentError, Meter
from trials import curves
from trials.model_bench import ModelBench
from trials.ordinary_bench import OrdinaryBench

FAULTS = ("lost", "intermittent", "stale once", "stale", "gain step", "gain dip", "clock")
#: Each method's width and settings, small enough for a thousand runs.
METHODS = {
    "signed": (12, {}),
    "magnitude": (10, {}),
    "per-code": (9, {"harmonics": 15}),
    "meter": (7, {}),
    "response": (10, {"points": 8}),
    "spectrum": (12, {"harmonics": 5}),
}
BENCHES = ("reference", "lab")
#: On `lab`, it is this stray tone that makes a part fail its SFDR, and so a scan must not miss it.
STRAY_DBM, SFDR_LIMIT_DBC = -36.0, 45
_FINDING_OPERATIONS = 10


@dataclass
class Fault:
    """It strikes at the load or reading with this number, and lasts for so many of them."""

    kind: str
    start: float
    length: float = np.inf
    gain_db: float = 0.0
    clock_error: float = 0.0

    @classmethod
    def drawn(cls, kind, operations, random):
        brief = kind in ("intermittent", "gain dip")
        size_db = np.exp(random.uniform(np.log(0.5), np.log(12))) * random.choice([-1, 1])
        return cls(
            kind,
            start=random.integers(operations),
            length=int(np.exp(random.uniform(0, np.log(80)))) if brief else np.inf,
            gain_db=size_db * kind.startswith("gain"),
            clock_error=10 ** random.uniform(-7, -4) * (kind == "clock"),
        )


class FaultyBench(Meter):
    """Wraps a model bench's source and analyzer, and is its meter too."""

    def __init__(self, bench, fault=None):
        self.bench, self.fault = bench, fault or Fault("none", np.inf)
        self.operations, self._missed = 0, False
        self._play, self._measure = bench.play, bench.measure
        self._sent = self._arriving = None
        self._spurs_dbm = getattr(bench, "spurs_dbm", {})
        bench.play, bench.measure = self.play, self.measure

    def _strikes(self):
        self.operations += 1
        return self.fault.start < self.operations <= self.fault.start + self.fault.length

    def play(self, codes, sample_rate_hz):
        stale = self._strikes() and self.fault.kind.startswith("stale")
        if stale and not (self._missed and self.fault.kind == "stale once"):
            self._missed = True
            self._sent = self._sent or (self._idle(codes), sample_rate_hz)
        else:
            self._sent = codes, sample_rate_hz

    def _idle(self, codes):
        return np.full(len(codes), len(self.bench.levels_lsb) // 2)

    def _is_lost(self, struck):
        return struck and self.fault.kind in ("lost", "intermittent")

    def measure(self, frequencies_hz):
        struck = np.array([self._strikes() for _ in frequencies_hz])
        levels_dbm = np.empty(len(struck))
        for state in np.unique(struck):
            arriving = self._sent, self._is_lost(state)
            if (
                self._arriving is None
                or self._arriving[0] is not self._sent
                or self._arriving[1] != arriving[1]
            ):
                codes, sample_rate_hz = self._sent
                self._play(self._idle(codes) if arriving[1] else codes, sample_rate_hz)
                self.bench.spurs_dbm = {} if arriving[1] else self._spurs_dbm
                self._arriving = arriving
            tuned_hz = frequencies_hz[struck == state] * (1 + self.fault.clock_error * state)
            levels_dbm[struck == state] = self._measure(tuned_hz) + self.fault.gain_db * state
        return levels_dbm

    def measure_volts(self):
        struck, levels_lsb = self._strikes(), self.bench.levels_lsb
        lsb = levels_lsb[self._sent[0]].mean() - len(levels_lsb) / 4
        lsb *= 10 ** (self.fault.gain_db * struck / 20) * (not self._is_lost(struck))
        return (lsb + self.bench.random.normal(0, 0.02)) / len(levels_lsb)


def part(method, seed):
    """With 3 LSB of bow or more, so that it fails a limit of 1."""
    bits, random = METHODS[method][0], np.random.default_rng(seed)
    shape = (curves.segmented, curves.r2r)[seed % 2](bits, random)
    levels = curves.normalised(
        shape + curves.bowed(bits, 4 * random.choice([-1, 1])) - np.arange(2**bits)
    )
    return levels if np.abs(curves.harmonic_limit(levels)).max() > 2 else part(method, seed + 10**6)


def run(method, bench_name, levels, seed, fault=None, with_meter=False):
    """A meter would hide what a fault does to the spectrum, so it is left out unless asked for."""
    limits, spurs_dbm = {"inl_lsb": 1, "smooth_inl_lsb": 1}, {}
    if method == "spectrum":
        limits = {"sfdr_dbc": SFDR_LIMIT_DBC}
        spurs_dbm = {np.random.default_rng([seed, 6]).uniform(1e5, 1e7): STRAY_DBM}
    if bench_name == "lab":
        bench = OrdinaryBench(levels, seed, "lab", sample_rate_hz=20e6, spurs_dbm=spurs_dbm)
    else:
        bench = ModelBench(levels, seed)
    faulty = FaultyBench(bench, fault)
    config = {
        "dut": {"bits": bench.bits},
        "source": {"sample_rate_hz": 20e6},
        "measure": {"method": method, **METHODS[method][1]},
        "limits": limits,
        # This model's filter cannot be set, so its user says what it is.
        "analyzer": {"rbw_hz": 10} if (method, bench_name) == ("spectrum", "reference") else {},
    }
    meter = faulty if with_meter or method == "meter" else None
    return daclab.run(config, source=bench.source, analyzer=bench.analyzer, meter=meter), faulty


@cache
def healthy_operations(method, bench_name):
    return run(method, bench_name, part(method, 0), 0)[1].operations


def _overlap(first, second):
    """Whether two runs could both be right about a figure. A frequency has no band."""
    lows = [each.low for each in (first, second) if each.low is not None]
    highs = [each.high for each in (first, second) if each.high is not None]
    return max(lows, default=-np.inf) <= min(highs, default=np.inf) + 1e-4 * abs(first.value)


def _is_right(result, method, bench_name, levels, seed, is_early_step):
    if method == "response":
        found, healthy = (
            np.array([line["measured_db"] for line in each.details["response"]["tones"]])
            for each in (result, run(method, bench_name, levels, seed)[0])
        )
        return np.abs(found - healthy).max() < 0.4
    if method == "spectrum":
        found, healthy = (
            each.estimate.quantities for each in (result, run(method, bench_name, levels, seed)[0])
        )
        names = found.keys() & healthy.keys()
        # A gain that changes before the tone is first read is that bench's gain.
        names -= {"output_dbm", "nsd_dbm_hz"} if is_early_step else set()
        return all(_overlap(found[name], healthy[name]) for name in names)
    if method == "magnitude":
        sine = np.abs(np.fft.rfft(levels[daclab.sine_pattern(result.bits)]))[1:16]
        true_lsb = sine / sine[0] * len(levels) / 2
        read_lsb = (
            np.array([10 ** (h.measured_dbc / 20) for h in result.harmonics]) * len(levels) / 2
        )
        return (np.abs(read_lsb - true_lsb) < 0.15 + 0.05 * true_lsb).all()
    truth = curves.harmonic_limit(levels) if method == "signed" else levels - result.code
    return (
        curves.rms_error(result.inl_lsb, truth) < 0.06
        and np.abs(result.inl_lsb - truth).max() < 0.3
    )


def outcome(method, bench_name, kind, seed):
    """With a fault of this kind, if any, at a random moment."""
    random = np.random.default_rng([seed, 5])
    fault = kind and Fault.drawn(kind, healthy_operations(method, bench_name), random)
    return outcome_of(method, bench_name, seed, fault)


def outcome_of(method, bench_name, seed, fault):
    """`right`, `fault`, `wrong`, `passed`, or the name of the exception that ended the run."""
    levels = part(method, seed)
    try:
        result, _ = run(method, bench_name, levels, seed, fault)
        verdict, _ = result.verdict, result.as_dict()
    except InstrumentError:
        return "fault"
    except Exception as error:
        return type(error).__name__
    if verdict == "pass":
        return "passed"
    is_early_step = fault and fault.kind == "gain step" and fault.start < _FINDING_OPERATIONS
    is_right = _is_right(result, method, bench_name, levels, seed, is_early_step)
    return "right" if is_right else "wrong"
