# yaml-language-server: $schema=daclab.schema.json
# One part's data sheet: linearity and DC errors, then SFDR, noise and intermodulation against
# frequency and level. The sweep's report.html is the page to print and sign.
dut: {name: SN-0042, bits: 12, range_v: [-1, 1]}
record: {operator: your name, lot: 2419-B, notes: "Evaluation board, at room temperature"}
source: {driver: keysight-trueform, resource: sim, sample_rate_hz: 100 MHz, amplitude_vpp: 1}
analyzer: {driver: keysight-x, resource: sim}
meter: {driver: keysight-3446x, resource: sim}
sweep:
  tests:
    - measure.method: per-code
      pattern.frequency_hz: null
      pattern.headroom_db: null
      limits:
        inl_lsb: 3
        inl_best_fit_lsb: 2
        dnl_lsb: 1
        monotonic: true
        offset_error_v: 2 mV
        gain_error_percent: 0.2
        tue_lsb: 5
    - measure.method: spectrum
      pattern.frequency_hz: [3 MHz, 11 MHz, 31 MHz]
      pattern.headroom_db: [0, 6, 12]
      limits: {sfdr_dbc: 55, imd3_dbc: -60, nsd_dbm_hz: -125}
simulate:
  bench: lab
  seed: 42
  dac_noise_dbm_hz: -132
  dac: {bow_lsb: -1.0, s_curve_lsb: 0.5, mismatch_lsb: 0.15}
