import codecs
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import daclab
from daclab.config.load import load_config, load_study
from daclab.errors import InputError

BENCH = """\
dut:
  bits: 12
source:
  driver: keysight-trueform
  resource: sim
  sample_rate_hz: 50e6
analyzer: {driver: keysight-x, resource: sim}
"""


@pytest.fixture
def write(tmp_path):
    def write(text, name="c.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return path

    return write


@pytest.fixture
def over_bench(write):
    write(BENCH, "bench.yaml")
    return lambda text: write(f"include: bench.yaml\n{text}\n")


def refusal(config):
    with pytest.raises(InputError) as caught:
        daclab.plan(config)
    return str(caught.value)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        *(("source.sample_rate_hz", t, 5e7) for t in ("50e6", "50 MHz", "50 MSa/s", "'5E7'")),
        ("source.sample_rate_hz", "50\xa0MHz", 5e7),
        ("source.amplitude_vpp", "500 mV", 0.5),
        ("analyzer.attenuation_db", "10 dB", 10),
        ("analyzer.attenuation_db", "010", 10),
        ("limits.thd_dbc", "\u221270 dB", -70),
        ("limits.monotonic", "yes", True),
        ("limits.harmonics_dbc", "{2: -80 dBc}", {2: -80}),
        ("simulate.lowpass_hz", "80 kHz", 8e4),
        ("simulate.clock_offset_ppm", "3 ppm", 3),
        ("simulate.seed", "9007199254740993", 2**53 + 1),
        ("measure.codes", "[0, 0x10, 1e3]", [0, 16, 1000]),
        ("measure.codes", "[0,5,9]", [0, 5, 9]),
        *(("dut.name", t, t) for t in ("007", "no", "1e3", "1:30", "1.10", "2026-01-02", "true")),
        ("dut.name", r"'C:\temp'", r"C:\temp"),
        ("source.channel", "2", 2),
        ("source.channel", "voltage0", "voltage0"),
        (
            "source.options",
            "{rate: 50e6, timeout_s: 500 ms, serial: 007, mode: on, fast: true, n: '3', x: null}",
            {"rate": 5e7, "timeout_s": 0.5, "serial": "007", "mode": "on"}
            | {"fast": True, "n": "3", "x": None},
        ),
    ],
)
def test_a_value_takes_the_type_of_its_key(over_bench, key, text, value):
    section, name = key.split(".")
    config = load_config(over_bench(f"{section}:\n  {name}: {text}"))
    assert getattr(getattr(config, section), name) == value


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("dut:\n  bitz: 14", 3, "dut.bitz: unknown key; did you mean bits?"),
        ("source:\n  sample_rate: 1e6", 3, "did you mean sample_rate_hz?"),
        ("dut:\n  rbw_hz: 10", 3, "rbw_hz belongs under analyzer"),
        ("limts: {}", 2, "did you mean limits?"),
        ("dut: {bits:14}", 2, "a colon and a space"),
        ("dut:\n  bits: 12\n  bits: 14", 4, "dut.bits: given twice, first on line 3"),
        ("dut:\n  bits: true", 3, "dut.bits: 'true' is not a number"),
        ("dut:\n  bits: 12.5", 3, "needs a whole number"),
        ("dut:\n  bits: [12, 14]", 3, "put them under sweep"),
        ("dut:\n  coding: twos_complement", 3, "did you mean twos-complement?"),
        ("pattern:\n  k: 60", 3, "pattern.k: must be at most 26, not 60"),
        ("measure:\n  codes: 2", 3, "measure.codes: must be at least 3"),
        ("limits:\n  inl_lsb:", 3, "has no value"),
        ("limits:\n  inl_lsb: .nan", 3, "is not a number"),
        ("limits:\n  harmonics_dbc:\n    1: -3", 4, "at least 2"),
        ("limits:\n  harmonics_dbc: {2: -80, 02: -3}", 3, "without leading zeros"),
        ("analyzer:\n  attenuation_db: 1:30", 3, "is not a number"),
        ("analyzer:\n  rbw_hz: 10 dB", 3, "is not a number"),
        ("source:\n  amplitude_vpp: 0,5", 3, "decimal point"),
        ("source: {amplitude_vpp: 0,5}", 2, "source.amplitude_vpp: write a decimal point"),
        ("source:\n  options:\n    gain: 0,5", 4, "decimal point"),
        ("sweep:\n  source.amplitude_vpp: [1,5, 2,5]", 3, "decimal point"),
        ("dut:\n\tbits: 12", 3, "indent with spaces"),
        ("dut:\n  name: \u201cA\u201d", 3, "curly quotes"),
        ('path:\n  loss_table: "C:\\temp\\new.csv"', 3, "backslash"),
        ('path:\n  loss_table: "C:\\Users\\me.csv"', 3, "backslash"),
        ("dut: {bits: 12\nlimits: {}", 2, "brackets"),
        ("dut: !!python/object/apply:os.getcwd []", 2, "tags are not allowed"),
        ("dut: &a {name: *a}", 2, "no finished &a"),
        ("dut: " + "[" * 500, 2, "levels deep"),
        ("---\ndut: {bits: 8}", 3, "second document"),
        ("simulate:\n  dac: {model: r2r, unary_bits: 3}", 3, "needs model segmented"),
        ("path:\n  loss_table: absent.csv", 3, "there is no file"),
        # From the planner and the drivers.
        ("dut:\n  name: a\n  bits: 20", 4, "the source's words have 16 bits"),
        ("pattern:\n  cycles: 33\n  k: 7", 4, "too short for this run"),
        ("pattern:\n  headroom_db: 40", 3, "at most 12 for method: signed"),
        ("limits:\n  codes: [100, 20000]", 3, "at most 4095"),
        ("limits:\n  codes: [100]", 3, "at least 2 items"),
        ("limits:\n  tue_lsb: 4", 3, "add dut.range_v"),
        ("dut:\n  range_v: [1, 1]", 3, "two different voltages"),
        ("dut: {range_v: [0, 5]}\nlimits:\n  gain_error_percent: 1 %", 4, "needs a meter"),
        ("record:\n  lot: [1, 2]", 3, "record.lot: needs text"),
        ("sweep:\n  a:\n    - {dut.name: A, limits: {inl: 1}}", 4, "did you mean inl_lsb?"),
        ("source:\n  driver: keysight-truform", 3, "did you mean keysight-trueform?"),
        ("source:\n  offset_v: 0\n  channel: 7", 4, "channel must be one of 1, 2"),
        ("source:\n  options:\n    timeout_s: 1\n    colour: red", 5, "colour"),
        ("source:\n  driver: pathlib:Path", 3, "not a subclass of Source"),
    ],
)
def test_an_error_gives_file_line_and_remedy(over_bench, text, line, words):
    path = over_bench(text)
    message = refusal(path)
    assert message.startswith(f"{path}, line {line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is empty"),
        ("- a", "no `key: value` lines"),
        ("dut: {bits: 8}", "source.driver is missing"),
        ("dut: {bits: 8}\nsource: {driver: manual}", "source.sample_rate_hz: is missing"),
        pytest.param("#" * 300_000, "more than the limit", id="large"),
    ],
)
def test_a_file_that_is_no_configuration(write, text, words):
    assert words in refusal(write(text))


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + BENCH.encode(),
        BENCH.replace("\n", "\r\n").encode("utf-16"),
        BENCH.replace(" ", "\xa0").encode("cp1252"),
        BENCH.replace(": ", ":\t").replace("\n", "\t\n").encode(),
        f"---\n{BENCH}limits:\n...\n".encode(),
    ],
)
def test_a_file_as_windows_saves_it(write, saved):
    assert load_config(write(saved)) == load_config(write(BENCH, "clean.yaml"))


