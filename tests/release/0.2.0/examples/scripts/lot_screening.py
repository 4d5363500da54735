"""Hold each part of a lot against its data sheet: python lot_screening.py OUT

Each simulated part has a seed of its own, and few bits, so that this takes seconds.
On hardware, prompt for the next part instead.
"""

import sys
from pathlib import Path

import daclab

BENCH = {
    "source": {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 50e6},
    "analyzer": {"driver": "keysight-x", "resource": "sim"},
    "measure": {"method": "per-code", "max_time_s": 200},
    "limits": {"inl_lsb": 0.5, "dnl_lsb": 0.5, "monotonic": True},
}
MISMATCH_LSB = {"SN-001": 0.03, "SN-002": 0.6}

if __name__ == "__main__":
    for seed, (serial, mismatch_lsb) in enumerate(MISMATCH_LSB.items()):
        part = {
            "dut": {"name": serial, "bits": 6},
            "simulate": {"bench": "lab", "seed": seed, "dac": {"mismatch_lsb": mismatch_lsb}},
        }
        result = daclab.run(BENCH | part, Path(sys.argv[1]) / serial)
        missed = [check.name for check in result.checks if check.verdict != "pass"]
        print(serial, result.verdict, *missed)
