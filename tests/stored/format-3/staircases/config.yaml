dut:
  bits: 9
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 50000000.0
analyzer:
  driver: keysight-x
  resource: sim
measure:
  method: per-code
  harmonics: 15
  band_lsb: 0.5
simulate:
  bench: lab
  seed: 3
limits:
  dnl_lsb: 3
