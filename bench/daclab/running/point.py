"""One measurement, from configuration to stored result."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from daclab.atomic import patiently, recoverable, remove
from daclab.config.load import as_of_today
from daclab.config.model import Config
from daclab.findings.manifest import Manifest
from daclab.methods.lookup import estimate, forecast, measure, plan_setup
from daclab.model.estimate import Estimate
from daclab.model.readings import Load, Setup
from daclab.procedure.bench import Progress
from daclab.procedure.guarded import GuardedBench
from daclab.result import Result
from daclab.running.session import Given, Session, build_instruments, open_session
from daclab.store.folder import MANIFEST, RESULT, claim, new_manifest, require_same, write_json
from daclab.store.journal import JOURNAL, appending, read_loads, unfinished_loads
from daclab.store.point import load_point, write_outputs
from daclab_drivers import InstrumentError

OnProgress = Callable[[Progress], None]
TRANSCRIPT = "transcript.log"


@contextmanager
def transcript(path: Path) -> Iterator[Callable[[str, str], None]]:
    """Yield a function that appends one instrument's line to a file, with the time."""
    started = time.monotonic()
    file = patiently(lambda: path.open("a", encoding="utf-8", buffering=1))

    def log(role: str, line: str) -> None:
        # A full disk must not stop the exchange that turns the output off.
        with suppress(OSError, ValueError):
            file.write(f"{time.monotonic() - started:10.3f} {role:8} {line}\n")

    try:
        yield log
    finally:
        with suppress(OSError):
            file.close()


def identities(described: dict[str, dict[str, Any]]) -> dict[str, str]:
    return {role: entry["identity"] for role, entry in described.items()}


def _perform(
    config: Config,
    session: Session,
    record: Callable[[dict[str, Any]], None],
    progress: OnProgress | None,
    typed: list[Load],
) -> tuple[Setup, list[Load], float]:
    """Run the method's procedure, carrying on from any `typed` readings.

    Returns its setup, its readings and their time in seconds.
    """
    plan = forecast(config, session.instruments)

    def on_load(kind: str) -> None:
        if progress is not None:
            end_s = plan.max_time_s or plan.bench_time_s * bench.clock.slowness
            left_s, done = max(end_s - bench.clock.elapsed_s, 0), len(bench.loads)
            total = max(plan.loads, done + 1)
            progress(Progress(f"{kind} pattern", done, total, left_s, bench.band_lsb))

    started = time.monotonic()
    record({"event": "resume" if typed else "start"})
    hooks = record, on_load, session.insert_notch
    bench = GuardedBench(config, session.setup, session.instruments, *hooks)
    for load in typed:
        (bench.spoiled if load.spoiled else bench.loads).append(load)
    bench.prepare()
    setup = measure(bench)
    taken_s = session.simulator.clock_s if session.simulator else time.monotonic() - started
    return setup, bench.loads + bench.spoiled, taken_s


def _sound_estimate(setup: Setup, loads: list[Load]) -> Estimate:
    found = estimate(setup, loads)
    for warning in found.warnings:
        if warning.code == "bench-fault":
            raise InstrumentError(warning.message)
    return found


def measure_point(
    config: Config,
    folder: Path | None = None,
    given: Given | None = None,
    *,
    resume: bool = False,
    progress: OnProgress | None = None,
    noise_seed: int | None = None,
    on_connect: Callable[[dict[str, str]], None] | None = None,
    show_truth: bool = False,
    conditions: dict[str, Any] | None = None,
) -> Result:
    """Measure, and store in `folder` if there is one.

    Resuming keeps an unfinished attempt's readings in the journal and measures afresh, since the
    bench may have drifted. Only a meter's sweep that a person types carries on where it stopped.
    `on_connect` sees the instruments' identities before any output is on.
    """
    given = given or {}
    stored = config.model_dump(mode="json")
    # An impossible bench is refused before the folder is touched.
    plan_setup(config, build_instruments(config, given))
    with ExitStack() as stack:
        earlier = stack.enter_context(claim(folder, resume)) if folder else None
        if folder and earlier:
            require_same(folder, "kind of run", {"kind": earlier.get("kind")}, {"kind": "point"})
            require_same(folder, "configuration", as_of_today(earlier.get("config")), stored)
            if read_loads(folder / JOURNAL) is not None:
                result = load_point(folder, conditions)
                if not (folder / RESULT).exists():
                    write_outputs(result, folder)
                return result

        log = stack.enter_context(transcript(folder / TRANSCRIPT)) if folder else None
        with open_session(config, given, log, noise_seed) as session:
            described = session.describe()
            if folder and earlier:
                before = identities(earlier["instruments"])
                require_same(folder, "instruments", before, identities(described))
            if on_connect is not None:
                on_connect(identities(described))
            manifest = new_manifest(
                "point",
                config.dut.name,
                Manifest(
                    config=stored,
                    conditions=conditions or {},
                    setup=asdict(session.setup),
                    instruments=described,
                    simulated=session.simulator is not None,
                ),
            )
            if folder:
                # A result whose journal was cut short must not mark this attempt as finished.
                remove(folder / RESULT)
                write_json(folder / MANIFEST, manifest)
            is_typed = session.instruments.are_all_readings_typed
            typed = unfinished_loads(folder / JOURNAL) if folder and is_typed else []
            record = stack.enter_context(appending(folder / JOURNAL)) if folder else lambda _: None
            setup, loads, bench_time_s = _perform(config, session, record, progress, typed)
            # Readings that give no sound result leave the run unfinished, to be tried again.
            found = _sound_estimate(setup, loads)
            closing = Manifest(
                instruments=session.describe(), bench_time_s=bench_time_s, setup=asdict(setup)
            )
            manifest |= closing
            if folder:
                try:
                    write_json(folder / MANIFEST, manifest)
                except OSError:
                    # The journal is open already, so nothing can hold it.
                    record({"event": "end", "manifest": closing})
                    with recoverable(folder):
                        raise
            record({"event": "end"})

        result = Result(found, manifest, folder)
        if folder:
            truth_lsb = session.simulator.levels_lsb if show_truth and session.simulator else None
            write_outputs(result, folder, truth_lsb)
        return result
