import io
import json
import re
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

import daclab
from daclab.cli.terminal import print_result
from daclab.methods.lookup import view_of
from daclab.model.estimate import Carrier, Estimate, Harmonic, Notice, contradiction
from daclab.model.levels import DC_LEVELS, curve_from_levels
from daclab.model.tabulated import default_sine, from_magnitudes, from_phases, noisy_harmonic
from daclab.report.drawing.curves import extreme_codes
from daclab.report.drawing.picture import render
from daclab.report.drawing.plot import picture_of
from daclab.report.single.pages import write_report
from daclab.report.single.truth import truth_figure
from daclab.result import Result
from daclab.store.point import write_outputs
from daclab.units import format_hz
from release.user import blank_pictures

pytestmark = pytest.mark.filterwarnings("error")


def page(result):
    return (result.folder / "report.html").read_text(encoding="utf-8")


def lines(figure):
    return {line.get_label(): line for panel in figure.axes for line in panel.lines}


def plotted(result, title):
    """The lines of the page's plot that has this title."""
    (plot,) = (plot for plot in view_of(result).plots() if plot.title == title)
    return lines(picture_of("", "", [plot]))


def test_each_method_writes_its_pictures(runs):
    for method, result in runs.items():
        stem = result.folder / ("response" if method == "response" else "transfer")
        assert imread(stem.with_suffix(".png")).shape[1] == 1500
        assert b"<svg" in stem.with_suffix(".svg").read_bytes()
        assert json.loads((result.folder / "preview.json").read_bytes())["simulated"]


def test_only_smooth_curves_say_what_they_cannot_resolve(runs):
    for method, result in runs.items():
        smooth = method in ("signed", "magnitude")
        assert ("about 1/5 of the range (13 codes)" in page(result)) == smooth
        assert ("does not test the signs" in page(result)) == bool(result.harmonics)


def test_the_band_is_named_for_what_it_is(runs):
    def legend(method):
        return [text.get_text() for text in runs[method].plot().axes[0].get_legend().texts]

    assert "envelope over all signs" in legend("magnitude")
    assert "95 %" not in page(runs["magnitude"])
    assert "95 % band of the smooth curve" in legend("signed")
    assert "95 % band" in legend("per-code")


def test_a_subset_is_drawn_as_dots(runs):
    result = runs["meter"]
    line = lines(result.plot())["INL"]
    assert line.get_marker() == "o"
    assert len(line.get_xdata()) == 9
    np.testing.assert_array_equal(line.get_ydata(), result.inl_lsb[line.get_xdata()])
    assert "covers 9 of 64 codes" in page(result)


def test_a_harmonic_in_the_noise_is_shown_as_a_bound(tmp_path):
    levels_dbc = {1: 0, 2: -70, 3: -100}
    harmonics = [noisy_harmonic(number, level, -100) for number, level in levels_dbc.items()]
    result = Result(from_magnitudes(harmonics, default_sine(10, 3)), {"name": "dac"}, tmp_path)
    drawn = plotted(result, "Harmonics")
    assert list(drawn["measured"].get_xdata()) == [2]
    assert list(drawn["upper bound, in the noise"].get_xdata()) == [3]
    np.testing.assert_allclose(drawn["noise floor"].get_ydata(), -100)
    with blank_pictures():
        write_report(view_of(result), tmp_path)
    assert f"≤ −{-harmonics[2].measured_dbc:.2f}" in page(result)
    assert "Simulated bench" not in page(result)


def test_measured_phases_give_a_band_and_signs(tmp_path):
    harmonics = [noisy_harmonic(1, 0, None), noisy_harmonic(2, -40, -100)]
    result = Result(from_phases(harmonics, {2: np.pi}, default_sine(8, 2)), {"name": "a"}, tmp_path)
    with blank_pictures():
        write_report(view_of(result), tmp_path)
    assert "95 % band" in page(result)
    assert "−1.2750" in page(result)


@pytest.mark.parametrize(
    ("inferred", "warning", "words"),
    [
        (0, "", "monotonic"),
        (0, "model-misfit", "monotonicity not shown"),
        (9, "", "monotonic by inference"),
    ],
)
def test_monotonicity_says_only_what_was_seen(
    result_of, sheet_of, capsys, inferred, warning, words
):
    curve = replace(result_of(np.zeros(64)).estimate.curve, inferred_steps=inferred)
    result = Result(Estimate(DC_LEVELS, 6, curve, warnings=(Notice(warning, ""),)), {"name": "a"})
    sheet = sheet_of(result)
    assert sheet["Monotonicity"]["Conditions"] == f"smallest step; {words}"
    assert ("9 of 63 steps are inferred." in sheet["footnotes"]) == bool(inferred)
    print_result(result)
    line = f"LSB; {words}" + "; 9 of 63 steps are inferred" * bool(inferred)
    assert f"{line}\n" in capsys.readouterr().out


