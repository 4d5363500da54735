"""The manual's examples and the example scripts run as they stand."""

import ast
import io
import json
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import daclab
from daclab.cli import _parse, main
from release.user import blank_pictures, command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [text for language, text in found if language in languages]


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with blank_pictures():
        yield


@each_page
def test_the_examples_run(page, tmp_path):
    names = {"__name__": "__main__"}
    for text in blocks(page, "python"):
        exec(compile(text, page.name, "exec"), names)
    for text in blocks(page, "yaml"):
        # The rest are fragments, or name a user's own files.
        if re.search("^dut:", text, re.M) and not re.search(r"include:|driver: \w+:", text):
            (tmp_path / "example.yaml").write_text(text, encoding="utf-8")
            assert daclab.plan("example.yaml").loads > 0
    for text in blocks(page, "", "text", "sh"):
        for line in re.findall("^daclab (.*)", text, re.M):
            assert _parse(shlex.split(line, comments=True)).run


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_tutorial_goes_as_it_says():
    page = ROOT / "docs/tutorial.md"
    text = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.S):
        Path(name).write_text(content, encoding="utf-8")
    lines = re.findall("^daclab (.*)", "".join(blocks(page, "text")), re.M)
    check, plan, run, regrade = map(command, lines)
    assert [reply.status for reply in (check, plan, run, regrade)] == [0, 0, 0, 1]
    assert float(re.search(r"about ([\d.]+) min", plan.out)[1]) == pytest.approx(6, abs=1)
    assert re.search("Verdict +pass", run.out) and re.search("Verdict +fail", regrade.out)
    worst_lsb = float(re.search(r"INL peaks at (\S+)", run.out)[1])
    assert worst_lsb == pytest.approx(-1.1, abs=0.05)
    assert all(f"`{code}`" in text for code in re.findall(r"Warning +([\w-]+):", run.out))
    assert Path("SN-001/report.html").is_file()


@pytest.mark.slow
def test_a_tray_of_parts_goes_as_it_says(monkeypatch, capsys):
    page = ROOT / "docs/lots.md"
    text = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.S):
        Path(name).write_text(content, encoding="utf-8")
    plan, run, resume, regrade = re.findall("^daclab (.*)", "".join(blocks(page, "text")), re.M)
    assert "not pass" not in (planned := command(plan).out) and "for one part" in planned
    for line, dialogue in zip((run, resume), blocks(page, "console"), strict=True):
        answers = re.findall(r"(?:finish:|Enter\.) ?(.*)", dialogue)
        monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(answers) + "\n"))
        assert main(shlex.split(line)) == 1
        said = capsys.readouterr()
        phrases = (re.sub("(?<=finish:).*", "", each) for each in dialogue.splitlines())
        assert re.search(".*".join(map(re.escape, phrases)), said.err, re.S)
    assert "1 of 3 parts pass" in said.out
    assert {"parts", "statistics", "mismatch"} < {p.stem for p in Path("tray-1").glob("*.csv")}
    assert "3 of 3 parts pass" in command(regrade).out


def test_the_bare_command_lists_the_others(capsys):
    with pytest.raises(SystemExit, match="2"):
        _parse([])
    assert "reconstruct" in capsys.readouterr().err


def test_every_warning_is_explained():
    codes = {
        ast.literal_eval(node.args[0])
        for path in (ROOT / "bench").rglob("*.py")
        if b"Notice(" in (source := path.read_bytes())
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Notice"
    }
    text = (ROOT / "docs/troubleshooting.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `([\w-]+)` \|", text, re.M)) == codes


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert all(f"{page.relative_to(ROOT).as_posix()})" in readme for page in PAGES[1:])


@pytest.fixture
def script(monkeypatch, capsys):
    def run(name):
        monkeypatch.setattr(sys, "argv", [name, "out"])
        runpy.run_path(str(ROOT / "scripts/examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def test_custom_board_then_reanalysis(script):
    assert "+2.05 LSB" in script("custom_board.py")
    assert float(re.search(r"off by ([\d.]+)", script("reanalyze.py"))[1]) < 0.2


def test_temperature_sweep(script):
    assert re.findall(r"(-?\d+) C: peak", script("temperature_sweep.py")) == ["-40", "25", "85"]


@pytest.mark.slow
def test_lot_screening(script):
    good, bad = script("lot_screening.py").splitlines()
    assert good == "SN-001 pass" and bad.startswith("SN-002 fail")


@pytest.mark.parametrize(("package", "model"), [("pymeasure", "FSW"), ("qcodes", "N9030B")])
@pytest.mark.slow
def test_a_neighbours_instrument_as_the_analyzer(script, package, model):
    inl_lsb = float(re.search(r"scale: (\S+)", script(f"{package}_analyzer.py"))[1])
    assert inl_lsb == pytest.approx(2, abs=0.1)
    assert model in daclab.load("out").run["instruments"]["analyzer"]["identity"]


@pytest.mark.slow
def test_a_phase_of_an_openhtf_test():
    # In a process of its own, since importing OpenHTF takes over Ctrl-C.
    blank = "import runpy, sys, matplotlib.figure as f; f.Figure.savefig = lambda *a, **k: None"
    start = f"{blank}; runpy.run_path(sys.argv.pop(1), run_name='__main__')"
    path = ROOT / "scripts/examples/openhtf_phase.py"
    subprocess.run([sys.executable, "-c", start, path, "out"], check=True)
    for serial, outcome, bow_lsb in (("SN-001", "PASS", 1), ("SN-002", "FAIL", 3)):
        record = json.loads(Path(f"out/{serial}.json").read_bytes())
        phase = record["phases"][-1]
        assert record["outcome"] == outcome and "report.html" in phase["attachments"]
        measured_lsb = phase["measurements"]["inl_peak_lsb"]["measured_value"]
        assert measured_lsb == pytest.approx(bow_lsb, abs=0.1)


@pytest.mark.slow
def test_the_first_day_goes_as_it_says():
    page = ROOT / "docs/first-day.md"
    text = page.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.S):
        Path(name).write_text(content, encoding="utf-8")
    for line in re.findall("^daclab (.*)", "".join(blocks(page, "text")), re.M):
        assert (reply := command(line)).status == 0, reply
    by_meter, first = daclab.load("by-meter"), daclab.load("first")
    smooth_lsb = by_meter.estimate.smooth_curve.inl_lsb
    assert abs(smooth_lsb - first.inl_lsb).max() < 0.15
    assert first.details["correction"]["improvement_db"] > 10


@pytest.mark.slow
def test_a_meter_signs_off_the_static_curve_as_the_page_says():
    (content,) = blocks(ROOT / "docs/static.md", "yaml")
    Path("bench.yaml").write_text(content, encoding="utf-8")
    assert command("run bench.yaml --out part").status == 0
    assert daclab.load("part").details["confirmed_at_hz"] == 0
