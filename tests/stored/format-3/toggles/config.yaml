dut:
  bits: 4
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
  max_time_s: 120
