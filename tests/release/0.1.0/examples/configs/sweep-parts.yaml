# yaml-language-server: $schema=daclab.schema.json
# Three parts against one set of limits. The seed picks each simulated part; on a real bench,
# source.channel or source.resource would move with the name.
include: shared-bench.yaml
dut: {name: lot-42}
sweep:
  parts:
    - {dut.name: SN-001, simulate.seed: 1}
    - {dut.name: SN-002, simulate.seed: 2}
    - {dut.name: SN-003, simulate.seed: 3}
limits:
  inl_lsb: 6
  harmonics_dbc: {2: -55, 3: -60}
