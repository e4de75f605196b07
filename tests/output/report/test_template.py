"""A Word report takes its look, and nothing else, from the user's template."""

import io
import zipfile

import docx
import pytest
from docx.enum.section import WD_SECTION
from docx.enum.style import WD_STYLE_TYPE
from docx.shared import Inches, Pt
from matplotlib.figure import Figure as Canvas

from sm_extcontrol import DataWarning
from sm_extcontrol._output.report.document import Bullets, Paragraph, Section
from sm_extcontrol._output.report.write import write_document
from sm_extcontrol._output.text.table import Table

SECTIONS = [
    Section(
        "Result",
        [
            Paragraph("The answer.", lead=True),
            Bullets(["A warning."]),
            Table("Effects", ["Arm", "Mean"], [["Drug", "1.0"]]),
        ],
    )
]


@pytest.fixture
def company():
    """A cover page, then a section whose header and footer continue the cover's."""
    document = docx.Document()
    document.styles["Normal"].font.name = "Garamond"
    document.styles["Heading 1"].font.size = Pt(21)
    document.styles.add_style("table text", WD_STYLE_TYPE.PARAGRAPH).font.size = Pt(10)
    document.sections[0].header.paragraphs[0].text = "Acme Pharma"
    document.sections[0].footer.paragraphs[0].text = "Protocol 123"
    document.add_paragraph("Secret cover text")
    picture = io.BytesIO()
    Canvas((1, 1)).savefig(picture, format="png")
    document.add_picture(picture)
    body = document.add_section(WD_SECTION.NEW_PAGE)
    body.page_width, body.left_margin, body.right_margin = Inches(8.5), Inches(2), Inches(1.5)
    return document


def written(template, folder):
    template.save(folder / "company.docx")
    return write_document(folder / "report.docx", "Title", SECTIONS, folder / "company.docx")


def test_the_styles_page_header_and_footer_are_the_templates(company, tmp_path):
    report = docx.Document(written(company, tmp_path))
    (page,) = report.sections
    assert page.header.paragraphs[0].text == "Acme Pharma"
    assert page.footer.paragraphs[0].text == "Protocol 123"
    assert report.paragraphs[1].style.font.size == Pt(21)
    lead = report.paragraphs[2].style
    assert (lead.font.name, lead.base_style.font.name) == (None, "Garamond")
    (table,) = report.tables
    assert table.cell(1, 0).paragraphs[0].style.font.size == Pt(10)
    assert sum(column.width for column in table.columns) == pytest.approx(Inches(5), rel=1e-3)


def test_none_of_the_templates_content_is_left(company, tmp_path):
    with zipfile.ZipFile(written(company, tmp_path)) as archive:
        assert not [name for name in archive.namelist() if "media" in name]
        assert not any(b"Secret" in archive.read(name) for name in archive.namelist())


def test_a_missing_style_is_named_and_replaced(company, tmp_path):
    for name in ("Caption", "List Bullet"):
        company.styles[name].delete()
    company.styles.add_style("Table Note", WD_STYLE_TYPE.CHARACTER)
    with pytest.warns(DataWarning, match="styles 'Caption', 'List Bullet', so the report uses"):
        report = docx.Document(written(company, tmp_path))
    bullet, caption, note = report.paragraphs[3:6]
    assert bullet.text == "\u2022\tA warning."
    assert (caption.style.name, caption.style.font.bold) == ("Caption", True)
    assert note.style.font.size == Pt(8)


def test_styles_are_found_in_another_language_of_word(company, tmp_path):
    company.styles["Heading 1"].style_id = "berschrift1"
    company.styles["table text"].style_id = "Tabellentext"
    report = docx.Document(written(company, tmp_path))
    assert report.paragraphs[1].style.font.size == Pt(21)
    assert report.tables[0].cell(1, 0).paragraphs[0].style.style_id == "Tabellentext"


def test_a_dotx_file_serves(company, tmp_path):
    company.part._content_type = company.part.content_type.replace("document.main", "template.main")
    company.save(tmp_path / "company.dotx")
    path = write_document(tmp_path / "r.docx", "Title", SECTIONS, tmp_path / "company.dotx")
    assert docx.Document(path).sections[0].header.paragraphs[0].text == "Acme Pharma"


@pytest.mark.parametrize(
    ("path", "template", "message"),
    [
        ("r.html", "company.docx", "`template` is for a Word report, but `path` ends in '.html'"),
        ("r.docx", "text.docx", "is not a Word document"),
        ("r.docx", "archive.docx", "is not a Word document"),
        ("r.docx", "absent.docx", "must name a Word file that exists"),
        ("r.docx", True, "must be a Word file's path, not bool"),
        ("company.docx", "company.docx", "would be overwritten"),
    ],
)
def test_refusals(path, template, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docx.Document().save("company.docx")
    (tmp_path / "text.docx").write_text("Plain text")
    with zipfile.ZipFile("archive.docx", "w") as archive:
        archive.writestr("sheet.xml", "<a/>")
    with pytest.raises(ValueError, match=message):
        write_document(path, "Title", SECTIONS, template)
    assert not list(tmp_path.glob("r.*"))
