"""Give each value the type that its key calls for, and validate the result."""

import difflib
import math
import re
from collections.abc import Iterator
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from daclab.config.document import BadKey, Document
from daclab.config.model import Config, File
from daclab.config.syntax import DECIMAL_COMMA, Plain, child
from daclab.units import parse_quantity

Model = TypeVar("Model", bound=BaseModel)

FILE_KEYS = ("path.loss_table", "simulate.dac.file")
_UNITS = {
    "hz": "Hz",
    "db": "dB",
    "dbc": "dBc",
    "dbm": "dBm",
    "v": "V",
    "vpp": "V",
    "a": "A",
    "s": "s",
    "lsb": "LSB",
    "percent": "%",
    "ppm": "ppm",
    "ohm": "ohm",
}
_SECONDS = {"min": 60, "h": 3600}
_TRUTHS = {"true": True, "false": False}
_SWITCHES = _TRUTHS | {"yes": True, "no": False, "on": True, "off": False}
_NULLS = ("null", "Null", "NULL", "~")
_INTEGER = re.compile(r"[-+]?\d{1,30}|0x[0-9a-fA-F]{1,30}", re.ASCII)
_BARE_NUMBER = re.compile(r"[-+\u2212]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|0x[0-9a-fA-F]+", re.ASCII)
_WITH_COMMA = re.compile(r"[-+\u2212]?\d[\d.]*,\d[\d,.]*([eE][-+]?\d+)?\s*[a-zA-Z/]*")


def shown(value: Any) -> str:
    text = "a list" if isinstance(value, list) else "keys" if isinstance(value, dict) else None
    return text or repr(value)[:60]


@cache
def _kinds(annotation: Any) -> dict[Any, Any]:
    """What an annotation allows: bool, int, float, str, Any, list, dict or BaseModel.

    Containers map to the annotation of their items, BaseModel to the model, and str to the
    names that it must be one of, if any.
    """
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kinds(arguments[0])
    if origin in (Union, UnionType):
        return {kind: inner for one in arguments for kind, inner in _kinds(one).items()}
    if origin in (list, tuple, dict):
        return {dict: arguments[1]} if origin is dict else {list: arguments[0]}
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {BaseModel: annotation}
    if origin is Literal:
        return {str: arguments}
    return {} if annotation is NoneType else {annotation: None}


@cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {name: entry.annotation for name, entry in model.model_fields.items()}


def takes_list(annotation: Any) -> bool:
    return bool(_kinds(annotation).keys() & {list, Any})


def dotted_keys(model: type[BaseModel] = Config, key: str = "") -> Iterator[str]:
    """Every key of the model that is not itself a section."""
    for name, annotation in _fields(model).items():
        if section := _kinds(annotation).get(BaseModel):
            yield from dotted_keys(section, child(key, name))
        else:
            yield child(key, name)


def unknown_key(key: str, name: str, siblings: list[str]) -> BadKey:
    if re.search(r"[:=]", name):
        return BadKey(key, "unknown key; write `key: value`, with a colon and a space")
    close = difflib.get_close_matches(name.lower(), siblings, 1, 0.7)
    close = close or [known for known in siblings if known.startswith(f"{name.lower()}_")]
    elsewhere = [known for known in dotted_keys(File) if f".{known}".endswith(f".{name}")]
    if close:
        hint = f"did you mean {close[0]}?"
    elif elsewhere or name in _fields(File):
        section, _, last = (elsewhere or [name])[0].rpartition(".")
        hint = f"{last} belongs {f'under {section}' if section else 'at the top level'}"
    else:
        hint = f"use one of {', '.join(siblings)}"
    return BadKey(key, f"unknown key; {hint}")


def annotation_of(dotted: str, key: str) -> Any:
    """The annotation of a dotted key of `Config`, which was written at `key`."""
    annotation: Any = Config
    for name in dotted.split("."):
        kinds = _kinds(annotation)
        if name and (dict in kinds or Any in kinds):
            annotation = kinds.get(dict, Any)
        elif BaseModel in kinds and name in _fields(kinds[BaseModel]):
            annotation = _fields(kinds[BaseModel])[name]
        else:
            break
    else:
        if "." in dotted:
            return annotation
    known = list(dotted_keys())
    close = [k for k in known if f".{k}".endswith(f".{dotted}")]
    close = close or difflib.get_close_matches(dotted, known, 1)
    hint = f"did you mean {close[0]}?" if close else "name one as in source.sample_rate_hz"
    raise BadKey(key, f"not a key that can be swept; {hint}")


def typed(value: Any, annotation: Any, dotted: str, document: Document, key: str = "") -> Any:
    """Convert the value of `dotted`, which was written at `key`. None stands for the default."""
    key, kinds = key or dotted, _kinds(annotation)
    if value is None or (isinstance(value, Plain) and value in _NULLS):
        return None
    if isinstance(value, Plain) and not value:
        if BaseModel in kinds or dict in kinds:
            return None
        raise BadKey(key, "has no value; give one, or remove the key")
    if isinstance(value, dict) and kinds.keys() & {BaseModel, dict, Any}:
        fields = _fields(kinds[BaseModel]) if BaseModel in kinds else None
        result = {}
        for name, item in value.items():
            if fields is not None and name not in fields:
                raise unknown_key(child(key, name), name, list(fields))
            if dotted == "limits.harmonics_dbc" and not re.fullmatch("[1-9][0-9]{0,3}", name):
                raise BadKey(child(key, name), "give the harmonic's number, without leading zeros")
            inner = fields[name] if fields else kinds.get(dict, Any)
            item = typed(item, inner, child(dotted, name), document, child(key, name))
            if item is not None or inner is Any:
                result[name] = item
        return result
    if isinstance(value, list) and kinds.keys() & {list, Any}:
        inner = kinds.get(list, Any)
        return [typed(v, inner, dotted, document, f"{key}[{i}]") for i, v in enumerate(value)]
    value = _scalar(value, kinds, dotted, key)
    return str(document.resolve(key, value)) if dotted in FILE_KEYS else value


