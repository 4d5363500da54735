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
  harmonics: 3
conditions:
  temperature_c:
    values:
    - 25
    - 85
    prompt: Set the oven to {value} C
sweep:
  source.amplitude_vpp:
  - 0.5
  - 1.0
limits:
  thd_dbc: -20
