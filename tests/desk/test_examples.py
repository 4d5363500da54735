"""The how-to, and the example benches that need a board or a person."""

import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import daclab
from daclab.config.examples import example_path
from desk.peers import Person
from trials import curves

HOW_TO = (Path(__file__).parents[2] / "docs/desk.md").read_text(encoding="utf-8")
# A string DAC's bow and roughness.
LEVELS_LSB = curves.bowed(12, 6, 2) + np.random.default_rng(0).normal(0, 0.05, 4096)


def person_reading(code):
    return Person(lambda: f"{0.004 + 3.29 * LEVELS_LSB[code()] / 4095:.3f}")


def person_at_an_mcp4725(cable):
    return person_reading(lambda: int([e for e in cable.events if e[0] == "i2c"][-1][2], 16))


def edit(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def error_lsb(folder):
    true_lsb = curves.normalised(LEVELS_LSB) - np.arange(4096)
    return np.sqrt(np.mean((daclab.load(folder).inl_lsb - true_lsb) ** 2))


def test_the_how_to_goes_as_it_says(micropython):
    cable = micropython()
    person = person_at_an_mcp4725(cable)
    init, *others = re.findall("^daclab (.*)", HOW_TO, re.M)
    (shown,) = re.findall("```yaml\n(.*?)```", HOW_TO, re.S)
    assert person.run(init).status == 0
    assert Path("desk.yaml").read_text().endswith(shown) and len(shown.splitlines()) <= 10
    edit("desk.yaml", "COM3", cable.port)
    assert [person.run(line).status for line in others] == [0, 0, 0]

    result = daclab.load("mcp4725")
    assert 90 <= len(person.asked) <= 110 and error_lsb("mcp4725") < 0.5
    assert [warning.code for warning in result.warnings] == ["coarse-meter"]
    assert result.figures["band_median_width_lsb"] == pytest.approx(2, abs=0.5)
    points = np.loadtxt(
        "mcp4725/correction-piecewise.csv", delimiter=",", skiprows=1, usecols=(0, 1)
    )
    sent = np.rint(np.interp(np.arange(4096), *points.T)).astype(int)
    assert np.abs(curves.normalised(LEVELS_LSB)[sent] - np.arange(4096)).max() < 1.5
    assert Path("mcp4725/correction-piecewise.h").is_file()


@pytest.mark.slow
def test_the_arduino_bench(uno):
    cable = uno()
    edit(shutil.copy(example_path("arduino.yaml"), "."), "COM3", cable.port)
    assert person_at_an_mcp4725(cable).run("run arduino.yaml --out run").status == 0
    assert error_lsb("run") < 0.5


@pytest.mark.slow
def test_the_command_bench():
    Path("set_dac.py").write_text("import sys; open('code', 'w').write(sys.argv[1])")
    edit(shutil.copy(example_path("command.yaml"), "."), "[python,", f"['{sys.executable}', -S,")
    person = person_reading(lambda: int(Path("code").read_text()))
    assert person.run("run command.yaml --out run").status == 0 and error_lsb("run") < 0.5


@pytest.mark.slow
def test_the_ads1115_bench(micropython):
    edit(shutil.copy(example_path("micropython-ads1115.yaml"), "."), "COM3", micropython().port)
    x = np.linspace(0, 1, 4096)
    assert daclab.run("micropython-ads1115.yaml").inl_lsb == pytest.approx(
        12 * x * (1 - x), abs=0.2
    )
