"""Reports in each format."""

import os
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from markdown_it import MarkdownIt

from sm_extcontrol import NoBorrowingWarning, PropensityWarning
from sm_extcontrol._text import wording

from ..examples import model, trial, with_dropout

HOSTILE = r"<script>1</script> *a* _b_ [c](d) | 5% & $e^2$ #{f} \input{g} `h` << 7 >> ~β≥é"


class Page(HTMLParser):
    """The tags and text that a reader's browser would see."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.parts = [], []
        source = path.read_text("utf-8")
        self.feed(MarkdownIt().enable("table").render(source) if path.suffix == ".md" else source)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.parts.append(data)


@pytest.fixture(scope="module")
def hostile():
    data = trial().rename(columns={"Y": "<i>y</i>_1", "x1": "[a]_*|"})
    data["site"] = data.site.replace("west", HOSTILE)
    return model(data, 'Q("<i>y</i>_1") ~ Q("[a]_*|") + site').fit()


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_content(suffix, tmp_path):
    data = with_dropout(trial("binomial")).rename(index="patient-{}".format)
    with pytest.warns(PropensityWarning) as caught:
        built = model(data, family="binomial", propensity=0.3, strata="sex", dropout="~ x1")
    res = built.fit("log_odds_ratio", "fay-graubard", prognostic=True)
    test = res.randomization_test(9, rng=77)
    page = Page(res.report(tmp_path / f"report{suffix}", alpha=0.1))
    opening = re.search(r"odds ratio for Y.*? is (\S+) \(90% CI (\S+) to (\S+)\)", page.text)
    expected = np.exp([res.params["combined"], *res.conf_int(0.1).loc["combined"]])
    np.testing.assert_allclose(np.array(opening.groups(), float), expected, atol=0.005)
    for part in (
        *("Analysed 60 60 200", "Fay-Graubard", "stratified by sex", "missing at random"),
        *("Prognostic", "Selective borrowing", "no evidence of exchangeability", "77 (random"),
        *("no dynamic_borrowing estimate", str(test), str(caught[0].message)),
        res.to_dict()["provenance"]["data_sha256"],
    ):
        assert part in page.text
    assert "patient-" not in page.text
    assert "nan" not in page.text.split()
    sources = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert len(sources) == 4
    assert all(
        s.startswith("data:") if suffix == ".html" else (tmp_path / s).exists() for s in sources
    )


@pytest.mark.parametrize("suffix", [".html", ".md"])
def test_users_text_stays_text(hostile, suffix, tmp_path):
    page = Page(hostile.report(tmp_path / f"report{suffix}", title=HOSTILE))
    assert not {"script", "i", "em", "a", "code"} & {tag for tag, _ in page.tags}
    assert HOSTILE in page.parts
    assert f"site[{HOSTILE}]" in page.parts
    assert "[a]_*|" in page.parts


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(hostile, tmp_path):
    path = hostile.report(tmp_path / "my report.tex", title=HOSTILE)
    summary = hostile.summary(title=HOSTILE).as_latex()
    path.write_text(path.read_text().replace(r"\end{document}", summary + r"\end{document}"))
    command = [
        "pdflatex",
        "-no-shell-escape",
        "-halt-on-error",
        "-interaction=batchmode",
        path.name,
    ]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_latex_is_escaped(hostile, tmp_path):
    text = hostile.report(tmp_path / "report.tex", title=HOSTILE, sections="baseline").read_text()
    assert r"\input" not in text
    assert text.count(r"5\% \& \$e\textasciicircum{}2\$ \#\{f\} \textbackslash{}input\{g\}") == 2


@pytest.mark.parametrize("suffix", [".html", ".md", ".tex"])
def test_the_same_input_gives_the_same_bytes(suffix, tmp_path):
    import matplotlib

    def written(folder):
        folder.mkdir()
        model(trial()).fit().report(folder / f"report{suffix}")
        return {p.name: p.read_bytes() for p in folder.rglob("*.*")}

    first = written(tmp_path / "a")
    with matplotlib.rc_context({"font.size": 30}), pd.option_context("display.max_colwidth", 4):
        assert written(tmp_path / "b") == first


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError("disk full")

    res, path = model(trial()).fit(), tmp_path / "report.html"
    path.write_text("old")
    with pytest.raises(ValueError, match="`sections`"):
        res.report(path, sections=["appendix"])
    monkeypatch.setattr(os, "replace", fail)
    for write in (res.report, res.to_json, res.save):
        with pytest.raises(OSError, match="disk full"):
            write(path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["old"]


def test_sections_that_need_no_rows(tmp_path):
    res = model(trial()).fit()
    res.remove_data()
    text = res.report(tmp_path / "r.md", sections=["provenance", "result"]).read_text()
    assert re.findall("## (.*)", text) == ["Provenance", "Result"]


def test_no_covariates_or_no_external_rows(tmp_path):
    assert (
        "no baseline variables"
        in Page(model(trial(), "Y ~ 1").fit().report(tmp_path / "a.md")).text
    )
    with pytest.warns(NoBorrowingWarning):
        res = model(trial().query("S == 1")).fit("control_mean")
    assert "no external controls to assess" in Page(res.report(tmp_path / "b.md")).text


def test_rounding_never_crosses_a_threshold():
    shown = [wording.probability(p) for p in (0.04996, 0.05004, 0.05, 0.2, 0.0004)]
    assert shown == ["0.04996", "0.05004", "0.050", "0.200", "<0.001"]
