# yaml-language-server: $schema=daclab.schema.json
# A slow 16-bit DAC, heard by an audio interface. With method: per-code, it measures every step.
# On hardware the analyzer's resource is the input's name. See docs/digitizers.md.
dut: {name: slow-dac, bits: 16}
source: {driver: siglent-sdg, resource: sim, sample_rate_hz: 200 kHz, amplitude_vpp: 1.6}
analyzer:
  driver: audio
  resource: sim
  options: {sample_rate_hz: 96000, distortion_dbc: -110}
measure: {method: signed, max_time_s: 180}
simulate: {clock_offset_ppm: 40}
