# yaml-language-server: $schema=daclab.schema.json
# INL and DNL of every code. `meter.yaml` measures the same simulated part, for `daclab compare`.
dut: {name: per-code, bits: 10}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: keysight-x, resource: sim}
measure: {method: per-code}
limits: {inl_lsb: 8, dnl_lsb: 2}
simulate: {seed: 7}
