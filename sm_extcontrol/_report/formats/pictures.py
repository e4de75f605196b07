"""Draw a figure to bytes that depend only on what it shows."""

import io

from ..._common.optional import require
from ..._plots.canvas import DETACHED
from ..document import Figure

# Dates and random identifiers would make two runs differ.
_NO_METADATA = {"svg": ("Date", "Creator"), "png": ("Software",), "pdf": ("CreationDate",)}
_STYLE = ["default", {"svg.hashsalt": "report", "pdf.fonttype": 42}]


def picture(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    out = io.BytesIO()
    with require("matplotlib.style", "report").context(_STYLE):
        metadata = dict.fromkeys(_NO_METADATA[kind])
        figure.draw(DETACHED).savefig(out, format=kind, dpi=dpi, metadata=metadata)
    return out.getvalue()