def test_a_signed_run_shows_the_curve_that_was_judged_and_its_bench(runs, sheet_of, capsys):
    result = runs["signed"]
    drawn, (check, _) = lines(result.plot()), result.checks
    assert np.abs(drawn["every code"].get_ydata()).max() == check.value
    np.testing.assert_array_equal(drawn["smooth curve"].get_ydata(), result.inl_lsb)
    print_result(result)
    assert float(sheet_of(result)["INL"]["Typ"][1:]) == pytest.approx(check.value, abs=0.005)
    assert f"{check.value:.2f} LSB" in (shown := capsys.readouterr().out)
    for text in (page(result), shown):
        assert "harmonics only" in text
        assert format_hz(result.figures["fundamental_hz"]) in text
        assert f"{result.figures['level_dbm']:.2f} dBm" in text
    assert f"limited by {result.details['survey']['limited_by']}" in shown


@pytest.mark.parametrize("has_curve", [True, False])
def test_a_faulty_benchs_figures_are_not_shown(runs, tmp_path, capsys, has_curve):
    found = replace(runs["magnitude"].estimate, warnings=(contradiction("The tone fell"),))
    run = runs["magnitude"].run | {"config": {}}
    result = Result(found if has_curve else replace(found, curve=None, measured=()), run, tmp_path)
    with blank_pictures():
        write_outputs(result, tmp_path)
    print_result(result)
    for text in (page(result), capsys.readouterr().out):
        assert "bench-fault" in text and "inconclusive" in text
        assert "SFDR" not in text
    assert "do not use" in " ".join(text.get_text() for text in result.plot().texts)
    assert '<failure type="inconclusive"' in (tmp_path / "junit.xml").read_text(encoding="utf-8")


def test_bounds_and_levels_read_plainly_among_the_limits(sheet_of):
    buried = Harmonic(2, -86.79, low_dbc=-400.0, high_dbc=-86.79, below_noise=True)
    found = Estimate(DC_LEVELS, 8, None, (Harmonic(1, 0), buried), carrier=Carrier(1e6, 3.9, 3.9))
    config = {"dut": {"level_dbm": 4}, "limits": {"sfdr_dbc": 80}}
    sheet = sheet_of(Result(found, {"name": "a", "config": config}))
    sfdr, level = sheet["SFDR, harmonics only"], sheet["Full-scale level"]
    assert [sfdr[key] for key in ("Min", "Typ", "Limit", "Verdict")] == [
        "≥ 86.8",
        "",
        "≥ 80",
        "pass",
    ]
    assert sfdr["Conditions"] == "over harmonics up to 2 with the tone at 1 MHz"
    assert [level[key] for key in ("Typ", "Limit", "Unit")] == ["3.9", "4 ±1.5", "dBm"]


def test_the_terminal_says_why_a_verdict_is_inconclusive_and_says_it_once(result_of, capsys):
    errors_lsb = np.zeros(16)
    errors_lsb[8] = 0.5
    print_result(result_of(errors_lsb, limits={"inl_lsb": 0.5, "dnl_lsb": 0.5}))
    shown = " ".join(capsys.readouterr().out.split())
    assert re.search(r"inl_lsb 0.50\d* \+/-0.0\d+ LSB against 0.5: inconclusive \(the limit", shown)
    assert shown.count("lies within the uncertainty") == shown.count("(as above)") == 1
    assert shown.endswith("no limit fails, but inl_lsb, dnl_lsb could not be shown to hold")


def test_a_smooth_curve_that_is_judged_has_one_row(runs, sheet_of):
    result = runs["magnitude"]
    sheet = sheet_of(
        Result(result.estimate, {"name": "a", "config": {"limits": {"smooth_inl_lsb": 9}}})
    )
    assert [name for name in sheet if "INL" in name] == ["Smooth INL"]
    assert sheet["Smooth INL"]["Limit"] == "±9"


def test_whatever_is_judged_is_plotted(runs):
    for method in ("signed", "per-code"):
        shown = {name for plot in view_of(runs[method]).plots() for name in plot.shows}
        assert {check.name for check in runs[method].checks} <= shown


def test_the_close_up_is_of_the_worst_step_within_the_judged_codes(result_of):
    errors_lsb = np.zeros(1024)
    errors_lsb[5:] += 0.9
    errors_lsb[700:] -= 0.5
    result = result_of(errors_lsb, limits={"dnl_lsb": 0.6, "codes": [16, 1000]})
    captions = {plot.title: plot.caption for plot in view_of(result).plots()}
    assert "code 700 is off by −0.500" in captions["DNL around the worst code"]


