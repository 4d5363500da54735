"""Describe, as plain data, what a program can name in whichever daclab is on the path."""

import argparse
import dataclasses
import inspect
import numbers
from contextlib import suppress
from pathlib import Path
from unittest import mock

import numpy as np

import daclab
import daclab.cli
import daclab_drivers
from daclab_drivers.sim import SimulatedBench, Simulation
from release import own_lab

SIMULATED = {
    "dut": {"bits": 8},
    "source": {"driver": "keysight-trueform", "resource": "sim", "sample_rate_hz": 50e6},
    "analyzer": {"driver": "keysight-x", "resource": "sim"},
}
_SPECIAL_METHODS = {"__enter__", "__exit__", "_repr_html_"}
_LIMITS = "SourceLimits", "AnalyzerLimits", "DigitizerLimits"
_KINDS = {
    "null": type(None),
    "bool": (bool, np.bool_),
    "number": numbers.Real,
    "text": str,
    "dict": dict,
    "list": list,
    "tuple": tuple,
    "array": np.ndarray,
    "path": Path,
}


def kind(value):
    return next((name for name, types in _KINDS.items() if isinstance(value, types)), "object")


def literal(value):
    """A default, spelled so that equal values compare equal."""
    if kind(value) == "number":
        return f"{value:.12g}"
    return kind(value) if kind(value) == "object" else repr(value)


def parameters(function):
    """Name, kind and default of each. A required one has None for its default."""
    return [
        [p.name, p.kind.name.lower(), None if p.default is p.empty else literal(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def member_names(thing):
    cls = thing if isinstance(thing, type) else type(thing)
    ours = [base for base in cls.__mro__ if base.__module__.startswith("daclab")]
    names = {name for owner in ours for name in vars(owner)} | set(getattr(thing, "__dict__", ()))
    public = (name for name in names if name in _SPECIAL_METHODS or not name.startswith("_"))
    return sorted(set(public) - {"model_config"})


def _member(value):
    if inspect.isfunction(value) or inspect.ismethod(value):
        return parameters(value)
    # A class does not show what its property gives, and null stands for any kind.
    return "null" if hasattr(value, "__get__") else kind(value)


def members(thing, names):
    """The parameters of each of these methods, and the kind of each of these attributes."""
    return {name: _member(getattr(thing, name)) for name in names if hasattr(thing, name)}


def describe_name(thing, names):
    """A function, or a class with these of its members."""
    if not isinstance(thing, type):
        return {"parameters": parameters(thing)}
    public = [getattr(daclab_drivers, public) for public in daclab_drivers.__all__]
    bases = [
        base for base in thing.__mro__[1:-1] if base in public or base.__module__ == "builtins"
    ]
    found = {"bases": [base.__name__ for base in bases]}
    if issubclass(thing, BaseException):
        return found
    return found | {
        "parameters": parameters(thing),
        "abstract": sorted(getattr(thing, "__abstractmethods__", ())),
        "members": members(thing, names),
    }


def describe_object(thing, names):
    # Scripts pass these records to `dataclasses.asdict`.
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return {
        "fields": [f.name for f in fields if f.name[0] != "_"],
        "members": members(thing, names),
    }


def objects(release):
    """One of each thing that a public call hands to a script, by its name in the release."""
    result, sweep = daclab.load(release.stored / "signed"), daclab.load(release.stored / "sweep")
    table = daclab.reconstruct({1: 0.0, 2: -60.0}, result.bits)
    comparison = daclab.compare(result, table)
    chain = daclab.design_chain(100e6, 40e6, interpolation=4)
    limits = [name for name in _LIMITS if hasattr(daclab_drivers, name)]
    progress = []
    own = {"source": own_lab.Board("board"), "analyzer": own_lab.Receiver()}
    config = {"dut": {"bits": 8}, "source": {"sample_rate_hz": 1e6}}
    daclab.run(config | {"measure": {"method": "magnitude"}}, progress=progress.append, **own)
    return {
        "Result": result,
        "Harmonic": result.harmonics[1],
        "Check": result.checks[0],
        "Notice": table.warnings[0],
        "SweepResult": sweep,
        "Point": sweep.points[0],
        "Comparison": comparison,
        "Difference": comparison.differences[0],
        "Plan": daclab.plan(SIMULATED),
        "Outcome": daclab.check(config, **own)[0],
        "Progress": progress[0],
        "Chain": chain,
        "AnalogFilter": chain.analog_filter("elliptic"),
        "Waveform": daclab.prepare_waveform(np.sin(np.arange(64) * np.pi / 32) / 2, 8),
        **{name: getattr(daclab_drivers, name)() for name in limits},
        "Simulation": Simulation(),
        "SimulatedBench": SimulatedBench(Simulation(), bits=8),
    }


def _parser(*words):
    """The parser that the entry point builds for these words."""
    parse = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with parse as call, suppress(SystemExit):
        daclab.cli.main(list(words))
    return call.call_args.args[0]


def _subparsers(parser):
    return next(a for a in parser._actions if isinstance(a, argparse._SubParsersAction)).choices


def command_names():
    return list(_subparsers(_parser()))


def describe_command(name):
    """Each flag by its spelling, and each positional argument by its place."""
    parser = _subparsers(_parser(name))[name]
    positional = [action for action in parser._actions if not action.option_strings]
    return {
        spelling: {
            "required": action.required,
            "nargs": action.nargs,
            "default": None if action.default in (None, False) else str(action.default),
            "choices": action.choices and list(action.choices),
        }
        for action in parser._actions
        for spelling in action.option_strings or [f"argument {positional.index(action) + 1}"]
        if action.dest != "help"
    }
