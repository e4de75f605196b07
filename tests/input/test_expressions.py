"""An expression gives what pandas gives on the user's frame, or what was plainly meant."""

import pickle

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sm_extcontrol import DataWarning
from sm_extcontrol._input.expressions import factors
from sm_extcontrol._input.expressions.parsing import parse

from ..examples import assert_same, model, trial

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.MissingDataWarning")
SCALE = ["none", "mild", "moderate", "severe"]


def frame():
    d = trial()
    row = np.arange(len(d))
    k = np.array([0, 1, 3, 3, 1])[row % 5]
    return d.assign(
        m=d.x1.mask(row % 7 == 0),
        k=k.astype("int8"),
        n=pd.Series(k, dtype="Int64").mask(row % 11 == 0),
        t=k.astype(str),
        u=(k + 8).astype(str),
        income=100_000 * k,
        g=pd.Categorical.from_codes(k, SCALE, ordered=True),
        w=d.site.where(row % 9 != 0, ""),
        flag=np.where(d.x2 > 0, "Y", ""),
        null_flag=np.where(d.x2 > 0, "Y", None),
        b=d.x2 > 0,
        raw=d.site.map(str.encode),
        single=((k + 1) / 10).astype("float32"),
        comma=[f"{each},5" for each in k],
        start=pd.Timestamp("2020") - pd.to_timedelta(k, "D"),
        end=pd.Timestamp("2020"),
    )


