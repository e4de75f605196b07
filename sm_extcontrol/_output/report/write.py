"""Render a document in memory, then put it on disk."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._input import arguments
from ..._storage.files import explaining_failure, replace_file, require_writable
from .document import Section
from .formats import word
from .formats.markup import MARKUPS
from .formats.word_styles import open_template


def report_path(path: Any, template: Any = None) -> Path:
    """Check the path and the template, so that a bad one fails before any long computation."""
    target = require_writable(path)
    arguments.choice("path's suffix", target.suffix.lower(), [".docx", *MARKUPS])
    if template is None:
        return target
    if target.suffix.lower() != ".docx":
        raise ValueError(
            f"`template` is for a Word report, but `path` ends in {target.suffix!r}. Write a .docx "
            "file, or remove `template`."
        )
    open_template(template)
    if target.exists() and target.samefile(Path(template).expanduser()):
        raise ValueError(
            "`path` is the `template`, which would be overwritten. Choose another path."
        )
    return target


def write_document(
    path: Any, title: str, sections: Sequence[Section], template: Any = None
) -> Path:
    """Write in the format that the suffix names. A section with no blocks is left out."""
    target = report_path(path, template)
    if not isinstance(title, str):
        raise ValueError(f"`title` must be text, not {title!r}.")
    suffix, sections = target.suffix.lower(), _arranged(sections)
    if suffix == ".docx":
        content = word.render(title, sections, template)
    else:
        content, pictures = MARKUPS[suffix].render(title, sections)
        for name, picture in pictures.items():
            folder = (target.parent / name).parent
            with explaining_failure(folder):
                folder.mkdir(exist_ok=True)
            replace_file(target.parent / name, picture)
    replace_file(target, content)
    return target


def _arranged(sections: Sequence[Section]) -> list[Section]:
    """Put the appendices last, and letter them."""
    body = [each for each in sections if each.blocks and not each.appendix]
    appendices = (each for each in sections if each.blocks and each.appendix)
    return body + [
        replace(each, heading=f"Appendix {chr(ord('A') + k)}. {each.heading}")
        for k, each in enumerate(appendices)
    ]
