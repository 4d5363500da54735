"""What a data sheet gives of a curve and its harmonics, whether or not a limit was set."""

from collections.abc import Sequence

import numpy as np

from daclab.model.estimate import Estimate
from daclab.model.limits import judge, quantity_of
from daclab.model.linearity import between
from daclab.model.quantities import Quantity

# Limits that no part meets, so that no note speaks of what a pass would take.
_TIGHT_LSB, _TIGHT_DB = 1e-12, 1e3


def intervals(estimate: Estimate, codes: Sequence[int] | None) -> dict[str, Quantity]:
    """By the name of the limit: each figure as that limit would find it."""
    curve = estimate.every_code or estimate.curve
    if curve is None:
        return {}
    is_smooth = curve.dnl_margin_lsb is None and estimate.capabilities.smooth
    inl = "smooth_inl_lsb" if is_smooth else "inl_lsb"
    limits = {"codes": codes, inl: _TIGHT_LSB, "dnl_lsb": _TIGHT_LSB}
    checks = judge(estimate, limits | {"sfdr_dbc": _TIGHT_DB, "thd_dbc": -_TIGHT_DB})
    return {
        "inl_lsb" if check.name == inl else check.name: found
        for check in checks
        if (found := quantity_of(check))
    }


def ranges_lsb(estimate: Estimate, codes: Sequence[int] | None) -> dict[str, list[float]]:
    """The least and the greatest INL and DNL, on the curve and the codes that limits judge."""
    whole = estimate.every_code or estimate.curve
    if whole is None or (curve := between(whole, codes)) is None:
        return {}
    columns = {"inl_lsb": curve.inl_lsb}
    if curve.dnl_margin_lsb is not None and not np.isnan(curve.dnl_lsb[1:]).all():
        columns["dnl_lsb"] = curve.dnl_lsb
    return {name: [float(np.nanmin(lsb)), float(np.nanmax(lsb))] for name, lsb in columns.items()}
