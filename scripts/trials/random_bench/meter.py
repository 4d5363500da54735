"""An integrating meter on the converter's own pins, ahead of the path."""

from daclab_drivers import Meter

_APERTURE_S = 1 / 6  # Ten cycles of 60 Hz mains.
# Shares of the part's full scale, for a meter of six and a half digits.
_NOISE, _BOW, _DRIFT_PER_HOUR = 1.2e-6, 2e-6, 6e-6


class IntegratingMeter(Meter):
    """`mean_level(start_s, stop_s)` of the bench runs from 0 to 1 over full scale."""

    def __init__(self, bench, draw, full_scale_v):
        self._bench, self._random = bench, draw.random("meter")
        self._gain_v = full_scale_v * (1 + self._random.normal(0, 30e-6))
        self._noise = _NOISE * draw.factor("meter noise")
        self._bow = _BOW * draw.factor("meter bow") * self._random.choice([-1, 1])
        self._drift = _DRIFT_PER_HOUR * draw.factor("meter drift") * self._random.choice([-1, 1])

    def measure_volts(self):
        self._bench.time_s += self.reading_time_s()
        stop_s = self._bench.time_s - self._random.uniform(0, 0.02)
        level = self._bench.mean_level(stop_s - _APERTURE_S, stop_s)
        level += 4 * self._bow * level * (1 - level) + self._drift * stop_s / 3600
        return float(self._gain_v * (level + self._random.normal(0, self._noise)))
