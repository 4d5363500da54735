"""The simulated oscilloscopes."""
