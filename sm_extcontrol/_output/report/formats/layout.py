"""Lay tables and figures out for paper, so that a file depends only on what it shows.

Fixed widths need no second pass, in LaTeX or in Word.
"""

import io
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...._core.errors import require
from ...plots.canvas import DETACHED
from ...text.table import Indented, Spanning, Table
from ..document import Figure

LINE = 470.0  # points: A4 less margins of 22 mm
PADDING = 4.0  # points on each side of a cell
LONGEST_WORD = 24  # characters; a longer one may be broken
_NARROW, _WIDE = " .,:;()[]'iljtf", "%-+<=mw"
_SHORT_TABLE = 12  # rows; such a table is not split across pages


@dataclass(frozen=True)
class Layout:
    size: int  # of the type, in points
    widths: list[float]  # in points, padding included
    joined: list[bool]  # whether each row stays on the page of the next


def lay_out(table: Table) -> Layout:
    wishes = _wishes(table)
    for size in (9, 8, 7):
        steps = wishes * size + 2 * PADDING
        if table.prose or steps[1].sum() <= LINE:
            break
    return Layout(size, _share(steps).tolist(), _joined(table))


def _wishes(table: Table) -> np.ndarray:
    """Give the columns' widths in ems, from the least that will do to no wrapping at all."""
    rows = (row for row in table.rows if not isinstance(row[0], Spanning))
    columns = list(zip(table.header, *rows, strict=True))
    head = np.array([1.12 * _ems(column[0]) for column in columns])
    body = np.array([max(map(_ems, column[1:]), default=0.0) for column in columns])
    words = np.array(
        [
            max((1.25 * _ems(word[:LONGEST_WORD]) for word in " ".join(c).split()), default=1.0)
            for c in columns
        ]
    )
    # Numbers stay on one line before names do, and names before headers.
    first = np.arange(len(columns)) == 0
    numbers = np.minimum(body, np.where(first, 12, 14))
    return np.maximum.accumulate([words, numbers, np.minimum(1.1 * body, 24), 1.1 * body, head])


def _share(steps: np.ndarray) -> np.ndarray:
    if steps[0].sum() >= LINE:
        return steps[0] * LINE / steps[0].sum()
    for less, more in pairwise(steps):
        if more.sum() >= LINE:
            return less + (more - less) * (LINE - less.sum()) / (more - less).sum()
    return steps[-1] + (LINE - steps[-1].sum()) / steps.shape[1]


def _ems(text: str) -> float:
    """Estimate the printed width, a little generously."""
    each = (0.36 if c in _NARROW else 0.85 if c in _WIDE or c.isupper() else 0.62 for c in text)
    return sum(each) + isinstance(text, Indented)


def _joined(table: Table) -> list[bool]:
    rows = table.rows
    short = len(rows) <= _SHORT_TABLE and sum(len("".join(row)) for row in rows) < 2500
    joined = [
        short
        or k in (0, len(rows) - 2)
        or (isinstance(after[0], Indented) and not isinstance(row[0], Indented))
        for k, (row, after) in enumerate(pairwise(rows))
    ]
    return [*joined, bool(table.note)][: len(rows)]


# Dates and random identifiers would make two runs differ.
_NO_METADATA = {"svg": ("Date", "Creator"), "png": ("Software",), "pdf": ("CreationDate",)}
_STYLE = ["default", {"svg.hashsalt": "report", "pdf.fonttype": 42}]


def picture(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    out = io.BytesIO()
    with require("matplotlib.style", "report").context(_STYLE):
        metadata = dict.fromkeys(_NO_METADATA[kind])
        figure.draw(DETACHED).savefig(out, format=kind, dpi=dpi, metadata=metadata)
    return out.getvalue()
