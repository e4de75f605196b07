"""The files of a release agree with each other."""

import re
from pathlib import Path

import sm_extcontrol

ROOT = Path(__file__).parents[1]


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {sm_extcontrol.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_pre_commit_runs_the_ruff_checks_of_ci():
    in_ci = re.findall(r'bin/ruff" (.*) \.\n', (ROOT / ".ci" / "run").read_text())
    hooks = (ROOT / ".pre-commit-config.yaml").read_text()
    assert (
        re.findall(r"entry: ruff (.*) --force-exclude", hooks)
        == in_ci
        == ["check", "format --check"]
    )
