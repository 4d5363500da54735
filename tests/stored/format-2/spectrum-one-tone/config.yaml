dut:
  bits: 6
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 2000000.0
analyzer:
  driver: rigol-dsa800
  resource: sim
measure:
  method: spectrum
  harmonics: 3
pattern:
  frequency_hz: 280000.0
  headroom_db: 25
limits:
  sfdr_dbc: 70
simulate:
  bench: lab
  dac_noise_dbm_hz: -112
  spurs:
  - frequency_hz: 470000.0
    level_dbc: -60
