"""A person reads the meter, slips, takes a reading back, and goes home half way."""

import json
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab.manual import ManualMeter
from desk.peers import Person
from trials import curves
from trials.desk_bench import Chip, Remote

RUN = "run desk.yaml --out run"


@pytest.fixture
def chip(monkeypatch):
    chip = Chip(curves.bowed(8, 2.0, 0.5))
    monkeypatch.setattr(Remote, "chip", chip)
    configure(codes=20)
    return chip


def configure(**measure):
    config = {
        "dut": {"bits": 8},
        "source": {"driver": "trials.desk_bench:Remote"},
        "meter": {"driver": "manual"},
        "measure": {"method": "meter"} | measure,
    }
    Path("desk.yaml").write_text(json.dumps(config))


def person_at(chip, **habits):
    return Person(lambda: f"{chip.volts:.3f}", **habits)


def worst_error_lsb(chip):
    return np.nanmax(np.abs(daclab.load("run").inl_lsb - chip.inl_lsb))


def test_each_code_is_asked_for_once(chip):
    person = person_at(chip)
    assert person.run(RUN).status == 0 and worst_error_lsb(chip) < 0.1
    inner = np.rint(np.linspace(0, 255, 20))[1:-1]
    assert person.asked == [0, 255, 0, 255, *inner, 0, 255]
    assert daclab.plan("desk.yaml").readings == len(person.asked)
    assert daclab.load("run").provenance.sample_rate_hz is None


@pytest.mark.parametrize(
    ("slips", "further_questions", "said"),
    [
        ({9: "8.76"}, 1, "far from"),
        ({9: "0.0.8"}, 1, "Not taken"),
        ({9: "back", 10: "back"}, 4, ""),
        ({1: "back"}, 1, "no reading to take back"),
        ({2: "3.132"}, 4, "read alike twice"),
        ({23: "0.21"}, 1, "far from"),
    ],
)
def test_slips_do_not_reach_the_curve(chip, slips, further_questions, said):
    person = person_at(chip, slips=slips)
    reply = person.run(RUN)
    assert reply.status == 0 and said in reply.err and worst_error_lsb(chip) < 0.1
    assert len(person.asked) == 24 + further_questions


def test_an_interrupted_person_is_told_how_to_carry_on(chip):
    def show():
        raise KeyboardInterrupt

    reply = Person(show).run(RUN)
    assert reply.status == 130 and "--resume" in reply.err


def test_a_surprise_that_is_typed_twice_is_believed(chip):
    chip.levels_lsb[134] += 9
    assert person_at(chip).run(RUN).status == 0
    assert daclab.load("run").inl_lsb[134] == pytest.approx(chip.inl_lsb[134] + 9, abs=0.1)


@pytest.mark.parametrize("stop", [2, 12, 23])
def test_a_resumed_run_asks_only_for_the_ends_again(chip, stop):
    before, after = person_at(chip, leaves_after=stop), person_at(chip)
    assert before.run(RUN).status
    with Path("run/readings.jsonl").open("a") as journal:
        journal.write('{"event": "vol')
    # The supply is not quite what it was yesterday.
    chip.span_v *= 1.01
    assert after.run(f"{RUN} --resume").status == 0 and worst_error_lsb(chip) < 0.1
    assert set(before.asked) & set(after.asked) == {0, 255} and len(after.asked) <= 29 - stop


def test_chosen_codes_resume_too(chip):
    configure(codes="auto", max_time_s=360)
    people = [person_at(chip, leaves_after=count) for count in (28, 17, None)]
    assert [bool(person.run(f"{RUN} --resume").status) for person in people] == [True, True, False]
    first, second, third = (set(person.asked) for person in people)
    assert first & second == second & third == first & third == {0, 255}
    assert curves.coverage(daclab.load("run"), chip.inl_lsb) > 0.9


def test_a_run_does_not_resume_on_other_wiring(chip):
    person_at(chip, leaves_after=12).run(RUN)
    chip.span_v /= 2
    reply = person_at(chip).run(f"{RUN} --resume")
    assert reply.status == 3 and "Restore the wiring" in reply.err
    chip.span_v *= 2
    assert person_at(chip).run(f"{RUN} --resume").status == 0 and worst_error_lsb(chip) < 0.1


@pytest.mark.slow
def test_a_typed_meter_puts_a_spectral_run_in_volts():
    config = {
        "dut": {"bits": 8, "range_v": [0, 2.55]},
        "source": {"driver": "siglent-sdg", "resource": "sim", "sample_rate_hz": 1e7},
        "analyzer": {"driver": "keysight-x", "resource": "sim"},
        "meter": {"driver": "manual"},
        "measure": {"method": "magnitude", "harmonics": 3},
        "simulate": {"dac": {"model": "ideal"}},
    }
    Path("desk.yaml").write_text(json.dumps(config))
    person = Person(lambda: f"{0.0207 + person.asked[-1] / 100:.4f}", slips={7: "back", 23: "back"})
    assert person.run(RUN).status == 0 and len(person.asked) == 27
    assert daclab.load("run").figures["offset_error_v"] == pytest.approx(0.0207)


@pytest.mark.parametrize(("typed", "volts"), [("1,650", 1.65), ("-825.0 mV", -0.825), (".5v", 0.5)])
def test_ways_to_type_a_reading(typed, volts):
    assert ManualMeter(lambda question: typed).measure_volts() == volts
