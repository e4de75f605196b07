"""The parts of a report. All their text is plain; the writers escape it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str
    lead: bool = False


@dataclass(frozen=True)
class Subheading:
    kind: ClassVar[str] = "subheading"
    text: str


@dataclass(frozen=True)
class Bullets:
    kind: ClassVar[str] = "bullets"
    items: list[str]


class Indented(str):
    """The name of a row that belongs under the one above, such as a variable's level."""


@dataclass(frozen=True, eq=False)
class Table:
    """Rounded numbers as text. The first column names the rows."""

    kind: ClassVar[str] = "table"
    caption: str
    cells: pd.DataFrame
    note: str = ""  # set small, under the table
    prose: bool = False  # the cells are sentences, so they are set flush left

    @classmethod
    def of(
        cls,
        caption: str,
        header: Sequence[str],
        rows: Iterable[Sequence[str]],
        note: str = "",
        prose: bool = False,
    ) -> "Table":
        """Build from rows of text. A short row ends in blank cells."""
        full = [[*row, *[""] * (len(header) - len(row))] for row in rows]
        cells = pd.DataFrame(full, columns=pd.Index(header, dtype=object), dtype=object)
        return cls(caption, cells, note, prose)

    @property
    def header(self) -> list[str]:
        return [str(name) for name in self.cells.columns]

    @property
    def rows(self) -> list[list[str]]:
        """The cells, read so that none of pandas' display options can change them."""
        return [
            [cell if isinstance(cell, str) else str(cell) for cell in row]
            for row in self.cells.itertuples(index=False, name=None)
        ]


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    name: str
    caption: str
    draw: Callable[[Any], Any]  # takes `ax`


Block = Paragraph | Subheading | Bullets | Table | Figure


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: list[Block]
