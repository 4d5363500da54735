"""Reconstruction speed, start-up time and memory."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import daclab
from benchmarks.timing import best_times_s
from daclab.config.examples import example_path

TABLE = {1: 0.0} | {h: -70.0 - 2 * h for h in range(2, 16)}
LONG_TABLE = {1: 0.0} | {h: -80.0 - 20 * np.log10(h) for h in range(2, 1001)}
PER_CODE = """
import numpy as np
from trials import curves, model_bench
levels = curves.segmented(20, np.random.default_rng(0))
model_bench.ModelBench(levels).run("per-code", out="{out}")
"""


def _article(bits):
    """The published algorithm as one would write it in NumPy."""
    middle, angle = (2**bits - 1) / 2, np.pi * np.arange(2 ** (bits + 3)) / 2 ** (bits + 3)
    codes = np.rint(middle * (1 - np.cos(angle))).astype(int)
    output = sum(10 ** (dbc / 20) * np.sin(h * angle + 1.5 * np.pi) for h, dbc in TABLE.items())
    levels = middle * (1 + np.bincount(codes, output) / np.bincount(codes))
    return levels - np.linspace(levels[0], levels[-1], len(levels))


def _inl(table, bits):
    return daclab.reconstruct(table, bits).inl_lsb


def _peak_gb(*arguments):
    """The most resident memory seen while Python runs with these arguments."""
    peak = 0
    command = [sys.executable, *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, cwd=Path(__file__).parents[1]) as process:
        while process.poll() is None:
            try:
                peak = max(peak, process.memory_info().rss)
            except psutil.NoSuchProcess:
                break
            time.sleep(0.005)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}")
    return peak / 1e9


def _speed_rows():
    article_s, wide_s = best_times_s(partial(_article, 20), partial(_inl, TABLE, 20), rounds=3)
    narrow_s, long_s = best_times_s(partial(_inl, TABLE, 16), partial(_inl, LONG_TABLE, 16))
    help_s, import_s = best_times_s(
        *(
            partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)
            for words in (["-m", "daclab", "--help"], ["-c", "import pyvisa"])
        )
    )
    faster = article_s / wide_s
    work = "20-bit INL from 15 harmonics, against the article's algorithm in NumPy"
    yield work, f"{faster:.0f} times faster"
    for work, ratio in (
        ("Its time per code, against that at 16 bits", wide_s / 16 / narrow_s),
        ("1,000 harmonics at 16 bits, against 15", long_s / narrow_s),
        ('`daclab --help`, against `python -c "import pyvisa"`', help_s / import_s),
    ):
        yield work, f"{ratio:.2f} times as long"


def rows():
    yield from _speed_rows()
    with tempfile.TemporaryDirectory() as folder:
        reconstruct = ["reconstruct", example_path("table1.csv"), "--bits", 24]
        for work, arguments in (
            (
                "24-bit reconstruction and its files",
                ["-m", "daclab", *reconstruct, "--out", folder],
            ),
            (
                "20-bit per-code run, model bench and files included",
                ["-c", PER_CODE.format(out=(Path(folder) / "fit").as_posix())],
            ),
        ):
            peak_gb = _peak_gb(*arguments)
            yield work, f"{peak_gb:.2f} GB"
