dut:
  bits: 6
  range_v:
  - -1
  - 1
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
simulate:
  bench: lab
  seed: 3
meter:
  driver: keysight-3446x
  resource: sim
limits:
  offset_error_v: 0.01
  gain_error_percent: 1
  tue_lsb: 8
