"""HTML, Markdown and LaTeX, each from its template."""

import base64
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files

from ...._core.errors import require
from ...text import escape
from ...text.table import Indented, Spanning, Table
from ..document import Figure, Section
from .layout import LONGEST_WORD, PADDING, lay_out, picture

_FIGURES = "figures"


@dataclass(frozen=True)
class Markup:
    """A text format: its Jinja template, its escaping function and its kind of picture."""

    template: str
    text: Callable[[object], str]
    image: str  # matplotlib's name for the figures' format
    embeds: bool = False

    def render(self, title: str, sections: Sequence[Section]) -> tuple[bytes, dict[str, bytes]]:
        """Give the document's bytes, and the picture files to write beside it, by relative path."""
        jinja2 = require("jinja2", "report")
        pictures: dict[str, bytes] = {}

        def image(figure: Figure) -> str:
            content = picture(figure, self.image)
            if self.embeds:
                return f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
            # Named by content, so that no report can overwrite another's figure.
            digest = hashlib.sha256(content).hexdigest()[:12]
            stem = re.sub("[^A-Za-z0-9]+", "-", figure.name)
            name = f"{_FIGURES}/{stem}-{digest}.{self.image}"
            pictures[name] = content
            return name

        # Jinja's usual braces would clash with LaTeX's.
        environment = jinja2.Environment(
            block_start_string="<%",
            block_end_string="%>",
            variable_start_string="<<",
            variable_end_string=">>",
            comment_start_string="<!#",
            trim_blocks=True,
            keep_trailing_newline=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters.update(text=self.text, image=image, grid=_grid, layout=lay_out)
        environment.tests.update(
            indented=lambda cell: isinstance(cell, Indented),
            spanning=lambda cell: isinstance(cell, Spanning),
        )
        template = (files(__package__) / self.template).read_text("utf-8")
        page = environment.from_string(template)
        return page.render(title=title, sections=sections, padding=PADDING).encode(), pictures


def _grid(table: Table) -> str:
    """Write a Markdown table."""
    rows = [list(map(_markdown_cell, row)) for row in table.rows]
    header = list(map(escape.markdown, table.header))
    align = ["left", *["left" if table.prose else "right"] * (len(header) - 1)]
    return require("tabulate", "report").tabulate(
        rows, header, "pipe", disable_numparse=True, colalign=align if rows else None
    )


def _markdown_cell(text: str) -> str:
    indent = "&emsp;" if isinstance(text, Indented) else ""
    return indent + escape.markdown(text)


def _latex(text: object) -> str:
    """Escape, and let a very long word break rather than run off the page."""
    pieces = [""]
    for word in re.split("( )", escape.one_line(text)):
        first, *rest = re.findall(".{1,6}", word) if len(word) > LONGEST_WORD else [word]
        pieces[-1] += first
        pieces += rest
    return r"\allowbreak{}".join(map(escape.latex, pieces))


MARKUPS = {
    ".html": Markup("report.html.jinja", escape.html, "svg", embeds=True),
    ".md": Markup("report.md.jinja", escape.markdown, "png"),
    ".tex": Markup("report.tex.jinja", _latex, "pdf"),
}
