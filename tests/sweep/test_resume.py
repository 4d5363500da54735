import errno
import multiprocessing
import os
import random
import re
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

import daclab
from daclab.cli import main
from daclab.config.load import load_config
from daclab_drivers.sim import SimulatedBench

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def journals(folder):
    return {path: path.read_bytes() for path in folder.rglob("readings.jsonl")}


def assert_completed(sweep, before):
    """Every point is done, no byte of a reading is gone, and no finished point was repeated."""
    assert {point.status for point in sweep.points} == {"done"}
    after = journals(sweep.folder)
    for path, old in before.items():
        assert after[path] == old if old.endswith(b'"end"}\n') else after[path].startswith(old)
    table = pd.read_csv(sweep.folder / "summary.csv")
    peaks = [point.load().figures["inl_peak_lsb"] for point in sweep.points]
    assert list(table["inl_peak_lsb"]) == pytest.approx(peaks)


def interrupt_at(board, point):
    def interrupt(count):
        if count == point:
            raise KeyboardInterrupt

    board.on_point = interrupt


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    "bench", ["own classes", pytest.param("simulated", marks=pytest.mark.slow)]
)
def test_killed_at_twenty_random_moments(run, simulated, tmp_path, bench):
    run, rng = partial(run, repeat=2), random.Random(7)
    if bench == "simulated":
        run = partial(daclab.run, simulated("repeat: 3", "measure: {harmonics: 5}"))
    whole = run(out=tmp_path / "whole")
    started = time.monotonic()
    run(out=tmp_path / "timed")
    duration_s, kills, stages = time.monotonic() - started, 0, set()
    while kills < 20:
        out = tmp_path / f"killed-{rng.random()}"
        child = multiprocessing.get_context("fork").Process(target=partial(run, out=out))
        child.start()
        time.sleep(rng.uniform(0, duration_s))
        child.kill()
        child.join()
        if child.exitcode == 0:
            duration_s *= 0.9
            continue
        assert child.exitcode == -signal.SIGKILL
        kills, before = kills + 1, journals(out)
        stages.add(len(before))
        sweep = run(out=out, resume=True)
        assert_completed(sweep, before)
        assert sweep.rows() == whole.rows()
    assert len(stages) > 1


@pytest.mark.parametrize("keys", [{"repeat": 2}, {}], ids=["sweep", "single"])
@pytest.mark.parametrize("every_reading", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_disk_fills_at_every_write_in_turn(
    run, board, tmp_path, monkeypatch, keys, every_reading
):
    room, files = 10**6, []

    def fsync(descriptor):
        nonlocal room
        files.append(os.fstat(descriptor).st_ino)
        room -= 1
        if room < 0:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    run(**keys)
    # The very last write is of a folder, where a failure is harmless.
    turns = range(len(files) - 1)
    if not every_reading:
        # Of a journal's many readings in a row, the first two and the last stand for all.
        turns = [n for n in turns if files[n - 2 : n + 2] != [files[n]] * 4]
    for writes in turns:
        room, out = writes, tmp_path / str(writes)
        with pytest.raises(OSError, match="No space") as full:
            run(out=out, **keys)
        assert out in (path := Path(full.value.filename)).parents
        if path.name != "run.json":
            assert re.search("--resume|daclab analyze", " ".join(full.value.__notes__))
        assert board.codes is None
        room, before = 10**6, journals(out)
        result = run(out=out, resume=True, **keys)
        if keys:
            assert_completed(result, before)
        else:
            assert result.figures == daclab.load(out).figures and (out / "result.json").exists()
        assert not list(out.rglob("*.tmp"))


@pytest.mark.parametrize("tail", [b"", b"\0" * 40])
@pytest.mark.parametrize("cut", [5, 60])
def test_a_torn_last_record(run, board, out, cut, tail):
    run(repeat=2)
    journal = out / "point-0002" / "readings.jsonl"
    journal.write_bytes(journal.read_bytes()[:-cut] + tail)
    before = journals(out)
    assert_completed(run(repeat=2, resume=True), before)
    assert board.points == 3


def test_damage_is_reported_and_never_measured_over(run, board, out):
    run(repeat=3)
    journal = out / "point-0001" / "readings.jsonl"
    journal.write_bytes(journal.read_bytes().replace(b'"read"', b'"re', 1))
    (out / "point-0002" / "result.json").write_bytes(b"")
    sweep = run(repeat=3, resume=True)
    assert [point.status for point in sweep.points] == ["error", "done", "done"]
    assert "is damaged" in sweep.points[0].error and board.points == 3
    assert (out / "point-0001" / "result.json").exists()
    assert main(["analyze", str(out)]) == 2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sweep": {"pattern.k": [14, 16]}}, r"sweep.pattern.k\[1\] was 15, and is now 16"),
        ({"sweep": {"pattern.k": [14, 15, 16]}}, "had 2 values, and now has 3"),
        ({"repeat": 2}, "the list of axes was pattern.k, and is now pattern.k, repeat"),
        ({"limits": {"inl_lsb": 1}}, "limits.inl_lsb was None, and is now 1"),
        ({"sweep": {}, "pattern": {"k": 14}}, "kind was sweep, and is now point"),
    ],
)
def test_a_changed_configuration_is_named(run, board, keys, words):
    first = {"sweep": {"pattern.k": [14, 15]}}
    interrupt_at(board, 2)
    with pytest.raises(KeyboardInterrupt):
        run(**first)
    with pytest.raises(daclab.InputError, match=words):
        run(resume=True, **first | keys)
    assert board.points == 2


