"""How each format writes text, tables and figures."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from .._common.optional import require
from .._text import escape
from .document import Table

_CHARACTERS_PER_LINE = 92


@dataclass(frozen=True)
class Format:
    template: str
    text: Callable[[object], str]
    table: Callable[[Table], str]
    image: str  # matplotlib's name for the figures' format
    embeds: bool = False


def _escaped(table: Table, text: Callable[[object], str]) -> pd.DataFrame:
    return table.cells.apply(lambda column: column.map(text)).rename(columns=text)


def _html_table(table: Table) -> str:
    cells = _escaped(table, escape.html)
    return cells.to_html(index=False, escape=False, border=0, justify="unset")


def _markdown_table(table: Table) -> str:
    require("tabulate", "report")
    align = ["left", *["right"] * (table.cells.shape[1] - 1)]
    cells = _escaped(table, escape.markdown)
    return cells.to_markdown(index=False, disable_numparse=True, colalign=align)


def _latex_table(table: Table) -> str:
    cells = _escaped(table, escape.latex)
    label, *widths = (max(map(len, [name, *column])) + 2 for name, column in table.cells.items())
    # Long labels wrap, or they would push the numbers off the page.
    room = max(1 - sum(widths) / _CHARACTERS_PER_LINE, 0.12)
    first = (
        rf">{{\raggedright}}p{{{room:.2f}\linewidth}}"
        if label > room * _CHARACTERS_PER_LINE
        else "l"
    )
    # The Styler's own options could otherwise come from the caller's pandas settings.
    style = cells.style.hide(axis="index").format(str, escape=None)
    return style.to_latex(
        column_format=first + "r" * (cells.shape[1] - 1),
        environment="longtable",
        hrules=True,
        caption=escape.latex(table.caption),
    )


FORMATS = {
    ".html": Format("report.html.jinja", escape.html, _html_table, "svg", embeds=True),
    ".md": Format("report.md.jinja", escape.markdown, _markdown_table, "png"),
    ".tex": Format("report.tex.jinja", escape.latex, _latex_table, "pdf"),
}
