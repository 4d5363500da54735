"""Talk to the person at the bench. Standard output stays free for results."""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from daclab_drivers.errors import InstrumentError

Context = Callable[[], AbstractContextManager[None]]
_contexts: list[Context] = [nullcontext]
_prefaces = [""]


class TakenBack(InstrumentError):
    """In place of answering, the person has asked to give the last answer again."""


@contextmanager
def prefaced(text: str) -> Iterator[None]:
    """Meanwhile begin each question with this text, which tells what the asker cannot know."""
    _prefaces.append(text)
    try:
        yield
    finally:
        _prefaces.pop()


@contextmanager
def asking_within(context: Context) -> Iterator[None]:
    """Meanwhile put each question inside `context()`, so that a progress bar can give way."""
    _contexts.append(context)
    try:
        yield
    finally:
        _contexts.remove(context)


def tell(text: str, end: str = "\n") -> None:
    """Show `text` on standard error."""
    print(text, end=end, file=sys.stderr, flush=True)


def ask(text: str) -> str:
    """Show `text`, wait for one line on standard input, and return it trimmed."""
    with _contexts[-1]():
        tell(_prefaces[-1] + text.rstrip(), end=" ")
        return _answer()


def _answer() -> str:
    try:
        answer = sys.stdin.readline() if sys.stdin else ""
    except KeyboardInterrupt:
        tell("")  # What is said next, such as to turn an output off, needs a line of its own.
        raise
    except (OSError, ValueError) as error:
        raise InstrumentError(f"cannot read an answer from standard input: {error}") from error
    if not answer:
        tell("")
        raise InstrumentError(
            "input ended while daclab was waiting for an answer. This bench needs a person: "
            "run it in a terminal, or supply every answer on standard input"
        )
    return answer.lstrip("\N{BYTE ORDER MARK}").strip()
