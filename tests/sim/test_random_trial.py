"""How a run on a random bench is scored."""

from trials.random_bench import RandomBench
from trials.random_trial import Outcome, run_on


def test_a_run_on_another_part_is_scored_as_wrong():
    bench = RandomBench(1, (), instrument="lab", speed="fast", bits=10, typical=True)
    bench.levels_lsb = bench.levels_lsb + 3 * (bench.levels_lsb - range(1024))
    outcome = run_on(bench, 1, "signed")
    assert "pass at 0.5 times its smooth_inl_lsb" in outcome.wrong_verdicts
    assert outcome.is_misleading and outcome.coverage < 0.3 and not outcome.has_false_fault


def test_only_a_verdict_on_the_wrong_side_is_wrong():
    verdicts = {0.5: "fail", 0.8: "inconclusive", 1.25: "fail", 2.0: "inconclusive"}
    outcome = Outcome(0, "per-code", "", verdicts={("inl_lsb", r): v for r, v in verdicts.items()})
    assert outcome.wrong_verdicts == ["fail at 1.25 times its inl_lsb"]
    assert outcome.decided_share == 0.5
