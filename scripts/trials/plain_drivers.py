"""Drivers such as a user would write, which pass each call on to a model bench."""

from daclab_drivers import Analyzer, Source


class PlainSource(Source):
    def __init__(self, bench):
        self.bench = bench

    def play(self, codes, sample_rate_hz):
        self.bench.play(codes, sample_rate_hz)

    def stop(self):
        self.bench.output_on = False


class PlainAnalyzer(Analyzer):
    def __init__(self, bench):
        self.bench = bench

    def measure(self, frequencies_hz):
        return self.bench.measure(frequencies_hz)

    def set_attenuation(self, attenuation_db):
        self.bench.attenuation_db = attenuation_db
