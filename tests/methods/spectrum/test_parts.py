"""Naming spurs, and separating them from the analyzer's own."""

import numpy as np
import pytest

from daclab.model.readings import Batch, Load, Setup
from daclab.stages.spurs.band_scan import BandScan
from daclab.stages.spurs.cells import Cells
from daclab.stages.spurs.coupling import Coupling
from daclab.stages.spurs.coverage import Coverage
from daclab.stages.spurs.lines import BESIDE, ON, read_lines
from daclab.stages.spurs.places import origin_of, two_tones
from daclab.stages.spurs.separation import StepReading, separate
from daclab.stages.spurs.sfdr import CoveredRange, judge_search, sfdr_of


def setup_at(cycles, **more):
    """Lines lie 1 kHz apart."""
    return Setup("spectrum", 14, 65.536e6, 16, cycles, 15, 20.0, 100.0, [1.0], **more)


@pytest.mark.parametrize(
    ("frequency_hz", "name"),
    [
        (24_002e3, "H2"),
        (29_533e3, "H3, folded"),
        (32_768e3, "fs/2"),
        (20_767e3, "fs/2 - f"),
        (abs(41 * 12_001e3 - 8 * 65_536e3) + 20, "H41, folded"),
        (1_234_567, "other"),
    ],
)
def test_spurs_are_named_by_where_they_lie(frequency_hz, name):
    assert origin_of(setup_at(12_001), frequency_hz, 50).name == name


def test_an_interpolating_dac_folds_about_the_rate_of_its_core():
    assert origin_of(setup_at(12_001, interpolation=4), 36_003e3, 50).name == "H3"


@pytest.mark.parametrize("cycles", [49, 3277, 16_385, 21_845, 32_767])
def test_two_tones_and_their_products_lie_in_the_band_near_the_tone(cycles):
    lower, upper = two_tones(setup_at(cycles), 9e3, 32.768e6)
    assert 9 < 2 * lower - upper < lower < upper < 2 * upper - lower < 32_768
    assert (lower + upper) / 2 == pytest.approx(cycles, rel=0.1)


def test_a_wider_scan_does_not_undo_a_narrower_one():
    def scan(low_hz, high_hz, rbw_hz):
        levels_dbm = np.full(round((high_hz - low_hz) / rbw_hz), -100.0)
        return BandScan(
            low_hz, high_hz, low_hz + rbw_hz / 2, rbw_hz, rbw_hz, 0, rbw_hz, 3, levels_dbm
        )

    scans = [scan(0, 1e4, 1e3), scan(4e3, 5e3, 10), scan(3e3, 6e3, 100)]
    cells = Cells.of_all(scans, Coupling(setup_at(1), []))
    widths_hz = [np.sum((cells.high_hz - cells.low_hz)[cells.scan == n]) for n in range(3)]
    assert widths_hz == pytest.approx([7e3, 1e3, 2e3])


@pytest.mark.parametrize(("level_dbc", "is_noise"), [(-65, True), (-50, False)])
def test_phase_noise_by_the_tone_is_not_taken_for_a_spur(level_dbc, is_noise):
    """From 65 to 25 Hz off the tone, phase noise rises from -76 to -68 dBc."""
    setup = setup_at(12_001)
    tone_hz = setup.fundamental_hz
    readings = ("witness", 0, 0), (ON, 25.0, level_dbc), (BESIDE, 65.0, -76)
    load = Load("sine", {"frequencies_hz": [tone_hz], "amplitudes_lsb": [8191]})
    load.batches += [Batch(role, [0], [tone_hz - hz], [db], 20.0, 10) for role, hz, db in readings]
    assert [line.is_noise for line in read_lines(setup, [load])] == [is_noise]


def steps(power_at):
    return [StepReading(db, power_at(db), 0.02 * power_at(db), 1e-14, 10) for db in (0, 10, 20, 30)]


@pytest.mark.parametrize("angle", [0, 1.5, 2.5, np.pi])
@pytest.mark.parametrize("law", [1, 2])
def test_a_line_is_separated_from_a_larger_product_at_any_phase(angle, law):
    read = steps(lambda db: abs(1e-4 + 8e-4 * np.exp(1j * angle) * 10 ** (-law * db / 20)) ** 2)
    separated = separate(read, [law], expected=True)
    assert separated.at_input.value == pytest.approx(1e-8, rel=0.04)
    assert separated.at_input.low < 1e-8 < separated.at_input.high
    assert separated.analyzers == pytest.approx(64e-8, rel=0.1)


