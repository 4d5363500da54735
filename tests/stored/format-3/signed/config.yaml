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
  band_lsb: 0.5
simulate:
  bench: lab
  seed: 3
limits:
  smooth_inl_lsb: 8
