"""The overall shape of the curve, from a meter."""
