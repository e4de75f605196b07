"""One description of a document, written in each format."""

import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event

import docx
import matplotlib
import pandas as pd
import pytest

from sm_extcontrol._output.plots import canvas
from sm_extcontrol._output.report.document import Bullets, Figure, Paragraph, Section
from sm_extcontrol._output.report.formats.layout import picture
from sm_extcontrol._output.report.write import write_document
from sm_extcontrol._output.text.table import Indented, Spanning, Table

from .reading import HOSTILE, Page

SUFFIXES = [".html", ".md", ".tex", ".docx"]


def line(ax):
    return canvas.axes(ax, 1.5).plot([0, 1])[0].figure


def document(text):
    long = [[Indented(f"row {k}"), "1" * (k % 9), "0.50"] for k in range(70)]
    blocks = [
        Paragraph(text, lead=True),
        Bullets([text]),
        Table(text, [text, "a", "a"], [[text, text], *long], note=text),
        Table("Spans", ["a", "b", "c"], [[Spanning("word " * 40)], [Indented("d"), "e", "f"]]),
        Table("Prose", ["Part", "Text"], [["x" * 150, "word " * 80]], prose=True),
        Table("Numbers", ["n", "share"], [["1000", "0.125"], ["2", "0.5"]]),
        Figure("line", text, line),
    ]
    return text, [Section(text, blocks), Section("Empty", [])]


@pytest.mark.parametrize("suffix", [".html", ".md", ".docx"])
def test_text_stays_text(suffix, tmp_path):
    given = f"{HOSTILE}\x00a\nb\x0bc\u202ed\ud800\uffff"
    page = Page(write_document(tmp_path / f"a{suffix}", *document(given)))
    shown = f"{HOSTILE} a b c d\ufffd\ufffd"
    assert not {"script", "i", "em", "a", "code"} & {tag for tag, _ in page.tags}
    assert page.rows[:2] == [[shown, "a", "a"], [shown, shown, ""]]
    assert page.text.count(shown) == 10 + (suffix == ".html")  # which has a <title> too
    assert page.row("1000") == ["0.125"]
    assert "Empty" not in page.text


def test_word_uses_its_own_structures(tmp_path):
    found = docx.Document(write_document(tmp_path / "a.docx", *document("Text")))
    styles = [p.style.name for p in found.paragraphs]
    assert styles[:5] == ["Title", "Heading 1", "Lead", "List Bullet", "Caption"]
    captions = [p.text for p in found.paragraphs if p.style.name == "Caption"]
    assert captions == [
        "Table 1. Text",
        "Table 2. Spans",
        "Table 3. Prose",
        "Table 4. Numbers",
        "Figure 1. Text",
    ]
    assert found.tables[1].cell(1, 2).text == "word " * 40
    repeats = [bool(row._tr.xpath("w:trPr/w:tblHeader")) for row in found.tables[0].rows]
    assert repeats == [True] + [False] * 71
    assert found.tables[0].cell(1, 0).paragraphs[0].style.name == "Table Text"
    assert len(found.inline_shapes) == 1
    assert found.sections[0].footer._element.xpath("//w:instrText/text()") == ["PAGE", "NUMPAGES"]
    assert (found.core_properties.author, found.core_properties.created) == ("", None)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_is_right_after_one_pass(tmp_path):
    path = write_document(tmp_path / "my report.tex", *document(f"{HOSTILE}\x00\n\n\u65e5"))
    assert r"\input" not in path.read_text("utf-8")
    command = ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=batchmode"]
    same = r"\pdfinfoomitdate=1\pdftrailerid{}\input{\detokenize{my report.tex}}"
    passes = []
    for _ in range(2):
        subprocess.run([*command, "-jobname=out", same], cwd=tmp_path, check=True)
        passes.append((tmp_path / "out.pdf").read_bytes())
    assert passes[0] == passes[1]
    assert "Overfull" not in (tmp_path / "out.log").read_text("latin-1")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_same_input_gives_the_same_bytes(suffix, tmp_path, monkeypatch):
    def written(folder):
        folder.mkdir()
        write_document(folder / f"report{suffix}", *document("Text"))
        return {p.name: p.read_bytes() for p in folder.rglob("*.*")}

    first = written(tmp_path / "a")
    monkeypatch.setattr(time, "time", lambda: 1e9)
    options = pd.option_context(
        *("display.max_colwidth", 4, "display.max_rows", 2, "display.precision", 1),
        *("styler.render.max_rows", 2, "styler.render.max_columns", 1),
        *("styler.format.thousands", " ", "styler.format.escape", "html"),
    )
    with matplotlib.rc_context({"font.size": 30}), options:
        assert written(tmp_path / "b") == first


@pytest.mark.parametrize(
    ("suffix", "new_page"),
    [(".html", 'class="appendix"'), (".md", ""), (".tex", "clearpage"), (".docx", "pageBreakB")],
)
def test_appendices_come_last_and_start_one_new_page(suffix, new_page, tmp_path):
    text = [Paragraph("Text")]
    parts = [("Late", text, True), ("Empty", [], True), ("Body", text), ("Later", text, True)]
    path = write_document(tmp_path / f"a{suffix}", "Title", [Section(*each) for each in parts])
    source = docx.Document(path).element.xml if suffix == ".docx" else path.read_text("utf-8")
    marks = ["Body", new_page or "Body", "Appendix A. Late", "Appendix B. Later"]
    assert sorted(marks, key=source.index) == marks
    assert source.count(marks[1]) == 1


def test_threads_leave_the_users_matplotlib_settings():
    """The second thread starts while the first is drawing, and would finish after it."""
    first_drawing, second_drawing, first_done = Event(), Event(), Event()

    def draw(started, wait, ax):
        started.set()
        wait()
        return canvas.axes(ax, 1, 1).figure

    with matplotlib.rc_context({"font.size": 17}), ThreadPoolExecutor(2) as pool:
        first = Figure("a", "", partial(draw, first_drawing, partial(second_drawing.wait, 0.5)))
        second = Figure("b", "", partial(draw, second_drawing, partial(first_done.wait, 60)))
        running = pool.submit(picture, first, "svg")
        first_drawing.wait()
        last = pool.submit(picture, second, "svg")
        running.result()
        first_done.set()
        last.result()
        assert matplotlib.rcParams["font.size"] == 17
