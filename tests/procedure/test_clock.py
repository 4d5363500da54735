"""`measure.max_time_s` against a clock, on benches that are slower than their drivers say."""

from types import SimpleNamespace

import numpy as np
import pytest

import daclab
from daclab.procedure import clock
from daclab_drivers import OverloadError
from trials import curves
from trials.ordinary_bench import OrdinaryBench
from trials.spectra import Part, model_bench, run_own


def slowed(bench, monkeypatch, ratio):
    """Real time runs this many times faster than the bench's own estimates."""
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: ratio * bench.time_s))
    return bench


def test_readings_twice_as_slow_still_end_in_time(monkeypatch):
    bench, left_s = slowed(OrdinaryBench(curves.bowed(12, 2), 1, "entry"), monkeypatch, 2), []

    def progress(now):
        left_s.append(now.time_left_s + 2 * bench.time_s)

    config = {"dut": {"bits": 12}, "source": {"sample_rate_hz": 100e6}}
    config["measure"] = {"max_time_s": 300}
    result = daclab.run(config, source=bench.source, analyzer=bench.analyzer, progress=progress)
    assert 240 < 2 * bench.time_s <= 300
    assert "over-time" not in [warning.code for warning in result.warnings]
    # The time shown as left, and the time taken, add up to about the same all through.
    assert np.median(left_s) == pytest.approx(300, abs=5)


def test_a_run_that_cannot_end_in_time_says_so(monkeypatch):
    bench = slowed(OrdinaryBench(curves.bowed(12, 2), 1, "entry"), monkeypatch, 4)
    result = bench.run(measure={"max_time_s": 100})
    assert "over-time" in [warning.code for warning in result.warnings]


def test_time_spent_waiting_for_a_person_is_not_counted(monkeypatch):
    now = SimpleNamespace(time_s=0.0)
    slowed(now, monkeypatch, 1)
    timer = clock.Clock()
    timer.charge(10)
    with timer.paused():
        now.time_s += 600
    now.time_s += 20
    assert timer.elapsed_s == 20 and timer.slowness == 2


def test_an_overload_in_the_self_test_keeps_its_attenuation_in_a_spectrum_run():
    part = Part(curves.bowed(12, 1.5), 5e6)
    bench = model_bench(part)
    play, attenuations_db = bench.play, []

    def overloads_once(codes, sample_rate_hz):
        play(codes, sample_rate_hz)
        is_wide_square = len(np.unique(codes)) == 2 and np.ptp(codes) > 1000
        if is_wide_square and not attenuations_db:
            attenuations_db.append(bench.attenuation_db)
            raise OverloadError("too strong")

    bench.play = overloads_once
    result, _ = run_own(part, bench, measure={"max_time_s": 60})
    assert result.run["setup"]["attenuation_db"] == 30
