"""How the runs in `stored/format-3` were made. Each has a kind of record that this format added.

Run it from `tests/` as `python -m release.make_format_3`. It never touches a run that exists.
"""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from release.make_stored import LAB, LEFT_OUT, METER, simulate
from release.user import blank_pictures, command

STORED = Path(__file__).parents[1] / "stored/format-3"


def from_levels():
    rows = (f"{code},{code / 63 + 0.004 * (code * 7 % 5)}\n" for code in range(64))
    Path("levels.csv").write_text("code,volts\n" + "".join(rows))
    assert command("reconstruct levels.csv --bits 6 --out out").status == 0


NINE_BITS = {"dut": {"bits": 9}, "limits": {"dnl_lsb": 3}}
RUNS = {
    "signed": simulate(LAB, {"limits": {"smooth_inl_lsb": 8}}, harmonics=5, band_lsb=0.5),
    "signed-meter": simulate(LAB, METER, harmonics=5, band_lsb=0.5),
    "staircases": simulate(LAB, NINE_BITS, method="per-code", harmonics=15, band_lsb=0.5),
    "toggles": simulate({"dut": {"bits": 4}}, method="per-code", harmonics=15, max_time_s=120),
    "meter-auto": simulate(
        {"dut": {"bits": 8}}, METER, method="meter", codes="auto", max_time_s=90
    ),
    "levels": from_levels,
}

if __name__ == "__main__":
    for name, make in RUNS.items():
        if not (STORED / name).exists():
            with TemporaryDirectory() as folder, chdir(folder), blank_pictures():
                make()
                shutil.copytree("out", STORED / name, ignore=LEFT_OUT)
