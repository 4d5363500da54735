# yaml-language-server: $schema=daclab.schema.json
# A board that runs daclab_dac.ino, and a handheld meter. For other firmware, change the options.
dut: {name: arduino-dac, bits: 12}
source:
  driver: text
  resource: COM3              # or /dev/ttyACM0
  options: {command: "DAC {code}", reply: done}
meter: {driver: manual}
measure: {method: meter, codes: auto, max_time_s: 600}
