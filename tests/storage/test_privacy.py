"""Neither the baseline table nor a file saved without data holds a patient's values."""

import io
import pickle
import struct
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sm_extcontrol import DataWarning, JointResults
from sm_extcontrol._storage.plain import pack

from ..examples import model, trial

D = trial().assign(id=lambda d: [f"{'AB'[k % 2]}-{k:04}" for k in d.index])


class Percentile:
    def memorize_chunk(self, x):
        self.seen = np.sort(x)

    def memorize_finish(self):
        pass

    def transform(self, x):
        return np.searchsorted(self.seen, x) / len(self.seen)


SCOPE = {
    "np": np,
    "matrix": D[["x1", "x2"]].to_numpy(),
    "values": D.x1.tolist(),
    "lookup": dict(zip(D.id, D.x1, strict=True)),
    "chosen": list(D.id[:60]),
    "percentile": patsy.stateful_transform(Percentile),
}


def stripped(res):
    res.remove_data()
    return pickle.dumps(res)


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    "term",
    [
        *("matrix", "np.array(values)", "id.map(lookup).astype(float)", "id.isin(chosen)"),
        *("percentile(x1)", "bs(matrix[:, 0], df=4)", "C(id.str[0])"),
    ],
)
def test_no_patient_remains(term, dtype):
    res = model(D.astype({"id": dtype}), f"Y ~ {term}", eval_env=SCOPE, subject="id").fit()
    assert len(res.balance()) <= 4
    saved = stripped(res)
    assert not any(name.encode() in saved for name in D.id)
    # The limits of a spline are two patients' values.
    inner = np.sort(D.x1)[1:-1]
    assert not any(struct.pack(order + "d", x) in saved for x in inner for order in "<>")


# Ways to make a term from a measurement {}: by row, by group, across rows and through the scope.
STEPS = [
    *("{}", "np.abs({})", "({} - x2.mean())", "({}).shift().fillna(0)", "({}).rank()"),
    *("pd.Series(np.percentile([{}, x2, x1], 50, axis=0))", "percentile({})"),
    *("pd.concat([{}, x2], axis=1).quantile(0.5, axis=1)", "({} + np.array(values))"),
    *("id.map(({}).groupby(id).quantile(0.5))", "id.map(({}).groupby(id).mean().to_dict())"),
    *("np.interp(x2, np.quantile({}, np.linspace(0, 1, 40)), np.arange(40))", "center({})"),
    *("np.digitize({}, ordered)", "({}).clip(*x1.quantile([0, 1]))", "({}).map(lambda v: v)"),
]


@settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(
    steps=st.lists(st.sampled_from(STEPS), min_size=1, max_size=2),
    place=st.sampled_from(["formula", "trial_terms", "participation"]),
    joint=st.booleans(),
)
def test_no_value_is_in_a_stripped_file_but_a_few_summaries(steps, place, joint):
    data, term = D[::8].reset_index(drop=True), "x1"
    for step in steps:
        term = step.format(f"pd.Series({term})")
    scope = SCOPE | {"pd": pd, "values": data.x1.tolist(), "ordered": np.sort(data.x1)}
    formulas = {"formula": f"Y ~ I({term})"} if place == "formula" else {place: f"~ I({term})"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about so small a trial
        res = model(data, subject="id", eval_env=scope, **formulas).fit()
    (JointResults({"a": res}) if joint else res).save(file := io.BytesIO(), remove_data=True)
    saved, values = file.getvalue(), data[["Y", "x1", "x2"]]
    inner = values.mask((values == values.min()) | (values == values.max())).stack().dropna()
    assert not [x for x in inner for order in "<>" if struct.pack(order + "d", x) in saved]
    assert not [name for name in data.id if name.encode() in saved]


def test_patients_quantiles_in_an_earlier_file_are_neither_used_nor_passed_on():
    code = "np.percentile([x1, x2], 50, axis=0)"
    res = model(D, f"Y ~ {code}").fit()
    restore, (state,) = res.__reduce__()
    state["predictor"]["summaries"][code][code] = pack(res.model.exog[:, 1])
    loaded = restore(state | {"format_version": 3})
    assert_allclose(loaded.predict(D[:3]), res.predict()[:3])
    assert struct.pack("<d", res.model.exog[7, 1]) not in stripped(loaded)


def test_a_note_on_units_lists_no_patients_values():
    data = pd.concat([D[D.S == 1], D[D.S == 0][:10]])
    data = data.assign(age=(55 + 8 * data.x2) * np.where(data.S, 1, 365.25))
    with pytest.warns(DataWarning, match="but typically") as seen:
        model(data, "Y ~ age")
    assert not any(str(int(age)) in str(seen[0].message) for age in data.age[data.S == 0])


def test_the_baseline_table_shows_the_factor_and_not_the_identifier():
    table = model(D, "Y ~ C(id.str[0]) + I(site == 'west')").fit().balance()
    assert list(table.index[:3]) == ["C(id.str[0])[A]", "C(id.str[0])[B]", "site[north]"]
    assert table.treated_mean.iloc[0] == pytest.approx(D.id[D.A == 1].str.startswith("A").mean())


def test_knots_are_kept_and_a_lookup_is_taken_from_the_callers_scope():
    scope = {"knots": [0.0, 0.5], "dose": {"north": 1, "south": 2, "west": 4}}
    res = model(D, "Y ~ bs(x1, knots=knots) + site.map(dose)", eval_env=scope).fit()
    expected = res.predict(D)
    loaded = pickle.loads(stripped(res))
    with pytest.raises(ValueError, match="'dose', which could not be saved"):
        loaded.predict(D)
    dose = scope["dose"]  # noqa: F841
    assert_allclose(loaded.predict(D), expected)


def test_what_expressions_learned_is_saved():
    grade = pd.cut(D.x1, [-20, -9, 0, 9], labels=["none", "low", "high"])
    data = D.assign(grade=grade, flag=np.where(D.sex, "Y", ""))
    res = model(data, "Y ~ grade.cat.codes + flag + I(x2 > x2.median())").fit()
    expected = res.predict()[:3]
    assert_allclose(
        pickle.loads(stripped(res)).predict(data[:3].astype({"grade": object})), expected
    )
