dut:
  bits: 8
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 50000000.0
analyzer:
  driver: keysight-x
  resource: sim
measure:
  method: meter
  codes: auto
  max_time_s: 90
meter:
  driver: keysight-3446x
  resource: sim
