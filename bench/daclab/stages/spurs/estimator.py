"""The estimate for `method: spectrum`: every figure as it stands at the DAC's output."""

import math
from dataclasses import dataclass, replace

import numpy as np

from daclab.model.arrays import Floats, power_db, to_db
from daclab.model.estimate import Capabilities, Carrier, Estimate, Harmonic, Notice
from daclab.model.quantities import Quantity
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.spurs.band_scan import SEARCH, scans_of
from daclab.stages.spurs.coupling import Coupling, Tones, chain_gain
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.hidden_errors import CROWDED
from daclab.stages.spurs.lines import SINE, TWO_TONE, Line, gain_moved_db, read_lines, tone_mw
from daclab.stages.spurs.noise import NoiseDensity, read_noise
from daclab.stages.spurs.notch_estimator import NotchSetting, notch_setting, through_notch
from daclab.stages.spurs.places import nyquist_hz
from daclab.stages.spurs.separation import Power
from daclab.stages.spurs.sfdr import (
    SearchOutcome,
    SearchSummary,
    judge_search,
    search_notices,
    sfdr_of,
)

_CAPABILITIES = Capabilities("spectrum", "spurs, noise and intermodulation of one tone")
# About one for each pixel of a plot.
_DRAWN_POINTS = 1000
# An ideal converter of N bits has a SINAD of 6.02 N + 1.76 dB under a full-scale sine.
_DB_PER_BIT, _SINE_DB = 20 * math.log10(2), 10 * math.log10(1.5)
_NO_ATTENUATOR = Notice(
    "analyzer-distortion",
    "The analyzer's driver does not set its attenuator, so its own distortion, spurs and "
    "noise could not be told from the DAC's. H2, H3, IMD3 and noise are upper bounds.",
)


@dataclass(frozen=True)
class Spur:
    frequency_hz: float
    #: harmonic, image, clock, intermodulation or other; analyzer if only its own was seen.
    origin: str
    name: str
    level_dbc: float
    is_bound: bool
    low_dbc: float | None
    high_dbc: float
    analyzer_dbc: float | None


@dataclass(frozen=True)
class BinnedTrace:
    """The first scan as it was read, in bins: the highest reading of each, and the mean."""

    rbw_hz: float
    frequencies_hz: list[float]
    peak_dbm: list[float]
    mean_dbm: list[float]


@dataclass(frozen=True)
class SpectrumFindings:
    level_dbfs: float
    worst_spur: Spur | None
    spurs: list[Spur]
    two_tones_hz: list[float]
    products: list[Spur]
    search: SearchSummary | None
    analyzer_noise_dbm_hz: float | None
    #: The share of the band that the noise density is a mean over.
    noise_share: float | None
    coupling_loss_db: float
    trace: BinnedTrace | None
    #: How the noise was read behind a notch, where the figures come from that.
    notch: NotchSetting | None


def _quantity(power: Power, note: str = "", bound_reason: str = "") -> Quantity:
    if power.is_bound:
        return Quantity.at_most(power_db(power.high), bound_reason or note)
    return Quantity(power_db(power.value), power_db(power.low), power_db(power.high), note)


def _absolute(found: Quantity, setup: Setup) -> Quantity:
    """A figure in dBm has the analyzer's own error, which cancels in one against the tone."""
    assert found.high is not None
    error_db = setup.errors.largest("level_db")
    if found.low is None:
        return Quantity.at_most(found.high + error_db, found.note)
    return Quantity(found.value, found.low - error_db, found.high + error_db, found.note)


def _negated(found: Quantity) -> Quantity:
    low, high = (None if edge is None else -edge for edge in (found.high, found.low))
    return Quantity(-found.value, low, high, found.note)


def _spur(line: Line) -> Spur:
    found = _quantity(line.power)
    kind, name = ("analyzer", "the analyzer's own") if line.is_analyzers else line.origin[:2]
    own_dbc = None if line.analyzers is None else power_db(line.analyzers)
    high_dbc = power_db(line.power.high)
    return Spur(
        line.frequency_hz,
        kind,
        name,
        found.value,
        line.power.is_bound,
        found.low,
        high_dbc,
        own_dbc,
    )


def _harmonic(line: Line) -> Harmonic:
    spur = _spur(line)
    return Harmonic(
        line.origin.order,
        spur.level_dbc,
        frequency_hz=line.frequency_hz,
        low_dbc=power_db(line.power.low),
        high_dbc=spur.high_dbc,
        noise_dbc=power_db(line.steps[0].noise),
        below_noise=spur.is_bound,
        analyzer_dbc=spur.analyzer_dbc,
    )


