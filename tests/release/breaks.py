"""What counts as breaking a program. Each function lists the breaks from `old` to `new`.

An addition is none: an optional parameter or flag, a key, a member, a file, or a last column.
"""

import re

_BY_PLACE = ("positional_only", "positional_or_keyword", "var_positional")
# The readings decide whether there are warnings, whether monotonicity is left open, and what is
# known of a list's items. The user decides which keys of the configuration are set.
_MAY_BE_EMPTY = "warnings[]"
_MAY_BE_NULL = re.compile(r"^monotonic$|\[\]|^config\.")


def _missing(old, new):
    return [f"{name} is gone" for name in old if name not in new]


def _within(place, breaks):
    return [f"{place}: {text}" for text in breaks]


def _order_breaks(old, new):
    return [] if new[: len(old)] == old else [f"{new} does not begin with {old}"]


def _changes_kind(old, new):
    return old != new and "null" not in (old, new)


def parameter_breaks(old, new):
    breaks = _order_breaks(*([p[0] for p in side if p[1] in _BY_PLACE] for side in (old, new)))
    old, new = ({name: rest for name, *rest in side} for side in (old, new))
    breaks += _missing(old, new)
    for name, (kind, default) in new.items():
        if name not in old:
            if default is None and not kind.startswith("var_"):
                breaks.append(f"{name} is new and required")
            continue
        old_kind, old_default = old[name]
        if kind not in (old_kind, "positional_or_keyword"):
            breaks.append(f"{name} was {old_kind}, and is {kind}")
        if old_default not in (None, default):
            breaks.append(f"the default of {name} was {old_default}, and is {default}")
    return breaks


def member_breaks(old, new):
    breaks = _missing(old, new)
    for name in (name for name in old if name in new):
        if isinstance(old[name], list) and isinstance(new[name], list):
            breaks += _within(name, parameter_breaks(old[name], new[name]))
        elif _changes_kind(old[name], new[name]):
            breaks.append(f"{name} was {old[name]}, and is {new[name]}")
    return breaks


def api_breaks(old, new):
    """For a function, a class or an object."""
    added = set(new.get("abstract", ())) - set(old.get("abstract", ()))
    return [
        *(parameter_breaks(old["parameters"], new["parameters"]) if "parameters" in old else ()),
        *member_breaks(old.get("members", {}), new.get("members", {})),
        *_within("base", _missing(old.get("bases", ()), new.get("bases", ()))),
        *_within("field", _missing(old.get("fields", ()), new.get("fields", ()))),
        *(f"a subclass must now define {name}" for name in sorted(added)),
    ]


def flag_breaks(old, new):
    breaks = _missing(old, new)
    for name, now in new.items():
        before = old.get(name, {"required": False})
        if now["required"] and not before["required"]:
            breaks.append(f"{name} is now required")
        if name not in old:
            continue
        if now["nargs"] != before["nargs"]:
            breaks.append(f"{name} takes another number of values")
        if before["default"] not in (None, now["default"]):
            breaks.append(f"the default of {name} was {before['default']}, and is {now['default']}")
        if now["choices"]:
            breaks += _within(
                name, _missing(before["choices"] or ["a free choice"], now["choices"])
            )
    return breaks


def key_breaks(old, new):
    if not any(_MAY_BE_EMPTY in path for path in new):
        old = {path: kind for path, kind in old.items() if _MAY_BE_EMPTY not in path}
    breaks = _missing(old, new)
    for path in (path for path in old if path in new):
        lost = new[path] == "null" != old[path] and not _MAY_BE_NULL.search(path)
        if lost or _changes_kind(old[path], new[path]):
            breaks.append(f"{path} was {old[path]}, and is {new[path]}")
    return breaks


def output_breaks(old, new):
    breaks = _missing(old, new)
    for name, shape in old.items():
        if shape and name in new:
            compare = _order_breaks if isinstance(shape, list) else key_breaks
            breaks += _within(name, compare(shape, new[name]))
    return breaks
