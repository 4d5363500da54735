# yaml-language-server: $schema=daclab.schema.json
# An evaluation board through libiio, which needs the `iio` extra. On hardware the resource is
# like ip:board.example.
dut: {name: eval-board, bits: 14, coding: twos-complement}
source: {driver: iio, resource: sim, sample_rate_hz: 50 MHz}
analyzer: {driver: keysight-x, resource: sim}
