# yaml-language-server: $schema=daclab.schema.json
# What `daclab demo` runs: a 14-bit segmented DAC, seen through an ordinary analyzer with its own
# noise and distortion. Nothing is tuned by hand.
dut: {name: demo-dac, bits: 14}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 100 MHz}
analyzer: {driver: keysight-x, resource: sim}
measure: {method: signed, harmonics: 15, verify_correction: true}
simulate: {bench: lab}
