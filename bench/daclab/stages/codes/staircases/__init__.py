"""`per-code` with a digitizer: every step from small staircases, and the shape from harmonics."""
