"""A statsmodels ``Summary`` that stays within 80 columns and escapes users' text."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from ..._core.numbers import UNDEFINED, untied
from . import escape
from .table import Table

WIDTH = 78
_HALF, _LABEL = 37, 18  # the widths of half a line, and of a label
# In LaTeX's article class at \small, counted in digits of half an em: a line, and a column gap.
_LATEX_WIDTH, _LATEX_GAP = 72, 3
_LATEX_LINES = 24  # in one tabular, which cannot break across pages


def _wrap(text: str, first: str = "") -> list[str]:
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.wrap(text, WIDTH, break_on_hyphens=False, **indents) or [first]  # type: ignore[arg-type]


def cell(value: float, decimals: int = 3) -> str:
    """Write a number as statsmodels' tables do, without rounding a small one to zero."""
    if np.isnan(value):
        return UNDEFINED
    plain = value == 0 or 0.01 <= abs(value) < 1e5
    return format(untied(value), f".{decimals}f" if plain else ".4g")


def limit_headings(alpha: float) -> list[str]:
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(escape.csv, row) for row in rows)
    return out.getvalue().rstrip()


def _breakable(text: str) -> str:
    """Escape for LaTeX, and allow a line break within any word too long for a narrow column."""
    pieces = re.split(r"(?<=[_+*:~,])(?=\S)", text) if re.search(r"\S{21}", text) else [text]
    return r"\allowbreak{}".join(map(escape.latex, pieces))


def _tabular(columns: str, rows: list[str], header: str | None = None) -> list[str]:
    """Give the lines of a LaTeX table that needs no package."""
    end = r" \tabularnewline"  # \raggedright redefines the usual double backslash
    top = [] if header is None else [header + end, r"\hline"]
    body = [r"\hline", *top, *(row + end for row in rows), r"\hline"]
    return [rf"\begin{{tabular}}{{@{{}}{columns}@{{}}}}", *body, r"\end{tabular}\par"]


