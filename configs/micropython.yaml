# yaml-language-server: $schema=daclab.schema.json
# An MCP4725 on a board with stock MicroPython, and a handheld meter. See docs/desk.md.
dut: {name: mcp4725, bits: 12}
source:
  driver: micropython
  resource: COM3              # or /dev/ttyACM0
  options: {part: mcp4725, scl: 5, sda: 4}
meter: {driver: manual}
measure: {method: meter, codes: auto, max_time_s: 600}
