"""Each release's examples, frozen beside its snapshot, still do their jobs. So do today's.

Only what a user relies on is held: exit status, outputs, verdicts, and a curve near the truth.
How a procedure gets there, with which loads, frequencies and readings, is free to change, and so
is the width of a band. The slow tests run every example whole. The quick ones run most of the
latest release's on a smaller part.
"""

import csv
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import yaml
from numpy.polynomial import Chebyshev

import daclab
from daclab_drivers.sim import SimulatedBench, Simulation
from release import own_lab
from release.breaks import output_breaks
from release.outputs import SMALLER, example, folder_shape, furnish, run_example
from release.releases import RELEASES, V1
from release.user import command

pytestmark = pytest.mark.usefixtures("desk")
slow = pytest.mark.slow

ROOT, LATEST = Path(__file__).parents[2], RELEASES[-1]
TODAY = {"configs": ROOT / "configs", "scripts": ROOT / "scripts/examples"}
QUICK = SMALLER.keys() - {"keysight", "sweep", "sweep-parts", "characterize"}
MAKES = "iio-board", "keysight", "rigol", "rohde-schwarz", "siglent"
#: A later release may ask for more evidence before it passes one of these.
EVERY_CODE = {"inl_lsb", "inl_best_fit_lsb", "dnl_lsb", "monotonic", "tue_lsb"}


def read_json(path):
    return json.loads(Path(path).read_bytes())


def inl_of(folder):
    return np.genfromtxt(Path(folder, "transfer.csv"), delimiter=",", skip_header=1, usecols=3)


def true_inl_lsb(config):
    bench = SimulatedBench(Simulation(**config["simulate"]), bits=config["dut"]["bits"])
    return bench.levels_lsb - np.arange(len(bench.levels_lsb))


def truth_of(folder):
    return true_inl_lsb(read_json(Path(folder, "run.json"))["config"])


def bench_of(folder):
    return read_json(Path(folder, "run.json"))["config"]["simulate"]["bench"]


def smoothed(inl_lsb, harmonics):
    """What that many harmonics of a sine can show of a curve."""
    x = np.linspace(-1, 1, len(inl_lsb))
    sine = np.cos(np.linspace(0, np.pi, 8 * len(x)))
    codes = np.rint((sine + 1) / 2 * (len(x) - 1)).astype(int)
    smooth = Chebyshev.fit(sine, inl_lsb[codes], harmonics)(x)
    return smooth - np.linspace(smooth[0], smooth[-1], len(x))


def error_lsb(folder):
    """The rms distance from the simulated part, or from its smooth curve if that is nearer."""
    inl_lsb, truth_lsb = inl_of(folder), truth_of(folder)
    # With headroom, the end points are the first and last codes that the run reached.
    first, last = np.flatnonzero(np.isfinite(inl_lsb))[[0, -1]]
    inl_lsb, truth_lsb = inl_lsb[first : last + 1], truth_lsb[first : last + 1]
    truths = [truth_lsb - np.linspace(truth_lsb[0], truth_lsb[-1], len(truth_lsb))]
    if harmonics := read_json(Path(folder, "result.json"))["harmonics"]:
        truths.append(smoothed(truths[0], len(harmonics)))
    return min(np.sqrt(np.nanmean((inl_lsb - truth) ** 2)) for truth in truths)


def is_unchanged(release, kind, name):
    """Whether today's example, with any file that it includes, is still that release's."""
    paths = TODAY[kind] / name, release.examples / kind / name
    if not all(path.exists() for path in paths):
        return False
    today, frozen = (path.read_text(encoding="utf-8") for path in paths)
    included = yaml.safe_load(today).get("include", []) if kind == "configs" else []
    included = [included] if isinstance(included, str) else included
    return today == frozen and all(is_unchanged(release, kind, other) for other in included)


def changed(kind, pattern):
    """Today's examples that the latest release's do not stand for."""
    names = sorted(path.name for path in TODAY[kind].glob(pattern))
    return [name for name in names if not is_unchanged(LATEST, kind, name)]


