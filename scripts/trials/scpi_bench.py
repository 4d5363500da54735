"""Known curves measured through the SCPI drivers and the simulated instruments."""

import tempfile
from pathlib import Path

import numpy as np

import daclab
from trials.model_bench import SAMPLE_RATE_HZ


def scpi_config(bits, **sections):
    """A simulated bench, with each keyword's mapping laid over that section.

    A meter changes what `signed` and `per-code` do, so there is one only for `method: meter`, or
    if `meter` is among the keywords, even as `{}`.
    """
    config = {
        "dut": {"bits": bits},
        "source": {
            "driver": "keysight-trueform",
            "resource": "sim",
            "sample_rate_hz": SAMPLE_RATE_HZ,
        },
        "analyzer": {"driver": "keysight-x", "resource": "sim", "attenuation_db": 10, "rbw_hz": 10},
    }
    if "meter" in sections or sections.get("measure", {}).get("method") == "meter":
        config["meter"] = {"driver": "keysight-34401a", "resource": "sim"}
    return config | {name: config.get(name, {}) | keys for name, keys in sections.items()}


def run_scpi(levels_lsb, method="signed", seed=0, out=None, dac=None, **sections):
    """Measure this curve. `dac` adds keys to the simulated converter."""
    bits = len(levels_lsb).bit_length() - 1
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "levels.npy", levels_lsb)
        simulate = {"seed": seed, "dac": {"file": str(file), **(dac or {})}}
        sections["simulate"] = sections.get("simulate", {}) | simulate
        sections["measure"] = sections.get("measure", {}) | {"method": method}
        return daclab.run(scpi_config(bits, **sections), out)