def test_a_name_in_a_legacy_code_page_is_right_or_refused(write):
    def named(name, encoding):
        return write(BENCH.replace("dut:", f"dut:\n  name: {name}").encode(encoding))

    assert load_config(named("Größe", "cp1252")).dut.name == "Größe"
    assert load_config(named("a # 試作品", "cp932")).dut.name == "a"
    assert "line 2: its code page is unclear" in refusal(named("Образец", "cp1251"))


def test_includes_merge_deeply_and_keep_their_own_folder(write, tmp_path):
    extra = "path: {loss_table: tables\\loss.csv}\nlimits: {inl_lsb: 2, sfdr_dbc: 70}\n"
    write(BENCH + extra, "lab/bench.yaml")
    own = "source: {channel: 2}\npath:\nlimits: {sfdr_dbc: null}\nsimulate: {dac: {file: d.csv}}"
    config = load_config(write(f"include: lab/bench.yaml\n{own}"))
    assert (config.source.channel, config.source.sample_rate_hz) == (2, 50e6)
    assert (config.limits.inl_lsb, config.limits.sfdr_dbc) == (2, None)
    assert Path(config.path.loss_table) == tmp_path.resolve() / "lab/tables/loss.csv"
    assert Path(config.simulate.dac.file) == tmp_path.resolve() / "d.csv"