def need_libraries(name):
    if name.startswith("iio-board"):
        pytest.importorskip("iio", exc_type=(ImportError, OSError, AttributeError))


def run(release, name, keys):
    """Run an example, hold its outputs to the release's, and return each `result.json`."""
    need_libraries(name)
    furnish(release)
    reply = run_example(name, keys)
    results = [read_json(path) for path in sorted(Path("out").rglob("result.json"))]
    missed = {(c["name"], c["verdict"]) for r in results for c in r["checks"]}
    missed = {(check, verdict) for check, verdict in missed if verdict != "pass"}
    assert results and reply.status == (1 if missed else 0), reply
    # Every example's part is good, and an example that is still shipped must say so.
    is_shipped = not keys and is_unchanged(release, "configs", f"{name}.yaml")
    assert missed <= {(check, "inconclusive") for check in EVERY_CODE if not is_shipped}, reply
    # The snapshot is of the smaller run, which says nothing of a whole one by another method.
    if keys or "method" not in SMALLER.get(name, {}).get("measure", {}):
        held = release.snapshot("outputs").get(f"run {name}.yaml", {})
        assert output_breaks(held, folder_shape("out")) == []
    return results


_tested = set()


def each(*names):
    """Every release's examples of these names, whole, and the latest's made smaller."""
    _tested.update(names)
    cases = [
        pytest.param(release, name, {}, id=f"{release.version}-{name}", marks=slow)
        for release in RELEASES
        for name in names
        if name in release.configs
    ]
    cases += [pytest.param(LATEST, n, SMALLER[n], id=f"small-{n}") for n in names if n in QUICK]
    return pytest.mark.parametrize(("release", "name", "keys"), cases)


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


@pytest.mark.parametrize(
    "path",
    [path for release in RELEASES for path in sorted(release.examples.rglob("*.yaml"))],
    ids=lambda path: path.relative_to(Path(__file__).parent).as_posix(),
)
def test_each_configuration_is_planned_as_it_stands_with_no_connection(path):
    with mock.patch("socket.socket") as link, mock.patch("socket.getaddrinfo") as lookup:
        plan = daclab.plan(path)
    assert not link.called and not lookup.called
    points = {"sweep": 6, "sweep-parts": 3, "hardware": 16, "characterize": 10}
    assert plan.points == points.get(path.stem, 1)
    assert plan.loads > 0 and plan.bench_time_s > 0


@each("starter", "shared-bench", "short-buffer", *MAKES)
@pytest.mark.slow
def test_a_smooth_curve(release, name, keys):
    (result,) = run(release, name, keys)
    assert (result["method"], result["verdict"]) == ("signed", None)
    # With nothing stated, a run reads near 10 kHz. There the noise of `entry` alone moves a 14-bit
    # curve by about 0.7 LSB.
    assert error_lsb("out") < result["band_median_width_lsb"] / 2 + 0.05
    assert error_lsb("out") < (1.5 if bench_of("out") == "entry" else 0.15)


@each("audio", "digitizer")
@pytest.mark.slow
def test_a_sound_card(release, name, keys):
    run(release, name, keys)
    # At 16 bits, the card's own H2 and H3 of -110 dBc each move the curve by up to 0.2 LSB.
    assert error_lsb("out") < 0.3


@pytest.mark.parametrize("name", [name for name in MAKES if name != "keysight"])
def test_other_makes(name):
    need_libraries(name)
    furnish(V1)
    result = daclab.run(example(name, {"measure": {"method": "magnitude", "harmonics": 2}}))
    truth_lsb = smoothed(true_inl_lsb(result.run["config"]), 2)
    # A second harmonic bends the curve by twice its amplitude.
    true_dbc = 20 * np.log10(abs(truth_lsb).max() / 2**result.bits)
    assert result.harmonics[1].measured_dbc == pytest.approx(true_dbc, abs=1)


@each("demo")
@pytest.mark.slow
def test_the_demo_proves_its_correction(release, name, keys):
    (result,) = run(release, name, keys)
    assert result["correction"]["improvement_db"] > 3
    assert error_lsb("out") < 0.15


