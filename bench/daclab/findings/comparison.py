"""How one curve differs from another."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from daclab.errors import InputError
from daclab.findings.single import Findings
from daclab.model.arrays import Floats
from daclab.model.curve import without_line

_ROUNDING_LSB = 1e-6


@dataclass(frozen=True)
class Difference:
    """One run minus the first, in the first's LSB, over the codes that both know."""

    name: str
    common_codes: int
    # Once a fitted straight line is removed. The worst differences keep their sign.
    inl_rms_lsb: float
    inl_worst_lsb: float
    inl_worst_code: int
    # None unless both see single steps.
    dnl_rms_lsb: float | None
    dnl_worst_lsb: float | None
    dnl_worst_code: int | None
    # The share of codes, 0 to 1, where the bands overlap. None when neither run has a band.
    band_agreement: float | None
    notes: tuple[str, ...]


@dataclass(frozen=True)
class ComparisonFindings:
    """The name of the first run, and each other run's difference from it."""

    reference: str
    bits: int
    differences: tuple[Difference, ...]

    def as_dict(self) -> dict[str, Any]:
        """What `compare.json` holds."""
        differences = [asdict(difference) for difference in self.differences]
        return {"reference": self.reference, "bits": self.bits, "differences": differences}


class Pair:
    """A second curve brought to the first one's end points and LSB."""

    def __init__(self, first: Findings, other: Findings) -> None:
        self._first, self._other = first, other
        self.codes = np.flatnonzero(~np.isnan(first.inl_lsb) & ~np.isnan(other.inl_lsb))
        if len(self.codes) < 3:
            raise InputError(
                f"{len(self.codes)} codes are common to both, and a comparison needs 3 or more; "
                "measure the same codes in each"
            )
        # Each INL is taken from its own outermost codes, so the two are tied at the common ones.
        self._ends = self.codes[[0, -1]]
        wanted, own = (self._ends + run.inl_lsb[self._ends] for run in (first, other))
        if min(wanted[1] - wanted[0], own[1] - own[0]) <= _ROUNDING_LSB:
            raise InputError("a curve does not rise over the common codes; measure a wider range")
        self._gain = (wanted[1] - wanted[0]) / (own[1] - own[0])
        self._offset_lsb = wanted[0] - self._gain * own[0]

    def aligned(self, inl_lsb: Floats) -> Floats:
        """The other run's INL, or an edge of its band, on the first run's scale."""
        return self._gain * inl_lsb + ((self._gain - 1) * self._first.code + self._offset_lsb)

    def _gap_lsb(self) -> Floats:
        return self.aligned(self._other.inl_lsb) - self._first.inl_lsb

    def inl_difference_lsb(self) -> Floats:
        return without_line(self._gap_lsb())

    def dnl_difference_lsb(self) -> Floats | None:
        if self._first.estimate.capabilities.smooth or self._other.estimate.capabilities.smooth:
            return None
        steps_lsb = np.diff(self._gap_lsb(), prepend=np.nan)
        return None if np.isnan(steps_lsb).all() else steps_lsb

    def _is_cut(self, run: Findings) -> bool:
        """Whether this run knows codes beyond the common ones."""
        beyond = (run.inl_lsb[: self._ends[0]], run.inl_lsb[self._ends[1] + 1 :])
        return not all(np.isnan(part).all() for part in beyond)

    def _room_lsb(self, run: Findings) -> tuple[Floats, Floats]:
        """How far the truth may lie below and above this run's INL, at each common code."""
        below = (run.inl_lsb - run.inl_low_lsb)[self.codes]
        above = (run.inl_high_lsb - run.inl_lsb)[self.codes]
        if not self._is_cut(run):
            return below, above
        # Doubt about the codes where the curves are tied moves the whole line between them.
        sink, lift = (np.interp(self.codes, self._ends, room[[0, -1]]) for room in (above, below))
        return below + sink, above + lift

    def band_agreement(self) -> float | None:
        """Bands are claims about end-point INL, so no fitted line is removed here."""
        if not (_has_band(self._first) or _has_band(self._other)):
            return None
        gap_lsb = self._gap_lsb()[self.codes]
        first_below, first_above = self._room_lsb(self._first)
        below, above = self._room_lsb(self._other)
        agree = gap_lsb <= first_above + self._gain * below + _ROUNDING_LSB
        agree &= -gap_lsb <= first_below + self._gain * above + _ROUNDING_LSB
        return float(agree.mean())

    def _is_mirrored(self) -> bool:
        if not (
            self._first.estimate.capabilities.smooth or self._other.estimate.capabilities.smooth
        ):
            return False
        mirrored_lsb = self._first.inl_lsb + self._other.inl_lsb[::-1]
        if np.isfinite(mirrored_lsb).sum() < 16:
            return False
        return bool(
            np.nanstd(without_line(mirrored_lsb)) < np.nanstd(self.inl_difference_lsb()) / 3
        )

    def notes(self) -> Iterator[str]:
        runs = (self._first, self._other)
        if any(map(self._is_cut, runs)):
            yield (
                "The curves have different end points, so their own INL figures differ. Here they "
                f"are tied together at codes {self._ends[0]} and {self._ends[1]}."
            )
        highest = {run.harmonics[-1].number for run in runs if run.estimate.capabilities.smooth}
        if sum(run.estimate.capabilities.smooth for run in runs) == 1:
            yield (
                "A smooth curve is compared with a per-code one. The difference includes detail "
                f"that {max(highest)} harmonics cannot resolve and that their band does not cover."
            )
        elif len(highest) > 1:
            yield (
                f"One curve has {min(highest)} harmonics and the other {max(highest)}. The "
                "difference includes detail that only one resolves."
            )
        if any(run.estimate.capabilities.signs_assumed for run in runs):
            yield "Signs were assumed, so a large difference may mean only that they are wrong."
        elif self._is_mirrored():
            yield (
                "The curves agree far better if one is mirrored. A capture of an output that falls "
                "as the code rises gives such a curve; capture the other output, or negate it."
            )
        if sum(map(_has_band, runs)) == 1:
            yield "One curve has no band, so its own noise counts as disagreement."


def _has_band(run: Findings) -> bool:
    return bool((run.inl_high_lsb > run.inl_low_lsb).any())


def _sizes(difference_lsb: Floats | None) -> tuple[Any, Any, Any]:
    if difference_lsb is None:
        return None, None, None
    code = int(np.nanargmax(np.abs(difference_lsb)))
    return float(np.sqrt(np.nanmean(difference_lsb**2))), float(difference_lsb[code]), code


def difference_of(name: str, pair: Pair) -> Difference:
    return Difference(
        name,
        len(pair.codes),
        *_sizes(pair.inl_difference_lsb()),
        *_sizes(pair.dnl_difference_lsb()),
        pair.band_agreement(),
        tuple(pair.notes()),
    )
