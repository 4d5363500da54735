"""The estimate for `method: spectrum`: every figure as it stands at the DAC's output."""

from dataclasses import dataclass, replace

import numpy as np

from daclab.methods.spectrum.coupling import Coupling, Tones, chain_gain
from daclab.methods.spectrum.coverage import Coverage
from daclab.methods.spectrum.lines import SINE, TWO_TONE, Line, read_lines, tone_mw
from daclab.methods.spectrum.noise import CROWDED, Noise, read_noise
from daclab.methods.spectrum.places import nyquist_hz, skirt_hz
from daclab.methods.spectrum.scans import SEARCH, Cells, scans_of
from daclab.methods.spectrum.separation import Power
from daclab.model.arrays import Floats, to_db
from daclab.model.estimate import Carrier, Estimate, Harmonic, Notice, Sight
from daclab.model.quantities import Quantity
from daclab.model.readings import Load, Setup, of_kind
from daclab.units import format_hz

_SIGHT = Sight("spectrum", "spurs, noise and intermodulation of one tone")
# An analyzer's absolute accuracy, which no run can check.
_LEVEL_DB = 0.5
# SFDR is only a bound if a line that is not resolved, or a spur that could have been missed, may
# be this many times the largest that was measured.
_UNRESOLVED, _UNSEARCHED = 10**0.1, 1000.0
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
class Search:
    """The band that was searched, and the largest spur that could have been missed in it."""

    low_hz: float
    high_hz: float
    missed_dbc: float
    missed_hz: float
    #: The same where the bench can do no better: under `deep_from_hz`, and where even the
    #: narrowest filter is noisy, as within `skirt_hz` of the tone. SFDR does not allow for it.
    missed_close_in_dbc: float | None
    skirt_hz: float
    deep_from_hz: float


@dataclass(frozen=True)
class Drawn:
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
    search: Search | None
    analyzer_noise_dbm_hz: float | None
    #: The share of the band that the noise density is a mean over.
    noise_share: float | None
    coupling_loss_db: float
    trace: Drawn | None


def _db(power: float) -> float:
    return float(to_db(np.sqrt(power)))


def _quantity(power: Power, note: str = "", doubt: str = "") -> Quantity:
    if power.is_bound:
        return Quantity.at_most(_db(power.high), doubt or note)
    return Quantity(_db(power.value), _db(power.low), _db(power.high), note)


def _absolute(found: Quantity) -> Quantity:
    """A figure in dBm has the analyzer's own error, which cancels in one against the tone."""
    assert found.high is not None
    if found.low is None:
        return Quantity.at_most(found.high + _LEVEL_DB, found.note)
    return Quantity(found.value, found.low - _LEVEL_DB, found.high + _LEVEL_DB, found.note)


def _negated(found: Quantity) -> Quantity:
    low, high = (None if edge is None else -edge for edge in (found.high, found.low))
    return Quantity(-found.value, low, high, found.note)


def _spur(line: Line) -> Spur:
    found = _quantity(line.power)
    kind, name = ("analyzer", "the analyzer's own") if line.is_analyzers else line.origin[:2]
    own_dbc = None if line.analyzers is None else _db(line.analyzers)
    high_dbc = _db(line.power.high)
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
        low_dbc=_db(line.power.low),
        high_dbc=spur.high_dbc,
        noise_dbc=_db(line.rungs[0].noise),
        below_noise=spur.is_bound,
        analyzer_dbc=spur.analyzer_dbc,
    )


def _search(setup: Setup, loads: list[Load], known: Coverage) -> tuple[Search | None, list[Notice]]:
    if not (scans := scans_of(loads, SEARCH)):
        message = (
            "No search for spurs was made, since that takes a driver that reads by itself and sets "
            "the bandwidth. Only the tone's own spurs were read, and no limit on SFDR can pass."
        )
        return None, [Notice("not-searched", message)]
    cells, carrier_mw = Cells.of_all(scans, known.coupling), known.tone_mw
    close = cells.only(known.is_close(cells) & ~known.is_known(cells) & ~known.is_blocked(cells))
    low_hz = max(scans[0].low_hz, known.seen_from_hz)
    peaks = known.unsteady(scans[0], cells)
    bounds_mw = np.r_[known.missed_mw(cells), peaks.bound_mw]
    worst = int(bounds_mw.argmax())
    search = Search(
        low_hz,
        scans[0].high_hz,
        _db(bounds_mw[worst] / carrier_mw),
        float(np.r_[cells.middle_hz, peaks.middle_hz][worst]),
        _db(close.bound_mw.max() / carrier_mw) if len(close.bound_mw) else None,
        skirt_hz(setup),
        max(known.deep_from_hz, low_hz),
    )
    notices = []
    if len(peaks.read_mw):
        top = peaks.read_mw.argmax()
        message = (
            f"Something of {_db(peaks.read_mw[top] / carrier_mw):.0f} dBc showed near "
            f"{format_hz(peaks.middle_hz[top])}, and a narrower filter did not find it again. It "
            "may wander, or come and go. The interval of SFDR allows for it."
        )
        notices.append(Notice("unsteady-spur", message))
    if _is_cut_short(setup, search):
        message = (
            f"The analyzer stops at {format_hz(search.high_hz)}, under half the sample rate. "
            "Nothing is known above that, and no limit on SFDR can pass."
        )
        notices.append(Notice("not-searched", message))
    return search, notices


def _is_cut_short(setup: Setup, search: Search) -> bool:
    return search.high_hz < 0.99 * nyquist_hz(setup)


