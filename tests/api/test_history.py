"""What a history of control arms shows, and that it can be stored."""

import copy
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from sm_extcontrol import DataWarning, HistoricalControls, InferenceWarning

from ..published import crohn, means, risks, spondylitis

DATA = Path(__file__).parents[1] / "data"


def prose(history, **options):
    return " ".join(str(history.summary(**options)).split())


def predicted(z):
    """Work out the spondylitis prediction and its limits by hand, from metafor's limit of tau."""
    events, n = spondylitis()[["responders", "patients"]].to_numpy().T
    pooled, tau = 127 / 513, 0.4226783
    w = 1 / (1 / (n * pooled * (1 - pooled)) + tau**2)
    centre = logit(np.average(events / n, weights=w))
    return expit(centre + z * np.sqrt(tau**2 + 1 / w.sum()) * np.array([0, -1, 1]))


def test_the_summary_has_metafors_figures():
    text = prose(risks())
    assert "Study 1 23/107 21.5 (15.0 to 30.5)" in text
    mean, low, high = (f"{each:.1%}" for each in predicted(1.959964))
    assert f"proportion is predicted to be {mean}, with a 95% prediction interval of {low}" in text
    assert f"{low} to {high}" in text
    assert "as precise as 25 control patients" in text
    assert "0.29 on the log odds scale (95% CI 0.00 to 0.83; Q = 12.9, p = 0.074)" in text
    assert "70% upper limit, 0.42" in text
    assert "one more draw from these studies" in text
    assert max(map(len, str(risks().summary()).splitlines())) <= 80


def test_the_level():
    expected = predicted(1.2815516)[1:]
    assert risks().prediction_interval(0.2) == pytest.approx(expected, abs=1e-6)
    assert "80% prediction interval of {:.1%} to {:.1%}".format(*expected) in prose(
        risks(), alpha=0.2
    )
    frame = means().summary_frame(0.2)
    reach = 1.2815516 * 88 / np.sqrt(crohn()["patients"])
    np.testing.assert_allclose(frame["ci_upper"], crohn()["change"] + reach, rtol=1e-6)
    for method in ("prediction_interval", "summary", "summary_frame", "plot_forest"):
        with pytest.raises(ValueError, match="`alpha`"):
            getattr(risks(), method)(alpha=95)


def test_studies_of_unknown_size_have_no_effective_size():
    history = means(crohn().assign(se=15.0), n=None, sd=None, std_err="se")
    assert np.isnan(history.effective_size)
    assert "precise" not in prose(history) and "n/a" not in prose(history)


def test_a_rate_is_worth_a_time_at_risk():
    table = {"events": [30, 41, 12, 64], "days": [21500, 30000, 8000, 51000]}
    text = prose(HistoricalControls(table, events="events", exposure="days"))
    assert "30/21,500 0.140 " in text and "events per 100 units" in text
    assert "as precise as a time at risk of" in text


def test_one_study_predicts_only_with_a_prespecified_tau():
    with pytest.warns(InferenceWarning, match="from one study"):
        history = risks(spondylitis()[:1])
    assert "predicts nothing" in prose(history) and "n/a" not in prose(history)
    for arms in (history._arms, risks()._arms):
        text = prose(HistoricalControls._of(arms, 0.3))
        assert "prespecified" in text and "upper limit" not in text and "0.30" in text


def test_names_stay_text():
    summary = risks(spondylitis().assign(trial=[f"<b>{k}_&" for k in range(8)])).summary()
    assert "&lt;b&gt;0_&amp;" in summary.as_html() and r"0\_\&" in summary.as_latex()


def test_the_forest_plot_draws_each_interval():
    from matplotlib.figure import Figure

    history, ax = risks(), Figure().add_subplot()
    history.plot_forest(ax)
    drawn = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2]
    limits = [
        *history.summary_frame()[["ci_lower", "ci_upper"]].values,
        history.prediction_interval(),
    ]
    np.testing.assert_allclose(drawn, 100 * np.array(limits))
    assert ax.get_xlabel() == "Proportion (%)"
    assert means().plot_forest(Figure().add_subplot(), units="points").axes[0].get_xlabel() == (
        "Mean (points)"
    )


def test_a_pickle_is_plain_and_keeps_everything():
    with pytest.warns(DataWarning):
        doubtful = means(crohn().assign(sd=[9.0, 88, 88, 88, 88, 88]), sd="sd")
    for history in (risks(), doubtful, HistoricalControls._of(risks()._arms, 0.3)):
        content = pickle.dumps(history, protocol=2)
        named = {arg for op, arg, _ in pickletools.genops(content) if op.name == "GLOBAL"}
        assert named <= {"sm_extcontrol._storage.history_layout restore_history", "_codecs encode"}
        for other in (pickle.loads(content), copy.deepcopy(history)):
            assert repr(other) == repr(history)
            pd.testing.assert_frame_equal(other.summary_frame(), history.summary_frame())


def test_a_later_format_is_refused():
    restore, (state,) = risks().__reduce__()
    with pytest.raises(ValueError, match="Upgrade"):
        restore(state | {"history_version": 3})


@pytest.mark.parametrize("alpha", [1e-20, 1e-300])
@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
def test_a_tiny_alpha(alpha):
    for history in (risks(), means(), risks(spondylitis()[:2])):
        assert "prediction interval" in prose(history, alpha=alpha)
    # With 2 degrees of freedom, chi-squared's lower quantile at a tiny p is 2 p.
    arms = means(crohn()[:3])._arms
    assert arms.q(arms.tau_interval(1e-20)[1]) / 1e-20 == pytest.approx(1)


def test_a_history_of_format_1_keeps_its_prediction_and_its_doubts():
    """Its prediction is metafor's, which averages the log odds."""
    history = pickle.loads((DATA / "format_4" / "history.pickle").read_bytes())
    expected = expit(-1.06514 + 1.959964 * 0.4623909 * np.array([-1, 1]))
    for each in (history, copy.deepcopy(history)):
        assert each.prediction_interval() == pytest.approx(expected, abs=1e-6)
    restore, (state,) = history.__reduce__()
    del state["arms"]["doubts"]
    state |= {"history_version": 1, "notes": [{"kind": "data", "finding": "A stored doubt."}]}
    assert "A stored doubt." in prose(restore(state))


def test_a_history_of_format_2_opens_whole():
    """The second history is the spondylitis table, with its first study listed twice."""
    clean, doubtful = pickle.loads((DATA / "format_5" / "history.pickle").read_bytes())
    assert clean.prediction_interval() == pytest.approx(predicted(1.959964)[1:], abs=1e-6)
    assert "'Study 1', 'Its extension' repeat" in prose(doubtful)