@pytest.mark.parametrize("law", [-1, 1, 2])
def test_what_follows_the_attenuator_leaves_only_a_bound(law):
    found = separate(steps(lambda db: 1e-6 * 10 ** (-law * db / 10)), [-1, 1, 2], False).at_input
    assert found.is_bound and found.high < 1e-7


def invented_search(spurs_dbc, rbw_hz=100.0, noise_dbc=-100.0):
    """A tone, and a scan about one spur that was read as a line. Others lie at offsets from it."""
    setup, spur_hz = setup_at(12_001, static_to_hz=0.0), 7_000_400.0
    load = Load("sine", {"frequencies_hz": [setup.fundamental_hz], "amplitudes_lsb": [8191]})
    for attenuation_db in (20.0, 30.0):
        readings = [("witness", setup.fundamental_hz, 0), (ON, spur_hz, spurs_dbc[0])]
        for role, at_hz, level in [*readings, (BESIDE, spur_hz + 500, noise_dbc - 10)]:
            load.batches.append(Batch(role, [0], [at_hz], [level], attenuation_db, 10))
    offsets_hz = 0.8 * rbw_hz * np.arange(-40, 41)
    power = 10 ** (noise_dbc / 10) + sum(
        10 ** (dbc / 10) * 0.5 ** np.minimum((2 * (offsets_hz - hz) / rbw_hz) ** 2, 200)
        for hz, dbc in spurs_dbc.items()
    )
    first_hz, last_hz = spur_hz + offsets_hz[[0, -1]]
    head = first_hz, last_hz, first_hz, 0.8 * rbw_hz, rbw_hz, 20, rbw_hz, 1.9
    whole = BandScan(0, 32.8e6, 0.4e5, 0.8e5, 1e5, 20, 1e5, 1.9, np.full(410, -80.0))
    load.series["search 1"] = whole.as_series()
    load.series["search 2"] = BandScan(*head, 10 * np.log10(power)).as_series()
    lines = read_lines(setup, [load])
    coverage = Coverage(setup, [load], lines)
    return sfdr_of(lines, judge_search(setup, [load], coverage, lines), coverage.tone_mw)[0]


def test_a_spur_alone_sets_sfdr_closely():
    found = invented_search({0: -60})
    assert 59.4 < found.low < 60 < found.high < 60.6


@pytest.mark.parametrize("offset_hz", [25, 40, 60, 100, 900])
def test_sfdr_allows_for_a_larger_spur_in_the_skirt_of_a_known_one(offset_hz):
    assert 50 < invented_search({0: -60, offset_hz: -57.5}).low <= 57.5


@pytest.mark.parametrize("offset_hz", [1500, 4000, 9000])
def test_a_known_spur_explains_only_its_own_part_of_a_coarse_scan(offset_hz):
    assert 50 < invented_search({0: -60, offset_hz: -58}, rbw_hz=1e4).low <= 58
    assert invented_search({0: -60}, rbw_hz=1e4).low > 59.4


def test_the_range_in_words():
    assert str(CoveredRange(9e3, 50e6, 0, 0)) == "9 kHz to 50 MHz"
    assert str(CoveredRange(9e3, 50e6, 150, 0)).endswith(", but not within 150 Hz of the tone")


@pytest.mark.parametrize("law", [1, 2])
def test_the_interval_of_a_separated_line_holds_the_truth_in_noisy_readings(law):
    random, held = np.random.default_rng(law), []
    for angle, own in zip(random.uniform(0, 6.28, 100), random.uniform(0, 5, 100), strict=True):
        read = []
        for db in (0, 10, 20, 30):
            power = abs(1 + own * np.exp(1j * angle) * 10 ** (-law * db / 20)) ** 2
            sigma = np.hypot(0.02 * power, 0.003 * 10 ** (db / 20))
            read.append(StepReading(db, random.normal(power, sigma), sigma, 1e-6, 10))
        found = separate(read, [law], expected=True).at_input
        # The edges lie on a grid, whose steps are 2 % in power.
        held.append(found.low / 1.02 <= 1 <= found.high * 1.02 < 1.5)
    assert np.mean(held) >= 0.9
