"""Which column a heading names, and in what unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

IGNORED = "_"  # as a name in --columns, and as the name of a Column that needs no warning

# The ohm sign, also as it reads once saved in a Chinese, Japanese, Greek or Western code page.
_OHM = re.compile(r"ohms|ω|¦ ?\u0327|ƒ¶|(?<![a-z])ù|\?(?=[)\]/])")
_BRACKETED = re.compile(r"([^(\[{]*)[(\[{](.*)[)\]}]\W*")
_LONGEST_HEADING = 100


@dataclass(frozen=True)
class Column:
    name: str
    spellings: Sequence[str] = ()
    """Matched without regard to case, spaces and punctuation."""
    units: Sequence[str] = ()
    """If there are none, whatever a heading has in brackets is ignored."""
    required: bool = True


class Heading(NamedTuple):
    column: Column
    unit: str | None
    """In lower case, without punctuation. It need not be one of the column's units."""


class Vocabulary:
    def __init__(self, columns: Sequence[Column]) -> None:
        self.columns = columns
        self._headings: dict[str, Heading] = {}
        spelled = [(squash(text), c) for c in columns for text in (c.name, *c.spellings)]
        spelled = [(name, column) for name, column in spelled if name]
        for name, column in spelled:
            for unit in column.units:
                self._headings[name + unit] = Heading(column, unit)
                self._headings[name + "in" + unit] = Heading(column, unit)
        for name, column in spelled:  # "kW" and "Load kW" are both name and unit
            rest = name.replace("load", "").replace("demand", "")
            self._headings[name] = Heading(column, rest if rest in column.units else None)

    def recognise(self, text: str) -> Heading | None:
        if len(text) > _LONGEST_HEADING:
            return None
        whole = self._headings.get(squash(text))
        if parts := _BRACKETED.fullmatch(text):
            named = self._headings.get(squash(parts[1]))
            unit = re.sub(r"(?<=^pu)(on|at|base|\d).*", "", squash(f"({parts[2]})"))
            if named and (not whole or unit in named.column.units):
                return Heading(named.column, unit.removeprefix("in") or named.unit)
        return whole or self._headings.get(squash(text.replace("/", " ", 1)))  # R/ohm

    def regroup(self, words: Sequence[str]) -> list[str]:
        """Headings from the words of a line in which spaces also separate the columns."""
        words, headings = list(words), []
        if words[0] in ("%", "%%"):
            del words[0]
        while words:
            known = (n for n in (5, 4, 3, 2) if self._is_one_heading(words[:n]))
            count = next(known, 2 if words[1:] and words[1][:1] in "([" else 1)
            headings.append(" ".join(words[:count]))
            del words[:count]
        return headings

    def _is_one_heading(self, words: Sequence[str]) -> bool:
        text = " ".join(words)
        brackets = text.count("(") + text.count("[")
        return words[0] != "#" and brackets < 2 and bool(self.recognise(text))


def squash(text: str) -> str:
    text = _OHM.sub("ohm", text.lower()).replace("/", "per")
    return re.sub(r"[\W_]", "", text).replace("perunit", "pu")
