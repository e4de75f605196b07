"""Awkward frames give the same result as a clean one."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from sm_extcontrol import ExternalControlModel, MissingDataWarning

from ..examples import assert_same, flat, model, trial

FORMULA = "Y ~ x1 + age + I(age**2) + site"


@pytest.fixture(scope="module")
def clean():
    data = trial()
    # Quarters are exact in float32.
    return data.assign(age=(60 + 10 * data.x2).round(), x1=(4 * data.x1).round() / 4)


def blank_rows(d):
    return pd.concat([d, pd.DataFrame(np.nan, range(3), d.columns)], ignore_index=True)


def stacked(d):
    return pd.concat([part.reset_index(drop=True) for _, part in d.groupby("S")])


AWKWARD = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "nullable with NA": lambda d: blank_rows(d).convert_dtypes(),
    "arrow with NA": lambda d: blank_rows(d).convert_dtypes(dtype_backend="pyarrow"),
    "boolean": lambda d: d.astype({"S": bool, "A": "boolean"}),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(age=d.age.map(Decimal)),
    "numbers as text": lambda d: d.astype({"age": str, "S": str, "A": str}),
    "small types": lambda d: d.astype({"age": "int8", "x1": "float32", "A": "uint8"}),
    "nullable int8": lambda d: d.astype({"age": "Int8"}),
    "bytes": lambda d: d.assign(site=d.site.map(str.encode)),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars with nulls": lambda d: pl.from_pandas(blank_rows(d)),
    "arrow table": pa.Table.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "repeated index": stacked,
    "shuffled index": lambda d: d.sample(frac=1, random_state=0),
    "multi-index": lambda d: d.set_index(["sex", "x2"]),
    "blank rows": blank_rows,
    "unused levels": lambda d: d.assign(
        site=pd.Categorical(d.site, ["none", *sorted(set(d.site))])
    ),
    "categorical arms": lambda d: d.astype({"S": "category", "A": "category"}),
    "unused columns": lambda d: d.assign(ps=np.nan, when=pd.Timestamp("2020"), x2=np.inf),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_same_result_as_a_clean_frame(clean, kind):
    assert_same(model(AWKWARD[kind](clean), FORMULA).fit(), model(clean, FORMULA).fit())


@pytest.mark.parametrize("kind", ["objects", "bytes", "nullable with NA", "repeated index"])
def test_the_callers_data_is_unchanged(clean, kind):
    data = AWKWARD[kind](clean)
    before = data.copy(deep=True)
    model(data, FORMULA, strata="sex").fit().compare()
    pd.testing.assert_frame_equal(data, before)


def test_later_changes_to_the_data_do_not_reach_the_model(clean):
    data = clean.copy()
    built, before = model(data, FORMULA), model(data, FORMULA).fit()
    data.loc[:, ["Y", "x1"]] = 0.0
    assert_same(built.fit(), before)


def test_boolean_outcome_and_family_objects():
    data = trial("binomial")
    expected = model(data, family="binomial").fit()
    assert_same(model(data.astype({"Y": bool}), family=sm.families.Binomial()).fit(), expected)
    text = data.assign(Y=np.where(data.Y, "yes", "no"))
    assert_same(model(text, 'I(Y == "yes") ~ x1 + x2 + sex', family="binomial").fit(), expected)


def test_names_with_spaces_and_accents(clean):
    data = clean.rename(
        columns={"Y": "week 6", "age": "âge", "S": "in trial", "site": "study site"}
    )
    formula = 'Q("week 6") ~ x1 + âge + I(âge**2) + C(Q("study site"))'
    assert_same(model(data, formula, source="in trial").fit(), model(clean, FORMULA).fit())


def test_labels_other_arms_and_several_sources(clean):
    odd = np.arange(len(clean)) % 3 == 0
    data = clean.assign(
        S=np.where(clean.S, np.where(odd, " c9633", "C9633"), np.where(odd, "EHR", "Registry")),
        A=np.where(clean.A, "6 mg", np.where(odd, "PLACEBO ", "Placebo")),
    )
    extra = [data[:7].assign(S="C9633", A="12 mg", site="moon"), data[:5].assign(S="EHR", A="6 mg")]
    res = model(
        pd.concat([data, *extra]), FORMULA, trial="C9633", treated="6 MG", control="placebo"
    ).fit()
    assert_same(res, model(clean, FORMULA).fit())
    assert "7 trial patients in other arms" in flat(res.summary())
    assert "5 external patients not on control" in flat(res.summary())


def test_one_label_is_enough_only_with_two_arms(clean):
    data = clean.assign(A=np.where(clean.A, "Drug", "Placebo"))
    for label in ({"treated": "drug"}, {"control": "placebo"}):
        assert_same(model(data, FORMULA, **label).fit(), model(clean, FORMULA).fit())
    with pytest.raises(ValueError, match=r"control=.*'Other', 'Placebo'"):
        model(pd.concat([data, data[:1].assign(S=1, A="Other")]), FORMULA, treated="Drug")


def test_masked_arrays_and_a_matrix_of_strata():
    data = trial(n_trial=240)
    hidden = (data.S == 0) & (data.x1 > 1.5)
    exog = np.ma.array(sm.add_constant(data[["x1"]]).to_numpy())
    exog[hidden.to_numpy(), 1] = np.ma.masked
    given = {"source": data.S, "treat": data.A, "propensity": 0.5, "missing": "drop"}
    built = ExternalControlModel(data.Y, exog, strata=data[["sex", "site"]].to_numpy(), **given)
    assert_same(built.fit(), model(data[~hidden], "Y ~ x1", strata=["sex", "site"]).fit())


def test_one_mask_covers_every_formula(clean):
    data = clean.copy()
    treated, controls, external = (data.query(q).index for q in ("A == 1", "S > A", "S == 0"))
    gaps = {"Y": treated[:2], "x2": controls[:1], "site": external[:3], "e": controls[1:3]}
    gaps |= {"A": treated[2:3], "S": external[3:4]}
    for column, rows in gaps.items():
        data[column] = data[column].mask(data.index.isin(rows))
    given = {"participation": "~ x2", "propensity": "e"}
    with pytest.warns(MissingDataWarning):
        res = model(data, FORMULA, **given).fit()
    assert_same(res, model(data.dropna(), FORMULA, **given).fit())
    assert "2 treated, 3 control, 3 external, 1 trial unknown arm" in flat(res.summary())
    with pytest.raises(ValueError, match=r"'x2' \(1 rows\)"):
        model(data, FORMULA, missing="raise", **given)


def test_dropping_a_few_external_rows_is_counted_without_a_warning(clean):
    data = clean.assign(x1=clean.x1.mask((clean.S == 0) & (clean.age > 78)))
    assert 0 < data.x1.isna().sum() <= 20  # a tenth
    assert f"'x1': {data.x1.isna().sum()} external" in flat(model(data, FORMULA).summary())


def test_stateful_transforms_learn_from_the_analysed_rows_alone(clean):
    formula = "Y ~ bs(age, df=4) + x1"
    extra = clean[:20].assign(S=0, A=1, age=200.0)
    assert_same(model(pd.concat([clean, extra]), formula).fit(), model(clean, formula).fit())


def test_subset_and_drop_cols(clean):
    keep = clean.age > 50
    expected = model(clean[keep], "Y ~ x1 + site").fit()
    assert_same(model(clean, "Y ~ x1 + age + site", subset=keep, drop_cols=["age"]).fit(), expected)
    assert_same(model(clean, "Y ~ x1 + site", subset=clean.index[keep]).fit(), expected)


def test_a_propensity_series_is_aligned_by_its_index():
    data = trial(varying=True)
    expected = model(data, propensity="e").fit()
    assert_same(model(data, propensity=data.e[::-1]).fit(), expected)
    assert_same(model(data, propensity=data.e.to_numpy()).fit(), expected)


def test_local_functions_and_eval_env(clean):
    def square(x):
        return x * x

    expected = model(clean, "Y ~ I(age**2)").fit()
    given = {"source": "S", "treat": "A", "propensity": 0.5}
    assert_same(
        ExternalControlModel.from_formula("Y ~ square(age)", clean, **given).fit(), expected
    )
    assert_same(model(clean, "Y ~ f(age)", eval_env={"f": square}).fit(), expected)


def test_squares_of_a_covariate_with_a_large_mean(clean):
    moved = model(clean.assign(age=clean.age + 1e4), FORMULA).fit()
    assert_allclose(moved.summary_frame(), model(clean, FORMULA).fit().summary_frame(), rtol=1e-6)
