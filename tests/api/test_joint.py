"""Several fits together, against Dunnett's test, closed forms and statsmodels."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_oneway

from sm_extcontrol import DataWarning, InferenceWarning, JointResults, results_table
from sm_extcontrol._core.inference.multiplicity import SmallestP

from ..examples import flat, model, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::sm_extcontrol.NoBorrowingWarning", "ignore::sm_extcontrol.PropensityWarning"
)


def doses(**options):
    """Four arms with the same sample variance, so that pooling it changes nothing."""
    noise = stats.zscore(np.random.default_rng(0).normal(size=(4, 200)), axis=1, ddof=1)
    y = noise + np.array([[0], [0.1], [0.22], [0.3]])
    data = pd.DataFrame({"Y": y.ravel(), "A": np.repeat(range(4), 200), "S": 1}).reset_index()
    given = {"control": 0, "subject": "index"}
    fits = {
        f"dose {k}": model(data.sample(frac=1, random_state=k), "Y ~ 1", treated=k, **given).fit(
            **options
        )
        for k in (1, 2, 3)
    }
    return JointResults(fits), y


@pytest.mark.qualification
@pytest.mark.skipif(not hasattr(stats, "dunnett"), reason="needs SciPy 1.11")
@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_doses_against_one_control_give_dunnetts_test(alternative):
    joint, y = doses(alternative=alternative)
    assert_allclose(joint.cov_params(), (1 + np.eye(3)) / 200)
    ours = joint.summary_frame("max-t")
    theirs = stats.dunnett(*y[1:], control=y[0], alternative=alternative, random_state=0)
    assert_allclose(ours.pvalue, theirs.pvalue, atol=1e-3)
    limits = stats.dunnett(*y[1:], control=y[0], random_state=0).confidence_interval()
    assert_allclose(ours[["ci_lower", "ci_upper"]].T, limits, atol=1e-3)


@pytest.mark.parametrize("p", [1e-12, 1e-3, 0.05, 0.6])
def test_the_smallest_p_value_in_closed_forms(p):
    sides = ["two-sided", "larger", "smaller"]
    assert_allclose(SmallestP(np.eye(3), sides).chance(p), -np.expm1(3 * np.log1p(-p)), rtol=2e-3)
    assert_allclose(SmallestP(np.ones((3, 3)), ["larger"] * 3).chance(p), p)


@pytest.mark.qualification
def test_holm_and_a_fixed_sequence():
    joint, _ = doses()
    plain = joint.summary_frame()
    assert_allclose(
        joint.summary_frame("holm").pvalue, multipletests(plain.pvalue, method="holm")[1]
    )
    assert_allclose(joint.summary_frame("sequence").pvalue, plain.pvalue.iloc[0])
    backwards = JointResults(dict(reversed(list(joint.items())))).summary_frame("sequence")
    assert_allclose(backwards.pvalue, plain.pvalue[::-1])
    assert_allclose(backwards.ci_lower[::-1], joint.summary_frame(alpha=0.05 / 3).ci_lower)


@pytest.mark.parametrize("cross_fit", [False, True])
def test_the_covariance_gives_the_variance_of_a_sum_of_outcomes(cross_fit):
    data = trial(n_trial=1000).reset_index()
    data["Z"] = data.Y + 2 * np.random.default_rng(1).normal(size=len(data))
    y, z, both = (
        model(data, f"{o} ~ x1", subject="index").fit(cross_fit=cross_fit)
        for o in ("Y", "Z", "I(Y + Z)")
    )
    joint = JointResults({"Y": y, "Z": z})
    assert_allclose(joint.cov_params().to_numpy().sum(), both.bse["combined"] ** 2, rtol=0.01)
    record = json.loads(joint.to_json(adjust="holm"))
    assert record["analyses"][1]["record"] == z.to_dict()
    assert results_table(joint).equals(results_table({"Y": y, "Z": z}))


@pytest.mark.parametrize("options", [{}, {"cross_fit": True}])
def test_a_subgroup_is_the_fit_of_that_subset(options):
    data = trial(n_trial=240)
    joint = model(data).fit(**options).subgroups(data[["sex", "site"]][::-1])
    assert list(joint) == ["sex = 0", "sex = 1", "site = north", "site = south", "site = west"]
    women = model(data, "Y ~ x1 + x2", subset=data.sex == 1).fit(**options)
    assert_allclose(joint.summary_frame().loc["sex = 1"], women.summary_frame().loc["combined"])
    pd.testing.assert_frame_equal(
        joint["sex = 1"].overlap().probabilities, women.overlap().probabilities
    )
    cov = joint.cov_params()
    assert cov.at["sex = 0", "sex = 1"] == 0 < cov.at["sex = 0", "site = west"]


@pytest.mark.qualification
@pytest.mark.parametrize("levels", [3, 5])
def test_the_interaction_test_is_welchs(levels):
    data = trial(n_external=0, n_trial=240)
    data["site"] = [f"site {k % levels}" for k in data.index]
    res = model(data, "Y ~ 1", propensity="~ 1").fit("control_mean")
    joint = res.subgroups(data.site)
    controls = data[data.A == 0]
    welch = anova_oneway(controls.Y, controls.site, use_var="unequal")
    assert_allclose(
        joint.interactions.loc["site", ["statistic", "pvalue"]], [welch.statistic, welch.pvalue]
    )


def test_a_level_too_small_to_fit_is_shown_as_such():
    data = trial(n_trial=240)
    region = data.site.mask(data.index < 9, "islands").where(data.S == 1).rename("region")
    with pytest.warns(InferenceWarning, match="region = islands has no estimate"):
        joint = model(data).fit().subgroups(region)
    assert joint.summary_frame("max-t").isna().all(axis=1).tolist() == [True, False, False, False]
    assert joint.interactions.df.item() == 2
    assert "too small to fit" in flat(joint.summary())
    assert json.loads(joint.to_json())["analyses"][1]["counts"]["external"] == 200


def test_refusals():
    data = trial()
    res = model(data).fit()
    for ask, message in (
        (lambda: JointResults({"a": res}), "has no `subject`"),
        (lambda: JointResults([res]), "must be a dict"),
        (lambda: res.subgroups("sex"), "must hold the values"),
        (lambda: res.subgroups(data.x1), "pd.cut"),
        (lambda: res.subgroups(data.sex[:50]), "index of the data"),
        (lambda: res.subgroups(data.sex).summary_frame("bonferroni"), "`adjust` must be"),
    ):
        with pytest.raises(ValueError, match=message):
            ask()


def test_identifiers_must_mean_the_same_in_every_fit():
    data = trial().reset_index()
    first = model(data, subject="index").fit()
    renumbered = model(data[::-1].assign(index=range(320)), subject="index").fit()
    with pytest.warns(DataWarning, match="means the same in every model"):
        JointResults({"first": first, "second": renumbered})
    turned = model(data[data.S == 1], subject="index", treated=0, control=1).fit()
    assert JointResults({"first": first, "second": turned}).cov_params().iloc[0, 1] < 0


def test_external_patients_under_two_source_names_warn():
    data = trial().reset_index()
    data["study"] = np.where(data.S == 1, "Trial", "Registry")

    def fit(data, **given):
        return model(data, subject="index", **given).fit(cross_fit=True, max_drift=0)

    named = {"source": "study", "trial": "Trial"}
    with pytest.warns(DataWarning, match="'a' and 'b' share 200 identifiers"):
        JointResults({"a": fit(data), "b": fit(data, **named)})
    alike = JointResults({"a": fit(data, **named), "b": fit(data, **named)}).cov_params()
    assert_allclose(alike, alike.iloc[0, 0])
    others = data.assign(index=data["index"] + 1000 * (1 - data.S))
    apart = JointResults({"a": fit(data), "b": fit(others, **named)}).cov_params()
    assert apart.iloc[0, 1] < 0.95 * apart.iloc[0, 0]


def test_sources_are_credited_to_the_analyses_that_have_them():
    data = trial().reset_index()
    data["study"] = np.where(data.S == 1, "Trial", np.where(data.index % 2, "East", "West"))
    both = model(data, subject="index", source="study", trial="Trial").fit()
    alone = model(data[data.S == 1], subject="index").fit()
    text = flat(JointResults({"both": both, "alone": alone}).summary())
    assert "both: The external patients come from East" in text
    assert ": The external" not in flat(JointResults({"a": both, "b": both}).summary())
