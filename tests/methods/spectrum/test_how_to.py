"""docs/rf-dac.md goes as it says."""

import re
from pathlib import Path

import pytest

import daclab
from release.user import blank_pictures, command

PAGE = Path(__file__).parents[3] / "docs/rf-dac.md"


@pytest.mark.slow
def test_an_rf_dac_and_an_analyzer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE.read_text(encoding="utf-8")
    name, content = re.search(r"Save this as `(.*?)`.*?```yaml\n(.*?)```", text, re.S).groups()
    Path(name).write_text(content, encoding="utf-8")
    with blank_pictures():
        plan, check, run = map(command, re.findall("^daclab (.*)", text, re.M))
    assert [reply.status for reply in (plan, check, run)] == [0, 0, 0]
    assert "not pass" not in plan.out and re.search("Verdict +pass", run.out)
    result = daclab.load("rf-001")
    density = result.estimate.quantities["nsd_dbm_hz"]
    assert density.low < -150 < density.high and density.value == pytest.approx(-150, abs=2)
    assert re.search("covers .* to 50 MHz", result.checks[0].note)
    assert result.details["spectrum"]["notch"]["preamplifier"]
    assert "behind a notch 40 dB deep" in Path("rf-001/report.html").read_text("utf-8")
