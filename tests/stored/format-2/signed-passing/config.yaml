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
  harmonics: 7
limits:
  inl_lsb: 6
  sfdr_dbc: 30
  thd_dbc: -30
  harmonics_dbc:
    2: -30
