"""Time on the simulator's virtual clock, and the host's share of a run."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import daclab
from daclab.model.pattern import harmonics_of
from daclab_drivers.analyzers.keysight import KeysightX
from daclab_drivers.sim import SimulatedBench, Simulation
from daclab_drivers.sources.keysight import KeysightTrueform
from trials import curves
from trials.scpi_bench import run_scpi, scpi_config

HARMONICS = 127
SEEDS = range(8)


def _one_sweep_each(levels, seed, setup):
    """Seconds and dBc of a plain script: one load, then a 10 Hz sweep for every harmonic."""
    names = {"source": "keysight-trueform", "analyzer": "keysight-x"}
    with (
        SimulatedBench(Simulation(seed=seed), bits=14, levels=levels, **names) as bench,
        KeysightX(bench.resources["analyzer"], share_sweeps=False) as analyzer,
        KeysightTrueform(bench.resources["source"]) as source,
    ):
        source.set_dac(14)
        analyzer.set_attenuation(10)
        analyzer.set_rbw(10)
        source.play(daclab.sine_pattern(14, setup["k"], setup["cycles"]), setup["sample_rate_hz"])
        turns = np.arange(1, HARMONICS + 1) * setup["cycles"] / 2 ** setup["k"]
        levels_db = analyzer.measure(turns * setup["sample_rate_hz"]) - 20 * np.log10(
            np.sinc(turns)
        )
        return bench.clock_s, levels_db - levels_db[0]


def _many_harmonics(label, pattern):
    seconds, squares = np.zeros(2), np.zeros(2)
    for seed in SEEDS:
        levels = curves.segmented(14, np.random.default_rng(seed))
        sections = {"measure": {"harmonics": HARMONICS}, "analyzer": {"rbw_hz": None}}
        ours = run_scpi(levels, "magnitude", seed, pattern=pattern, **sections)
        plain_s, plain_dbc = _one_sweep_each(levels, seed, ours.run["setup"])
        true = np.abs(harmonics_of(levels[daclab.sine_pattern(14)], HARMONICS))[1:]
        # A bound stands for a harmonic in the noise, which the curve takes as zero.
        ours_dbc = [-300 if h.below_noise else h.measured_dbc for h in ours.harmonics]
        errors = 10 ** (np.array([plain_dbc, ours_dbc]) / 20) - true / true[0]
        seconds += plain_s, ours.run["bench_time_s"]
        squares += (errors**2).sum(axis=1)
    less, error = seconds[0] / seconds[1], np.sqrt(squares[1] / squares[0])
    work = f"Bench time, 127 harmonics of {label}, against one 10 Hz sweep each"
    measured = f"{less:.1f} times less, with {error:.2f} times the rms error"
    return work, measured


def _children_s():
    """Processor time, which other load on the machine changes little."""
    times = os.times()
    return times.children_user + times.children_system


def _host_share():
    """The whole process counts as host time: start-up, the simulator and the report too."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "run.yaml").write_text(json.dumps(scpi_config(16)), encoding="utf-8")
        started = _children_s()
        command = [sys.executable, "-m", "daclab", "run", "run.yaml", "--out", "run"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        host_s = _children_s() - started
        bench_s = daclab.load(folder / "run").run["bench_time_s"]
    work = "Processor time of a 16-bit signed run with its report, against its bench time"
    return work, f"{100 * host_s / bench_s:.1f} % of {bench_s:.0f} s"


def _against_the_meter():
    """The meter's time is scaled up from a run over every 64th code."""
    meter = daclab.run(scpi_config(16, measure={"method": "meter", "codes": 1024}))
    meter_s = 64 * meter.run["bench_time_s"]
    # With no structure to find, per-code spends its whole budget.
    rough = run_scpi(curves.arbitrary(16, np.random.default_rng(0)), "per-code")
    typical = run_scpi(curves.segmented(16, np.random.default_rng(0)), "per-code")
    for label, result in (("a segmented DAC", typical), ("its whole budget", rough)):
        ours_s = result.run["bench_time_s"]
        times = f"{ours_s / 60:.0f} min against {meter_s / 3600:.1f} h"
        measured = f"{meter_s / ours_s:.0f} times less: {times}"
        work = f"Bench time of 16-bit per-code, {label}, against a 34401A sweep"
        yield work, measured


def rows():
    yield _many_harmonics("the planned fundamental", {})
    yield _many_harmonics("a fundamental forced to 10 kHz", {"k": 17, "cycles": 27})
    yield _host_share()
    yield from _against_the_meter()
