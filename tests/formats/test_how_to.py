"""The commands of docs/from-a-file.md give what the page says."""

import re
from pathlib import Path

import numpy as np
import pytest

import daclab
from release.user import blank_pictures, command

PAGE = Path(__file__).parents[2] / "docs/from-a-file.md"
CODES = np.arange(256)
INL_LSB = 4 * (1 - np.linspace(-1, 1, 256) ** 2)


def save_capture(name, codes):
    """As a scope would, with the DAC on its second channel."""
    volts = 0.01 * (CODES + INL_LSB)[codes] + np.random.default_rng(0).normal(0, 1e-3, len(codes))
    rows = np.column_stack([np.arange(len(codes)) * 1e-6, 0 * volts, volts])
    np.savetxt(name, rows, "%.6f", ",", header="Time (s),CH1 (V),CH2 (V)", comments="")


@pytest.mark.slow
def test_the_how_to_goes_as_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text, re.S):
        Path(name).write_text(content, encoding="utf-8")
    save_capture("ramp.csv", (np.arange(9000) // 10 + 200) % 256)
    save_capture("sine.csv", np.rint(127.5 * (1 + np.sin(0.0537 * np.arange(3000)))).astype(int))
    with blank_pictures():
        replies = [command(line) for line in re.findall("^daclab (.*)", text, re.M)]
        assert [reply.status for reply in replies] == [0, 0, 1, 0, 0, 0, 0, 0]
        assert command("correct harmonics").status == 2
        looser = daclab.analyze("dac", limits={"inl_lsb": 4}, out="looser")
    assert looser.verdict == "inconclusive"
    assert looser.figures["inl_peak_lsb"] == pytest.approx(3.0, abs=0.05)
    verdicts = {check.name: check.verdict for check in daclab.load("dac-judged").checks}
    assert verdicts == {"inl_lsb": "fail", "offset_error_v": "pass"}
    assert Path("dac/report.html").is_file() and Path("dac/correction-piecewise.h").is_file()
    for run in ("ramp", "sine"):
        assert daclab.load(run).inl_lsb == pytest.approx(INL_LSB, abs=0.2)
