"""Write a Word document. Its look comes from styles, which a template can define."""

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
from .layout import lay_out, picture
from .word_styles import POINT, TABLE, default_document, font_size, from_template

_CAPTION_ROOM = 96  # points: a picture leaves this much of the page for a heading and its caption
# Word would end a line after a minus sign, or inside "p-value".
_UNBROKEN_HYPHEN = re.compile(r"(?<=[ (])-(?=\d)|(?<=p)-(?=value)")


def render(title: str, sections: Sequence[Section], template: Any = None) -> bytes:
    """Give the bytes of a .docx file. ``template`` is the path of a Word file, or None."""
    writer = _Writer(one_line(title), template)
    for k, section in enumerate(sections):
        heading = writer.paragraph(section.heading, "Heading 1")
        if k and section.appendix and not sections[k - 1].appendix:
            heading.paragraph_format.page_break_before = True
        opens_a_table = [type(block) for block in section.blocks[:2]] == [Paragraph, Table]
        for block in section.blocks:
            writer.add(block)
            if opens_a_table and block is section.blocks[0]:
                # Otherwise a heading and its opening could end a page, without their table.
                writer.document.paragraphs[-1].paragraph_format.keep_with_next = True
    out = io.BytesIO()
    writer.document.save(out)
    return _undated(out)


class _Writer:
    def __init__(self, title: str, template: Any) -> None:
        self._docx = require("docx", "docx")
        empty = default_document() if template is None else from_template(template)
        self.document, self._styles, self._bullet = empty
        self._numbers: Counter[str] = Counter()
        page = self.document.sections[0]
        self._width = (page.page_width - page.left_margin - page.right_margin) / POINT
        self._height = (page.page_height - page.top_margin - page.bottom_margin) / POINT
        if template is None:
            self._number_pages()
        self._set_properties(title)
        self.paragraph(title, "Title")

    def paragraph(self, text: str, style: str) -> Any:
        paragraph = self.document.add_paragraph(style=self._styles[style])
        if style == "List Bullet" and self._bullet:
            paragraph.add_run(self._bullet)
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
        size = font_size(self._styles["Table Text"])
        layout, lines = lay_out(block, self._width, size), [block.header, *block.rows]
        table = self.document.add_table(0, len(block.header), self._styles[TABLE])
        table.autofit = False
        for column, width in zip(table.columns, layout.widths, strict=True):
            column.width = round(width * POINT)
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
                paragraph._p.style = self._styles["Table Text" if k else "Table Heading"].style_id
                run, form = self._run(paragraph, text), paragraph.paragraph_format
                form.keep_with_next = joined
                if k == 0:
                    cell.vertical_alignment = self._docx.enum.table.WD_ALIGN_VERTICAL.BOTTOM
                if j and not block.prose:
                    form.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
                if isinstance(text, Spanning):
                    run.bold = True
                if isinstance(text, Indented):
                    form.left_indent = round(layout.size * POINT)
                if layout.size != size:
                    run.font.size = round(layout.size * POINT)
        # Even when empty, this keeps the next paragraph off the table's rule.
        note = self.paragraph(block.note, "Table Note")
        if not block.note:
            note.paragraph_format.space_after = note.paragraph_format.space_before = 0

    def _figure(self, block: Figure) -> None:
        self._caption("Figure", block.caption)
        content = io.BytesIO(picture(block, "png", dpi=220))
        shape = self.document.add_paragraph().add_run().add_picture(content)
        scale = POINT * min(
            self._width / shape.width, (self._height - _CAPTION_ROOM) / shape.height
        )
        shape.width, shape.height = round(scale * shape.width), round(scale * shape.height)
        for side in ("distL", "distR"):
            shape._inline.set(side, "0")
        shape._inline.docPr.set("descr", one_line(block.caption))

    def _caption(self, kind: str, text: str) -> None:
        self._numbers[kind] += 1
        paragraph = self.paragraph(f"{kind} ", "Caption")
        paragraph.paragraph_format.keep_with_next = True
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

    def _number_pages(self) -> None:
        footer = self.document.sections[0].footer.paragraphs[0]
        footer.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
        for text, code in (("Page ", "PAGE"), (" of ", "NUMPAGES")):
            footer.add_run(text)
            self._field(footer, code, 1)

    def _set_properties(self, title: str) -> None:
        """Remove the template's author, dates and thumbnail, and set the title."""
        properties, package = self.document.core_properties, self.document.part.package
        properties._element.clear()
        properties.title = title[:255]
        for key, relation in list(package.rels.items()):
            if relation.reltype.endswith("thumbnail"):
                del package.rels[key]


def _undated(archive: io.BytesIO) -> bytes:
    """Zip the parts again without timestamps, so that two runs give the same bytes."""
    out = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(out, "w") as plain:
        for name in dated.namelist():
            plain.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return out.getvalue()
