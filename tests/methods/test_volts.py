"""Volts from a meter, alone or beside an analyzer, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

import daclab
from daclab.config.load import load_config
from daclab.methods.lookup import estimate
from daclab.model.readings import Setup
from daclab.result import Result
from daclab.stages.volts.cross_check import is_dc
from daclab.store.journal import read_loads
from daclab_drivers import InstrumentError
from daclab_drivers.meters.keysight import Keysight3446x
from daclab_drivers.sim.physics.dac import static_levels_lsb
from release.user import blank_pictures

TOP = 63
LIMITS = {"offset_error_v": 0.5, "gain_error_percent": 5, "tue_lsb": 50}


def bench(method, **more):
    """Into the meter, the source gives twice its setting: -0.8 to 1.2 V."""
    source = {"sample_rate_hz": 50e6, "amplitude_vpp": 1, "offset_v": 0.1}
    return {
        "dut": {"bits": 6, "range_v": [-1, 1.05]},
        "source": {"driver": "siglent-sdg", "resource": "sim", **source},
        "analyzer": {"driver": "keysight-x", "resource": "sim"},
        "meter": {"driver": "keysight-3446x", "resource": "sim"},
        "measure": {"method": method},
        "limits": LIMITS,
        "simulate": {"seed": 3, "dac": {"bow_lsb": 0.8, "mismatch_lsb": 0.03}},
    } | more


def true_v(config):
    simulate = load_config(config).simulate
    levels_lsb = static_levels_lsb(simulate.dac, 6, simulate.seed, None)
    return 0.2 + 2 * (levels_lsb - TOP / 2) / TOP


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("volts")
    configs = {method: bench(method) for method in ("meter", "per-code")}
    configs["signed"] = bench("signed", measure={"harmonics": 5}, limits={"offset_error_v": 0.1})
    with blank_pictures():
        return {name: daclab.run(config, folder / name) for name, config in configs.items()}


@pytest.mark.parametrize("method", ["meter", "per-code", "signed"])
def test_volts_and_their_errors_match_the_truth(runs, method):
    result, volts, lsb_v = runs[method], true_v(bench(method)), 2.05 / TOP
    truth = {
        "offset_error_v": (volts[0] + 1, 0.04 * lsb_v),
        "gain_error_percent": (100 * ((volts[-1] - volts[0]) / 2.05 - 1), 100 * 0.04 / TOP),
        "tue_lsb": (np.abs(volts - np.linspace(-1, 1.05, TOP + 1)).max() / lsb_v, 0.1),
    }
    for name, (value, within) in truth.items():
        assert result.figures[name] == pytest.approx(value, abs=within), name
    assert np.abs(result.level_v - volts).max() < 0.2 * lsb_v
    table = np.genfromtxt(result.folder / "transfer.csv", delimiter=",", names=True)
    assert table.dtype.names[-1] == "level_v"
    np.testing.assert_allclose(table["level_v"], result.level_v, atol=1e-6)
    assert result.verdict == ("fail" if method == "signed" else "pass")


def test_a_smooth_curve_can_fail_total_error_but_not_pass_it(runs):
    def verdict(limit):
        run = runs["signed"].run
        config = run["config"] | {"limits": {"tue_lsb": limit}}
        return Result(runs["signed"].estimate, run | {"config": config}).verdict

    assert (verdict(1), verdict(50)) == ("fail", "inconclusive")


@pytest.mark.parametrize("method", ["per-code", "signed"])
def test_held_codes_that_contradict_the_curve_let_nothing_pass(runs, method):
    run, loads = runs[method].run, read_loads(runs[method].folder / "readings.jsonl")
    assert runs[method].details["cross_check"]["agrees"]
    assert sum(len(load.volts) for load in loads if is_dc(load)) < 60
    bowed = [
        replace(load, volts=[v + 0.03 * (1 - (v - 0.2) ** 2) for v in load.volts])
        if is_dc(load)
        else load
        for load in loads
    ]
    result = Result(estimate(Setup(**run["setup"]), bowed), run)
    assert result.estimate.warns("meter-disagrees")
    assert result.verdict == "inconclusive"


def test_a_meter_that_is_lost_during_the_spectra_is_an_instrument_fault(monkeypatch):
    def measure_volts(meter, read=Keysight3446x.measure_volts):
        return 0.0 if kinds.count("sine pattern") else read(meter)

    kinds = []
    monkeypatch.setattr(Keysight3446x, "measure_volts", measure_volts)
    config = bench("magnitude", measure={"method": "magnitude", "harmonics": 3})
    with pytest.raises(InstrumentError, match="the end codes read"):
        daclab.run(config, progress=lambda progress: kinds.append(progress.message))


def test_a_meter_is_opened_only_for_a_part_with_nominal_volts():
    config = bench("magnitude", dut={"bits": 6}, limits={}, meter={"driver": "absent:Meter"})
    result = daclab.run(config | {"measure": {"method": "magnitude", "harmonics": 3}})
    assert (result.level_v, list(result.run["instruments"])) == (None, ["source", "analyzer"])


def test_a_meter_object_stands_in_for_the_section():
    config, meter = bench("signed", meter={}), Keysight3446x("TCPIP::127.0.0.1::1::SOCKET")
    assert daclab.plan(config, meter=meter) == daclab.plan(bench("signed"))
