"""Neither the baseline table nor a file saved without data holds a patient's values."""

import pickle
import struct

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import DataWarning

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
