# yaml-language-server: $schema=daclab.schema.json
# A 33500B or 33600A read by an X-Series analyzer. On hardware, replace each `sim` with an address
# such as TCPIP::awg.example::5025::SOCKET, and run `daclab check` first.
dut: {name: trueform-channel-1, bits: 14}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 50 MHz, amplitude_vpp: 1}
analyzer: {driver: keysight-x, resource: sim}
measure: {method: signed, harmonics: 15}
simulate: {bench: lab}
