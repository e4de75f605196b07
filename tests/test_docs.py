"""Run the examples in the README, the manual and the docstrings."""

import contextlib
import doctest
import io
import re
from pathlib import Path

import pytest

import sm_extcontrol

ROOT = Path(__file__).parents[1]
# A Python block, and the text block after it that shows what it prints.
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)
PAGES = [
    p
    for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in p.read_text("utf-8")
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for code, shown in EXAMPLE.findall(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(code, scope)
        if shown:
            assert printed.getvalue().split() == shown.split()


@pytest.mark.parametrize(
    "public",
    [
        sm_extcontrol.ExternalControlModel.from_formula,
        sm_extcontrol.JointResults,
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
    listed = (ROOT / "docs" / "api.rst").read_text()
    assert [name for name in sm_extcontrol.__all__ if name not in listed] == ["__version__"]
