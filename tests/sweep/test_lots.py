"""Lots whose serial numbers are given as the parts arrive."""

import csv
import io

import pytest

import daclab
import daclab.sweep.serial_numbers

ASKED = {"dut.name": {"values": "ask", "prompt": "Put in {value}"}}
KEYS = {"conditions": ASKED, "repeat": 2, "limits": {"sfdr_dbc": 40}}


@pytest.fixture
def types(monkeypatch):
    return lambda text: monkeypatch.setattr("sys.stdin", io.StringIO(text))


def parts(folder):
    with (folder / "parts.csv").open(encoding="utf-8-sig", newline="") as file:
        return [(row["part"], row["verdict"]) for row in csv.DictReader(file)]


def test_each_verdict_is_shown_and_filed_before_the_next_part_is_asked_for(
    run, out, monkeypatch, capsys
):
    answers, before = ["SN-1\n", "\n", "部 2\r\n", "\n", "\n"], []

    class Person:
        def readline(self):
            before.append((capsys.readouterr().err, (out / "parts.csv").exists() and parts(out)))
            return answers.pop(0)

    monkeypatch.setattr("sys.stdin", Person())
    lot = run(**KEYS)
    assert before[1][0] == "Put in SN-1. Then press Enter. "
    assert before[2] == (
        "SN-1: pass\nSerial number of part 2, or Enter to finish: ",
        [("SN-1", "pass")],
    )
    assert [point.load().name for point in lot.points] == ["SN-1", "SN-1", "部 2", "部 2"]
    assert parts(out) == [("SN-1", "pass"), ("部 2", "pass")]
    assert len((out / "summary.csv").read_text(encoding="utf-8").splitlines()) == 5


def test_a_listed_part_gets_its_verdict_too(run):
    messages = []
    run(
        sweep={"analyzer.rbw_hz": [3, 10], "dut.name": ["a", "b"]},
        limits={"sfdr_dbc": 70},
        progress=lambda progress: messages.append(progress.message),
    )
    assert [text for text in messages if "fail" in text] == [
        *(f"{name}: fail (sfdr_dbc), so far" for name in "ab"),
        *(f"{name}: fail (sfdr_dbc)" for name in "ab"),
    ]


def test_an_interrupted_lot_finishes_its_part_and_goes_on(run, board, out, types, capsys):
    def stop(count):
        if count == 4:
            raise KeyboardInterrupt

    board.on_point = stop
    types("a\n\nb\n\n")
    with pytest.raises(KeyboardInterrupt):
        run(**KEYS)
    assert parts(out) == [("a", "pass"), ("b", "inconclusive")]
    kept = (out / "point-0003/readings.jsonl").read_bytes()
    capsys.readouterr()

    types("\nA\nbad\x07\nc\n\n")
    lot = run(resume=True, **KEYS)
    said = capsys.readouterr().err
    assert said.startswith("Put in b. Then press Enter. b: pass\n")
    assert "This lot already has a: pass" in said and "printable characters" in said
    assert parts(out) == [(name, "pass") for name in "abc"]
    assert (out / "point-0003/readings.jsonl").read_bytes() == kept
    assert board.points == 7
    assert lot.rows() == daclab.load(out).rows()

    with pytest.raises(daclab.InputError, match="sfdr_dbc was 40"):
        run(resume=True, **KEYS | {"limits": {"sfdr_dbc": 30}})


def test_a_lot_is_judged_again_by_its_edited_configuration(run, out, types, tmp_path):
    def keys(sfdr_dbc):
        tests = [{"analyzer.rbw_hz": 10, "limits": {"sfdr_dbc": sfdr_dbc}}]
        return {"conditions": ASKED, "sweep": {"tests": tests}}

    types("a\n\nb\n\n")
    run(**keys(40))
    daclab.analyze(out, limits=keys(70), out=tmp_path / "tighter")
    assert parts(tmp_path / "tighter") == [("a", "fail"), ("b", "fail")]


def test_a_lot_with_no_part_leaves_its_folder_free(run, out, types):
    types("\n")
    with pytest.raises(daclab.InputError, match="no serial number"):
        run(**KEYS)
    assert not (out / "run.json").exists()


def test_a_full_lot_ends(run, types, monkeypatch, capsys):
    monkeypatch.setattr(daclab.sweep.serial_numbers, "MAX_POINTS", 3)
    types("a\n\nb\n\n")
    assert len(run(**KEYS).points) == 2
    assert "another folder" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"oven_c": {"values": [1], "prompt": "Set"}} | ASKED, "put this condition first"),
        ({"oven_c": ASKED["dut.name"]}, "only dut.name can be asked for"),
    ],
)
def test_only_the_outermost_part_is_asked_for(run, conditions, message):
    with pytest.raises(daclab.InputError, match=message):
        run(conditions=conditions)
