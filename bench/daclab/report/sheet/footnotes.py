"""Notes on a table's rows, arranged so that each caveat stands once."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

# A longer remark would not fit the column of conditions.
_SHORT = 50


class Notes(NamedTuple):
    #: For each row: the short remarks that are its alone, and the numbers of its footnotes.
    remarks: list[list[str]]
    marks: list[list[int]]
    footnotes: list[str]


def arrange(notes_by_row: Sequence[Sequence[str]]) -> Notes:
    """A note is made of clauses joined by semicolons. Those that rows share become a footnote."""
    clauses_by_row = [
        list(dict.fromkeys(clause for note in notes for clause in note.split("; ") if clause))
        for notes in notes_by_row
    ]
    rows_of: dict[str, list[int]] = {}
    for row, clauses in enumerate(clauses_by_row):
        for clause in clauses:
            rows_of.setdefault(clause, []).append(row)
    notes = Notes([[] for _ in notes_by_row], [[] for _ in notes_by_row], [])
    # Neighbouring clauses of the same rows stay together, as a reason does with its remedy.
    for rows, together in groupby(rows_of, key=rows_of.__getitem__):
        text = "; ".join(together)
        if len(rows) == 1 and len(text) <= _SHORT:
            notes.remarks[rows[0]].append(text)
            continue
        notes.footnotes.append(_sentence(text))
        for row in rows:
            notes.marks[row].append(len(notes.footnotes))
    return notes


def _sentence(text: str) -> str:
    """The name of a key keeps its small letter."""
    is_word = text.split()[0].rstrip(",").isalpha()
    return (text[0].upper() + text[1:] if is_word else text).rstrip(".") + "."
