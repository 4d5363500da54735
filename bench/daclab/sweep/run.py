"""Measure a sweep's points in turn, so that it can be stopped anywhere and resumed."""

import hashlib
import time
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from daclab.atomic import remove
from daclab.config.load import Position, Study, as_of_today
from daclab.config.model import Config
from daclab.errors import InputError
from daclab.findings.manifest import Manifest
from daclab.methods.base import Plan
from daclab.procedure.bench import Progress
from daclab.prompt import tell
from daclab.report.lot.parts import Part, parts_of
from daclab.report.sheet.grouping import PART
from daclab.running.point import OnProgress, measure_point
from daclab.running.session import Given
from daclab.store.folder import (
    MANIFEST,
    RESULT,
    Changed,
    claim,
    new_manifest,
    require_same,
    write_json,
)
from daclab.store.journal import JOURNAL, read_loads
from daclab.sweep.conditions import Conditions, NobodyThere, insist
from daclab.sweep.outputs import explain, log, record_failure, write_sweep_outputs, write_tables
from daclab.sweep.plan import is_simulated, plan_points, total
from daclab.sweep.result import (
    ERROR,
    Point,
    SweepResult,
    describe,
    load_sweep,
    pending_points,
    read_point,
)
from daclab.sweep.serial_numbers import next_serial_number, with_own_simulated_part
from daclab.sweep.tables import append_summary, write_parts, write_summary
from daclab.units import format_duration
from daclab_drivers import InstrumentError, LinkError
from daclab_drivers.registry import DRIVERS, built_in

#: The pause before each further attempt at a point.
RETRY_WAITS_S = (1.0, 4.0)


def run_sweep(
    study: Study, folder: Path, given: Given, resume: bool, progress: OnProgress | None
) -> SweepResult:
    plans, manifest = plan_points(study, given), _manifest(study)
    with claim(folder, resume) as earlier:
        if earlier:
            require_same(folder, "kind of run", {"kind": earlier.get("kind")}, {"kind": "sweep"})
            require_same(folder, "configuration", _comparable(earlier), _comparable(manifest))
        elif stray := next(folder.glob(f"point-*/{MANIFEST}"), None):
            raise InputError(f"{stray.parent} already holds a run; choose another folder")
        runner = _Runner(study, plans, folder, given, earlier or manifest, progress)
        try:
            runner.measure()
            while study.asks and runner.take_part():
                runner.measure()
        except BaseException as error:
            for fault in runner.conditions.close():
                error.add_note(fault)
            if (folder / MANIFEST).exists() and not isinstance(error, Changed):
                error.add_note(f"Finished points are kept in {folder}; continue with --resume.")
            with suppress(OSError, InputError):
                write_tables(load_sweep(folder))
            raise
        faults = runner.conditions.close()
        for fault in faults:
            log.warning("%s", fault)
        runner.say("writing the report")
        sweep = load_sweep(folder)
        write_sweep_outputs(sweep)
        if faults:
            raise InstrumentError(f"the sweep is stored in {folder}, but a condition may be on")
        return sweep


def _manifest(study: Study) -> Manifest:
    first = study.config()
    axes: list[dict[str, Any]] = []
    tables = {first.path.loss_table}
    for axis in study.axes:
        rows = [axis.labels(index) for index in range(len(axis.rows))]
        axes.append({"name": axis.where, "keys": axis.keys, "rows": rows})
        if axis.asks:
            axes[-1] |= {"rows": [], "asks": True}
        if axis.condition:
            axes[-1]["condition"] = axis.condition.model_dump(mode="json", exclude={"values"})
        if "path.loss_table" in axis.keys:
            tables |= {row[axis.keys.index("path.loss_table")] for row in rows}
    names_vary = any("dut.name" in axis.keys for axis in study.axes)
    return new_manifest(
        "sweep",
        study.base.get("dut", {}).get("name", "sweep") if names_vary else first.dut.name,
        Manifest(
            config=first.model_dump(mode="json"),
            axes=axes,
            files={n: hashlib.sha256(Path(n).read_bytes()).hexdigest() for n in tables if n},
            instruments={},
        ),
    )


