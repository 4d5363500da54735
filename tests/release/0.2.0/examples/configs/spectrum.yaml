# yaml-language-server: $schema=daclab.schema.json
# SFDR, noise and intermodulation at one frequency, on a part with a stray spur.
dut: {name: fast-dac, bits: 14}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 100 MHz}
analyzer: {driver: keysight-x, resource: sim}
pattern: {frequency_hz: 13 MHz}
measure: {method: spectrum}
limits: {sfdr_dbc: 60, imd3_dbc: -60, nsd_dbm_hz: -120}
simulate:
  bench: lab
  dac_noise_dbm_hz: -127
  clock_spur_dbc: -78
  spurs: [{frequency_hz: 31.7 MHz, level_dbc: -72}]
