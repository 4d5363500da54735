# yaml-language-server: $schema=daclab.schema.json
# A quick look at 65 codes with a 34401A. On hardware the resource is like GPIB0::22::INSTR.
dut: {name: meter-subset, bits: 14}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 1 MHz}
meter: {driver: keysight-34401a, resource: sim}
measure: {method: meter, codes: 65}