@each_release
def test_magnitude_holds_the_truth_in_its_envelope(release):
    (result,) = run(release, "keysight", SMALLER["keysight"])
    assert "signs-assumed" in [warning["code"] for warning in result["warnings"]]
    table = np.genfromtxt("out/transfer.csv", delimiter=",", names=True)
    truth = smoothed(truth_of("out"), 15)
    assert (table["inl_low_lsb"] - 0.1 < truth).all()
    assert (truth < table["inl_high_lsb"] + 0.1).all()
    assert result["inl_peak_lsb"] < 2 * abs(truth).max()
    assert command("correct out").status == 2


@each("per-code")
@pytest.mark.slow
def test_per_code(release, name, keys):
    (result,) = run(release, name, keys)
    assert [check["name"] for check in result["checks"]] == ["inl_lsb", "dnl_lsb"]
    # Where no step is inferred, there is no more evidence to ask for.
    assert result["verdict"] == "pass" or result["inferred_steps"] > 0
    assert inl_of("out") == pytest.approx(truth_of("out"), abs=0.2)


@each("meter", "meter-34401a")
def test_meter(release, name, keys):
    assert run(release, name, keys)[0]["method"] == "meter"
    assert error_lsb("out") < 0.1


@each("response")
def test_response_finds_the_filter(release, name, keys):
    run(release, name, keys)
    frequency_hz, loss_db = np.loadtxt("out/loss.csv", delimiter=",", skiprows=1, usecols=(0, 1)).T
    assert frequency_hz.max() > 3e6
    excess_db = loss_db - 10 * np.log10(1 + (frequency_hz / 4e6) ** 6)
    if bench_of("out") == "lab":
        # Its AC coupling weakens the lowest tones, and the losses count from the first of those.
        excess_db = excess_db[frequency_hz > 50e3] - excess_db[-1]
    assert excess_db == pytest.approx(0, abs=0.3)


@each("spectrum")
@pytest.mark.slow
def test_spectrum_finds_the_stray_spur(release, name, keys):
    (result,) = run(release, name, keys)
    (stray,) = [s for s in result["spectrum"]["spurs"] if abs(s["frequency_hz"] - 31.7e6) < 1e4]
    assert stray["level_dbc"] == pytest.approx(-72, abs=1)
    assert result["verdict"] == "pass"


@each("manual")
def test_by_hand(release, name, keys):
    (result,) = run(release, name, keys)
    assert inl_of("out") == pytest.approx(own_lab.true_inl_lsb(result["bits"]), abs=0.15)


def summary():
    rows = list(csv.DictReader(Path("out/summary.csv").read_text("utf-8-sig").splitlines()))
    assert {row["status"] for row in rows} == {"done"}
    return rows


@each("sweep")
def test_a_sweep_of_rates(release, name, keys):
    run(release, name, keys)
    points = [(round(float(row["source.sample_rate_hz"])), row["repeat"]) for row in summary()]
    assert points == [(rate_hz, repeat) for rate_hz in (1e7, 2e7, 4e7) for repeat in "12"]
    assert max(error_lsb(Path("out", row["folder"])) for row in summary()) < 0.15


@each("sweep-parts")
def test_a_sweep_of_parts(release, name, keys):
    run(release, name, keys)
    assert [row["dut.name"] for row in summary()] == ["SN-001", "SN-002", "SN-003"]
    assert max(error_lsb(Path("out", row["folder"])) for row in summary()) < 0.15


@each("characterize")
def test_a_data_sheet(release, name, keys):
    assert [result["method"] for result in run(release, name, keys)] == [
        "per-code",
        *["spectrum"] * 9,
    ]
    assert error_lsb(Path("out", summary()[0]["folder"])) < 0.15


@each_release
def test_no_configuration_is_left_out(release):
    assert set(release.configs) <= _tested


