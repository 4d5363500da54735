"""What one seed draws: an instrument, a class of part, and a few effects with their sizes."""

from dataclasses import dataclass
from zlib import crc32

import numpy as np

#: The share of the seeds that gets each instrument.
INSTRUMENTS = {"lab": 0.5, "entry": 0.3, "sound-card": 0.14, "scope": 0.06}
SWEPT, DIGITIZERS = ("lab", "entry"), ("sound-card", "scope")
#: Sizes and error figures run from their usual value over this to their usual value times this.
SPREAD = 3.0
_MEAN_EFFECTS = 3.0


@dataclass(frozen=True)
class Effect:
    """`usual` describes it at size 1."""

    usual: str
    speeds: tuple = ("fast", "slow")
    instruments: tuple = tuple(INSTRUMENTS)
    #: Lower where the usual size is already about the worst that is sold.
    largest: float = SPREAD


EFFECTS = {
    "slew": Effect("1 V/us one way, and about 0.8 the other", speeds=("slow",)),
    "settling": Effect("0.5 us at the ends, 0.6 near mid-scale", speeds=("slow",)),
    "steep-distortion": Effect("-75 dBc at 1 MHz, growing as f^2", speeds=("fast",)),
    "levelling-distortion": Effect("-75 dBc at a corner near 100 kHz (slow part: 10), then level"),
    "fractional-distortion": Effect("-80 dBc at 1 MHz (slow part: 100 kHz), as f^0.4 to f^0.8"),
    "glitch": Effect("rise and fall differ: 5 pV s at the major carry (slow part: 1 nV s)"),
    "skew": Effect("bits switch at different times: 5 pV s (slow part: 10 nV s)"),
    "feedthrough": Effect("the data lines couple to the output: 5 pV s in all (slow part: 100)"),
    "self-heating": Effect("1 LSB, with a time constant of 1 ms to 0.3 s"),
    "reference-sag": Effect("1 LSB, following the ladder's current in about 20 us"),
    "two-string": Effect("a fine resistor string that leapfrogs along a coarse one", ("slow",)),
    "marker-leak": Effect("-80 dBFS, high for half the buffer or for its first samples"),
    "wrap-gap": Effect("the last sample is held for two more"),
    "rc-clock": Effect("1 % off, wandering 100 ppm", instruments=DIGITIZERS, largest=2),
    "balun": Effect("a corner near 50 kHz; H3 is -75 dBc a decade above it", ("fast",)),
    "coupling-capacitor": Effect("-70 dBc at its corner, near 5 kHz", instruments=SWEPT),
    "low-pass": Effect("two poles at a tenth of the sample rate"),
    "cable-ripple": Effect("an echo of 3 %, about 30 ns late", speeds=("fast",)),
    "pickup": Effect("mains hum, a switching supply and a broadcast, each near -90 dBFS"),
    "fixed-harmonics": Effect("-80 dBc, whatever the attenuation", instruments=SWEPT),
    "log-amplifier": Effect(
        "0.7 dB with a 10 dB period, and 0.3 dB for each switch", instruments=SWEPT, largest=1.4
    ),
    "coarse-readings": Effect("readings in steps of 0.5 dB", instruments=SWEPT, largest=1),
    "alignment": Effect("the gain moves 0.3 dB every few minutes", instruments=SWEPT),
    "peak-detector": Effect("each reading is the highest of four", instruments=SWEPT),
}


class Draw:
    """Each name has a random stream of its own, so that one change leaves the rest as they were.

    `effects` is a list of names, or a mapping from names to sizes. If `typical`, error figures
    and sizes keep their usual values.
    """

    def __init__(self, seed, effects=None, instrument=None, speed=None, typical=False):
        self.seed, self.typical = seed, typical
        if unknown := set(effects or ()) - set(EFFECTS):
            raise ValueError(f"no effect {', '.join(unknown)}; choose from {', '.join(EFFECTS)}")
        self.instrument, self.speed = self._setting(effects or (), instrument, speed)
        if effects is None:
            fitting = [name for name in EFFECTS if _fits(name, self.instrument, self.speed)]
            chance = _MEAN_EFFECTS / len(fitting)
            effects = [name for name in fitting if self.random(f"has {name}").random() < chance]
        if not isinstance(effects, dict):
            effects = {name: self.factor(f"size {name}", EFFECTS[name].largest) for name in effects}
        #: The size of each effect that is present, against its usual one.
        self.sizes = effects

    def _setting(self, effects, instrument, speed):
        """The seed's own instrument and speed, or the next that suit what was asked for."""
        random = self.random("setting")
        for _ in range(1000):
            drawn = str(random.choice(list(INSTRUMENTS), p=list(INSTRUMENTS.values())))
            is_fast = random.random() < 0.6 and (instrument or drawn) in SWEPT
            setting = instrument or drawn, speed or ("fast" if is_fast else "slow")
            if all(_fits(name, *setting) for name in effects):
                return setting
        raise ValueError(f"no such bench has all of {', '.join(effects)}")

    def random(self, name):
        return np.random.default_rng([self.seed, crc32(name.encode())])

    def factor(self, name, largest=SPREAD):
        """What multiplies the usual value of this figure."""
        if self.typical:
            return 1.0
        return log_uniform(self.random(name), 1 / SPREAD, largest)

    def size(self, effect):
        """0 if the effect is absent."""
        assert effect in EFFECTS
        return self.sizes.get(effect, 0.0)


def _fits(name, instrument, speed):
    return instrument in EFFECTS[name].instruments and speed in EFFECTS[name].speeds


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def amplitude(decibels):
    return 10 ** (decibels / 20)


def wiggle(random, places, shortest, longest):
    """A smooth random function of `places` with a peak of 1, and periods in this range."""
    turns = places[:, None] / random.uniform(shortest, longest, 3) + random.random(3)
    shape = np.sin(2 * np.pi * turns).sum(axis=1)
    return shape / np.abs(shape).max()
