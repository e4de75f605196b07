"""The parts of a report. All their text is plain; the writers escape it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ..text.table import Table


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str
    lead: bool = False  # set in larger type, as a headline result is


@dataclass(frozen=True)
class Bullets:
    kind: ClassVar[str] = "bullets"
    items: list[str]


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    name: str  # the stem of the picture's file name
    caption: str
    draw: Callable[[Any], Any]  # takes `ax`


Block = Paragraph | Bullets | Table | Figure


@dataclass(frozen=True)
class Section:
    """A heading and its blocks. Appendix sections follow the body, starting on a new page."""

    heading: str
    blocks: list[Block]
    appendix: bool = False


def justification_paragraphs(text: str | None) -> list[Paragraph]:
    """Give the sponsor's reasons for an assumption, if any. A blank line starts a paragraph."""
    if not text:
        return []
    first, *rest = re.split(r"\n\s*\n", text.strip())
    return [Paragraph(each) for each in (f"The sponsor's justification: {first}", *rest)]
