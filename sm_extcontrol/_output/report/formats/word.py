"""Word documents, built from styles so that they take on a sponsor's template when pasted."""

import io
import re
import zipfile
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ...._core.errors import require
from ...text.escape import one_line
from ...text.table import Indented, Spanning, Table
from ..document import Block, Bullets, Figure, Paragraph, Section
from .layout import LINE, PADDING, lay_out, picture

_POINT = 12700  # Word's units of length
_TALLEST_PICTURE = 620  # points
_NAMESPACE = 'xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main"'
# Word would end a line after a minus sign, or inside "p-value".
_UNBROKEN_HYPHEN = re.compile(r"(?<=[ (])-(?=\d)|(?<=p)-(?=value)")
# Size, bold, and the space before and after, in points.
_STYLES = {
    "Normal": (10, False, 0, 6),
    "Title": (18, True, 0, 12),
    "Heading 1": (13, True, 16, 6),
    "Caption": (9, True, 10, 4),
    "List Bullet": (10, False, 0, 3),
    "Footer": (8, False, 0, 0),
    "Lead": (11, False, 0, 8),
    "Table Text": (9, False, 1.5, 1.5),
    "Table Heading": (9, True, 2, 2),
    "Table Note": (8, False, 3, 10),
}
_TABLE_STYLE = f"""
<w:style {_NAMESPACE} w:type="table" w:customStyle="1" w:styleId="ReportTable">
  <w:name w:val="Report Table"/><w:basedOn w:val="TableNormal"/>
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


def render(title: str, sections: Sequence[Section]) -> bytes:
    writer = _Writer(one_line(title))
    for k, section in enumerate(sections):
        heading = writer.paragraph(section.heading, "Heading 1")
        if k and section.appendix and not sections[k - 1].appendix:
            heading.paragraph_format.page_break_before = True
        for block in section.blocks:
            writer.add(block)
            if isinstance(block, Paragraph) and block is section.blocks[0] and section.blocks[1:]:
                # Or else a heading and its opening could end a page, without their table.
                writer.document.paragraphs[-1].paragraph_format.keep_with_next = True
    out = io.BytesIO()
    writer.document.save(out)
    return _undated(out)


class _Writer:
    def __init__(self, title: str) -> None:
        self._docx = require("docx", "docx")
        self.document = self._docx.Document()
        self._numbers: Counter[str] = Counter()
        self._set_styles()
        self._set_page()
        self._set_properties(title)
        self.paragraph(title, "Title")

    def paragraph(self, text: str, style: str) -> Any:
        paragraph = self.document.add_paragraph(style=style)
        self._run(paragraph, text)
        return paragraph

    def _run(self, paragraph: Any, text: str) -> Any:
        """Add text to a paragraph, with non-breaking hyphens where a break would mislead."""
        first, *rest = _UNBROKEN_HYPHEN.split(one_line(text))
        run = paragraph.add_run(first)
        for part in rest:
            run._r.append(self._element("noBreakHyphen"))
            run.add_text(part)
        return run

    def add(self, block: Block) -> None:
        match block:
            case Paragraph():
                self.paragraph(block.text, "Lead" if block.lead else "Normal")
            case Bullets():
                for item in block.items:
                    self.paragraph(item, "List Bullet")
            case Table():
                self._table(block)
            case Figure():
                self._figure(block)

    def _table(self, block: Table) -> None:
        self._caption("Table", block.caption)
        layout, lines = lay_out(block), [block.header, *block.rows]
        table = self.document.add_table(0, len(block.header), "Report Table")
        table.autofit = False
        for column, width in zip(table.columns, layout.widths, strict=True):
            column.width = round(width * _POINT)
        for k, (line, joined) in enumerate(zip(lines, [True, *layout.joined], strict=True)):
            row = table.add_row()
            for flag in ("cantSplit", "tblHeader") if k == 0 else ("cantSplit",):
                row._tr.get_or_add_trPr().append(self._element(flag))
            cells = row.cells
            if isinstance(line[0], Spanning):
                cells = [cells[0].merge(cells[-1])]
            for j, (cell, text) in enumerate(zip(cells, line, strict=False)):
                paragraph = cell.paragraphs[0]
                # By identifier: looking a style up by name is most of a long table's time.
                paragraph._p.style = "TableText" if k else "TableHeading"
                run, form = self._run(paragraph, text), paragraph.paragraph_format
                form.keep_with_next = joined
                if k == 0:
                    cell.vertical_alignment = self._docx.enum.table.WD_ALIGN_VERTICAL.BOTTOM
                if j and not block.prose:
                    form.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
                if isinstance(text, Indented):
                    form.left_indent = layout.size * _POINT
                if layout.size != _STYLES["Table Text"][0]:
                    run.font.size = layout.size * _POINT
        # Even when empty, this keeps the next paragraph off the table's rule.
        note = self.paragraph(block.note, "Table Note")
        if not block.note:
            note.paragraph_format.space_after = note.paragraph_format.space_before = 0

    def _figure(self, block: Figure) -> None:
        self._caption("Figure", block.caption)
        content = io.BytesIO(picture(block, "png", dpi=220))
        shape = self.document.add_paragraph().add_run().add_picture(content)
        scale = min(LINE * _POINT / shape.width, _TALLEST_PICTURE * _POINT / shape.height)
        shape.width, shape.height = round(scale * shape.width), round(scale * shape.height)
        for side in ("distL", "distR"):
            shape._inline.set(side, "0")
        shape._inline.docPr.set("descr", one_line(block.caption))

    def _caption(self, kind: str, text: str) -> None:
        self._numbers[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "Caption")
        self._field(paragraph, rf"SEQ {kind} \* ARABIC", self._numbers[kind])
        paragraph.add_run(f". {one_line(text)}")

    def _field(self, paragraph: Any, code: str, shown: int) -> None:
        """Add a Word field, such as a page number; ``shown`` stands until Word updates it."""
        instruction = self._element("instrText")
        instruction.text = code
        begin, separate, end = (
            self._element("fldChar", fldCharType=part) for part in ("begin", "separate", "end")
        )
        for part in (begin, instruction, separate):
            paragraph.add_run()._r.append(part)
        paragraph.add_run(str(shown))
        paragraph.add_run()._r.append(end)

    def _element(self, tag: str, **attributes: str) -> Any:
        """Make the XML element ``w:tag``."""
        name = self._docx.oxml.ns.qn
        named = {name(f"w:{key}"): value for key, value in attributes.items()}
        return self._docx.oxml.OxmlElement(f"w:{tag}", named)

    def _set_styles(self) -> None:
        styles = self.document.styles
        for name, (size, bold, before, after) in _STYLES.items():
            if name not in styles:
                kind = self._docx.enum.style.WD_STYLE_TYPE.PARAGRAPH
                styles.add_style(name, kind).base_style = styles["Normal"]
            style = styles[name]
            for themed in style.element.xpath("w:rPr | w:pPr/w:pBdr | w:pPr/w:contextualSpacing"):
                themed.getparent().remove(themed)
            style.font.name, style.font.size, style.font.bold = "Arial", size * _POINT, bold
            form = style.paragraph_format
            form.space_before, form.space_after = round(before * _POINT), round(after * _POINT)
            form.line_spacing = 1.1 if name in ("Normal", "Lead", "List Bullet") else 1.0
            form.widow_control = True
        styles["Caption"].paragraph_format.keep_with_next = True
        styles.element.append(self._docx.oxml.parse_xml(_TABLE_STYLE))

    def _set_page(self) -> None:
        page, millimetres = self.document.sections[0], self._docx.shared.Mm
        page.page_width, page.page_height = millimetres(210), millimetres(297)
        page.left_margin = page.right_margin = millimetres(22)
        page.top_margin = page.bottom_margin = millimetres(22)
        footer = page.footer.paragraphs[0]
        footer.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
        for text, code in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
            footer.add_run(text)
            self._field(footer, code, 1)

    def _set_properties(self, title: str) -> None:
        """Remove the author, dates and thumbnail of python-docx's template."""
        properties, package = self.document.core_properties, self.document.part.package
        properties._element.clear()
        properties.title = title[:255]
        for key, relation in list(package.rels.items()):
            if relation.reltype.endswith("thumbnail"):
                del package.rels[key]
        # Otherwise Word opens the file in its compatibility mode.
        mode = "w:compat/w:compatSetting[@w:name='compatibilityMode']"
        for setting in self.document.settings.element.xpath(mode):
            setting.set(self._docx.oxml.ns.qn("w:val"), "15")


def _undated(archive: io.BytesIO) -> bytes:
    """Zip the parts again without timestamps, so that two runs give the same bytes."""
    out = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(out, "w") as plain:
        for name in dated.namelist():
            plain.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return out.getvalue()
