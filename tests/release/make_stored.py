"""How each release made the runs in `stored/` that are named here.

It adds those that are missing, and never touches one that exists. Run it as `make_snapshot`.
"""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
import yaml

import daclab_drivers
from daclab_drivers import LinkError
from daclab_drivers.sources.keysight import KeysightTrueform
from release.outputs import write_capture
from release.releases import V1, V2, on_path
from release.surface import SIMULATED
from release.user import blank_pictures, command

# Pictures, pages and transcripts are large, and the rest of a folder does not depend on them.
LEFT_OUT = shutil.ignore_patterns("*.png", "*.svg", "*.html", "*.log", ".lock", "preview.json")
SIGNED = SIMULATED | {"measure": {"harmonics": 3}}


def run(config, status=0, **board):
    Path("out").mkdir()
    Path("out/config.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    reply = command("run out/config.yaml --out out", **board)
    assert reply.status == status, reply


def cut_short(config, fault):
    """`fault` is given the number of each load, and may raise."""
    play = KeysightTrueform.play

    def faulty(*arguments):
        fault(patched.call_count)
        play(*arguments)

    with mock.patch.object(KeysightTrueform, "play", autospec=True, side_effect=faulty) as patched:
        run(config, status=130)


def reconstruct(words):
    write_capture("capture.csv")
    shutil.copy(on_path().examples / "configs/table1.csv", ".")
    assert command(f"reconstruct {words} --out out").status == 0


def judge_again():
    run(SIGNED | {"limits": {"smooth_inl_lsb": 6}})
    Path("out").rename("first")
    Path("limits.yaml").write_text("limits: {smooth_inl_lsb: 1}")
    assert command("analyze first --limits limits.yaml --out out").status == 1


def through_a_loss_table():
    rows = (
        f"{hz:.0f},{10 * np.log10(1 + (hz / 2e5) ** 2):.3f}\n" for hz in np.geomspace(1e3, 25e6, 40)
    )
    Path("path.csv").write_text("frequency_hz,loss_db\n" + "".join(rows))
    run(SIGNED | {"path": {"loss_table": "../path.csv"}, "simulate": {"lowpass_hz": 2e5}})
    # The release stores the table's whole path. This machine's part of it is the one edit made.
    manifest = Path("out/run.json")
    manifest.write_bytes(manifest.read_bytes().replace(f"{Path.cwd()}/".encode(), b""))


def digitize(method, ranges_v=(), figures=None, **sections):
    """Measure with the release's own model of a digitizer, which has distortion to take out."""
    from trials import curves
    from trials.digitizer_bench import DigitizerBench

    bench = DigitizerBench(
        curves.segmented(7, np.random.default_rng(1)),
        dac_rate_hz=100e3,
        max_points=4096,
        peak_v=0.4,
        rate_hz=32e3,
        distortion_dbc=-70,
        stated=daclab_drivers.DigitizerLimits(ranges_v=ranges_v),
        **figures or {},
    )
    bench.run(method, "out", analyzer={"rbw_hz": 30}, **sections)


def interrupt_third_load(load):
    if load == 3:
        raise KeyboardInterrupt


def fail_second_point_and_interrupt_third(_):
    if Path("out/point-0003").exists():
        if b'"read"' in Path("out/point-0003/readings.jsonl").read_bytes():
            raise KeyboardInterrupt
    elif Path("out/point-0002").exists():
        raise LinkError("the connection was lost")


BY_HAND = {
    "dut": {"bits": 8, "coding": "twos-complement"},
    "source": {"driver": "manual", "sample_rate_hz": 50e6, "options": {"format": "hex"}},
    "analyzer": {"driver": "manual", "attenuation_db": 10},
    "measure": {"harmonics": 3},
}
SWEEP = {
    "conditions": {"temperature_c": {"values": [25, 85], "prompt": "Set the oven to {value} C"}},
    "sweep": {"source.amplitude_vpp": [0.5, 1.0]},
    "limits": {"thd_dbc": -20},
}
NOTCH = {
    "measure": {"harmonics": 3, "verify_correction": True},
    "path": {"notch": True},
    "simulate": {"bench": "hard", "clock_offset_ppm": 100},
}
LIMITS = {"inl_lsb": 6, "sfdr_dbc": 30, "thd_dbc": -30, "harmonics_dbc": {2: -30}}
PER_CODE = {
    "dut": {"bits": 9},
    "measure": {"method": "per-code", "harmonics": 15},
    "limits": {"inl_lsb": 6, "dnl_lsb": 2, "monotonic": True},
}
RUNS = {
    "magnitude": lambda: run(SIMULATED | {"measure": {"method": "magnitude", "harmonics": 7}}),
    "signed-notch": lambda: run(SIMULATED | NOTCH),
    "signed-passing": lambda: run(SIMULATED | {"measure": {"harmonics": 7}, "limits": LIMITS}),
    "signed-failing": lambda: run(SIGNED | {"limits": {"inl_lsb": 1, "dnl_lsb": 1}}, status=1),
    "by-hand": lambda: run(BY_HAND, bits=8),
    "per-code-9-bits": lambda: run(SIMULATED | PER_CODE),
    "table-phases": lambda: reconstruct("capture.csv --bits 8 --sample-rate 1MHz"),
    "table-published": lambda: reconstruct("table1.csv --bits 8 --published"),
    "unfinished": lambda: cut_short(SIGNED, interrupt_third_load),
    "sweep-cut-short": lambda: cut_short(SIGNED | SWEEP, fail_second_point_and_interrupt_third),
}

LAB, ENTRY = {"simulate": {"bench": "lab", "seed": 3}}, {"simulate": {"bench": "entry", "seed": 4}}
METER = {"meter": {"driver": "keysight-3446x", "resource": "sim"}}
VOLTS = METER | {
    "dut": {"bits": 6, "range_v": [-1, 1]},
    "limits": {"offset_error_v": 0.01, "gain_error_percent": 1, "tue_lsb": 8},
}
SMOOTH = {
    "measure": {"harmonics": 5, "max_time_s": 120, "verify_correction": True},
    "limits": {"smooth_inl_lsb": 5},
    "record": {"operator": "A & B", "lot": "007"},
}
RIGOL = {
    "source": SIMULATED["source"] | {"driver": "rigol-dg1000z"},
    "analyzer": {"driver": "rigol-dsa800", "resource": "sim"},
}
TWO_TONES = {
    "dut": {"bits": 12},
    "source": SIMULATED["source"] | {"sample_rate_hz": 2e6},
    "pattern": {"frequency_hz": 280e3},
    "measure": {"method": "spectrum", "harmonics": 5, "max_time_s": 60},
    "limits": {"sfdr_dbc": 50, "imd3_dbc": -50, "nsd_dbm_hz": -100},
    "simulate": {
        "bench": "lab",
        "dac_noise_dbm_hz": -112,
        "spurs": [{"frequency_hz": 470e3, "level_dbc": -60}],
    },
}
# A sine of under two codes is too small to split into two tones.
ONE_TONE = TWO_TONES | {
    "analyzer": RIGOL["analyzer"],
    "dut": {"bits": 6},
    "pattern": {"frequency_hz": 280e3, "headroom_db": 25},
    "measure": {"method": "spectrum", "harmonics": 3},
    "limits": {"sfdr_dbc": 70},
}
MAGNITUDES = {"measure": {"method": "magnitude"}, "sweep": {"measure.harmonics": [3, 5]}}
TWO_RANGES_V = 1, 5


def simulate(*sections, status=0, **measure):
    config = SIMULATED | {"measure": measure}
    for section in sections:
        config |= section
    return lambda: run(config, status)


RUNS_SINCE_V2 = {
    "signed": simulate(LAB, SMOOTH),
    "signed-entry": simulate(ENTRY, RIGOL, harmonics=5, max_time_s=200),
    "signed-loss-table": through_a_loss_table,
    "signed-meter": simulate(LAB, VOLTS, {"limits": {"offset_error_v": 0.01}}, harmonics=3),
    "signed-inconclusive": simulate({"limits": {"dnl_lsb": 2}}, status=1, harmonics=3),
    "signed-judged-again": judge_again,
    "magnitude-lab": simulate(LAB, method="magnitude", harmonics=5),
    "per-code": simulate(
        {"dut": {"bits": 4}, "limits": {"dnl_lsb": 0.1}},
        status=1,
        method="per-code",
        harmonics=15,
        max_time_s=100,
    ),
    "per-code-meter-misfit": simulate(LAB, VOLTS, status=1, method="per-code", harmonics=15),
    "digitizer-signed": lambda: digitize("signed", measure={"harmonics": 5, "band_lsb": 2}),
    "digitizer-staircases": lambda: digitize(
        "per-code",
        TWO_RANGES_V,
        {"drop_chance": 0.1},
        measure={"harmonics": 15, "band_lsb": 2},
        limits={"inl_lsb": 8, "dnl_lsb": 4},
    ),
    "meter": simulate(VOLTS, method="meter"),
    "meter-some-codes": simulate(METER, method="meter", codes=9),
    "response": simulate(LAB, method="response", points=4),
    "spectrum-one-tone": simulate(ONE_TONE, status=1),
    "spectrum-two-tones": simulate(TWO_TONES),
    "table": lambda: reconstruct("table1.csv --bits 8"),
    "sweep": simulate(MAGNITUDES),
}

if __name__ == "__main__":
    release = on_path()
    for name, make in {V1: RUNS, V2: RUNS | RUNS_SINCE_V2}[release].items():
        if not (release.stored / name).exists():
            with TemporaryDirectory() as folder, chdir(folder), blank_pictures():
                make()
                shutil.copytree("out", release.stored / name, ignore=LEFT_OUT)
