"""A scope's CSV of 24 million rows, beside numpy.loadtxt. Each runs in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROWS = 24_000_000
_BLOCK = 500_000
# Each prints the processor time that it used, and its peak memory in kB.
_MEASURED = """
import resource, sys, time
path = sys.argv[1]
{work}
print(time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
_LOADTXT = "import numpy; numpy.loadtxt(path, delimiter=',', skiprows=1)"
_RECONSTRUCT = """
import daclab
second = daclab.reconstruct(path, 12, level_dbfs=0).harmonics[1]
assert abs(second.measured_dbc + 60) < 0.1, second
"""


def write_capture(path: Path) -> None:
    """A noisy 100 kHz sine at 100 MSa/s, with its second harmonic at -60 dBc."""
    random = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("Time (s),CH1 (V)\n")
        for start in range(0, ROWS, _BLOCK):
            times_s = (np.arange(start, start + _BLOCK) - ROWS // 2) * 1e-8
            theta = 2 * np.pi * 100_003 * times_s
            volts = np.cos(theta) + 1e-3 * np.cos(2 * theta) + random.normal(0, 3e-3, _BLOCK)
            file.write("%.8e,%.4e\n" * _BLOCK % tuple(np.column_stack([times_s, volts]).ravel()))


def _measure(work: str, path: Path) -> tuple[float, float]:
    """The better of two runs: seconds and GB."""
    command = [sys.executable, "-c", _MEASURED.format(work=work), str(path)]
    seconds, kilobytes = min(
        tuple(map(float, subprocess.check_output(command).split())) for _ in range(2)
    )
    return seconds, kilobytes * 1024 / 1e9


def rows() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture.csv")
        write_capture(path)
        megabytes = path.stat().st_size / 1e6
        (theirs_s, _), (ours_s, gigabytes) = (_measure(w, path) for w in (_LOADTXT, _RECONSTRUCT))
    work = f"The curve from a CSV of 24 million rows ({megabytes:.0f} MB)"
    measured = (
        f"{ours_s / theirs_s:.2f} times as long as `numpy.loadtxt` takes to read it "
        f"({ours_s:.1f} s against {theirs_s:.1f} s), in {gigabytes:.2f} GB"
    )
    return [(work, measured)]
