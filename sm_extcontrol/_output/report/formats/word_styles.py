"""The empty Word document that a report is written into: the default, or the user's template."""

import io
import os
import zipfile
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

from ...._core.errors import require
from ...._core.notes import Note, listing, warn
from .layout import PADDING

POINT = 12700  # Word's units of length


class _Format(NamedTuple):
    """A paragraph style's default look. Lengths are in points."""

    size: int
    bold: bool
    space_before: float
    space_after: float
    built_in: bool = True  # Word itself knows the style, so a template is expected to define it


_FORMATS = {
    "Normal": _Format(10, False, 0, 6),
    "Title": _Format(18, True, 0, 12),
    "Heading 1": _Format(13, True, 16, 6),
    "Caption": _Format(9, True, 10, 4),
    "List Bullet": _Format(10, False, 0, 3),
    "Lead": _Format(11, False, 0, 8, built_in=False),
    "Table Text": _Format(9, False, 1.5, 1.5, built_in=False),
    "Table Heading": _Format(9, True, 2, 2, built_in=False),
    "Table Note": _Format(8, False, 3, 10, built_in=False),
}
_FOOTER = _Format(8, False, 0, 0)
TABLE = "Report Table"
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
_TABLE_RULES = f"""
<w:style {_NAMESPACE}>
  <w:tblPr>
    <w:tblBorders><w:top w:val="single" w:sz="8"/><w:bottom w:val="single" w:sz="8"/></w:tblBorders>
    <w:tblCellMar>
      <w:left w:w="{20 * PADDING:.0f}" w:type="dxa"/>
      <w:right w:w="{20 * PADDING:.0f}" w:type="dxa"/>
    </w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:tcPr><w:tcBorders><w:bottom w:val="single" w:sz="4"/></w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>"""
# The parts of a template that make its look. Any other part belongs to its text, and is dropped.
_KEPT_PARTS = {
    *("styles", "stylesWithEffects", "numbering", "theme", "fontTable"),
    *("settings", "webSettings", "customXml", "glossaryDocument"),
}


class EmptyDocument(NamedTuple):
    document: Any
    styles: dict[str, Any]  # by the names in ``_FORMATS``, and ``TABLE``
    bullet: str = ""  # to type before a list's item, if its style draws no bullet


def default_document() -> EmptyDocument:
    """Give an A4 document in Arial, with the report's styles."""
    docx = require("docx", "docx")
    document = docx.Document()
    styles = {}
    for name, form in (_FORMATS | {"Footer": _FOOTER}).items():
        styles[name] = style = _find_style(document, name) or _add_style(document, name)
        for themed in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
            themed.getparent().remove(themed)
        style.font.name = "Arial"
        _apply_format(style, name, form)
    _set_a4(document.sections[0])
    # Otherwise Word opens the file in its compatibility mode.
    mode = "w:compat/w:compatSetting[@w:name='compatibilityMode']"
    for setting in document.settings.element.xpath(mode):
        setting.set(docx.oxml.ns.qn("w:val"), "15")
    return EmptyDocument(document, styles | {TABLE: _add_table_style(document)})


def from_template(template: Any) -> EmptyDocument:
    """Give the template without its text, and add each of the report's styles that it lacks.

    An added style has the report's size and spacing, and the template's font.
    """
    document = open_template(template)
    _remove_text(document)
    page = document.sections[0]
    if None in (page.page_width, page.page_height, page.left_margin, page.top_margin):
        _set_a4(page)
    styles = {name: _find_style(document, name) for name in _FORMATS}
    missing = [name for name, style in styles.items() if style is None]
    for name in missing:
        styles[name] = _add_style(document, name)
        _apply_format(styles[name], name, _FORMATS[name])
    if "Lead" in missing:
        styles["Lead"].font.size = round((font_size(styles["Normal"]) + 1) * POINT)
    if "List Bullet" in missing:
        styles["List Bullet"].font.size = None  # as in Normal
        form = styles["List Bullet"].paragraph_format
        form.left_indent, form.first_line_indent = 18 * POINT, -18 * POINT
    if expected := [name for name in missing if _FORMATS[name].built_in]:
        finding = (
            f"The template does not define the styles {listing(expected)}, so the report uses its "
            "own size and spacing for them, in the template's font."
        )
        remedy = "To choose their look, use each style once in the template, and save it."
        warn([Note("data", finding, remedy)], stacklevel=7)
    styles[TABLE] = _find_style(document, TABLE, "table") or _add_table_style(document)
    return EmptyDocument(document, styles, "\u2022\t" if "List Bullet" in missing else "")


