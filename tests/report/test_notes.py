"""Reports keep what a note found, and none of its advice."""

import ast
import re
from pathlib import Path

import pytest

import sm_extcontrol
from sm_extcontrol._plots.labels import Labels
from sm_extcontrol._report.parts.notes import finding


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        ("The model is unstable. Use fewer terms, or merge levels.", "The model is unstable."),
        ("Set A is empty. The estimate stands. Try again.", "Set A is empty. The estimate stands."),
        ("It is far off. If that is a code, replace it.", "It is far off."),
        ("It is text. For a term for each value, write C(x).", "It is text."),
        ("It is biased. A remedy is cross_fit=True.", "It is biased."),
        (
            "Rows lack 'x1'. That can bias the estimate: impute values, and use `dropout`.",
            "Rows lack \u201cAge\u201d. That can bias the estimate.",
        ),
        (
            "A level is rare. It is 'a=b. Use `c`', in the trial's rows.",
            "A level is rare. It is \u201ca=b. Use `c`\u201d, in the trial's rows.",
        ),
        (
            "2 resamples are left out (ValueError: There is no fit. Use fewer terms.)",
            "2 resamples are left out (There is no fit).",
        ),
        (
            "There is no test_then_pool estimate. Leave it out of `methods`.",
            "There is no test-then-pool estimate.",
        ),
    ],
)
def test_finding(note, shown):
    assert finding(note, Labels({"x1": "Age"})) == shown


def messages():
    """The texts in every function that makes a note, with X for what is filled in."""
    for path in Path(sm_extcontrol.__file__).parent.rglob("*.py"):
        source = path.read_text("utf-8")
        for function in ast.walk(ast.parse(source if "Note(" in source else "")):
            if isinstance(function, ast.FunctionDef) and "Note(" in ast.unparse(function):
                yield from texts(function)


def texts(node):
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif not isinstance(node, ast.Raise) and not (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


def test_every_note_that_is_kept_is_a_statement():
    """A new note that fails here needs its verb in ``_COMMAND``, or its subject below."""
    subject = r"(An?|The|Th[eo]se|This|That|There|They|Their|Its?|Each|No|X|Dropout|\w+(s|ing))\b"
    later = [
        sentence
        for text in messages()
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", finding(text, Labels()))[1:]
    ]
    assert len(later) > 5
    assert [sentence for sentence in later if not re.match(subject, sentence)] == []
