"""Harmonics that were measured elsewhere: an estimator with no procedure."""
