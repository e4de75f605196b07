"""Lay tables and figures out for paper, so that the same content always gives the same file.

Column widths are computed here, so that neither LaTeX nor Word needs a second pass.
"""

import io
import math
import threading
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
_SMALLEST_TYPE = 7  # points
_SHORT_TABLE = 12  # rows; such a table is not split across pages


@dataclass(frozen=True)
class Layout:
    size: float  # of the type, in points
    widths: list[float]  # in points, padding included
    joined: list[bool]  # whether each row stays on the page of the next


def lay_out(table: Table, line: float = LINE, largest: float = 9) -> Layout:
    """Choose the largest type in which no number wraps, and column widths that fill ``line``."""
    candidates = _candidate_widths(table)
    for size in (largest, *range(math.ceil(largest) - 1, _SMALLEST_TYPE - 1, -1)):
        steps = candidates * size + 2 * PADDING
        if table.prose or steps[1].sum() <= line:
            break
    return Layout(size, _fit_to_line(steps, line).tolist(), _keep_with_next(table))


def _candidate_widths(table: Table) -> np.ndarray:
    """Give five rows of column widths in ems, from the narrowest usable to no wrapping at all."""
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
    # As room allows, stop wrapping the numbers first, then the row names, then the headers.
    first = np.arange(len(columns)) == 0
    numbers = np.minimum(body, np.where(first, 12, 14))
    return np.maximum.accumulate([words, numbers, np.minimum(1.1 * body, 24), 1.1 * body, head])


def _fit_to_line(steps: np.ndarray, line: float) -> np.ndarray:
    """Interpolate between the rows of candidate widths, so that the columns fill the line."""
    if steps[0].sum() >= line:
        return steps[0] * line / steps[0].sum()
    for narrower, wider in pairwise(steps):
        if wider.sum() >= line:
            return (
                narrower + (wider - narrower) * (line - narrower.sum()) / (wider - narrower).sum()
            )
    return steps[-1] + (line - steps[-1].sum()) / steps.shape[1]


def _ems(text: str) -> float:
    """Estimate the printed width, a little generously."""
    each = (0.36 if c in _NARROW else 0.85 if c in _WIDE or c.isupper() else 0.62 for c in text)
    return sum(each) + isinstance(text, Indented)


def _keep_with_next(table: Table) -> list[bool]:
    """Say of each row whether it must stay on the same page as the next row.

    A short table stays whole. In a long one the first row, the last two and a heading row do.
    """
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
# Matplotlib's settings are global. If two threads overlapped, the second would save the report's
# style as the user's, and restore that.
_STYLE_LOCK = threading.Lock()


def picture(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    """Draw a figure in matplotlib's default style, and give its file of the format ``kind``."""
    out = io.BytesIO()
    with _STYLE_LOCK, require("matplotlib.style", "report").context(_STYLE):
        metadata = dict.fromkeys(_NO_METADATA[kind])
        figure.draw(DETACHED).savefig(out, format=kind, dpi=dpi, metadata=metadata)
    return out.getvalue()
