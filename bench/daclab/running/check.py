"""A first contact with hardware: try what a run needs, at its levels, lengths and frequencies."""

import platform
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from daclab.atomic import append_text, naming
from daclab.config.drivers import exit_is_a_fault
from daclab.config.model import Config
from daclab.methods.lookup import check_steps, plan_setup
from daclab.procedure.guarded import GuardedBench
from daclab.procedure.instruments import driver_faults
from daclab.running.session import Given, Session, build_instruments, open_session
from daclab.version import VERSION
from daclab_drivers import InstrumentError, SettingError
from daclab_drivers.evidence.file import evidence_file


@dataclass(frozen=True)
class Outcome:
    """One step of the check. `detail` is what was found, or why the step failed."""

    step: str
    ok: bool
    detail: str


def _attempt(step: str, action: Callable[[], object]) -> Outcome:
    try:
        with driver_faults("driver"):
            found = action()
    except (InstrumentError, SettingError) as error:
        return Outcome(step, False, str(error))
    return Outcome(step, True, found if isinstance(found, str) else "")


def _outcomes(config: Config, session: Session) -> Iterator[Outcome]:
    drivers = session.instruments.by_role()
    for role, driver in drivers.items():
        yield Outcome(f"identify the {role}", True, driver.identity())
    bench = GuardedBench(config, session.setup, session.instruments)
    for step in check_steps(bench):
        yield (outcome := _attempt(*step))
        # Each step stands on those before, so later ones would only repeat this failure.
        if not outcome.ok:
            break
    yield _attempt("turn the output off", session.instruments.source.stop)
    for role, driver in drivers.items():
        for name, action in driver.check_steps():
            yield _attempt(f"{role}: {name}", action)


def check_bench(config: Config, given: Given, path: Path | None) -> list[Outcome]:
    """Run the steps, appending the dialogue and the outcomes to the file `path`."""
    plan_setup(config, build_instruments(config, given))
    outcomes: list[Outcome] = []
    with ExitStack() as stack:
        if path:
            append_text(path, "")  # Waits for a program that holds it.
        evidence = stack.enter_context(evidence_file(path))
        log = evidence.log
        packages = ", ".join(f"{name} {version(name)}" for name in ("pyvisa", "pyvisa-py", "numpy"))
        log("check", f"daclab {VERSION}, {packages}")
        log("check", f"Python {platform.python_version()} on {platform.platform()}")
        evidence.log_configuration(config.model_dump(exclude_defaults=True))

        def note(outcome: Outcome) -> None:
            outcomes.append(outcome)
            log("check", f"{'ok' if outcome.ok else 'FAILED'}: {outcome.step} {outcome.detail}")

        try:
            with (
                exit_is_a_fault(),
                open_session(config, given, log, watch=evidence.watch) as session,
            ):
                for outcome in _outcomes(config, session):
                    note(outcome)
        except InstrumentError as error:
            note(Outcome("disconnect" if outcomes else "connect", False, str(error)))
        if path:
            with naming(path):
                stack.close()  # The transcript is written now.
    return outcomes
