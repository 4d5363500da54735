"""Oscilloscopes, as digitizers."""
