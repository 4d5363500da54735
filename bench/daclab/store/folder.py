"""Claiming a run folder, and its manifest."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, cast

from daclab.atomic import atomic_write
from daclab.errors import InputError
from daclab.findings.manifest import Manifest
from daclab.version import VERSION

FORMAT = 3
MANIFEST = "run.json"
RESULT = "result.json"
_OUTPUTS = (MANIFEST, RESULT, "readings.jsonl", "transfer.csv", "summary.csv", "report.html")


class Changed(InputError):
    """A run cannot go on, because it would mix two configurations or two benches."""


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic_write(path, "wb") as file:
        file.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}); restore it from a copy") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is not daclab's; restore it from a copy")
    return content


def new_manifest(kind: str, name: str, content: Manifest) -> Manifest:
    """`kind` is point, table or sweep."""
    return {
        "format": FORMAT,
        "kind": kind,
        "name": name,
        "daclab_version": VERSION,
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        **content,
    }


def read_manifest(folder: Path) -> Manifest:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no run ({MANIFEST} is missing); name a run's folder")
    manifest = read_json(folder / MANIFEST)
    if manifest.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{folder / MANIFEST} has format {manifest.get('format')!r}, and this daclab reads "
            f"formats up to {FORMAT}; upgrade daclab"
        )
    return cast(Manifest, manifest)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer. The system drops the lock if the process dies."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another daclab is writing {folder}; wait, or choose another") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claim(folder: Path, resume: bool = False) -> Iterator[Manifest | None]:
    """Lock a folder for a run. Yields the manifest when there is a run to resume."""
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        if resume and (folder / MANIFEST).exists():
            yield read_manifest(folder)
            return
        if taken := [name for name in _OUTPUTS if (folder / name).exists()]:
            raise InputError(
                f"{folder} already holds a run ({taken[0]}), and runs are never overwritten; "
                "choose another folder, or continue an unfinished run with --resume"
            )
        yield None


def _differences(old: Any, new: Any, key: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and old != new:
        if len(old) != len(new):
            yield f"{key} had {len(old)} values, and now has {len(new)}"
        for index, (before, now) in enumerate(zip(old, new, strict=False)):
            yield from _differences(before, now, f"{key}[{index}]")
    elif old != new:
        yield f"{key} was {str(old)[:100]}, and is now {str(new)[:100]}"


def require_same(folder: Path, what: str, old: Any, new: Any) -> None:
    """Refuse to resume across a change, naming it."""
    if changes := list(_differences(old, json.loads(json.dumps(new)), "")):
        raise Changed(
            f"cannot resume {folder}: the {what} changed: {'; '.join(changes[:5])}. "
            "Undo the change, or start in a new folder."
        )
