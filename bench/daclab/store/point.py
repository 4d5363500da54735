"""A single run's folder: its outputs, and its result computed again from what it stored."""

from pathlib import Path
from typing import Any

from daclab.atomic import recoverable
from daclab.errors import InputError
from daclab.methods.lookup import estimate, view_of
from daclab.model.readings import Setup
from daclab.result import Result
from daclab.stages.imported.estimator import estimate_table
from daclab.stages.imported.levels import estimate_levels
from daclab.store.folder import RESULT, read_manifest, write_json
from daclab.store.journal import JOURNAL, closing_facts, read_loads
from daclab.store.junit import Suite, write_junit


def write_outputs(result: Result, folder: Path, truth_lsb: Any = None) -> None:
    """Write every derived file. `result.json` comes last, and so marks a finished run."""
    from daclab.report.single.pages import write_report

    view = view_of(result)
    with recoverable(folder):
        view.write_data(folder)
        write_report(view, folder, truth_lsb)
        if result.run.get("kind") == "point" or result.checks:
            suite = Suite(result.name, result.checks, None, result.provenance, result.verdict)
            write_junit(folder, [suite])
        write_json(folder / RESULT, result.as_dict())


def load_point(folder: Path, conditions: dict[str, Any] | None = None) -> Result:
    """A sweep gives `conditions`, since its points of format 1 do not hold their own."""
    manifest = read_manifest(folder)
    if conditions:
        manifest["conditions"] = conditions
    if "bench_time_s" not in manifest and (folder / JOURNAL).is_file():
        manifest |= closing_facts(folder / JOURNAL)
    if manifest.get("kind") == "sweep":
        raise InputError(f"{folder} holds a sweep; name the folders of its points")
    try:
        if manifest["kind"] == "table":
            return Result(estimate_table(**manifest["table"]), manifest, folder)
        if manifest["kind"] == "levels":
            return Result(estimate_levels(**manifest["table"]), manifest, folder)
        setup = Setup(**manifest["setup"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: run.json is damaged ({error}); restore it") from error
    loads = read_loads(folder / JOURNAL)
    if loads is None:
        raise InputError(f"{folder} holds an unfinished run; finish it with daclab run --resume")
    return Result(estimate(setup, loads), manifest, folder)
