"""Print the table of `measure.codes: auto` in docs/accuracy.md.

Measured curves come from the folder DACLAB_REFERENCE_DATA.
"""

import argparse
import os

import numpy as np

import daclab
from trials import curves
from trials.desk_bench import Chip, Voltmeter

SHAPES = (curves.segmented, curves.r2r, curves.arbitrary, curves.railed, curves.bad_range)


def trial(levels_lsb, seed):
    """Readings, rms error, largest error and coverage. An 8-bit DAC gets less time."""
    chip, bits = Chip(levels_lsb), len(levels_lsb).bit_length() - 1
    meter = Voltmeter(chip, noise_lsb=0.05, seed=seed)
    measure = {"method": "meter", "codes": "auto", "max_time_s": 40 if bits <= 8 else None}
    result = daclab.run({"dut": {"bits": bits}, "measure": measure}, source=chip, meter=meter)
    error_lsb = result.inl_lsb - chip.inl_lsb
    rms_lsb, coverage = np.sqrt(np.mean(error_lsb**2)), curves.coverage(result, chip.inl_lsb)
    return meter.readings, rms_lsb, np.abs(error_lsb).max(), coverage


def print_row(name, trials):
    readings, rms_lsb, worst_lsb, _ = np.max(trials, axis=0)
    coverage = min(each[3] for each in trials)
    cells = f"{readings:.0f} | {rms_lsb:.3f} | {worst_lsb:.2f} | {100 * coverage:.0f} %"
    print(f"| {name} | {len(trials)} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7000, help="the first seed of the curves")
    parser.add_argument("--runs", type=int, default=6, help="of each seeded shape")
    args = parser.parse_args()
    print("| Curve | Runs | Readings | Rms error | Worst code | Band holds |\n" + "|---" * 6 + "|")
    seeds = range(args.seed, args.seed + args.runs)
    for shape in SHAPES:
        print_row(shape.__name__, [trial(shape(16, np.random.default_rng(s)), s) for s in seeds])
    if folder := os.environ.get("DACLAB_REFERENCE_DATA"):
        for name in curves.MEASURED:
            print_row(name, [trial(curves.measured(folder, name), args.seed)])
