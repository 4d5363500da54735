# yaml-language-server: $schema=daclab.schema.json
# One bench for many measurements: each says `include: shared-bench.yaml`, and adds its own keys.
dut: {bits: 12}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: keysight-x, resource: sim}
