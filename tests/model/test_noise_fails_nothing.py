"""A band is 95 % at each code, so noise takes some code outside it. That must not fail a part."""

import numpy as np

import daclab
from daclab.model.curve import signed_curve
from daclab.model.estimate import Capabilities, Estimate
from daclab.model.limits import judge
from daclab.model.pattern import Sine
from daclab_drivers import Meter, StaticSource


def test_a_perfect_part_is_seldom_failed_by_a_noisy_smooth_curve():
    sigmas_lsb, capabilities = np.r_[0, 0, np.ones(14)], Capabilities("signed", "", smooth=True)

    def verdict(coefficients_lsb):
        estimate = Estimate(
            capabilities, 10, signed_curve(Sine(10, 13), coefficients_lsb, sigmas_lsb)
        )
        return judge(estimate, {"smooth_inl_lsb": 0.1})[0].verdict

    draws = np.random.default_rng(0).normal(size=(200, 16)) * sigmas_lsb
    assert [verdict(each) for each in draws].count("fail") <= 10
    assert verdict(15 * np.eye(16)[2]) == "fail"


def test_the_highest_of_a_noisy_meters_readings_does_not_fail_a_perfect_part():
    random = np.random.default_rng(0)

    class Chip(StaticSource):
        def set_code(self, code):
            self.held = code

    class Noisy(Meter):
        def measure_volts(self):
            return 1e-3 * (chip.held + random.normal(0, 0.1))

    chip = Chip()
    config = {"dut": {"bits": 10}, "measure": {"method": "meter"}}
    config["limits"] = {"inl_lsb": 0.05, "dnl_lsb": 0.05}
    result = daclab.run(config, source=chip, meter=Noisy())
    assert [check.verdict for check in result.checks] == ["inconclusive"] * 2
