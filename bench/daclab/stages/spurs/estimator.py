"""The estimate for `method: spectrum`: every figure as it stands at the DAC's output."""

from dataclasses import dataclass, replace

import numpy as np

from daclab.model.arrays import Floats, power_db, to_db
from daclab.model.estimate import Carrier, Estimate, Harmonic, Notice, Sight
from daclab.model.quantities import Quantity
from daclab.model.readings import Load, Setup, of_kind
from daclab.stages.spurs.band_scan import SEARCH, scans_of
from daclab.stages.spurs.coupling import Coupling, Tones, chain_gain
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.lines import SINE, TWO_TONE, Line, read_lines, tone_mw
from daclab.stages.spurs.noise import CROWDED, Noise, read_noise
from daclab.stages.spurs.places import nyquist_hz
from daclab.stages.spurs.separation import Power
from daclab.stages.spurs.sfdr import SearchSummary, judge_search, sfdr_of

_SIGHT = Sight("spectrum", "spurs, noise and intermodulation of one tone")
_DRAWN_POINTS = 1000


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


def _quantity(power: Power, note: str = "", doubt: str = "") -> Quantity:
    if power.is_bound:
        return Quantity.at_most(power_db(power.high), doubt or note)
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


def _noise_quantities(
    setup: Setup, noise: Noise, harmonics: list[Power], others: list[Power], carrier_mw: float
) -> dict[str, Quantity]:
    in_band = noise.density_mw_hz * (nyquist_hz(setup) / carrier_mw)
    doubt = noise.doubt or "harmonics are not clear of the analyzer's own"

    def ratio(powers: list[Power], note: str) -> Quantity:
        total = sum(powers, in_band)
        if noise.analyzers_mw_hz is None and total.is_bound:
            # What was read is the bound, since it holds all of the analyzer's noise.
            read = in_band.value + sum(power.shown for power in powers)
            return Quantity.at_least(-power_db(read), doubt)
        return _negated(_quantity(total, note, doubt))

    density = _absolute(
        _quantity(noise.density_mw_hz, "mean to half the sample rate", doubt), setup
    )
    return {
        "nsd_dbm_hz": replace(density, partial=noise.is_crowded),
        "snr_db": ratio(others, f"without H2 to H{setup.harmonics}"),
        "sinad_db": ratio(others + harmonics, ""),
    }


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


def _carrier(setup: Setup, loads: list[Load], read_mw: float, loss: float) -> tuple[Carrier, float]:
    """With the tone's level in dBFS."""
    (amplitude_lsb,) = Tones(**of_kind(loads, SINE)[0].about).amplitudes_lsb
    level_dbfs = float(to_db(amplitude_lsb / setup.sine.middle))
    droop_db = float(to_db(chain_gain(setup, np.array([setup.fundamental_hz]))[0]))
    full_scale_dbm = power_db(read_mw * loss) - level_dbfs - droop_db
    return Carrier(setup.fundamental_hz, power_db(read_mw), full_scale_dbm), level_dbfs


def estimate_spectrum(setup: Setup, loads: list[Load]) -> Estimate:
    # Each attenuator setting has an error of its own, and the most attenuated compress least.
    read_mw = float(np.median(list(tone_mw(loads).values())))
    loss = float(Coupling(setup, loads).loss(setup.fundamental_hz))
    carrier, level_dbfs = _carrier(setup, loads, read_mw, loss)
    carrier_mw = read_mw * loss
    lines, products = read_lines(setup, loads), read_lines(setup, loads, TWO_TONE)
    in_band = [line for line in lines if line.is_in_band(setup) and not line.is_noise]
    harmonics = [line for line in lines if 0 < line.origin.order <= setup.harmonics]
    coverage = Coverage(setup, loads, lines)
    search, unread, warnings = judge_search(setup, loads, coverage)
    counted = [line for line in in_band if coverage.counts(line)]
    sfdr, worst = sfdr_of(setup, counted, search, unread)

    output = Quantity.around(power_db(carrier_mw), setup.errors.largest("level_db"))
    quantities = {"output_dbm": output, "sfdr_dbc": sfdr}
    if worst:
        quantities["worst_spur_hz"] = Quantity.around(worst.frequency_hz, 0, worst.origin.kind)
    if harmonics:
        total = sum((line.power for line in harmonics), Power())
        quantities["thd_dbc"] = _quantity(total, f"H2 to H{setup.harmonics}, where they fold")
    if products:
        edges = np.max([list(vars(line.power).values()) for line in products], axis=0)
        doubt = "not clear of the analyzer's own"
        quantities["imd3_dbc"] = _quantity(Power(*edges), "against one of two tones", doubt)
    if noise := read_noise(setup, loads, coverage):
        low = [line.power for line in counted if line in harmonics]
        others = [line.power for line in counted if line not in harmonics]
        others.append(Power(high=float(unread.sum())))
        quantities |= _noise_quantities(setup, noise, low, others, carrier_mw)
        warnings += [CROWDED] * noise.is_crowded
    if not setup.attenuates and setup.receiver_dbc is None:
        message = (
            "The analyzer's driver does not set its attenuator, so its own distortion, spurs and "
            "noise could not be told from the DAC's. H2, H3, IMD3 and noise are upper bounds."
        )
        warnings.append(Notice("analyzer-distortion", message))

    pairs = of_kind(loads, TWO_TONE)
    findings = SpectrumFindings(
        level_dbfs,
        _spur(worst) if worst else None,
        sorted(map(_spur, in_band), key=lambda spur: (spur.is_bound, -spur.level_dbc)),
        Tones(**pairs[0].about).frequencies_hz if pairs else [],
        [_spur(line) for line in products],
        search,
        power_db(noise.analyzers_mw_hz) if noise and noise.analyzers_mw_hz else None,
        min(noise.share, 1.0) if noise else None,
        power_db(loss),
        _binned_trace(loads),
    )
    tone = Harmonic(1, 0.0, frequency_hz=setup.fundamental_hz)
    return Estimate(
        _SIGHT,
        setup.bits,
        None,
        (tone, *sorted(map(_harmonic, harmonics), key=lambda harmonic: harmonic.number)),
        warnings=tuple(warnings),
        details={"spectrum": findings},
        carrier=carrier,
        quantities=quantities,
    )
