"""The comparators."""

import tracemalloc

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from sm_extcontrol import InferenceWarning, NoBorrowingWarning

from ...examples import FAMILIES, FORMULA, model, trial, with_dropout

ROWS = [
    *("unadjusted", "ipw", "trial_only", "optimized", "combined"),
    *("pooling", "test_then_pool", "selective_borrowing", "dynamic_borrowing"),
]


@pytest.mark.parametrize("cov_type", ["small-sample", "HC0", "fay-graubard"])
@pytest.mark.parametrize(
    ("family", "effect"),
    [(family, e) for family in FAMILIES for e in ("difference", "log_ratio", "control_mean")]
    + [("binomial", "log_odds_ratio")],
)
def test_every_method_on_every_scale(family, effect, cov_type):
    res = model(trial(family), family=family).fit(effect, cov_type)
    table = res.compare(alpha=0.1)
    assert list(table.index) == ROWS
    assert table["needs_exchangeability"].tolist() == [False] * 5 + [True] * 4
    assert table.loc[res.params.index].iloc[:, :5].equals(res.summary_frame(0.1))
    assert ((table.ci_lower < table.estimate) & (table.estimate < table.ci_upper)).all()
    assert (abs(table.estimate - res.params["combined"]) < 4 * table.std_err).all()


@pytest.mark.filterwarnings("ignore:The propensity varies")
def test_unadjusted_is_welchs_test():
    data = trial(varying=True)
    row = model(data, propensity="e").fit().compare("unadjusted").iloc[0]
    treated, control = (data.query(f"S == 1 and A == {a}").Y for a in (1, 0))
    assert_allclose(row["estimate"], treated.mean() - control.mean())
    assert_allclose(row["pvalue"], stats.ttest_ind(treated, control, equal_var=False).pvalue)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("ratio", [1.0, 0.3, "estimate"])
def test_pooling_from_statsmodels_fits(family, ratio):
    data = trial(family, varying=True)
    found = model(data, family=family, propensity="e").fit("control_mean")

    def glm(rows):
        return smf.glm(
            FORMULA, data.query(rows), family=getattr(sm.families, family.title())()
        ).fit()

    r = ratio
    if ratio == "estimate":
        own, other = (
            (f.resid_response**2).sum() / f.df_resid for f in map(glm, ("S > A", "S == 0"))
        )
        r = own / other
    eta, g = (
        smf.logit("S ~ x1 + x2 + sex", data).fit(disp=0).predict(data),
        glm("A == 0").predict(data),
    )
    s, a = data.S, data.A
    weight = (s * (1 - a) + (1 - s) * r) * eta / (eta * (1 - data.e) + (1 - eta) * r)
    expected = (weight * (data.Y - g) + s * g).sum() / s.sum()
    assert_allclose(found.compare("pooling", variance_ratio=ratio)["estimate"], expected, rtol=1e-6)


def test_test_then_pool_follows_the_test():
    res = model(trial()).fit()
    p = res.compatibility_test().pvalue
    for level, twin in ((0.99 * p, "pooling"), (1.01 * p, "trial_only")):
        table = res.compare(["test_then_pool", twin], test_level=level)
        assert_allclose(table.iloc[0, :5].astype(float), table.iloc[1, :5].astype(float))


def test_selective_borrowing_drops_planted_rows_and_keeps_the_rest():
    outcomes = []
    for seed in range(30):
        data = trial(n_trial=200, n_external=300, seed=seed)
        planted = data.query("S == 0").index[:60]
        data.loc[planted, "Y"] += 10
        res = model(data).fit()
        found = res.selective_borrowing()
        assert list(found.borrowed.index) == list(data.query("S == 0").index)
        selective, pooling = res.compare(["selective_borrowing", "pooling"])["estimate"]
        assert found.estimate == selective
        shares = found.borrowed[planted].mean(), found.borrowed.drop(planted).mean()
        outcomes.append([*shares, selective - 1, pooling - 1])
    biased, clean, error, pooling_error = np.mean(outcomes, axis=0)
    # Not none: a row escapes the penalty where the two sources' predictions cross.
    assert biased < 0.02
    assert clean > 0.9
    assert abs(error) < 0.1 < 1 < abs(pooling_error)


def test_selective_borrowing_refuses_a_wholly_biased_source():
    res = model(trial(drift=5.0)).fit()
    found = res.selective_borrowing()
    assert not found.borrowed.any()
    assert found.estimate == res.params["trial_only"]


def test_without_external_rows_the_borrowers_are_trial_only():
    with pytest.warns(NoBorrowingWarning):
        res = model(trial().query("S == 1")).fit()
    assert_allclose(res.compare()["estimate"].iloc[2:8], res.params["trial_only"])
    assert res.dynamic_borrowing().weight == 0


def test_an_undefined_method_is_flagged_or_refused():
    res = model(with_dropout(trial()), dropout="~ x1").fit()
    with pytest.warns(InferenceWarning, match="no dynamic_borrowing estimate"):
        assert res.compare()["estimate"].isna().tolist() == [False] * 8 + [True]
    with pytest.raises(ValueError, match="missing outcomes"):
        res.compare("dynamic_borrowing")
    with pytest.raises(ValueError, match="Did you mean 'pooling'"):
        res.compare(["pool"])


def test_memory_is_linear_in_rows():
    res = model(trial(n_external=20_000)).fit()
    tracemalloc.start()
    res.compare()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * 8 * 20_000  # an n-by-n matrix has 20,000 columns
