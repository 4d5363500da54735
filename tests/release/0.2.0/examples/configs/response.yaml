# yaml-language-server: $schema=daclab.schema.json
# The output chain's response and images. Later runs take its loss.csv as `path.loss_table`.
dut:
  name: interpolating-dac
  bits: 14
  interpolation: 4
  filter: {kind: butterworth, order: 3, cutoff_hz: 4 MHz}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 10 MHz}
analyzer: {driver: keysight-x, resource: sim}
measure: {method: response, points: 24}
simulate: {bench: lab}