def open_template(template: Any) -> Any:
    """Read a .docx or .dotx file, and refuse anything else."""
    docx = require("docx", "docx")
    if not isinstance(template, str | os.PathLike):
        raise ValueError(f"`template` must be a Word file's path, not {type(template).__name__}.")
    path = Path(template).expanduser()
    if not path.is_file():
        raise ValueError(f"`template` must name a Word file that exists, not {str(template)!r}.")
    content = path.read_bytes()
    try:
        return docx.Document(_as_docx(content))
    except Exception as error:  # a damaged archive can raise nearly anything
        raise ValueError(
            f"`template` {str(template)!r} is not a Word document that can be read. Save it from "
            "Word as .docx or .dotx, without macros or a password."
        ) from error


def font_size(style: Any) -> float:
    """Give a style's size in points, which it may inherit. Most documents default to 11."""
    while style is not None and style.font.size is None:
        style = style.base_style
    return 11 if style is None else style.font.size.pt


def _as_docx(content: bytes) -> io.BytesIO:
    """Relabel a .dotx archive as a .docx: only its content type differs."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as given, zipfile.ZipFile(out, "w") as relabelled:
        for name in given.namelist():
            part = given.read(name)
            if name == "[Content_Types].xml":
                part = part.replace(b"ml.template.main+xml", b"ml.document.main+xml")
            relabelled.writestr(name, part)
    return out


def _remove_text(document: Any) -> None:
    """Keep only the last section's page setup, headers and footers.

    The template may be an earlier report, whose pictures, comments and notes must not travel on.
    """
    qn = require("docx", "docx").oxml.ns.qn
    body = document.element.body
    last = body.get_or_add_sectPr()
    references = "w:headerReference | w:footerReference"
    # A section with no header of its own continues the header of the section before it.
    latest = {
        (each.tag, each.get(qn("w:type"))): deepcopy(each)
        for section in body.xpath(".//w:sectPr")
        for each in section.xpath(references)
    }
    for each in last.xpath(f"{references} | w:cols | w:printerSettings"):
        last.remove(each)
    last[:0] = latest.values()
    body.clear_content()
    used = {each.get(qn("r:id")) for each in latest.values()}
    for key, relation in list(document.part.rels.items()):
        if key not in used and relation.reltype.rpartition("/")[2] not in _KEPT_PARTS:
            del document.part.rels[key]
    settings = document.settings.element
    for each in settings.xpath("w:footnotePr | w:endnotePr"):
        settings.remove(each)


def _set_a4(page: Any) -> None:
    millimetres = require("docx", "docx").shared.Mm
    page.page_width, page.page_height = millimetres(210), millimetres(297)
    page.left_margin = page.right_margin = millimetres(22)
    page.top_margin = page.bottom_margin = millimetres(22)


def _spelling(name: str | None) -> str:
    return (name or "").lower().replace(" ", "")


def _find_style(document: Any, name: str, kind: str = "paragraph") -> Any:
    """Find a style by its name, whatever the case: its identifier depends on Word's language."""
    for style in document.styles:
        if _spelling(style.name) == _spelling(name) and style.type.xml_value == kind:
            return style
    return None


def _add_style(document: Any, name: str, kind: str = "paragraph") -> Any:
    """Add a style that is based on the document's default style of that kind."""
    styles, built_in = document.styles, name in _FORMATS and _FORMATS[name].built_in
    style_type = require("docx", "docx").enum.style.WD_STYLE_TYPE.from_xml(kind)
    taken = {_spelling(each) for style in styles for each in (style.name, style.style_id)}
    if _spelling(name) in taken:  # by a style of another kind
        name, built_in = f"{name} in Reports", False
    style = styles.add_style(name, style_type, built_in)
    style.base_style = styles.default(style_type)
    return style


def _apply_format(style: Any, name: str, form: _Format) -> None:
    style.font.size, style.font.bold = form.size * POINT, form.bold
    paragraph = style.paragraph_format
    paragraph.space_before = round(form.space_before * POINT)
    paragraph.space_after = round(form.space_after * POINT)
    paragraph.line_spacing = 1.1 if name in ("Normal", "Lead", "List Bullet") else 1.0
    paragraph.widow_control = True
    if name in ("Heading 1", "Caption"):
        paragraph.keep_with_next = True
    if name.startswith("Table"):  # whatever the template's body text does
        paragraph.left_indent = paragraph.first_line_indent = 0
        paragraph.alignment = require("docx", "docx").enum.text.WD_ALIGN_PARAGRAPH.LEFT


def _add_table_style(document: Any) -> Any:
    style = _add_style(document, TABLE, "table")
    style.element.extend(require("docx", "docx").oxml.parse_xml(_TABLE_RULES))
    return style