def test_errors_point_into_the_included_file(write):
    bench = write(BENCH.replace("50e6", "fast"), "bench.yaml").resolve()
    assert refusal(write("include: bench.yaml")).startswith(f"{bench}, line 6: source.sample_rate")
    write("\ninclude: c.yaml", "bench.yaml")
    assert f"{bench}, line 2: include: c.yaml includes itself" in refusal(bench.with_name("c.yaml"))
    assert "line 1: include: there is no file" in refusal(write("include: absent.yaml"))


def test_a_driver_is_found_beside_the_file_and_only_when_needed(over_bench, write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write(
        "from daclab_drivers import Source\n"
        "class Board(Source):\n"
        "    def __init__(self, rate): assert rate == 50e6\n"
        "    play = stop = print\n",
        "board_beside.py",
    )
    path = over_bench("source: {driver: board_beside:Board, resource: ~, options: {rate: 50e6}}")
    load_config(path)
    assert "board_beside" not in sys.modules
    assert daclab.plan(path).harmonics == 15


def test_a_mapping_may_hold_what_scripts_use():
    base = {"dut": {"bits": np.int64(8)}, "source": {"sample_rate_hz": "1 MHz"}}
    sweep = {"source.offset_v": np.linspace(0, 1, 3), "pattern.k": range(10, 12)}
    study = load_study(base | {"sweep": sweep, "limits": {"harmonics_dbc": {2: -70}}})
    last = study.config((2, 1))
    assert (last.source.offset_v, last.pattern.k, last.limits.harmonics_dbc) == (1, 11, {2: -70})
    assert "needs a whole number, not True" in refusal(base | {"dut": {"bits": True}})
    assert "expands to over" in refusal(base | {"sweep": {"simulate.seed": range(10**9)}})


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        ("source.sample_rate_hz", "[1 MHz, 2e6]", [1e6, 2e6]),
        ("source.offset_v", "{start: -0.3, stop: 0.05, step: 100 mV}", [-0.3, -0.2, -0.1, 0]),
        ("source.offset_v", "{start: 1, stop: -1, points: 3}", [1, 0, -1]),
        ("analyzer.rbw_hz", "{start: 1, stop: 1 kHz, points: 4, scale: log}", [1, 10, 100, 1000]),
        ("dut.bits", "{start: 12, stop: 8, step: -2}", [12, 10, 8]),
        ("dut.name", "[007, no]", ["007", "no"]),
        ("pattern.k", "[15, null]", [15, None]),
    ],
)
def test_lists_and_ranges(over_bench, key, text, values):
    study = load_study(over_bench(f"sweep:\n  {key}: {text}"))
    section, name = key.split(".")
    assert [getattr(getattr(study.config(p), section), name) for p in study.positions()] == values


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("sweep:\n  source.sample_rate: [1]", 3, "did you mean source.sample_rate_hz?"),
        ("sweep:\n  rbw_hz: [1]", 3, "did you mean analyzer.rbw_hz?"),
        ("sweep:\n  dut: {bits: [8]}", 3, "as dut.bits"),
        ("sweep:\n  repeat: 3", 3, "belongs at the top level"),
        ("sweep:\n  dut.bits: []", 3, "needs a list"),
        ("sweep:\n  dut.bits:\n    - 8\n    - 40", 5, "at most 24, not 40 (at point 2"),
        ("sweep:\n  dut.bits:\n    - 8\n    - 20", 5, "words have 16 bits"),
        ("sweep:\n  dut.bits: {start: 8, stop: 9, step: -1}", 3, "never get from"),
        ("sweep:\n  dut.bits: {start: 8, stop: 9}", 3, "needs step or points"),
        ("sweep:\n  dut.bits: {start: 8, stop: 9, points: 3}", 3, "whole number, not 8.5"),
        ("sweep:\n  source.offset_v: {start: 0, stop: 1, points: 3, scale: log}", 3, "not 0"),
        ("sweep:\n  p:\n    - {dut.name: a}\n    - {dut.bits: 8}", 5, "the same keys"),
        ("sweep:\n  dut.name: [a]\n  p: [{dut.name: b}]", 4, "dut.name is swept already"),
        ("repeat: 0", 2, "from 1 to"),
        ("conditions:\n  t: {values: [1]}", 3, "exactly one of driver, command and prompt"),
        ("conditions:\n  t: {values: [1], promt: x}", 3, "did you mean prompt?"),
        ("conditions:\n  t: {values: [1], prompt: x, settle_s: 5m}", 3, "write min or ms"),
        ("conditions:\n  t: {values: [1], prompt: x, end_command: y}", 3, "with command only"),
        ("conditions:\n  t: {values: [1], command: 'V {value}'}", 3, "resource: is missing"),
        ("conditions:\n  t: {values: [1], command: V, resource: r}", 3, "needs {value}"),
        ("conditions:\n  t: {values: [1], driver: pathlib:Path}", 3, "subclass of Condition"),
        ("conditions:\n  status: {values: [1], prompt: x}", 3, "column of this name"),
    ],
)
def test_every_point_of_a_sweep_is_validated(over_bench, text, line, words):
    test_an_error_gives_file_line_and_remedy(over_bench, text, line, words)


