"""Benches whose part, path and instrument are drawn at random, behind user-written drivers.

docs/trials.md describes them. They share no code with the SCPI simulator or the estimators.
"""

from trials.random_bench.bench import RandomBench
from trials.random_bench.draw import EFFECTS, INSTRUMENTS

__all__ = ["EFFECTS", "INSTRUMENTS", "RandomBench"]
