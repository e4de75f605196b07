"""The parts of a report. All their text is plain; the writers escape it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ..text.table import Table


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str
    lead: bool = False


@dataclass(frozen=True)
class Bullets:
    kind: ClassVar[str] = "bullets"
    items: list[str]


@dataclass(frozen=True)
class Figure:
    kind: ClassVar[str] = "figure"
    name: str
    caption: str
    draw: Callable[[Any], Any]  # takes `ax`


Block = Paragraph | Bullets | Table | Figure


@dataclass(frozen=True)
class Section:
    """The body is what a clinician needs. The appendix follows it, on a new page."""

    heading: str
    blocks: list[Block]
    appendix: bool = False
