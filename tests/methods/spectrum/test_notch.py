"""Noise behind a notch, and the preamplifier's safety."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import daclab
from daclab.errors import InputError
from daclab_drivers import Analyzer, InstrumentError
from daclab_drivers.analyzers.preamplifier import Preamplified
from trials.ordinary_bench import OrdinaryBench
from trials.ordinary_signal import Signal, SignalPath
from trials.scpi_bench import scpi_config
from trials.spectra import Part, run_shipped

IDEAL = np.arange(2.0**16)
QUICK = {"harmonics": 3, "max_time_s": 90}


@dataclass(frozen=True)
class Filtered(SignalPath):
    """A resonant notch 40 dB deep, with 1.5 dB of loss elsewhere. The simulator's is a twin-T."""

    notch_hz: float = 0.0
    width: float = 0.5

    def gain(self, frequencies_hz):
        detuned = 1j * (frequencies_hz / self.notch_hz - self.notch_hz / frequencies_hz)
        notch = (detuned + 0.01 * self.width) / (detuned + self.width)
        return 0.84 * notch * super().gain(frequencies_hz)


class NotchBench(OrdinaryBench):
    """Single readings and a preamplifier. `exposed` counts readings of an unfiltered tone by it."""

    gain_db, has_preamplifier, is_on, exposed, switchings = 20, True, False, 0, 0
    while_on = staticmethod(lambda: None)

    def __post_init__(self):
        super().__post_init__()
        self._plain, self._figures, self._set_db = self._path, self.figures, self.attenuation_db
        methods = {
            "set_preamplifier": lambda _, on: self.switch(on),
            "set_attenuation": lambda _, db: self._set(db),
        }
        self.analyzer = type("Amplified", (type(self.analyzer), Preamplified), methods)(self)

    def _set(self, attenuation_db):
        self._set_db, self.attenuation_db = attenuation_db, attenuation_db
        self.figures = self._figures
        if self.is_on:
            self.attenuation_db -= self.gain_db
            self.figures = replace(self._figures, noise_dbm_hz={1: -164 + self.gain_db})

    def switch(self, on):
        self.is_on = on and self.has_preamplifier
        self.switchings += self.is_on
        self.exposed += self.is_on and self._path is self._plain
        self._set(self._set_db)
        return self.is_on

    def attenuator_error_db(self):
        return np.random.default_rng([self.seed, round(self._set_db)]).normal(0, 0.08)

    def put_notch(self, notch_hz, **shape):
        """None takes it out."""
        self._path = Filtered(self.coupling_hz, 0, notch_hz, **shape) if notch_hz else self._plain
        self._signal = Signal(self._signal._x, self._signal._rate_hz, self.dynamics_s, self._path)

    def measure(self, frequencies_hz):
        if self.is_on:
            self.while_on()
            self.exposed += self._path is self._plain
        return super().measure(frequencies_hz)


@pytest.fixture
def bench(monkeypatch):
    made = NotchBench(IDEAL, 3, coupling_hz=0, dac_noise_dbm_hz=-150)
    made.insert = made.put_notch
    monkeypatch.setattr(
        "daclab.running.session.Session.insert_notch", lambda _, hz: made.insert(hz)
    )
    return made


def run(bench, **sections):
    return bench.run("spectrum", path={"notch": True}, **{"measure": QUICK} | sections)


@pytest.mark.slow
def test_minus_150_dbm_hz_is_measured_within_2_db_beside_strong_images(tmp_path):
    """They pass the notch, rule out the preamplifier, and bring the analyzer's phase noise."""
    part, limits = Part(IDEAL, 13e6, 11, noise_dbm_hz=-150), {"nsd_dbm_hz": -145}
    sections = {"path": {"notch": True}, "simulate": {"notch_db": 40}, "limits": limits}
    result, time_s = run_shipped(part, out=tmp_path, measure={"harmonics": 5}, **sections)
    found = result.estimate.quantities["nsd_dbm_hz"]
    assert found.low < -150 < found.high and found.value == pytest.approx(-150, abs=2)
    assert not result.details["spectrum"]["notch"]["preamplifier"]
    assert result.verdict == "pass" and time_s < 165
    assert daclab.load(tmp_path).figures == result.figures


