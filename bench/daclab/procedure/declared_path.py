"""The gain at each harmonic, from what the configuration says of the path."""

from pathlib import Path

import numpy as np

from daclab.chain.analog import AnalogFilter, hold_gain
from daclab.config.model import Config
from daclab.errors import InputError
from daclab.formats.loss import read_loss_table
from daclab.model.arrays import Floats, from_db, to_db
from daclab.model.readings import Setup
from daclab.procedure.refusals import (
    move_tone,
)
from daclab.units import format_hz


def declared_gain(config: Config, setup: Setup) -> Floats:
    """The hold, then the filter or a loss table that includes it, then any notch."""
    frequencies_hz = np.arange(1, setup.harmonics + 1) * setup.fundamental_hz
    gain = hold_gain(frequencies_hz, 1 / (setup.interpolation * setup.sample_rate_hz))
    table = config.path.loss_table if setup.harmonics > 1 else None
    if setup.analog_filter and (setup.notch or not table):
        gain *= AnalogFilter(**setup.analog_filter).gain(frequencies_hz)
    if table:
        behind = slice(int(setup.notch), None)
        gain[behind] *= from_db(-_loss_db(Path(table), frequencies_hz[behind]))
    gain /= gain[0]
    if to_db(gain.min()) < -60:
        raise InputError(
            f"the described path takes over 60 dB off harmonic {gain.argmin() + 1}; "
            f"{move_tone(config, 'lower', 'check its description, or measure ahead of it')}"
        )
    return gain


def _loss_db(path: Path, frequencies_hz: Floats) -> Floats:
    table_hz, loss_db = read_loss_table(path)
    # A tone is rounded to fit the pattern, so it may lie 2 % past a table that was made for it.
    if frequencies_hz[0] < 0.98 * table_hz[0] or frequencies_hz[-1] > 1.02 * table_hz[-1]:
        raise InputError(
            f"path.loss_table: {path} covers {format_hz(table_hz[0])} to "
            f"{format_hz(table_hz[-1])}, but the run needs {format_hz(frequencies_hz[0])} to "
            f"{format_hz(frequencies_hz[-1])}; extend the table"
        )
    return np.interp(frequencies_hz, table_hz, loss_db)
