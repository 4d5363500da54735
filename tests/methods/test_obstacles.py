"""What `plan` says of limits and bands, against runs of a perfect part."""

import json
import re

import pytest

import daclab
from daclab_drivers import Analyzer
from release.user import command

SOURCE = {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 10e6}
ANALYZER = {"driver": "keysight-x", "resource": "sim"}
METER = {"driver": "keysight-3446x", "resource": "sim"}
SOUND_CARD = {
    "source": SOURCE | {"sample_rate_hz": 200e3, "amplitude_vpp": 1.6},
    "analyzer": {"driver": "audio", "resource": "sim", "options": {"distortion_dbc": -60}},
}
# Each is loose enough for a perfect part of 6 bits.
LIMITS = {
    "inl_lsb": 1,
    "smooth_inl_lsb": 1,
    "dnl_lsb": 1,
    "monotonic": True,
    "sfdr_dbc": 30,
    "thd_dbc": -30,
    "nsd_dbm_hz": -60,
    "imd3_dbc": -30,
}


def config_of(bits=6, **sections):
    bench = {"source": SOURCE, "analyzer": ANALYZER, "simulate": {"dac": {"model": "ideal"}}}
    return {"dut": {"bits": bits}, **bench, **sections}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "sections",
    [
        {"measure": {"method": "magnitude", "harmonics": 3}},
        {"measure": {"method": "magnitude", "harmonics": 3}, "pattern": {"headroom_db": 3}},
        {"measure": {"method": "meter"}, "meter": METER},
        {"measure": {"method": "meter", "codes": 9}, "meter": METER},
        {"measure": {"method": "meter", "codes": 33}, "meter": METER},
        {
            "measure": {"method": "meter", "codes": [0, 8, 9, 10, 11, 63]},
            "meter": METER,
            "limits": LIMITS | {"codes": [8, 11]},
        },
        {"measure": {"method": "meter", "codes": "auto", "max_time_s": 80}, "meter": METER},
        {
            "measure": {"method": "meter", "codes": "auto", "max_time_s": 80},
            "meter": METER,
            "limits": LIMITS | {"allow_inferred": True},
        },
        {"measure": {"method": "response", "points": 3}},
        slow({"measure": {"harmonics": 3}}),
        slow({"measure": {"harmonics": 3}, "limits": {"dnl_lsb": 1, "smooth_inl_lsb": 1}}),
        slow({"measure": {"harmonics": 3}, "pattern": {"headroom_db": 1}}),
        slow({"measure": {"method": "spectrum", "harmonics": 3, "max_time_s": 70}}),
    ],
)
def test_a_perfect_part_passes_just_the_limits_that_the_plan_leaves_it(sections):
    config = config_of(**{"limits": LIMITS} | sections)
    named = {obstacle.limit for obstacle in daclab.plan(config).obstacles}
    assert named == {check.name for check in daclab.run(config).checks if check.verdict != "pass"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "sections", [SOUND_CARD, {"analyzer": ANALYZER | {"accuracy": {"distortion_dbc": -60}}}]
)
def test_the_forecast_allows_for_the_analyzers_stated_distortion(sections):
    config = config_of(12, measure={"harmonics": 3}, limits={"smooth_inl_lsb": 6}, **sections)
    plan, result = daclab.plan(config), daclab.run(config)
    band_lsb = result.figures["band_median_width_lsb"]
    assert plan.band_range_lsb == pytest.approx((band_lsb, band_lsb), rel=0.2)
    (obstacle,) = plan.obstacles
    assert obstacle.certain and "-60 dBc" in obstacle.reason
    assert result.verdict == "inconclusive"


def test_the_forecast_widens_as_the_level_at_the_mixer_falls():
    def plan(attenuation_db):
        analyzer = ANALYZER | {"attenuation_db": attenuation_db}
        return daclab.plan(config_of(14, analyzer=analyzer, limits={"smooth_inl_lsb": 1}))

    usual, weak, weaker = map(plan, (None, 40, 60))
    assert usual.obstacles == ()
    assert weaker.band_range_lsb == pytest.approx([10 * lsb for lsb in weak.band_range_lsb])
    assert "analyzer.attenuation_db" in weak.obstacles[0].remedy
    assert not weak.obstacles[0].certain


def test_the_time_that_the_plan_asks_for_is_enough():
    def obstacles(max_time_s):
        measure = {"max_time_s": max_time_s}
        limits = {"inl_lsb": 3, "allow_inferred": True}
        return daclab.plan(config_of(12, measure=measure, limits=limits)).obstacles

    (short,) = obstacles(120)
    assert obstacles(float(short.remedy.split()[-1])) == ()


def test_the_plan_warns_where_steps_will_be_inferred():
    class Plain(Analyzer):
        def measure(self, frequencies_hz):
            raise AssertionError("planning reads nothing")

        def set_attenuation(self, attenuation_db):
            pass

    def obstacles(analyzer=None, **limits):
        config = config_of(12, measure={"method": "per-code"}, limits={"dnl_lsb": 1} | limits)
        return daclab.plan(config, analyzer=analyzer).obstacles

    (inferred,) = obstacles(Plain())
    assert (inferred.limit, inferred.certain) == ("dnl_lsb", False)
    assert obstacles(Plain(), allow_inferred=True) == obstacles() == ()


@pytest.fixture
def swept(tmp_path, monkeypatch):
    """A sweep whose second point cannot pass two of its limits."""
    monkeypatch.chdir(tmp_path)
    config = config_of(meter=METER, limits={"dnl_lsb": 1, "monotonic": True})
    config["sweep"] = {"measure.method": ["meter", "magnitude"]}
    (tmp_path / "a.yaml").write_text(json.dumps(config), encoding="utf-8")


def test_plan_names_the_limits_of_every_point_within_the_terminals_width(swept, monkeypatch):
    monkeypatch.setenv("COLUMNS", "50")
    reply = command("plan a.yaml")
    assert reply.status == 0
    assert max(map(len, reply.out.splitlines())) < 50
    assert re.sub(r"\s+", " ", reply.out).endswith(
        "Cannot pass dnl_lsb, monotonic: this method does not see single codes. "
        "Remedy: use method: per-code. "
    )
    assert len(json.loads(command("plan a.yaml --json").out)["obstacles"]) == 2


def test_run_says_so_before_it_measures_and_gives_the_reason_afterwards(swept, monkeypatch):
    monkeypatch.setattr("daclab.report.single.pages.write_report", lambda *_: None)
    monkeypatch.setattr("daclab.report.sweeps.pages.write_sweep_report", lambda *_: None)
    reply = command("run a.yaml --out run")
    assert reply.err.startswith("Cannot pass  dnl_lsb, monotonic")
    assert "inconclusive (this run did not see single steps" in re.sub(r"\s+", " ", reply.out)
