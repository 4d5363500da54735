"""A QCoDeS instrument as daclab's analyzer: python qcodes_analyzer.py OUT

The instrument stays yours to open and close, and its settings are stored with the readings.
It runs on the simulator. On hardware, drop the `with` and give your instruments' addresses.
"""

import sys
from contextlib import closing

import numpy as np
from qcodes.instrument_drivers.Keysight import KeysightN9030B

import daclab
from daclab_drivers import Analyzer, AnalyzerLimits
from daclab_drivers.sim import SimulatedBench, Simulation

POINTS = 101


class QcodesPXA(Analyzer):
    limits = AnalyzerLimits(min_hz=10, rbws_hz=(1, 3, 10, 30, 100), max_attenuation_db=70)

    def __init__(self, pxa):
        self.pxa, self.sa = pxa, pxa.sa

    def open(self):
        self.sa.setup_swept_sa_sweep(10e3, 11e3, POINTS)
        self.pxa.cont_meas(False)
        self.sa.sweep_type("fft")
        self.sa.detector("SAMP")

    def identity(self):
        return "{vendor},{model},{serial}".format(**self.pxa.IDN())

    def settings(self):
        return {p.name: p() for p in (self.sa.res_bw, self.sa.span, self.sa.detector)}

    def set_attenuation(self, attenuation_db):
        self.sa.mech_attenuation(int(attenuation_db))

    def set_rbw(self, rbw_hz):
        self.sa.res_bw(rbw_hz)
        self.sa.span(10 * rbw_hz)

    def measure(self, frequencies_hz):
        levels_dbm = []
        for frequency_hz in frequencies_hz:
            self.sa.center(float(frequency_hz))
            levels_dbm.append(self.sa.trace()[POINTS // 2])  # The centre, never the peak.
        return np.array(levels_dbm)


if __name__ == "__main__":
    lab = Simulation(bench="lab", dac={"model": "ideal", "bow_lsb": 2})
    with SimulatedBench(lab, bits=10, source="siglent-sdg", analyzer="keysight-x") as bench:
        source, analyzer = bench.resources["source"], bench.resources["analyzer"]
        config = {
            "dut": {"name": "my-dac", "bits": 10},
            "source": {"driver": "siglent-sdg", "resource": source, "sample_rate_hz": 50e6},
            "measure": {"harmonics": 3, "max_time_s": 60},
        }
        with closing(KeysightN9030B("pxa", analyzer, visalib="@py")) as pxa:
            result = daclab.run(config, sys.argv[1], analyzer=QcodesPXA(pxa))
    print(f"INL at mid-scale: {result.inl_lsb[512]:+.2f} LSB")
