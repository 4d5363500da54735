"""Large files are read in blocks, and long records are shortened before they are fitted."""

import gzip

import numpy as np
import pytest

import daclab
from daclab.formats.captures.samples import read_waveform
from daclab.formats.text import deep
from daclab.signals import shorten

SIZE = 3000
VOLTS = np.round(np.sin(0.0537 * np.arange(SIZE)), 6)


@pytest.fixture
def small_blocks(monkeypatch):
    """These few rows then count as too many to be read whole."""
    for name, value in {
        "_LEAST_BYTES": 9000,
        "_HEAD_BYTES": 6000,
        "_BLOCK_BYTES": 5000,
        "MAX_LINES": 0,
    }.items():
        monkeypatch.setattr(deep, name, value)


def lines(form="{t:.6e},{v}"):
    return [form.format(n=n, t=n * 1e-6, v=v) for n, v in enumerate(VOLTS)]


@pytest.mark.parametrize(
    ("heading", "form", "ending"),
    [
        ("Time (s),CH1 (V)\n", "{t:.6e},{v}", ""),
        ("Time (s),CH1 (V)\r\n", "{t:.6e},{v},\r", "\n\r\n\x1a"),
        ("", " {t:.6e}   {v}", "\nEnd\n"),
        ("", '"{t:.6e}"\t"{v}"', "\n"),
        ("t/s;U/V\n", "{t:.6e};{v}", "\n"),
        ("X,CH1,Start,Increment,\nSequence,Volt,0,1e-6\n", "{n},{v},", "\n"),
        ("Record Length,3000,", ",,,{t:.6e},{v}", "\n"),
    ],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_row_is_read(small_blocks, save, heading, form, ending, pack):
    text = "\n".join(lines(form))
    text = text.replace(".", ",") if ";" in form else text
    path = save(pack((heading + text[2 * heading.startswith("Record") :] + ending).encode()))
    assert deep.read_deep(path).rows_in_memory < SIZE
    samples, rate_hz = read_waveform(path)
    assert np.array_equal(samples, VOLTS) and rate_hz == pytest.approx(1e6)


@pytest.mark.parametrize("flaw", ["", "2e-3,oops", "2e-3,9.9E37", "2e-3,0,5", "2e-3", "2e-3,nan"])
def test_a_flaw_is_named_by_its_line(small_blocks, save, flaw):
    rows = lines()
    rows[2000] = flaw
    with pytest.raises(daclab.InputError, match="line 2001: .* is not a row of plain numbers"):
        read_waveform(save("\n".join(rows)))


def test_a_smaller_file_with_a_flaw_is_read_whole(small_blocks, monkeypatch, save):
    monkeypatch.setattr(deep, "MAX_LINES", 10**6)
    rows = lines()
    rows.insert(2000, "# half way")
    assert np.array_equal(read_waveform(save("\n".join(rows)))[0], VOLTS)


def test_the_limit_is_stated(small_blocks, monkeypatch, save):
    monkeypatch.setattr(deep, "MAX_ROWS", 1000)
    with pytest.raises(daclab.InputError, match="over 1,000 rows"):
        read_waveform(save("\n".join(lines())))


@pytest.mark.parametrize("period", [37.1, 3000.7, 41_000.3])
@pytest.mark.parametrize("silent", [0, 90_000])
def test_a_shortened_record_keeps_its_harmonics(monkeypatch, tmp_path, period, silent):
    monkeypatch.setattr(shorten, "MOST_SAMPLES", 2**14)
    theta = 2 * np.pi * np.arange(250_000) / period
    samples = np.cos(theta) + 1e-3 * np.cos(2 * theta) - 1e-3 * np.cos(15 * theta)
    samples[:silent] = 0
    np.save(tmp_path / "a.npy", [np.arange(len(theta)) * 1e-6, samples])
    summary = daclab.inspect_file(tmp_path / "a.npy")
    assert summary["fundamental_hz"] == pytest.approx(1e6 / period, rel=1e-6)
    second, last = summary["harmonics"][1], summary["harmonics"][14]
    assert (second["level_dbc"], last["level_dbc"]) == pytest.approx((-60, -60), abs=0.01)
    assert (second["phase_deg"], abs(last["phase_deg"])) == pytest.approx((0, 180), abs=0.1)
