# yaml-language-server: $schema=daclab.schema.json
# A board loaded from its vendor's program, and an analyzer with no remote port.
# daclab writes each pattern, says what to do, and asks for the readings.
dut: {name: eval-board, bits: 14, coding: twos-complement}
source:
  driver: manual
  sample_rate_hz: 50 MHz
  options: {folder: patterns, format: hex}
analyzer: {driver: manual, attenuation_db: 10, rbw_hz: 10}
measure: {method: signed, harmonics: 9}
