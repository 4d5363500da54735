"""DC readings of single codes: a whole sweep, or the few that go with a spectral run."""
