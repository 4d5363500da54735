"""What the analyzer may have added to the harmonics, where no reading could part it from them."""

import numpy as np

from daclab.model.arrays import Floats, from_db
from daclab.model.readings import Load
from daclab.stages.probing.station import StationFit

# Second- and third-order intercepts of a poor analyzer, for a product that could not be measured.
_SECOND_INTERCEPT_DBM, _THIRD_INTERCEPT_DBM = 35, 10
#: The series that holds a digitizer's step and noise, as it captured the quiet pattern.
CONVERTER = "converter_v"
# An oscilloscope's INL runs to several of its steps, and a converter is seldom built to be much
# more linear than it is quiet. These are the sigma of its H2, which falls as 1 / h.
_STEPS, _NOISES = 2.0, 0.5
# The rms of the quiet pattern itself, in LSB, with a fifth to spare.
_QUIET_LSB = 0.6


def _converter_lsb(fit: StationFit, loads: list[Load]) -> Floats:
    """A digitizer's own curve. It does not fall with the range, so it always counts."""
    setup, numbers = fit.calibration.setup, np.arange(2, len(fit.sigma) + 2)
    noted = [load.series[CONVERTER] for load in loads if CONVERTER in load.series]
    if not noted or setup.notch:
        return np.zeros(len(numbers))
    # Amplitudes are in root milliwatts, and one peak volt gives 10 mW.
    lsb_v = fit.calibration.per_lsb(numbers, setup.attenuation_db) / np.sqrt(10)
    step_v, noise_v = np.max(noted, axis=0)
    # They were read on the finest range that was used, and grow with the range.
    lsb_v /= from_db([setup.true_extra_db(extra_db) for extra_db in fit.most_extra_db])
    own_noise_lsb = np.sqrt(np.maximum((noise_v / lsb_v) ** 2 - _QUIET_LSB**2, 0))
    second_lsb = np.maximum(_STEPS * step_v / lsb_v, _NOISES * own_noise_lsb)
    if setup.receiver_dbc and not setup.receiver_assumed:
        second_lsb = np.minimum(second_lsb, setup.sine.amplitude * from_db(setup.receiver_dbc))
    return second_lsb * 2 / numbers


def unchecked_lsb(fit: StationFit, loads: list[Load]) -> Floats:
    """A sigma for each harmonic from 2 up."""
    setup, allowance = fit.calibration.setup, np.zeros(len(fit.sigma))
    if setup.receiver_dbc is not None:
        allowance[:2] = setup.sine.amplitude * from_db(setup.receiver_dbc)
    elif setup.attenuates and not setup.notch:
        # The attenuator is known, but may have been able to go no higher.
        mixer_dbm = fit.calibration.level_dbm - setup.attenuation_db
        # One tone's H3 lies 9.5 dB under the two-tone product that defines the intercept.
        products_dbc = [
            mixer_dbm - _SECOND_INTERCEPT_DBM,
            2 * (mixer_dbm - _THIRD_INTERCEPT_DBM) - 9.5,
        ]
        allowance[:2] = (setup.sine.amplitude * from_db(products_dbc))[: len(allowance)]
    allowance *= ~fit.stepped
    if (stated_dbc := setup.errors.distortion_dbc.value) and not setup.notch:
        # These harmonics ignore the attenuator, so stepping it says nothing of them.
        allowance[:2] = np.maximum(allowance[:2], setup.sine.amplitude * from_db(stated_dbc))
    return np.maximum(allowance, _converter_lsb(fit, loads))