def test_the_evidence_for_a_curve_is_shown_where_a_result_has_it(evidenced, tmp_path, capsys):
    drawn = plotted(evidenced, "Meter against spectrum")
    np.testing.assert_allclose(drawn["difference"].get_ydata(), [0, 0.25, 0])
    assert {"H2", "H3", "quadrature"} <= plotted(
        evidenced, "Low harmonics against frequency"
    ).keys()
    with blank_pictures():
        write_report(view_of(evidenced), tmp_path)
    text = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert text.count("confirmed down to 2 kHz. Slower errors, such as self-heating") == 1
    assert re.search("Level scale.*0.1.*dB.*stated.*Sample clock.*60.*ppm.*assumed", text, re.S)
    assert "confirmed down to 2 kHz" in " ".join(t.get_text() for t in evidenced.plot().texts)
    print_result(evidenced)
    assert "confirmed down to 2 kHz" in capsys.readouterr().out

    by_meter = Result(replace(evidenced.estimate, details={"confirmed_at_hz": 0}), evidenced.run)
    assert list(view_of(by_meter).caveats()) == [
        "The curve holds at DC, since a meter fixed its shape."
    ]


def test_a_point_with_few_readings_stays_small(tmp_path):
    codes = np.linspace(0, 2**20 - 1, 257).round().astype(int)
    curve = curve_from_levels(20, codes, codes + np.sin(codes / 1e5), 0.01, 0.01)
    modelled = replace(curve, inferred_steps=2**20 - 1)
    result = Result(Estimate(DC_LEVELS, 20, curve, every_code=modelled), {"name": "a"})
    view_of(result).write_data(tmp_path)
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 30_000
    table = np.genfromtxt(tmp_path / "transfer.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(table["code"], codes)
    np.testing.assert_allclose(table["inl_lsb"], result.inl_lsb[codes], atol=1e-5)


def test_the_demo_picture_sets_both_methods_against_the_truth(runs):
    result = runs["signed"]
    # Gain and offset are no part of INL.
    figure = truth_figure(result, 1.01 * result.level_lsb + 3)
    truth, published, ours = figure.axes[0].lines
    np.testing.assert_allclose(truth.get_ydata(), result.inl_lsb, atol=1e-9)
    levels_dbc = {h.number: h.measured_dbc for h in result.harmonics}
    expected = daclab.reconstruct(levels_dbc, 6, published=True).inl_lsb
    np.testing.assert_array_equal(published.get_ydata(), expected)
    assert "0.00 LSB rms" in ours.get_label()
    assert "0.00 LSB rms" not in published.get_label()


def test_a_one_code_spike_survives_at_20_bits(result_of, tmp_path):
    code, errors_lsb = 654_321, np.zeros(2**20)
    errors_lsb[code] = 3
    result = result_of(errors_lsb)
    write_report(view_of(result), tmp_path)
    preview = json.loads((tmp_path / "preview.json").read_bytes())
    assert len(preview["code"]) < 300
    assert preview["inl_lsb"][preview["code"].index(code)] == 3

    pixels, figure = imread(tmp_path / "transfer.png"), result.plot()
    figure.set_dpi(150)
    inl, dnl = figure.axes
    for panel, height_lsb in ((inl, 2.8), (dnl, 2.7), (dnl, -2.7)):
        for at, spike in ((code, True), (code - 20_000, False)):
            x, y = panel.transData.transform((at, height_lsb)).round().astype(int)
            near = pixels[len(pixels) - y, x - 2 : x + 3]
            assert ((near[:, 2] - near[:, 0]).max() > 0.3) == spike
    assert (tmp_path / "report.html").stat().st_size < 1e6


@given(st.integers(0, 2**32), st.floats(0, 0.99), st.integers(4, 12))
def test_thinning_keeps_every_bins_extremes(seed, missing, bits):
    random = np.random.default_rng(seed)
    values = random.normal(size=2**bits)
    values[1:][random.random(2**bits - 1) < missing] = np.nan
    codes = extreme_codes(values, bins=8)
    assert len(codes) <= 18
    assert not np.isnan(values[codes]).any()
    for part in np.split(np.arange(2**bits), 8):
        if not np.isnan(values[part]).all():
            assert {part[np.nanargmin(values[part])], part[np.nanargmax(values[part])]} <= {*codes}


@pytest.mark.parametrize("name", [r"$\bad$", r"\$x$ \\$", "部品\x00\n\udcff", "W" * 1000])
def test_any_name_is_drawn_quietly(name, result_of, caplog):
    figure = result_of(np.zeros(16), name).plot()
    assert render(figure, "png", dpi=30).startswith(b"\x89PNG")
    assert name[:2] in "".join(ElementTree.fromstring(render(figure, "svg")).itertext())
    assert not caplog.records


def test_a_figure_shows_in_a_notebook_and_ignores_the_users_style(runs):
    plain = render(runs["signed"].plot(), "png", dpi=100)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert runs["signed"].plot()._repr_png_() == plain
        assert matplotlib.rcParams["axes.facecolor"] == "black"
    assert imread(io.BytesIO(plain)).shape[1] == 1000
    fragment = runs["signed"]._repr_html_()
    assert "<img" in fragment
    assert "<html" not in fragment


def test_pyplot_is_never_loaded(tmp_path):
    script = (
        "import sys, daclab; daclab.reconstruct({2: -60}, 8, out=sys.argv[1]);"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, timeout=120)
    assert (tmp_path / "report.html").is_file()
