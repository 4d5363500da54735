"""Copy a stored run's record to another folder with other limits. The run itself is only read."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from daclab.atomic import atomic_write
from daclab.config.axes import read_axes
from daclab.config.document import Document, read_document
from daclab.config.limits import NOMINAL_KEYS, as_configuration, typed_base, with_limits
from daclab.config.load import ConfigLike, Study
from daclab.errors import InputError
from daclab.findings.manifest import Manifest
from daclab.running.point import TRANSCRIPT
from daclab.store.folder import MANIFEST, claim, read_manifest, write_json
from daclab.store.journal import JOURNAL
from daclab.store.point import load_point
from daclab.sweep.result import ERROR, load_sweep, pending_points
from daclab.version import VERSION

_NOMINAL = tuple(f"dut.{key}" for key in NOMINAL_KEYS)


def _judges(key: str) -> bool:
    return key.startswith("limits.") or key in _NOMINAL


def _read_limits(limits: ConfigLike) -> Study:
    """Its axes are kept only if they set limits."""
    document = as_configuration(read_document(limits))
    with document.locating():
        base, axes = typed_base(document), read_axes(document)
    study = Study(document, base, axes if any(_judges(k) for a in axes for k in a.keys) else ())
    if not (study.axes or base.get("limits") or set(base.get("dut", ())) & {*NOMINAL_KEYS}):
        raise InputError(f"{_name(document)} sets no limit; add some under `limits:`")
    return study


def _name(document: Document) -> str:
    return str(document.files[0]) if document.files else "the mapping of limits"


def _measured_axes(axes: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """Each axis's rows, without the keys that only judge."""
    return [
        [{k: v for k, v in zip(axis["keys"], row, strict=True) if not _judges(k)} for row in rows]
        for axis in axes
        for rows in [axis["rows"]]
    ]


def _new_axes(stored: list[dict[str, Any]], study: Study) -> list[dict[str, Any]]:
    """The stored axes, with the new limits in place of any that they set."""
    own: list[dict[str, Any]] = [
        {"keys": axis.keys, "rows": [axis.labels(index) for index in range(len(axis.rows))]}
        for axis in study.axes
    ]
    if own and _measured_axes(own) != _measured_axes(stored):
        raise InputError(
            f"{_name(study.document)} sets limits point by point, but its points are not those of "
            "the stored run; give it the same axes, or put its limits under `limits:`"
        )
    if own:
        return [old | new for old, new in zip(stored, own, strict=True)]
    gone = ("limits.", *(f"dut.{key}" for key in NOMINAL_KEYS if key in study.base.get("dut", {})))
    axes = []
    for axis in stored:
        kept = [index for index, key in enumerate(axis["keys"]) if not key.startswith(gone)]
        rows = [[row[index] for index in kept] for row in axis["rows"]]
        axes.append(axis | {"keys": [axis["keys"][index] for index in kept], "rows": rows})
    return axes


def _with_limits(manifest: Manifest, study: Study, tree: dict[str, Any]) -> Manifest:
    bits = (manifest.get("table") or manifest["config"]["dut"])["bits"]
    with study.document.locating():
        config = with_limits(manifest.get("config", {}), bits, tree)
    now = datetime.now(UTC).isoformat(timespec="seconds")
    return manifest | {"config": config, "judged_again": now, "judged_by": VERSION}


def _manifests(folder: Path, study: Study | None) -> dict[Path, Manifest]:
    """What the copy's manifests will hold, by the folder that they come from."""
    top = read_manifest(folder)
    points = load_sweep(folder).points if top.get("kind") == "sweep" else ()
    if not points:
        # An unfinished or damaged run is refused before anything is copied.
        load_point(folder)
    begun = [point for point in points if (point.folder / MANIFEST).exists()]
    found = {point.folder: read_manifest(point.folder) for point in begun} | {folder: top}
    if study is None:
        return found
    if study.asks and points:
        study = study.with_parts(row[0] for row in top["axes"][0]["rows"])
    axes, trees = _new_axes(top.get("axes", []), study), list(map(study.tree, study.positions()))
    for point in pending_points(folder, axes) if points else ():
        if manifest := found.get(point.folder):
            tree = trees[point.number - 1 if study.axes else 0]
            found[point.folder] = _with_limits(manifest, study, tree) | {"conditions": point.values}
    found[folder] = _with_limits(top, study, trees[0])
    if points:
        found[folder]["axes"] = axes
    return found


@contextmanager
def copied(folder: Path, out: Path, limits: ConfigLike | None) -> Iterator[None]:
    """Make `out` hold the record of `folder`, and keep it locked."""
    if out.resolve() == folder.resolve():
        raise InputError(f"{out} is the run itself, which is left as it is; choose another folder")
    manifests = _manifests(folder, None if limits is None else _read_limits(limits))
    with claim(out):
        if stray := next(out.glob(f"point-*/{MANIFEST}"), None):
            raise InputError(f"{stray.parent} already holds a run; choose another folder")
        for name in (JOURNAL, TRANSCRIPT, ERROR):
            for path in (*folder.glob(name), *folder.glob(f"point-*/{name}")):
                with atomic_write(out / path.relative_to(folder), "wb") as copy:
                    copy.write(path.read_bytes())
        for source, manifest in manifests.items():
            write_json(out / source.relative_to(folder) / MANIFEST, manifest)
        yield
