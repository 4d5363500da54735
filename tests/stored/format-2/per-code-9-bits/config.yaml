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
limits:
  inl_lsb: 6
  dnl_lsb: 2
  monotonic: true
