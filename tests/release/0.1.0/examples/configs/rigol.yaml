# yaml-language-server: $schema=daclab.schema.json
# A DG1000Z read by a DSA800. On hardware, prefer VXI-11: TCPIP::dsa.example::INSTR.
dut: {name: dg-channel-1, bits: 14}
source: {driver: rigol-dg1000z, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: rigol-dsa800, resource: sim}
