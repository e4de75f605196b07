"""A table of text, for summaries and reports alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar


class Indented(str):
    """The name of a row that belongs under the one above, such as a variable's level."""


class Spanning(str):
    """The only cell of a row that heads those below, and may be as wide as the table."""


@dataclass
class Table:
    """Rounded numbers as text. The first column names the rows; a short row ends in blanks.

    In a summary, a table with no header holds facts: one or two label-value pairs to a row.
    """

    kind: ClassVar[str] = "table"
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""  # set small, under the table
    prose: bool = False  # the cells are sentences, so they are set flush left

    def __post_init__(self) -> None:
        self.rows = [[*row, *[""] * (len(self.header) - len(row))] for row in self.rows]
