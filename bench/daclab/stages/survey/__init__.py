"""Trying frequencies on the bench, before choosing where to measure."""
