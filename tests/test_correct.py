"""The piecewise-linear correction table, and the error that it says it leaves."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import daclab
from daclab.correction import correction_of
from daclab.model.estimate import Estimate
from daclab.model.levels import DC_LEVELS, curve_from_levels

CODES = np.arange(4096)
X = CODES / 4095
LEVELS = {
    "bow": CODES + 40 * X * (1 - X),
    "rails": np.clip(CODES + 20 * np.sin(2 * np.pi * X), 70, 3990),
    "overlapping carry": CODES - 9.0 * (CODES >= 2048) + 10 * X**2,
    "noisy": CODES + 12 * np.sin(3 * np.pi * X) + np.random.default_rng(0).normal(0, 0.1, 4096),
}


def result_of(levels, codes=CODES):
    curve = curve_from_levels(12, codes, levels[codes])
    return daclab.Result(Estimate(DC_LEVELS, 12, curve), {"name": "part"})


def follow_csv(folder, wanted):
    table = np.genfromtxt(folder / "correction-piecewise.csv", delimiter=",", names=True)
    sent = np.interp(wanted, table["code"], table["corrected_code"])
    return table, np.floor(sent + 0.5 + 1e-9).astype(int)


@pytest.mark.parametrize("name", LEVELS)
def test_the_stated_error_is_what_the_table_leaves(name, tmp_path):
    result = result_of(LEVELS[name])
    daclab.correct(result, tmp_path, points=33)
    table, sent = follow_csv(tmp_path, CODES)
    errors = np.abs(result.level_lsb[sent] - CODES)
    ends = zip(table["code"].astype(int), table["code"][1:].astype(int), strict=False)
    worst = [errors[low : high + 1].max() for low, high in ends]
    assert table["error_lsb"][:-1] == pytest.approx(worst, abs=1e-5)
    assert len(table) <= 33 and errors.max() < 1 and result.figures["inl_peak_lsb"] > 4


def test_a_missing_level_is_reported_and_not_hidden():
    correction = correction_of(result_of(CODES + 10.0 * (CODES >= 2048)))
    assert 4.9 < correction.table_error_lsb <= correction.piecewise_errors_lsb.max() < 6.5


def test_a_perfect_dac_is_left_alone():
    for points in (2, 17, 1025):
        correction = correction_of(result_of(CODES * 1.0), points)
        assert np.array_equal(correction.piecewise.send(CODES), CODES)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_c_function_agrees_with_the_csv(tmp_path):
    read = np.arange(100, 4001, 100)
    daclab.correct(result_of(LEVELS["bow"], read), tmp_path)
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "correction-piecewise.h"\nint main(void) {'
        'for (uint32_t n = 0; n < 4096; n++) printf("%u ", (unsigned)daclab_correct(n)); }\n'
    )
    subprocess.run(["cc", "-Wall", "-Werror", "-o", "main", "main.c"], cwd=tmp_path, check=True)
    sent = np.array(subprocess.check_output(tmp_path / "main").split(), dtype=int)
    inside = (CODES >= 100) & (CODES <= 4000)
    assert np.array_equal(sent, np.where(inside, follow_csv(tmp_path, CODES)[1], CODES))
    header = re.sub(r"\n \*", "", (tmp_path / "correction-piecewise.h").read_text())
    assert "Only 40 codes were read" in header and "outside 100 to 4000" in header


@pytest.mark.parametrize("points", [1, 1026, 2.5])
def test_an_impossible_size_is_refused(points):
    with pytest.raises(daclab.InputError, match="2 to 1025 points"):
        daclab.correct(result_of(LEVELS["bow"]), points=points)
