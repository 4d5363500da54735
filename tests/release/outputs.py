"""The commands whose outputs are held, and the shape of an output: files, columns and keys."""

import csv
import hashlib
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import yaml

import daclab
from daclab.config.load import load_config
from release.releases import V1, V2
from release.surface import kind
from release.user import command

_FEW_HARMONICS = {"measure": {"harmonics": 3}}
#: What is laid over an example configuration to make it quick. A snapshot holds the outputs of each
#: of these that its release had. No release had an example of `magnitude`, so `keysight` stands in.
SMALLER = {
    "starter": {},
    "manual": {"dut": {"bits": 10}, **_FEW_HARMONICS},
    "demo": _FEW_HARMONICS,
    "keysight": {"measure": {"method": "magnitude"}},
    "per-code": {"dut": {"bits": 5}, "measure": {"harmonics": 15}},
    "meter": {"dut": {"bits": 5}},
    "meter-34401a": {"measure": {"codes": 9}},
    "response": {"measure": {"points": 4}},
    "sweep": {
        **_FEW_HARMONICS,
        "sweep": {"source.sample_rate_hz": [1e7]},
        # With three harmonics, the band of this part's 4.8 LSB reaches the example's limit of 5.
        "limits": {"inl_lsb": 6},
    },
    "sweep-parts": _FEW_HARMONICS,
    "audio": _FEW_HARMONICS,
    "digitizer": {"dut": {"bits": 8}, "measure": {"method": "per-code", "harmonics": 15}},
    "spectrum": {"measure": {"harmonics": 3, "max_time_s": 70}},
    "characterize": {},
}
#: Other commands, each with the folder that it writes, or None if it prints JSON.
_SINCE_V1 = {
    "init new/bench.yaml": "new",
    "plan starter.yaml --json": None,
    "plan per-code.yaml --json": None,
    "plan meter.yaml --json": None,
    "plan response.yaml --json": None,
    "plan sweep.yaml --json": None,
    "reconstruct table1.csv --bits 14 --out out": "out",
    "reconstruct table1.csv --bits 14 --published --out out": "out",
    "reconstruct capture.csv --bits 10 --fundamental 1kHz --sample-rate 1MHz --out out": "out",
    "inspect table1.csv --json": None,
    "inspect capture.csv --json": None,
    "compare signed table --out out": "out",
    "compare per-code levels.csv --bits 4 --out out": "out",
    "correct signed": "signed",
    "chain --sample-rate 44kHz --bandwidth 20kHz --interpolation 8 --hold-time 1us --json": None,
}
_SINCE_V2 = {
    "plan spectrum.yaml --json": None,
    "plan digitizer.yaml --json": None,
    "plan characterize.yaml --json": None,
    "analyze signed --limits limits.yaml --out out": "out",
    "reconstruct capture.csv --bits 10 --channel 1 --level-dbfs -1 --out out": "out",
}
COMMANDS = {V1: _SINCE_V1, V2: _SINCE_V1 | _SINCE_V2}


def write_capture(path):
    """Four cycles of 1 kHz through a curve that bows up by a thousandth of half scale."""
    time_s = np.arange(1000) / 250e3
    x = np.sin(2e3 * np.pi * time_s + 0.3)
    volts = x + 0.001 * (1 - x**2) + np.random.default_rng(0).normal(0, 1e-6, len(x))
    np.savetxt(path, np.c_[time_s, volts], delimiter=",", header="Time (s),CH1 (V)", comments="")


def furnish(release):
    """Put what the commands read in the working folder."""
    shutil.copytree(release.examples / "configs", ".", dirs_exist_ok=True)
    for name in ("signed", "table", "per-code"):
        shutil.copytree(release.stored / name, name)
    write_capture("capture.csv")
    Path("limits.yaml").write_text("limits: {smooth_inl_lsb: 9}")
    Path("levels.csv").write_text("code,volts\n" + "".join(f"{n},{n / 8}\n" for n in range(16)))


def example(name, keys):
    """Write a configuration that includes one example, and return its name."""
    Path("mine.yaml").write_text(yaml.safe_dump({"include": f"{name}.yaml", **keys}))
    return "mine.yaml"


def run_example(name, keys):
    """Run one example configuration into the folder `out`."""
    path = example(name, keys)
    return command(f"run {path} --out out", bits=load_config(path).dut.bits)


def json_shape(value, path=""):
    """The kind of value at each path. A list's items share one path, and null gives way."""
    shape = {path: kind(value)} if path else {}
    if isinstance(value, dict):
        for key, item in value.items():
            shape |= json_shape(item, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            for inner, found in json_shape(item, f"{path}[]").items():
                if shape.get(inner, "null") == "null":
                    shape[inner] = found
    return shape


def _xml_shape(element, path=""):
    path = f"{path}/{element.tag}"
    shape = {path: "element"} | {f"{path}@{name}": "text" for name in element.attrib}
    for child in element:
        shape |= _xml_shape(child, path)
    return shape


def _file_shape(path):
    """A table's columns as a list, a document's keys as a mapping, and None for other files."""
    if path.suffix == ".csv":
        return next(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    if path.suffix == ".xml":
        return _xml_shape(ElementTree.parse(path).getroot())
    if path.suffix == ".jsonl":
        events = map(json.loads, path.read_bytes().splitlines())
        return {f"{e['event']}.{key}": kind(value) for e in events for key, value in e.items()}
    if path.suffix == ".json" and path.name not in ("preview.json", "daclab.schema.json"):
        return json_shape(json.loads(path.read_bytes()))
    return None


def folder_shape(folder):
    """The shape of each file. A sweep's first point stands for all of them."""
    paths = sorted([*Path(folder).iterdir(), *Path(folder).glob("point-0001/*")])
    shown = (path for path in paths if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder).as_posix(): _file_shape(path) for path in shown}


def command_shape(release, line):
    reply, folder = command(line), COMMANDS[release][line]
    assert reply.status == 0, reply.err
    if folder is None:
        return {"standard output": json_shape(json.loads(reply.out))}
    return folder_shape(folder)


def pattern_digest(format, coding):
    """Loaders read pattern files, so these are held to the byte."""
    daclab.write_pattern("pattern", np.arange(64), 6, format=format, coding=coding)
    return hashlib.sha256(Path("pattern").read_bytes()).hexdigest()[:16]
