# yaml-language-server: $schema=daclab.schema.json
# A program of your own sets each code, and you read a meter.
dut: {name: my-dac, bits: 12}
source:
  driver: command
  options: {argv: [python, set_dac.py, "{code}"]}
meter: {driver: manual}
measure: {method: meter, codes: auto, max_time_s: 600}
