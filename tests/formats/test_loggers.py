"""Clock times, peak-detect records, labelled trace rows and binary formats, in several forms."""

import datetime

import numpy as np
import pytest

import daclab

THETA = 2 * np.pi * 0.0213 * np.arange(600)
VOLTS = np.cos(THETA) + 1e-3 * np.cos(2 * THETA)


def check(path, fundamental_hz):
    summary = daclab.inspect_file(path)
    assert summary["fundamental_hz"] == pytest.approx(fundamental_hz, rel=1e-4)
    assert summary["harmonics"][1]["level_dbc"] == pytest.approx(-60, abs=0.1)
    return " ".join(summary["notes"])


@pytest.mark.parametrize(
    "form",
    [
        "{t:%Y-%m-%dT%H:%M:%S.%f}Z,{v}",
        "{t:%d.%m.%Y};{t:%H:%M:%S,%f};{comma}",
        "{t:%m/%d/%Y %I:%M:%S.%f %p}\t{v}",
        "{t:%H:%M:%S.%f} -> {v}",
        "{v},{t:%Y-%m-%d %H:%M:%S.%f}+01:00",
    ],
)
def test_clock_times_across_midnight(save, form):
    start = datetime.datetime(2024, 1, 31, 23, 59, 58)
    rows = [
        form.format(
            t=start + datetime.timedelta(seconds=n / 100),
            v=f"{v:.6f}",
            comma=f"{v:.6f}".replace(".", ","),
        )
        for n, v in enumerate(VOLTS)
    ]
    check(save("\n".join(rows)), 2.13)
    with pytest.raises(daclab.InputError, match="line 301: the times do not rise in even steps"):
        daclab.inspect_file(save("\n".join(rows[:300] + rows[303:])))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Time,CH1", "{t},{high}\n{t},{low}"),
        ("Time,CH1", "{t},{low}\n{later},{high}"),
        ("C1 in V,in s", "{low},{t}\n{high},{t}"),
        ("Time,C1 Min (V),C1 Max (V)", "{t},{low},{high}"),
    ],
)
def test_peak_detect(save, heading, form):
    rows = (
        form.format(t=n / 100, later=n / 100 + 0.005, low=v - 0.2, high=v + 0.2)
        for n, v in enumerate(VOLTS)
    )
    assert "peak-detect" in check(save("\n".join([heading, *rows])), 2.13)


def test_one_trace_below_another(save):
    levels = np.random.default_rng(0).normal(-95, 1, 111)
    levels[[10, 30]] = 0, -60
    rows = "".join(f"P_{n},{dbm:.3f} , {500 + 50 * n} ,kHz\n" for n, dbm in enumerate(levels))
    text = f"SN,7\nNAME,a\n# Begin TRACE A\n{rows}\n# Begin TRACE B\n{rows.replace('-60.', '-50.')}"
    assert "further data" in check(save(text), 1e6)


def test_an_fft_whose_rounded_frequencies_repeat(save):
    theta = 2 * np.pi * 1501 * np.arange(20000) / 20000
    samples = (
        np.cos(theta) + 1e-3 * np.cos(2 * theta) + np.random.default_rng(0).normal(0, 1e-4, 20000)
    )
    levels_db = 20 * np.log10(np.abs(np.fft.rfft(samples)) / 1e4)
    check(save("\n".join(f"{n * 50:.3g},{db:.2f}" for n, db in enumerate(levels_db))), 75050)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        (b"\x0f\x0f:WFM#003", "Tektronix"),
        (b"#9000001350WAVEDESC\0", "LeCroy"),
        (b"AG10\x10\x27\0\0", "Keysight"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (b"\x89HDF\r\n\x1a\n", "HDF5"),
        (b"OggS\0", "record it again"),
        (b"some maker's header\n" * 300, "nor a binary format"),
    ],
    ids=range(7),
)
def test_binary_formats_are_named(save, start, name):
    with pytest.raises(daclab.InputError, match=name):
        daclab.inspect_file(save(start + np.random.default_rng(0).bytes(20000)))
