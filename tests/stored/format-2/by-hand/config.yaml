dut:
  bits: 8
  coding: twos-complement
source:
  driver: manual
  sample_rate_hz: 50000000.0
  options:
    format: hex
analyzer:
  driver: manual
  attenuation_db: 10
measure:
  harmonics: 3
