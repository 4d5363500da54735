# yaml-language-server: $schema=daclab.schema.json
#
# This runs as it stands, on simulated instruments:
#   daclab run THIS-FILE --out first-run
# For your own bench, change the drivers and resources, then try `daclab plan` and `daclab check`.

dut:
  name: my-dac
  bits: 14
  coding: straight            # or offset-binary, twos-complement

source:
  driver: keysight-trueform   # or siglent-sdg, rigol-dg1000z, iio, manual, my_module:MyBoard
  resource: sim               # such as TCPIP::awg.example::5025::SOCKET
  sample_rate_hz: 50 MHz      # 50e6 and 50 MSa/s mean the same
  # channel: 1
  # amplitude_vpp: 1 V

analyzer:
  driver: keysight-x          # or rohde-schwarz, siglent-ssa, rigol-dsa800, manual
  resource: sim
  # attenuation_db: 10 dB     # planned when absent
  # rbw_hz: 10 Hz             # planned when absent

measure:
  method: signed              # or magnitude, per-code, meter, response
  # harmonics: 15

# With limits, a run ends in pass, fail or inconclusive.
# limits:
#   inl_lsb: 4
#   sfdr_dbc: 70

# A sweep measures every combination.
# sweep:
#   source.sample_rate_hz: [10 MHz, 20 MHz, 50 MHz]
# repeat: 3

# The part that `resource: sim` measures. Real instruments ignore this section.
simulate:
  seed: 1
  dac: {model: segmented, bow_lsb: -2.5, s_curve_lsb: 1.2}
