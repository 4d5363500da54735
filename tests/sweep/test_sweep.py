import csv
import json
import shutil
import socket
import sys
import threading
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import psutil
import pytest

import daclab
from daclab.cli import main
from daclab.store.folder import locked
from daclab_drivers import LinkError
from release.user import blank_pictures


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


@pytest.mark.parametrize(
    ("measure", "limit"),
    [
        ("max_time_s: 60", "smooth_inl_lsb"),
        pytest.param("harmonics: 5", "inl_lsb", marks=pytest.mark.slow),
    ],
)
@blank_pictures()
def test_a_sweep_from_yaml_to_report(simulated, out, capsys, measure, limit):
    config = simulated(
        "simulate: {dac: {model: ideal}}",
        f"measure: {{method: signed, {measure}}}",
        "sweep: {simulate.dac.bow_lsb: [1 LSB, 3]}",
        f"limits: {{{limit}: 2}}",
    )
    assert main(["run", config, "--out", str(out)]) == 1
    said = capsys.readouterr()
    assert said.err.startswith("[0/2] 2 of 2 points to measure, in about ")
    assert "1 pass, 1 fail" in said.out

    before = files(out)
    sweep = daclab.load(out)
    assert [p.load().inl_lsb.max() for p in sweep.points] == pytest.approx([1, 3], abs=0.05)
    table = pd.read_csv(out / "summary.csv")
    assert list(table["simulate.dac.bow_lsb"]) == [1, 3]
    assert list(table["inl_peak_lsb"]) == pytest.approx([1, 3], abs=0.05)
    assert list(table) == list(sweep.rows()[0]) and table["dnl_peak_lsb"].dtype == float
    assert sweep.plot().axes and "bow_lsb" in sweep._repr_html_()
    assert main(["run", config, "--out", str(out)]) == 2
    assert files(out) == before

    derived = [out / "report.html", out / "summary.csv", out / "point-0002" / "result.json"]
    for path in derived:
        path.unlink()
    assert main(["analyze", str(out)]) == 1
    assert derived[0].is_file() and all(path.read_bytes() == before[path] for path in derived[1:])


def test_order_of_points_and_keys_that_move_together(run):
    parts = [{"dut.name": "a", "pattern.k": 14}, {"dut.name": "b", "pattern.k": 15}]
    sweep = run(sweep={"parts": parts, "measure.harmonics": [3, 4]}, repeat=2)
    assert sweep.axes == ("dut.name", "pattern.k", "measure.harmonics", "repeat")
    wanted = [(n, k, h, r) for n, k in (("a", 14), ("b", 15)) for h in (3, 4) for r in (1, 2)]
    assert [tuple(point.values.values()) for point in sweep.points] == wanted
    measured = [point.load() for point in sweep.points]
    assert [(r.name, r.run["setup"]["k"], len(r.harmonics)) for r in measured] == [
        row[:3] for row in wanted
    ]
    assert sweep.verdict is None


@pytest.mark.parametrize(
    ("repeat", "measure"),
    [(4, "{}"), pytest.param(6, "{method: signed, harmonics: 5}", marks=pytest.mark.slow)],
)
def test_repeats_differ_in_noise_and_leak_nothing(simulated, out, no_reports, repeat, measure):
    config = simulated(f"repeat: {repeat}", f"measure: {measure}")
    process, seen = psutil.Process(), []

    def sample(progress):
        counts = len(process.net_connections()), len(process.open_files()), threading.active_count()
        seen.append(counts)

    sweep = daclab.run(config, out, progress=sample)
    peaks = [point.figures["inl_peak_lsb"] for point in sweep.points]
    assert len(set(peaks)) == repeat and np.ptp(peaks) < 0.1
    assert all(last <= first for first, last in zip(seen[2], seen[-1], strict=True))
    # A point's noise is its own, so resuming gives what an unbroken sweep would have.
    shutil.rmtree(sweep.points[2].folder)
    assert daclab.run(config, out, resume=True).rows() == sweep.rows()


def test_nothing_starts_unless_every_point_is_valid(run, board, out):
    with pytest.raises(daclab.InputError, match="would lie above.*at point 2"):
        run(sweep={"pattern.cycles": [3, 501]})
    with pytest.raises(daclab.InputError, match="H9 is not read.*at point 2"):
        run(sweep={"limits.harmonics_dbc": [{3: -60}, {9: -60}]})
    with pytest.raises(daclab.InputError, match="given as an object"):
        run(sweep={"source.channel": [1, 2]})
    with pytest.raises(daclab.InputError, match="needs a folder"):
        run(repeat=2, out=None)
    assert board.points == 0 and not out.exists()


def test_a_single_run_needs_no_folder(run, board):
    result = run(out=None)
    assert result.figures["inl_peak_lsb"] == pytest.approx(1, abs=0.05)
    assert result.folder is None and board.codes is None


