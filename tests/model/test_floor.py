import numpy as np
import pytest

from daclab.model.floor import Floor
from daclab.model.readings import Batch, Load


@pytest.mark.parametrize(("frequency_hz", "dbm_hz"), [(1e4, -107), (1.09e6, -107), (1.1e6, -132)])
def test_a_step_between_two_readings_is_taken_at_its_noisier(frequency_hz, dbm_hz):
    at_hz = np.r_[np.geomspace(1e5, 0.8e6, 12), np.geomspace(1.1e6, 4e6, 12)]
    levels_dbm = np.where(at_hz < 1e6, -97.0, -122.0)
    load = Load("sine", {})
    load.batches.append(Batch("floor", [2] * 24, at_hz.tolist(), levels_dbm.tolist(), 0.0, 10.0))
    density_mw_hz = Floor([load]).density_mw_hz(frequency_hz, 0.0)
    assert 10 * np.log10(density_mw_hz) == pytest.approx(dbm_hz, abs=0.5)
