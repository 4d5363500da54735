# yaml-language-server: $schema=daclab.schema.json
# A microcontroller's 12-bit DAC, which loops only 4,096 samples. A board's own class can state
# that as limits.max_points; here pattern.k does.
dut: {name: short-buffer, bits: 12}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 1 MHz}
analyzer: {driver: keysight-x, resource: sim}
pattern: {k: 12}
