import csv
import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import yaml

import daclab
from daclab.cli import COMMANDS, main
from daclab.config.examples import example_path
from daclab.formats.columns import write_columns
from daclab.model.curve import COLUMNS
from release.user import blank_pictures
from trials.scpi_bench import scpi_config

BRIEF = {"harmonics": 3, "max_time_s": 120}
MAKES = ("iio-board", "keysight", "rigol", "rohde-schwarz", "siglent")
#: Laid over the slower examples. The slow tests in `release/test_examples.py` run them all whole.
SMALLER = {
    **{name: {"measure": BRIEF} for name in (*MAKES, "starter", "demo")},
    "meter": {"dut": {"bits": 6}},
    "meter-34401a": {"measure": {"codes": 9}},
    "per-code": {"dut": {"bits": 5}, "measure": {"harmonics": 15}},
    "response": {"measure": {"points": 4}},
    "spectrum": {"measure": {"harmonics": 3, "max_time_s": 70}},
}


def daclab_(*words):
    return main([str(word) for word in words])


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with blank_pictures():
        yield


@pytest.mark.slow
def test_the_demo_stores_a_whole_run(tmp_path, capsys):
    assert daclab_("demo", "--out", "run") == 0
    assert "SFDR" in capsys.readouterr().out
    run = tmp_path / "run"
    before = {name: (run / name).read_bytes() for name in ("transfer.csv", "result.json")}
    rows = list(csv.DictReader(before["transfer.csv"].decode().splitlines()))
    assert tuple(rows[0]) == COLUMNS and len(rows) == 2**14
    assert rows[100]["code"] == "100" and rows[100]["dnl_lsb"] == ""
    assert float(rows[100]["level_lsb"]) == pytest.approx(100 + float(rows[100]["deviation_lsb"]))
    result = json.loads(before["result.json"])
    assert [h["number"] for h in result["harmonics"]] == list(range(1, 16))
    # On this bench the DAC's dynamic H2, which no table removes, is 18 dB under its static one.
    assert result["correction"]["improvement_db"] > 12 and result["warnings"] == []
    assert "*IDN?" in (run / "transcript.log").read_text(encoding="utf-8")

    assert daclab_("demo", "--out", "run") == 2
    assert daclab_("analyze", "run") == 0
    assert {name: (run / name).read_bytes() for name in before} == before


@pytest.mark.parametrize("measure", [BRIEF, pytest.param({}, marks=pytest.mark.slow)])
def test_correct_writes_a_table_and_a_header_that_agree(tmp_path, measure):
    result = daclab.run(scpi_config(8, measure=measure), "run")
    assert daclab_("correct", "run") == 0
    table = np.loadtxt("run/correction.csv", delimiter=",", skiprows=1, dtype=int)[:, 1]
    assert np.abs((result.code + result.inl_lsb)[table] - result.code).max() < 0.6
    body = (tmp_path / "run/correction.h").read_text().split("{")[1].split("}")[0]
    assert [int(word) for word in body.replace(",", " ").split()] == table.tolist()
    if compiler := shutil.which("cc"):
        subprocess.run([compiler, "-fsyntax-only", "-xc", "run/correction.h"], check=True)


def test_correct_refuses_assumed_signs(capsys):
    assert daclab_("reconstruct", example_path("table1.csv"), "--bits", 14, "--out", "table") == 0
    assert daclab_("correct", "table") == 2
    assert "signs are assumed" in capsys.readouterr().err


def test_pattern_in_twos_complement():
    arguments = ["--bits", 6, "--cycles", 5, "--coding", "twos-complement"]
    assert daclab_("pattern", *arguments, "--out", "sine.txt") == 0
    assert np.array_equal(np.loadtxt("sine.txt"), daclab.sine_pattern(6, cycles=5) - 32)


def test_pattern_from_a_waveform():
    np.savetxt("tone.csv", 0.5 * np.sin(2 * np.pi * np.arange(32) / 32))
    arguments = ["--waveform", "tone.csv", "--interpolation", 4]
    assert daclab_("pattern", "--bits", 12, *arguments, "--out", "tone.npy") == 0
    expected = 2047.5 * (1 + 0.5 * np.sin(2 * np.pi * np.arange(128) / 128))
    assert np.load("tone.npy") == pytest.approx(expected, abs=1.5)


@pytest.mark.parametrize(
    "words",
    [
        "pattern --bits 8 --k 9 --out x",
        "pattern --bits 8 --cycles 0 --out x",
        "pattern --bits 8 --equalize --out x",
        "reconstruct missing.csv --bits 8 --out x",
        "run missing.yaml --out x",
        "analyze x",
        "correct x",
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(tmp_path, capsys, words):
    assert daclab_(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "unexpected" not in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(capsys, command):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert f"daclab {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "measure", [{"harmonics": 5, "max_time_s": 120}, pytest.param({}, marks=pytest.mark.slow)]
)
def test_sim_serves_a_run_from_another_process(tmp_path, measure):
    served = {"include": str(example_path("keysight.yaml")), "simulate": {"bench": "reference"}}
    (tmp_path / "served.yaml").write_text(yaml.safe_dump(served))
    command = [sys.executable, "-m", "daclab", "sim", "served.yaml"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            resources = dict(server.stdout.readline().strip().split(": ") for _ in range(2))
            addresses = {role: {"resource": r} for role, r in resources.items()}
            config = scpi_config(14, measure=measure, **addresses)
            (tmp_path / "bench.yaml").write_text(yaml.safe_dump(config))
            assert daclab_("check", "bench.yaml") == 0
            assert daclab_("run", "bench.yaml", "--out", "run", "--verify-correction") == 0
            assert daclab.load("run").details["correction"]["improvement_db"] > 15
        finally:
            server.terminate()
    assert daclab_("check", "bench.yaml") == 3
    assert "FAILED: connect" in (tmp_path / "daclab-check.log").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "path", sorted(example_path("").glob("*.yaml")), ids=lambda path: path.name
)
@pytest.mark.slow
def test_the_example_configurations_run(path):
    if path.stem == "iio-board":
        pytest.importorskip("iio", exc_type=(ImportError, OSError, AttributeError))
    if path.stem == "shared-bench":
        assert path.name in example_path("sweep.yaml").read_text(encoding="utf-8")
        return
    plan = daclab.plan(path)
    assert plan.loads > 0
    # The others need a person, a board or a user's program. tests/desk runs them on stand-ins.
    needs_a_desk = path.stem in ("manual", "arduino", "command") or "micropython" in path.stem
    if plan.points == 1 and not needs_a_desk:
        keys = SMALLER.get(path.stem, {})
        assert daclab.run({"include": str(path), **keys}).verdict in (None, "pass")


def test_numbers_survive_the_csv_writer(tmp_path):
    values = np.random.default_rng(0).normal(size=40_000) * np.logspace(-8, 7, 40_000)
    values[:4] = np.nan, 0, -1e-9, -0.9999999
    write_columns(tmp_path / "t.csv", {"n": np.arange(len(values)), "x": values})
    lines = (tmp_path / "t.csv").read_text().splitlines()
    assert lines[:5] == ["n,x", "0,", "1,0.000000", "2,0.000000", "3,-1.000000"]
    assert np.loadtxt(lines[2:], delimiter=",")[:, 1] == pytest.approx(values[1:], abs=6e-7, rel=0)
