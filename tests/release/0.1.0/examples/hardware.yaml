# The forms of sweep, condition and address that the manual of 0.1.0 shows. Only ever planned.
dut: {name: my-dac, bits: 12}
source: {driver: keysight-trueform, resource: "TCPIP::awg.example::5025::SOCKET"}
analyzer: {driver: keysight-x, resource: "TCPIP::analyzer.example::INSTR", backend: "@ivi"}
limits: {inl_lsb: 2, sfdr_dbc: null}
conditions:
  dut.name:
    values: [SN-001, "007"]
    prompt: Put {value} in the socket
  supply_v:
    values: {start: 3.0, stop: 3.3, step: 0.3}
    resource: TCPIP::supply.example::5025::SOCKET
    backend: "@py"
    command: ["VOLT {value}", "OUTP ON"]
    end_command: OUTP OFF
    check_errors: false
    settle_s: 15 min
sweep:
  source.sample_rate_hz: {start: 10 MHz, stop: 40 MSa/s, points: 2, scale: linear}
  outputs:
    - {source.channel: 1, source.amplitude_vpp: 500 mV}
    - {source.channel: 2, source.amplitude_vpp: 1 V}