def test_a_sweeps_plan_totals_points_and_settling(over_bench):
    one = daclab.plan(over_bench(""))
    oven = "conditions: {t: {values: [0, 25], prompt: x, settle_s: 10 min}}"
    many = daclab.plan(over_bench(f"{oven}\nrepeat: 3"))
    assert (many.points, many.loads, many.k) == (6, 6 * one.loads, one.k)
    assert many.bench_time_s == pytest.approx(6 * one.bench_time_s + 2 * 600)


_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 10)}]\n" for n in range(12)
)
_THOUSAND = "{start: 1, stop: 1000, step: 1}"
_CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**29, 2**29))
from daclab.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on address space")
@pytest.mark.parametrize(
    ("text", "words"),
    [
        (_BOMB, "expands to over 100000 values"),
        ("sweep: {simulate.seed: {start: 1, stop: 1e9, step: 1}}", "may have 10000 points"),
        (f"sweep: {{simulate.seed: &r {_THOUSAND}, dut.name: *r, pattern.k: *r}}", "may have"),
        ("pattern: {k: 60}", "at most 26"),
    ],
    ids=["aliases", "range", "product", "k"],
)
def test_a_monster_is_refused_under_a_memory_cap(over_bench, tmp_path, text, words):
    arguments = ["run", over_bench(text), "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, "-c", _CAPPED, *arguments], capture_output=True)
    assert (done.returncode, words in done.stderr.decode()) == (2, True)
    assert not (tmp_path / "out").exists()


_WORDS = st.sampled_from(
    [
        "dut",
        "source",
        "sweep",
        "conditions",
        "repeat",
        "limits",
        "simulate",
        "include",
        "options",
        "values",
        "start",
        "stop",
        "step",
        "points",
        "scale",
        "log",
        "prompt",
        "bits",
        "name",
        "dut.bits",
        "dut.filter",
        "source.options.x",
        "harmonics_dbc",
        "dac",
        "2",
        "0",
        "-1",
        "1e999",
        "0,5",
        "null",
        "true",
    ]
)
_TREES = st.recursive(
    _WORDS | st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_WORDS, inner, max_size=4),
    max_leaves=12,
)


@given(st.dictionaries(_WORDS, _TREES, max_size=2))
def test_any_mapping_loads_or_is_refused(changes):
    try:
        config = load_config({"dut": {"bits": 8}, "source": {"sample_rate_hz": 1e6}} | changes)
    except InputError as error:
        assert str(error)
    else:
        assert 4 <= config.dut.bits <= 24


@given(
    st.integers(0, len(BENCH)), st.text("\"'\\[]{}:,-&*!|>?#%@ \t\n\x07\xa0\u201cU0", max_size=5)
)
def test_any_typo_loads_or_names_the_file(tmp_path_factory, at, typo):
    path = tmp_path_factory.getbasetemp() / "typo.yaml"
    path.write_text(BENCH[:at] + typo + BENCH[at:], encoding="utf-8")
    try:
        assert load_config(path).dut.bits == 12
    except InputError as error:
        assert str(error).startswith(str(path))