def _comparable(manifest: Manifest) -> dict[str, Any]:
    """What may not change on resuming, under names that a user knows."""
    try:
        keys = ", ".join(key for axis in manifest["axes"] for key in axis["keys"])
        found: dict[str, Any] = {"the list of axes": keys}
        for axis in manifest["axes"]:
            values: Any = [row[0] if len(row) == 1 else row for row in axis["rows"]]
            values = "ask" if axis.get("asks") else values
            settings = axis.get("condition")
            found[axis["name"]] = {**settings, "values": values} if settings else values
        files = {f"the checksum of {name}": digest for name, digest in manifest["files"].items()}
        return found | as_of_today(manifest["config"]) | files
    except (LookupError, TypeError, AttributeError) as error:
        raise InputError(f"the sweep's {MANIFEST} is damaged ({error}); restore it") from error


def _has_readings(point: Point) -> bool:
    """Whether an attempt ran to its end. Raises InputError if its journal is damaged."""
    return read_loads(point.folder / JOURNAL) is not None


def _finished(point: Point) -> bool:
    with suppress(InputError):
        return read_point(point).status == "done" and _has_readings(point)
    return False


class _Runner:
    def __init__(
        self,
        study: Study,
        plans: list[Plan],
        folder: Path,
        given: Given,
        manifest: Manifest,
        progress: OnProgress | None,
    ) -> None:
        """Where serial numbers are asked for, `plans` are those of one part."""
        self._study, self._plans, self._folder, self._given = study, plans, folder, given
        self._manifest, self._progress = manifest, progress
        self._begun = False
        self._bench_used = (folder / MANIFEST).exists()
        self._callback_error: Exception | None = None
        self._points: list[Point] = []
        #: The numbers of the points that are still to be tried.
        self._wanted: set[int] = set()
        self._left_s = 0.0
        self.conditions = Conditions(study.axes, self._recognise)
        self._take_up_points()

    def _take_up_points(self) -> None:
        """Those that the manifest has gained."""
        axes = self._manifest["axes"]
        if self._study.asks:
            self._study = self._study.with_parts(name for (name,) in axes[0]["rows"])
            self.conditions.axes = self._study.axes
        for point in list(pending_points(self._folder, axes))[len(self._points) :]:
            if _finished(point):
                self._points.append(read_point(point))
            else:
                self._points.append(point)
                self._wanted.add(point.number)

    def _sweep(self) -> SweepResult:
        name, axes = self._manifest["name"], tuple(self._points[0].values)
        return SweepResult(name, self._folder, axes, tuple(self._points))

    def take_part(self) -> bool:
        """Ask for the next part, and add its points. False once the lot is finished."""
        parts = parts_of(self._points, "") if self._points else []
        if (name := next_serial_number(parts, len(self._plans))) is None:
            return False
        self._manifest["axes"][0]["rows"].append([name])
        if (self._folder / MANIFEST).exists():
            write_json(self._folder / MANIFEST, self._manifest)
        self._take_up_points()
        return True

    def _expect(self) -> dict[int, float]:
        """The longest that each wanted point may take. Settling is shared out evenly."""
        plans = self._plans * (len(self._points) // len(self._plans))
        whole = total(self._study, plans, self._wanted)
        own_s = {n: plans[n - 1].max_time_s or plans[n - 1].bench_time_s for n in self._wanted}
        self._left_s = max(whole.max_time_s or whole.bench_time_s, sum(own_s.values()))
        settle_s = (self._left_s - sum(own_s.values())) / max(len(own_s), 1)
        duration = format_duration(whole.bench_time_s)
        self.say(f"{len(self._wanted)} of {len(plans)} points to measure, in about {duration}")
        return {number: time_s + settle_s for number, time_s in own_s.items()}

    def say(self, message: str) -> None:
        try:
            if self._progress is not None:
                done = len(self._points) - len(self._wanted)
                self._progress(Progress(message, done, len(self._points), self._left_s))
        except Exception as error:
            self._callback_error = error
            raise

    def measure(self) -> None:
        """Try each wanted point once."""
        if not self._points:
            return
        times_s, positions = self._expect(), list(self._study.positions())
        queue = [self._points[number - 1] for number in sorted(self._wanted)]
        for point, following in zip_longest(queue, queue[1:]):
            self.say(describe(point.values))
            if error := self._try(point, positions[point.number - 1]):
                if isinstance(error, LinkError) and self._never_connected(point):
                    raise error
                self._begin()
                record_failure(point, error)
            self._begin()
            self._points[point.number - 1] = read_point(point)
            append_summary(self._points[point.number - 1])
            self._wanted.remove(point.number)
            self._left_s = max(self._left_s - times_s[point.number], 0.0)
            name = point.values.get(PART)
            if name is not None and (following is None or following.values[PART] != name):
                self._announce(name)

    def _announce(self, name: str) -> None:
        """Give a part's verdict as it leaves the bench."""
        write_parts(self._sweep())
        tried = [p for p in self._points if p.values[PART] == name and p.number not in self._wanted]
        is_to_return = any(self._points[n - 1].values[PART] == name for n in self._wanted)
        verdict = str(Part(name, tried)) + ", so far" * is_to_return
        # A person who changes parts needs the verdict, even if the script shows no progress.
        is_prompted = any(a.asks or (a.condition and a.condition.prompt) for a in self._study.axes)
        (tell if is_prompted and self._progress is None else self.say)(verdict)

    def _try(self, point: Point, position: Position) -> Exception | None:
        """Measure one point, and return what kept it from a result. Raises what ends the sweep."""
        waits_s = list(RETRY_WAITS_S)
        while True:
            try:
                self._attempt(point, position)
                return None
            except (OSError, Changed, NobodyThere):
                raise
            except Exception as error:
                if error is self._callback_error:
                    raise
                if not (waits_s and isinstance(error, InstrumentError)):
                    return error
                self.say(f"trying again after: {explain(error)}")
                time.sleep(waits_s.pop(0))

    def _attempt(self, point: Point, position: Position) -> None:
        config = self._study.config(position)
        if self._study.asks and "simulate.seed" not in point.values:
            config = with_own_simulated_part(config)
        if not _has_readings(point):
            self.conditions.go_to(position, self.say)
            if config.path.notch and self._bench_used and not is_simulated(config, self._given):
                # Read through the last point's notch, the fundamental would spoil every dBc.
                insist("Take out the filter that rejects the fundamental")
            self._bench_used = True
        else:
            # The readings are sound, so whatever was derived from them can be written again.
            remove(point.folder / RESULT)
            remove(point.folder / ERROR)

        def on_connect(identities: dict[str, str]) -> None:
            self._recognise({self._unit(r, config, point): text for r, text in identities.items()})
            self._begin()
            remove(point.folder / ERROR)

        measure_point(
            config,
            point.folder,
            self._given,
            resume=True,
            noise_seed=point.number,
            on_connect=on_connect,
            conditions=point.values,
        )

    def _recognise(self, identities: dict[str, str]) -> None:
        """Refuse an instrument other than the one that earlier points found in its place."""
        known = self._manifest.setdefault("instruments", {})
        require_same(self._folder, "instruments", identities | known, known | identities)
        if identities.keys() - known.keys():
            known |= identities
            if self._begun:
                write_json(self._folder / MANIFEST, self._manifest)

    def _unit(self, role: str, config: Config, point: Point) -> str:
        """Name a place on the bench: the role, and those swept values that pick another unit."""
        picking = [f"{role}.{name}" for name in ("driver", "resource", "backend", "options")]
        driver = None if role in self._given else built_in("source", config.source.driver)
        if role == "source" and driver in (None, "iio"):
            # A board may be the part itself, and be swapped with it.
            picking.append("source.channel")
            if any(axis.condition and "dut.name" in axis.keys for axis in self._study.axes):
                picking.append("dut.name")
        chosen = {key: v for key, v in point.values.items() if key.startswith(tuple(picking))}
        return f"{role} ({describe(chosen)})" if chosen else role

    def _never_connected(self, point: Point) -> bool:
        """Whether a wrong address would fail every point, with nothing stored yet."""
        config = self._study.config()
        one_bench = all(self._unit(role, config, point) == role for role in DRIVERS)
        return one_bench and not (self._folder / MANIFEST).exists()

    def _begin(self) -> None:
        """Mark the folder as a sweep's. Until something is stored, it can be used afresh."""
        if not self._begun:
            write_json(self._folder / MANIFEST, self._manifest)
            write_summary(self._sweep(), (p for p in self._points if p.number not in self._wanted))
            self._begun = True
