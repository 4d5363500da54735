"""What a release stored must open in every later one. Never regenerate these folders."""

import csv
import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import daclab
from release.breaks import key_breaks, output_breaks
from release.outputs import folder_shape, json_shape
from release.releases import RELEASES, V1
from release.user import blank_pictures, command

STORED = Path(__file__).parent / "stored"
FINISHED = [path.parent for path in sorted(STORED.rglob("result.json"))]
# Release 0.2.0 widened the bands of format 1, so only its curves and levels are held to what was
# stored. From format 2 on, every number is.
FIGURES = ("inl_min_lsb", "inl_max_lsb", "dnl_peak_lsb", "sfdr_dbc", "thd_dbc")
CURVE_COLUMNS = ("code", "level_lsb", "deviation_lsb", "inl_lsb", "inl_best_fit_lsb", "dnl_lsb")
# Wording is free to change, and a run may gain warnings.
FREE_KEYS = {"note", "remedy", "warnings"}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


def name(folder):
    return folder.relative_to(STORED).as_posix()


def read_json(path):
    return json.loads(path.read_bytes())


def contents(folder, *patterns):
    paths = (path for pattern in patterns for path in folder.rglob(pattern))
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


def holds(whole, part):
    """Whether `whole` has all that `part` has. It may have further keys."""
    if isinstance(part, dict):
        return all(key in whole and holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


def moved(new, old, place):
    """List each value of `old` that `new` does not repeat. `new` may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        keys = [key for key in old if key not in FREE_KEYS]
        return [text for key in keys for text in moved(new.get(key), old[key], f"{place}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(new) == len(old):
        return [text for n, item in enumerate(old) for text in moved(new[n], item, f"{place}[{n}]")]
    if isinstance(old, float) and isinstance(new, int | float):
        # Room for another machine's arithmetic: at most 0.1 dB at -100 dBc, and far under any band.
        least = 1e-6 if re.search(r"_v\b", place) else 1e-3
        is_same = math.isclose(new, old, rel_tol=1e-3, abs_tol=least)
    else:
        # What a release left empty may be filled in.
        is_same = new == old or old is None and not place.endswith((".low", ".high", ".verdict"))
    return [] if is_same else [f"{place} was {old!s:.80}, and is {new!s:.80}"]


def read_columns(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text or None

    rows = csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
    return {title: list(map(cell, cells)) for title, *cells in zip(*rows, strict=True)}


def assert_same_numbers(out, folder):
    """Each result and table in `out` repeats the one that the release wrote in `folder`."""
    for pattern, read in (("result.json", read_json), ("*.csv", read_columns)):
        for path in folder.rglob(pattern):
            place = path.relative_to(folder)
            assert moved(read(out / place), read(path), place.as_posix()) == []


def assert_same_result(new, old):
    """Both are what `result.json` holds."""
    assert key_breaks(json_shape(old), json_shape(new)) == []
    for key in ("name", "method", "bits", "verdict", "loads", "readings"):
        assert new.get(key) == old.get(key), key
    for key in FIGURES:
        assert new[key] == pytest.approx(old[key], abs=0.02), key
    judged = [{key: check[key] for key in ("name", "limit", "verdict")} for check in old["checks"]]
    assert holds(new["checks"], judged)
    assert {w["code"] for w in new["warnings"]} >= {w["code"] for w in old["warnings"]}
    for now, before in zip(new["harmonics"], old["harmonics"], strict=True):
        for key in ("number", "frequency_hz", "signed_lsb"):
            assert now[key] == pytest.approx(before[key], abs=0.02), (before["number"], key)
        if not before["below_noise"]:
            now_lsb, before_lsb = (
                2 ** (old["bits"] - 1) * 10 ** (each["measured_dbc"] / 20) for each in (now, before)
            )
            assert now_lsb == pytest.approx(before_lsb, rel=0.05, abs=0.01)


def remove_outputs(out):
    for path in contents(out, "result.json", "*.csv", "junit.xml"):
        (out / path).unlink()


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """Copy a stored folder to `out`, in the working folder."""
    monkeypatch.chdir(tmp_path)
    return lambda folder: Path(shutil.copytree(folder, "out"))


@pytest.mark.parametrize(
    ("change", "allowed"),
    [
        ({"more": 1, "unseen": 2.0, "note": "other words", "band_lsb": [-0.1001, 0.2]}, True),
        ({"band_lsb": [-0.1, 0.21]}, False),
        ({"band_lsb": [-0.1]}, False),
        ({"band_lsb": None}, False),
        ({"offset_error_v": 2e-4}, False),
        ({"verdict": "pass"}, False),
    ],
)
def test_the_comparison_sees_a_number_move(change, allowed):
    old = {"band_lsb": [-0.1, 0.2], "offset_error_v": 1e-4, "note": "words"}
    old |= {"unseen": None, "verdict": None}
    assert (moved(old | change, old, "result") == []) == allowed


@pytest.mark.parametrize("folder", FINISHED, ids=name)
def test_a_stored_run_opens_whole(folder):
    before, result = contents(folder, "*"), daclab.load(folder)
    assert contents(folder, "*") == before
    assert holds(result.run, read_json(folder / "run.json"))
    assert_same_result(json.loads(json.dumps(result.as_dict())), read_json(folder / "result.json"))
    if (folder / "transfer.csv").exists():
        table = np.genfromtxt(folder / "transfer.csv", delimiter=",", names=True)
        for column in CURVE_COLUMNS:
            np.testing.assert_allclose(getattr(result, column), table[column], atol=0.02, rtol=0)


@pytest.mark.parametrize("folder", [f for f in FINISHED if f.parent.parent == STORED], ids=name)
@pytest.mark.slow
def test_analyze_rewrites_a_stored_run_and_leaves_its_record(folder, copy):
    out, old = copy(folder), read_json(folder / "result.json")
    remove_outputs(out)
    with blank_pictures():
        reply = command("analyze out")
    assert reply.status == (0 if old["verdict"] in (None, "pass") else 1), reply
    assert_same_result(read_json(out / "result.json"), old)
    assert output_breaks(folder_shape(folder), folder_shape(out)) == []
    if folder.parent != V1.stored:
        assert_same_numbers(out, folder)
    assert (out / "report.html").is_file()
    assert contents(out, "run.json", "*.jsonl") == contents(folder, "run.json", "*.jsonl")


@each_release
def test_a_stored_sweep_can_be_analysed_again(release, copy):
    out = copy(release.stored / "sweep")
    remove_outputs(out)
    rows = daclab.analyze(out).rows()
    if release != V1:
        assert_same_numbers(out, release.stored / "sweep")
    assert [(row["measure.harmonics"], row["status"]) for row in rows] == [(3, "done"), (5, "done")]
    assert (out / "report.html").is_file()
    for picture in ("figures.png", "curves.png", "point-0001/transfer.png"):
        assert (out / picture).read_bytes().startswith(b"\x89PNG")


@each_release
def test_a_sweep_cut_short_opens_and_can_be_analysed(release, copy):
    out = copy(release.stored / "sweep-cut-short")
    with blank_pictures():
        sweeps = daclab.load(out), daclab.analyze(out)
    for sweep in sweeps:
        assert (sweep.axes, sweep.verdict) == (
            ("temperature_c", "source.amplitude_vpp"),
            "inconclusive",
        )
        assert [(*point.values.values(), point.status) for point in sweep.points] == [
            (25, 0.5, "done"),
            (25, 1, "error"),
            (85, 0.5, "pending"),
            (85, 1, "pending"),
        ]
        done, failed = sweep.points[:2]
        assert (done.verdict, done.checks[0].name) == ("pass", "thd_dbc")
        assert (failed.error, failed.instrument_fault) == ("the connection was lost", True)
    assert (out / "report.html").is_file()


def resume(out):
    """Finish a run with the configuration that began it. Every earlier reading must stay."""
    journals = contents(out, "readings.jsonl")
    with blank_pictures():
        reply = command("run out/config.yaml --out out --resume")
    assert reply.status == 0, reply
    assert all((out / path).read_bytes().startswith(old) for path, old in journals.items())
    return daclab.load(out)


def peak_inl_lsb(release):
    """Of the part in the unfinished runs, as the release measured it."""
    return read_json(release.stored / "sweep-cut-short/point-0001/result.json")["inl_peak_lsb"]


@each_release
def test_an_unfinished_run_resumes(release, copy):
    out = copy(release.stored / "unfinished")
    with pytest.raises(daclab.InputError, match="unfinished"):
        daclab.load(out)
    assert resume(out).figures["inl_peak_lsb"] == pytest.approx(peak_inl_lsb(release), abs=0.1)


@each_release
@pytest.mark.slow
def test_a_sweep_cut_short_resumes(release, copy):
    out = copy(release.stored / "sweep-cut-short")
    finished = contents(out / "point-0001", "run.json", "*.jsonl")
    rows = resume(out).rows()
    assert contents(out / "point-0001", "run.json", "*.jsonl") == finished
    assert [(row["status"], row["verdict"]) for row in rows] == [("done", "pass")] * 4
    assert [row["inl_peak_lsb"] for row in rows] == pytest.approx(
        [peak_inl_lsb(release)] * 4, abs=0.1
    )
    assert not list(out.rglob("error.json"))


@pytest.fixture(params=RELEASES, ids=lambda release: release.version)
def run(request, copy):
    return copy(request.param.stored / "signed")


def test_a_newer_format_asks_for_an_upgrade(run):
    (run / "run.json").write_text('{"format": 99}')
    with pytest.raises(daclab.InputError, match="upgrade daclab"):
        daclab.load(run)


@pytest.mark.parametrize(
    ("lines", "message"), [(slice(5, 6), "line 6 is damaged"), (slice(-2, None), "unfinished")]
)
def test_a_damaged_journal_gives_no_result(run, lines, message):
    journal = (run / "readings.jsonl").read_text().splitlines()
    journal[lines] = ['{"event": "re']
    (run / "readings.jsonl").write_text("\n".join(journal))
    with pytest.raises(daclab.InputError, match=message):
        daclab.load(run)
