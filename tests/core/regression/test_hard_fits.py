"""Fits that break a plain regression: each works, warns and leaves a note."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sm_extcontrol as ec
from sm_extcontrol._core.errors import EstimationError

from ...examples import FAMILIES, assert_same, flat, model, trial


def fit_warning(category, match, data, *formula, **given):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ec.ExternalControlWarning)
        res = model(data, *formula, **given).fit()
    own = [w for w in caught if w.category is category and match in str(w.message)]
    assert own, [str(w.message) for w in caught]
    assert str(own[0].message) in flat(res.summary())
    assert not own[0].filename.startswith(ec.__path__[0])
    assert np.isfinite(res.summary_frame()).all(axis=None)
    return res


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_collinear_term_changes_nothing(family, unit):
    data = trial(family).assign(x3=lambda d: unit * (d.x1 - 2 * d.x2))
    res = fit_warning(ec.CollinearityWarning, "'x3'", data, "Y ~ x1 + x2 + x3 + sex", family=family)
    assert_same(res, model(data, family=family).fit(), rtol=1e-7)


@pytest.mark.parametrize("rows", ["A == 1", "S == 1 and A == 0", "S == 0", "S == 1"])
def test_an_absent_level_is_free_of_the_coding(rows):
    data = trial()
    data.loc[data.query(f"{rows} and site == 'north'").index, "site"] = "west"
    data["north"], data["south"] = 1e9 * (data.site == "north"), 5.0 - (data.site == "south")
    first, *others = (
        fit_warning(ec.CollinearityWarning, "level is absent", data, f"Y ~ x1 + {terms}")
        for terms in ("site", "C(site, Treatment('west'))", "C(site, Sum)", "south + north")
    )
    for other in others:
        assert_same(first, other, rtol=1e-6)


def test_more_terms_than_patients():
    data = trial(n_trial=12)
    formula = "Y ~ (x1 + x2 + sex)**2 + I(x1**2)"
    res = fit_warning(ec.TooManyTermsWarning, "8 terms for 6 patients", data, formula)
    assert "Use fewer terms" in flat(res.summary())
    assert_allclose(res.params["trial_only"], res.compare("unadjusted")["estimate"])


def test_a_patient_alone_in_a_level_keeps_a_residual():
    data = trial()
    data["rare"] = 0
    for query in ("A == 1", "S > A", "S == 0"):
        data.loc[data.query(query).index[0], "rare"] = 1
    alone, without = model(data, "Y ~ x1 + x2 + rare").fit(), model(data, "Y ~ x1 + x2").fit()
    assert_allclose(alone.bse, without.bse, rtol=0.1)


def test_separation():
    data = trial("binomial")
    data["Y"] = np.where(data.A == 1, data.x1 > 0, data.Y)
    res = fit_warning(ec.SeparationWarning, "treated arm", data, family="binomial")
    assert abs(res.means.loc["treated", "estimate"] - (data.x1[data.S == 1] > 0).mean()) < 0.05
    moved = data.assign(x1=1e6 * data.x1 + 5)
    assert_same(res, fit_warning(ec.SeparationWarning, "", moved, family="binomial"), rtol=1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_no_events_in_an_arm(family):
    data = trial(family).assign(Y=lambda d: d.Y * (1 - d.A))
    res = fit_warning(
        ec.SeparationWarning, "Every outcome in the treated arm is 0", data, family=family
    )
    assert_allclose(res.means.loc["treated", "estimate"], 0, atol=1e-12)


def test_diverging_least_squares():
    data = trial("binomial")
    # Least squares gains by a step that gives up the one contrary row; likelihood cannot.
    data["Y"] = np.where(data.A == 0, data.x1 > 0, data.Y)
    data.loc[data.query("S > A").x1.idxmax(), "Y"] = 0
    fit_warning(ec.SeparationWarning, "diverges", data, "Y ~ x1", family="binomial")


def test_a_site_that_only_the_registry_has_is_ordinary():
    data = trial()
    data.loc[data.query("S == 0").index[:80], "site"] = "registry"
    res = model(data, participation="~ x1 + site").fit()
    assert res.overlap().probabilities["probability"][data.site == "registry"].max() < 0.02


def test_separation_in_a_model_that_must_be_right_gives_no_reassurance():
    data = trial().assign(Y=lambda d: d.Y.mask(d.x1 > 1), z=lambda d: d.A + d.x1 / 100)
    fit_warning(ec.SeparationWarning, "can bias", data, dropout="~ x1")
    fit_warning(ec.SeparationWarning, "can bias", data.dropna(), propensity="~ z")


def test_no_external_rows():
    data = trial()
    res = fit_warning(ec.NoBorrowingWarning, "no external controls", data[data.S == 1])
    assert res.lambda_ == 0
    assert_allclose(res.params, model(data).fit().params["trial_only"])
    assert_allclose(res.bse, model(data).fit().bse["trial_only"])


def test_undefined_lambda():
    data = trial()
    copies = data.query("S > A").assign(S=0)
    data = pd.concat([data.query("S == 1"), copies])
    res = fit_warning(ec.NoBorrowingWarning, "undefined", data, "Y ~ 1")
    assert res.lambda_ == 0
    assert res.bse["combined"] == pytest.approx(res.bse["trial_only"])


def test_a_contradicted_propensity():
    fit_warning(ec.PropensityWarning, "60 of 120", trial(), propensity=0.25)
    data = trial(n_trial=400, varying=True)
    fit_warning(ec.PropensityWarning, "pattern", data, propensity=1.05 - data.e)


CELLS = st.sampled_from([0, 1, 1, 2, 3, -1.5, 0.25, 40, 1e9, 1e-9])
ODD = st.sampled_from([None, np.nan, pd.NA, np.inf, "", ".", "1", " a", b"b", True, 1e300])


@st.composite
def awkward_frames(draw):
    sizes = draw(st.tuples(st.integers(1, 9), st.integers(1, 9), st.integers(0, 9)))
    n = sum(sizes)

    def column(cells):
        return draw(st.lists(cells, min_size=n, max_size=n))

    outcome = draw(
        st.sampled_from([st.integers(0, 1), st.integers(0, 1), st.integers(0, 30), CELLS])
    )
    columns = {
        "Y": column(outcome),
        "x": column(CELLS),
        "g": column(st.sampled_from("aab")),
        "S": np.repeat([1, 1, 0], sizes).tolist(),
        "A": np.repeat([1, 0, 0], sizes).tolist(),
    }
    for _ in range(draw(st.integers(0, 2))):
        columns[draw(st.sampled_from(list(columns)))][draw(st.integers(0, n - 1))] = draw(ODD)
    return pd.DataFrame(columns, index=column(st.integers(0, 3)))


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@settings(max_examples=400, deadline=None, derandomize=True, database=None)
@given(
    awkward_frames(),
    st.sampled_from(["Y ~ 1", "Y ~ x", "Y ~ x + g", "Y ~ x * C(g)", "Y ~ 0 + x", "Y ~ center(x)"]),
    st.fixed_dictionaries(
        {"family": st.sampled_from(FAMILIES), "propensity": st.sampled_from([0.5, 0.3, "~ x"])},
        optional={"strata": st.just("g"), "dropout": st.just("~ x")},
    ),
    st.fixed_dictionaries(
        {"cov_type": st.sampled_from(["small-sample", "HC0", "fay-graubard"])},
        optional={
            "effect": st.sampled_from(["log_ratio", "log_odds_ratio", "control_mean"]),
            "prognostic": st.booleans(),
            "cross_fit": st.booleans(),
        },
    ),
)
def test_finite_results_or_our_own_error(data, formula, arguments, options):
    try:
        res = model(data, formula, **arguments).fit(**options)
        table, arms = res.summary_frame(), data[data.S == 1].groupby("A").Y
        assert table[["ci_lower", "ci_upper", "pvalue"]].notna().all(axis=None)
        wald = res.to_dict()["options"]["interval"] == "wald"
        if wald:
            assert np.isfinite(table).all(axis=None)
            assert np.isfinite(res.means).all(axis=None)
        elif (arms.nunique() > 1).all():  # a score limit may be infinite; with no events, more
            assert np.isfinite(table[["estimate", "std_err"]]).all(axis=None)
        assert "nan" not in str(res.summary()).split()
        for method in res.compare().dropna().index:
            row = res.compare(method).iloc[0, :5].astype(float)
            assert np.isfinite(row if wald else row.drop(["ci_lower", "ci_upper"])).all()
    except ValueError as error:
        assert type(error) is ValueError or isinstance(error, EstimationError)
        trace = error.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        assert trace.tb_frame.f_globals["__name__"].startswith("sm_extcontrol")
        assert str(error).endswith((".", "?")), "a message of ours is a sentence"
