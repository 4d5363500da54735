"""Signed, static harmonics from probed sines: what `signed` and `per-code` are built on."""
