"""HTML from the templates. Every value is escaped, so users' text stays text."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from daclab.atomic import atomic_write
from daclab.version import VERSION

#: A row's remark, which runs under its cells, so that no width of window cuts it off.
UNDER = "under"
#: A subheading that this row is the first to come under.
OVER = "over"
#: The numbers of the footnotes that apply to a row. They follow its first cell.
MARKS = "marks"


class Row(NamedTuple):
    cells: list[Any]
    under: str | None
    over: str | None
    marks: Sequence[int]


class Number(str):
    """A formatted number. Its column is aligned right."""


class Verdict(str):
    """A word that is shown as a coloured badge."""

    badge = True


@dataclass(frozen=True)
class Link:
    text: str
    href: str


def number(value: float | None, spec: str, before: str = "") -> Number | None:
    if value is None:
        return None
    return Number(before + format(value, spec).replace("-", "\N{MINUS SIGN}"))


class Table:
    """Rows that map headings to cells. Unless `headings` are given, empty columns are left out."""

    def __init__(
        self,
        title: str,
        rows: Iterable[Mapping[str, Any]],
        note: str = "",
        shown: int = 16,
        headings: Sequence[str] = (),
        footnotes: Sequence[str] = (),
    ) -> None:
        self.title, self.note, self.footnotes = title, note, footnotes
        cells = list(rows)
        filled = {key for row in cells for key, cell in row.items() if cell not in (None, "")}
        filled -= {UNDER, OVER, MARKS}
        found = dict.fromkeys(key for row in cells for key in row if key in filled)
        self.headings = list(headings or found)
        self.right = [any(isinstance(r.get(key), Number) for r in cells) for key in self.headings]
        lines = [
            Row(
                [row.get(key) for key in self.headings],
                row.get(UNDER),
                row.get(OVER),
                row.get(MARKS, ()),
            )
            for row in cells
        ]
        cut = shown if len(lines) > 1.5 * shown else len(lines)
        self.rows: Sequence[Row] = lines[:cut]
        self.folded: Sequence[Row] = lines[cut:]


@cache
def _environment() -> Environment:
    return Environment(
        loader=PackageLoader("daclab.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )


def render_page(template: str, **content: Any) -> str:
    return _environment().get_template(template).render(version=VERSION, **content)


def write_page(path: Path, template: str, **content: Any) -> None:
    with atomic_write(path, "wb") as file:
        # A name taken from a file's may hold bytes that are no characters.
        file.write(render_page(template, **content).encode("utf-8", "replace"))
