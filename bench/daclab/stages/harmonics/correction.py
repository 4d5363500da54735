"""The code-correction table, and what playing it did to the harmonics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from daclab.model.arrays import Floats, Ints, from_db, to_db
from daclab.model.estimate import Harmonic, Notice
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.harmonics.calibration import Calibration
from daclab.stages.harmonics.levels import plain_levels

# Correcting by whole codes leaves harmonics of about this size.
_RESIDUE_LSB = 0.3
# Subtracting the analyzer's product leaves this share of it in doubt.
_PRODUCT_DOUBT = 0.05


@dataclass(frozen=True)
class Change:
    number: int
    before_dbc: float
    after_dbc: float


@dataclass(frozen=True)
class Proof:
    sfdr_before_dbc: float
    sfdr_after_dbc: float
    improvement_db: float
    harmonics: list[Change]


def correction_table(inl_lsb: Floats) -> Ints:
    """For each wanted code, the code whose level is nearest. Unmeasured codes stay as they are."""
    table = np.arange(len(inl_lsb))
    known = np.flatnonzero(~np.isnan(inl_lsb))
    levels_lsb = known + inl_lsb[known]
    order = np.argsort(levels_lsb, kind="stable")
    ascending = levels_lsb[order]
    table[known] = known[order[np.searchsorted((ascending[1:] + ascending[:-1]) / 2, known)]]
    return table


def _without_product(own: float, product: float, before: float, after: float) -> float:
    """The DAC's part of the reading `after`, where the analyzer adds a product of its own.

    The reading `before`, of the DAC's known harmonic `own`, shows how much of the product lies in
    phase with it. Correction moves the harmonic along that line.
    """
    along = np.clip((before**2 - own**2 - product**2) / (2 * own), -product, product)
    left = np.sqrt(max(after**2 - product**2 + along**2, 0)) - abs(along)
    return float(np.hypot(left, _PRODUCT_DOUBT * product))


def _dynamic_lsb(harmonic: Harmonic, own_lsb: float) -> float:
    """The part of a harmonic that no table removes."""
    if harmonic.signed_lsb is None or harmonic.below_noise:
        return 0.0
    return float(np.hypot(own_lsb - abs(harmonic.signed_lsb), harmonic.quadrature_lsb or 0.0))


def correction_proof(
    setup: Setup, loads: list[Load], harmonics: Sequence[Harmonic]
) -> tuple[Proof, list[Notice]]:
    """The DAC's harmonics of the plain and the corrected sine, read at the same settings."""
    calibration, amplitude = Calibration(setup, loads), setup.sine.amplitude
    plain = plain_levels(calibration, of_kind(loads, "sine")[-1])
    rows = []
    for tone, amplitudes in sorted(of_kind(loads, "corrected")[-1].tones().items()):
        harmonic, extra_db = harmonics[tone.number - 1], tone.attenuation_db - setup.attenuation_db
        first, second = plain[tone.number][extra_db], calibration.in_lsb(*tone, amplitudes)
        before, after = np.hypot(first.level, first.noise), second.level
        own = amplitude * float(from_db(harmonic.measured_dbc))
        if harmonic.analyzer_dbc is not None and harmonic.signed_lsb is not None:
            product = amplitude * from_db(harmonic.analyzer_dbc)
            product *= setup.product_share(tone.number, extra_db)
            left = _without_product(own, float(product), before, after)
            before, after = own, max(left, abs(harmonic.quadrature_lsb or 0.0))
        rows.append((tone.number, before, after, second.noise, _dynamic_lsb(harmonic, own)))
    numbers, before_lsb, after_lsb, noise, dynamic_lsb = np.array(rows).T
    before_dbc, after_dbc = (to_db(lsb / setup.sine.amplitude) for lsb in (before_lsb, after_lsb))
    proof = Proof(
        sfdr_before_dbc=float(-before_dbc.max()),
        sfdr_after_dbc=float(-after_dbc.max()),
        improvement_db=float(before_dbc.max() - after_dbc.max()),
        harmonics=[
            Change(int(number), float(before), float(after))
            for number, before, after in zip(numbers, before_dbc, after_dbc, strict=True)
        ],
    )
    floor_lsb = max(_RESIDUE_LSB, 4 * np.sqrt(noise.max()))
    if (after_lsb - dynamic_lsb).max() < max(floor_lsb, before_lsb.max() / 2):
        return proof, []
    message = (
        f"Playing the corrected sine changed SFDR by {proof.improvement_db:+.1f} dB, so the "
        "curve does not explain the distortion: its signs are wrong, or the distortion is not "
        "the DAC's static curve, or codes are missing that no table can supply."
    )
    return proof, [Notice("correction-failed", message)]
