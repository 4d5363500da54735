"""A lot's files, against sums worked out here from the values that went in."""

import csv
import itertools
from dataclasses import replace

import numpy as np
import pytest

from daclab.model.limits import Check
from daclab.report.lot.parts import parts_of, yield_text
from daclab.report.lot.statistics import Sample, statistics_of
from daclab.sweep.outputs import write_tables
from daclab.sweep.result import Point

TEMPERATURES_C = [-40, 25, 125]
# Parts, channels, temperatures and repeats.
SHAPE = 6, 3, 3, 2


def table(lot, name):
    with (lot.folder / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def truth():
    random = np.random.default_rng(5)
    return {
        "inl_peak_lsb": random.uniform(0.5, 1.5, SHAPE),
        "offset_error_v": random.normal(-10e-6, 5e-6, SHAPE),
        "gain_error_percent": random.normal(0.002, 0.001, SHAPE),
    }


@pytest.fixture(scope="module")
def lot(lot_of, truth, tmp_path_factory):
    keys = "dut.name", "source.channel", "temperature_c", "repeat"
    rows = itertools.product("ABCDEF", (1, 2, 3), TEMPERATURES_C, (1, 2))
    values = [dict(zip(keys, row, strict=True)) | {"simulate.seed": ord(row[0])} for row in rows]
    made = lot_of(tmp_path_factory.mktemp("lot"), values, *(v.ravel() for v in truth.values()))
    write_tables(made)
    return made


def test_statistics_pool_parts_channels_and_repeats_and_keep_other_axes_apart(lot, truth):
    rows = table(lot, "statistics.csv")
    assert list(rows[0])[:8] == ["figure", "count", "min", "median", "max", "mean", "sigma", "cpk"]
    assert list(rows[0])[-1] == "temperature_c"
    assert "simulate.seed" not in rows[0]
    found = {(row["figure"], int(row["temperature_c"])): row for row in rows}
    # The sine that makes the bow peaks between two codes.
    for figure, factor, lower, upper in (
        ("inl_peak_lsb", np.sin(np.pi * 7 / 15), -np.inf, 2),
        ("offset_error_v", 1, -50e-6, 50e-6),
        ("gain_error_percent", 1, -0.01, 0.01),
    ):
        for index, degrees in enumerate(TEMPERATURES_C):
            x = factor * truth[figure][:, :, index].ravel()
            sigma = x.std(ddof=1)
            cpk = min(upper - x.mean(), x.mean() - lower) / (3 * sigma)
            cells = list(found[figure, degrees].values())[1:8]
            expected = [36, x.min(), np.median(x), x.max(), x.mean(), sigma, cpk]
            assert list(map(float, cells)) == pytest.approx(expected, rel=1e-9)
    assert found["inl_rms_lsb", 25]["cpk"] == ""


def test_mismatch_is_between_the_channels_of_one_part(lot, truth):
    rows = [row for row in table(lot, "mismatch.csv") if row["figure"] == "gain_error_percent"]
    expected = np.ptp(truth["gain_error_percent"].mean(axis=3), axis=1)
    assert [float(row["mismatch"]) for row in rows] == pytest.approx(expected.ravel())
    assert [(row["dut.name"], row["temperature_c"]) for row in rows[2:4]] == [
        ("A", "125"),
        ("B", "-40"),
    ]


def test_drift_is_each_channels_slope(lot, truth):
    rows = [row for row in table(lot, "drift.csv") if row["figure"] == "offset_error_v"]
    means_v = truth["offset_error_v"].mean(axis=3).reshape(-1, 3)
    slopes = np.polyfit(TEMPERATURES_C, means_v.T, 1)[0]
    assert [float(row["drift"]) for row in rows] == pytest.approx(slopes, abs=1e-15)
    spread_c = np.std(TEMPERATURES_C) * np.sqrt(3)
    assert float(rows[0]["uncertainty"]) == pytest.approx(3e-7 / spread_c)
    assert rows[0]["unit"] == "V/degC"


def test_channels_that_are_different_parts_have_no_mismatch(lot_of, tmp_path):
    values = [{"dut.name": "A", "source.channel": 1}, {"dut.name": "B", "source.channel": 2}]
    write_tables(lot_of(tmp_path, values, [1, 1], [0, 1e-6], [0, 0]))
    assert not (tmp_path / "mismatch.csv").exists()


def test_a_part_takes_the_worst_verdict_of_its_points(lot_of, tmp_path):
    names = ["good", "=bowed", "marginal", "broken", "waiting"]
    values = [{"dut.name": name, "source.channel": c} for name in names for c in (1, 2)]
    bows_lsb, offsets_v = np.ones(10), np.zeros(10)
    bows_lsb[3], offsets_v[[2, 5]] = 3, [60e-6, 50e-6]
    lot = lot_of(tmp_path, values, bows_lsb, offsets_v, np.zeros(10))
    broken, *waiting = (Point(p.number, p.folder, p.values) for p in lot.points[7:])
    lot = replace(lot, points=(*lot.points[:7], replace(broken, status="error"), *waiting))
    write_tables(lot)
    assert [list(row.values()) for row in table(lot, "parts.csv")] == [
        ["good", "pass", "", ""],
        ["'=bowed", "fail", "offset_error_v inl_lsb", ""],
        ["marginal", "inconclusive", "", "offset_error_v"],
        ["broken", "inconclusive", "", "error"],
        ["waiting", "inconclusive", "", "unmeasured"],
    ]
    assert yield_text(parts_of(lot.points, lot.name)) == (
        "1 of 4 parts pass (25.0 %); 1 fail; 2 inconclusive; 1 not yet measured"
    )


def test_cpk_needs_measured_values_a_spread_and_one_limit():
    def cpk(values, limits=(60, 60), is_bound=False):
        checks = (Check("sfdr_dbc", limit, "pass") for limit in limits)
        samples = [Sample(*pair, is_bound) for pair in zip(values, checks, strict=True)]
        return statistics_of(samples).cpk

    assert cpk([69, 71]) == pytest.approx(10 / (3 * np.sqrt(2)))
    assert cpk([69, 71], is_bound=True) is None
    assert cpk([69, 71], limits=(60, 50)) is None
    assert cpk([70, 70]) is None
