# yaml-language-server: $schema=daclab.schema.json
# One part at three sample rates, measured twice at each.
include: shared-bench.yaml
dut: {name: rate-sweep}
sweep:
  source.sample_rate_hz: {start: 10 MHz, stop: 40 MHz, points: 3, scale: log}
repeat: 2
limits: {inl_lsb: 6, sfdr_dbc: 60 dBc}
