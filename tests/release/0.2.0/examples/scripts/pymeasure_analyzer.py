"""A PyMeasure instrument as daclab's analyzer: python pymeasure_analyzer.py OUT

It runs on the simulator. On hardware, drop the `with` and give your instruments' addresses.
"""

import sys

import numpy as np
from pymeasure.instruments.rohdeschwarz.fsseries import FSW

import daclab
from daclab_drivers import Analyzer, AnalyzerLimits, InstrumentError
from daclab_drivers.sim import SimulatedBench, Simulation


class PyMeasureFSW(Analyzer):
    limits = AnalyzerLimits(min_hz=10, rbws_hz=(1, 3, 10, 30, 100), max_attenuation_db=70)

    def __init__(self, address):
        self.address, self.fsw = address, None

    def open(self):
        self.fsw = FSW(self.address, visa_library="@py", read_termination="\n", timeout=60_000)
        self.fsw.reset()
        self.fsw.continuous_sweep_enabled = False
        self.fsw.write("SWE:TYPE FFT;:DET RMS")  # PyMeasure has no properties for these.

    def close(self):
        if self.fsw:
            self.fsw.adapter.close()

    def identity(self):
        return self.fsw.id

    def set_attenuation(self, attenuation_db):
        self.fsw.attenuation = attenuation_db
        self.fsw.write(f"DISP:TRAC:Y:RLEV {min(attenuation_db - 10, 30)}")

    def set_rbw(self, rbw_hz):
        self.fsw.res_bandwidth, self.fsw.freq_span = rbw_hz, 10 * rbw_hz

    def measure(self, frequencies_hz):
        levels_dbm = []
        for frequency_hz in frequencies_hz:
            self.fsw.freq_center = frequency_hz
            self.fsw.single_sweep()
            _, trace_dbm = self.fsw.read_trace()
            levels_dbm.append(trace_dbm[len(trace_dbm) // 2])  # The centre, never the peak.
        if errors := self.fsw.check_errors():
            raise InstrumentError(f"the FSW reports {errors}")
        return np.array(levels_dbm)


if __name__ == "__main__":
    lab = Simulation(bench="lab", dac={"model": "ideal", "bow_lsb": 2})
    with SimulatedBench(lab, bits=10, source="siglent-sdg", analyzer="rohde-schwarz") as bench:
        source, analyzer = bench.resources["source"], bench.resources["analyzer"]
        config = {
            "dut": {"name": "my-dac", "bits": 10},
            "source": {"driver": "siglent-sdg", "resource": source, "sample_rate_hz": 50e6},
            "measure": {"harmonics": 3, "max_time_s": 60},
        }
        result = daclab.run(config, sys.argv[1], analyzer=PyMeasureFSW(analyzer))
    print(f"INL at mid-scale: {result.inl_lsb[512]:+.2f} LSB")