class _AsStatsmodels(SimpleTable):
    """A ``Table`` with the interface that users of ``Summary.tables`` expect."""

    def __init__(self, table: Table) -> None:
        self._grid = bool(table.header)
        self._cells = [list(map(escape.one_line, r)) for r in (table.header, *table.rows) if r]
        self._columns = max(map(len, self._cells))
        padded = [row + [""] * (self._columns - len(row)) for row in self._cells]
        super().__init__(padded, title=escape.one_line(table.caption))

    def as_text(self, **_: object) -> str:
        title = [line.center(WIDTH).rstrip() for line in _wrap(self.title) if line]
        body = self._grid_lines() if self._grid else self._fact_lines()
        return "\n".join([*title, "=" * WIDTH, *body, "=" * WIDTH])

    def _grid_lines(self) -> list[str]:
        """Lay out a table that has a header. A row name that is too long gets its own line."""
        stub, *widths = (max(map(len, column)) for column in zip(*self._cells, strict=True))
        stub = max(min(stub, WIDTH - sum(widths) - len(widths)), 1)
        gap = (WIDTH - stub - sum(widths)) // len(widths)
        stub = WIDTH - sum(widths) - gap * len(widths)
        lines: list[str] = []
        for name, *values in self._cells:
            if len(name) > stub:
                lines, name = lines + _wrap(name), ""
            cells = (value.rjust(width + gap) for value, width in zip(values, widths, strict=True))
            lines.append(name.ljust(stub) + "".join(cells))
        return [lines[0], "-" * WIDTH, *lines[1:]]

    def _fact_lines(self) -> list[str]:
        """Lay out label-value pairs, two to a line where they fit."""
        lines = []
        for row in self._cells:
            pairs = list(zip(row[::2], row[1::2], strict=True))
            halves = [k + v.rjust(_HALF - len(k)) for k, v in pairs if len(k + v) < _HALF]
            if len(pairs) == 2 and len(halves) == 2:
                lines.append("    ".join(halves))
            elif len(pairs) == 2 and len("".join(pairs[1])) < _HALF:
                lines += [
                    *_wrap(pairs[0][1], f"{pairs[0][0]} ".ljust(_LABEL)),
                    halves[0].rjust(WIDTH),
                ]
            else:
                lines += [line for k, v in pairs for line in _wrap(v, f"{k} ".ljust(_LABEL))]
        return lines

    def as_html(self, **_: object) -> str:
        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{escape.html(self.title)}</caption>")
        for i, row in enumerate(self._cells):
            cells = []
            for j, text in enumerate(row):
                tag = "th" if (i == 0 or j == 0 if self._grid else j % 2 == 0) else "td"
                span = ' colspan="3"' if j == 1 and len(row) < self._columns else ""
                cells.append(f"<{tag}{span}>{escape.html(text)}</{tag}>")
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: object) -> str:
        title = rf"\textbf{{{_breakable(self.title)}}}\par\nopagebreak\smallskip"
        lines = [title] if self.title else []
        lines += [r"{\small", *(self._latex_grid() if self._grid else self._latex_facts()), "}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def _latex_facts(self) -> list[str]:
        """Set one label and its value on each row, and wrap a long value."""
        paired = [row for row in self._cells if len(row) == 4]
        single = [row for row in self._cells if len(row) < 4]
        pairs = [*(row[:2] for row in paired), *(row[2:] for row in paired), *single]
        rows = [rf"{escape.latex(k)} & \raggedright {_breakable(v)}" for k, v in pairs]
        return _tabular(r"lp{0.6\linewidth}", rows)

    def _latex_grid(self) -> list[str]:
        """Set a table that has a header. Long row names wrap, and a long table is split."""
        stub, *widths = (max(map(len, column)) for column in zip(*self._cells, strict=True))
        numbers = sum(widths) + _LATEX_GAP * len(widths)
        lines_per_row = math.ceil(stub / max(_LATEX_WIDTH - numbers, 1)) or 1
        first, ragged = "l", ""
        if lines_per_row > 1:
            first, ragged = rf"p{{\dimexpr\linewidth-{numbers / 2:g}em}}", r"\raggedright "
        header, *rows = (
            " & ".join([ragged + _breakable(name), *map(escape.latex, values)])
            for name, *values in self._cells
        )
        lines, step = [], math.ceil(_LATEX_LINES / lines_per_row)
        for start in range(0, max(len(rows), 1), step):
            lines += _tabular(first + "r" * len(widths), rows[start : start + step], header)
        return lines

    def as_csv(self, **_: object) -> str:
        return _csv(self._cells)


class Summary(summary.Summary):
    """The answer as a ``lead``, then tables, paragraphs and numbered notes."""

    def __init__(
        self, tables: list[Table], paragraphs: list[str], notes: list[str], lead: Sequence[str] = ()
    ) -> None:
        super().__init__()
        self._lead = list(map(escape.one_line, lead))
        self.tables = list(map(_AsStatsmodels, tables))
        self._lines = [*paragraphs, *(f"[{k}] {note}" for k, note in enumerate(notes, 1))]
        text = [line for paragraph in paragraphs for line in _wrap(escape.one_line(paragraph))]
        if notes:
            text += ["", "Notes:"]
        for k, note in enumerate(notes, 1):
            text += _wrap(escape.one_line(note), f"[{k}] ")
        self.extra_txt = "\n".join(text)

    def add_table_params(
        self,
        res: Any,
        yname: Any = None,
        xname: Any = None,
        alpha: float = 0.05,
        use_t: bool = True,
    ) -> None:
        """Append a table of ``res.params``, labelled by their own names."""
        if res.params.ndim != 1 or not hasattr(res.params, "index"):
            super().add_table_params(res, yname, xname, alpha, use_t)
            return
        # statsmodels would take the covariates' names, but our parameters are estimators.
        names = res.params.index if xname is None else xname
        if len(names) != len(res.params):
            raise ValueError(f"`xname` must have a name for each of {len(res.params)} parameters.")
        t = "t" if use_t else "z"
        header = ["", "coef", "std err", t, "p-value", *limit_headings(alpha)]
        values = np.column_stack(
            [res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(alpha)]
        )
        rows = [
            [str(name), cell(row[0], 4), *map(cell, row[1:])]
            for name, row in zip(names, values, strict=True)
        ]
        self.tables.append(_AsStatsmodels(Table("", header, rows)))

    def add_extra_txt(self, etext: list[str]) -> None:
        """Append lines below the notes."""
        self._lines += etext
        self.extra_txt = "\n".join([self.extra_txt, *etext])

    def as_text(self) -> str:
        """Give the summary as plain text."""
        rule = "=" * WIDTH
        tables = "\n".join(table.as_text() for table in self.tables)
        tables = tables.replace(f"{rule}\n{rule}", rule)
        if lead := [line for paragraph in self._lead for line in _wrap(paragraph)]:
            tables = tables.replace(rule, "\n".join([rule, *lead, rule]), 1)  # under the title
        return f"{tables}\n{self.extra_txt}".rstrip()

    def as_html(self) -> str:
        """Give the summary as HTML."""
        tables = (table.as_html() for table in self.tables)
        return "\n".join(self._with_paragraphs(tables, lambda text: f"<p>{escape.html(text)}</p>"))

    def as_latex(self) -> str:
        """Give the summary as LaTeX, for a document with T1 font encoding."""
        tables = (table.as_latex_tabular() for table in self.tables)
        parts = self._with_paragraphs(
            tables, lambda text: rf"{{\raggedright {_breakable(text)}\par}}"
        )
        return "\n\n".join(parts)

    def as_csv(self) -> str:
        """Give the summary as comma-separated values, with a cell for each paragraph."""
        tables = (table.as_csv() for table in self.tables)
        return "\n".join(self._with_paragraphs(tables, lambda text: _csv([[text]])))

    def _with_paragraphs(self, tables: Iterable[str], paragraph: Callable[[str], str]) -> list[str]:
        """Put the answer's paragraphs before the ``tables``, and the other paragraphs after."""
        return [*map(paragraph, self._lead), *tables, *map(paragraph, self._lines)]
