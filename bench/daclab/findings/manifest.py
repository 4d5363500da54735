"""The keys of `run.json`."""

from typing import Any, TypedDict


class Manifest(TypedDict, total=False):
    """A mapping, because scripts read it as `Result.run`. docs/outputs.md gives each key."""

    format: int
    kind: str
    name: str
    daclab_version: str
    started: str
    config: dict[str, Any]
    #: By role. A point has each instrument's identity and settings, and a sweep its identity.
    instruments: dict[str, Any]

    #: When a copy of the run was given other limits, and by which release.
    judged_again: str
    judged_by: str

    # Of a point.
    conditions: dict[str, Any]
    setup: dict[str, Any]
    simulated: bool
    bench_time_s: float

    # Of a table.
    table: dict[str, Any]

    # Of a sweep.
    axes: list[dict[str, Any]]
    files: dict[str, str]
