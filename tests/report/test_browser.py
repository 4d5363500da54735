"""Every kind of page as Chromium lays it out, in one launch."""

import html
import json
import os
import re
import shutil
import subprocess
from base64 import b64decode, b64encode
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np
import pytest

import daclab
from daclab.methods.lookup import view_of
from daclab.report.single.pages import write_report
from daclab.report.sweeps.pages import write_sweep_report
from release.user import blank_pictures

NAMES = ["<script>alert(1)</script>", "=1+1", "../x", r"$\bad$", "a;*RST"]
STORED = Path(__file__).parents[1] / "stored/format-2"
CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"""
# Windows of two sizes, and the width within the margins of an A4 page.
WIDTHS = {"1280": 1280, "1920": 1920, "print": 703}
INSPECTOR = Path(__file__).with_name("inspector.js").read_text(encoding="utf-8")

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH"),
]


def lot_page(lot_of, folder):
    values = [
        {"dut.name": f"LOT2419-W07-{part:03}", "source.channel": channel, "temperature_c": degrees}
        for part in range(50)
        for channel in (1, 2, 3, 4)
        for degrees in (-40, 85)
    ]
    means, sigmas = [[1.4], [0], [0.002]], [[0.25], [15e-6], [0.002]]
    lot = lot_of(folder, values, *np.random.default_rng(0).normal(means, sigmas, (3, 400)))
    write_sweep_report(lot)
    return folder / "report.html"


def fine_view(result_of, bits):
    codes = np.arange(2**bits)
    errors_lsb = np.sin(3 * codes / 2**bits) + 0.4 * (codes >= 2**bits - 5)
    return view_of(result_of(errors_lsb, limits={"inl_lsb": 2, "dnl_lsb": 1}))


def overprinted(page):
    """A copy with faults in its text and in a plot, which the inspector must find."""
    text = page.read_text(encoding="utf-8")
    encoded = re.search('base64,(.*?)"', text)[1]
    svg = re.sub("(<text[^>]*>)Code</text>", r"\g<0>\1label</text>", b64decode(encoded).decode())
    faults = """<p style="width: 4em; overflow: hidden; white-space: pre">too wide for its box</p>
        <p>over</p><p style="margin-top: -26px">under</p><footer"""
    text = text.replace(encoded, b64encode(svg.encode()).decode()).replace("<footer", faults)
    page.with_name("overprinted.html").write_text(text, encoding="utf-8")
    return page.with_name("overprinted.html")


@pytest.fixture(scope="module")
def layouts(runs, bench, result_of, evidenced, lot_of, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    pages = {method: result.folder / "report.html" for method, result in runs.items()}
    daclab.reconstruct({2: -75.1, 3: -74.5, 5: -90}, 14, out=folder / "table")
    pages["table"] = folder / "table" / "report.html"

    measure = {"method": "magnitude", "harmonics": 3}
    with blank_pictures():
        config = bench | {"measure": measure, "sweep": {"dut.name": NAMES}}
        sweep = daclab.run(config, folder / "sweep")
    write_sweep_report(sweep)
    pages["sweep"] = sweep.folder / "report.html"
    pages |= {f"part {i}": point.folder / "report.html" for i, point in enumerate(sweep.points)}

    named = [result_of(np.zeros(64), name) for name in NAMES]
    daclab.compare(runs["per-code"].folder, runs["meter"], *named, out=folder)
    pages["comparison"] = folder / "compare.html"
    write_report(view_of(result_of(np.zeros(16), "W" * 1000)), folder)
    pages["long name"] = folder / "report.html"

    (folder / "evidence").mkdir()
    write_report(view_of(evidenced), folder / "evidence")
    pages["evidence"] = folder / "evidence" / "report.html"
    spectrum = shutil.copytree(STORED / "spectrum-two-tones", folder / "spectrum")
    pages["spectrum"] = daclab.analyze(spectrum).folder / "report.html"
    pages["lot"] = lot_page(lot_of, folder / "lot")
    fine = {bits: fine_view(result_of, bits) for bits in (16, 20)}
    (folder / "16 bits").mkdir()
    write_report(fine[16], folder / "16 bits")
    pages["16 bits"] = folder / "16 bits" / "report.html"
    values = [{"temperature_c": degrees} for degrees in (-40, 25, 125)]
    oven = lot_of(folder / "oven", values, [0.6, 0.8, 1], [-3e-6, 0, 2e-6], [-3e-4, 0, 3e-4])
    write_sweep_report(oven, lambda _: list(fine[20].plots()))
    pages["20 bits over temperature"] = oven.folder / "report.html"
    pages["overprinted"] = overprinted(pages["evidence"])

    frames = (
        f'<iframe name="{name}/{medium}" width={width} height=720 src="{path.as_uri()}"></iframe>'
        for name, path in pages.items()
        for medium, width in WIDTHS.items()
    )
    text = f'<meta charset="utf-8"><script>{INSPECTOR}</script>{"".join(frames)}'
    (folder / "all.html").write_text(text, encoding="utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append((folder / "all.html").as_uri())
    dom = subprocess.run(command, capture_output=True, check=True, timeout=120, encoding="utf-8")
    found = json.loads(html.unescape(re.search("<body>(.*)</body>", dom.stdout, re.S)[1]))
    assert len(found) == len(pages) * len(WIDTHS)
    return found


@pytest.fixture(scope="module")
def seen(layouts):
    names = (key.removesuffix("/1280") for key in layouts if key.endswith("/1280"))
    return {name: layouts[f"{name}/1280"] for name in names if name != "overprinted"}


def test_no_text_overlaps_or_is_clipped(layouts):
    faults = {name: page["faults"] for name, page in layouts.items() if page["faults"]}
    planted = [faults.pop(f"overprinted/{medium}") for medium in WIDTHS]
    assert not faults, json.dumps(faults, indent=1, ensure_ascii=False)
    for found in planted:
        assert "too wide for its box is clipped" in found
        assert {"under overlaps over", "over overlaps under"} & set(found)
        assert "Code overlaps label" in found


def test_plots_are_two_across_and_large(layouts):
    for medium, least in (("1280", 580), ("1920", 600), ("print", 330)):
        first, second, third, *_ = layouts[f"lot/{medium}"]["plots"]
        assert first["top"] == second["top"] < third["top"]
        assert first["width"] == second["width"] >= least


def test_each_caveat_stands_once(seen):
    for name, page in seen.items():
        caveats = [text for text in page["caveats"] if len(text) > 30]
        assert all(page["text"].count(text) == 1 for text in caveats), name


def test_every_page_is_self_contained_and_fits_its_window(seen):
    for name, page in seen.items():
        assert page["images"], name
        assert all(start == "data:image/" for start, _ in page["images"]), name
        if not name.startswith("part"):
            assert all(width > 400 for _, width in page["images"]), name
            assert page["table_ends"] < 720 or name in ("lot", "long name"), name
        assert page["active"] == 0, name
        assert page["overflow"] == 0, name
        assert not re.search(r"\b(None|nan)\b", page["text"]), name
        is_simulated = name not in ("table", "long name", "evidence", "16 bits")
        assert ("Simulated bench" in page["text"]) == is_simulated


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        (
            "signed",
            [
                "Results",
                "every code",
                "cannot resolve",
                "DNL around the worst code",
                "Quadrature",
                "Before and after",
                "N9030B",
            ],
        ),
        ("magnitude", ["Results", "signs-assumed", "envelope over all signs", "Re-simulated"]),
        (
            "per-code",
            ["Monotonicity", "unary bits", "unseen readings", "Worst codes", "Bit weights"],
        ),
        ("meter", ["Results", "9 of 64 codes", "Noise of one reading", "Drift"]),
        ("response", ["this method gives no curve", "Tones", "Theory", "Images"]),
        ("table", ["no limits set", "signs-assumed", "1/5 of the range", "−75.10"]),
        ("sweep", ["signs-assumed. At 5 points", "over parts", "did not pass", "Every point"]),
        ("spectrum", ["SFDR", "IMD3", "Two-tone spectrum", "Spurs", "Intermodulation"]),
        ("lot", ["mismatch", "µV/°C", "Yield", "Cpk", "Histogram of peak INL", "Every part"]),
        ("comparison", ["Differences from run 1", "Bands agree", "Runs"]),
    ],
)
def test_a_page_shows_its_findings_in_order(seen, name, phrases):
    assert re.search(".*".join(map(re.escape, phrases)), seen[name]["text"], re.S)


def test_the_verdict_comes_first(seen, runs):
    for method, result in runs.items():
        assert result.verdict in seen[method]["text"].split("Simulated bench")[0]


def test_the_sweep_links_to_each_points_report(seen):
    paths = {Path(url2pathname(urlparse(link).path)) for link in seen["sweep"]["links"]}
    assert len(paths) == len(NAMES)
    assert all(path.name == "report.html" and path.is_file() for path in paths)


def test_a_parts_name_stays_text(seen):
    for index, name in enumerate(NAMES):
        assert seen[f"part {index}"]["heading"] == name
        assert name in seen[f"part {index}"]["cells"]
        assert name in seen["sweep"]["cells"]
        assert f"{index + 3}: {name}" in seen["comparison"]["cells"]
