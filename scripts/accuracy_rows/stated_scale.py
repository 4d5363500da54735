"""Whether the band holds on an analyzer with a poor scale, once the user states its error."""

import numpy as np

from accuracy_rows.healthy import STATIC, run_both
from trials.random_trial import mean_coverage


def rows(table):
    for scale_db in (0.3, 0.7):
        # A part that is stated to be static has the narrowest band, in which the scale counts most.
        sections = STATIC | {"analyzer": {"accuracy": {"scale_db": scale_db}}}
        routes = run_both(table, "lab", 14, sections, scale_db=scale_db, count=30)
        name = f"a stated scale error of {scale_db} dB: codes inside the band"
        table.row(name, routes, mean_coverage, 0.9, np.inf, ".1%")
