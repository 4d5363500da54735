"""A DAC and a meter such as a user would write, on a known curve."""

import numpy as np

from daclab_drivers import Meter, StaticSource


class Chip(StaticSource):
    def __init__(self, levels_lsb, span_v=3.3):
        self.levels_lsb, self.span_v, self.code = levels_lsb, span_v, 0
        self.inl_lsb = levels_lsb - np.arange(len(levels_lsb))

    def set_code(self, code):
        self.code = code

    @property
    def lsb_v(self):
        return self.span_v / (len(self.levels_lsb) - 1)

    @property
    def volts(self):
        return 0.0123 + self.levels_lsb[self.code] * self.lsb_v


class Remote(StaticSource):
    """For a configuration file to name. It passes each code to a test's chip."""

    chip = None

    def set_code(self, code):
        self.chip.set_code(code)


class Voltmeter(Meter):
    def __init__(self, chip, noise_lsb=0.05, digits=12, seed=0):
        self._chip, self._noise_v, self._digits = chip, noise_lsb * chip.lsb_v, digits
        self._random, self.readings = np.random.default_rng(seed), 0

    def measure_volts(self):
        self.readings += 1
        return round(self._random.normal(self._chip.volts, self._noise_v), self._digits)
