dut:
  bits: 8
source:
  driver: rigol-dg1000z
  resource: sim
  sample_rate_hz: 50000000.0
analyzer:
  driver: rigol-dsa800
  resource: sim
measure:
  harmonics: 5
  max_time_s: 200
simulate:
  bench: entry
  seed: 4
