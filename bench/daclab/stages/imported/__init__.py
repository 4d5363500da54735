"""Harmonics and levels that were measured elsewhere: estimators with no procedure."""
