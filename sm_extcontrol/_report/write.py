"""Render a report in memory, then put it on disk."""

import base64
import hashlib
import io
from importlib.resources import files
from pathlib import Path
from typing import Any

from .._common.optional import require
from .._input import arguments
from .._plots.canvas import DETACHED
from .._storage.files import replace_file, require_writable
from .content import HEADINGS, Content, Material
from .document import Figure
from .formats import FORMATS

_FIGURES = "figures"
# Dates and random identifiers would make two runs differ.
_NO_METADATA = {"svg": ("Date", "Creator"), "png": ("Software",), "pdf": ("CreationDate",)}
_STYLE = ["default", {"svg.hashsalt": "report", "pdf.fonttype": 42}]


def write_report(
    material: Material, path: Any, title: str | None, sections: Any, alpha: float
) -> Path:
    path = require_writable(path)
    form = FORMATS[arguments.choice("path's suffix", path.suffix.lower(), FORMATS)]
    names = list(HEADINGS)
    names = names if sections is None else list(arguments.choices("sections", sections, names))
    jinja2 = require("jinja2", "report")
    images: dict[str, bytes] = {}

    def image(figure: Figure) -> str:
        content = _render(figure, form.image)
        if form.embeds:
            return f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
        # Named by content, so that no report can overwrite another's figure.
        name = f"{_FIGURES}/{figure.name}-{hashlib.sha256(content).hexdigest()[:12]}.{form.image}"
        images[name] = content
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
    environment.filters.update(text=form.text, table=form.table, image=image)
    template = (files(__package__) / form.template).read_text("utf-8")
    outcome = material.fit.description.outcome
    text = environment.from_string(template).render(
        title=f"Analysis of {outcome} with external controls" if title is None else title,
        sections=Content(material, arguments.number("alpha", alpha, 0, 1)).sections(names),
    )
    content = text.encode()
    for name, picture in images.items():
        (path.parent / _FIGURES).mkdir(exist_ok=True)
        replace_file(path.parent / name, picture)
    replace_file(path, content)
    return path


def _render(figure: Figure, image: str) -> bytes:
    out = io.BytesIO()
    with require("matplotlib.style", "report").context(_STYLE):
        metadata = dict.fromkeys(_NO_METADATA[image])
        figure.draw(DETACHED).savefig(out, format=image, dpi=150, metadata=metadata)
    return out.getvalue()
