# yaml-language-server: $schema=daclab.schema.json
# A sound card's own DAC, through a cable from line out to line in. On hardware, which needs the
# `audio` extra, each resource is a device's name. The tones are loud: unplug any loudspeaker.
dut: {name: sound-card, bits: 16}
source: {driver: audio, resource: sim, sample_rate_hz: 48 kHz}
analyzer:
  driver: audio
  resource: sim
  options: {sample_rate_hz: 48000, distortion_dbc: -100}
pattern: {k: 16, headroom_db: 1}
