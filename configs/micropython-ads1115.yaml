# yaml-language-server: $schema=daclab.schema.json
# An MCP4725 and an ADS1115 on one I2C bus of a MicroPython board. The DAC drives input 0.
dut: {name: mcp4725, bits: 12}
source:
  driver: micropython
  resource: COM3              # or /dev/ttyACM0
  options: {part: mcp4725, scl: 5, sda: 4}
meter: {driver: micropython, resource: COM3, options: {input: 0, range_v: 4.096}}
measure: {method: meter}