def _distortion_quantities(
    setup: Setup, harmonics: list[Line], products: list[Line]
) -> dict[str, Quantity]:
    quantities = {}
    if harmonics:
        total = sum((line.power for line in harmonics), Power())
        quantities["thd_dbc"] = _quantity(total, f"H2 to H{setup.harmonics}, where they fold")
    if products:
        larger = Power(*np.max([list(vars(line.power).values()) for line in products], axis=0))
        reason = "not clear of the analyzer's own"
        quantities["imd3_dbc"] = _quantity(larger, "against one of two tones", reason)
    return quantities


def _noise_quantities(
    setup: Setup, noise: NoiseDensity, lines: list[Line], search: SearchOutcome, carrier_mw: float
) -> dict[str, Quantity]:
    """`lines` are the spurs in the band that are the DAC's."""
    in_band = noise.density_mw_hz * (nyquist_hz(setup) / carrier_mw)
    reason = noise.bound_reason or "harmonics are not clear of the analyzer's own"
    unread_mw = max(map(noise.uncounted_mw, (search.unread, search.first_unread)))
    if setup.predates_format_3:
        # Release 0.2.0 added every such peak, which left its lower edges true but loose.
        unread_mw = float(search.unread.bound_mw.sum())
    peaks_mw = unread_mw + float(search.unsteady.bound_mw.sum())
    peaks = Power(high=peaks_mw / noise.band.coverage.tone_mw)

    def ratio(spurs: list[Line], note: str) -> Quantity:
        powers = [*(line.power for line in spurs), peaks]
        total = sum(powers, in_band)
        if noise.analyzers_mw_hz is None and total.is_bound:
            # What was read is the bound, since it holds all of the analyzer's noise.
            read = in_band.value + sum(power.shown for power in powers)
            return Quantity.at_least(-power_db(read), reason)
        return _negated(_quantity(total, note, reason))

    density = _quantity(noise.density_mw_hz, "mean to half the sample rate", reason)
    others = [line for line in lines if not _is_low_harmonic(setup, line)]
    return {
        "nsd_dbm_hz": replace(_absolute(density, setup), partial=noise.is_crowded),
        "snr_db": ratio(others, f"without H2 to H{setup.harmonics}"),
        "sinad_db": ratio(lines, ""),
    }


def _enob(sinad: Quantity, level_dbfs: float) -> Quantity:
    """Referred to full scale, as if a larger tone would bring no more noise or distortion."""

    def bits(sinad_db: float) -> float:
        return (sinad_db - level_dbfs - _SINE_DB) / _DB_PER_BIT

    low, high = (None if edge is None else bits(edge) for edge in (sinad.low, sinad.high))
    return Quantity(
        bits(sinad.value), low, high, sinad.note or "from SINAD, referred to full scale"
    )


def _is_low_harmonic(setup: Setup, line: Line) -> bool:
    """Whether it is one of those that THD counts."""
    return 0 < line.origin.order <= setup.harmonics


