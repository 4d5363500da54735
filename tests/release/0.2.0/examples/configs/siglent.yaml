# yaml-language-server: $schema=daclab.schema.json
# An SDG2000X or SDG6000X read by an SSA3000X. On hardware, prefer VXI-11 for the generator:
# TCPIP::sdg.example::INSTR. The analyzer is like TCPIP::ssa.example::5025::SOCKET.
dut: {name: sdg-channel-1, bits: 14}
source: {driver: siglent-sdg, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: siglent-ssa, resource: sim}
simulate: {bench: entry}
