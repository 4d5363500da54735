dut:
  bits: 12
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 2000000.0
analyzer:
  driver: keysight-x
  resource: sim
measure:
  method: spectrum
  harmonics: 5
  max_time_s: 60
pattern:
  frequency_hz: 280000.0
limits:
  sfdr_dbc: 50
  imd3_dbc: -50
  nsd_dbm_hz: -100
simulate:
  bench: lab
  dac_noise_dbm_hz: -112
  spurs:
  - frequency_hz: 470000.0
    level_dbc: -60
