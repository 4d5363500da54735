dut:
  bits: 8
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 50000000.0
analyzer:
  driver: keysight-x
  resource: sim
measure:
  harmonics: 5
  max_time_s: 120
  verify_correction: true
simulate:
  bench: lab
  seed: 3
limits:
  smooth_inl_lsb: 5
record:
  operator: A & B
  lot: '007'
