"""A converter of transistors, which ngspice solves afresh for every pattern that a run plays."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import cumulative_trapezoid

from trials import curves
from trials.random_bench import RandomBench
from trials.random_bench.signal import Output
from trials.random_trial import run_on

BITS = 6
#: The amplifier settles within a sample at the first rate, and slews on quick sines at the second.
RATES_HZ = {"at its own pace": 250e3, "driven too fast": 10e6}
# A pattern this long takes ngspice up to a second.
_MOST_POINTS = 512
_NETLIST = Path(__file__).with_suffix(".cir")
_MISMATCH = 0.01
# Ten times tighter takes four times as long, and moves no harmonic by 0.0005 LSB.
_OPTIONS = ".options reltol=1e-4 xtrtol=7"
# Long enough for the amplifier to forget where it started.
_RUN_UP_S = 4e-6
_PARTS_OF_A_SAMPLE = 4

_SWEEP_DRIVE = ["vcode code 0 0"] + [
    f"bbit{bit} low{bit} 0 v=5*(1-floor((v(code)+0.5)/{2**bit})"
    f"+2*floor((v(code)+0.5)/{2 ** (bit + 1)}))"
    for bit in range(BITS)
]
_PATTERN_DRIVE = [
    "apattern [d0 d1 d2 d3 d4 d5] pattern",
    '.model pattern d_source(input_file="pattern.txt")',
    "alines [d0 d1 d2 d3 d4 d5] [low0 low1 low2 low3 low4 low5] lines",
    ".model lines dac_bridge(out_low=0 out_high=5 t_rise=5n t_fall=5n)",
]


class CircuitPart:
    """Stands in for a random bench's part. The seed picks the resistors."""

    slowest_hz = np.inf

    def __init__(self, seed):
        self._ohms = np.random.default_rng([seed, 81]).normal(10e3, 10e3 * _MISMATCH, 12)
        _, self._settled_v = self._solve(_SWEEP_DRIVE, f"dc vcode 0 {2**BITS - 1} 1")
        self.full_scale_v = np.ptp(self._settled_v)
        #: The truth: the circuit's own DC sweep, in end-point LSB.
        self.levels_lsb = curves.normalised(self._settled_v)
        self._played = {}

    def play(self, codes, rate_hz, now_s):
        period = _shortest_period(np.asarray(codes, dtype=np.int64))
        if (key := (period.tobytes(), rate_hz)) not in self._played:
            self._played[key] = (
                self._means_v(period, rate_hz) - self._settled_v[0]
            ) / self.full_scale_v
        held = np.tile(self._played[key], len(codes) // len(period))
        return Output(held, np.zeros(len(held)), rate_hz * _PARTS_OF_A_SAMPLE)

    def unsettled(self, start_s, stop_s):
        return 0.0

    def _means_v(self, codes, rate_hz):
        """The mean output in each part of each sample, once the loop is under way."""
        run_up = int(_RUN_UP_S * rate_hz) + 2
        played = codes.take(np.arange(-run_up, len(codes)), mode="wrap")
        rows = (
            f"{index / rate_hz:.12g} "
            + " ".join(f"{1 - (code >> bit & 1)}s" for bit in range(BITS))
            for index, code in enumerate(played)
        )
        analysis = f"tran {1 / rate_hz} {len(played) / rate_hz}"
        times_s, volts = self._solve(_PATTERN_DRIVE, analysis, "\n".join(rows))
        edges_s = (
            run_up + np.arange(len(codes) * _PARTS_OF_A_SAMPLE + 1) / _PARTS_OF_A_SAMPLE
        ) / rate_hz
        every_s = np.union1d(times_s, edges_s)
        integral = cumulative_trapezoid(np.interp(every_s, times_s, volts), every_s, initial=0)
        return np.diff(np.interp(edges_s, every_s, integral)) / np.diff(edges_s)

    def _solve(self, drive, analysis, pattern=""):
        """The swept quantity, and the output's volts."""
        lines = ["trial", *(f".param r{index}={ohms}" for index, ohms in enumerate(self._ohms))]
        lines += [_NETLIST.read_text(encoding="utf-8"), *drive, _OPTIONS]
        lines += [".control", "set num_threads=1", "set numdgt=12", "save out", analysis]
        lines += ["wrdata out.txt v(out)", "quit", ".endc", ".end"]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "trial.cir").write_text("\n".join(lines), encoding="utf-8")
            Path(folder, "pattern.txt").write_text(pattern + "\n", encoding="utf-8")
            command = ["ngspice", "-b", "-n", "trial.cir"]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
            if "aborted" in done.stderr or not Path(folder, "out.txt").exists():
                raise RuntimeError(f"ngspice failed: {done.stderr[-500:]}")
            return np.loadtxt(Path(folder, "out.txt")).T


def _shortest_period(codes):
    lengths = (length for length in range(1, len(codes) + 1) if len(codes) % length == 0)
    return codes[: next(n for n in lengths if np.array_equal(codes, np.roll(codes, n)))]


def run_circuit(seed, method, rate_hz):
    """Measure the circuit on a `lab` analyzer, with nothing stated and no meter."""
    bench = RandomBench(
        seed,
        effects=(),
        instrument="lab",
        speed="slow",
        bits=BITS,
        meter=False,
        typical=True,
        sample_rate_hz=rate_hz,
        max_points=_MOST_POINTS,
        part=CircuitPart(seed),
    )
    return run_on(bench, seed, method)