def test_a_passing_fault_is_retried_and_a_lasting_one_recorded(run, board, out):
    def fail(count):
        if count in (1, 3, 4, 5):
            raise LinkError("the cable fell out")

    board.on_point = fail
    sweep = run(repeat=3, limits={"smooth_inl_lsb": 9})
    assert [point.status for point in sweep.points] == ["done", "error", "done"]
    assert (sweep.points[1].error, sweep.verdict) == ("the cable fell out", "inconclusive")
    assert board.points == 6 and board.codes is None
    root = ElementTree.parse(out / "junit.xml").getroot()
    assert [root.get(name) for name in ("tests", "failures", "errors")] == ["3", "0", "1"]
    assert main(["analyze", str(out)]) == 3

    assert run(repeat=3, limits={"smooth_inl_lsb": 9}, resume=True).verdict == "pass"
    assert board.points == 7
    assert list(pd.read_csv(out / "summary.csv")["status"]) == ["done"] * 3


def test_the_summary_is_current_while_the_sweep_runs(run, out):
    rows = {}

    def count(progress):
        if progress.done:
            rows[progress.done] = len(pd.read_csv(out / "summary.csv"))

    run(repeat=3, progress=count)
    assert rows == {1: 1, 2: 2, 3: 3}


def test_junit_has_a_case_for_each_limit(run, out):
    run(limits={"smooth_inl_lsb": 9, "dnl_lsb": 1, "sfdr_dbc": 120})
    cases = ElementTree.parse(out / "junit.xml").iter("testcase")
    assert {c.get("name"): [f.get("type") for f in c.iter("failure")] for c in cases} == {
        "smooth_inl_lsb": [],
        "dnl_lsb": ["inconclusive"],
        "sfdr_dbc": ["fail"],
    }


def test_names_stay_text(run, out, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "../x", "a;*RST", " @b", 'é,"\n\x07']
    sweep = run(sweep={"dut.name": names})
    assert [point.load().name for point in sweep.points] == names
    assert {p.name for p in tmp_path.rglob("*") if p.is_dir()} == {
        "out",
        *(f"point-000{n}" for n in range(1, 7)),
    }
    text = (out / "summary.csv").read_text(encoding="utf-8")
    assert text[0] == "\N{BYTE ORDER MARK}" and '"a;*RST"' in text
    cells = [row["dut.name"] for row in csv.DictReader(text.splitlines(keepends=True))]
    assert cells == [f"'{name}" if name in ("=1+1", " @b") else name for name in names]
    assert list(pd.read_csv(out / "summary.csv")["point"]) == [1, 2, 3, 4, 5, 6]
    suites = ElementTree.parse(out / "junit.xml").getroot()
    assert all(name[:4] in suite.get("name") for name, suite in zip(names, suites, strict=True))
    assert suites.find(".//script") is None


def test_one_writer_at_a_time(run, out, simulated, capsys):
    statuses = []

    def intrude(progress):
        if progress.done == 1:
            statuses.append(main(["run", simulated("repeat: 2"), "--out", str(out), "--resume"]))
            statuses.append(main(["analyze", str(out)]))

    assert len(run(repeat=2, progress=intrude).points) == 2
    assert statuses == [2, 2]
    assert capsys.readouterr().err.count("another daclab is writing") == 2
    with locked(out):
        assert daclab.load(out).points[1].status == "done"


def test_a_stored_run_cannot_make_us_import(run, out, tmp_path, monkeypatch):
    run(repeat=1)
    (tmp_path / "planted.py").write_text("raise SystemExit", encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    for path in out.rglob("run.json"):
        manifest = json.loads(path.read_bytes())
        manifest["config"]["source"]["driver"] = "planted:Board"
        path.write_text(json.dumps(manifest), encoding="utf-8")
    assert daclab.analyze(out).points[0].load().bits == 8
    assert "planted" not in sys.modules


def test_a_misspelt_key_and_a_missing_tone(simulated, out, capsys, no_reports):
    assert main(["run", simulated("dut: {bitz: 8}"), "--out", str(out)]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert message.endswith("line 2: dut.bitz: unknown key; did you mean bits?")
    assert main(["run", simulated("simulate: {connected: false}"), "--out", str(out)]) == 3
    assert capsys.readouterr().err.splitlines()[-1].startswith("daclab: no tone at")
    assert ElementTree.parse(out / "junit.xml").getroot().get("errors") == "1"


@pytest.mark.parametrize("extra", ["", "repeat: 2"])
def test_a_refused_connection_leaves_the_folder_free(simulated, out, capsys, no_reports, extra):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"analyzer: {{resource: 'TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET'}}"
        assert main(["run", simulated(address, extra), "--out", str(out)]) == 3
    assert capsys.readouterr().err.splitlines()[-1].startswith("daclab: analyzer: cannot connect")
    assert main(["run", simulated(extra), "--out", str(out)]) == 0


def test_a_dead_instrument_among_several_fails_only_its_points(simulated, out, no_reports):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        dead = f"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"
        sweep = daclab.run(simulated(f"sweep: {{analyzer.resource: ['{dead}', sim]}}"), out)
    assert [point.status for point in sweep.points] == ["error", "done"]


def test_a_swept_driver_may_be_another_instrument(simulated, out, no_reports):
    sweep = daclab.run(simulated("sweep: {analyzer.driver: [keysight-x, rohde-schwarz]}"), out)
    assert [point.status for point in sweep.points] == ["done", "done"]
