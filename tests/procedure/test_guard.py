"""A fault in the middle of a run ends in the right result or an instrument fault."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab_drivers import InstrumentError
from trials import curves, faults
from trials.faults import Fault
from trials.model_bench import ModelBench

STORED = Path(__file__).parents[1] / "stored/format-1"
CAMPAIGN = [
    (method, faults.BENCHES[(row + column) % 2], kind, 10 * row + column)
    for row, method in enumerate(faults.METHODS)
    for column, kind in enumerate(faults.FAULTS)
]


@pytest.mark.parametrize(("method", "bench", "kind", "seed"), CAMPAIGN)
@pytest.mark.slow
def test_the_campaign(method, bench, kind, seed):
    operations = faults.healthy_operations(method, bench)
    fault = Fault.drawn(kind, operations, np.random.default_rng([seed, 5]))
    # Once the tone is found, a fault that is over within a dozen operations must not end the run.
    is_brief = kind == "stale once" or (fault.length <= 12 and fault.start >= 10)
    allowed = ("right",) if is_brief else ("right", "fault")
    assert faults.outcome_of(method, bench, seed, fault) in allowed


@pytest.mark.slow
@pytest.mark.parametrize(("method", "bench", "kind", "seed"), CAMPAIGN)
def test_the_campaigns_runs_are_right_with_no_fault(method, bench, kind, seed):
    """So where the campaign ends in an instrument fault, the injected one is the cause."""
    assert faults.outcome_of(method, bench, seed, None) == "right"


@pytest.mark.parametrize(
    "fault",
    [
        Fault("intermittent", 130, 6),
        pytest.param(Fault("stale once", 150), marks=pytest.mark.slow),
        pytest.param(Fault("gain dip", 170, 20, gain_db=0.1), marks=pytest.mark.slow),
    ],
    ids=lambda fault: fault.kind,
)
def test_a_fault_among_the_meters_windows_is_taken_again(fault):
    levels = faults.part("signed", 0)
    result, _ = faults.run("signed", "reference", levels, 0, fault, with_meter=True)
    spoiled = result.details["spoiled_loads"]
    assert spoiled > 60 and result.details["confirmed_at_hz"] == 0
    assert np.abs(result.inl_lsb - faults.curves.harmonic_limit(levels)).max() < 0.1


@pytest.mark.parametrize("start", range(40, 130, 15))
def test_a_change_of_gain_that_covers_whole_tones_never_bends_a_response(start):
    levels = faults.part("response", 0)
    fault = Fault("gain dip", start, 30, gain_db=1.2)
    try:
        result, _ = faults.run("response", "reference", levels, 0, fault)
    except InstrumentError:
        return
    for tone in result.details["response"]["tones"]:
        assert tone["measured_db"] == pytest.approx(tone["theory_db"], abs=0.2)


@pytest.mark.parametrize(
    ("bench", "fault"),
    [
        ("reference", Fault("gain step", 32, gain_db=2.2)),  # During the self-test.
        ("lab", Fault("clock", 118, clock_error=6e-6)),  # Too little for a witness to show.
    ],
)
def test_faults_that_no_witness_of_a_spectrum_sees(bench, fault):
    assert faults.outcome_of("spectrum", bench, 20045, fault) in ("right", "fault")


@pytest.mark.parametrize(
    ("method", "kind", "seed"),
    [
        ("response", "gain dip", 40316),  # Between a tone's witnesses.
        ("magnitude", "gain dip", 50565),  # As the clock is found.
        ("spectrum", "intermittent", 50689),  # On one of two tones.
    ],
)
def test_one_bad_reading_does_not_bend_a_result(method, kind, seed):
    assert faults.outcome(method, "reference", kind, seed) == "right"


def test_a_change_of_gain_near_zero_volts_is_seen_by_the_meter():
    assert faults.outcome("meter", "lab", "gain dip", 1128) == "right"


@pytest.mark.parametrize("method", ["signed", "magnitude", "meter"])
def test_a_brief_loss_is_taken_again_and_a_lasting_one_is_a_fault(method):
    levels, start = faults.part(method, 0), faults.healthy_operations(method, "reference") // 2
    healthy, _ = faults.run(method, "reference", levels, 0)
    # It outlasts a block of 12 floor readings, which a loss would leave as they are.
    result, _ = faults.run(method, "reference", levels, 0, Fault("intermittent", start, 14))
    assert (healthy.details["spoiled_loads"], result.details["spoiled_loads"] > 0) == (0, True)
    assert result.inl_lsb == pytest.approx(healthy.inl_lsb, abs=0.15)
    with pytest.raises(InstrumentError):
        faults.run(method, "reference", levels, 0, Fault("lost", start))


def test_noise_that_the_floors_readings_missed_is_no_fault():
    bench = ModelBench(levels := curves.bowed(12, 2))
    read, random = bench.measure, np.random.default_rng(0)

    def measure(frequencies_hz):
        # Around H13 alone, and only under probes, the noise is 35 dB higher.
        is_probed = len(bench.lines) > 13 * 7 and 1e-5 < abs(bench.lines[13 * 7]) < 1e-3
        is_noisy = is_probed & (np.abs(frequencies_hz / bench.first_hz - 13) < 0.3)
        noise = 1e-5 * is_noisy * (random.normal(size=(len(is_noisy), 2)) @ [1, 1j])
        return 20 * np.log10(np.abs(10 ** (read(frequencies_hz) / 20) + noise))

    bench.measure = measure
    result = bench.run(pattern={"cycles": 7})
    assert curves.rms_error(result.inl_lsb, levels - result.code) < 0.05


def test_spoiled_readings_stay_in_the_record_and_out_of_the_result(tmp_path):
    bench = ModelBench(curves.bowed(8, 2))
    faults.FaultyBench(bench, Fault("gain dip", 70, 6, gain_db=-3))
    result = bench.run("magnitude", tmp_path)
    assert '"spoiled"' in (tmp_path / "readings.jsonl").read_text(encoding="utf-8")
    assert daclab.load(tmp_path).as_dict() == result.as_dict()
    assert result.figures["inl_peak_lsb"] == pytest.approx(2, abs=0.03)


@pytest.mark.parametrize("missed", [1, 2, 3, 4, 5])
def test_a_pattern_that_a_person_did_not_load_never_gives_a_wrong_curve(missed):
    levels = curves.bowed(12, -4, 1)
    bench = ModelBench(levels)
    bench.source.by_hand = bench.analyzer.by_hand = True
    play, calls = bench.play, iter(range(99))
    bench.play = lambda codes, rate_hz: next(calls) == missed or play(codes, rate_hz)
    try:
        result = bench.run()
    except InstrumentError:
        return
    assert curves.coverage(result, curves.harmonic_limit(levels)) > 0.9


@pytest.mark.parametrize("lost_from", [0.3, 0.6, 0.85])
@pytest.mark.parametrize("folder", ["signed-passing", "per-code", "meter"])
def test_a_stored_run_whose_signal_was_lost_opens_and_says_so(tmp_path, folder, lost_from):
    run = Path(shutil.copytree(STORED / folder, tmp_path / "run"))
    events = list(map(json.loads, (run / "readings.jsonl").read_text().splitlines()))
    random = np.random.default_rng(0)
    for event in events[int(lost_from * len(events)) :]:
        if event["event"] == "read":
            event["levels_dbm"] = random.normal(-135, 5, len(event["levels_dbm"])).tolist()
        elif event["event"] == "volts":
            event["volts"] = random.normal(0, 1e-6)
    (run / "readings.jsonl").write_text("\n".join(map(json.dumps, events)))
    result = daclab.load(run)
    assert "bench-fault" in [warning.code for warning in result.warnings]
    assert result.verdict == result.as_dict()["verdict"] == "inconclusive"


def test_a_sound_stored_run_keeps_its_verdict_with_a_warning():
    result = daclab.load(STORED / "signed-passing")
    assert result.verdict == "pass" and "smooth-only" in [each.code for each in result.warnings]


@pytest.mark.parametrize(("level_dbm", "verdict"), [(1.0, "pass"), (4.0, "fail")])
def test_the_level_is_held_to_what_the_user_expects(level_dbm, verdict):
    result = ModelBench(curves.bowed(8, 1)).run("magnitude", dut={"level_dbm": level_dbm})
    assert result.verdict == verdict
    assert result.as_dict()["level_dbm"] == pytest.approx(0, abs=0.1)


def test_a_level_far_from_the_sources_own_is_a_warning():
    bench = ModelBench(curves.bowed(8, 1))
    for vpp, warned in ((0.63, False), (2.5, True)):
        bench.source.full_scale_vpp = vpp
        assert ("level" in [each.code for each in bench.run("magnitude").warnings]) == warned
