"""`daclab init`: write a configuration to start from."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from daclab.atomic import atomic_write
from daclab.config.examples import SCHEMA, example_path
from daclab.errors import InputError

if TYPE_CHECKING:
    from daclab_drivers.identify import Found

#: Examples in `configs/`, by name.
_BENCHES = {
    "starter": "a simulated generator and spectrum analyzer",
    "micropython": "a DAC on a MicroPython board, and a meter that you read",
    "micropython-ads1115": "the same, with an ADS1115 as the meter",
    "arduino": "an Arduino with daclab's sketch, and a meter that you read",
    "command": "a program of your own that sets a code, and a meter that you read",
}
# The bench that each kind of board starts from.
_BOARDS = {"micropython": "micropython", "text": "arduino"}
_SKETCH = "daclab_dac.ino"
# Every generator with a driver plays at this rate, and every analyzer reads its harmonics.
_SAMPLE_RATE = "20 MHz"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, nargs="?", default=Path("daclab.yaml"), help="default: daclab.yaml"
    )
    parser.add_argument(
        "--bench",
        choices=_BENCHES,
        metavar="NAME",
        help="; ".join(f"{name}: {what}" for name, what in _BENCHES.items()),
    )
    parser.add_argument(
        "--instrument",
        action="append",
        default=[],
        metavar="ADDRESS",
        help="a VISA resource or a serial port to identify and use; give it once for each",
    )
    parser.add_argument("--backend", help="the VISA library for those, such as @ivi")


def _identified(addresses: list[str], backend: str | None) -> dict[str, Found]:
    from daclab_drivers.identify import identify

    by_role: dict[str, Found] = {}
    for address in addresses:
        found = identify(address, backend)
        print(f"{address} is {found.identity!a}: the {found.role}, with driver {found.driver}.")
        if other := by_role.get(found.role):
            raise InputError(f"{other.resource} is the {found.role} already; leave one out")
        by_role[found.role] = found
    return by_role


def _tree_for(found: dict[str, Found], bench: str | None, backend: str | None) -> dict[str, Any]:
    """A bench's keys, with these instruments in their places."""
    import yaml

    source = found.get("source")
    if source and not bench:
        bench = _BOARDS.get(source.driver)
    tree: dict[str, Any] = {"dut": {"name": "my-dac", "bits": 14}}
    if bench not in (None, "starter"):
        tree = yaml.safe_load(example_path(f"{bench}.yaml").read_bytes())
    elif source or "analyzer" in found:
        tree["source"] = {"driver": "manual", "sample_rate_hz": _SAMPLE_RATE}
    else:
        return _tree_for(found, "command", backend)
    for role, each in found.items():
        section = tree.setdefault(role, {})
        if section.get("driver") != each.driver:
            section.pop("options", None)
        section |= {"driver": each.driver, "resource": each.resource}
        if backend and each.driver != "micropython":
            section["backend"] = backend
    if source and tree.get("meter", {}).get("driver") == "micropython":
        tree["meter"]["resource"] = source.resource
    if "analyzer" in found and "sample_rate_hz" in tree["source"]:
        return tree | {"measure": {"method": "signed"}}
    tree.setdefault("meter", {"driver": "manual"})
    if "meter" in found or "measure" not in tree:
        tree["measure"] = {"method": "meter", "codes": "auto"}
    return tree


def _text_for(found: dict[str, Found], bench: str | None, backend: str | None) -> str:
    import yaml

    lines = [f"yaml-language-server: $schema={SCHEMA}"]
    lines += [f"The {role} is {each.identity!a}." for role, each in found.items()]
    lines.append("No instrument can tell dut.bits, the sample rate or the wiring, so check those.")
    body = yaml.safe_dump(
        _tree_for(found, bench, backend), sort_keys=False, default_flow_style=None
    )
    return "".join(f"# {line}\n" for line in lines) + body


def _write_new(path: Path, content: bytes) -> None:
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, "wb") as stream:
            stream.write(content)


def run(args: argparse.Namespace) -> int:
    file, schema = args.file, args.file.parent / SCHEMA
    if file.exists() or file == schema:
        raise InputError(f"{file} is taken, and init never overwrites; give another name")
    content = example_path(f"{args.bench or 'starter'}.yaml").read_bytes()
    if found := _identified(args.instrument, args.backend):
        content = _text_for(found, args.bench, args.backend).encode()
    _write_new(schema, example_path(SCHEMA).read_bytes())
    _write_new(file, content)
    quoted = f'"{file}"' if " " in str(file) else file
    print(f"Wrote {file}, with {SCHEMA} beside it for your editor.", end=" ")
    if not found and args.bench in (None, "starter"):
        print(f"It runs as it stands:\n  daclab run {quoted} --out first-run")
        print("For a bench of your own, use --instrument ADDRESS, or --bench and one of these:")
        for name, what in list(_BENCHES.items())[1:]:
            print(f"  {name:21}{what}")
        return 0
    if args.bench == "arduino":
        # The Arduino IDE opens a sketch only from a folder of its own name.
        sketch = file.parent / Path(_SKETCH).stem / _SKETCH
        _write_new(sketch, example_path(_SKETCH).read_bytes())
        print(f"Upload {sketch} to the board.", end=" ")
    print(f"Make it fit your part and wiring, then try:\n  daclab check {quoted}")
    return 0