def test_a_changed_loss_table_is_named(run, tmp_path):
    table = tmp_path / "loss.csv"
    table.write_text("frequency_hz,loss_db\n1,0\n1e6,1\n", encoding="utf-8")
    run(repeat=1, path={"loss_table": table})
    table.write_text("frequency_hz,loss_db\n1,0\n1e6,2\n", encoding="utf-8")
    with pytest.raises(daclab.InputError, match="the checksum of .*loss.csv"):
        run(repeat=1, path={"loss_table": table}, resume=True)


def test_another_instrument_is_refused_between_points(run, board, out):
    def swap(progress):
        if progress.done == 1:
            board.serial = "board 2"

    parts = {"dut.name": ["a", "b"]}
    for options in ({"progress": swap}, {"resume": True}):
        with pytest.raises(daclab.InputError, match="source was board 1, and is now board 2"):
            run(sweep=parts, **options)
    assert [point.status for point in daclab.load(out).points] == ["done", "pending"]
    assert board.points == 1
    board.serial = "board 1"
    assert_completed(run(sweep=parts, resume=True), {})


@pytest.fixture
def outside(simulated):
    """A simulated bench that outlives the runs, and a sweep on it."""
    simulation = load_config(simulated()).simulate
    with SimulatedBench(
        simulation, bits=8, source="keysight-trueform", analyzer="keysight-x"
    ) as bench:
        lines = [f"{role}: {{resource: '{name}'}}" for role, name in bench.resources.items()]
        yield bench, simulated(*lines, "repeat: 3")


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_turns_the_output_off_and_leaves_a_resumable_run(outside, out, no_reports, name):
    bench, config = outside
    child = subprocess.Popen(
        [sys.executable, "-m", "daclab", "run", config, "--out", out],
        stderr=subprocess.PIPE,
        # A shell's background jobs ignore SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not ((out / "point-0001" / "readings.jsonl").exists() and bench.output_on):
        assert child.poll() is None
        time.sleep(0.002)
    child.send_signal(getattr(signal, name))
    said = child.communicate(timeout=30)[1].decode()
    assert (child.returncode, bench.output_on) == (130, False)
    assert "continue with --resume" in said and "Traceback" not in said
    before = journals(out)
    assert_completed(daclab.run(config, out, resume=True), before)


def test_a_link_that_drops_in_the_middle_of_a_point(outside, out, no_reports, monkeypatch):
    bench, config = outside
    send, given_up = socket.socket.send, out / "point-0002" / "error.json"
    port = int(bench.resources["analyzer"].split("::")[2])

    def drop(link, data, *flags):
        journal = out / "point-0002" / "readings.jsonl"
        is_client = link.getpeername() == ("127.0.0.1", port)
        # The link stays down until the point has been given up.
        is_down = journal.exists() and journal.stat().st_size > 2000 and not given_up.exists()
        if is_client and is_down:
            link.shutdown(socket.SHUT_RDWR)
        return send(link, data, *flags)

    monkeypatch.setattr(socket.socket, "send", drop)
    assert main(["run", config, "--out", str(out)]) == 3
    monkeypatch.setattr(socket.socket, "send", send)
    assert not bench.output_on
    assert [point.status for point in daclab.load(out).points] == ["done", "error", "done"]
    before = journals(out)
    assert_completed(daclab.run(config, out, resume=True), before)