@pytest.mark.slow
def test_a_poor_analyzers_phase_noise_is_not_taken_for_the_dacs():
    """Even behind the notch, or under the small tone, it is half as large as the DAC's noise."""
    part = Part(IDEAL, 2.37e6, 12, noise_dbm_hz=-150)
    sections = {"path": {"notch": True}, "measure": QUICK, "limits": {"nsd_dbm_hz": -149.8}}
    result, _ = run_shipped(part, "siglent-ssa", "entry", **sections)
    assert -150 < result.checks[0].high < -145 and result.verdict == "inconclusive"


def test_another_notch_is_measured_and_made_good(bench):
    result = run(bench)
    found = result.estimate.quantities["nsd_dbm_hz"]
    assert found.low < -150 < found.high and found.value == pytest.approx(-150, abs=1.2)
    assert result.details["spectrum"]["notch"]["preamplifier"]
    assert (bench.switchings, bench.is_on, bench.exposed) == (1, False, 0)
    assert bench.time_s < 90


@pytest.mark.slow
@pytest.mark.parametrize("change", [{"has_preamplifier": False}, {"gain_db": 40}])
def test_a_preamplifier_that_is_absent_or_overloads_is_done_without(bench, change):
    vars(bench).update(change)
    result = run(bench)
    assert not (result.details["spectrum"]["notch"]["preamplifier"] or bench.is_on)
    assert -150 < result.estimate.quantities["nsd_dbm_hz"].high < -144


def test_a_notch_that_was_not_put_in_leaves_the_preamplifier_off(bench):
    bench.insert = lambda notch_hz: None
    with pytest.raises(InstrumentError, match="the filter took"):
        run(bench)
    assert not bench.switchings


@pytest.mark.parametrize(
    "fault", [KeyboardInterrupt, pytest.param(OSError, marks=pytest.mark.slow)]
)
def test_the_preamplifier_goes_off_on_the_way_out(bench, fault):
    def interrupt():
        raise fault

    bench.while_on = interrupt
    with pytest.raises((KeyboardInterrupt, InstrumentError)):
        run(bench)
    assert (bench.switchings, bench.is_on, bench.output_on) == (1, False, False)


def test_a_notch_that_falls_out_ends_the_run_with_the_preamplifier_off(bench):
    bench.while_on = lambda: bench.put_notch(None)
    with pytest.raises(InstrumentError, match="the filter took"):
        run(bench)
    # The reading during which it fell out is the only one.
    assert (bench.switchings, bench.is_on, bench.exposed) == (1, False, 1)


@pytest.mark.slow
def test_a_preamplifier_that_stays_on_is_reported(bench):
    switch = bench.switch
    bench.switch = lambda on: switch(True) if on else 1 / 0
    with pytest.raises(InstrumentError, match="Switch it off by hand"):
        run(bench)


@pytest.mark.slow
def test_a_filter_that_passes_nothing_is_not_taken_for_a_quiet_dac(bench):
    bench.insert = lambda notch_hz: bench.put_notch(notch_hz, width=1e3)
    result = run(bench, limits={"nsd_dbm_hz": -152})
    assert result.estimate.warns("notch-unused") and result.verdict == "inconclusive"


def test_the_plan_refuses_a_notch_that_it_could_not_use(bench):
    type(bench.analyzer).set_attenuation = Analyzer.set_attenuation
    with pytest.raises(InputError, match="remove path.notch"):
        run(bench)
    assert not bench.loads


@pytest.mark.parametrize("notch", [False, True])
def test_the_plan_says_when_a_noise_limit_needs_the_notch(notch):
    sections = {"path": {"notch": notch}, "limits": {"nsd_dbm_hz": -155}}
    plan = daclab.plan(scpi_config(16, measure={"method": "spectrum"}, **sections))
    assert [each.remedy for each in plan.obstacles] == ([] if notch else ["set path.notch"])
