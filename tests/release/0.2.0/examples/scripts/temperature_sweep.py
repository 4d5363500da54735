"""INL against temperature: python temperature_sweep.py OUT

Run it again after an interruption, and it carries on.
"""

import sys

import daclab


class Oven(daclab.Condition):
    def set(self, value):
        print(f"Oven to {value} C", file=sys.stderr)  # Your oven's call goes here.

    def close(self):
        print("Oven off", file=sys.stderr)


CONFIG = {
    "dut": {"name": "my-dac", "bits": 12},
    "source": {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 50e6},
    "analyzer": {"driver": "keysight-x", "resource": "sim"},
    "measure": {"harmonics": 5, "max_time_s": 60},
    "simulate": {"bench": "lab"},
    "conditions": {"temperature_c": {"values": [-40, 25, 85], "driver": Oven(), "settle_s": 0}},
}

if __name__ == "__main__":
    sweep = daclab.run(CONFIG, sys.argv[1], resume=True)
    for row in sweep.rows():
        print(f"{row['temperature_c']:>4} C: peak INL {row['inl_peak_lsb']:.2f} LSB")
