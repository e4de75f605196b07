"""Several sources and published arms, in the results, the summary and the report."""

import re

import numpy as np
import pandas as pd
import pytest

from sm_extcontrol import ExternalControlModel, HistoricalControls, JointResults

from ...examples import flat, model, trial
from .reading import HOSTILE, Page
from .test_endpoints import SURVIVAL, long, timed

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
ARMS = pd.DataFrame(
    {"study": [HOSTILE, "B", "C", "D"], "r": [23, 12, 19, 39], "n": [107, 44, 51, 139]}
)
STUDIES = {"cross_fit": True, "heterogeneity": "estimate"}


def published():
    history = HistoricalControls(ARMS, study="study", events="r", n="n")
    data = trial("binomial").query("S == 1").assign(id=range(120))
    given = {"treat": "A", "propensity": 0.5, "family": "binomial", "subject": "id"}
    return history, ExternalControlModel.from_formula("Y ~ x1", data, published=history, **given)


def sourced(data, formula, **given):
    data = data.assign(origin=np.where(data.S == 1, "trial", data.site))
    return model(data, formula, source="origin", trial="trial", **given)


def test_published_arms_with_no_external_rows(tmp_path):
    history, built = published()
    res = built.fit(**STUDIES)
    assert res.history.prediction_interval() == history.prediction_interval()
    size = rf"effective sample size (of |is )?{res.drift.effective_size:.0f}\b"
    page = Page(res.report(tmp_path / "a.html", sections=["default", "history"]))
    for text in (flat(res.summary()), page.text):
        assert re.search(size, text)
        assert HOSTILE in text
        assert not re.search(
            r"No external controls|adjusted to the trial|with no bound", text, re.I
        )
    assert page.row("B")[0] == "12/44"
    low, high = 100 * np.array(history.prediction_interval())
    assert page.row("Predicted for a new trial")[1].endswith(f"({low:.1f} to {high:.1f})")
    assert "Earlier control arms: proportion (%)" in [
        a["alt"] for tag, a in page.tags if tag == "img"
    ]
    res.remove_data()
    assert res.history.tau == history.tau
    assert Page(res.report(tmp_path / "a.md", sections="history")).row("B")[0] == "12/44"


def test_a_prespecified_tau_is_the_historys_and_unused_arms_say_so(tmp_path):
    _, built = published()
    assert built.fit(cross_fit=True, heterogeneity=0.9).history.predictive_sd > 0.9
    joint = JointResults({"A": built.fit(**STUDIES), "B": built.fit(cross_fit=True)})
    page = Page(joint.report(tmp_path / "a.md", sections="history"))
    assert "B: The analysis does not use any such prediction." in page.text
    assert [row[0] for row in page.rows].count("Study") == 1
    assert "published control arms are" in flat(joint.summary())


@pytest.mark.parametrize("options", [{}, STUDIES])
@pytest.mark.parametrize(
    ("data", "formula", "given"),
    [
        (trial, "Y ~ 1", {}),
        (timed, SURVIVAL, {}),
        (long, "Y ~ x1", {"subject": "id", "visit": "week"}),
    ],
)
def test_several_sources_are_named_whatever_is_assumed(data, formula, given, options, tmp_path):
    res = sourced(data(), formula, **given).fit(**options)
    external = trial().query("S == 0").groupby("site").Y
    page = Page(res.report(tmp_path / "a.md", sections="history"))
    alone = Page(res.report(tmp_path / "b.md", sections="result")).text
    for name, y in external:
        for text in (flat(res.summary()), page.text, alone):
            assert f"{name} (n = {len(y)})" in text
        if formula == "Y ~ 1":
            assert float(page.row(name)[1].split()[0]) == pytest.approx(y.mean(), abs=0.005)


def test_one_source_needs_no_name(tmp_path):
    res = model(trial()).fit(cross_fit=True, max_drift=0.2)
    assert "Sources" not in str(res.summary(full=True))
    assert not Page(res.report(tmp_path / "a.md", sections="history")).rows
    assert len(res.history.summary_frame()) == 1


def responders(treated, controls):
    history, _ = published()
    data = pd.DataFrame({"A": np.repeat([1, 0], [32, 16])})
    data["Y"] = 1 * np.append(np.arange(32) < treated, np.arange(16) < controls)
    given = {"treat": "A", "propensity": 2 / 3, "family": "binomial"}
    return ExternalControlModel.from_formula("Y ~ 1", data, published=history, **given)


def test_the_body_says_if_borrowing_widened_the_interval(tmp_path):
    said = []
    for controls in (1, 4):
        res = responders(18, controls).fit(**STUDIES)
        widths = res.conf_int() @ [-1, 1]
        text = Page(res.report(tmp_path / "a.md", sections=["result", "history"])).text
        said.append("gave no gain in precision" in text)
        assert said[-1] == (widths["combined"] > widths["robust"])
        assert "as precise as" not in text  # one effective size, the fit's
    assert said == [True, False]


@pytest.mark.parametrize(("treated", "effect"), [(0, "difference"), (18, "log_ratio")])
def test_a_note_on_no_events_is_not_said_of_the_answer_that_borrows(treated, effect):
    res = responders(treated, 0).fit(effect, **STUDIES)
    assert np.isnan(res.bse["robust"]) and res.bse["combined"] > 0
    assert "That is said of the robust estimate" in flat(res.summary())
    assert "robust estimate" not in flat(
        responders(treated, 0).fit(effect, cross_fit=True).summary()
    )
