"""Read a report back as its reader would see it."""

from html.parser import HTMLParser

import docx
from markdown_it import MarkdownIt

HOSTILE = r"<script>1</script> *a* _b_ [c](d) | 5% & $e^2$ #{f} \input{g} `h` << 7 >> ~β≥é"


class Page(HTMLParser):
    """The tags, text and table rows of an HTML, Markdown or Word file."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.parts, self.rows, self._in_cell = [], [], [], False
        if path.suffix == ".docx":
            document = docx.Document(path)
            self.parts = [p.text for p in document.element.body.xpath("//w:p")]
            self.rows = [[c.text for c in r.cells] for t in document.tables for r in t.rows]
        else:
            text = path.read_text("utf-8")
            self.feed(MarkdownIt().enable("table").render(text) if path.suffix == ".md" else text)
        self.text = " ".join(" ".join(self.parts).split())

    def row(self, name):
        """The other cells of the first row with this name."""
        return next(row[1:] for row in self.rows if row[0] == name)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        self._in_cell = tag in ("td", "th")
        if self._in_cell:
            self.rows[-1].append("")

    def handle_endtag(self, tag):
        self._in_cell = False

    def handle_data(self, data):
        self.parts.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data.strip()
