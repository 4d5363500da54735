# yaml-language-server: $schema=daclab.schema.json
# The classic DC sweep, with a 34460A, 34461A or their kin: TCPIP::dmm.example::5025::SOCKET.
dut: {name: meter, bits: 10}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 1 MHz}
meter: {driver: keysight-3446x, resource: sim, options: {range_v: 10, nplc: 10}}
measure: {method: meter}
simulate: {seed: 7}
