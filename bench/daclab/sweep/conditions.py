"""Axes that are set outside the bench: by a user's class, a SCPI command or a person."""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from daclab.config.axes import Axis
from daclab.config.document import BadKey
from daclab.config.drivers import check_arguments, construct, import_subclass
from daclab.config.load import Position
from daclab.config.model import ConditionSection
from daclab.procedure.instruments import driver_faults
from daclab.prompt import ask
from daclab.units import format_duration
from daclab_drivers import InstrumentError, LinkError

PLACEHOLDER = "{value}"
_TIMEOUT_S = 10.0
_STRING = "\"[^\"]*\"|'[^']*'"

OnConnect = Callable[[dict[str, str]], None]


class Condition(ABC):
    """Something that a sweep steps, such as an oven or a supply. `set` is all that it needs."""

    @abstractmethod
    def set(self, value: Any) -> None:
        """Go to this value. The sweep then waits `settle_s`."""

    def close(self) -> None:  # noqa: B027
        """Leave things safe. Called once when the sweep ends, however it ends."""


class NobodyThere(InstrumentError):
    """A prompt cannot be answered, so no later point could be measured either."""


def insist(request: str) -> None:
    """Wait until a person has done something."""
    try:
        ask(f"{request}. Then press Enter.")
    except InstrumentError as error:
        raise NobodyThere(str(error)) from error


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


class _Prompt(Condition):
    def __init__(self, template: str) -> None:
        self._template = template

    def set(self, value: Any) -> None:
        insist(self._template.replace(PLACEHOLDER, _text(value)).rstrip(". "))


def _commands(given: str | list[str] | None) -> list[str]:
    return [given] if isinstance(given, str) else given or []


def fill_command(template: str, value: Any) -> str:
    """Put a value into a command so that it can only be data. Raises ValueError if it cannot."""
    text, (command, *rest) = _text(value), template.split(PLACEHOLDER)
    for tail in rest:
        # Whatever quote is left once the closed strings are gone is still open.
        quote = re.search("[\"']|$", re.sub(_STRING, "", command))
        if value is None or not (text.isascii() and text.isprintable()):
            raise ValueError(f"{text[:40]!a} cannot be sent; SCPI takes printable ASCII only")
        if quote and quote[0]:
            command += text.replace(quote[0], 2 * quote[0]) + tail
        elif re.fullmatch(r"[\w.+-]+", text):
            command += text + tail
        else:
            raise ValueError(
                f"{text[:40]!a} is not a number or a single word, and could act as a command; "
                'to send it as a string, write "{value}" with its quotes'
            )
    return command


class _Scpi(Condition):
    """Connects for each change, since an idle link may not outlast a long soak."""

    def __init__(self, section: ConditionSection, on_identity: Callable[[str], None]) -> None:
        self._section, self._on_identity = section, on_identity
        self._touched = False

    def set(self, value: Any) -> None:
        self._send([fill_command(command, value) for command in _commands(self._section.command)])

    def close(self) -> None:
        commands = _commands(self._section.end_command) if self._touched else []
        faults = []
        # One at a time, so that a refused command does not hold back the one that turns off.
        for command in commands:
            try:
                try:
                    self._send([command], ending=True)
                except LinkError:
                    self._send([command], ending=True)
            except InstrumentError as error:
                faults.append(error)
        if faults:
            raise faults[0]

    def _send(self, commands: list[str], ending: bool = False) -> None:
        from daclab_drivers.links.transport import Transport

        section = self._section
        link = Transport(str(section.resource), section.backend, _TIMEOUT_S)
        try:
            link.open()
            if not ending:
                self._on_identity(link.identity)
            self._touched = True
            if section.check_errors:
                link.write("*CLS")
            for command in commands:
                is_query = "?" in re.sub(_STRING, "", command)
                (link.query if is_query else link.write)(command)
                # Either reply also shows that the command has arrived.
                reply = link.query("SYST:ERR?" if section.check_errors else "*IDN?")
                if section.check_errors and not re.match(r"[-+]?0+\b", reply):
                    raise InstrumentError(f"{link.resource}: {command} gave {reply[:120]!a}")
            link.confirm_in_step()
        finally:
            link.close()


