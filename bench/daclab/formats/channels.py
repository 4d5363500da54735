"""Choose one of a file's channels, and say which was read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from daclab.errors import InputError
from daclab.formats.text.cells import plain
from daclab.formats.text.sheet import quoted

#: A heading, a number counted from 1, or None for the likeliest channel.
Wanted = str | int | None

_MOST_LISTED = 12
_MEASURED = r"meas|actual|(?<![a-z])(dac|dut)(?![a-z])"
_NOT_MEASURED = (
    r"ideal|nominal|expected|theor|target|limit|error|deviation|reference|clock|trigger"
    r"|(?<![a-z])(v?ref(?!\d)|clk|sync|inl|dnl|std|set)(?![a-z])"
)
_NODE = r"[vi]\w?\((.*)\)"


@dataclass(frozen=True)
class Channel:
    """One of a file's channels, among the headings of all. A heading may be empty."""

    index: int = 0
    headings: tuple[str, ...] = ("",)

    def answers(self, wanted: str | int) -> bool:
        """Whether this is the channel that `wanted` names."""
        return _matches(self.headings, wanted) == [self.index]

    @property
    def notes(self) -> tuple[str, ...]:
        heading = self.headings[self.index]
        if len(self.headings) < 2:
            doubt = f"The only channel is {quoted(heading)}. Check that it is the DAC's output."
            return (doubt,) if likelihood(heading) < 0 else ()
        others = _listed(self.headings, self.index) if any(self.headings) else "another"
        return (
            f"Of {len(self.headings)} channels, number {self.index + 1}"
            f"{f', {quoted(heading)},' if heading else ''} was read. "
            f"--channel chooses {others}.",
        )


class NoSuchChannel(InputError):
    """The file has `count` channels, and the one asked for is not among them."""

    def __init__(self, message: str, count: int = 0) -> None:
        super().__init__(message)
        self.count = count


def choose(
    path: Path,
    headings: Sequence[str],
    wanted: Wanted,
    usable: Callable[[int], bool] = lambda index: True,
) -> Channel:
    """The wanted channel; or else the first usable one, with the likeliest headings first."""
    if wanted is not None:
        found = _matches(headings, wanted)
        if len(found) > 1:
            raise undecided(path, headings, f"{quoted(str(wanted))} fits {len(found)} channels")
        if not found:
            problem = undecided(path, headings, f"has no channel {quoted(str(wanted))}")
            raise NoSuchChannel(str(problem), len(headings))
        return Channel(found[0], tuple(headings))
    order = sorted(range(len(headings)), key=lambda index: -likelihood(headings[index]))
    index = next(filter(usable, order), order[0]) if len(order) > 1 else 0
    return Channel(index, tuple(headings))


def likelihood(heading: str) -> int:
    """How strongly a heading suggests the DAC's measured output: from -1 to 3."""
    heading = heading.lower()
    node = re.fullmatch(_NODE, heading)
    name = node[1] if node else heading
    if re.fullmatch(r"(v|a|dac)?_?out(put)?", name) and not heading.startswith("i"):
        return 3
    if re.search(_NOT_MEASURED, name):
        return -1
    if node and "out" in name:
        return 1 if heading.startswith("i") else 2
    return int(bool(re.search(_MEASURED, name)))


def undecided(path: Path, headings: Sequence[str], reason: str) -> InputError:
    return InputError(f"{path}: {reason}; with --channel, choose {_listed(headings)}")


def _matches(headings: Sequence[str], wanted: str | int) -> list[int]:
    text = _bare(plain(str(wanted)))
    is_number = re.fullmatch("-?[0-9]{1,9}", text)
    names = [_bare(heading) for heading in headings]
    # Where a column names each row's channel, 1 means "channel=1" even if they count from 0.
    if labelled := [at for at, name in enumerate(names) if f"={text}," in f"{name},"]:
        return labelled
    if is_number and 1 <= int(text) <= len(headings):
        return [int(text) - 1]
    tests: list[Callable[[str], object]] = [
        lambda name: name == text,
        lambda name: re.sub(r"[(\[].*", "", name) == text or name == f"v({text})",
        lambda name: not is_number and text in name,
    ]
    for test in tests if text else ():
        if found := [index for index, name in enumerate(names) if test(name)]:
            return found
    return []


def _bare(heading: str) -> str:
    return "".join(heading.lower().split())


def _listed(headings: Sequence[str], without: int | None = None) -> str:
    names = [
        quoted(heading)
        if "=" in heading
        else f"{index + 1} {quoted(heading) * bool(heading)}".strip()
        for index, heading in enumerate(headings)
        if index != without
    ]
    if len(names) > _MOST_LISTED:
        names[_MOST_LISTED:] = [f"{len(names) - _MOST_LISTED} more"]
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
