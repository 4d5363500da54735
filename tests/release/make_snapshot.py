"""Write a release's `snapshot/`. Run it to hold more, never to make a test pass.

With that release checked out in OLD, from the folder `tests`:

    PYTHONPATH=OLD/bench:OLD/drivers:OLD/scripts python -m release.make_snapshot
"""

import inspect
import json
import pkgutil
from contextlib import chdir, contextmanager
from tempfile import TemporaryDirectory

import daclab
import daclab_drivers
from daclab.config.load import load_config
from daclab.config.model import Config
from daclab_drivers import registry
from release import outputs, settings, surface
from release.releases import V1, V2, on_path
from release.user import blank_pictures

BASES = "Source", "Analyzer", "Digitizer", "Meter"
_SIMULATOR = ["daclab_drivers.sim:SimulatedBench", "daclab_drivers.sim:Simulation"]
_TRACING = [f"daclab_drivers.analyzers.tracing:{name}" for name in ("Tracing", "Trace")]
#: What each manual names outside the two packages' `__all__` and the registry.
ALSO_PUBLIC = {V1: _SIMULATOR, V2: _SIMULATOR + _TRACING}
MANUAL = {"source": "daclab.manual:ManualSource", "analyzer": "daclab.manual:ManualAnalyzer"}
# Values to try where no type or bound gives them. Those that the release refuses are dropped.
TRIED = {
    "measure.codes": [[0, 1, 2]],
    "limits.harmonics_dbc": [{"2": -75, "3": "-80 dBc"}],
    "simulate.dac.coefficients_lsb": [[1.5, -2]],
    "limits.codes": [[8, 247]],
    "dut.range_v": [[0, 5], ["-500 mV", "500 mV"]],
    "record": [{"operator": "A. N. Other", "lot": "007"}],
    "spurs": [[{"frequency_hz": "1 MHz", "level_dbc": -70}]],
    "analyzer_spurs": [[{"frequency_hz": "1 MHz", "level_dbc": -70}]],
    "dut.name": ["my-dac", "007", 42],
    "source.driver": ["siglent-sdg"],
    "analyzer.driver": ["siglent-ssa"],
    "meter.driver": ["keysight-3446x"],
    "resource": ["sim", "GPIB0::22::INSTR"],
    "backend": ["@py", "@ivi"],
    "options": [{"timeout_s": "5 s"}],
    "loss_table": ["loss.csv"],
    "file": ["levels.csv"],
    "cycles": [101],
    "channel": [1, 2, "voltage0"],
    "coupling": ["ac"],
    "load_ohm": [50, 1e6],
    "chunk_bytes": [4096],
    "device": ["axi-ad9144-hpc"],
    "range_v": [0.1, 1, 10, 100, 1000],
    "nplc": [0.02, 0.2, 1, 10, 100],
    "format": ["txt", "csv", "hex", "memh", "coe", "mif", "bin", "npy", "wav", "c"],
    "byte_order": ["little", "big"],
    "word_bits": [16],
    "serial": [{"baud_rate": 19200, "data_bits": 7, "stop_bits": 2, "parity": "even"}],
    "distortion_dbc": [-100],
    "min_hz": [20],
    "treat_as": ["33622A", "SDG2042X", "DG1062Z", "N9020A", "FSV", "SSA3032X", "DSA815", "34461A"],
}
UNITS = {"hz": "1 kHz", "db": "3 dB", "dbc": "-80 dBc", "v": "500 mV", "vpp": "1 V", "s": "5 ns"}


def built_in_drivers(role):
    return registry.DRIVERS[role] | getattr(registry, "UNWIRED", {}).get(role, {})


@contextmanager
def scratch(release):
    with TemporaryDirectory() as folder, chdir(folder), blank_pictures():
        outputs.furnish(release)
        yield


def names(release):
    found = [f"{p.__name__}:{name}" for p in (daclab, daclab_drivers) for name in p.__all__]
    found += ALSO_PUBLIC[release]
    found += [name for role in registry.DRIVERS for name in built_in_drivers(role).values()]
    bases = [getattr(daclab_drivers, name, None) for name in BASES] + [daclab.Condition]
    described = {}
    for name in found:
        thing = pkgutil.resolve_name(name)
        # `objects` holds the members of other classes. What a driver adds to its base class is its
        # command table, which was never documented.
        base = next((base for base in bases if base in getattr(thing, "__mro__", ())), None)
        described[name] = surface.describe_name(thing, surface.member_names(base) if base else ())
    return described


