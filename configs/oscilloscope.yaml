# yaml-language-server: $schema=daclab.schema.json
# Every step of an 8-bit resistor ladder, on an oscilloscope. See docs/oscilloscopes.md.
# On hardware the analyzer's resource is an address, such as TCPIP::192.0.2.7::INSTR.
dut: {name: ladder, bits: 8}
source: {driver: siglent-sdg, resource: sim, sample_rate_hz: 1 MHz}
analyzer:
  driver: rigol-dho
  resource: sim
  options: {channel: 1, probe_ratio: 1}
measure: {method: per-code, max_time_s: 180}
limits: {dnl_lsb: 1, monotonic: true}
simulate: {dac: {model: r2r, mismatch_lsb: 0.3}}
