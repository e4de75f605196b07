"""Reports keep what a note found, and none of its advice."""

import pytest

from sm_extcontrol._plots.labels import Labels
from sm_extcontrol._report.notes import finding


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        ("The model is unstable. Use fewer terms, or merge levels.", "The model is unstable."),
        ("Set A is empty. The estimate stands. Try again.", "Set A is empty. The estimate stands."),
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