def objects(release):
    return {
        name: surface.describe_object(thing, surface.member_names(thing))
        for name, thing in surface.objects(release).items()
    }


def _leaves(node, definitions, key=""):
    """Each dotted key of a JSON Schema, with the alternatives for its value."""
    options = node.get("anyOf", [node])
    options = [definitions[o["$ref"].split("/")[-1]] if "$ref" in o else o for o in options]
    if "properties" in options[0]:
        for name, inner in options[0]["properties"].items():
            yield from _leaves(inner, definitions, f"{key}.{name}".lstrip("."))
    else:
        yield key, options


def _candidates(key, options):
    """Every choice, both ends of every range, a value with its unit, and null."""
    yield from TRIED.get(key) or TRIED.get(key.split(".")[-1], ())
    for option in options:
        yield from option.get("enum", ())
        if option.get("type") in ("number", "integer"):
            yield from (option[end] for end in ("minimum", "maximum") if end in option)
            step = 1 if option["type"] == "integer" else 1e-3
            for end, inward in (("exclusiveMinimum", step), ("exclusiveMaximum", -step)):
                yield from [option[end] + inward] if end in option else ()
            yield from (1, UNITS.get(key.split("_")[-1]))
        yield from (True, False) if option.get("type") == "boolean" else ()
    yield None


def _accepted(attempt, values):
    kept = {}
    for value in values:
        try:
            attempt(value)
        except daclab.InputError:
            continue
        kept[json.dumps(value)] = value
    return list(kept.values())


def keys():
    schema = Config.model_json_schema()
    found = {}
    for key, options in _leaves(schema, schema["$defs"]):
        values = _accepted(
            lambda value, key=key: load_config(settings.with_key(key, value)),
            _candidates(key, options),
        )
        assert any(value is not None for value in values), key
        found[key] = {"accepts": values}
        if not settings.is_given(key):
            found[key]["default"] = settings.default(key)
    return found


def drivers():
    found = {}
    for role in registry.DRIVERS:
        classes = built_in_drivers(role)
        for name, path in (classes | ({"manual": MANUAL[role]} if role in MANUAL else {})).items():
            options = found[f"{role} {name}"] = {}
            for option, taken in inspect.signature(pkgutil.resolve_name(path)).parameters.items():
                if option in ("resource", "ask"):
                    continue
                options[option] = _accepted(
                    lambda value, about=(role, name, option): daclab.plan(
                        settings.with_driver(*about[:2], {about[2]: value})
                    ),
                    [v for v in (taken.default, *TRIED.get(option, ())) if v is not None],
                )
    return found


def shapes(release):
    found = {}
    for name, keys in outputs.SMALLER.items():
        if name in release.configs:
            with scratch(release):
                reply = outputs.run_example(name, keys)
                assert reply.status == 0, reply
                found[f"run {name}.yaml"] = outputs.folder_shape("out")
    for line in outputs.COMMANDS[release]:
        with scratch(release):
            found[line] = outputs.command_shape(release, line)
    return found


def patterns():
    flags = surface.describe_command("pattern")
    return {
        format: {c: outputs.pattern_digest(format, c) for c in flags["--coding"]["choices"]}
        for format in flags["--format"]["choices"]
    }


def _text(value, indent=""):
    """JSON with a line for each key, and short values kept whole."""
    if not isinstance(value, dict) or len(json.dumps(value)) < 100:
        return json.dumps(value)
    lines = (f"{indent} {json.dumps(key)}: {_text(v, indent + ' ')}" for key, v in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def snapshot(release):
    with scratch(release):
        yield "names", names(release)
        yield "objects", objects(release)
        yield "commands", {n: surface.describe_command(n) for n in surface.command_names()}
        yield "keys", keys()
        yield "drivers", drivers()
        yield "patterns", patterns()
    yield "outputs", shapes(release)


if __name__ == "__main__":
    release = on_path()
    for part, content in snapshot(release):
        release.snapshot_path(part).write_bytes(f"{_text(content)}\n".encode())
