"""Run the examples in the README, the manual and the docstrings."""

import contextlib
import doctest
import io
import re
import warnings
from pathlib import Path

import pytest

import sm_extcontrol

ROOT = Path(__file__).parents[1]
# A Python block, and the text block after it that shows its warnings and what it prints.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```python" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", sm_extcontrol.ExternalControlWarning)
            exec(code, scope)
        ours = [w for w in caught if issubclass(w.category, sm_extcontrol.ExternalControlWarning)]
        warned = "".join(f"{w.category.__name__}: {w.message}\n" for w in ours)
        if shown or warned:
            assert (warned + printed.getvalue()).split() == shown.split()


@pytest.mark.parametrize(
    "public",
    [
        sm_extcontrol.ExternalControlModel.from_formula,
        sm_extcontrol.JointResults,
        sm_extcontrol.SequentialDesign,
        sm_extcontrol.simulate,
    ],
)
def test_docstrings(public):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_the_reference_lists_every_public_name():
    listed = "".join(page.read_text() for page in (ROOT / "docs" / "api").glob("*.rst"))
    assert [name for name in sm_extcontrol.__all__ if name not in listed] == ["__version__"]
