"""Single codes: toggles, scans and staircases, and the model that joins them to the harmonics."""
