"""daclab as one phase of an OpenHTF test: python openhtf_phase.py OUT

daclab judges the limits, since it knows each figure's uncertainty, and only its `pass` passes.
An instrument fault is raised, so OpenHTF records an error and not a bad part.
"""

import sys
from pathlib import Path

import openhtf as htf
from openhtf.output.callbacks.json_factory import OutputToJSON

import daclab

BENCH = {
    "source": {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 50e6},
    "analyzer": {"driver": "keysight-x", "resource": "sim"},
    "measure": {"harmonics": 3, "max_time_s": 60},
    "limits": {"smooth_inl_lsb": 2},
}
BOW_LSB = {"SN-001": 1, "SN-002": 3}


@htf.PhaseOptions(timeout_s=3600)  # OpenHTF's own three minutes are too few for a real bench.
@htf.measures(htf.Measurement("verdict").equals("pass"), htf.Measurement("inl_peak_lsb"))
def linearity(test, out):
    part = {
        "dut": {"name": test.dut_id, "bits": 10},
        "simulate": {"bench": "lab", "dac": {"model": "ideal", "bow_lsb": BOW_LSB[test.dut_id]}},
    }
    result = daclab.run(BENCH | part, Path(out, test.dut_id))
    test.measurements.verdict = result.verdict
    test.measurements.inl_peak_lsb = result.figures["inl_peak_lsb"]
    test.attach_from_file(str(result.folder / "report.html"))


if __name__ == "__main__":
    out = sys.argv[1]
    test = htf.Test(linearity.with_args(out=out))
    test.add_output_callbacks(OutputToJSON(str(Path(out, "{dut_id}.json"))))
    for serial in BOW_LSB:
        test.execute(test_start=lambda serial=serial: serial)