def _scalar(value: Any, kinds: dict[Any, Any], dotted: str, key: str) -> Any:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if isinstance(value, float) and not math.isfinite(value):
        raise BadKey(key, f"must be a finite number, not {value}")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise BadKey(key, "holds half of a Unicode character; retype it")
    if Any in kinds:
        if isinstance(value, str | int | float):
            return _untyped(value, dotted, key)
        raise BadKey(key, f"a {type(value).__name__} cannot be stored; pass a driver object")
    if bool in kinds:
        value = _SWITCHES.get(value.lower(), value) if isinstance(value, str) else value
        if isinstance(value, bool):
            return value
    elif str in kinds:
        if int in kinds and isinstance(value, Plain) and _INTEGER.fullmatch(value):
            return number(value, dotted, key)
        for name in kinds[str] or ():
            if str(name).lower() == str(value).lower():
                return name
        if isinstance(value, str) or is_number:
            return value if int in kinds and isinstance(value, int) else str(value)
    elif kinds.keys() & {int, float} and (is_number or isinstance(value, str)):
        found = number(value, dotted, key)
        if float in kinds:
            return float(found)
        if found == int(found):
            return int(found)
    wanted = {
        BaseModel: "keys, indented on the lines below",
        dict: "keys, indented on the lines below",
        bool: "true or false",
        str: "text",
        float: "a number",
        int: "a whole number",
        list: "a list, such as [1, 2]",
    }
    needs = " or ".join(text for kind, text in wanted.items() if kind in kinds)
    hint = "; to step through values, put them under sweep" if isinstance(value, list) else ""
    raise BadKey(key, f"needs {needs}, not {shown(value)}{hint}")


def _unit(dotted: str) -> str:
    name = next((part for part in reversed(dotted.split(".")) if not part.isdigit()), "")
    if name.endswith("_dbm_hz"):
        return "dBm/Hz"
    return _UNITS.get(name.rpartition("_")[2], "") if "_" in name else ""


def number(value: Any, dotted: str, key: str) -> int | float:
    """Read a number in the unit that the key's name ends in."""
    if not isinstance(value, str):
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
            return value
        raise BadKey(key, f"needs a finite number, not {shown(value)}")
    text, unit, scale = value.strip(), _unit(dotted), 1
    if _INTEGER.fullmatch(text):
        return int(text, 16 if "x" in text else 10)
    if _WITH_COMMA.fullmatch(text):
        raise BadKey(key, f"in {shown(text)}, {DECIMAL_COMMA}")
    if unit == "dBc" and text.lower().endswith("db"):
        unit = "dB"
    if unit == "s" and (long := re.fullmatch(r"(.{0,40}[\d.]) *(min|h|m)", text)):
        if long[2] == "m":
            raise BadKey(key, f"{shown(text)} could be minutes or milliseconds; write min or ms")
        text, scale = long[1], _SECONDS[long[2]]
    try:
        return parse_quantity(text[:200], unit) * scale
    except ValueError as error:
        raise BadKey(key, str(error)) from None


def _untyped(value: Any, dotted: str, key: str) -> Any:
    """A value that no model describes: a number where it clearly is one, and otherwise text."""
    if not isinstance(value, str):
        return value if isinstance(value, bool) else number(value, dotted, key)
    if isinstance(value, Plain):
        if value.lower() in _TRUTHS:
            return _TRUTHS[value.lower()]
        if _WITH_COMMA.fullmatch(value):
            raise BadKey(key, f"in {shown(value)}, {DECIMAL_COMMA}; or quote it if it is text")
        # A leading zero marks a serial number or an address.
        if _BARE_NUMBER.fullmatch(value[:200]) and not re.match(r"0\d", value):
            return number(value, dotted, key)
    if _unit(dotted) and re.match(r"[-+\u2212]?\.?\d", value):
        return number(value, dotted, key)
    return str(value)


def validated(model: type[Model], tree: dict[str, Any], key: str = "") -> Model:
    try:
        return model.model_validate(tree)
    except ValidationError as errors:
        # Of a union's complaints, the one about the kind that was given is the useful one.
        error = min(errors.errors(), key=lambda e: e["type"].endswith("_type"))
    for part in error["loc"]:
        if isinstance(part, int) and not key.endswith("_dbc"):
            key += f"[{part}]"
        elif not re.search(r"\[|^constrained-|^(int|str)$", str(part)):
            key = child(key, part)
    if error["type"] == "missing":
        key = "dut.bits" if key == "dut" else key
        raise BadKey(key, "is missing; add it")
    problem = re.sub(r"^(Input|String|List|Tuple) should", "must", error["msg"])
    problem = problem.replace("greater than or equal to", "at least")
    problem = problem.replace("less than or equal to", "at most").removeprefix("Value error, ")
    problem = problem.partition(" after validation")[0]
    if not isinstance(error["input"], dict | list):
        problem += f", not {shown(error['input'])}"
    if error["type"] == "literal_error":
        choices = re.findall("'(.*?)'", error["ctx"]["expected"])
        if close := difflib.get_close_matches(str(error["input"]).lower(), choices, 1):
            problem += f"; did you mean {close[0]}?"
    raise BadKey(key, problem)
