"""The estimate of a digitizer's staircases as format 2 stored them. No run makes these any more.

Each load holds one window. Its series `error_lsb` is each code's distance from the reference, less
the ideal one. `sigmas_lsb` is one code's noise, and then the error that repeating would not lessen.
"""

from daclab.stages.codes.staircases.format_2.estimator import every_step
from daclab.stages.codes.staircases.format_2.joining import KIND

__all__ = ["KIND", "every_step"]