D = frame()
M, W, N = D.m.notna(), D.w != "", D.n.notna()
K = D.k.astype(float)
SCOPE = {
    "np": np,
    "pd": pd,
    "wanted": [b"west"],
    "positive": lambda x: x > 0,
    "filled": lambda x: x.fillna(0),
    "is_three": lambda x: x == "3",
    "twice": lambda x: x * 2,
    "log1p": lambda x: np.log(x + 1),
    "fourth": lambda x: x**4,
    "inverse": lambda x: (x + 1) ** -1,
    "three_or": lambda text, x: np.where((text == "3") | (x > 1), 1, 0),
    "spelt": lambda x: x.astype(str) == "3",
    "lacks": lambda x: x.isna(),
    "z": lambda x: (x - x.mean()) / x.std(),
    "imputed": lambda x: x.fillna(x.median()),
    "capped": lambda x: x.clip(upper=x.quantile(0.99)),
    "floored": lambda x: x.clip(lower=x.quantile(0.01)),
    "rank": lambda x: 2 * x,
    "upper": lambda x: x >= x.median(),
    "above": lambda x: x > x.mean(),
    "notched": lambda x: x.mask(x == D.x1.sort_values().iloc[200], x.mean()),
    "banded": lambda x: pd.cut(np.asarray(x), [-1, 0, 9]),
    "bins": 3,
    "fresh": lambda x: pd.Series(np.asarray(x)),
    "by_site": pd.Series({"north": 1.0, "south": 2.0, "west": 5.0}),
}
# Each expression's values, with NaN on the rows that must be dropped.
VALUES = {
    "m.fillna(0)": D.m.fillna(0),
    "m.fillna(m.median())": D.m.fillna(D.m.median()),
    "m.fillna(x2)": D.m.fillna(D.x2),
    "m.isna()": ~M,
    "pd.notna(m)": M,
    "np.isnan(m)": ~M,
    "np.nan_to_num(m)": D.m.fillna(0),
    "m > 0": (D.m > 0).where(M),
    "m != 0.5": M.where(M),
    "~(m > 0)": (D.m <= 0).where(M),
    "(m > 0).astype(int)": (D.m > 0).where(M),
    "(m > 0).fillna(True)": (D.m > 0) | ~M,
    "(m > 0).fillna(0)": D.m > 0,
    "(m > 0) * x2": ((D.m > 0) * D.x2).where(M),
    "(m > 0) | m.isna()": (D.m > 0) | ~M,
    "(m > 0) & b": ((D.m > 0) & D.b).where(M | ~D.b),
    "(x1 > 0) + b": 1 * (D.x1 > 0) + D.b,
    "m.between(0, 1)": D.m.between(0, 1).where(M),
    "np.digitize(m, [0, 1])": pd.Series(np.digitize(D.m, [0, 1])).where(M),
    "np.where(m > 0, 1, 0)": (D.m > 0).where(M),
    "np.where(m.isna(), 0, m)": D.m.fillna(0),
    "np.where(b, m, 2)": D.m.where(D.b, 2),
    "np.select([b, m > 0], [1, 2], 3)": pd.Series(np.select([D.b, D.m > 0], [1, 2], 3)).where(
        D.b | M
    ),
    "m.where(m.notna(), 3)": D.m.fillna(3),
    "x1.mask(x1 > 2)": D.x1.mask(D.x1 > 2),
    "k.replace(0, np.nan)": K.replace(0, np.nan),
    "pd.cut(m, [-9, 0, 9]).cat.codes": (D.m > 0).where(M),
    "pd.cut(m, [-9, 0, 9], labels=False)": (D.m > 0).where(M),
    "m - m.mean()": D.m - D.m.mean(),
    "x2.values.std() * x2": D.x2.std(ddof=0) * D.x2,
    "m.rank()": D.m.rank(),
    "x2.shift()": D.x2.shift(),
    "x2.groupby(site).transform('mean')": D.x2.groupby(D.site).transform("mean"),
    "k ** 40": K**40,
    "np.square(k * 50)": (K * 50) ** 2,
    "k.astype(str) == '3'": K == 3,
    "n.astype(str) == '3'": (K == 3).where(N),
    "(n.fillna(0) + 1).astype(str) == '4'": (K == 3) & N,
    "n.fillna(0.5)": K.where(N, 0.5),
    "n.isin([0, 1])": (K < 2).where(N),
    "n.map({0: 1, 1: 2, 3: 9}).fillna(0)": K.map({0: 1, 1: 2, 3: 9}).where(N, 0),
    "single <= 0.2": K <= 1,
    "t == '3'": K == 3,
    "t == 3": K == 3,
    "t.isin(['0', '3'])": K != 1,
    "t.isin([0, 3])": K != 1,
    "t.map({'0': 5, '1': 6, '3': 8})": K + 5,
    "np.log(t + 1)": np.log(K + 1),
    "t.astype(int)": K,
    "comma.str.replace(',', '.').astype(float)": K + 0.5,
    "g.cat.codes": K,
    "g >= 'moderate'": K >= 2,
    "w == 'west'": (D.w == "west").where(W),
    "w == ''": ~W,
    "w.str.startswith('w')": (D.w == "west").where(W),
    "w.str.contains('w', na=False)": D.w == "west",
    "w.str.upper().str[0] == 'W'": (D.w == "west").where(W),
    "w.fillna('west') == 'west'": (D.w == "west") | ~W,
    "w.apply(lambda s: len(s))": D.w.str.len().where(W),
    "raw == b'west'": D.site == "west",
    "raw.isin(wanted)": D.site == "west",
    "raw.str.decode('ascii') == 'west'": D.site == "west",
    "np.logical_or(m > 0, m.isna())": (D.m > 0) | ~M,
    "flag == 'Y'": D.b,
    "null_flag == 'Y'": D.b,
    "null_flag.str.lower() != 'y'": ~D.b,
    "null_flag.isna()": ~D.b,
    "np.where(flag == 'Y', 2, 0)": 2 * D.b,
    "(end - start).dt.days": K,
    "site.map(by_site)": D.site.map(SCOPE["by_site"]),
    "positive(m)": (D.m > 0).where(M),
    "m.map(lambda v: v > 0)": (D.m > 0).where(M),
    "filled(m)": D.m.fillna(0),
    "is_three(t)": K == 3,
    "twice(t)": 2 * K,
    "log1p(t)": np.log(K + 1),
    "fourth(income)": (1e5 * K) ** 4,
    "inverse(k)": 1 / (K + 1),
    "three_or(t, x2)": (K == 3) | (D.x2 > 1),
    "spelt(k)": K == 3,
    "lacks(m)": ~M,
    "(k.map(str) == '3') | (x2 > 1)": (K == 3) | (D.x2 > 1),
    "k.astype(str) + sex.astype(str) == '10'": (K == 1) & (D.sex == 0),
    "t.astype(str) + u.astype(str) == '19'": K == 1,
    "n.astype(str) + t == '33'": (K == 3).where(N),
    "t + '0' == '30'": K == 3,
    "u - t": 0 * K + 8,
    "t < u": K >= 0,
    "np.asarray(t) == '3'": K == 3,
    "t.to_numpy()": K,
    "t.shift()": K.shift(),
    "t.shift() == '3'": (K == 3).shift(),
    "k.transform(spelt)": K == 3,
    "m.apply(abs)": D.m.abs(),
    "w.map(len)": D.w.str.len().where(W),
    "np.select([m > 0, m.isna()], [1, 2], 0)": (1 * (D.m > 0)).where(M, 2),
    "np.where(m > 0, 1, np.where(pd.isna(m), 2, 0))": (1 * (D.m > 0)).where(M, 2),
    "np.select([m > 0, n.isna()], [1, 2], 0)": pd.Series(np.select([D.m > 0, ~N], [1, 2])).where(M),
    "fresh(x2)": D.x2,
    "pd.Series(np.abs(x2.values))": D.x2.abs(),
    "[v * 2 for v in x2]": 2 * D.x2,
}
INDEXES = {"shuffled": np.random.default_rng(0).permutation(len(D)), "repeated": D.index // 4}


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.parametrize("code", VALUES)
def test_values_and_dropped_rows(code, index):
    built = model(D.set_axis(INDEXES[index]), f"Y ~ I({code})", eval_env=SCOPE)
    expected = VALUES[code].astype(float).dropna()
    assert_array_equal(built.endog, D.Y[expected.index])
    assert_allclose(built.exog[:, 1], expected)


@pytest.mark.filterwarnings("ignore:.*treated as a measurement")
@pytest.mark.parametrize("code", ["m.fillna(0)", "m > 0", "flag == 'Y'", "g.cat.codes", "t == '3'"])
def test_the_same_as_an_outcome(code):
    built = model(D, f"I({code}) ~ sex", dropout="~ sex")
    assert_allclose(built.endog, VALUES[code].astype(float))


@pytest.mark.parametrize("flag", ["flag", "null_flag", "C(flag)"])
def test_a_flag_as_a_term(flag):
    assert_array_equal(model(D, f"Y ~ {flag}").exog[:, 1], D.b)


def test_a_flag_as_strata():
    assert_same(model(D, strata="flag").fit(), model(D, strata="b").fit())


@pytest.mark.parametrize("terms", ["b:x1", "0 + b", "I(x1 > 0):site", "C(b, Sum) + I(b * (k > 0))"])
def test_booleans_are_coded_as_patsy_does(terms):
    built, expected = model(D, f"Y ~ {terms}"), patsy.dmatrix(terms, D)
    assert built.data.xnames == expected.design_info.column_names
    assert_allclose(built.exog, expected)


def test_a_function_that_may_hide_a_missing_value_is_reported():
    scope = {"f": lambda x: np.where(x > 0, 1, 0)}
    with pytest.warns(DataWarning, match=f"{(~M).sum()} rows that lack 'm'"):
        assert_array_equal(model(D, "Y ~ f(m)", eval_env=scope).exog[:, 1], D.m > 0)


@pytest.mark.parametrize("across", ["sum", "mean"])
def test_a_step_across_columns_that_skips_a_gap_is_reported(across):
    both = "pd.concat([m > 0, x2 > 0], axis=1)"
    with pytest.warns(DataWarning, match=f"{(~M).sum()} rows that lack 'm'"):
        model(D, f"Y ~ {both}.{across}(axis=1).fillna(0)")
    assert len(model(D, f"Y ~ {both}.{across}(axis=1, skipna=False)").endog) == M.sum()


def test_a_sum_too_long_for_patsy_is_told_how_to_be_written():
    wide = D.join(pd.DataFrame(np.random.default_rng(0).normal(size=(len(D), 600))).add_prefix("v"))
    halves = [" + ".join(f"v{k}" for k in range(start, start + 300)) for start in (0, 300)]
    with pytest.raises(ValueError, match="Group them in parentheses"):
        model(wide, "Y ~ {} + {}".format(*halves))
    assert len(parse("formula", "~ ({}) + ({})".format(*halves)).terms) == 601


def test_transforms_learn_from_analysed_rows_and_summaries_from_all():
    kept = D[M]
    built = model(D, "Y ~ m + center(x2) + I(x2 - x2.mean()) + I(center(n.fillna(0)) ** 2)")
    filled = kept.n.fillna(0).astype(float)
    expected = [kept.x2 - kept.x2.mean(), kept.x2 - D.x2.mean(), (filled - filled.mean()) ** 2]
    assert_allclose(built.exog[:, 2:].T, expected)


@pytest.mark.parametrize("subset", [False, True])
@pytest.mark.parametrize(
    "term", ["series", "I(x1 * 0 + other.x2)", "other['x2']", "array", "matrix[:, 1]", "shift(x1)"]
)
def test_values_from_the_callers_scope_meet_their_own_patients(term, subset):
    data = D.sample(frac=1, random_state=1)
    scope = {
        "series": D.x2,
        "other": D,
        "array": data.x2.to_numpy(),
        "shift": lambda x: D.x2 + 0 * x,
    }
    scope["matrix"] = data[["x1", "x2"]].to_numpy()
    keep = data.k > 0 if subset else data.k >= 0
    built = model(data, f"Y ~ {term}", subset=keep if subset else None, eval_env=scope)
    assert_allclose(built.exog[:, 1], data.x2[keep])


def test_a_missing_value_from_the_callers_scope_stays_missing_in_predict():
    res = model(D, "Y ~ I(z > 0)", eval_env={"z": D.m.to_numpy()}).fit()
    assert_allclose(res.predict(D), res.predict().reindex(D.index))
    with pytest.raises(ValueError, match="320 values for 5 rows"):
        res.predict(D[:5])


def test_a_series_that_cannot_be_paired_is_refused():
    with pytest.raises(ValueError, match="index does not match"):
        model(D.set_axis(D.index // 2), "Y ~ I(x1 - z)", eval_env={"z": D.x2})


@pytest.mark.parametrize(
    "term",
    ["g.cat.codes", "I(x2 - x2.mean())", "m.fillna(m.median())", "flag", "I(w == 'west')", "b:x1"],
)
def test_a_few_new_rows_are_encoded_as_in_the_fit(term):
    res = model(D, f"Y ~ {term}").fit()
    for rows in ([0, 1, 2], [7], [9, 14]):
        new = D.loc[rows].astype({"g": object})
        assert_allclose(res.predict(new), res.predict().reindex(rows))


@pytest.mark.parametrize(
    "term",
    [
        *("x1.rank()", "x1.shift()", "z(x1)", "imputed(m)", "capped(x1)", "floored(x1)"),
        *("pd.cut(x1, bins, labels=False)", "pd.qcut(x1, 3)", "pd.Categorical(site).codes"),
        *("x1.groupby(site).transform('max')", "site.map(site.value_counts())", "I(z(x1) > 0)"),
        *("x1.apply(lambda v: v - x1.mean())", "upper(k)", "x1.shift().fillna(0)", "notched(x1)"),
        *("site.map(x2.groupby(site).quantile(0.5))", "x1.where(above, 0)", "k.isin(n.head(2))"),
        *("m.fillna(m.ffill())", "np.digitize(x1, np.sort(x2))", "x1.cumsum()"),
    ],
)
def test_a_term_that_depends_on_other_rows_predicts_only_for_the_fitted_ones(term):
    res = model(D, f"Y ~ {term}", eval_env=SCOPE).fit()
    assert_allclose(res.predict(D), res.predict().reindex(D.index))
    for each in (res, pickle.loads(pickle.dumps(res))):
        for rows in (D[:50], D[:1], D[::-1]):
            with pytest.raises(ValueError, match=r"depends on all the rows|could not be saved"):
                each.predict(rows)


@pytest.mark.parametrize(
    "term",
    [
        "np.percentile([x1, x2, k], 50, axis=0)",
        "pd.concat([x1, x2], axis=1).quantile(0.5, axis=1)",
        "np.digitize(x1, x1.quantile([0.3, 0.6]))",
        "bs(x1, knots=np.percentile(x1[b], [30, 60]), degree=1)",
    ],
)
def test_only_a_columns_own_quantiles_are_remembered(term):
    data = D[::4].reset_index(drop=True)
    res = model(data, f"Y ~ {term}", eval_env={"np": np, "pd": pd}).fit()
    assert_allclose(res.predict(data[::-1].reset_index(drop=True)), res.predict()[::-1])
    assert_allclose(res.predict(data[:2]), res.predict()[:2])


def test_too_many_rows_to_try_are_refused_unless_every_step_is_known(monkeypatch):
    monkeypatch.setattr(factors, "MOST_TRIED", 10)
    with pytest.raises(ValueError, match="different rows on which to rule that out"):
        model(D, "Y ~ twice(x1)", eval_env=SCOPE).fit().predict(D[:2])
    known = "x1.map(twice) + m.fillna(m[b].median()).clip(0, 1) + pd.cut(x2, [-9, 0, 9]) + twice(k)"
    res = model(D, f"Y ~ {known}", eval_env=SCOPE).fit()
    assert_allclose(res.predict(D[:50]), res.predict()[:50])


def test_a_term_is_tried_on_the_rows_as_they_were_fitted():
    data = D.copy()
    res = model(data, "Y ~ upper(k)", eval_env=SCOPE).fit()
    data["k"] = data.k * 0
    with pytest.raises(ValueError, match="depends on all the rows"):
        res.predict(D[:1])


@pytest.mark.parametrize(
    "term", ["rank(x1)", "banded(k)", "filled(m)", "is_three(t)", "twice(t)", "log1p(t)"]
)
def test_a_function_of_one_row_at_a_time_predicts_whatever_its_name(term):
    res = model(D, f"Y ~ {term}", eval_env=SCOPE).fit()
    for rows in ([0], [1, 2, 3], [7, 14]):
        assert_allclose(res.predict(D.loc[rows]), res.predict().loc[rows])


@pytest.mark.parametrize(("fitted", "new", "three"), [(int, float, "3"), (float, int, "3.0")])
def test_new_rows_are_integers_just_if_the_fitted_ones_were(fitted, new, three):
    def spelt(x):
        return x.astype(str) == three

    res = model(D.astype({"k": fitted}), "Y ~ spelt(k)").fit()
    assert_array_equal(res.model.exog[:, 1], K == 3)
    loaded = pickle.loads(pickle.dumps(res))
    assert_allclose(loaded.predict(D[:9].astype({"k": new})), res.predict()[:9])


def test_new_digits_must_mean_what_the_fitted_ones_did():
    res = model(D, "Y ~ f(k)", eval_env={"f": lambda x: x == 3}).fit()
    assert_allclose(res.predict(D[:9].astype({"k": str})), res.predict()[:9])
    res = model(D, "Y ~ is_three(t)", eval_env=SCOPE).fit()
    with pytest.raises(ValueError, match="'t' was text"):
        res.predict(D[:9].astype({"t": int}))


def test_a_gap_that_only_the_new_rows_have_is_not_hidden():
    new = D[:9].assign(x1=D.m)
    with pytest.raises(ValueError, match="depends on all the rows"):
        model(D, "Y ~ imputed(x1)", eval_env=SCOPE).fit().predict(new)
    with pytest.warns(DataWarning, match="2 rows that lack 'x1'"):
        model(D, "Y ~ f(x1)", eval_env={"f": lambda x: np.where(x > 0, 1, 0)}).fit().predict(new)


def test_a_function_is_not_given_numbers_mixed_with_their_text():
    stacked = D.assign(k=[*D.k[:50].tolist(), *D.t[50:]])
    assert_array_equal(model(stacked, "Y ~ I(k == 3)").exog[:, 1], K == 3)
    with pytest.raises(ValueError, match="k mixes numbers and text"):
        model(stacked, "Y ~ f(k)", eval_env={"f": lambda x: x == 3})


def test_a_new_row_may_lack_the_digits_that_a_term_compares():
    res = model(D, "Y ~ I(t == '3')").fit()
    assert res.predict(D[:1].assign(t=None)).isna().all(axis=None)


@pytest.mark.parametrize("column", ["k", "t", "x1", "g", "b"])
def test_a_function_sees_all_the_rows_once_as_they_are_stored(column):
    seen = []

    def spy(values):
        seen.append(values)
        return values == values.iloc[0]

    model(D, f"Y ~ spy({column})", eval_env={"spy": spy})
    [whole] = [values for values in seen if len(values) == len(D)]
    assert whole.tolist() == D[column].tolist()
    assert whole.dtype.kind == D[column].dtype.kind


@pytest.mark.parametrize(
    "term", ["zeroed(x1)", "zeroed(m)", "zeroed(x1.values)", "zeroed(data.x1)", "zeroed(k)"]
)
def test_a_function_that_edits_its_argument_changes_nothing_else(term):
    def zeroed(x):
        x[x > 1] = 0
        return x

    data = D.copy()
    built = model(data, f"Y ~ {term} + x1", eval_env={"zeroed": zeroed, "data": data})
    pd.testing.assert_frame_equal(data, D)
    assert built.exog[:, 1].max() <= 1
    assert built.exog[:, 2].max() > 2


def test_numpy_cannot_edit_the_data_either():
    data = D.copy()
    model(data, "Y ~ np.nan_to_num(m.values, copy=False)")
    pd.testing.assert_frame_equal(data, D)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I(t + u)", "add these digits or join them"),
        ("C(t + u)", "add these digits or join them"),
        ("I(k == '3')", "never equal text"),
        ("I(np.where(b, t, u) == '3')", "never equal text"),
        ("ratio(t, u)", "pd.to_numeric"),
        ("I(max > 0)", "'max', which is not in the data"),
    ],
)
def test_what_could_mean_two_things_is_refused(term, message):
    with pytest.raises(ValueError, match=message):
        model(D, f"Y ~ {term}", eval_env={"np": np, "ratio": lambda a, b: a / b})


@pytest.mark.parametrize("function", [lambda a, b: a == 3, lambda a, b: a + b])
def test_a_function_that_seems_to_expect_numbers_is_reported(function):
    with pytest.warns(DataWarning, match="digits in 't', 'u' as text"):
        model(D, "Y ~ f(t, u)", eval_env={"f": function})


def test_digits_that_a_function_got_as_text_are_not_called_numbers():
    res = model(D, "Y ~ is_three(t)", eval_env=SCOPE).fit()
    assert list(res.balance().index) == ["t[0]", "t[1]", "t[3]"]
    assert "read as numbers" not in str(res.summary())


def test_accents_in_two_encodings_are_refused():
    one, two = "Zo\u00eb", "Zoe\u0308"
    with pytest.raises(ValueError, match="encoding of accents"):
        model(D.assign(name=np.where(D.b, "Ada", np.where(D.sex, one, two))), "Y ~ name")
    data = D.assign(name=np.where(D.b, "Ada", two))
    with pytest.raises(ValueError, match="encodes accents"):
        model(data, f"Y ~ I(name == '{one}')")
    built = model(data, f"Y ~ I(name.str.normalize('NFC') == '{one}')")
    assert_array_equal(built.exog[:, 1], ~D.b)


@pytest.mark.parametrize("given", ["formula", "trial_terms"])
def test_an_imputed_covariate_is_described_as_it_was_observed(given):
    terms = "m.fillna(m.median()) + C(w.fillna('none'))"
    data = D.assign(w=D.w.where(W))
    options = {"formula": f"Y ~ {terms}"} if given == "formula" else {given: f"~ {terms}"}
    variables = model(data, **options)._study.variables
    measured = D.S >= (given == "trial_terms")
    assert_array_equal(variables["m"].values, D.m.where(measured))
    assert_array_equal(variables["w"].missing, ~W | ~measured)
    assert not variables["m.fillna(m.median())"].missing[measured].any()


@pytest.mark.parametrize("left", ["Y - x1", "Y + x1", "Y / x1", "Y * 2", "-Y", "Y ** 2"])
def test_operators_on_the_left_are_refused(left):
    with pytest.raises(ValueError, match=r"write I\("):
        model(D, f"{left} ~ x2")


def test_zeros_from_a_transport_file():
    data = D[["Y", "S", "A"]].assign(k=K)
    formula = "I(Y * (k <= 0)) ~ C(k)"
    built = model(data.astype(float).replace(0, 2.0**-260), formula)
    assert_array_equal(built.endog, D.Y * (K == 0))
    assert built.data.xnames == ["Intercept", "C(k)[T.1]", "C(k)[T.3]"]


def test_declared_orders_of_polars_and_arrow():
    plain = D[["Y", "S", "A"]]
    enum = pl.Series(list(D.g), dtype=pl.Enum(SCALE))
    arrow = pd.arrays.ArrowExtensionArray(pa.array(D.g))
    polars = pl.from_pandas(plain).with_columns(g=enum, unused=pl.struct("Y", "S"))
    for data in (polars, plain.assign(g=arrow), pa.Table.from_pandas(plain.assign(g=D.g))):
        assert_array_equal(model(data, "Y ~ I(g >= 'moderate')").exog[:, 1], K >= 2)
    assert_array_equal(model(polars, "Y ~ 1", subset=polars["Y"] > 3).endog, D.Y[D.Y > 3])
