# yaml-language-server: $schema=daclab.schema.json
# An FSV, FSW or FPL. On hardware the resource is like TCPIP::fsw.example::5025::SOCKET.
dut: {name: awg-channel-1, bits: 14}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: rohde-schwarz, resource: sim}
