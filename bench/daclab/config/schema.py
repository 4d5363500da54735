"""The JSON Schema for editors. `python -m daclab.config.schema` rewrites the shipped copy."""

import json
from typing import Any

from daclab.config.drivers import known_drivers
from daclab.config.examples import SCHEMA, example_path
from daclab.config.model import File
from daclab.config.values import dotted_keys
from daclab_drivers.registry import DRIVERS

_QUANTITY = {"type": "string", "pattern": r"^\s*[-+\u2212]?\.?[0-9]"}


def _as_loaded(node: Any) -> Any:
    """Widen a model's schema to what the loader takes."""
    if isinstance(node, list):
        return [_as_loaded(item) for item in node]
    if not isinstance(node, dict):
        return node
    # An included file or a sweep may supply any required key.
    node = {
        key: value if key == "default" else _as_loaded(value)
        for key, value in node.items()
        if key not in ("title", "required", "propertyNames")
    }
    if node.get("type") in ("number", "integer"):
        about = {key: node.pop(key) for key in ("description", "default") if key in node}
        return {**about, "anyOf": [node, {"$ref": "#/$defs/Quantity"}]}
    if node.get("type") == "string" and "enum" not in node:
        node["type"] = ["string", "number", "boolean"]
    elif node.get("type") == "object":
        node["type"] = ["object", "null"]
    return node


def schema_text() -> str:
    schema = _as_loaded(File.model_json_schema())
    definitions, properties = schema["$defs"], schema["properties"]
    for role in DRIVERS:
        model = File.model_fields[role].annotation
        assert model is not None
        examples = list(known_drivers(role))
        definitions[model.__name__]["properties"]["driver"]["examples"] = examples
    for section in properties.values():
        if isinstance(section.get("default"), dict):
            del section["default"]
    axis = {"$ref": "#/$defs/Axis"}
    definitions |= {"Quantity": _QUANTITY, "Axis": properties["sweep"]["additionalProperties"]}
    properties["sweep"] |= {
        "properties": dict.fromkeys(dotted_keys(), axis),
        "additionalProperties": axis,
    }
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return json.dumps(header | schema, indent=1, sort_keys=True) + "\n"


if __name__ == "__main__":
    example_path(SCHEMA).write_text(schema_text(), encoding="utf-8", newline="\n")
