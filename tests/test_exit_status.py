"""A user's class that calls `sys.exit(0)` must never look like a part that passed."""

import sys
from pathlib import Path

import pytest
import yaml

from daclab.cli import main
from release import own_lab

MODULE = """
import sys
from release.own_lab import FullBoard, FullReceiver, FullVoltmeter, Oven
from daclab_drivers import Digitizer

class Scope(Digitizer):
    capture = lambda self, seconds: ([0.0, 1e-3] * int(1e5 * seconds + 9), 2e5)

def leave(*arguments, **options):
    print("leaving")
    sys.exit(0)

class Leaver({base}):
    {body}
"""
EVERY = "import __init__ open close identity settings check_steps"
HOOKS = {
    "source": ("FullBoard", f"{EVERY} limits full_scale_vpp set_dac load_time_s play stop"),
    "analyzer": (
        "FullReceiver",
        f"{EVERY} limits set_attenuation set_rbw prepare find_tone measure_time_s measure",
    ),
    "digitizer": ("Scope", "import __init__ open close identity settings limits capture"),
    "meter": ("FullVoltmeter", f"{EVERY} reading_time_s measure_volts"),
    "condition": ("Oven", "import __init__ set close"),
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command on a bench where one hook of one class exits."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr("daclab.sweep.run.RETRY_WAITS_S", ())
    # A script has no command line to catch an exit, so none may get that far.
    monkeypatch.setattr("daclab.cli.exit_message", lambda error: pytest.fail("it got out"))
    monkeypatch.setattr("daclab.report.single.pages.write_report", lambda *_: None)
    monkeypatch.setattr("daclab.report.sweeps.pages.write_sweep_report", lambda *_: None)

    def command(words, role, hook, **keys):
        value = "property(leave)" if hook in ("limits", "full_scale_vpp") else "leave"
        body = "leave()" if hook == "import" else f"{hook} = {value}"
        Path("leaver.py").write_text(MODULE.format(base=HOOKS[role][0], body=body))
        lab = "release.own_lab"
        config = {
            "dut": {"bits": 4 if role == "meter" else 6},
            "source": {"driver": f"{lab}:Board", "options": {"host": "a"}, "sample_rate_hz": 1e6},
            "analyzer": {"driver": f"{lab}:Receiver"},
            "measure": {"method": "magnitude", "harmonics": 2},
            "pattern": {"k": 10},
        }
        if role == "condition":
            oven = {"values": [1], "driver": "leaver:Leaver", "options": {"port": "COM3"}}
            config["conditions"] = {"oven_c": oven}
        else:
            section = "analyzer" if role == "digitizer" else role
            config[section] = config.get(section, {}) | {"driver": "leaver:Leaver"}
        if role == "meter":
            config |= {"measure": {"method": "meter"}, "pattern": {}}
        Path("bench.yaml").write_text(yaml.safe_dump(config | keys))
        try:
            status = main([*words.split(), "bench.yaml"])
        finally:
            sys.modules.pop("leaver", None)
        said = capsys.readouterr()
        assert "leaving" in said.out, said.err
        return status, said.err

    return command


@pytest.mark.parametrize(
    ("role", "hook"), [(role, hook) for role, (_, hooks) in HOOKS.items() for hook in hooks.split()]
)
def test_no_hook_can_end_a_run_with_success(command, role, hook):
    own_lab.wire.volts = None
    status, _ = command("check" if hook == "check_steps" else "run --out out", role, hook)
    assert status in (2, 3)
    assert own_lab.wire.volts is None or hook == "stop"


@pytest.mark.parametrize("hook", ["import", "limits", "identity", "play", "stop"])
def test_nor_a_check_or_a_sweep(command, hook):
    assert command("check", "source", hook)[0] in (2, 3)
    assert command("run --out out", "source", hook, repeat=2)[0] in (2, 3)


def test_nor_a_plan_and_the_place_is_named(command):
    status, said = command("plan", "analyzer", "limits")
    assert status == 3 and "sys.exit(0)" in said and "leaver.py, line 11" in said