def _binned_trace(loads: list[Load]) -> BinnedTrace | None:
    if not (scans := scans_of(loads, SEARCH)):
        return None
    power_mw = scans[0].powers_mw
    starts = np.arange(0, len(power_mw), -(-len(power_mw) // _DRAWN_POINTS))
    counts = np.diff(starts, append=len(power_mw))

    def in_dbm(power_mw: Floats) -> list[float]:
        return list(to_db(np.sqrt(power_mw)).round(1).tolist())

    return BinnedTrace(
        scans[0].rbw_hz,
        (np.add.reduceat(scans[0].frequencies_hz, starts) / counts).round(1).tolist(),
        in_dbm(np.maximum.reduceat(power_mw, starts)),
        in_dbm(np.add.reduceat(power_mw, starts) / counts),
    )


@dataclass(frozen=True)
class _Tone:
    read_mw: float
    coupling_loss: float
    level_dbfs: float

    @classmethod
    def of(cls, setup: Setup, loads: list[Load], coupling: Coupling) -> "_Tone":
        # Each attenuator setting has an error of its own, and the most attenuated compress least.
        read_mw = float(np.median(list(tone_mw(loads).values())))
        (amplitude_lsb,) = Tones(**of_kind(loads, SINE)[0].about).amplitudes_lsb
        level_dbfs = float(to_db(amplitude_lsb / setup.sine.middle))
        return cls(read_mw, float(coupling.loss(setup.fundamental_hz)), level_dbfs)

    @property
    def output_mw(self) -> float:
        return self.read_mw * self.coupling_loss

    def carrier(self, setup: Setup) -> Carrier:
        droop_db = float(to_db(chain_gain(setup, np.array([setup.fundamental_hz]))[0]))
        full_scale_dbm = power_db(self.output_mw) - self.level_dbfs - droop_db
        return Carrier(setup.fundamental_hz, power_db(self.read_mw), full_scale_dbm)


def _noise(
    setup: Setup, loads: list[Load], coverage: Coverage
) -> tuple[NoiseDensity | None, NotchSetting | None, list[Notice]]:
    """With how it was read behind a notch, if that told more than the direct reading."""
    if (direct := read_noise(setup, loads, coverage)) is None:
        return None, None, []
    noise, notices = through_notch(setup, loads, direct)
    if noise.is_crowded:
        notices.append(CROWDED)
    setting = None if noise is direct else notch_setting(loads)
    density = noise.density_mw_hz.widened(gain_moved_db(setup, loads))
    return replace(noise, density_mw_hz=density), setting, notices


class _Analysis:
    """A run's lines, search and noise, from which its figures and details are taken."""

    def __init__(self, setup: Setup, loads: list[Load]) -> None:
        self._setup, self._loads = setup, loads
        lines, self._products = read_lines(setup, loads), read_lines(setup, loads, TWO_TONE)
        self._in_band = [line for line in lines if line.is_in_band(setup) and not line.is_noise]
        self._harmonics = [line for line in lines if _is_low_harmonic(setup, line)]
        self._coverage = coverage = Coverage(setup, loads, lines)
        self._counted = [line for line in self._in_band if coverage.counts(line)]
        self._search = judge_search(setup, loads, coverage, self._counted)
        self._sfdr, self._worst = sfdr_of(self._counted, self._search, coverage.tone_mw)
        self._noise, self._notch, self._noise_notices = _noise(setup, loads, coverage)
        self.tone = _Tone.of(setup, loads, coverage.coupling)

    def harmonics(self) -> tuple[Harmonic, ...]:
        tone = Harmonic(1, 0.0, frequency_hz=self._setup.fundamental_hz)
        return tone, *sorted(map(_harmonic, self._harmonics), key=lambda each: each.number)

    def quantities(self) -> dict[str, Quantity]:
        setup, output_mw, worst = self._setup, self.tone.output_mw, self._worst
        error_db = setup.errors.largest("level_db") + gain_moved_db(setup, self._loads)
        found = {"output_dbm": Quantity.around(power_db(output_mw), error_db)}
        found["sfdr_dbc"] = self._sfdr
        if worst:
            found["worst_spur_hz"] = Quantity.around(worst.frequency_hz, 0, worst.origin.kind)
        found |= _distortion_quantities(setup, self._harmonics, self._products)
        if self._noise and self._search:
            found |= _noise_quantities(setup, self._noise, self._counted, self._search, output_mw)
            found["enob_bits"] = _enob(found["sinad_db"], self.tone.level_dbfs)
        return found

    def warnings(self) -> tuple[Notice, ...]:
        found = search_notices(self._search, self._coverage.tone_mw) + self._noise_notices
        if not self._setup.attenuates and self._setup.receiver_dbc is None:
            found.append(_NO_ATTENUATOR)
        return tuple(found)

    def findings(self) -> SpectrumFindings:
        noise, pairs = self._noise, of_kind(self._loads, TWO_TONE)
        return SpectrumFindings(
            self.tone.level_dbfs,
            _spur(self._worst) if self._worst else None,
            sorted(map(_spur, self._in_band), key=lambda spur: (spur.is_bound, -spur.level_dbc)),
            Tones(**pairs[0].about).frequencies_hz if pairs else [],
            [_spur(line) for line in self._products],
            self._search.summary if self._search else None,
            power_db(noise.analyzers_mw_hz) if noise and noise.analyzers_mw_hz else None,
            noise.share if noise else None,
            power_db(self.tone.coupling_loss),
            _binned_trace(self._loads),
            self._notch,
        )


def estimate_spectrum(setup: Setup, loads: list[Load]) -> Estimate:
    analysis = _Analysis(setup, loads)
    return Estimate(
        _CAPABILITIES,
        setup.bits,
        None,
        analysis.harmonics(),
        warnings=analysis.warnings(),
        details={"spectrum": analysis.findings()},
        carrier=analysis.tone.carrier(setup),
        quantities=analysis.quantities(),
    )