# These need a board or a person, and tests/desk runs them.
_ON_A_DESK = {"arduino.yaml", "command.yaml", "micropython.yaml", "micropython-ads1115.yaml"}


@slow
@pytest.mark.parametrize("name", sorted({*changed("configs", "*.yaml")} - _ON_A_DESK))
def test_todays_other_configurations(name):
    need_libraries(name)
    shutil.copytree(TODAY["configs"], ".", dirs_exist_ok=True)
    reply = run_example(name.removesuffix(".yaml"), {})
    assert reply.status == 0, reply
    assert Path("out/report.html").is_file()


@pytest.mark.parametrize(
    ("keys", "status"),
    [("limits: {thd_dbc: -120}", 1), ("limits: {inl: 1}", 2), ("simulate: {connected: false}", 3)],
)
def test_exit_status(keys, status):
    furnish(V1)
    quick = "include: shared-bench.yaml\nmeasure: {method: magnitude, harmonics: 3}\n"
    Path("mine.yaml").write_text(quick + keys)
    assert command("run mine.yaml --out out").status == status


@each_release
def test_check(release):
    furnish(release)
    assert command("check shared-bench.yaml").status == 0
    assert "*IDN?" in Path("daclab-check.log").read_text(encoding="utf-8")


def script(path):
    """What a script prints. It has a process of its own, since OpenHTF takes over Ctrl-C."""
    done = subprocess.run([sys.executable, path, "out"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def numbers(pattern, text):
    return [float(found) for found in re.findall(pattern, text)]


def each_script(name):
    """The folder of each release that had this script. `test_docs` runs today's quickly."""
    cases = [
        pytest.param(release.examples / "scripts", id=release.version, marks=slow)
        for release in RELEASES
        if (release.examples / "scripts" / name).exists()
    ]
    return pytest.mark.parametrize("scripts", cases)


@each_script("custom_board.py")
def test_custom_board_then_reanalysis(scripts):
    measured, compared = script(scripts / "custom_board.py"), script(scripts / "reanalyze.py")
    assert numbers(r"scale: (\S+)", measured) == [pytest.approx(2.05, abs=0.05)]
    assert numbers(r"off by (\S+)", compared) == [pytest.approx(0, abs=0.2)]


@each_script("temperature_sweep.py")
def test_temperature_sweep(scripts):
    printed = script(scripts / "temperature_sweep.py")
    assert numbers(r"(\S+) C:", printed) == [-40, 25, 85]
    harmonics = len(read_json("out/point-0001/result.json")["harmonics"])
    peak_lsb = abs(smoothed(truth_of("out/point-0001"), harmonics)).max()
    assert numbers(r"INL (\S+)", printed) == pytest.approx([peak_lsb] * 3, abs=0.15)


@each_script("lot_screening.py")
def test_lot_screening(scripts):
    good, bad = script(scripts / "lot_screening.py").splitlines()
    has_inferred = read_json("out/SN-001/result.json")["inferred_steps"] > 0
    assert good == "SN-001 pass" or has_inferred and good.startswith("SN-001 inconclusive")
    assert bad.startswith("SN-002 fail inl_lsb")


@pytest.mark.parametrize("package", ["pymeasure", "qcodes"])
@each_script("qcodes_analyzer.py")
def test_a_neighbours_instrument_as_the_analyzer(scripts, package):
    printed = script(scripts / f"{package}_analyzer.py")
    assert numbers(r"scale: (\S+)", printed) == [pytest.approx(2, abs=0.1)]


@each_script("openhtf_phase.py")
def test_a_phase_of_an_openhtf_test(scripts):
    script(scripts / "openhtf_phase.py")
    assert [read_json(f"out/SN-00{n}.json")["outcome"] for n in (1, 2)] == ["PASS", "FAIL"]


@slow
@pytest.mark.parametrize("name", changed("scripts", "*.py"))
def test_todays_other_scripts(name):
    if name == "reanalyze.py":
        shutil.copytree(LATEST.stored / "signed", "out")
    script(TODAY["scripts"] / name)
    assert any(Path("out").rglob("result.json"))