def _sfdr(setup: Setup, lines: list[Line], search: Search | None) -> tuple[Quantity, Line | None]:
    """With the line that sets it, unless it is a bound."""
    is_whole = search is not None and not _is_cut_short(setup, search)
    missed = 10 ** (search.missed_dbc / 10) if search and is_whole else 1.0
    highest = max([missed, *(line.power.high for line in lines)])
    measured = [line for line in lines if not line.power.is_bound]
    worst = max(measured, key=lambda line: line.power.value, default=None)
    doubts = [line for line in lines if line.power.is_bound and line.origin.kind != "other"]
    doubt = max(doubts, key=lambda line: line.power.high, default=None)
    unseen = f"a spur of {_db(missed):.0f} dBc could have been missed"
    unseen = unseen if is_whole else "not every frequency was searched"
    if (
        worst is None
        or (doubt and doubt.power.high > _UNRESOLVED * worst.power.high)
        or (is_whole and missed > _UNSEARCHED * worst.power.value)
    ):
        if doubt and doubt.power.high >= highest:
            unseen = f"{doubt.origin.name} is not clear of the analyzer's own"
            if doubt.origin.kind == "alias":
                unseen = "the digitizer folds an image among the spurs; put a low-pass ahead of it"
        return Quantity.at_least(-_db(highest), unseen), None
    name = "a stray spur" if worst.origin.kind == "other" else worst.origin.name
    note = f"set by {name}"
    if missed > worst.power.high:
        note += f"; {unseen}"
    elif (top := max(lines, key=lambda line: line.power.high)).power.is_bound:
        note += f"; a line at {format_hz(top.frequency_hz)} could be as large"
    if search and (close_dbc := search.missed_close_in_dbc or -np.inf) > _db(highest):
        is_coupled = search.deep_from_hz > search.low_hz
        low = f"under {format_hz(search.deep_from_hz)}" if is_coupled else "to 0 Hz"
        note += f"; close to the tone and {low}, searched only to {close_dbc:.0f} dBc"
    least = max(line.power.low for line in lines)
    return Quantity(-_db(worst.power.value), -_db(highest), -_db(least), note), worst


def _noise_quantities(
    setup: Setup, noise: Noise, harmonics: list[Line], others: list[Line], carrier_mw: float
) -> dict[str, Quantity]:
    in_band = noise.density_mw_hz * (nyquist_hz(setup) / carrier_mw)
    doubt = noise.doubt or "harmonics are not clear of the analyzer's own"

    def ratio(lines: list[Line], note: str) -> Quantity:
        total = sum((line.power for line in lines), in_band)
        if noise.analyzers_mw_hz is None and total.is_bound:
            # What was read is the bound, since it holds all of the analyzer's noise.
            read = in_band.value + sum(line.power.shown for line in lines)
            return Quantity.at_least(-_db(read), doubt)
        return _negated(_quantity(total, note, doubt))

    density = _absolute(_quantity(noise.density_mw_hz, "mean to half the sample rate", doubt))
    return {
        "nsd_dbm_hz": replace(density, partial=noise.is_crowded),
        "snr_db": ratio(others, f"without H2 to H{setup.harmonics}"),
        "sinad_db": ratio(others + harmonics, ""),
    }


def _drawn(loads: list[Load]) -> Drawn | None:
    if not (scans := scans_of(loads, SEARCH)):
        return None
    power_mw = scans[0].powers_mw
    starts = np.arange(0, len(power_mw), -(-len(power_mw) // _DRAWN_POINTS))
    counts = np.diff(starts, append=len(power_mw))

    def in_dbm(power_mw: Floats) -> list[float]:
        return list(to_db(np.sqrt(power_mw)).round(1).tolist())

    return Drawn(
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
    full_scale_dbm = _db(read_mw * loss) - level_dbfs - droop_db
    return Carrier(setup.fundamental_hz, _db(read_mw), full_scale_dbm), level_dbfs


def estimate_spectrum(setup: Setup, loads: list[Load]) -> Estimate:
    # Each attenuator setting has an error of its own, and the most attenuated compress least.
    read_mw = float(np.median(list(tone_mw(loads).values())))
    loss = float(Coupling(setup, loads).loss(setup.fundamental_hz))
    carrier, level_dbfs = _carrier(setup, loads, read_mw, loss)
    carrier_mw = read_mw * loss
    lines, products = read_lines(setup, loads), read_lines(setup, loads, TWO_TONE)
    in_band = [line for line in lines if line.is_in_band(setup) and not line.is_noise]
    harmonics = [line for line in lines if 0 < line.origin.order <= setup.harmonics]
    known = Coverage(setup, loads, lines)
    search, warnings = _search(setup, loads, known)
    counted = [line for line in in_band if known.counts(line)]
    sfdr, worst = _sfdr(setup, counted, search)

    quantities = {"output_dbm": Quantity.around(_db(carrier_mw), _LEVEL_DB), "sfdr_dbc": sfdr}
    if worst:
        quantities["worst_spur_hz"] = Quantity.around(worst.frequency_hz, 0, worst.origin.kind)
    if harmonics:
        total = sum((line.power for line in harmonics), Power())
        quantities["thd_dbc"] = _quantity(total, f"H2 to H{setup.harmonics}, where they fold")
    if products:
        edges = np.max([list(vars(line.power).values()) for line in products], axis=0)
        doubt = "not clear of the analyzer's own"
        quantities["imd3_dbc"] = _quantity(Power(*edges), "against one of two tones", doubt)
    if noise := read_noise(setup, loads, known):
        low = [line for line in counted if line in harmonics]
        others = [line for line in counted if line not in harmonics]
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
        _db(noise.analyzers_mw_hz) if noise and noise.analyzers_mw_hz else None,
        min(noise.share, 1.0) if noise else None,
        _db(loss),
        _drawn(loads),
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