def maker(axis: Axis, on_connect: OnConnect = lambda _: None) -> Callable[[], Condition]:
    """Check an axis's condition, and return what builds it. Nothing is connected or built."""
    section, where = axis.condition, axis.where
    assert section is not None
    if section.prompt:
        prompt = section.prompt
        return partial(_Prompt, prompt if PLACEHOLDER in prompt else f"{prompt} ({PLACEHOLDER})")
    if section.command:
        _check_commands(axis, section)
        return partial(_Scpi, section, lambda identity: on_connect({where: identity}))
    if isinstance(axis.driver, Condition):
        if section.options:
            raise BadKey(f"{where}.options", "goes with a class, not an object; remove it")
        return lambda: axis.driver
    cls = axis.driver or import_subclass(str(section.driver), Condition, f"{where}.driver")
    if not (isinstance(cls, type) and issubclass(cls, Condition)):
        raise BadKey(f"{where}.driver", "is not a daclab.Condition; make it one")
    check_arguments(cls, section.options, f"{where}.options")
    return partial(construct, cls, section.options, f"{where}.options")


def _check_commands(axis: Axis, section: ConditionSection) -> None:
    commands, ending = _commands(section.command), _commands(section.end_command)
    for key, texts in (("command", commands), ("end_command", ending)):
        if not all(text.isascii() and text.isprintable() for text in texts):
            raise BadKey(f"{axis.where}.{key}", "must be one line of ASCII; use a list for more")
    if not any(PLACEHOLDER in command for command in commands):
        raise BadKey(f"{axis.where}.command", "needs {value} where the value goes")
    if any(PLACEHOLDER in command for command in ending):
        raise BadKey(f"{axis.where}.end_command", "has no {value} to fill in; write the value")
    if section.resource == "sim":
        raise BadKey(f"{axis.where}.resource", "conditions have no simulator; give an address")
    for index in range(len(axis.rows)):
        try:
            for command in commands:
                fill_command(command, axis.labels(index)[0])
        except ValueError as error:
            raise BadKey(axis.where_row(index), str(error)) from None


def changes(axes: Sequence[Axis], position: Position, state: dict[int, Any]) -> Iterator[int]:
    """Yield each condition that must change, and note it in `state` once the caller is done."""
    for level, axis in enumerate(axes):
        if axis.condition and state.get(level) != (wanted := axis.labels(position[level])[:1]):
            state.pop(level, None)
            yield level
            state[level] = wanted


class Conditions:
    """A sweep's conditions, each built when it is first needed."""

    def __init__(self, axes: Sequence[Axis], on_connect: OnConnect) -> None:
        self.axes, self._on_connect = axes, on_connect
        self._built: dict[int, Condition] = {}
        self._state: dict[int, Any] = {}

    def go_to(self, position: Position, say: Callable[[str], None]) -> None:
        for level in changes(self.axes, position, self._state):
            axis = self.axes[level]
            assert axis.condition is not None
            value, settle_s = axis.labels(position[level])[0], axis.condition.settle_s
            with _faults(axis):
                if level not in self._built:
                    self._built[level] = maker(axis, self._on_connect)()
                self._built[level].set(value)
            if settle_s:
                say(f"{axis.keys[0]} is {value}; settling for {format_duration(settle_s)}")
                time.sleep(settle_s)

    def close(self) -> list[str]:
        """Close each, innermost first, whatever the others do. Returns what went wrong."""
        faults = []
        while self._built:
            level, condition = self._built.popitem()
            try:
                condition.close()
            except (Exception, KeyboardInterrupt, SystemExit) as error:
                where, reason = self.axes[level].where, str(error) or type(error).__name__
                faults.append(f"{where} could not be shut down ({reason}); check it by hand.")
        return faults


@contextmanager
def _faults(axis: Axis) -> Iterator[None]:
    try:
        with driver_faults("condition"):
            yield
    except InstrumentError as error:
        raise type(error)(f"{axis.where}: {error}") from error
