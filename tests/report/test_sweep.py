import re
from base64 import b64decode
from contextlib import nullcontext

import numpy as np
import pytest

from daclab.report.sweeps.pages import write_sweep_report
from release.user import blank_pictures

pytestmark = pytest.mark.filterwarnings("error")


def page_of(sweep, drawn=False):
    with nullcontext() if drawn else blank_pictures():
        write_sweep_report(sweep)
    return (sweep.folder / "report.html").read_text(encoding="utf-8")


def rows_under(heading, page):
    section = page.split(f"<h2>{heading}</h2>")[1].split("<h2>")[0]
    rows = [re.findall(r"<td.*?>(.*?)</td>", row, re.S) for row in section.split("<tr")]
    return [[re.sub("<.*?>", "", cell) for cell in row] for row in rows if row]


def test_failures_come_first_and_every_measured_point_is_linked(sweep_of):
    sweep = sweep_of([{"n": n} for n in range(5)], [1.0, "error", 3.0, "pending", 1.5])
    page = page_of(sweep, drawn=True)
    troubled = rows_under("Points that did not pass", page)
    assert [row[:2] for row in troubled] == [["3", "fail"], ["2", "error"]]
    assert troubled[0][-1] == "inl_lsb 3.000 LSB against 2: fail"
    assert rows_under("Results", page) == [
        ["Peak INL", "worst at N 2", "1.000", "1.500", "3.000", "", "≤ 2", "LSB", "fail"]
    ]
    assert "Static: N 0 to 4" in page
    assert "Only 3 of the 5 points have a result" in page
    assert page.index("did not pass") < page.index("<img")
    outcomes = [row[1] for row in rows_under("Every point", page)]
    assert outcomes == ["pass", "error", "fail", "pending", "pass"]
    links = set(re.findall(r'href="(.*?)"', page))
    assert links == {f"point-{number}/report.html" for number in (1, 3, 5)}
    for name in ("figures.png", "figures.svg", "curves.png", "curves.svg"):
        assert (sweep.folder / name).stat().st_size > 1000


def test_spread_over_repeats_and_over_parts_whose_keys_move_together(sweep_of):
    values = [
        {"dut.name": name, "source.channel": channel, "repeat": repeat}
        for name, channel in (("A", 1), ("B", 2))
        for repeat in (1, 2, 3)
    ]
    page = page_of(sweep_of(values, [1.0, 2.0, 3.0, 5.0, 7.0, "error"]))
    assert rows_under("Statistics over repeats alone", page) == [
        ["Peak INL", "3", "1.000", "2.000", "3.000", "2.000", "1.000", "≤ 2", "LSB", "0.00"],
        ["Peak INL", "2", "5.000", "6.000", "7.000", "6.000", "1.414", "≤ 2", "LSB", "−0.94"],
    ]
    assert rows_under("Statistics over parts, channels and repeats", page) == [
        ["Peak INL", "5", "1.000", "3.000", "7.000", "3.600", "2.408", "≤ 2", "LSB", "−0.22"]
    ]


@pytest.mark.parametrize(
    ("values", "scale", "places"),
    [
        ([-40, 25, 85], "linear", [-40, 25, 85]),
        ([1, 50, 100], "linear", [1, 50, 100]),
        ([1e5, 1e6, 1e7], "log", [1e5, 1e6, 1e7]),
        (["$\\bad$", "_b", "部"], "linear", [0, 1, 2]),
        ([None, True, 2.5], "linear", [0, 1, 2]),
    ],
)
def test_an_axis_is_numeric_logarithmic_or_named(values, scale, places, sweep_of):
    figure = sweep_of([{"x": value} for value in values], [1.0, 1.5, 3.0]).plot()
    (panel,) = figure.axes
    assert panel.get_xscale() == scale
    np.testing.assert_array_equal(panel.lines[0].get_xydata().T, [places, [1, 1.5, 3]])
    crosses = next(line for line in panel.lines if line.get_marker() == "x")
    assert crosses.get_xydata().tolist() == [[places[2], 3]]
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_frequency_and_level_are_plotted_in_hertz_and_dbfs_with_a_curve_for_the_other(sweep_of):
    values = [
        {"pattern.frequency_hz": hz, "pattern.headroom_db": db}
        for hz in (1e6, 2e6)
        for db in (0, 6, 12)
    ]
    sweep = sweep_of(values, [1.0, 1.1, 1.2, 1.5, 1.6, 1.7])
    for point in sweep.points:
        point.figures["fundamental_hz"] = point.values["pattern.frequency_hz"] + 7
    figure = sweep.plot()
    tone, level = figure.axes
    assert (tone.get_xlabel(), level.get_xlabel()) == ("Tone (Hz)", "Level (dBFS)")
    assert tone.lines[1].get_xydata().tolist() == [[1e6 + 7, 1.0], [2e6 + 7, 1.5]]
    assert level.lines[3].get_xydata().tolist() == [[-12, 1.7], [-6, 1.6], [0, 1.5]]
    legends = tone.get_legend(), level.get_legend()
    assert [[text.get_text().strip() for text in legend.texts] for legend in legends] == [
        ["Level 0 dBFS", "Level −6 dBFS", "Level −12 dBFS", "limit, ≤ 2 LSB"],
        ["Tone 1 MHz", "Tone 2 MHz", "limit, ≤ 2 LSB"],
    ]


def test_keys_that_move_together_have_one_plot_and_names_stay_text(sweep_of):
    values = [{"dut.name": name, "simulate.seed": ord(name)} for name in "部品"]
    sweep = sweep_of(values, [1.0, 1.5])
    assert [panel.get_xlabel() for panel in sweep.plot().axes] == ["Part"]
    svg = b64decode(re.search('base64,(.*?)"', sweep._repr_html_())[1]).decode()
    assert ">部</text>" in svg
    assert ">lot</text>" not in svg


def test_a_sweep_with_no_result_still_has_a_page(sweep_of):
    sweep = sweep_of([{"n": 1}, {"n": 2}], ["error", "pending"])
    page = page_of(sweep)
    assert "<img" not in page
    assert "1 error" in page
    assert "1 pending" in page
    assert "1 error" in sweep._repr_html_()


def test_a_lost_preview_is_mentioned(sweep_of):
    sweep = sweep_of([{"n": 1}, {"n": 2}], [1.0, 1.0])
    (sweep.points[0].folder / "preview.json").write_text('{"bits', encoding="utf-8")
    assert "readable preview.json: 1." in page_of(sweep)


@pytest.mark.slow
def test_500_points_make_a_small_page(sweep_of):
    values = [{"dut.name": f"U{n // 10}", "temperature_c": n % 10} for n in range(500)]
    page = page_of(sweep_of(values, np.random.default_rng(0).normal(1.5, 0.3, 500).tolist()), True)
    assert len(rows_under("Every point", page)) == 500
    assert len(page) < 1.5e6
